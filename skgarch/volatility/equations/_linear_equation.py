"""The equation that is linear in past squared shocks and variances: GARCH and GJR."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Self

import numpy as np

from skgarch._model.shocks import Shock
from skgarch._numeric.compile import inline, kernel, no_allocation, stay_small
from skgarch._numeric.loops.recurrence import solve_forward
from skgarch._numeric.problem import Problem
from skgarch._numeric.space import project
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._equation import (
    Dynamics,
    Equation,
    Form,
    Kernels,
    Path,
    Slopes,
    fill_intercept_slopes,
    fill_intercepts,
)
from skgarch.volatility._margin import Margin
from skgarch.volatility._mean import regress

# theta is omega, alpha[1..p], gamma[1..o], beta[1..q], then the slopes on variance_exog.
# state[i] is what the rows so far add to the variance i rows after the next.
_P, _O, _Q, _NEGATIVE_SHARE = range(4)  # the constants


@inline
def _lag(theta: Array, form: Form, i: int) -> tuple[float, float, float]:
    """alpha, gamma and beta of lag i + 1."""
    p, o, q = int(form.constants[_P]), int(form.constants[_O]), int(form.constants[_Q])
    alpha = theta[1 + i] if i < p else 0.0
    gamma = theta[1 + p + i] if i < o else 0.0
    return alpha, gamma, theta[1 + p + o + i] if i < q else 0.0


@inline
def pass_on(lag: tuple[float, float, float], share: float, e: float) -> tuple[float, float]:
    """A row adds `news + carry * its variance` to a later one. A missing shock is its mean."""
    alpha, gamma, beta = lag
    news = (alpha + gamma if e < 0.0 else alpha) * e * e
    return (news, beta) if e == e else (0.0, beta + alpha + share * gamma)


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    stay_small()
    pending = 0.0
    for i in range(len(state) - 1, -1, -1):
        pending += (
            start * pass_on(_lag(theta, form, i), form.constants[_NEGATIVE_SHARE], math.nan)[1]
        )
        state[i] = pending


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Run `h[t] = intercept[t] + sum over the lags i of (news + carry * h)[t - 1 - i]`."""
    fill_intercepts(theta, form, path)
    e, h, depth, share = path.residual, path.variance, len(state), form.constants[_NEGATIVE_SHARE]
    m, first = len(e), _lag(theta, form, 0)
    if depth == 1 and m > 1:  # With one lag, several rows can be solved at a time.
        later, last_intercept = h[1:], h[m]
        h[0] += state[0]
        for t in range(m):
            later[t] += pass_on(first, share, e[t])[0]
        solve_forward((e, first[2], pass_on(first, share, math.nan)[1]), h[:m])
        news, carry = pass_on(first, share, e[m - 1])
        h[m], state[0] = last_intercept, news + carry * h[m - 1]
    else:
        pending = state[0]
        for t in range(m):
            variance = h[t] = h[t] + pending
            news, carry = pass_on(first, share, e[t])
            pending = news + carry * variance + (state[1] if depth > 1 else 0.0)
            for i in range(1, depth):
                news, carry = pass_on(_lag(theta, form, i), share, e[t])
                state[i] = news + carry * variance + (state[i + 1] if i + 1 < depth else 0.0)
        state[0] = pending
    h[m] += state[0]


