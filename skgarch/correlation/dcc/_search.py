"""Finding the highest peak of a scalar DCC's likelihood in few evaluations.

The search moves in coordinates in which the likelihood is nearly quadratic: the shares of 1 - b
that a and g take, in which Q is linear; the logarithm of 1 - b, its *speed*; and 1 / nu.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skgarch._numeric import search
from skgarch._numeric.problem import Problem, Solution, conclude
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array

MAX_PERSISTENCE = 1 - 1e-5
_SPEED = 1  # its place among the coordinates, which is that of b in theta
_SLOWEST = 1e-6  # of 1 - b
# Without a response to news every b is as good, and rounding would choose. Richer models start from
# this fit, so it gets a usual one.
_IDLE_B = 0.95
# The gain of the last step, which is taken unseen. It leaves far less, the more so if the
# curvature has been refined over many windows.
_TOLERANCE, _WARM_TOLERANCE = 1e-5, 1e-4

# These were chosen on 800 windows of 2 to 30 stocks or indices, of 250 to 4,000 rows.
# (a, 1 - b) for two assets and many rows, from slow to fast
_STARTS = ((0.011, 0.008), (0.015, 0.028), (0.025, 0.1), (0.04, 0.35), (0.04, 0.95))
# Short samples often have a slow peak and a fast one. A start this far below the best, in
# log-likelihood, may still lead higher; the faster starts after a hopeless one do not.
_RIVAL, _HOPELESS = 10.0, 40.0
# A climb that starts, or later comes, this near to the speed of a known peak would end there.
_NEAR_START, _NEAR = 0.7, 0.4
# Fat tails make the outer product of the scores overstate the curvature. This is the share of it
# that is assumed at first, and the range within which each step measures it anew.
_FIRST_SHARE, _SHARE_RANGE = 0.45, (0.2, 1.5)
# From window to window, peaks are followed down to this far below the best. All starts are tried
# again if the best has moved by so much.
_FOLLOWED, _LARGE_GAIN = 5.0, 0.5
# They are also tried before a new peak can outgrow the best unseen. Heights drift like a random
# walk, so that takes this many windows times the square of its height above constant correlations.
_PATIENCE = 0.4


class Peak(NamedTuple):
    """Where a climb ended, and the curvature there in the search's coordinates."""

    found: Solution
    curvature: Array
    age: int = 0  # windows since all starts were tried


