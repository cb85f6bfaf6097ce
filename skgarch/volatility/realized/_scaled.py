"""The equation of a variance that is known but for its scale."""

from __future__ import annotations

import numpy as np

from skgarch._numeric.compile import no_allocation
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._equation import Equation, Form, Kernels, Path, Slopes
from skgarch.volatility._estimation import Specification

_SCALE = 0  # the place in theta
_DRIVEN = 0  # the place in `form.constants`


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Do nothing, as the equation has no state."""


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Set `variance[t] = scale * drivers[-1, t]`, or just the scale if it is not driven."""
    for t in range(len(path.variance)):
        path.variance[t] = theta[_SCALE] * (path.drivers[-1, t] if form.constants[_DRIVEN] else 1.0)


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the derivative of each variance in the scale, which is `variance[t] / scale`."""
    for t in range(len(path.residual)):
        slopes.theta[_SCALE, t] = path.variance[t] / theta[_SCALE]


@frozen
class ScaledEquation(Equation):
    """A constant variance, or with `driven` a constant multiple of the last driver."""

    kernels = Kernels(_begin, _advance, _differentiate)

    driven: bool

    @property
    def n_states(self) -> int:
        return 0

    @property
    def depth(self) -> int:
        return 0

    def constants(self) -> Array:
        return np.array([self.driven])


def specify_scale(level: float, exog: Array) -> Specification:
    """Return the limits and start of the scale, for a target with no driver or with one."""
    usual = level / float(exog.mean()) if len(exog) else level
    space = make_space([1e-6 * usual], [1e6 * usual], [usual])
    return Specification(
        ScaledEquation(len(exog) > 0), ["scale"] * (not len(exog)), space, [[[usual]]]
    )
