"""Comparing many models, over many windows and assets, in one call.

Each model, or each model and asset under `per_asset`, is an `Entry`. Its windows are fitted and
scored as tasks for the workers, and the results are assembled into the tables of a
`ModelComparison`. The "monthly" losses are the `PERIOD_LOSSES`, which sum over periods of rows.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import FitFailedWarning

from skgarch._engine.forecast import Forecast, source_of
from skgarch._engine.horizon import Horizon, trailing_sums
from skgarch._engine.universe import NoAssetsError
from skgarch._io.dates import kind_of
from skgarch._io.messages import warn
from skgarch._io.options import FLAG, N_JOBS, VERBOSE, check, make_memory
from skgarch._io.table import Schema, Table, locate, read_table
from skgarch._io.types import Data, Loss, Memory, Weights, Windows
from skgarch._model.fitted import Outcome
from skgarch._numeric.types import Array
from skgarch.base._forecaster import BaseForecaster, find_targets
from skgarch.metrics._periods import PERIOD_LOSSES
from skgarch.metrics._proxy import read_proxy
from skgarch.metrics._rows import average, mean_of_seen
from skgarch.metrics._run import Run, last_step
from skgarch.metrics._scorer import loss_name, run_losses
from skgarch.metrics._tail import TAIL_LOSSES, TAIL_RULES
from skgarch.model_selection._comparison import ModelComparison, check_baseline
from skgarch.model_selection._fits import Fitted, fit_alone, fit_chain, make_chains, pieces_of
from skgarch.model_selection._frozen import is_frozen
from skgarch.model_selection._ready import Ready, match_forecast
from skgarch.model_selection._rolling import check_length
from skgarch.model_selection._windows import Fold, Stretch, Timeline, make_timeline
from skgarch.model_selection._workers import run_tasks
from skgarch.volatility._base import is_volatility_model
from skgarch.volatility.pooled._pooled import PooledGARCH


class Entry(NamedTuple):
    """One row of the table."""

    label: tuple[Hashable, ...]  # (model,) or (asset, model)
    estimator: Any  # or a forecast that is `Ready`
    pooled: bool = False  # the estimator fits all its assets, and this row is scored on its own


class _Scoring(NamedTuple):
    """What each window is scored by."""

    names: list[str]
    ahead: Horizon
    options: dict[str, Any]  # the options of the tail losses and the monthly losses
    assets: list[Hashable] | None = None  # the assets to score separately, if one fit serves all

    @property
    def n_results(self) -> int:
        return 1 if self.assets is None else len(self.assets)


class _Result(NamedTuple):
    """One model on one window."""

    in_sample: list[float] = []
    losses: Array | float = math.nan
    n_parameters: float = math.nan
    converged: bool = False
    # The sum of the absolute returns that were scored, which tells whether rivals had the same.
    size: float = math.nan
    error: str | None = None


def compare_models(
    estimators: Mapping[Any, BaseEstimator | Forecast],
    X: Data,
    cv: Windows,
    *,
    y: Data | None = None,
    metrics: Loss | Sequence[Loss] | None = None,
    baseline: Hashable = None,
    per_asset: bool = False,
    horizon: int = 1,
    cumulative: bool = False,
    future: str = "resample",
    n_paths: int | str = "auto",
    level: float | None = None,
    weights: Weights | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    memory: Memory | None = None,
) -> ModelComparison:
    """Fit each model on each window, and compare their forecasts.

    A fit that fails is reported in the result, and the others go on. Assets with too few rows
    are left out of a window, as in `rolling_forecast`.

    Parameters
    ----------
    estimators : dict
        Estimators, pipelines or searches, by name. They should forecast the same returns. A
        finished `Forecast`, as from `Forecast.from_moments`, is scored as it is: it is matched by
        date and label, must cover the test rows, and has no in-sample losses.
    X, cv
        As in `rolling_forecast`.
    y : array-like or DataFrame, default=None
        A realized proxy, as in `skgarch.metrics.qlike`. None means products of residuals.
    metrics : list of str or of functions, default=None
        Losses of `skgarch.metrics`; the tests default to the first. None means "nl", "pl2" and
        "hmse" if all the models are volatility models, and otherwise "nl", "mae" and "rmse".
        Beyond one step, where the density is not known, "qlike" takes the place of "nl".
    baseline : name, default=None
        One of the estimators. The table then ends with each model's confidence-set p-value and
        its test against this one, as in `ModelComparison.summary`.
    per_asset : bool, default=False
        Compare volatility models on each of their targets apart. The other columns stay
        available as drivers. A pooled model still learns from all its targets.
    horizon, cumulative, future
        As in `rolling_forecast`; `cumulative` sums the proxy too. In-sample losses stay those of
        one step.
    n_paths : int or "auto", default="auto"
        Paths for each forecast that must be simulated. "auto" means the default of `filter`.
    level, weights
        Of the losses "quantile_loss" and "fz0". None means each loss's own default. Each model's
        risk is found by its own `method="auto"`.
    n_jobs : int, default=None
        Fits run at once; each then uses one core, whatever its own `n_jobs`. They run on the
        backend of `joblib.parallel_config`, if one is set. Results do not depend on either.
    verbose : int, default=0
        Show a progress bar.
    memory : str, path or joblib.Memory, default=None
        Save each window's result, so that an interrupted or extended run does only what is new.

    Returns
    -------
    ModelComparison

    Examples
    --------
    >>> from skgarch import CCC, DCC, TwoStepGARCH
    >>> from skgarch.datasets import make_dcc
    >>> from skgarch.model_selection import RollingWindowSplit, compare_models
    >>> models = {"CCC": TwoStepGARCH(correlation=CCC()), "DCC": TwoStepGARCH(correlation=DCC())}
    >>> returns = make_dcc(a=0.06, b=0.92, random_state=0)
    >>> result = compare_models(models, returns, RollingWindowSplit(1000, 500))
    >>> result.table["OS-NL"].idxmin(), result.confidence_set().included
    ('DCC', ['DCC'])
    """
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError(
            f'estimators must be a dict such as {{"GARCH": GARCH()}}; got {estimators!r}.'
        )
    check("per_asset", per_asset, FLAG)
    check("n_jobs", n_jobs, N_JOBS)
    check("verbose", verbose, VERBOSE)
    if baseline is not None:
        check_baseline(baseline, list(estimators))
    ahead = Horizon(horizon, cumulative, future=future, n_paths=n_paths).checked()
    names = _read_metrics(metrics, list(estimators.values()), horizon)
    timeline = make_timeline(X, y, cv, horizon)
    tail = _tail_options(names, level, weights, per_asset, timeline)
    scoring = _Scoring(names, ahead, tail | {"n_paths": n_paths})
    entries = _make_entries(estimators, timeline, scoring, per_asset)
    # Finished forecasts are scored first, so that a fault in one costs no fits.
    by_entry = [
        _score_ready(entry.estimator, timeline, names, tail)
        if isinstance(entry.estimator, Ready)
        else []
        for entry in entries
    ]

    cached = None
    if memory is not None:
        cached = make_memory(memory).cache(_evaluate, ignore=["estimator", "fitted", "fold"])
        # This writes the cache's own header, which workers would otherwise race to do.
        getattr(cached, "check_call_in_cache", lambda *_: None)(*[None] * 3, scoring, None)
    # A window that is saved must not depend on which others are fitted with it.
    singles = [range(k, k + 1) for k in range(len(timeline.windows))]
    jobs: dict[Hashable, list[int]] = {}  # the entries that each estimator serves
    for k, entry in enumerate(entries):
        if not isinstance(entry.estimator, Ready):
            jobs.setdefault(entry.label[1:] if entry.pooled else k, []).append(k)
    # Windows come first, so that models of different cost are mixed evenly through the run.
    pieces = [
        (served, piece)
        for chain in (make_chains(timeline) if memory is None else singles)
        for served in jobs.values()
        for piece in pieces_of(chain, entries[served[0]].estimator)
    ]

    def task(served: list[int], piece: range) -> tuple[Any, ...]:
        _, estimator, pooled = entries[served[0]]
        own = scoring._replace(assets=[entries[k].label[0] for k in served] if pooled else None)
        return estimator, timeline.stretch(piece, is_frozen(estimator)), own, cached

    tasks, progress = itertools.starmap(task, pieces), "compare_models" if verbose else None
    for (served, _), found in zip(
        pieces, run_tasks(_attempt, tasks, len(pieces), n_jobs, progress)
    ):
        for k, results in zip(served, zip(*found)):
            by_entry[k] += results
    _warn_of_other_returns(entries, by_entry)
    tables = _assemble([entry.label for entry in entries], by_entry, timeline, names)
    result = ModelComparison(*tables, horizon, baseline)
    if len(result.failures):
        (*label, window), error = next(result.failures["error"].items())
        warn(
            f"{len(result.failures)} of {len(result.fits)} fits failed; see failures in the "
            f"result. The first is {label} in window {window}: {error}",
            FitFailedWarning,
        )
    return result


def _read_metrics(metrics: Any, models: list[Any], horizon: int) -> list[str]:
    """Name the losses in `metrics`, or choose the defaults that suit the models."""
    kinds = {_has_variances_only(model) for model in models}  # this also refuses what is no model
    if metrics is None:
        first = "nl" if horizon == 1 else "qlike"
        return [first, "pl2", "hmse"] if all(kinds) else [first, "mae", "rmse"]
    given = [metrics] if isinstance(metrics, str) or not np.iterable(metrics) else metrics
    names = list(dict.fromkeys(loss_name(metric, "metrics") for metric in given))
    if not names:
        raise ValueError("metrics is empty. Name a loss, or leave it None.")
    if horizon > 1 and (monthly := [name for name in names if name in PERIOD_LOSSES]):
        raise ValueError(f"{monthly[0]} has periods of its own, so it needs horizon=1.")
    return names


def _has_variances_only(model: Any) -> bool:
    if isinstance(model, Forecast):
        return not source_of(model).traits.joint
    return is_volatility_model(last_step(model)[1])


def _tail_options(
    names: list[str], level: float | None, weights: Any, per_asset: bool, timeline: Timeline
) -> dict[str, Any]:
    """Check `level` and `weights`, and return them as the options of the tail losses."""
    if (level is not None or weights is not None) and not TAIL_LOSSES.keys() & names:
        raise ValueError('level and weights need "quantile_loss" or "fz0" among the metrics.')
    if weights is not None and per_asset:
        raise ValueError("per_asset=True scores each asset alone, so it takes no weights.")
    if level is not None:
        check("level", level, TAIL_RULES["level"])
    if isinstance(weights, pd.DataFrame) and kind_of(weights.index) == kind_of(timeline.index):
        first = timeline.index[:1]  # rows before the first weights hold nothing, and have no loss
        if first[0] < weights.index.min():
            weights = pd.concat([pd.DataFrame(0.0, first, weights.columns), weights])
    return {"level": level, "weights": weights}


def _make_entries(
    estimators: Mapping[Any, Any], timeline: Timeline, scoring: _Scoring, per_asset: bool
) -> list[Entry]:
    """List the rows of the table, each with a clone of its model or with its matched forecast."""
    schema, targets, entries = timeline.panel.table.schema(), [], []
    if any(isinstance(model, Forecast) for model in estimators.values()):
        # The steps of a pipeline may rename the columns, so only plain models tell the targets.
        models = [model for model in estimators.values() if isinstance(model, BaseForecaster)]
        targets = [schema.labels[k] for model in models for k in find_targets(model, schema)]
    for name, model in estimators.items():
        if per_asset and not _has_variances_only(model):
            kind = "forecast of covariances" if isinstance(model, Forecast) else None
            raise ValueError(
                f"per_asset=True compares volatility models, and {name!r} is a "
                f"{kind or type(last_step(model)[1]).__name__}."
            )
        if isinstance(model, Forecast):
            wanted = list(dict.fromkeys(targets))
            own = match_forecast(name, model, timeline, wanted, scoring.names, scoring.ahead)
        else:
            own = clone(model)
        entries.append(Entry((name,), own))
    return _per_asset(entries, schema, scoring.names) if per_asset else entries


def _per_asset(entries: list[Entry], schema: Schema, metrics: list[str]) -> list[Entry]:
    """Split each model's entry into one for each asset, and group the entries by asset."""
    by_asset: dict[Hashable, list[Entry]] = {}
    for (name,), estimator, _ in entries:
        if isinstance(estimator, Ready):
            for k, asset in enumerate(estimator.assets):
                by_asset.setdefault(asset, []).append(Entry((asset, name), estimator.of_asset(k)))
            continue
        prefix, model = last_step(estimator)
        parts = [model, *model.get_params().values()]
        is_whole = is_frozen(estimator) or any(isinstance(part, PooledGARCH) for part in parts)
        if is_whole and (monthly := [each for each in metrics if each in PERIOD_LOSSES]):
            raise ValueError(f"per_asset=True cannot score {name!r} by {monthly[0]}.")
        for column in find_targets(model, schema).tolist():
            entry = Entry((schema.labels[column], name), estimator, pooled=True)
            if not is_whole:
                single = clone(estimator).set_params(**{f"{prefix}targets": [entry.label[0]]})
                entry = Entry(entry.label, single)
            by_asset.setdefault(entry.label[0], []).append(entry)
    return [entry for group in by_asset.values() for entry in group]


