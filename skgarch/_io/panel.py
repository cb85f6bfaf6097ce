"""Putting rows in time order, and finding the way back to the caller's rows."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.dates import NO_DATE, parse_dates, spell
from skgarch._io.messages import READER, warn
from skgarch._io.table import Table, read_table
from skgarch._numeric.types import Array

_SMALLEST_SERIAL = 10_000  # the year 1927 in a spreadsheet


class Panel(NamedTuple):
    """The rows of a table that hold anything, oldest first."""

    values: Array  # (m, K), a C-ordered copy
    stamps: Array | None  # (m,)
    sources: Array  # (m,) the caller's row behind each row
    # (n,) the row whose forecast each of the caller's rows gets: for an empty row, the next
    # one, which may be m. None if the caller's rows are these rows.
    slots: Array | None
    table: Table

    @property
    def given(self) -> Array:
        """The caller's own values (m, K) in these rows. `values` may since have been altered."""
        return self.table.values if self.slots is None else self.table.values[self.sources]

    def where(self, row: int) -> str:
        """Name a row for a message."""
        return spell(self.table.index[self.sources[row]])

    def cut(self, start: int, stop: int) -> Panel:
        """Take the caller's rows start to stop, without copying. They must be in time order."""
        table = self.table.take(slice(start, stop))
        first, last = (
            (start, stop) if self.slots is None else self.sources.searchsorted([start, stop])
        )
        return Panel(
            self.values[first:last],
            None if self.stamps is None else self.stamps[first:last],
            self.sources[first:last] - start,
            None
            if self.slots is None or last - first == stop - start
            else self.slots[start:stop] - first,
            table,
        )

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
    if stamps is None and table.index.dtype.kind in "iufm":
        _check_numbered_rows(table.index, filled)
    if in_order and filled.all():
        return Panel(np.array(values, order="C"), stamps, order, None, table)
    if stamps is not None and not in_order:
        order = _time_order(table, stamps, filled)
    sources = order[filled[order]]
    slots = np.empty_like(order)
    slots[order] = np.cumsum(filled[order]) - filled[order]
    kept = np.ascontiguousarray(values[sources])
    return Panel(kept, None if stamps is None else stamps[sources], sources, slots, table)


def _check_numbered_rows(index: pd.Index, filled: Array) -> None:
    """Refuse or warn of numeric row labels that do not rise, since only dates are sorted."""
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        return
    numbers = index[filled].dropna()
    breaks = np.flatnonzero(np.asarray(numbers[1:] <= numbers[:-1]))
    if not len(breaks):
        return
    pair = f"{numbers[breaks[0] + 1]} follows {numbers[breaks[0]]}"
    from_file = index.name is not None or not isinstance(index, pd.RangeIndex)
    if from_file and index.dtype.kind != "m" and numbers.min() >= _SMALLEST_SERIAL:
        raise ValueError(
            f"The row labels look like dates written as serial numbers, and do not rise: {pair}. "
            "Convert them, for Excel's with pandas.to_datetime(X.index, unit='D', "
            "origin='1899-12-30'), or call reset_index(drop=True) to keep the order as it is."
        )
    if index.name is not None or numbers.is_unique:  # pd.concat repeats row numbers
        warn(
            f"The rows of X have no dates, and their labels do not rise: {pair}. They are taken "
            "as given, oldest first. If that is wrong, give X dates or call sort_index(); if the "
            "labels are an asset, read the file without index_col."
        )


def _time_order(table: Table, stamps: Array, filled: Array) -> Array:
    """Sort the rows' positions by date, and refuse filled rows with no date or the same date."""
    undated = np.flatnonzero(filled & (stamps == NO_DATE))
    if len(undated):
        raise ValueError(f"Row {undated[0]} of X has values but no date. Date it, or drop it.")
    order = np.argsort(stamps, kind="stable")
    used = order[filled[order]]
    repeats = np.flatnonzero(np.diff(stamps[used]) == 0)
    if len(repeats):
        raise ValueError(
            f"X has the duplicate date {spell(table.index[used[repeats[0]]])}. Keep one row per "
            "date, as with X[~X.index.duplicated()], or pivot a table that has one row per asset. "
            + READER
        )
    if (np.diff(used) < 0).any():
        warn(
            "The rows of X are not in time order. They are used by date and answered in your "
            "order, but whatever goes by position would train on the future: splitters such as "
            "TimeSeriesSplit, and pipeline steps that are passed no dates. RollingWindowSplit "
            "goes by date; X.sort_index() cures all."
        )
    return order


def has_loose_dates(X: Any, panel: Panel) -> bool:
    """Tell whether the dates of X are anywhere but in a pandas index."""
    is_pandas = isinstance(X, pd.DataFrame | pd.Series)
    return panel.stamps is not None and not (is_pandas and parse_dates(X.index) is not None)


def bare_panel(rows: Array, labels: list[Hashable]) -> Panel:
    """Wrap rows that a model made itself, which are in order and have labels but no dates."""
    return arrange(read_table(rows)._replace(labels=labels, named=True))
