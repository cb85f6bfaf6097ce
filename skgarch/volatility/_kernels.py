"""Filtering, likelihood and estimation for any variance equation, compiled once for all."""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from skgarch._model.densities import BY_SHAPE, BY_SHOCK, BY_VARIANCE, LOGLIK, call_density
from skgarch._numeric.compile import address_of, caller, inner, kernel, no_allocation
from skgarch._numeric.search import REQUEST, SCORING, SECANT, Search, call_report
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


@inner
@no_allocation
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@inner
@no_allocation
def _fill(a: Array, value: float) -> None:
    for t in range(len(a)):
        a[t] = value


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

    `theta` is one vector for all paths, or else has a row for each.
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
        path = Path(coefficients, drivers[p], residual, out[0, p], out[1, p])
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
            total += residual[t] * residual[t] if weight[t] > 0.0 else 0.0
            count += 1.0 if weight[t] > 0.0 else 0.0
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
    _fill(slopes.start, 0.0)
    for k in range(len(slopes.mean)):
        _fill(slopes.mean[k], 0.0)
    if work.differences:
        _call_on_work(work.differences, (work, own, start))
    else:
        call_differentiate(work.addresses[DIFFERENTIATE], (own, form, start, work.path, slopes))
    for k in range(len(slopes.mean)):
        if not slopes.needed[k]:
            continue
        total, moved = work.jacobian[k], slopes.residual[k]
        if form.variance_power:  # then slopes.mean is no part of the jacobian
            for t in range(len(total)):
                total[t] = slopes.mean[k, t] + (total[t] if k >= form.n_mean else 0.0)
        for i in range(depth):
            later, shock = total[i + 1 :], slopes.shock[i][i + 1 :]
            for t in range(len(later)):
                later[t] += shock[t] * moved[t]
        if work.fixed_start != work.fixed_start:
            cross, count, by_start = 0.0, 0.0, slopes.start
            for t in range(len(moved)):
                cross += residual[t] * moved[t] if weight[t] > 0.0 else 0.0
                count += 1.0 if weight[t] > 0.0 else 0.0
            for t in range(len(total)):
                total[t] += by_start[t] * (2.0 * cross / count)


@inner
@no_allocation
def _sweep_back(carry: Array, direct: Array, adjoint: Array) -> None:
    n = len(direct)
    if len(carry) == 1:
        passed = 0.0
        for t in range(n - 1, 0, -1):
            adjoint[t] = direct[t] + passed
            passed = carry[0, t] * direct[t] + carry[0, t] * passed
        adjoint[0] = direct[0] + passed
        return
    for t in range(n - 1, -1, -1):
        adjoint[t] = direct[t]
        for j in range(len(carry)):
            if t + 1 + j < n:
                adjoint[t] += carry[j, t + 1 + j] * adjoint[t + 1 + j]