class ScalarSearch:
    """theta is a, b and perhaps g, whose `weights` in the persistence are given; then any nu."""

    def __init__(self, problem: Problem, loglik: Callable[[Array], Array], weights: Array) -> None:
        self.scores, self.loglik, self.size = problem.scores, loglik, len(weights)
        lower = np.append(np.zeros(self.size), 1 / problem.space.upper[self.size :])
        upper = np.append(1 / weights, 1 / problem.space.lower[self.size :])
        shares = np.append(weights, np.zeros(len(lower) - self.size))
        lower[_SPEED], upper[_SPEED], shares[_SPEED] = math.log(_SLOWEST), 0.0, 0.0
        self.space = make_space(lower, upper, None, [shares], [1.0])

    def explore(self, starts: list[Array]) -> list[Peak]:
        """The peaks, highest first, of the best of `scalar_starts` and of those that rival it."""
        values: list[float] = []
        for start in starts:
            values.append(self.loglik(start).sum())
            if values[-1] < max(values) - _HOPELESS:
                break
        peaks: list[Peak] = []
        for k in np.argsort(np.negative(values)):
            rival = not peaks or values[k] > max(values) - _RIVAL
            if rival and not _is_near(starts[k], peaks, _NEAR_START):
                peaks = self._add_peak(peaks, starts[k], None, _TOLERANCE)
        theta = peaks[0].found.theta
        if not np.delete(theta[: self.size], _SPEED).any():
            theta[_SPEED] = _IDLE_B
        return peaks

    def follow(self, earlier: list[Peak]) -> list[Peak] | None:
        """The same from the peaks of nearly the same rows. None means that it is in doubt."""
        best, curvature, age = earlier[0]
        origin = self._point(best.theta)
        height = 0.5 * curvature[0, 0] * origin[0] ** 2
        if not age + 1 < _PATIENCE * height**2:
            return None
        peaks: list[Peak] = []
        for found, own, _ in earlier:
            behind = best.loglik - found.loglik
            if behind < _FOLLOWED and found.theta[0] > 0:
                tolerance = max(_WARM_TOLERANCE, 0.01 * behind)
                peaks = self._add_peak(peaks, found.theta, own, tolerance)
        if not (peaks and peaks[0].found.converged):
            return None
        move = self._point(peaks[0].found.theta) - origin
        if not 0.5 * move @ curvature @ move < _LARGE_GAIN:
            return None
        return [peak._replace(age=age + 1) for peak in peaks]

    def _add_peak(
        self, known: list[Peak], start: Array, curvature: Array | None, tolerance: float
    ) -> list[Peak]:
        """Climb to the nearest peak, unless that proves to be a known one."""
        space, share, ridge = self.space, _FIRST_SHARE, np.eye(len(start))
        first = np.clip(self._point(start), space.lower, space.upper)
        state = search.new_search(first, space, tolerance, 500, curvature)
        status, information = search.first_request(state), state.hessian
        while status <= search.SECANT:
            theta, slopes = self._theta(state.trial)
            if _is_near(theta, known, _NEAR):
                return known
            loglik, scores = self.scores(theta)
            scores = slopes.T @ scores.T
            gradient = -scores.sum(axis=1)
            if status == search.SCORING:
                information = scores @ scores.T + ridge
                if (move := state.trial - state.x).any():
                    seen = move @ (gradient - state.gradient) / (move @ information @ move)
                    share = min(max(_SHARE_RANGE[0], seen), _SHARE_RANGE[1])
                information *= share
            status = search.report(state, space, -loglik.sum(), gradient, information)
        found, gain = conclude(state, status), -0.5 * float(state.gradient @ state.step)
        if 0 < gain < tolerance:
            last = np.clip(state.x + state.step, space.lower, space.upper)
            found = found._replace(theta=last, loglik=found.loglik + gain)
        peak = Peak(found._replace(theta=self._theta(found.theta)[0]), state.hessian)
        return sorted([*known, peak], key=lambda peak: -peak.found.loglik)

    def _point(self, theta: Array) -> Array:
        size, speed = self.size, _speed(theta)
        point = np.append(theta[:size] / (MAX_PERSISTENCE * math.exp(speed)), 1 / theta[size:])
        point[_SPEED] = speed
        return point

    def _theta(self, point: Array) -> tuple[Array, Array]:
        """The parameters, and their slopes (P, P) in the coordinates."""
        size, room = self.size, MAX_PERSISTENCE * math.exp(point[_SPEED])
        theta, slopes = room * point, room * np.eye(len(point))
        slopes[:size, _SPEED] = theta[:size]
        theta[_SPEED], slopes[_SPEED, _SPEED] = MAX_PERSISTENCE - room, -room
        if len(point) > size:
            theta[-1], slopes[-1, -1] = 1 / point[-1], -(point[-1] ** -2)
        return theta, slopes


def scalar_starts(n_rows: int, n_assets: int) -> list[tuple[float, float]]:
    """Likely values of a and b, from slow to fast.

    The likelihood favours a smaller a with more assets, and where the sample is not much longer
    than the memory, as the long-run matrix has then taken up part of the movement.
    """
    slowdown = math.sqrt(4 / (2 + n_assets))
    return [
        (min(a * slowdown, 0.75 * room) * room * n_rows / (room * n_rows + 8), 1 - room)
        for a, room in _STARTS
    ]


def _speed(theta: Array) -> float:
    return math.log(max(1 - theta[_SPEED] / MAX_PERSISTENCE, _SLOWEST))


def _is_near(theta: Array, peaks: list[Peak], distance: float) -> bool:
    """A peak with no response to news has no speed to speak of."""
    return any(
        found.theta[0] > 0 and abs(_speed(theta) - _speed(found.theta)) < distance
        for found, *_ in peaks
    )
