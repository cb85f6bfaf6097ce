"""The features from which a base model's variance is corrected. None of them has a unit.

Each is a moving average of earlier rows. These words are used:

- a *residual* is a return less its forecast mean, and a *shock* is a residual over the base model's
  standard deviation, `sd`;
- a *size* is the absolute value of a residual, or the root of a realized measure that has been
  brought to the same level;
- a *cell* is one asset in one row.

Sizes are capped at 3.5 sd, and shocks at 3.5. A missing size is skipped; a missing shock is zero.

Arrays of rows have the shape (paths, m, N): simulated or real paths, m rows and N assets. Arrays
of forecasts have m + 1 rows, as they also describe the row that comes next.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skgarch._model.averages import NO_RATES, follow, rate_of
from skgarch._model.state import State, fork
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable

MEAN_SIZE = 0.75  # of a real daily shock of unit variance; a normal one has 0.80
LARGEST_SHOCK = 3.5  # What lies beyond is a jump, and says little about tomorrow.
_CUSHION = 0.1  # This keeps the logarithm of a calm spell within bounds.
_N_POWER_STEPS = 30
# An asset loses its weight in the market's features as its average size falls through this range,
# as a share of what `sd` implies. A bad tick or a split has then inflated `sd`.
_TRUSTED_RANGE = (0.35, 0.65)
_TRUST_AVERAGE = slice(2, 3)  # among the averages of sizes: that with a half-life of 10 rows


@savable
class Scales(NamedTuple):
    """One number for each moving average: its half-life in rows, or its newest row's weight."""

    size: Array  # of the asset's sizes
    trend: Array  # of the asset's shocks
    unrest: Array  # of the mean over the assets of size / sd
    move: Array  # of the market's shock
    surge: Array  # of the absolute value of the market's shock

    def weights(self) -> Scales:
        """Turn half-lives into weights."""
        return Scales(*map(rate_of, self))

    def without_market(self) -> Scales:
        """Keep only the averages of each asset's own rows."""
        return self._replace(unrest=np.zeros(0), move=np.zeros(0), surge=np.zeros(0))


# Chosen on ten US stocks and ten industries. An infinite half-life keeps the training mean.
HALF_LIVES = Scales(
    size=np.array([1, 3, 10, 30, 120, math.inf]),
    trend=np.array([1.0, 5, 20, 80, 250]),
    unrest=np.array([1.0, 3, 10, 30]),
    move=np.array([1.0, 5, 20]),
    surge=np.array([2.0, 10]),
)


@savable
class Averages(NamedTuple):
    """The moving averages of `Scales`, which are the state of the features.

    S is the number of kinds of size: 2 with realized measures, and otherwise 1.
    """

    size: Array  # (S, len(scales.size), N)
    trend: Array  # (len(scales.trend), N)
    unrest: Array  # (S, len(scales.unrest))
    move: Array
    surge: Array
    active: Array  # (N,) 1 for the assets of the last row that had any


class News(NamedTuple):
    """Some rows, as the base model saw them."""

    rows: Array  # (paths, m, K) all the columns
    residual: Array  # (paths, m, N)
    sd: Array  # (paths, m + 1, N)
    measure: Array | None  # (paths, m, N) realized variances
    moved: Array  # (paths, m, N) False for a return of exactly zero, as from a stale price

    def part(self, paths: slice, rows: slice) -> News:
        """Keep some of the paths and rows."""
        with_next = slice(rows.start, None if rows.stop is None else rows.stop + 1)
        measure = None if self.measure is None else self.measure[paths, rows]
        residual, sd = self.residual[paths, rows], self.sd[paths, with_next]
        return News(self.rows[paths, rows], residual, sd, measure, self.moved[paths, rows])


class _MarketWeights(NamedTuple):
    """How much each asset counts in the market's features."""

    in_row: Array  # (paths, m, N) for its news in each row; zero if it has none
    total: Array  # (paths, m, 1) the sum of those; NaN, and so a gap, if no asset has news
    in_forecast: Array  # (paths, rows, N) for its own features before each row; they sum to one


