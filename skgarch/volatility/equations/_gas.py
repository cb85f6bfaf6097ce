"""The score-driven model Beta-t-EGARCH."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from skgarch._io.options import choice, number
from skgarch._io.types import Columns
from skgarch._model.shocks import Shock
from skgarch._numeric.compile import inline, no_allocation
from skgarch._numeric.special import log
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.volatility._equation import (
    CEILING,
    FLOOR,
    Form,
    Kernels,
    Path,
    Slopes,
    fill_intercept_slopes,
    fill_intercepts,
)
from skgarch.volatility._estimation import Specification
from skgarch.volatility._parametric import ParametricVolatility
from skgarch.volatility.equations._egarch import (
    EGARCHEquation,
    begin_in_logs,
    limited,
    specify_in_logs,
)

# The places of the parameters. The slopes on variance_exog follow, and nu comes last.
_OMEGA, _ALPHA, _GAMMA, _BETA = range(4)
# Starting values of (alpha, gamma, beta), in groups.
_STARTS = (
    ((0.05, -0.02, 0.99), (0.09, -0.03, 0.97), (0.1, 0.0, 0.85), (0.01, 0.0, 0.98)),
    ((0.02, 0.0, 0.997),),
    ((0.1, 0.0, 0.4),),
    ((0.0, 0.0, 0.0),),
)


@inline
def _tail(theta: Array, form: Form) -> float:
    """Return 1 / nu, which is zero for the normal density."""
    return 1.0 / theta[len(theta) - 1] if form.n_shared else 0.0


def _damping(square: Any, tail: float) -> Any:
    """Return (nu + 1) / (nu - 2 + z^2), the weight that the score gives to the square z^2."""
    return (1.0 + tail) / (1.0 + tail * (square - 2.0))


_compiled_damping = inline(_damping)


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Run `log h[t + 1] = omega + alpha (s[t] - 1) + gamma sign(e[t]) s[t] + beta log h[t]`.

    s[t] is the damped square of row t's standardized shock, and s[t] - 1 is the score. A missing
    shock brings no news. The state is all of the next log-variance but its intercept.
    """
    fill_intercepts(theta, form, path)
    e, h, tail, pending = path.residual, path.variance, _tail(theta, form), state[0]
    low, high = math.log(FLOOR * form.level), math.log(CEILING * form.level)
    for t in range(len(h)):
        log_variance = h[t] + pending
        log_variance = low if log_variance < low else high if log_variance > high else log_variance
        h[t] = math.exp(log_variance)
        if t < len(e):
            pending = theta[_BETA] * log_variance
            if e[t] == e[t]:
                square = e[t] * e[t] / h[t]
                weight = theta[_ALPHA] + theta[_GAMMA] * math.copysign(1.0, e[t])
                pending += limited(
                    weight * square * _compiled_damping(square, tail) - theta[_ALPHA]
                )
    state[0] = pending


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the partial derivatives of h[t + 1], which are h[t + 1] times those of its logarithm.

    With the damped square s of `z^2 = e[t]^2 / h[t]`, and `weight = alpha + gamma * sign(e[t])`,
    the derivatives of log h[t + 1] are

        in alpha: s - 1        in gamma: sign(e[t]) * s        in beta: log h[t]
        in nu: weight * ds/dnu        in e[t]: 2 * by_square * e[t] / h[t]
        in h[t]: (beta - by_square * z^2) / h[t],  where by_square = weight * ds/dz^2

    A shock that is missing, or whose effect is at a limit, leaves only the terms of beta.
    """
    e, h, out, tail = path.residual, path.variance, slopes.theta, _tail(theta, form)
    beta, nu_row = theta[_BETA], len(theta) - 1
    fill_intercept_slopes(form, path, slopes)
    out[_ALPHA, 0] = out[_GAMMA, 0] = slopes.carry[0, 0] = slopes.shock[0, 0] = 0.0
    out[_BETA, 0], slopes.start[0] = math.log(start), h[0] * beta / start
    if form.n_shared:
        out[nu_row, 0] = 0.0
    for t in range(len(e) - 1):
        square, sign = e[t] * e[t] / h[t], math.copysign(1.0, e[t])
        damping, weight = _compiled_damping(square, tail), theta[_ALPHA] + theta[_GAMMA] * sign
        damped, effect = square * damping, weight * square * damping - theta[_ALPHA]
        by_alpha = by_gamma = by_nu = by_log_variance = by_shock = 0.0
        if limited(effect) == effect:  # This is false for a missing shock too.
            common = weight * damping * damping / (1.0 + tail)
            by_square = common * (1.0 - 2.0 * tail)
            by_alpha, by_gamma = damped - 1.0, sign * damped
            by_nu = common * square * (square - 3.0) * tail * tail / (1.0 + tail)
            by_log_variance, by_shock = -by_square * square, 2.0 * by_square * e[t] / h[t]
        out[_ALPHA, t + 1], out[_GAMMA, t + 1], out[_BETA, t + 1] = by_alpha, by_gamma, log(h[t])
        if form.n_shared:
            out[nu_row, t + 1] = by_nu
        slopes.carry[0, t + 1] = h[t + 1] * (beta + by_log_variance) / h[t]
        slopes.shock[0, t + 1] = h[t + 1] * by_shock
    for k in range(len(out)):
        for t in range(len(e)):
            out[k, t] *= h[t]


@frozen
class NormalScoreEquation(EGARCHEquation):
    """EGARCH's recursion, with the score of the normal density as its news."""

    kernels = Kernels(begin_in_logs, _advance, _differentiate)

    def effect(self, theta: Array, shock: Shock, z: Array) -> Array:
        tail = 1 / shock.shape[0] if self.n_shared else 0.0
        damped = z * z * _damping(z * z, tail)
        return theta[_ALPHA] * (damped - 1) + theta[_GAMMA] * np.sign(z) * damped


