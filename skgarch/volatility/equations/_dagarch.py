"""Dynamic asymmetric GARCH.

h is the variance, z the standardized shock, and g the weight that the last shock had. Region j
holds the shocks beyond the threshold d[j], as seen from zero. A slope is a derivative.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from skgarch._io.options import QUANTILES
from skgarch._io.types import Numbers
from skgarch._model.shocks import SHOCKS, Shock
from skgarch._numeric.compile import inline
from skgarch._numeric.problem import Influence, Solution, influence
from skgarch._numeric.rough import Landscape, best_stable_maximum, cross_jumps, space_at
from skgarch._numeric.space import Space, hold, make_space, project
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
)
from skgarch.volatility._estimation import Specification
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Margin, MarginState
from skgarch.volatility._parametric import ParametricVolatility
from skgarch.volatility.equations._dagarch_moments import Bands, make_bands

# theta is omega, gamma[1..J], phi[1..J], beta. The state is the next variance, and g.
# The table has a row for each region: its threshold, its side of zero (-1 or 1), and for normal
# shocks the chance of passing the threshold and the mean square by which they do.
_THRESHOLD, _SIDE, _CHANCE, _SQUARE = range(4)

# Starting values of (gamma below zero, gamma above zero, phi at zero, phi beyond, beta), in groups.
# The likelihood often has one local maximum near GJR and others where g carries much of the memory.
_STARTS = (
    ((0.06, 0.02, 0, 0, 0.955), (0.12, 0.03, 0, 0, 0.905), (0.15, 0.1, 0, 0, 0.725)),
    ((0.01, 0.005, 0.95, 0, 0.85),),
    ((0.03, 0.01, 0.75, 0.2, 0.8),),
    ((0.1, 0.1, 0, 0, 0.4),),
    ((0, 0, 0, 0, 0),),
)
_GJR_STARTS = (*_STARTS[0], (0.01, 0.01, 0, 0, 0.988), *_STARTS[3])
_MIN_SEARCHES, _TOLERANCE = 3, 1e-7


@inline
def _region(form: Form, j: int, z: float) -> tuple[float, float]:
    """Return `passed`, 1 if z lies in region j and else 0, and `square = passed * (z - d[j])^2`.

    A missing z gives their means under the normal density.
    """
    if z != z:
        return form.table[j, _CHANCE], form.table[j, _SQUARE]
    beyond = z - form.table[j, _THRESHOLD]
    return (1.0, beyond * beyond) if beyond * form.table[j, _SIDE] > 0.0 else (0.0, 0.0)


@inline
def _step(theta: Array, form: Form, z: float, h: float, g: float) -> tuple[float, float]:
    """Return the next h and g, both capped. With `c[j] = gamma[j] + phi[j] * g` for region j,

    next h = omega + (beta + sum_j c[j] * square[j]) * h
    next g = sum_j c[j] * passed[j]
    """
    count, growth, next_g = len(form.table), theta[len(theta) - 1], 0.0
    for j in range(count):
        passed, square = _region(form, j, z)
        coefficient = theta[1 + j] + theta[1 + count + j] * g
        growth += coefficient * square
        next_g += coefficient * passed
    return min(theta[0] + growth * h, CEILING * form.level), min(next_g, CEILING)


def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Set the first h and g, by one step from the presample variance with a missing shock."""
    state[0], state[1] = _step(theta, form, math.nan, start, 0.0)


