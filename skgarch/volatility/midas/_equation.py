"""The variance equation of GARCH-MIDAS: a GJR of unit mean, times a long-run level."""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric.compile import inline, inner, no_allocation
from skgarch._numeric.loops.vectors import add_scaled
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._equation import CEILING, FLOOR, Equation, Form, Kernels, Path, Slopes
from skgarch.volatility.equations._linear_equation import pass_on

# The places of the parameters. Each driver then has theta and w2, and perhaps w1.
ALPHA, GAMMA, BETA, M, FIRST_DRIVER = range(5)
THETA, W2, W1 = range(3)
# The columns of `Form.table`, which has a row for each driver.
_N_LAGS, _PRESAMPLE = range(2)


@inline
def _own(theta: Array, form: Form, d: int) -> tuple[int, int]:
    """Return the place of driver d's first parameter, and how many it has."""
    size = (len(theta) - FIRST_DRIVER) // len(form.table)
    return FIRST_DRIVER + size * d, size


@inline
def _logs(k: int, n_lags: int) -> tuple[float, float]:
    """Return log(1 - u) and log(u) at u = (k + 1) / (n_lags + 1), which w2 and w1 multiply."""
    u = (k + 1.0) / (n_lags + 1.0)
    return math.log(1.0 - u), math.log(u)


@inner
@no_allocation
def _fill_weights(own: Array, weights: Array) -> None:
    """Set the weight of lag k in proportion to `u^(w1 - 1) (1 - u)^(w2 - 1)`, with a sum of 1."""
    w1, w2, largest, total = own[W1] if len(own) > W1 else 1.0, own[W2], -math.inf, 0.0
    for k in range(len(weights)):
        of_rest, of_u = _logs(k, len(weights))
        weights[k] = (w2 - 1.0) * of_rest + (w1 - 1.0) * of_u
        largest = weights[k] if weights[k] > largest else largest
    for k in range(len(weights)):
        weights[k] = math.exp(weights[k] - largest)
        total += weights[k]
    for k in range(len(weights)):
        weights[k] /= total


@inner
@no_allocation
def _fill_long_run(theta: Array, form: Form, path: Path, weights: Array, tau: Array) -> None:
    """Set `tau[t] = exp(m + sum over d of theta[d] sum over k of w[d, k] x[d, k, t])`.

    x[d, k] is the row of `path.drivers` that holds lag k of driver d. `weights` is a buffer.
    """
    row = form.n_linear
    for t in range(len(tau)):
        tau[t] = theta[M]
    for d in range(len(form.table)):
        (first, size), n_lags = _own(theta, form, d), int(form.table[d, _N_LAGS])
        _fill_weights(theta[first : first + size], weights[:n_lags])
        for k in range(n_lags):
            add_scaled(theta[first + THETA] * weights[k], path.drivers[row + k], tau)
        row += n_lags
    low, high, last, level = FLOOR * form.level, CEILING * form.level, math.nan, math.nan
    for t in range(len(tau)):
        if tau[t] != last:  # The level changes only when a period ends.
            last, level = tau[t], math.exp(tau[t])
            level = low if level < low else high if level > high else level
        tau[t] = level


@inline
def _persistence(theta: Array) -> float:
    return theta[ALPHA] + 0.5 * theta[GAMMA] + theta[BETA]


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Set the first row's g from the presample variance, which is divided by the presample tau."""
    log_tau = theta[M]
    for d in range(len(form.table)):
        log_tau += theta[_own(theta, form, d)[0] + THETA] * form.table[d, _PRESAMPLE]
    state[0] = 1.0 + _persistence(theta) * (start * math.exp(-log_tau) - 1.0)


def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Run `h[t] = tau[t] g[t]` over the rows t. The state is the next g, which follows

    `g[t + 1] = 1 - persistence + (alpha + gamma [e[t] < 0]) e[t]^2 / tau[t] + beta g[t]`.
    """
    e, h, g = path.residual, path.variance, state[0]
    _fill_long_run(theta, form, path, np.empty(len(path.drivers)), h)
    lag, intercept = (theta[ALPHA], theta[GAMMA], theta[BETA]), 1.0 - _persistence(theta)
    for t in range(len(e)):
        tau, (news, carry) = h[t], pass_on(lag, 0.5, e[t])
        h[t], g = tau * g, (intercept + news / tau) + carry * g
    h[len(e)] *= g
    state[0] = g


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the slopes of `h[t] = tau[t] (intercept + (news + carry h[t - 1]) / tau[t - 1])`.

    A long-run parameter that moves log tau[t] by L[t] moves h[t] by
    `h[t] L[t] - (h[t] - intercept tau[t]) L[t - 1]`. The presample has the tau of row 0.
    """
    e, h, out, n = path.residual, path.variance, slopes.theta, len(path.residual)
    tau, weights, row = np.empty(n), np.empty(len(path.drivers)), form.n_linear
    _fill_long_run(theta, form, path, weights, tau)
    for j in range(M, len(theta)):
        for t in range(n):
            out[j, t] = 1.0 if j == M else 0.0
    for d in range(len(form.table)):
        (first, size), n_lags = _own(theta, form, d), int(form.table[d, _N_LAGS])
        _fill_weights(theta[first : first + size], weights[:n_lags])
        for k in range(n_lags):
            add_scaled(weights[k], path.drivers[row + k], out[first + THETA])
        for shape in range(W2, size):
            mean_log = 0.0
            for k in range(n_lags):
                mean_log += weights[k] * _logs(k, n_lags)[shape - W2]
            for k in range(n_lags):
                moved = weights[k] * (_logs(k, n_lags)[shape - W2] - mean_log)
                add_scaled(theta[first + THETA] * moved, path.drivers[row + k], out[first + shape])
        row += n_lags

    lag, intercept = (theta[ALPHA], theta[GAMMA], theta[BETA]), 1.0 - _persistence(theta)
    for j in range(M, len(theta)):
        before = out[j, 0]
        for t in range(n):
            now = out[j, t]
            out[j, t], before = h[t] * now - (h[t] - intercept * tau[t]) * before, now
    for t in range(n):
        shock, variance = (e[t - 1], h[t - 1]) if t else (math.nan, start)
        growth = tau[t] / tau[t - 1] if t else 1.0
        square = shock * shock if shock == shock else variance
        negative = (square if shock < 0.0 else 0.0) if shock == shock else 0.5 * variance
        out[ALPHA, t] = growth * square - tau[t]
        out[GAMMA, t] = growth * negative - 0.5 * tau[t]
        out[BETA, t] = growth * variance - tau[t]
        slopes.carry[0, t] = growth * pass_on(lag, 0.5, shock)[1] if t else 0.0
        weight = theta[ALPHA] + theta[GAMMA] if shock < 0.0 else theta[ALPHA]
        slopes.shock[0, t] = 2.0 * growth * weight * shock if shock == shock else 0.0
    slopes.start[0] = _persistence(theta)


@frozen
class MidasEquation(Equation):
    """GJR around a long-run level, whose drivers come from a `PeriodPlan`."""

    kernels = Kernels(_begin, _advance, _differentiate)
    alike_if_symmetric = True

    n_lags: tuple[int, ...]  # of each driver
    presample: tuple[float, ...]  # each driver's value before the first row

    def table(self) -> Array:
        return np.column_stack([self.n_lags, self.presample])
