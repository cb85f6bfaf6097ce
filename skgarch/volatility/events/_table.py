"""Reading the option `events` into arrays."""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.dates import NO_DATE, parse_dates, to_stamps
from skgarch._io.frames import as_pandas
from skgarch._io.messages import warn
from skgarch._io.options import Rule
from skgarch._numeric.types import Array
from skgarch._saving import frozen

MINUTE = 60 * 10**6  # microseconds, as in stamps
DAY = 1440 * MINUTE
MARKET, ABSENT = -1, -2  # in place of an asset's position
CLOSED = "closed"  # the kind that marks a coming day without a row
# The headers of each column, in lower case and without spaces. An earlier one is preferred.
HEADERS = {
    "date": ("date", "eventdate", "earningsdate", "reportdate", "datetime", "timestamp"),
    "asset": ("asset", "ticker", "symbol"),
    "kind": ("kind", "type", "event", "eventtype"),
    "time": ("time", "timing"),
}
EVENTS = Rule(
    lambda value: value is None or (np.iterable(value) and not isinstance(value, str | bytes)),
    'a table with a column "date", a list of dates, or None',
)
_MOST_EVENTS = 2_000_000
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
_DATE_AND_CLOCK = re.compile(rf"(?i)(.*?)[ T,]+({_CLOCK})")
# The first and the last minute of a day are before the open and after the close of any market.
_WORDS = {
    **dict.fromkeys(("bmo", "before", "beforeopen", "beforemarketopen", "premarket"), MINUTE),
    **dict.fromkeys(("amc", "after", "afterclose", "aftermarketclose", "afterhours"), DAY - MINUTE),
    **dict.fromkeys(("", "unknown", "tns", "tbd", "na"), 0),
}


@frozen
class EventTable:
    """A calendar as the user gave it. Each array has one entry for each event."""

    clock: Array  # stamps of the date and time as written; midnight means that there is no time
    offset: Array  # from UTC, in microseconds; NO_DATE if there is no time zone
    asset: Array  # positions in `assets`, or MARKET
    kind: Array  # positions in `kinds`
    assets: tuple[Hashable, ...]
    kinds: tuple[str, ...]

    @property
    def is_timed(self) -> Array:
        """Mark the events that have a time of day."""
        return self.clock % DAY != 0

    @property
    def is_closure(self) -> Array:
        """Mark the entries that are no events, but days on which the market is closed."""
        is_closed = np.array([kind.lower() == CLOSED for kind in self.kinds], bool)
        return is_closed[self.kind] & (self.asset == MARKET)

    def local_clock(self, zone: datetime.tzinfo | None) -> Array:
        """Return the stamps on the clock of a time zone. A date without a time keeps its day."""
        clock, zoned = self.clock.copy(), self.is_timed & (self.offset != NO_DATE)
        if zone is not None and zoned.any():
            utc = pd.DatetimeIndex((clock[zoned] - self.offset[zoned]).view("M8[us]"), tz="UTC")
            clock[zoned] = to_stamps(utc.tz_convert(zone).tz_localize(None))
        return clock

    def positions_among(self, labels: tuple[Hashable, ...]) -> Array:
        """Return each event's position among some labels, or MARKET, or ABSENT."""
        # A file spells the code 7203 as text, where a frame may have it as a number.
        places: dict[Hashable, int] = {str(label): k for k, label in enumerate(labels)}
        places |= {label: k for k, label in enumerate(labels)}
        found = [places.get(asset, places.get(str(asset), ABSENT)) for asset in self.assets]
        return np.array([*found, MARKET])[self.asset]

    def to_frame(self) -> pd.DataFrame:
        """Write the calendar as a table that `read_events` reads back."""
        dates: Any = pd.DatetimeIndex(self.clock.view("M8[us]"))
        if (self.offset != NO_DATE).any():
            dates = pd.Series(map(_with_offset, dates, self.offset.tolist()), dtype=object)
        assets = np.fromiter([*self.assets, None], object)[self.asset]
        kinds = np.array(self.kinds, object)[self.kind]
        return pd.DataFrame(
            {"date": dates, "asset": pd.Series(assets, dtype=object), "kind": kinds}
        )


