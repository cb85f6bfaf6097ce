"""Filtering, likelihood and estimation for any variance equation, compiled once for all.

A target is a column of returns. In row t of n it has the residual e[t], the return less its mean,
and the variance h[t]. The P parameters theta are those of the mean, of the variance equation, and
the shapes of the density, in this order. `own` is the equation's part. `start` is the presample
variance, which stands before the first row. The objective to minimize is

    -sum_t l[t] + sum_k precision[k] * (theta[k] - centre[k])^2 / 2

where l[t] is the log-density of e[t] given h[t], and the second sum is a Gaussian prior. The
formulas here are for rows of weight 0 or 1.

A slope is a derivative. The direct slope D[k, t] of h[t] in theta[k] holds the earlier variances
fixed. The total slope J[k, t] lets them move too, by `carry[j, t] = dh[t] / dh[t - 1 - j]`.

Equations, densities and the optimizer are passed as the addresses of compiled functions, so that a
new one does not recompile this module. `x != x` tests for NaN. `stay_small()` is a hint to the
compiler, and changes no result. `Form` holds the sizes of the parts of theta, and constants.
"""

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

# A request says how much `evaluate` computes. START_ONLY gives the presample variance, and
# VALUE_ONLY the objective. The optimizer's SECANT adds the gradient, and its SCORING adds both the
# gradient and the Fisher information.
START_ONLY, VALUE_ONLY = -2, -1
_MEAN, _VARIANCE = range(2)  # the first axis of the output of `run`
_CENTER, _PRECISION = range(2)  # the rows of `Work.prior`
_FILL_RESIDUALS, _FILL_RESIDUAL_SLOPES = range(2)  # the entries of `Work.feedback`
_OBJECTIVE, _STATUS, _ITERATIONS = range(3)  # the columns of the endings of `minimize_each`


class Work(NamedTuple):
    """One target's data, and the buffers in which its likelihood is evaluated."""

    addresses: tuple[int, ...]  # of the equation's functions, indexed by BEGIN, ADVANCE and so on
    form: Form
    density: int  # the address of the density's function
    differences: int  # the address of finite differences, or zero if the equation has derivatives
    # A mean with MA terms or with the variance in it has two functions, which fill the residuals
    # and their slopes. These are their addresses, or zeros for any other mean.
    feedback: tuple[int, int]
    returns: Array  # (n,)
    # (n,) Zero where the return is missing, and otherwise one, or a forest's random weight. The
    # density's `terms` come multiplied by it.
    weight: Array
    prior: Array  # (2, P) centre and precision
    path: Path
    slopes: Slopes
    state: Array  # (n_states,) what the equation carries from row to row
    # (n_mean + n_variance, n) the direct slopes D, which SCORING turns into the total slopes J.
    # slopes.theta is a view of its last rows. slopes.mean is a view of its first rows, unless the
    # variance enters the mean.
    jacobian: Array
    terms: Array  # (N_OUTPUTS, n) l[t], and its slopes in h[t], e[t] and the shapes
    adjoint: Array  # (n,) after SECANT: the log-likelihood's total slope in each variance
    scratch: Array  # (n,)
    gradient: Array  # (P,) of the objective
    information: Array  # (P, P) the expected Hessian of the objective
    fixed_start: float  # the presample variance; NaN means the mean squared residual


class Stack(NamedTuple):
    """The data and bounds of N targets that share a `Work` and the constraints of a `Space`."""

    returns: Array  # (N, n)
    weight: Array  # (N, n)
    presample: Array  # (N,) as `Work.fixed_start`
    lower: Array  # (N, P)
    upper: Array  # (N, P)
    typical: Array  # (N, P) the natural size of each parameter