def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Fill `path.variance` by `_step`. The state is the next row's h and g."""
    h, g = state[0], state[1]
    for t in range(len(path.residual)):
        path.variance[t] = h
        h, g = _step(theta, form, path.residual[t] / math.sqrt(h), h, g)
    path.variance[-1], state[0], state[1] = h, h, g


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the partial derivatives of h[t], with h[t - 1] held fixed.

    z, h and g are those of row t - 1, and `c[j] = gamma[j] + phi[j] * g`. For a parameter k of
    region j, `factor` is 1 if it is gamma[j] and g if it is phi[j], and dg[k] is the slope of g:

        in parameter k: factor * square[j] * h + dg[k] * h * sum_i phi[i] * square[i]
        next dg[k] = factor * passed[j] + dg[k] * sum_i phi[i] * passed[i]
        in h: beta + sum_j (c[j] * square[j] - by_z[j] * z / 2)
        in the residual: sqrt(h) * sum_j by_z[j],  where by_z[j] = 2 * c[j] * passed[j] * (z - d[j])
    """
    count, out = len(form.table), slopes.theta
    # g depends on the shocks only through indicators, so it has slopes in theta alone.
    g_slopes = np.zeros(2 * count)
    z, h, g = math.nan, start, 0.0
    for t in range(len(path.residual)):
        carry, shock, h_by_g, g_by_g = theta[len(theta) - 1], 0.0, 0.0, 0.0
        for j in range(count):
            passed, square = _region(form, j, z)
            phi = theta[1 + count + j]
            coefficient = theta[1 + j] + phi * g
            by_z = 2.0 * coefficient * passed * (z - form.table[j, _THRESHOLD]) if z == z else 0.0
            carry += coefficient * square - (0.5 * by_z * z if z == z else 0.0)
            shock, h_by_g, g_by_g = shock + by_z, h_by_g + phi * square * h, g_by_g + phi * passed
        for j in range(count):
            passed, square = _region(form, j, z)
            for k, factor in ((j, 1.0), (count + j, g)):
                out[1 + k, t] = factor * square * h + h_by_g * g_slopes[k]
                g_slopes[k] = factor * passed + g_by_g * g_slopes[k]
        out[0, t], out[len(theta) - 1, t] = 1.0, h
        slopes.carry[0, t], slopes.shock[0, t] = carry, shock * math.sqrt(h)
        g, h = _step(theta, form, z, h, g)[1], path.variance[t]
        z = path.residual[t] / math.sqrt(h)
    slopes.start[0] = slopes.carry[0, 0]


@frozen
class DAGARCHEquation(Equation):
    """Regions of the shock, each beyond one threshold as seen from zero."""

    kernels = Kernels(_begin, _advance, _differentiate)

    thresholds: Array  # rising, with zero twice: once for each side

    @property
    def n_states(self) -> int:
        return 2

    def table(self) -> Array:
        d = self.thresholds
        side = np.where(np.arange(len(d)) <= np.searchsorted(d, 0.0), -1.0, 1.0)
        chance = special.ndtr(-np.abs(d))
        square = (1 + d * d) * chance - np.abs(d) * np.exp(-d * d / 2) / math.sqrt(2 * math.pi)
        return np.column_stack([d, side, chance, square])

    def bands(self, shock: Shock) -> Bands:
        """Return the integrals of a density between the thresholds, which forecasts need."""
        return make_bands(self.thresholds, self.table()[:, _SIDE], shock)

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        return self.bands(shock).dynamics(theta)


@frozen
class DAGARCHMargin(Margin):
    """A margin whose expected variances are exact."""

    equation: DAGARCHEquation

    def expected_variances(self, state: MarginState, horizon: int) -> Array:
        bands = self.equation.bands(self.shock)
        return bands.expected(self.variance_parameters, state.equation, horizon)

    def influence(self, rows: Array) -> Influence:
        """Return the sampling error, from the expected curvature if the observed one fails.

        A maximum at a jump of the likelihood need not be concave.
        """
        found = super().influence(rows)
        if np.isfinite(found.inverse_curvature).all():
            return found
        information = self.likelihood(rows).differentiate(self.theta).information
        return influence(self.problem(rows)._replace(curvature=lambda _: information), self.theta)


def _start(equation: DAGARCHEquation, level: float, *values: float) -> list[float]:
    """Return the equation's parameters for one entry of `_STARTS`."""
    (below, above, near, far, beta), d = values, equation.thresholds
    n_below = int(np.searchsorted(d, 0.0))
    gamma = np.where(d == 0, np.where(np.arange(len(d)) <= n_below, below, above), 0.0)
    phi = np.where(d == 0, near, far / max(n_below, len(d) - n_below - 2, 1))
    total = beta + (below + above) / 2 / (1 - near)
    return [level * max(1 - total, 0.002), *gamma, *phi, beta]


def _finish(margin: Margin, likelihood: Likelihood) -> Margin:
    """Improve a fit: find the best local maximum with a persistence of at most one.

    The candidates are the fit itself, GJR's fit, and the maximum reached from GJR's. A search
    without gradients then crosses the small jumps of the likelihood around the best.
    """
    equation, space, theta = margin.equation, margin.space, margin.theta
    assert isinstance(equation, DAGARCHEquation)
    own = slice(margin.mean.size, margin.mean.size + len(margin.variance_parameters))
    bands = functools.cache(lambda *shape: equation.bands(SHOCKS[margin.dist](*shape)))

    def rate(theta: Array) -> float:
        return bands(*theta[own.stop :]).persistence(theta[own])

    def optimize(theta: Array, space: Space) -> Solution:
        return likelihood.maximize(theta, space, _TOLERANCE, 200)

    damped, beyond_gjr = np.zeros((2, len(theta)), dtype=bool)
    damped[own][1:], beyond_gjr[own][1:-1] = True, True
    beyond_gjr[own][1 + np.flatnonzero(equation.thresholds == 0)] = False
    beyond_gjr &= space.lower < space.upper

    def slopes(theta: Array) -> Array:
        found = np.zeros(len(theta))
        found[own] = bands(*theta[own.stop :]).persistence_slopes(theta[own])
        return found

    land = Landscape(likelihood.value, optimize, rate, damped, slopes)
    maxima = [Solution(theta, likelihood.value(theta), *margin.outcome[1:])]
    if beyond_gjr.any():
        within = hold(space, beyond_gjr, 0 * theta)
        starts = np.tile(theta, (len(_GJR_STARTS), 1))
        starts[:, own] = [_start(equation, margin.level, *values) for values in _GJR_STARTS]
        inside = [x for start in starts if (x := project(within, start)) is not None]
        gjr = max((optimize(start, within) for start in inside), key=lambda maximum: maximum.loglik)
        maxima += [gjr, optimize(gjr.theta, space)]
    best = best_stable_maximum(land, maxima, space)
    information = likelihood.differentiate(best.theta).information.copy()
    best = cross_jumps(likelihood.value, rate, best, space, information)
    return replace(margin, space=space_at(land, best.theta, space)).at(best, likelihood)


