"""A fitted volatility model, times a pattern.

The pattern has a factor on the volatility for each of S seasons and N targets. The *inner* model
sees the returns divided by their factors, and its forecasts are multiplied by them again.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._engine.calendar import ReadsCalendar
from skgarch._model.fitted import Outcome
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility._fit import FittedVolatility
from skgarch.volatility.seasonal._seasons import Seasons
from skgarch.volatility.wrapping._fit import WrappedFit


@savable
class SeasonalState(NamedTuple):
    """The inner model's state, and the number of rows seen, which tells the next row's season."""

    inner: State
    n_rows: Array  # (1,)


@frozen
class SeasonalFit(WrappedFit, ReadsCalendar):
    """A model of the returns divided by their season's factor. `margins` are the inner model's."""

    inner: FittedVolatility
    seasons: Seasons
    factors: Array  # (S, N)

    _wrapped_field = "inner"

    @cached_property
    def start(self) -> Any:
        return SeasonalState(self.inner.start, np.zeros(1))

    @property
    def outcome(self) -> Outcome:
        n_factors = sum(len(np.unique(column)) - 1 for column in self.factors.T)
        return Outcome.joined([self.inner.outcome, Outcome(n_factors)])

    def seasonal_factors(self, rows: Array) -> Array:
        inner = self.inner.seasonal_factors(rows)
        return self.factors[self.seasons.of(rows)] * (1.0 if inner is None else inner)

    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        return replace(self, seasons=self.seasons.followed_by(n_before, dates))

    def run(self, states: Any, rows: Array, last_only: bool = False) -> Moments:
        factors = self._next_factors(states.n_rows, rows.shape[1] + 1)
        states.n_rows[:] += rows.shape[1]
        plain = without_pattern(rows, self.targets, factors[:, :-1])
        return _times(self.inner.run(states.inner, plain), factors)

    def expected_paths(self, states: Any, horizon: int) -> Moments | None:
        # What a shock passes on through the mean depends on both seasons, so it is simulated.
        if self.impulse_response(horizon) is not None:
            return None
        inner = self.inner.expected_paths(states.inner, horizon)
        return None if inner is None else _times(inner, self._next_factors(states.n_rows, horizon))

    def complete_row(
        self, states: Any, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        self.inner.complete_row(
            states.inner, row, returns / self._next_factors(states.n_rows, 1)[:, 0], rng
        )
        row[:, self.targets] = returns

    def tables(self) -> dict[str, pd.DataFrame]:
        pattern = self.pattern(pd.Index(self.labels, tupleize_cols=False))
        ends = {"lowest": pattern.min(), "lowest_at": pattern.idxmin()}
        ends |= {"highest": pattern.max(), "highest_at": pattern.idxmax()}
        return {**self.inner.tables(), "Seasonal factors": pd.DataFrame(ends)}

    def pattern(self, assets: pd.Index) -> pd.DataFrame:
        """Label the factors by season and asset."""
        return pd.DataFrame(self.factors.copy(), self.seasons.labels(), assets)

    def _next_factors(self, n_rows: Array, count: int) -> Array:
        """Return the factors (..., count, N) of the `count` rows after the first `n_rows`."""
        return self.factors[self.seasons.of(n_rows.astype(int) + np.arange(count))]

    def wrapped_rows(self, rows: Array) -> Array:
        return without_pattern(rows, self.targets, self._next_factors(np.zeros(1), len(rows)))


def without_pattern(rows: Array, targets: Array, factors: Array) -> Array:
    """Divide the targets among some rows (..., K) by their factors (..., N)."""
    plain = rows.copy()
    plain[..., targets] /= factors
    return plain


def _times(moments: Moments, factors: Array) -> Moments:
    """Rescale forecasts as if the returns were multiplied by `factors`."""
    return moments._replace(mean=moments.mean * factors, variance=moments.variance * factors**2)
