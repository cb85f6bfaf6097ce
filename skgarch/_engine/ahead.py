"""The moments of returns several steps ahead: in closed form where there is one, or simulated."""

from __future__ import annotations

import numpy as np

from skgarch._engine.paths import Origins, Simulation
from skgarch._model.correlations import Dense
from skgarch._model.moments import Mixing, Moments, from_covariance, join_moments
from skgarch._model.state import fork, map_state
from skgarch._numeric import limits
from skgarch._numeric.types import Array

_AVERAGED_PATHS, _AVERAGED_VALUES = 1000, 500_000  # a step, for the matrices of many assets


def step_moments(simulation: Simulation) -> Moments:
    """The moments (horizon, ...) of the return in each step of a simulation."""
    model, state, horizon = simulation.model, simulation.state, simulation.horizon
    first = model.next_moments(state, simulation.training.shape[1])
    resampled = bool(model.known_ahead) and simulation.future is None
    if model.known_ahead and simulation.future is not None:
        first = model.announced(fork(state), simulation.future[:1])
    if horizon == 1 and not resampled:
        return first
    if first.joint:
        n_assets = len(model.targets)
        limits.check_size((horizon, n_assets, n_assets), "A forecast", "Lower the horizon.")
    closed = simulation.from_density and not model.known_ahead
    shocks = model.expected_paths(fork(state), horizon) if closed else None
    if shocks is None:
        later = _average(simulation, first)
    else:
        steps = np.arange(horizon)
        later = _accumulate(shocks, 0 * steps, steps, model.impulse_response(horizon), False)
    # Step 1 is known exactly, unless its own drivers are drawn. A mixture keeps its weights.
    later = later._replace(mixing=first.mixing.take(np.zeros(horizon, int)))
    return later if resampled else join_moments([first, later.take(np.s_[1:])])


def moments_from(origins: Origins, mixing: Mixing, cumulative: bool) -> Moments:
    """The moments (m, ...) of some rows, or of the sums up to them, as seen from their origins.

    A mixture keeps the `mixing` of step 1.
    """
    model, horizon = origins.simulation.model, origins.simulation.horizon
    shocks = None
    if not model.known_ahead:
        shocks = model.expected_paths(map_state(np.copy, origins.states), horizon)
    if shocks is None:
        return join_moments([_last_step(each, cumulative) for each in origins.simulations()])
    chosen = origins.chosen * (len(shocks.mean) > 1)  # one path may stand for all
    response = model.impulse_response(horizon)
    result = _accumulate(shocks, chosen, origins.steps - 1, response, cumulative)
    return result._replace(mixing=mixing)


def check_size(simulation: Simulation) -> None:
    """Refuse to average more simulated values than could be waited for."""
    n_paths, horizon = simulation.n_paths, simulation.horizon
    if (
        n_paths * horizon * (n_assets := len(simulation.model.targets))
        > limits.MAX_SIMULATED_VALUES
    ):
        raise ValueError(
            f"n_paths={n_paths:,} by horizon={horizon:,} by {n_assets} assets is "
            f"over the limit of {limits.MAX_SIMULATED_VALUES:.0e} values. Lower one of them."
        )


def _accumulate(
    shocks: Moments, origin: Array, step: Array, response: Array | None, cumulative: bool
) -> Moments:
    """Add up what the shocks (origins, horizon, ...) pass on to the return of each (origin, step).

    With the impulse response p of the mean and the shocks' covariances S, that return has the
    covariance `sum over age of p[age] S[step - age] p[age]`. For the sum of the returns up to that
    step, p is cumulated.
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


def _average(simulation: Simulation, first: Moments) -> Moments:
    """Total variance: the mean of the paths' variances plus the variance of their means."""
    n_assets, joint = first.mean.shape[1], first.joint
    n_paths, horizon = simulation.n_paths, simulation.horizon
    check_size(simulation)
    if joint and simulation.from_density:
        # A mean needs fewer paths than a tail does, and risk measures draw theirs anew.
        n_paths = min(n_paths, max(_AVERAGED_PATHS, _AVERAGED_VALUES // n_assets))
    drift = np.zeros((horizon, n_assets))
    second = np.zeros((horizon, n_assets, n_assets) if joint else drift.shape)
    for _, step, moments, _ in simulation._replace(n_paths=n_paths).steps():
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


def _last_step(simulation: Simulation, cumulative: bool) -> Moments:
    """The moments (1, ...) of a simulation's last step, or of the sum of its steps."""
    coming = step_moments(simulation)
    last = coming.take(np.s_[-1:])
    if not cumulative:
        return last
    # A return covaries with earlier ones through its conditional mean alone.
    mean, n_assets = coming.mean.sum(axis=0, keepdims=True), coming.mean.shape[1]
    so_far, cross = np.zeros((simulation.n_paths, n_assets)), np.zeros((1, n_assets, n_assets))
    for paths, step, moments, returns in simulation.steps():
        cross += so_far[paths].T @ (moments.mean - coming.mean[step]) / simulation.n_paths
        so_far[paths] += returns - coming.mean[step]
    if not coming.joint:
        variance = coming.variance.sum(axis=0) + 2 * cross.diagonal(axis1=1, axis2=2)
        return last._replace(mean=mean, variance=variance)
    covariance = coming.covariance().sum(axis=0) + cross + cross.mT
    return from_covariance(mean, covariance)._replace(mixing=last.mixing)
