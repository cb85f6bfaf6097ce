"""Estimating RSDC: EM from several starts, then a search for the exact maximum.

The *chain* is the transition matrix of the K regimes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from skgarch._model.markov import chain_of, chain_scores, move_space, moves_of, smooth
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, Solution
from skgarch._numeric.space import Space, join_spaces, make_space
from skgarch._numeric.special import LOG_2PI
from skgarch._numeric.types import Array
from skgarch.correlation._matrices import guard, maximize_with_ridge, to_entries, to_matrix
from skgarch.correlation.rsdc._approach import Approach

_START_WINDOWS = (1, 11, 101)  # regimes that last for days, for weeks and for months
_EM_STEPS, _EM_GAIN = 100, 1e-5  # EM stops after these steps, or below this gain per row.
# A smaller model's fit is used as a start only if its log-likelihood is this near to the best.
_NEAR_BEST = 5.0
# With more parameters, a search by each row's scores is slow from a distant start.
_FEW_PARAMETERS = 200
# A residual below this barely moves. Only a sixth of ordinary residuals are that small.
_STILL = 0.2
_FEW_STILL_ROWS = 5


def log_densities(z: Array, precisions: Array, log_determinants: Array) -> Array:
    """Return the normal log-densities (..., K) of rows z (..., N) in each regime."""
    distances = np.stack([((z @ precision) * z).sum(axis=-1) for precision in precisions], axis=-1)
    return -0.5 * (z.shape[-1] * LOG_2PI + log_determinants + distances)


class RSDCLikelihood:
    """The likelihood of residuals z (n, N). A `long_run` matrix makes it the restricted model's.

    theta is each regime's correlations, or its lambda; then the probabilities of moving from one
    regime to another, row by row.
    """

    def __init__(self, z: Array, n_regimes: int, long_run: Array | None) -> None:
        self.z, self.n_regimes, self.identity = z, n_regimes, np.eye(z.shape[1])
        self.first, self.second = np.triu_indices(z.shape[1], 1)
        self.long_run = None if long_run is None else to_entries(long_run)
        self.width, self.bounds = len(self.first), (-math.inf, math.inf)
        if long_run is not None:
            # A restricted matrix is I + lambda (long_run - I), so all share their eigenvectors, and
            # their eigenvalues are 1 + lambda * excess.
            values, vectors = np.linalg.eigh(long_run - self.identity)
            self.excess, self.components = values, (z @ vectors) ** 2
            self.width, self.bounds = 1, (0.0, 1 / max(-values[0], 1e-3))

    def matrices(self, theta: Array) -> Array:
        """Return the regimes' correlation matrices (K, N, N)."""
        own = self._own(theta)
        return to_matrix(own if self.long_run is None else own * self.long_run, self.z.shape[1])

    def chain(self, theta: Array) -> Array:
        """Return the transition matrix (K, K)."""
        return chain_of(theta[self.n_regimes * self.width :], self.n_regimes)

    def space(self) -> Space:
        """Return the bounds of the regimes' own parameters, then those of the chain."""
        lower, upper = (np.full(self.n_regimes * self.width, end) for end in self.bounds)
        return join_spaces(make_space(lower, upper), move_space(self.n_regimes))

    def scores(self, theta: Array) -> tuple[Array, Array]:
        """Return each row's log-likelihood and gradient, with an equal share of the prior's."""
        n, matrices = len(self.z), self.matrices(theta)
        prior, by_entry = guard(matrices)
        if math.isnan(prior):
            return np.full(n, np.nan), np.zeros((n, len(theta)))
        slopes = np.empty((n, self.n_regimes, self.width))
        if self.long_run is None:
            for k, precision in enumerate(np.linalg.inv(matrices)):
                v = self.z @ precision
                slopes[:, k] = v[:, self.first] * v[:, self.second] - to_entries(precision)
        else:
            values = 1 + self._own(theta) * self.excess
            rates = self.excess / values
            slopes[..., 0] = 0.5 * (self.components @ (rates / values).T - rates.sum(axis=1))
            by_entry = by_entry @ self.long_run
        loglik, scores = chain_scores(self.chain(theta), self._densities(matrices), slopes)
        scores[:, : by_entry.size] += by_entry.ravel() / n
        return loglik + prior / n, scores

    def problem(self) -> Problem:
        """State the estimation."""
        return Problem(self.scores, self.space())

    def maximize(self, nested: Sequence[Array] = ()) -> Solution:
        """Find the maximum, with the regimes in the order of their mean correlation.

        `nested` holds the estimates of smaller models, in this one's terms.
        """
        starts = [self._expectation_maximization(window) for window in _START_WINDOWS]
        found = self._optimize(starts)
        if self.long_run is None and self.n_regimes > 2 and len(found.theta) <= _FEW_PARAMETERS:
            # Local maxima then lie close together, and another method often finds another one.
            direct = maximize_with_ridge(self.problem(), max(starts, key=self._loglik))
            found = max(found, direct, key=lambda solution: solution.loglik)
        for start in nested:
            if self._loglik(start) > found.loglik - _NEAR_BEST:
                found = max(found, self._optimize([start]), key=lambda solution: solution.loglik)
        order = np.argsort(self.matrices(found.theta).sum(axis=(1, 2)), kind="stable")
        chain = self.chain(found.theta)[np.ix_(order, order)]
        return found._replace(theta=np.append(self._own(found.theta)[order], moves_of(chain)))

    def idle_rows(self, theta: Array) -> Array:
        """Mark the rows that form a regime of their own because two or more assets barely move.

        Residuals of zero fit any correlation matrix, and a singular one best.
        """
        weights = smooth(self.chain(theta), self._densities(self.matrices(theta)))[1]
        still, idle = np.abs(self.z) < _STILL, np.zeros(len(self.z), dtype=bool)
        for weight in weights.T:
            assets = weight @ still > max(0.5 * weight.sum(), _FEW_STILL_ROWS)
            if assets.sum() >= 2:
                idle |= still[:, assets].all(axis=1) & (weight > 0.5)
        return idle

    def with_regime_split(self, theta: Array) -> Array:
        """Return theta for one more regime, by splitting the first into two that hardly differ."""
        own, chain = self._own(theta), self.chain(theta)
        sources = np.append(0, np.arange(self.n_regimes))
        chain = chain[np.ix_(sources, sources)] * np.where(sources == 0, 0.5, 1.0)
        own = own[sources] * np.append(0.99, np.ones(self.n_regimes))[:, None]
        return np.append(own, _moves_within_bounds(chain))

    def unrestricted(self, theta: Array) -> Array:
        """Convert the restricted model's theta to that of the unrestricted model."""
        return np.append(to_entries(self.matrices(theta)), moves_of(self.chain(theta)))

    def _optimize(self, starts: list[Array]) -> Solution:
        """Optimize from the best start. Unrestricted starts are each improved by L-BFGS first."""
        ends = [(start, 0) for start in starts]
        if self.long_run is None:
            ends = [self._approach(start) for start in starts]
        start, n_iter = max(ends, key=lambda end: self._loglik(end[0]))
        found = maximize_with_ridge(self.problem(), start)
        return found._replace(n_iter=found.n_iter + n_iter)

    def _approach(self, start: Array) -> tuple[Array, int]:
        approach = Approach(self.z, self._densities, self.matrices(start), self.chain(start))
        matrices, chain, n_iter = approach.run()
        return np.append(to_entries(matrices), moves_of(chain)), n_iter

    def _loglik(self, theta: Array) -> float:
        matrices = self.matrices(theta)
        return smooth(self.chain(theta), self._densities(matrices))[0] + guard(matrices)[0]

    def _own(self, theta: Array) -> Array:
        """Return each regime's own parameters, a row each: its correlations, or its lambda."""
        return theta[: self.n_regimes * self.width].reshape(self.n_regimes, self.width)

    def _densities(self, matrices: Array) -> Array:
        return log_densities(self.z, np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1])

    def _expectation_maximization(self, window: int) -> Array:
        """Run EM from regimes that rank the rows by their comovement, averaged over a window."""
        z, n_regimes = self.z, self.n_regimes
        comovement = ((z @ np.sign(z.T @ z)) * z).sum(axis=1) / ((z * z).sum(axis=1) + 1e-300)
        ranks = ndimage.uniform_filter1d(comovement.round(9), window).argsort().argsort()
        weights = np.eye(n_regimes)[ranks * n_regimes // len(z)]
        counts = np.eye(n_regimes) * max(window, 3) + 1 / n_regimes
        best = -math.inf
        for _ in range(_EM_STEPS):
            theta = self._update(weights, counts)
            value, weights, counts = smooth(
                self.chain(theta), self._densities(self.matrices(theta))
            )
            if value < best + _EM_GAIN * len(z):
                break
            best = value
        return theta

    def _update(self, weights: Array, counts: Array) -> Array:
        """Take Pelletier's M step from the regimes' probabilities (n, K) and move counts (K, K).

        Rescaling to a unit diagonal leaves the step just short of the maximum.
        """
        moments = np.array([(self.z.T * w) @ self.z for w in weights.T]) + self.identity
        own = to_entries(to_correlation(moments))
        if self.long_run is not None:
            own = own @ self.long_run / max(self.long_run @ self.long_run, 1e-300)
            own = np.clip(own, 0.0, 0.99 * self.bounds[1])
        chain = (counts + 1e-9) / (counts + 1e-9).sum(axis=1, keepdims=True)
        return np.append(own, _moves_within_bounds(chain))


def _moves_within_bounds(chain: Array) -> Array:
    return moves_of((1 - 1e-4) * chain + 1e-4 / len(chain))
