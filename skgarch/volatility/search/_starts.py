"""Optimizing from one start after another, until the best fit is beyond doubt."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from skgarch._numeric.space import Space, contains, project
from skgarch._numeric.types import Array
from skgarch.volatility._kernels import Stack
from skgarch.volatility._likelihood import Likelihood, Maximum

TOLERANCE, _MAX_ITER = 1e-10, 400
# Below this gain over a constant variance the likelihood is flat, and may have several peaks.
CLEAR_GAIN = 50.0


def feasible_starts(space: Space, group: list[list[float]], label: Hashable) -> Array:
    """Return the starts (S, P) that lie in the space, or else the nearest point to the first."""
    starts = np.minimum(np.maximum(group, space.lower), space.upper)
    if (inside := contains(space, starts)).any():
        return starts[inside]
    if (theta := project(space, starts[0])) is None:
        raise ValueError(
            f"No parameters for column {label!r} meet the model's constraints, given "
            "fixed_params and any max_persistence or variance_targeting."
        )
    return theta[None]


def climb(
    likelihood: Likelihood,
    stack: Stack,
    space: Space,
    groups: Iterable[Array],
    n_climbs: int,
    constants: list[float],
    tolerance: float = TOLERANCE,
) -> list[list[Maximum]]:
    """Return each target's local maxima, the highest first.

    A target is optimized from one group of starts (N, S, P) after another, until its best fit is
    clearly above its entry in `constants`, the log-likelihoods of a constant variance.
    """
    maxima: list[list[Maximum]] = [[] for _ in constants]
    doubtful = list(range(len(constants)))
    for count, starts in enumerate(groups, 1):
        results = likelihood.maximize_each(stack, space, doubtful, starts, tolerance, _MAX_ITER)
        for k, found in zip(doubtful, results):
            add_maximum(found, maxima[k])
        if count >= n_climbs:
            doubtful = [
                k
                for k in doubtful
                if not (maxima[k][0].converged and maxima[k][0].loglik > constants[k] + CLEAR_GAIN)
            ]
        if not doubtful:
            break
    return maxima


def add_maximum(found: Maximum, maxima: list[Maximum]) -> None:
    """Add a local maximum to a list that has the highest first."""
    wins = maxima and found.loglik > maxima[0].loglik + (1e-6 if maxima[0].converged else -1e-6)
    maxima.insert(0 if wins else len(maxima), found)


def optimize_from(
    likelihood: Likelihood, space: Space, start: Array, tolerance: float = TOLERANCE
) -> Maximum:
    """Return the local maximum that one start leads to."""
    starts, stack = np.array(start, ndmin=3), likelihood.stack(space)
    return likelihood.maximize_each(stack, space, [0], starts, tolerance, _MAX_ITER)[0]
