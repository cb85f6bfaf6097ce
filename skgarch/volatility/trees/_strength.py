"""Adapting the strength of a volatility tree's prior to the data.

The prior pulls each leaf to the root, which is the one-regime fit. It is changed in two cases:

- If it would erase a strong effect, such as that of announcement days, it is made so *wide* that it
  no longer matters. See `find_strong_effect`.
- If the tree's forecasts would *run away*, which means that a high variance is expected to keep
  growing, it is tightened. See `grow_stable`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skgarch._numeric.types import Array
from skgarch.tree._builder import Builder, Grown
from skgarch.tree._candidates import Candidates, Grid
from skgarch.tree._criterion import Fit
from skgarch.tree._partition import Split, route
from skgarch.tree._splitters import Splitter
from skgarch.volatility.trees._criterion import Variables, VolatilityCriterion
from skgarch.volatility.trees._prior import LARGEST_SQUARE, Prior, Root, overdispersion
from skgarch.volatility.trees._setup import make_root

# An effect is strong if the prior costs its split more log-likelihood points than this, after a
# discount for fat tails. The prior cost less on all 197 windows of stocks and indices that were
# tried, where lifting it did not help out of sample.
_STRONG_EVIDENCE = 12.0
_WIDE = 1e-7  # the factor on the strength of a wide prior
# A high variance may be expected to grow by this factor in a step. Over 60 steps, that is a third
# more volatility than an integrated model forecasts.
FASTEST_GROWTH = 1.01
# Each attempt to stop a runaway multiplies a tree's prior strength by the first factor, or the
# limit on a root's persistence by the second.
_FIRMER, _CALMER = 4.0, 0.9
_MAX_ATTEMPTS = 20


def widened(prior: Prior) -> Prior:
    """Make a prior so weak that it no longer pulls. Its lower limits on alpha stay."""
    return prior._replace(strength=_WIDE * prior.strength, wide=True)


class _Probe(VolatilityCriterion):
    """Screens splits by how much the sizes of the root's residuals differ between their sides.

    The usual score test looks at small changes of the parameters, and can miss a large one.
    """

    def row_statistics(self, fit: Fit) -> Array:
        sizes = np.sqrt(np.minimum(np.nan_to_num(self.start.squares), LARGEST_SQUARE))
        return np.column_stack([self.counted, sizes])

    def estimate_gains(self, fit: Fit, left: Array, total: Array, stickiness: Array) -> Array:
        def loglik(sums: Array) -> Array:
            """Maximize a Laplace log-likelihood in its scale, from (count, sum of sizes)."""
            return -sums[:, 0] * np.log(np.maximum(sums[:, 1] / sums[:, 0], 1e-12))

        return loglik(left) + loglik(total - left) - loglik(total)


class _Outstanding(Splitter):
    """Takes the most promising split, if it may be a strong effect."""

    def node_split(self, candidates: Candidates) -> int | None:
        gains = candidates.screen().round(7)
        return int(gains.argmax()) if gains.max() > 0.5 * _STRONG_EVIDENCE else None


class AfterFirst(Splitter):
    """Makes a given first split, and leaves the others to another splitter."""

    def __init__(self, first: Split, others: Splitter) -> None:
        self.first, self.others = first, others

    def node_split(self, candidates: Candidates) -> int | None:
        same = candidates.feature == self.first.feature
        same &= candidates.threshold == self.first.threshold
        if candidates.n_splits or not same.any():
            return self.others.node_split(candidates)
        return int(same.argmax())


def first_split(builder: Builder, grid: Grid | None) -> Callable[[VolatilityCriterion], Grown]:
    """Make a function that grows a tree of one split at most, if one stands out in screening."""
    builder = Builder(_Outstanding(), builder.mesh, 1, builder.min_samples_leaf, None)
    return functools.partial(builder.build, grid=grid)


def find_strong_effect(
    root: Root,
    variables: Variables,
    split_mean: bool,
    prior: Prior,
    shrinkage: float,
    grow: Callable[[VolatilityCriterion], Grown],
) -> Fit | None:
    """Return the tree that `grow` finds under a wide prior, if the usual prior would erase it.

    The usual prior suits the small effects of past returns. That of a calendar or of an
    announcement may be a hundred of the prior's standard deviations. None means that there is no
    such effect.
    """
    if not shrinkage:
        return None
    wide = _Probe(root, variables, split_mean, widened(prior))
    fit, gains = grow(wide)
    enough = max(shrinkage, 1.0) * (_STRONG_EVIDENCE + math.log1p(variables.n_foreign))
    if sum(gains.values()) < enough:
        return None
    usual = VolatilityCriterion(root, variables, split_mean, prior)
    at_root = usual.root().values.repeat(len(fit.values), axis=0)
    lost = wide.loglik(fit) - usual.loglik(usual.refit(fit._replace(values=at_root), fit.partition))
    return fit if lost > enough * overdispersion(wide.squares(fit)) else None


class Runaway:
    """Computes the factor by which a high variance is expected to grow in a step.

    At a high variance omega does not matter, so the factor of a model of the variance is

        mean over the rows of beta + (alpha + gamma 1{the last residual was negative}) * calibration

    with the parameters of each row's leaf. `calibration` is the mean square of the root's
    standardized residuals, which under fat tails need not be one. `power` is 2 for a model of the
    variance, and 1 for one of the standard deviation. `of_root` is the root's own factor.
    """

    def __init__(self, root: Root, power: int = 2) -> None:
        last = np.append(np.nan, root.residual[:-1])
        # The first set of weights covers the rows after a rise, and the second those after a fall.
        self._weights = np.array([last >= 0, last < 0]) / np.count_nonzero(last == last)
        self._asymmetric = len(root.margin.variance_parameters) == 4
        self.power, self.calibration = power, root.calibration(power)
        self.of_root = self._rate(root.margin.variance_parameters[None], np.zeros(len(last), int))

    def threatens(self, criterion: VolatilityCriterion, fit: Fit) -> bool:
        """Tell whether a tree's variance would grow too fast, and clearly faster than the root."""
        # At a high variance the target's own past lies beyond all thresholds, and only its sign
        # matters. Moving those thresholds to almost zero has the same effect.
        foreign = criterion.variables.foreign
        splits = [
            s if foreign[s.feature] else s._replace(threshold=1e-12 * s.threshold)
            for s in fit.partition
        ]
        rate = self._rate(fit.values, route(tuple(splits), criterion.features(fit)[:, :-1]))
        return not rate <= FASTEST_GROWTH + max(self.of_root - 1, 0)

    def _rate(self, values: Array, nodes: Array) -> float:
        """Compute the growth factor from the nodes' values (n_nodes, V) and the rows' nodes."""
        rate, size, beta = 0.0, self.calibration, values[:, -1]
        alpha, gamma = (values[:, -3], values[:, -2]) if self._asymmetric else (values[:, -2], 0)
        for weights, news in zip(self._weights, (alpha, alpha + gamma)):
            if self.power == 2:
                factor = beta + news * size
            else:  # This is the mean square of beta + news * |shock|, for a normal shock.
                factor = beta**2 + (2 * math.sqrt(2 * size / math.pi) * beta + size * news) * news
            rate += np.bincount(nodes, weights, len(values)) @ factor
        return float(rate)


def grow_stable(
    grow: Callable[[Prior], tuple[VolatilityCriterion, Grown]], prior: Prior, runaway: Runaway
) -> tuple[VolatilityCriterion, Grown]:
    """Grow a tree, again under a firmer prior for as long as its forecasts would run away."""
    for _ in range(_MAX_ATTEMPTS):
        criterion, grown = grow(prior)
        if not (prior.strength and grown.fit.partition and runaway.threatens(criterion, grown.fit)):
            break
        prior = prior._replace(strength=_FIRMER * prior.strength)
    return criterion, grown


def calmed(root: Root, rows: Array) -> Root:
    """Refit a root under ever lower limits on its persistence, until it no longer runs away."""
    for _ in range(_MAX_ATTEMPTS):
        if Runaway(root).of_root <= FASTEST_GROWTH:
            break
        margin, theta = root.margin, root.margin.theta.copy()
        # Shrinking alpha, gamma and beta with their limit keeps the starting values feasible.
        theta[margin.mean.size + 1 :][: len(margin.variance_parameters) - 1] *= _CALMER
        space = margin.space._replace(limits=_CALMER * margin.space.limits)
        root = make_root(replace(margin, space=space, theta=theta).refit(rows), rows)
    return root
