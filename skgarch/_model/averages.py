"""Moving averages of columns, each with its own half-life. They stand still in a gap."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from skgarch._numeric.compile import for_kernel, kernel, no_allocation
from skgarch._numeric.types import Array


def rate_of(half_life: Any) -> Any:
    """The weight of the newest row in an average whose half-life is so many rows."""
    return 1 - 0.5 ** (1 / half_life)


def follow(states: Array, values: Array, rates: Array | float, n_rows: int) -> Array:
    """Take values (paths, m, C) into K averages of each column, whose rates broadcast to (K, C).

    `states` is (paths, K, C), or lacks an axis of length one. Returns the averages
    (K, paths, n_rows, C) as they were before each of the last rows, and the next.
    """
    n_paths, _, width = values.shape
    averages = states.reshape(n_paths, math.prod(states.shape[1:]) // width, width).copy()
    each, out = np.empty(averages.shape[1:]), np.empty((averages.shape[1], n_paths, n_rows, width))
    each[:] = rates
    _run(averages, for_kernel(values), each, out)
    states[...] = averages.reshape(states.shape)
    return out


def run_averages(states: Array, values: Array, rates: Array | float) -> Array:
    """The same for every row and the next, as the mean (paths, m + 1, C) of each column's K."""
    return follow(states, values, rates, values.shape[1] + 1).mean(axis=0)


@kernel
@no_allocation
def _run(averages: Array, values: Array, rates: Array, out: Array) -> None:
    n_paths, m, width = values.shape
    skipped = m + 1 - out.shape[2]
    for k in range(len(rates)):
        rate = rates[k]
        for p in range(n_paths):
            average = averages[p, k]
            for t in range(m + 1):
                for c in range(width if t >= skipped else 0):
                    out[k, p, t - skipped, c] = average[c]
                for c in range(width if t < m else 0):
                    value = values[p, t, c]
                    average[c] += rate[c] * (value - average[c]) if value == value else 0.0
