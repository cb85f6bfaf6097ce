"""What a volatility tree starts from: its root, its variables, and perhaps a given structure."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from skgarch._io.table import column_name
from skgarch._model.lags import CONSTANT, Lag, LagPlan, plan_lags
from skgarch.tree._partition import Partition
from skgarch.tree._tree import unused_name
from skgarch.tree._variables import Choice
from skgarch.volatility._estimation import Recipe
from skgarch.volatility._margin import Estimates
from skgarch.volatility._series import make_series
from skgarch.volatility._target import Target
from skgarch.volatility.equations._linear import specify_linear
from skgarch.volatility.equations._linear_equation import LinearEquation
from skgarch.volatility.trees._criterion import Variables
from skgarch.volatility.trees._equation import RESIDUAL, VARIANCE
from skgarch.volatility.trees._prior import Root

OWN = {"variance": VARIANCE, "residual": RESIDUAL}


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
    target: Target, choice: Choice, windows: Sequence[int] = (1,)
) -> tuple[Variables, list[Lag]]:
    """The split variables, and the lags behind all but the model's `own`.

    A window longer than one row gives a mean of returns and a mean of their sizes.
    """
    features, names, own = [], [], choice.own
    for column in choice.columns:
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
    return Variables(names, values, [OWN[name] for name in own], foreign, n_foreign), features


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
