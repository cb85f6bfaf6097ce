"""One target column and the regressors of its mean, ready to be fitted."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from skgarch._io.health import FEW_ROWS, LONG_RUN
from skgarch._io.table import column_name, locate
from skgarch._model import lags
from skgarch._model.densities import DENSITIES
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.volatility._likelihood import Series

_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


class Target(NamedTuple):
    """A column to model."""

    rows: Array
    labels: list[Hashable]
    column: int
    regressors: list[lags.Lag]
    names: list[str]  # of the regressors' coefficients

    @property
    def label(self) -> Hashable:
        """The column's label."""
        return self.labels[self.column]


class Regression(NamedTuple):
    """The least-squares mean, from which every fit starts."""

    coefficients: Array
    typical: Array  # natural size of each coefficient
    residual: Array  # of the rows observed
    level: float  # their mean square

    def backcast(self, power: float) -> float:
        """A presample variance that weights the first rows most."""
        first = np.abs(self.residual[: len(_BACKCAST_WEIGHTS)]) ** power
        weights = _BACKCAST_WEIGHTS[: len(first)]
        start = (first @ weights / weights.sum()) ** (2 / power)
        return max(float(start), 1e-6 * self.level)


def prepare_target(
    rows: Array, labels: list[Hashable], column: int, intercept: bool, ar_lags: int, exog: Any
) -> Target:
    """Name the regressors of a target's mean as `arch` does."""
    regressors = [lags.Lag(column, lag) for lag in range(1, ar_lags + 1)]
    regressors += [lags.Lag(k) for k in locate_drivers(exog, rows, labels, "mean_exog")]
    regressors = list(dict.fromkeys(regressors))  # a target among mean_exog is its own first lag
    names = [f"{column_name(labels[g.column])}[{g.lag}]" for g in regressors]
    if intercept:
        names.insert(0, "Const" if regressors else "mu")
        regressors.insert(0, lags.Lag(lags.CONSTANT))
    return Target(rows, labels, column, regressors, names)


def locate_drivers(keys: Any, rows: Array, labels: list[Hashable], option: str) -> list[int]:
    """Find the columns of regressors, which must hold something."""
    columns = locate(keys, labels, option)
    for k in columns:
        if not np.nan_to_num(rows[:, k]).any():
            raise ValueError(
                f"{option} names the column {labels[k]!r}, which is empty or all zero."
            )
    return columns


def without_stale_runs(rows: Array, column: int) -> Array:
    """Mark a column's long runs of zeros as missing, unless too little would be left."""
    seen = np.flatnonzero(~np.isnan(rows[:, column]))
    moved = rows[seen, column] != 0
    run = moved.cumsum()  # the zeros between two moves share a number
    stale = ~moved & (np.bincount(run, ~moved)[run] >= LONG_RUN)
    if not stale.any() or moved.sum() < FEW_ROWS:
        return rows
    rows = rows.copy()
    rows[seen[stale], column] = np.nan
    return rows


def make_series(rows: Array, column: int, drivers: Array) -> Series:
    """Gather what a likelihood needs."""
    returns = rows[:, column].copy()
    return Series(returns, drivers, (returns == returns).astype(float))


def regress(series: Series, n_mean: int) -> Regression:
    """Fit the first `n_mean` drivers by least squares."""
    returns, regressors = series.returns, series.drivers[:n_mean, :-1]
    if not series.weight.all():
        returns, regressors = returns[series.weight > 0], regressors[:, series.weight > 0]
    gram, cross = regressors @ regressors.T, regressors @ returns
    size = np.sqrt(gram.diagonal()) + 1e-100
    scaled = gram / (size[:, None] * size)
    scaled.flat[:: n_mean + 1] += 1e-12  # regressors may be collinear
    coefficients = (np.linalg.solve(scaled, cross / size) if n_mean > 1 else cross / size) / size
    residual = returns - coefficients.dot(regressors)
    # A mean that fits exactly leaves a variance all the same.
    total = max(float(residual @ residual), 1e-20 * float(returns @ returns))
    return Regression(coefficients, math.sqrt(total) / size, residual, total / len(residual))


def full_space(mean_size: Array, variance: Space, dist: str) -> Space:
    """Put free mean coefficients before an equation's space, and a density's shapes after it."""
    density, n_mean = DENSITIES[dist], len(mean_size)
    constraints = np.zeros(
        (len(variance.limits), n_mean + len(variance.lower) + len(density.names))
    )
    constraints[:, n_mean : n_mean + len(variance.lower)] = variance.constraints
    return Space(
        np.concatenate([[-np.inf] * n_mean, variance.lower, density.lower]),
        np.concatenate([[np.inf] * n_mean, variance.upper, density.upper]),
        np.concatenate([mean_size, variance.typical, [1.0] * len(density.names)]),
        constraints,
        variance.limits,
        variance.n_equalities,
    )