@frozen
class StudentScoreEquation(NormalScoreEquation):
    """The recursion with the score of the t density, whose degrees of freedom it reads."""

    n_shared = 1


@estimator
class GAS(ParametricVolatility):
    r"""The score-driven model Beta-t-EGARCH, with leverage.

    The log-variance moves in the direction that would have raised the last row's likelihood, which
    is its score u. Under fat tails the score of a large shock levels off. So one jump, which GARCH
    would carry for months, counts for little, while a run of large moves counts in full.

    .. math::

        \log h_{t+1} &= \omega + \alpha u_t + \gamma \, \mathrm{sign}(z_t) (u_t + 1)
            + \beta \log h_t \\
        u_t &= \frac{(\nu + 1) z_t^2}{\nu - 2 + z_t^2} - 1

    Here z is the standardized shock, and nu is the degrees of freedom of its t density. As in
    `EGARCH`, gamma is negative if falls raise the variance more than rises do. Hold it at zero with
    ``fixed_params={"gamma[1]": 0}`` for the model without leverage. Forecasts are exact, unless
    there is `variance_exog`.

    Parameters
    ----------
    dist : {"t", "normal"}, default="t"
        Density of the shocks, and so the form of the score. The normal one has the score z^2 - 1,
        which damps nothing.
    variance_exog : label, int or list of them, default=None
        Columns whose first lag enters the log-variance, with slopes "delta[column]".
    max_persistence : float, default=1.0
        Upper limit of beta.

    See Also
    --------
    EGARCH : The same recursion, with the size of the shock in place of the score.

    Notes
    -----
    Harvey writes the model for the log of the t density's scale. His phi is beta, his kappa is
    alpha / 2, and his leverage kappa* is -gamma / 2. Alpha may not be negative. One shock can at
    most halve the volatility or raise it eightfold, which matters only where the tails are thin.

    References
    ----------
    Creal, D., Koopman, S. J. and Lucas, A. (2013). Generalized autoregressive score models with
    applications. Journal of Applied Econometrics 28(5).

    Harvey, A. C. (2013). Dynamic Models for Volatility and Heavy Tails. Cambridge University Press.

    Examples
    --------
    >>> from skgarch import GAS
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(alpha=0.02, gamma=0.12, nu=6, random_state=0)
    >>> list(GAS().fit(returns).params_["A"].index)
    ['mu', 'omega', 'alpha[1]', 'gamma[1]', 'beta[1]', 'nu']
    """

    dist: str = option("t", choice("t", "normal"))
    variance_exog: Columns | None = None
    max_persistence: float = option(1.0, number(0, 1, "(]"))

    _seconds_per_row = 7e-7

    def _specify(self, level: float, exog: Array) -> Specification:
        equation = StudentScoreEquation() if self.dist == "t" else NormalScoreEquation()
        return specify_in_logs(level, exog, equation, self.max_persistence, _STARTS)
