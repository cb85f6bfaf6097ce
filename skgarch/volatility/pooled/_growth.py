"""Growing one least-squares tree from histograms, best split first.

A *cell* is one observation: one asset in one row. There are n cells and F features. Each feature is
cut into `mesh` bins, and a cell's *code* is the number of its bin. A node's histogram holds, for
each feature and bin, the number of cells and the sum of their responses. That is enough to find its
best split.

Both numbers are packed into one integer, a *tally*, so that one addition updates both:

    tally = (sum of round(response / unit)) * 2^_COUNT_BITS + (number of cells)
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric.compile import inline, kernel, no_allocation
from skgarch._numeric.types import Array
from skgarch.tree._partition import Partition, Split

_COUNT_BITS = 19  # This counts more cells than the model ever learns from.
_COUNT_MASK = 2**_COUNT_BITS - 1
_QUANTILE_CELLS = 20_000  # enough to place thresholds


class Bins(NamedTuple):
    """The thresholds of each feature, and how many of them each cell's value is above."""

    thresholds: Array  # (F, mesh - 1)
    codes: Array  # (F, n)
    # (n, F) the codes again, cell by cell. With a mesh of up to 16 it is half as wide: two features
    # share a byte, as first * mesh + second, and are tallied together.
    packed: Array


class Growth(NamedTuple):
    """A tree, with the facts of its nodes."""

    partition: Partition
    total: Array  # each node's sum of the response
    n_cells: Array
    gain: Array  # the fall in the sum of squares that the node's split brought
    leaf: Array  # (n,) each cell's node


class _Node(NamedTuple):
    """A node of a growing tree, and the best split that is open to it."""

    cells: Array  # the positions of its cells
    histogram: Array  # (F, mesh) tallies
    tally: int  # the tally of all its cells
    gain: float  # the best split's gain, or zero if there is none
    feature: int
    code: int  # the highest code that goes left
    left: int  # the tally of its left child


@kernel
@no_allocation
def _encode(values: Array, thresholds: Array, codes: Array) -> None:
    """Set codes[i] to the number of `thresholds` that lie below values[i]."""
    for i in range(len(values)):
        codes[i] = 0
    for threshold in thresholds:
        for i in range(len(values)):
            codes[i] += values[i] > threshold


