"""Which rows form a period, such as a month."""

from __future__ import annotations

import datetime
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from skgarch._io.dates import to_stamps
from skgarch._numeric.types import Array
from skgarch._saving import frozen

_MICROSECONDS_PER_DAY = 86_400 * 10**6
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
# Weeks end on Sunday, unless they name another last day as pandas does.
WEEKS = ("week", *(f"W-{day}" for day in _WEEKDAYS))
CALENDAR_PERIODS = ("year", "quarter", "month", *WEEKS, "day")  # The longest come first.


@frozen
class Calendar:
    """The days of the rows whose dates are known. Later rows go on at the training rows' pace."""

    zone: datetime.tzinfo | None
    days: Array  # (n,) the local day of each row from the first, counted from 1970
    is_open: Array  # (7,) the weekdays that have rows, from Monday
    rows_per_day: float  # on those weekdays

    @staticmethod
    def of(dates: pd.Index) -> Calendar:
        """Learn the calendar of the training rows."""
        zone = getattr(dates, "tz", None)
        days = _local_days(dates, zone)
        distinct, counts = np.unique(days, return_counts=True)
        by_weekday = np.bincount(_weekday(distinct), minlength=7)
        is_open = 2 * by_weekday >= by_weekday.max()
        first, last = distinct[[0, -1]].astype("datetime64[D]")
        share = len(distinct) / np.busday_count(first, last + 1, is_open)
        # Holidays cannot be foreseen, so daily rows are expected on every open day.
        return Calendar(zone, days, is_open, float(np.median(counts) if share > 0.75 else share))

    def days_of(self, rows: Array) -> Array:
        """Return the days of some rows, which are given by their numbers."""
        days, later = self.days.take(rows, mode="clip"), rows >= len(self.days)
        if later.any():
            last = self.days[-1]
            since_last = rows[later] - self.days.searchsorted(last)
            ahead = (since_last / self.rows_per_day).astype(int)
            coming = np.busday_offset(last.astype("datetime64[D]"), ahead, "backward", self.is_open)
            days[later] = np.maximum(coming.astype(int), last)
        return days

    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        """Return the calendar in which the rows after the first `n_before` have these dates."""
        if not len(dates):
            return self
        new = _local_days(dates, self.zone)
        # Undated rows may have been expected on later days than those that now follow them.
        undated = np.minimum(self.days_of(np.arange(len(self.days), n_before)), new[0])
        return replace(self, days=np.concatenate([self.days[:n_before], undated, new]))


def opens_period(period: str | int, calendar: Calendar | None, rows: Array) -> Array:
    """Mark the rows, given by their numbers, that belong to a later period than the row before."""
    if not isinstance(period, str):
        return (rows % period == 0) & (rows > 0)
    assert calendar is not None
    # Simulated paths share a few row numbers, so each number is looked up once.
    first = int(rows.min())
    days = calendar.days_of(np.maximum(np.arange(first - 1, rows.max() + 1), 0))
    return (np.diff(_period_numbers(period, days)) > 0)[rows - first]


def find_period(values: Array, calendar: Calendar) -> str | None:
    """Find the longest calendar period within which a column never changes, if there is one."""
    seen = ~np.isnan(values)
    changes = np.diff(values[seen]) != 0
    for period in CALENDAR_PERIODS:
        if np.diff(_period_numbers(period, calendar.days[seen]))[changes].all():
            return period
    return None


def _period_numbers(period: str, days: Array) -> Array:
    if period in WEEKS:
        last_day = _WEEKDAYS.index("SUN" if period == "week" else period.removeprefix("W-"))
        return days + (last_day - _weekday(days)) % 7
    if period == "day":
        return days
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(int)
    return months // {"month": 1, "quarter": 3, "year": 12}[period]


def _weekday(days: Array) -> Array:
    return (days + 3) % 7  # 1970 began on a Thursday.


def _local_days(dates: pd.Index, zone: datetime.tzinfo | None) -> Array:
    if getattr(dates, "tz", None) is not None:
        dates = (dates if zone is None else dates.tz_convert(zone)).tz_localize(None)
    return to_stamps(dates) // _MICROSECONDS_PER_DAY
