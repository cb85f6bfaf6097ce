"""Searches that the optimizer cannot make alone: under a curved limit, and across jumps."""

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
    climb: Callable[[Array, Space], Solution]
    rate: Callable[[Array], float]
    damped: Array  # (P,) marks the parameters that lower the rate as they move toward zero
    rate_slopes: Callable[[Array], Array]


def best_stable_peak(land: Landscape, peaks: list[Solution], space: Space) -> Solution:
    """The highest of some peaks, once each is within the limit."""
    first, *others = sorted(peaks, key=lambda peak: -peak.loglik)
    best = _climb_while_stable(land, first, space)
    for peak in others:
        if peak.loglik > best.loglik + _LEAST_GAIN:
            best = max(best, _climb_while_stable(land, peak, space), key=lambda peak: peak.loglik)
    return best


def _climb_while_stable(land: Landscape, found: Solution, space: Space) -> Solution:
    """Bring a peak within the limit, by climbing under its tangents.

    A peak is left as it is if fixed parameters alone break the limit.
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
        found = land.climb(theta, tangents)
    return best


def cross_jumps(
    loglik: Callable[[Array], float],
    rate: Callable[[Array], float],
    found: Solution,
    space: Space,
    information: Array,
) -> Solution:
    """Go on from where gradients stalled, by a fixed set of random steps that follow its ridges."""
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
    """The space near an estimate, which has the limit's tangent if the estimate rests on it."""
    return _with_tangent(land, theta, space) if abs(land.rate(theta) - 1) < _SLACK else space


def _with_tangent(land: Landscape, theta: Array, space: Space) -> Space:
    slopes = land.rate_slopes(theta)
    return space._replace(
        constraints=np.vstack([space.constraints, slopes]),
        limits=np.append(space.limits, slopes @ theta + max(1 - land.rate(theta), 0.0)),
    )


def _damp(rate: Callable[[Array], float], theta: Array, damped: Array) -> Array:
    def at(factor: float) -> Array:
        return np.where(damped, factor * theta, theta)

    return at(optimize.brentq(lambda factor: min(rate(at(factor)), 2.0) - 1, 0.0, 1.0, xtol=1e-12))
