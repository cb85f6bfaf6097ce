"""Type aliases, and the record in which every recursion reports its forecasts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# Fitted state: a dict of arrays and builtins that is never changed once made.
Record = dict[str, Any]
# What a recursion carries from row to row. While it runs, each array has a leading path axis.
State = list[Array]


class Moments(NamedTuple):
    """Conditional moments of N targets. All fields share their leading axes."""

    mean: Array  # (..., N)
    variance: Array  # (..., N)
    correlation: Array | None = None  # (..., N, N); None for independent targets
    mixing: Array | None = None  # (..., n_components) weights of a `Mixture` law

    def take(self, key: Any) -> Moments:
        """Index the leading axes of every field."""
        mean, variance, correlation, mixing = self
        return Moments(
            mean[key],
            variance[key],
            None if correlation is None else correlation[key],
            None if mixing is None else mixing[key],
        )


def fork(state: State, n_paths: int = 1) -> State:
    """Copy a stored state onto some paths, ready to be advanced in place."""
    return [np.repeat(part[None], n_paths, axis=0) for part in state]
