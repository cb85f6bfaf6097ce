"""Regimes that raise or lower the level of DCC's correlations, and the surprise that they follow.

A regime forecasts corr(R + g u u'), and to *tilt* R is to change it so. Here R is DCC's forecast,
and u = R1 / sqrt(1'R1) holds each asset's correlation with the *market*, the sum of all residuals.
The matrix is positive definite for g > -1. The *level* is log(1 + g). A row's *surprise* is the
slope of its log-likelihood in the level at zero, over the standard deviation that DCC expects of
that slope.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from skgarch._model.correlations import Correlation
from skgarch._model.moments import Moments
from skgarch._model.state import fork
from skgarch._model.structured import Stretched
from skgarch._numeric import limits
from skgarch._numeric.compile import for_kernel
from skgarch._numeric.linalg import among
from skgarch._numeric.problem import Problem, Solution, maximize
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._likelihood import degrees_of_freedom
from skgarch.correlation._pairs import all_pairs
from skgarch.correlation.dcc._likelihood import DCCLikelihood
from skgarch.correlation.dcc._recursion import INTERCEPT, A, B, DCCRecursion, trace

MAX_LEVEL = 2.5  # of |log(1 + g)|
# A row's log-likelihood is so smooth in the level that a polynomial through these nodes is exact to
# about seven digits. So each row's matrix is solved once, whatever regimes are tried.
_NODES = chebyshev.chebpts1(16)
_STEP = 0.05  # in the level, for finite differences at zero
_AROUND_ZERO = np.array([-_STEP, 0.0, _STEP])
_LARGEST_SURPRISE = 2.0  # in standard deviations; tuned on the benchmark windows
# With more assets, rows are scored under a one-factor model, which costs N and not N cubed.
_MANY_ASSETS = 50
_LARGEST_LOADING = 0.995


@savable
class LevelState(NamedTuple):
    """What the level dynamics carry from row to row."""

    dcc: Array
    market: Array  # (2 N,) the diagonal and the row sums of Q; empty unless the assets are many


@frozen
class LevelRecursion:
    """A DCC recursion, and the g of each regime."""

    dcc: DCCRecursion
    a: float
    b: float
    nu: float
    g: Array  # (regimes,)
    scale: float  # the standard deviation that the model expects of a row's slope
    one_factor: bool

    @property
    def start(self) -> LevelState:
        """The state before the first row."""
        matrix = self.dcc.long_run
        market = np.append(np.diag(matrix), matrix.sum(axis=1)) if self.one_factor else np.zeros(0)
        return LevelState(self.dcc.start, market)

    def observe(self, states: LevelState, z: Array, last_only: bool) -> tuple[Array, Array]:
        """Take z (paths, m, N) into the states. Return DCC's forecasts and the surprises.

        The forecasts are (paths, m + 1, N, N), or with `last_only` the last alone. The surprises
        are (paths, m).
        """
        matrices = self.dcc.correlate(states.dcc, z, last_only and self.one_factor)
        surprise = self.surprise(self._score(states, z, matrices, _AROUND_ZERO), z)
        return matrices[:, -1:] if last_only else matrices, surprise

    def tilt(self, plain: Correlation, regime: Array) -> Moments:
        """Return the moments of residuals in the regimes (...), given DCC's correlations."""
        n = len(self.dcc.long_run)
        factors = np.stack([1 + self.g[regime], np.ones(regime.shape)], axis=-1)
        shape = (*regime.shape, n)
        return Moments(np.zeros(shape), np.ones(shape), Stretched.of(plain, np.ones(n), factors))

    def observe_market(self, states: LevelState, z: Array) -> Array:
        """Return the surprises (paths, m) under one factor. Only `states.market` is advanced."""
        return self.surprise(self._score(states, z, None, _AROUND_ZERO), z)

    def score_levels(self, state: LevelState, z: Array, levels: Array = _AROUND_ZERO) -> Array:
        """Return the log-likelihoods (m, K) at K levels of the rows that follow a state.

        Each row's are known up to a constant. The state is not changed.
        """
        states, n, parts = fork(state), z.shape[1], []
        for block in limits.blocks(len(z), n * (len(levels) + (0 if self.one_factor else n))):
            rows = z[None, block]
            matrices = None if self.one_factor else self.dcc.correlate(states.dcc, rows, False)
            parts.append(self._score(states, rows, matrices, levels)[0])
        return np.concatenate(parts)

    def surprise(self, around_zero: Array, z: Array) -> Array:
        """Return each row's surprise, from its log-likelihoods (..., 3) at `_AROUND_ZERO`.

        A row with fewer than two observed assets gets NaN.
        """
        slope = (around_zero[..., 2] - around_zero[..., 0]) / (2 * _STEP * self.scale)
        paired = (~np.isnan(z)).sum(axis=-1) > 1
        return np.where(paired, np.clip(slope, -_LARGEST_SURPRISE, _LARGEST_SURPRISE), np.nan)

    def _score(self, states: LevelState, z: Array, matrices: Array | None, levels: Array) -> Array:
        """Return the log-likelihoods (paths, m, K) at K levels, up to a constant for each row."""
        seen = ~np.isnan(z)
        if self.one_factor or matrices is None:
            u = self._follow_market(states.market, z)
            solve = functools.partial(_solve_one_factor, _factor_loadings(u) * seen)
        else:
            past, n = matrices[:, :-1], z.shape[2]
            u = _with_market(past)
            observed = among(past.reshape(-1, n, n), seen.reshape(-1, n)).reshape(past.shape)
            solve = functools.partial(np.linalg.solve, observed)
        return _tilted_loglik(z, u * seen, solve, np.expm1(levels), self.nu)

    def _follow_market(self, states: Array, z: Array) -> Array:
        """Approximate each row's u (paths, m, N), with the row sums of Q for those of R.

        `states` (paths, 2 N) holds Q's diagonal and row sums, and is advanced in place.
        """
        matrix, n, seen, filled = self.dcc.long_run, z.shape[2], ~np.isnan(z), np.nan_to_num(z)
        long_run = self.start.market
        path = np.concatenate([filled**2, filled * filled.sum(axis=-1, keepdims=True)], axis=-1)
        if not seen.all():  # A missing product counts as its long-run value.
            path += long_run - np.concatenate([seen * long_run[:n], seen * (seen @ matrix)], -1)
        path = _smooth(states, long_run, self.a, self.b, path)
        total = np.maximum(path[..., n:].sum(axis=-1, keepdims=True), 1e-12)
        return np.clip(path[..., n:] / np.sqrt(path[..., :n] * total), -1.0, 1.0)


