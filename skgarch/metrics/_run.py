"""Running a fitted estimator over some rows, through any pipeline or search around it."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skgarch._engine.ahead import step_moments
from skgarch._engine.blocks import Block, Blocks, Lookback, Past, Source, Track, find_astray
from skgarch._engine.forecast import Forecast
from skgarch._engine.horizon import ONE_STEP, Horizon
from skgarch._engine.placed import PlacedModel
from skgarch._engine.planning import AutoPaths
from skgarch._engine.universe import changing_universe, is_changing
from skgarch._io.frames import as_pandas
from skgarch._io.panel import Panel
from skgarch._io.table import Table, column_index, read_table
from skgarch._model.fitted import RiskTraits
from skgarch._model.moments import Moments
from skgarch._model.structured import Diluted
from skgarch._numeric.types import Array
from skgarch.base._estimator import Estimator, fitted_state
from skgarch.base._forecaster import BaseForecaster, find_targets, read_rows
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._drivers import Driven
from skgarch.correlation._fit import CorrelationFit
from skgarch.covariance.two_step._fit import TwoStepFit
from skgarch.preprocessing import Winsorizer
from skgarch.volatility._base import is_volatility_model


class Stage(NamedTuple):
    """One model of a pipeline, with the rows that reach it and its pass over them."""

    placed: PlacedModel[Any]
    panel: Panel
    track: Track

    def ahead(self, origins: Array, horizon: int, n_paths: int | AutoPaths) -> Iterator[Moments]:
        """Forecast from just before each of these rows, which are in time order."""
        track, done = self.track, 0
        for row in origins if track.slots is None else track.slots[origins]:
            state = track.model.advance(track.state, track.rows[done:row])
            track, done = track._replace(state=state), row
            options = horizon, n_paths, 0, "density", "resample"
            yield step_moments(self.placed.simulation(track, *options))


class Run(NamedTuple):
    """A model, after any volatility models that standardize its input.

    Their means and variances are put back, so `make_pipeline(GARCH(), DCC())` forecasts returns.
    """

    stages: list[Stage]
    index: pd.Index
    columns: pd.Index
    listed: Array | None = None  # which of the columns are forecast; None if all
    judged: int | None = None  # the one column that counts as active, if the others are not scored

    def forecast(self, horizon: Horizon = ONE_STEP) -> Forecast:
        """Forecast every row of the run, from `horizon` steps before it."""
        if horizon.steps == 1:
            source = self._one_step()
        else:
            source = self._as_one_model().source(self.stages[0].panel, horizon)
        if self.listed is not None:
            source = source.through(_listed_blocks, self.listed)
        if self.judged is not None:
            source = source.through(judged_blocks, [self.judged])
        return Forecast(self.index, self.columns, source, horizon)

    def _as_one_model(self) -> PlacedModel[Any]:
        """Join the stages into one model, which the simulation of later steps needs."""
        first, last = self.stages[0], self.stages[-1]
        if first is last:
            return first.placed
        if len(self.stages) == 2 and isinstance(last.placed.model, CorrelationFit):
            given = last.track.to_caller(last.track.seen())
            same = np.array_equal(first.track.collect(Block.residuals), given, equal_nan=True)
            if same and not last.placed.model.first_driver:
                return replace(
                    first.placed, model=TwoStepFit(first.placed.model, last.placed.model)
                )
        raise ValueError(
            "Beyond one step, a pipeline of models must be a volatility model and then a "
            "correlation model of all its residuals, with no step between them. Use TwoStepGARCH."
        )

    def _one_step(self) -> Source:
        """Make the last model's one-step forecasts, with earlier stages' moments put back."""
        last = self.stages[-1].track
        source = Source(last.blocks, last.blocks, last.model.risk_traits)
        for stage, columns in self._margins():
            track, own = stage.track, stage.track.model.risk_traits
            both = track.collect(lambda block: np.stack(block.moments[:2], axis=1))
            margins = _of_columns(Moments(both[:, 0], both[:, 1]), columns)
            slots = track.per_row(np.arange(len(track.rows) + 1))
            past = replace(cast(Past, track.past), columns=columns)
            lookback = Lookback(past, track.n_earlier + slots, np.ones_like(slots))
            prefers = own.prefers_scenarios or source.traits.prefers_scenarios
            traits = RiskTraits(prefers, source.traits.joint)
            usual = stage.placed.usual_variance[columns]
            source = source.through(_joined_blocks, margins, lookback, usual)._replace(
                traits=traits
            )
        return source

    def ahead(self, origins: Array, horizon: int, n_paths: int | AutoPaths) -> Iterator[Moments]:
        """Yield the moments (horizon, ...) as forecast just before each of the rows `origins`."""
        outer = [(s, s.ahead(origins, horizon, n_paths), kept) for s, kept in self._margins()]
        for row, moments in zip(origins, self.stages[-1].ahead(origins, horizon, n_paths)):
            for stage, forecasts, columns in outer:
                moments = _of_columns(next(forecasts), columns).joined(moments)
                if moments.joint and (calendar := stage.track.model.event_calendar):
                    first = stage.track.per_row(np.arange(len(stage.track.rows) + 1))[row]
                    events = calendar.factors(stage.track.n_earlier + first + np.arange(horizon))
                    diluted = Diluted.of(moments.correlation, events.shared[:, columns])
                    moments = moments._replace(correlation=diluted)
            yield moments

    def _margins(self) -> Iterator[tuple[Stage, Array]]:
        """Yield the earlier stages, latest first, each with its outputs that are forecast."""
        columns = self.stages[-1].track.model.targets
        for stage in self.stages[-2::-1]:
            yield stage, columns
            columns = stage.track.model.targets[columns]


def start_run(estimator: Any, X: Any, drivers: Any = None) -> Run:
    """Pass X down to the models of a fitted estimator, keeping its dates and names."""
    *transformers, last = fitted_steps(estimator)
    index, names, stages = None, None, []
    wanted = None  # the columns, with any that a changing universe left out
    for step in [*transformers, last]:
        stage = None
        if step is last or is_volatility_model(step):
            given = Driven(X, drivers) if isinstance(step, BaseCorrelation) else X
            panel, placed = read_rows(step, given), fitted_state(step)
            stage, table = Stage(placed, panel, placed.track(panel)), panel.table
            index = table.index if index is None or table.stamps is not None else index
            if names is None or placed.schema.named:
                names = column_index(placed.schema, range(table.n_inputs))
            stages.append(stage)
            if is_changing():
                wanted = _with_left_out(wanted, names, names[find_targets(step, placed.schema)])
            names = names[placed.model.targets]
        elif not isinstance(step, Winsorizer):
            stages, wanted = [], None  # what this step does to residuals cannot be undone
        if stage is None:
            index, names = _labels_after(step, X, index, names)
        if step is not last:
            X = step.transform(X)
    assert index is not None and names is not None
    if len(index) != len(table.values):
        index = table.index
    if wanted is None or len(wanted) == len(names):
        return Run(stages, index, names)
    return Run(stages, index, wanted, wanted.isin(names))


def fitted_steps(estimator: Any) -> list[Any]:
    """Flatten pipelines and searches into the fitted steps, of which the last forecasts."""
    steps = _flatten(estimator)
    if not steps or not isinstance(steps[-1], BaseForecaster):
        raise _not_a_model(estimator)
    return steps


def last_step(estimator: Any) -> tuple[str, Any]:
    """Return the prefix of the options, and the model, inside unfitted pipelines and searches."""
    if isinstance(estimator, Pipeline):
        name, inner = estimator.steps[-1]
    elif hasattr(estimator, "estimator"):
        name, inner = "estimator", estimator.estimator
    elif isinstance(estimator, BaseForecaster):
        return "", estimator
    else:
        raise _not_a_model(estimator)
    prefix, model = last_step(inner)
    return f"{name}__{prefix}", model


def moved_on(estimator: Any, X: Any) -> Any:
    """Copy a fitted estimator, and let the copy take in more rows without estimating again.

    Only the steps are copied, and they share their fitted state. So a failure changes nothing, and
    the cost does not grow with the history.
    """
    twins = {id(step): copy.copy(step) for step in fitted_steps(estimator)}
    estimator = copy.deepcopy(estimator, twins)
    *transformers, model = fitted_steps(estimator)
    with changing_universe():
        for transformer in transformers:
            seen, X = X, transformer.transform(X)
            if isinstance(transformer, Estimator) and hasattr(transformer, "partial_fit"):
                transformer.partial_fit(seen)  # skgarch's own steps only move on in time
        model.partial_fit(X)
    return estimator


def time_order(table: Table) -> Array:
    """List the positions of the rows, oldest first."""
    if table.stamps is None:
        return np.arange(len(table.values))
    return np.argsort(table.stamps, kind="stable")


def take_rows(data: Any, rows: Array | slice) -> Any:
    """Select rows by position, keeping the labels of a frame. None stays None."""
    if data is None:
        return None
    data = as_pandas(data)
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    return data[rows] if hasattr(data, "shape") else np.asarray(data)[rows]


def _not_a_model(estimator: Any) -> TypeError:
    return TypeError(
        "The estimator must be a model of skgarch, or a pipeline or search that ends in one; "
        f"got {type(estimator).__name__}. RegressorGARCH makes a model of a regressor, and "
        "Forecast.from_moments lets compare_models take a table of forecasts."
    )


def _flatten(estimator: Any) -> list[Any]:
    if estimator is None or isinstance(estimator, str):  # "passthrough"
        return []
    if isinstance(estimator, FrozenEstimator):
        return _flatten(estimator.estimator)
    if isinstance(estimator, Pipeline):
        return [step for _, part in estimator.steps for step in _flatten(part)]
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        check_is_fitted(estimator)
        if not hasattr(estimator, "best_estimator_"):
            raise ValueError("A search forecasts with its best estimator, so it needs refit=True.")
        return _flatten(estimator.best_estimator_)
    return [estimator]


def _labels_after(
    step: Any, X: Any, index: pd.Index | None, names: pd.Index | None
) -> tuple[pd.Index, pd.Index | None]:
    """Find dates and names for the output of a transformer, in case it answers with an array."""
    if index is None:
        table = read_table(X)
        index = table.index
        names = column_index(table.schema(), range(table.n_inputs)) if table.named else None
    if names is None or not hasattr(step, "get_feature_names_out"):
        return index, None
    given = names if all(isinstance(name, str) for name in names) else None
    return index, pd.Index(step.get_feature_names_out(given).tolist(), tupleize_cols=False)


def _with_left_out(earlier: pd.Index | None, given: pd.Index, targets: pd.Index) -> pd.Index:
    """Add to a model's targets the columns that earlier models left out for lack of rows."""
    if earlier is None or earlier.isin(given).all():
        return targets
    return earlier[earlier.isin(targets) | ~earlier.isin(given)]