@frozen
class Features:
    """The features of N assets: their own, and those of the market if `half_lives` has any."""

    half_lives: Scales
    usual: Array  # (N,) the mean size of a residual, at which the averages start
    to_size: Array | None  # (N,) what turns the root of a measure into a size
    loadings: Array  # (N,) the shocks' correlations with the market's
    robust: bool = False  # whether stale and mis-ticked assets are kept out of the market

    @property
    def n_sizes(self) -> int:
        """The number of kinds of size."""
        return 1 if self.to_size is None else 2

    @property
    def has_market(self) -> bool:
        """Whether an asset's features depend on the other assets."""
        return len(self.half_lives.move) > 0

    @property
    def drivers(self) -> list[int]:
        """The columns that it reads besides the targets and their measures."""
        return []

    @property
    def known_ahead(self) -> list[int]:
        """The drivers whose value in a row describes that very row."""
        return []

    @property
    def start(self) -> State:
        """The state before the first row."""
        lives, n = self.half_lives, len(self.usual)
        return Averages(
            size=np.tile(self.usual, (self.n_sizes, len(lives.size), 1)),
            trend=np.zeros((len(lives.trend), n)),
            unrest=np.full((self.n_sizes, len(lives.unrest)), MEAN_SIZE),
            move=np.zeros(len(lives.move)),
            surge=np.full(len(lives.surge), MEAN_SIZE),
            active=np.ones(n),
        )

    @property
    def names(self) -> list[str]:
        """The names of the features, in the order of `run`."""
        lives, names = self.half_lives, []
        owners = ("own", "market") if self.has_market else ("own",)
        for kind in ("", "realized ")[: self.n_sizes]:
            spans = [f"{k:g}" if k < math.inf else "long run" for k in lives.size]
            names += [f"{who} {kind}volatility ({span})" for span in spans for who in owners]
            names += [f"market {kind}unrest ({k:g})" for k in lives.unrest]
        names += [f"own {what} ({k:g})" for k in lives.trend for what in ("trend", "trend size")]
        names += [f"market trend ({k:g})" for k in lives.move]
        return names + [f"market surge ({k:g})" for k in lives.surge]

    def run(self, states: State, news: News, skipped: int = 0) -> Array:
        """Take the news into the states, and return the features (F, cells).

        They describe each row from `skipped` on, and the next one, from the rows before it.
        """
        return stack(self._describe(states, news, skipped))

    def in_blocks(self, news: News) -> Iterator[tuple[slice, Array]]:
        """Yield the cells of one path that has no history, some at a time, with their features."""
        states, (_, n_rows, n) = fork(self.start), news.residual.shape
        for rows in limits.blocks(n_rows, n * len(self.names)):
            features = self.run(states, news.part(np.s_[:], rows))
            yield slice(rows.start * n, rows.stop * n), features[:, :-n]

    def _describe(
        self, states: Averages, news: News, skipped: int, least_rates: Array = NO_RATES
    ) -> list[Array]:
        """Compute each feature, as an array that broadcasts to (paths, rows, N).

        `follow` computes exponential moving averages, avg. It skips NaN, updates the state in
        place, and returns the last rows. `least_rates` may speed up those of a young series.

            own volatility    = log(avg(size) / (MEAN_SIZE * sd) + cushion)
            market volatility = the weighted mean of the assets' own volatilities
            market unrest     = log(avg(weighted mean of size / sd) / MEAN_SIZE + cushion)
            own trend         = avg(shock), in standard errors; its size is its absolute value
            market trend      = avg(market's shock), in standard errors
            market surge      = log(max(avg(|market's shock|) / MEAN_SIZE, 1))
        """
        weights, sd_before, sd = self._weights, news.sd[:, :-1], news.sd[:, skipped:]
        n_rows, seen = sd.shape[1], news.residual == news.residual
        sizes = [np.abs(news.residual)]
        if news.measure is not None:
            sizes.append(np.where(seen, np.sqrt(news.measure) * self.to_size, np.nan))
        sizes = [np.minimum(size, LARGEST_SHOCK * sd_before) for size in sizes]
        shocks = np.where(seen, np.copysign(sizes[0] / sd_before, news.residual), 0.0)
        market = self._weigh_assets(states, news, sizes[0], skipped) if self.has_market else None

        features: list[Array] = []
        for kind, size in enumerate(sizes):
            own = follow(states.size[:, kind], size, weights.size[:, None], n_rows, least_rates)
            own *= 1 / (MEAN_SIZE * sd)
            own += _CUSHION
            np.log(own, out=own)
            if market is None:
                features += list(own)
                continue
            features += _alternate(own, _across(own, market.in_forecast))
            mean = _across(np.where(seen, size, 0.0), market.in_row / sd_before) / market.total
            unrest = follow(states.unrest[:, kind], mean, weights.unrest[:, None], n_rows)
            features += list(np.log(unrest / MEAN_SIZE + _CUSHION))
        trend = follow(states.trend, shocks, weights.trend[:, None], n_rows)
        trend *= _to_standard_errors(weights.trend)
        features += _alternate(trend, np.abs(trend))
        if market is not None:
            features += self._market_shocks(states, shocks, market, n_rows)
        return features

    def _market_shocks(
        self, states: Averages, shocks: Array, market: _MarketWeights, n_rows: int
    ) -> list[Array]:
        """Compute the market's trend and surge, from its own shock.

        That is the sum of weight * loading * shock over the assets, divided by the standard
        deviation that the sum would have if the market were their only common factor.
        """
        weights, shares = self._weights, self.loadings**2
        common = _across(market.in_row, shares) ** 2
        variance = common + _across(market.in_row**2, shares * (1 - shares))
        shock = _across(market.in_row * shocks, self.loadings) / np.sqrt(variance + 1e-12)
        shock[np.isnan(market.total)] = np.nan
        move = follow(states.move, shock, weights.move[:, None], n_rows)
        surge = follow(states.surge, np.abs(shock), weights.surge[:, None], n_rows)
        # A calm market counts as a usual one. Otherwise independent simulated shocks, which never
        # move the market, would pull every variance down.
        surge = np.log(np.maximum(surge / MEAN_SIZE, 1.0))
        return [*move * _to_standard_errors(weights.move), *surge]

    def _weigh_assets(
        self, states: Averages, news: News, size: Array, skipped: int
    ) -> _MarketWeights:
        """Give a weight to the assets that trade, and whose `sd` can be trusted."""
        present = 1.0 * (size == size)
        trust: Array = np.ones(news.sd.shape)
        if self.robust:
            present *= news.moved
            state = states.size[:, 0, _TRUST_AVERAGE].copy()
            recent = follow(state, size, self._weights.size[_TRUST_AVERAGE], trust.shape[1])[0]
            low, high = _TRUSTED_RANGE
            # The floor leaves a market to a panel in which no asset is trusted.
            trust = np.clip((recent / (MEAN_SIZE * news.sd) - low) / (high - low), 0.01, 1.0)
        in_row = present * trust[:, :-1]
        total = _across(in_row, present)
        total[total == 0] = np.nan
        # At a rate of one, the average is the last row that had any asset.
        present = np.where(np.isnan(total), np.nan, present)
        active = follow(states.active, present, 1.0, trust.shape[1] - skipped)[0]
        in_forecast = active * trust[:, skipped:]
        return _MarketWeights(in_row, total, in_forecast / _across(active, in_forecast))

    @cached_property
    def _weights(self) -> Scales:
        return self.half_lives.weights()