def _smooth(states: Array, long_run: Array, a: float, b: float, news: Array) -> Array:
    """Take news (paths, m, E) into the states by DCC's recursion; return them before each row."""
    n_paths, m, size = news.shape
    q = states.flatten()
    c = np.zeros((4, n_paths, size))
    c[INTERCEPT], c[A], c[B] = (1 - a - b) * long_run, a, b
    # The paths go side by side, as more entries. Only a corrected recursion reads the pairs.
    news, path = for_kernel(news.swapaxes(0, 1).reshape(m, len(q))), np.empty((m, len(q)))
    trace(q, c.reshape(4, -1), news, np.empty((m, 0)), all_pairs(1), False, path)
    states[:] = q.reshape(states.shape)
    return path.reshape(m, n_paths, size).swapaxes(0, 1)


def _with_market(matrices: Array) -> Array:
    """Return u (..., N), each asset's correlation with the sum of all residuals."""
    sums = matrices.sum(axis=-1)
    return sums / np.sqrt(sums.sum(axis=-1, keepdims=True))


def _factor_loadings(u: Array) -> Array:
    """Return the assets' loadings (..., N) on one common factor.

    They are below u, because the market also holds each asset's own noise.
    """
    market, noise = u.sum(axis=-1, keepdims=True), 1 - u**2
    common = np.sqrt(np.maximum(market**2 - noise.sum(axis=-1, keepdims=True), 1.0))
    return np.clip((u * market - noise) / common, -_LARGEST_LOADING, _LARGEST_LOADING)


def _solve_one_factor(loadings: Array, x: Array) -> Array:
    """Return R^-1 x for x (..., N, K), where R_ij = loadings_i * loadings_j off the diagonal.

    R is a diagonal matrix plus one of rank one, so the Sherman-Morrison formula inverts it.
    """
    weight = 1 / (1 - loadings**2)
    weighted = weight * loadings
    common = weighted[..., None, :] @ x / (1 + (weighted * loadings).sum(axis=-1))[..., None, None]
    return weight[..., None] * (x - loadings[..., None] * common)


