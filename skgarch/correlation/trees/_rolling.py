"""Correlations that are a share c of those in a rolling window of earlier rows."""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric.compile import for_kernel, kernel
from skgarch._numeric.problem import Problem, Solution, maximize
from skgarch._numeric.space import Space, join_spaces, make_space
from skgarch._numeric.types import Array, Record, State, fork
from skgarch.correlation._likelihood import NU_START, nu_space, score_rows
from skgarch.correlation._long_run import chosen_pairs
from skgarch.correlation._pairs import Pairs, all_pairs, expected_product, write_correlation
from skgarch.correlation._reverting import degrees_of_freedom

# A window may be singular, so a little of the identity and of the target always stays.
_MAX_SHARE, _ANCHOR = 1 - 1e-6, 1e-6


@kernel
def _roll(
    recent: Array,
    total: Array,
    count: Array,
    z: Array,
    target: Array,
    precision: Array,
    pairs: Pairs,
    out: Array,
) -> None:
    """Keep `total` at the sum of the window's cross products; the target fills an early window."""
    m, window, news = z.shape[1], recent.shape[1], np.empty(len(target))
    skipped = m + 1 - out.shape[1]
    for p in range(len(z)):
        for t in range(m + 1):
            for e in range(len(target) if t >= skipped else 0):
                out[p, t - skipped, e] = total[p, e] + _ANCHOR * target[e]
            if t == m:
                break
            oldest = recent[p, int(count[p, 0]) % window]
            if count[p, 0] >= window:
                expected_product(oldest, precision, pairs, news)
            for e in range(len(target)):
                total[p, e] -= news[e] if count[p, 0] >= window else target[e]
            for i in range(len(oldest)):
                oldest[i] = z[p, t, i]
            expected_product(oldest, precision, pairs, news)
            for e in range(len(target)):
                total[p, e] += news[e]
            count[p, 0] += 1.0


@kernel
def _write_shares(sums: Array, shares: Array, out: Array) -> None:
    for t in range(len(sums)):
        for e in range(out.shape[1], sums.shape[1]):
            sums[t, e] *= shares[t]
        write_correlation(sums[t], out[t])


def _start(model: Record, pairs: Pairs) -> State:
    window = model["window"]
    return [np.zeros((window, pairs.n_assets)), window * pairs.pack(model["target"]), np.zeros(1)]


def _window_sums(model: Record, states: State, z: Array, pairs: Pairs, last_only: bool) -> Array:
    out = np.empty((len(z), 1 if last_only else z.shape[1] + 1, len(pairs.first)))
    recent, total, count = states
    precision = for_kernel(model["precision"])
    _roll(recent, total, count, z, pairs.pack(model["target"]), precision, pairs, out)
    return out


def correlate_rolling(
    model: Record, states: State, z: Array, last_only: bool, regime: Array
) -> Array:
    """Correlations of z (paths, m, N) and the next row, in the regimes (paths, m + 1)."""
    n = z.shape[2]
    sums = _window_sums(model, states, z, all_pairs(n), last_only)
    shares = (1 - model["target_shrinkage"]) * model["theta"][regime[:, -sums.shape[1] :]]
    out = np.empty((*sums.shape[:2], n, n))
    _write_shares(sums.reshape(shares.size, -1), shares.ravel(), out.reshape(-1, n, n))
    return out


class RollingLikelihood:
    """The likelihood of one share c for each regime; nu follows them in theta."""

    def __init__(self, model: Record, z: Array, regime: Array | None = None) -> None:
        self.model = {**model, "precision": np.linalg.inv(model["target"])}
        self.z, self.pairs = z, chosen_pairs(model)
        self.regime = np.zeros(len(z), dtype=int) if regime is None else regime
        states = fork(_start(model, self.pairs))
        self.sums = _window_sums(self.model, states, z[None], self.pairs, False)[0, :-1]
        self.sums[:, z.shape[1] :] *= 1 - model["target_shrinkage"]

    def space(self) -> Space:
        """Shares from zero to one."""
        count = self.model.get("n_regimes", 1)
        return join_spaces(
            make_space([0] * count, [_MAX_SHARE] * count), nu_space(self.model["dist"])
        )

    def problem(self) -> Problem:
        """State the estimation."""
        return Problem(self._score, self.space())

    def maximize(self) -> Solution:
        """Fit one regime."""
        start = [0.9] + [NU_START] * (self.model["dist"] == "t")
        return maximize(self.problem(), np.array(start), tolerance=1e-6)

    def loglik(self, theta: Array) -> Array:
        """Each row's log-likelihood."""
        return self._score(theta)[0]

    def recursion(self, theta: Array) -> Record:
        """What `correlate_rolling` needs besides theta, and its state before the first row."""
        start = _start(self.model, all_pairs(self.z.shape[1]))
        return {"precision": self.model["precision"], "start": start}

    def _score(self, theta: Array) -> tuple[Array, Array]:
        n, nu, q = self.z.shape[1], degrees_of_freedom(self.model, theta), self.sums.copy()
        q[:, n:] *= theta[self.regime, None]
        loglik, slopes, by_nu = score_rows(q, self.z, self.pairs, nu)
        scores = np.zeros((len(q), len(theta)))
        scores[np.arange(len(q)), self.regime] = np.einsum(
            "te,te->t", slopes[:, n:], self.sums[:, n:]
        )
        if math.isfinite(nu):
            scores[:, -1] = by_nu
        return loglik, scores
