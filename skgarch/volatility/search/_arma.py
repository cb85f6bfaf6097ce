"""Finding the highest local maximum of an ARMA mean.

Where an AR and an MA root cancel, the mean is the same for any such root. The likelihood has this
ridge, with several local maxima beside it, and an optimizer crawls along it. But with the MA part
held, the residuals are linear in the other coefficients of the mean. So weighted least squares
trace the likelihood over a grid of MA coefficients, and the optimizer starts at the best places.
"""

from __future__ import annotations

import math

import numpy as np

from skgarch._model.densities import BY_SHOCK
from skgarch._numeric.compile import kernel, no_allocation, stay_small
from skgarch._numeric.loops.recurrence import solve_forward
from skgarch._numeric.loops.vectors import add_scaled, copy, weighted_dot
from skgarch._numeric.search import SECANT
from skgarch._numeric.space import Space, contains
from skgarch._numeric.types import Array
from skgarch.volatility._likelihood import Likelihood, Maximum
from skgarch.volatility._mean import LARGEST_MA
from skgarch.volatility.search._starts import add_maximum, optimize_from

# The likelihood changes faster as a root nears one, so the grid is finer there.
_GRID = np.tanh(np.linspace(-1, 1, 25) * math.atanh(LARGEST_MA)).clip(-LARGEST_MA, LARGEST_MA)
# At most so many places are tried, if they are predicted to come within this gap of the best fit.
_MOST_STARTS, _GAP = 3, 1.0
# A fit that only leads to another needs no more precision, nor one that ends this far behind.
ROUGH_TOLERANCE, _BEHIND = 1e-3, 0.1


def release_ma(likelihood: Likelihood, space: Space, held: Maximum) -> list[Maximum]:
    """Return local maxima, the highest first, given the best fit whose MA part is zero."""
    starts, logliks = _profile(likelihood, space, held)
    logliks[~(contains(space, starts) & np.isfinite(logliks))] = -math.inf
    padded = np.concatenate([[-math.inf], logliks, [-math.inf]])
    local_maxima = np.flatnonzero((logliks > padded[:-2]) & (logliks >= padded[2:]))
    maxima: list[Maximum] = []
    for k in local_maxima[np.argsort(-logliks[local_maxima])][:_MOST_STARTS]:
        if not maxima:
            maxima.append(optimize_from(likelihood, space, starts[k]))
        elif logliks[k] > maxima[0].loglik - _GAP:
            rough = optimize_from(likelihood, space, starts[k], ROUGH_TOLERANCE)
            if rough.loglik > maxima[0].loglik - _BEHIND:
                add_maximum(optimize_from(likelihood, space, rough.theta), maxima)
    # The grid varies the first MA coefficient alone, and its log-likelihoods are only predictions.
    is_clear = maxima and maxima[0].converged and maxima[0].loglik >= held.loglik
    if likelihood.work.form.ma_lags > 1 or not is_clear:
        add_maximum(optimize_from(likelihood, space, held.theta), maxima)
    return maxima


def _profile(likelihood: Likelihood, space: Space, held: Maximum) -> tuple[Array, Array]:
    """Return the best parameters (G, P) at each grid point, and their predicted log-likelihoods.

    Around the residuals e of the held fit, the log-likelihood of other residuals u is taken as
    `sum(slope * (u - e) - precision * (u - e)^2 / 2)`, which is highest at `e + slope / precision`.
    """
    work = likelihood.differentiate(held.theta, SECANT)
    n_linear, seen = work.form.n_linear, work.weight > 0
    e, slope = np.where(seen, work.path.residual, 0.0), work.terms[BY_SHOCK].copy()
    precision = work.weight / work.path.variance[:-1]
    if len(held.theta) > len(work.jacobian) - work.form.n_shared:  # Fat tails tell more of a mean.
        precision *= (slope * slope) @ work.path.variance[:-1] / work.weight.sum()
    for lag, by_shock in enumerate(work.slopes.shock, 1):  # A residual also moves later variances.
        slope[:-lag] += by_shock[lag:] * work.adjoint[lag:]
    shift = np.divide(slope, precision, out=np.zeros(len(e)), where=seen)

    free = np.flatnonzero((space.lower < space.upper)[:n_linear])
    series = np.vstack([work.path.drivers[free, :-1], e])
    grams = np.empty((len(_GRID), len(series), len(series)))
    _fill_grams(_GRID, work.returns, series, e + shift, precision, np.empty_like(series), grams)
    # Raising the diagonal a little keeps collinear regressors from making a matrix singular.
    identity, cross = np.eye(len(free)), grams[:, :-1, -1:]
    moves = np.linalg.solve(grams[:, :-1, :-1] * (1 + 1e-9 * identity) + 1e-300 * identity, cross)
    misfit = grams[:, -1, -1] - (moves * cross).sum(axis=(1, 2))
    starts = np.tile(held.theta, (len(_GRID), 1))
    starts[:, free] += moves[:, :, 0]
    starts[:, n_linear] = _GRID
    return starts, held.loglik + 0.5 * (slope @ shift - misfit)


@kernel
@no_allocation
def _fill_grams(
    grid: Array,
    returns: Array,
    series: Array,
    goal: Array,
    precision: Array,
    filtered: Array,
    grams: Array,
) -> None:
    """Set `grams[g, i, j]` to `sum(precision * filtered[i] * filtered[j])` for each grid point g.

        filtered[i, t] = series[i, t] - grid[g] * filtered[i, t - 1]

    `grid` holds MA coefficients. `series` (R, n) holds the regressors and then the residuals, and
    `filtered` is a buffer of that shape. Nothing is passed on from a row t whose return is missing.
    `goal` (n,), the residuals that would fit best, is subtracted from the last filtered series.
    """
    stay_small()
    for g in range(len(grid)):
        for i in range(len(series)):
            copy(series[i], filtered[i])
            solve_forward((returns, -grid[g], 0.0), filtered[i])
        add_scaled(-1.0, goal, filtered[len(series) - 1])
        for i in range(len(series)):
            for j in range(i + 1):
                grams[g, i, j] = grams[g, j, i] = weighted_dot(precision, filtered[i], filtered[j])
