"""Fitting one target on a run of windows that mostly overlap, each from the one before.

When a window moves by a row, the local maxima of its likelihood hardly move. So a full search, from
several starts, finds the maxima of one window. Each is then followed: in every later window the
optimizer starts where it ended in the window before, and needs only a few evaluations.

Every few windows there is also a probe: a rough optimization from one of the full search's starts,
to notice a new local maximum before it becomes the highest. The full search takes over again when a
followed maximum is lost, when a probe finds a new one, when the fit gains too little over a
constant variance, or when its tails need a limit: a floor under the degrees of freedom, which many
zeros or a variance far from the squared residuals call for. It also fits every window that has a
long run of zeros or a targeted variance.

Shapes use W for the windows, n for the rows of the longest, and P for the parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skgarch._io.health import has_stale_run
from skgarch._model.fitted import Outcome
from skgarch._numeric import search
from skgarch._numeric.compile import kernel, no_allocation
from skgarch._numeric.search import CONVERGED, N_ITER, SCORING, SECANT, VALUE, Search, restart
from skgarch._numeric.space import Space, contains
from skgarch._numeric.types import Array
from skgarch.volatility._estimation import Recipe, Sample, SearchResult
from skgarch.volatility._kernels import (
    START_ONLY,
    Work,
    call_evaluate,
    evaluate_address,
    minimize,
    with_data,
)
from skgarch.volatility._likelihood import Likelihood, Maximum
from skgarch.volatility._margin import Margin
from skgarch.volatility._series import Series
from skgarch.volatility._tails import is_sound
from skgarch.volatility._target import Target
from skgarch.volatility.search._starts import CLEAR_GAIN, TOLERANCE

# An optimization that needs more iterations has gone far, perhaps to another local maximum.
_MAX_ITER = 25
# A local maximum whose log-likelihood is further than this below the highest is not followed.
_RIVAL_GAP = 10.0
# With less gain over a constant variance, the local maxima are noise and change from day to day.
_LEAST_GAIN = 5.0
# Windows between probes: if the full search needed all its starts, and if it stopped early.
_PROBE_STEPS = 2, 5
_PROBE_TOLERANCE = 1e-4
# Two local maxima count as one if their log-likelihoods are this close. A probe is less precise.
_SAME_MAXIMUM, _SAME_PROBED_MAXIMUM = 1e-6, 0.01


class _Windows(NamedTuple):
    """The data of some windows, stacked. Short ones end with missing rows."""

    returns: Array  # (W, n)
    drivers: Array  # (W, n_drivers, n + 1)
    presample: Array  # (W,)

    def take(self, chosen: slice) -> _Windows:
        return _Windows(*(np.ascontiguousarray(part[chosen]) for part in self))


class _Fits(NamedTuple):
    """The local maximum that an optimization reached in each window."""

    theta: Array  # (W, P)
    loglik: Array  # (W,) NaN where the optimizer failed or did not run; the rest is then void
    n_iter: Array  # (W,)
    first_state: Array  # (W, n_states)
    squares: Array  # (W, n) the squared standardized residuals


def slide(recipe: Recipe, targets: Sequence[Target]) -> list[Margin]:
    """Return a fitted margin, the model of one target, for each window in `targets`.

    The caller sees to it that the equation needs no step after the search, a `finish`, and that the
    mean has neither MA terms nor the variance in it.
    """
    samples = [recipe.read(target) for target in targets]
    # A long run of zeros makes a local maximum at zero variance, so it calls for a full search.
    not_stale = np.array([not has_stale_run(sample.series.returns) for sample in samples])
    margins: list[Margin] = []
    windows, max_ahead = None, len(targets)
    while (done := len(margins)) < len(targets):
        result = recipe.search(targets[done], samples[done])
        margins.append(result.margin)
        n_ahead = _count_leading(not_stale[done + 1 :][:max_ahead])
        later = slice(done + 1, done + 1 + n_ahead)
        if samples[later] and _can_follow(result, samples[done]):
            windows = windows or _stack(
                samples, [recipe.presample(result.spec, s) for s in samples]
            )
            margins += _follow(result, samples[later], windows.take(later))
            # Follow only a few times as far as last succeeded: the first window that needs a full
            # search discards the work on all that come after it.
            max_ahead = 4 * (len(margins) - done)
    return margins


def _stack(samples: list[Sample], presample: list[float]) -> _Windows:
    """Stack the windows' data and presample variances, padding the short windows."""
    n = max(len(each.series.returns) for each in samples)
    returns = np.full((len(samples), n), np.nan)
    drivers = np.zeros((len(samples), len(samples[0].lags), n + 1))
    for k, (own, lagged, _) in enumerate(each.series for each in samples):
        returns[k, : len(own)], drivers[k, :, : len(own) + 1] = own, lagged
    return _Windows(returns, drivers, np.array(presample))


