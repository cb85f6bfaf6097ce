"""Moving averages of columns, each with its own half-life."""

from __future__ import annotations

from typing import Any

import numpy as np

from skgarch._numeric.compile import for_kernel, kernel, no_allocation
from skgarch._numeric.types import Array


def rate_of(half_life: Any) -> Any:
    """The weight of the newest row in an average whose half-life is so many rows."""
    return 1 - 0.5 ** (1 / half_life)


def run_averages(states: Array, values: Array, rates: Array | float) -> Array:
    """Take values (paths, m, C) into states (paths, K, C), passing over those that are missing.

    Each column has K averages, with rates (K, C). Returns their means (paths, m + 1, C).
    """
    rates = np.broadcast_to(rates, states.shape[1:])
    out = np.zeros((len(values), values.shape[1] + 1, values.shape[2]))
    _run(states, for_kernel(values), for_kernel(rates), out)
    return out


@kernel
@no_allocation
def _run(states: Array, values: Array, rates: Array, out: Array) -> None:
    n_paths, m, width = values.shape
    share = 1.0 / len(rates)
    for p in range(n_paths):
        for t in range(m + 1):
            for k in range(len(rates)):
                for c in range(width):
                    out[p, t, c] += share * states[p, k, c]
                if t < m:
                    for c in range(width):
                        move = rates[k, c] * (values[p, t, c] - states[p, k, c])
                        states[p, k, c] += move if move == move else 0.0
