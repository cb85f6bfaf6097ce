"""A volatility model's variances, steadied by moving averages.

A model that is best for each asset alone makes the ratios of their volatilities noisy, and every
hedge depends on those.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from skgarch._model.averages import NO_RATES, count_seen, follow, rate_of, starting_rates
from skgarch._model.fitted import coming_events
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility._fit import FittedVolatility
from skgarch.volatility.wrapping._fit import WrappedFit

# Chosen on ten US stocks and ten industries.
_HALF_LIVES = np.array([[15.0], [60.0], [240.0]])
_RATES = rate_of(_HALF_LIVES)
_LARGEST_SIZE = 4.0  # of a residual, in the model's standard deviations
_LEAST_RATIO = 0.04  # of the averages to the model's variance, which a run of zeros would wear down
_START_ROWS = 2.0  # A young asset's averages start at its peers' level, which counts for so many.
_NO_COUNTS = np.zeros(0)


@savable
class SteadiedState(NamedTuple):
    """What the steadied variances carry from row to row."""

    model: State
    averages: Array  # (half-lives, N) of the squared residuals
    # (N,) the returns seen of each young asset, and infinity for the others; empty if none is young
    n_seen: Array = _NO_COUNTS


@frozen
class SteadiedFit(WrappedFit):
    """A weighted geometric mean of a model's variances and averages of its squared residuals.

    With the model's variance h, and the mean a of the moving averages over their half-lives:

        variance = h * max(a / h, _LEAST_RATIO) ** share
    """

    model: FittedVolatility
    share: float  # of the averages
    level: Array  # (N,) where they start

    _wrapped_field = "model"

    @staticmethod
    def of(model: FittedVolatility, share: float, rows: Array) -> SteadiedFit:
        """Steady a model that was fitted to these rows."""
        returns = rows[:, model.targets]
        squares = (returns - np.nanmedian(returns, axis=0)) ** 2
        usual = np.minimum(squares, np.nanquantile(squares, 0.995, axis=0))  # without bad ticks
        return SteadiedFit(model.margins, model, share, np.nanmean(usual, axis=0))

    @property
    def start(self) -> SteadiedState:
        averages, is_young = np.tile(self.level, (len(_HALF_LIVES), 1)), self.model.is_young
        n_seen = np.where(is_young, 0.0, np.inf) if is_young.any() else _NO_COUNTS
        return SteadiedState(self.model.start, averages, n_seen)

    def run(self, states: SteadiedState, rows: Array, last_only: bool = False) -> Moments:
        events = coming_events(self, states, rows.shape[1] + 1)
        own = self.model.run(states.model, rows)
        sizes = np.abs(rows[..., self.targets] - own.mean[:, :-1])
        squares = np.minimum(sizes, _LARGEST_SIZE * np.sqrt(own.variance[:, :-1])) ** 2
        ordinary = own.variance
        if events is not None:  # The averages are those of days without events.
            squares, ordinary = squares / events.total[:, :-1], ordinary / events.total
        least_rates = NO_RATES
        if states.n_seen.size:
            least_rates = starting_rates(count_seen(states.n_seen, squares), _START_ROWS)
        averages = follow(states.averages, squares, _RATES, rows.shape[1] + 1, least_rates)
        ratio = averages.mean(axis=0) / ordinary
        return own._replace(variance=own.variance * np.maximum(ratio, _LEAST_RATIO) ** self.share)

    def seasonal_factors(self, rows: Array) -> Array | None:
        factors = self.model.seasonal_factors(rows)  # the averages have no pattern
        return None if factors is None else factors ** (1 - self.share)

    def refit(self, rows: Array) -> SteadiedFit:
        return self.of(self.model.refit(rows), self.share, rows)

    def tables(self) -> dict[str, pd.DataFrame]:
        own = self.model.tables()  # the averages and the scales change the dynamics
        renamed = {"Dynamics": "Dynamics of the volatility model"}
        return {renamed.get(title, title): table for title, table in own.items()}
