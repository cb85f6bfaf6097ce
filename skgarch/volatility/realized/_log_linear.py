"""The equation that is linear in the logarithms of the last variance and of past measures."""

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
_GAMMA = 2
_STARTS = (((0.4, 0.97), (0.1, 0.98)), ((0.02, 0.995),), ((0.0, 0.0),))  # (gamma, persistence)


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    state[0] = math.log(start)
    for j in range(1, len(state)):
        state[j] = form.constants[0]


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    x, h, m = path.drivers[-1], path.variance, len(path.residual)
    low, high = math.log(FLOOR * form.level), math.log(CEILING * form.level)
    for t in range(m + 1):
        h[t] = theta[0]
    for j in range(len(state)):
        for t in range(m + 1):
            h[t] += theta[_GAMMA + j] * (x[t - j] if t >= j else state[j - t])
    last = state[0]
    for t in range(m + 1):
        state[0] = last
        last = h[t] + theta[1] * last
        h[t] = last
    for t in range(m + 1):
        h[t] = math.exp(min(max(h[t], low), high))
    for j in range(len(state) - 1, 0, -1):
        state[j] = x[m - j] if m >= j else state[j - m]


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    x, h, n = path.drivers[-1], path.variance, len(path.residual)
    slopes.theta[1, 0], slopes.carry[0, 0] = h[0] * math.log(start), 0.0
    slopes.start[0] = theta[1] * h[0] / start
    for t in range(n - 1):
        slopes.theta[1, t + 1] = h[t + 1] * log(h[t])
        slopes.carry[0, t + 1] = theta[1] * h[t + 1] / h[t]
    for t in range(n):
        slopes.theta[0, t], slopes.shock[0, t] = h[t], 0.0
    for j in range(len(theta) - _GAMMA):
        for t in range(n):
            slopes.theta[_GAMMA + j, t] = h[t] * (x[t - j] if t >= j else form.constants[0])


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
    """The parameters, of which the last, gamma[p], is left to be named."""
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