def _key(estimator: Any, fold: Fold) -> str:
    """Hash a task for the cache, by plain values, as a pandas pickle also holds cached state."""

    def plain(data: Any) -> Any:
        if not isinstance(data, pd.DataFrame | Table):
            return data if data is None else np.ascontiguousarray(data)
        table = read_table(data)
        return np.ascontiguousarray(table.values), table.stamps, repr(table.schema())

    parts = fold.train.table, fold.after.table, fold.y_train, fold.y_after, fold.scored
    return joblib.hash((estimator, [plain(part) for part in parts]))


def _attempt(
    estimator: Any, stretch: Stretch, scoring: _Scoring, cached: Any
) -> list[list[_Result]]:
    """Score each window of a stretch, and record any error in the place of its result.

    Each window gives a list with one result, or with one for each of `scoring.assets`.
    """
    folds, results = stretch.folds(), []
    for fitted, fold in zip(fit_chain(estimator, folds), folds):
        key = None if cached is None else _key(estimator, fold)
        try:
            results.append((cached or _evaluate)(estimator, fitted, fold, scoring, key))
        except Exception as error:  # Errors are not cached, so the next run tries again.
            results.append([_Result(error=f"{type(error).__name__}: {error}")] * scoring.n_results)
    return results


def _evaluate(
    estimator: Any, fitted: Fitted | None, fold: Fold, scoring: _Scoring, key: str | None
) -> list[_Result]:
    """Score one window, and fit it first unless `fitted` is given.

    The cache ignores the first three arguments, and recognizes them by `key` alone.
    """
    try:
        fitted = fitted or fit_alone(estimator, fold)
    except NoAssetsError:
        empty = _Result(in_sample=[math.nan] * len(scoring.names), converged=True)
        return [empty] * scoring.n_results
    past, after = fitted(fold.train), fitted(fold.after)
    check_length(len(after.index), fold)
    judged: list[Any] = [None]
    if scoring.assets is not None:
        judged = locate(scoring.assets, list(after.columns), "per_asset")
    return [
        _score(past._replace(judged=k), after._replace(judged=k), fold, scoring) for k in judged
    ]


