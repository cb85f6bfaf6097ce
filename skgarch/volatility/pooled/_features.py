"""What the pooled model knows of each asset and of the market. None of it has a unit.

A *size* is that of a residual, or the root of a realized measure brought to the same level. A
*cell* is one asset in one row.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skgarch._model.state import fork
from skgarch._numeric import limits
from skgarch._numeric.compile import inner, kernel, no_allocation
from skgarch._numeric.special import log
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable

_MEAN_SIZE = 0.75  # of a daily shock of unit variance
_LARGEST = 3.5  # standard deviations; what lies beyond is a jump, and says little of tomorrow
_CUSHION = 0.1  # keeps the logarithm of a calm spell within bounds
_N_POWER_STEPS = 30


@savable
class Scales(NamedTuple):
    """One number for each moving average: its half-life in rows, or its newest row's weight."""

    size: Array  # of the asset's sizes
    trend: Array  # of its shocks
    unrest: Array  # of the assets' mean size, in standard deviations
    move: Array  # of the market's shock
    surge: Array  # of that shock's size

    def weights(self) -> Scales:
        """Turn half-lives into weights."""
        return Scales(*(1 - 0.5 ** (1 / half_lives) for half_lives in self))


# Chosen on the scoreboard's us10 and industries; see docs/pooled.md. The size that never
# moves is the training mean.
_HALF_LIVES = Scales(
    size=np.array([1, 3, 10, 30, 120, math.inf]),
    trend=np.array([1.0, 5, 20, 80, 250]),
    unrest=np.array([1.0, 3, 10, 30]),
    move=np.array([1.0, 5, 20]),
    surge=np.array([2.0, 10]),
)


@savable
class Averages(NamedTuple):
    """The moving averages: the state of the features. S is 2 with measures, and otherwise 1."""

    size: Array  # (S, len(scales.size), N)
    trend: Array  # (len(scales.trend), N)
    unrest: Array  # (S, len(scales.unrest))
    move: Array
    surge: Array
    active: Array  # (N,) 1 for the assets of the last row that had any


@inner
@no_allocation
def _describe(
    state: Averages, path: int, weights: Scales, sd: Array, out: Array, first: int
) -> None:
    """Write the features of one row's cells into out[:, first : first + N]."""
    n, active, f = len(sd), state.active[path], 0
    n_active, has_market = 0.0, len(weights.move) > 0
    for i in range(n):
        n_active += active[i]
    for s in range(state.size.shape[1]):
        for k in range(len(weights.size)):
            average, own, total = state.size[path, s, k], out[f, first:], 0.0
            for i in range(n):
                own[i] = log(average[i] / (_MEAN_SIZE * sd[i]) + _CUSHION)
                total += active[i] * own[i]
            f += 1
            if has_market:
                f = _share(out, f, first, n, total / n_active)
        for k in range(len(weights.unrest)):
            f = _share(out, f, first, n, log(state.unrest[path, s, k] / _MEAN_SIZE + _CUSHION))
    for k in range(len(weights.trend)):
        average, signed, size = state.trend[path, k], out[f, first:], out[f + 1, first:]
        to_unit = math.sqrt(2 / weights.trend[k] - 1)
        for i in range(n):
            signed[i], size[i] = average[i] * to_unit, abs(average[i]) * to_unit
        f += 2
    for k in range(len(weights.move)):
        f = _share(out, f, first, n, state.move[path, k] * math.sqrt(2 / weights.move[k] - 1))
    # A calm market counts as a usual one. Otherwise independent simulated shocks, which never
    # move the market, would pull every variance down.
    for k in range(len(weights.surge)):
        f = _share(out, f, first, n, log(max(state.surge[path, k] / _MEAN_SIZE, 1.0)))


@inner
@no_allocation
def _share(out: Array, f: int, first: int, n: int, value: float) -> int:
    """Give a row's n cells one value of feature f, and move on to the next."""
    cells = out[f, first:]
    for i in range(n):
        cells[i] = value
    return f + 1


@inner
@no_allocation
def _follow(averages: Array, weights: Array, value: float) -> None:
    for k in range(len(weights)):
        averages[k] += weights[k] * (value - averages[k])


@inner
@no_allocation
def _absorb(
    state: Averages, path: int, weights: Scales, loadings: Array, sd: Array, sizes: Array, z: Array
) -> None:
    """Take in a row's sizes (S, N) and shocks. In a gap, sizes stay and trends fade."""
    n, count, move, common, own = len(sd), 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        square = loadings[i] ** 2 if z[i] == z[i] else 0.0
        count += 1.0 if z[i] == z[i] else 0.0
        move += loadings[i] * z[i] if z[i] == z[i] else 0.0
        common, own = common + square, own + square * (1 - square)
    for k in range(len(weights.trend)):
        average, weight = state.trend[path, k], weights.trend[k]
        for i in range(n):
            average[i] += weight * ((z[i] if z[i] == z[i] else 0.0) - average[i])
    if not count:
        return
    for s in range(len(sizes)):
        size, total = sizes[s], 0.0
        for k in range(len(weights.size)):
            average, weight = state.size[path, s, k], weights.size[k]
            for i in range(n):
                average[i] += weight * (size[i] - average[i]) if z[i] == z[i] else 0.0
        for i in range(n):
            total += size[i] / sd[i] if z[i] == z[i] else 0.0
        _follow(state.unrest[path, s], weights.unrest, total / count)
    move /= math.sqrt(common**2 + own + 1e-12)  # its standard deviation, under one factor
    _follow(state.move[path], weights.move, move)
    _follow(state.surge[path], weights.surge, abs(move))
    for i in range(n):
        state.active[path, i] = 1.0 if z[i] == z[i] else 0.0


