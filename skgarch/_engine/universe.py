"""Assets that come and go: which have enough rows to be fitted, and which are still trading."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from skgarch._io.health import FEW_ROWS
from skgarch._io.panel import Panel
from skgarch._numeric.types import Array

# An asset is inactive after this many rows without a return. Holidays last up to nine days.
IDLE_ROWS = 10
# This is no argument, as it must reach models inside pipelines and searches. Dropping columns
# instead would change what the positions in their options mean.
_CHANGING = ContextVar("changing_universe", default=False)


class NoAssetsError(ValueError):
    """Every target was left out of a fit."""


@contextlib.contextmanager
def changing_universe() -> Iterator[None]:
    """Let models leave out the targets that they cannot fit, within this context."""
    token = _CHANGING.set(True)
    try:
        yield
    finally:
        _CHANGING.reset(token)


def is_changing() -> bool:
    """Tell whether the caller is within `changing_universe`."""
    return _CHANGING.get()


def rows_needed(n_rows: int) -> float:
    """Return how many returns an asset must have among so many training rows."""
    return max(1, min(FEW_ROWS, n_rows / 2))


def with_enough_rows(panel: Panel, targets: Array, takes_gaps: bool) -> Array:
    """Select the targets that can be fitted. Without `takes_gaps`, they must span all rows."""
    seen = ~np.isnan(panel.values[:, targets])
    kept = seen.sum(axis=0) >= rows_needed(len(seen))
    if not takes_gaps and len(seen):
        kept &= seen[0] & seen[-1]
    if not kept.any():
        raise NoAssetsError(
            f"No target has enough training rows: each needs {rows_needed(len(seen)):.0f} returns"
            + ("." if takes_gaps else ", and this model needs the first and the last.")
        )
    return targets[kept]


def without_gaps(panel: Panel, targets: Array) -> Panel:
    """Fill missing returns with zero, for a model that takes no gaps. The table keeps its NaN."""
    values = panel.values.copy()
    values[:, targets] = np.nan_to_num(values[:, targets])
    return panel._replace(values=values)


def find_active(before: Array, returns: Array) -> Array | None:
    """Mark the assets (m + 1, N) with a recent return before each row and the next; None if all."""
    before = before[-IDLE_ROWS:]
    if not (np.isnan(before).any() or np.isnan(returns).any()):
        return None
    seen = ~np.isnan(np.vstack([before, returns]))
    counts = np.pad(seen.cumsum(axis=0, dtype=np.int32), ((IDLE_ROWS, 0), (0, 0)))
    return (counts[IDLE_ROWS:] > counts[:-IDLE_ROWS])[len(before) - 1 :]