def _listed_blocks(blocks: Blocks, listed: Array) -> Iterator[Block]:
    return (block._replace(listed=listed) for block in blocks())


def judged_blocks(blocks: Blocks, columns: Array | list[int]) -> Iterator[Block]:
    """Let only these of the result's assets count as active, so that no other is scored."""
    for block in blocks():
        width = block.returns.shape[1] if block.listed is None else len(block.listed)
        is_judged = np.isin(np.arange(width), columns)
        is_judged = is_judged if block.listed is None else is_judged[block.listed]
        yield block._replace(
            active=block.if_active(np.tile(is_judged, (len(block.positions), 1)), False)
        )


def _of_columns(margins: Moments, columns: Array) -> Moments:
    return Moments(margins.mean[:, columns], margins.variance[:, columns])


def _joined_blocks(
    blocks: Blocks, margins: Moments, lookback: Lookback, usual: Array
) -> Iterator[Block]:
    """Turn forecasts of standardized residuals into those of returns, with the `margins`."""
    for block in blocks():
        own = margins.take(block.positions)
        moments = own.joined(block.moments)
        events = lookback.past.events(lookback.n_known[block.positions])
        if events is not None and moments.joint:  # A firm's event adds to no covariance.
            moments = moments._replace(correlation=Diluted.of(moments.correlation, events.shared))
        yield block._replace(
            moments=moments,
            returns=own.restore(block.returns),
            lookback=lookback.take(block.positions),
            astray=find_astray(own.variance, usual),
        )
