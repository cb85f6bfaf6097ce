"""From the cells of a file to dates."""

from __future__ import annotations

import functools
import re

import numpy as np
import pandas as pd

from skgarch._io.dates import looks_like_date, parse_dates
from skgarch.datasets._cells import where

_SHORT_YEARS = [
    *("%m-%d-%y", "%d-%m-%y", "%y-%m-%d"),
    *("%d-%b-%y", "%b-%d-%y", "%y-%b-%d", "%d%b%y"),
]
_UNIX_FORMATS = {f"unix_{unit}": unit for unit in ("s", "ms", "us", "ns")}
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
# From 1973 to 2286, the number of digits tells the unit of a Unix time.
_UNIT_OF_DIGITS = {9: "s", 10: "s", 12: "ms", 13: "ms", 15: "us", 16: "us", 18: "ns", 19: "ns"}
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_UNIX_TIME = re.compile(r"(-?\d{1,19})(?:[.,](\d+))?")
_OFFSET = re.compile(r"(?i):\d\d(?:\.\d+)?(?: ?[ap]m)? ?([+-])(\d\d):?(\d\d)?$")
# Where each asset has its own column of dates, the same dates come again and again.
_looks_like_date = functools.lru_cache(maxsize=2**14)(looks_like_date)


def is_date(cells: pd.Series, date_format: str | None) -> pd.Series:
    """Find the cells that are in the shape of a date."""
    if date_format is None:
        return where(_looks_like_date, cells)
    if date_format in _UNIX_FORMATS:
        return where(_UNIX_TIME.fullmatch, cells)
    return pd.to_datetime(cells, format=date_format, errors="coerce", utc=True).notna()


def is_counted_date(cell: str) -> bool:
    """Tell whether a number could be a spreadsheet's serial date or a Unix time."""
    return bool(_SERIAL.fullmatch(cell) or _unit_of(cell))


def to_dates(cells: pd.Series, date_format: str | None) -> pd.DatetimeIndex:
    """Read a column of dates, if they can be read in only one way. Offsets meet in UTC."""
    codes, distinct = pd.factorize(cells.to_numpy())
    spelled = pd.Index(distinct, dtype=object)
    if date_format in _UNIX_FORMATS:
        return _from_unix_times(spelled, _UNIX_FORMATS[date_format])[codes]
    if date_format is not None:
        return pd.to_datetime(spelled, format=date_format, utc="%z" in date_format)[codes]
    if all(map(_SERIAL.fullmatch, spelled)):
        days = spelled.str.replace(",", ".").astype(float)
        return pd.to_datetime(days, unit="D", origin="1899-12-30").round("s")[codes]
    if all(map(_unit_of, spelled)):
        return _from_unix_times(spelled, None)[codes]
    try:
        dates = parse_dates(spelled)
        if dates is None:
            raise ValueError(f"Dates such as {spelled[0]!r} are not all of one form.")
    except ValueError as error:
        dates = _with_short_years(spelled)
        if dates is None:
            cause = str(error).partition(" Parse the dates first")[0]
            raise ValueError(f'{cause} Give date_format=, such as "%d/%m/%Y".') from None
    return dates[codes]


def keep_local_days(
    dates: pd.DatetimeIndex, cells: pd.Series, series: pd.Series
) -> pd.DatetimeIndex:
    """Return the local dates of daily rows, if UTC would change a date or split one in two rows.

    `cells` holds the dates as written, and `series` tells which rows belong to one asset.
    """
    if dates.tz is None:
        return dates
    codes, spelled = pd.factorize(cells.to_numpy())
    minutes = np.array([_offset_in_minutes(cell) for cell in spelled])[codes]
    if not minutes.any():
        return dates
    utc = dates.tz_convert(None)
    local = utc + pd.to_timedelta(minutes, unit="min")
    days = local.normalize()
    rows = pd.DataFrame({"series": series.to_numpy(), "day": days, "time": local - days})
    rows = rows.drop_duplicates()
    # Thin trades may come once a day too, but not at the same few times of day.
    regular = 2 * (len(rows.drop_duplicates(["series", "time"])) - series.nunique()) < len(rows)
    daily = regular and not rows.duplicated(["series", "day"]).any()
    distorted = (utc.normalize() != days).any() or utc.nunique() > days.nunique()
    return days if daily and distorted else dates


def _offset_in_minutes(cell: str) -> int:
    match = _OFFSET.search(cell)
    if match is None:
        return 0
    sign, hours, minutes = match.groups()
    return (60 * int(hours) + int(minutes or 0)) * (-1 if sign == "-" else 1)


def _unit_of(cell: str) -> str | None:
    match = _UNIX_TIME.fullmatch(cell)
    return _UNIT_OF_DIGITS.get(len(match[1])) if match and cell[0] != "-" else None


def _from_unix_times(spelled: pd.Index, unit: str | None) -> pd.DatetimeIndex:
    """Count in integers, since a float cannot hold nanoseconds. Units may differ between rows."""
    nanoseconds = []
    for cell in spelled:
        whole, _, fraction = cell.replace(",", ".").partition(".")
        own_unit = unit or _unit_of(cell) or "s"
        count = int(whole + fraction) * _NANOSECONDS[own_unit] // 10 ** len(fraction)
        if abs(count) >= 2**63:
            raise ValueError(
                f"The Unix time {cell} is out of range in {own_unit}. Give date_format= one of "
                f"{list(_UNIX_FORMATS)}."
            )
        nanoseconds.append(count)
    return pd.to_datetime(np.array(nanoseconds), unit="ns", utc=True)


def _with_short_years(spelled: pd.Index) -> pd.DatetimeIndex | None:
    """Read years of two digits, if only one order of the fields gives dates that are in order."""
    dashed = spelled.str.replace("[-/., ]+", "-", regex=True)
    readings = [pd.to_datetime(dashed, format=form, errors="coerce") for form in _SHORT_YEARS]
    readings = [dates for dates in readings if dates.notna().all()]
    if len(readings) > 1:
        readings = [d for d in readings if d.is_monotonic_increasing or d.is_monotonic_decreasing]
    # Dates on both sides of 1969, where pandas turns the century, span nearly all of it.
    sure = len(readings) == 1 and readings[0].max().year - readings[0].min().year < 90
    return readings[0] if sure else None
