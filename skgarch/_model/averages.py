"""Moving averages of columns, each with its own half-life. They stand still in a gap."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from skgarch._numeric.compile import for_kernel, kernel, no_allocation
from skgarch._numeric.types import Array

NO_RATES = np.zeros((0, 0, 0))


def rate_of(half_life: Any) -> Any:
    """Return the weight of the newest row in an average whose half-life is so many rows."""
    return 1 - 0.5 ** (1 / half_life)


def follow(
    states: Array, values: Array, rates: Array | float, n_rows: int, least_rates: Array = NO_RATES
) -> Array:
    """Take values (paths, m, C) into K averages of each column, whose rates broadcast to (K, C).

    `states` is (paths, K, C), or lacks an axis of length one. `least_rates` (paths, m, C) may raise
    the rate of single values. Returns the averages (K, paths, n_rows, C) as they were before each
    of the last rows, and before the next.
    """
    n_paths, _, width = values.shape
    averages = states.reshape(n_paths, math.prod(states.shape[1:]) // width, width).copy()
    each, out = np.empty(averages.shape[1:]), np.empty((averages.shape[1], n_paths, n_rows, width))
    each[:] = rates
    _run(averages, for_kernel(values), each, for_kernel(least_rates), out)
    states[...] = averages.reshape(states.shape)
    return out


def run_averages(states: Array, values: Array, rates: Array | float) -> Array:
    """Return the mean (paths, m + 1, C) of each column's K averages, before every row."""
    return follow(states, values, rates, values.shape[1] + 1).mean(axis=0)


def count_seen(counts: Array, values: Array) -> Array:
    """Add each column's observed values (paths, m, C) to `counts` (paths, C), in place.

    Returns the counts (paths, m + 1, C) before each row and after the last.
    """
    running = np.concatenate([counts[:, None], values == values], axis=1).cumsum(axis=1)
    counts[...] = running[:, -1]
    return running


def starting_rates(counts: Array, prior_rows: float) -> Array:
    """Return `least_rates` that make each average a plain mean while its column is young.

    The starting value then counts for `prior_rows` rows. `counts` come from `count_seen`.
    """
    return 1 / (counts[:, 1:] + prior_rows)


@kernel
@no_allocation
def _run(averages: Array, values: Array, rates: Array, least_rates: Array, out: Array) -> None:
    """Advance `averages` (paths, K, C) in place over `values` (paths, m, C).

    For average k of column c on path p, in row t:

        weight = max(rates[k, c], least_rates[p, t, c])
        a[t + 1] = a[t] + weight * (values[p, t, c] - a[t])

    A missing value leaves the average as it is, and `least_rates` may be empty. `out` (K, paths,
    n_rows, C) gets the last n_rows of a[0], ..., a[m].
    """
    n_paths, m, width = values.shape
    skipped, has_least = m + 1 - out.shape[2], len(least_rates) > 0
    for k in range(len(rates)):
        rate = rates[k]
        for p in range(n_paths):
            average = averages[p, k]
            for t in range(m + 1):
                for c in range(width if t >= skipped else 0):
                    out[k, p, t - skipped, c] = average[c]
                for c in range(width if t < m else 0):
                    value, weight = values[p, t, c], rate[c]
                    if has_least and least_rates[p, t, c] > weight:
                        weight = least_rates[p, t, c]
                    average[c] += weight * (value - average[c]) if value == value else 0.0
