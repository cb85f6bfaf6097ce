"""Foreseeing a market's holidays from the days on which it was closed in earlier years.

Days are counted from the first of January 1970.
"""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

from skgarch._numeric.types import Array

# In eight years, every date falls on most weekdays. So "the fourth Thursday" can be told from
# "the last Thursday". A holiday with a fixed date is also accepted from the last three years.
_LONG_MEMORY, _SHORT_MEMORY, _DAYS_AHEAD = 8 * 366, 3 * 366, 2 * 366
_MONDAY, _FRIDAY = 0, 4


def weekday_of(days: Array) -> Array:
    """Number the weekdays from Monday, which is 0."""
    return (days + 3) % 7


def coming_holidays(open_days: Array, weekdays: Array) -> Array:
    """Return the holidays of the next two years, given the sorted days that had a row.

    A rule, such as "the third Monday of January", gives a holiday if it has named at least two
    days on the market's usual `weekdays`, and none of them had a row.
    """
    last = open_days[-1]
    days = np.arange(max(open_days[0], last - _LONG_MEMORY), last + _DAYS_AHEAD)
    is_open = open_days[open_days.searchsorted(days).clip(max=len(open_days) - 1)] == days
    weekday = weekday_of(days)
    is_evidence = (days <= last) & np.isin(weekday, weekdays)

    def always_closed(rule: Array, memory: int = _LONG_MEMORY, fewest: int = 2) -> Array:
        """Mark the holidays of some rules. `rule` numbers each day's, with 0 for none."""
        counted = is_evidence & (days > last - memory)
        n_closed, n_open = (
            np.bincount(rule[counted & own], minlength=rule.max() + 1)
            for own in (~is_open, is_open)
        )
        return ((n_closed >= fewest) & (n_open == 0))[rule] & (rule > 0)

    months = days.astype("M8[D]").astype("M8[M]")
    first, end = (
        each.astype("M8[D]").astype(int) for each in (months, months + np.timedelta64(1, "M"))
    )
    month, into_month = months.astype(int) % 12, days - first
    date, month_and_weekday = 1 + 31 * month + into_month, 1 + 7 * month + weekday
    is_fixed = always_closed(date) | always_closed(date, _SHORT_MEMORY)
    # Some markets make up for a holiday on a weekend, on the Monday after or the Friday before.
    moved = [
        (weekday == _MONDAY) & np.roll(is_fixed, 1),
        (weekday == _MONDAY) & np.roll(is_fixed, 2),
        (weekday == _FRIDAY) & np.roll(is_fixed & (into_month > 0), -1),
    ]
    years = 1970 + months.astype(int) // 12
    easter = np.array([_easter(year) for year in range(years[0], years[-1] + 1)])[years - years[0]]
    rules = [
        5 * month_and_weekday + into_month // 7,
        month_and_weekday * (days >= end - 7),
        (days - easter + 50).clip(0, 120) % 120,  # from Carnival to Corpus Christi
    ]
    is_moved = always_closed(np.select(moved, [1, 2, 3]), fewest=1)  # Such days are rare.
    is_holiday = np.any([is_fixed, is_moved, *map(always_closed, rules)], axis=0)
    return days[is_holiday & (days > last)]


@functools.cache
def _easter(year: int) -> int:
    sunday = pd.Timestamp(year, 1, 1) + pd.offsets.Easter()
    return int(np.datetime64(sunday.date(), "D").astype(int))
