"""A fitted model placed in time: the rows that it has seen, and its state after them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Generic, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from skgarch._engine.blocks import MOST_RATIO, Past, Source, Track
from skgarch._engine.calendar import on_dates
from skgarch._engine.horizon import Horizon, LaggingTrack
from skgarch._engine.paths import Simulation
from skgarch._engine.planning import OF_EACH_ROW, plan_simulation, read_paths
from skgarch._engine.universe import IDLE_ROWS
from skgarch._io import health, history
from skgarch._io.history import History
from skgarch._io.panel import Panel
from skgarch._io.table import Schema, column_index
from skgarch._model.fitted import FittedModel
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen

Model = TypeVar("Model", bound=FittedModel, covariant=True)
# The training rows and the state after them, which `note_end` leaves for `place`.
_ENDS: WeakKeyDictionary[FittedModel, tuple[Array, State]] = WeakKeyDictionary()


@frozen
class PlacedModel(Generic[Model]):
    """The fitted state of every estimator that forecasts."""

    model: Model
    schema: Schema
    history: History
    state: State
    ordinary: Array  # (2, N) the range of the targets' values that is taken in without a warning

    @property
    def training_rows(self) -> Array:
        """The rows from which the parameters were estimated."""
        return history.training_rows(self.history)

    @property
    def usual_variance(self) -> Array:
        """Each target's variance in the training rows, without bad ticks; NaN if it is unknown."""
        sd = np.diff(self.ordinary, axis=0)[0] / (2 * health.ORDINARY_SDS)
        return np.where((sd > 0) & (sd < np.inf), sd**2, np.nan)

    def target_labels(self) -> pd.Index:
        """Return the targets, labelled as the caller did."""
        return column_index(self.schema, self.model.targets)

    def next_period(self) -> Moments:
        """Forecast the moments of the row that follows the rows seen."""
        return self.model.next_moments(self.state, len(self.schema.labels)).take(0)

    def extended(self, panel: Panel) -> Self:
        """Return a copy that has also seen the rows of a panel."""
        extended = history.extend(self.history, panel, self.schema)
        model = on_dates(self.model, history.count_rows(self.history), panel)
        state = model.advance(self.state, panel.values)
        return replace(self, model=model, history=extended, state=state)

    def track(self, panel: Panel) -> Track:
        """Prepare the model to run over a panel, from its state after the earlier rows."""
        return self._track(panel, history.rows_before(self.history, panel, self.schema))

    def source(self, panel: Panel, horizon: Horizon) -> Source:
        """Build the source that forecasts each row of a panel from `horizon.steps` rows before."""
        traits = self.model.risk_traits
        if horizon.steps == 1:
            blocks = self.track(panel).blocks
            return Source(blocks, blocks, traits)
        before = history.rows_before(self.history, panel, self.schema)
        before = history.all_rows(self.history) if before is None else before
        earlier, lead = np.split(before, [max(len(before) - horizon.steps + 1, 0)])
        track = self._track(panel, earlier, len(lead))
        if calendar := self.model.event_calendar:  # The jump on an event's day is no runaway.
            allowance = np.maximum(calendar.largest / MOST_RATIO, 1.0)
            track = track._replace(usual=self.usual_variance * allowance)
        # The drivers' values after each origin are not known there.
        n_paths = read_paths(horizon.n_paths, OF_EACH_ROW)
        options = horizon.steps, n_paths, horizon.random_state, "density", "resample"
        simulation = self.simulation(track, *options)
        held = None
        if horizon.future == "hold" and set(self.model.drivers) - set(self.model.targets):
            unknown = np.full((1, before.shape[1]), np.nan)
            held = pd.DataFrame(np.vstack([unknown, earlier])).ffill().to_numpy()[-1]
        lagging = LaggingTrack(track, lead, simulation, horizon.cumulative, held)
        traits = traits._replace(reads_future=bool(self.model.known_ahead))
        return Source(lagging.blocks, lagging.first_steps, traits)

    def simulation(self, end: Track, *options: Any) -> Simulation:
        """Plan the paths that follow an `end`, with `plan_simulation`'s options."""
        simulation = plan_simulation(end, self.training_rows, self.schema.labels, *options)
        # A track without a past replays the training rows, and forecasts nothing.
        if end.past is not None and (calendar := end.model.event_calendar):
            calendar.check_coverage(int(end.model.rows_seen(end.state)[0]), simulation.horizon)
        return simulation

    def end(self, panel: Panel | None) -> Track:
        """Return a track whose state is at the end of a panel, or of the rows seen.

        The track's rows are not to be run over: they are those just before that state.
        """
        recent = history.recent_rows(self.history)
        if panel is None:
            return Track(self.model, self.state, recent, past=self._past(self.model, self.history))
        before = history.rows_before(self.history, panel, self.schema)
        track = self._track(panel, before)
        # future="hold" takes each driver's last value, which X itself may lack.
        unknown = np.full((1, recent.shape[1]), np.nan)
        recent = np.vstack([unknown, recent if before is None else before, panel.values])
        state = track.model.advance(track.state, panel.values)
        return Track(track.model, state, recent, past=track.past)

    def _past(self, model: FittedModel, rows: History) -> Past:
        return Past(model.marginal, self.schema, (self.training_rows, rows), self.model.marginal)

    def _track(self, panel: Panel, before: Array | None, n_between: int = 0) -> Track:
        """Prepare the model to run over a panel, from its state after the rows `before`.

        None means all the rows seen. `n_between` more rows lie between that state and the panel.
        """
        n_before = history.count_rows(self.history) if before is None else len(before)
        model = on_dates(self.model, n_before + n_between, panel)
        if before is None:
            state, recent = self.state, history.recent_rows(self.history, IDLE_ROWS)
        else:
            state = model.advance(model.start, before)
            # An asset that is missing from the very first rows may only be on holiday.
            first = np.fmax.reduce(self.training_rows[: IDLE_ROWS + 1])
            recent = np.vstack([first, before[-IDLE_ROWS:]])
        returns = recent[:, model.targets], panel.given[:, model.targets]
        earlier = history.first_rows(self.history, n_before + n_between)
        past = self._past(model, (*earlier, (panel.values, panel.stamps)))
        track = Track(model, state, panel.values, panel.slots, panel.sources, *returns)
        return track._replace(past=past, n_earlier=n_before, usual=self.usual_variance)


def note_end(model: FittedModel, rows: Array, state: State) -> None:
    """Spare `place` a pass over the training rows, if an estimation has the state after them."""
    _ENDS[model] = rows, state


def place(model: FittedModel, panel: Panel, ordinary: Array) -> PlacedModel[Any]:
    """Place a model at the end of its training rows."""
    rows, state = _ENDS.pop(model, (None, None))
    if rows is not panel.values:
        del state  # It may be large, and so may the next.
        state = model.advance(model.start, panel.values)
    return PlacedModel(model, panel.table.schema(), history.begin(panel), state, ordinary)
