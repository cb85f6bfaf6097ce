"""The DCC recursion, entry by entry, for one regime or for several side by side."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric.compile import for_kernel, inner, kernel, no_allocation
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.correlation._pairs import (
    Multiplier,
    Pairs,
    all_pairs,
    make_multiplier,
    multiply,
    write_correlation,
)
from skgarch.correlation._paths import ComingMatrices
from skgarch.correlation._products import Products

# Rows of the coefficients (4, E):  q' = intercept + a * news + b * q + g * bad news
INTERCEPT, A, B, G = range(4)


class Feedback(NamedTuple):
    """How a change in Q's diagonal passes into the news of a corrected recursion."""

    path: Array  # (m, E) q before each row
    shocks: Array  # (m, E) what each row's news adds to it
    first: Array  # (E,) the two entries of the diagonal whose slopes each entry takes up
    second: Array
    growth: Array  # (N,) room for the slopes of their log standard deviations


@inner
@no_allocation
def _update(q: Array, c: Array, news: Array, bad: Array, pairs: Pairs, corrected: bool) -> None:
    intercept, a, b, g = c[INTERCEPT], c[A], c[B], c[G]
    if corrected:  # backward, so that the diagonal is read before it changes
        for e in range(len(q) - 1, -1, -1):
            shock = a[e] * news[e] + (g[e] * bad[e] if len(bad) else 0.0)
            scale = math.sqrt(q[pairs.first[e]] * q[pairs.second[e]])
            q[e] = intercept[e] + scale * shock + b[e] * q[e]
        return
    for e in range(len(q)):
        q[e] = intercept[e] + a[e] * news[e] + b[e] * q[e]
    for e in range(len(bad)):
        q[e] += g[e] * bad[e]


@kernel
@no_allocation
def trace(
    q: Array, c: Array, news: Array, bad: Array, pairs: Pairs, corrected: bool, out: Array
) -> None:
    """Advance q over the news (m, E), writing its value before each row. `bad` may be (m, 0)."""
    for t in range(len(out)):
        for e in range(len(q)):
            out[t, e] = q[e]
        _update(q, c, news[t], bad[t], pairs, corrected)


@kernel
@no_allocation
def add_scores(
    slopes: Array,
    source: Array,
    b: Array,
    direction: Array,
    owner: Array,
    feedback: Feedback | None,
    out: Array,
) -> None:
    """Carry the slope of q along one direction, and add its effect on each row to `out` (m, P).

    `direction` (3, E) holds the slopes of the intercept, of the coefficient on `source`, and so
    far of q. `owner` gives each entry's parameter, or one parameter for all.
    """
    of_intercept, of_coefficient, of_q = direction[0], direction[1], direction[2]
    for t in range(len(slopes)):
        if len(owner) == 1:
            total = 0.0
            for e in range(len(b)):
                total += slopes[t, e] * of_q[e]
            out[t, owner[0]] += total
        else:
            for e in range(len(b)):
                out[t, owner[e]] += slopes[t, e] * of_q[e]
        if feedback is not None:  # this is settled while compiling
            for i in range(len(feedback.growth)):
                feedback.growth[i] = 0.5 * of_q[i] / feedback.path[t, i]
        for e in range(len(b)):
            of_q[e] = of_intercept[e] + of_coefficient[e] * source[t, e] + b[e] * of_q[e]
        if feedback is not None:
            _, shocks, first, second, growth = feedback
            for e in range(len(b)):
                of_q[e] += shocks[t, e] * (growth[first[e]] + growth[second[e]])


@kernel
@no_allocation
def _filter(
    states: Array,
    c: Array,
    series: Array,
    regime: Array,
    multiplier: Multiplier,
    corrected: bool,
    news: Array,
    bad: Array,
    out: Array,
) -> None:
    """`series` is as `sources` makes it. `news` and `bad` are room for one row's."""
    m = series.shape[2]
    skipped = m + 1 - out.shape[1]
    for p in range(len(states)):
        for t in range(m + 1):
            if t >= skipped:
                write_correlation(states[p, regime[p, t]], out[p, t - skipped])
            if t == m:
                break
            for k in range(len(series)):
                multiply(multiplier, k, series[k, p, t], bad if k else news)
            for k in range(len(c)):
                _update(states[p, k], c[k], news, bad, multiplier.pairs, corrected)


