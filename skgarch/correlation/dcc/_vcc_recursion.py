"""The VCC recursion: DCC's, with the correlations of a moving window as its news."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric import limits
from skgarch._numeric.compile import for_kernel, kernel
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._pairs import Pairs, all_pairs, write_correlation
from skgarch.correlation.dcc._recursion import sources, trace


@kernel
def _realize(rows: Array, pairs: Pairs, average: Array, out: Array) -> None:
    """Fill `out` (m, E) with the uncentred correlations of each window of `rows`.

    `rows` is (window - 1 + m, N). For the packed entry e of assets i and j, with s running over the
    rows t to t + window - 1,

        out[t, e] = sum(rows[s, i] rows[s, j]) / sqrt(sum(rows[s, i] ** 2) sum(rows[s, j] ** 2)).

    An asset that does not move in a window is uncorrelated there. A window that reaches before the
    first row of data, where `rows` is NaN, gets `average` (E,).
    """
    n, window, size = pairs.n_assets, len(rows) - len(out) + 1, out.shape[1]
    sums, scale, begun = np.zeros(size), np.empty(n), False
    for t in range(len(out)):
        if rows[t, 0] != rows[t, 0]:
            for e in range(size):
                out[t, e] = average[e]
            continue
        # The first whole window is summed in full. Later ones add only their newest row.
        for s in range(t + window - 1 if begun else t, t + window):
            for e in range(n, size):
                sums[e] += rows[s, pairs.first[e]] * rows[s, pairs.second[e]]
        begun = True
        # The squares are summed afresh, so that a window of zeros gives exactly zero.
        for i in range(n):
            total = 0.0
            for s in range(t, t + window):
                total += rows[s, i] * rows[s, i]
            out[t, i], scale[i] = 1.0, 1.0 / math.sqrt(total) if total > 1e-10 else 0.0
        for e in range(n, size):
            i, j = pairs.first[e], pairs.second[e]
            out[t, e] = sums[e] * scale[i] * scale[j]
            sums[e] -= rows[t, i] * rows[t, j]


def realized(z: Array, window: int, pairs: Pairs, average: Array) -> Array:
    """Return the correlations (n, E) of the window that ends at each row."""
    shape = (len(z), len(pairs.first))
    limits.check_size(shape, "Realized correlations", 'Use likelihood="composite".')
    out = np.empty(shape)
    _realize(np.vstack([np.full((window - 1, z.shape[1]), np.nan), z]), pairs, average, out)
    return out


def mean_realized(z: Array, window: int) -> Array:
    """Return the mean correlation matrix (N, N) of the complete windows."""
    pairs, count = all_pairs(z.shape[1]), len(z) - window + 1
    total = np.zeros(len(pairs.first))
    for block in limits.blocks(count, min(len(total), limits.BLOCK_SIZE // 64)):
        out = np.empty((block.stop - block.start, len(total)))
        _realize(for_kernel(z[block.start : block.stop + window - 1]), pairs, total, out)
        total += out.sum(axis=0)
    return pairs.unpack(total / count)


@kernel
def _filter(
    states: Array, c: Array, rows: Array, m: int, averages: Array, pairs: Pairs, out: Array
) -> None:
    """Run VCC along each path p, and write the last of its m + 1 forecasts to `out`.

        Q[t + 1] = intercept + a * news[t] + b * Q[t] + g * bad[t],

    where news[t] and bad[t] are the correlations of z and of min(z, 0) in the window that ends at
    row t. `states` (paths, E) holds Q and is advanced in place, and c (4, E) holds the
    coefficients. `rows` (sources, paths, window - 1 + m, N) begins with the rows of the past.
    `averages` (sources, E) stands in for incomplete windows. `out` is (paths, rows, N, N).
    """
    size, skipped = states.shape[1], m + 1 - out.shape[1]
    news, bad = np.empty((m, size)), np.empty((m, size * (len(averages) - 1)))
    path = np.empty((m, size))
    for p in range(len(states)):
        for k in range(len(averages)):
            _realize(rows[k, p], pairs, averages[k], bad if k else news)
        trace(states[p], c, news, bad, pairs, False, path)
        for t in range(skipped, m + 1):
            write_correlation(path[t] if t < m else states[p], out[p, t - skipped])


@savable
class VCCState(NamedTuple):
    """What the recursion carries from row to row."""

    matrix: Array  # (E,)
    recent: Array  # (window - 1, N) the last residuals; NaN before the first


@frozen
class VCCRecursion:
    """VCC at its parameters."""

    coefficients: Array  # (4, E)
    averages: Array  # (sources, E) the mean news of each source
    start: VCCState

    def correlate(self, states: VCCState, z: Array, last_only: bool) -> Array:
        """Take z (paths, m, N) into the states. Return the forecasts (paths, m + 1 or 1, N, N)."""
        n_paths, m, n = z.shape
        out = np.empty((n_paths, 1 if last_only else m + 1, n, n))
        rows = np.concatenate([states.recent, z], axis=1)
        states.recent[:] = rows[:, m:]
        rows = for_kernel(sources(rows, len(self.averages) > 1))
        c, averages = for_kernel(self.coefficients), for_kernel(self.averages)
        _filter(states.matrix, c, rows, m, averages, all_pairs(n), out)
        return out
