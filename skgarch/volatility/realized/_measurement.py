"""Realized GARCH's measurement equation, and the joint likelihood of a return and its measure.

    log measure[t] = xi + phi * log h[t] + tau1 * z[t] + tau2 * (z[t]^2 - 1) + u[t]

h is the variance, z the standardized residual, and u normal noise with the variance var_u. A margin
is the fitted model of one column of returns, and a slope is a derivative.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skgarch._model.densities import LOGLIK
from skgarch._model.fitted import Outcome, Parameters
from skgarch._numeric import search
from skgarch._numeric.compile import kernel
from skgarch._numeric.problem import Influence, Problem, Solution, conclude, influence
from skgarch._numeric.space import Space, join_spaces, make_space
from skgarch._numeric.special import LOG_2PI, log
from skgarch._numeric.types import Array
from skgarch._saving import frozen, recast, savable
from skgarch.volatility._equation import Dynamics, Path
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Margin

_NAMES = ["xi", "phi", "tau[1]", "tau[2]", "var_u"]
_LARGEST_SHOCK = 6.0  # exp(tau * z ** 2) has no mean under fat tails
_LEAST_NOISE = 1e-4
_SPACE = make_space([-math.inf] * 4 + [_LEAST_NOISE], [math.inf] * 5)


@savable
class Measurement(NamedTuple):
    """The parameters of the measurement equation."""

    xi: float
    phi: float
    tau1: float
    tau2: float
    var_u: float

    def measure(self, variance: Array, z: Array, noise: Array | float) -> Array:
        """Return the measure, given h, z, and standard normal `noise` that is scaled to u."""
        logs = np.dot(self[:4], _regressors(variance, z)) + math.sqrt(self.var_u) * noise
        return np.exp(np.clip(logs, -300, 300))  # a fit to a few rows may be explosive

    def log_density(self, measure: Array, variance: Array, z: Array) -> Array:
        """Return the log-density of the measure's logarithm."""
        return _normal(np.log(measure / self.measure(variance, z, 0.0)) ** 2, self.var_u)


@frozen
class JointMargin(Margin):
    """A margin whose parameters were estimated together with its measure's."""

    measure_label: Hashable
    measure_column: int
    measurement: Measurement

    def expected_measure(self, variance: Array) -> Array:
        """Return the measure's expectation in rows of this variance."""
        return self._at_unit_variance * variance**self.measurement.phi

    def measurement_parameters(self) -> Parameters:
        """Return the names and values of the measurement equation's parameters."""
        names = [(self.measure_label, name) for name in _NAMES]
        return Parameters(names, np.array(self.measurement))

    def dynamics(self) -> Dynamics:
        _, beta, *gammas = self.variance_parameters
        return Dynamics(beta + self.measurement.phi * sum(gammas))

    def influence(self, rows: Array) -> Influence:
        return self._joint_influence(rows).part(slice(len(self.theta)))

    def measurement_influence(self, rows: Array) -> Influence:
        """Return the sampling error of the measurement equation's parameters."""
        return self._joint_influence(rows).part(slice(len(self.theta), None))

    def refit(self, rows: Array) -> Self:
        return self.maximize_jointly(self.likelihood(rows), rows[:, self.measure_column])

    def maximize_jointly(self, likelihood: Likelihood, measure: Array) -> Self:
        """Return the model at the maximum of the joint likelihood, searching from theta."""
        found, size = _Joint(likelihood, measure).maximize(self.theta, self.space), len(self.theta)
        margin = self.at(found._replace(theta=found.theta[:size].copy()), likelihood)
        return replace(margin, measurement=Measurement(*found.theta[size:].tolist()))

    @cached_property
    def _at_unit_variance(self) -> float:
        z, weights = self.shock.grid()
        noise = 0.5 * math.sqrt(self.measurement.var_u)  # where the lognormal is at its mean
        return float(weights @ self.measurement.measure(np.ones(len(z)), z, noise))

    def _joint_influence(self, rows: Array) -> Influence:
        joint = _Joint(self.likelihood(rows), rows[:, self.measure_column])
        return influence(joint.problem(self.space), np.append(self.theta, self.measurement))


