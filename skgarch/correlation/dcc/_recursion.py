"""The DCC recursion, entry by entry, for one regime or for several side by side.

    Q[t + 1] = intercept + a * news[t] + b * Q[t] + g * bad[t]

The *news* is z z' for a row's residuals z, and the *bad* news is n n' for n = min(z, 0). Products
are entry by entry. The corrected form multiplies both kinds of news by sqrt(Q_ii Q_jj).

Matrices are packed into vectors of E entries (see `Pairs`). In the kernels, e counts those entries,
t the rows, and p the paths.
"""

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

# The rows of a table of coefficients (4, E)
INTERCEPT, A, B, G = range(4)
# The rows of a direction (3, E): the slopes in a parameter of the intercept, of the coefficient
# that the parameter sets, and of Q
OF_INTERCEPT, OF_COEFFICIENT, OF_Q = range(3)


class Feedback(NamedTuple):
    """How a change in Q's diagonal passes into the news of a corrected recursion."""

    path: Array  # (m, E) q before each row
    shocks: Array  # (m, E) what each row's news adds to it
    first: Array  # (E,) the two entries of the diagonal whose slopes each entry takes up
    second: Array
    growth: Array  # (N,) a buffer for the slopes of log sqrt(Q_ii)


@inner
@no_allocation
def _update(q: Array, c: Array, news: Array, bad: Array, pairs: Pairs, corrected: bool) -> None:
    """Advance q (E,) by one row, in place: q = intercept + scale * (a news + g bad) + b q.

    scale is sqrt(q_ii q_jj) if `corrected`, and otherwise one. c (4, E) holds the coefficients.
    `news` is (E,), and `bad` is (E,) or empty.
    """
    intercept, a, b, g = c[INTERCEPT], c[A], c[B], c[G]
    if corrected:  # Go backward, so that the diagonal is read before it changes.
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
    """Advance q (E,) in place over the news (m, E), and write to out[t] its value before row t.

    Each step is that of the module's formula, with the coefficients c (4, E). `bad` is (m, E), or
    (m, 0) without g.
    """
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
    """Add to `out` (m, P) each row's derivative of the log-likelihood along one direction.

    With d for the derivative in a parameter, and `source` (m, E) for what that parameter's
    coefficient multiplies (the news, q, or the bad news),

        out[t, owner[e]] += slopes[t, e] * dq[e],
        dq[e] = d intercept[e] + d coefficient[e] * source[t, e] + b[e] * dq[e].

    A corrected recursion passes `feedback`. With i = first[e] and j = second[e], dq[e] also gains

        shocks[t, e] * (dq_ii / q_ii + dq_jj / q_jj) / 2,    with the dq from before the row.

    `slopes` (m, E) are those of the log-likelihood in q. `direction` (3, E) holds d intercept, d
    coefficient and dq, which is updated in place. `owner` gives each entry's parameter, or one
    parameter for all.
    """
    of_intercept, of_coefficient = direction[OF_INTERCEPT], direction[OF_COEFFICIENT]
    of_q = direction[OF_Q]
    for t in range(len(slopes)):
        if len(owner) == 1:
            total = 0.0
            for e in range(len(b)):
                total += slopes[t, e] * of_q[e]
            out[t, owner[0]] += total
        else:
            for e in range(len(b)):
                out[t, owner[e]] += slopes[t, e] * of_q[e]
        if feedback is not None:  # Numba settles this branch while compiling.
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
    """Run every regime's recursion along each path, and write the correlation forecasts.

    `states` (paths, regimes, E) holds Q, and is advanced in place by `_update` with the
    coefficients c (regimes, 4, E). `series` (1 or 2, paths, m, N) is from `sources`. `regime`
    (paths, m + 1) says whose Q forecasts each row. `out` (paths, rows, N, N) gets the last of the m
    + 1 forecasts. `news` and `bad` are buffers for one row's cross products.
    """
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
    """Stack the series that bring news, (1 or 2, ...): z, and perhaps its negative part."""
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
        c = for_kernel(self.coefficients)
        news, bad = np.empty(size), np.empty(size * (len(series) - 1))
        _filter(states, c, series, regime, multiplier, self.corrected, news, bad, out)
        return out

    def advance_in_bulk(self, state: Array, z: Array) -> Array:
        """Return the state after z (m, N) by one matrix product, for scalar uncorrected forms."""
        pairs, weights = all_pairs(z.shape[1]), self._weights(len(z))[::-1]
        state = self._without_news(state, len(z))
        for series, precision, own in zip(self._sources(z), self.precisions, weights.T):
            state += pairs.pack(Products.of(series, precision).weighted(own[None]))
        return state

    def coming(self, state: Array, horizon: int) -> ComingMatrices:
        """Express Q in the coming steps as a part that all paths share, plus each path's news.

        The coefficients must be scalars.
        """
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
        """Return the weights a b ** age and perhaps g b ** age in Q, shape (n_rows, 1 or 2)."""
        scalars = self.coefficients[0, :, 0]
        return np.outer(scalars[B] ** np.arange(n_rows), scalars[[A, G][: len(self.precisions)]])

    def _without_news(self, state: Array, n_rows: int) -> Array:
        """Return what Q would be after so many rows whose news is zero."""
        intercept, b = self.coefficients[0, INTERCEPT], self.coefficients[0, B, 0]
        return b**n_rows * state + (1 - b**n_rows) / (1 - b) * intercept

    def expected_paths(self, states: Array, horizon: int, rate: float) -> Array:
        """Return the first regime's coming correlations (paths, horizon, N, N).

        Their distance from the long-run matrix is multiplied by `rate` in each step.
        """
        long_run = to_correlation(self.long_run)
        first = self.correlate(states, np.empty((len(states), 0, len(long_run))), True)
        if self.corrected:  # In the corrected form it is Q that reverts linearly.
            sd = np.sqrt(states[:, :1, : len(long_run)])
            first = first * sd[..., None] * sd[..., None, :]
        decay = rate ** np.arange(horizon)
        matrices = decay[:, None, None] * (first - long_run)
        matrices += long_run
        return to_correlation(matrices) if self.corrected else matrices
