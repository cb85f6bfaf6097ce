"""Growing one least-squares tree from histograms, best split first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skgarch._numeric.compile import kernel, no_allocation
from skgarch._numeric.types import Array
from skgarch.tree._partition import Partition, Split

_SUM, _COUNT = range(2)
_QUANTILE_CELLS = 20_000  # enough to place thresholds


class Bins(NamedTuple):
    """The thresholds of each feature, and how many of them each cell's value is above."""

    thresholds: Array  # (F, mesh - 1)
    codes: Array  # (n, F)


class Growth(NamedTuple):
    """A tree, with the facts of its nodes."""

    partition: Partition
    total: Array  # of the response
    n_cells: Array
    gain: Array  # the fall in the sum of squares that the node's split brought
    leaf: Array  # (n,) each cell's node


class _Node(NamedTuple):
    cells: Array
    histogram: Array  # (F, mesh, 2)
    gain: float  # of its best split
    feature: int
    code: int


@kernel
@no_allocation
def _encode(values: Array, thresholds: Array, codes: Array) -> None:
    for i in range(len(values)):
        codes[i] = 0
    for threshold in thresholds:
        for i in range(len(values)):
            codes[i] += values[i] > threshold


@kernel
@no_allocation
def _add_up(codes: Array, response: Array, cells: Array, histogram: Array) -> None:
    for i in cells:
        for f in range(codes.shape[1]):
            histogram[f, codes[i, f], _SUM] += response[i]
            histogram[f, codes[i, f], _COUNT] += 1.0


@kernel
@no_allocation
def _best_split(histogram: Array, least: float, prior: float) -> tuple[float, int, int]:
    total = count = 0.0
    for code in range(histogram.shape[1]):
        total, count = total + histogram[0, code, _SUM], count + histogram[0, code, _COUNT]
    best = (0.0, 0, 0)
    for f in range(len(histogram)):
        left = n_left = 0.0
        for code in range(histogram.shape[1] - 1):
            left, n_left = left + histogram[f, code, _SUM], n_left + histogram[f, code, _COUNT]
            if least <= n_left <= count - least:
                gain = left**2 / (n_left + prior) + (total - left) ** 2 / (count - n_left + prior)
                gain -= total**2 / (count + prior)
                if gain > best[0] * (1 + 1e-7) + 1e-9:  # rounding must not break ties
                    best = (gain, f, code)
    return best


@kernel
@no_allocation
def _divide(codes: Array, feature: int, code: int, cells: Array, spare: Array) -> int:
    """Put the cells that go left first, keeping their order, and count them."""
    n_left = n_right = 0
    for i in cells:
        right = codes[i, feature] > code
        cells[n_left] = spare[n_right] = i
        n_left, n_right = n_left + 1 - right, n_right + right
    for k in range(n_right):
        cells[n_left + k] = spare[k]
    return n_left


def make_bins(features: Array, mesh: int) -> Bins:
    """Cut features (F, n) near their i / mesh quantiles."""
    n_cells = features.shape[1]
    sample = np.random.default_rng(0).permutation(n_cells)[:_QUANTILE_CELLS]
    # Rounded, they read well, and no cell lies so close to one that its unit decides its side.
    thresholds = np.quantile(features[:, sample], np.arange(1, mesh) / mesh, axis=1).T.round(3)
    thresholds = np.ascontiguousarray(thresholds)
    codes = np.empty(features.shape, np.uint8)
    for values, edges, out in zip(features, thresholds, codes):
        _encode(values, edges, out)
    return Bins(thresholds, np.ascontiguousarray(codes.T))


def grow(bins: Bins, response: Array, n_splits: int, least: float, prior: float) -> Growth:
    """Fit a response (n,) by leaves of at least `least` cells, each with `prior` more at zero."""
    shape = len(bins.thresholds), bins.thresholds.shape[1] + 1, 2

    def summed(cells: Array) -> Array:
        histogram = np.zeros(shape)
        _add_up(bins.codes, response, cells, histogram)
        return histogram

    def node(cells: Array, histogram: Array) -> _Node:
        return _Node(cells, histogram, *_best_split(histogram, least, prior))

    cells = np.arange(len(response), dtype=np.uint32)
    nodes, leaves, spare = [node(cells, summed(cells))], [0], np.empty_like(cells)
    splits: list[Split] = []
    gain = np.zeros(2 * n_splits + 1)
    while len(splits) < n_splits:
        number = max(leaves, key=lambda leaf: round(nodes[leaf].gain, 7))
        cells, histogram, best, feature, code = nodes[number]
        if not best:
            break
        threshold, gain[number] = float(bins.thresholds[feature, code]), best
        splits.append(Split(number, feature, threshold, True, len(nodes)))
        leaves = [*(leaf for leaf in leaves if leaf != number), len(nodes), len(nodes) + 1]
        n_left = _divide(bins.codes, feature, code, cells, spare)
        left, right = cells[:n_left], cells[n_left:]
        # Only the smaller child is summed: the other has the rest.
        of_left = summed(left) if len(left) < len(right) else histogram - summed(right)
        nodes += [node(left, of_left), node(right, histogram - of_left)]
    leaf = np.empty(len(response), np.uint8)
    for number in leaves:
        leaf[nodes[number].cells] = number
    total, count = np.transpose([each.histogram[0].sum(axis=0) for each in nodes])
    return Growth(tuple(splits), total, count, gain[: len(nodes)], leaf)
