"""The forecast of the steps that follow one date."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skgarch._engine.ahead import check_size, step_moments
from skgarch._engine.blocks import Block, Lookback, Source, Track
from skgarch._engine.forecast import Forecast
from skgarch._engine.paths import Simulation
from skgarch._engine.placed import PlacedModel
from skgarch._engine.runaway import warn_of_runaway
from skgarch._engine.universe import find_active
from skgarch._io import history
from skgarch._model.fitted import coming_events
from skgarch._model.moments import Moments
from skgarch._model.state import fork
from skgarch._numeric.types import Array


class _Steps:
    """Computes the moments of the steps when they are first needed, and keeps them."""

    def __init__(self, placed: PlacedModel[Any], end: Track, simulation: Simulation) -> None:
        self.placed, self.end, self.simulation = placed, end, simulation
        self._kept: dict[int, Block] = {}

    def blocks(self) -> list[Block]:
        return [self.up_to(self.simulation.horizon)]

    def first_steps(self) -> list[Block]:
        """Return one block of all the steps, whose moments are those of step 1 alone."""
        block = self._kept[min(self._kept)]
        return [block._replace(moments=block.moments.take(np.s_[:1]))]

    def up_to(self, horizon: int) -> Block:
        """Return the block with the moments of the first `horizon` steps."""
        if horizon not in self._kept:
            moments = step_moments(self.simulation._replace(horizon=horizon))
            warn_of_runaway(self.placed, self._without_events(moments.variance))
            self._kept[horizon] = self._block(moments)
        return self._kept[horizon]

    def _without_events(self, variance: Array) -> Array:
        model, state = self.end.model, self.end.state
        events = model.event_calendar and coming_events(model, fork(state), len(variance))
        return variance / events.total[0] if events else variance

    def _block(self, moments: Moments) -> Block:
        model, past, steps = self.end.model, self.end.past, np.arange(self.simulation.horizon)
        assert past is not None
        unseen = np.full((len(steps), len(model.targets)), np.nan)
        active = find_active(self.end.rows[:, model.targets], unseen[:0])
        active = None if active is None else active.repeat(len(steps), axis=0)
        lookback = Lookback(past, np.full(len(steps), history.count_rows(past.history)), steps + 1)
        return Block(steps, moments, model.distribution(), unseen, active, lookback=lookback)


def forecast_steps(
    placed: PlacedModel[Any], end: Track, simulation: Simulation, given_path: bool
) -> Forecast:
    """Forecast the steps of a simulation. `given_path` says that the user gave drivers' values."""
    steps, model = _Steps(placed, end, simulation), end.model
    reads_future = simulation.future is not None and (given_path or bool(model.known_ahead))
    traits = model.risk_traits._replace(reads_future=reads_future and simulation.horizon > 1)
    if traits.prefers_scenarios:  # Scenarios need only step 1, so the slow later steps can wait.
        check_size(simulation)
        steps.up_to(1)
    else:
        steps.blocks()
    index = pd.RangeIndex(1, simulation.horizon + 1, name="step")
    source = Source(steps.blocks, steps.first_steps, traits)
    return Forecast(index, placed.target_labels(), source, _simulation=simulation)
