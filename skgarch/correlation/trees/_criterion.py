"""Scoring the partitions of a correlation tree.

A regime's correlation path does not depend on the partition. So each row is scored once under
every point of a grid of parameters, and a leaf takes the point with the best sum over its rows.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from skgarch._numeric.types import Array
from skgarch.tree._criterion import Criterion, Fit
from skgarch.tree._partition import Partition, Split, list_leaves, route


class GridCriterion(Criterion):
    """Leaves choose among the columns of `scores` (n, G), which belong to `points` (G, V).

    With `log_prior` (G,), splits are also charged for the number of variables searched.
    """

    seconds_per_candidate = 0.0

    def __init__(
        self,
        features: Array,
        names: list[str],
        scores: Array,
        points: Array,
        log_prior: Array | None,
    ) -> None:
        self._features, self.feature_names, self.points = features, names, points
        self.counted = np.isfinite(scores.sum(axis=1))
        self.scores = np.where(self.counted[:, None], scores, 0.0)
        self.log_prior = np.zeros(len(points)) if log_prior is None else log_prior
        self.charge = 0.0 if log_prior is None else math.log(max(len(names), 1))
        self.n_leaf_parameters = points.shape[1]

    def features(self, fit: Fit) -> Array:
        return self._features

    def root(self) -> Fit:
        return self._choose((), np.zeros((1, self.n_leaf_parameters)))

    def try_splits(self, fit: Fit, splits: list[Split]) -> list[Fit]:
        grown = (fit.with_split(split) for split in splits)
        return [self.refit(each, each.partition)._replace(leaves=fit.leaves) for each in grown]

    def refit(self, fit: Fit, partition: Partition) -> Fit:
        return self._choose(partition, fit.values)

    def row_statistics(self, fit: Fit) -> Array:
        return self.scores

    def estimate_gains(self, fit: Fit, left: Array, total: Array, stickiness: Array) -> Array:
        best = [(sums + self.log_prior).max(axis=1) for sums in (left, total - left, total)]
        return best[0] + best[1] - best[2]

    def split_cost(self, split: Split, per_parameter: float) -> float:
        return super().split_cost(split, per_parameter) + self.charge

    def _choose(self, partition: Partition, values: Array) -> Fit:
        rows, leaves, values = (
            route(partition, self._features[:, :-1]),
            list_leaves(partition),
            values.copy(),
        )
        sums = np.equal.outer(leaves, rows) @ self.scores + self.log_prior
        values[leaves] = self.points[sums.argmax(axis=1)]
        return Fit(partition, values, float(sums.max(axis=1).sum()), rows)


def mean_cross_product(z: Array) -> Array:
    """The mean of z_i z_j over the pairs observed in each row of z (..., N); NaN if none is."""
    filled, count = np.nan_to_num(z), (~np.isnan(z)).sum(axis=-1)
    n_pairs = np.where(count > 1, count * (count - 1), np.nan)
    return (filled.sum(axis=-1) ** 2 - (filled**2).sum(axis=-1)) / n_pairs


def average_scores(z: Array, points: Array, window: int) -> Array:
    """The paper's scores (n, G): a normal density of the mean cross product around its forecast.

    The forecast is made from the mean entries of the matrices, so its cost does not depend on N.
    """
    cross = mean_cross_product(z)
    if np.isnan(cross).all():
        return np.zeros((len(z), len(points)))
    count = np.maximum((~np.isnan(z)).sum(axis=1), 1)
    news = np.array([cross, np.where(np.isnan(cross), np.nan, np.nansum(z**2, axis=1) / count)])
    level = np.nanmean(news, axis=1, keepdims=True)
    surprise = np.nan_to_num(news - level)
    if points.shape[1] == 1:
        entries = level + scipy.signal.lfilter(
            np.append(0.0, np.full(window, 1 / window)), 1.0, surprise
        )
        paths = np.outer(entries[0] / np.maximum(entries[1], 1e-12), points)
    else:
        recursions = (
            level + scipy.signal.lfilter([0.0, a], [1.0, -b], surprise) for a, b in points
        )
        paths = np.column_stack([entries[0] / entries[1] for entries in recursions])
    errors = (cross[:, None] - paths) ** 2
    return -0.5 * errors / max(np.nanmean(errors, axis=0).min(), 1e-12)


def overdispersion(scores: Array) -> float:
    """How much fat tails inflate likelihood ratios, judged by the points nearest to the first.

    Under the right density, a log-likelihood ratio's variance is twice the size of its mean.
    """
    ratios = np.nan_to_num(scores[:, 1:] - scores[:, :1])
    loss, variance = -ratios.sum(axis=0), (ratios**2).sum(axis=0)
    near = np.argsort(variance)[: max(2, len(loss) // 3)]
    return float(np.clip(variance[near].sum() / max(2 * loss[near].sum(), 1e-12), 1.0, 10.0))
