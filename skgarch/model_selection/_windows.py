"""Cutting X into the rows that each fit trains on, runs over, and is scored on."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import parallel_config
from sklearn.base import clone
from sklearn.model_selection import PredefinedSplit, TimeSeriesSplit

from skgarch._io.dates import spell
from skgarch._io.options import check, integer, is_integer
from skgarch._io.table import read_table
from skgarch._numeric.types import Array
from skgarch.base._forecaster import BaseForecaster
from skgarch.base._universe import changing_universe
from skgarch.metrics._proxy import match_rows
from skgarch.metrics._run import Run, start_run, take_rows
from skgarch.model_selection._split import sort_by_date


class Window(NamedTuple):
    """Positions of rows in time order."""

    train: Array
    test: Array

    @property
    def after(self) -> slice:
        """The rows to run over: the test rows, and any gap before or among them."""
        return slice(self.train[-1] + 1, self.test[-1] + 1)


class Fold(NamedTuple):
    """All that a worker needs of the data for one window."""

    X_train: Any
    y_train: Any
    X_after: Any
    y_after: Any
    scored: Array  # positions in X_after

    def fit(self, estimator: Any) -> Any:
        """Fit a clone to the training rows."""
        return fit_listed(clone(estimator), self.X_train, self.y_train)


class Timeline(NamedTuple):
    """X and its proxy in time order, and their windows. No row is tested twice."""

    X: Any
    y: Any
    index: pd.Index
    order: Array  # the caller's position of each row
    windows: list[Window]

    def fold(self, window: Window) -> Fold:
        """Cut out a window's rows."""
        train, after = window.train, window.after
        adjoining = train[-1] - train[0] + 1 == len(train)
        rows = slice(train[0], train[-1] + 1) if adjoining else train  # a slice copies nothing
        parts = [take_rows(data, part) for part in (rows, after) for data in (self.X, self.y)]
        return Fold(parts[0], parts[1], parts[2], parts[3], window.test - after.start)

    def tested(self) -> Array:
        """All the test rows, in time order."""
        return np.sort(np.concatenate([window.test for window in self.windows]))


def fit_listed(estimator: Any, X: Any, y: Any = None) -> Any:
    """Fit an estimator, leaving out the assets that have too few rows."""
    with changing_universe(), contextlib.ExitStack() as stack:
        if not isinstance(estimator, BaseForecaster) and np.isnan(np.asarray(X)).any():
            # A search's own workers would not know to leave any out.
            stack.enter_context(parallel_config(backend="sequential"))
        return estimator.fit(X, y)


def run_over(fitted: Any, X: Any) -> Run:
    """Start the run of a window's model, which may have left out some assets."""
    with changing_universe():
        return start_run(fitted, X)


def make_timeline(X: Any, y: Any, cv: Any, horizon: int = 1) -> Timeline:
    """Sort X by date and split it, refusing any window that trains on its future."""
    table = read_table(X)
    order, panel = sort_by_date(table)
    data, index = panel.table.to_data(), panel.table.index
    if hasattr(X, "iloc") and isinstance(data, np.ndarray):
        data = pd.DataFrame(data, index)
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
        splits, rank = cv.split(data), np.arange(len(order))
    else:  # these name the caller's positions
        splits, rank = cv.split() if hasattr(cv, "split") else cv, np.argsort(order)
    windows = [_window(number, split, rank, index) for number, split in enumerate(splits)]
    if not windows:
        raise ValueError("cv gives no windows. If it is a generator, it may be used up.")
    windows = _without_overlap(windows, len(order))
    if horizon > 1:
        windows = [_before_origin(window, panel.sources, horizon) for window in windows]
    return Timeline(data, y, index, order, windows)


def _before_origin(window: Window, filled: Array, horizon: int) -> Window:
    """End the training where the first test row is forecast, so that no estimate looks ahead."""
    n_known = np.searchsorted(filled, window.test[0]) - horizon + 1
    train = window.train[window.train < filled[max(n_known, 0)]]
    if n_known <= 0 or not len(train):
        raise ValueError(f"horizon={horizon} leaves a window no training rows. Lengthen them.")
    return window._replace(train=train)


def _window(number: int, split: Any, rank: Array, index: pd.Index) -> Window:
    try:
        train, test = (np.unique(rank[rows]) for rows in split)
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
    return Window(train, test)


def _without_overlap(windows: list[Window], n_rows: int) -> list[Window]:
    """Leave each row to the most recent fit that tests it."""
    windows, owner = sorted(windows, key=lambda window: window.train[-1]), np.full(n_rows, -1)
    for number, window in enumerate(windows):
        owner[window.test] = number
    left = [w._replace(test=w.test[owner[w.test] == number]) for number, w in enumerate(windows)]
    return [window for window in left if len(window.test)]
