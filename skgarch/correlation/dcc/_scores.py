"""Scoring recursions of DCC's form, with their slopes. DCC, TreeDCC, VCC and BEKK do it here."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skgarch._numeric.lanes import WIDTH
from skgarch._numeric.types import Array
from skgarch.correlation._likelihood import score_rows
from skgarch.correlation._pairs import LazyProducts, Pairs
from skgarch.correlation.dcc._recursion import A, B, G, add_scores, trace

_CACHED_VALUES = 2**15  # a run of rows whose arrays stay in the processor's cache


class Direction(NamedTuple):
    """How some parameters move one coefficient of a recursion. See `add_scores`."""

    coefficient: int  # A, B or G
    slopes: Array  # (3, E)
    owner: Array  # the columns of the scores


class Traced(NamedTuple):
    """One recursion, on its way over the rows. Scoring changes `q` and the slopes."""

    q: Array  # (E,)
    coefficients: Array  # (4, E)
    directions: list[Direction]


class News(NamedTuple):
    """What the recursions run over."""

    z: Array  # (n, N)
    pairs: Pairs
    products: Array | LazyProducts  # (n, E) what a multiplies
    negative: Array | LazyProducts  # (n, E) what g multiplies; (n, 0) without g
    corrected: bool = False
    regime: Array | None = None  # (n,) the recursion that forecasts each row
    standardized: bool = True  # otherwise the recursions are those of z's covariance

    def score(self, recursions: list[Traced], nu: float, width: int) -> tuple[Array, Array, Array]:
        """Each row's log-likelihood, its slopes (n, width) along the directions, and that in nu."""
        n, pairs = len(self.z), self.pairs
        loglik, by_nu, scores = np.empty(n), np.empty(n), np.zeros((n, width))
        step = WIDTH * max(1, _CACHED_VALUES // (WIDTH * len(pairs.first)))
        differentiate = any(recursion.directions for recursion in recursions)
        for first in range(0, n, step):
            rows = slice(first, first + step)
            news, bad = self.products[rows], self.negative[rows]
            paths = np.empty((len(recursions), *news.shape))
            for (q, c, _), path in zip(recursions, paths):
                trace(q, c, news, bad, pairs, self.corrected, path)
            regime = None if self.regime is None else self.regime[rows]
            used = paths[0] if regime is None else paths[regime, np.arange(len(news))]
            loglik[rows], slopes, by_nu[rows] = score_rows(
                used, self.z[rows], pairs, nu, self.standardized, differentiate
            )
            for k, ((_, c, directions), path) in enumerate(zip(recursions, paths)):
                weights = (
                    slopes if regime is None or not directions else slopes * (regime == k)[:, None]
                )
                for coefficient, direction, owner in directions:
                    source = {A: news, B: path, G: bad}[coefficient]
                    add_scores(weights, source, c[B], direction, owner, scores[rows])
        return loglik, scores, by_nu
