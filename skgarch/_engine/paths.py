"""Simulating paths of a fitted model.

A *driver* is a column that a model reads as a regressor. *Balanced* paths get their shocks from
`_model/balancing.py`; a few of them give good means, but no tails.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from skgarch._model.balancing import balanced
from skgarch._model.fitted import FittedModel
from skgarch._model.moments import Moments
from skgarch._model.state import State, arrays_of, fork, map_state, one_path
from skgarch._numeric import limits
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.types import Array

_MOST_VALUES_AT_ONCE = 2**26  # Half a gigabyte, before the copies that a step makes.
_CACHED_ASSETS = 300  # With more, the matrix that all paths share outgrows the processor's cache.
# One step of a group of paths: which paths, the step from zero, their moments, and their returns.
Step: TypeAlias = tuple[slice, int, Moments, Array]


class Simulation(NamedTuple):
    """All that fixes a set of simulated paths."""

    model: FittedModel
    state: State
    training: Array  # (n, K)
    horizon: int
    n_paths: int
    seed: int
    shocks: Array | None  # the user's (n_paths, horizon, N)
    pool: Array | None  # past decorrelated residuals (n, N), one row per training row
    future: Array | None  # drivers (steps, K) from step 1 on; None resamples the training rows
    n_for_moments: int = 0  # the paths over which moments are averaged, if not `n_paths`
    is_balanced: bool = False  # whether the averaged paths come from `balanced_steps`

    @property
    def from_density(self) -> bool:
        """Whether the shocks come from the fitted density."""
        return self.shocks is None and self.pool is None

    @property
    def n_averaged(self) -> int:
        """The number of paths over which moments are averaged."""
        return self.n_for_moments or self.n_paths

    def steps(self, complete: bool = False) -> Iterator[Step]:
        """Yield groups of paths, step by step, with their moments and drawn returns.

        With `complete`, whole rows (paths, K) come in the place of the returns.
        """
        model, state = self._for_paths()
        rng, distribution = np.random.default_rng(self.seed), model.distribution()
        usable = np.arange(len(self.training))
        if self.pool is not None:
            usable = np.flatnonzero(~np.isnan(self.pool).any(axis=1))
            if len(usable) < 2:
                raise ValueError('shocks="bootstrap" needs training rows that have every target.')
        groups = limits.blocks(self.n_paths, self._weight_in_group(model, state))
        work = itertools.product(groups, range(self.horizon))
        for paths, step in with_progress(work, "simulating", len(groups) * self.horizon):
            count = paths.stop - paths.start
            if step == 0:
                states, rows = fork(state, count), np.empty((count, 0, self.training.shape[1]))
            moments = _next_moments(model, states, rows)
            # One past day serves shocks and drivers alike, which keeps their dependence.
            days = usable[rng.integers(len(usable), size=count)]
            rows = self.training[days, None]
            if self.future is not None and step < len(self.future):
                rows[:] = self.future[step]
            if model.known_ahead:
                moments = model.announced(states, rows[:, 0])
            if self.shocks is not None:
                z = moments.correlation.color(self.shocks[paths, step])
            elif self.pool is not None:
                z = moments.correlation.color(self.pool[days])
            else:
                z = distribution.draw(rng, moments)
            drawn = returns = moments.restore(z)
            if self.from_density:
                returns = model.news_in_draw(states, moments, returns)
            model.complete_row(states, rows[:, 0], returns, rng)
            yield paths, step, moments, rows[:, 0] if complete else drawn

    def paths(self, complete: bool = False) -> Array:
        """Simulate returns (n_paths, horizon, N), or `complete` rows of K columns."""
        width = self.training.shape[1] if complete else len(self.model.targets)
        shape = (self.n_paths, self.horizon, width)
        limits.check_size(shape, "Simulated returns", "Lower n_paths or horizon.")
        result = np.empty(shape)
        for paths, step, _, returns in self.steps(complete):
            result[paths, step] = returns
        return result

    def _weight_in_group(self, model: FittedModel, state: State) -> int:
        """Return what one path counts for in `limits.blocks`, which cuts the paths into groups."""
        size, n_assets = path_size(model, state), len(model.targets)
        calls_each_asset = len(arrays_of(state)) >= n_assets
        if model is not self.model and not calls_each_asset and n_assets < _CACHED_ASSETS:
            return 4 * size  # Small groups stay in the processor's cache.
        # A call for each asset, or a large shared matrix, needs many paths to repay it.
        return size // int(np.clip(n_assets // 32, 1, 8))

    def _for_paths(self) -> tuple[FittedModel, State]:
        """Return the model and the state in the fastest form that suits the shocks."""
        # Given or resampled shocks need Cholesky factors, which the fast form does not have.
        if self.from_density and not self.model.known_ahead:
            return self.model.for_paths(self.state, self.horizon)
        return self.model, self.state


def balanced_steps(simulations: Sequence[Simulation]) -> Iterator[Step]:
    """Run some simulations of one model side by side, with the shocks of `_model/balancing.py`.

    Such paths serve for means alone. The model must need no drivers.
    """
    first, count = simulations[0], simulations[0].n_averaged
    models, starts = zip(*(each._for_paths() for each in simulations))
    model = models[0]  # `count_side_by_side` lets only simulations of the same model run together.
    states = map_state(lambda *parts: np.stack(parts).repeat(count, axis=0), *starts)
    rngs = [np.random.default_rng(each.seed) for each in simulations]
    shocks = balanced(model.distribution(), rngs, count)
    n_paths = count * len(simulations)
    rows = np.empty((n_paths, 0, first.training.shape[1]))
    for step in range(first.horizon):
        moments = _next_moments(model, states, rows)
        returns = moments.restore(shocks.draw(moments))
        rows = np.zeros((n_paths, 1, rows.shape[2]))
        news = model.news_in_draw(states, moments, returns)
        model.complete_row(states, rows[:, 0], news, rngs[0])
        yield slice(0, n_paths), step, moments, returns


def count_side_by_side(simulation: Simulation) -> int:
    """Count how many simulations like this one `balanced_steps` may take at once."""
    model = simulation.model
    # Paths that share a past matrix, or that draw more than returns, belong to one simulation.
    for_paths, state = simulation._for_paths()
    shares_past = for_paths is not model
    if not simulation.is_balanced or shares_past or len(model.simulated) > len(model.targets):
        return 1
    return max(1, limits.BLOCK_SIZE // (4 * simulation.n_averaged * path_size(model, state)))


def count_fitting_paths(simulation: Simulation) -> int:
    """Count how many of a simulation's paths may be held in memory at once."""
    return _MOST_VALUES_AT_ONCE // path_size(*simulation._for_paths())


