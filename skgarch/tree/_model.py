"""What the estimators that grow and prune one tree for each target share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, Self

import pandas as pd
from sklearn.base import clone

from skgarch._io import options
from skgarch._io.fitted import Estimator
from skgarch.tree._builder import TREE_RULES, Builder
from skgarch.tree._splitters import SPLITTER, find_splitter
from skgarch.tree._tree import Tree, importances


class TreeModel(Estimator):
    """The options of the search, and the attributes that come from the trees."""

    _rules = {**TREE_RULES, "criterion": options.choice("aic", "bic"), "splitter": SPLITTER}
    mesh: int
    max_thresholds: int
    min_samples_leaf: int
    criterion: str
    splitter: Any

    @abstractmethod
    def _trees_by_target(self) -> dict[Hashable, Tree]:
        """The fitted trees, by the label of what each models."""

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

    def set_params(self, **params: Any) -> Self:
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