def _score(past: Run, after: Run, fold: Fold, scoring: _Scoring) -> _Result:
    """Score one fitted model on its training rows (`past`) and on the rows `after` them."""
    names, ahead, options, _ = scoring
    inside = run_losses(past, fold.y_train, names, np.arange(len(past.index)), **options)
    track, proxy = after.stages[0].track, read_proxy(fold.y_after, after.index, after.columns)
    if proxy is not None and ahead.cumulative:  # the window begins horizon - 1 rows early
        filled = after.stages[0].panel.sources
        proxy = after.stages[0].panel.to_caller(trailing_sums(proxy[filled], ahead.steps))
    outcome = Outcome.joined(stage.placed.model.outcome for stage in after.stages)
    returns = track.to_caller(track.rows[:, track.model.targets])[fold.scored]
    sizes = np.nansum(np.abs(returns), axis=0)
    if after.judged is not None:
        forecast = np.flatnonzero(np.ones(len(sizes)) if after.listed is None else after.listed)
        sizes = sizes[forecast == after.judged]
    return _Result(
        in_sample=_totals(names, inside),
        losses=run_losses(after, proxy, names, fold.scored, ahead, **options),
        n_parameters=int(outcome.n_parameters),
        converged=bool(outcome.converged),
        size=float(sizes.sum()) if len(sizes) else math.nan,
    )


