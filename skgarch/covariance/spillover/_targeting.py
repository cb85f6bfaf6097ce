"""Limits on what the variances carry from row to row: a cap, and variance targeting."""

from __future__ import annotations

import numpy as np

from skgarch._numeric.problem import differences
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.covariance.spillover._moments import RegionMoments, long_run, mean_transition
from skgarch.covariance.spillover._recursion import BETA, OMEGA, Equations, Trace
from skgarch.covariance.spillover._regions import normal_moments
from skgarch.volatility._equation import FLOOR

# Over 60 rows this much growth raises the volatility by a third.
MOST_PERSISTENCE = 1.01


class Cap:
    """The inequalities `carried(table) <= MOST_PERSISTENCE * level`, which bound the persistence.

    `level` holds the training variances. `excess` (N,) is what the dependence of G and h adds to
    `carried`, which the formula of `mean_transition` leaves out.
    """

    def __init__(self, equations: Equations, correlation: Array, excess: Array | float) -> None:
        self.moments = RegionMoments(*normal_moments(equations.regions, correlation))
        self.excess = excess + np.zeros(len(correlation))

    def carried(self, equations: Equations, assets: Array | slice = slice(None)) -> Array:
        """Return what the training variances pass on to the next row, for some whole blocks."""
        moments = RegionMoments(*(part[:, assets] for part in self.moments))
        transition = mean_transition(equations, moments)[0]
        return _times(transition, equations.level) + self.excess[assets]

    def met(self, equations: Equations) -> Equations:
        """Return nearby parameters that meet the limits."""
        return self._damped(equations, MOST_PERSISTENCE * equations.level)

    def linearized(self, equations: Equations, assets: Array | slice, space: Space) -> Space:
        """Add the limits' tangents to the space of some whole blocks."""
        slopes = self._slopes(equations, assets, space)
        slack = np.maximum(MOST_PERSISTENCE * equations.level - self.carried(equations, assets), 0)
        return space._replace(
            constraints=np.vstack([space.constraints, slopes]),
            limits=np.append(space.limits, slopes @ equations.table.ravel() + slack),
        )

    def _damped(self, equations: Equations, most: Array) -> Equations:
        """Scale down each asset's B, A and Psi until it carries no more than `most` (N,)."""
        equations = equations._replace(table=equations.table.copy())
        for _ in range(50):
            carried = np.nan_to_num(self.carried(equations), nan=np.inf)
            if (carried <= most * (1 + 1e-12)).all():
                break
            equations.table[:, BETA:] *= np.maximum(most / np.maximum(carried, most), 0.9)[:, None]
        return equations

    def _slopes(self, equations: Equations, assets: Array | slice, space: Space) -> Array:
        def carried(theta: Array) -> Array:
            return self.carried(equations._replace(table=theta.reshape(table.shape)), assets)

        table = equations.table
        return differences(carried, table.ravel(), space)


class Targeting(Cap):
    """The equalities `omega + carried(table) = level`, so that the long run is the sample's."""

    def met(self, equations: Equations) -> Equations:
        level = equations.level
        equations = self._damped(equations, (1 - FLOOR) * level)
        equations.table[:, OMEGA] = np.fmax(level - self.carried(equations), FLOOR * level)
        return equations

    def linearized(self, equations: Equations, assets: Array | slice, space: Space) -> Space:
        slopes, table = self._slopes(equations, assets, space), equations.table
        slopes[np.arange(len(table)), np.arange(OMEGA, table.size, table.shape[1])] = 1.0
        return space._replace(
            constraints=np.vstack([slopes, space.constraints]),
            limits=np.append(slopes @ table.ravel(), space.limits),
            n_equalities=len(slopes),
        )

    def limit_influence(self, equations: Equations, squares: Array, trace: Trace) -> Array:
        """Return each row's effect (n, N) on the equalities, by way of the sample variances.

        Their error is written as a martingale sum, as in Francq, Horvath and Zakoian (2011).
        """
        transition, h = mean_transition(equations, self.moments)[0], trace.variance[0]
        surprise = squares - h[:-1] + h[1:] - _times(transition, squares)
        return (surprise - surprise.mean(axis=0)) / len(surprise)


def excess_of(equations: Equations, correlation: Array) -> Array:
    """Return what the dependence of G and h adds to the variances (N,) carried to the next row."""
    exact, appendix = (long_run(equations, correlation, flag).transition for flag in (False, True))
    return np.nan_to_num(_times(exact - appendix, equations.level))


def _times(transition: Array, variance: Array) -> Array:
    """Apply matrices (blocks, width, width) to variances (..., N)."""
    by_block = variance.reshape(*variance.shape[:-1], *transition.shape[:2], 1)
    return (transition @ by_block).reshape(variance.shape)
