"""A calendar of events with their sizes, on the rows of a fitted model."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._io.dates import NO_DATE
from skgarch._io.messages import warn
from skgarch._model.events import EventCalendar, EventFactors, ListedEvent
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility.events._dates import RowDates
from skgarch.volatility.events._placement import TIMINGS, EventKind, Events, Hits, place_events
from skgarch.volatility.events._sizes import EventSizes, estimate_sizes
from skgarch.volatility.events._table import ABSENT, DAY, MARKET, EventTable, read_events

_FEWEST_COMING = 64  # rows whose dates are guessed at once
_OVERDUE = 1.5  # times a long gap between the events of a kind
_SIZE_LEVELS = ["kind", "timing", "asset"]


class _Rhythm(NamedTuple):
    """How often the events of one kind recur, and when the calendar last lists them."""

    name: str
    assets: Array  # those that have such events, or MARKET
    last_days: Array  # one for each of the assets
    usual_gap: float  # in days
    long_gap: float


@frozen
class SizedCalendar(EventCalendar):
    """The user's events, the dates of the rows, and the sizes that the training rows gave."""

    table: EventTable
    labels: tuple[Hashable, ...]  # of the targets
    dates: RowDates
    sizes: EventSizes

    @staticmethod
    def of(table: EventTable, labels: list[Hashable], index: pd.Index) -> SizedCalendar:
        """Start a calendar that has no sizes yet."""
        shape = (0, len(labels), len(TIMINGS))
        no_sizes = EventSizes((), np.zeros((*shape, 2)), np.zeros(shape, int))
        return SizedCalendar(table, tuple(labels), RowDates.of(index), no_sizes)

    @property
    def largest(self) -> Array:
        return 1 + self.sizes.added.max(axis=(0, 2, 3), initial=0.0)

    @cached_property
    def has_firm_events(self) -> bool:
        return any(not kind.is_market_wide for kind in self.sizes.kinds)

    @property
    def kinds_with_past(self) -> list[str]:
        return [kind.name for kind in self.sizes.kinds]

    def factors(self, rows: Array) -> EventFactors:
        first, stop = (int(rows.min()), int(rows.max()) + 1) if rows.size else (0, 0)
        hits, n_assets = self.hits(first, stop), len(self.labels)
        total, common = np.ones((2, stop - first, n_assets))
        if len(hits.row):
            is_market = hits.asset == MARKET
            market, firm = hits.take(is_market), hits.take(~is_market)
            np.add.at(
                common, market.row - first, self._added[market.kind, :, market.timing, market.lag]
            )
            total[:] = common
            np.add.at(total, (firm.row - first, firm.asset), self._added_by(firm))
        return EventFactors(total[rows - first], common[rows - first])

    def listed(self, first: int, count: int) -> Iterator[ListedEvent]:
        hits, events = self.hits(first, first + count), self._events
        for event in pd.unique(hits.event).tolist():
            own, asset = hits.take(hits.event == event), int(events.asset[event])
            cells = own.by_asset(len(self.labels))
            yield ListedEvent(
                _date(events.clock[event]),
                int(own.row[0]) - first + 1,
                None if asset == MARKET else asset,
                events.kinds[events.kind[event]].name,
                np.bincount(cells.asset, self._added_by(cells), len(self.labels)),
            )

    def lacking(self, first: int, count: int) -> Array:
        end = self._timeline(first + count)[0][first + count - 1] // DAY
        due = [each.assets[each.last_days + each.usual_gap <= end] for each in self._rhythms]
        assets = np.arange(len(self.labels))
        return ~np.isin(assets, self._events.asset) | np.isin(assets, np.concatenate([[], *due]))

    def check_coverage(self, first: int, count: int) -> None:
        if not count or not len(self._events.clock):
            return
        start, end = self._timeline(first + count)[0][[first, first + count - 1]] // DAY
        # Assets that X lacks count here, as they show how far the calendar has been kept up.
        last = self.table.local_clock(self.dates.zone)[~self.table.is_closure].max() // DAY
        overdue = [
            f"{each.name!r}, whose last date is {_spell_day(each.last_days.max())}"
            for each in self._rhythms
            if each.last_days.max() + _OVERDUE * each.long_gap < end
        ]
        cure = "Give the coming dates to add_events."
        if last < start:
            warn(
                f"The calendar of events ends on {_spell_day(last)}, before the rows forecast, so "
                f"they are taken to have no new event. {cure}"
            )
        elif overdue:
            warn(
                f"The calendar of events ends early for {'; '.join(overdue[:10])}. Later rows are "
                f"taken to have no such event. {cure}"
            )

    def hits(self, first: int, stop: int) -> Hits:
        """Find the events that affect a range of rows."""
        return self._timeline(stop)[1].between(first, stop)

    def followed_by(self, n_before: int, index: pd.Index) -> Self:
        """Give these dates to the rows after the first `n_before`."""
        dates = self.dates.followed_by(n_before, index)
        return self if dates is self.dates else replace(self, dates=dates)

    def sized(self, ratios: Array, hits: Hits) -> Self:
        """Estimate the sizes, from squared returns over their ordinary variances."""
        found = estimate_sizes(ratios, hits, self._events.kinds)
        kept = np.flatnonzero(found.n_events.any(axis=(1, 2)))
        kinds = tuple(found.kinds[k] for k in kept)
        sized = replace(self, sizes=EventSizes(kinds, found.added[kept], found.n_events[kept]))
        # The rows of the events do not depend on their sizes, and are slow to find.
        vars(sized).update(_events=self._events, _timelines=self._timelines)
        return sized

    def with_events(self, new: EventTable, replaces: bool) -> Self:
        """Add some events. If they replace the coming ones, those are dropped."""
        old = self.table.to_frame()
        if replaces:
            unit = 1 if self.dates.is_intraday else DAY
            old = old[
                self.table.local_clock(self.dates.zone) // unit <= self.dates.clock[-1] // unit
            ]
        both = pd.concat([old.astype(object), new.to_frame().astype(object)]).drop_duplicates()
        calendar = replace(self, table=read_events(both))
        if len(new.clock) and (new.positions_among(self.labels) == ABSENT).all():
            warn(f"The new events match nothing. {self._mismatch(new)}")
        calendar.warn_of_missing_sizes()
        return calendar

    def warn_of_missing_sizes(self) -> None:
        """Warn if the calendar matches nothing, or has coming events of a kind without a size."""
        events = self._events
        coming = np.unique(events.kind[events.clock > self.dates.clock[-1]])
        if not self.sizes.kinds:
            warn(
                "The calendar of events matches nothing in the training rows, so no size was "
                f"learned, and every row counts as ordinary. {self._mismatch(self.table)}"
            )
        elif unknown := [
            events.kinds[k] for k in coming if events.kinds[k] not in self.sizes.kinds
        ]:
            warn(
                f"The training rows have no event of the kind(s) {self._names(unknown)[:10]}, so "
                "these have no size, and their rows count as ordinary. Give their past dates too, "
                "or give them a kind that has a past."
            )

    def sizes_table(self) -> pd.DataFrame:
        """Tabulate the factors on the variance, for the timings that the calendar has."""
        sizes, events, parts = self.sizes, self._events, {}
        hits = self.hits(0, len(self.dates.clock) + _FEWEST_COMING)
        assets = pd.Index(self.labels, tupleize_cols=False)
        for k, (kind, name) in enumerate(zip(sizes.kinds, self._names(list(sizes.kinds)))):
            for timing in np.unique(hits.timing[hits.kind == events.kinds.index(kind)]):
                day, following = 1 + sizes.added[k, :, timing].T
                columns = {"n_events": sizes.n_events[k, :, timing], "day": day, "next": following}
                parts[name, TIMINGS[timing]] = pd.DataFrame(columns, assets)
        return pd.concat(parts, names=_SIZE_LEVELS) if parts else no_sizes_table()

    @cached_property
    def _events(self) -> Events:
        table, asset = self.table, self.table.positions_among(self.labels)
        is_zoned = table.is_timed & (table.offset != NO_DATE)
        if self.dates.is_intraday and self.dates.zone is None and is_zoned.any():
            raise ValueError(
                "The times of events have a time zone, and the intraday rows of X have none, so "
                "they cannot be compared. Give X its zone, with tz_localize."
            )
        kept = (asset != ABSENT) & ~table.is_closure
        asset, is_timed = asset[kept], table.is_timed[kept]
        keys = 4 * table.kind[kept] + 2 * (asset == MARKET) + (~is_timed & self.dates.is_intraday)
        keys, kind = np.unique(keys, return_inverse=True)
        kinds = tuple(
            EventKind(table.kinds[key // 4], bool(key & 2), bool(key & 1)) for key in keys
        )
        return Events(table.local_clock(self.dates.zone)[kept], is_timed, asset, kind, kinds)

    @cached_property
    def _added(self) -> Array:
        """The sizes in the order of the calendar's kinds. A kind without a past adds nothing."""
        places = {kind: k for k, kind in enumerate(self.sizes.kinds)}
        padded = np.pad(self.sizes.added, [(0, 1), (0, 0), (0, 0), (0, 0)])
        return padded[[places.get(kind, -1) for kind in self._events.kinds]]

    def _added_by(self, hits: Hits) -> Array:
        return self._added[hits.kind, hits.asset, hits.timing, hits.lag]

    @cached_property
    def _timelines(self) -> dict[int, tuple[Array, Hits]]:
        return {}

    def _timeline(self, n_rows: int) -> tuple[Array, Hits]:
        """Return the stamps of at least so many rows, and the events on them."""
        count = _FEWEST_COMING
        while len(self.dates.clock) + count < n_rows:
            count *= 8
        if count not in self._timelines:
            closed = self.table.clock[self.table.is_closure] // DAY
            coming = self.dates.coming(count, closed[closed >= self.dates.clock[-1] // DAY])
            clock = np.append(self.dates.clock, coming)
            self._timelines[count] = clock, place_events(self._events, self.dates, clock)
        return self._timelines[count]

    @cached_property
    def _rhythms(self) -> list[_Rhythm]:
        """Describe each kind of event that recurs."""
        events, found = self._events, []
        for k, name in enumerate(self._names(list(events.kinds))):
            own = events.kind == k
            order = np.lexsort((events.clock[own], events.asset[own]))
            assets, days = events.asset[own][order], events.clock[own][order] // DAY
            is_last, gaps = np.append(np.diff(assets) != 0, True), np.diff(days)
            if len(gaps := gaps[~is_last[:-1] & (gaps > 0)]) > 1:
                usual, long = np.quantile(gaps, [0.5, 0.9])
                found.append(_Rhythm(name, assets[is_last], days[is_last], usual, long))
        return found

    def _names(self, kinds: list[EventKind]) -> list[str]:
        """Name some kinds, and tell apart those of the calendar that share a name."""

        def name(kind: EventKind) -> str:
            twins = [other for other in self._events.kinds if other.name == kind.name]
            scope = kind.is_market_wide and not all(other.is_market_wide for other in twins)
            length = kind.fills_days and not all(other.fills_days for other in twins)
            return kind.name + " (market-wide)" * scope + " (whole day)" * length

        return list(map(name, kinds))

    def _mismatch(self, table: EventTable) -> str:
        if not len(table.clock):
            return "It is empty."
        if (table.positions_among(self.labels) == ABSENT).all():
            return f"The events are of {list(table.assets[:5])}, and X has {list(self.labels[:5])}."
        ends = table.clock.min(), table.clock.max(), self.dates.clock[0], self.dates.clock[-1]
        text = "Its dates run from {} to {}, and the rows from {} to {}."
        return text.format(*(_spell_day(each // DAY) for each in ends))


def no_sizes_table() -> pd.DataFrame:
    """Return the table of sizes of a model that has none."""
    index = pd.MultiIndex.from_tuples([], names=_SIZE_LEVELS)
    return pd.DataFrame(index=index, columns=["n_events", "day", "next"], dtype=float)


def _date(stamp: int) -> pd.Timestamp:
    return pd.Timestamp(np.datetime64(int(stamp), "us"))


def _spell_day(day: int) -> str:
    return str(np.datetime64(int(day), "D"))
