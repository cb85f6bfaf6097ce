"""Recognizing dates, however they are spelled. What would take a guess is refused."""

from __future__ import annotations

import contextlib
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.messages import READER
from skgarch._numeric.types import Array

NO_DATE = np.iinfo(np.int64).min

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = (
    r"(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_WEEKDAY, _GAP = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[ ,.]+)?", r"[ ,./-]*"
_YEAR, _DAY = r"(?P<year>(?:1[6-9]|2[0-2])\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:[ T,]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)"
    r" ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_SPELLINGS = [
    re.compile(_WEEKDAY + spelling + _CLOCK, re.IGNORECASE | re.ASCII)
    for spelling in (
        rf"{_YEAR}(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_DAY}",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_ANY_YEAR}",
        rf"{_YEAR}(?P<month>[01]\d)(?P<day>[0-3]\d)",
        rf"{_YEAR}(?:[-/M](?P<month>\d\d?)|-?Q(?P<quarter>[1-4]))",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_NAME}{_GAP}(?:{_DAY}[ ,./-]+)?{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
    )
]
# Three numbers, a word between two numbers, or a year: meant as a date, in some other spelling.
_MEANT_AS_DATE = re.compile(
    r"\d+\D{1,2}\d+\D{1,2}\d+|\d\W+[^\W\d]+\W+\d\d|(?<!\w)(?:19|20)\d\d(?!\d)"
    rf"|\d\d?[-/]\d\d?$|\d{_GAP}{_NAME}$",
    re.IGNORECASE,
)
_CURE = "Parse the dates first, with pandas.to_datetime(..., format=...)."


def looks_like_date(value: Any) -> bool:
    """Tell whether one label or cell is a date, or text in the shape of one."""
    if isinstance(value, str):
        return _fields(value) is not None
    return isinstance(value, datetime.date | np.datetime64 | pd.Period) and value is not pd.NaT


def parse_dates(index: pd.Index) -> pd.Index | None:
    """Read row labels as a DatetimeIndex or PeriodIndex; None if they are not dates."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        return pd.DatetimeIndex(index.to_numpy(object, na_value=pd.NaT), name=index.name)
    if len(index) == 0 or index.dtype.kind in "bm":
        return None
    if isinstance(index, pd.MultiIndex):
        levels = (parse_dates(index.get_level_values(k)) for k in range(index.nlevels))
        return next((level for level in levels if level is not None), None)
    if index.dtype.kind in "iuf":
        return _parse_numbers(index)
    if isinstance(index[0], str) and re.fullmatch(r"\d{4}-\d\d-\d\d", index[0]):
        with contextlib.suppress(ValueError, TypeError):  # the slow way finds the culprit
            return pd.to_datetime(index.astype(object), format="%Y-%m-%d", cache=False)
    labels = [label.strip() if isinstance(label, str) else label for label in index]
    labels = [None if pd.isna(label) is True or label == "" else label for label in labels]
    given = [label for label in labels if label is not None]
    strays = [label for label in given if not looks_like_date(label)]
    if len(strays) == len(given):
        meant = [label for label in given if _MEANT_AS_DATE.search(str(label))]
        if 2 * len(meant) > len(given):
            raise ValueError(f"The row label {meant[0]!r} is no known form of date. {_CURE}")
        return None
    if strays:
        raise ValueError(
            f"The row label {strays[0]!r} stands among dates, but is no known form of date. Drop "
            f"title and footer rows, as with read_csv(skiprows=..., skipfooter=...). {READER}"
        )
    if all(isinstance(label, pd.Period) for label in given):
        return pd.PeriodIndex(labels, name=index.name)
    return _parse_labels(labels).rename(index.name)


def to_stamps(dates: pd.Index) -> Array:
    """Count microseconds since 1970, in UTC where there is a time zone."""
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if dates.tz is not None:
        dates = dates.tz_convert(None)
    return dates.values.astype("datetime64[us]").view(np.int64)


def kind_of(index: pd.Index) -> str | None:
    """Describe some dates. Only those of one kind can be compared."""
    if isinstance(index, pd.DatetimeIndex):
        return "dates without a time zone" if index.tz is None else "dates with a time zone"
    return f"periods of frequency {index.freqstr}" if isinstance(index, pd.PeriodIndex) else None


def zone_of(index: pd.Index) -> str | None:
    """Name the time zone of some dates as pandas reads it; UTC for one that has no name."""
    if getattr(index, "tz", None) is None:
        return None
    return str(index.tz) if re.fullmatch(r"[\w/+:-]+", str(index.tz)) else "UTC"


def spell(label: Any) -> str:
    """Write a row label for a message."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label.time() == datetime.time() else label)
    if isinstance(label, str):
        return label if looks_like_date(label) else f"the row {label!r}"
    if isinstance(label, pd.Period):
        return str(label)
    return "a row with no label" if pd.isna(label) is True else f"row {label}"


