"""Finding the rows on which events fall."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.volatility.events._dates import RowDates
from skgarch.volatility.events._table import DAY, MARKET, MINUTE

# An event's timing tells how it is likely to be split between its own row and the next.
TIMINGS = ("any", "before 16:00", "from 16:00")
_ANY, _EARLY, _LATE = range(3)
_CLOSE = 16 * 60 * MINUTE
_LONGEST_HOLIDAY = 10  # days; an event in a longer gap is in no row's return


@savable
class EventKind(NamedTuple):
    """The events that share their sizes."""

    name: str
    is_market_wide: bool
    fills_days: bool  # The rows are intraday, and these events have no time of day.


class Events(NamedTuple):
    """The events that concern a model's targets. Each array has one entry for each."""

    clock: Array  # stamps on the rows' clock
    is_timed: Array
    asset: Array  # positions among the targets, or MARKET
    kind: Array  # positions in `kinds`
    kinds: tuple[EventKind, ...]


class Hits(NamedTuple):
    """One entry for each row that an event affects, sorted by row."""

    row: Array
    event: Array
    asset: Array
    kind: Array
    timing: Array  # positions in TIMINGS
    lag: Array  # 0 on the event's own day or row, and 1 on the next
    weight: Array  # one over the number of the event's rows that have this lag

    def take(self, key: Array | slice) -> Hits:
        """Keep some of the entries."""
        return Hits(*(part[key] for part in self))

    def between(self, first: int, stop: int) -> Hits:
        """Keep the entries of a range of rows."""
        return self.take(slice(*self.row.searchsorted([first, stop])))

    def by_asset(self, n_assets: int) -> Hits:
        """Repeat each market-wide entry for every asset."""
        source, place = _repeat(np.where(self.asset == MARKET, n_assets, 1))
        hits = self.take(source)
        return hits._replace(asset=np.where(hits.asset == MARKET, place, hits.asset))


def place_events(events: Events, dates: RowDates, clock: Array) -> Hits:
    """Put each event on the first row that is not before it, and on the next.

    `clock` has the stamps of the rows. On intraday rows, an event without a time takes all the
    rows of its day and of the next.
    """
    days = clock // DAY
    when = events.clock if dates.is_intraday else events.clock // DAY * DAY
    start = clock.searchsorted(when)
    wait = days.take(start, mode="clip") - when // DAY
    is_inside = (start < len(clock)) & (when // DAY >= days[0])
    chosen = np.flatnonzero(is_inside & (wait <= max(_LONGEST_HOLIDAY, 2 * dates.spacing)))
    # An event that is listed twice counts once, and the entry that has a time is preferred.
    chosen = chosen[np.argsort(~events.is_timed[chosen], kind="stable")]
    owner = (events.asset[chosen] + 1) * len(events.kinds) + events.kind[chosen]
    chosen = chosen[np.unique(owner * len(clock) + start[chosen], return_index=True)[1]]

    start, is_timed = start[chosen], events.is_timed[chosen]
    middle, stop = start + 1, start + 2
    if dates.is_intraday:
        timing = np.full(len(chosen), _ANY)
        middle = np.where(is_timed, middle, days.searchsorted(days[start], "right"))
        stop = np.where(is_timed, stop, days.searchsorted(days.take(middle, mode="clip"), "right"))
    else:
        is_late = (events.clock[chosen] % DAY >= _CLOSE) & (wait[chosen] == 0)
        timing = np.select([~is_timed, is_late], [_ANY, _LATE], _EARLY)

    source, place = _repeat(stop - start)
    row, event = start[source] + place, chosen[source]
    lag = (row >= middle[source]).astype(int)
    length = np.where(lag, (stop - middle)[source], (middle - start)[source])
    hits = Hits(
        row, event, events.asset[event], events.kind[event], timing[source], lag, 1 / length
    )
    return hits.take(np.argsort(row, kind="stable")).between(0, len(clock))


def _repeat(counts: Array) -> tuple[Array, Array]:
    """Repeat each position `counts` times, and number the repeats of each from zero."""
    limits.check_size((int(counts.sum()), 8), "The rows with events", "Give fewer events.")
    source = np.repeat(np.arange(len(counts)), counts)
    return source, np.arange(len(source)) - (counts.cumsum() - counts)[source]
