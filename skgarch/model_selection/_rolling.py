"""One out-of-sample forecast from many fits."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skgarch._engine.blocks import Block, Blocks, Lookback, Past, Source
from skgarch._engine.forecast import Forecast, source_of
from skgarch._engine.horizon import Horizon
from skgarch._engine.outside import blank_blocks
from skgarch._engine.universe import NoAssetsError
from skgarch._io.dates import spell
from skgarch._io.history import History
from skgarch._io.options import N_JOBS, VERBOSE, check, make_rng
from skgarch._io.types import Data, Seed, Windows
from skgarch._model.fitted import RiskTraits
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.types import Array
from skgarch.metrics._run import last_step
from skgarch.model_selection._fits import Fitted, fit_alone, fit_chain, make_chains, pieces_of
from skgarch.model_selection._frozen import is_frozen
from skgarch.model_selection._windows import Fold, Stretch, Timeline, make_timeline
from skgarch.model_selection._workers import run_tasks


class _Window(NamedTuple):
    """The forecast of one window's test rows."""

    columns: pd.Index
    source: Source
    # The model's past, if its rows were dropped to save memory. They are X's own rows, so
    # `rolling_forecast` gives it a function that cuts them out again when they are needed.
    emptied: Past | None = None


class _Kept:
    """Computes blocks when they are first needed, and keeps them."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def __call__(self) -> Iterable[Block]:
        self._blocks = functools.partial(list, list(self._blocks()))
        return self._blocks()


def rolling_forecast(
    estimator: BaseEstimator,
    X: Data,
    cv: Windows,
    *,
    y: Data | None = None,
    horizon: int = 1,
    cumulative: bool = False,
    future: str = "resample",
    n_paths: int | str = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Forecast:
    """Fit on each training window, and forecast its test rows.

    Rows between a training window and its test rows are history: the model runs over them, and
    they are not in the result. Where test windows overlap, the most recent fit forecasts.

    Where windows move by a few rows, as with daily refits, `GARCH`, `GJRGARCH` and the `DCC`
    after them start each fit from the one before, which is many times faster.

    An asset needs 100 returns in a training window, or half its rows if that is fewer. Otherwise
    it is left out of that fit, and has NaN in its test rows. See `Forecast.active`.

    Parameters
    ----------
    estimator : estimator, pipeline or search
        It is cloned for each window. A `FrozenEstimator` keeps its fit, and runs over all the rows.
    X : array-like, Series or DataFrame of shape (n, K)
        What the estimator takes: returns, or prices for a pipeline with `PriceReturns`.
    cv : splitter, int or list of (train, test) positions
        A splitter is given the rows in time order. An int means `TimeSeriesSplit`.
    y : array-like or DataFrame, default=None
        A realized proxy, for the scorer of a search.
    horizon, cumulative, future, n_paths, random_state
        As in `filter`. Each training window ends `horizon` rows before its first test row.
    n_jobs : int, default=None
        Windows fitted at once, as in `compare_models`.
    verbose : int, default=0
        Show a progress bar of the fits. Simulations come later, when you ask for risk.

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
    ahead = Horizon(horizon, cumulative, n_paths, random_state, future).checked()
    timeline = make_timeline(X, y, cv, horizon)
    windows, progress = timeline.windows, "rolling_forecast" if verbose else None
    # Every window has a seed of its own, whichever worker takes it.
    seeds = make_rng(random_state).integers(2**62, size=len(windows)).tolist()
    pieces = [piece for chain in make_chains(timeline) for piece in pieces_of(chain, estimator)]
    frozen = is_frozen(estimator)
    tasks = (
        (estimator, timeline.stretch(ks, frozen), ahead, [seeds[k] for k in ks]) for ks in pieces
    )
    by_piece = run_tasks(_forecast_piece, tasks, len(pieces), n_jobs, progress)
    results = [result for piece in by_piece for result in piece]
    fitted = [result for result in results if isinstance(result, _Window)]
    columns = [result.columns for result in fitted]
    if not columns:
        raise results[-1]
    if not all(labels.equals(columns[0]) for labels in columns):
        raise ValueError("The windows' models have different targets, so they cannot be joined.")
    tested = timeline.tested()
    tested = tested[np.argsort(timeline.order[tested])]
    places = np.empty(len(timeline.order), dtype=int)
    places[tested] = np.arange(len(tested))
    sources = []
    for k, (result, window) in enumerate(zip(results, windows)):
        if isinstance(result, NoAssetsError):
            blank = functools.partial(blank_blocks, np.arange(len(window.test)), len(columns[0]))
            sources.append(Source(blank, blank, RiskTraits()))
            continue
        sources.append(result.source)
        if result.emptied is not None:
            result.emptied.rows = functools.partial(_window_rows, timeline, k)
    rows = [places[window.test] for window in windows]
    blocks, first_steps = (functools.partial(_placed, each, rows) for each in [*zip(*sources)][:2])
    traits = max(result.source.traits for result in fitted)  # a search may pick several kinds
    return Forecast(timeline.index[tested], columns[0], Source(blocks, first_steps, traits), ahead)


