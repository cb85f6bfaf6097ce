"""The optimizer of every model: Fisher scoring, then BFGS, under linear constraints.

The caller owns the loop, so compiled and Python objectives share this code: evaluate the
objective at `search.trial`, call `report` (or, in a kernel, `call_report`), and repeat
while it answers `SCORING` or `SECANT`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from skgarch._numeric.compile import address_of, caller, inner, kernel, no_allocation, stay_small
from skgarch._numeric.quadratic import Workspace, make_workspace, newton_step
from skgarch._numeric.space import Space, make_space
from skgarch._numeric.types import Array

# The first two ask for another evaluation, with and without the information matrix.
SCORING, SECANT, CONVERGED, STALLED, FAILED = range(5)
# The slots of `Search.progress`: the objective at x; the iterations so far; what the last request
# was; the share of `step` that leads to `trial`; the objective's slope along `step`; the gain that
# a full step is predicted to bring; and the number of restarts.
VALUE, N_ITER, REQUEST, _LENGTH, _SLOPE, _GAIN, _RESTARTED = range(7)
_FIRST_PROGRESS = (math.inf, 0.0, float(SCORING), 0.0, 0.0, math.inf, 0.0)
_SCORING_GAIN = 0.5  # below this predicted gain, BFGS converges faster than scoring


class Search(NamedTuple):
    """State of one minimization. `x` is the best point so far."""

    x: Array
    trial: Array
    gradient: Array
    hessian: Array
    step: Array
    progress: Array
    workspace: Workspace
    tolerance: float  # stop when a full step would gain less than this
    max_iter: int


def new_search(
    start: Array, space: Space, tolerance: float, max_iter: int, hessian: Array | None = None
) -> Search:
    """Begin at a point of the space, perhaps with the curvature that a like problem ended on."""
    x, n = np.array(start, dtype=float), len(start)
    progress = np.array(_FIRST_PROGRESS)
    progress[REQUEST] = SCORING if hessian is None else SECANT
    hessian = np.zeros((n, n)) if hessian is None else np.array(hessian)
    workspace = make_workspace(space)
    return Search(
        x, x.copy(), np.zeros(n), hessian, np.zeros(n), progress, workspace, tolerance, max_iter
    )


def first_request(search: Search) -> int:
    """Return what a new search asks for: SCORING, or SECANT if it was given a curvature."""
    return int(search.progress[REQUEST])


@inner
@no_allocation
def restart(search: Search, start: Array, request: int) -> None:
    """Use a search again, inside a kernel. With SECANT it keeps its curvature."""
    stay_small()
    for k in range(len(start)):
        search.x[k] = search.trial[k] = start[k]
    for k in range(len(_FIRST_PROGRESS)):
        search.progress[k] = _FIRST_PROGRESS[k]
    search.progress[REQUEST] = request


@inner
@no_allocation
def _secant_update(search: Search, gradient: Array) -> bool:
    """Apply the BFGS update to `search.hessian`, for the move from `x` to `trial`.

    `gradient` is taken at `trial`. With the move s, the change y in the gradient (`seen`) and the
    change H s that the matrix H `predicted`:

        H += y y' / (s' y) - (H s) (H s)' / (s' H s)

    The indices i and j count the parameters. Returns False if the objective was not convex along s.
    """
    stay_small()
    n, hessian = len(gradient), search.hessian
    # Two float vectors of the workspace are free between calls of `newton_step`.
    predicted, seen = search.workspace[0], search.workspace[2]
    predicted_bend = seen_bend = 0.0
    for i in range(n):
        predicted[i], seen[i] = 0.0, gradient[i] - search.gradient[i]
        for j in range(n):
            predicted[i] += hessian[i, j] * (search.trial[j] - search.x[j])
        predicted_bend += predicted[i] * (search.trial[i] - search.x[i])
        seen_bend += seen[i] * (search.trial[i] - search.x[i])
    if not predicted_bend > 1e-300:
        return True
    convex = seen_bend > 0.0
    if seen_bend < 0.2 * predicted_bend:
        # Powell's damping keeps the matrix positive definite, but in a concave stretch it would
        # stiffen it without limit across the path. There, only soften it along the move.
        if convex:
            share = 0.8 * predicted_bend / (predicted_bend - seen_bend)
            rest = 1.0 - share
        else:
            share, rest = 0.0, 0.2
        for i in range(n):
            seen[i] = share * seen[i] + rest * predicted[i]
        seen_bend = 0.2 * predicted_bend
    for i in range(n):
        for j in range(n):
            hessian[i, j] += (
                seen[i] * seen[j] / seen_bend - predicted[i] * predicted[j] / predicted_bend
            )
    return convex


@inner
@no_allocation
def _request(search: Search, space: Space, length: float, request: float) -> int:
    """Set `trial = x + length * step` within the bounds, and return the request."""
    stay_small()
    for i in range(len(search.x)):
        value = search.x[i] + length * search.step[i]
        # Land exactly on a bound that the step reaches up to rounding.
        margin = 1e-15 * abs(search.x[i])
        if value <= space.lower[i] + margin:
            value = space.lower[i]
        elif value >= space.upper[i] - margin:
            value = space.upper[i]
        search.trial[i] = value
    search.progress[_LENGTH], search.progress[REQUEST] = length, request
    return int(request)


@no_allocation
def _report(search: Search, space: Space, value: float, gradient: Array, information: Array) -> int:
    """Accept or reject `search.trial`, choose the next trial point, and return the status.

    `value`, `gradient` (P,) and `information` (P, P) belong to the objective at `trial`; the last
    is read only after a SCORING request. The point is accepted under Armijo's condition,

        value - value at x <= 1e-4 * length * slope,

    and then a constrained Newton step follows. Otherwise the length shrinks to the minimum of the
    parabola through both points, kept between 0.1 and 0.5 of what it was.
    """
    stay_small()
    n, progress = len(gradient), search.progress
    length, request = progress[_LENGTH], progress[REQUEST]
    total = value
    for i in range(n):
        total += gradient[i]
    usable = math.isfinite(total)
    rise = value - progress[VALUE]
    if not (usable and rise <= 1e-4 * length * progress[_SLOPE] + 1e-14 * abs(value)):
        if length == 0.0:
            return FAILED
        if -length * progress[_SLOPE] > search.tolerance and length > 1e-10:
            shrink = -0.5 * length * progress[_SLOPE] / (rise - length * progress[_SLOPE])
            shrink = 0.5 if shrink > 0.5 else shrink if shrink > 0.1 else 0.1
            return _request(search, space, length * shrink, request)
        if progress[_GAIN] < 1e4 * search.tolerance:
            return CONVERGED
        if progress[_RESTARTED] >= 2.0:
            return STALLED
        # The secant matrix may have gone astray: start again from the information at x.
        progress[_RESTARTED] += 1.0
        return _request(search, space, 0.0, float(SCORING))

    if request == SCORING:
        for i in range(n):
            for j in range(n):
                search.hessian[i, j] = information[i, j]
    convex = True
    if request == SECANT or progress[_GAIN] < 20.0 * _SCORING_GAIN:
        convex = _secant_update(search, gradient)
    for i in range(n):
        search.x[i], search.gradient[i] = search.trial[i], gradient[i]
    progress[VALUE] = value
    progress[N_ITER] += 1.0

    newton_step(search.x, gradient, search.hessian, space, search.step, search.workspace)
    slope = bend = 0.0
    for i in range(n):
        slope += gradient[i] * search.step[i]
        for j in range(n):
            bend += search.step[i] * search.hessian[i, j] * search.step[j]
    gain = -slope - 0.5 * bend
    progress[_SLOPE], progress[_GAIN] = slope, gain
    if bend < 0.0 and progress[_RESTARTED] < 2.0:  # rounding has ruined the secant matrix
        progress[_RESTARTED] += 1.0
        return _request(search, space, 0.0, float(SCORING))
    if gain < search.tolerance:
        return CONVERGED
    if not math.isfinite(gain) or progress[N_ITER] >= search.max_iter:
        return FAILED
    # Scoring has had its chance after a few steps; a periodic refresh sheds stale curvature.
    scoring = (gain > _SCORING_GAIN and progress[N_ITER] < 8.0) or progress[N_ITER] % (20 + n) == 0
    return _request(search, space, 1.0, float(SCORING if scoring or not convex else SECANT))


_SIGNATURE = numba.int64(
    numba.typeof(new_search(np.zeros(2), make_space([0, 0], [1, 1]), 0.0, 0)),
    numba.typeof(make_space([0, 0], [1, 1])),
    numba.float64,
    numba.float64[::1],
    numba.float64[:, ::1],
)
call_report = caller(_SIGNATURE)


def report_address() -> int:
    """Compile the optimizer, or load it, for `call_report`."""
    return address_of(_report, _SIGNATURE)


def report(search: Search, space: Space, value: float, gradient: Array, information: Array) -> int:
    """Take the objective at `search.trial`, and say what comes next."""
    return _apply(report_address(), (search, space, value, gradient, information))


@kernel
def _apply(address: int, arguments: tuple) -> int:
    """Call the compiled `_report` at an address, on behalf of Python code."""
    return call_report(address, arguments)