def _can_follow(result: SearchResult, sample: Sample) -> bool:
    """Tell whether later windows may start from the maxima of this full search.

    The fit must have converged well above a constant variance. Later windows keep its parameter
    space, so that space may hold no estimate: neither a limit on the tails nor a targeted variance.
    """
    margin, space = result.margin, result.space
    sound = margin.outcome.converged and result.maxima[0].loglik > _least_loglik(result, sample)
    has_tail_limit, is_targeted = margin.space is not space, space.n_equalities > 0
    return sound and not (has_tail_limit or is_targeted)


def _least_loglik(result: SearchResult, sample: Sample) -> float:
    """Return the log-likelihood that a followed maximum must exceed in a window.

    A full search that skipped some starts would try them once its gain fell below CLEAR_GAIN.
    """
    return sample.constant_loglik + (CLEAR_GAIN if result.stopped_early else _LEAST_GAIN)


def _follow(result: SearchResult, samples: list[Sample], windows: _Windows) -> list[Margin]:
    """Return the margins of the next windows, up to the first that needs a full search."""
    margin = result.margin
    followed = [
        _optimize(margin, windows, maximum.theta[None]) for maximum in _rivals(result.maxima)
    ]
    logliks = np.array([fits.loglik for fits in followed])  # (maxima, W)
    best = followed[0]  # Each window's entries are overwritten with those of its highest maximum.
    for fits in followed[1:]:
        higher = fits.loglik > best.loglik + _SAME_MAXIMUM
        for kept, rival in zip(best, fits):
            kept[higher] = rival[higher]

    # A lost maximum is NaN, which fails this comparison and so ends the run of windows.
    count = _count_leading(logliks.max(axis=0) > [_least_loglik(result, each) for each in samples])
    count = _count_leading(is_sound(margin.dist, windows.returns[:count], best.squares[:count]))
    return [
        replace(
            margin,
            lags=samples[k].lags if margin.lags.columns else margin.lags,
            level=samples[k].regression.level,
            fixed_start=windows.presample[k],
            theta=best.theta[k],
            outcome=Outcome(margin.outcome.n_parameters, True, int(best.n_iter[k])),
            first_state=best.first_state[k],
        )
        for k in range(_count_before_new_maximum(result, windows, logliks[:, :count]))
    ]


def _rivals(maxima: list[Maximum]) -> list[Maximum]:
    """Return the first maximum, and the distinct ones that are near enough to overtake it."""
    kept = [maxima[0]]
    for maximum in maxima[1:]:
        distinct = all(abs(maximum.loglik - other.loglik) > _SAME_MAXIMUM for other in kept)
        if distinct and maximum.converged and maximum.loglik > maxima[0].loglik - _RIVAL_GAP:
            kept.append(maximum)
    return kept


