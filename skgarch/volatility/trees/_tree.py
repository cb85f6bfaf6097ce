"""Tree-structured GARCH."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.options import FLAG
from skgarch._model import lags
from skgarch._numeric.problem import Influence, Problem
from skgarch._numeric.types import Array, Record, State, fork
from skgarch.tree._model import TreeModel
from skgarch.tree._partition import list_leaves
from skgarch.tree._tree import (
    Tree,
    record_tree,
    regime_names,
    regime_table,
    stored_partition,
)
from skgarch.volatility._base import BaseVolatility, run_equation, run_unseen, split
from skgarch.volatility._docs import documented
from skgarch.volatility._target import Target, without_stale_runs
from skgarch.volatility.equations._garch import GARCH
from skgarch.volatility.equations._gjr import GJRGARCH
from skgarch.volatility.trees._criterion import VolatilityCriterion
from skgarch.volatility.trees._equation import TREE_EQUATION
from skgarch.volatility.trees._prior import (
    Prior,
    add_root_error,
    is_shrunk,
    least_variance,
    overdispersion,
    recenter,
)
from skgarch.volatility.trees._setup import (
    fit_given_tree,
    fit_root,
    list_variables,
    own_variables_of,
    plan_drivers,
)


@documented
class TreeGARCH(TreeModel, BaseVolatility):
    r"""GARCH whose mean and variance have regimes that a tree finds (Audrino and Trojani 2006).

    .. math:: h_t = \omega_k + \alpha_k e_{t-1}^2 + \beta_k h_{t-1}

    Here k is the leaf into which the last row's values fall. The tree is grown one split at a
    time, and pruned to the subtree with the best information criterion. Forecasts beyond one
    step are simulated. The published estimator is
    `TreeGARCH(splitter="best", shrinkage=0, split_on_variance=True)`.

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
    split_on_variance : bool, default=False
        Let it split on the last conditional variance too.
    min_samples_leaf : int, default=30
        Fewest training rows in a regime.
    shrinkage : float, default=1.0
        Strength of a Gaussian prior that pulls each regime to the one-regime fit, more firmly
        the fatter the tails. Any shrinkage also keeps alpha from vanishing in a regime, and
        charges a split on another column for the number of columns searched. And it leaves runs
        of 20 or more zeros out of the estimation, and keeps forecasts from collapsing in them.
    partition : tuple or Tree, default=None
        Fix the tree, as `(variable, threshold)` or `(variable, threshold, left, right)`, where
        each side is None or such a tuple. A variable is a column, "variance" or "residual"
        (with a trailing "_" if a column has that name). There is then no search, so the options
        above, but for `shrinkage`, do not apply.
    split_mean : bool, default=True
        Give each regime its own mean coefficients.
    asymmetric : bool, default=False
        Give each regime the gamma of GJR.
    $options

    Attributes
    ----------
    trees_ : list of Tree
        One for each target; `tree_` if there is one.
    regimes_ : DataFrame
        Each regime's rule, share of the rows and parameters, indexed by (target, regime).
    feature_importances_ : Series
        Each split variable's share of the log-likelihood that splits gained.
    $attributes

    Examples
    --------
    >>> from skgarch import TreeGARCH
    >>> from skgarch.datasets import make_tree_garch
    >>> model = TreeGARCH(targets="A").fit(make_tree_garch(random_state=0))
    >>> model.feature_importances_.idxmax()
    'B'
    >>> len(model.regimes_)
    2
    """

    _equation = TREE_EQUATION
    _rules = {
        "split_on_variance": FLAG,
        "split_mean": FLAG,
        "asymmetric": FLAG,
    }
    _seconds_per_row = 5e-6

    def __init__(
        self,
        *,
        mesh: int = 8,
        max_thresholds: int = 4,
        criterion: str = "bic",
        splitter: Any = "screened",
        split_features: Any = None,
        split_on_variance: bool = False,
        min_samples_leaf: int = 30,
        shrinkage: float = 1.0,
        partition: Any = None,
        split_mean: bool = True,
        asymmetric: bool = False,
        targets: Any = None,
        fit_intercept: bool = True,
        ar_lags: int = 0,
        mean_exog: Any = None,
        dist: str = "normal",
        variance_init: str = "sample",
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            targets=targets,
            fit_intercept=fit_intercept,
            ar_lags=ar_lags,
            mean_exog=mean_exog,
            dist=dist,
            variance_init=variance_init,
            warm_start=warm_start,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.mesh = mesh
        self.max_thresholds = max_thresholds
        self.criterion = criterion
        self.splitter = splitter
        self.split_features = split_features
        self.split_on_variance = split_on_variance
        self.min_samples_leaf = min_samples_leaf
        self.shrinkage = shrinkage
        self.partition = partition
        self.split_mean = split_mean
        self.asymmetric = asymmetric

    @property
    def regimes_(self) -> pd.DataFrame:
        """Each regime's rule, share of the rows and parameters, indexed by (target, regime)."""
        trees = self._trees_by_target()
        keys = pd.Index(list(trees), name="target", tupleize_cols=False)
        tables = [regime_table(tree) for tree in trees.values()]
        table = pd.concat(tables)
        targets = keys.repeat([len(part) for part in tables])
        return table.set_axis(pd.MultiIndex.from_arrays([targets, table.index]))

    def apply(self, X: Any) -> Array:
        """Find the regime in which each row is forecast.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, N)
            The number of the leaf in each target's tree.
        """
        track = self._track(self._read(X))
        states, rows, columns = fork(track.state), track.rows[None], []
        for k, unit in enumerate(track.model["units"]):
            drivers = lags.run_lags(unit["lags"], states[2 * k], rows)
            out, returns = np.empty((2, *drivers[:, 0].shape)), rows[:, :, unit["column"]]
            run_equation(self._equation, unit, returns, drivers, states[2 * k + 1], out)
            leaves = list_leaves(stored_partition(unit["tree"]))
            columns.append(np.take(leaves, drivers[0, -1].astype(int)))
        return np.column_stack(columns)[slice(-1) if track.slots is None else track.slots]

    def _trees_by_target(self) -> dict[Hashable, Tree]:
        return {unit["label"]: Tree(unit["tree"]) for unit in self._model["units"]}

    def _fit_unit(self, target: Target, previous: Record | None, n_jobs: int | None) -> Record:
        single = (GJRGARCH if self.asymmetric else GARCH)(
            dist=self.dist, variance_init=self.variance_init
        )
        given = self.partition is not None
        # Left in, a run of zeros would get a regime of its own, with no variance.
        skips_stale = bool(self.shrinkage and (given or self.max_thresholds))
        if skips_stale:
            target = target._replace(rows=without_stale_runs(target.rows, target.column))
        start = fit_root(single, target, previous)
        own = (
            own_variables_of(self.partition, target)
            if given
            else ["variance"] * self.split_on_variance
        )
        columns = None if given else self.split_features
        variables, features = list_variables(target, columns, own)
        prior = Prior(  # docs/trees.md explains these
            strength=self.shrinkage * overdispersion(start),
            sd=0.045,
            news_sd=0.09,
            least_news=0.6,
            foreign_cost=3 * math.log1p(variables.n_foreign),
        )
        criterion = VolatilityCriterion(start, variables, self.split_mean, prior)
        if given:
            grown = fit_given_tree(criterion, self.partition, target)
        else:
            grown = self._builder(n_jobs).build(criterion)

        root, n_mean, n_path = start.unit, criterion.n_mean, criterion.n_mean + criterion.size
        mean, variance, shape = (
            root["names"][:n_mean],
            root["names"][n_mean:n_path],
            root["names"][n_path:],
        )
        tree = record_tree(
            grown, criterion.counted, variables.names, mean * self.split_mean + variance
        )
        partition = stored_partition(tree)
        plan, sources = plan_drivers(target, features, variables, [partition])
        mean = regime_names(mean, partition) if self.split_mean else mean
        names = mean + regime_names(variance, partition) + shape
        return {
            **root,
            **criterion.describe(grown.fit, sources),
            "names": names,
            "lags": plan,
            "fixed_start": root["presample"],
            "state": np.array([np.nan, root["presample"]]),
            "n_parameters": len(names),
            "tree": tree,
            "root": {"names": root["names"], "theta": root["theta"]},
            "skips_stale": skips_stale,
            "least_variance": least_variance(start) if self.shrinkage and partition else 0.0,
        }

    def _unit_influence(self, unit: Record, rows: Array) -> Influence:
        found = super()._unit_influence(unit, rows)
        return add_root_error(found, unit, self._unshrunk(unit, rows)) if is_shrunk(unit) else found

    def _refit_unit(self, unit: Record, rows: Array) -> Record:
        if is_shrunk(unit):
            unit = recenter(unit, self._unshrunk(unit, rows))
        return super()._refit_unit(unit, rows)

    def _unshrunk(self, unit: Record, rows: Array) -> Problem:
        return self._unit_problem({**unit, "prior": np.zeros_like(unit["prior"])}, rows)

    def _expected_variance(self, unit: Record, state: State, horizon: int) -> Array | None:
        if unit["tree"]["partition"] or (self._has_gamma(unit) and unit["dist"] == "skewt"):
            return None
        return run_unseen(self._equation, unit, state, horizon)

    def _has_gamma(self, unit: Record) -> bool:
        return "gamma[1]" in unit["tree"]["value_names"]

    def _persistence(self, unit: Record) -> tuple[float, float]:
        if unit["tree"]["partition"]:
            return math.nan, math.nan
        omega, alpha, *gamma, beta = split(unit)[1]
        rate = alpha + sum(gamma) / 2 + beta
        return rate, omega / (1 - rate) if rate < 1 - 1e-9 else math.nan

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        table = self.regimes_
        table["persistence"] = table["alpha[1]"] + table.get("gamma[1]", 0) / 2 + table["beta[1]"]
        stable = table["persistence"].where(table["persistence"] < 1)
        table["average_variance"] = table["omega"] / (1 - stable)
        return {"Regimes": table, **super()._tables(model)}
