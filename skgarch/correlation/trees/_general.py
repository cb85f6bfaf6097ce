"""The general model of Audrino and Trojani (2007): each regime keeps a share c of its own DCC.

Multiplying Q's entries off the diagonal by c multiplies its correlations by c. So this is a DCC
recursion in which those entries have c times the start, the intercept and the weight on news.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from skgarch._numeric.problem import Problem, Solution, maximize
from skgarch._numeric.space import join_spaces, make_space
from skgarch._numeric.types import Array
from skgarch.correlation._likelihood import degrees_of_freedom, nu_space
from skgarch.correlation._long_run import LongRun
from skgarch.correlation._pairs import Pairs, all_pairs
from skgarch.correlation.dcc._likelihood import DCCLikelihood, Variant
from skgarch.correlation.dcc._recursion import A, B, DCCRecursion
from skgarch.correlation.dcc._scores import Direction, Traced
from skgarch.correlation.dcc._search import MAX_PERSISTENCE

DCC_SPACE = make_space([0, 0], [1, 1], None, [[1, 1]], [MAX_PERSISTENCE])  # of a and b
SHARE_SPACE = make_space([0], [1])  # of c


class GeneralLikelihood:
    """The likelihood of a, b and c in each regime; nu follows them in theta."""

    def __init__(
        self, long_run: LongRun, dist: str, z: Array, n_regimes: int, regime: Array | None
    ) -> None:
        self.long_run, self.dist, self.n_regimes = long_run, dist, n_regimes
        self.dcc = DCCLikelihood(Variant(), long_run, dist, z, n_regimes, regime)

    def problem(self) -> Problem:
        """State the estimation."""
        space = join_spaces(*[DCC_SPACE, SHARE_SPACE] * self.n_regimes, nu_space(self.dist))
        return Problem(lambda theta: self._score(theta, True), space)

    def maximize(self) -> Solution:
        """Fit one regime, from the DCC that it nests."""
        start = np.insert(self.dcc.maximize().theta, 2, 1.0)
        return maximize(self.problem(), start, tolerance=1e-6)

    def loglik(self, theta: Array) -> Array:
        """Return each row's log-likelihood, shape (n,)."""
        return self._score(theta, False)[0]

    def recursion(self, theta: Array) -> DCCRecursion:
        """Build the recursion of all regimes at some parameters."""
        values, matrix = self._values(theta), self.long_run.matrix
        traced = [_trace(matrix, all_pairs(len(matrix)), *own) for own in values]
        return replace(
            self.dcc.recursion(np.append(values[:, :2], theta[values.size :])),
            start=np.array([each.q for each in traced]),
            coefficients=np.array([each.coefficients for each in traced]),
            long_run=np.where(np.eye(len(matrix)), matrix, values[0, 2] * matrix),
        )

    def _values(self, theta: Array) -> Array:
        return theta[: 3 * self.n_regimes].reshape(-1, 3)

    def _score(self, theta: Array, differentiate: bool) -> tuple[Array, Array]:
        nu, news = degrees_of_freedom(self.dist, theta), self.dcc.scored.news
        traced = [
            _trace(self.dcc.scored.matrix, news.pairs, a, b, c, 3 * k if differentiate else None)
            for k, (a, b, c) in enumerate(self._values(theta))
        ]
        loglik, scores, by_nu = news.score(traced, nu, len(theta))
        if math.isfinite(nu):
            scores[:, -1] = by_nu
        return loglik, scores


def _trace(
    long_run: Array, pairs: Pairs, a: float, b: float, c: float, first: int | None = None
) -> Traced:
    """Build one regime's recursion, for scoring.

    If `first` is given, it gets the directions of a, b and c, as the parameters numbered from
    there.
    """
    matrix, off = pairs.pack(long_run), 1.0 * (pairs.first != pairs.second)
    share, zero, one = 1 + (c - 1) * off, np.zeros(len(off)), np.ones(len(off))
    start = share * matrix
    traced = Traced(start, np.array([(1 - a - b) * start, a * share, b * one, zero]), [])
    if first is not None:
        by_c = [(1 - a - b) * off * matrix, a * off, off * matrix]
        slopes = (A, [-start, share, zero]), (B, [-start, one, zero]), (A, by_c)
        for k, (coefficient, rows) in enumerate(slopes, first):
            traced.directions.append(Direction(coefficient, np.array(rows), np.array([k])))
    return traced
