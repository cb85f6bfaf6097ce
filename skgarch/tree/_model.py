"""What the estimators that grow and prune one tree for each target share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, Self

import pandas as pd
from sklearn.base import clone

from skgarch._io import options
from skgarch._io.types import Columns
from skgarch.base._estimator import Estimator, estimator, option
from skgarch.tree._builder import MESH, N_THRESHOLDS, Builder
from skgarch.tree._splitters import SPLITTER, Splitter, find_splitter
from skgarch.tree._tree import Tree, importances


@estimator
class TreeModel(Estimator[Any]):
    """The options of the search, and the attributes that come from the trees.

    Parameters
    ----------
    mesh : int, default=8
        Thresholds are tried at the i / mesh quantiles of each variable.
    max_thresholds : int, default=4
        Splits of the tree before pruning. Up to 7, all its subtrees are compared; a larger tree
        that has more than 26 is pruned by dropping its weakest last split again and again.
    criterion : {"bic", "aic"}, default="bic"
        What pruning minimizes.
    splitter : {"screened", "best", "random"} or Splitter, default="screened"
        How each split is searched for.
    split_features : label, int or list of them, default=None
        Columns on whose first lag the tree may split. None means all.
    min_samples_leaf : int, default=30
        Fewest training rows in a regime.

    Attributes
    ----------
    feature_importances_ : Series
        Each split variable's share of what splits gained.
    """

    mesh: int = option(8, MESH)
    max_thresholds: int = option(4, N_THRESHOLDS)
    criterion: str = option("bic", options.choice("aic", "bic"))
    splitter: str | Splitter = option("screened", SPLITTER)
    split_features: Columns | None = None
    min_samples_leaf: int = option(30, options.integer(1))
    shrinkage: float = option(1.0, options.number(0))

    @abstractmethod
    def _trees_by_target(self) -> dict[Hashable, Tree]:
        """Return the fitted trees, by the label of what each models."""

    @property
    def trees_(self) -> list[Tree]:
        """The trees: one for each target, or one for all the correlations."""
        return list(self._trees_by_target().values())

    @property
    def tree_(self) -> Tree:
        """The tree, if there is only one."""
        first, *others = self.trees_
        if others:
            raise AttributeError("This model has one tree for each target: use trees_.")
        return first

    @property
    def feature_importances_(self) -> pd.Series:
        """Each split variable's share of what splits gained."""
        return importances(self.trees_)

    def set_params(self, **params: object) -> Self:
        """Set options, those of the splitter too, as in `splitter__n_refits=16`.

        Parameters
        ----------
        **params
            New values. A splitter given by name becomes an object when one of its options is set.

        Returns
        -------
        self
        """
        splitter = params.get("splitter", self.splitter)
        if isinstance(splitter, str) and any(key.startswith("splitter__") for key in params):
            options.check("splitter", splitter, SPLITTER)
            params["splitter"] = clone(find_splitter(splitter))
        return super().set_params(**params)

    def _builder(self, n_jobs: int | None = None) -> Builder:
        limits = self.mesh, self.max_thresholds, self.min_samples_leaf
        return Builder(find_splitter(self.splitter), *limits, self.criterion, n_jobs)


def trees_by_target(model: TreeModel) -> dict[Hashable, Tree]:
    """Return a model's fitted trees, by the label of what each models."""
    return model._trees_by_target()
