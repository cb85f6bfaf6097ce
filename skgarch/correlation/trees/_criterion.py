"""Scoring the partitions of a correlation tree.

A regime's correlation path does not depend on the partition. So each row is scored once under
every point of a grid of parameters, and a leaf takes the point with the best sum over its rows.
That finds the splits. Whether they are kept is decided by exact fits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from skgarch._numeric.problem import Problem, Solution, maximize, with_prior
from skgarch._numeric.types import Array
from skgarch.tree._criterion import Criterion, Fit
from skgarch.tree._partition import Partition, Split, list_leaves, route

# The most that the prior costs a regime, in log-likelihood points. A regime that it would cost more
# pays this much, and is not shrunk.
_MAX_PRIOR_COST = 30.0
# What a split on a surprise must gain if it is not the root's. A surprise acts gradually, so once a
# first split has shown an effect, more steps follow it better. The benchmark windows tuned this.
_LATER_SURPRISE_COST = 2.0


class Likelihood(Protocol):
    """The likelihood of rows in given regimes.

    theta is each regime's values, then those that all regimes share.
    """

    def problem(self) -> Problem: ...
    def maximize(self) -> Solution: ...
    def loglik(self, theta: Array) -> Array: ...


class GridCriterion(Criterion):
    """A criterion in which each leaf chooses the best of G grid points of V parameters.

    `scores` (n, G) holds each row's log-likelihood at each of the `points` (G, V). With `log_prior`
    (G,), splits are also charged for the number of variables searched.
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
        """Give each leaf the grid point with the highest sum of scores over its rows."""
        rows = route(partition, self._features[:, :-1])
        leaves, values = list_leaves(partition), values.copy()
        sums = np.equal.outer(leaves, rows) @ self.scores + self.log_prior
        values[leaves] = self.points[sums.argmax(axis=1)]
        return Fit(partition, values, float(sums.max(axis=1).sum()), rows)


class RegimeCriterion(GridCriterion):
    """A grid around the one-regime fit, from which `polish` goes on to the exact maximum.

    `likelihood(n_regimes, regime)` states the model, and `found` is its one-regime fit. `grid` is
    the points (G, V) and the prior's standard deviations (V,). The `details` of a polished fit are
    its `Solution`, whose log-likelihood includes the prior, and that prior's centre and precision
    (2, P).
    """

    # The grid is assumed to find at least this share of a split's exact gain. The median is 0.75.
    rough_share: float = 0.4
    surprises: Sequence[int] = ()  # the positions of the surprises among the features

    def __init__(
        self,
        features: Array,
        names: list[str],
        counted: Array,
        likelihood: Callable[[int, Array | None], Likelihood],
        found: Solution,
        grid: tuple[Array, Array],
        shrinkage: float,
    ) -> None:
        points, spread = grid
        single = likelihood(1, None)
        self.likelihood, self.found = likelihood, found
        self.center, self.shared = np.split(found.theta, [len(spread)])
        scores = np.column_stack([single.loglik(np.append(at, self.shared)) for at in points])
        scores[~counted] = np.nan
        self.inflation = overdispersion(scores) if shrinkage else 1.0
        self.shrinkage, self.spread = shrinkage, spread
        log_prior = None
        if shrinkage:
            log_prior = -shrinkage * np.minimum(self._prior_cost(points), _MAX_PRIOR_COST)
        super().__init__(features, names, scores / self.inflation, points, log_prior)
        self._polished: dict[Partition, Fit] = {}

    def split_cost(self, split: Split, per_parameter: float) -> float:
        cost = super().split_cost(split, per_parameter)
        further = self.shrinkage and split.node and split.feature in self.surprises
        return min(cost, _LATER_SURPRISE_COST) if further else cost

    def polish(self, fit: Fit) -> Fit:
        if fit.partition not in self._polished:
            self._polished[fit.partition] = self._maximize(fit)
        return self._polished[fit.partition]

    def loglik(self, fit: Fit) -> float:
        found, (center, precision) = fit.details
        return found.loglik + 0.5 * precision @ (found.theta - center) ** 2

    def _prior_cost(self, values: Array) -> Array:
        """Return what a Gaussian prior of unit strength costs the values (..., V) of a regime."""
        return 0.5 * (((values - self.center) / self.spread) ** 2).sum(axis=-1)

    def _maximize(self, fit: Fit) -> Fit:
        """Fit a partition exactly, starting from the grid points that its leaves chose."""
        leaves, values, found = list_leaves(fit.partition), fit.values.copy(), self.found
        free = self._prior_cost(values[leaves]) > _MAX_PRIOR_COST
        precision = np.outer(~free, self.inflation * self.shrinkage / self.spread**2)
        prior = np.zeros((2, precision.size + len(self.shared)))
        if fit.partition:
            prior[:, : precision.size] = np.tile(self.center, len(leaves)), precision.ravel()
            likelihood = self.likelihood(len(leaves), np.searchsorted(leaves, fit.leaves))
            start = np.append(values[leaves], self.shared)
            found = maximize(penalized(likelihood, prior), start, tolerance=1e-6)
        values[leaves] = found.theta[: precision.size].reshape(precision.shape)
        objective = found.loglik / self.inflation - self.shrinkage * _MAX_PRIOR_COST * free.sum()
        return Fit(fit.partition, values, objective, fit.leaves, (found, prior))


def penalized(likelihood: Likelihood, prior: Array) -> Problem:
    """Add a Gaussian prior, given as centre and precision (2, P), to a likelihood's problem."""
    problem = likelihood.problem()
    return problem._replace(scores=with_prior(problem.scores, *prior))


def overdispersion(scores: Array) -> float:
    """Estimate how much fat tails inflate likelihood ratios, as a factor from 1 to 10.

    Under the right density, a log-likelihood ratio's variance is twice the size of its mean. The
    ratios are those of the columns of `scores` (n, G) to the first, for the third of the grid
    points that differ least from it.
    """
    ratios = np.nan_to_num(scores[:, 1:] - scores[:, :1])
    loss, variance = -ratios.sum(axis=0), (ratios**2).sum(axis=0)
    near = np.argsort(variance)[: max(2, len(loss) // 3)]
    return float(np.clip(variance[near].sum() / max(2 * loss[near].sum(), 1e-12), 1.0, 10.0))
