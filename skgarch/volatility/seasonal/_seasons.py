"""Which season each row is in."""

from __future__ import annotations

import datetime
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from skgarch._io.dates import to_stamps
from skgarch._io.messages import warn
from skgarch._io.panel import Panel
from skgarch._numeric.types import Array
from skgarch._saving import frozen

_DAY = 86_400 * 10**6  # microseconds, as in stamps
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_FEWEST_CYCLES = 5


@frozen
class Seasons:
    """Assigns rows to seasons: by date where that is known, and in turn after the last such row."""

    kind: str  # "time", "weekday" or "period"
    zone: datetime.tzinfo | None
    keys: Array  # (S,) rising: microseconds since midnight, weekdays, or places in the period
    regular: Array  # the seasons that most cycles have
    known: Array  # the season of each row, from the first row to the last whose season is known

    def of(self, rows: Array) -> Array:
        """Look up the seasons of some rows, which are given by their numbers."""
        beyond = rows - len(self.known)
        first = np.searchsorted(self.regular, self.known[-1], side="right")
        coming = self.regular[(first + beyond) % len(self.regular)]
        return np.where(beyond < 0, self.known.take(rows, mode="clip"), coming)

    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        """Return a copy in which the rows after the first `n_before` have these dates."""
        if self.kind == "period" or not len(dates):
            return self
        keys = _keys(self.kind, _wall_clock(dates, self.zone))
        # A time that the training rows lacked takes the nearest that they had.
        seasons = np.searchsorted((self.keys[1:] + self.keys[:-1]) / 2, keys)
        before = self.known[:n_before], self.of(np.arange(len(self.known), n_before))
        return replace(self, known=np.concatenate([*before, seasons]))

    def labels(self) -> pd.Index:
        """Name the seasons."""
        if self.kind == "time":
            return pd.Index(pd.to_datetime(self.keys, unit="us").time, name="time")
        names = [_WEEKDAYS[k] for k in self.keys] if self.kind == "weekday" else self.keys
        return pd.Index(names, name=self.kind)


def find_seasons(season: str | int, panel: Panel) -> Seasons:
    """Read the option `season` for some training rows."""
    if not isinstance(season, str):
        return _enough(_period(season), len(panel.values), season)
    if panel.stamps is None:
        cure = "Give X dates, or set season to the number of rows in a cycle."
        if season != "auto":
            raise ValueError(f"season={season!r} needs dates, and X has none. {cure}")
        warn(f"X has no dates, so SeasonalGARCH fits no pattern. {cure}")
        return _period(1)
    dates = panel.table.index[panel.sources]
    zone = getattr(dates, "tz", None)
    clock = _wall_clock(dates, zone)
    days = np.median(np.diff(clock // _DAY))
    kind = "time" if days < 1 else "weekday" if days < 4 else None
    if season not in ("auto", kind):
        spacing = "several rows a day" if season == "time" else "one row a day"
        raise ValueError(f'season={season!r} needs {spacing}. Use "auto", or a number of rows.')
    if kind is None or (season == "auto" and kind == "weekday" and len(clock) < 7 * _FEWEST_CYCLES):
        return _period(1)
    keys, known, counts = np.unique(_keys(kind, clock), return_inverse=True, return_counts=True)
    found = Seasons(kind, zone, keys, np.flatnonzero(2 * counts >= counts.max()), known)
    return _enough(found, len(known), season)


def _enough(seasons: Seasons, n_rows: int, option: str | int) -> Seasons:
    """Return the seasons, or refuse them if there are too few rows for so many."""
    if n_rows < _FEWEST_CYCLES * len(seasons.keys):
        raise ValueError(
            f"season={option!r} gives {len(seasons.keys):,} seasons for {n_rows:,} rows, and each "
            f"needs {_FEWEST_CYCLES}. Give more rows, at regular times."
        )
    return seasons


def _period(length: int) -> Seasons:
    """Make the seasons of a cycle of so many rows. A length of 1 means no pattern."""
    return Seasons("period", None, np.arange(length), np.arange(length), np.zeros(1, dtype=int))


def _wall_clock(dates: pd.Index, zone: datetime.tzinfo | None) -> Array:
    """Convert dates to microseconds of local time, in which a pattern survives a clock change."""
    zoned = getattr(dates, "tz", None) is not None
    return to_stamps(dates.tz_convert(zone).tz_localize(None) if zoned else dates)


def _keys(kind: str, clock: Array) -> Array:
    """Reduce local times to their microseconds since midnight, or to weekdays with Monday at 0."""
    return clock % _DAY if kind == "time" else (clock // _DAY + 3) % 7  # 1970 began on a Thursday
