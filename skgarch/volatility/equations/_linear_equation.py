"""The equation that is linear in past squared shocks and variances: GARCH and GJR.

With the residual e and the variance h, and sums over the lags i from 0,

    h[t] = intercept[t] + sum_i (news_i + carry_i * h)[t - 1 - i]
    news_i[t] = (alpha_i + gamma_i * (e[t] < 0)) * e[t]^2,  carry_i[t] = beta_i

A missing shock, as before the first row, is replaced by its expectation. Then news_i is zero and
`carry_i = beta_i + alpha_i + share * gamma_i`, where `share` is the part of the variance that comes
from negative shocks. `start` is the variance before the first row, and a slope is a derivative.
"""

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
_P, _O, _Q, _NEGATIVE_SHARE = range(4)  # the places in `form.constants`


@inline
def _lag(theta: Array, form: Form, i: int) -> tuple[float, float, float]:
    """Return alpha, gamma and beta of lag i + 1, each zero beyond its order."""
    p, o, q = int(form.constants[_P]), int(form.constants[_O]), int(form.constants[_Q])
    alpha = theta[1 + i] if i < p else 0.0
    gamma = theta[1 + p + i] if i < o else 0.0
    return alpha, gamma, theta[1 + p + o + i] if i < q else 0.0


@inline
def pass_on(lag: tuple[float, float, float], share: float, e: float) -> tuple[float, float]:
    """Return (news, carry): a row with the shock e adds `news + carry * h` to a later variance.

    `lag` is (alpha, gamma, beta) of the distance between the rows. The module's docstring has the
    formulas.
    """
    alpha, gamma, beta = lag
    news = (alpha + gamma if e < 0.0 else alpha) * e * e
    return (news, beta) if e == e else (0.0, beta + alpha + share * gamma)


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Set `state[i] = start * sum over the lags j >= i of carry_j`, for missing earlier shocks."""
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
    """Run GJR(1, 1) for target i of path p over the rows t.

        h[p, t, i] = omega[i] + states[p, i], and then states[p, i] = news + carry * h[p, t, i]

    `coefficients` (4, N) has each target's omega, alpha, gamma and beta. The residuals e have the
    shape (paths, m, N), and h has one more row.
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
    """Fill the slopes of h[t] with the earlier variances held fixed.

    For the lag i, with e and h taken in row t - 1 - i:

        in alpha_i: e^2        in gamma_i: (e < 0) * e^2        in beta_i: h
        in h: carry_i          in e: 2 * (alpha_i + gamma_i * (e < 0)) * e

    For a missing shock, e^2 is h and (e < 0) is `share`. Before the first row, h is `start`.
    """
    p, o, q = int(form.constants[_P]), int(form.constants[_O]), int(form.constants[_Q])
    e, h = path.residual, path.variance
    n, share = len(e), form.constants[_NEGATIVE_SHARE]
    fill_intercept_slopes(form, path, slopes)
    for i in range(form.depth):
        lag = _lag(theta, form, i)
        early = i + 1 if i < n else n  # So many rows reach back to before the first.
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
        for kind in range(3):  # alpha, gamma, beta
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
        coefficients = np.zeros((4, len(thetas)))
        present = np.flatnonzero([1, self.p, self.o, self.q])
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
        e = work.path.residual
        _, _, gamma, beta, _ = self.equation.parts(self.variance_parameters)
        surprise = (1 - beta.sum()) * (e**2 - work.path.variance[:-1])
        surprise += gamma.sum() * e**2 * ((e < 0) - 0.5)
        effect = np.nan_to_num(surprise - np.nanmean(surprise)) / work.weight.sum()
        return super().problem(rows)._replace(limit_influence=effect[:, None])

    def refit(self, rows: Array) -> Self:
        """Refit on other rows, after moving the equality to their sample variance."""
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
