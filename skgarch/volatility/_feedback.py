"""A mean that feeds on its own model: on past residuals, or on the variance.

With the variance in the mean, residuals and variances each depend on the other. Equations need not
know: whole passes are repeated until the two agree. Each pass settles at least one more row, and
on market data about ten settle all.
"""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric.compile import address_of, inline, inner, kernel, no_allocation
from skgarch._numeric.types import Array
from skgarch.volatility._equation import ADVANCE, Form, Path, call_advance
from skgarch.volatility._kernels import (
    FEEDBACK_SIGNATURE,
    Work,
    begin,
    fill_jacobian,
    sweep_forward,
)
from skgarch.volatility._mean import take_out_mean

# The mean follows the variance up to this multiple of the training variance. Without a limit, one
# bad tick would set the two raising each other for ever.
_LARGEST_VARIANCE = 100.0
_MAX_PASSES = 200  # of a likelihood; parameters that need more are far from any estimate


@inline
def _term(form: Form, variance: float) -> tuple[float, float]:
    """What the variance's coefficient multiplies, and its slope."""
    limit = _LARGEST_VARIANCE * form.level
    held = variance if variance < limit else limit
    term = held if form.variance_power == 1.0 else math.sqrt(held)
    return term, form.variance_power * term / held if variance < limit else 0.0


@inner
@no_allocation
def _average_out(ma: Array, values: Array, seen: Array) -> None:
    """Take the MA terms out of `values`, in place. A missing residual counts as zero."""
    last = 0.0
    for t in range(len(values) if len(ma) else 0):
        value = values[t]
        for j in range(1, len(ma) if len(ma) < t else t):
            value -= ma[j] * values[t - 1 - j]
        last = values[t] = value - ma[0] * last if seen[t] == seen[t] else 0.0


@inner
@no_allocation
def _take_out_all(form: Form, returns: Array, path: Path, past: Array) -> None:
    """Fill the mean and the residuals, given `path.variance` and the `past`, newest first."""
    take_out_mean(form, returns, path)
    mean, e, m = path.mean, path.residual, len(returns)
    ma = path.coefficients[form.n_linear : form.n_linear + form.ma_lags]
    for t in range(m + 1 if form.variance_power else 0):
        mean[t] += path.coefficients[form.n_mean - 1] * _term(form, path.variance[t])[0]
    for t in range(m + 1):
        for j in range(len(ma)):
            earlier = e[t - 1 - j] if j < t else past[j - t]
            mean[t] += ma[j] * earlier if earlier == earlier else 0.0
        if t < m:
            e[t] = returns[t] - mean[t]


@inner
@no_allocation
def _keep(new: Array, kept: Array, tolerance: float) -> bool:
    """Copy `new` into `kept`, and tell whether they already agreed."""
    change = size = 0.0
    for t in range(len(new)):
        change += abs(new[t] - kept[t]) if new[t] < kept[t] or new[t] > kept[t] else 0.0
        size += abs(new[t])
        kept[t] = new[t]
    return change == 0.0 or change <= tolerance * size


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
    """As `_kernels.run`. A state ends with the last residuals, newest first."""
    m, n_own = returns.shape[1], states.shape[1] - form.ma_lags
    residual, guess, first = np.empty(m), np.empty(m + 1), np.empty(n_own)
    coefficients, own = theta[: form.n_mean], theta[form.n_mean : form.n_mean + form.n_variance]
    for p in range(len(returns)):
        path = Path(coefficients, drivers[p], residual, out[0, p], out[1, p])
        state, past = states[p, :n_own], states[p, n_own:]
        _keep(state, first, 0.0)
        for t in range(m + 1):
            path.variance[t] = guess[t] = form.level
        for _ in range(m + 2):
            _take_out_all(form, returns[p], path, past)
            _keep(first, state, 0.0)
            call_advance(addresses[ADVANCE], (own, form, path, state))
            # To the last bit, or a forecast would carry a trace of later rows.
            if not form.variance_power or _keep(path.variance, guess, 0.0):
                break
        for j in range(len(past) - 1, -1, -1):
            earlier = residual[m - 1 - j] if j < m else past[j - m]
            past[j] = earlier if earlier == earlier else 0.0


@inner
def _is_invertible(ma: Array) -> bool:
    """Step the polynomial down, as Schur and Cohn do: each last coefficient must be under one."""
    left = ma.copy()
    for last in range(len(ma) - 1, -1, -1):
        if abs(left[last]) >= 1.0:
            return False
        before = left.copy()
        for j in range(last):
            left[j] = (before[j] - before[last] * before[last - 1 - j]) / (1.0 - before[last] ** 2)
    return True


def _fill_residuals(work: Work, own: Array, start: float) -> int:
    form, path, past = work.form, work.path, np.zeros(work.form.ma_lags)
    if not _is_invertible(path.coefficients[form.n_linear : form.n_linear + form.ma_lags]):
        return 1
    guess = np.empty(len(path.variance))
    for t in range(len(guess)):
        path.variance[t] = guess[t] = form.level
    for _ in range(_MAX_PASSES):
        _take_out_all(form, work.returns, path, past)
        if not form.variance_power:
            return 0
        begin(work, own)
        call_advance(work.addresses[ADVANCE], (own, form, path, work.state))
        if _keep(path.variance, guess, 1e-13):
            return 0
    return 1


@inner
@no_allocation
def _direct_slopes(work: Work, k: int, out: Array) -> None:
    """The residuals' slopes in parameter k, with all residuals and variances held fixed."""
    form, path, lag = work.form, work.path, k - work.form.n_linear + 1
    for t in range(len(out)):
        if k < form.n_linear:
            out[t] = -path.drivers[k, t]
        elif lag <= form.ma_lags:
            earlier = path.residual[t - lag] if t >= lag else 0.0
            out[t] = -earlier if earlier == earlier else 0.0
        else:
            out[t] = -_term(form, path.variance[t])[0] if k < form.n_mean else 0.0


def _fill_residual_slopes(work: Work, own: Array, start: float) -> int:
    form, path, slopes, n = work.form, work.path, work.slopes, len(work.returns)
    ma = path.coefficients[form.n_linear : form.n_linear + form.ma_lags]
    direct = np.empty(slopes.residual.shape) if form.variance_power else slopes.residual
    for k in range(len(direct)):
        _direct_slopes(work, k, direct[k])
        _keep(direct[k], slopes.residual[k], 0.0)
        _average_out(ma, slopes.residual[k], work.returns)
    if not form.variance_power:
        return 0
    by_variance, new = np.empty(n), np.empty(n)
    for t in range(n):
        by_variance[t] = -path.coefficients[form.n_mean - 1] * _term(form, path.variance[t])[1]
    for _ in range(_MAX_PASSES):
        fill_jacobian(work, own, start)
        sweep_forward(slopes.carry, work.jacobian, slopes.needed, work.scratch)
        settled = True
        for k in range(len(direct)):
            if slopes.needed[k]:
                for t in range(n):
                    new[t] = direct[k, t] + by_variance[t] * work.jacobian[k, t]
                _average_out(ma, new, work.returns)
                settled &= _keep(new, slopes.residual[k], 1e-8)
        if settled:
            return 0
    return 1


def addresses(form: Form) -> tuple[int, int]:
    """Compile `Work.feedback`, or load it, if the mean has any."""
    if not (form.ma_lags or form.variance_power):
        return 0, 0
    residuals = address_of(_fill_residuals, FEEDBACK_SIGNATURE)
    return residuals, address_of(_fill_residual_slopes, FEEDBACK_SIGNATURE)
