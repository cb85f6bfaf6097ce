"""Realized GARCH's variance equation, with the variance h and the last log measure x[t].

    log h[t] = omega + beta * log h[t - 1] + sum over the lags j < p of gamma[j] * x[t - j]

x[t] is already lagged: it is known before row t. `start` is the variance before the first row.
"""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric.compile import no_allocation
from skgarch._numeric.space import make_space
from skgarch._numeric.special import log
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._equation import CEILING, FLOOR, Equation, Form, Kernels, Path, Slopes
from skgarch.volatility._estimation import Specification

# theta is omega, beta, then gamma[1..p]. The last driver is the logarithm of the measure. The
# state is the last log-variance, then the p - 1 drivers before the next, newest first.
_OMEGA, _BETA, _GAMMA = range(3)
_PRESAMPLE = 0  # the place in `form.constants` of the x that stands before the first row
_STARTS = (((0.4, 0.97), (0.1, 0.98)), ((0.02, 0.995),), ((0.0, 0.0),))  # (gamma, persistence)


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Set the state to `log(start)`, followed by the presample value of x for each earlier lag."""
    state[0] = math.log(start)
    for j in range(1, len(state)):
        state[j] = form.constants[_PRESAMPLE]


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Fill `path.variance` by the module's recursion, within FLOOR and CEILING times the level.

    The array holds logarithms until the last pass over the rows t.
    """
    x, h, m = path.drivers[-1], path.variance, len(path.residual)
    low, high = math.log(FLOOR * form.level), math.log(CEILING * form.level)
    for t in range(m + 1):
        h[t] = theta[_OMEGA]
    for j in range(len(state)):
        for t in range(m + 1):
            h[t] += theta[_GAMMA + j] * (x[t - j] if t >= j else state[j - t])
    last = state[0]
    for t in range(m + 1):
        state[0] = last
        last = h[t] + theta[_BETA] * last
        h[t] = last
    for t in range(m + 1):
        h[t] = math.exp(min(max(h[t], low), high))
    for j in range(len(state) - 1, 0, -1):
        state[j] = x[m - j] if m >= j else state[j - m]


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the partial derivatives of h[t], with h[t - 1] held fixed.

    in omega: h[t]        in beta: h[t] * log h[t - 1]        in gamma[j]: h[t] * x[t - j]
    in h[t - 1]: beta * h[t] / h[t - 1]        in the residuals: 0
    """
    x, h, n = path.drivers[-1], path.variance, len(path.residual)
    slopes.theta[_BETA, 0], slopes.carry[0, 0] = h[0] * math.log(start), 0.0
    slopes.start[0] = theta[_BETA] * h[0] / start
    for t in range(n - 1):
        slopes.theta[_BETA, t + 1] = h[t + 1] * log(h[t])
        slopes.carry[0, t + 1] = theta[_BETA] * h[t + 1] / h[t]
    for t in range(n):
        slopes.theta[_OMEGA, t], slopes.shock[0, t] = h[t], 0.0
    for j in range(len(theta) - _GAMMA):
        for t in range(n):
            slopes.theta[_GAMMA + j, t] = h[t] * (
                x[t - j] if t >= j else form.constants[_PRESAMPLE]
            )


@frozen
class LogLinearEquation(Equation):
    """The variance equation of Realized GARCH, with p lags of the measure."""

    kernels = Kernels(_begin, _advance, _differentiate)

    p: int
    presample: float  # the mean logarithm of the measure

    @property
    def n_states(self) -> int:
        return self.p

    def constants(self) -> Array:
        return np.array([self.presample])


def specify_log_linear(level: float, presample: float, p: int) -> Specification:
    """Return the parameters, limits and starts. The caller names the last one, gamma[p]."""
    space = make_space([-math.inf, 0, 0, *[-2] * (p - 1)], [math.inf, 0.9999, *[2] * p])
    starts = [
        [
            [(1 - total + gamma) * math.log(level) - gamma * presample, total - gamma, gamma]
            + [0.0] * (p - 1)
            for gamma, total in group
        ]
        for group in _STARTS
    ]
    names = ["omega", "beta[1]", *(f"gamma[{j}]" for j in range(1, p))]
    return Specification(LogLinearEquation(int(p), presample), names, space, starts)
