"""Stand-in residuals for the rows in which an asset was not listed, or was suspended.

In such a row the asset's standardized residual is

    rho * (a weighted sum of its peers' residuals) + sqrt(1 - rho^2) * (a shock of its own)

The sum has a mean square of one, and rho is the asset's correlation with it. The shock is drawn
from the residuals of all assets. Both are planned from the training rows alone.
"""

from __future__ import annotations

import collections
import zlib

import numpy as np

from skgarch._numeric.types import Array

_N_PEERS = 20
_PRIOR_ROWS = 30  # with so many rows in common, a pair's own correlation counts for half
_LARGEST_CORRELATION = 0.99
_POOL_SIZE = 2000


def borrow(residuals: Array, absent: Array, training: Array, signs: Array) -> Array:
    """Fill the `absent` cells of standardized residuals (n, N), which are zero where missing.

    `training` has the training rows' residuals, with NaN, and `signs` those of their returns.
    """
    seen, known = ~np.isnan(training), np.nan_to_num(training)
    counts = seen.sum(axis=0)
    seeds = _seeds(np.flatnonzero(absent.any(axis=0)).tolist(), signs, known)
    # Older assets come first, so that they can lend to younger ones.
    borrowers = sorted(seeds, key=lambda i: (-counts[i], seeds[i]))
    correlations = _shrunk_correlations(known, seen, borrowers)
    # Shocks are drawn from evenly spaced quantiles of all the residuals, standardized.
    pool = np.sort(training[seen])
    pool = pool[((np.arange(_POOL_SIZE) + 0.5) / _POOL_SIZE * len(pool)).astype(int)]
    pool = (pool - pool.mean()) / max(pool.std(), 1e-6)
    filled, known, seen = residuals.T.copy(), known.T.copy(), seen.T.copy()
    coverage = counts / len(training)
    for i, with_others in zip(borrowers, correlations):
        # The closest peers count the most, as far as they have the rows to lend.
        weights = with_others**3 * coverage**4
        peers = np.argsort(-np.abs(weights))[:_N_PEERS]
        weights, coverage[i] = weights[peers], 1.0
        if size := np.sqrt(np.mean((weights @ known[peers]) ** 2)):
            weights /= size
        rho = min(weights @ with_others[peers], _LARGEST_CORRELATION)
        # The training rows are filled too, so that this asset can be a peer of the next ones.
        for table, cells in ((filled, absent[:, i]), (known, ~seen[i])):
            draws = np.random.default_rng(seeds[i]).random(len(cells))
            own = np.sqrt(1 - rho**2) * pool[(draws * _POOL_SIZE).astype(int)]
            table[i, cells] = (rho * weights @ table[peers] + own)[cells]
    return filled.T


def _seeds(assets: list[int], signs: Array, known: Array) -> dict[int, tuple[int, int]]:
    """Give each asset a random seed that depends neither on its unit nor on its place in X.

    The seed is a checksum of the signs of its returns. Very young assets may have the same signs,
    and are then told apart by the rank of their summed residuals.
    """
    seeds, taken = {}, collections.Counter[int]()
    for i in sorted(assets, key=known.sum(axis=0).__getitem__):
        digest = zlib.crc32(signs[:, i].tobytes())
        seeds[i] = digest, taken[digest]
        taken[digest] += 1
    return seeds


def _shrunk_correlations(known: Array, seen: Array, assets: list[int]) -> Array:
    """Estimate the correlations (len(assets), N) of some assets with all the others.

    Each is shrunk to the other asset's average correlation, and an asset's own entry is zero.
    `known` (n, N) has the residuals, with zeros where `seen` is False.
    """
    unit = known / np.sqrt(((known**2).sum(axis=0) + 1) / (seen.sum(axis=0) + 1))
    company = seen.sum(axis=1, keepdims=True) - 1
    products = (unit * (unit.sum(axis=1, keepdims=True) - unit)).sum(axis=0)
    usual = products / ((seen * company).sum(axis=0) + 1)
    common = seen[:, assets].T.astype(float) @ seen.astype(float)
    shrunk = (unit[:, assets].T @ unit + _PRIOR_ROWS * usual) / (common + _PRIOR_ROWS)
    shrunk[np.arange(len(assets)), assets] = 0.0
    return np.clip(shrunk, -1.0, 1.0)
