"""The slopes (derivatives) of an equation that has no `differentiate`, by central differences."""

from __future__ import annotations

import numpy as np

from skgarch._numeric.compile import inner
from skgarch._numeric.types import Array
from skgarch.volatility._equation import ADVANCE, BEGIN, PRIME, Path, call_advance, call_begin
from skgarch.volatility._kernels import Work

_CHANGE = 1e-6  # the relative change of the variances that a step aims for


@inner
def _variances(work: Work, inputs: Array) -> Array:
    """Return the variances (n + 1,) at `inputs`: the parameters, presample variance and shocks."""
    form, old, state = work.form, work.path, np.empty_like(work.state)
    theta, start = inputs[: form.n_variance], inputs[form.n_variance]
    shocks, variance = inputs[form.n_variance + 1 :], np.empty_like(old.variance)
    path = Path(old.coefficients, old.drivers, shocks, old.mean.copy(), variance)
    call_begin(work.addresses[BEGIN], (theta, form, start, state))
    if work.addresses[PRIME]:
        call_advance(work.addresses[PRIME], (theta, form, path, state))
    call_advance(work.addresses[ADVANCE], (theta, form, path, state))
    return variance


@inner
def _fill_slope(work: Work, inputs: Array, direction: Array, size: float, out: Array) -> None:
    """Fill `out` (n,) with the slope of each variance h along a direction of the inputs.

        out = (h(inputs + step * direction) - h(inputs - step * direction)) / (2 * step)

    `size` is a guess at the scale of the input. Its unit is not known here, so the step is rescaled
    until its effect is neither lost in rounding nor too large to be linear.
    """
    step = _CHANGE * size
    for _ in range(4):
        up = _variances(work, inputs + step * direction)
        down, change = _variances(work, inputs - step * direction), 1e-300
        for t in range(len(out)):
            out[t] = (up[t] - down[t]) / (2 * step)
            change = max(change, abs(up[t] - down[t]) / abs(up[t] + down[t]))
        if 0.1 * _CHANGE < change < 10 * _CHANGE:
            return
        step = min(step * min(_CHANGE / change, 1e6), 1e-4 * max(size, 1.0, work.form.level))


def fill_slopes(work: Work, theta: Array, start: float) -> int:
    """Fill `work.slopes` with total derivatives, and return 0 for success.

    k runs over the parameters in theta, the presample variance `start`, and then the parameters
    that move the shocks, each along its row of `slopes.residual`.
    """
    slopes, count = work.slopes, len(theta)
    inputs = np.concatenate((theta, np.full(1, start), work.path.residual))
    for k in range(count + 1 + len(slopes.mean)):
        direction, size = np.zeros(len(inputs)), min(work.form.level, 1.0)
        if k <= count:
            direction[k], size = 1.0, abs(inputs[k]) or size
            out = slopes.theta[k] if k < count else slopes.start
        else:
            out = slopes.mean[k - count - 1]
            for t in range(len(out)):
                direction[count + 1 + t] = slopes.residual[k - count - 1, t]
        _fill_slope(work, inputs, direction, size, out)
    return 0
