"""Simulating a fitted model, and forecasting many steps ahead."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.options import check, choice, integer, make_rng
from skgarch._io.panel import bare_panel
from skgarch._io.table import locate, read_table
from skgarch._io.types import Seed
from skgarch._model.correlations import Dense
from skgarch._model.fitted import FittedModel
from skgarch._model.moments import Moments, from_covariance
from skgarch._model.state import State, arrays_of, fork
from skgarch._numeric import limits
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.types import Array
from skgarch.base._blocks import Block, Track, from_start

_FUTURE = 'a path of values, "resample" or "hold"'
_AVERAGED_PATHS, _AVERAGED_VALUES = 1000, 500_000  # a step, for the matrices of many assets


class Scenario(NamedTuple):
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

    def moments(self) -> Moments:
        """Moments (horizon, ...) of the coming returns: in closed form if there is one."""
        model, horizon = self.model, self.horizon
        first = model.next_moments(self.state, self.training.shape[1])
        resampled = bool(model.known_ahead) and self.future is None
        if model.known_ahead and self.future is not None:
            first = model.announced(fork(self.state), self.future[:1])
        if horizon == 1 and not resampled:
            return first
        if first.joint:
            n_assets = len(model.targets)
            limits.check_size((horizon, n_assets, n_assets), "A forecast", "Lower the horizon.")
        closed = self.from_density and not model.known_ahead
        shocks = model.expected(self.state, horizon) if closed else None
        if shocks is None:
            later = self._average(first)
        else:
            later = _propagate(shocks, model.impulse_response(horizon))

        def after_first(quantity: Callable[[Moments], Array]) -> Array:
            values = quantity(later)
            return values if resampled else np.concatenate([quantity(first), values[1:]])

        # Step 1 is known exactly, unless its own drivers are drawn.
        # Only it is asked for the mixing weights.
        return Moments(
            after_first(lambda moments: moments.mean),
            after_first(lambda moments: moments.variance),
            Dense(after_first(Moments.correlation_matrices)) if first.joint else first.correlation,
            None if first.mixing is None else first.mixing.repeat(horizon, axis=0),
        )

    def _average(self, first: Moments) -> Moments:
        """Total variance: the mean of the paths' variances plus the variance of their means."""
        n_assets, joint = first.mean.shape[1], first.joint
        if self.n_paths * self.horizon * n_assets > limits.MAX_SIMULATED_VALUES:
            raise ValueError(
                f"n_paths={self.n_paths:,} by horizon={self.horizon:,} by {n_assets} assets is "
                f"over the limit of {limits.MAX_SIMULATED_VALUES:.0e} values. Lower one of them."
            )
        # A mean needs fewer paths than a tail does, and risk measures draw theirs anew.
        enough = max(_AVERAGED_PATHS, _AVERAGED_VALUES // n_assets)
        n_paths = min(self.n_paths, enough) if joint and self.from_density else self.n_paths
        drift = np.zeros((self.horizon, n_assets))
        second = np.zeros((self.horizon, n_assets, n_assets) if joint else drift.shape)
        for _, step, moments, _ in self._replace(n_paths=n_paths).steps():
            moved = moments.mean - first.mean
            drift[step] += moved.sum(axis=0) / n_paths
            if joint:
                total = moments.correlation.total(moments.variance)
                second[step] += (total + moved.T @ moved) / n_paths
            else:
                second[step] += (moments.variance + moved**2).sum(axis=0) / n_paths
        if not joint:
            return Moments(first.mean + drift, second - drift**2)
        return from_covariance(first.mean + drift, second - drift[:, :, None] * drift[:, None])


def _propagate(shocks: Moments, response: Array | None) -> Moments:
    """Add the variance that earlier shocks pass on through an autoregressive mean."""
    if response is None:
        return shocks
    joint = shocks.joint
    own = shocks.covariance() if joint else shocks.variance
    total = own.copy()
    for age in np.flatnonzero(np.abs(response).max(axis=1) > 1e-9)[1:]:
        effect = np.outer(response[age], response[age]) if joint else response[age] ** 2
        total[age:] += effect * own[:-age]
    return from_covariance(shocks.mean, total) if joint else Moments(shocks.mean, total)


def plan_scenario(
    track: Track,
    training: Array,
    labels: list[Hashable],
    horizon: int,
    n_paths: int,
    random_state: Seed,
    shocks: Any,
    future: Any,
) -> Scenario:
    """Check the user's options for paths that start at `track.state`, after `track.rows`."""
    model = track.model
    check("horizon", horizon, integer(1, limits.MAX_HORIZON))
    check("n_paths", n_paths, integer(1, limits.MAX_PATHS))
    given = pool = None
    if isinstance(shocks, str):
        check("shocks", shocks, choice("density", "bootstrap"))
        if shocks == "bootstrap":
            pool = from_start(model, training).collect(Block.decorrelated)
    else:
        given = _read_shocks(shocks, n_paths, horizon, len(model.targets))
        n_paths = len(given)
    path = _read_future(future, model, track.rows, labels, horizon)
    if path is not None:
        model.check_rows(bare_panel(path, labels))
    seed = int(make_rng(random_state).integers(2**63))
    return Scenario(model, track.state, training, horizon, n_paths, seed, given, pool, path)


def _read_shocks(shocks: Any, n_paths: int, horizon: int, n_assets: int) -> Array:
    try:
        given = np.array(shocks, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if not given.size or given.shape[1:] != (horizon, n_assets) or not np.isfinite(given).all():
        raise ValueError(
            'shocks must be "density", "bootstrap", or finite values of shape (n_paths, horizon, '
            f"N) = ({n_paths}, {horizon}, {n_assets}); got shape {given.shape}."
        )
    return given


def _read_future(
    future: Any, model: FittedModel, past: Array, labels: list[Hashable], horizon: int
) -> Array | None:
    outside = [k for k in model.drivers if k not in model.targets]
    if isinstance(future, str) and future not in ("resample", "hold"):
        raise ValueError(f"future must be {_FUTURE}; got {future!r}.")
    n_steps = horizon if model.known_ahead else horizon - 1
    if not outside or not n_steps or (isinstance(future, str) and future == "resample"):
        return None
    names = [labels[k] for k in outside]
    if future is None:
        when = "From step 1" if model.known_ahead else "Beyond one step"
        raise ValueError(
            f"{when} the model needs the drivers {names}, which it does not forecast. "
            f"Give future=: {_FUTURE}."
        )
    path = np.zeros((n_steps, len(labels)))
    if isinstance(future, str):
        path[:, outside] = pd.DataFrame(past[:, outside]).ffill().to_numpy()[-1]
        return path
    table = read_table(pd.DataFrame(future) if isinstance(future, Mapping) else future)
    values = table.values
    if table.stamps is not None:
        values = values[np.argsort(table.stamps)]
    if table.named:
        absent = [name for name in names if name not in table.labels]
        if absent:
            raise ValueError(f"future lacks the drivers {absent}.")
        values = values[:, locate(names, table.labels, "future")]
    elif values.shape[1] == len(labels):
        values = values[:, outside]
    if values.shape[1] != len(outside) or len(values) < n_steps:
        needed = "horizon" if model.known_ahead else "horizon - 1"
        raise ValueError(
            f"future must have at least {needed} = {n_steps} rows, and a column for each "
            f"of {names}; got shape {values.shape}."
        )
    path[:, outside] = values[:n_steps]
    return path
