"""Threshold GARCH on the standard deviation sd, with the residual e and the variance h = sd^2.

sd[t + 1] = omega + alpha * |e[t]| + gamma * |e[t]| * (e[t] < 0) + beta * sd[t]
"""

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

_OMEGA, _ALPHA, _GAMMA, _BETA = range(4)  # the places in theta
# Starting values of (weight of the last shock, persistence), in groups.
_STARTS = (((0.05, 0.995), (0.09, 0.98), (0.15, 0.9)), ((0.02, 0.998),), ((0.1, 0.5),), ((0, 0),))


@inline
def _sizes(e: float, sd: float) -> tuple[float, float]:
    """Return `|e|` and `|e| * (e < 0)`, or for a missing e their means under a normal density."""
    if e == e:
        return abs(e), -e if e < 0.0 else 0.0
    return MEAN_SIZE * sd, 0.5 * MEAN_SIZE * sd


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Set the first sd to `omega + (alpha + gamma / 2 + beta) * sqrt(start)`.

    `start` is the presample variance.
    """
    kept = theta[_ALPHA] + 0.5 * theta[_GAMMA] + theta[_BETA]
    state[0] = theta[_OMEGA] + kept * math.sqrt(start)


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Fill `path.variance` by the module's recursion. The state is the next sd."""
    omega, alpha, gamma, beta = theta[_OMEGA], theta[_ALPHA], theta[_GAMMA], theta[_BETA]
    sd = state[0]
    for t in range(len(path.residual)):
        path.variance[t] = sd * sd
        size, negative = _sizes(path.residual[t], sd)
        sd = omega + alpha * size + gamma * negative + beta * sd
    path.variance[-1], state[0] = sd * sd, sd


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the partial derivatives of h[t], which are 2 * sd[t] times those of sd[t].

    With e and sd taken in row t - 1, the derivatives of sd[t] are

        in omega: 1        in alpha: |e|        in gamma: |e| * (e < 0)        in beta: sd
        in h[t - 1]: beta / (2 * sd)        in e: sign(e) * (alpha + gamma * (e < 0))

    The size of a missing shock is proportional to sd, which adds to beta in the derivative in h.
    """
    alpha, gamma, beta = theta[_ALPHA], theta[_GAMMA], theta[_BETA]
    before = math.sqrt(start)
    size, negative, carry, shock = before, 0.5 * before, alpha + 0.5 * gamma + beta, 0.0
    for t in range(len(path.residual)):
        sd, e = math.sqrt(path.variance[t]), path.residual[t]
        slopes.theta[_OMEGA, t], slopes.theta[_ALPHA, t] = 2.0 * sd, 2.0 * sd * size
        slopes.theta[_GAMMA, t], slopes.theta[_BETA, t] = 2.0 * sd * negative, 2.0 * sd * before
        slopes.carry[0, t], slopes.shock[0, t] = carry * sd / before, 2.0 * sd * shock
        before = sd
        size, negative = _sizes(e, sd)
        carry = beta if e == e else beta + MEAN_SIZE * (alpha + 0.5 * gamma)
        shock = alpha if e > 0.0 else -alpha - gamma if e < 0.0 else 0.0
    slopes.start[0] = slopes.carry[0, 0]


@frozen
class TARCHEquation(Equation):
    """TARCH's recursion. theta is omega, alpha, gamma and beta; the state is the next sd."""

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
