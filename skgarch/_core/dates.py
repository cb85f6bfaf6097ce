"""Recognizing dates, however they are spelled."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from skgarch._core.types import Array

NO_DATE = np.iinfo(np.int64).min

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"(?:[ T,]+\d{1,2}:\d{2}.*)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d{{1,2}}(?:\1\d{{1,2}})?{_CLOCK}|(?:19|20)\d{{6}}")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/.] ?(\d{{1,2}})[-/.] ?(\d{{4}}|\d{{2}})({_CLOCK})")
_MONTH_NAMED = re.compile(rf"(?=.*\d\d)[\w ,./-]*(?<![a-z]){_MONTH}[ ,./-]*\d.*", re.IGNORECASE)
_ANY_DATE = re.compile(r"\d+\D{1,2}\d+\D{1,2}\d+|\d{1,2}\W+[^\W\d]+\W+\d{2,4}")
_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|[+-]\d\d:?\d\d)$")
_CURE = "Parse the dates first, with pandas.to_datetime(..., format=...)."


def looks_like_date(value: Any) -> bool:
    """Tell whether one label or cell is a date, or text in the shape of one."""
    if isinstance(value, str):
        text = value.strip()
        return any(p.fullmatch(text) for p in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAMED))
    return isinstance(value, datetime.date | np.datetime64 | pd.Period) and value is not pd.NaT


def parse_dates(index: pd.Index) -> pd.Index | None:
    """Read row labels as a DatetimeIndex or PeriodIndex; None if they are not dates."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.RangeIndex) or len(index) == 0:
        return None
    if isinstance(index, pd.MultiIndex):
        levels = (parse_dates(index.get_level_values(k)) for k in range(index.nlevels))
        return next((level for level in levels if level is not None), None)
    if pd.api.types.is_numeric_dtype(index.dtype):
        return _parse_numbers(index)
    labels = [label.strip() if isinstance(label, str) else label for label in index]
    labels = [None if pd.isna(label) is True or label == "" else label for label in labels]
    given = [label for label in labels if label is not None]
    strays = [label for label in given if not looks_like_date(label)]
    if len(strays) == len(given):
        if given and all(isinstance(label, str) and _ANY_DATE.search(label) for label in given):
            raise ValueError(f"The row label {given[0]!r} is no known form of date. {_CURE}")
        return None
    if strays:
        raise ValueError(
            f"The row label {strays[0]!r} stands among dates, but is not one. Drop title and "
            f"footer rows, as with read_csv(skiprows=..., skipfooter=...). {_CURE}"
        )
    if isinstance(given[0], pd.Period):
        return pd.PeriodIndex(labels, name=index.name)
    return _parse_labels(labels, given).rename(index.name)


def to_stamps(dates: pd.Index) -> Array:
    """Count microseconds since 1970, in UTC where there is a time zone."""
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    return dates.values.astype("datetime64[us]").view(np.int64)


def spell(label: Any) -> str:
    """Write a row label for a message."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return str(label) if isinstance(label, pd.Period) else f"row {label}"


def _parse_numbers(index: pd.Index) -> pd.Index | None:
    """Read integers such as 20240131."""
    given = index.dropna()
    if len(given) == 0 or given.min() < 18000101 or given.max() > 22001231:
        return None
    text = [None if pd.isna(value) else f"{value:.0f}" for value in index]
    dates = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
    return dates.rename(index.name) if dates.count() == len(given) else None


def _parse_labels(labels: list[Any], given: list[Any]) -> pd.DatetimeIndex:
    text = [label for label in given if isinstance(label, str)]
    matches = [match for match in map(_YEAR_LAST.fullmatch, text) if match]
    if matches:
        template = r"\2/\1/\3\4" if _day_comes_first(matches) else r"\1/\2/\3\4"
        spelled = {match.string: match.expand(template) for match in matches}
        labels = [spelled.get(label, label) for label in labels]
    # Offsets change with daylight saving time, so they meet in UTC.
    zoned = bool(_OFFSET.search(str(given[0])))
    dates = pd.to_datetime(labels, format="mixed", utc=zoned, errors="coerce")
    for label, missing in zip(labels, dates.isna()):
        if missing and label is not None:
            raise ValueError(f"The row label {label!r} is not a valid date. {_CURE}")
    return dates


def _day_comes_first(matches: list[re.Match[str]]) -> bool:
    first = max(matches, key=lambda match: int(match[1]))
    second = max(matches, key=lambda match: int(match[2]))
    day_first, month_first = int(first[1]) > 12, int(second[2]) > 12
    if day_first and month_first:
        raise ValueError(
            f"The dates {first.string!r} and {second.string!r} disagree on whether the day or "
            f"the month comes first. {_CURE}"
        )
    if not (day_first or month_first):
        raise ValueError(f"Day and month are ambiguous in dates such as {first.string!r}. {_CURE}")
    return day_first
