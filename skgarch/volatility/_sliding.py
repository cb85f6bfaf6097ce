"""Fitting one target on a run of windows that mostly overlap, each from the one before.

A window that has moved by a row has nearly the same peaks, and a few evaluations reach them. So
an ordinary search finds the peaks of one window, and a kernel follows all of them through the
next ones. Every few windows, one of the ordinary starts is tried too, to notice a new peak while it
is still low. Wherever that leaves any doubt, the ordinary search takes over again.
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
from skgarch.volatility._estimation import Recipe, Sample, Survey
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

_MAX_ITER = 25  # a climb that takes more has gone far, perhaps to another peak
_RIVAL_GAP = 10.0  # a peak that lies further below the highest is not followed
# With less gain over a constant variance, the peaks are noise and change from day to day.
_LEAST_GAIN = 5.0
_PROBE_STEPS = 2, 5  # windows between probes, after a doubtful search and after a clear one
_PROBE_TOLERANCE = 1e-4
_SAME_PEAK, _SAME_PROBED_PEAK = 1e-6, 0.01


class _Windows(NamedTuple):
    """The data of some windows, stacked. Short ones end with missing rows."""

    returns: Array  # (W, n)
    drivers: Array  # (W, n_drivers, n + 1)
    presample: Array  # (W,)

    def take(self, chosen: slice) -> _Windows:
        return _Windows(*(np.ascontiguousarray(part[chosen]) for part in self))


class _Trail(NamedTuple):
    """One peak in each window."""

    theta: Array  # (W, P)
    loglik: Array  # (W,) NaN where it was lost
    n_iter: Array  # (W,)
    first_state: Array  # (W, n_states)
    squares: Array  # (W, n) of the standardized residuals


def slide(recipe: Recipe, targets: Sequence[Target]) -> list[Margin]:
    """Estimate a margin on each window. It must need no `finish`, and no feedback in its mean."""
    samples = [recipe.read(target) for target in targets]
    # A long run of zeros makes a peak at no variance at all.
    fresh = np.array([not has_stale_run(sample.series.returns) for sample in samples])
    margins: list[Margin] = []
    windows, reach = None, len(targets)
    while (done := len(margins)) < len(targets):
        survey = recipe.survey(targets[done], samples[done])
        margins.append(survey.margin)
        later = slice(done + 1, done + 1 + _count_leading(fresh[done + 1 :][:reach]))
        if samples[later] and _can_follow(survey, samples[done]):
            windows = windows or _stack(
                samples, [recipe.presample(survey.spec, s) for s in samples]
            )
            margins += _follow(survey, samples[later], windows.take(later))
            reach = 4 * (len(margins) - done)  # what is followed past a doubt is wasted
    return margins


def _stack(samples: list[Sample], presample: list[float]) -> _Windows:
    n = max(len(each.series.returns) for each in samples)
    returns = np.full((len(samples), n), np.nan)
    drivers = np.zeros((len(samples), len(samples[0].lags), n + 1))
    for k, (own, lagged, _) in enumerate(each.series for each in samples):
        returns[k, : len(own)], drivers[k, :, : len(own) + 1] = own, lagged
    return _Windows(returns, drivers, np.array(presample))


def _can_follow(survey: Survey, sample: Sample) -> bool:
    """Later windows keep this one's space, so no part of it may be an estimate."""
    margin, space = survey.margin, survey.space
    sound = margin.outcome.converged and survey.peaks[0].loglik > _least(survey, sample)
    return sound and margin.space is space and not space.n_equalities


def _least(survey: Survey, sample: Sample) -> float:
    """A search that stopped at a clear peak would look further once that is no longer clear."""
    return sample.constant_loglik + (CLEAR_GAIN if survey.stopped_early else _LEAST_GAIN)


def _follow(survey: Survey, samples: list[Sample], windows: _Windows) -> list[Margin]:
    """The margins of as many of the next windows as are beyond doubt."""
    margin = survey.margin
    trails = [_climb(margin, windows, peak.theta[None]) for peak in _rivals(survey.peaks)]
    heights, best = np.array([trail.loglik for trail in trails]), trails[0]
    for trail in trails[1:]:
        higher = trail.loglik > best.loglik + _SAME_PEAK
        for kept, rival in zip(best, trail):
            kept[higher] = rival[higher]

    count = _count_leading(heights.max(axis=0) > [_least(survey, each) for each in samples])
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
        for k in range(_count_before_new_peak(survey, windows, heights[:, :count]))
    ]


