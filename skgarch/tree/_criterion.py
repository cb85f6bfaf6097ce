"""What a model must supply for its trees to be grown.

Shapes: n rows, F split variables (features), V parameters (values) in each leaf, and S statistics
of each row.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from skgarch._numeric.types import Array
from skgarch.tree._partition import Partition, Split


class Fit(NamedTuple):
    """A partition with its parameters."""

    partition: Partition
    values: Array  # (n_nodes, V); a node that was split keeps what it had as a leaf
    objective: float  # log-likelihood plus log-prior
    leaves: Array  # (n,) each row's node
    details: Any = None  # whatever else the criterion wants to keep

    def with_split(self, split: Split) -> Fit:
        """Add a split whose children inherit their parent's values. `leaves` is left as it is."""
        values = self.values.take([*range(len(self.values)), split.node, split.node], axis=0)
        return Fit((*self.partition, split), values, self.objective, self.leaves, self.details)


class Criterion(ABC):
    """Scores partitions of n rows. The builder decides when to stop, and a splitter what to try."""

    feature_names: list[str]
    counted: Array  # (n,) whether a row has an observed return
    n_leaf_parameters: int
    seconds_per_candidate: float  # a guess, to tell when threads pay
    # A criterion whose `refit` only comes near the maximum sets this to the least share of a
    # split's true gain that `refit` finds, and writes `polish`.
    rough_share: float | None = None

    @abstractmethod
    def features(self, fit: Fit) -> Array:
        """Return the split variables (F, n + 1) of each row and the next.

        If they do not depend on the fit, return the same array each time, so that it is binned only
        once.
        """

    @abstractmethod
    def root(self) -> Fit:
        """Fit one regime."""

    @abstractmethod
    def try_splits(self, fit: Fit, splits: list[Split]) -> list[Fit]:
        """Add each split alone, and refit only its two leaves. Only `refit` need set `leaves`."""

    @abstractmethod
    def refit(self, fit: Fit, partition: Partition) -> Fit:
        """Fit all the parameters of a partition, from the values of its nodes in `fit`."""

    @abstractmethod
    def row_statistics(self, fit: Fit) -> Array:
        """Compute numbers (n, S) for each row, from whose sums `estimate_gains` judges a split."""

    @abstractmethod
    def estimate_gains(self, fit: Fit, left: Array, total: Array, stickiness: Array) -> Array:
        """Estimate each candidate's gain from sums of `row_statistics`, without refitting.

        `left` and `total` (n_candidates, S) are the sums over its left child and over its whole
        leaf. `stickiness` (n_candidates,) is roughly the autocorrelation of being on the left.
        """

    def polish(self, fit: Fit) -> Fit:
        """Go from what `refit` found to the maximum itself."""
        return fit

    def loglik(self, fit: Fit) -> float:
        """Return the objective of a polished fit, without the prior and any discount."""
        return fit.objective

    def split_cost(self, split: Split, per_parameter: float) -> float:
        """Return what a split must gain to be kept, given the price of one parameter."""
        return per_parameter * self.n_leaf_parameters

    def handicaps(self) -> Array:
        """Return the part (F,) of `split_cost` that depends on the feature, for use in searches."""
        return np.zeros(len(self.feature_names))
