"""One out-of-sample forecast from many fits."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skgarch._io.dates import spell
from skgarch._io.options import N_JOBS, VERBOSE, check
from skgarch._io.types import Data, Windows
from skgarch._numeric.types import Array
from skgarch.base._blocks import Block
from skgarch.base._forecast import Forecast, blocks_of
from skgarch.metrics._run import last_step, start_run
from skgarch.model_selection._windows import Fold, make_timeline
from skgarch.model_selection._workers import run_tasks

Blocks = Callable[[], Iterable[Block]]


def rolling_forecast(
    estimator: BaseEstimator,
    X: Data,
    cv: Windows,
    *,
    y: Data | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Forecast:
    """Fit on each training window, and forecast its test rows one step ahead.

    Rows between a training window and its test rows are history: the model runs over them, and
    they are not in the result. Where test windows overlap, the most recent fit forecasts.

    Parameters
    ----------
    estimator : estimator, pipeline or search
        It is cloned for each window.
    X : array-like, Series or DataFrame of shape (n, K)
        What the estimator takes: returns, or prices for a pipeline with `PriceReturns`.
    cv : splitter, int or list of (train, test) positions
        A splitter is given the rows in time order. An int means `TimeSeriesSplit`.
    y : array-like or DataFrame, default=None
        A realized proxy, for the scorer of a search.
    n_jobs : int, default=None
        Windows fitted at once, as in `compare_models`.
    verbose : int, default=0
        Show a progress bar.

    Returns
    -------
    Forecast
        Of the test rows, in the order of X.

    Examples
    --------
    >>> from skgarch import TwoStepGARCH
    >>> from skgarch.datasets import make_dcc
    >>> from skgarch.model_selection import RollingWindowSplit, rolling_forecast
    >>> cv = RollingWindowSplit(train_size=1000, test_size=250)
    >>> rolling_forecast(TwoStepGARCH(), make_dcc(random_state=0), cv).covariance.shape
    (1000, 3, 3)
    """
    check("n_jobs", n_jobs, N_JOBS)
    check("verbose", verbose, VERBOSE)
    last_step(estimator)
    timeline = make_timeline(X, y, cv)
    windows, progress = timeline.windows, "rolling_forecast" if verbose else None
    tasks = ((estimator, timeline.fold(w), spell(timeline.index[w.train[-1]])) for w in windows)
    columns, blocks = zip(*run_tasks(_forecast_fold, tasks, len(windows), n_jobs, progress))
    if not all(labels.equals(columns[0]) for labels in columns):
        raise ValueError("The windows' models have different targets, so they cannot be joined.")
    tested = timeline.tested()
    tested = tested[np.argsort(timeline.order[tested])]
    places = np.empty(len(timeline.order), dtype=int)
    places[tested] = np.arange(len(tested))
    parts = [(part, places[window.test]) for part, window in zip(blocks, windows)]
    return Forecast(timeline.index[tested], columns[0], functools.partial(_placed, parts))


def _forecast_fold(estimator: Any, fold: Fold, end: str) -> tuple[pd.Index, Blocks]:
    try:
        forecast = start_run(fold.fit(estimator), fold.X_after).forecast()
    except Exception as error:
        error.add_note(f"This happened in the window that trains up to {end}.")
        raise
    check_length(len(forecast), fold)
    blocks: Blocks = functools.partial(_selected, blocks_of(forecast), fold.scored)
    # Keep the smaller: the matrices, or the model that makes them with its rows and residuals.
    if len(fold.scored) * len(forecast.columns) ** 2 <= 2 * np.size(fold.X_train):
        blocks = functools.partial(list, list(blocks()))
    return forecast.columns, blocks


def check_length(n_forecast: int, fold: Fold) -> None:
    """Refuse a pipeline whose forecasts cannot be matched to the rows of X."""
    if n_forecast != len(fold.X_after):
        raise ValueError(
            f"The pipeline turned {len(fold.X_after)} rows into {n_forecast}. Its steps must keep "
            "every row; the models accept empty ones."
        )


def _selected(blocks: Blocks, rows: Array) -> Iterator[Block]:
    for block in blocks():
        kept = np.flatnonzero(np.isin(block.positions, rows))
        if len(kept):
            positions = np.searchsorted(rows, block.positions[kept])
            yield Block(
                positions, block.moments.take(kept), block.distribution, block.returns[kept]
            )


def _placed(parts: list[tuple[Blocks, Array]]) -> Iterator[Block]:
    for blocks, places in parts:
        for block in blocks():
            yield block._replace(positions=places[block.positions])
