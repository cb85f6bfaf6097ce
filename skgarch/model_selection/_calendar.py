"""Lengths of windows in calendar periods, such as "M" or "5Y"."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.options import Rule
from skgarch._numeric.types import Array

# The aliases of pandas for the start and the end of a period, such as "MS", mean the period too.
_PERIOD = re.compile(r"([1-9]\d{0,4})?(?:([DW])|([MQY])[SE]?)")
_DAYS = {"D": 1, "W": 7, "M": 31, "Q": 92, "Y": 366}
_MONTHS = {"M": 1, "Q": 3, "Y": 12}
_LONGEST = 100 * _DAYS["Y"]
_DAY = pd.Timedelta(days=1)


class Span(NamedTuple):
    """So many days, weeks, months, quarters or years."""

    length: int
    unit: str

    @property
    def offset(self) -> pd.DateOffset:
        """The span as an offset that can be added to a date."""
        if self.unit in _MONTHS:
            return pd.DateOffset(months=self.length * _MONTHS[self.unit])
        return pd.DateOffset(days=self.length * _DAYS[self.unit])

    def starts(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the start of every single period from the first date's to the last one's."""
        return pd.period_range(dates[0], dates[-1], freq=self.unit).start_time


def read_span(size: Any) -> Span | None:
    """Read a text such as "3M". Anything else gives None."""
    if not isinstance(size, str) or not (match := _PERIOD.fullmatch(size)):
        return None
    span = Span(int(match[1] or 1), match[2] or match[3])
    return span if span.length * _DAYS[span.unit] <= _LONGEST else None


SPAN = Rule(
    lambda size: read_span(size) is not None,
    'up to a century of the periods D, W, M, Q or Y, as in "M" or "5Y"',
)


def reaches_back(dates: pd.DatetimeIndex, times: pd.DatetimeIndex, span: Span) -> Array:
    """Tell, for each of `times`, whether the rows' `dates` begin early enough to cover it.

    A little slack is allowed, because a month or a year may open with a week of holidays.
    """
    slack = _DAY * (7 if span.unit in _MONTHS else 1)
    return np.asarray(times > dates[0] - max(slack, _spacing(dates)))


def next_date(dates: pd.DatetimeIndex) -> pd.Timestamp:
    """Estimate when the row after the last is due. Every period that ends by then is complete."""
    last, spacing = dates[-1], _spacing(dates)
    if spacing > 3 * _DAY:
        return last + spacing + _DAY  # a month may be a day longer than the usual one
    clock = dates - dates.normalize()
    if spacing < _DAY / 2 and clock[-1] < clock.max():
        return last + spacing
    has_weekends = (dates.day_of_week >= 5).any()
    return last.normalize() + (_DAY if has_weekends else pd.offsets.BDay())


def _spacing(dates: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the median time between two rows."""
    return (dates[1:] - dates[:-1]).median() if len(dates) > 1 else _DAY
