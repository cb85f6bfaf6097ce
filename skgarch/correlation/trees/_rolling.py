"""Correlations that are a share c of those in a rolling window of earlier rows."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skgarch._model.state import fork
from skgarch._numeric.compile import for_kernel, kernel, no_allocation
from skgarch._numeric.problem import Problem, Solution, maximize
from skgarch._numeric.space import join_spaces, make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._likelihood import NU_START, degrees_of_freedom, nu_space, score_rows
from skgarch.correlation._long_run import LongRun
from skgarch.correlation._pairs import (
    ONLY_SERIES,
    Multiplier,
    Pairs,
    all_pairs,
    make_multiplier,
    multiply,
    write_correlation,
)

# A window may be singular, so a little of the identity and of the long-run matrix stays.
_MAX_SHARE, _ANCHOR = 1 - 1e-6, 1e-6


@kernel
@no_allocation
def _roll(
    recent: Array,
    total: Array,
    count: Array,
    z: Array,
    long_run: Array,
    multiplier: Multiplier,
    buffer: Array,
    out: Array,
) -> None:
    """Move a window over z (paths, m, N), and write the sum of its cross products.

    For each path p, row t and packed entry e,

        out[t] = total + _ANCHOR * long_run,
        total += z[t] z[t]' - z[t - window] z[t - window]'.

    Before the first row, the window counts as filled with `long_run` (E,). `recent` (paths, window,
    N) is a ring of the last residuals, `total` is (paths, E), and `count` (paths, 1) is the rows so
    far; all three are advanced in place. `buffer` (2, E) holds the entering and the leaving
    products. `out` (paths, rows, E) gets the last of the m + 1 sums.
    """
    m, window = z.shape[1], recent.shape[1]
    old, new = buffer[0], buffer[1]
    skipped = m + 1 - out.shape[1]
    for p in range(len(z)):
        for t in range(m + 1):
            for e in range(len(long_run) if t >= skipped else 0):
                out[p, t - skipped, e] = total[p, e] + _ANCHOR * long_run[e]
            if t == m:
                break
            oldest = recent[p, int(count[p, 0]) % window]
            multiply(multiplier, ONLY_SERIES, oldest, old)
            multiply(multiplier, ONLY_SERIES, z[p, t], new)
            leaving = old if count[p, 0] >= window else long_run
            for e in range(len(long_run)):
                total[p, e] += new[e] - leaving[e]
            for i in range(len(oldest)):
                oldest[i] = z[p, t, i]
            count[p, 0] += 1.0


@kernel
@no_allocation
def _write_shares(sums: Array, shares: Array, out: Array) -> None:
    """Set out[t, i, j] = shares[t] * sums_ij / sqrt(sums_ii sums_jj), with a unit diagonal.

    `sums` (m, E) is packed by `all_pairs` and is overwritten. `out` is (m, N, N).
    """
    for t in range(len(sums)):
        for e in range(out.shape[1], sums.shape[1]):
            sums[t, e] *= shares[t]
        write_correlation(sums[t], out[t])


@savable
class WindowState(NamedTuple):
    """What a rolling window carries from row to row."""

    recent: Array  # (window, N) its residuals; the oldest is overwritten
    total: Array  # (E,) the sum of their cross products
    n_seen: Array  # (1,) rows so far


@frozen
class RollingRecursion:
    """A window, and the share of its correlations that each regime keeps."""

    window: int
    long_run: Array  # (N, N)
    precision: Array  # its inverse, which fills gaps
    shares: Array  # (regimes,)

    @property
    def start(self) -> WindowState:
        """The state before the first row."""
        return self.empty_window(all_pairs(len(self.long_run)))

    def empty_window(self, pairs: Pairs) -> WindowState:
        """Return the state of some pairs before the first row."""
        recent = np.zeros((self.window, pairs.n_assets))
        return WindowState(recent, self.window * pairs.pack(self.long_run), np.zeros(1))

    def sums(self, states: WindowState, z: Array, pairs: Pairs, last_only: bool) -> Array:
        """Return the window's sums (paths, m + 1, E) before each row of z and the next."""
        out = np.empty((len(z), 1 if last_only else z.shape[1] + 1, len(pairs.first)))
        multiplier = make_multiplier(pairs, self.precision[None], z, states.recent)
        long_run, buffer = pairs.pack(self.long_run), np.empty((2, len(pairs.first)))
        _roll(*states, for_kernel(z), long_run, multiplier, buffer, out)
        return out

    def correlate(self, states: WindowState, z: Array, last_only: bool, regime: Array) -> Array:
        """Return the correlations of z (paths, m, N) and the next row, in their regimes.

        `regime` is (paths, m + 1), and the states are advanced in place.
        """
        n = z.shape[2]
        sums = self.sums(states, z, all_pairs(n), last_only)
        shares = self.shares[regime[:, -sums.shape[1] :]]
        out = np.empty((*sums.shape[:2], n, n))
        _write_shares(sums.reshape(shares.size, -1), shares.ravel(), out.reshape(-1, n, n))
        return out


class RollingLikelihood:
    """The likelihood of one share c for each regime; nu follows them in theta."""

    def __init__(
        self,
        window: int,
        long_run: LongRun,
        dist: str,
        z: Array,
        n_regimes: int = 1,
        regime: Array | None = None,
    ) -> None:
        self.dist, self.z, self.pairs, self.n_regimes = dist, z, long_run.pairs, n_regimes
        self.regime = np.zeros(len(z), dtype=int) if regime is None else regime
        self.kept, precision = 1 - long_run.shrinkage, np.linalg.inv(long_run.matrix)
        self.whole = RollingRecursion(window, long_run.matrix, precision, np.ones(1))

    @cached_property
    def sums(self) -> Array:
        """The window's cross products (n, E) before each row, shrunk like the long-run matrix."""
        states = fork(self.whole.empty_window(self.pairs))
        sums = self.whole.sums(states, self.z[None], self.pairs, False)[0, :-1]
        sums[:, self.z.shape[1] :] *= self.kept
        return sums

    def problem(self) -> Problem:
        """State the estimation."""
        shares = make_space([0] * self.n_regimes, [_MAX_SHARE] * self.n_regimes)
        return Problem(self._score, join_spaces(shares, nu_space(self.dist)))

    def maximize(self) -> Solution:
        """Fit one regime."""
        start = [0.9] + [NU_START] * (self.dist == "t")
        return maximize(self.problem(), np.array(start), tolerance=1e-6)

    def loglik(self, theta: Array) -> Array:
        """Return each row's log-likelihood, shape (n,)."""
        q, nu = self._matrices(theta), degrees_of_freedom(self.dist, theta)
        return score_rows(q, self.z, self.pairs, nu, differentiate=False)[0]

    def recursion(self, theta: Array) -> RollingRecursion:
        """Build the recursion of all regimes at some parameters."""
        return replace(self.whole, shares=self.kept * theta[: self.n_regimes])

    def _matrices(self, theta: Array) -> Array:
        q = self.sums.copy()
        q[:, self.z.shape[1] :] *= theta[self.regime, None]
        return q

    def _score(self, theta: Array) -> tuple[Array, Array]:
        n, nu, q = self.z.shape[1], degrees_of_freedom(self.dist, theta), self._matrices(theta)
        loglik, slopes, by_nu = score_rows(q, self.z, self.pairs, nu)
        scores = np.zeros((len(q), len(theta)))
        scores[np.arange(len(q)), self.regime] = np.einsum(
            "te,te->t", slopes[:, n:], self.sums[:, n:]
        )
        if math.isfinite(nu):
            scores[:, -1] = by_nu
        return loglik, scores
