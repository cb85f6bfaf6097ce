"""Cutting X into the rows that each fit trains on, runs over, and is scored on."""

from __future__ import annotations

import bisect
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import PredefinedSplit, TimeSeriesSplit

from skgarch._io.dates import spell
from skgarch._io.matching import match_rows
from skgarch._io.options import check, integer, is_integer
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import Table, read_table
from skgarch._numeric.types import Array
from skgarch.base._forecaster import BaseForecaster
from skgarch.metrics._run import take_rows
from skgarch.model_selection._split import sort_by_date


class Window(NamedTuple):
    """Positions of rows in time order."""

    train: Array | range  # a range if it leaves out no row between its first and its last
    test: Array

    @property
    def adjoins(self) -> bool:
        """Whether the training rows are a range."""
        return isinstance(self.train, range)

    def counted_from(self, row: int) -> Window:
        """Renumber the window's rows for a table that starts at `row`."""
        train = self.train
        if isinstance(train, range):
            return Window(range(train.start - row, train.stop - row), self.test - row)
        return Window(train - row, self.test - row)


class Fold(NamedTuple):
    """The rows of one window."""

    train: Panel
    after: Panel  # the test rows, and any gap before or among them
    y_train: Any
    y_after: Any
    scored: Array  # positions in `after`
    framed: bool  # whether X is a frame

    def given(self, part: Panel, estimator: Any) -> Any:
        """Convert some rows to what an estimator takes. skgarch's own models take a `Table`."""
        return part.table if is_own(estimator) else _as_given(part.table, self.framed)


class Stretch(NamedTuple):
    """Some windows and the rows that they span, to be sent to a worker.

    The worker cuts out the folds, because each fold that was sent would carry a copy of its rows.
    """

    panel: Panel
    y: Any
    framed: bool
    windows: list[Window]

    def folds(self) -> list[Fold]:
        """Cut out each window's rows."""
        return [self._fold(*window) for window in self.windows]

    def _fold(self, rows: Array | range, test: Array) -> Fold:
        first, end, stop = int(rows[0]), int(rows[-1]) + 1, int(test[-1]) + 1
        if isinstance(rows, range):
            train, y_train = self.panel.cut(first, end), take_rows(self.y, slice(first, end))
        else:
            train, y_train = arrange(self.panel.table.take(rows)), take_rows(self.y, rows)
        after, y_after = self.panel.cut(end, stop), take_rows(self.y, slice(end, stop))
        return Fold(train, after, y_train, y_after, test - end, self.framed)


class Timeline(NamedTuple):
    """X and its proxy in time order, and their windows. No row is tested twice."""

    panel: Panel
    y: Any
    framed: bool  # whether X is a frame
    order: Array  # the caller's position of each row
    windows: list[Window]

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self.panel.table.index

    def stretch(self, numbers: range, from_start: bool = False) -> Stretch:
        """Pack these windows for a worker. With `from_start`, they train on all earlier rows."""
        windows = self.windows[numbers.start : numbers.stop]
        if from_start:
            windows = [window._replace(train=range(window.train[-1] + 1)) for window in windows]
        first = int(min(window.train[0] for window in windows))
        stop = int(max(window.test[-1] for window in windows)) + 1
        panel, y = self.panel.cut(first, stop), take_rows(self.y, slice(first, stop))
        return Stretch(panel, y, self.framed, [window.counted_from(first) for window in windows])

    def tested(self) -> Array:
        """List all the test rows, in time order."""
        return np.sort(np.concatenate([window.test for window in self.windows]))


def is_own(estimator: Any) -> bool:
    """Tell whether an estimator is skgarch's own, and no subclass that may expect a frame."""
    return isinstance(estimator, BaseForecaster) and type(estimator).__module__.startswith(
        "skgarch."
    )


def _as_given(table: Table, framed: bool) -> Array | pd.DataFrame:
    data = table.to_data()
    return pd.DataFrame(data, table.index) if framed and isinstance(data, np.ndarray) else data


def make_timeline(X: Any, y: Any, cv: Any, horizon: int = 1) -> Timeline:
    """Sort X by date and split it, refusing any window that trains on its future."""
    table = read_table(X)
    order, panel = sort_by_date(table)
    framed, index = hasattr(X, "iloc"), panel.table.index
    y = take_rows(match_rows(y, table.index), order)

    if is_integer(cv):
        check("cv", cv, integer(2))
        cv = TimeSeriesSplit(cv)
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise ValueError(
            "cv must be a splitter such as RollingWindowSplit, a number of windows, or a list of "
            f"(train, test) positions; got {cv!r}."
        )
    if hasattr(cv, "split") and not isinstance(cv, PredefinedSplit):
        splits, rank = cv.split(_as_given(panel.table, framed)), np.arange(len(order))
    else:  # these name the caller's positions
        splits, rank = cv.split() if hasattr(cv, "split") else cv, np.argsort(order)
    windows = [_window(number, split, rank, index) for number, split in enumerate(splits)]
    if not windows:
        raise ValueError("cv gives no windows. If it is a generator, it may be used up.")
    windows = _without_overlap(windows, len(order))
    if horizon > 1:
        windows = [_before_origin(window, panel.sources, horizon) for window in windows]
    return Timeline(panel, y, framed, order, windows)


def _before_origin(window: Window, filled: Array, horizon: int) -> Window:
    """End the training where the first test row is forecast, so that no estimate looks ahead."""
    n_known = np.searchsorted(filled, window.test[0]) - horizon + 1
    train = window.train[: bisect.bisect_left(window.train, filled[max(n_known, 0)])]
    if n_known <= 0 or not len(train):
        raise ValueError(f"horizon={horizon} leaves a window no training rows. Lengthen them.")
    return window._replace(train=train)


def _window(number: int, split: Any, rank: Array, index: pd.Index) -> Window:
    """Check one (train, test) pair of cv. `rank` maps its positions to those in time order."""
    try:
        train, test = (_sorted(rank[rows]) for rows in split)
    except (IndexError, TypeError, ValueError) as error:
        message = f"Window {number} of cv is not a pair of positions of rows of X: {error}"
        raise ValueError(message) from None
    if not (len(train) and len(test)):
        raise ValueError(f"Window {number} of cv has no training rows, or no test rows.")
    if train[-1] >= test[0]:
        raise ValueError(
            f"Window {number} of cv trains on the future: up to {spell(index[train[-1]])}, while "
            f"its test starts at {spell(index[test[0]])}. Use RollingWindowSplit."
        )
    adjoins = train[-1] - train[0] + 1 == len(train)
    return Window(range(train[0], train[-1] + 1) if adjoins else train, test)


def _sorted(rows: Array) -> Array:
    return rows if rows.ndim == 1 and (rows[1:] > rows[:-1]).all() else np.unique(rows)


def _without_overlap(windows: list[Window], n_rows: int) -> list[Window]:
    """Leave each row to the most recent fit that tests it."""
    windows, owner = sorted(windows, key=lambda window: window.train[-1]), np.full(n_rows, -1)
    for number, window in enumerate(windows):
        owner[window.test] = number
    left = [w._replace(test=w.test[owner[w.test] == number]) for number, w in enumerate(windows)]
    return [window for window in left if len(window.test)]
