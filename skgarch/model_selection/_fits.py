"""Fitting an estimator on its windows.

A *chain* is a run of windows that differ by only a few rows. Some models fit a chain much faster by
starting each window from the last one's estimates, which is called *sliding*. All other windows are
fitted alone.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from joblib import parallel_config
from sklearn.base import clone

from skgarch._engine.placed import PlacedModel, place
from skgarch._engine.universe import changing_universe, with_enough_rows
from skgarch._io import health, markets
from skgarch._io.panel import Panel
from skgarch._io.table import column_index
from skgarch._numeric.types import Array
from skgarch.base._estimator import check_options
from skgarch.base._forecaster import BaseForecaster, Training, estimate_each, find_targets, slides
from skgarch.metrics._run import Run, Stage, start_run
from skgarch.model_selection._frozen import caught_up, is_frozen
from skgarch.model_selection._windows import Fold, Timeline, is_own
from skgarch.volatility._base import BaseVolatility

# A chain ends when this share of its first window's rows has come or gone. Each window in it
# differs from the one before by at most the second share.
_CHAIN_SHARE, _STEP_SHARE = 0.1, 0.025
_CHAIN_NUMBERS = 2**23  # the most numbers in all the training windows of a chain together

# A window's model, as a function that starts its run over a part of the fold.
Fitted = Callable[[Panel], Run]


def make_chains(timeline: Timeline) -> list[range]:
    """Group the windows into chains by their positions alone, so no result depends on `n_jobs`."""
    windows, width, firsts = timeline.windows, timeline.panel.values.shape[1], [0]
    for k in range(1, len(windows)):
        first, last, own = (windows[j].train for j in (firsts[-1], k - 1, k))
        from_first, step = (max(abs(own[0] - w[0]), own[-1] - w[-1]) for w in (first, last))
        near = from_first < _CHAIN_SHARE * len(first) and step <= _STEP_SHARE * len(first)
        small = (k + 1 - firsts[-1]) * len(own) * width <= _CHAIN_NUMBERS
        if not (near and small and windows[k].adjoins and windows[k - 1].adjoins):
            firsts.append(k)
    return [range(*ends) for ends in itertools.pairwise([*firsts, len(windows)])]


def pieces_of(chain: range, estimator: Any) -> list[range]:
    """Cut a chain into tasks: the whole of it if the estimator can slide, or single windows."""
    if len(chain) > 1 and is_own(estimator):
        with contextlib.suppress(ValueError):  # each window's own fit reports a bad option
            check_options(estimator)
            if slides(estimator):
                return [chain]
    return [range(k, k + 1) for k in chain]


def fit_chain(estimator: Any, folds: Sequence[Fold]) -> Iterator[Fitted | None]:
    """Yield the fitted model of each fold, or None where it is left to `fit_alone`."""
    done = 0
    try:
        for fitted in _slide(estimator, folds) if len(folds) > 1 else ():
            done += 1
            yield fitted
    except (ValueError, Warning):
        # Bad rows are refused again by a window's own fit, which can name it. If none refuses
        # them, the fault is in the chain, and must not pass for slowness.
        if not any(_is_refused(estimator, fold) for fold in reversed(folds[done:])):
            raise
    yield from [None] * (len(folds) - done)


def fit_listed(estimator: Any, X: Any, y: Any = None) -> Any:
    """Fit an estimator, leaving out the assets that have too few rows."""
    with changing_universe(), contextlib.ExitStack() as stack:
        if not isinstance(estimator, BaseForecaster) and np.isnan(np.asarray(X)).any():
            # A search's own workers would not know to leave any out.
            stack.enter_context(parallel_config(backend="sequential"))
        return estimator.fit(X, y)


def fit_alone(estimator: Any, fold: Fold) -> Fitted:
    """Fit a clone to a fold's training rows."""
    if is_frozen(estimator):
        fitted = caught_up(estimator, fold)
    else:
        fitted = fit_listed(clone(estimator), fold.given(fold.train, estimator), fold.y_train)

    def run_over(part: Panel) -> Run:
        with changing_universe():
            return start_run(fitted, fold.given(part, estimator))

    return run_over


def _is_refused(estimator: Any, fold: Fold) -> bool:
    """Tell whether fitting a fold alone, or running over its test rows, raises an error."""
    try:
        fit_alone(estimator, fold)(fold.after)
    except (ValueError, Warning):
        return True
    return False


def _slide(estimator: BaseForecaster[Any], folds: Sequence[Fold]) -> Iterator[Fitted]:
    """Fit a chain's folds, each from the last, and check their rows as `fit` would."""
    schema = folds[0].train.table.schema()
    wanted = find_targets(estimator, schema)
    columns = column_index(schema, wanted)

    def run_over(placed: PlacedModel[Any], listed: Array | None, part: Panel) -> Run:
        return Run([Stage(placed, part, placed.track(part))], part.table.index, columns, listed)

    def fitted_assets(fold: Fold) -> list[int]:
        return with_enough_rows(fold.train, wanted, takes_gaps=True).tolist()

    for kept, group in itertools.groupby(folds, fitted_assets):
        alike, targets = list(group), np.array(kept)
        listed = None if len(kept) == len(wanted) else np.isin(wanted, kept)
        # The first and the last window have all the training rows between them.
        ordinary = health.check_training_rows(alike[0].train, targets)
        health.check_training_rows(alike[-1].train, targets)
        if not isinstance(estimator, BaseVolatility):
            markets.warn_of_leads(alike[-1].train, targets)
        health.check_new_rows(alike[-1].after, targets, ordinary)
        models = estimate_each(estimator, [Training(fold.train, targets) for fold in alike])
        for fold, model in zip(alike, models):
            model.check_rows(fold.train)
            model.check_rows(fold.after)
            yield functools.partial(run_over, place(model, fold.train, ordinary), listed)
