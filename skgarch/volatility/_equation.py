"""The interface of a variance equation: its compiled functions, and what they are given.

A target is a column of returns. A driver is a lagged column, or the constant, that enters its mean
or its variance. A shock is a residual, a shape is a parameter of the density, and a slope is a
derivative. The state is what an equation carries from one row to the next.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numba
import numpy as np

from skgarch._model.shocks import Shock
from skgarch._numeric.compile import address_of, caller, inner, no_allocation
from skgarch._numeric.types import Array

# Variances stay within these multiples of the training variance, whatever the data do.
FLOOR, CEILING = 1e-10, 1e12
# The places of an equation's functions among its addresses.
BEGIN, ADVANCE, DIFFERENTIATE, PRIME = range(4)


class Form(NamedTuple):
    """One target's model, as kernels see it. Its parameters are [mean | variance | shape]."""

    n_mean: int
    n_linear: int  # the mean's regressors, or 0 if the equation computes the mean itself
    n_variance: int  # the parameters that the equation reads, with any of the density's
    depth: int  # past variances and shocks in which the equation gives slopes
    level: float  # the training variance
    constants: Array  # (C,) fixed numbers of the equation, such as its orders
    table: Array  # (R, C) fixed numbers that come in rows, such as a tree's nodes
    ma_lags: int = 0
    variance_power: float = 0.0  # the power of the variance in the mean; 0 if it is not there
    n_shared: int = 0  # the density's first shapes, which are also the equation's last parameters


class Path(NamedTuple):
    """One target over m rows. Entry t of `drivers` is known before row t."""

    coefficients: Array  # (n_mean,) of the mean
    drivers: Array  # (n_drivers, m + 1): the mean's regressors, then the equation's own
    residual: Array  # (m,) NaN where the return is missing
    mean: Array  # (m + 1,)
    variance: Array  # (m + 1,)


class Slopes(NamedTuple):
    """Partial derivatives of `variance[t]`, for t < m, with all earlier variances held fixed."""

    theta: Array  # (n_variance, m) in the equation's parameters
    carry: Array  # (depth, m) in variance[t - 1 - j]
    shock: Array  # (depth, m) in residual[t - 1 - i]
    start: Array  # (m,) in the presample variance; arrives zeroed
    # Seldom needed:
    mean: Array  # (R, m) further slopes through the residuals; arrives zeroed
    residual: Array  # (R, m) slopes of residual[t] in the first R parameters; mostly the mean's
    needed: Array  # (n_mean + n_variance + n_shape,) rows marked False may be skipped


class Kernels(NamedTuple):
    """The functions that numba compiles. `theta` is the equation's part of the parameters."""

    # (theta, form, start, state): set the state from the presample variance
    begin: Callable[[Array, Form, float, Array], None]
    # (theta, form, path, state): fill path.variance, and take the m residuals into the state
    advance: Callable[[Array, Form, Path, Array], None]
    # (theta, form, start, path, slopes): fill the slopes of a path that began at `start`.
    # None takes them by finite differences, which makes a fit several times slower.
    differentiate: Callable[[Array, Form, float, Path, Slopes], None] | None = None
    # (theta, form, path, state): after `begin`, add what depends on the training residuals
    prime: Callable[[Array, Form, Path, Array], None] | None = None

    @functools.cache  # noqa: B019 (there is one instance for each equation)
    def addresses(self) -> tuple[int, ...]:
        """Compile the functions, or load them, for the kernels to call."""
        functions: Any = self
        signatures = (*_SIGNATURES, _SIGNATURES[ADVANCE])
        return tuple(address_of(f, kind) if f else 0 for f, kind in zip(functions, signatures))


class Dynamics(NamedTuple):
    """How a variance behaves in the long run. NaN where that is not known, or does not exist."""

    persistence: float = math.nan  # the rate at which shocks die out
    long_run_variance: float = math.nan

    @staticmethod
    def linear(intercept: float, persistence: float) -> Dynamics:
        """Return the dynamics of a variance with `E h[t + 1] = intercept + persistence * h[t]`."""
        settles = persistence < 1 - 1e-9
        return Dynamics(persistence, intercept / (1 - persistence) if settles else math.nan)