def _score_ready(
    ready: Ready, timeline: Timeline, names: list[str], tail: dict[str, Any]
) -> list[_Result]:
    losses, sizes = ready.score(timeline, names, **tail)
    return [
        _Result([math.nan] * len(names), losses[test], converged=True, size=sizes[test].sum())
        for _, test in timeline.windows
    ]


def _totals(names: Sequence[str], losses: Array) -> list[float]:
    """Reduce each column of losses to its mean, or for "nl" to its sum, as papers report it."""
    counts = (~np.isnan(losses)).sum(axis=0)
    return [
        average(name, column) * (count if name == "nl" else 1)
        for name, column, count in zip(names, losses.T, counts)
    ]


def _warn_of_other_returns(entries: list[Entry], outcomes: list[list[_Result]]) -> None:
    """Warn if two models were scored on different returns in the same window."""
    first: dict[Any, tuple[Hashable, float]] = {}
    for (label, *_), windows in zip(entries, outcomes):
        for number, outcome in enumerate(windows):
            if math.isnan(outcome.size):  # it failed, or had no assets
                continue
            rival, size = first.setdefault((label[:-1], number), (label[-1], outcome.size))
            if not np.isclose(size, outcome.size, rtol=1e-9, atol=0):
                warn(
                    f"The models {rival!r} and {label[-1]!r} are scored on different returns, so "
                    "their losses cannot be compared. Give them the same targets, and the same "
                    "steps before the model."
                )
                return


