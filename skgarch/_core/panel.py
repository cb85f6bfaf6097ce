"""Putting rows in time order, and finding the way back to the caller's rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skgarch._core.dates import NO_DATE, spell
from skgarch._core.messages import warn
from skgarch._core.table import Table
from skgarch._core.types import Array


class Panel(NamedTuple):
    """The rows of a table that hold anything, oldest first."""

    values: Array  # (m, K), a C-ordered copy
    stamps: Array | None  # (m,)
    sources: Array  # (m,) the caller's row behind each row
    # (n,) the row whose forecast each of the caller's rows gets: for an empty row, the next
    # one, which may be m. None if the caller's rows are these rows.
    slots: Array | None
    table: Table

    def where(self, row: int) -> str:
        """Name a row for a message."""
        return spell(self.table.index[self.sources[row]])

    def to_caller(self, values: Array) -> Array:
        """Put one result per row in the caller's order, with NaN for empty rows."""
        result = np.full((len(self.table.values), *values.shape[1:]), np.nan)
        result[self.sources] = values
        return result


def arrange(table: Table) -> Panel:
    """Sort by date, and leave out empty rows."""
    values, stamps = table.values, table.stamps
    order = np.arange(len(values))
    filled: Any = np.ones(len(values), dtype=bool)
    if np.isnan(values[:, 0]).any():
        filled = ~np.isnan(values).all(axis=1)
    in_order = stamps is None or (stamps[0] != NO_DATE and (stamps[1:] > stamps[:-1]).all())
    if stamps is None and table.index.dtype.kind in "if":
        _check_numbered_rows(table)
    if in_order and filled.all():
        return Panel(np.array(values, order="C"), stamps, order, None, table)
    if stamps is not None and not in_order:
        order = _time_order(table, stamps, filled)
    sources = order[filled[order]]
    slots = np.empty_like(order)
    slots[order] = np.cumsum(filled[order]) - filled[order]
    kept = np.ascontiguousarray(values[sources])
    return Panel(kept, None if stamps is None else stamps[sources], sources, slots, table)


def _check_numbered_rows(table: Table) -> None:
    if len(table.index) > 2 and table.index.is_monotonic_decreasing:
        warn(
            "The rows of X are numbered downward and have no dates, so they are taken as given, "
            "oldest first. If the newest comes first, give X dates or call sort_index()."
        )


def _time_order(table: Table, stamps: Array, filled: Array) -> Array:
    undated = np.flatnonzero(filled & (stamps == NO_DATE))
    if len(undated):
        raise ValueError(f"Row {undated[0]} of X has values but no date. Date it, or drop it.")
    order = np.argsort(stamps, kind="stable")
    used = order[filled[order]]
    repeats = np.flatnonzero(np.diff(stamps[used]) == 0)
    if len(repeats):
        raise ValueError(
            f"X has the duplicate date {spell(table.index[used[repeats[0]]])}. Keep one row per "
            "date, as with X[~X.index.duplicated()]."
        )
    if (np.diff(used) < 0).any():
        warn(
            "The rows of X are not in time order. They are used by date and answered in your "
            "order, but whatever goes by position would train on the future: splitters such as "
            "TimeSeriesSplit, and pipeline steps that are passed arrays. RollingWindowSplit goes "
            "by date; X.sort_index() cures all."
        )
    return order
