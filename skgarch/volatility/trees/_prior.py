"""How a volatility tree's leaves are tied to its root, the one-regime fit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric.problem import Influence, Problem, influence, maximize
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array, Record
from skgarch.volatility._base import split
from skgarch.volatility._equation import FLOOR, Form
from skgarch.volatility._likelihood import Series

# Rows of the table that `tabulate` makes.
LOWER, UPPER, UNIT, CENTER, PRECISION = range(5)
LARGEST_SQUARE = 100.0  # a bad tick counts as 10 standard deviations
_ENOUGH_NEWS = 0.04
_LARGEST_SLOPE = 2.0  # a single leaf need not be stationary
_LEAST_SHARE = 0.1  # of the root's lowest variance; ordinary returns do not take a tree so low


class Root(NamedTuple):
    """A fitted GARCH(1, 1) or GJR(1, 1) unit, with its data and its variances."""

    unit: Record
    series: Series
    variance: Array

    def residual(self) -> Array:
        """The returns less the root's mean."""
        return self.series.returns - split(self.unit)[0] @ self.series.drivers[:, :-1]


class Prior(NamedTuple):
    """A Gaussian prior that pulls each leaf to the root. A strength of zero lifts all of it."""

    strength: float  # multiplies the precision
    sd: float  # of beta; of omega and the mean, in units of the median variance and its root
    news_sd: float  # of alpha and gamma
    # A leaf that ignores shocks can trap the variance, so it keeps this share of the root's alpha,
    # up to `_ENOUGH_NEWS`.
    least_news: float
    # Charged for a split on another column: among many unrelated ones, some gain by chance.
    foreign_cost: float


def tabulate(root: Root, prior: Prior, in_leaf: Array) -> tuple[Array, float]:
    """Bounds, units and prior (5, R) of the root's parameters; and the least alpha + gamma.

    `in_leaf` lists the parameters of which each leaf has its own.
    """
    form, space, theta = Form(*root.unit["form"]), Space(*root.unit["space"]), root.unit["theta"]
    omega, beta = form.n_mean, form.n_mean + form.n_variance - 1
    news, median_variance = slice(omega + 1, beta), float(np.median(root.variance))
    natural = space.typical.copy()
    natural[:omega] *= math.sqrt(median_variance / form.level)
    natural[omega] = median_variance
    sd = prior.sd * natural
    sd[news] = prior.news_sd
    precision = np.zeros(len(theta))
    precision[in_leaf] = prior.strength / sd[in_leaf] ** 2
    table = np.array([space.lower, space.upper, space.typical, theta, precision])
    table[LOWER, omega] = FLOOR * form.level
    table[UPPER, omega + 1 : beta + 1] = _LARGEST_SLOPE
    share = prior.least_news if prior.strength > 0 else 0.0
    floors = np.minimum(share * theta[news].cumsum(), _ENOUGH_NEWS)
    table[LOWER, omega + 1] = floors[0]
    return table, floors[-1]


def overdispersion(root: Root) -> float:
    """The factor by which fat tails overstate the evidence in a normal likelihood."""
    squares = np.minimum(root.residual() ** 2 / root.variance, LARGEST_SQUARE)
    return max(1.0, float(np.nanvar(squares)) / 2)


def least_variance(root: Root) -> float:
    """A floor for forecasts. Without it, zero returns drain a regime whose omega is near zero."""
    omega, *_, beta = split(root.unit)[1]
    lowest = min(root.variance.min(), omega / (1 - beta) if beta < 1 else math.inf)
    return _LEAST_SHARE * float(lowest)


def is_shrunk(unit: Record) -> bool:
    """Whether a fitted tree has several leaves, and a prior on them."""
    return bool(np.any(unit["prior"][1]))


def add_root_error(found: Influence, unit: Record, unshrunk: Problem) -> Influence:
    """Allow for the prior's centre being an estimate too, whose error the leaves inherit.

    `unshrunk` is the tree's problem without its prior.
    """
    copies, problem = _tie_leaves(unit, unshrunk)
    root = influence(problem, unit["root"]["theta"])
    passed = found.inverse_curvature @ (unit["prior"][1][:, None] * copies)
    return found._replace(
        effects=found.effects + root.effects @ passed.T,
        inverse_curvature=found.inverse_curvature + passed @ root.inverse_curvature @ passed.T,
    )


def recenter(unit: Record, unshrunk: Problem) -> Record:
    """Move the prior's centre to the root of other rows, whose problem is `unshrunk`."""
    copies, problem = _tie_leaves(unit, unshrunk)
    theta = maximize(problem, unit["root"]["theta"], 1e-6).theta
    prior = np.array([copies @ theta, unit["prior"][1]])
    return {**unit, "prior": prior, "root": {**unit["root"], "theta": theta}}


def _tie_leaves(unit: Record, problem: Problem) -> tuple[Array, Problem]:
    """The matrix (P, R) that copies the root's parameters to all leaves, and the root's problem."""
    plain = [
        name.split(".", 1)[1] if name not in unit["root"]["names"] else name
        for name in unit["names"]
    ]
    copies = np.equal.outer(
        np.array(plain, object), np.array(unit["root"]["names"], object)
    ).astype(float)
    space, first = problem.space, copies.argmax(axis=0)
    bounds = space.lower[first], space.upper[first], space.typical[first]

    def scores(theta: Array) -> tuple[Array, Array]:
        loglik, gradients = problem.scores(copies @ theta)
        return loglik, gradients @ copies

    # Every leaf has the same constraint, if any.
    tied = Space(*bounds, space.constraints[:1] @ copies, space.limits[:1], 0)
    smoothing = None if problem.smoothing is None else problem.smoothing[first]
    return copies, Problem(scores, tied, smoothing=smoothing)
