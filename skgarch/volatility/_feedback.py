"""A mean that depends on its own model: on past residuals (MA terms), or on the variance.

    mean[t] = regression[t] + sum over the lags j of ma[j] * e[t - 1 - j] + term(h[t])
    e[t] = returns[t] - mean[t]

A missing residual e counts as zero in the sum. A slope is a derivative, and `own` holds the
parameters of the variance equation.

With the variance h in the mean, residuals and variances each depend on the other. Equations need
not know: passes over a block of rows are repeated until the two agree. Each pass settles at least
one more row, and on market data about ten settle all.
"""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric.compile import address_of, inline, inner, kernel, no_allocation
from skgarch._numeric.loops.recurrence import solve_forward
from skgarch._numeric.loops.vectors import copy
from skgarch._numeric.types import Array
from skgarch.volatility._equation import ADVANCE, Form, Path, call_advance
from skgarch.volatility._kernels import WORK_SIGNATURE, Work, begin, fill_jacobian
from skgarch.volatility._mean import take_out_mean

# The variance moves the mean from its usual place by at most this many of the row's standard
# deviations. With more, the two could raise each other for ever where bad news counts double.
_LARGEST_SHIFT = 0.5
_BLOCK = 64  # rows that are settled together
# The presample variance depends on all residuals, so a likelihood repeats its passes over the whole
# sample, at most this often. Four rounds mostly suffice.
_MAX_ROUNDS = 100


@inline
def _term(form: Form, kappa: float, variance: float) -> tuple[float, float, float]:
    """Return what the variance h adds to the mean, and the slopes of that in kappa and in h.

        term = kappa * level^power + clip(kappa * (h^power - level^power), -limit, limit)

    Here `limit = _LARGEST_SHIFT * sqrt(h)`, the level is the training variance, and the power is 1
    or 1/2.
    """
    sd, power = math.sqrt(variance), form.variance_power
    own, usual = (variance, form.level) if power == 1.0 else (sd, math.sqrt(form.level))
    if abs(kappa * (own - usual)) <= _LARGEST_SHIFT * sd:
        return kappa * own, own, kappa * power * own / variance
    shift = math.copysign(_LARGEST_SHIFT * sd, kappa * (own - usual))
    return kappa * usual + shift, usual, 0.5 * shift / variance


@inline
def _less_ma(ma: Array, value: float, last: float, earlier: Array, t: int) -> float:
    """Return `value - sum over the lags j of ma[j] * earlier[t - 1 - j]`.

    `last` is `earlier[t - 1]`, or zero at t = 0. It is passed apart so that it stays in a register.
    """
    for j in range(1, len(ma) if len(ma) < t else t):
        value -= ma[j] * earlier[t - 1 - j]
    return value - ma[0] * last if len(ma) else value


@inner
@no_allocation
def _take_out_all(form: Form, returns: Array, path: Path, past: Array) -> None:
    """Fill `path.mean` and `path.residual` by the module's formula, given `path.variance`.

    `past` holds the residuals before the first of the returns (m,), newest first.
    """
    take_out_mean(form, returns, path)
    mean, e, m = path.mean, path.residual, len(returns)
    ma = path.coefficients[form.n_linear : form.n_linear + form.ma_lags]
    for t in range(m + 1 if form.variance_power else 0):
        mean[t] += _term(form, path.coefficients[-1], path.variance[t])[0]
    if len(ma) == 1:
        # With one lag, mean[t + 1] gains ma * (returns[t] - mean[t]): a first-order recurrence.
        later, slope = mean[1:], ma[0]
        mean[0] += slope * past[0]
        for t in range(m):
            value = returns[t]
            later[t] += slope * (value if value == value else 0.0)
        solve_forward((returns, -slope, 0.0), mean)
        for t in range(m):
            e[t] = returns[t] - mean[t]
        return
    for t in range(m + 1):
        for j in range(len(ma)):
            earlier = e[t - 1 - j] if j < t else past[j - t]
            mean[t] += ma[j] * earlier if earlier == earlier else 0.0
        if t < m:
            e[t] = returns[t] - mean[t]


