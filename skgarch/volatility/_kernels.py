"""Filtering, likelihood and estimation for any variance equation, compiled once for all."""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from skgarch._model.densities import BY_SHAPE, BY_SHOCK, BY_VARIANCE, LOGLIK, call_density
from skgarch._numeric.compile import (
    address_of,
    caller,
    inner,
    kernel,
    no_allocation,
    replacer,
    stay_small,
)
from skgarch._numeric.loops.recurrence import solve_backward, solve_forward
from skgarch._numeric.loops.vectors import dot, fill, sum_of, weighted_dot
from skgarch._numeric.search import (
    N_ITER,
    REQUEST,
    SCORING,
    SECANT,
    VALUE,
    Search,
    call_report,
    restart,
)
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.volatility._equation import (
    ADVANCE,
    BEGIN,
    DIFFERENTIATE,
    FORM_TYPE,
    PATH_TYPE,
    PRIME,
    SLOPES_TYPE,
    Form,
    Path,
    Slopes,
    call_advance,
    call_begin,
    call_differentiate,
)
from skgarch.volatility._mean import take_out_mean

# How much `evaluate` computes, besides the optimizer's SCORING and SECANT.
START_ONLY, VALUE_ONLY = -2, -1


class Work(NamedTuple):
    """One target's data, and room to evaluate its likelihood."""

    addresses: tuple[int, ...]
    form: Form
    density: int  # its address
    differences: int  # the address of what stands in for the equation's `differentiate`, or zero
    # Those of a mean that feeds on the model, to fill the residuals and their slopes; else zeros.
    feedback: tuple[int, int]
    returns: Array  # (n,)
    weight: Array  # (n,) zero where the return is missing
    prior: Array  # (2, P) centre and precision
    path: Path
    slopes: Slopes
    state: Array
    # (n_mean + n_variance, n): slopes.mean, then slopes.theta. SCORING makes them total slopes.
    jacobian: Array
    terms: Array  # (N_OUTPUTS, n) from the density
    adjoint: Array  # (n,) after SECANT: the log-likelihood's total slope in each variance
    scratch: Array  # (n,)
    gradient: Array
    information: Array
    fixed_start: float  # the presample variance; NaN means the mean squared residual


class Stack(NamedTuple):
    """What sets apart some targets that share a `Work` and the constraints of a `Space`."""

    returns: Array  # (N, n)
    weight: Array  # (N, n)
    presample: Array  # (N,) as `Work.fixed_start`
    lower: Array  # (N, P)
    upper: Array  # (N, P)
    typical: Array  # (N, P)


def run(
    addresses: tuple[int, ...],
    form: Form,
    theta: Array,
    returns: Array,
    drivers: Array,
    states: Array,
    out: Array,
) -> None:
    """Advance each path's state over its returns, filling `out` (2, paths, m + 1).

    `theta` is one vector for all paths, or else has a row for each. `drivers` and `out` may also
    have one path for all, and `out` then keeps the last.
    """
    thetas, residual = theta.reshape(-1, theta.shape[-1]), np.empty(returns.shape[1])
    _run(addresses, form, thetas, returns, drivers, states, residual, out)


@kernel
@no_allocation  # counting references would cost a simulated step more than its equation does
def _run(
    addresses: tuple[int, ...],
    form: Form,
    thetas: Array,
    returns: Array,
    drivers: Array,
    states: Array,
    residual: Array,
    out: Array,
) -> None:
    for p in range(len(returns)):
        theta = thetas[p if len(thetas) > 1 else 0]
        coefficients, own = theta[: form.n_mean], theta[form.n_mean : form.n_mean + form.n_variance]
        lagged, slot = drivers[p if len(drivers) > 1 else 0], p if out.shape[1] > 1 else 0
        path = Path(coefficients, lagged, residual, out[0, slot], out[1, slot])
        take_out_mean(form, returns[p], path)
        call_advance(addresses[ADVANCE], (own, form, path, states[p]))


@inner
@no_allocation
def begin(work: Work, own: Array) -> float:
    """Set `work.state` for the first row, and return the presample variance."""
    form, path, start = work.form, work.path, work.fixed_start
    if start != start:
        residual, weight, total, count = path.residual, work.weight, 0.0, 0.0
        for t in range(len(residual)):
            value = residual[t] if weight[t] > 0.0 else 0.0
            total += value * value
            count += weight[t] > 0.0
        start = total / count
    call_begin(work.addresses[BEGIN], (own, form, start, work.state))
    if work.addresses[PRIME]:
        call_advance(work.addresses[PRIME], (own, form, path, work.state))
    return start