def stack(features: list[Array]) -> Array:
    """Put features in one array (F, cells). The first has the whole shape (paths, rows, N)."""
    out = np.empty((len(features), *features[0].shape))
    for own, values in zip(out, features):
        own[...] = values
    return out.reshape(len(out), -1)


def plan_features(news: News) -> Features:
    """Fix the features from the training rows, given as one path."""
    residual, sd = news.residual[0], news.sd[0, :-1]
    z = np.clip(residual / sd, -LARGEST_SHOCK, LARGEST_SHOCK)
    usual, to_size = np.nanmean(np.abs(z) * sd, axis=0), None
    if news.measure is not None:
        # Ratios to the volatility put a measure that begins late at the same level as the others.
        ratios = np.where(np.isnan(z), np.nan, np.sqrt(news.measure[0]) / sd)
        ratios = np.minimum(ratios, np.nanquantile(ratios, 0.99, axis=0))
        to_size = np.nanmean(np.abs(z), axis=0) / (np.nanmean(ratios, axis=0) + 1e-100)
    several = z.shape[1] > 1
    half_lives = HALF_LIVES if several else HALF_LIVES.without_market()
    return Features(half_lives, usual, to_size, _loadings(z), robust=several)


def _loadings(z: Array) -> Array:
    """Correlate each asset's shocks (n, N) with their first principal component.

    The component is found by power iteration. A hedge gets a negative loading.
    """
    seen, z = 1.0 * ~np.isnan(z), np.nan_to_num(z)
    loadings, squares = np.ones(z.shape[1]), (z * z).sum(axis=0)
    seen = seen[:, :1] if seen.all() else seen  # Without gaps, one column stands for all.
    for _ in range(_N_POWER_STEPS):
        market = z @ loadings
        loadings = market @ z / np.sqrt(squares * (market**2 @ seen) + 1e-100)
    return np.clip(loadings * math.copysign(1, loadings.sum()), -1, 1)


def _across(values: Array, weights: Array) -> Array:
    """Sum over the assets, with weights. BLAS would round each row by where it stands."""
    return np.einsum("...i,...i->...", values, weights)[..., None]


def _alternate(first: Array, second: Array) -> list[Array]:
    """List first[0], second[0], first[1], second[1] and so on."""
    return [each for pair in zip(first, second) for each in pair]


def _to_standard_errors(weights: Array) -> Array:
    """Return the factors that give averages (K, paths, rows, N) of shocks a variance of one."""
    return np.sqrt(2 / weights - 1)[:, None, None, None]
