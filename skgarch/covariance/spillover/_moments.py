"""DAMGARCH's unconditional moments under normal shocks (appendix A.3 of the paper).

The appendix takes G as independent of h. But a run of bad news raises both, and near
integration that omission can halve the long-run variance. So G is also averaged with h as its
weight, which is the mean that the recursion of E[h] calls for.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric.types import Array
from skgarch.covariance.spillover._recursion import MU, OMEGA, Equations, run
from skgarch.covariance.spillover._regions import normal_moments, symmetric_root

# G forgets within a few rows, so many short paths give its covariance with h.
_PATHS, _BURN_IN, _STEPS = 8192, 30, 60


class Stationary(NamedTuple):
    """What a model settles to. NaN where it does not."""

    persistence: float
    variance: Array  # (N,)
    memory: Array  # (N, width): E[G]
    transition: Array  # (blocks, width, width): the slope of E[h] in the last h


def long_run(equations: Equations, correlation: Array, independent: bool = False) -> Stationary:
    """Solve for E[G], then for E[h]. `independent` gives the appendix's formula."""
    table, layout, regions, level = equations
    width, identity = layout.width, np.eye(layout.width)
    # Indices: b block, j region, i row, k column. Scaled to unit variances, for accuracy.
    scale = level.reshape(-1, width)
    ratio = scale[:, :, None] / scale[:, None]
    beta, alpha, psi = (
        part.reshape(len(scale), width, -1, width).swapaxes(1, 2) / ratio[:, None]
        for part in layout.matrices(table)
    )
    psi = np.broadcast_to(psi if layout.n_psi else 0.0, alpha.shape)
    chance, square = (p.reshape(len(p), -1, width) for p in normal_moments(regions, correlation))
    unknown = np.full(len(table), np.nan)
    feedback = np.einsum("bjim,jbk->bkim", psi, chance)
    if _radius(feedback) >= 1:
        return Stationary(math.inf, unknown, ratio.reshape(-1, width) * np.nan, ratio * np.nan)
    inflow = np.einsum("bjik,jbk->bki", alpha, chance)
    average = np.linalg.solve(identity - feedback, inflow[..., None])[..., 0].swapaxes(1, 2)
    memory = (average * ratio).reshape(-1, width)

    def solve(g: Array) -> Stationary:
        transition = beta[:, 0] + np.einsum("bjik,jbk->bik", alpha + psi @ g[:, None], square)
        rate, variance = _radius(transition), unknown
        if rate < 1:
            omega = (table[:, OMEGA] / level).reshape(-1, width, 1)
            variance = np.linalg.solve(identity - transition, omega).ravel() * level
        return Stationary(rate, variance, memory, transition * ratio)

    found = solve(average)
    if independent or not psi.any():
        return found
    start = np.where(np.isnan(found.variance), level, found.variance)
    return solve(average + _tilt(equations, correlation, start, memory) / ratio)


def _tilt(equations: Equations, correlation: Array, variance: Array, memory: Array) -> Array:
    """Cov(G[i, k], h[k]) / E[h[k]] by block, from a fixed set of simulated paths."""
    rng, root, width = np.random.default_rng(0), symmetric_root(correlation), memory.shape[1]
    total = np.zeros((len(variance) // width, width, width))
    for step in range(_STEPS):
        z = rng.standard_normal((_PATHS, len(root))) @ root
        returns = equations.table[:, MU] + np.sqrt(variance) * z
        trace = run(equations, variance, memory, returns[:, None])
        variance, memory = trace.variance[:, 1], trace.memory[:, 1]
        if step >= _BURN_IN:
            weight = (variance / variance.mean(axis=0) - 1).reshape(_PATHS, -1, width)
            total += np.einsum("pbik,pbk->bik", memory.reshape(_PATHS, *total.shape), weight)
    return total / (_PATHS * (_STEPS - _BURN_IN))


def _radius(matrices: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrices)).max())