@inner
@no_allocation
def fill_jacobian(work: Work, own: Array, start: float, depth: int) -> None:
    """The equation's slopes, plus those through the start and through `depth` past residuals."""
    form, slopes, residual, weight = work.form, work.slopes, work.path.residual, work.weight
    fill(slopes.start, 0.0)
    for k in range(len(slopes.mean)):
        fill(slopes.mean[k], 0.0)
    if work.differences:
        _call_on_work(work.differences, (work, own, start))
    else:
        call_differentiate(work.addresses[DIFFERENTIATE], (own, form, start, work.path, slopes))
    count = 0.0
    if len(slopes.mean) and work.fixed_start != work.fixed_start:
        for t in range(len(weight)):
            count += weight[t] > 0.0
    for k in range(len(slopes.mean)):
        if not slopes.needed[k]:
            continue
        total, moved, of_start = work.jacobian[k], slopes.residual[k], 0.0
        if form.variance_power:  # then slopes.mean is no part of the jacobian
            for t in range(len(total)):
                total[t] = slopes.mean[k, t] + (total[t] if k >= form.n_mean else 0.0)
        if count:
            for t in range(len(moved)):
                of_start += (residual[t] if weight[t] > 0.0 else 0.0) * moved[t]
            of_start *= 2.0 / count
        # The slope through the start is added in the same pass as that through the last residual.
        total[0] += of_start * slopes.start[0]
        later, by_start = total[1:], slopes.start[1:]
        if not depth:
            for t in range(len(later)):
                later[t] += of_start * by_start[t]
        else:
            shock = slopes.shock[0][1:]
            for t in range(len(later)):
                later[t] += of_start * by_start[t] + shock[t] * moved[t]
        for i in range(1, depth):
            later, shock = total[i + 1 :], slopes.shock[i][i + 1 :]
            for t in range(len(later)):
                later[t] += shock[t] * moved[t]


@inner
@no_allocation
def _sweep_back(carry: Array, direct: Array, adjoint: Array) -> None:
    stay_small()
    n = len(direct)
    if len(carry) == 1:
        solve_backward(carry[0][1:], direct, adjoint)
        return
    for t in range(n - 1, -1, -1):
        adjoint[t] = direct[t]
        for j in range(len(carry)):
            if t + 1 + j < n:
                adjoint[t] += carry[j, t + 1 + j] * adjoint[t + 1 + j]


@inner
@no_allocation
def _sweep_forward(carry: Array, jacobian: Array, needed: Array) -> None:
    """Make the slopes total ones, in place: add `carry[j, t] * jacobian[k, t - 1 - j]` over j."""
    stay_small()
    if len(carry) == 1:
        for k in range(len(jacobian)):
            if needed[k]:
                solve_forward(carry[0][1:], jacobian[k])
        return
    for t in range(carry.shape[1]):
        for j in range(len(carry) if len(carry) < t else t):
            for k in range(len(jacobian)):
                jacobian[k, t] += carry[j, t] * jacobian[k, t - 1 - j]


@inner
@no_allocation
def _inform(work: Work) -> None:
    """Fisher information: the density's constants, times products of the total slopes."""
    n_path, info = len(work.jacobian), work.information
    first_shape = n_path - work.form.n_shared
    h, weight, terms, needed = work.path.variance, work.weight, work.terms, work.slopes.needed
    n, weighted, precision = len(weight), work.scratch, work.adjoint
    for t in range(n):
        inverse = 1.0 / h[t]
        precision[t], weighted[t] = weight[t] * inverse, weight[t] * inverse * inverse
    # The normal constants are known, and fat tails would inflate their estimates.
    count, on_scale, on_location = 1.0, 0.5, 1.0
    if len(info) > first_shape:
        count = dot(weight, weight)
        on_location = weighted_dot(h, terms[BY_SHOCK], terms[BY_SHOCK]) / count
        total = 0.0
        for t in range(n):
            total += (terms[BY_VARIANCE, t] * h[t]) * (terms[BY_VARIANCE, t] * h[t])
        on_scale = total / count
    residual = work.slopes.residual
    for k in range(len(info)):
        fill(info[k], 0.0)
    for k in range(n_path):
        for j in range(k + 1):
            if needed[k] and needed[j]:
                info[k, j] = on_scale * weighted_dot(weighted, work.jacobian[k], work.jacobian[j])
                if k < len(residual):
                    info[k, j] += on_location * weighted_dot(precision, residual[k], residual[j])
    for s in range(first_shape, len(info)):
        by_shape = terms[BY_SHAPE + s - first_shape]
        with_scale = weighted_dot(h, terms[BY_VARIANCE], by_shape) / count
        for k in range(n_path):
            if needed[k]:
                # A shape that the equation reads meets itself on both sides of the product.
                cross = (2.0 if k == s else 1.0) * with_scale * dot(work.jacobian[k], precision)
                info[s if s > k else k, k if s > k else s] += cross
        for j in range(first_shape, s + 1):
            other = terms[BY_SHAPE + j - first_shape]
            info[s, j] += dot(by_shape, other) * sum_of(weight) / count
    for k in range(len(info)):
        info[k, k] += work.prior[1, k]
        for j in range(k):
            info[j, k] = info[k, j]