def run(
    addresses: tuple[int, ...],
    form: Form,
    theta: Array,
    returns: Array,
    drivers: Array,
    states: Array,
    out: Array,
) -> None:
    """Filter returns (paths, m), and advance the states (paths, n_states) in place.

    `out` (2, paths, m + 1) gets the means and the variances, of which the last forecast the next
    row. `theta` is one vector for all paths, or has a row for each. `drivers` (paths, n_drivers, m
    + 1) are the lagged regressors. `drivers` and `out` may also have one path for all, and `out`
    then keeps the results of the last path.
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
    """Fill the mean and the variance of each path p; `run` describes the arguments.

    `residual` (m,) is a buffer for `e[t] = returns[p, t] - mean[t]`, which the equation reads.
    """
    for p in range(len(returns)):
        theta = thetas[p if len(thetas) > 1 else 0]
        coefficients = theta[: form.n_mean]
        own = theta[form.n_mean : form.n_mean + form.n_variance]
        lagged = drivers[p if len(drivers) > 1 else 0]
        slot = p if out.shape[1] > 1 else 0
        path = Path(coefficients, lagged, residual, out[_MEAN, slot], out[_VARIANCE, slot])
        take_out_mean(form, returns[p], path)
        call_advance(addresses[ADVANCE], (own, form, path, states[p]))


@inner
@no_allocation
def begin(work: Work, own: Array) -> float:
    """Set `work.state` for the first row, and return the presample variance.

    The presample variance is `work.fixed_start`, or if that is NaN the mean of e[t]^2 over the
    observed rows. `own` holds the equation's parameters.
    """
    form, path, start = work.form, work.path, work.fixed_start
    if start != start:
        residual, weight, total, count = path.residual, work.weight, 0.0, 0.0
        for t in range(len(residual)):
            value = residual[t] if weight[t] > 0.0 else 0.0
            total += value * value
            count += weight[t] > 0.0
        start = total / count
    call_begin(work.addresses[BEGIN], (own, form, start, work.state))
    if work.addresses[PRIME]:  # Some equations also set their first state from the residuals.
        call_advance(work.addresses[PRIME], (own, form, path, work.state))
    return start


@inner
@no_allocation
def fill_jacobian(work: Work, own: Array, start: float, depth: int) -> None:
    """Fill `work.jacobian` with the direct slopes D[k, t] of each variance.

    The equation gives the slopes in its `own` parameters. A parameter k that moves the residuals,
    by `de[t] = slopes.residual[k, t]`, also reaches h[t] through them:

        D[k, t] += slopes.mean[k, t] + slopes.start[t] * dstart
                   + sum over the lags i < depth of slopes.shock[i, t] * de[t - 1 - i]

    `dstart = 2 * mean(e * de)` is the slope of the presample variance, or zero if that is fixed.
    """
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
        total, residual_slope = work.jacobian[k], slopes.residual[k]
        start_slope = 0.0
        if form.variance_power:  # The variance is in the mean, so slopes.mean is a copy.
            for t in range(len(total)):
                total[t] = slopes.mean[k, t] + (total[t] if k >= form.n_mean else 0.0)
        if count:
            for t in range(len(residual_slope)):
                start_slope += (residual[t] if weight[t] > 0.0 else 0.0) * residual_slope[t]
            start_slope *= 2.0 / count
        # The slope through the start is added in the same pass as that through the last residual.
        total[0] += start_slope * slopes.start[0]
        later, by_start = total[1:], slopes.start[1:]
        if not depth:
            for t in range(len(later)):
                later[t] += start_slope * by_start[t]
        else:
            shock = slopes.shock[0][1:]
            for t in range(len(later)):
                later[t] += start_slope * by_start[t] + shock[t] * residual_slope[t]
        for i in range(1, depth):
            later, shock = total[i + 1 :], slopes.shock[i][i + 1 :]
            for t in range(len(later)):
                later[t] += shock[t] * residual_slope[t]


@inner
@no_allocation
def _sweep_back(carry: Array, direct: Array, adjoint: Array) -> None:
    """Fill `adjoint` (n,) with the log-likelihood's total slope in each variance.

        adjoint[t] = direct[t] + sum over the lags j of carry[j, t + 1 + j] * adjoint[t + 1 + j]

    `direct[t]` is dl[t] / dh[t], and `carry` has the shape (depth, n). This one pass serves all
    parameters, since `adjoint @ D[k]` equals `direct @ J[k]`.
    """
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
    """Turn the direct slopes in `jacobian` into total slopes, in place.

        J[k, t] = D[k, t] + sum over the lags j of carry[j, t] * J[k, t - 1 - j]

    `carry` has the shape (depth, n). A parameter k whose `needed[k]` is False may be skipped.
    """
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
def _fill_information(work: Work) -> None:
    """Fill `work.information` with the Fisher information plus the prior's precision.

    `work.jacobian` must hold the total slopes J. With `de = slopes.residual`, parameters k and j of
    the mean or the equation, shapes s and r of the density, and sums over the observed rows t:

        info[k, j] = on_scale * sum(J[k] * J[j] / h^2) + on_location * sum(de[k] * de[j] / h)
        info[s, k] = mean(h * dl/dh * dl/ds) * sum(J[k] / h)
        info[s, r] = sum(dl/ds * dl/dr)

    Here `on_scale = mean((h * dl/dh)^2)` and `on_location = mean(h * (dl/de)^2)`, which are 1/2 and
    1 under the normal density. A shape that the equation reads too gets the terms of both roles.
    `work.scratch` and `work.adjoint` are overwritten.
    """
    info = work.information
    n_path = len(work.jacobian)  # the parameters that move the means or the variances
    first_shape = n_path - work.form.n_shared
    h, weight = work.path.variance, work.weight
    terms, needed = work.terms, work.slopes.needed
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
        info[k, k] += work.prior[_PRECISION, k]
        for j in range(k):
            info[j, k] = info[k, j]


@no_allocation
def _evaluate(work: Work, theta: Array, request: int) -> float:
    """Return the objective at theta (P,), or NaN where the model has no solution.

    The requests SECANT and SCORING also fill `work.gradient`. With `de = slopes.residual`,

        gradient[k] = precision[k] * (theta[k] - centre[k])
                      - sum_t (dl[t]/dh[t] * J[k, t] + dl[t]/de[t] * de[k, t] + dl[t]/dtheta[k])

    whose last term is for the shapes. `gradient[k]` is zero for a parameter that `slopes.needed`
    leaves out.
    SCORING fills `work.information` too, for which it needs J; SECANT takes the cheaper backward
    pass. START_ONLY sets the first state, and returns the presample variance instead.
    """
    stay_small()
    form, path, slopes, terms = work.form, work.path, work.slopes, work.terms
    n_path = form.n_mean + form.n_variance
    first_shape = n_path - form.n_shared
    own, shape = theta[form.n_mean : n_path], theta[first_shape:]
    for k in range(form.n_mean):
        path.coefficients[k] = theta[k]
    if not work.feedback[_FILL_RESIDUALS]:
        take_out_mean(form, work.returns, path)
    elif _call_on_work(work.feedback[_FILL_RESIDUALS], (work, own, 0.0)):
        return math.nan
    start = begin(work, own)
    if request == START_ONLY:
        return start
    call_advance(work.addresses[ADVANCE], (own, form, path, work.state))
    call_density(work.density, (shape, path.residual, path.variance, work.weight, terms))
    value = -sum_of(terms[LOGLIK])
    for k in range(len(theta)):
        work.gradient[k] = work.prior[_PRECISION, k] * (theta[k] - work.prior[_CENTER, k])
        value += 0.5 * work.gradient[k] * (theta[k] - work.prior[_CENTER, k])
    if request == VALUE_ONLY or value != value:
        return value

    fill_residual_slopes = work.feedback[_FILL_RESIDUAL_SLOPES]
    if fill_residual_slopes and _call_on_work(fill_residual_slopes, (work, own, start)):
        return math.nan
    fill_jacobian(work, own, start, form.depth)
    if request == SCORING:
        _sweep_forward(slopes.carry, work.jacobian, slopes.needed)
        _fill_information(work)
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
        numba.types.UniTuple(numba.int64, 4),  # addresses
        FORM_TYPE,
        numba.int64,  # density
        numba.int64,  # differences
        numba.types.UniTuple(numba.int64, 2),  # feedback
        _VECTOR,  # returns
        _VECTOR,  # weight
        _MATRIX,  # prior
        PATH_TYPE,
        SLOPES_TYPE,
        _VECTOR,  # state
        _MATRIX,  # jacobian
        _MATRIX,  # terms
        _VECTOR,  # adjoint
        _VECTOR,  # scratch
        _VECTOR,  # gradient
        _MATRIX,  # information
        numba.float64,  # fixed_start
    ],
    Work,
)
_SIGNATURE = numba.float64(_WORK, _VECTOR, numba.int64)
# A function of this signature takes (work, own, start). It returns 0, or 1 if it finds no solution.
WORK_SIGNATURE = numba.int64(_WORK, _VECTOR, numba.float64)
call_evaluate, _call_on_work = caller(_SIGNATURE), caller(WORK_SIGNATURE)
# These are compiled forms of `_replace`, which take a named tuple and the fields' new values.
with_data = replacer("returns", "weight", "fixed_start")
_with_bounds = replacer("lower", "upper", "typical")


def evaluate_address() -> int:
    """Compile `_evaluate`, or load it from the cache, and return its address."""
    return address_of(_evaluate, _SIGNATURE)


@kernel
@no_allocation
def evaluate(address: int, work: Work, theta: Array, request: int) -> float:
    """Call `_evaluate` from Python, at the `address` that `evaluate_address` returned."""
    return call_evaluate(address, (work, theta, request))


@inner
@no_allocation
def minimize(address: int, optimizer: int, work: Work, search: Search, space: Space) -> int:
    """Minimize the objective of `work` within `space`, and return the search's final status.

    `address` is that of `_evaluate`. The function at `optimizer` takes each evaluation, puts the
    next point in `search.trial`, and returns the next request, or a status above SECANT once it has
    ended. The result is left in `search.x`.
    """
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
    """Minimize the objective of each chosen target i, from the best of `starts[i]` (S, P).

    `chosen` holds positions in `stack`, whose data and bounds replace those of `buffers` and
    `shared`. `address` is that of `_evaluate`, and `optimizer` that of the optimizer's step. Three
    outputs get a row for each chosen target: `thetas` the estimates, `first_states` the state
    before the first row, and `endings` the objective, the status and the number of iterations.
    """
    stay_small()
    for row in range(len(chosen)):
        i = chosen[row]
        work = with_data(buffers, (stack.returns[i], stack.weight[i], stack.presample[i]))
        best, least = 0, math.inf
        # A single start needs no comparison, and so no evaluation.
        for s in range(starts.shape[1] if starts.shape[1] > 1 else 0):
            value = call_evaluate(address, (work, starts[i, s], np.int64(VALUE_ONLY)))
            if -math.inf < value < least:
                best, least = s, value
        restart(search, starts[i, best], SCORING)
        space = _with_bounds(shared, (stack.lower[i], stack.upper[i], stack.typical[i]))
        status = minimize(address, optimizer, work, search, space)
        endings[row, _OBJECTIVE] = search.progress[VALUE]
        endings[row, _STATUS] = status
        endings[row, _ITERATIONS] = search.progress[N_ITER]
        call_evaluate(address, (work, search.x, np.int64(START_ONLY)))
        for k in range(len(search.x)):
            thetas[row, k] = search.x[k]
        for k in range(len(work.state)):
            first_states[row, k] = work.state[k]
