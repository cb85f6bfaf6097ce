"""Drivers: lagged, transformed and averaged columns. This is the only place that lags."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skgarch._numeric.compile import for_kernel, kernel
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable

TRANSFORMS = ("identity", "abs", "square")
CONSTANT = -1  # the column of an intercept
# Columns of the table from which the kernel reads the lags.
_COLUMN, _LAG, _WINDOW, _TRANSFORM, _FILL = range(5)
_IDENTITY, _ABS = TRANSFORMS.index("identity"), TRANSFORMS.index("abs")


@savable
class Lag(NamedTuple):
    """The mean of `transform(column)` over `window` rows that end `lag` rows ago.

    A lag of 0 is for a column that is known ahead. It counts as missing in the row after the last.
    """

    column: int
    lag: int = 1
    window: int = 1
    transform: str = "identity"
    decay: float = 1.0  # weight of each row relative to the next newer one
    fill: bool = True  # with nothing observed, give the training average rather than NaN


@frozen
class LagPlan:
    """The drivers of a model. Its state is the past values that they still need."""

    lags: tuple[Lag, ...]
    averages: Array  # of each over the training rows; they stand in before the first row

    def __len__(self) -> int:
        return len(self.lags)

    @cached_property
    def start(self) -> Array:
        """The state before the first row."""
        depths = [0 if g.column == CONSTANT else g.lag + g.window - 1 for g in self.lags]
        return self.averages.repeat(np.array(depths, dtype=int))

    @cached_property
    def columns(self) -> list[int]:
        """The columns that it reads."""
        return sorted({lag.column for lag in self.lags} - {CONSTANT})

    def select(self, chosen: list[int]) -> LagPlan:
        """Keep some of the drivers."""
        return LagPlan(tuple(self.lags[k] for k in chosen), self.averages[chosen])

    def run(self, states: Array, rows: Array) -> Array:
        """Compute the drivers (paths, drivers, m + 1) of rows (paths, m, K) and of the next row."""
        out = np.empty((len(rows), len(self), rows.shape[1] + 1))
        if not self.columns:  # only intercepts, which need not wait for the compiler
            out[...] = 1.0
            return out
        table, decays = self._packed
        _run(table, decays, for_kernel(self.averages), states, for_kernel(rows), out)
        return out

    def from_start(self, rows: Array) -> Array:
        """Compute the drivers (drivers, n + 1) of rows that have no history."""
        return self.run(self.start[None].copy(), rows[None])[0]

    @cached_property
    def _packed(self) -> tuple[Array, Array]:
        table = [
            (g.column, g.lag, g.window, TRANSFORMS.index(g.transform), g.fill) for g in self.lags
        ]
        return np.array(table, dtype=np.int64), np.array([g.decay for g in self.lags])


def plan_lags(lags: Sequence[Lag], training_rows: Array) -> LagPlan:
    """Fix the drivers of a model."""
    return LagPlan(tuple(lags), np.array([_average(lag, training_rows) for lag in lags]))


def _average(lag: Lag, rows: Array) -> float:
    if lag.column == CONSTANT:
        return 1.0
    values = rows[:, lag.column]
    values = values[~np.isnan(values)]
    if lag.transform != "identity":
        values = np.abs(values) if lag.transform == "abs" else values * values
    return float(values.mean()) if len(values) else math.nan


@kernel
def _run(
    table: Array, decay: Array, average: Array, states: Array, rows: Array, out: Array
) -> None:
    """Write the drivers of `rows` (paths, m, K) to `out` (paths, drivers, m + 1).

    Driver k is described by `table[k]` and `decay[k]`. With x its transformed column, its value in
    row t is a weighted mean over the ages 0 to window - 1, which leaves out missing values:

        driver[t] = sum(decay ** age * x[t - lag - age]) / sum(decay ** age)

    If all are missing, it is `average[k]` or NaN, as the table says. `states` (paths, S) holds the
    last `depth` values of x for one driver after another, oldest first, and is advanced in place.
    `series` joins those values, the new ones, and a NaN for the row after the last.
    """
    m = rows.shape[1]
    series, weights = np.empty(states.shape[1] + m + 1), np.empty(m + 1)
    for path in range(len(rows)):
        offset = 0
        for k in range(len(table)):
            column, window, transform = table[k, _COLUMN], table[k, _WINDOW], table[k, _TRANSFORM]
            driver = out[path, k]
            for t in range(m + 1):
                driver[t], weights[t] = 1.0 if column == CONSTANT else 0.0, 0.0
            if column == CONSTANT:
                continue
            depth = table[k, _LAG] + window - 1
            for t in range(depth):
                series[t] = states[path, offset + t]
            for t in range(m):
                x = rows[path, t, column]
                series[depth + t] = (
                    x if transform == _IDENTITY else abs(x) if transform == _ABS else x * x
                )
            series[depth + m], weight = math.nan, 1.0
            for age in range(window):
                shifted = series[window - 1 - age :]
                for t in range(m + 1):
                    seen = shifted[t] == shifted[t]
                    driver[t] += weight * shifted[t] if seen else 0.0
                    weights[t] += weight if seen else 0.0
                weight *= decay[k]
            fallback = average[k] if table[k, _FILL] else math.nan
            for t in range(m + 1):
                driver[t] = driver[t] / weights[t] if weights[t] > 0.0 else fallback
            for t in range(depth):
                states[path, offset + t] = series[m + t]
            offset += depth