@estimator
class DAGARCH(ParametricVolatility):
    r"""Dynamic asymmetric GARCH: several thresholds, and an asymmetry that persists.

    It asks whether large shocks act differently from small ones, and whether bad news weighs more
    when it follows bad news. The weight of the last shock is g, and a share of it passes on to the
    next.

    .. math::

        h_{t+1} &= \omega + \beta h_t
            + \sum_j (\gamma_j + \phi_j g_{t-1}) I_j(z_t) (e_t - d_j \sqrt{h_t})^2 \\
        g_t &= \sum_j (\gamma_j + \phi_j g_{t-1}) I_j(z_t)

    :math:`I_j` marks shocks beyond the threshold :math:`d_j`, seen from zero. Zero has a region
    on each side, and regions are numbered from the lowest. With only those two, and no
    :math:`\phi`, this is GJR. The :math:`\phi` of each side sum to at most one.

    A run of bad news raises g and h together, and can make the variance explode. Forecasts, the
    persistence and the long-run variance allow for that exactly, and the fit keeps this
    persistence at most one.

    Parameters
    ----------
    quantiles : sequence of float, default=(0.05, 0.5, 0.95)
        The thresholds, as quantiles of the standard normal. The median is always one of them.

    See Also
    --------
    GJRGARCH : One threshold, and no memory of the asymmetry.
    DAMGARCH : The same for several assets, with spillovers.
    TreeGARCH : Thresholds that are chosen from the data.

    Notes
    -----
    This departs from footnote 9 of Caporin and McAleer (2009) in its limits, and in that a shock's
    coefficient uses the g from before that shock, as in their equation (3). The g after it would
    make the news impact jump at each threshold. Parameters are nonnegative.

    Taking g as independent of h can show a persistence of 0.8 for a model that explodes, so
    forecasts follow the means of h, g h, g g h and so on.

    The likelihood has several local maxima and small jumps. The search starts from GJR's fit too,
    and ends with 200 steps that use no gradient. It may still miss the highest maximum. Where the
    maximum lies on jumps and is not concave, standard errors use the expected information.

    References
    ----------
    Caporin, M. and McAleer, M. (2006). Dynamic asymmetric GARCH. Journal of Financial Econometrics
    4(3).

    Caporin, M. and McAleer, M. (2009). Thresholds, news impact surfaces and dynamic asymmetric
    multivariate GARCH. Working paper, March 2009.

    Examples
    --------
    >>> from skgarch import DAGARCH
    >>> from skgarch.datasets import make_garch
    >>> DAGARCH(quantiles=(0.1, 0.5, 0.9)).fit(make_garch(random_state=0)).n_parameters_
    11
    """

    quantiles: Numbers = option((0.05, 0.5, 0.95), QUANTILES)

    _seconds_per_row = 2e-6

    def _is_fragile(self, model: Any, n_rows: int) -> bool:
        return True  # its likelihood jumps wherever a shock crosses a threshold

    def _specify(self, level: float, exog: Array) -> Specification:
        return specify_dagarch(level, exog, self.quantiles)


def specify_dagarch(level: float, exog: Array, quantiles: Numbers) -> Specification:
    """Return the parameters of DAGARCH, with their limits and starting values."""
    d = special.ndtri(np.sort([0.5, 0.5, *(q for q in quantiles if q != 0.5)]))
    count, equation = len(d), DAGARCHEquation(d)
    side, square = equation.table()[:, [_SIDE, _SQUARE]].T
    space = make_space(
        lower=[FLOOR * level] + [0] * (2 * count + 1),
        upper=[1e4 * level] + [5] * count + [1] * (count + 1),
        typical=[level] + [1] * (2 * count + 1),
        # If the phis of one side passed one, g would grow geometrically in a run of shocks.
        constraints=[[0, *square, *0 * d, 1], *([0, *0 * d, *(side == s), 0] for s in (-1, 1))],
        limits=[1, 1, 1],
    )

    names = [f"{kind}[{j + 1}]" for kind in ("gamma", "phi") for j in range(count)]
    starts = [[_start(equation, level, *values) for values in group] for group in _STARTS]
    names = ["omega", *names, "beta[1]"]
    return Specification(
        equation, names, space, starts, _MIN_SEARCHES, margin=DAGARCHMargin, finish=_finish
    )
