"""What a volatility tree starts from: its root, its variables, and perhaps a given structure."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from skgarch._io.options import check, number
from skgarch._io.table import column_name, locate
from skgarch._io.types import Columns
from skgarch._model.lags import CONSTANT, Lag, LagPlan, plan_lags
from skgarch.tree._builder import MAX_THRESHOLDS, Grown
from skgarch.tree._partition import Partition, Split
from skgarch.tree._tree import LEAF, Tree, unused_name
from skgarch.volatility._estimation import Recipe
from skgarch.volatility._margin import Estimates
from skgarch.volatility._series import make_series
from skgarch.volatility._target import Target
from skgarch.volatility.equations._linear import specify_linear
from skgarch.volatility.equations._linear_equation import LinearEquation
from skgarch.volatility.trees._criterion import Variables, VolatilityCriterion
from skgarch.volatility.trees._equation import RESIDUAL, VARIANCE
from skgarch.volatility.trees._prior import Root

_OWN = {"variance": VARIANCE, "residual": RESIDUAL}


def root_recipe(asymmetric: bool, dist: str, variance_init: str) -> Recipe:
    """That of GARCH(1, 1) or GJR(1, 1)."""
    specify = functools.partial(specify_linear, equation=LinearEquation(1, int(asymmetric), 1))
    return Recipe(specify, dist, variance_init)


def fit_root(recipe: Recipe, target: Target, previous: Estimates | None) -> Root:
    """Fit one regime."""
    margin = recipe.fit(target, previous)
    likelihood = margin.likelihood(target.rows)
    presample = likelihood.presample(margin.theta)
    likelihood.value(margin.theta)
    path = likelihood.work.path
    series = make_series(target.rows, target.column, path.drivers)
    return Root(margin, series, presample, path.variance[:-1])


def list_variables(
    target: Target, columns: Columns | None, own: list[str], windows: Sequence[int] = (1,)
) -> tuple[Variables, list[Lag]]:
    """The split variables, and the lags behind all but the model's `own`.

    A window longer than one row gives a mean of returns and a mean of their sizes.
    """
    everything = range(len(target.labels))
    features, names = [], []
    for column in (
        everything if columns is None else locate(columns, target.labels, "split_features")
    ):
        name = column_name(target.labels[column])
        for window in windows:
            features.append(Lag(column, window=window, fill=False))
            names.append(name if window == 1 else f"mean({name}, {window})")
            if window > 1:
                features.append(Lag(column, window=window, transform="abs", fill=False))
                names.append(f"mean(|{name}|, {window})")
    foreign = np.array([g.column != target.column for g in features] + [False] * len(own), bool)
    n_foreign = len({g.column for g in features} - {target.column})
    values = plan_lags(features, target.rows).from_start(target.rows)
    names += [unused_name(name, target.labels) for name in own]
    return Variables(names, values, [_OWN[name] for name in own], foreign, n_foreign), features


def plan_drivers(
    target: Target, features: list[Lag], variables: Variables, partitions: list[Partition]
) -> tuple[LagPlan, dict[int, int]]:
    """Plan the drivers that some trees need, and find each used variable's row among them."""
    used = sorted({split.feature for partition in partitions for split in partition})
    used = [feature for feature in used if feature < len(features)]
    sources = {feature: len(target.mean.regressors) + k for k, feature in enumerate(used)}
    sources.update({len(features) + k: own for k, own in enumerate(variables.own)})
    # The equation overwrites the last driver with each row's leaf.
    drivers = [*target.mean.regressors, *(features[k] for k in used), Lag(CONSTANT)]
    return plan_lags(drivers, target.rows), sources


def own_variables_of(partition: Any, target: Target) -> list[str]:
    """The model's own values among the variables of the option `partition`."""
    names = [variable for _, variable, _ in _read_partition(partition) if isinstance(variable, str)]
    return [name for name in _OWN if unused_name(name, target.labels) in names]


def fit_given_tree(criterion: VolatilityCriterion, partition: Any, target: Target) -> Grown:
    """Fit the splits of the option `partition`, one after the other."""
    fit, gains, names = criterion.root(), {}, criterion.feature_names
    for node, variable, threshold in _read_partition(partition):
        if isinstance(variable, str) and variable in names:
            feature = names.index(variable)
        else:
            feature = locate([variable], target.labels, "partition")[0]
        values = criterion.features(fit)[feature, :-1][(fit.leaves == node) & criterion.counted]
        n_left, n_right = (values <= threshold).sum(), (values > threshold).sum()
        if not (n_left and n_right):
            raise ValueError(
                f"partition leaves a regime of column {target.label!r} without rows, at "
                f"{names[feature]} <= {threshold:g}. Thresholds are in the units of X."
            )
        split = Split(node, feature, float(threshold), bool(n_left >= n_right), len(fit.values))
        (tried,) = criterion.try_splits(fit, [split])
        before, fit = fit, criterion.refit(tried, tried.partition)
        gains[node] = max(fit.objective - before.objective, 0.0)
    return Grown(fit, gains)


def _read_partition(partition: Any) -> list[tuple[int, Any, float]]:
    """List (node, variable, threshold); the children of the k-th split are 2k + 1 and 2k + 2."""
    pending = [_nest(partition, 0) if isinstance(partition, Tree) else partition]
    found: list[tuple[int, Any, float]] = []
    for node, branch in enumerate(pending):
        if branch is None:
            continue
        if (
            not isinstance(branch, tuple | list)
            or len(branch) not in (2, 4)
            or len(found) >= MAX_THRESHOLDS
        ):
            raise ValueError(
                "partition must be a Tree, (variable, threshold) or (variable, threshold, left, "
                f"right), with at most {MAX_THRESHOLDS} thresholds; got {branch!r}."
            )
        check("A threshold of partition", branch[1], number())
        found.append((node, branch[0], branch[1]))
        pending += branch[2:] or (None, None)
    return found


def _nest(tree: Tree, node: int) -> Any:
    if tree.children_left[node] == LEAF:
        return None
    children = _nest(tree, tree.children_left[node]), _nest(tree, tree.children_right[node])
    return tree.feature_names[tree.feature[node]], tree.threshold[node], *children
