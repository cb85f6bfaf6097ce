"""The factor by which a pooled model corrects the variance of its base model.

    log factor = intercept + slopes @ features + (a sum of trees, or a small network)

A *cell* is one observation: one asset in one row. The correction is learned from the cells of all
assets together, by a Student's t likelihood of the base model's standardized residuals.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from skgarch._model.fitted import Outcome
from skgarch._numeric.compile import for_kernel, kernel, no_allocation
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.tree._partition import list_leaves
from skgarch.tree._tree import StoredTree
from skgarch.volatility.pooled._growth import grow, make_bins

# The benchmarks' panels us10 and industries were used to tune these settings.
_NU = 20.0  # the degrees of freedom of the t likelihood, which keeps a jump from deciding anything
_RIDGE = 4.0  # the precision of each slope's prior
_TREE_SHARE = 0.3  # the trees' weight when they are averaged with the linear term
_LEAST_SHARE, _LEAST_CELLS = 0.02, 100.0  # A leaf needs this share of the cells, and so many.
_LEAF_PRIOR = 200.0  # Each leaf is shrunk as if so many more cells called for no change.

_INFORMATION = 0.5 * _NU / (_NU + 3)  # one cell's Fisher information about its log-variance
LARGEST_LOG_FACTOR = math.log(20)  # Whatever the features, the base is not moved further.
_TOLERANCE, _MAX_ITER = 1e-4, 100
_TILE = 256  # So many cells go through all the trees together, while they are in the cache.
# The columns of `Correction._splits`: the node that is split, its rule, its left child, and the
# values of its two children. A child that is not a leaf has the value zero.
_NODE, _FEATURE, _THRESHOLD, _LEFT, _TO_LEFT, _TO_RIGHT = range(6)


@kernel
@no_allocation
def _evaluate(features: Array, slopes: Array, splits: Array, tile: Array, out: Array) -> None:
    """Add slopes @ features[:, i] + (the value of cell i's leaf in each tree) to out[i].

    `features` is (F, cells). `splits` has a row for each split, tree after tree, with parents
    first. `tile` (F + 2, _TILE) is a zeroed buffer in single precision. It holds the features of
    one block of cells, the node that each has reached, and each one's sum of leaf values.
    """
    nodes, sums = tile[len(slopes)], tile[len(slopes) + 1]
    zero = np.float32(0)
    for block in range((len(out) + _TILE - 1) // _TILE):
        first = np.uint64(block * _TILE)
        size = np.uint64(_TILE if len(out) - block * _TILE > _TILE else len(out) - block * _TILE)
        for f in range(len(slopes)):
            slope = slopes[f]
            for i in range(size):
                out[first + i] += slope * features[f, first + i]
                tile[f, i] = features[f, first + i]
        # Every cell meets every split: without branches, that is faster than finding its path.
        for k in range(len(splits)):
            node, threshold = splits[k, _NODE], splits[k, _THRESHOLD]
            x = tile[int(splits[k, _FEATURE])]
            left, to_left, to_right = splits[k, _LEFT], splits[k, _TO_LEFT], splits[k, _TO_RIGHT]
            right = left + np.float32(1)
            is_root = node == 0  # A new tree begins, whichever node a cell had reached in the last.
            for i in range(_TILE):
                here, above = is_root | (nodes[i] == node), x[i] > threshold
                sums[i] += (to_right if above else to_left) if here else zero
                nodes[i] = (right if above else left) if here else nodes[i]
        for i in range(size):
            out[first + i] += sums[i]
            sums[i] = zero


class Corrects(Protocol):
    """Whatever turns features into factors on the base model's variance."""

    @property
    def outcome(self) -> Outcome:
        """How the learning ended."""

    def factors(self, features: Array) -> Array:
        """Compute the factor of each cell, from features (F, cells)."""

    def tables(self, names: list[str]) -> dict[str, pd.DataFrame]:
        """Describe what was learned, for `summary`. `names` are those of the features."""


@savable
class Network(NamedTuple):
    """One hidden layer of H units: `output_slopes @ tanh(slopes @ features + intercepts)`."""

    slopes: Array  # (H, F)
    intercepts: Array  # (H,)
    output_slopes: Array  # (H,)

    def __call__(self, features: Array) -> Array:
        hidden = self.slopes @ features
        hidden += self.intercepts[:, None]
        return self.output_slopes @ np.tanh(hidden, out=hidden)


@frozen
class Correction:
    """The fitted correction, which all the targets share."""

    intercept: float
    slopes: Array  # (F,)
    trees: tuple[StoredTree, ...]
    outcome: Outcome
    network: Network | None = None  # in the place of trees

    def factors(self, features: Array) -> Array:
        """Compute the factor of each cell, from features (F, cells)."""
        logs = np.full(features.shape[1], self.intercept)
        if self.network is not None:
            logs += self.slopes @ features + self.network(features)
        else:
            # Trees work in single precision, which does twice as many cells in one instruction.
            tile = np.zeros((len(features) + 2, _TILE), np.float32)
            _evaluate(for_kernel(features), for_kernel(self.slopes), self._splits, tile, logs)
        return np.exp(np.clip(logs, -LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR, out=logs), out=logs)

    def table(self, names: list[str]) -> pd.Series:
        """Label the linear term's slopes by feature."""
        return pd.Series(self.slopes, names, name="slope", copy=True)

    def tables(self, names: list[str]) -> dict[str, pd.DataFrame]:
        """Show the linear term, unless a network makes it meaningless by itself."""
        return {} if self.network else {"Linear term": self.table(names).to_frame()}

    @cached_property
    def _splits(self) -> Array:
        """The splits of all trees, with the value of each child that is a leaf."""
        rows = []
        for tree in self.trees:
            values = np.zeros(len(tree.n_rows))
            values[list_leaves(tree.partition)] = tree.leaf_values[:, 0]
            rows += [
                (s.node, s.feature, s.threshold, s.left, *values[s.left : s.left + 2])
                for s in tree.partition
            ]
        return np.array(rows, dtype=np.float32).reshape(-1, 6)


class Boosting(NamedTuple):
    """The options of the trees."""

    n_estimators: int
    learning_rate: float
    max_thresholds: int
    mesh: int

    def learn(self, features: Array, squares: Array, names: list[str]) -> Correction:
        """Fit the cells' squared standardized residuals, from features (F, cells).

        The linear term and the trees each learn alone, and are then averaged.
        """
        intercept, slopes, outcome = regress_log_variance(features, squares)
        trees = self._boost(features, squares, names)
        share = 1 - _TREE_SHARE if trees else 1.0
        # A leaf moves only part of the way to its estimate, and counts as that part of a parameter.
        n_leaves = sum(len(tree.leaf_values) for tree in trees) * self.learning_rate * _TREE_SHARE
        outcome = outcome._replace(n_parameters=len(slopes) + round(n_leaves))
        return Correction(share * intercept, share * slopes, tuple(trees), outcome)

    def _boost(self, features: Array, squares: Array, names: list[str]) -> list[StoredTree]:
        """Fit trees in turn, each by one damped scoring step on what the earlier ones left."""
        if not (self.n_estimators and self.max_thresholds and len(squares)):
            return []
        bins, trees = make_bins(features, self.mesh), []
        remaining = squares.copy()  # the squares, divided by the factors of the trees so far
        least = max(_LEAST_SHARE * len(squares), _LEAST_CELLS)
        for _ in range(self.n_estimators):
            response = _score(remaining) / _INFORMATION
            tree = grow(bins, response, self.max_thresholds, least, _LEAF_PRIOR)
            if not tree.partition:
                break
            steps = self.learning_rate * tree.total / (tree.n_cells + _LEAF_PRIOR)
            remaining *= np.exp(-steps).take(tree.leaf)
            values = _TREE_SHARE * steps[list_leaves(tree.partition), None]
            sizes, gains = tree.n_cells, 0.5 * _INFORMATION * tree.gain
            trees.append(StoredTree(tree.partition, sizes, gains, values, names, ["log_factor"]))
        return trees


def _score(squares: Array) -> Array:
    """Differentiate the t log-likelihood in the log-variance, at squared standardized residuals."""
    return 0.5 * _NU - 0.5 * (_NU + 1) * (_NU - 2) / (_NU - 2 + squares)


def regress_log_variance(features: Array, squares: Array) -> tuple[float, Array, Outcome]:
    """Maximize the penalized t likelihood of a linear log-variance, by Fisher scoring.

    `features` is (F, cells), and `squares` (cells,) are the squared standardized residuals. Returns
    the intercept, the slopes (F,), and how the iteration ended.
    """
    sums = features.sum(axis=1)
    gram = np.block([[len(squares), sums], [sums[:, None], features @ features.T]])
    precision = np.append(0.1, np.full(len(features), _RIDGE))
    inverse, theta = np.linalg.inv(_INFORMATION * gram + np.diag(precision)), np.zeros(len(gram))
    for n_iter in range(1, _MAX_ITER + 1):
        scores = _score(squares * np.exp(-np.clip(theta[0] + theta[1:] @ features, -50, 50)))
        gradient = np.append(scores.sum(), features @ scores) - precision * theta
        step = inverse @ gradient
        theta += step
        if step @ gradient < _TOLERANCE:
            return float(theta[0]), theta[1:], Outcome(len(features), True, n_iter)
    return float(theta[0]), theta[1:], Outcome(len(features), False, _MAX_ITER)