@no_allocation
def _evaluate(work: Work, theta: Array, request: int) -> float:
    """Minus the log-likelihood and log-prior. Fills the gradient and information on request."""
    stay_small()
    form, path, slopes, terms = work.form, work.path, work.slopes, work.terms
    n_path = form.n_mean + form.n_variance
    first_shape = n_path - form.n_shared
    own, shape = theta[form.n_mean : n_path], theta[first_shape:]
    for k in range(form.n_mean):
        path.coefficients[k] = theta[k]
    if not work.feedback[0]:
        take_out_mean(form, work.returns, path)
    elif _call_on_work(work.feedback[0], (work, own, 0.0)):
        return math.nan
    start = begin(work, own)
    if request == START_ONLY:
        return start
    call_advance(work.addresses[ADVANCE], (own, form, path, work.state))
    call_density(work.density, (shape, path.residual, path.variance, work.weight, terms))
    value = -sum_of(terms[LOGLIK])
    for k in range(len(theta)):
        work.gradient[k] = work.prior[1, k] * (theta[k] - work.prior[0, k])
        value += 0.5 * work.gradient[k] * (theta[k] - work.prior[0, k])
    if request == VALUE_ONLY or value != value:
        return value

    if work.feedback[1] and _call_on_work(work.feedback[1], (work, own, start)):
        return math.nan
    fill_jacobian(work, own, start, form.depth)
    if request == SCORING:
        _sweep_forward(slopes.carry, work.jacobian, slopes.needed)
        _inform(work)
    else:
        _sweep_back(slopes.carry, terms[BY_VARIANCE], work.adjoint)
    by_variance = terms[BY_VARIANCE] if request == SCORING else work.adjoint
    for k in range(len(theta)):
        if not slopes.needed[k]:
            work.gradient[k] = 0.0
            continue
        if k >= first_shape:
            work.gradient[k] -= sum_of(terms[BY_SHAPE + k - first_shape])
        if k < n_path:
            work.gradient[k] -= dot(by_variance, work.jacobian[k])
            if k < len(slopes.residual):
                work.gradient[k] -= dot(terms[BY_SHOCK], slopes.residual[k])
    return value


_VECTOR, _MATRIX = numba.float64[::1], numba.float64[:, ::1]
_WORK = numba.types.NamedTuple(
    [
        *(numba.types.UniTuple(numba.int64, 4), FORM_TYPE, numba.int64, numba.int64),
        *(numba.types.UniTuple(numba.int64, 2), _VECTOR, _VECTOR),
        *(_MATRIX, PATH_TYPE, SLOPES_TYPE, _VECTOR, _MATRIX, _MATRIX),
        *(_VECTOR, _VECTOR, _VECTOR, _MATRIX, numba.float64),
    ],
    Work,
)
_SIGNATURE = numba.float64(_WORK, _VECTOR, numba.int64)
# (work, the equation's parameters, the presample variance) gives 1 where there is no solution
WORK_SIGNATURE = numba.int64(_WORK, _VECTOR, numba.float64)
call_evaluate, _call_on_work = caller(_SIGNATURE), caller(WORK_SIGNATURE)
with_data = replacer("returns", "weight", "fixed_start")
_with_bounds = replacer("lower", "upper", "typical")


def evaluate_address() -> int:
    """Compile the likelihood, or load it."""
    return address_of(_evaluate, _SIGNATURE)


@kernel
@no_allocation
def evaluate(address: int, work: Work, theta: Array, request: int) -> float:
    """Call `_evaluate` from Python. START_ONLY sets the state, and gives the presample variance."""
    return call_evaluate(address, (work, theta, request))


@inner
@no_allocation
def minimize(address: int, optimizer: int, work: Work, search: Search, space: Space) -> int:
    """Run a search to its end, and return its status."""
    status = np.int64(search.progress[REQUEST])
    while status <= SECANT:
        value = call_evaluate(address, (work, search.trial, status))
        status = call_report(optimizer, (search, space, value, work.gradient, work.information))
    return int(status)


@kernel
@no_allocation
def minimize_each(
    address: int,
    optimizer: int,
    buffers: Work,
    search: Search,
    shared: Space,
    stack: Stack,
    chosen: Array,
    starts: Array,
    thetas: Array,
    first_states: Array,
    endings: Array,
) -> None:
    """Search for each chosen target, from the best of its `starts` (N, S, P).

    The last three arrays get a row for each search. An ending is the objective, the status and
    the number of iterations.
    """
    stay_small()
    for row in range(len(chosen)):
        i = chosen[row]
        work = with_data(buffers, (stack.returns[i], stack.weight[i], stack.presample[i]))
        best, least = 0, math.inf
        for s in range(starts.shape[1] if starts.shape[1] > 1 else 0):
            value = call_evaluate(address, (work, starts[i, s], np.int64(VALUE_ONLY)))
            if -math.inf < value < least:
                best, least = s, value
        restart(search, starts[i, best], SCORING)
        space = _with_bounds(shared, (stack.lower[i], stack.upper[i], stack.typical[i]))
        status = minimize(address, optimizer, work, search, space)
        endings[row, 0], endings[row, 1] = search.progress[VALUE], status
        endings[row, 2] = search.progress[N_ITER]
        call_evaluate(address, (work, search.x, np.int64(START_ONLY)))
        for k in range(len(search.x)):
            thetas[row, k] = search.x[k]
        for k in range(len(work.state)):
            first_states[row, k] = work.state[k]