def path_size(model: FittedModel, state: State) -> int:
    """Count the numbers that one path holds."""
    return model.row_size + sum(part.size for part in arrays_of(state))


def _next_moments(model: FittedModel, states: State, rows: Array) -> Moments:
    """Take the last step's rows (paths, 0 or 1, K) into the states, and forecast the next."""
    return model.run(states, rows, last_only=True).take(np.s_[:, -1])


class Origins(NamedTuple):
    """The states from which each of a block's m rows is forecast, several steps ahead."""

    simulation: Simulation  # a template; each row has its own state, horizon, seed and future
    states: State  # the model's states at consecutive dates, along a leading axis
    first: int  # how many rows came before the first state
    chosen: Array  # (m,) the position of each row's origin in `states`
    steps: Array  # (m,) the horizon; less for the very first rows, which have no earlier state
    known: Array | None  # the rows from the first state on, with only the values known ahead
    held: Array | None = None  # each state's last values, if the other drivers keep them

    def take(self, rows: Array) -> Origins:
        """Keep some of the rows."""
        return self._replace(chosen=self.chosen[rows], steps=self.steps[rows])

    def simulations(self) -> Iterator[Simulation]:
        """Yield for each row the simulation that leads from its origin up to it.

        The seed depends on the origin's row number alone, and not on how rows are cut into blocks.
        """
        rows = list(zip(self.chosen.tolist(), self.steps.tolist()))
        for k, steps in with_progress(rows, "simulating"):
            seed = self.simulation.seed + self.first + k
            future = None if self.known is None else self.known[k : k + steps]
            if self.held is not None:
                kept = np.tile(self.held[k], (steps, 1))
                future = kept if future is None else np.where(np.isnan(future), kept, future)
            state = one_path(self.states, k)
            yield self.simulation._replace(state=state, horizon=steps, seed=seed, future=future)


def check_rows_to_simulate(simulation: Simulation, n_rows: int, n_paths: int) -> None:
    """Refuse to simulate from more rows than could be waited for."""
    sizes = n_rows, n_paths, simulation.horizon, len(simulation.model.targets)
    if math.prod(map(int, sizes)) > limits.MAX_BACKTEST_VALUES:
        raise ValueError(
            "{:,} rows by n_paths={:,} by horizon={:,} by {} assets".format(*sizes)
            + f" is over the limit of {limits.MAX_BACKTEST_VALUES:.0e} simulated values. Lower one "
            'of them; or, for risk, give method="historical", which simulates nothing.'
        )
