"""The moments of returns several steps ahead: in closed form where there is one, or simulated.

An *origin* is the date from which a forecast is made, and step 1 is the row that follows it.
Simulated moments average the paths' conditional moments, which is far less noisy than taking the
moments of the drawn returns.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from skgarch._engine.paths import (
    Origins,
    Simulation,
    balanced_steps,
    count_fitting_paths,
    count_side_by_side,
)
from skgarch._model.correlations import Dense
from skgarch._model.moments import Moments, from_covariance, join_moments
from skgarch._model.state import fork, map_state, one_path
from skgarch._numeric import limits
from skgarch._numeric.types import Array

# In a crash a few explosive paths make up much of the mean, which a few balanced ones then miss.
# Paths that spread so widely are drawn again, in this number.
_CRASH_SPREAD, _CRASH_PATHS = 1.0, 512
_RANDOM_PATHS = 1000


def step_moments(simulation: Simulation) -> Moments:
    """Forecast the moments (horizon, ...) of the return in each step of a simulation."""
    model, state, horizon = simulation.model, simulation.state, simulation.horizon
    first = model.next_moments(state, simulation.training.shape[1])
    draws_first_drivers = bool(model.known_ahead) and simulation.future is None
    if model.known_ahead and simulation.future is not None:
        first = model.announced(fork(state), simulation.future[:1])
    if horizon == 1 and not draws_first_drivers:
        return first
    if first.joint:
        n_assets = len(model.targets)
        limits.check_size((horizon, n_assets, n_assets), "A forecast", "Lower the horizon.")
    may_be_closed_form = simulation.from_density and not model.known_ahead
    shocks = model.expected_paths(fork(state), horizon) if may_be_closed_form else None
    if shocks is None:
        later = _simulate([simulation], first).of_steps().take(0)
    else:
        steps = np.arange(horizon)
        later = _accumulate(
            shocks, np.zeros_like(steps), steps, model.impulse_response(horizon), False
        )
    # Step 1 is known exactly, unless its own drivers are drawn. A mixture keeps its weights.
    later = later._replace(mixing=first.mixing.take(np.zeros(horizon, int)))
    return later if draws_first_drivers else join_moments([first, later.take(np.s_[1:])])


def moments_from(origins: Origins, first: Moments, cumulative: bool) -> Moments:
    """Forecast the moments (m, ...) of some rows from their origins, or of the sums up to them.

    `first` has the moments of step 1 from each row's origin. A mixture keeps that step's weights.
    """
    model, horizon = origins.simulation.model, origins.simulation.horizon
    shocks = None
    if not model.known_ahead:
        shocks = model.expected_paths(map_state(np.copy, origins.states), horizon)
    if shocks is None:
        parts, done = [], 0
        for batch in _batches(origins):
            own = first.take(slice(done, done + len(batch)))
            done += len(batch)
            totals = _simulate(batch, own, last_only=not cumulative)
            parts.append(totals.of_sum() if cumulative else totals.of_steps().take(np.s_[:, 0]))
        return join_moments(parts)._replace(mixing=first.mixing)
    chosen = origins.chosen * (len(shocks.mean) > 1)  # One origin may stand for all.
    response = model.impulse_response(horizon)
    result = _accumulate(shocks, chosen, origins.steps - 1, response, cumulative)
    return result._replace(mixing=first.mixing)


def check_size(simulation: Simulation) -> None:
    """Refuse to average more simulated values than could be waited for."""
    n_paths, horizon = simulation.n_averaged, simulation.horizon
    n_assets = len(simulation.model.targets)
    if n_paths * horizon * n_assets > limits.MAX_SIMULATED_VALUES:
        raise ValueError(
            f"n_paths={n_paths:,} by horizon={horizon:,} by {n_assets} assets is "
            f"over the limit of {limits.MAX_SIMULATED_VALUES:.0e} values. Lower one of them."
        )


def _accumulate(
    shocks: Moments, origin: Array, step: Array, response: Array | None, cumulative: bool
) -> Moments:
    """Add up what the residuals pass on to the return of each pair of `origin` and `step` (m,).

    `shocks` has the residuals' moments (origins, horizon, ...), and steps count from zero. With
    their covariances S, and the mean's impulse response as diagonal matrices p, the return has the
    covariance

        sum over age of p[age] S[step - age] p[age]

    For the sum of the returns up to that step, p is cumulated. A `response` of None means that a
    residual moves only the return of its own step.
    """
    if isinstance(shocks.correlation, Dense):  # one path of matrices may stand for all
        shape = (*shocks.mean.shape, shocks.mean.shape[-1])
        shocks = shocks._replace(
            correlation=Dense(np.broadcast_to(shocks.correlation.matrices, shape))
        )
    if response is None and not cumulative:
        return shocks.take((origin, step))
    effect = np.eye(shocks.mean.shape[1], 1) if response is None else response
    effect = effect.cumsum(axis=0) if cumulative else effect
    mean = (shocks.mean.cumsum(axis=1) if cumulative else shocks.mean)[origin, step]
    own = shocks.covariance() if shocks.joint else shocks.variance
    total = np.zeros((len(step), *own.shape[2:]))
    for age in np.flatnonzero(np.abs(effect).max(axis=1) > 1e-9):
        weight = np.outer(effect[age], effect[age]) if shocks.joint else effect[age] ** 2
        reached = step >= age
        total[reached] += weight * own[origin[reached], step[reached] - age]
    return from_covariance(mean, total) if shocks.joint else Moments(mean, total)


class _Totals:
    """Means over the paths of G simulations, from which the moments of their steps follow.

    In step t, a path has a conditional covariance H[t], and a conditional mean that differs from
    that of step 1 by the shift d[t]. Its earlier returns, each less the mean of step 1, sum to
    c[t]. With E the mean over the paths:

        covariance of step t = E[H[t] + d[t] d[t]'] - E[d[t]] E[d[t]]'
        its covariance with the earlier steps = E[c[t] d[t]'] - E[c[t]] E[d[t]]'

    A model without correlations keeps only the diagonals. `last_only` keeps only the last step.
    """

    def __init__(self, first: Moments, simulation: Simulation, last_only: bool) -> None:
        (count, n_assets), horizon = first.mean.shape, simulation.horizon
        self.first, self.n_paths, self.joint = first, simulation.n_averaged, first.joint
        self.first_kept = horizon - 1 if last_only else 0
        shape = (count, horizon - self.first_kept, n_assets)
        self.shift = np.zeros(shape)  # E[d]
        self.square = np.zeros((*shape, n_assets) if self.joint else shape)  # E[H + d d']
        self.so_far = np.zeros((count * self.n_paths, n_assets))  # c, of each path
        self.mean_so_far = np.zeros(shape)  # E[c]
        self.cross = np.zeros(self.square[:, 0].shape)  # E[c d'], summed over the steps

    def add(self, paths: slice, step: int, moments: Moments, returns: Array) -> None:
        """Take in one step of some paths, which are equally many from each simulation.

        `moments` (paths, ...) are the paths' forecasts of that step, and `returns` (paths, N) their
        draws.
        """
        if (kept := step - self.first_kept) < 0:
            return
        shape, base = (len(self.shift), -1, self.shift.shape[2]), self.first.mean[:, None]
        shift, variance = moments.mean.reshape(shape) - base, moments.variance.reshape(shape)
        if self.joint:
            n_each = shift.shape[1]
            for k in range(len(shift)):
                own = moments.correlation.take(slice(k * n_each, (k + 1) * n_each))
                self.square[k, kept] += own.total(variance[k]) / self.n_paths
        else:
            self.square[:, kept] += variance.sum(axis=1) / self.n_paths
        so_far = self.so_far[paths].reshape(shape)
        self.mean_so_far[:, kept] += so_far.sum(axis=1) / self.n_paths
        if shift.any():
            self.shift[:, kept] += shift.sum(axis=1) / self.n_paths
            self.square[:, kept] += self._products(shift, shift) / self.n_paths
            self.cross += self._products(so_far, shift) / self.n_paths
        so_far += returns.reshape(shape) - base

    def put(self, k: int, other: _Totals) -> None:
        """Replace the sums of simulation k by those of another run of it."""
        for name in ("shift", "square", "mean_so_far", "cross"):
            getattr(self, name)[k] = getattr(other, name)[0]

    def of_steps(self) -> Moments:
        """Return the moments (G, steps, ...) of each step that was kept."""
        return self._moments(self.first.mean[:, None] + self.shift, self._second_moments())

    def of_sum(self) -> Moments:
        """Return the moments (G, ...) of the sum of all steps."""
        cross = self.cross - self._products(self.mean_so_far, self.shift)
        second = self._second_moments().sum(axis=1) + cross + (cross.mT if self.joint else cross)
        return self._moments((self.first.mean[:, None] + self.shift).sum(axis=1), second)

    def _second_moments(self) -> Array:
        """Return the (co)variances of each step that was kept: E[H + d d'] - E[d] E[d]'."""
        return self.square - self._products(self.shift[:, :, None], self.shift[:, :, None])

    def _products(self, a: Array, b: Array) -> Array:
        """Sum the outer products of rows (..., m, N), or their diagonals alone."""
        return a.mT @ b if self.joint else (a * b).sum(axis=-2)

    def _moments(self, mean: Array, second: Array) -> Moments:
        return from_covariance(mean, second) if self.joint else Moments(mean, second)


def _simulate(simulations: list[Simulation], first: Moments, last_only: bool = False) -> _Totals:
    """Run some simulations of one horizon, whose first steps have the moments `first` (G, ...)."""
    simulation = simulations[0]
    check_size(simulation)
    n_fitting = count_fitting_paths(simulation) if simulation.is_balanced else 0
    if simulation.is_balanced and simulation.n_averaged > n_fitting:
        # Balanced paths all run at once. Random ones run in groups, and so fit in any memory.
        simulation = simulation._replace(is_balanced=False, n_for_moments=_RANDOM_PATHS)
    totals = _Totals(first, simulation, last_only)
    if simulation.is_balanced:
        steps = balanced_steps(simulations)
    else:
        steps = simulation._replace(n_paths=simulation.n_averaged).steps()
    may_need_more = simulation.is_balanced and simulation.n_averaged < _CRASH_PATHS <= n_fitting
    spread = np.zeros(len(simulations))
    for paths, step, moments, returns in steps:
        totals.add(paths, step, moments, returns)
        if may_need_more and step >= totals.first_kept:
            variances = moments.variance.reshape(len(simulations), simulation.n_averaged, -1)
            spread = np.maximum(spread, _spread(variances))
    for k in np.flatnonzero(spread > _CRASH_SPREAD).tolist():
        more = simulations[k]._replace(n_for_moments=_CRASH_PATHS)
        totals.put(k, _simulate([more], first.take(slice(k, k + 1)), last_only))
    return totals


def _spread(variances: Array) -> Array:
    """Measure how much paths (G, paths, N) differ: the relative deviation (G,) of their levels."""
    return (variances / variances.mean(axis=1, keepdims=True)).mean(axis=2).std(axis=1)


def _batches(origins: Origins) -> Iterator[list[Simulation]]:
    """Group the simulations of some rows, in order, so that each group can run side by side."""
    size = count_side_by_side(origins.simulation._replace(state=one_path(origins.states)))
    for _, alike in itertools.groupby(origins.simulations(), lambda each: each.horizon):
        while batch := list(itertools.islice(alike, size)):
            yield batch