@kernel
@no_allocation
def _add_up(codes: Array, tallies: Array, cells: Array, histogram: Array) -> None:
    """Add tallies[i] to histogram[f, codes[i, f]], for each i in `cells` and each column f."""
    for k in range(len(cells) // 2):  # Two cells at once halve the overhead of the loop.
        i, j = cells[2 * k], cells[2 * k + 1]
        first, second = tallies[i], tallies[j]
        for f in range(codes.shape[1]):
            histogram[f, codes[i, f]] += first
            histogram[f, codes[j, f]] += second
    if len(cells) % 2:
        for f in range(codes.shape[1]):
            histogram[f, codes[cells[-1], f]] += tallies[cells[-1]]


@inline
def _merit(tally: int, unit: float, prior: float) -> float:
    """Compute sum^2 / (count + prior): how much a leaf's value lowers the penalized squares."""
    total = (tally >> _COUNT_BITS) * unit
    return total * total / ((tally & _COUNT_MASK) + prior)


@kernel
@no_allocation
def _best_split(
    histogram: Array, whole: int, unit: float, least: float, prior: float
) -> tuple[float, int, int, int]:
    """Find the split of a node with the largest gain = merit(left) + merit(right) - merit(whole).

    `histogram` (F, mesh) and `whole` are the node's tallies. Each child needs `least` cells.
    Returns the gain, the feature, the highest code that goes left, and the left child's tally; or
    zeros if no split gains.
    """
    best = (0.0, 0, 0, 0)
    for f in range(len(histogram)):
        left = np.int64(0)
        for code in range(histogram.shape[1] - 1):
            left += histogram[f, code]
            if (left & _COUNT_MASK) >= least and ((whole - left) & _COUNT_MASK) >= least:
                gain = _merit(left, unit, prior) + _merit(whole - left, unit, prior)
                gain -= _merit(whole, unit, prior)
                if gain > best[0] * (1 + 1e-7) + 1e-9:  # Rounding must not break ties.
                    best = (gain, f, code, left)
    return best


@kernel
@no_allocation
def _divide(codes: Array, code: int, cells: Array, spare: Array) -> None:
    """Reorder `cells` so that those with codes[i] <= code come first, keeping their order.

    `codes` (n,) are those of one feature, and `spare` is a buffer at least as long as `cells`.
    """
    n_left = n_right = np.uint64(0)
    for k in range(len(cells)):
        i = cells[k]
        # To avoid a branch, write the cell to both sides and advance only the side that it is on.
        cells[n_left] = spare[n_right] = i
        n_left += np.uint64(codes[i] <= code)
        n_right += np.uint64(codes[i] > code)
    for k in range(n_right):
        cells[n_left + k] = spare[k]


def make_bins(features: Array, mesh: int) -> Bins:
    """Cut features (F, n) near their i / mesh quantiles."""
    n_cells = features.shape[1]
    sample = np.random.default_rng(0).permutation(n_cells)[:_QUANTILE_CELLS]
    # Rounded thresholds read well, and no cell lies so close to one that rounding decides its side.
    thresholds = np.quantile(features.take(sample, axis=1), np.arange(1, mesh) / mesh, axis=1)
    thresholds = np.ascontiguousarray(thresholds.T.round(3))
    codes = np.empty(features.shape, np.uint8)
    for values, edges, out in zip(features, thresholds, codes):
        _encode(values, edges, out)
    packed = codes
    if mesh * mesh <= 256 and len(codes) > 1:
        packed = codes[::2] * np.uint8(mesh)
        packed[: len(codes) // 2] += codes[1::2]
    return Bins(thresholds, codes, np.ascontiguousarray(packed.T))


def _histogram(bins: Bins, tallies: Array, cells: Array) -> Array:
    """Sum the tallies of some cells by feature and bin, shape (F, mesh)."""
    n_features, width, mesh = len(bins.codes), bins.packed.shape[1], bins.thresholds.shape[1] + 1
    joint = np.zeros((width, mesh, mesh if width < n_features else 1), np.int64)
    _add_up(bins.packed, tallies, cells, joint.reshape(width, -1))
    if width == n_features:
        return joint[:, :, 0]
    # Each pair of features has a joint histogram, whose margins are their own histograms.
    histogram = np.empty((2 * width, mesh), np.int64)
    np.einsum("fij->fi", joint, out=histogram[::2])
    np.einsum("fij->fj", joint, out=histogram[1::2])
    return histogram[:n_features]


def grow(bins: Bins, response: Array, n_splits: int, least: float, prior: float) -> Growth:
    """Fit a response (n,) by a tree of up to `n_splits` splits.

    Each leaf has `least` cells or more, and is shrunk as if it had `prior` more cells whose
    response is zero.
    """
    # This is about the smallest power of two at which no sum of responses can overflow a tally.
    unit = 2.0 ** (math.frexp(np.abs(response).sum())[1] + _COUNT_BITS - 62)
    tallies = (np.rint(response / unit).astype(np.int64) << _COUNT_BITS) + 1

    summed = functools.partial(_histogram, bins, tallies)

    def node(cells: Array, histogram: Array, tally: int) -> _Node:
        return _Node(cells, histogram, tally, *_best_split(histogram, tally, unit, least, prior))

    cells = np.arange(len(response), dtype=np.uint32)
    nodes, leaves = [node(cells, summed(cells), int(tallies.sum()))], [0]
    spare = np.empty_like(cells)
    splits: list[Split] = []
    gain = np.zeros(2 * n_splits + 1)
    while len(splits) < n_splits:
        number = max(leaves, key=lambda leaf: round(nodes[leaf].gain, 7))
        cells, histogram, whole, best, feature, code, on_left = nodes[number]
        if not best:
            break
        threshold, gain[number] = float(bins.thresholds[feature, code]), best
        splits.append(Split(number, feature, threshold, True, len(nodes)))
        leaves = [*(leaf for leaf in leaves if leaf != number), len(nodes), len(nodes) + 1]
        _divide(bins.codes[feature], code, cells, spare)
        left, right = cells[: on_left & _COUNT_MASK], cells[on_left & _COUNT_MASK :]
        if len(splits) == n_splits:  # The last children are not searched, and need no histograms.
            of_left = histogram = np.zeros_like(histogram)
        else:  # Only the smaller child is summed. The other has the rest of its parent's tallies.
            of_left = summed(left) if len(left) < len(right) else histogram - summed(right)
        nodes += [node(left, of_left, on_left), node(right, histogram - of_left, whole - on_left)]
    leaf = np.empty(len(response), np.uint8)
    for number in leaves:
        leaf[nodes[number].cells] = number
    sums = np.array([each.tally for each in nodes])
    total, count = (sums >> _COUNT_BITS) * unit, sums & _COUNT_MASK
    return Growth(tuple(splits), total, count, gain[: len(nodes)], leaf)
