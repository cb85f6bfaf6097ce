"""The exact expected variances of DAGARCH.

h is the variance, and g the weight that the last shock had. A band is an interval of shocks between
two thresholds, and a region holds all shocks beyond one threshold, as seen from zero.

A run of bad news raises g and h together, so the mean of h depends on that of g h, this on that
of g^2 h, and so on. Within a band of shocks the next g and the growth of h are both linear in g,
so these moments follow a linear recursion. Cut at a power K it is exact for K steps, and the
terms beyond are negligible in a stable model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from skgarch._model.shocks import Shock
from skgarch._numeric.types import Array
from skgarch.volatility._equation import Dynamics

_POWERS = np.arange(24)
_CHOICES = special.comb(_POWERS[:, None], _POWERS)
_OTHERS = np.maximum(_POWERS[:, None] - _POWERS, 0)


class Bands(NamedTuple):
    """The intervals between the thresholds. theta is omega, the gammas, the phis and beta."""

    passed: Array  # (bands, regions): whether the band lies in the region
    chance: Array  # (bands,)
    square: Array  # (bands, regions): the band's part of the region's mean squared news

    def transitions(self, theta: Array) -> tuple[Array, Array]:
        """Return the matrices that carry E[g^k], and E[g^k h] less omega's part, over one row."""
        gamma, phi = theta[1:-1].reshape(2, -1)
        inflow, kept = ((self.passed @ x)[:, None] ** _POWERS for x in (gamma, phi))
        powers = _CHOICES * inflow[:, _OTHERS] * kept[:, None]  # of the next g, in those of this
        weights = [self.chance, theta[-1] * self.chance + self.square @ gamma, self.square @ phi]
        of_g, of_h, by_g = np.tensordot(weights, powers, 1)
        of_h[:, 1:] += by_g[:, :-1]
        return of_g, of_h

    def persistence(self, theta: Array) -> float:
        """Return the factor by which a shock to the expected variance shrinks, in the long run."""
        return float(np.abs(np.linalg.eigvals(self.transitions(theta)[1])).max())

    def persistence_slopes(self, theta: Array) -> Array:
        """Return the gradient of the persistence in theta, from the leading eigenvectors."""
        matrix = self.transitions(theta)[1]
        values, lefts, rights = linalg.eig(matrix, left=True)
        left, right = (vectors[:, values.real.argmax()].real for vectors in (lefts, rights))
        moved = [self.transitions(theta + move)[1] - matrix for move in 1e-8 * np.eye(len(theta))]
        return left @ moved @ right / (1e-8 * left @ right)

    def dynamics(self, theta: Array) -> Dynamics:
        """Return the persistence and the long-run variance."""
        rate, (of_g, of_h) = self.persistence(theta), self.transitions(theta)
        rest = np.eye(len(of_g)) - of_g
        if rate > 1 - 1e-8 or rest[1, 1] < 1e-8:
            return Dynamics(rate, math.nan)
        rest[0, 0] = 1.0  # E[g^0] is one
        moments = np.linalg.solve(rest, 1.0 * (_POWERS == 0))
        return Dynamics(rate, theta[0] * np.linalg.solve(np.eye(len(of_h)) - of_h, moments)[0])

    def expected(self, theta: Array, states: Array, horizon: int) -> Array:
        """Return the coming variances (..., horizon), given the next one and its g (..., 2)."""
        of_g, of_h = self.transitions(theta)
        path, plain = np.empty((*states.shape[:-1], horizon)), states[..., 1:] ** _POWERS
        weighted = states[..., :1] * plain
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(horizon):
                path[..., step], plain = weighted[..., 0], plain @ of_g.T
                weighted = theta[0] * plain + weighted @ of_h.T
        return np.where(np.isnan(path), math.inf, path)


def make_bands(thresholds: Array, side: Array, shock: Shock) -> Bands:
    """Integrate over each band. Band j is what region j holds and no further region does."""
    distance, (z, weights) = np.abs(thresholds), shock.grid()
    passed = (side[:, None] == side) & (distance[:, None] >= distance)
    square = np.maximum((z - thresholds[:, None]) * side[:, None], 0.0) ** 2
    inner, outer = distance, np.where(passed.T & ~passed, distance, np.inf).min(axis=1)
    inside = (z * side[:, None] > inner[:, None]) & (z * side[:, None] <= outer[:, None])
    chance = np.abs(shock.cdf(side * np.minimum(outer, 1e100)) - shock.cdf(thresholds))
    return Bands(1.0 * passed, chance, (inside * weights) @ square.T)
