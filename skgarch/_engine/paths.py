"""Simulating paths of a fitted model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skgarch._model.fitted import FittedModel
from skgarch._model.moments import Moments
from skgarch._model.state import State, arrays_of, fork, one_path
from skgarch._numeric import limits
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.types import Array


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

    @property
    def from_density(self) -> bool:
        """Whether the shocks come from the fitted density."""
        return self.shocks is None and self.pool is None

    def steps(self, complete: bool = False) -> Iterator[tuple[slice, int, Moments, Array]]:
        """Yield groups of paths, step by step, with their moments and drawn returns.

        With `complete`, whole rows (paths, K) come in the place of the returns.
        """
        model, state, rng = self.model, self.state, np.random.default_rng(self.seed)
        if self.from_density and not model.known_ahead:  # other shocks need Cholesky factors
            model, state = model.for_paths(state, self.horizon)
        distribution, width = model.distribution(), self.training.shape[1]
        usable = np.arange(len(self.training))
        if self.pool is not None:
            usable = np.flatnonzero(~np.isnan(self.pool).any(axis=1))
            if len(usable) < 2:
                raise ValueError('shocks="bootstrap" needs training rows that have every target.')
        size = model.row_size + sum(part.size for part in arrays_of(state))
        # Each group costs a call for each asset and step, which few paths would not repay.
        groups = limits.blocks(self.n_paths, size // int(np.clip(len(model.targets) // 32, 1, 8)))
        work = itertools.product(groups, range(self.horizon))
        for paths, step in with_progress(work, "simulating", len(groups) * self.horizon):
            count = paths.stop - paths.start
            if step == 0:
                states, rows = fork(state, count), np.empty((count, 0, width))
            moments = model.run(states, rows, last_only=True).take(np.s_[:, -1])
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


class Origins(NamedTuple):
    """Where the forecasts of a block's rows were made."""

    simulation: Simulation  # all but the state, the horizon, the seed and the future
    states: State  # stacked
    first: int  # how many rows came before the first state
    chosen: Array  # (m,) each row's state
    steps: Array  # (m,) the horizon; less for the very first rows, which have no earlier state
    known: Array | None  # the rows from the first state on, with only the values known ahead
    held: Array | None = None  # each state's last values, if the other drivers keep them

    def take(self, rows: Array) -> Origins:
        """Keep some of the rows."""
        return self._replace(chosen=self.chosen[rows], steps=self.steps[rows])

    def simulations(self) -> Iterator[Simulation]:
        """The paths that lead up to each row."""
        rows = list(zip(self.chosen.tolist(), self.steps.tolist()))
        for k, steps in with_progress(rows, "simulating"):
            seed = self.simulation.seed + self.first + k
            future = None if self.known is None else self.known[k : k + steps]
            if self.held is not None:
                kept = np.tile(self.held[k], (steps, 1))
                future = kept if future is None else np.where(np.isnan(future), kept, future)
            state = one_path(self.states, k)
            yield self.simulation._replace(state=state, horizon=steps, seed=seed, future=future)


def check_rows_to_simulate(simulation: Simulation, n_rows: int) -> None:
    """Refuse to simulate from more rows than could be waited for."""
    sizes = n_rows, simulation.n_paths, simulation.horizon, len(simulation.model.targets)
    if math.prod(map(int, sizes)) > limits.MAX_BACKTEST_VALUES:
        raise ValueError(
            "{:,} rows by n_paths={:,} by horizon={:,} by {} assets".format(*sizes)
            + f" is over the limit of {limits.MAX_BACKTEST_VALUES:.0e} simulated values. Lower one "
            'of them; or, for risk, give method="historical", which simulates nothing.'
        )
