"""Searches that the optimizer cannot make alone: under a curved limit, and across jumps.

The limit is that a rate of growth, a smooth function of the parameters, stays at most one. A point
within the limit is called stable.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from skgarch._numeric.problem import Solution
from skgarch._numeric.space import Space, contains
from skgarch._numeric.types import Array

_MAX_ROUNDS, _LEAST_GAIN = 8, 1e-2
_SLACK = 1e-9  # of a rate that rests on its limit
# Steps across jumps shorten from the first to the last length, in standard errors.
_N_STEPS, _LENGTHS = 200, (0.5, 0.05)
_LEAST_BEND = 10.0  # keeps steps short where the likelihood is flat


class Landscape(NamedTuple):
    """A log-likelihood, and a rate of growth that may not pass one."""

    value: Callable[[Array], float]
    maximize: Callable[[Array, Space], Solution]  # a local search, from a start within a space
    rate: Callable[[Array], float]
    damped: Array  # (P,) marks the parameters that lower the rate as they move toward zero
    rate_slopes: Callable[[Array], Array]


def best_stable_maximum(land: Landscape, maxima: list[Solution], space: Space) -> Solution:
    """Return the highest of some local maxima, once each is brought within the limit."""
    first, *others = sorted(maxima, key=lambda found: -found.loglik)
    best = _maximize_within_limit(land, first, space)
    for found in others:
        if found.loglik > best.loglik + _LEAST_GAIN:
            stable = _maximize_within_limit(land, found, space)
            best = max(best, stable, key=lambda each: each.loglik)
    return best


def _maximize_within_limit(land: Landscape, found: Solution, space: Space) -> Solution:
    """Bring a local maximum within the limit, by searching under the limit's tangent planes.

    The point is left as it is if fixed parameters alone break the limit.
    """
    damped = land.damped & (space.lower < space.upper)
    if land.rate(found.theta) <= 1 + _SLACK or land.rate(found.theta * ~damped) >= 1:
        return found
    best, tangents = found._replace(loglik=-math.inf), space
    for _ in range(_MAX_ROUNDS):
        overshot = land.rate(found.theta) > 1 + _SLACK
        theta = _damp(land.rate, found.theta, damped) if overshot else found.theta
        value = land.value(theta)
        settled = abs(value - best.loglik) < _LEAST_GAIN
        if value > best.loglik:
            best = found._replace(theta=theta, loglik=value)
        if settled:
            break
        # The stable set is not convex, so old tangents are kept only while they are needed.
        tangents = _with_tangent(land, theta, tangents if overshot else space)
        found = land.maximize(theta, tangents)
    return best


def cross_jumps(
    loglik: Callable[[Array], float],
    rate: Callable[[Array], float],
    found: Solution,
    space: Space,
    information: Array,
) -> Solution:
    """Improve a solution at which gradients stalled, by a fixed set of random steps.

    The steps are longest in the directions in which `information` (P, P) is flattest.
    """
    theta, value = found.theta, found.loglik
    free = (theta > space.lower) & (theta < space.upper)
    size = space.typical[free]
    bends = information[np.ix_(free, free)] * np.outer(size, size)
    values, axes = np.linalg.eigh(bends)
    root = axes / np.sqrt(np.abs(values) + _LEAST_BEND) @ axes.T
    draws = np.random.default_rng(0).standard_normal((_N_STEPS, len(theta)))[:, free]
    moves = np.zeros((_N_STEPS, len(theta)))
    moves[:, free] = draws @ root * size * np.geomspace(*_LENGTHS, _N_STEPS)[:, None]
    for move in moves:
        trial = np.clip(theta + move, space.lower, space.upper)
        gain = loglik(trial) - value
        if gain > 1e-3 and contains(space, trial) and rate(trial) <= 1 + _SLACK:
            theta, value = trial, value + gain
    return found._replace(theta=theta, loglik=value)


def space_at(land: Landscape, theta: Array, space: Space) -> Space:
    """Return the space near an estimate, with the limit's tangent if the estimate rests on it."""
    return _with_tangent(land, theta, space) if abs(land.rate(theta) - 1) < _SLACK else space


def _with_tangent(land: Landscape, theta: Array, space: Space) -> Space:
    """Add the limit to a space, as a linear constraint that is tangent at theta."""
    slopes = land.rate_slopes(theta)
    return space._replace(
        constraints=np.vstack([space.constraints, slopes]),
        limits=np.append(space.limits, slopes @ theta + max(1 - land.rate(theta), 0.0)),
    )


def _damp(rate: Callable[[Array], float], theta: Array, damped: Array) -> Array:
    """Shrink the `damped` parameters toward zero by one factor, until the rate is one."""

    def at(factor: float) -> Array:
        return np.where(damped, factor * theta, theta)

    return at(optimize.brentq(lambda factor: min(rate(at(factor)), 2.0) - 1, 0.0, 1.0, xtol=1e-12))
