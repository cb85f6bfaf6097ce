"""Finding the highest local maximum of a scalar DCC's likelihood in few evaluations.

The search moves in coordinates in which the likelihood is nearly quadratic:

    a / (1 - b) and g / (1 - b),  in which Q is linear;
    log(1 - b),                   called the *speed*;
    1 / nu.

A *point* is a vector of these coordinates, in the order of theta. To keep the persistence below
one, `MAX_PERSISTENCE` takes the place of the 1 in 1 - b.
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
_SPEED = 1  # The speed's position in a point, which is that of b in theta.
_SLOWEST = 1e-6  # the smallest 1 - b
# If a and g are zero, every b fits equally well, and rounding would choose one. Richer models start
# from this fit, so it gets a typical b.
_IDLE_B = 0.95
# A search stops when its next step promises less gain than this, and takes that step without
# evaluating it. The second value is for a search whose curvature earlier windows have refined.
_TOLERANCE, _WARM_TOLERANCE = 1e-5, 1e-4

# The starts and the thresholds below were chosen on 800 windows of 2 to 30 stocks or indices, of
# 250 to 4,000 rows. A start is (a, 1 - b) for two assets and many rows. They run from slow to fast.
_STARTS = ((0.011, 0.008), (0.015, 0.028), (0.025, 0.1), (0.04, 0.35), (0.04, 0.95))
# Short samples often have a slow local maximum and a fast one. A start within the first distance of
# the best, in log-likelihood, may still lead higher. Once a start is further below than the second,
# the faster ones are not tried.
_WORTH_A_SEARCH, _HOPELESS = 10.0, 40.0
# A search that starts, or later comes, this near to the speed of a known maximum would end there.
_NEAR_START, _NEAR = 0.7, 0.4
# Fat tails make the outer product of the scores overstate the curvature. This is the share of it
# that is assumed at first, and the range within which each step measures it anew.
_FIRST_SHARE, _SHARE_RANGE = 0.45, (0.2, 1.5)
# From window to window, local maxima are followed if their log-likelihood is within the first
# number of the best. All starts are tried again if the best one's move gains more than the second.
_FOLLOWED, _LARGE_GAIN = 5.0, 0.5
# All starts are also tried before a new maximum can overtake the best unnoticed. Log-likelihoods
# drift like a random walk, so that takes this many windows times the square of the best one's gain
# over constant correlations.
_RESTART_WINDOWS = 0.4


class LocalMaximum(NamedTuple):
    """Where a search ended, and the curvature there in the search's coordinates."""

    found: Solution
    curvature: Array
    age: int = 0  # windows since all starts were tried


