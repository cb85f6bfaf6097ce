"""Drivers: lagged, transformed and averaged columns. This is the only place that lags."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skgarch._numeric.compile import for_kernel, kernel
from skgarch._numeric.types import Array, Record

TRANSFORMS = ("identity", "abs", "square")
CONSTANT = -1  # the column of an intercept


class Lag(NamedTuple):
    """The mean of `transform(column)` over `window` rows that end `lag` rows ago."""

    column: int
    lag: int = 1
    window: int = 1
    transform: str = "identity"
    decay: float = 1.0  # weight of each row relative to the next newer one
    fill: bool = True  # with nothing observed, give the training average rather than NaN


def plan_lags(lags: Sequence[Lag], training_rows: Array) -> Record:
    """Fix the drivers of a model. `plan["start"]` is their state before the first row."""
    table = [(g.column, g.lag, g.window, TRANSFORMS.index(g.transform), g.fill) for g in lags]
    averages = np.array([_average(lag, training_rows) for lag in lags])
    return _plan(
        np.array(table, dtype=np.int64).reshape(-1, 5), np.array([g.decay for g in lags]), averages
    )


def select_lags(plan: Record, chosen: Sequence[int] | Array) -> Record:
    """Keep some of a plan's drivers."""
    keep = np.asarray(chosen, dtype=np.int64)
    return _plan(plan["table"][keep], plan["decay"][keep], plan["average"][keep])


def columns_used(plan: Record) -> list[int]:
    """List the columns that a plan reads."""
    return sorted(set(plan["table"][:, 0].tolist()) - {CONSTANT})


def run_lags(plan: Record, states: Array, rows: Array) -> Array:
    """Compute the drivers (paths, drivers, m + 1) of rows (paths, m, K) and of the next row.

    `states` (paths, len(plan["start"])) is advanced in place.
    """
    out = np.empty((len(rows), len(plan["table"]), rows.shape[1] + 1))
    if not states.shape[1]:  # only intercepts, which need not wait for the compiler
        out[...] = 1.0
        return out
    _run(plan["table"], plan["decay"], plan["average"], states, for_kernel(rows), out)
    return out


def lagged(plan: Record, rows: Array) -> Array:
    """Compute the drivers (drivers, n + 1) of rows that have no history."""
    return run_lags(plan, plan["start"][None].copy(), rows[None])[0]


def _plan(table: Array, decay: Array, average: Array) -> Record:
    depth = (table[:, 1] + table[:, 2] - 1) * (table[:, 0] != CONSTANT)
    return {"table": table, "decay": decay, "average": average, "start": average.repeat(depth)}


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
    m = rows.shape[1]
    series, weights = np.empty(states.shape[1] + m), np.empty(m + 1)
    for path in range(len(rows)):
        offset = 0
        for k in range(len(table)):
            column, window, transform = table[k, 0], table[k, 2], table[k, 3]
            driver = out[path, k]
            for t in range(m + 1):
                driver[t], weights[t] = 1.0 if column == CONSTANT else 0.0, 0.0
            if column == CONSTANT:
                continue
            depth = table[k, 1] + window - 1
            for t in range(depth):
                series[t] = states[path, offset + t]
            for t in range(m):
                x = rows[path, t, column]
                series[depth + t] = x if transform == 0 else abs(x) if transform == 1 else x * x
            weight = 1.0
            for age in range(window):
                shifted = series[window - 1 - age :]
                for t in range(m + 1):
                    seen = shifted[t] == shifted[t]
                    driver[t] += weight * shifted[t] if seen else 0.0
                    weights[t] += weight if seen else 0.0
                weight *= decay[k]
            fallback = average[k] if table[k, 4] else math.nan
            for t in range(m + 1):
                driver[t] = driver[t] / weights[t] if weights[t] > 0.0 else fallback
            for t in range(depth):
                states[path, offset + t] = series[m + t]
            offset += depth
