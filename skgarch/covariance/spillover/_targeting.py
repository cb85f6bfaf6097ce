"""Variance targeting (appendix A.3 of the paper): omega is what makes the long run the sample's."""

from __future__ import annotations

import numpy as np

from skgarch._numeric.problem import differences
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.covariance.spillover._moments import RegionMoments, long_run, mean_transition
from skgarch.covariance.spillover._recursion import BETA, OMEGA, Equations, Trace
from skgarch.covariance.spillover._regions import normal_moments
from skgarch.volatility._equation import FLOOR


class Targeting:
    """The equalities `omega + carried(table) = level`, at some correlations and regions.

    `excess` (N,) is what the link of G and h carries, beyond the appendix's formula.
    """

    def __init__(self, equations: Equations, correlation: Array, excess: Array | float) -> None:
        self.moments = RegionMoments(*normal_moments(equations.regions, correlation))
        self.excess = excess + np.zeros(len(correlation))

    def carried(self, equations: Equations, assets: Array | slice = slice(None)) -> Array:
        """What variances at their targets pass on to the next row, for some whole blocks."""
        moments = RegionMoments(*(part[:, assets] for part in self.moments))
        transition = mean_transition(equations, moments)[0]
        return _times(transition, equations.level) + self.excess[assets]

    def met(self, equations: Equations) -> Equations:
        """Set omega, after damping the dynamics of any asset that leaves it no room."""
        table, most = equations.table.copy(), (1 - FLOOR) * equations.level
        equations = equations._replace(table=table)
        for _ in range(50):
            carried = np.nan_to_num(self.carried(equations), nan=np.inf)
            if (carried <= most * (1 + 1e-12)).all():
                break
            table[:, BETA:] *= np.clip(most / np.maximum(carried, most), 0.9, 1.0)[:, None]
        table[:, OMEGA] = np.maximum(equations.level - carried, FLOOR * equations.level)
        return equations

    def linearized(self, equations: Equations, assets: Array | slice, space: Space) -> Space:
        """Add the equalities' tangents to the space of some whole blocks."""
        theta, shape = equations.table.ravel(), equations.table.shape

        def total(values: Array) -> Array:
            moved = equations._replace(table=values.reshape(shape))
            return moved.table[:, OMEGA] + self.carried(moved, assets)

        slopes = differences(total, theta, space)
        return space._replace(
            constraints=np.vstack([slopes, space.constraints]),
            limits=np.append(slopes @ theta, space.limits),
            n_equalities=len(slopes),
        )

    def limit_influence(self, equations: Equations, squares: Array, trace: Trace) -> Array:
        """Each row's effect (n, N) on the equalities, by way of the sample variances.

        Their error is written as a martingale sum, as in Francq, Horvath and Zakoian (2011).
        """
        transition, h = mean_transition(equations, self.moments)[0], trace.variance[0]
        surprise = squares - h[:-1] + h[1:] - _times(transition, squares)
        return (surprise - surprise.mean(axis=0)) / len(surprise)


def excess_of(equations: Equations, correlation: Array) -> Array:
    """See `Targeting`."""
    exact, appendix = (long_run(equations, correlation, flag).transition for flag in (False, True))
    return np.nan_to_num(_times(exact - appendix, equations.level))


def _times(transition: Array, variance: Array) -> Array:
    """Apply matrices (blocks, width, width) to variances (..., N)."""
    by_block = variance.reshape(*variance.shape[:-1], *transition.shape[:2], 1)
    return (transition @ by_block).reshape(variance.shape)
