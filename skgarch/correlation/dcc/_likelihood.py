"""Estimating DCC recursions: from parameters to coefficients, and to the scores of each row."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from skgarch._numeric.linalg import clip_eigenvalues, to_correlation
from skgarch._numeric.problem import Problem, Solution, maximize, numerical_scores
from skgarch._numeric.space import Space, join_spaces, make_space
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.correlation._likelihood import NU_START, degrees_of_freedom, nu_space
from skgarch.correlation._long_run import LongRun, is_ill_conditioned, second_moments, shrink
from skgarch.correlation._pairs import LazyProducts, Pairs, all_pairs, cross_products
from skgarch.correlation.dcc._coefficients import Coefficients
from skgarch.correlation.dcc._corrected import corrected_long_run
from skgarch.correlation.dcc._recursion import DCCRecursion
from skgarch.correlation.dcc._scores import News, Traced
from skgarch.correlation.dcc._search import (
    MAX_PERSISTENCE,
    LocalMaximum,
    ScalarSearch,
    scalar_starts,
)

# Beyond this many cross products, computing them again is faster than reading them from memory.
_STORED_PRODUCTS = 2**19


@savable
class Variant(NamedTuple):
    """Which form of DCC."""

    asymmetric: bool = False
    corrected: bool = False
    diagonal: bool = False


class DCCLikelihood:
    """The likelihood of residuals under one DCC recursion for each regime.

    theta is, for each regime, a, b and perhaps g (each once, or once per asset); then nu.
    """

    def __init__(
        self,
        variant: Variant,
        long_run: LongRun,
        dist: str,
        z: Array,
        n_regimes: int = 1,
        regime: Array | None = None,
    ) -> None:
        self.variant, self.long_run, self.dist = variant, long_run, dist
        self.z, self.regime, self.pairs = z, regime, long_run.pairs
        self.shape = (n_regimes, 2 + variant.asymmetric, z.shape[1] if variant.diagonal else 1)
        self.matrix = to_correlation(long_run.matrix) if variant.corrected else long_run.matrix
        self.moments = [self.matrix]
        # Each parameter's weight in the persistence; that of g keeps the intercept positive.
        self.weights = np.ones(self.shape[1])
        if variant.asymmetric:
            bad = second_moments(np.minimum(z, 0.0) - 1e-8)
            self.moments.append(clip_eigenvalues(shrink(bad, long_run.shrinkage), 1e-6))
            self.weights[2] = scipy.linalg.eigvalsh(self.moments[1], self.matrix)[-1]
        self.surplus = self.weights[-1] * self.matrix - self.moments[-1]  # This is zero without g.
        self.precisions = np.linalg.inv(self.moments)

    @functools.cached_property
    def scored(self) -> DCCLikelihood:
        """The likelihood that is maximized: this one, or that of a subset of the assets.

        Pairs would choose an `a` that is several times too large for the whole matrix.
        """
        kept = self.long_run.subset
        if kept is None:
            return self
        matrix, pairs = self.long_run.matrix[np.ix_(kept, kept)], all_pairs(len(kept))
        long_run = replace(self.long_run, matrix=matrix, pairs=pairs, subset=None)
        z = np.ascontiguousarray(self.z[:, kept])
        part = DCCLikelihood(self.variant, long_run, self.dist, z, self.shape[0], self.regime)
        # The whole intercept must stay positive definite, which bounds g more tightly.
        part.surplus += (self.weights[-1] - part.weights[-1]) * part.matrix
        part.weights = self.weights
        return part

    @functools.cached_property
    def news(self) -> News:
        """The cross products of the residuals, and of their negative parts."""
        many = len(self.z) * len(self.pairs.first) > _STORED_PRODUCTS
        lazy = many and not np.isnan(self.z).any()  # Filling gaps is too slow to repeat.
        products = self._products(self.pairs, LazyProducts if lazy else cross_products)
        return News(self.z, self.pairs, *products, self.variant.corrected, self.regime)

    def _products(self, pairs: Pairs, make: Callable[..., Any] = cross_products) -> tuple[Any, Any]:
        negative = np.empty((len(self.z), 0))
        if self.variant.asymmetric:
            negative = make(np.minimum(self.z, 0.0), self.precisions[1], pairs)
        return make(self.z, self.precisions[0], pairs), negative

    def space(self) -> Space:
        """Return the constraints: nonnegative parameters, with a persistence below one."""
        n_regimes, _, n_groups = self.shape
        rows = np.einsum("rs,k,gh->rgskh", np.eye(n_regimes), self.weights, np.eye(n_groups))
        rows = rows.reshape(n_regimes * n_groups, -1)
        least = 1e-7 if self.variant.diagonal else 0.0  # A square root has no slope at zero.
        size = rows.shape[1]
        dynamics = make_space(
            [least] * size, [1.0] * size, None, rows, [MAX_PERSISTENCE] * len(rows)
        )
        return join_spaces(dynamics, nu_space(self.dist))

    def problem(self) -> Problem:
        """State the estimation."""
        space, scored = self.space(), self.scored
        if self.variant.corrected and (
            self.long_run.method == "nonlinear" or is_ill_conditioned(scored.z)
        ):
            # The long-run matrix then depends on theta through its eigenvalues, and the analytic
            # scores do not cover that.
            return Problem(numerical_scores(self.loglik, space), space)
        return Problem(lambda theta: scored._score(theta, True), space)

    def loglik(self, theta: Array) -> Array:
        """Return each row's log-likelihood, shape (n,)."""
        return self.scored._score(theta, False)[0]

    def maximize(self) -> Solution:
        """Fit one regime, no worse than any form of DCC that it nests."""
        return self.scored._maximize_with_nested({})

    def _maximize_with_nested(self, known: dict[Variant, Solution]) -> Solution:
        """Maximize, and search again from any nested form that fits better.

        `known` caches the fits of the nested forms, as two of them may nest the same one.
        """
        variant, nested = self.variant, []
        for simpler in (variant._replace(diagonal=False), variant._replace(asymmetric=False)):
            if simpler != variant:
                if simpler not in known:
                    likelihood = DCCLikelihood(simpler, self.long_run, self.dist, self.z)
                    known[simpler] = likelihood._maximize_with_nested(known)
                nested.append((simpler, known[simpler]))
        # A diagonal form starts off zero, where its square roots are infinitely steep.
        if variant.diagonal:
            found = maximize(self.problem(), self._embed(*nested[0], 0.999, 1e-4), tolerance=1e-6)
        else:
            found = self.local_maxima()[0].found
        for simpler, fit in nested:
            if found.loglik < fit.loglik:
                again = maximize(self.problem(), self._embed(simpler, fit), tolerance=1e-6)
                found = again if again.loglik > found.loglik else found
        return found

    def _embed(
        self, simpler: Variant, fit: Solution, share: float = 1.0, least: float = 0.0
    ) -> Array:
        """Return the theta at which this form equals the fit of a simpler one.

        a, b and g are multiplied by `share` and raised to at least `least`, within the constraints.
        """
        size, values = len(fit.theta) - (self.dist == "t"), np.zeros(self.shape[1:])
        given = fit.theta[:size].reshape(2 + simpler.asymmetric, -1)
        values[: len(given)] = np.maximum(share * given, least)
        space = self.space()
        theta = np.maximum(np.append(values, fit.theta[size:]), space.lower)
        theta[: values.size] /= max(1.0, (space.constraints @ theta).max() / MAX_PERSISTENCE)
        return np.maximum(theta, space.lower)

    def local_maxima(self, earlier: list[LocalMaximum] | None = None) -> list[LocalMaximum]:
        """Find the local maxima of one scalar regime, highest first.

        `earlier` are those of a window with nearly the same rows, from which the search may start.
        """
        scored = self.scored
        search = ScalarSearch(scored.problem(), scored.loglik, self.weights)
        if earlier and (followed := search.follow(earlier)):
            return followed
        nu, starts = [NU_START] * (self.dist == "t"), []
        n_together = 2 if scored.pairs.composite else scored.pairs.n_assets
        for a, b in scalar_starts(len(self.z), n_together):
            dynamics = (
                [0.7 * a, b, 0.3 * a / self.weights[2]] if self.variant.asymmetric else [a, b]
            )
            starts.append(np.array(dynamics + nu))
        return search.explore(starts)

    def recursion(self, theta: Array) -> DCCRecursion:
        """Build the recursion of all pairs at some parameters."""
        pairs, values = all_pairs(self.z.shape[1]), self._values(theta)
        regimes = [self._coefficients(own) for own in values]
        return DCCRecursion(
            coefficients=np.array([regime.table(pairs) for regime in regimes]),
            precisions=self.precisions,
            corrected=self.variant.corrected,
            start=pairs.pack(np.array([regime.long_run for regime in regimes])),
            long_run=regimes[0].long_run,
            persistence=float((self.weights[:, None] * values).sum(axis=1).max()),
        )

    def _values(self, theta: Array) -> Array:
        return theta[: math.prod(self.shape)].reshape(self.shape)

    @functools.cached_property
    def _diagonal_news(self) -> News:
        assets = np.arange(self.z.shape[1])
        diagonal = Pairs(len(assets), assets, assets, True)
        return News(self.z, diagonal, *self._products(diagonal), corrected=True)

    def _coefficients(self, values: Array, differentiate: bool = False) -> Coefficients:
        fixed = Coefficients(values, self.weights, self.matrix, self.surplus)
        if not self.variant.corrected:
            return fixed
        matrix, moves = corrected_long_run(self.long_run, self._diagonal_news, fixed, differentiate)
        return Coefficients(values, self.weights, matrix, self.surplus, moves)

    def _score(self, theta: Array, differentiate: bool) -> tuple[Array, Array]:
        """Return each row's log-likelihood (n,), and its slopes (n, P) if `differentiate`."""
        pairs, nu, values = self.pairs, degrees_of_freedom(self.dist, theta), self._values(theta)
        regimes = [self._coefficients(own, differentiate) for own in values]
        traced = [
            Traced(
                pairs.pack(regime.long_run),
                regime.table(pairs),
                regime.directions(pairs, k * regime.values.size) if differentiate else [],
            )
            for k, regime in enumerate(regimes)
        ]
        # A `reach` below one moves with the parameters. It is scored like one more of them, and
        # its scores are then passed on to those that move it.
        held = [k for k, regime in enumerate(regimes) if differentiate and regime.reach < 1]
        for spare, k in enumerate(held):
            traced[k].directions.append(regimes[k].reach_direction(pairs, len(theta) + spare))
        loglik, scores, by_nu = self.news.score(traced, nu, len(theta) + len(held))
        if math.isfinite(nu):
            scores[:, len(theta) - 1] = by_nu
        for spare, k in enumerate(held):
            own = slice(k * values[k].size, (k + 1) * values[k].size)
            scores[:, own] += np.outer(scores[:, len(theta) + spare], regimes[k].reach_slopes())
        return loglik, scores[:, : len(theta)]
