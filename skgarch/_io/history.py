"""The rows that a model has seen, and where new rows stand among them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skgarch._io.dates import NO_DATE, kind_of
from skgarch._io.panel import Panel
from skgarch._io.table import Schema
from skgarch._numeric.types import Array

# Rows and their dates. Undated rows take the last date before them, if there is one.
Run = tuple[Array, Array | None]
# Runs of rows, oldest first. Runs are merged as they grow, like the digits of a
# binary counter, so adding a row neither copies the past nor changes a history that is in use.
History = tuple[Run, ...]

_MATCHED_ROWS = 10
_RECENT_ROWS = 250


def begin(panel: Panel) -> History:
    """Start a history with the training rows."""
    return ((panel.values, panel.stamps),)


def extend(history: History, panel: Panel, schema: Schema) -> History:
    """Add rows that follow the history. Dated rows already seen are refused."""
    values, stamps, last = panel.values, panel.stamps, _last_stamp(history)
    if not len(values):
        return history
    if stamps is None:
        stamps = None if last == NO_DATE else np.full(len(values), last)
    elif _first_stamp(panel, schema) <= last:
        raise ValueError(
            f"partial_fit takes new rows only, and {panel.where(0)} is not after the last date "
            f"seen, {np.datetime64(last, 'us').item()}. Drop the old rows, or call fit."
        )
    runs = [*history, (values, stamps)]
    while len(runs) > 2 and len(runs[-2][0]) <= len(runs[-1][0]):
        runs[-2:] = [_merge(runs[-2:])]
    return tuple(runs)


def all_rows(history: History) -> Array:
    """Return every row seen."""
    return history[0][0] if len(history) == 1 else _merge(history)[0]


def first_rows(history: History, count: int) -> History:
    """Cut a history to its first `count` rows, without copying them."""
    runs = []
    for values, stamps in history:
        if count > 0:
            runs.append((values[:count], None if stamps is None else stamps[:count]))
        count -= len(values)
    return tuple(runs)


def row_labels(history: History, schema: Schema) -> pd.Index:
    """Label every row by its date, or by its number unless all rows have distinct dates."""
    if any(stamps is None for _, stamps in history):
        return pd.RangeIndex(count_rows(history))
    dates = pd.DatetimeIndex(np.concatenate([run[1] for run in history]).view("datetime64[us]"))
    if dates.has_duplicates or dates.hasnans:
        return pd.RangeIndex(len(dates))
    return dates if schema.zone is None else dates.tz_localize("UTC").tz_convert(schema.zone)


def count_rows(history: History) -> int:
    """Count the rows seen."""
    return sum(len(values) for values, _ in history)


def recent_rows(history: History, count: int = _RECENT_ROWS) -> Array:
    """Return the last rows seen, at a cost that does not grow with the history."""
    return np.concatenate([values[-count:] for values, _ in history])[-count:]


def training_rows(history: History) -> Array:
    """Return the rows from which the parameters were estimated."""
    return history[0][0]


def rows_before(history: History, panel: Panel, schema: Schema) -> Array | None:
    """Find the rows that come before a panel; None means the whole history."""
    first, last = history[0][0], _last_stamp(history)
    by_date = panel.stamps is not None and last != NO_DATE
    if (not by_date or history[0][1] is None) and _replays(history, panel, schema):
        return first[:0]
    if not by_date or (start := _first_stamp(panel, schema)) > last:
        return None
    values, stamps = _merge(history)
    assert stamps is not None
    return values[: np.searchsorted(stamps, start)]


def _replays(history: History, panel: Panel, schema: Schema) -> bool:
    """Tell whether a panel starts with the history's first rows, and so goes over them again."""
    head = history[0][0] if len(history[0][0]) >= _MATCHED_ROWS else all_rows(history)
    block = np.s_[: min(_MATCHED_ROWS, len(head)), : schema.n_inputs]
    return np.array_equal(panel.values[block], head[block], equal_nan=True)


def _last_stamp(history: History) -> int:
    stamps = history[-1][1]
    return NO_DATE if stamps is None else int(stamps[-1])


def _first_stamp(panel: Panel, schema: Schema) -> int:
    assert panel.stamps is not None and panel.table.stamps is not None
    given, fitted = kind_of(panel.table.index), schema.dates
    if fitted not in (None, given):
        raise ValueError(
            f"X has {given} and the training rows have {fitted}, so they cannot be compared. "
            "Convert X, with tz_localize, to_period or to_timestamp."
        )
    return int(panel.stamps[0] if len(panel.stamps) else panel.table.stamps.max())


def _merge(runs: Sequence[Run]) -> Run:
    values = np.concatenate([run[0] for run in runs])
    if runs[-1][1] is None:
        return values, None
    stamps = [np.full(len(rows), NO_DATE) if known is None else known for rows, known in runs]
    return values, np.concatenate(stamps)
