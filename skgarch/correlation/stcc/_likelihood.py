"""Estimating STCC: its scores, and a search that allows for many local maxima."""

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
from skgarch.correlation._matrices import climb, guard, packed_places, to_entries, to_matrix
from skgarch.correlation._pairs import all_pairs

MIN_SLOPE, MAX_SLOPE = 0.25, 1000.0
_SMOOTH_SLOPES = (1.5, 6.0, 30.0)
_N_SMOOTH_LOCATIONS, _N_ABRUPT_LOCATIONS = 11, 500
_N_WEIGHED_LOCATIONS = 60  # on each side of the estimate
_FEW_IN_TRANSITION = 0.15  # as a share of the rows
_MANY_PARAMETERS = 200  # with more, only the best start is climbed from


@frozen
class TwoStates:
    """How theta, which is the correlations, the location and the slope, gives the matrices."""

    owners: Array  # (2, pairs) the parameter behind each entry of each state, or -1 for zero
    n_assets: int
    spread: float  # the transition variable's standard deviation, by which the slope is measured

    def matrices(self, theta: Array) -> Array:
        """The low and the high state, (2, N, N)."""
        return to_matrix(np.append(theta[:-2], 0.0)[self.owners], self.n_assets)

    def high_share(self, theta: Array, variable: Array) -> Array:
        """The logistic weight of the high state."""
        return special.expit(theta[-1] * (variable - theta[-2]) / self.spread)

    def blend(self, theta: Array, variable: Array) -> Array:
        """The correlation matrices (..., N, N) at some values of the transition variable."""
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
        # Adds up the entries of both states by parameter.
        self.gather = sparse.csr_array(
            (np.ones(len(used)), (owners[used], used)), shape=(self.size, len(owners))
        )

    def space(self) -> Space:
        """The location leaves 1% of the rows on each side, and three for each asset."""
        n, n_assets = self.z.shape
        share = min(0.4, max(0.01, 3 * n_assets / n))
        low, high = np.quantile(self.variable, [share, 1 - share])
        if np.mean(self.variable < high) < share or np.mean(self.variable > low) < share:
            low, high = self.variable.min(), self.variable.max()  # it is mostly one value
        slopes = MIN_SLOPE, MAX_SLOPE
        if not self.size:  # one asset
            low, high, slopes = low, low, (1.0, 1.0)
        return make_space(
            [-np.inf] * self.size + [low, slopes[0]],
            [np.inf] * self.size + [high, slopes[1]],
            [1.0] * self.size + [self.states.spread, 1.0],
        )

    def scores(self, theta: Array, differentiate: bool = True) -> tuple[Array, Array]:
        """Each row's log-likelihood and gradient, with an equal share of the guard's."""
        n, spread, matrices = len(self.z), self.states.spread, self.states.matrices(theta)
        prior, prior_slopes = guard(matrices)
        loglik, scores = np.full(n, prior / n), np.zeros((len(theta), n))
        if math.isnan(prior):
            return loglik, scores.T
        (low, high), share = self.pairs.pack(matrices), self.states.high_share(theta, self.variable)
        for rows in limits.blocks(n, 32 * len(low)):
            g = share[rows]
            q = np.column_stack([1 - g, g]) @ np.array([low, high])
            own, slopes, _ = score_rows(q, self.z[rows], self.pairs, math.inf)
            loglik[rows] += own
            if differentiate:
                by_entry = slopes.T[self.places]
                scores[:-2, rows] = self.gather @ np.vstack([by_entry * (1 - g), by_entry * g])
                by_index = slopes @ (high - low) * g * (1 - g) / spread
                scores[-2, rows] = -theta[-1] * by_index
                scores[-1, rows] = (self.variable[rows] - theta[-2]) * by_index
        scores[:-2] += (self.gather @ prior_slopes.ravel())[:, None] / n
        return loglik, scores.T

    def problem(self) -> Problem:
        """State the estimation."""
        return Problem(self.scores, self.space(), hidden_covariance=self.hidden_covariance)

    def information(self, theta: Array) -> Array:
        """The expected curvature, which is positive even away from the peak."""
        n_pairs, n_assets = len(self.places), self.z.shape[1]
        low, high = to_entries(self.states.matrices(theta))
        share = self.states.high_share(theta, self.variable)
        bend = share * (1 - share) / self.states.spread
        # Each row's entries move with these factors: the two states', then the transition's.
        factors = np.array(
            [1 - share, share, -theta[-1] * bend, (self.variable - theta[-2]) * bend]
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
        """What an abrupt transition adds to the errors.

        Its likelihood is a staircase in the location, and the curvature shows only the one
        stair. So weigh all locations by their likelihood, with the correlations following.
        """
        share, space = self.states.high_share(theta, self.variable), self.space()
        if not self.size or 4 * share @ (1 - share) > _FEW_IN_TRANSITION * len(share):
            return np.zeros(covariance.shape)
        ranked = np.sort(self.variable)
        away = np.geomspace(1, len(ranked), _N_WEIGHED_LOCATIONS).round()
        ranks = np.searchsorted(ranked, theta[-2]) - 0.5 + np.concatenate([-away, [0], away])
        locations = np.interp(ranks, np.arange(len(ranked)), ranked)
        locations = np.unique(np.clip(locations, space.lower[-2], space.upper[-2]))
        if len(locations) < 2:
            return np.zeros(covariance.shape)
        moves, values = np.zeros((len(locations), len(theta))), np.empty(len(locations))
        for k, location in enumerate(locations):
            loglik, scores = self.scores(np.append(theta[:-2], [location, theta[-1]]))
            own = scores[:, :-2]
            step = np.linalg.solve(own.T @ own + np.eye(self.size), own.sum(axis=0))
            moves[k, :-1] = *step, location - theta[-2]
            values[k] = loglik.sum() + 0.5 * own.sum(axis=0) @ step
        weights = special.softmax(values + np.log(np.gradient(locations)))
        spread = (moves.T * weights) @ moves
        return spread * max(1 - np.nan_to_num(covariance[-2, -2]) / (spread[-2, -2] + 1e-300), 0.0)

    def maximize(self) -> Solution:
        """Climb from the best location for each of several slopes, and keep the highest peak."""
        space = self.space()
        if not self.size:
            return Solution(space.lower, 0.0, True, 1)
        ends = space.lower[-2], space.upper[-2]
        inside = self.variable[(self.variable >= ends[0]) & (self.variable <= ends[1])]
        inside = inside if len(inside) else np.array(ends)
        locations = np.quantile(inside, np.linspace(0.02, 0.98, _N_SMOOTH_LOCATIONS))
        starts = [self._best_start(locations, slope) for slope in _SMOOTH_SLOPES]
        starts.append(self._best_start(self._breaks(*ends), MAX_SLOPE))
        if self.size > _MANY_PARAMETERS:
            starts = [max(starts, key=self._value)]
        peaks = [self.climb(start) for start in starts]
        return max(peaks, key=lambda peak: peak.loglik + 1e-3 * peak.converged)

    def climb(self, start: Array) -> Solution:
        """Climb in the logarithm of the slope, as the likelihood flattens when it grows."""
        space = self.space()

        def to_search(theta: Array) -> Array:
            return np.append(theta[:-1], math.log(theta[-1]))

        def from_search(point: Array) -> Array:
            slope = math.exp(point[-1])
            ends = [end for end in (MIN_SLOPE, MAX_SLOPE) if math.isclose(slope, end)]
            return np.append(point[:-1], ends or slope)

        def scores(point: Array) -> tuple[Array, Array]:
            loglik, gradients = self.scores(from_search(point))
            gradients[:, -1] *= math.exp(point[-1])
            return loglik, gradients

        bounds = space._replace(lower=to_search(space.lower), upper=to_search(space.upper))
        start = to_search(np.clip(start, space.lower, space.upper))
        found = climb(Problem(scores, bounds), start)
        return found._replace(theta=from_search(found.theta))

    def _value(self, theta: Array) -> float:
        return float(self.scores(theta, False)[0].sum())

    def _best_start(self, locations: Array, slope: float) -> Array:
        return max((self._start(location, slope) for location in locations), key=self._value)

    def _start(self, location: float, slope: float) -> Array:
        """Regress the cross products on the weights, then retreat to valid matrices."""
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
        retreats = [pooled + k * (entries - pooled) for k in (1.0, 0.7, 0.4, 0.1)]
        for candidate in [*retreats, 0.5 * retreats[-1], 0.0 * entries]:
            theta = np.append(self.gather @ candidate.ravel() / counts, transition)
            if np.linalg.eigvalsh(self.states.matrices(theta)).min() > 1e-4:
                break
        return theta

    def _breaks(self, low: float, high: float) -> Array:
        """The best few places for an abrupt change, from running sums over the sorted rows."""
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