def _count_before_new_maximum(result: SearchResult, windows: _Windows, logliks: Array) -> int:
    """Count the windows before the first probe that finds a new local maximum.

    `logliks` (maxima, W) are those of the followed maxima. A probe's maximum is new if it differs
    from all of them, and is within _RIVAL_GAP of the highest or above it.
    """
    space, count = result.space, logliks.shape[1]
    tried = np.concatenate(result.groups[: len(result.maxima)])  # Each group led to one maximum.
    starts = np.clip(tried, space.lower, space.upper)
    step = _PROBE_STEPS[result.stopped_early]
    starts, probed = starts[contains(space, starts)], slice(step - 1, count, step)
    if not len(starts):  # Without a probe, no followed window can be trusted.
        return 0
    probes = _optimize(result.margin, windows.take(probed), starts, probing=True)
    gaps = probes.loglik - logliks[:, probed]
    new = (np.abs(gaps).min(axis=0) > _SAME_PROBED_MAXIMUM) & (gaps.min(axis=0) > -_RIVAL_GAP)
    return min(count, (_count_leading(~new) + 1) * step - 1)


def _count_leading(flags: Array) -> int:
    """Count the True values before the first False."""
    return len(flags) if flags.all() else int(flags.argmin())


def _optimize(margin: Margin, windows: _Windows, starts: Array, probing: bool = False) -> _Fits:
    """Optimize the likelihood of each window.

    To follow a maximum, `starts` (1, P) is where it lay in the window before the first. When
    probing, the windows take the rows of `starts` (S, P) in turn.
    """
    (count, n), space = windows.returns.shape, margin.space
    buffers = Series(np.empty(n), np.zeros(windows.drivers.shape[1:]), np.empty(n))
    work = Likelihood(margin.equation, margin.form, margin.dist, buffers, 0.0).work
    np.less(space.lower, space.upper, out=work.slopes.needed)
    loglik, state = np.full(count, np.nan), np.empty((count, len(work.state)))
    theta = starts[np.arange(count) % len(starts)]
    fits = _Fits(theta, loglik, np.empty(count), state, np.empty((count, n)))
    tolerance = _PROBE_TOLERANCE if probing else TOLERANCE
    searcher = search.new_search(starts[0], space, tolerance, _MAX_ITER)
    addresses = evaluate_address(), search.report_address()
    _optimize_each(*addresses, work, searcher, space, windows, fits, probing)
    return fits


@kernel
@no_allocation
def _optimize_each(
    address: int,
    optimizer: int,
    buffers: Work,
    searcher: Search,
    space: Space,
    windows: _Windows,
    fits: _Fits,
    probing: bool,
) -> None:
    """Maximize the likelihood of each window k within `space`, and fill row k of `fits`.

    `fits.theta` arrives with the starts. When probing, each window uses its own, and a failure is
    skipped. Otherwise window k > 0 starts from the estimates of window k - 1, with the curvature
    that `searcher` has kept, and the first failure ends the run.

    `address` is that of the objective, and `optimizer` that of the optimizer's step. Each window's
    rows t and drivers j are copied into `buffers`.
    """
    path, n = buffers.path, len(buffers.returns)
    for k in range(len(windows.returns)):
        returns, squares = windows.returns[k], fits.squares[k]
        for t in range(n):
            buffers.returns[t] = returns[t]
            buffers.weight[t] = 1.0 if returns[t] == returns[t] else 0.0
        for j in range(len(path.drivers)):
            for t in range(n + 1):
                path.drivers[j, t] = windows.drivers[k, j, t]
            # A residual's slope in a coefficient of the mean is minus its regressor.
            for t in range(n if j < buffers.form.n_linear else 0):
                buffers.slopes.residual[j, t] = -path.drivers[j, t]
        work = with_data(buffers, (buffers.returns, buffers.weight, windows.presample[k]))
        resumed = k > 0 and not probing
        restart(searcher, fits.theta[k - 1 if resumed else k], SECANT if resumed else SCORING)
        if minimize(address, optimizer, work, searcher, space) != CONVERGED:
            if probing:
                continue
            return
        fits.loglik[k], fits.n_iter[k] = -searcher.progress[VALUE], searcher.progress[N_ITER]
        for t in range(n):
            squares[t] = path.residual[t] * path.residual[t] / path.variance[t]
        call_evaluate(address, (work, searcher.x, np.int64(START_ONLY)))
        for j in range(len(work.state)):
            fits.first_state[k, j] = work.state[j]
        for j in range(len(searcher.x)):
            fits.theta[k, j] = searcher.x[j]
