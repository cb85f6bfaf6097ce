"""Forecasting every row from several rows before it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skgarch._io.options import FLAG, RANDOM_STATE, check, integer
from skgarch._io.types import Seed
from skgarch._model.correlations import Dense
from skgarch._model.fitted import FittedModel
from skgarch._model.moments import Moments, from_covariance
from skgarch._model.state import State, arrays_of, fork, map_state, one_path
from skgarch._numeric import limits
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.types import Array
from skgarch.base._blocks import Block, Track
from skgarch.base._simulation import Scenario

# Each row has paths of its own, so their errors average out over a backtest.
N_PATHS = 2000
_MOST_BRANCHES = 5  # more take more calls, and fewer more passes over the rows


class Horizon(NamedTuple):
    """The options of `filter`."""

    steps: int = 1
    cumulative: bool = False
    n_paths: int = N_PATHS
    random_state: Seed = 0

    def checked(self) -> Horizon:
        """The same, unless one breaks its rule."""
        check("horizon", self.steps, integer(1, limits.MAX_HORIZON))
        check("cumulative", self.cumulative, FLAG)
        check("n_paths", self.n_paths, integer(2, limits.MAX_PATHS))
        check("random_state", self.random_state, RANDOM_STATE)
        return self


ONE_STEP = Horizon()


class Origins(NamedTuple):
    """Where the forecasts of a block's rows were made."""

    scenario: Scenario  # all but the state, the horizon, the seed and the future
    states: State  # stacked
    first: int  # how many rows came before the first state
    chosen: Array  # (m,) each row's state
    steps: Array  # (m,) the horizon; less for the very first rows, which have no earlier state
    known: Array | None  # the rows from the first state on, with only the values known ahead

    def take(self, rows: Array) -> Origins:
        """Keep some of the rows."""
        return self._replace(chosen=self.chosen[rows], steps=self.steps[rows])

    def scenarios(self) -> Iterator[Scenario]:
        """The paths that lead up to each row."""
        rows = list(zip(self.chosen.tolist(), self.steps.tolist()))
        for k, steps in with_progress(rows, "simulating"):
            seed = self.scenario.seed + self.first + k
            future = None if self.known is None else self.known[k : k + steps]
            state = one_path(self.states, k)
            yield self.scenario._replace(state=state, horizon=steps, seed=seed, future=future)


class LaggingTrack(NamedTuple):
    """A track whose state stays `scenario.horizon - 1` rows behind the rows that it forecasts."""

    track: Track  # of the caller's rows, but with the state before `lead`
    lead: Array  # the rows just before the track's
    n_earlier: int  # the rows before those
    scenario: Scenario
    cumulative: bool

    def blocks(self) -> Iterator[Block]:
        """Run it, from the start each time."""
        track, model, horizon = self.track, self.track.model, self.scenario.horizon
        rows, state = np.vstack([self.lead, track.rows]), track.state
        returns = np.vstack([self.lead[:, model.targets], track.seen()])
        active = track.active(returns)
        returns = trailing_sums(returns, horizon) if self.cumulative else returns
        returns = track.to_caller(returns[len(self.lead) :])
        ends = len(self.lead) + track.per_row(np.arange(len(track.rows) + 1))
        starts = np.maximum(ends - horizon + 1, 0)
        known = None
        if model.known_ahead:  # the other drivers are then missing, and take their averages
            known = np.full((len(rows) + 1, rows.shape[1]), np.nan)
            known[:-1, model.known_ahead] = rows[:, model.known_ahead]

        size = horizon * model.row_size + sum(part.size for part in arrays_of(state))
        for block in with_progress(limits.blocks(int(starts.max()) + 1, size), "filtering"):
            states = _states_before(model, state, rows[block.start : block.stop - 1])
            state = model.advance(one_path(states, -1), rows[block.stop - 1 : block.stop])
            positions = np.flatnonzero((starts >= block.start) & (starts < block.stop))
            own = starts[positions]
            origins = Origins(
                self.scenario,
                states,
                self.n_earlier + block.start,
                own - block.start,
                ends[positions] - own + 1,
                None if known is None else known[block.start :],
            )
            yield Block(
                positions,
                _moments(origins, block.stop - block.start, self.cumulative),
                model.distribution(),
                returns[positions],
                None if active is None else active[own],
                origins=origins,
            )


