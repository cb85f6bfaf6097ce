"""The dates of a model's rows: those that it has seen, and those that are likely to follow."""

from __future__ import annotations

import datetime
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from skgarch._io.dates import to_stamps
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility.events._holidays import coming_holidays, weekday_of
from skgarch.volatility.events._table import DAY

_WEEK = 7 * DAY
_RECENT_WEEKS, _FEWEST_WEEKS = 26, 3  # from which the usual rows of a week are read


@frozen
class RowDates:
    """The rows' stamps on the local clock. Unless rows are intraday, they are whole days."""

    clock: Array
    zone: datetime.tzinfo | None
    spacing: float  # the median number of days from one row to the next

    @staticmethod
    def of(dates: pd.Index) -> RowDates:
        """Read the dates of the training rows."""
        zone = getattr(dates, "tz", None)
        steps = np.diff(_local_clock(dates, zone) // DAY)
        spacing = float(np.median(steps)) if len(steps) else 1.0
        return RowDates(np.zeros(0, np.int64), zone, spacing).followed_by(0, dates)

    @property
    def is_intraday(self) -> bool:
        """Whether most days have several rows."""
        return self.spacing < 1

    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        """Give these dates to the rows after the first `n_before`."""
        clock = _local_clock(dates, self.zone)
        clock = clock if self.is_intraday else clock // DAY * DAY
        if np.array_equal(clock, self.clock[n_before : n_before + len(clock)]):
            return self
        # An hour repeats when the clocks go back, and the stamps must stay sorted.
        return replace(self, clock=np.maximum.accumulate(np.append(self.clock[:n_before], clock)))

    def coming(self, count: int, closed: Array) -> Array:
        """Guess the stamps of the next rows. `closed` has days that are known to have none."""
        last, steps = self.clock[-1], np.arange(1, count + 1)
        if self.spacing >= 28:
            return _months_later(last, steps * round(self.spacing / 30.44))
        if self.spacing >= 4:
            return last + steps * round(self.spacing) * DAY
        usual = self._usual_week()
        closed = np.union1d(closed, coming_holidays(self.clock // DAY, weekday_of(usual // DAY)))
        # Each closed day can take away a week's rows at most.
        weeks = last // _WEEK + np.arange(count // len(usual) + 2 + len(closed))
        stamps = (weeks[:, None] * _WEEK + usual).ravel()
        return stamps[(stamps > last) & ~np.isin(stamps // DAY, closed)][:count]

    def _usual_week(self) -> Array:
        """Return the times at which most recent weeks had a row, counted from a Thursday."""
        recent = self.clock[self.clock.searchsorted(self.clock[-1] - _RECENT_WEEKS * _WEEK) :]
        n_weeks = len(np.unique(recent // _WEEK))
        times, counts = np.unique(recent % _WEEK, return_counts=True)
        if n_weeks > _FEWEST_WEEKS and 2 * counts.max() > n_weeks:
            return times[2 * counts > n_weeks]
        # The rows are few or irregular, so the fullest day stands for every working day.
        days, counts = np.unique(recent // DAY, return_counts=True)
        week = np.arange(7)
        is_open = (weekday_of(week) < 5) | np.isin(week, days % 7)
        return (
            week[is_open, None] * DAY + recent[recent // DAY == days[counts.argmax()]] % DAY
        ).ravel()


def _local_clock(dates: pd.Index, zone: datetime.tzinfo | None) -> Array:
    if isinstance(dates, pd.PeriodIndex):  # A period holds the events up to its end.
        return to_stamps(dates.end_time)
    return to_stamps(dates if dates.tz is None else dates.tz_convert(zone).tz_localize(None))


def _months_later(stamp: int, months: Array) -> Array:
    """Add months to a date. One in the last week of its month leads to the months' last days."""
    day = np.datetime64(int(stamp // DAY), "D")
    month = day.astype("M8[M]")
    into_month = int((day - month).astype(int))
    if into_month >= 24:
        months, into_month = months + 1, -1
    return ((month + months.astype("m8[M]")).astype("M8[D]").astype(np.int64) + into_month) * DAY
