"""What a volatility tree starts from: its root (the one-regime fit) and its split variables."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from skgarch._io.table import column_name
from skgarch._model.lags import CONSTANT, Lag, LagPlan
from skgarch._numeric.types import Array
from skgarch.tree._candidates import Grid, make_grid
from skgarch.tree._partition import Partition
from skgarch.tree._variables import Blend, Choice
from skgarch.volatility._estimation import Recipe
from skgarch.volatility._margin import Estimates, Margin
from skgarch.volatility._target import Target
from skgarch.volatility.equations._linear import specify_linear
from skgarch.volatility.equations._linear_equation import LinearEquation
from skgarch.volatility.trees._blend import plan_features
from skgarch.volatility.trees._criterion import Variables
from skgarch.volatility.trees._equation import RESIDUAL, VARIANCE
from skgarch.volatility.trees._prior import Root

OWN = {"variance": VARIANCE, "residual": RESIDUAL}


def root_recipe(asymmetric: bool, dist: str, variance_init: str) -> Recipe:
    """Describe how to estimate the root: GJR(1, 1) if `asymmetric`, or else GARCH(1, 1)."""
    specify = functools.partial(specify_linear, equation=LinearEquation(1, int(asymmetric), 1))
    return Recipe(specify, dist, variance_init)


def fit_root(recipe: Recipe, target: Target, previous: Estimates | None) -> Root:
    """Fit the one-regime model, starting from the `previous` estimates if there are any."""
    return make_root(recipe.fit(target, previous), target.rows)


def make_root(margin: Margin, rows: Array) -> Root:
    """Run a fitted margin over its training rows."""
    likelihood = margin.likelihood(rows)
    presample = likelihood.presample(margin.theta)
    likelihood.value(margin.theta)
    residual, variance = likelihood.work.path.residual, likelihood.work.path.variance[:-1]
    return Root(margin, margin.series(rows), presample, variance, residual, residual**2 / variance)


class Grids:
    """Lags and bins the split variables, once for all the targets that see the same rows."""

    def __init__(self, rows: Array, mesh: int) -> None:
        self._rows, self._mesh = rows, mesh
        self._shared: Grid | None = None

    def of(self, features: list[Lag | Blend], target: Target) -> Grid:
        """Return the grid of one target's split variables. All targets must have the same ones."""
        if target.rows is self._rows and self._shared:
            return self._shared
        values = plan_features(features, target).from_start(target.rows)[: len(features)]
        grid = make_grid(values, self._mesh)
        if target.rows is self._rows:
            self._shared = grid
        return grid


def list_variables(
    target: Target, choice: Choice, grids: Grids, windows: Sequence[int] = (1,)
) -> tuple[Variables, list[Lag | Blend]]:
    """Return a target's split variables, and the lags and weighted sums from which they come.

    The model's own variance and residual have no entry in the second list. Each window longer than
    one row gives two variables for a column: the mean of its values, and the mean of their sizes.
    """
    lags, names = [], []
    for column in choice.columns:
        name = column_name(target.labels[column])
        for window in windows:
            lags.append(target.driver(column)._replace(window=window, fill=False))
            names.append(name if window == 1 else f"mean({name}, {window})")
            if window > 1:
                lags.append(lags[-1]._replace(transform="abs"))
                names.append(f"mean(|{name}|, {window})")
    features: list[Lag | Blend] = [*lags, *choice.blends]
    read = [{lag.column} for lag in lags] + [set(blend.columns) for blend in choice.blends]
    others = [columns - {target.column} for columns in read]
    foreign = np.array([bool(columns) for columns in others] + [False] * len(choice.own), bool)
    grid = grids.of(features, target)
    names += choice.names(target.labels)[len(choice.columns) :]
    own = [OWN[name] for name in choice.own]
    return Variables(names, grid, own, foreign, len(set().union(*others))), features


def plan_drivers(
    target: Target, features: list[Lag | Blend], variables: Variables, partitions: list[Partition]
) -> tuple[LagPlan, dict[int, int]]:
    """Plan the drivers that some trees need, and find each used variable's row among them."""
    splits = tuple(split for partition in partitions for split in partition)
    used, sources = variables.sources(splits, len(target.mean.regressors))
    # The equation overwrites the last driver with each row's leaf.
    drivers = [*target.mean.regressors, *(features[k] for k in used)]
    return plan_features(drivers, target, [Lag(CONSTANT)]), sources
