"""Checks for columns that cannot be modelled, or that would be modelled badly."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._io import markets
from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.panel import Panel
from skgarch._numeric.types import Array

FEW_ROWS = 100
_OUTLIER_SPREADS = 25.0  # mean absolute deviations
ORDINARY_SDS = 20.0  # the same in standard deviations, for normal data
_TRIMMED_SPREADS = 10.0
LONG_RUN = 20
MANY_ZEROS = 0.25  # as a share of the rows. Filled weekends are 2 / 7, and coarse ticks seldom 0.2.
_FEW_ZEROS = 8  # those of four weekends
_SMALLEST_SD = 1e-60


class _Columns(NamedTuple):
    """Some columns of a panel, and their least and greatest values; NaN if they have none."""

    values: Array  # (N, n)
    low: Array
    high: Array

    @staticmethod
    def of(rows: Array, columns: Array) -> _Columns:
        values = rows.T[columns]
        return _Columns(values, np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1))

    def seen(self, k: int) -> Array:
        """One column, without its missing values."""
        return self.values[k][self.values[k] == self.values[k]]


def extremes(rows: Array) -> tuple[Array, Array]:
    """The least and the greatest value of each column; NaN if it has none."""
    return np.fmin.reduce(rows, initial=np.nan), np.fmax.reduce(rows, initial=np.nan)


def is_constant(low: Any, high: Any) -> Any:
    """Whether values between these ends differ by rounding alone."""
    return high - low <= 1e-13 * abs(high) + _SMALLEST_SD


def ordinary_range(rows: Array, columns: Array) -> Array:
    """The ends (2, N) beyond which a value of these columns is extreme."""
    found = _Columns.of(rows, columns)
    return np.array([_ordinary_range(found.seen(k)) for k in range(len(columns))]).T.copy()


def _ordinary_range(values: Array) -> tuple[float, float]:
    """Bad ticks are trimmed away, the largest first, so that they cannot hide each other."""
    center = values.sum() / len(values)
    distance = np.abs(values - center)
    spread, n_kept = distance.sum() / len(values), len(values)
    while 0.9 * len(values) <= len(near := values[distance <= _TRIMMED_SPREADS * spread]) < n_kept:
        mean = near.sum() / len(near)
        if not (deviation := np.abs(near - mean).sum() / len(near)):
            break
        center, spread, n_kept, distance = mean, deviation, len(near), np.abs(values - mean)
    return center - _OUTLIER_SPREADS * spread, center + _OUTLIER_SPREADS * spread


def has_stale_run(returns: Array) -> bool:
    """Whether many returns in a row are zero. Missing ones do not break a run."""
    if np.count_nonzero(zero := returns == 0) < LONG_RUN:
        return False
    places = zero[returns == returns].nonzero()[0]
    return bool((places[LONG_RUN - 1 :] - places[: 1 - LONG_RUN] < LONG_RUN).any())


def _longest_run(returns: Array) -> tuple[int, int]:
    """The length of the longest run of zeros, and its first row."""
    zeros = np.flatnonzero(returns == 0)
    runs = np.cumsum(np.abs(returns) > 0)[zeros]  # the zeros between two moves share a number
    lengths = np.bincount(runs)
    return int(lengths.max()), int(zeros[runs.searchsorted(lengths.argmax())])


def check_training_rows(panel: Panel, targets: Array) -> Array:
    """Refuse or warn about the targets, and return the range (2, N) of their ordinary values."""
    if len(panel.values) < 2:
        raise ValueError(
            f"X has {len(panel.values)} sample(s) that are not empty (n_samples = "
            f"{len(panel.values)}). A model needs at least 2, and hundreds to be reliable."
        )
    columns, labels, ranges, counts = _Columns.of(panel.values, targets), panel.table.labels, [], []
    for k, (low, high) in enumerate(zip(columns.low.tolist(), columns.high.tolist())):
        if math.isnan(low):
            raise ValueError(
                f"Column {labels[targets[k]]!r} is empty. Drop it, or leave it out of targets."
            )
        if is_constant(low, high):
            raise ValueError(
                f"Column {labels[targets[k]]!r} is constant, so it has no volatility. Drop it, or "
                "leave it out of targets."
            )
        seen = columns.seen(k)
        ranges.append(_ordinary_range(seen))
        counts.append(len(seen))
    if (fewest := min(counts)) < FEW_ROWS:
        warn(
            f"Column {labels[targets[counts.index(fewest)]]!r} has only {fewest} rows. Estimates "
            f"from fewer than {FEW_ROWS} are unreliable."
        )
    ordinary = np.array(ranges).T.copy()
    _warn_of_bad_rows(panel, targets, columns, ordinary)
    markets.warn_of_calendars(panel, targets)
    markets.warn_of_price_limits(panel, targets, columns.values, np.array(columns[1:]))
    return ordinary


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
        if not is_cash and _looks_like_prices(columns.seen(k)):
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
    if np.count_nonzero(columns.values == 0) >= _FEW_ZEROS:
        _warn_of_zeros(panel, targets, columns)


def _looks_like_prices(values: Array) -> bool:
    """Whether positive values are smooth, or hardly vary."""
    if len(values) < LONG_RUN:
        return False
    sd = values.std()
    return bool(np.abs(np.diff(values)).mean() < 0.5 * sd or sd < 0.1 * values.mean())


def _warn_of_zeros(panel: Panel, targets: Array, columns: _Columns) -> None:
    labels, places, crowded = panel.table.labels, [], []
    for k, values in zip(targets.tolist(), columns.values):
        length, start = _longest_run(values) if has_stale_run(values) else (0, 0)
        if length:
            places.append(f"column {labels[k]!r} has {length} from {panel.where(start)}")
        n_zeros, n_seen = np.count_nonzero(values == 0), np.count_nonzero(values == values)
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
    """Whether a column is nearly always zero on two days of the week, and on no others."""
    dates = panel.table.index
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        return False
    values, days = panel.values[:, column], np.asarray(dates.day_of_week)[panel.sources]
    zeros, seen = (np.bincount(days, counted, 7) for counted in (values == 0, values == values))
    return bool(seen.all()) and np.count_nonzero(zeros >= 0.95 * seen) == 2


def _worst(panel: Panel, column: int, low: float, high: float) -> str:
    values = panel.values[:, column]
    excess = np.maximum(low - values, values - high)
    row, count = int(np.nanargmax(excess)), int((excess > 0).sum())
    value = f"{values[row]:.4g}" + f", the worst of {count}" * (count > 1)
    return f"column {panel.table.labels[column]!r} at {panel.where(row)} ({value})"
