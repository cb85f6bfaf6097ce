"""What the tests of time series share: reading them, and measuring their persistence."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skgarch._core.options import NONE, check, either, integer
from skgarch._core.table import Table, column_index, read_table
from skgarch._core.types import Array
from skgarch.metrics._proxy import find_dates
from skgarch.metrics._run import time_order
from skgarch.stats._result import TestResult

N_RESAMPLES = integer(10, 1_000_000)


def read_series(data: Any, name: str) -> Table:
    """Read an argument as the models read X, and put its rows in time order."""
    table = _read(data, name)
    return _reorder(table, time_order(table))


def read_pair(data: Any, name: str, other: Any, other_name: str) -> tuple[Table, Table]:
    """Read two arguments, and give the second the rows of the first, in time order.

    They are matched by date if both have dates, and otherwise by position.
    """
    first, second = _read(data, name), _read(other, other_name)
    if first.stamps is not None and second.stamps is not None:
        rows = find_dates(second.index, first.index, other_name)
        values = np.where(rows[:, None] < 0, np.nan, second.values[rows])
        second = second._replace(values=values, index=first.index, stamps=first.stamps)
    elif len(first.values) != len(second.values):
        raise ValueError(
            f"{name} has {len(first.values)} rows, and {other_name} {len(second.values)}. They "
            "must agree, unless both have dates."
        )
    order = time_order(second if first.stamps is None else first)
    return _reorder(first, order), _reorder(second, order)


def by_column(table: Table, test: Callable[[Array], TestResult], n_least: int) -> TestResult:
    """Test the observed rows of each column. One column gives floats, and several give Series."""
    results = []
    for label, column in zip(table.labels, table.values.T):
        seen = column[~np.isnan(column)]
        if len(seen) < n_least:
            raise ValueError(
                f"Column {label!r} has {len(seen)} observed rows, and this test needs {n_least}."
            )
        try:
            results.append(test(seen))
        except ValueError as error:
            raise ValueError(f"Column {label!r}: {error}") from None
    if len(results) == 1:
        return results[0]
    labels = column_index(table.schema(), range(len(results)))
    details = pd.DataFrame([result.details for result in results], labels)
    return TestResult(
        pd.Series([result.statistic for result in results], labels, name="statistic"),
        pd.Series([result.pvalue for result in results], labels, name="pvalue"),
        results[0].df,
        dict(details.items()),
    )


def long_run_variance(x: Array, lags: int | None) -> tuple[float, int]:
    """Newey and West's (1987) estimate, and its lags. None picks them as in Andrews (1991)."""
    check("lags", lags, either(NONE, integer(0, len(x) - 1)))
    n, centred = len(x), x - x.mean()
    total = float(centred @ centred)
    if lags is None:
        rho = float(np.clip(centred[1:] @ centred[:-1] / total, -0.97, 0.97)) if total else 0.0
        width = 1.1447 * (n * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
        # Losses are noisy with a long memory, which their first autocorrelation understates.
        lags = min(int(max(width, 4 * (n / 100) ** (2 / 9))), n - 1)
    for lag in range(1, lags + 1):
        total += 2 * (1 - lag / (lags + 1)) * float(centred[lag:] @ centred[:-lag])
    return max(total, 0.0) / n, lags


def studentize(mean: float, variance: float, n: int) -> float:
    """A mean over its standard error, where no variation makes any other mean than 0 certain."""
    if variance > 0:
        return mean / math.sqrt(variance / n)
    return math.copysign(math.inf, mean) if mean else 0.0


def resampled_means(
    values: Array, block_size: int, n_resamples: int, rng: np.random.Generator
) -> Array:
    """Means (n_resamples, M) of rows (n, M) drawn in blocks that wrap around the end."""
    n = len(values)
    n_blocks, rest = divmod(n, block_size)
    running = np.cumsum(np.vstack([0 * values[:1], values, values[:block_size]]), axis=0)
    sums = running[block_size : block_size + n] - running[:n]
    last = running[rest : rest + n] - running[:n]
    means = np.empty((n_resamples, values.shape[1]))
    for mean in means:
        starts = rng.integers(n, size=n_blocks + 1)
        mean[:] = (sums[starts[1:]].sum(axis=0) + last[starts[0]]) / n
    return means


def _read(data: Any, name: str) -> Table:
    try:
        return read_table(data)
    except ValueError as error:
        raise ValueError(f"{name} cannot be read. {error}") from None


def _reorder(table: Table, order: Array) -> Table:
    stamps = None if table.stamps is None else table.stamps[order]
    return table._replace(values=table.values[order], index=table.index[order], stamps=stamps)
