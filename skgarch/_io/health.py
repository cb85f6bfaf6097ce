"""Checks for columns that cannot be modelled, or that would be modelled badly."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from skgarch._io.messages import warn
from skgarch._io.panel import Panel
from skgarch._numeric.compile import inner, kernel, no_allocation
from skgarch._numeric.types import Array

# Rows of the table that `profile` fills.
COUNT, MEAN, _SD, _ROUGHNESS, _LOW, _HIGH, _CENTER, _SPREAD, _ZEROS, _RUN, _RUN_START = range(11)
FEW_ROWS = 100
_OUTLIER_SPREADS = 25.0  # about 20 standard deviations of normal data
_TRIMMED_SPREADS = 10.0
LONG_RUN = 20
MANY_ZEROS = 0.25  # as a share of the rows. Filled weekends are 2 / 7, and coarse ticks seldom 0.2.
_FEW_ZEROS = 8  # those of four weekends
_SMALLEST_SD = 1e-60


@inner
def _within(x: Array, center: float, reach: float) -> tuple[float, float, float]:
    """Count, mean and mean absolute deviation of the values near a center."""
    count = total = spread = 0.0
    for t in range(len(x)):
        near = abs(x[t] - center) <= reach
        count += 1.0 if near else 0.0
        total += x[t] if near else 0.0
    mean = total / count
    for t in range(len(x)):
        spread += abs(x[t] - mean) if abs(x[t] - center) <= reach else 0.0
    return count, mean, spread / count


@kernel
@no_allocation
def _profile(columns: Array, out: Array) -> None:
    for k in range(len(columns)):
        x = columns[k]
        count, mean, spread = _within(x, 0.0, math.inf)
        squares = roughness = 0.0
        for t in range(len(x)):
            squares += (x[t] - mean) ** 2 if x[t] == x[t] else 0.0
        for t in range(len(x) - 1):
            change = abs(x[t + 1] - x[t])
            roughness += change if change == change else 0.0
        low, high, run, first, longest, start = math.inf, -math.inf, 0, 0, 0, 0
        zeros = 0
        for t in range(len(x)):
            low, high = x[t] if x[t] < low else low, x[t] if x[t] > high else high
            if x[t] == 0.0:
                zeros, run, first = zeros + 1, run + 1, first if run else t
                if run > longest:
                    longest, start = run, first
            elif x[t] == x[t]:
                run = 0
        # Bad ticks are trimmed away, the largest first, so that they cannot hide each other.
        center, kept = mean, count
        while max(high - center, center - low) > _TRIMMED_SPREADS * spread:
            fewer, new_center, new_spread = _within(x, center, _TRIMMED_SPREADS * spread)
            if not (0.9 * count <= fewer < kept and new_spread > 0.0):
                break
            kept, center, spread = fewer, new_center, new_spread
        out[COUNT, k], out[MEAN, k], out[_SD, k] = count, mean, math.sqrt(squares / count)
        out[_ROUGHNESS, k], out[_LOW, k], out[_HIGH, k] = roughness / count, low, high
        out[_CENTER, k], out[_SPREAD, k] = center, spread
        out[_ZEROS, k], out[_RUN, k], out[_RUN_START, k] = zeros, longest, start


def profile(values: Array, columns: Array) -> Array:
    """Describe some columns, ignoring missing values."""
    out = np.empty((11, len(columns)))
    _profile(np.ascontiguousarray(values.T[columns]), out)
    return out


def ordinary_range(facts: Array) -> Array:
    """The ends (2, N) beyond which a value of the columns profiled is extreme."""
    return facts[_CENTER] + np.multiply.outer((-1, 1), _OUTLIER_SPREADS * facts[_SPREAD])


def check_training_rows(panel: Panel, targets: Array) -> Array:
    """Refuse or warn about the targets, and return the range (2, N) of their ordinary values."""
    if len(panel.values) < 2:
        raise ValueError(
            f"X has {len(panel.values)} sample(s) that are not empty (n_samples = "
            f"{len(panel.values)}). A model needs at least 2, and hundreds to be reliable."
        )
    facts = profile(panel.values, targets)
    columns = [(panel.table.labels[k], column) for k, column in zip(targets, facts.T.tolist())]
    for label, column in columns:
        if column[COUNT] == 0:
            raise ValueError(f"Column {label!r} is empty. Drop it, or leave it out of targets.")
        if column[_HIGH] - column[_LOW] <= 1e-13 * abs(column[MEAN]) + _SMALLEST_SD:
            raise ValueError(
                f"Column {label!r} is constant, so it has no volatility. Drop it, or leave it out "
                "of targets."
            )
    label, column = min(columns, key=lambda pair: pair[1][COUNT])
    if column[COUNT] < FEW_ROWS:
        warn(
            f"Column {label!r} has only {column[COUNT]:.0f} rows. Estimates from fewer than "
            f"{FEW_ROWS} are unreliable."
        )
    ordinary = ordinary_range(facts)
    _warn_of_bad_rows(panel, targets, facts, ordinary)
    return ordinary


def check_new_rows(panel: Panel, targets: Array, ordinary: Array) -> None:
    """Warn about values that are far outside what the model was fitted to."""
    if len(panel.values):
        _warn_of_bad_rows(panel, targets, profile(panel.values, targets), ordinary)


def refuse_missing(panel: Panel, columns: Array, owner: str) -> None:
    """Raise for the first missing value, on behalf of a model that cannot bridge it."""
    missing = np.argwhere(np.isnan(panel.values[:, columns]))
    if len(missing):
        row, label = missing[0, 0], panel.table.labels[columns[missing[0, 1]]]
        raise ValueError(
            f"{owner} cannot handle missing values (NaN), and column {label!r} has one at "
            f"{panel.where(row)}. Drop such rows, or use a model that can, such as DCC or EWMA."
        )


def _warn_of_bad_rows(panel: Panel, targets: Array, facts: Array, ordinary: Array) -> None:
    labels = panel.table.labels
    for k, column in zip(targets, facts.T.tolist()):
        smooth = column[_ROUGHNESS] < 0.5 * column[_SD] or column[_SD] < 0.1 * column[MEAN]
        if column[_LOW] > 0 and smooth and column[COUNT] >= LONG_RUN:
            warn(
                f"Column {labels[k]!r} looks like prices, not returns. Put "
                "skgarch.preprocessing.PriceReturns() before the model."
            )
            break
    extreme = np.flatnonzero((facts[_LOW] < ordinary[0]) | (facts[_HIGH] > ordinary[1]))
    if len(extreme):
        places = [_worst(panel, targets[k], *ordinary[:, k]) for k in extreme]
        warn(
            f"Extreme values, from a crash or a bad tick: {_list(places)}. They weigh heavily "
            "on the results; set a bad tick to NaN, or clip with Winsorizer."
        )
    if facts[_ZEROS].max(initial=0) >= _FEW_ZEROS:
        _warn_of_zeros(panel, targets, facts)


def _warn_of_zeros(panel: Panel, targets: Array, facts: Array) -> None:
    labels = panel.table.labels
    stale = np.flatnonzero(facts[_RUN] >= LONG_RUN)
    if len(stale):
        places = [
            f"column {labels[k]!r} has {length} from {panel.where(start)}"
            for k, (length, start) in zip(targets[stale], facts[_RUN:, stale].T.astype(int))
        ]
        warn(
            f"Long runs of zeros: {_list(places)}. They pull the variance toward zero; if the "
            "asset was not trading, set them to NaN."
        )
    scattered = facts[_ZEROS] - facts[_RUN] * (facts[_RUN] >= LONG_RUN)
    many = scattered >= np.maximum(MANY_ZEROS * facts[COUNT], _FEW_ZEROS)
    filled = np.array([flag and _has_filled_weekends(panel, k) for k, flag in zip(targets, many)])
    if filled.any():
        warn(
            f"The weekends of {_list([f'column {labels[k]!r}' for k in targets[filled]])} are "
            "zeros, as if filled with the last price. The variance is then that of an average "
            "day, and too low for a trading day. Drop those rows, or set them to NaN."
        )
    many &= ~filled & (scattered >= LONG_RUN)
    if many.any():
        shares = facts[_ZEROS, many] / facts[COUNT, many]
        places = [f"column {labels[k]!r} has {s:.0%}" for k, s in zip(targets[many], shares)]
        warn(
            f"Many zeros, from thin trading, a peg or filled weekends: {_list(places)}. No density "
            "fits them, so risk figures are rough. If the asset was not trading, set them to NaN."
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


def _list(places: list[str]) -> str:
    more = f"; and {len(places) - 20} more columns" if len(places) > 20 else ""
    return "; ".join(places[:20]) + more
