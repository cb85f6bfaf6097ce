"""Scoring recursions of DCC's form, with their slopes. DCC, TreeDCC, VCC and BEKK do it here."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skgarch._numeric.lanes import WIDTH
from skgarch._numeric.types import Array
from skgarch.correlation._likelihood import score_rows
from skgarch.correlation._pairs import LazyProducts, Pairs
from skgarch.correlation.dcc._recursion import A, B, Feedback, G, add_scores, trace

# Rows are scored in blocks of this many values: enough to hide Python's overhead, and few enough to
# fit the cache.
_CACHED_VALUES = 2**17


class Direction(NamedTuple):
    """How some parameters move one coefficient of a recursion. See `add_scores`."""

    coefficient: int  # A, B or G
    slopes: Array  # (3, E) with the rows OF_INTERCEPT, OF_COEFFICIENT and OF_Q
    owner: Array  # the columns of the scores


class Traced(NamedTuple):
    """A recursion's current Q, its coefficients, and the directions to differentiate along.

    Scoring advances `q` and the directions' slopes in place.
    """

    q: Array  # (E,)
    coefficients: Array  # (4, E)
    directions: list[Direction]


class News(NamedTuple):
    """The residuals and cross products that recursions run over."""

    z: Array  # (n, N)
    pairs: Pairs
    products: Array | LazyProducts  # (n, E) what a multiplies
    negative: Array | LazyProducts  # (n, E) what g multiplies; (n, 0) without g
    corrected: bool = False
    regime: Array | None = None  # (n,) the recursion that forecasts each row
    standardized: bool = True  # otherwise the recursions are those of z's covariance

    def score(self, recursions: list[Traced], nu: float, width: int) -> tuple[Array, Array, Array]:
        """Run one recursion for each regime over all rows, and score the forecasts.

        Returns each row's log-likelihood (n,), its slopes (n, width) along the directions, and its
        slope (n,) in nu.
        """
        n, pairs = len(self.z), self.pairs
        loglik, by_nu, scores = np.empty(n), np.empty(n), np.zeros((n, width))
        step = WIDTH * max(1, _CACHED_VALUES // (WIDTH * len(pairs.first)))
        differentiate = any(recursion.directions for recursion in recursions)
        for first in range(0, n, step):
            rows = slice(first, first + step)
            part = self._take(rows)
            paths, regime = [part.run(recursion) for recursion in recursions], part.regime
            used = paths[0] if regime is None else np.empty(paths[0].shape)
            for k, path in enumerate([] if regime is None else paths):
                used[regime == k] = path[regime == k]
            loglik[rows], slopes, by_nu[rows] = score_rows(
                used, part.z, pairs, nu, self.standardized, differentiate
            )
            for k, recursion in enumerate(recursions if differentiate else []):
                weights = slopes if regime is None else slopes * (regime == k)[:, None]
                part.add_scores(recursion, paths[k], weights, scores[rows])
        return loglik, scores, by_nu

    def run(self, recursion: Traced) -> Array:
        """Advance a recursion over all rows, and return q before each row, shape (n, E)."""
        q, c, _ = recursion
        path = np.empty((len(self.z), len(q)))
        trace(q, c, self.products[:], self.negative[:], self.pairs, self.corrected, path)
        return path

    def add_scores(self, recursion: Traced, path: Array, slopes: Array, out: Array) -> None:
        """Turn slopes (n, E) in a recursion's `path` into slopes in its parameters.

        They are added to `out` (n, P), in the columns that own the recursion's directions.
        """
        n, first, second, _ = self.pairs
        _, c, directions = recursion
        sources, feedback = {A: self.products[:], B: path, G: self.negative[:]}, None
        if self.corrected:
            sd = np.sqrt(path[:, :n])
            scale = sd.take(first, axis=1) * sd.take(second, axis=1)
            scaled = {kind: scale * sources[kind] for kind in (A, G) if sources[kind].size}
            shocks: Any = sum(c[kind] * news for kind, news in scaled.items())
            sources |= scaled
        for kind, direction, owner in directions:
            if self.corrected:
                # An asset's own parameter moves its own variance alone, by way of two directions.
                sides = (first, second) if len(owner) == 1 else (owner - owner[0],) * 2
                feedback = Feedback(path, shocks, sides[0], sides[1], np.empty(n))
            add_scores(slopes, sources[kind], c[B], direction, owner, feedback, out)

    def _take(self, rows: slice) -> News:
        return self._replace(
            z=self.z[rows],
            products=self.products[rows],
            negative=self.negative[rows],
            regime=None if self.regime is None else self.regime[rows],
        )
