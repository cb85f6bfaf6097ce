"""The full likelihood of a volatility model with CCC or STCC, and its maximum."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from skgarch._model.correlations import Dense
from skgarch._model.fitted import Errors, Outcome, check_inferable
from skgarch._numeric import limits
from skgarch._numeric.problem import Influence, Problem, Solution, influence
from skgarch._numeric.space import hold, join_spaces
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._ccc import CCC, CCCProcess
from skgarch.correlation._matrices import check_searchable, maximize_with_ridge
from skgarch.correlation.stcc._likelihood import STCCLikelihood, TwoStates
from skgarch.correlation.stcc._stcc import STCC
from skgarch.covariance.two_step._fit import TwoStepFit
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._fit import VolatilityFit
from skgarch.volatility._parametric import ParametricVolatility

_MAX_ROUNDS, _ROUND_GAIN = 50, 1e-6


def check_pair(volatility: BaseVolatility, correlation: BaseCorrelation) -> None:
    """Refuse steps whose full likelihood is not available."""
    if not isinstance(volatility, ParametricVolatility) or not isinstance(correlation, CCC | STCC):
        raise ValueError(
            f"joint=True does not support {type(volatility).__name__} with "
            f"{type(correlation).__name__}. It takes a volatility model with one set of "
            "parameters, such as GARCH or EGARCH, with CCC or STCC. Set joint=False."
        )
    for step, option, allowed in (
        (volatility, "dist", ["normal"]),
        (volatility, "variance_targeting", [False]),
        (correlation, "dist", ["normal"]),
        (correlation, "target", ["auto", "sample"]),
        (correlation, "likelihood", ["auto", "full"]),
    ):
        if getattr(step, option, allowed[0]) not in allowed:
            raise ValueError(
                "joint=True maximizes the full normal likelihood over every parameter, which rules "
                f"out {type(step).__name__}({option}={getattr(step, option)!r})."
            )


@frozen
class JointFit(TwoStepFit):
    """Two steps at the maximum of their full likelihood."""

    def errors(self, rows: Array, method: str) -> Errors:
        return Errors.of(self._influence(rows), method)

    def dependence_influence(self, rows: Array) -> Influence:
        return self._influence(rows).part(slice(len(self.margins.parameters().values), None))

    def refit(self, rows: Array) -> JointFit:
        return fit_jointly(super().refit(rows), rows)

    def _influence(self, rows: Array) -> Influence:
        likelihood = JointLikelihood(self, rows)
        check_inferable(len(likelihood.start))
        found = influence(likelihood.problem(likelihood.constant), likelihood.start)
        return found.part(slice(-2 if likelihood.constant else None))


class JointLikelihood:
    """The likelihood of returns, given the fitted steps. Not for two threads at once.

    theta is each asset's parameters, then the correlations, the location and the slope. CCC is
    STCC with every pair constant, whose location and slope are held.
    """

    def __init__(self, steps: TwoStepFit, rows: Array) -> None:
        self.steps, self.process = steps, steps.dependence.process
        self.margins, own = steps.margins.margins, steps.dependence.parameters().values
        self.likelihoods = [margin.likelihood(rows) for margin in self.margins]
        self.seen = ~np.isnan(rows[:, steps.targets])
        self.cuts = np.cumsum([len(margin.theta) for margin in self.margins])
        self.constant = isinstance(self.process, CCCProcess)
        if self.constant:
            self.states = TwoStates(np.tile(np.arange(len(own)), (2, 1)), len(self.margins), 1.0)
            self.variable, own = np.zeros(len(rows)), np.append(own, [0.0, 1.0])
        else:
            self.states, self.variable = self.process.states, self.process.transition.values(rows)
        self.start = np.concatenate([*(margin.theta for margin in self.margins), own])
        self.in_transition = np.arange(len(self.start)) >= len(self.start) - 2

    def problem(self, hold_transition: bool) -> Problem:
        """State the estimation."""
        own = self._correlations(np.zeros(self.seen.shape)).space()
        space = join_spaces(*(margin.space for margin in self.margins), own)
        if hold_transition:
            return Problem(self.scores, hold(space, self.in_transition, self.start))
        return Problem(self.scores, space, hidden_covariance=self._hidden_covariance)

    def scores(self, theta: Array) -> tuple[Array, Array]:
        """Return each row's log-likelihood (n,) and gradient (n, P).

        A row's slope in a parameter of asset i is -(R^-1 z)_i dz_i - d log(h_i) / 2.
        """
        own = theta[self.cuts[-1] :]
        z, log_variance, slopes = self._residuals(theta)
        if not np.isfinite(log_variance).all() or not np.isfinite(z[self.seen]).all():
            return np.full(len(z), np.nan), np.zeros((len(z), len(theta)))
        loglik, by_own = self._correlations(z).scores(own)
        if np.isnan(loglik).any():
            return loglik, np.zeros((len(z), len(theta)))
        solved = self._solve(own, z)
        by_margin = [
            -(solved[:, [i]] * by_residual + 0.5 * by_log_variance) * self.seen[:, [i]]
            for i, (by_residual, by_log_variance) in enumerate(slopes)
        ]
        loglik -= 0.5 * log_variance.sum(axis=1, where=self.seen)
        return loglik, np.hstack([*by_margin, by_own])

    def maximize(self) -> Solution:
        """Maximize in turns: over all but the transition, then over all but the variances.

        The correlations move in both blocks, as they are tied closely to each of the others.
        """
        n_iter, cut = 0, self.cuts[-1]
        for n_rounds in range(_MAX_ROUNDS):
            found = maximize_with_ridge(self.problem(True), self.start)
            self.start, n_iter = found.theta, n_iter + found.n_iter
            if self.constant or len(self.margins) == 1:
                return found
            second = self._correlations(self._residuals(found.theta)[0])
            before = second.scores(found.theta[cut:], False)[0].sum()
            maxima = [second.optimize(found.theta[cut:])]
            if not n_rounds:  # The new residuals may favour another local maximum.
                maxima.append(second.maximize())
            best = max(maxima, key=lambda solution: solution.loglik)
            if best.loglik < before + _ROUND_GAIN:
                return found._replace(n_iter=n_iter)
            self.start = np.append(found.theta[:cut], best.theta)
        return Solution(self.start, math.nan, False, n_iter)

    def fit_at(self, found: Solution) -> JointFit:
        """Build the fitted model of both steps at a solution."""
        *parts, own = np.split(found.theta, self.cuts)
        margins = tuple(
            margin.at(found._replace(theta=part.copy()), likelihood)
            for margin, part, likelihood in zip(self.margins, parts, self.likelihoods)
        )
        process = replace(
            self.process, outcome=Outcome.of(self.process.outcome.n_parameters, found)
        )
        if self.constant:
            long_run = replace(process.long_run, matrix=self.states.matrices(own)[0])
            process = replace(process, long_run=long_run)
        else:
            share = float(self.states.high_share(own, self.variable).mean())
            process = replace(process, theta=own.copy(), mean_high_share=share)
        return JointFit(VolatilityFit(margins), replace(self.steps.dependence, process=process))

    def _correlations(self, z: Array) -> STCCLikelihood:
        return STCCLikelihood(self.states, z, self.variable)

    def _hidden_covariance(self, theta: Array, covariance: Array) -> Array:
        own, hidden = slice(self.cuts[-1], None), np.zeros(covariance.shape)
        second = self._correlations(self._residuals(theta)[0])
        hidden[own, own] = second.hidden_covariance(theta[own], covariance[own, own])
        return hidden

    def _residuals(self, theta: Array) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """Return standardized residuals, log-variances (n, N), and each asset's slopes of both."""
        z, log_variance, slopes = np.empty(self.seen.shape), np.empty(self.seen.shape), []
        with np.errstate(all="ignore"):  # A trial point may give no valid variance.
            for i, (margin, part) in enumerate(zip(self.likelihoods, np.split(theta, self.cuts))):
                slopes.append(margin.residual_slopes(part))
                path = margin.work.path
                z[:, i] = path.residual / np.sqrt(path.variance[:-1])
                log_variance[:, i] = np.log(path.variance[:-1])
        return np.where(self.seen, z, np.nan), log_variance, slopes

    def _solve(self, own: Array, z: Array) -> Array:
        """Return R^-1 z (n, N), where R is each row's correlation matrix of its observed assets."""
        solved = np.empty(z.shape)
        if self.constant and self.seen.all():
            return z @ np.linalg.inv(self.states.matrices(own)[0])
        for rows in limits.blocks(len(z), z.shape[1] ** 2):
            blended = Dense(self.states.blend(own, self.variable[rows]))
            solved[rows] = blended.solve(z[rows])
        return solved


def fit_jointly(steps: TwoStepFit, rows: Array) -> JointFit:
    """Go from two fitted steps to the full maximum."""
    likelihood = JointLikelihood(steps, rows)
    check_searchable("joint=True", len(likelihood.start), "Fit fewer assets, or set joint=False.")
    if steps.dependence.process.shrinkage:
        raise ValueError(
            "joint=True cannot shrink the correlation matrix, which the second step did because "
            "the assets are many or nearly collinear. Set joint=False; for many assets, "
            'CCC(target="sample") may do.'
        )
    return likelihood.fit_at(likelihood.maximize())
