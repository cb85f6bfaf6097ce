"""The splits that are open to a tree at one step of its growth.

Each of F features has `mesh - 1` thresholds, which cut the n rows into `mesh` bins; one more bin
takes the missing values. Statistics of the rows are summed by leaf and bin once, and every
candidate split is then judged from those sums.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skgarch._numeric.compile import kernel, no_allocation
from skgarch._numeric.lanes import WIDTH, load, make_lanes, store
from skgarch._numeric.limits import check_size
from skgarch._numeric.parallel import count_workers, thread_map
from skgarch._numeric.types import Array
from skgarch.tree._criterion import Criterion, Fit
from skgarch.tree._partition import Split, list_leaves

# The rows of the table that `list_splits` fills. An edge is the number of a threshold.
SPLIT_LEAF, SPLIT_FEATURE, SPLIT_EDGE, SPLIT_MISSING_LEFT = range(4)
# The last two bins of `add_by_bin` sum all rows in which the feature is present, and all in which
# it is missing.
TOP_BIN, MISSING_BIN = -2, -1
_ROW_COUNT = -1  # the statistic that counts the rows


class Grid(NamedTuple):
    """The thresholds of each feature, and the bin of each row."""

    features: Array  # (F, n + 1) entry t is known before row t
    thresholds: Array  # (F, mesh - 1)
    bins: Array  # (F, n): the number of thresholds below the value; `mesh` if it is missing
    # (F,) 2 p - 1, where p is how often a row is on the same side of the middle threshold as the
    # row before it.
    stickiness: Array


def make_grid(features: Array, mesh: int) -> Grid:
    """Place thresholds at the i / mesh quantiles of features (F, n + 1), and bin the rows.

    The first entry, which precedes all data, and missing values are left out of the quantiles.
    """
    ordered = np.sort(features[:, 1:], axis=1)  # NaN sorts last.
    last = np.maximum((~np.isnan(ordered)).sum(axis=1, keepdims=True) - 1, 0)
    whole, part = np.divmod(last * np.arange(1, mesh), mesh)
    below, above = (np.take_along_axis(ordered, np.minimum(k, last), 1) for k in (whole, whole + 1))
    return bin_rows(features, below + (above - below) * part / mesh)


def bin_rows(features: Array, thresholds: Array) -> Grid:
    """Place the rows among given thresholds."""
    bins = np.zeros((len(features), features.shape[1] - 1), np.uint16)
    _bin(features, thresholds, bins)
    high = bins >= (thresholds.shape[1] + 1) // 2
    stickiness = 2 * (high[:, 1:] == high[:, :-1]).mean(axis=1) - 1
    return Grid(features, thresholds, bins, stickiness)


@kernel
@no_allocation
def _bin(features: Array, thresholds: Array, bins: Array) -> None:
    """Add to the zeroed bins[f, t] the number of thresholds[f] below features[f, t].

    A missing value gets the last bin, whose number is `mesh`.
    """
    for f in range(len(bins)):
        x, count = features[f], bins[f]
        for threshold in thresholds[f]:
            for t in range(len(count)):
                count[t] += x[t] > threshold
        for t in range(len(count)):
            if x[t] != x[t]:
                count[t] = thresholds.shape[1] + 1


@kernel
@no_allocation
def add_by_bin(bins: Array, leaf: Array, statistics: Array, out: Array) -> None:
    """Sum the rows' statistics (n, S) into `out` (leaves, F, mesh + 1, S), cumulatively by bin.

        out[k, f, b] = sum of statistics[t] over the rows t with leaf[t] = k and bins[f, t] <= b

    So out[k, f, b] is the left child's sum at threshold b. The last bin is not cumulative: it has
    only the rows in which the feature is missing.
    """
    n_lanes = statistics.shape[1] // WIDTH  # Whole SIMD vectors are added first, then the rest.
    for k in range(out.size):
        out.flat[k] = 0.0
    for t in range(len(leaf)):
        own, sums = statistics[t], out[leaf[t]]
        for s in range(n_lanes):
            for f in range(len(bins)):
                total = sums[f, bins[f, t]]
                store(total, s, load(total, s) + load(own, s))
        for s in range(n_lanes * WIDTH, len(own)):
            for f in range(len(bins)):
                sums[f, bins[f, t], s] += own[s]
    for k in range(len(out)):
        for f in range(len(bins)):
            for b in range(1, out.shape[2] - 1):
                for s in range(statistics.shape[1]):
                    out[k, f, b, s] += out[k, f, b - 1, s]


@kernel
@no_allocation
def list_splits(sums: Array, min_rows: int, out: Array) -> int:
    """Fill the columns of `out` (4, most candidates) with the admissible splits, and count them.

    `sums` come from `add_by_bin`, and their last statistic counts the rows. A split is admissible
    if each side has `min_rows` rows, not counting missing values. Those go to the larger side.
    """
    count = 0
    for leaf in range(len(sums)):
        for f in range(sums.shape[1]):
            below = 0.0
            for edge in range(sums.shape[2] - 2):
                left = sums[leaf, f, edge, _ROW_COUNT]
                right = sums[leaf, f, TOP_BIN, _ROW_COUNT] - left
                # A threshold above an empty bin repeats the one before it.
                if left >= min_rows and right >= min_rows and left > below:
                    out[SPLIT_LEAF, count] = leaf
                    out[SPLIT_FEATURE, count] = f
                    out[SPLIT_EDGE, count] = edge
                    out[SPLIT_MISSING_LEFT, count] = left >= right
                    count += 1
                below = left
    return count


def make_sums(grid: Grid, n_leaves: int, n_statistics: int) -> Array:
    """Allocate the output of `add_by_bin`, aligned for SIMD, or refuse a size that is too large."""
    n_features, n_edges = grid.thresholds.shape
    shape = n_leaves, n_features, n_edges + 2, n_statistics
    check_size(shape, "The sums of a tree's search", "Lower mesh, or give split_features.")
    size = math.prod(shape)
    return make_lanes(size // WIDTH + 1).ravel()[:size].reshape(shape)


class Candidates:
    """The admissible splits of all the leaves of a growing tree, as a `Splitter` sees them.

    The tree's builder makes these; the constructor is private. Gains are in log-likelihood
    points. Under `shrinkage` they include the prior, and the price of searching many variables.

    Attributes
    ----------
    node, feature, threshold : ndarray of shape (n_candidates,)
        The leaf to split, the position of the variable in `feature_names`, and its threshold.
    n_left, n_right : ndarray of shape (n_candidates,)
        Training rows in each child.
    feature_names : list of str
        The split variables.
    n_splits : int
        Splits that the tree has so far.
    """

    def __init__(
        self, _criterion: Criterion, _fit: Fit, _grid: Grid, _min_rows: int, _n_jobs: int | None
    ) -> None:
        self._criterion, self._fit, self._grid, self._n_jobs = _criterion, _fit, _grid, _n_jobs
        self._tried: dict[int, Fit] = {}
        leaves = np.array(list_leaves(_fit.partition))
        self._leaf, self._n_leaves = leaves.searchsorted(_fit.leaves), len(leaves)
        counts = self._sum_by_bin(_criterion.counted[:, None].astype(float))
        table = np.empty((4, len(leaves) * _grid.thresholds.size), np.int64)
        count = list_splits(counts, int(_min_rows), table)
        leaf, self.feature, edge, missing_left = table[:, :count]
        self._where = leaf, self.feature, edge
        self.node, self.threshold = leaves[leaf], _grid.thresholds[self.feature, edge]
        self._missing_left = missing_left > 0
        left, total = self._sides(counts)
        self.n_left, self.n_right = left[:, 0].astype(int), (total - left)[:, 0].astype(int)
        self.feature_names = _criterion.feature_names
        self.n_splits = len(_fit.partition)

    def __len__(self) -> int:
        return len(self.node)

    def screen(self) -> Array:
        """Estimate every candidate's gain without refitting, for about the cost of one refit.

        Returns
        -------
        ndarray of shape (n_candidates,)
        """
        criterion, feature = self._criterion, self.feature
        left, total = self._sides(self._sum_by_bin(criterion.row_statistics(self._fit)))
        gains = criterion.estimate_gains(self._fit, left, total, self._grid.stickiness[feature])
        return gains - criterion.handicaps()[feature]

    def evaluate(self, indices: Sequence[int] | Array) -> Array:
        """Refit the two new leaves of some candidates, in parallel batches.

        Parameters
        ----------
        indices : array-like of int
            Positions of the candidates.

        Returns
        -------
        ndarray of shape (len(indices),)
            Their gains.
        """
        positions = np.arange(len(self))[np.asarray(indices) if len(indices) else slice(0)]
        new = [k for k in positions.tolist() if k not in self._tried]
        seconds = len(new) * self._criterion.seconds_per_candidate
        n_workers = count_workers(self._n_jobs, len(new), seconds)
        # Several batches for each worker, as some candidates take much longer than others.
        size = len(new) // (8 * n_workers if n_workers > 1 else 1) + 1
        thread_map(self._try, [new[k : k + size] for k in range(0, len(new), size)], n_workers)
        gains = np.array([self._tried[k].objective - self._fit.objective for k in positions])
        return gains - self._criterion.handicaps()[self.feature[positions]]

    def best_of(self, indices: Sequence[int] | Array) -> int | None:
        """Evaluate some candidates, and pick the one that gains most.

        Parameters
        ----------
        indices : array-like of int
            Positions of the candidates.

        Returns
        -------
        int or None
            Its position; None if there are no candidates.
        """
        if not len(indices):
            return None
        # Rounding settles ties between equal splits the same way in any units.
        return int(np.asarray(indices)[self.evaluate(indices).round(7).argmax()])

    def _try(self, batch: list[int]) -> None:
        """Refit the candidates at some positions, and remember their fits."""
        rules = (self.node, self.feature, self.threshold, self._missing_left)
        left = len(self._fit.values)
        splits = [
            Split._make((*rule, left)) for rule in zip(*(part[batch].tolist() for part in rules))
        ]
        self._tried.update(zip(batch, self._criterion.try_splits(self._fit, splits)))

    def _sum_by_bin(self, statistics: Array) -> Array:
        out = make_sums(self._grid, self._n_leaves, statistics.shape[1])
        add_by_bin(self._grid.bins, self._leaf, np.ascontiguousarray(statistics), out)
        return out

    def _sides(self, sums: Array) -> tuple[Array, Array]:
        """Return each candidate's sums over its left child and over its whole leaf, both (C, S)."""
        leaf, feature, edge = self._where
        missing = sums[leaf, feature, MISSING_BIN]
        left = sums[leaf, feature, edge] + missing * self._missing_left[:, None]
        return left, sums[leaf, feature, TOP_BIN] + missing


def tried_fit(candidates: Candidates, position: int) -> Fit:
    """Return the tree with one candidate added, and its two new leaves refitted."""
    candidates.evaluate([position])
    return candidates._tried[position]