def _rivals(peaks: list[Maximum]) -> list[Maximum]:
    """The distinct peaks that may become the highest."""
    kept = [peaks[0]]
    for peak in peaks[1:]:
        distinct = all(abs(peak.loglik - other.loglik) > _SAME_PEAK for other in kept)
        if distinct and peak.converged and peak.loglik > peaks[0].loglik - _RIVAL_GAP:
            kept.append(peak)
    return kept


def _count_before_new_peak(survey: Survey, windows: _Windows, heights: Array) -> int:
    """Probe for a peak that is none of those followed, whose heights are (peaks, W)."""
    space, count = survey.space, heights.shape[1]
    starts = np.clip(np.concatenate(survey.groups[: len(survey.peaks)]), space.lower, space.upper)
    step = _PROBE_STEPS[survey.stopped_early]
    starts, probed = starts[contains(space, starts)], slice(step - 1, count, step)
    if not len(starts):
        return 0
    gaps = _climb(survey.margin, windows.take(probed), starts, True).loglik - heights[:, probed]
    new = (np.abs(gaps).min(axis=0) > _SAME_PROBED_PEAK) & (gaps.min(axis=0) > -_RIVAL_GAP)
    return min(count, (_count_leading(~new) + 1) * step - 1)


def _count_leading(flags: Array) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


def _climb(margin: Margin, windows: _Windows, starts: Array, probing: bool = False) -> _Trail:
    """Follow the peak at the one start; or probe each window from the next of the starts."""
    (count, n), space = windows.returns.shape, margin.space
    room = Series(np.empty(n), np.zeros(windows.drivers.shape[1:]), np.empty(n))
    work = Likelihood(margin.equation, margin.form, margin.dist, room, 0.0).work
    np.less(space.lower, space.upper, out=work.slopes.needed)
    loglik, state = np.full(count, np.nan), np.empty((count, len(work.state)))
    theta = starts[np.arange(count) % len(starts)]
    trail = _Trail(theta, loglik, np.empty(count), state, np.empty((count, n)))
    tolerance = _PROBE_TOLERANCE if probing else TOLERANCE
    climber = search.new_search(starts[0], space, tolerance, _MAX_ITER)
    addresses = evaluate_address(), search.report_address()
    _climb_each(*addresses, work, climber, space, windows, trail, probing)
    return trail


@kernel
@no_allocation
def _climb_each(
    address: int,
    optimizer: int,
    room: Work,
    climber: Search,
    space: Space,
    windows: _Windows,
    trail: _Trail,
    probing: bool,
) -> None:
    """`trail.theta` arrives with the starts. Unless probing, only the first is used."""
    path, n = room.path, len(room.returns)
    for k in range(len(windows.returns)):
        returns, squares = windows.returns[k], trail.squares[k]
        for t in range(n):
            room.returns[t], room.weight[t] = returns[t], 1.0 if returns[t] == returns[t] else 0.0
        for j in range(len(path.drivers)):
            for t in range(n + 1):
                path.drivers[j, t] = windows.drivers[k, j, t]
            for t in range(n if j < room.form.n_linear else 0):
                room.slopes.residual[j, t] = -path.drivers[j, t]
        work = with_data(room, (room.returns, room.weight, windows.presample[k]))
        resumed = k > 0 and not probing
        restart(climber, trail.theta[k - 1 if resumed else k], SECANT if resumed else SCORING)
        if minimize(address, optimizer, work, climber, space) != CONVERGED:
            if probing:
                continue
            return
        trail.loglik[k], trail.n_iter[k] = -climber.progress[VALUE], climber.progress[N_ITER]
        for t in range(n):
            squares[t] = path.residual[t] * path.residual[t] / path.variance[t]
        call_evaluate(address, (work, climber.x, np.int64(START_ONLY)))
        for j in range(len(work.state)):
            trail.first_state[k, j] = work.state[j]
        for j in range(len(climber.x)):
            trail.theta[k, j] = climber.x[j]
