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
from skgarch._numeric.space import Space, make_space
from skgarch._numeric.types import Array

MAX_PERSISTENCE = 1 - 1e-5
_SPEED = 1  # its place among the coordinates, which is that of b in theta
_TOLERANCE = 1e-5  # of the last step, which is taken unseen and leaves far less to gain

# These were chosen on 400 windows of 2 to 30 stocks or indices, of 250 to 4,000 rows.
# (a, 1 - b) for two assets and many rows, from slow to fast
_STARTS = ((0.011, 0.008), (0.015, 0.028), (0.025, 0.1), (0.04, 0.35), (0.04, 0.95))
# Short samples often have a slow peak and a fast one. A start this far below the best peak, in
# log-likelihood, may still lead to a higher one; the faster starts after a hopeless one do not.
_RIVAL, _HOPELESS = 10.0, 40.0
# A climb that starts, or later comes, this near to the speed of a known peak would end there.
_NEAR_START, _NEAR = 0.7, 0.4
# Fat tails make the outer product of the scores overstate the curvature. This is the share of it
# that is assumed at first, and the range within which each step measures it anew.
_FIRST_SHARE, _SHARE_RANGE = 0.45, (0.2, 1.5)


class ScalarSearch(NamedTuple):
    """theta is a, b and perhaps g, whose `weights` in the persistence are given; then any nu."""

    problem: Problem
    loglik: Callable[[Array], Array]
    weights: Array

    def maximize(self, starts: list[Array]) -> Solution:
        """Climb from the best of some `scalar_starts`, and from any that may hide a rival peak."""
        values: list[float] = []
        for start in starts:
            values.append(self.loglik(start).sum())
            if values[-1] < max(values) - _HOPELESS:
                break
        best, *others = np.argsort(np.negative(values))
        peaks = [self.climb(starts[best], [])]
        for k in others:
            rival = values[k] > max(peak.loglik for peak in peaks) - _RIVAL
            if rival and not _is_near(starts[k], peaks, _NEAR_START):
                peaks.append(self.climb(starts[k], peaks))
        return max(peaks, key=lambda peak: peak.loglik)

    def climb(self, start: Array, known: list[Solution]) -> Solution:
        """Go to the nearest peak. If that proves to be a known one, return it."""
        space, share, status = self._space(), _FIRST_SHARE, search.SCORING
        first = np.clip(self._point(start), space.lower, space.upper)
        state, ridge = search.new_search(first, space, _TOLERANCE, 500), np.eye(len(start))
        while status <= search.SECANT:
            theta, slopes = self._theta(state.trial)
            if _is_near(theta, known, _NEAR):
                return known[0]
            loglik, scores = self.problem.scores(theta)
            scores = slopes.T @ scores.T
            gradient, information = -scores.sum(axis=1), scores @ scores.T + ridge
            if (move := state.trial - state.x).any():
                seen = move @ (gradient - state.gradient) / (move @ information @ move)
                share = min(max(_SHARE_RANGE[0], seen), _SHARE_RANGE[1])
            status = search.report(state, space, -loglik.sum(), gradient, share * information)
        found, gain = conclude(state, status), -0.5 * float(state.gradient @ state.step)
        if not 0 < gain < _TOLERANCE:
            return found._replace(theta=self._theta(state.x)[0])
        last = np.clip(state.x + state.step, space.lower, space.upper)
        return found._replace(theta=self._theta(last)[0], loglik=found.loglik + gain)

    def _space(self) -> Space:
        size, given = len(self.weights), self.problem.space
        lower = np.append(np.zeros(size), 1 / given.upper[size:])
        upper = np.append(1 / self.weights, 1 / given.lower[size:])
        shares = np.append(self.weights, np.zeros(len(lower) - size))
        lower[_SPEED], upper[_SPEED], shares[_SPEED] = math.log(1e-6), 0.0, 0.0
        return make_space(lower, upper, None, [shares], [1.0])

    def _point(self, theta: Array) -> Array:
        size, speed = len(self.weights), _speed(theta)
        point = np.append(theta[:size] / (MAX_PERSISTENCE * math.exp(speed)), 1 / theta[size:])
        point[_SPEED] = speed
        return point

    def _theta(self, point: Array) -> tuple[Array, Array]:
        """The parameters, and their slopes (P, P) in the coordinates."""
        size, room = len(self.weights), MAX_PERSISTENCE * math.exp(point[_SPEED])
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
    return math.log(max(1 - theta[_SPEED] / MAX_PERSISTENCE, 1e-6))


def _is_near(theta: Array, peaks: list[Solution], distance: float) -> bool:
    """A peak with no response to news has no speed to speak of."""
    return any(
        peak.theta[0] > 0 and abs(_speed(theta) - _speed(peak.theta)) < distance for peak in peaks
    )