@kernel
@no_allocation
def _run(
    state: Averages,
    weights: Scales,
    loadings: Array,
    sd: Array,
    sizes: Array,
    z: Array,
    skipped: int,
    out: Array,
) -> None:
    first = 0
    for path in range(len(sd)):
        for t in range(sd.shape[1]):
            if t >= skipped:
                _describe(state, path, weights, sd[path, t], out, first)
                first += sd.shape[2]
            if t < z.shape[1]:
                _absorb(state, path, weights, loadings, sd[path, t], sizes[path, t], z[path, t])


class News(NamedTuple):
    """Some rows as the base model saw them."""

    residual: Array  # (paths, m, N)
    sd: Array  # (paths, m + 1, N)
    measure: Array | None  # (paths, m, N)


@frozen
class Features:
    """The features of N assets. With one asset there is no market."""

    half_lives: Scales
    usual: Array  # (N,) the mean size of a residual
    to_size: Array | None  # (N,) what turns the root of a measure into a size
    loadings: Array  # (N,) the shocks' correlations with the market's

    @property
    def n_sizes(self) -> int:
        """The kinds of size."""
        return 1 if self.to_size is None else 2

    @property
    def start(self) -> Averages:
        """The state before the first row."""
        lives, n = self.half_lives, len(self.usual)
        return Averages(
            size=np.tile(self.usual, (self.n_sizes, len(lives.size), 1)),
            trend=np.zeros((len(lives.trend), n)),
            unrest=np.full((self.n_sizes, len(lives.unrest)), _MEAN_SIZE),
            move=np.zeros(len(lives.move)),
            surge=np.full(len(lives.surge), _MEAN_SIZE),
            active=np.ones(n),
        )

    @cached_property
    def names(self) -> list[str]:
        """Those of the features, in the order of `_describe`."""
        lives, names = self.half_lives, []
        owners = ("own", "market") if len(lives.move) else ("own",)
        for kind in ("", "realized ")[: self.n_sizes]:
            spans = [f"{k:g}" if k < math.inf else "long run" for k in lives.size]
            names += [f"{who} {kind}volatility ({span})" for span in spans for who in owners]
            names += [f"market {kind}unrest ({k:g})" for k in lives.unrest]
        names += [f"own {what} ({k:g})" for k in lives.trend for what in ("trend", "trend size")]
        names += [f"market trend ({k:g})" for k in lives.move]
        return names + [f"market surge ({k:g})" for k in lives.surge]

    @cached_property
    def _weights(self) -> Scales:
        return self.half_lives.weights()

    def run(self, states: Averages, news: News, skipped: int = 0) -> Array:
        """Take in the news, and describe (F, cells) its rows from `skipped` on, and the next."""
        sd, before = np.ascontiguousarray(news.sd), news.sd[:, :-1]
        sizes = np.empty((*news.residual.shape[:2], self.n_sizes, len(self.usual)))
        np.minimum(np.abs(news.residual), _LARGEST * before, out=sizes[:, :, 0])
        if news.measure is not None:
            np.minimum(np.sqrt(news.measure) * self.to_size, _LARGEST * before, out=sizes[:, :, 1])
        z = np.ascontiguousarray(np.copysign(sizes[:, :, 0] / before, news.residual))
        out = np.empty((len(self.names), sd[:, skipped:].size))
        _run(states, self._weights, self.loadings, sd, sizes, z, skipped, out)
        return out

    def in_blocks(self, news: News) -> Iterator[tuple[slice, Array]]:
        """Describe the rows of one path that has no history, some cells at a time."""
        states, (_, n_rows, n) = fork(self.start), news.residual.shape
        for rows in limits.blocks(n_rows, n * len(self.names)):
            measure = None if news.measure is None else news.measure[:, rows]
            part = News(news.residual[:, rows], news.sd[:, rows.start : rows.stop + 1], measure)
            yield slice(rows.start * n, rows.stop * n), self.run(states, part)[:, :-n]


def plan_features(news: News) -> Features:
    """Fix the features from the training rows, given as one path."""
    residual, sd = news.residual[0], news.sd[0, :-1]
    z = np.clip(residual / sd, -_LARGEST, _LARGEST)
    usual, to_size = np.nanmean(np.abs(z) * sd, axis=0), None
    if news.measure is not None:
        # By ratios to the volatility, so that a measure that begins late is put at the same level.
        ratios = np.where(np.isnan(z), np.nan, np.sqrt(news.measure[0]) / sd)
        ratios = np.minimum(ratios, np.nanquantile(ratios, 0.99, axis=0))
        to_size = np.nanmean(np.abs(z), axis=0) / (np.nanmean(ratios, axis=0) + 1e-100)
    half_lives = _HALF_LIVES
    if z.shape[1] == 1:
        half_lives = half_lives._replace(unrest=np.zeros(0), move=np.zeros(0), surge=np.zeros(0))
    return Features(half_lives, usual, to_size, _loadings(z))


def _loadings(z: Array) -> Array:
    """Correlations with the first principal component, so that a hedge counts with its sign."""
    seen, z = 1.0 * ~np.isnan(z), np.nan_to_num(z)
    loadings, squares = np.ones(z.shape[1]), (z * z).sum(axis=0)
    for _ in range(_N_POWER_STEPS):
        market = z @ loadings
        loadings = market @ z / np.sqrt(squares * (market**2 @ seen) + 1e-100)
    return np.clip(loadings * math.copysign(1, loadings.sum()), -1, 1)