class _Joint:
    """The joint likelihood. theta is the margin's, then the measurement equation's."""

    def __init__(self, likelihood: Likelihood, measure: Array) -> None:
        self.likelihood, self.seen = likelihood, (measure > 0) & (likelihood.work.weight > 0)
        self.logs = np.log(np.where(self.seen, measure, np.nan))

    def problem(self, space: Space) -> Problem:
        return Problem(self.scores, join_spaces(space, _SPACE))

    def regress(self, own: Array) -> Array:
        """Return the measurement equation's least-squares estimates at the margin's parameters."""
        self.likelihood.value(own)
        path = self.likelihood.work.path
        variance, logs = path.variance[:-1][self.seen], self.logs[self.seen]
        x = _regressors(variance, path.residual[self.seen] / np.sqrt(variance))
        slopes = np.linalg.lstsq(x @ x.T, x @ logs, 1e-14)[0]
        u = logs - slopes @ x
        return np.append(slopes, max(u @ u / max(len(u), 1), _LEAST_NOISE))

    def scores(self, theta: Array) -> tuple[Array, Array]:
        size, var_u = len(theta) - len(_NAMES), theta[-1]
        loglik, by_own = self.likelihood.scores(theta[:size])
        u, slopes = self._noise(theta)
        scores = np.vstack([slopes * (u / var_u), 0.5 * (u * u / var_u - self.seen) / var_u]).T
        scores[:, :size] += by_own
        return loglik + self.seen * _normal(u * u, var_u), scores

    def maximize(self, own: Array, space: Space) -> Solution:
        """Maximize by Fisher scoring, which takes half the steps that the rows' scores would."""
        size, count, space = len(own), self.seen.sum(), join_spaces(space, _SPACE)
        state = search.new_search(np.append(own, self.regress(own)), space, 1e-8, 200)
        status, information = search.SCORING, np.zeros_like(state.hessian)
        while status <= search.SECANT:
            work, var_u = self.likelihood.differentiate(state.trial[:size]), state.trial[-1]
            u, slopes = self._noise(state.trial)
            total = u @ u
            value = work.terms[LOGLIK].sum() + count * _normal(total / count, var_u)
            gradient = np.append(slopes @ u, 0.5 * (total / var_u - count)) / var_u
            gradient[:size] -= work.gradient
            if status == search.SCORING:
                information[:-1, :-1] = slopes @ slopes.T / var_u
                information[:size, :size] += work.information
                information[-1, -1] = 0.5 * count / var_u**2
            status = search.report(state, space, -float(value), -gradient, information)
        return conclude(state, status)

    def _noise(self, theta: Array) -> tuple[Array, Array]:
        """Return u (n,), and minus its slopes (P - 1, n) in all of theta but var_u.

        The margin's likelihood must have just been differentiated at this theta.
        """
        work, slopes = self.likelihood.work, np.zeros((len(theta) - 1, len(self.logs)))
        own = np.array(theta[-len(_NAMES) : -1])
        u = _noise(own, self.logs, work.path, work.jacobian, work.slopes.residual, slopes)
        return u, slopes


@kernel
def _noise(
    theta: Array, logs: Array, path: Path, of_variance: Array, of_residual: Array, out: Array
) -> Array:
    """Return the residuals u (n,) of the measurement equation, and fill the slopes of its fit.

    theta is xi, phi, tau1 and tau2, and `logs` are the log measures; a NaN there gives zeros. `out`
    arrives zeroed. Its last four rows get the regressors 1, log h, z and z^2 - 1. Row k before them
    is for a parameter of the margin, whose slopes of h and of the residual are `of_variance[k]` and
    `of_residual[k]`:

        out[k] = (phi - by_z * z / 2) / h * of_variance[k] + by_z / sqrt(h) * of_residual[k]

    `by_z` is `tau1 + 2 * tau2 * z`, or zero where z was clipped.
    """
    xi, phi, tau1, tau2 = theta
    u, by_variance, by_residual = np.empty(len(logs)), np.empty(len(logs)), np.empty(len(logs))
    by_xi, by_phi, by_tau1, by_tau2 = out[-4], out[-3], out[-2], out[-1]
    for t in range(len(logs)):
        seen, h = 1.0 if logs[t] == logs[t] else 0.0, path.variance[t]
        log_h, raw = log(h), path.residual[t] / math.sqrt(h) if seen else 0.0
        z = min(max(raw, -_LARGEST_SHOCK), _LARGEST_SHOCK)
        u[t] = logs[t] - xi - phi * log_h - tau1 * z - tau2 * (z * z - 1) if seen else 0.0
        by_z = seen * (tau1 + 2 * tau2 * z) if z == raw else 0.0
        by_variance[t], by_residual[t] = (seen * phi - 0.5 * by_z * z) / h, by_z / math.sqrt(h)
        by_xi[t], by_phi[t], by_tau1[t], by_tau2[t] = seen, seen * log_h, z, seen * (z * z - 1)
    for inner, outer in ((of_variance, by_variance), (of_residual, by_residual)):
        for k in range(len(inner)):
            for t in range(len(logs)):
                out[k, t] += inner[k, t] * outer[t]
    return u


def _normal(square: Array, variance: float) -> Array:
    return -0.5 * (LOG_2PI + math.log(variance) + square / variance)


def fit_jointly(
    label: Hashable, column: int, measure: Array, margin: Margin, likelihood: Likelihood
) -> JointMargin:
    """Fit a return and its measure together, starting from a fit to the returns alone."""
    joint = recast(
        margin,
        JointMargin,
        outcome=Outcome(margin.outcome.n_parameters + len(_NAMES)),
        measure_label=label,
        measure_column=column,
        measurement=Measurement(*[math.nan] * len(_NAMES)),
    )
    return joint.maximize_jointly(likelihood, measure)


def _regressors(variance: Array, z: Array) -> Array:
    z = np.clip(z, -_LARGEST_SHOCK, _LARGEST_SHOCK)
    return np.array([np.ones(len(z)), np.log(variance), z, z * z - 1])