class Equation:
    """A variance equation without its parameters. Subclasses are frozen, and hold its orders."""

    kernels: ClassVar[Kernels]
    needs_positive_drivers: ClassVar[bool] = False
    # Whether the kernels ignore `Form.level`, so that one call can run several targets.
    ignores_level: ClassVar[bool] = False
    # Whether all symmetric densities give the same expected variances.
    alike_if_symmetric: ClassVar[bool] = False
    n_shared: ClassVar[int] = 0  # see `Form.n_shared`

    @property
    def n_states(self) -> int:
        """How many numbers are carried from row to row. They need not be variances."""
        return 1

    @property
    def depth(self) -> int:
        """How many lags `differentiate` gives slopes in; 0 if it gives total derivatives."""
        return 1 if self.kernels.differentiate else 0

    def constants(self) -> Array:
        """Pack `Form.constants`."""
        return np.zeros(0)

    def table(self) -> Array:
        """Pack `Form.table`."""
        return np.zeros((0, 0))

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        """Return the persistence and long-run variance, with the drivers at their averages."""
        return Dynamics()

    @property
    def runs_across(self) -> bool:
        """Whether the equation has `run_across`, for which its state must be one number."""
        return False

    def run_across(self, thetas: Array, residuals: Array, states: Array) -> Array:
        """Run N targets, whose parameters begin the rows of `thetas`, on many paths at once.

        Takes residuals (paths, m, N) into the states (paths, N), and returns the variances
        (paths, m + 1, N). For a simulated step, a call for each target and path costs far more.
        """
        raise NotImplementedError

    def in_expectation(self, shock: Shock) -> Equation | None:
        """Return the equation that gives expected variances when run over missing returns.

        None means that there is no closed form, so forecasts are simulated.
        """
        return None


@inner
@no_allocation
def fill_intercepts(theta: Array, form: Form, path: Path) -> None:
    """Set `path.variance[t]` to `omega + sum over k of delta[k] * drivers[k, t]`.

    omega is theta[0], and k runs over the drivers after the mean's, which are the `variance_exog`.
    Their coefficients delta end theta, but for any shapes that it shares with the density.
    """
    h, n_own = path.variance, len(theta) - form.n_shared
    for t in range(len(h)):
        h[t] = theta[0]
    for k in range(form.n_linear, len(path.drivers)):
        slope, exog = theta[n_own - len(path.drivers) + k], path.drivers[k]
        for t in range(len(h)):
            h[t] += slope * exog[t]


@inner
@no_allocation
def fill_intercept_slopes(form: Form, path: Path, slopes: Slopes) -> None:
    """Set the slopes of `fill_intercepts`: 1 in omega, and `drivers[k, t]` in delta[k]."""
    n_own = form.n_variance - form.n_shared
    for t in range(len(path.residual)):
        slopes.theta[0, t] = 1.0
    for k in range(form.n_linear, len(path.drivers)):
        for t in range(len(path.residual)):
            slopes.theta[n_own - len(path.drivers) + k, t] = path.drivers[k, t]


_vector, _matrix = np.zeros(2), np.zeros((2, 2))
FORM_TYPE = numba.typeof(Form(0, 0, 0, 0, 0.0, _vector, _matrix))
PATH_TYPE = numba.typeof(Path(_vector, _matrix, _vector, _vector, _vector))
SLOPES_TYPE = numba.typeof(
    Slopes(_matrix, _matrix, _matrix, _vector, _matrix, _matrix, _vector > 0)
)
_VECTOR = numba.float64[::1]
_SIGNATURES = (
    numba.void(_VECTOR, FORM_TYPE, numba.float64, _VECTOR),
    numba.void(_VECTOR, FORM_TYPE, PATH_TYPE, _VECTOR),
    numba.void(_VECTOR, FORM_TYPE, numba.float64, PATH_TYPE, SLOPES_TYPE),
)
call_begin, call_advance, call_differentiate = map(caller, _SIGNATURES)
