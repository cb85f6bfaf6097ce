"""Optimizing from one start after another, until a fit is clearly good.

Shapes use N for the targets (columns of returns), S for the starts, and P for the parameters.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from skgarch._numeric.space import Space, contains, project
from skgarch._numeric.types import Array
from skgarch.volatility._kernels import Stack
from skgarch.volatility._likelihood import Likelihood, Maximum

TOLERANCE, _MAX_ITER = 1e-10, 400
# Below this gain in log-likelihood over a constant variance, the likelihood is flat and may have
# several local maxima.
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


def find_maxima(
    likelihood: Likelihood,
    stack: Stack,
    space: Space,
    groups: Iterable[Array],
    min_searches: int,
    constants: list[float],
    tolerance: float = TOLERANCE,
) -> list[list[Maximum]]:
    """Return each target's local maxima, the highest first.

    A target is optimized from the best start of one group (N, S, P) after another. It stops once
    `min_searches` groups have been tried and its best fit has converged more than CLEAR_GAIN above
    its entry in `constants`, the log-likelihoods of a constant variance.
    """
    maxima: list[list[Maximum]] = [[] for _ in constants]
    unsettled = list(range(len(constants)))
    for count, starts in enumerate(groups, 1):
        results = likelihood.maximize_each(stack, space, unsettled, starts, tolerance, _MAX_ITER)
        for k, found in zip(unsettled, results):
            add_maximum(found, maxima[k])
        if count >= min_searches:
            unsettled = [
                k
                for k in unsettled
                if not (maxima[k][0].converged and maxima[k][0].loglik > constants[k] + CLEAR_GAIN)
            ]
        if not unsettled:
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
