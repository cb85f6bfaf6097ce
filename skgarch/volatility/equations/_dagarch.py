"""Dynamic asymmetric GARCH."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from skgarch._io.options import QUANTILES
from skgarch._model.distributions import expectation_grid
from skgarch._numeric.compile import inline
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array, Record
from skgarch.volatility._base import split
from skgarch.volatility._docs import documented
from skgarch.volatility._equation import CEILING, FLOOR, Equation, Form, Path, Slopes
from skgarch.volatility._parametric import ParametricVolatility, Specification

# theta is omega, gamma[1..J], phi[1..J], beta. The state is the next variance, and g.
# constants has J entries each of: threshold, side (-1 or 1), and for normal shocks the chance of
# passing the threshold and the mean square by which they do.

# (gamma below zero, gamma above zero, phi at zero, phi beyond, beta), in groups. The likelihood
# often has one peak near GJR and others where g carries much of the memory.
_STARTS = (
    ((0.06, 0.02, 0, 0, 0.955), (0.12, 0.03, 0, 0, 0.905), (0.15, 0.1, 0, 0, 0.725)),
    ((0.01, 0.005, 0.95, 0, 0.85),),
    ((0.03, 0.01, 0.75, 0.2, 0.8),),
    ((0.1, 0.1, 0, 0, 0.4),),
    ((0, 0, 0, 0, 0),),
)
_N_CLIMBS = 3


@inline
def _region(form: Form, j: int, z: float) -> tuple[float, float]:
    """Whether z passes threshold j, and its square beyond. A missing z gives their means."""
    count = len(form.constants) // 4
    if z != z:
        return form.constants[2 * count + j], form.constants[3 * count + j]
    beyond = z - form.constants[j]
    return (1.0, beyond * beyond) if beyond * form.constants[count + j] > 0.0 else (0.0, 0.0)


@inline
def _step(theta: Array, form: Form, z: float, h: float, g: float) -> tuple[float, float]:
    count, growth, next_g = len(form.constants) // 4, theta[len(theta) - 1], 0.0
    for j in range(count):
        passed, square = _region(form, j, z)
        coefficient = theta[1 + j] + theta[1 + count + j] * g
        growth += coefficient * square
        next_g += coefficient * passed
    return min(theta[0] + growth * h, CEILING * form.level), min(next_g, CEILING)


def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    state[0], state[1] = _step(theta, form, math.nan, start, 0.0)


def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    h, g = state[0], state[1]
    for t in range(len(path.residual)):
        path.variance[t] = h
        h, g = _step(theta, form, path.residual[t] / math.sqrt(h), h, g)
    path.variance[-1], state[0], state[1] = h, h, g


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    count, out = len(form.constants) // 4, slopes.theta
    g_slopes = np.zeros(2 * count)  # g steps with the indicators, so only theta moves it
    z, h, g = math.nan, start, 0.0
    for t in range(len(path.residual)):
        carry, shock, h_by_g, g_by_g = theta[len(theta) - 1], 0.0, 0.0, 0.0
        for j in range(count):
            passed, square = _region(form, j, z)
            phi = theta[1 + count + j]
            coefficient = theta[1 + j] + phi * g
            by_z = 2.0 * coefficient * passed * (z - form.constants[j]) if z == z else 0.0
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


@documented
class DAGARCH(ParametricVolatility):
    r"""GARCH with several thresholds and persistent asymmetry (Caporin and McAleer 2006, 2009).

    .. math::

        h_{t+1} &= \omega + \beta h_t
            + \sum_j (\gamma_j + \phi_j g_{t-1}) I_j(z_t) (e_t - d_j \sqrt{h_t})^2 \\
        g_t &= \sum_j (\gamma_j + \phi_j g_{t-1}) I_j(z_t)

    :math:`I_j` marks shocks beyond the threshold :math:`d_j`, seen from zero. Zero has a region
    on each side, and regions are numbered from the lowest. With only those two, and no
    :math:`\phi`, this is GJR. The :math:`\phi` of each side sum to at most one.

    Forecasts beyond one step are simulated. The persistence is the
    mean factor by which one variance enters the next; the long-run variance has a closed form
    only without :math:`\phi`.

    Parameters
    ----------
    quantiles : sequence of float, default=(0.05, 0.5, 0.95)
        The thresholds, as quantiles of the standard normal. The median is always one of them.
    $fixed_params
    $options

    Attributes
    ----------
    $attributes

    Examples
    --------
    >>> from skgarch import DAGARCH
    >>> from skgarch.datasets import make_garch
    >>> DAGARCH(quantiles=(0.1, 0.5, 0.9)).fit(make_garch(random_state=0)).n_parameters_
    11
    """

    _equation = Equation(_begin, _advance, _differentiate)
    _rules = {"quantiles": QUANTILES}
    _seconds_per_row = 2e-6

    def __init__(
        self,
        *,
        quantiles: Any = (0.05, 0.5, 0.95),
        fixed_params: Any = None,
        targets: Any = None,
        fit_intercept: bool = True,
        ar_lags: int = 0,
        mean_exog: Any = None,
        dist: str = "normal",
        variance_init: str = "sample",
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            fixed_params=fixed_params,
            targets=targets,
            fit_intercept=fit_intercept,
            ar_lags=ar_lags,
            mean_exog=mean_exog,
            dist=dist,
            variance_init=variance_init,
            warm_start=warm_start,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.quantiles = quantiles

    def _specify(self, level: float, exog: Array) -> Specification:
        d = special.ndtri(np.sort([0.5, 0.5, *(q for q in self.quantiles if q != 0.5)]))
        count, zero = len(d), int(np.searchsorted(d, 0.0))
        side = np.where(np.arange(count) <= zero, -1.0, 1.0)
        chance = special.ndtr(-np.abs(d))
        square = (1 + d * d) * chance - np.abs(d) * np.exp(-d * d / 2) / math.sqrt(2 * math.pi)
        space = make_space(
            lower=[FLOOR * level] + [0] * (2 * count + 1),
            upper=[1e4 * level] + [5] * count + [1] * (count + 1),
            typical=[level] + [1] * (2 * count + 1),
            # If the phis of one side passed one, g would grow geometrically in a run of shocks.
            constraints=[[0, *square, *0 * d, 1], *([0, *0 * d, *(side == s), 0] for s in (-1, 1))],
            limits=[1, 1, 1],
        )

        def start(below: float, above: float, near: float, far: float, beta: float) -> list[float]:
            gamma = np.where(d == 0, np.where(side < 0, below, above), 0.0)
            phi = np.where(d == 0, near, far / max(zero, count - zero - 2, 1))
            total = beta + (below + above) / 2 / (1 - near)
            return [level * max(1 - total, 0.005), *gamma, *phi, beta]

        names = [f"{kind}[{j + 1}]" for kind in ("gamma", "phi") for j in range(count)]
        starts = [[start(*values) for values in group] for group in _STARTS]
        constants = [*d, *side, *chance, *square]
        return Specification(
            ["omega", *names, "beta[1]"], space, starts, 2, constants, n_climbs=_N_CLIMBS
        )

    def _persistence(self, unit: Record) -> tuple[float, float]:
        _, theta, shape = split(unit)
        gamma, phi = theta[1:-1].reshape(2, -1)
        d, side = Form(*unit["form"]).constants.reshape(4, -1, 1)[:2]
        z, weights = expectation_grid(unit["dist"], shape)
        passed = np.heaviside((z - d) * side, 0.5)
        chance, square = passed @ weights, (passed * (z - d) ** 2) @ weights
        if phi @ chance >= 1:
            return math.inf, math.nan
        # A shock is independent of the g before it, so this is the mean factor that carries h.
        g = gamma @ chance / (1 - phi @ chance)
        rate = float(theta[-1] + (gamma + phi * g) @ square)
        # With any phi, the mean of h depends on that of g h, and so on without end.
        return rate, theta[0] / (1 - rate) if rate < 1 and not phi.any() else math.nan
