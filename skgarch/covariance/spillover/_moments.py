"""DAMGARCH's unconditional moments under normal shocks (Caporin and McAleer 2009, appendix A.3).

The appendix takes G as independent of h. But a run of bad news raises both. That omission can
halve the long-run variance, and show an explosive model as stable. Without spillovers each asset
is a DAGARCH, whose moments are exact. With them, G is averaged over simulated paths with h as its
weight, which is the mean that the recursion of E[h] calls for.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._model.shocks import Normal
from skgarch._numeric.types import Array
from skgarch.covariance.spillover._recursion import BETA, MU, OMEGA, Equations, run
from skgarch.covariance.spillover._regions import normal_moments, symmetric_root
from skgarch.volatility.equations._dagarch_moments import Bands, make_bands

# G forgets within a few rows, so many short paths give its covariance with h.
_PATHS, _BURN_IN, _STEPS = 8192, 30, 60
_RESAMPLED_PATHS = 1024


class RegionMoments(NamedTuple):
    """The moments of each region and asset under normal shocks, from `normal_moments`."""

    chance: Array  # (L, N) the probability of the region
    square: Array  # (L, N) the mean of its indicator times the squared news


class Stationary(NamedTuple):
    """A model's persistence and long-run moments, which are NaN where they do not exist."""

    persistence: float
    variance: Array  # (N,)
    memory: Array  # (N, width): E[G]
    transition: Array  # (blocks, width, width): the slope of E[h] in the last h


def mean_transition(
    equations: Equations, moments: RegionMoments, weighted: Array | None = None
) -> tuple[Array, Array]:
    """Return the slope of E[h] in the last h, and E[G], each (blocks, width, width).

    Both are NaN if G has no mean. With j for the regions, and `chance` and `square` scaling
    columns,

        E[G] = sum over j of (A_j + Psi_j E[G]) chance_j,
        slope = B + sum over j of (A_j + Psi_j E[G]) square_j.

    `weighted` is a mean of G to use in the slope, in the place of E[G].
    """
    table, layout, _, level = equations
    width, scale = layout.width, level.reshape(-1, layout.width)
    # Indices: b block, j region, i row, k column. Scaled to unit variances, for accuracy.
    ratio = scale[:, :, None] / scale[:, None]
    beta, alpha, psi = (
        part.reshape(len(scale), width, -1, width).swapaxes(1, 2) / ratio[:, None]
        for part in layout.matrices(table)
    )
    psi = np.broadcast_to(psi if layout.n_psi else 0.0, alpha.shape)
    chance, square = (part.reshape(len(part), -1, width) for part in moments)
    feedback = np.einsum("bjim,jbk->bkim", psi, chance)
    if _radius(feedback) >= 1:
        return ratio * np.nan, ratio * np.nan
    inflow = np.einsum("bjik,jbk->bki", alpha, chance)
    average = np.linalg.solve(np.eye(width) - feedback, inflow[..., None])[..., 0].swapaxes(1, 2)
    g = average if weighted is None else weighted / ratio
    transition = beta[:, 0] + np.einsum("bjik,jbk->bik", alpha + psi @ g[:, None], square)
    return transition * ratio, average * ratio


def persistence(equations: Equations, correlation: Array) -> float:
    """Return the factor by which a shock to the expected variances shrinks, in the long run."""
    moments = RegionMoments(*normal_moments(equations.regions, correlation))
    transition, average = mean_transition(equations, moments)
    if np.isnan(transition).any():
        return math.inf
    if not _has_memory(equations):
        return _radius(transition)
    if equations.layout.width == 1:
        return max(bands.persistence(theta) for bands, theta in _as_dagarch(equations, moments))
    weighted = _weighted_by_growth(equations, correlation, average)
    return _radius(mean_transition(equations, moments, weighted)[0])


