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

from skgarch._model.averages import follow, rate_of
from skgarch._model.state import fork
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable

_MEAN_SIZE = 0.75  # of a daily shock of unit variance
_LARGEST = 3.5  # standard deviations; what lies beyond is a jump, and says little of tomorrow
_CUSHION = 0.1  # keeps the logarithm of a calm spell within bounds
_N_POWER_STEPS = 30
# An asset loses its say in the market's features as its sizes of the last weeks fall through this
# range, as a share of what its volatility implies. A bad tick or a split has then inflated that.
_TRUSTED_RANGE, _TRUST_SCALE = (0.35, 0.65), slice(2, 3)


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
        return Scales(*map(rate_of, self))


# Chosen on the scoreboard's us10 and industries. The size that never moves is the training mean.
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


def _follow(state: Array, weights: Array, values: Array, n_rows: int) -> Array:
    """As `follow`, with the same K weights for all columns."""
    return follow(state, values, weights[:, None], n_rows)


def _across(values: Array, weights: Array) -> Array:
    """Weighted sums over the assets. Those of BLAS would be rounded by where a row stands."""
    return np.einsum("...i,...i->...", values, weights)[..., None]


class News(NamedTuple):
    """Some rows as the base model saw them."""

    residual: Array  # (paths, m, N)
    sd: Array  # (paths, m + 1, N)
    measure: Array | None  # (paths, m, N)
    moved: Array  # (paths, m, N) False for a return of exactly zero, as from a stale price


@frozen
class Features:
    """The features of N assets. With one asset there is no market."""

    half_lives: Scales
    usual: Array  # (N,) the mean size of a residual
    to_size: Array | None  # (N,) what turns the root of a measure into a size
    loadings: Array  # (N,) the shocks' correlations with the market's
    robust: bool = False  # whether stale and mis-ticked assets are kept out of the market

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
        """Those of the features, in the order of `run`."""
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
        before, sd, weights = news.sd[:, :-1], news.sd[:, skipped:], self._weights
        out, n_rows = np.empty((len(self.names), *sd.shape)), sd.shape[1]
        unwritten = out

        def take(count: int) -> Array:
            nonlocal unwritten
            taken, unwritten = unwritten[:count], unwritten[count:]
            return taken

        sizes = [np.abs(news.residual)]
        sizes += [] if news.measure is None else [np.sqrt(news.measure) * self.to_size]
        sizes = [np.minimum(size, _LARGEST * before) for size in sizes]
        seen = sizes[0] == sizes[0]
        z, present = np.where(seen, np.copysign(sizes[0] / before, news.residual), 0.0), 1.0 * seen
        present *= news.moved if self.robust else 1.0
        trust = self._trust(states, sizes[0], news.sd)
        say = present * trust[:, :-1]
        count = _across(say, present)
        count[count == 0] = np.nan  # a row without returns is a gap in the market's averages
        active = _follow(states.active, np.ones(1), present + 0 * count, n_rows)[0]
        active_say = active * trust[:, skipped:]
        n_owners, to_unit = 2 if len(weights.move) else 1, 1 / (_MEAN_SIZE * sd)
        for s, size in enumerate(sizes):
            own = _follow(states.size[:, s], weights.size, np.where(seen, size, np.nan), n_rows)
            own *= to_unit
            own += _CUSHION
            volatility = take(n_owners * len(own))
            own = np.log(own, out=volatility[::n_owners])
            if n_owners > 1:
                volatility[1::2] = _across(own, active_say) / _across(active, active_say)
            mean = _across(np.where(seen, size, 0.0), say / before) / count
            unrest = _follow(states.unrest[:, s], weights.unrest, mean, n_rows)
            take(len(unrest))[:] = np.log(unrest / _MEAN_SIZE + _CUSHION)
        trend = _follow(states.trend, weights.trend, z, n_rows)
        trends = take(2 * len(trend))
        np.abs(np.multiply(trend, _to_unit(weights.trend), out=trends[::2]), out=trends[1::2])
        # The market's shock, over its standard deviation under one factor.
        shares = self.loadings**2
        spread = _across(say, shares) ** 2 + _across(say**2, shares * (1 - shares))
        shock = _across(say * z, self.loadings) / np.sqrt(spread + 1e-12) + 0 * count
        move = _follow(states.move, weights.move, shock, n_rows)
        take(len(move))[:] = move * _to_unit(weights.move)
        # A calm market counts as a usual one. Otherwise independent simulated shocks, which never
        # move the market, would pull every variance down.
        surge = _follow(states.surge, weights.surge, np.abs(shock), n_rows)
        take(len(surge))[:] = np.log(np.maximum(surge / _MEAN_SIZE, 1.0))
        return out.reshape(len(out), -1)

    def in_blocks(self, news: News) -> Iterator[tuple[slice, Array]]:
        """Describe the rows of one path that has no history, some cells at a time."""
        states, (_, n_rows, n) = fork(self.start), news.residual.shape
        for rows in limits.blocks(n_rows, n * len(self.names)):
            measure = None if news.measure is None else news.measure[:, rows]
            sd = news.sd[:, rows.start : rows.stop + 1]
            part = News(news.residual[:, rows], sd, measure, news.moved[:, rows])
            yield slice(rows.start * n, rows.stop * n), self.run(states, part)[:, :-n]

    def _trust(self, states: Averages, size: Array, sd: Array) -> Array:
        """Each asset's weight (paths, m + 1, N) in the market, before each row and the next."""
        if not self.robust:
            return np.ones(sd.shape)
        state, weight = states.size[:, 0, _TRUST_SCALE].copy(), self._weights.size[_TRUST_SCALE]
        ratio = _follow(state, weight, size, sd.shape[1])[0] / (_MEAN_SIZE * sd)
        low, high = _TRUSTED_RANGE
        # The floor leaves a market to a panel in which no asset is trusted.
        return np.clip((ratio - low) / (high - low), 0.01, 1.0)


def _to_unit(weights: Array) -> Array:
    """What gives moving averages (K, paths, m, N) of shocks a variance of one."""
    return np.sqrt(2 / weights - 1)[:, None, None, None]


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
    return Features(half_lives, usual, to_size, _loadings(z), robust=z.shape[1] > 1)


def _loadings(z: Array) -> Array:
    """Correlations with the first principal component, so that a hedge counts with its sign."""
    seen, z = 1.0 * ~np.isnan(z), np.nan_to_num(z)
    loadings, squares = np.ones(z.shape[1]), (z * z).sum(axis=0)
    for _ in range(_N_POWER_STEPS):
        market = z @ loadings
        loadings = market @ z / np.sqrt(squares * (market**2 @ seen) + 1e-100)
    return np.clip(loadings * math.copysign(1, loadings.sum()), -1, 1)
