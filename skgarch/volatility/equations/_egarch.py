"""Exponential GARCH."""

from __future__ import annotations

import math

import numpy as np

from skgarch._io.options import number
from skgarch._io.types import Columns
from skgarch._model.shocks import Shock
from skgarch._numeric.compile import inline, no_allocation
from skgarch._numeric.space import make_space
from skgarch._numeric.special import log
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.volatility._equation import (
    CEILING,
    FLOOR,
    Dynamics,
    Equation,
    Form,
    Kernels,
    Path,
    Slopes,
    fill_intercept_slopes,
    fill_intercepts,
)
from skgarch.volatility._estimation import Specification
from skgarch.volatility._parametric import ParametricVolatility

_MEAN_SIZE = math.sqrt(2 / math.pi)
# (alpha, gamma, beta), in groups
_STARTS = (
    ((0.1, -0.05, 0.99), (0.15, -0.06, 0.97), (0.2, 0.0, 0.85)),
    ((0.04, 0.0, 0.997),),
    ((0.2, 0.0, 0.4),),
    ((0.0, 0.0, 0.0),),
)


@inline
def _news(z: float) -> tuple[float, float]:
    """A shock's size above normal, and the shock itself. A missing one brings no news."""
    return (abs(z) - _MEAN_SIZE, z) if z == z else (0.0, 0.0)


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    state[0] = theta[3] * math.log(start)


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    fill_intercepts(theta, form, path)
    alpha, gamma, beta, pending = theta[1], theta[2], theta[3], state[0]
    low, high = math.log(FLOOR * form.level), math.log(CEILING * form.level)
    for t in range(len(path.variance)):
        log_variance = path.variance[t] + pending
        log_variance = low if log_variance < low else high if log_variance > high else log_variance
        inverse_sd = math.exp(-0.5 * log_variance)
        path.variance[t] = 1.0 / (inverse_sd * inverse_sd)
        if t < len(path.residual):
            size, z = _news(path.residual[t] * inverse_sd)
            pending = alpha * size + gamma * z + beta * log_variance
    state[0] = pending


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    alpha, gamma, beta, h, out = theta[1], theta[2], theta[3], path.variance, slopes.theta
    fill_intercept_slopes(form, path, slopes)
    out[1, 0] = out[2, 0] = slopes.carry[0, 0] = slopes.shock[0, 0] = 0.0
    out[3, 0], slopes.start[0] = math.log(start), h[0] * beta / start
    for t in range(len(path.residual) - 1):
        inverse_sd = 1.0 / math.sqrt(h[t])
        size, z = _news(path.residual[t] * inverse_sd)
        by_z = gamma + alpha if z > 0.0 else gamma - alpha if z < 0.0 else 0.0
        out[1, t + 1], out[2, t + 1], out[3, t + 1] = size, z, log(h[t])
        slopes.carry[0, t + 1] = h[t + 1] * (beta - 0.5 * by_z * z) * inverse_sd * inverse_sd
        slopes.shock[0, t + 1] = h[t + 1] * by_z * inverse_sd
    for k in range(len(out)):  # so far these are slopes of the logarithm
        for t in range(len(path.residual)):
            out[k, t] *= h[t]


@frozen
class EGARCHEquation(Equation):
    """theta is omega, alpha, gamma, beta, then the drivers' slopes.

    The state is what the rows so far add to the next log-variance.
    """

    kernels = Kernels(_begin, _advance, _differentiate)

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        omega, alpha, gamma, beta, *delta = theta
        # Under t tails the variance has no finite mean.
        if delta or beta > 0.9999 or shock.family in ("t", "skewt"):
            return Dynamics(beta)
        z, weights = shock.grid()
        z, weights = z[weights > 1e-40][::8], weights[weights > 1e-40][::8]
        news = alpha * (np.abs(z) - _MEAN_SIZE) + gamma * z
        n_terms = 1 + int(10 / (1 - beta))
        terms = (np.average(np.exp(beta**i * news), weights=weights) for i in range(n_terms))
        with np.errstate(over="ignore"):
            return Dynamics(beta, float(np.exp(omega / (1 - beta) + np.log(list(terms)).sum())))


@estimator
class EGARCH(ParametricVolatility):
    r"""Exponential GARCH (Nelson 1991).

    .. math::

        \log h_t = \omega + \alpha (|z_{t-1}| - \sqrt{2 / \pi}) + \gamma z_{t-1}
            + \beta \log h_{t-1}

    Alpha may not be negative, as such a filter can run away on new data. Forecasts beyond one
    step are simulated. The long-run variance has no closed form, so there is no targeting.

    Parameters
    ----------
    variance_exog : label, int or list of them, default=None
        Columns whose first lag enters the log-variance, with slopes "delta[column]".
    max_persistence : float, default=1.0
        Upper limit of beta.

    Examples
    --------
    >>> from skgarch import EGARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(alpha=0.02, gamma=0.12, random_state=0)
    >>> bool(EGARCH().fit(returns).params_["A", "gamma[1]"] < 0)
    True
    """

    variance_exog: Columns | None = None
    max_persistence: float = option(1.0, number(0, 1, "(]"))

    _seconds_per_row = 5e-7

    def _specify(self, level: float, exog: Array) -> Specification:
        free = [math.inf] * len(exog)
        space = make_space(
            lower=[-math.inf, 0, -5, 0, *np.negative(free)],
            upper=[math.inf, 5, 5, self.max_persistence, *free],
            typical=[1, 1, 1, 1, *(exog**2).mean(axis=1) ** -0.5],
        )

        def start(alpha: float, gamma: float, beta: float) -> list[float]:
            beta *= self.max_persistence
            return [(1 - beta) * math.log(level), alpha, gamma, beta, *[0.0] * len(exog)]

        starts = [[start(*values) for values in group] for group in _STARTS]
        names = ["omega", "alpha[1]", "gamma[1]", "beta[1]"]
        return Specification(EGARCHEquation(), names, space, starts)