@inner
@no_allocation
def _sweep_forward(carry: Array, jacobian: Array, needed: Array, spare: Array) -> None:
    """Make the slopes total ones, in place."""
    n, k = len(spare), 0
    while len(carry) == 1 and k < len(jacobian):
        # Each step of a recursion waits for the last, so two parameters' run side by side.
        first = second = -1
        while k < len(jacobian) and second < 0:
            if needed[k]:
                first, second = k, first
            k += 1
        a = jacobian[first] if first >= 0 else spare
        b = jacobian[second] if second >= 0 else spare
        u, v, c = a[0], b[0], carry[0]
        for t in range(1, n):
            u, v = a[t] + c[t] * u, b[t] + c[t] * v
            a[t], b[t] = u, v
    if len(carry) > 1:
        for t in range(n):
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
    count = on_scale = on_location = 0.0
    for t in range(n):
        precision[t] = weight[t] / h[t]
        count += weight[t] * weight[t]
        on_scale += (terms[BY_VARIANCE, t] * h[t]) * (terms[BY_VARIANCE, t] * h[t])
        on_location += terms[BY_SHOCK, t] * terms[BY_SHOCK, t] * h[t]
    # The normal constants are known, and fat tails would inflate their estimates.
    on_scale = on_scale / count if len(info) > first_shape else 0.5
    on_location = on_location / count if len(info) > first_shape else 1.0
    for k in range(len(info)):
        _fill(info[k], 0.0)
    for k in range(n_path):
        if not needed[k]:
            continue
        slope = work.jacobian[k]
        for t in range(n):
            weighted[t] = slope[t] * precision[t] / h[t]
        for j in range(k + 1):
            if needed[j]:
                info[k, j] = on_scale * _dot(weighted, work.jacobian[j])
        if k < len(work.slopes.residual):
            for t in range(n):
                weighted[t] = work.slopes.residual[k, t] * precision[t]
            for j in range(k + 1):
                if needed[j]:
                    info[k, j] += on_location * _dot(weighted, work.slopes.residual[j])
    for t in range(n):
        weighted[t] = terms[BY_VARIANCE, t] * h[t]
    for s in range(first_shape, len(info)):
        by_shape = terms[BY_SHAPE + s - first_shape]
        with_scale = _dot(weighted, by_shape) / count
        for k in range(n_path):
            if needed[k]:
                # A shape that the equation reads meets itself on both sides of the product.
                cross = (2.0 if k == s else 1.0) * with_scale * _dot(work.jacobian[k], precision)
                info[s if s > k else k, k if s > k else s] += cross
        for j in range(first_shape, s + 1):
            other = terms[BY_SHAPE + j - first_shape]
            info[s, j] += _dot(by_shape, other) * _total(weight) / count
    for k in range(len(info)):
        info[k, k] += work.prior[1, k]
        for j in range(k):
            info[j, k] = info[k, j]


@inner
@no_allocation
def _total(a: Array) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t]
    return total


@no_allocation
def _evaluate(work: Work, theta: Array, request: int) -> float:
    """Minus the log-likelihood and log-prior. Fills the gradient and information on request."""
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
    value = -_total(terms[LOGLIK])
    for k in range(len(theta)):
        work.gradient[k] = work.prior[1, k] * (theta[k] - work.prior[0, k])
        value += 0.5 * work.gradient[k] * (theta[k] - work.prior[0, k])
    if request == VALUE_ONLY or value != value:
        return value

    if work.feedback[1] and _call_on_work(work.feedback[1], (work, own, start)):
        return math.nan
    fill_jacobian(work, own, start, form.depth)
    if request == SCORING:
        _sweep_forward(slopes.carry, work.jacobian, slopes.needed, work.scratch)
        _inform(work)
    else:
        _sweep_back(slopes.carry, terms[BY_VARIANCE], work.adjoint)
    by_variance = terms[BY_VARIANCE] if request == SCORING else work.adjoint
    for k in range(len(theta)):
        if not slopes.needed[k]:
            work.gradient[k] = 0.0
            continue
        if k >= first_shape:
            work.gradient[k] -= _total(terms[BY_SHAPE + k - first_shape])
        if k < n_path:
            work.gradient[k] -= _dot(by_variance, work.jacobian[k])
            if k < len(slopes.residual):
                work.gradient[k] -= _dot(terms[BY_SHOCK], slopes.residual[k])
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


def evaluate_address() -> int:
    """Compile the likelihood, or load it."""
    return address_of(_evaluate, _SIGNATURE)


@kernel
@no_allocation
def evaluate(address: int, work: Work, theta: Array, request: int) -> float:
    """Call `_evaluate` from Python. START_ONLY sets the state, and gives the presample variance."""
    return call_evaluate(address, (work, theta, request))


@kernel
@no_allocation
def minimize(address: int, optimizer: int, work: Work, search: Search, space: Space) -> int:
    """Run a search to its end, and return its status."""
    status = np.int64(search.progress[REQUEST])
    while status <= SECANT:
        value = call_evaluate(address, (work, search.trial, status))
        status = call_report(optimizer, (search, space, value, work.gradient, work.information))
    return int(status)
