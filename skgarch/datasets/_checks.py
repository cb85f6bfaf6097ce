"""Checking numbers against what they are taken for: bars, and prices rather than codes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skgarch._io.messages import warn
from skgarch._numeric.types import Array
from skgarch.datasets._cells import listed
from skgarch.datasets._numbers import to_number

_NEGATIVE_CODES = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.99, -99999, -999999]
_POSITIVE_CODES = [999.99, 9999, 9999.99, 99999, 99999.99, 999999]
_SAMPLE_ROWS = 300


def contradiction(bars: pd.DataFrame) -> tuple[int, str] | None:
    """Return a line and what is wrong in it, if many highs or lows are not what they are called.

    `bars` holds cells, and its columns are fields. A few bad bars are usual in real data.
    """
    prices = [field for field in ("open", "high", "low", "close") if field in bars]
    sample = _sample(bars[prices])
    for field, extreme, sign in (("high", "highest", 1), ("low", "lowest", -1)):
        if field in sample:
            wrong = (sign * sample).gt(sign * sample[field], axis=0).any(axis=1)
            if 3 * wrong.sum() > sample[field].count():
                return wrong.idxmax(), f"the {field} is not the {extreme} price"
    return None


def are_bars(bars: pd.DataFrame) -> bool:
    """Tell whether the numbers bear out a high and a low: near each other, and around the rest."""
    if not {"high", "low"} <= set(bars) or contradiction(bars) is not None:
        return False
    sample = _sample(bars[["high", "low"]])
    return bool((sample["high"] < 1.5 * sample["low"]).mean() > 0.5)


def look_like_bars(cells: pd.DataFrame) -> list[int]:
    """Return four neighbouring columns that behave like an open, a high, a low and a close.

    Four assets at different levels also have a highest and a lowest. So the two in between must
    keep changing places, or a column of volumes must follow.
    """
    if not 4 <= cells.shape[1] <= 12:
        return []
    values = _sample(cells).dropna().to_numpy().T
    for k in range(len(values) - 3 if values.shape[1] > 1 else 0):
        four = values[k : k + 4]
        high, low = (four == four.max(axis=0)).all(axis=1), (four == four.min(axis=0)).all(axis=1)
        if not (high.any() and low.any()) or high.argmax() == low.argmax():
            continue
        top, bottom = four[high.argmax()], four[low.argmax()]
        one, other = np.delete(four, [high.argmax(), low.argmax()], axis=0)
        swaps = np.count_nonzero(np.diff(np.sign(one - other)))
        volumes = any((v % 1 == 0).all() and v.mean() > 20 * top.mean() for v in values[k + 4 :])
        usual_order = high[1] and low[2]
        narrow = np.median(top) < 1.5 * np.median(bottom)
        if narrow and (swaps >= max(5, len(one) / 4) or (volumes and usual_order)):
            return list(cells.columns[k : k + 4])
    return []


def could_be_assets(cells: pd.DataFrame, close: int) -> list[int]:
    """Return the other columns, without those that do not move like prices if the close does."""
    values = _sample(cells.iloc[-_SAMPLE_ROWS:])
    others = [k for k in cells if k != close]
    if not _moves_like_prices(values[close].to_numpy()) or len(values) < 20:
        return others
    return [k for k in others if _moves_like_prices(values[k].to_numpy())]


def blank_codes(values: Array, lines: pd.Index, descriptions: list[str]) -> None:
    """Set codes such as -99.99 to NaN where they lie beyond all else in a column, and say so."""
    coded = np.isin(values, _NEGATIVE_CODES + _POSITIVE_CODES)
    for k in np.flatnonzero(coded.any(axis=0)):
        column = values[:, k]
        rest = column[~coded[:, k] & ~np.isnan(column)]
        beyond_all = column < rest.min(initial=0)
        if len(rest):
            beyond_all |= column > 10 * np.abs(rest).max()
        coded[:, k] &= beyond_all
    if coded.any():
        row, column = np.argwhere(coded)[0]
        codes = np.unique(values[coded]).tolist()
        warn(
            f"{listed(codes)} was taken as a code for missing values, first in line {lines[row]} "
            f"({descriptions[column]}). Give na_values={codes} to confirm it, or na_values=[] to "
            "keep every number."
        )
        values[coded] = np.nan


def warn_of_impossible_prices(prices: pd.DataFrame, signed: bool) -> None:
    """Warn of a zero or a minus sign amid prices that are otherwise far from zero.

    Returns and yields pass through zero in ordinary steps, and are left alone. `signed` says that
    the header is one under which a minus sign is known to be a flag.
    """
    values = prices.to_numpy()
    if not signed and 3 * (values < 0).sum() > (values > 0).sum():
        return  # So many minus signs mean a table of returns.
    found = []
    for k in np.flatnonzero((values <= 0).any(axis=0)):
        given = np.flatnonzero(~np.isnan(values[:, k]))
        column = values[given, k]
        if signed or _jumps_to_zero(column):
            found.append((k, given[(column <= 0).argmax()]))
    if found:
        k, row = found[0]
        field, asset = prices.columns[k]
        assets = dict.fromkeys(prices.columns[k][1] for k, _ in found)
        warn(
            f"The prices of {listed(assets)} are not all positive: the {field} of {asset!r} is "
            f"{values[row, k]:g} on {prices.index[row].date()}. It was kept. If it marks a missing "
            "value, give it in na_values=; na_values=[] keeps every number without this warning."
        )


def warn_of_shifted_weekdays(dates: pd.DatetimeIndex) -> None:
    """Warn of daily rows that run from Sunday to Thursday, as midnights in Asia do in UTC."""
    if dates.tz is None or dates.normalize().has_duplicates or (dates.hour < 11).any():
        return
    if (
        (dates.day_of_week == 6).any()
        and not dates.day_of_week.isin([4, 5]).any()
        and len(dates) > 4
    ):
        warn(
            "The rows fall on Sundays and never on Fridays, so they may be local midnights written "
            "in UTC. To get the local dates, call .tz_convert() on the result with the market's "
            "time zone."
        )


def _jumps_to_zero(series: Array) -> bool:
    """Tell whether a series of prices leaves the positive numbers in a jump, not in small steps."""
    positive = series > 0
    edges = np.flatnonzero(positive[1:] != positive[:-1])
    sizes = np.abs(series[series != 0])
    if len(edges) == 0 or len(sizes) < 2 or not _moves_like_prices(sizes):
        return False
    steps = np.abs(np.diff(sizes))
    usual_step = np.median(steps[steps > 0]) if steps.any() else 0
    return bool(np.median(np.maximum(series[edges], series[edges + 1])) > 10 * usual_step)


def _moves_like_prices(series: Array) -> bool:
    """Tell whether a series is positive, and mostly changes by less than a tenth."""
    series = series[~np.isnan(series)]
    if (series <= 0).any():
        return False
    changes = np.abs(np.diff(np.log(series)))
    return bool(not changes.any() or np.median(changes[changes > 0]) < 0.1)


def _sample(cells: pd.DataFrame) -> pd.DataFrame:
    """Read some rows with the decimal mark that fits more of them. What does not fit is NaN."""
    cells = cells.iloc[:: len(cells) // _SAMPLE_ROWS + 1]
    readings = [np.vectorize(to_number, [float])(cells.to_numpy(), mark) for mark in ".,"]
    best = min(readings, key=lambda values: np.isnan(values).sum())
    return pd.DataFrame(best, cells.index, cells.columns)
