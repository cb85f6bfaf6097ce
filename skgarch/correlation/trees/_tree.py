"""Tree-structured dynamic conditional correlation."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from skgarch._io.options import choice, integer
from skgarch._io.table import locate
from skgarch._io.types import Data
from skgarch._model.fitted import Outcome
from skgarch._model.lags import Lag, LagPlan, plan_lags
from skgarch._numeric.problem import maximize
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.correlation._drivers import taking_drivers
from skgarch.correlation._fit import Sample
from skgarch.correlation._long_run import LongRun, is_ill_conditioned
from skgarch.correlation._pairs import count_correlations
from skgarch.correlation._reverting import RevertingCorrelation
from skgarch.correlation.trees._criterion import (
    GridCriterion,
    average_scores,
    overdispersion,
)
from skgarch.correlation.trees._dynamics import LocalDCC, RegimeDynamics, WindowShare
from skgarch.correlation.trees._process import TreeProcess, penalized, variable_names, variable_rows
from skgarch.tree._builder import parameter_price
from skgarch.tree._model import TreeModel
from skgarch.tree._partition import features_used, list_leaves
from skgarch.tree._tree import Tree, regime_table, store_tree


@estimator
class TreeDCC(TreeModel, RevertingCorrelation[TreeProcess]):
    r"""Correlations with regimes that a tree finds (Audrino and Trojani 2007).

    The regime k depends on the last row's drivers, and on its mean cross product of residuals.
    Under local DCC dynamics each regime runs its own recursion on every row, and picks it:

    .. math:: Q_{k,t} = (1 - a_k - b_k) \bar Q + a_k z_{t-1} z_{t-1}' + b_k Q_{k,t-1}

    Under constant dynamics a regime keeps a share of the correlations in a rolling window:

    .. math:: R_t = c_k \bar R_t + (1 - c_k) I

    The partition is found first, then held fixed while the likelihood is maximized. Forecasts
    beyond one step are simulated. The published estimator is
    `TreeDCC(splitter="best", shrinkage=0, grow_on="average")`.

    Parameters
    ----------
    criterion : {"bic", "aic"}, default="bic"
        What pruning, and the choice of dynamics, minimize.
    dynamics : {"auto", "dcc", "constant"}, default="auto"
        "auto" fits both, and keeps the better by the criterion. For collinear columns under the
        composite likelihood, it is "dcc".
    splitter : {"screened", "best", "random"} or Splitter, default="screened"
        How each split is searched for. Screening is exact here.
    split_features : label, int or list of them, default=None
        Drivers on whose first lag the tree may split. None means all.
    shrinkage : float, default=1.0
        Strength of a Gaussian prior that pulls each regime to the one-regime fit. At 1 its
        standard deviations are that fit's a and 1 - b, and 0.1 on c. Any shrinkage also charges
        a split for the number of variables searched, and discounts gains for fat tails.
    grow_on : {"likelihood", "average"}, default="likelihood"
        Judge partitions by the likelihood, or, as published, by the squared errors of the mean
        cross product.
    window : int, default=252
        Rows in the rolling window of the constant dynamics.

    Attributes
    ----------
    tree_ : Tree
        The tree; `trees_` is a list of it.
    regimes_ : DataFrame
        Each regime's rule, share of the rows and parameters.
    dynamics_ : {"dcc", "constant"}
        The dynamics that were kept.

    Examples
    --------
    >>> from skgarch import GARCH, TreeDCC, TwoStepGARCH
    >>> from skgarch.datasets import make_tree_dcc
    >>> model = TwoStepGARCH(GARCH(), TreeDCC()).fit(make_tree_dcc(random_state=0))
    >>> model.correlation_.dynamics_, model.correlation_.feature_importances_.idxmax()
    ('constant', 'A')
    """

    dynamics: str = option("auto", choice("auto", "dcc", "constant"))
    grow_on: str = option("likelihood", choice("likelihood", "average"))
    window: int = option(252, integer(2, 100_000))

    @property
    def regimes_(self) -> pd.DataFrame:
        """Each regime's rule, share of the rows and parameters."""
        return regime_table(self.tree_)

    @property
    def dynamics_(self) -> str:
        """The dynamics that were kept: "dcc" or "constant"."""
        return self._process.dynamics.name

    @taking_drivers
    def apply(self, X: Data) -> Array:
        """Find the regime in which each row is forecast.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            Standardized residuals.

        Returns
        -------
        ndarray of shape (n,)
            The number of the leaf.
        """
        track = self._track(X)
        return track.per_row(self._process.leaves(track.state, self._model.sample(track.rows)))

    def _trees_by_target(self) -> dict[Hashable, Tree]:
        return {"correlation": Tree(self._process.tree)}

    def _reads_drivers(self) -> bool:
        return True

    def _estimate_process(self, sample: Sample) -> TreeProcess:
        labels, given = sample.driver_labels, self.split_features
        drivers = range(len(labels)) if given is None else locate(given, labels, "split_features")
        columns, rows = [*drivers, len(labels)], variable_rows(sample.z, sample.drivers)
        plan = plan_lags([Lag(k, fill=False) for k in columns], rows)
        long_run = self._long_run(sample)
        forms = [LocalDCC(), WindowShare(int(self.window))]
        forms = [form for form in forms if self.dynamics in ("auto", form.name)]
        if len(forms) > 1 and long_run.pairs.composite and is_ill_conditioned(sample.z):
            # The pairs leave out the collinear ones, so c could erase their correlation unseen.
            forms = [LocalDCC()]
        fits = [self._grow(form, long_run, sample, plan, plan.from_start(rows)) for form in forms]
        return max(fits, key=lambda fit: fit[0])[1]

    def _grow(
        self,
        dynamics: RegimeDynamics,
        long_run: LongRun,
        sample: Sample,
        plan: LagPlan,
        features: Array,
    ) -> tuple[float, TreeProcess]:
        """Grow and fit a tree of one kind of dynamics, and give its merit by the criterion."""
        z, all_names = sample.z, variable_names(sample)
        names = [all_names[lag.column] for lag in plan.lags]
        likelihood = dynamics.likelihood(long_run, self.dist, z, 1, None)
        found = likelihood.maximize()
        root, tail = np.split(found.theta, [len(dynamics.value_names)])
        points, spread = dynamics.grid(root)
        points = points if self.max_thresholds else points[:1]
        inflation = 1.0
        if self.grow_on == "average":
            scores = average_scores(z, points, self.window)
        else:
            scores = np.column_stack([likelihood.loglik(np.append(at, tail)) for at in points])
            scores[np.isnan(z).all(axis=1)] = np.nan
            inflation = overdispersion(scores) if self.shrinkage else 1.0
        precision = self.shrinkage / spread**2
        log_prior = -0.5 * (points - root) ** 2 @ precision if self.shrinkage else None
        criterion = GridCriterion(features, names, scores / inflation, points, log_prior)
        grown = self._builder().build(criterion)

        tree = store_tree(grown, criterion.counted, names, dynamics.value_names)
        leaves, padding = list_leaves(grown.fit.partition), np.zeros(len(tail))
        count = len(leaves)
        strength = np.tile(precision * inflation * (count > 1), count)
        prior = np.array([np.append(np.tile(root, count), padding), np.append(strength, padding)])
        if tree.partition:
            regime = np.searchsorted(leaves, grown.fit.leaves)
            likelihood = dynamics.likelihood(long_run, self.dist, z, count, regime)
            start = np.append(grown.fit.values[leaves], tail)
            found = maximize(penalized(likelihood, prior), start, tolerance=1e-6)
        price = parameter_price(self.criterion, len(z))
        cost = inflation * sum(criterion.split_cost(split, price) for split in tree.partition)
        return found.loglik - price * len(root) - cost, TreeProcess(
            long_run=long_run,
            dist=self.dist,
            theta=found.theta,
            outcome=Outcome.of(count_correlations(z.shape[1]) + len(found.theta), found),
            dynamics=dynamics,
            tree=replace(tree, leaf_values=found.theta[: count * len(root)].reshape(count, -1)),
            plan=plan.select(features_used(tree.partition)),
            n_drivers=len(sample.driver_labels),
            prior=prior,
            recursion=likelihood.recursion(found.theta),
        )
