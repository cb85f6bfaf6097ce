"""Estimating STCC: its scores, and a search that allows for many local maxima.

theta holds the free correlations, then the location c and the slope of the transition. The weight
of the high state is G = logistic(slope * (s - c) / spread), for the transition variable s.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg, sparse, special

from skgarch._model.correlations import pair_information
from skgarch._numeric import limits
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, Solution
from skgarch._numeric.space import Space, make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.correlation._likelihood import score_rows
from skgarch.correlation._matrices import (
    guard,
    maximize_with_ridge,
    packed_places,
    to_entries,
    to_matrix,
)
from skgarch.correlation._pairs import all_pairs

LOCATION, SLOPE = -2, -1  # their positions in theta
CORRELATIONS = slice(None, LOCATION)
MIN_SLOPE, MAX_SLOPE = 0.25, 1000.0
_SMOOTH_SLOPES = (1.5, 6.0, 30.0)
_N_SMOOTH_LOCATIONS, _N_ABRUPT_LOCATIONS = 11, 500
_N_WEIGHED_LOCATIONS = 60  # on each side of the estimate
_FEW_IN_TRANSITION = 0.15  # as a share of the rows
_MANY_PARAMETERS = 200  # With more, the search runs from the best start alone.


@frozen
class TwoStates:
    """How theta, which is the correlations, the location and the slope, gives the matrices."""

    owners: Array  # (2, pairs) the parameter behind each entry of each state, or -1 for zero
    n_assets: int
    spread: float  # the transition variable's standard deviation, by which the slope is measured

    def matrices(self, theta: Array) -> Array:
        """Return the low and the high state, shape (2, N, N)."""
        return to_matrix(np.append(theta[CORRELATIONS], 0.0)[self.owners], self.n_assets)

    def high_share(self, theta: Array, variable: Array) -> Array:
        """Return the logistic weight of the high state at each value of the variable."""
        return special.expit(theta[SLOPE] * (variable - theta[LOCATION]) / self.spread)

    def blend(self, theta: Array, variable: Array) -> Array:
        """Return the correlation matrices (..., N, N) at some values of the transition variable."""
        low, high = self.matrices(theta)
        return low + self.high_share(theta, variable)[..., None, None] * (high - low)


class STCCLikelihood:
    """The likelihood of residuals z (n, N), given the transition variable (n,)."""

    def __init__(self, states: TwoStates, z: Array, variable: Array) -> None:
        self.states, self.z, self.variable = states, z, variable
        self.pairs, self.places = all_pairs(z.shape[1]), packed_places(z.shape[1])
        owners = states.owners.ravel()
        used = np.flatnonzero(owners >= 0)
        self.size = int(owners.max(initial=-1)) + 1
        # This sparse matrix adds up the entries of both states by parameter.
        self.gather = sparse.csr_array(
            (np.ones(len(used)), (owners[used], used)), shape=(self.size, len(owners))
        )

    def space(self) -> Space:
        """Return the bounds. The location leaves 1% of the rows on each side, and 3 per asset."""
        n, n_assets = self.z.shape
        share = min(0.4, max(0.01, 3 * n_assets / n))
        low, high = np.quantile(self.variable, [share, 1 - share])
        if np.mean(self.variable < high) < share or np.mean(self.variable > low) < share:
            low, high = self.variable.min(), self.variable.max()  # It is mostly one value.
        slopes = MIN_SLOPE, MAX_SLOPE
        if not self.size:  # one asset
            low, high, slopes = low, low, (1.0, 1.0)
        return make_space(
            [-np.inf] * self.size + [low, slopes[0]],
            [np.inf] * self.size + [high, slopes[1]],
            [1.0] * self.size + [self.states.spread, 1.0],
        )

    def scores(self, theta: Array, differentiate: bool = True) -> tuple[Array, Array]:
        """Return each row's log-likelihood and gradient, with an equal share of the prior's."""
        n, spread = len(self.z), self.states.spread
        matrices = self.states.matrices(theta)
        prior, prior_slopes = guard(matrices)
        loglik, scores = np.full(n, prior / n), np.zeros((len(theta), n))
        if math.isnan(prior):
            return loglik, scores.T
        low, high = self.pairs.pack(matrices)
        share = self.states.high_share(theta, self.variable)
        for rows in limits.blocks(n, 32 * len(low)):
            g = share[rows]
            q = np.column_stack([1 - g, g]) @ np.array([low, high])
            own, slopes, _ = score_rows(q, self.z[rows], self.pairs, math.inf)
            loglik[rows] += own
            if differentiate:
                by_entry = slopes.T[self.places]
                by_state = np.vstack([by_entry * (1 - g), by_entry * g])
                scores[CORRELATIONS, rows] = self.gather @ by_state
                by_index = slopes @ (high - low) * g * (1 - g) / spread
                scores[LOCATION, rows] = -theta[SLOPE] * by_index
                scores[SLOPE, rows] = (self.variable[rows] - theta[LOCATION]) * by_index
        scores[CORRELATIONS] += (self.gather @ prior_slopes.ravel())[:, None] / n
        return loglik, scores.T

    def problem(self) -> Problem:
        """State the estimation."""
        return Problem(self.scores, self.space(), hidden_covariance=self.hidden_covariance)

    def information(self, theta: Array) -> Array:
        """Return the expected curvature (P, P), which is positive even away from a maximum."""
        n_pairs, n_assets = len(self.places), self.z.shape[1]
        low, high = to_entries(self.states.matrices(theta))
        share = self.states.high_share(theta, self.variable)
        steepness = share * (1 - share) / self.states.spread
        # Each row's entries move with these factors: the two states', then the transition's.
        factors = np.array(
            [
                1 - share,
                share,
                -theta[SLOPE] * steepness,
                (self.variable - theta[LOCATION]) * steepness,
            ]
        )
        total, seen = np.zeros((4, 4, n_pairs, n_pairs)), ~np.isnan(self.z)
        for rows in limits.blocks(len(share), 4 * n_pairs**2):
            both = seen[rows, :, None] & seen[rows, None]
            blended = self.states.blend(theta, self.variable[rows])
            p = np.linalg.inv(np.where(both, blended, np.eye(n_assets))) * both
            of_entries = pair_information(p)
            total += np.tensordot(factors[:, None, rows] * factors[:, rows], of_entries, 1)
        slopes = linalg.block_diag(self.gather.toarray(), high - low, high - low)
        return slopes @ total.swapaxes(1, 2).reshape(4 * n_pairs, -1) @ slopes.T

    def hidden_covariance(self, theta: Array, covariance: Array) -> Array:
        """Return what an abrupt transition adds to the `covariance` (P, P) of the estimates.

        The likelihood is then a staircase in the location, and the curvature shows only one stair.
        So all locations are weighted by their likelihood, and at each the correlations move by one
        scoring step.
        """
        share, space = self.states.high_share(theta, self.variable), self.space()
        if not self.size or 4 * share @ (1 - share) > _FEW_IN_TRANSITION * len(share):
            return np.zeros(covariance.shape)
        ranked = np.sort(self.variable)
        away = np.geomspace(1, len(ranked), _N_WEIGHED_LOCATIONS).round()
        ranks = np.searchsorted(ranked, theta[LOCATION]) - 0.5 + np.concatenate([-away, [0], away])
        locations = np.interp(ranks, np.arange(len(ranked)), ranked)
        locations = np.unique(np.clip(locations, space.lower[LOCATION], space.upper[LOCATION]))
        if len(locations) < 2:
            return np.zeros(covariance.shape)
        moves, values = np.zeros((len(locations), len(theta))), np.empty(len(locations))
        for k, location in enumerate(locations):
            loglik, scores = self.scores(np.append(theta[CORRELATIONS], [location, theta[SLOPE]]))
            own = scores[:, CORRELATIONS]
            step = np.linalg.solve(own.T @ own + np.eye(self.size), own.sum(axis=0))
            moves[k, :SLOPE] = *step, location - theta[LOCATION]
            values[k] = loglik.sum() + 0.5 * own.sum(axis=0) @ step
        weights = special.softmax(values + np.log(np.gradient(locations)))
        spread = (moves.T * weights) @ moves
        # Add only the part of this spread that the curvature has not shown already.
        shown = np.nan_to_num(covariance[LOCATION, LOCATION])
        return spread * max(1 - shown / (spread[LOCATION, LOCATION] + 1e-300), 0.0)

    def maximize(self) -> Solution:
        """Search from the best location for each of several slopes, and keep the best maximum."""
        space = self.space()
        if not self.size:
            return Solution(space.lower, 0.0, True, 1)
        ends = space.lower[LOCATION], space.upper[LOCATION]
        inside = self.variable[(self.variable >= ends[0]) & (self.variable <= ends[1])]
        inside = inside if len(inside) else np.array(ends)
        locations = np.quantile(inside, np.linspace(0.02, 0.98, _N_SMOOTH_LOCATIONS))
        starts = [self._best_start(locations, slope) for slope in _SMOOTH_SLOPES]
        starts.append(self._best_start(self._breaks(*ends), MAX_SLOPE))
        if self.size > _MANY_PARAMETERS:
            starts = [max(starts, key=self._value)]
        maxima = [self.optimize(start) for start in starts]
        return max(maxima, key=lambda found: found.loglik + 1e-3 * found.converged)

    def optimize(self, start: Array) -> Solution:
        """Find a local maximum. The search is in log(slope), as large slopes differ little."""
        space = self.space()

        def to_search(theta: Array) -> Array:
            return np.append(theta[:SLOPE], math.log(theta[SLOPE]))

        def from_search(point: Array) -> Array:
            slope = math.exp(point[SLOPE])
            ends = [end for end in (MIN_SLOPE, MAX_SLOPE) if math.isclose(slope, end)]
            return np.append(point[:SLOPE], ends or slope)

        def scores(point: Array) -> tuple[Array, Array]:
            loglik, gradients = self.scores(from_search(point))
            gradients[:, SLOPE] *= math.exp(point[SLOPE])
            return loglik, gradients

        bounds = space._replace(lower=to_search(space.lower), upper=to_search(space.upper))
        start = to_search(np.clip(start, space.lower, space.upper))
        found = maximize_with_ridge(Problem(scores, bounds), start)
        return found._replace(theta=from_search(found.theta))

    def _value(self, theta: Array) -> float:
        return float(self.scores(theta, False)[0].sum())

    def _best_start(self, locations: Array, slope: float) -> Array:
        return max((self._start(location, slope) for location in locations), key=self._value)

    def _start(self, location: float, slope: float) -> Array:
        """Return a starting theta for a given transition.

        The states come from a regression of the cross products on their weights. They are moved
        toward the pooled correlations until both are positive definite.
        """
        transition, z = np.array([location, slope]), np.nan_to_num(self.z)
        share = self.states.high_share(transition, self.variable)
        weights = np.array([1 - share, share])
        moments = np.array([(z.T * w) @ z for w in weights]) + np.eye(z.shape[1])
        pooled = to_entries(to_correlation(moments.sum(axis=0)))
        # Weighted correlations are blends of the states: undo the blending.
        mixing = weights @ weights.T + 1e-6 * np.eye(2)
        mixing /= mixing.sum(axis=1, keepdims=True)
        entries = np.linalg.solve(mixing, to_entries(to_correlation(moments)))
        counts = self.gather.sum(axis=1)
        shrunk = [pooled + k * (entries - pooled) for k in (1.0, 0.7, 0.4, 0.1)]
        for candidate in [*shrunk, 0.5 * shrunk[-1], 0.0 * entries]:
            theta = np.append(self.gather @ candidate.ravel() / counts, transition)
            if np.linalg.eigvalsh(self.states.matrices(theta)).min() > 1e-4:
                break
        return theta

    def _breaks(self, low: float, high: float) -> Array:
        """Find the best few places for an abrupt change, by running sums over the sorted rows."""
        order = np.argsort(self.variable, kind="stable")
        ranked, z = self.variable[order], np.nan_to_num(self.z[order])
        middles = 0.5 * (ranked[1:] + ranked[:-1])
        distinct = np.diff(ranked) > 1e-9 * self.states.spread
        cuts = 1 + np.flatnonzero(distinct & (middles >= low) & (middles <= high))
        if not len(cuts):
            return np.array([0.5 * (low + high)])
        count = min(_N_ABRUPT_LOCATIONS, 1 + limits.BLOCK_SIZE // z.shape[1] ** 2)
        cuts = cuts[:: math.ceil(len(cuts) / count)]
        sums = np.cumsum([part.T @ part for part in np.split(z, cuts)], axis=0)
        deviance = np.zeros(len(cuts))
        for moments, rows in ((sums[:-1], cuts), (sums[-1] - sums[:-1], len(z) - cuts)):
            matrices = to_correlation(moments + np.eye(z.shape[1]))
            deviance += rows * np.linalg.slogdet(matrices)[1]
            deviance += np.einsum("kii->k", np.linalg.solve(matrices, moments))
        return middles[cuts[np.argsort(deviance)[:8]] - 1]