@inner
@no_allocation
def _agree(new: Array, kept: Array, tolerance: float) -> bool:
    """Tell whether `sum|new - kept| <= tolerance * sum|new|`, and copy `new` into `kept`."""
    change = size = 0.0
    for t in range(len(new)):
        change += abs(new[t] - kept[t]) if new[t] < kept[t] or new[t] > kept[t] else 0.0
        size += abs(new[t])
        kept[t] = new[t]
    return change == 0.0 or change <= tolerance * size


@inner
def _settle(
    address: int, own: Array, form: Form, returns: Array, path: Path, state: Array, past: Array
) -> None:
    """Fill `path` block by block, alternating between the mean and the variance until they agree.

    `path.variance` arrives with a guess, and `address` is that of the equation's `advance`. The
    equation's `state` and the `past` residuals, newest first, are advanced over the returns (m,).
    """
    m, before, guess = len(returns), state.copy(), np.empty(_BLOCK + 1)
    for first in range(0, m + 1, _BLOCK):
        last = min(first + _BLOCK, m)
        mean, h, e = path.mean[first : last + 1], path.variance[first : last + 1], path.residual
        drivers = path.drivers[:, first : last + 1].copy()
        block = Path(path.coefficients, drivers, e[first:last], mean, h)
        copy(state, before)
        copy(h, guess)
        for _ in range(len(h) + 1):
            _take_out_all(form, returns[first:last], block, past)
            copy(before, state)
            call_advance(address, (own, form, block, state))
            # They must agree to the last bit, or a forecast would carry a trace of later rows.
            if not form.variance_power or _agree(h, guess, 0.0):
                break
        for j in range(len(past) - 1, -1, -1):
            earlier = e[last - 1 - j] if j < last - first else past[j - last + first]
            past[j] = earlier if earlier == earlier else 0.0


@kernel
def run(
    addresses: tuple[int, ...],
    form: Form,
    theta: Array,
    returns: Array,
    drivers: Array,
    states: Array,
    out: Array,
) -> None:
    """Filter returns (paths, m), and advance the states in place.

    `out` (2, paths, m + 1) gets the means and the variances. `drivers` (paths, n_drivers, m + 1)
    are the lagged regressors. A path's state is the equation's, then the last residuals, newest
    first.
    """
    residual, n_own = np.empty(returns.shape[1]), states.shape[1] - form.ma_lags
    coefficients, own = theta[: form.n_mean], theta[form.n_mean : form.n_mean + form.n_variance]
    for p in range(len(returns)):
        path = Path(coefficients, drivers[p], residual, out[0, p], out[1, p])
        path.variance.fill(form.level)
        state, past = states[p, :n_own], states[p, n_own:]
        _settle(addresses[ADVANCE], own, form, returns[p], path, state, past)


@inner
def _is_invertible(ma: Array) -> bool:
    """Tell whether the MA polynomial has all its roots outside the unit circle.

    The test of Schur and Cohn drops the last coefficient c, which must lie between -1 and 1, and
    repeats with `ma[j] = (ma[j] - c * ma[last - 1 - j]) / (1 - c^2)`.
    """
    left = ma.copy()
    for last in range(len(ma) - 1, -1, -1):
        if abs(left[last]) >= 1.0:
            return False
        before = left.copy()
        for j in range(last):
            left[j] = (before[j] - before[last] * before[last - 1 - j]) / (1.0 - before[last] ** 2)
    return True


def _fill_residuals(work: Work, own: Array, start: float) -> int:
    """Fill the means and residuals of `work.path`. Return 0, or 1 if there is no solution.

    `start` is unused: it belongs to the signature that `Work.feedback` requires.
    """
    form, path, past = work.form, work.path, np.zeros(work.form.ma_lags)
    if not _is_invertible(path.coefficients[form.n_linear : form.n_linear + form.ma_lags]):
        return 1
    if not form.variance_power:
        _take_out_all(form, work.returns, path, past)
        return 0
    path.variance.fill(form.level)
    _take_out_all(form, work.returns, path, past)
    before = np.zeros(len(work.state))
    for _ in range(_MAX_ROUNDS):
        begin(work, own)
        if _agree(work.state, before, 1e-13):
            return 0
        _settle(work.addresses[ADVANCE], own, form, work.returns, path, work.state, past.copy())
    return 1


