"""The constrained Newton step: a small quadratic program, solved by active sets."""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric.compile import inner, no_allocation, stay_separate, stay_small
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array

_RIDGE = 1e-11  # relative; keeps parameters that the data do not identify from running away
# A relative move this small is the rounding error of one that active constraints forbid. If it
# could be blocked, the search would cycle at a corner where redundant constraints meet.
_ROUNDING = 1e-12


# The arrays `active`, `unknowns`, `slope` and `system` of `newton_step`.
Workspace = tuple[Array, Array, Array, Array]


def make_workspace(space: Space) -> Workspace:
    """Allocate the work arrays of `newton_step`."""
    size = len(space.lower) + len(space.limits)
    return np.empty(size), np.empty(size, np.int64), np.empty(size), np.empty((size, size + 1))


@inner
@no_allocation
def _eliminate(system: Array, size: int, n_positive: int) -> None:
    """Solve the leading `size` equations in place; the right side is column `size`.

    The system is positive definite in its first `n_positive` unknowns and negative in the rest,
    so it needs no pivoting. An equation that depends on earlier ones gets the solution zero.

    This is Gaussian elimination with the pivot k, the row i and the column j. The solution replaces
    the right side.
    """
    stay_separate()
    for k in range(size):
        if (system[k, k] <= 0.0) if k < n_positive else (system[k, k] > -1e-300):
            system[k, k] = math.inf
        for i in range(k + 1, size):
            factor = system[i, k] / system[k, k]
            for j in range(k + 1, size + 1):
                system[i, j] -= factor * system[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            system[k, size] -= system[k, j] * system[j, size]
        system[k, size] /= system[k, k]


@inner
@no_allocation
def newton_step(
    x: Array, gradient: Array, hessian: Array, space: Space, step: Array, workspace: Workspace
) -> None:
    """Minimize `gradient @ step + step @ hessian @ step / 2` with `x + step` in the space.

    The result is written to `step` (P,). Each round holds the active bounds and constraints, and
    solves for a move d of the free parameters and the multipliers u of the active constraints C:

        hessian @ d + C.T @ u = -(gradient + hessian @ step)
        C @ d = 0

    The step follows d until a bound or constraint blocks it, which then becomes active. If none
    does, the one whose multiplier has the wrong sign is released, or else the step is optimal.

    Indices: i and j count the P parameters and then the constraints, r counts the constraints
    alone, and a and b count the unknowns of the system, whose i is `unknowns[a]`.
    """
    stay_small()
    n, n_limits = len(x), len(space.limits)
    lower, upper, typical, constraints = space.lower, space.upper, space.typical, space.constraints
    # Entries 0..n-1 stand for bounds (-1 lower, +1 upper, 0 free), the rest for constraints.
    active, unknowns, slope, system = workspace
    for i in range(n):
        step[i], slope[i], active[i] = 0.0, gradient[i], 0.0
        if x[i] <= lower[i]:
            active[i] = -1.0
        elif x[i] >= upper[i]:
            active[i] = 1.0
    for r in range(n_limits):
        active[n + r] = 1.0 if r < space.n_equalities else 0.0

    for _ in range(4 * (n + n_limits) + 8):
        size = n_free = np.int64(0)
        for i in range(n + n_limits):
            if (active[i] == 0.0) == (i < n):
                unknowns[size] = i
                size += 1
                n_free += i < n
        for a in range(size):
            i = unknowns[a]
            for b in range(a + 1):
                j = unknowns[b]
                entry = hessian[i, j] if i < n else constraints[i - n, j] if j < n else 0.0
                system[a, b] = system[b, a] = entry
            system[a, size] = -slope[i] if i < n else 0.0
            if i < n:
                system[a, a] += _RIDGE * (system[a, a] + 1.0 / (typical[i] * typical[i]))
        _eliminate(system, int(size), int(n_free))

        # Walk toward the solution until a constraint blocks the way.
        length, blocker, side = 1.0, -1, 0.0
        for a in range(n_free):
            i, move = unknowns[a], system[a, size]
            gap = (upper[i] if move > 0.0 else lower[i]) - x[i] - step[i]
            if abs(move) > _ROUNDING * typical[i] and gap / move < length:
                length, blocker, side = gap / move, i, math.copysign(1.0, move)
        for r in range(n_limits):
            gap, move, norm = space.limits[r], 0.0, 0.0
            for i in range(n):
                gap -= constraints[r, i] * (x[i] + step[i])
                norm += abs(constraints[r, i]) * typical[i]
            for a in range(n_free):
                move += constraints[r, unknowns[a]] * system[a, size]
            if active[n + r] == 0.0 and move > _ROUNDING * norm and gap / move < length:
                length, blocker, side = gap / move, n + r, 1.0
        for a in range(n_free):
            move = system[a, size] * length if length > 0.0 else 0.0
            step[unknowns[a]] += move
            for i in range(n):
                slope[i] += hessian[unknowns[a], i] * move
        if blocker >= 0:
            active[blocker] = side
            continue

        # Release the constraint that holds the objective back the most.
        best, released = 1e-10, -1
        for i in range(n):
            pull = slope[i]
            for a in range(n_free, size):
                pull += constraints[unknowns[a] - n, i] * system[a, size]
            if lower[i] < upper[i] and active[i] * pull * typical[i] > best:
                best, released = active[i] * pull * typical[i], i
        for a in range(n_free, size):
            if unknowns[a] - n >= space.n_equalities and -system[a, size] > best:
                best, released = -system[a, size], unknowns[a]
        if released < 0:
            return
        active[released] = 0.0
