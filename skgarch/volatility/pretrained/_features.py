"""The features of one series alone: those of the pooled model, and what a series shows of its kind.

One network serves stocks, currencies and commodities, which react differently to the same news. So
it is also told how each series has reacted so far. These slow averages are its *traits*.

A *size* is an absolute residual, `sd` is the base model's volatility, and a *shock* is a residual
over `sd`. Arrays of rows have the shape (paths, m, N), and forecasts have m + 1 rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._model.averages import count_seen, follow, rate_of, starting_rates
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility.pooled._features import (
    HALF_LIVES,
    LARGEST_SHOCK,
    MEAN_SIZE,
    Averages,
    Features,
    News,
    stack,
)
from skgarch.volatility.pretrained._rough import START_ROWS

# The network's weights are learned for these constants, so a change needs new weights, and new
# classes beside these for the models that were saved with the old ones.
# Names that end in LIFE or LIVES are half-lives, in rows.
_SIZE_LIVES = np.array([1, 3, 10, 30, 120, 500, math.inf])
_SQUARE_LIVES, _DOWNSIDE_LIVES = np.array([[2.0], [20], [250]]), np.array([[2.0], [10]])
_STALE_LIFE, _STALE_SIZE = 20.0, 0.02
_LARGEST_JUMP = 15.0  # standard deviations
_TRAIT_LIFE, _TRAIT_PRIOR_ROWS = 1000.0, 300.0
_TRAITS = ["leverage", "clustering", "reversion", "jumps", "jump variance"]
_PRODUCTS = [f"leverage times trend ({k})" for k in (1, 5, 20)]
_PRODUCTS += ["clustering times burst", "reversion times gap"]


@savable
class SeriesAverages(NamedTuple):
    """The state of the features. Each array ends in an axis of the N series."""

    shared: Averages  # of the features that the pooled model has too
    n_seen: Array  # the returns seen
    square: Array  # (3, N) averages of the squared sizes
    downside: Array  # (2, N) averages of twice the size for a loss, and of zero for a gain
    stale: Array  # the recent share of rows in which the price hardly moved
    traits: Array  # (len(_TRAITS), N)


@frozen
class SeriesFeatures(Features):
    """Features that describe each series by its own rows alone."""

    @staticmethod
    def starting_at(usual: Array) -> SeriesFeatures:
        """Plan the features of series whose mean absolute residuals (N,) start at `usual`."""
        half_lives = HALF_LIVES.without_market()._replace(size=_SIZE_LIVES)
        return SeriesFeatures(half_lives, usual, None, np.ones(len(usual)))

    @property
    def start(self) -> SeriesAverages:
        n = len(self.usual)
        return SeriesAverages(
            shared=super().start,
            n_seen=np.zeros(n),
            square=np.tile((self.usual / MEAN_SIZE) ** 2, (len(_SQUARE_LIVES), 1)),
            downside=np.tile(self.usual, (len(_DOWNSIDE_LIVES), 1)),
            stale=np.zeros(n),
            traits=np.zeros((len(_TRAITS), n)),
        )

    @property
    def names(self) -> list[str]:
        squares = [f"root mean square ({k:g})" for k in _SQUARE_LIVES[:, 0]]
        downsides = [f"downside volatility ({k:g})" for k in _DOWNSIDE_LIVES[:, 0]]
        return [*super().names, *squares, *downsides, "stale", "youth", *_TRAITS, *_PRODUCTS]

    def run(self, states: SeriesAverages, news: News, skipped: int = 0) -> Array:
        sd, sd_before, n_rows = news.sd, news.sd[:, :-1], news.sd.shape[1]
        counts = count_seen(states.n_seen, news.residual)
        least_rates = starting_rates(counts, START_ROWS)
        shared = self._describe(states.shared, news, 0, least_rates)
        size = np.minimum(np.abs(news.residual), _LARGEST_JUMP * sd_before)
        losses = 2 * np.minimum(size, LARGEST_SHOCK * sd_before) * (news.residual < 0)
        is_stale = np.where(size == size, size < _STALE_SIZE * sd_before, np.nan)

        square = follow(states.square, size**2, rate_of(_SQUARE_LIVES), n_rows, least_rates)
        downside = follow(states.downside, losses, rate_of(_DOWNSIDE_LIVES), n_rows, least_rates)
        features = [
            *shared,
            *np.log(square / sd**2 + 0.01),
            *np.log(downside / (MEAN_SIZE * sd) + 0.2),
            *follow(states.stale, is_stale, rate_of(_STALE_LIFE), n_rows),
            1 / np.sqrt(counts + START_ROWS),
            *_traits(states.traits, dict(zip(self.names, shared)), size, sd, counts),
        ]
        return stack([feature[:, skipped:] for feature in features])


def _traits(
    states: Array, shared: dict[str, Array], size: Array, sd: Array, counts: Array
) -> list[Array]:
    """Compute the features of `_TRAITS` and `_PRODUCTS`, each of shape (paths, m + 1, N).

    `shared` has the pooled features by name, and `counts` the returns seen before each row. With r
    = size / sd, and the surprise `min(r, LARGEST_SHOCK) - MEAN_SIZE`, each trait is a slow average
    that starts at zero:

    - leverage: of the surprise times the trend before it;
    - clustering: of the surprise times the *burst*, the recent volatility over that of some weeks;
    - reversion: of the surprise times the *gap*, the volatility of years over the base's;
    - jumps: of how far r exceeds 2.5;
    - jump variance: of how far the squared size exceeds that of three sd.

    So the first three tell how well a feature has predicted this series' sizes. The products
    multiply each of them by its feature's present value.
    """
    trends = [shared[f"own trend ({k})"] for k in (1, 5, 20)]
    burst = np.clip(shared["own volatility (3)"] - shared["own volatility (30)"], -1, 1)
    gap = np.clip(shared["own volatility (500)"], -1, 1)
    ratio = size / sd[:, :-1]
    surprise = np.minimum(ratio, LARGEST_SHOCK) - MEAN_SIZE
    values = [surprise * feature[:, :-1] for feature in (trends[1], burst, gap)]
    values.append(np.clip(ratio - 2.5, 0, 5) - 0.03)  # A usual series averages about zero.
    values.append(np.maximum(size**2 - 9 * sd[:, :-1] ** 2, 0))  # This lies beyond three sd.
    rate, least_rates = rate_of(_TRAIT_LIFE), starting_rates(counts, _TRAIT_PRIOR_ROWS)
    leverage, clustering, reversion, jumps, jump_variance = (
        follow(states[:, k], each, rate, sd.shape[1], least_rates)[0]
        for k, each in enumerate(values)
    )
    traits = [leverage, clustering, reversion, jumps, np.log1p(2 * jump_variance / sd**2)]
    return [*traits, *(leverage * trend for trend in trends), clustering * burst, reversion * gap]
