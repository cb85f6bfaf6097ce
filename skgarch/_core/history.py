"""The rows that a model has seen, and where new rows stand among them."""

from __future__ import annotations

import numpy as np

from skgarch._core.panel import Panel
from skgarch._core.types import Array, Record

# Runs of rows and their dates, oldest first. Runs are merged as they grow, like the digits of a
# binary counter, so adding a row neither copies the past nor changes a history that is in use.
History = tuple[tuple[Array, Array | None], ...]

_MATCHED_ROWS = 10
_RECENT_ROWS = 250


def begin(panel: Panel) -> History:
    """Start a history with the training rows."""
    return ((panel.values, panel.stamps),)


def extend(history: History, panel: Panel, schema: Record) -> History:
    """Add rows that follow the history. Dated rows already seen are refused."""
    values, stamps, known = panel.values, panel.stamps, history[-1][1]
    if not len(values):
        return history
    if known is None:
        stamps = None
    elif stamps is None:
        stamps = np.full(len(values), known[-1])
    elif _first_stamp(panel, schema) <= known[-1]:
        raise ValueError(
            f"partial_fit takes new rows only, and {panel.where(0)} is not after the last date "
            f"seen, {known[-1].astype('datetime64[us]').item()}. Drop the old rows, or call fit."
        )
    runs = [*history, (values, stamps)]
    while len(runs) > 2 and len(runs[-2][0]) <= len(runs[-1][0]):
        runs[-2:] = [_merge(runs[-2:])]
    return tuple(runs)


def all_rows(history: History) -> Array:
    """Every row seen."""
    return history[0][0] if len(history) == 1 else _merge(list(history))[0]


def recent_rows(history: History) -> Array:
    """The last rows seen, at a cost that does not grow with the history."""
    return np.concatenate([values[-_RECENT_ROWS:] for values, _ in history])[-_RECENT_ROWS:]


def training_rows(history: History) -> Array:
    """The rows from which the parameters were estimated."""
    return history[0][0]


def rows_before(history: History, panel: Panel, schema: Record) -> Array | None:
    """Find the rows that come before a panel; None means the whole history."""
    first, known = history[0][0], history[-1][1]
    if panel.stamps is not None and known is not None:
        start = _first_stamp(panel, schema)
        if start > known[-1]:
            return None
        values, stamps = _merge(list(history))
        assert stamps is not None
        return values[: np.searchsorted(stamps, start)]
    head = first if len(first) >= _MATCHED_ROWS else all_rows(history)
    block = np.s_[: min(_MATCHED_ROWS, len(head)), : schema["n_inputs"]]
    return first[:0] if np.array_equal(panel.values[block], head[block], equal_nan=True) else None


def _first_stamp(panel: Panel, schema: Record) -> int:
    assert panel.stamps is not None and panel.table.stamps is not None
    if panel.table.schema()["zoned"] != schema["zoned"]:
        raise ValueError(
            "The dates of X and those of the training rows cannot be compared, as only one set "
            "has a time zone. Use tz_localize on one of them."
        )
    return int(panel.stamps[0] if len(panel.stamps) else panel.table.stamps.max())


def _merge(runs: list[tuple[Array, Array | None]]) -> tuple[Array, Array | None]:
    stamps = [run[1] for run in runs if run[1] is not None]
    return np.concatenate([run[0] for run in runs]), np.concatenate(stamps) if stamps else None
