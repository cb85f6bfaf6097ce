"""Forecasting every row from several rows before it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from skgarch._engine.ahead import moments_from
from skgarch._engine.blocks import Block, Track, find_astray
from skgarch._engine.paths import Origins, Simulation, check_rows_to_simulate
from skgarch._io.options import FLAG, RANDOM_STATE, check, choice, either, integer
from skgarch._io.types import Seed
from skgarch._model.fitted import FittedModel
from skgarch._model.state import State, arrays_of, fork, map_state, one_path
from skgarch._numeric import limits
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.types import Array

# `_states_before` cuts rows into so many pieces. More cost more calls, and fewer cost more passes.
_MOST_BRANCHES = 5


class Horizon(NamedTuple):
    """The options of `filter`."""

    steps: int = 1
    cumulative: bool = False
    n_paths: int | str = "auto"
    random_state: Seed = 0
    future: str = "resample"

    def checked(self) -> Horizon:
        """Return these options, or raise for the first that is invalid."""
        check("horizon", self.steps, integer(1, limits.MAX_HORIZON))
        check("cumulative", self.cumulative, FLAG)
        check("n_paths", self.n_paths, either(choice("auto"), integer(2, limits.MAX_PATHS)))
        check("random_state", self.random_state, RANDOM_STATE)
        check("future", self.future, choice("resample", "hold"))
        return self


ONE_STEP = Horizon()


class LaggingTrack(NamedTuple):
    """A track whose state stays `simulation.horizon - 1` rows behind the rows that it forecasts."""

    track: Track  # of the caller's rows, but with the state before `lead`
    lead: Array  # the rows just before the track's
    simulation: Simulation
    cumulative: bool
    held: Array | None = None  # (K,) the last values before the state, if the drivers are held

    def first_steps(self) -> Iterator[Block]:
        """Yield each row's one-step moments from its origin, for `Source.first_steps`."""
        rows, returns, active, starts, ends = self._align()
        distribution = self.track.model.distribution()
        lagging = self.track._replace(rows=rows, slots=starts)
        for positions, own, moments in lagging.moments_by_block():
            yield Block(
                positions,
                moments,
                distribution,
                returns[positions],
                None if active is None else active[own],
                lookback=self.track.lookback(own, ends[positions] - own + 1),
                astray=find_astray(moments.variance, self.track.usual),
            )

    def blocks(self) -> Iterator[Block]:
        """Yield the forecasts at the full horizon, from the start at each call."""
        model, state, horizon = self.track.model, self.track.state, self.simulation.horizon
        rows, returns, active, starts, ends = self._align()
        known = None
        if model.known_ahead:  # the other drivers are then missing, and take their averages
            known = np.full((len(rows) + 1, rows.shape[1]), np.nan)
            known[:-1, model.known_ahead] = rows[:, model.known_ahead]

        held = None
        if self.held is not None:
            held = pd.DataFrame(np.vstack([self.held, rows])).ffill().to_numpy()
        if model.known_ahead or model.expected(state, 2) is None:
            check_rows_to_simulate(self.simulation, len(starts), self.simulation.n_averaged)

        size = horizon * model.row_size + sum(part.size for part in arrays_of(state))
        for block in with_progress(limits.blocks(int(starts.max()) + 1, size), "filtering"):
            states = _states_before(model, state, rows[block.start : block.stop - 1])
            state = model.advance(one_path(states, -1), rows[block.stop - 1 : block.stop])
            positions = np.flatnonzero((starts >= block.start) & (starts < block.stop))
            own = starts[positions]
            origins = Origins(
                self.simulation,
                states,
                self.track.n_earlier + block.start,
                own - block.start,
                ends[positions] - own + 1,
                None if known is None else known[block.start :],
                None if held is None else held[block.start :],
            )
            no_rows = np.empty((block.stop - block.start, 0, rows.shape[1]))
            first = model.run(map_state(np.copy, states), no_rows).take((origins.chosen, 0))
            moments = moments_from(origins, first, self.cumulative)
            per_row = moments.variance / (origins.steps[:, None] if self.cumulative else 1)
            yield Block(
                positions,
                moments,
                model.distribution(),
                returns[positions],
                None if active is None else active[own],
                origins=origins,
                astray=find_astray(per_row, self.track.usual, first.variance),
            )

    def _align(self) -> tuple[Array, Array, Array | None, Array, Array]:
        """Line up the rows that follow the state with the caller's.

        Returns those rows; the caller's returns, or their sums; the assets that are active before
        each row; and the rows with which each of the caller's periods starts and ends.
        """
        track, horizon = self.track, self.simulation.horizon
        returns = np.vstack([self.lead[:, track.model.targets], track.seen()])
        active = track.active(returns)
        returns = trailing_sums(returns, horizon) if self.cumulative else returns
        returns = track.to_caller(returns[len(self.lead) :])
        ends = len(self.lead) + track.per_row(np.arange(len(track.rows) + 1))
        starts = np.maximum(ends - horizon + 1, 0)
        return np.vstack([self.lead, track.rows]), returns, active, starts, ends


def trailing_sums(values: Array, length: int) -> Array:
    """Sum the rows that end at each row. An earlier gap is no move; a missing last row is NaN."""
    padded = np.concatenate([np.zeros((length - 1, *values.shape[1:])), np.nan_to_num(values)])
    sums = np.lib.stride_tricks.sliding_window_view(padded, length, axis=0).sum(axis=-1)
    return np.where(np.isnan(values), np.nan, sums)


def _states_before(model: FittedModel, state: State, rows: Array) -> State:
    """Compute the states (m + 1, ...) before each row and after the last.

    A call for each row would be slow. So the rows are cut into pieces, whose first states become
    paths that run side by side through their own pieces, cut in turn.
    """
    count = len(rows) + 1
    depth = math.ceil(math.log(count, _MOST_BRANCHES))
    branches = math.ceil(count ** (1 / max(depth, 1)) - 1e-9)
    # What follows the last row is run over, and its states are dropped.
    pieces = np.resize(rows, (branches**depth, rows.shape[1]))
    states = fork(state)
    for level in range(depth):
        pieces = pieces.reshape(branches**level, branches, -1, rows.shape[1])
        found = map_state(lambda part: part.repeat(branches, axis=0), states)
        for k in range(1, branches):
            model.run(states, np.ascontiguousarray(pieces[:, k - 1]), last_only=True)
            for kept, part in zip(arrays_of(found), arrays_of(states)):
                kept[k::branches] = part
        states = found
    return map_state(lambda part: part[:count], states)