def _forecast_piece(
    estimator: Any, stretch: Stretch, ahead: Horizon, seeds: list[int]
) -> list[_Window | NoAssetsError]:
    folds = stretch.folds()
    return [
        _forecast_fold(estimator, fitted, fold, ahead._replace(random_state=seed))
        for fitted, fold, seed in zip(fit_chain(estimator, folds), folds, seeds)
    ]


def _forecast_fold(
    estimator: Any, fitted: Fitted | None, fold: Fold, ahead: Horizon
) -> _Window | NoAssetsError:
    """Forecast one window's test rows, and keep no more of the fit than the result needs."""
    try:
        forecast = (fitted or fit_alone(estimator, fold))(fold.after).forecast(ahead)
    except NoAssetsError as error:
        return error
    except Exception as error:
        end = spell(fold.train.table.index[-1])
        error.add_note(f"This happened in the window that trains up to {end}.")
        raise
    check_length(len(forecast), fold)
    source = source_of(forecast)
    if len(fold.scored) < len(forecast):
        source = source.through(selected_blocks, fold.scored)
    # Keep the smaller: the matrices, or the model that makes them with its rows and residuals.
    if len(fold.scored) * len(forecast.columns) ** 2 > 2 * fold.train.values.size:
        return _Window(forecast.columns, source)
    kept = _Kept(source.blocks)
    if ahead.steps > 1:
        if not source.traits.prefers_scenarios:  # scenarios would not need what is simulated here
            kept()
        return _Window(forecast.columns, source._replace(blocks=kept))
    lookback = next(iter(kept())).lookback
    past, own = cast(Lookback, lookback).past, _own_rows(fold)
    same = [np.array_equal(a, b, equal_nan=True) for (a, _), (b, _) in zip(past.history, own)]
    if is_own := all(same) and len(past.history) == len(own) and not is_frozen(estimator):
        past.rows = np.empty(0), ()
    return _Window(forecast.columns, Source(kept, kept, source.traits), past if is_own else None)


def _window_rows(timeline: Timeline, number: int) -> tuple[Array, History]:
    """Cut a window's training rows, and its model's history, out of the timeline again."""
    fold = timeline.stretch(range(number, number + 1)).folds()[0]
    return fold.train.values, _own_rows(fold)


def _own_rows(fold: Fold) -> History:
    return tuple((part.values, part.stamps) for part in (fold.train, fold.after))


def check_length(n_forecast: int, fold: Fold) -> None:
    """Refuse a pipeline whose forecasts cannot be matched to the rows of X."""
    if n_forecast != (n_given := len(fold.after.table.values)):
        raise ValueError(
            f"The pipeline turned {n_given} rows into {n_forecast}. Its steps must keep "
            "every row; the models accept empty ones."
        )


def selected_blocks(blocks: Blocks, rows: Array) -> Iterator[Block]:
    """Keep the rows at these positions, which rise, and number them anew."""
    for block in blocks():
        kept = np.flatnonzero(np.isin(block.positions, rows))
        if len(kept):
            positions = np.searchsorted(rows, block.positions[kept])
            yield block.take(kept)._replace(positions=positions)


def _placed(windows: Sequence[Blocks], rows: list[Array]) -> Iterator[Block]:
    """Yield the blocks of all windows, renumbered by their positions in the joined forecast."""
    for blocks, places in with_progress(list(zip(windows, rows)), "forecasting"):
        for block in blocks():
            yield block._replace(positions=places[block.positions])