class ScalarSearch:
    """A search over theta: a, b and perhaps g, then any nu.

    `weights` are those of a, b and g in the persistence.
    """

    def __init__(self, problem: Problem, loglik: Callable[[Array], Array], weights: Array) -> None:
        self.scores, self.loglik, self.size = problem.scores, loglik, len(weights)
        lower = np.append(np.zeros(self.size), 1 / problem.space.upper[self.size :])
        upper = np.append(1 / weights, 1 / problem.space.lower[self.size :])
        shares = np.append(weights, np.zeros(len(lower) - self.size))
        lower[_SPEED], upper[_SPEED], shares[_SPEED] = math.log(_SLOWEST), 0.0, 0.0
        self.space = make_space(lower, upper, None, [shares], [1.0])

    def explore(self, starts: list[Array]) -> list[LocalMaximum]:
        """Search from the best start and any nearly as good. Return the maxima, highest first."""
        values: list[float] = []
        for start in starts:
            values.append(self.loglik(start).sum())
            if values[-1] < max(values) - _HOPELESS:
                break
        maxima: list[LocalMaximum] = []
        for k in np.argsort(np.negative(values)):
            promising = not maxima or values[k] > max(values) - _WORTH_A_SEARCH
            if promising and not _is_near(starts[k], maxima, _NEAR_START):
                maxima = self._add_maximum(maxima, starts[k], None, _TOLERANCE)
        theta = maxima[0].found.theta
        if not np.delete(theta[: self.size], _SPEED).any():
            theta[_SPEED] = _IDLE_B
        return maxima

    def follow(self, earlier: list[LocalMaximum]) -> list[LocalMaximum] | None:
        """Search from the local maxima of nearly the same rows. Return the new ones, highest first.

        Returns None if a higher maximum may have been missed, so that all starts must be tried.
        """
        best, curvature, age = earlier[0]
        origin = self._point(best.theta)
        gain_over_constant = 0.5 * curvature[0, 0] * origin[0] ** 2
        if not age + 1 < _RESTART_WINDOWS * gain_over_constant**2:
            return None
        maxima: list[LocalMaximum] = []
        for found, own_curvature, _ in earlier:
            behind = best.loglik - found.loglik
            if behind < _FOLLOWED and found.theta[0] > 0:
                tolerance = max(_WARM_TOLERANCE, 0.01 * behind)
                maxima = self._add_maximum(maxima, found.theta, own_curvature, tolerance)
        if not (maxima and maxima[0].found.converged):
            return None
        move = self._point(maxima[0].found.theta) - origin
        if not 0.5 * move @ curvature @ move < _LARGE_GAIN:
            return None
        return [maximum._replace(age=age + 1) for maximum in maxima]

    def _add_maximum(
        self, known: list[LocalMaximum], start: Array, curvature: Array | None, tolerance: float
    ) -> list[LocalMaximum]:
        """Search from `start`, and return `known` with the maximum found, unless that is in it."""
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
                # The curvature is a share of the scores' outer product. The change in the gradient
                # along the last step measures that share.
                information = scores @ scores.T + ridge
                if (move := state.trial - state.x).any():
                    observed = move @ (gradient - state.gradient)
                    measured_share = observed / (move @ information @ move)
                    share = min(max(_SHARE_RANGE[0], measured_share), _SHARE_RANGE[1])
                information *= share
            status = search.report(state, space, -loglik.sum(), gradient, information)
        found, gain = conclude(state, status), -0.5 * float(state.gradient @ state.step)
        if 0 < gain < tolerance:
            last = np.clip(state.x + state.step, space.lower, space.upper)
            found = found._replace(theta=last, loglik=found.loglik + gain)
        maximum = LocalMaximum(found._replace(theta=self._theta(found.theta)[0]), state.hessian)
        return sorted([*known, maximum], key=lambda maximum: -maximum.found.loglik)

    def _point(self, theta: Array) -> Array:
        """Convert parameters to the search's coordinates."""
        size, speed = self.size, _speed(theta)
        point = np.append(theta[:size] / (MAX_PERSISTENCE * math.exp(speed)), 1 / theta[size:])
        point[_SPEED] = speed
        return point

    def _theta(self, point: Array) -> tuple[Array, Array]:
        """Convert a point to parameters, and return their slopes (P, P) in its coordinates too."""
        size, one_minus_b = self.size, MAX_PERSISTENCE * math.exp(point[_SPEED])
        theta, slopes = one_minus_b * point, one_minus_b * np.eye(len(point))
        slopes[:size, _SPEED] = theta[:size]
        theta[_SPEED], slopes[_SPEED, _SPEED] = MAX_PERSISTENCE - one_minus_b, -one_minus_b
        if len(point) > size:
            theta[-1], slopes[-1, -1] = 1 / point[-1], -(point[-1] ** -2)
        return theta, slopes


def scalar_starts(n_rows: int, n_assets: int) -> list[tuple[float, float]]:
    """Return likely values of a and b, from slow to fast.

    The likelihood favours a smaller a with more assets, and where the sample is not much longer
    than the memory, as the long-run matrix has then taken up part of the movement.
    """
    slowdown = math.sqrt(4 / (2 + n_assets))
    starts = []
    for a, one_minus_b in _STARTS:
        in_long_sample = min(a * slowdown, 0.75 * one_minus_b)
        in_this_sample = in_long_sample * one_minus_b * n_rows / (one_minus_b * n_rows + 8)
        starts.append((in_this_sample, 1 - one_minus_b))
    return starts


def _speed(theta: Array) -> float:
    return math.log(max(1 - theta[_SPEED] / MAX_PERSISTENCE, _SLOWEST))


def _is_near(theta: Array, maxima: list[LocalMaximum], distance: float) -> bool:
    """Tell whether theta's speed is near that of a known maximum.

    A maximum with a = 0 does not count, because its speed is arbitrary.
    """
    return any(
        found.theta[0] > 0 and abs(_speed(theta) - _speed(found.theta)) < distance
        for found, *_ in maxima
    )