def read_events(events: Any) -> EventTable:
    """Read a table or a list of dates."""
    columns = _columns(events)
    clock, offset = _read_dates(columns["date"])
    if "time" in columns:
        time, zone = _read_times(columns["time"])
        clock = np.where(time > 0, clock // DAY * DAY + time, clock)
        offset = np.where(zone == NO_DATE, offset, zone)
    blank = pd.Series([None] * len(clock), dtype=object)
    asset, assets = _factorize(columns.get("asset", blank))
    kind, kinds = _factorize(columns.get("kind", blank))
    names = np.array([*map(str, kinds), "firm", "market"], object)
    kind, kinds = _factorize(pd.Series(names[np.where(kind < 0, -1 - (asset >= 0), kind)]))
    return EventTable(clock, offset, asset, kind, assets, kinds)


def find_columns(names: list[Hashable]) -> dict[str, int]:
    """Return the position of each column of `HEADERS` that a table has."""
    keys = [_key(name) for name in names]
    found = {role: [key for key in headers if key in keys] for role, headers in HEADERS.items()}
    return {role: keys.index(own[0]) for role, own in found.items() if own}


def split_clock(text: str) -> tuple[str, str]:
    """Split text into a date and a time of day, which may be empty."""
    match = _DATE_AND_CLOCK.fullmatch(text.strip())
    return (match[1], match[2]) if match else (text, "")


def read_time(value: Any) -> tuple[int, int] | None:
    """Return a time of day and its offset from UTC, in microseconds; None if it is no time."""
    text = "" if pd.isna(value) is True else str(value).strip().lower()
    if (match := re.fullmatch(_CLOCK, text)) is None:
        return (_WORDS[_key(text)], NO_DATE) if _key(text) in _WORDS else None
    hour, minute, second, half, zone = int(match[1]), int(match[2]), *match.groups()[2:]
    if hour > (12 if half else 23) or minute > 59 or float(second or 0) >= 60:
        return None
    hour = hour % 12 + 12 * (half == "pm") if half else hour
    time = (60 * hour + minute) * MINUTE + round(1e6 * float(second or 0))
    if zone is None or zone.isalpha():
        return time, NO_DATE if zone is None else 0
    minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
    return time, minutes * MINUTE * (-1 if zone[0] == "-" else 1)


def _key(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def _columns(events: Any) -> dict[str, pd.Series]:
    """Return the columns of a calendar by their role, whatever its form."""
    if hasattr(events, "__len__") and len(events) > _MOST_EVENTS:
        raise ValueError(f"events has {len(events):,} rows, and the limit is {_MOST_EVENTS:,}.")
    events = as_pandas(events)
    is_records = isinstance(events, list | tuple) and events and isinstance(events[0], Mapping)
    if isinstance(events, Mapping) or is_records:
        try:
            events = pd.DataFrame(events)
        except ValueError as error:
            raise ValueError(f"events is no table: {error}.") from None
    if isinstance(events, pd.Series) and events.index.inferred_type == "string":
        events = pd.DataFrame({"date": events.array, "asset": events.index})
    if not isinstance(events, pd.DataFrame):
        is_array = isinstance(events, pd.Series | pd.Index | np.ndarray) and events.ndim == 1
        return {"date": pd.Series(events if is_array else list(events))}
    if "date" not in find_columns(list(events)) and isinstance(events.index, pd.DatetimeIndex):
        events = events.rename_axis("date")
    if find_columns(list(events.index.names)).keys() - find_columns(list(events)).keys():
        events = events.reset_index(allow_duplicates=True)
    found = find_columns(list(events))
    if "date" not in found:
        raise ValueError(f'events needs a column "date"; it has {list(events)[:10]}.')
    unused = [name for k, name in enumerate(events) if k not in found.values()]
    if unused and "asset" not in found:
        warn(
            f'events has no column "asset", so every event is market-wide. These columns were '
            f"ignored: {unused[:10]}."
        )
    return {role: events.iloc[:, k] for role, k in found.items()}


def _factorize(column: pd.Series) -> tuple[Array, tuple[Any, ...]]:
    """Number the distinct values of a column. A blank gets the number -1."""
    codes, distinct = pd.factorize(column)
    values = [each.strip() or None if isinstance(each, str) else each for each in distinct.tolist()]
    merged, names = pd.factorize(np.fromiter([*values, None], object))
    return merged[codes], tuple(names)


def _read_dates(column: pd.Series) -> tuple[Array, Array]:
    """Return the stamps of some dates as they are written, and their offsets from UTC."""
    if column.isna().any():
        raise ValueError(
            f"Row {column.isna().argmax()} of events has no date. Date it, or drop it."
        )
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        dates = pd.DatetimeIndex(column)
        clock = to_stamps(dates.tz_localize(None))
        return clock, np.full(len(clock), NO_DATE) if dates.tz is None else clock - to_stamps(dates)
    codes, distinct = pd.factorize(column.astype(str))
    if not len(distinct):
        return codes, codes
    days, times = zip(*map(split_clock, distinct))
    try:
        parsed = parse_dates(pd.Index(days, dtype=object))
    except ValueError as error:
        cause = str(error).replace("The row label", "The date").partition(" Drop title")[0]
        raise ValueError(f"The dates of events cannot be read. {cause}") from None
    if parsed is None or parsed.hasnans:
        row = 0 if parsed is None else int(parsed.isna()[codes].argmax())
        raise ValueError(f"Row {row} of events has {column.iloc[row]!r}, which is no date.")
    time, offset = _read_times(pd.Series(np.array(times)[codes]))
    return to_stamps(parsed)[codes] + time, offset


def _read_times(column: pd.Series) -> tuple[Array, Array]:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    times = [read_time(value) for value in distinct]
    if None in times:
        row = int((codes == times.index(None)).argmax())
        raise ValueError(
            f"Row {row} of events has the time {str(column.iloc[row])!r}. Give one such as "
            '"16:05", or "before" or "after" for outside the trading hours.'
        )
    time, offset = np.array(times, np.int64).reshape(-1, 2)[codes].T
    return time, offset


def _with_offset(date: pd.Timestamp, offset: int) -> pd.Timestamp:
    if offset == NO_DATE:
        return date
    return date.tz_localize(datetime.timezone(datetime.timedelta(microseconds=offset)))
