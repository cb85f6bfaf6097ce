"""What the tests of time series share: reading them, and measuring their persistence."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skgarch._io.matching import find_dates, read_argument
from skgarch._io.options import NONE, check, either, integer
from skgarch._io.table import Table, column_index
from skgarch._numeric.types import Array
from skgarch.metrics._run import time_order
from skgarch.stats._result import TestResult

N_RESAMPLES = integer(10, 1_000_000)


def read_series(data: Any, name: str) -> Table:
    """Read an argument as the models read X, and put its rows in time order."""
    table = read_argument(data, name)
    return table.take(time_order(table))


def read_pair(data: Any, name: str, other: Any, other_name: str) -> tuple[Table, Table]:
    """Read two arguments, and give the second the rows of the first, in time order.

    They are matched by date if both have dates, and otherwise by position.
    """
    first, second = read_argument(data, name), read_argument(other, other_name)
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
    return first.take(order), second.take(order)


def by_column(
    table: Table, test: Callable[..., TestResult], n_least: int, *others: Array
) -> TestResult:
    """Test the observed rows of each column. One column gives floats, and several give Series.

    The test is also given the same cells of any `others`.
    """
    results = []
    absent = np.isnan(table.values).all(axis=0)
    for label, column, *beside in zip(table.labels, table.values.T, *(x.T for x in others)):
        seen = column[~np.isnan(column)]
        if not len(seen) and not absent.all():  # never listed, which must not stop the rest
            results.append(TestResult(math.nan, math.nan))
            continue
        if len(seen) < n_least:
            raise ValueError(
                f"Column {label!r} has {len(seen)} observed rows, and this test needs {n_least}."
            )
        try:
            results.append(test(seen, *(each[~np.isnan(column)] for each in beside)))
        except ValueError as error:
            raise ValueError(f"Column {label!r}: {error}") from None
    if len(results) == 1:
        return results[0]
    labels = column_index(table.schema(), range(len(results)))
    details = pd.DataFrame([result.details for result in results], labels)
    return TestResult(
        pd.Series([result.statistic for result in results], labels, name="statistic"),
        pd.Series([result.pvalue for result in results], labels, name="pvalue"),
        results[int(absent.argmin())].df,
        dict(details.items()),
    )


class Mean(NamedTuple):
    """The mean of an autocorrelated series, and how sure it is."""

    value: float
    error: float  # the standard error of Newey and West (1987)
    lags: int
    n_rows: int

    def statistic(self, expected: float = 0.0) -> float:
        """Compute the t statistic against `expected`. Without variation, it is 0 or infinite."""
        excess = self.value - expected
        if self.error > 0:
            return excess / self.error
        return math.copysign(math.inf, excess) if excess else 0.0

    def below(self, statistic: float) -> float:
        """Compute the probability of a lower t statistic under the null hypothesis."""
        df, scale = self._student()
        return float(special.stdtr(df, statistic * scale))

    def interval(self, confidence: float) -> tuple[float, float]:
        """Compute a two-sided confidence interval."""
        df, scale = self._student()
        margin = float(special.stdtrit(df, (1 + confidence) / 2)) / scale * self.error
        return self.value - margin, self.value + margin

    def _student(self) -> tuple[float, float]:
        """Return the degrees of freedom and scale of a t that allows for the use of many lags."""
        share = (self.lags + 1) / self.n_rows
        return 1.5 / share, math.sqrt(1 - share + share**2 / 3)


def estimate_mean(x: Array, lags: int | None) -> Mean:
    """Average a series. None takes the lags of Andrews (1991), and at least 1.3 sqrt(n)."""
    check("lags", lags, either(NONE, integer(0, len(x) - 1)))
    n, centred = len(x), x - x.mean()
    total = float(centred @ centred)
    if lags is None:
        rho = float(np.clip(centred[1:] @ centred[:-1] / total, -0.97, 0.97)) if total else 0.0
        width = 1.1447 * (n * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
        # Losses are noisy with a long memory, which their first autocorrelation understates.
        lags = min(int(max(width, 1.3 * math.sqrt(n))), n // 2)
    for lag in range(1, lags + 1):
        total += 2 * (1 - lag / (lags + 1)) * float(centred[lag:] @ centred[:-lag])
    return Mean(float(x.mean()), math.sqrt(max(total, 0.0)) / n, lags, n)


def lags_for_overlap(n_rows: int, horizon: int) -> int:
    """Choose enough Newey-West lags for losses whose periods of `horizon` rows overlap.

    It takes several times the horizon, because Bartlett's weights halve the autocovariances' sum.
    """
    return min(int(1.3 * math.sqrt(n_rows)) + 3 * horizon, n_rows // 2)