@inner
@no_allocation
def _direct_slopes(work: Work, k: int, out: Array) -> None:
    """Fill `out` (n,) with de[t] / dtheta[k], holding earlier residuals and all variances fixed.

    The slope is `-regressor[t]` for a regression coefficient, `-e[t - lag]` for an MA coefficient,
    `-dterm / dkappa` for kappa, and zero for a parameter of the variance equation.
    """
    form, path, lag = work.form, work.path, k - work.form.n_linear + 1
    if k < form.n_linear:
        regressor = path.drivers[k]
        for t in range(len(out)):
            out[t] = -regressor[t]
    elif lag <= form.ma_lags:
        for t in range(lag if lag < len(out) else len(out)):
            out[t] = 0.0
        later, e = out[lag:], path.residual
        for t in range(len(later)):
            value = e[t]
            later[t] = -value if value == value else 0.0
    else:
        for t in range(len(out)):
            by_kappa = _term(form, path.coefficients[-1], path.variance[t])[1]
            out[t] = -by_kappa if k < form.n_mean else 0.0


@inner
@no_allocation
def _sweep_both(
    work: Work, ma: Array, by_variance: Array, direct: Array, of_variance: Array, out: Array
) -> None:
    """Compute one parameter's total slopes dh of the variances and de of the residuals.

        dh[t] += sum over the lags j of (carry[j, t] * dh[t - 1 - j] + shock[j, t] * de[t - 1 - j])
        de[t] = direct[t] + by_variance[t] * dh[t] - sum over the lags j of ma[j] * de[t - 1 - j]

    `of_variance` arrives with the direct slopes of h, and becomes dh. `out` gets de, which is zero
    for a missing return. `direct` comes from `_direct_slopes`, and `by_variance[t]` is de[t] /
    dh[t].
    """
    carry, shock, last = work.slopes.carry, work.slopes.shock, 0.0
    for t in range(len(out)):
        total = of_variance[t]
        for j in range(len(carry) if len(carry) < t else t):
            total += carry[j, t] * of_variance[t - 1 - j] + shock[j, t] * out[t - 1 - j]
        of_variance[t] = total
        moved = _less_ma(ma, direct[t] + by_variance[t] * total, last, out, t)
        last = out[t] = moved if work.returns[t] == work.returns[t] else 0.0


def _fill_residual_slopes(work: Work, own: Array, start: float) -> int:
    """Fill `work.slopes.residual` with total slopes. Return 0, or 1 if they do not settle.

    With MA terms alone, `de[t] = direct[t] - sum over the lags j of ma[j] * de[t - 1 - j]`. With
    the variance in the mean, `_sweep_both` is repeated, as the presample variance depends on all of
    de.
    """
    form, path, slopes, n = work.form, work.path, work.slopes, len(work.returns)
    ma = path.coefficients[form.n_linear : form.n_linear + form.ma_lags]
    direct = np.empty(slopes.residual.shape) if form.variance_power else slopes.residual
    for k in range(len(direct)):
        if not (slopes.needed[k] or form.variance_power):
            continue
        _direct_slopes(work, k, direct[k])
        own_part, total, last = direct[k], slopes.residual[k], 0.0
        if len(ma) == 1 and not form.variance_power:
            solve_forward((work.returns, -ma[0], 0.0), total)
            continue
        for t in range(n):  # a missing residual counts as zero
            seen = work.returns[t] == work.returns[t]
            last = total[t] = _less_ma(ma, own_part[t], last, total, t) if seen else 0.0
    if not form.variance_power:
        return 0
    by_variance, new = np.empty(n), np.zeros(n)
    for t in range(n):
        by_variance[t] = -_term(form, path.coefficients[-1], path.variance[t])[2]
    for _ in range(_MAX_ROUNDS):
        fill_jacobian(work, own, start, 0)
        settled = True
        for k in range(len(direct)):
            if slopes.needed[k]:
                _sweep_both(work, ma, by_variance, direct[k], work.jacobian[k], new)
                settled &= _agree(new, slopes.residual[k], 1e-8)
        if settled:
            return 0 if math.isfinite(new.sum()) else 1
    return 1


def callbacks(form: Form) -> tuple[int, int]:
    """Return the addresses for `Work.feedback`, or zeros if the mean needs no feedback."""
    if not (form.ma_lags or form.variance_power):
        return 0, 0
    residuals = address_of(_fill_residuals, WORK_SIGNATURE)
    return residuals, address_of(_fill_residual_slopes, WORK_SIGNATURE)