def trailing_sums(values: Array, length: int) -> Array:
    """Sum the rows that end at each row. An earlier gap is no move; a missing last row is NaN."""
    padded = np.concatenate([np.zeros((length - 1, *values.shape[1:])), np.nan_to_num(values)])
    sums = np.lib.stride_tricks.sliding_window_view(padded, length, axis=0).sum(axis=-1)
    return np.where(np.isnan(values), np.nan, sums)


def _states_before(model: FittedModel, state: State, rows: Array) -> State:
    """The states (m + 1, ...) before each row and after the last.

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


def _moments(origins: Origins, n_states: int, cumulative: bool) -> Moments:
    model, horizon = origins.scenario.model, origins.scenario.horizon
    coming = None
    if not model.known_ahead:
        coming = model.expected_paths(map_state(np.copy, origins.states), horizon)
    if coming is None:
        return _stacked([_simulated(each, cumulative) for each in origins.scenarios()])
    result = _in_closed_form(coming, origins, model.impulse_response(horizon), cumulative)
    if result.mixing is None:  # as in `forecast`, a mixture keeps its weights of step 1
        no_rows = np.empty((n_states, 0, origins.scenario.training.shape[1]))
        mixing = model.run(map_state(np.copy, origins.states), no_rows).mixing
        result = result._replace(mixing=None if mixing is None else mixing[origins.chosen, 0])
    return result


def _in_closed_form(
    coming: Moments, origins: Origins, response: Array | None, cumulative: bool
) -> Moments:
    """Add up what the shocks (states, horizon, ...) of each step pass on to the row forecast."""
    (n_states, horizon, n_assets), chosen = coming.mean.shape, origins.chosen
    if isinstance(coming.correlation, Dense):  # one path may stand for all
        shape = (max(n_states, len(coming.correlation.matrices)), horizon, n_assets, n_assets)
        coming = coming._replace(
            correlation=Dense(np.broadcast_to(coming.correlation.matrices, shape))
        )
    if n_states == 1:
        chosen = np.zeros_like(chosen)
    last = coming.take((chosen, origins.steps - 1))
    if response is None and not cumulative:
        return last
    response = np.eye(horizon, 1) if response is None else response
    age = origins.steps[:, None] - 1 - np.arange(horizon)
    reached, coming = (age >= 0)[:, :, None], coming.take(chosen)
    effect = (response.cumsum(axis=0) if cumulative else response)[age] * reached
    mean = (coming.mean * reached).sum(axis=1) if cumulative else last.mean
    if not coming.joint:
        return Moments(mean, (effect**2 * coming.variance).sum(axis=1), mixing=last.mixing)
    sd, own = effect * np.sqrt(coming.variance), coming.correlation
    matrices = own.matrices if isinstance(own, Dense) else coming.correlation_matrices()
    covariance = np.einsum("tki,tkij,tkj->tij", sd, matrices, sd)
    return from_covariance(mean, covariance)._replace(mixing=last.mixing)


def _simulated(scenario: Scenario, cumulative: bool) -> Moments:
    """The moments of a scenario's last step, or of the sum of its steps."""
    coming = scenario.moments()
    last = coming.take(-1)
    if not cumulative:
        return last
    # A return covaries with earlier ones through its conditional mean alone.
    mean, shape = coming.mean.sum(axis=0), (scenario.n_paths, len(last.mean))
    so_far, cross = np.zeros(shape), np.zeros((shape[1], shape[1]))
    for paths, step, moments, returns in scenario.steps():
        cross += so_far[paths].T @ (moments.mean - coming.mean[step]) / scenario.n_paths
        so_far[paths] += returns - coming.mean[step]
    if not coming.joint:
        return last._replace(mean=mean, variance=coming.variance.sum(axis=0) + 2 * cross.diagonal())
    covariance = coming.covariance().sum(axis=0) + cross + cross.T
    return from_covariance(mean, covariance)._replace(mixing=last.mixing)


def _stacked(parts: list[Moments]) -> Moments:
    """Put moments together along a new first axis."""
    first = parts[0]
    return Moments(
        np.array([each.mean for each in parts]),
        np.array([each.variance for each in parts]),
        Dense(np.array([each.correlation_matrices() for each in parts]))
        if first.joint
        else first.correlation,
        None if first.mixing is None else np.array([each.mixing for each in parts]),
    )
