"""The variance equation of one regime."""

from __future__ import annotations

from typing import Any, cast

from skgarch._numeric.compile import inner, no_allocation
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._equation import Form, Path, Slopes
from skgarch.volatility.equations._linear_equation import LinearEquation, pass_on

_linear_slopes = inner(cast(Any, LinearEquation.kernels.differentiate))


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Run `h[t + 1] = omega + (alpha + gamma * (e[t] < 0)) * e[t]^2 + beta * h[t]`.

    theta is omega, alpha, perhaps gamma, and beta. After a missing residual e[t],
    `h[t + 1] = h[t]`. The state, `pending`, is the next variance less omega.
    """
    lag, pending = (theta[1], theta[2] if len(theta) == 4 else 0.0, theta[-1]), state[0]
    for t in range(len(path.residual)):
        path.variance[t], e = theta[0] + pending, path.residual[t]
        news, carry = pass_on(lag, 0.5, e)
        pending = news + carry * path.variance[t] if e == e else pending
    path.variance[-1], state[0] = theta[0] + pending, pending


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the partial derivatives of h[t], which are GJR's unless residual t - 1 is missing.

    Then `h[t] = h[t - 1]`, whose derivative is one in h[t - 1] and zero in every parameter k.
    """
    _linear_slopes(theta, form, start, path, slopes)
    for t in range(1, len(path.residual)):
        if path.residual[t - 1] != path.residual[t - 1]:
            slopes.carry[0, t] = 1.0
            for k in range(len(theta)):
                slopes.theta[k, t] = 0.0


@frozen
class RegimeEquation(LinearEquation):
    """GARCH(1, 1) or GJR(1, 1), whose variance stands still over a missing return.

    The regime's variance cannot stand in for the missing square, which another regime may have
    drawn.
    """

    kernels = LinearEquation.kernels._replace(advance=_advance, differentiate=_differentiate)