def long_run(equations: Equations, correlation: Array, independent: bool = False) -> Stationary:
    """Solve for E[G], then for E[h]. `independent` gives the appendix's formula."""
    moments = RegionMoments(*normal_moments(equations.regions, correlation))
    transition, average = mean_transition(equations, moments)
    level = equations.level
    memory, omega = average.reshape(len(level), -1), equations.table[:, OMEGA]
    unknown = np.full(len(level), np.nan)
    if np.isnan(transition).any():
        return Stationary(math.inf, unknown, memory, transition)

    def solve(transition: Array) -> Array:
        if _radius(transition) >= 1:
            return unknown
        rest = np.eye(transition.shape[1]) - transition
        return np.linalg.solve(rest, omega.reshape(len(rest), -1, 1)).ravel()

    if independent or not _has_memory(equations):
        return Stationary(_radius(transition), solve(transition), memory, transition)
    if equations.layout.width == 1:
        pairs = _as_dagarch(equations, moments)
        rates, variance = np.transpose([bands.dynamics(theta) for bands, theta in pairs])
        transition = np.where(np.isnan(variance), rates, 1 - omega / variance)[:, None, None]
        return Stationary(float(rates.max()), solve(transition), memory, transition)
    start, rate = solve(transition), persistence(equations, correlation)
    tilt = _tilt(equations, correlation, np.where(np.isnan(start), level, start), memory)
    transition = mean_transition(equations, moments, average + tilt)[0]
    rate = max(rate, _radius(transition))
    return Stationary(rate, solve(transition) if rate < 1 else unknown, memory, transition)


def _has_memory(equations: Equations) -> bool:
    return bool(equations.layout.matrices(equations.table)[2].any())


def _as_dagarch(equations: Equations, moments: RegionMoments) -> list[tuple[Bands, Array]]:
    """List each asset of a diagonal model as a DAGARCH: its `Bands`, and their parameters."""
    regions, found = equations.regions, []
    _, alpha, psi = (part[..., 0] for part in equations.layout.matrices(equations.table))
    for i, row in enumerate(equations.table):
        if regions.continuous:
            side = np.where(np.isinf(regions.lower[:, i]), -1.0, 1.0)
            bands = make_bands(regions.shift[:, i], side, Normal())
        else:
            square = np.diag(moments.square[:, i])
            bands = Bands(np.eye(len(square)), moments.chance[:, i], square)
        theta = [row[OMEGA], *alpha[i], *np.broadcast_to(psi[i], alpha[i].shape), row[BETA]]
        found.append((bands, np.array(theta)))
    return found


def _step(
    equations: Equations, root: Array, rng: np.random.Generator, variance: Array, memory: Array
) -> tuple[Array, Array]:
    """Simulate one row on each path, and return the next variances and G."""
    returns = equations.table[:, MU] + np.sqrt(variance) * (rng.normal(size=variance.shape) @ root)
    trace = run(equations, variance, memory, returns[:, None])
    return trace.variance[:, 1], trace.memory[:, 1]


def _tilt(equations: Equations, correlation: Array, variance: Array, memory: Array) -> Array:
    """Estimate Cov(G[i, k], h[k]) / E[h[k]] from a fixed set of simulated paths."""
    rng, root = np.random.default_rng(0), symmetric_root(correlation)
    variance, total = np.tile(variance, (_PATHS, 1)), np.zeros(memory.shape)
    for step in range(_STEPS):
        variance, memory = _step(equations, root, rng, variance, memory)
        if step >= _BURN_IN:
            total += np.einsum("pik,pk->ik", memory, variance / variance.mean(axis=0) - 1)
    return total / (_PATHS * (_STEPS - _BURN_IN))


def _weighted_by_growth(equations: Equations, correlation: Array, memory: Array) -> Array:
    """Estimate E[G[i, k] h[k]] / E[h[k]] in the limit where omega no longer counts.

    Rare runs of bad news then carry the mean. Paths are resampled in proportion to their growth,
    so that such runs are followed.
    """
    rng, root, level = np.random.default_rng(0), symmetric_root(correlation), equations.level
    equations = equations._replace(table=equations.table.copy())
    equations.table[:, OMEGA] = 0.0
    variance, total, mass = np.tile(level, (_RESAMPLED_PATHS, 1)), 0.0 * memory, 0.0 * level
    for step in range(_STEPS):
        variance, memory = _step(equations, root, rng, variance, memory)
        growth = (variance / level).mean(axis=1)
        if step >= _BURN_IN:
            total += np.einsum("pik,pk->ik", memory, variance) / growth.sum()
            mass += variance.sum(axis=0) / growth.sum()
        # Resample systematically, at evenly spaced points of the cumulated growth.
        points = (np.arange(len(growth)) + 0.5) * growth.mean()
        kept = np.searchsorted(growth.cumsum(), points)
        variance, memory = variance[kept] / growth[kept, None], memory[kept]
    return total / mass


def _radius(matrices: Array) -> float:
    """Return the largest spectral radius of some matrices."""
    return float(np.abs(np.linalg.eigvals(matrices)).max())
