"""How firm a volatility tree's prior is: it yields to strong evidence, and checks a runaway."""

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

# Log-likelihood points, discounted for fat tails, that the prior may cost a split. It costs less on
# all 197 windows of stocks and indices tried, where lifting it did not help out of sample.
_STRONG_EVIDENCE = 12.0
_WIDE = 1e-7  # factor on the strength of a prior that has yielded
# Per step. Over 60 steps that is a third more volatility than an integrated model forecasts.
FASTEST_GROWTH = 1.01
_FIRMER, _CALMER, _MAX_ATTEMPTS = 4.0, 0.9, 20


def widened(prior: Prior) -> Prior:
    """A prior that has yielded. It keeps its floors."""
    return prior._replace(strength=_WIDE * prior.strength, wide=True)


class _Probe(VolatilityCriterion):
    """Screens splits by how much the sizes of the root's residuals differ between their sides.

    The usual score test looks at small changes of the parameters, and can miss a large one.
    """

    def row_statistics(self, fit: Fit) -> Array:
        sizes = np.sqrt(np.minimum(np.nan_to_num(self.start.squares), LARGEST_SQUARE))
        return np.column_stack([self.counted, sizes])

    def estimate_gains(self, fit: Fit, left: Array, total: Array, stickiness: Array) -> Array:
        def loglik(sums: Array) -> Array:  # of a Laplace density with a scale of its own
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
    """A quick search for one outstanding split."""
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
    """The tree that `grow` finds under a wide prior, if the usual one would cost it too much.

    The usual prior suits the small effects of past returns. It would erase that of a calendar or
    of an announcement, which may be a hundred of its standard deviations.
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
    """Tells the factor by which a high variance is expected to grow in a step.

    Shocks have the sign of the last residual, and the variance that the root leaves to the
    residuals, which under fat tails need not be one. `power` is that of the volatility modelled.
    """

    def __init__(self, root: Root, power: int = 2) -> None:
        last = np.append(np.nan, root.residual[:-1])
        # Each row's weight, after a rise and after a fall
        self._weights = np.array([last >= 0, last < 0]) / np.count_nonzero(last == last)
        self._asymmetric = len(root.margin.variance_parameters) == 4
        self.power, self.calibration = power, root.calibration(power)
        self.of_root = self._rate(root.margin.variance_parameters[None], np.zeros(len(last), int))

    def threatens(self, criterion: VolatilityCriterion, fit: Fit) -> bool:
        """Whether a tree would grow too fast, and clearly faster than its root."""
        # Take the target's own past to be beyond all thresholds, on the side that it is.
        foreign = criterion.variables.foreign
        splits = [
            s if foreign[s.feature] else s._replace(threshold=1e-12 * s.threshold)
            for s in fit.partition
        ]
        rate = self._rate(fit.values, route(tuple(splits), criterion.features(fit)[:, :-1]))
        return not rate <= FASTEST_GROWTH + max(self.of_root - 1, 0)

    def _rate(self, values: Array, nodes: Array) -> float:
        rate, size, beta = 0.0, self.calibration, values[:, -1]
        alpha, gamma = (values[:, -3], values[:, -2]) if self._asymmetric else (values[:, -2], 0)
        for weights, news in zip(self._weights, (alpha, alpha + gamma)):
            if self.power == 2:
                factor = beta + news * size
            else:  # the mean square of beta + news |shock|, for a normal shock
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
    """Refit a root under ever lower limits on its persistence, until its calibration is stable."""
    for _ in range(_MAX_ATTEMPTS):
        if Runaway(root).of_root <= FASTEST_GROWTH:
            break
        margin, theta = root.margin, root.margin.theta.copy()
        theta[margin.mean.size + 1 :][: len(margin.variance_parameters) - 1] *= _CALMER
        space = margin.space._replace(limits=_CALMER * margin.space.limits)
        root = make_root(replace(margin, space=space, theta=theta).refit(rows), rows)
    return root