@kernel
@no_allocation
def _advance_across(coefficients: Array, share: float, e: Array, states: Array, h: Array) -> None:
    """Do what `_advance` does with one lag, for target i of path p in row t.

    `coefficients` (4, N) has each target's omega, alpha, gamma and beta.
    """
    omega, alpha, gamma, beta = coefficients[0], coefficients[1], coefficients[2], coefficients[3]
    for p in range(len(e)):
        state = states[p]
        for t in range(e.shape[1] + 1):
            variance = h[p, t]
            for i in range(len(state)):
                variance[i] = omega[i] + state[i]
            for i in range(len(state) if t < e.shape[1] else 0):
                news, carry = pass_on((alpha[i], gamma[i], beta[i]), share, e[p, t, i])
                state[i] = news + carry * variance[i]


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    p, o, q = int(form.constants[_P]), int(form.constants[_O]), int(form.constants[_Q])
    e, h, n, share = (
        path.residual,
        path.variance,
        len(path.residual),
        form.constants[_NEGATIVE_SHARE],
    )
    fill_intercept_slopes(form, path, slopes)
    for i in range(form.depth):
        lag = _lag(theta, form, i)
        early = i + 1 if i < n else n  # these rows reach back to before the first
        for t in range(early):
            slopes.start[t] += pass_on(lag, share, math.nan)[1]
            slopes.carry[i, t] = slopes.shock[i, t] = 0.0
        carry, shock = slopes.carry[i][early:], slopes.shock[i][early:]
        for t in range(n - early):
            carry[t] = pass_on(lag, share, e[t])[1]
        for t in range(n - early if len(slopes.residual) else 0):  # Only a mean moves the shocks.
            slope = 2.0 * (lag[0] + lag[1] if e[t] < 0.0 else lag[0]) * e[t]
            shock[t] = slope if e[t] == e[t] else 0.0
        # Being linear, the recursion's slope in a parameter is its term with only that at one.
        for kind in range(3):
            if i < (p, o, q)[kind]:
                only = (1.0 * (kind == 0), 1.0 * (kind == 1), 1.0 * (kind == 2))
                row = slopes.theta[1 + i + (0, p, p + o)[kind]]
                for t in range(early):
                    row[t] = start * pass_on(only, share, math.nan)[1]
                row = row[early:]
                for t in range(n - early):
                    news, kept = pass_on(only, share, e[t])
                    row[t] = news + kept * h[t]


@frozen
class LinearEquation(Equation):
    """GJR(p, o, q), which is GARCH if o is zero."""

    kernels = Kernels(_begin, _advance, _differentiate)
    needs_positive_drivers = True
    ignores_level = alike_if_symmetric = True

    p: int
    o: int
    q: int
    negative_share: float = 0.5  # of the variance of a missing shock

    @property
    def n_states(self) -> int:
        return self.depth

    @property
    def depth(self) -> int:
        return max(self.p, self.o, self.q)

    def constants(self) -> Array:
        return np.array([self.p, self.o, self.q, self.negative_share])

    def parts(self, theta: Array) -> list[Array]:
        """Cut theta into omega, the alphas, gammas and betas, and the slopes on the drivers."""
        return np.split(theta, np.cumsum([1, self.p, self.o, self.q]))

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        omega, alpha, gamma, beta, delta = self.parts(theta)
        rate = alpha.sum() + shock.negative_share() * gamma.sum() + beta.sum()
        return Dynamics.linear(omega[0] + delta @ driver_means, rate)

    @property
    def runs_across(self) -> bool:
        return self.depth == 1

    def run_across(self, thetas: Array, residuals: Array, states: Array) -> Array:
        coefficients, present = (
            np.zeros((4, len(thetas))),
            np.flatnonzero([1, self.p, self.o, self.q]),
        )
        coefficients[present] = thetas[:, : len(present)].T
        variance = np.empty((len(states), residuals.shape[1] + 1, len(thetas)))
        share = self.constants()[_NEGATIVE_SHARE]
        _advance_across(coefficients, share, residuals, states, variance)
        return variance

    def in_expectation(self, shock: Shock) -> Equation:
        return replace(self, negative_share=shock.negative_share())


@frozen
class TargetedMargin(Margin):
    """A margin whose long-run variance is the sample's, by the one equality of its space."""

    equation: LinearEquation

    def problem(self, rows: Array) -> Problem:
        # The sample variance errs by a martingale sum (Francq, Horvath and Zakoian 2011).
        work = self.likelihood(rows).differentiate(self.theta)
        e, (_, _, gamma, beta, _) = (
            work.path.residual,
            self.equation.parts(self.variance_parameters),
        )
        surprise = (1 - beta.sum()) * (e**2 - work.path.variance[:-1])
        surprise += gamma.sum() * e**2 * ((e < 0) - 0.5)
        effect = np.nan_to_num(surprise - np.nanmean(surprise)) / work.weight.sum()
        return super().problem(rows)._replace(limit_influence=effect[:, None])

    def refit(self, rows: Array) -> Self:
        """The sample variance is an estimate too, so the equality moves with the rows."""
        space, equation = self.space, self.equation
        ratio = regress(self.series(rows), self.mean.n_linear).level / space.limits[0]
        constraints, limits = np.array(space.constraints), np.array(space.limits)
        constraints[0, self.mean.size + 1 :][: equation.p + equation.o + equation.q] *= ratio
        limits[0] *= ratio
        space = space._replace(constraints=constraints, limits=limits)
        theta = project(space, self.theta)
        return Margin.refit(
            self if theta is None else replace(self, space=space, theta=theta), rows
        )
