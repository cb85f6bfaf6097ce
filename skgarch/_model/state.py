"""What a recursion carries from row to row: an array, or a tuple of states."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from skgarch._numeric.types import Array

# Each model names its own type. While it runs, every array has a leading axis of paths.
State: TypeAlias = Any


def map_state(function: Callable[..., Any], *states: State) -> State:
    """Apply a function to the matching arrays of some states of one model."""
    first = states[0]
    if not isinstance(first, tuple):
        return function(*states)
    parts = map(functools.partial(map_state, function), *states)
    return tuple(parts) if type(first) is tuple else type(first)(*parts)


def arrays_of(state: State) -> list[Array]:
    """List all the arrays of a state."""
    return [a for part in state for a in arrays_of(part)] if isinstance(state, tuple) else [state]


def fork(state: State, n_paths: int = 1) -> State:
    """Copy a stored state onto some paths, ready to be advanced in place."""
    return map_state(lambda array: _copies(array, n_paths), state)


def _copies(array: Array, count: int) -> Array:
    copies = np.empty((count, *array.shape), array.dtype)
    copies[...] = array
    return copies


def one_path(states: State, path: int = 0) -> State:
    """Take the state of one path out of states that have a leading axis of paths."""
    return map_state(lambda array: array[path], states)
