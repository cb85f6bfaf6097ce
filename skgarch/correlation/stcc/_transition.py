"""The transition variable of STCC, and the pairs that follow it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from skgarch._io.table import locate
from skgarch._model import lags
from skgarch._numeric.types import Array, Record


def plan_transition(lag: lags.Lag | None, drivers: Array) -> Record:
    """Fix a transition variable from the training drivers (n, D). None is time, t / n."""
    plan = None if lag is None else lags.plan_lags([lag], drivers)
    return {
        "lags": plan,
        "n_rows": len(drivers),
        "start": np.zeros(1) if plan is None else plan["start"],
    }


def run_transition(transition: Record, states: Array, drivers: Array) -> Array:
    """The variable (paths, m + 1) for drivers (paths, m, D) and the next row; advances `states`."""
    if transition["lags"] is not None:
        return lags.run_lags(transition["lags"], states, drivers)[:, 0]
    time = states + np.arange(1, drivers.shape[1] + 2)
    states += drivers.shape[1]
    return time / transition["n_rows"]


def transition_values(transition: Record, drivers: Array) -> Array:
    """The variable (n,) for drivers that have no history."""
    return run_transition(transition, transition["start"][None].copy(), drivers[None])[0, :-1]


def locate_pairs(pairs: Any, labels: list[Hashable], option: str) -> Array:
    """Mark the pairs that an option names, in the order of `np.triu_indices`."""
    named = np.zeros((len(labels), len(labels)), dtype=bool)
    if pairs is not None and (isinstance(pairs, str) or not np.iterable(pairs)):
        raise ValueError(f"{option} must be a list of pairs of columns; got {pairs!r}.")
    for pair in () if pairs is None else pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise ValueError(
                f"{option} must be a list of pairs of columns, such as [('A', 'B')]; it holds "
                f"{pair!r}."
            )
        i, j = locate(list(pair), labels, option)
        named[i, j] = named[j, i] = True
    return named[np.triu_indices(len(labels), 1)]