def _fields(text: str) -> dict[str, Any] | None:
    text = text.strip()
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            return match.groupdict()
    return None


def _parse_numbers(index: pd.Index) -> pd.Index | None:
    """Read integers such as 20240131."""
    largest = index.max()
    if pd.isna(largest) or not 18000101 <= largest <= 22001231:
        return None
    text = [None if pd.isna(value) else f"{value:.0f}" for value in index]
    dates = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
    return dates.rename(index.name) if dates.notna().sum() == index.notna().sum() else None


def _parse_labels(labels: list[Any]) -> pd.DatetimeIndex:
    """Rewrite text as year-month-day, so that pandas has nothing to guess."""
    fields = {label: _fields(label) or {} for label in labels if isinstance(label, str)}
    for label, parts in fields.items():
        if len(parts["year"]) == 2:
            raise ValueError(
                f"Dates such as {label!r} have a two-digit year, so the century and the order of "
                f"day, month and year are ambiguous. {_CURE}"
            )
    day_first = _day_comes_first({label: f for label, f in fields.items() if "first" in f})
    zoned = {
        bool(fields[label]["zone"] if label in fields else getattr(label, "tzinfo", None)): label
        for label in labels
        if label is not None
    }
    if len(zoned) > 1:
        raise ValueError(
            f"The date {zoned[True]!r} has a time zone, and {zoned[False]!r} has none. {_CURE}"
        )
    spelled = [_to_iso(fields[label], day_first) if label in fields else label for label in labels]
    # Offsets change with daylight saving time, so they meet in UTC.
    dates = pd.to_datetime(spelled, format="mixed", utc=True in zoned, errors="coerce")
    for label, missing in zip(labels, dates.isna()):
        if missing and label is not None:
            raise ValueError(f"The row label {label!r} is not a valid date. {_CURE}")
    return dates


def _to_iso(parts: dict[str, Any], day_first: bool) -> str | None:
    month, day = parts.get("month"), parts.get("day") or 1
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if day_first else -1]
    elif "name" in parts:
        month = _MONTHS.index(parts["name"][:3].lower()) + 1
    elif parts.get("quarter"):
        month = 3 * int(parts["quarter"]) - 2
    try:
        date = datetime.date(int(parts["year"]), int(month or 0), int(day))
    except ValueError:
        return None
    return f"{date} {parts['clock'] or ''}{parts['zone'] or ''}".strip()


def _day_comes_first(fields: dict[str, dict[str, Any]]) -> bool:
    day_first, month_first = (
        next((label for label, parts in fields.items() if int(parts[place]) > 12), None)
        for place in ("first", "second")
    )
    if day_first and month_first:
        raise ValueError(
            f"The dates {day_first!r} and {month_first!r} disagree on whether the day or the "
            f"month comes first. {_CURE}"
        )
    if fields and not (day_first or month_first):
        raise ValueError(
            f"Day and month are ambiguous in dates such as {next(iter(fields))!r}. {_CURE}"
        )
    return bool(day_first)
