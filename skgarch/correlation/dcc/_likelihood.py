"""Estimating DCC recursions: from parameters to coefficients, and to the scores of each row."""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy.linalg

from skgarch._numeric.linalg import clip_eigenvalues, to_correlation
from skgarch._numeric.problem import Problem, Solution, maximize, numerical_scores
from skgarch._numeric.space import Space, join_spaces, make_space
from skgarch._numeric.types import Array, Record
from skgarch.correlation._likelihood import NU_START, nu_space, score_rows
from skgarch.correlation._long_run import chosen_pairs, second_moments, shrink
from skgarch.correlation._pairs import Pairs, all_pairs, cross_products
from skgarch.correlation._reverting import degrees_of_freedom
from skgarch.correlation.dcc._coefficients import Coefficients
from skgarch.correlation.dcc._recursion import A, B, G, add_scores, trace

_MAX_PERSISTENCE = 1 - 1e-5
_CACHED_VALUES = 2**15  # a run of rows whose arrays stay in the processor's cache
_STARTS = ((0.004, 0.993), (0.015, 0.975), (0.04, 0.92), (0.04, 0.6))


class DCCLikelihood:
    """The likelihood of residuals under one DCC recursion for each regime.

    `model` holds the choice of target, and the flags "asymmetric", "corrected" and "diagonal".
    theta is, for each regime, a, b and perhaps g (each once, or once per asset); then nu.
    """

    def __init__(self, model: Record, z: Array, regime: Array | None = None) -> None:
        self.model, self.z, self.regime = model, z, regime
        self.n_regimes = model.get("n_regimes", 1)
        self.shape = (
            self.n_regimes,
            2 + model["asymmetric"],
            z.shape[1] if model["diagonal"] else 1,
        )
        self.pairs = chosen_pairs(model)
        self.target = to_correlation(model["target"]) if model["corrected"] else model["target"]
        self.moments = [self.target]
        # Each parameter's weight in the persistence; that of g keeps the intercept positive.
        self.weights = np.ones(self.shape[1])
        if model["asymmetric"]:
            bad = second_moments(np.minimum(z, 0.0) - 1e-8)
            self.moments.append(clip_eigenvalues(shrink(bad, model["target_shrinkage"]), 1e-6))
            self.weights[2] = scipy.linalg.eigvalsh(self.moments[1], self.target)[-1]
        self.surplus = self.weights[-1] * self.target - self.moments[-1]  # zero without g
        self.precisions = np.linalg.inv(self.moments)

    @functools.cached_property
    def news(self) -> Array:
        """Cross products (n, E)."""
        return cross_products(self.z, self.precisions[0], self.pairs)

    @functools.cached_property
    def bad_news(self) -> Array:
        """Cross products of the negative residuals; (n, 0) for a symmetric model."""
        if not self.model["asymmetric"]:
            return np.empty((len(self.z), 0))
        return cross_products(np.minimum(self.z, 0.0), self.precisions[1], self.pairs)

    def space(self) -> Space:
        """Nonnegative parameters, with a persistence below one."""
        n_regimes, _, n_groups = self.shape
        rows = np.kron(np.eye(n_regimes), np.kron(self.weights, np.eye(n_groups)))
        least = 1e-7 if self.model["diagonal"] else 0.0  # their square roots are taken
        size = rows.shape[1]
        dynamics = make_space(
            [least] * size, [1.0] * size, None, rows, [_MAX_PERSISTENCE] * len(rows)
        )
        return join_spaces(dynamics, nu_space(self.model["dist"]))

    def problem(self) -> Problem:
        """State the estimation."""
        space = self.space()
        if self.model["corrected"]:  # its target moves with the parameters
            return Problem(numerical_scores(self.loglik, space), space)
        return Problem(lambda theta: self._score(theta, True), space)

    def loglik(self, theta: Array) -> Array:
        """Each row's log-likelihood."""
        return self._score(theta, False)[0]

    def maximize(self) -> Solution:
        """Fit one regime, from a start found on a simpler model."""
        model, n = self.model, self.z.shape[1]
        if model["diagonal"]:
            scalar = DCCLikelihood({**model, "diagonal": False}, self.z).maximize().theta
            dynamics = np.maximum(0.999 * scalar[: self.shape[1]], 1e-4).repeat(n)
            start = np.append(dynamics, scalar[self.shape[1] :])
        elif n > 6 and not self.pairs.composite:
            ring = np.arange(n)
            pairs = (n, np.append(ring, ring), np.append(ring, np.roll(ring, 1)), True)
            start = DCCLikelihood({**model, "pairs": pairs}, self.z).maximize().theta
            if start[0] < 1e-4:
                start = self._best_start()
            else:
                # The full likelihood favours a slower response, the more so with more assets.
                slowdown = (1 + n / 4) ** -0.5
                start[1] = 1 - slowdown**0.5 * (1 - start[1])
                start[[0, 2][: self.shape[1] - 1]] *= slowdown
        else:
            start = self._best_start()
        return maximize(self.problem(), start, tolerance=1e-6)

    def _best_start(self) -> Array:
        tail = [NU_START] * (self.model["dist"] == "t")
        if self.model["asymmetric"]:
            starts = [[0.7 * a, b, 0.3 * a / self.weights[2], *tail] for a, b in _STARTS]
        else:
            starts = [[a, b, *tail] for a, b in _STARTS]
        return max(np.array(starts), key=lambda theta: self.loglik(theta).sum())

    def recursion(self, theta: Array) -> Record:
        """What `correlate` needs to run the model, and its state before the first row."""
        pairs, values = all_pairs(self.z.shape[1]), self._values(theta)
        regimes = [self._coefficients(own, self._target(own)) for own in values]
        targets = [regime.target for regime in regimes]
        return {
            "coefficients": np.array([regime.table(pairs) for regime in regimes]),
            "precisions": self.precisions,
            "persistence": (self.weights[:, None] * values).sum(axis=1),
            "long_run": targets[0],
            "start": [pairs.pack(np.array(targets))],
        }

    def _values(self, theta: Array) -> Array:
        return theta[: math.prod(self.shape)].reshape(self.shape)

    def _target(self, values: Array) -> Array:
        """Aielli's target is the correlation of the residuals as his recursion rescales them."""
        if not self.model["corrected"]:
            return self.target
        n, assets = self.z.shape[1], np.arange(self.z.shape[1])
        diagonal, q = Pairs(n, assets, assets, True), np.empty(self.z.shape)
        news, bad = (np.ascontiguousarray(part[:, :n]) for part in (self.news, self.bad_news))
        trace(
            np.ones(n),
            self._coefficients(values, np.eye(n)).table(diagonal),
            news,
            bad,
            diagonal,
            True,
            q,
        )
        moments = to_correlation(second_moments(self.z * np.sqrt(q)))
        return clip_eigenvalues(shrink(moments, self.model["target_shrinkage"]), 1e-8)

    def _coefficients(self, values: Array, target: Array) -> Coefficients:
        return Coefficients(values, self.weights, target, self.surplus)

    def _score(self, theta: Array, differentiate: bool) -> tuple[Array, Array]:
        pairs, nu, values = self.pairs, degrees_of_freedom(self.model, theta), self._values(theta)
        regimes = [self._coefficients(own, self._target(own)) for own in values]
        states = [pairs.pack(regime.target) for regime in regimes]
        coefficients = [regime.table(pairs) for regime in regimes]
        directions = [
            regime.directions(pairs, k * regime.values.size) if differentiate else []
            for k, regime in enumerate(regimes)
        ]
        # A reach that is held back gets a spare column of scores, which is chained at the end.
        held = [k for k, regime in enumerate(regimes) if differentiate and regime.reach < 1]
        for spare, k in enumerate(held):
            directions[k].append(regimes[k].reach_direction(pairs, len(theta) + spare))
        loglik, scores = np.empty(len(self.z)), np.zeros((len(self.z), len(theta) + len(held)))
        step = 16 * max(1, _CACHED_VALUES // (16 * len(pairs.first)))
        for first in range(0, len(self.z), step):
            rows = slice(first, first + step)
            news, bad = self.news[rows], self.bad_news[rows]
            paths = np.empty((self.n_regimes, *news.shape))
            for q, c, path in zip(states, coefficients, paths):
                trace(q, c, news, bad, pairs, self.model["corrected"], path)
            regime = None if self.regime is None else self.regime[rows]
            used = paths[0] if regime is None else paths[regime, np.arange(len(news))]
            loglik[rows], slopes, by_nu = score_rows(used, self.z[rows], pairs, nu)
            for k, (c, path) in enumerate(zip(coefficients, paths)):
                weights = slopes if regime is None else slopes * (regime == k)[:, None]
                for kind, direction, owner in directions[k]:
                    source = {A: news, B: path, G: bad}[kind]
                    add_scores(weights, source, c[B], direction, owner, scores[rows])
            if math.isfinite(nu):
                scores[rows, len(theta) - 1] = by_nu
        for spare, k in enumerate(held):
            own = slice(k * values[k].size, (k + 1) * values[k].size)
            scores[:, own] += np.outer(scores[:, len(theta) + spare], regimes[k].reach_slopes())
        return loglik, scores[:, : len(theta)]
