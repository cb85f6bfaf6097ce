"""One target column and the regressors of its mean, ready to be fitted."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from skgarch._io.health import FEW_ROWS, LONG_RUN, has_stale_run
from skgarch._io.table import locate
from skgarch._model.lags import Lag
from skgarch._numeric.types import Array
from skgarch.volatility._mean import Mean


class Target(NamedTuple):
    """A column to model."""

    rows: Array
    labels: list[Hashable]
    column: int
    mean: Mean
    known_ahead: tuple[int, ...] = ()  # the columns whose value is known before their row

    @property
    def label(self) -> Hashable:
        """The column's label."""
        return self.labels[self.column]

    def driver(self, column: int) -> Lag:
        """Return the lag of a column's latest value that is known before a row: 1, or 0."""
        return Lag(column, int(column not in self.known_ahead))


def locate_drivers(keys: Any, rows: Array, labels: list[Hashable], option: str) -> list[int]:
    """Return the positions of the regressors that an option names, and refuse empty ones."""
    columns = locate(keys, labels, option)
    for k in columns:
        if not np.nan_to_num(rows[:, k]).any():
            raise ValueError(
                f"{option} names the column {labels[k]!r}, which is empty or all zero."
            )
    return columns


def without_stale_runs(rows: Array, column: int) -> Array:
    """Mark a column's long runs of zeros as missing, unless too little would be left."""
    if not has_stale_run(rows[:, column]):
        return rows
    seen = np.flatnonzero(~np.isnan(rows[:, column]))
    moved = rows[seen, column] != 0
    run = moved.cumsum()  # the zeros between two moves share a number
    stale = ~moved & (np.bincount(run, ~moved)[run] >= LONG_RUN)
    if moved.sum() < FEW_ROWS:
        return rows
    rows = rows.copy()
    rows[seen[stale], column] = np.nan
    return rows
