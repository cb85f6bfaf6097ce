"""Tree-structured dynamic conditional correlation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.options import choice, integer
from skgarch._io.table import column_name, locate
from skgarch._model import lags
from skgarch._numeric.problem import Problem, maximize, with_prior
from skgarch._numeric.types import Array, Record, State, fork
from skgarch.correlation._base import Sample
from skgarch.correlation._long_run import chosen_pairs, is_ill_conditioned, retarget
from skgarch.correlation._reverting import TargetedCorrelation, count_correlations, documented
from skgarch.correlation.dcc._dcc import DCC
from skgarch.correlation.dcc._likelihood import DCCLikelihood
from skgarch.correlation.dcc._recursion import correlate
from skgarch.correlation.trees._criterion import (
    GridCriterion,
    average_scores,
    dcc_grid,
    mean_cross_product,
    overdispersion,
    share_grid,
)
from skgarch.correlation.trees._rolling import RollingLikelihood, correlate_rolling
from skgarch.tree._builder import parameter_price
from skgarch.tree._model import TreeModel
from skgarch.tree._partition import list_leaves, route
from skgarch.tree._tree import (
    Tree,
    record_tree,
    regime_names,
    regime_table,
    stored_partition,
    unused_name,
    with_values,
)

_NAMES = {"dcc": ["a", "b"], "constant": ["c"]}


@documented
class TreeDCC(TreeModel, TargetedCorrelation):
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
    mesh : int, default=8
        Thresholds are tried at the i / mesh quantiles of each variable.
    max_thresholds : int, default=4
        Splits of the tree before pruning, which is that of `TreeGARCH`.
    criterion : {"bic", "aic"}, default="bic"
        What pruning, and the choice of dynamics, minimize.
    dynamics : {"auto", "dcc", "constant"}, default="auto"
        "auto" fits both, and keeps the better by the criterion. For collinear columns under the
        composite likelihood, it is "dcc".
    splitter : {"screened", "best", "random"} or Splitter, default="screened"
        How each split is searched for. Screening is exact here.
    split_features : label, int or list of them, default=None
        Drivers on whose first lag the tree may split. None means all.
    min_samples_leaf : int, default=30
        Fewest training rows in a regime.
    shrinkage : float, default=1.0
        Strength of a Gaussian prior that pulls each regime to the one-regime fit. At 1 its
        standard deviations are that fit's a and 1 - b, and 0.1 on c. Any shrinkage also charges
        a split for the number of variables searched, and discounts gains for fat tails.
    grow_on : {"likelihood", "average"}, default="likelihood"
        Judge partitions by the likelihood, or, as published, by the squared errors of the mean
        cross product.
    window : int, default=252
        Rows in the rolling window of the constant dynamics.
    $options

    Attributes
    ----------
    tree_ : Tree
        The tree; `trees_` is a list of it.
    regimes_ : DataFrame
        Each regime's rule, share of the rows and parameters.
    feature_importances_ : Series
        Each split variable's share of what splits gained.
    dynamics_ : {"dcc", "constant"}
        The dynamics that were kept.
    $choices
    $attributes

    Examples
    --------
    >>> from skgarch import GARCH, TreeDCC, TwoStepGARCH
    >>> from skgarch.datasets import make_tree_dcc
    >>> model = TwoStepGARCH(GARCH(), TreeDCC()).fit(make_tree_dcc(random_state=0))
    >>> model.correlation_.dynamics_, model.correlation_.feature_importances_.idxmax()
    ('constant', 'A')
    """

    _rules = {
        "dynamics": choice("auto", *_NAMES),
        "grow_on": choice("likelihood", "average"),
        "window": integer(2, 100_000),
    }

    def __init__(
        self,
        *,
        mesh: int = 8,
        max_thresholds: int = 4,
        criterion: str = "bic",
        dynamics: str = "auto",
        splitter: Any = "screened",
        split_features: Any = None,
        min_samples_leaf: int = 30,
        shrinkage: float = 1.0,
        grow_on: str = "likelihood",
        window: int = 252,
        likelihood: str = "auto",
        target: str = "auto",
        dist: str = "normal",
    ) -> None:
        self.mesh = mesh
        self.max_thresholds = max_thresholds
        self.criterion = criterion
        self.dynamics = dynamics
        self.splitter = splitter
        self.split_features = split_features
        self.min_samples_leaf = min_samples_leaf
        self.shrinkage = shrinkage
        self.grow_on = grow_on
        self.window = window
        self.likelihood = likelihood
        self.target = target
        self.dist = dist

    @property
    def regimes_(self) -> pd.DataFrame:
        """Each regime's rule, share of the rows and parameters."""
        return regime_table(self.tree_)

    @property
    def dynamics_(self) -> str:
        """The dynamics that were kept: "dcc" or "constant"."""
        return self._model["dynamics"]

    def apply(self, X: Any, *, drivers: Any = None) -> Array:
        """Find the regime in which each row is forecast.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            Standardized residuals.
        drivers : array-like or DataFrame of shape (n, D), default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n,)
            The number of the leaf.
        """
        track = self._track(self._read(X, drivers))
        sample = self._sample(track.model, track.rows[None])
        regime = _find_regimes(track.model, fork(track.state)[0], sample.z, sample.drivers)[0]
        leaves = np.take(list_leaves(stored_partition(track.model["tree"])), regime)
        return leaves[slice(-1) if track.slots is None else track.slots]

    def _trees_by_target(self) -> dict[Hashable, Tree]:
        return {"correlation": Tree(self._model["tree"])}

    def _reads_drivers(self) -> bool:
        return True

    def _fit_correlation(self, sample: Sample) -> Record:
        labels, given = sample.driver_labels, self.split_features
        columns = range(len(labels)) if given is None else locate(given, labels, "split_features")
        rows = _variable_rows(sample.z, sample.drivers)
        plan = lags.plan_lags([lags.Lag(k, fill=False) for k in (*columns, len(labels))], rows)
        names = [*(column_name(labels[k]) for k in columns), unused_name("cross_product", labels)]
        features = lags.lagged(plan, rows)
        flags = {"asymmetric": False, "corrected": False, "diagonal": False, "window": self.window}
        base = {**self._choose_target(sample), **flags}
        forms = list(_NAMES) if self.dynamics == "auto" else [self.dynamics]
        if len(forms) > 1 and chosen_pairs(base).composite and is_ill_conditioned(sample.z):
            forms = ["dcc"]  # the pairs leave out the collinear ones, so c could erase those unseen
        fits = [
            self._fit_form({**base, "dynamics": form}, sample, features, names) for form in forms
        ]
        model = max(fits, key=lambda fit: fit["merit"])

        used = sorted({split.feature for split in stored_partition(model["tree"])})
        plan = lags.select_lags(plan, used)
        model.update(_likelihood(model, sample.z, None).recursion(model["theta"]))
        return {
            **model,
            "lags": plan,
            "features_used": used,
            "drivers_used": [k for k in lags.columns_used(plan) if k < len(labels)],
            "start": [plan["start"], *model["start"]],
            "n_parameters": count_correlations(len(sample.labels)) + len(model["theta"]),
        }

    def _fit_form(self, model: Record, sample: Sample, features: Array, names: list[str]) -> Record:
        """Grow and fit a tree of one kind of dynamics."""
        z, value_names = sample.z, _NAMES[model["dynamics"]]
        single = _likelihood(model, z, None)
        found = single.maximize()
        root, tail = np.split(found.theta, [len(value_names)])
        points, spread = (dcc_grid if model["dynamics"] == "dcc" else share_grid)(root)
        points = points if self.max_thresholds else points[:1]
        inflation = 1.0
        if self.grow_on == "average":
            scores = average_scores(z, points, self.window)
        else:
            scores = np.column_stack([single.loglik(np.append(point, tail)) for point in points])
            scores[np.isnan(z).all(axis=1)] = np.nan
            inflation = overdispersion(scores) if self.shrinkage else 1.0
        precision = self.shrinkage / spread**2
        log_prior = -0.5 * (points - root) ** 2 @ precision if self.shrinkage else None
        criterion = GridCriterion(features, names, scores / inflation, points, log_prior)
        grown = self._builder().build(criterion)

        tree = record_tree(grown, criterion.counted, names, value_names)
        partition, leaves = stored_partition(tree), list_leaves(grown.fit.partition)
        count, padding = len(leaves), np.zeros(len(tail))
        strength = np.tile(precision * inflation * (count > 1), count)
        prior = np.array([np.append(np.tile(root, count), padding), np.append(strength, padding)])
        model = {**model, "n_regimes": count, "prior": prior}
        if partition:
            problem = _problem(model, z, np.searchsorted(leaves, grown.fit.leaves))
            found = maximize(problem, np.append(grown.fit.values[leaves], tail), tolerance=1e-6)
        price = parameter_price(self.criterion, len(z))
        search_cost = inflation * sum(criterion.split_cost(split, price) for split in partition)
        values = found.theta[: count * len(root)].reshape(count, -1)
        return {
            **model,
            "tree": with_values(tree, values, value_names),
            "names": regime_names(value_names, partition) + ["nu"] * len(tail),
            "theta": found.theta,
            "merit": found.loglik - price * len(root) - search_cost,
            "converged": found.converged,
            "n_iter": found.n_iter,
        }

    def _correlate(
        self, model: Record, states: State, z: Array, drivers: Array, last_only: bool
    ) -> Array:
        regime = _find_regimes(model, states[0], z, drivers)
        if model["dynamics"] == "dcc":
            return correlate(model, states[1], z, last_only, regime)
        return correlate_rolling(model, states[1:], z, last_only, regime)

    def _equations(self, model: Record, sample: Sample) -> Problem:
        regime = self._hold_regimes(model, sample)["held_regime"]
        return _problem(retarget(model, sample.z), sample.z, regime)

    def _hold_regimes(self, model: Record, sample: Sample) -> Record:
        if "held_regime" in model:
            return model
        regime = _find_regimes(model, fork(model["start"])[0], sample.z[None], sample.drivers[None])
        return {**model, "held_regime": regime[0, :-1]}

    def _refit_correlation(self, model: Record, sample: Sample) -> Record:
        return {"theta": maximize(self._equations(model, sample), model["theta"], 1e-6).theta}

    def _expected_correlation(self, model: Record, state: State, horizon: int) -> Array | None:
        if model["dynamics"] == "constant" or model["n_regimes"] > 1:
            return None
        return DCC()._expected_correlation(model, state[1:], horizon)

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        return {"Correlation regimes": regime_table(Tree(model["tree"])), **super()._tables(model)}

    def _dynamics(self, model: Record) -> Record:
        return {"dynamics": model["dynamics"]}


def _likelihood(model: Record, z: Array, regime: Array | None) -> DCCLikelihood | RollingLikelihood:
    return (DCCLikelihood if model["dynamics"] == "dcc" else RollingLikelihood)(model, z, regime)


def _problem(model: Record, z: Array, regime: Array) -> Problem:
    problem = _likelihood(model, z, regime).problem()
    return problem._replace(scores=with_prior(problem.scores, *model["prior"]))


def _variable_rows(z: Array, drivers: Array) -> Array:
    return np.concatenate([drivers, mean_cross_product(z)[..., None]], axis=-1)


def _find_regimes(model: Record, lag_states: Array, z: Array, drivers: Array) -> Array:
    """The regime (paths, m + 1) of each row and the next, counted from zero."""
    used = model["features_used"]
    partition = [s._replace(feature=used.index(s.feature)) for s in stored_partition(model["tree"])]
    features = lags.run_lags(model["lags"], lag_states, _variable_rows(z, drivers))
    nodes = route(tuple(partition), features.swapaxes(0, 1))
    return np.searchsorted(list_leaves(tuple(partition)), nodes)
