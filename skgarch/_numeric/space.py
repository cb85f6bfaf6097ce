"""The set of values that a parameter vector may take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skgarch._numeric.types import Array
from skgarch._saving import savable


@savable
class Space(NamedTuple):
    """`lower <= theta <= upper` and `constraints @ theta <= limits`.

    The first `n_equalities` constraints hold with equality. A parameter is fixed by equal bounds.
    `typical` is each parameter's natural size: searches work in `theta / typical`, which is why
    no result depends on the units of the data.
    """

    lower: Array
    upper: Array
    typical: Array
    constraints: Array
    limits: Array
    n_equalities: int


def make_space(
    lower: Sequence[float] | Array,
    upper: Sequence[float] | Array,
    typical: Sequence[float] | Array | None = None,
    constraints: Sequence[Sequence[float] | Array] | Array = (),
    limits: Sequence[float] | Array = (),
    n_equalities: int = 0,
) -> Space:
    """Build a `Space` with the array types that kernels expect."""
    size = len(lower)
    return Space(
        np.array(lower, dtype=float),
        np.array(upper, dtype=float),
        np.ones(size) if typical is None else np.array(typical, dtype=float),
        np.array(constraints, dtype=float, order="C").reshape(len(limits), size),
        np.array(limits, dtype=float),
        n_equalities,
    )


def join_spaces(*spaces: Space) -> Space:
    """Place independent spaces side by side. Only one of them may have equalities."""
    constraints = np.zeros((sum(len(s.limits) for s in spaces), sum(len(s.lower) for s in spaces)))
    limits = np.zeros(len(constraints))
    offsets = np.cumsum([0] + [len(s.lower) for s in spaces])
    first = 0
    for space, offset in sorted(zip(spaces, offsets), key=lambda pair: -pair[0].n_equalities):
        block = slice(first, first + len(space.limits))
        constraints[block, offset : offset + len(space.lower)] = space.constraints
        limits[block] = space.limits
        first = block.stop
    return Space(
        np.concatenate([s.lower for s in spaces]),
        np.concatenate([s.upper for s in spaces]),
        np.concatenate([s.typical for s in spaces]),
        constraints,
        limits,
        sum(s.n_equalities for s in spaces),
    )


def hold(space: Space, held: Array, theta: Array) -> Space:
    """Fix the parameters marked in `held` at their values in `theta`."""
    return space._replace(
        lower=np.where(held, theta, space.lower), upper=np.where(held, theta, space.upper)
    )


def count_free(space: Space) -> int:
    """Count the parameters that are not fixed by their bounds."""
    return int(np.count_nonzero(space.lower < space.upper))


def contains(space: Space, theta: Array) -> Array:
    """Tell which points, along the last axis, lie in the space up to rounding."""
    excess = theta @ space.constraints.T - space.limits
    excess[..., : space.n_equalities] = np.abs(excess[..., : space.n_equalities])
    inside = ((theta >= space.lower) & (theta <= space.upper)).all(axis=-1)
    return inside & (excess <= 1e-10 * (np.abs(space.constraints) @ space.typical)).all(axis=-1)


def project(space: Space, theta: Array) -> Array | None:
    """Find the nearest point of the space by the sum of scaled distances; None if it is empty."""
    theta = np.clip(theta, space.lower, space.upper)
    if contains(space, theta):
        return theta
    from scipy.optimize import linprog  # slow to import, and seldom needed

    # The unknowns are each parameter's move up and its move down, in units of `typical`.
    constraints = space.constraints * space.typical
    norms = np.abs(constraints).sum(axis=1)
    moves = np.hstack([constraints, -constraints]) / norms[:, None]
    slack = (space.limits - space.constraints @ theta) / norms
    largest_moves = np.concatenate([space.upper - theta, theta - space.lower])
    largest_moves = largest_moves / np.tile(space.typical, 2)
    equal = slice(space.n_equalities)
    rest = slice(space.n_equalities, None)
    found = linprog(
        np.ones(len(largest_moves)),
        moves[rest],
        slack[rest],
        moves[equal],
        slack[equal],
        bounds=np.column_stack([np.zeros(len(largest_moves)), largest_moves]),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        return None
    up, down = np.split(found.x, 2)
    return np.clip(theta + (up - down) * space.typical, space.lower, space.upper)
