"""Checks for columns that cannot be modelled, or that would be modelled badly."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._io import markets
from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.panel import Panel
from skgarch._numeric.compile import (
    for_kernel,
    inner,
    kernel,
    no_allocation,
    stay_separate,
    stay_small,
)
from skgarch._numeric.types import Array

FEW_ROWS = 100
_OUTLIER_SPREADS = 25.0  # mean absolute deviations
ORDINARY_SDS = 20.0  # `_OUTLIER_SPREADS` in standard deviations, for normal data
_TRIMMED_SPREADS = 10.0
LONG_RUN = 20
MANY_ZEROS = 0.25  # as a share of the rows. Filled weekends are 2 / 7, and coarse ticks seldom 0.2.
_FEW_ZEROS = 8  # as many as four filled weekends have
_SMALLEST_SD = 1e-60
_FEW_COLUMNS = 16  # With more, NumPy works through them as fast without a transposed copy.
# The rows of the two arrays that `_summarize` fills.
_LOW, _HIGH, _ORDINARY_LOW, _ORDINARY_HIGH = range(4)
_N_SEEN, _N_ZEROS, _LONGEST_RUN, _RUN_START = range(4)


class _Columns(NamedTuple):
    """A summary of N columns, in which missing values are left out."""

    low: Array  # the least value; NaN if there is none
    high: Array
    n_seen: Array
    n_zeros: Array
    longest_run: Array  # of zeros, or 0 if it is shorter than `LONG_RUN`
    run_start: Array  # the first row of that run
    ordinary: Array  # (2, N) the ends beyond which a value is extreme

    @staticmethod
    def of(rows: Array, columns: Array) -> _Columns:
        ends, counts = np.empty((4, len(columns))), np.empty((4, len(columns)), np.int64)
        _summarize(for_kernel(rows), np.array(columns, np.int64), np.empty(len(rows)), ends, counts)
        return _Columns(
            low=ends[_LOW],
            high=ends[_HIGH],
            n_seen=counts[_N_SEEN],
            n_zeros=counts[_N_ZEROS],
            longest_run=counts[_LONGEST_RUN],
            run_start=counts[_RUN_START],
            ordinary=ends[_ORDINARY_LOW:].copy(),
        )


@kernel
@no_allocation
def _summarize(rows: Array, columns: Array, buffer: Array, ends: Array, counts: Array) -> None:
    """Fill `ends` (4, N) and `counts` (4, N) with the fields of `_Columns`.

    The index k counts the `columns` (N,) of `rows` (n, K), and t the rows. `buffer` (n,) holds one
    column at a time. The ordinary range is `center +- _OUTLIER_SPREADS * spread`, where the center
    and the spread are the mean and the mean absolute deviation without bad ticks.
    """
    stay_small()
    for k in range(len(columns)):
        column, low, high, n_zeros = columns[k], math.inf, -math.inf, 0
        for t in range(len(rows)):
            value = buffer[t] = rows[t, column]
            low, high = value if value < low else low, value if value > high else high
            n_zeros += value == 0.0
        # Find the longest run of zeros. A missing value does not break a run.
        run = first = longest = start = 0
        for t in range(len(rows) if n_zeros >= LONG_RUN else 0):
            if buffer[t] == 0.0:
                first, run = first if run else t, run + 1
                if run > longest:
                    longest, start = run, first
            elif buffer[t] == buffer[t]:
                run = 0
        # Bad ticks are trimmed away, the largest first, so that they cannot hide each other.
        center, spread, n_seen = _trimmed(buffer, 0.0, math.inf)
        n_kept = n_seen
        while high - center > _TRIMMED_SPREADS * spread or center - low > _TRIMMED_SPREADS * spread:
            mean, deviation, n_near = _trimmed(buffer, center, _TRIMMED_SPREADS * spread)
            if not (0.9 * n_seen <= n_near < n_kept and deviation):
                break
            center, spread, n_kept = mean, deviation, n_near
        reach = _OUTLIER_SPREADS * spread
        ends[_LOW, k] = low if n_seen else math.nan
        ends[_HIGH, k] = high if n_seen else math.nan
        ends[_ORDINARY_LOW, k], ends[_ORDINARY_HIGH, k] = center - reach, center + reach
        counts[_N_SEEN, k], counts[_N_ZEROS, k] = n_seen, n_zeros
        counts[_LONGEST_RUN, k] = longest if longest >= LONG_RUN else 0
        counts[_RUN_START, k] = start


@inner
@no_allocation
def _trimmed(values: Array, center: float, reach: float) -> tuple[float, float, float]:
    """Return the mean, the mean absolute deviation and the number of the values near a center."""
    stay_separate()
    total = count = deviation = 0.0
    for t in range(len(values)):
        value = values[t]
        is_near = abs(value - center) <= reach
        total += value if is_near else 0.0
        count += is_near
    mean = total / count
    for t in range(len(values)):
        distance, is_near = abs(values[t] - mean), abs(values[t] - center) <= reach
        deviation += distance if is_near else 0.0
    return mean, deviation / count, count


def extremes(rows: Array) -> tuple[Array, Array]:
    """Return the least and the greatest value of each column; NaN if it has none."""
    return np.fmin.reduce(rows, initial=np.nan), np.fmax.reduce(rows, initial=np.nan)


def is_constant(low: Any, high: Any) -> Any:
    """Tell whether values between these ends differ by rounding alone."""
    return high - low <= 1e-13 * abs(high) + _SMALLEST_SD


def ordinary_range(rows: Array, columns: Array) -> Array:
    """Find the ends (2, N) beyond which a value of these columns is extreme."""
    return _Columns.of(rows, columns).ordinary


def has_stale_run(returns: Array) -> bool:
    """Tell whether `LONG_RUN` consecutive returns are zero. Missing ones do not break a run."""
    if np.count_nonzero(zero := returns == 0) < LONG_RUN:
        return False
    places = zero[returns == returns].nonzero()[0]
    return bool((places[LONG_RUN - 1 :] - places[: 1 - LONG_RUN] < LONG_RUN).any())


def check_training_rows(panel: Panel, targets: Array, few_rows: int = FEW_ROWS) -> Array:
    """Refuse or warn about the targets, and return the range (2, N) of their ordinary values."""
    if len(panel.values) < 2:
        raise ValueError(
            f"X has {len(panel.values)} sample(s) that are not empty (n_samples = "
            f"{len(panel.values)}). A model needs at least 2, and hundreds to be reliable."
        )
    rows, labels = panel.values, panel.table.labels
    columns = _Columns.of(rows, targets)
    for k in np.flatnonzero(is_constant(columns.low, columns.high) | (columns.n_seen == 0)):
        fault = "constant, so it has no volatility" if columns.n_seen[k] else "empty"
        raise ValueError(
            f"Column {labels[targets[k]]!r} is {fault}. Drop it, or leave it out of targets."
        )
    if (fewest := columns.n_seen.min()) < few_rows:
        warn(
            f"Column {labels[targets[columns.n_seen.argmin()]]!r} has only {fewest} rows. "
            f"Estimates from fewer than {few_rows} are unreliable."
            + " PretrainedGARCH is made for short series."
            * (few_rows == FEW_ROWS)
        )
    _warn_of_bad_rows(panel, targets, columns, columns.ordinary)
    if fewest < len(rows):  # Calendars can differ only where values are missing.
        markets.warn_of_calendars(panel, targets)
    is_wide = len(targets) > _FEW_COLUMNS and np.array_equal(targets, np.arange(rows.shape[1]))
    values = rows.T if is_wide else rows.T[targets]
    markets.warn_of_price_limits(panel, targets, values, np.array([columns.low, columns.high]))
    return columns.ordinary


def check_new_rows(panel: Panel, targets: Array, ordinary: Array) -> None:
    """Warn about values that are far outside what the model was fitted to."""
    if len(panel.values):
        _warn_of_bad_rows(panel, targets, _Columns.of(panel.values, targets), ordinary)


def refuse_missing(panel: Panel, columns: Array, owner: str) -> None:
    """Raise for the first missing value, on behalf of a model that cannot bridge it."""
    missing = np.argwhere(np.isnan(panel.values[:, columns]))
    if len(missing):
        row, label = missing[0, 0], panel.table.labels[columns[missing[0, 1]]]
        raise ValueError(
            f"{owner} cannot handle missing values (NaN), and column {label!r} has one at "
            f"{panel.where(row)}. Drop such rows, or use a model that can, such as DCC or EWMA."
        )


def _warn_of_bad_rows(panel: Panel, targets: Array, columns: _Columns, ordinary: Array) -> None:
    for k in np.flatnonzero(columns.low > 0).tolist() if len(panel.values) >= LONG_RUN else ():
        # Beside columns of returns, a small and steady one is the interest on cash.
        is_cash = columns.high[k] < -0.1 * np.fmin.reduce(columns.low)
        if not is_cash and _looks_like_prices(panel.values[:, targets[k]]):
            warn(
                f"Column {panel.table.labels[targets[k]]!r} looks like prices, not returns. Put "
                "skgarch.preprocessing.PriceReturns() before the model."
            )
            break
    extreme = ((columns.low < ordinary[0]) | (columns.high > ordinary[1])).nonzero()[0]
    if len(extreme):
        places = [_worst(panel, targets[k], *ordinary[:, k]) for k in extreme]
        warn(
            f"Extreme values, from a crash or a bad tick: {enumerate_columns(places)}. They weigh "
            "heavily on the results. Set a bad tick or an unadjusted split to NaN, or clip with "
            "Winsorizer."
        )
    if columns.n_zeros.max() >= _FEW_ZEROS:
        _warn_of_zeros(panel, targets, columns)


def _looks_like_prices(values: Array) -> bool:
    """Tell whether positive values are smooth, or hardly vary."""
    values = values[values == values]
    if len(values) < LONG_RUN:
        return False
    sd = values.std()
    return bool(np.abs(np.diff(values)).mean() < 0.5 * sd or sd < 0.1 * values.mean())


def _warn_of_zeros(panel: Panel, targets: Array, columns: _Columns) -> None:
    labels, places, crowded = panel.table.labels, [], []
    stale = columns.longest_run
    for i in np.flatnonzero((stale > 0) | (columns.n_zeros >= MANY_ZEROS * columns.n_seen)):
        k, length, n_zeros, n_seen = targets[i], stale[i], columns.n_zeros[i], columns.n_seen[i]
        if length:
            start = panel.where(columns.run_start[i])
            places.append(f"column {labels[k]!r} has {length} from {start}")
        if n_zeros - length >= max(MANY_ZEROS * n_seen, _FEW_ZEROS):
            crowded.append((k, n_zeros - length, n_zeros / n_seen))
    if places:
        warn(
            f"Long runs of zeros: {enumerate_columns(places)}. They pull the variance toward "
            "zero; if the asset was not trading, set them to NaN."
        )
    filled = [k for k, _, _ in crowded if _has_filled_weekends(panel, k)]
    if places := [f"column {labels[k]!r}" for k in filled]:
        warn(
            f"The weekends of {enumerate_columns(places)} are zeros, as if filled with the last "
            "price. The variance is then that of an average day, and too low for a trading day. "
            "Drop those rows, or set them to NaN."
        )
    places = [
        f"column {labels[k]!r} has {share:.0%}"
        for k, scattered, share in crowded
        if k not in filled and scattered >= LONG_RUN
    ]
    if places:
        warn(
            "Many zeros, from thin trading, a peg or filled weekends: "
            f"{enumerate_columns(places)}. No density fits them, so risk figures are rough. If "
            "the asset was not trading, set them to NaN."
        )


def _has_filled_weekends(panel: Panel, column: int) -> bool:
    """Tell whether a column is nearly always zero on two days of the week, and on no others."""
    dates = panel.table.index
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        return False
    values, days = panel.values[:, column], np.asarray(dates.day_of_week)[panel.sources]
    zeros, seen = (np.bincount(days, counted, 7) for counted in (values == 0, values == values))
    return bool(seen.all()) and np.count_nonzero(zeros >= 0.95 * seen) == 2


def _worst(panel: Panel, column: int, low: float, high: float) -> str:
    """Describe the value of a column that lies farthest outside a range, for a warning."""
    values = panel.values[:, column].copy()
    excess = np.fmax(np.maximum(low - values, values - high), 0.0)  # Missing values have none.
    row, count = int(excess.argmax()), int(np.count_nonzero(excess))
    value = f"{values[row]:.4g}" + f", the worst of {count}" * (count > 1)
    return f"column {panel.table.labels[column]!r} at {panel.where(row)} ({value})"
