"""From the cells of a file to dates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skgarch._io.dates import looks_like_date, parse_dates

_SHORT_YEARS = [
    *("%m-%d-%y", "%d-%m-%y", "%y-%m-%d"),
    *("%d-%b-%y", "%b-%d-%y", "%y-%b-%d", "%d%b%y"),
]


def is_date(cells: pd.Series, date_format: str | None) -> pd.Series:
    """Find the cells that are in the shape of a date."""
    if date_format is not None:
        return pd.to_datetime(cells, format=date_format, errors="coerce", utc=True).notna()
    return cells.isin([cell for cell in cells.unique() if looks_like_date(cell)])


def to_dates(cells: pd.Series, date_format: str | None) -> pd.DatetimeIndex:
    """Read a column of dates, if they can be read in only one way."""
    if date_format is not None:
        return pd.DatetimeIndex(pd.to_datetime(cells, format=date_format, utc="%z" in date_format))
    codes, spelled = pd.factorize(cells)
    if spelled.str.fullmatch(r"\d{5}(?:[.,]\d+)?").all():  # a spreadsheet's serial numbers
        days = spelled.str.replace(",", ".").astype(float)
        return pd.to_datetime(days, unit="D", origin="1899-12-30").round("s")[codes]
    if spelled.str.fullmatch(r"\d{9,10}|\d{12,13}").all():
        unit = "s" if len(spelled[0]) <= 10 else "ms"
        return pd.to_datetime(spelled.astype(np.int64), unit=unit, utc=True)[codes]
    try:
        return parse_dates(spelled)[codes]  # type: ignore[index]
    except ValueError as error:
        dates = _with_short_years(spelled)
        if dates is not None:
            return dates[codes]
        cause = str(error).partition(" Parse the dates first")[0]
        raise ValueError(f'{cause} Give date_format=, such as "%d/%m/%Y".') from None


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
