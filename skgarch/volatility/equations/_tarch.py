"""Threshold GARCH on the standard deviation."""

from __future__ import annotations

import math

import numpy as np

from skgarch._model.shocks import MEAN_SIZE, Shock
from skgarch._numeric.compile import inline, no_allocation
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator
from skgarch.volatility._equation import FLOOR, Dynamics, Equation, Form, Kernels, Path, Slopes
from skgarch.volatility._estimation import Specification
from skgarch.volatility._parametric import ParametricVolatility

# (effect of news, persistence), in groups
_STARTS = (((0.05, 0.995), (0.09, 0.98), (0.15, 0.9)), ((0.02, 0.998),), ((0.1, 0.5),), ((0, 0),))


@inline
def _sizes(e: float, sd: float) -> tuple[float, float]:
    """A shock's size, and that size if it is negative. A missing one has a normal one's means."""
    if e == e:
        return abs(e), -e if e < 0.0 else 0.0
    return MEAN_SIZE * sd, 0.5 * MEAN_SIZE * sd


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    state[0] = theta[0] + (theta[1] + 0.5 * theta[2] + theta[3]) * math.sqrt(start)


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    omega, alpha, gamma, beta, sd = theta[0], theta[1], theta[2], theta[3], state[0]
    for t in range(len(path.residual)):
        path.variance[t] = sd * sd
        size, negative = _sizes(path.residual[t], sd)
        sd = omega + alpha * size + gamma * negative + beta * sd
    path.variance[-1], state[0] = sd * sd, sd


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    alpha, gamma, beta = theta[1], theta[2], theta[3]
    before = math.sqrt(start)
    size, negative, carry, shock = before, 0.5 * before, alpha + 0.5 * gamma + beta, 0.0
    for t in range(len(path.residual)):
        sd, e = math.sqrt(path.variance[t]), path.residual[t]
        slopes.theta[0, t], slopes.theta[1, t] = 2.0 * sd, 2.0 * sd * size
        slopes.theta[2, t], slopes.theta[3, t] = 2.0 * sd * negative, 2.0 * sd * before
        slopes.carry[0, t], slopes.shock[0, t] = carry * sd / before, 2.0 * sd * shock
        before = sd
        size, negative = _sizes(e, sd)
        carry = beta if e == e else beta + MEAN_SIZE * (alpha + 0.5 * gamma)
        shock = alpha if e > 0.0 else -alpha - gamma if e < 0.0 else 0.0
    slopes.start[0] = slopes.carry[0, 0]


@frozen
class TARCHEquation(Equation):
    """theta is omega, alpha, gamma and beta. The state is the next standard deviation."""

    kernels = Kernels(_begin, _advance, _differentiate)

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        omega, alpha, gamma, beta = theta
        z, weights = shock.grid()
        factor = beta + (alpha + gamma * (z < 0)) * np.abs(z)
        first, second = weights @ factor, weights @ factor**2
        if second >= 1:
            return Dynamics(first)
        return Dynamics(first, omega**2 * (1 + first) / ((1 - first) * (1 - second)))


@estimator
class TARCH(ParametricVolatility):
    r"""Threshold GARCH on the standard deviation, also called ZARCH.

    It follows the size of each shock e rather than its square, so one extreme day moves the
    forecast less than in `GARCH`. Gamma is the extra weight of a fall.

    .. math::

        \sigma_t = \omega + \alpha |e_{t-1}| + \gamma |e_{t-1}| 1[e_{t-1} < 0]
            + \beta \sigma_{t-1}

    Forecasts beyond one step are simulated.

    See Also
    --------
    GJRGARCH : The same on the variance, with forecasts in closed form.
    APARCH : Estimates the power that this model fixes at 1.

    Notes
    -----
    The limits are omega, alpha, beta and alpha + gamma >= 0, and sqrt(2 / pi) (alpha + gamma / 2) +
    beta <= 1. `arch` leaves out that root, which shuts out stationary models. The persistence in
    `summary` is that of sigma, and the long-run variance is exact.

    References
    ----------
    Zakoian, J.-M. (1994). Threshold heteroskedastic models. Journal of Economic Dynamics and
    Control 18(5).

    Examples
    --------
    >>> from skgarch import TARCH
    >>> from skgarch.datasets import make_garch
    >>> TARCH().fit(make_garch(random_state=0)).forecast(10).variance.shape
    (10, 1)
    """

    def _specify(self, level: float, exog: Array) -> Specification:
        sd = math.sqrt(level)
        space = make_space(
            lower=[math.sqrt(FLOOR) * sd * 1e-2, 0, -1, 0],
            upper=[100 * sd, 1, 2, 1],
            typical=[sd, 1, 1, 1],
            constraints=[[0, MEAN_SIZE, MEAN_SIZE / 2, 1], [0, -1, -1, 0]],
            limits=[1, 0],
        )
        starts = [
            [[sd * (1 - total), news / 2, news, total - MEAN_SIZE * news] for news, total in group]
            for group in _STARTS
        ]
        names = ["omega", "alpha[1]", "gamma[1]", "beta[1]"]
        return Specification(TARCHEquation(), names, space, starts, backcast_power=1.0)