def _assemble(
    labels: list[tuple[Hashable, ...]],
    outcomes: list[list[_Result]],
    timeline: Timeline,
    names: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Build the `table`, the `losses` and the `fits` of the result."""
    tested, index = timeline.tested(), timeline.index
    losses = np.full((len(tested), len(names), len(labels)), np.nan)
    table, fits = np.full((len(labels), 1 + 2 * len(names)), np.nan), []
    spans = [
        (index[w.train[0]], index[w.train[-1]], index[w.test[0]], index[w.test[-1]])
        for w in timeline.windows
    ]
    for k, results in enumerate(outcomes):
        for window, span, result in zip(timeline.windows, spans, results):
            losses[np.searchsorted(tested, window.test), :, k] = result.losses
            size, converged = result.n_parameters, result.converged
            fits.append((*span, size, converged, result.error))
        # Figures from only some windows would not compare with the other models'.
        if not any(result.error for result in results):
            inside = mean_of_seen(np.transpose([[r.n_parameters, *r.in_sample] for r in results]))
            table[k] = [*inside, *_totals(names, losses[:, :, k])]

    levels = ["asset", "model"][-len(labels[0]) :]
    rows = _index(labels, levels)
    headings = [f"{sample}-{name.upper()}" for sample in ("IS", "OS") for name in names]
    columns = _index([(name, *label) for name in names for label in labels], ["metric", *levels])
    windows = [(*label, number) for label in labels for number in range(len(spans))]
    facts = ["train_start", "train_end", "test_start", "test_end", "n_parameters", "converged"]
    return (
        _with_counts(pd.DataFrame(table, rows, ["n_parameters", *headings])),
        pd.DataFrame(losses.reshape(len(tested), -1), index[tested], columns),
        _with_counts(pd.DataFrame(fits, _index(windows, [*levels, "window"]), [*facts, "error"])),
    )


def _with_counts(table: pd.DataFrame) -> pd.DataFrame:
    """Make "n_parameters" integers, unless it averages trees of different sizes."""
    counts = table["n_parameters"]
    if (counts.dropna() % 1).any():
        return table
    return table.astype({"n_parameters": "Int64" if counts.hasnans else "int64"})


def _index(labels: list[tuple[Hashable, ...]], names: list[str]) -> pd.Index:
    """Index tuples with levels in order of appearance, so that selecting needs no sorting."""
    parts = [np.fromiter(level, dtype=object) for level in zip(*labels)]
    codes, uniques = zip(*map(pd.factorize, parts))
    levels = [pd.Index(list(level), tupleize_cols=False) for level in uniques]
    if len(names) == 1:
        return levels[0].rename(names[0])
    return pd.MultiIndex(levels, codes, names=names)
