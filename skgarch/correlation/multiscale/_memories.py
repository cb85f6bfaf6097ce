"""Moving averages of cross products, and a long-run matrix that is renewed now and then.

Each of the K *memories* is an exponentially weighted average of z z' with its own half-life. At a
*renewal*, the long-run matrix becomes the shrunk correlation matrix of all rows so far. The rows
between two renewals are a *stretch*.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._long_run import nonlinear_moments
from skgarch.correlation._nonlinear import shrink_nonlinearly
from skgarch.correlation._products import Products

# One day's jump in a stock says little about its correlations.
LARGEST_NEWS = 4.0
_RENEWAL_ROWS = 125
# Forecasts are made for blocks of this many rows. Each adds the products of the block's earlier
# rows to the matrices at the block's start.
_ROWS_AT_ONCE = 32


@savable
class MemoryState(NamedTuple):
    """What the memories carry from row to row."""

    matrices: Array  # (1 + K, N, N) the long-run matrix, then the moving averages
    total: Array  # (N, N) the sum of all cross products
    n_rows: Array  # (1,) in that sum


@frozen
class Memories:
    """The matrices that a forecast mixes. They do not depend on its weights."""

    half_lives: Array  # (K,)
    first_matrix: Array  # (N, N)
    precision: Array  # (N, N) fills gaps
    first_renewal: int
    period: int

    @staticmethod
    def of(z: Array, half_lives: Array) -> Memories:
        """Set up the memories for training rows (n, N), so that a renewal falls on the last row.

        A long-run matrix that had seen the rows that it is scored on would win unfairly. So the
        first half of the rows starts from the matrix of the second.
        """
        n_rows, n_assets = z.shape
        z = np.clip(z, -LARGEST_NEWS, LARGEST_NEWS)
        # A renewal costs N cubed, and changes little until about N rows have come.
        period = max(1, min(max(_RENEWAL_ROWS, n_assets // 2), n_rows // 2))
        first = n_rows - period * max(1, round(n_rows / 2 / period))
        if not np.isnan(z).any():
            matrix = _long_run(z[first:].T @ z[first:], n_rows - first)
            return Memories(half_lives, matrix, np.linalg.inv(matrix), first, period)
        precision, later = np.linalg.inv(nonlinear_moments(z)), np.ones((1, n_rows - first))
        matrix = _long_run(Products.of(z[first:], precision).weighted(later)[0], later.size)
        return Memories(half_lives, matrix, precision, first, period)

    @property
    def start(self) -> MemoryState:
        """The state before the first row."""
        shape = self.first_matrix.shape  # Views cost no memory, and `fork` copies them.
        matrices = np.broadcast_to(self.first_matrix, (1 + len(self.half_lives), *shape))
        return MemoryState(matrices, np.broadcast_to(0.0, shape), np.zeros(1, dtype=int))

    def kept(self, ages: Array) -> Array:
        """Return the share (..., 1 + K) of each matrix that is left after `ages` more rows."""
        return 0.5 ** (ages[..., None] / np.append(np.inf, self.half_lives))

    def news_weights(self, ages: Array) -> Array:
        """Return a row's weight (..., 1 + K) in each matrix, after `ages` more rows."""
        return self.kept(ages) - self.kept(ages + 1)

    def run(self, states: MemoryState, z: Array, mixes: Array, rows: Array, assets: Array) -> Array:
        """Take z (paths, m, N) into the states, in place, and return weighted sums of the matrices.

        Each row of `mixes` (J, 1 + K) is one set of weights. The sums are those that stand before
        each of `rows`, among `assets`; both are positions in rising order. The result is (paths,
        rows, J, assets, assets).
        """
        news = Products.of(np.clip(z, -LARGEST_NEWS, LARGEST_NEWS), self.precision)
        out = np.empty((len(z), len(rows), len(mixes), len(assets), len(assets)))
        for first, stop in self._stretches(states.n_rows[:, 0], z.shape[1]):
            own, wanted = news.take(slice(first, stop)), slice(*rows.searchsorted([first, stop]))
            if wanted.stop > wanted.start:
                whole, among = len(assets) == z.shape[2], np.s_[..., assets[:, None], assets]
                matrices = (states.matrices if whole else states.matrices[among]).copy()
                self._mix(matrices, own.among(assets), mixes, rows[wanted] - first, out[:, wanted])
            self._absorb(states.matrices, own)
            states.total[:] += own.weighted(np.ones((1, stop - first)))[:, 0]
            states.n_rows[:] += stop - first
            since = states.n_rows[:, 0] - self.first_renewal
            for path in np.flatnonzero((since >= 0) & (since % self.period == 0)):
                states.matrices[path, 0] = _long_run(states.total[path], states.n_rows[path, 0])
        return out

    def _stretches(self, counts: Array, n_rows: int) -> list[tuple[int, int]]:
        """Cut the coming rows at each renewal of any path. Paths may have seen different counts."""
        cuts = {0, n_rows}
        for due in (self.first_renewal - np.unique(counts)).tolist():
            cuts.update(range(due if due > 0 else due % self.period, n_rows, self.period))
        return list(itertools.pairwise(sorted(cuts)))

    def _absorb(self, matrices: Array, news: Products) -> None:
        """Update the moving averages in `matrices` (paths, 1 + K, N, N) with some rows."""
        n_rows = news.filled.shape[1]
        kept, weights = self.kept(np.array(n_rows)), self.news_weights(np.arange(n_rows)[::-1])
        # Update one at a time, as thousands of assets make the matrices large.
        for k in range(1, len(kept)):
            matrices[:, k] *= kept[k]
            matrices[:, k] += news.weighted(weights[None, :, k])[:, 0]

    def _mix(self, matrices: Array, news: Products, mixes: Array, rows: Array, out: Array) -> None:
        """Fill `out` with the weighted sums before some rows of one stretch. Changes `matrices`."""
        done = 0
        while len(rows):
            if rows[0] > done:
                self._absorb(matrices, news.take(slice(done, rows[0])))
            done, count = rows[0], rows.searchsorted(rows[0] + _ROWS_AT_ONCE)
            offsets, own = rows[:count] - done, out[:, :count]
            shares = (self.kept(offsets)[:, None] * mixes).reshape(-1, mixes.shape[1])
            own[:] = (shares @ matrices.reshape(*matrices.shape[:2], -1)).reshape(own.shape)
            if offsets[-1]:
                ages = offsets[:, None] - 1 - np.arange(offsets[-1])
                weights = self.news_weights(np.maximum(ages, 0)) * (ages >= 0)[..., None]
                weights = (mixes @ weights.swapaxes(1, 2)).reshape(-1, offsets[-1])
                recent = news.take(slice(done, done + offsets[-1]))
                own += recent.weighted(weights).reshape(own.shape)
            rows, out = rows[count:], out[:, count:]


def _long_run(total: Array, n_rows: int) -> Array:
    """Return the shrunk correlations of a sum of cross products (N, N)."""
    total = total.copy()
    np.einsum("ii->i", total)[...] += 1e-12  # An asset may not have moved yet.
    total = to_correlation(total)
    return shrink_nonlinearly(total, n_rows)