def _tilted_loglik(
    z: Array, u: Array, solve: Callable[[Array], Array], g: Array, nu: float
) -> Array:
    """Return the log-likelihoods (..., K) of rows z (..., N) under corr(R + g u u'), for each g.

    They leave out a constant for each row. `solve(x)` gives R^-1 x, and u is zero where z is
    missing. With d_i = 1 + g u_i ** 2 and y_i = sqrt(d_i) z_i,

        growth = 1 + g u' R^-1 u,
        distance = y' R^-1 y - g (u' R^-1 y) ** 2 / growth,
        determinant = det(R) * growth / product of d_i.
    """
    diagonal = 1 + u[..., None] ** 2 * g
    y = np.sqrt(diagonal) * np.nan_to_num(z)[..., None]
    solved = solve(np.concatenate([y, u[..., None]], axis=-1))
    along = (u[..., None, :] @ solved)[..., 0, :]
    growth = 1 + g * along[..., -1:]
    distance = np.einsum("...nk,...nk->...k", y, solved[..., :-1])
    distance -= g / growth * along[..., :-1] ** 2
    if math.isfinite(nu):
        count = (~np.isnan(z)).sum(axis=-1, keepdims=True)
        distance = (nu + count) * np.log1p(distance / (nu - 2))
    return 0.5 * (np.log(diagonal).sum(axis=-2) - np.log(growth) - distance)


class LevelScores:
    """Each row's log-likelihood as a function of the level, given a fitted DCC.

    `at_zero` (n,) is DCC's own. `series` holds, in a column for each row, the Chebyshev
    coefficients of the gain over that in level / `MAX_LEVEL`. `slopes` holds those of its
    derivative in the level.
    """

    def __init__(self, dcc: DCCLikelihood, dist: str, z: Array, found: Solution) -> None:
        self.found, self.at_zero = found, dcc.loglik(found.theta)
        a, b = found.theta[:2].tolist()
        nu = degrees_of_freedom(dist, found.theta)
        many = z.shape[1] > _MANY_ASSETS
        plain = LevelRecursion(dcc.recursion(found.theta), a, b, nu, np.zeros(1), 1.0, many)
        scores = plain.score_levels(plain.start, z, np.append(_AROUND_ZERO, MAX_LEVEL * _NODES))
        near, far = np.split(scores - scores[:, 1:2], [len(_AROUND_ZERO)], axis=1)
        information = -near.sum(axis=1).mean() / _STEP**2
        self.recursion = replace(plain, scale=math.sqrt(max(information, 1e-6)))
        self.surprise = self.recursion.surprise(near, z)
        self.series = np.linalg.solve(chebyshev.chebvander(_NODES, len(_NODES) - 1), far.T)
        self.slopes = chebyshev.chebder(self.series) / MAX_LEVEL


class LevelLikelihood:
    """The likelihood of one g for each regime. DCC's a, b and nu follow in theta, and are held."""

    def __init__(self, scores: LevelScores, n_regimes: int, regime: Array | None) -> None:
        self.scores, self.n_regimes = scores, n_regimes
        self.regime = np.zeros(len(scores.at_zero), dtype=int) if regime is None else regime

    def problem(self) -> Problem:
        """State the estimation."""
        held = self.scores.found.theta
        lower, upper = np.expm1([[-MAX_LEVEL], [MAX_LEVEL]]).repeat(self.n_regimes, axis=1)
        return Problem(self._score, make_space(np.append(lower, held), np.append(upper, held)))

    def maximize(self) -> Solution:
        """Fit one regime."""
        dcc = self.scores.found
        found = maximize(self.problem(), np.append(0.0, dcc.theta), tolerance=1e-6)
        return found._replace(converged=found.converged and dcc.converged, n_iter=dcc.n_iter)

    def loglik(self, theta: Array) -> Array:
        """Return each row's log-likelihood, shape (n,)."""
        return self.scores.at_zero + self._evaluate(self.scores.series, theta)

    def recursion(self, theta: Array) -> LevelRecursion:
        """Build the recursion of all regimes at some parameters."""
        return replace(self.scores.recursion, g=theta[: self.n_regimes].copy())

    def _evaluate(self, series: Array, theta: Array) -> Array:
        """Evaluate each row's Chebyshev series at the level of its regime."""
        basis = chebyshev.chebvander(np.log1p(theta[: self.n_regimes]) / MAX_LEVEL, len(series) - 1)
        return (basis @ series)[self.regime, np.arange(len(self.regime))]

    def _score(self, theta: Array) -> tuple[Array, Array]:
        scores = np.zeros((len(self.regime), len(theta)))
        slopes = self._evaluate(self.scores.slopes, theta) / (1 + theta[self.regime])
        scores[np.arange(len(scores)), self.regime] = slopes
        return self.loglik(theta), scores