def sources(z: Array, asymmetric: bool) -> Array:
    """The series (1 or 2, ...) that bring news: the residuals, and perhaps their negative parts."""
    return np.stack([z, np.minimum(z, 0.0)]) if asymmetric else z[None]


@frozen
class DCCRecursion:
    """One recursion for each regime. Its state is their matrices Q (regimes, E)."""

    coefficients: Array  # (regimes, 4, E)
    precisions: Array  # of the residuals, and perhaps of their negative parts; they fill gaps
    corrected: bool
    start: Array
    long_run: Array  # (N, N) what the first regime reverts to
    persistence: float  # the highest of any regime or asset

    def correlate(
        self, states: Array, z: Array, last_only: bool, regime: Array | None = None
    ) -> Array:
        """Run every regime's recursion over z (paths, m, N), reporting each row's `regime`."""
        n_paths, m, n = z.shape
        out = np.empty((n_paths, 1 if last_only else m + 1, n, n))
        regime = np.zeros((n_paths, m + 1), dtype=np.int64) if regime is None else regime
        series, size = for_kernel(self._sources(z)), states.shape[2]
        multiplier = make_multiplier(all_pairs(n), self.precisions, z)
        c, room = (
            for_kernel(self.coefficients),
            (np.empty(size), np.empty(size * (len(series) - 1))),
        )
        _filter(states, c, series, regime, multiplier, self.corrected, *room, out)
        return out

    def advance_in_bulk(self, state: Array, z: Array) -> Array:
        """The state after z (m, N), by one matrix product. For the plain scalar forms only."""
        pairs, weights = all_pairs(z.shape[1]), self._weights(len(z))[::-1]
        state = self._without_news(state, len(z))
        for series, precision, own in zip(self._sources(z), self.precisions, weights.T):
            state += pairs.pack(Products.of(series, precision).weighted(own[None]))
        return state

    def coming(self, state: Array, horizon: int) -> ComingMatrices:
        """Q in the coming steps, if the coefficients are scalars."""
        pairs = all_pairs(len(self.long_run))

        def terms(z: Array, sd: Array) -> Array:
            return np.moveaxis(self._sources(z * sd if self.corrected else z), 0, -2)

        return ComingMatrices(
            lambda step: pairs.unpack(self._without_news(state, step)[0]),
            self._weights(horizon),
            terms,
        )

    def _sources(self, z: Array) -> Array:
        return sources(z, len(self.precisions) > 1)

    def _weights(self, n_rows: int) -> Array:
        """Those (n_rows, 1 or 2) of the news and of any bad news, by their age."""
        scalars = self.coefficients[0, :, 0]
        return np.outer(scalars[B] ** np.arange(n_rows), scalars[[A, G][: len(self.precisions)]])

    def _without_news(self, state: Array, n_rows: int) -> Array:
        intercept, b = self.coefficients[0, INTERCEPT], self.coefficients[0, B, 0]
        return b**n_rows * state + (1 - b**n_rows) / (1 - b) * intercept

    def expected_paths(self, states: Array, horizon: int, rate: float) -> Array:
        """The first regime's coming correlations, decaying at a rate toward the long run."""
        long_run = to_correlation(self.long_run)
        first = self.correlate(states, np.empty((len(states), 0, len(long_run))), True)
        if self.corrected:  # here it is Q that reverts linearly
            sd = np.sqrt(states[:, :1, : len(long_run)])
            first = first * sd[..., None] * sd[..., None, :]
        decay = rate ** np.arange(horizon)
        matrices = decay[:, None, None] * (first - long_run)
        matrices += long_run
        return to_correlation(matrices) if self.corrected else matrices
