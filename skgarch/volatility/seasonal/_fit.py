"""A fitted volatility model, times a pattern."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.distributions import Distribution
from skgarch._model.fitted import Errors, Outcome, Parameters
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.base._calendar import ReadsCalendar
from skgarch.volatility._fit import VolatilityFit
from skgarch.volatility._margin import Margin
from skgarch.volatility.seasonal._seasons import Seasons


@savable
class SeasonalState(NamedTuple):
    """That of the inner model, and the number of rows so far."""

    inner: State
    n_rows: Array  # (1,)


@frozen
class SeasonalFit(VolatilityFit, ReadsCalendar):
    """The inner model reads each return over its season's factor. The margins are its own."""

    inner: VolatilityFit
    seasons: Seasons
    factors: Array  # (S, N)

    @cached_property
    def start(self) -> Any:
        return SeasonalState(self.inner.start, np.zeros(1))

    @property
    def outcome(self) -> Outcome:
        n_factors = sum(len(np.unique(column)) - 1 for column in self.factors.T)
        return Outcome.joined([self.inner.outcome, Outcome(n_factors)])

    @property
    def drivers(self) -> list[int]:
        return self.inner.drivers

    @property
    def known_ahead(self) -> list[int]:
        return self.inner.known_ahead

    @property
    def simulated(self) -> Array:
        return self.inner.simulated

    @cached_property
    def row_size(self) -> int:
        return self.inner.row_size + 2 * len(self.targets)

    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        return replace(self, seasons=self.seasons.followed_by(n_before, dates))

    def run(self, states: Any, rows: Array, last_only: bool = False) -> Moments:
        factors = self._coming(states.n_rows, rows.shape[1] + 1)
        states.n_rows[:] += rows.shape[1]
        plain = without_pattern(rows, self.targets, factors[:, :-1])
        return _times(self.inner.run(states.inner, plain), factors)

    def distribution(self) -> Distribution:
        return self.inner.distribution()

    def check_rows(self, panel: Panel) -> None:
        self.inner.check_rows(panel)

    def expected_paths(self, states: Any, horizon: int) -> Moments | None:
        # What a shock passes on through the mean depends on both seasons, so it is simulated.
        if self.impulse_response(horizon) is not None:
            return None
        inner = self.inner.expected_paths(states.inner, horizon)
        return None if inner is None else _times(inner, self._coming(states.n_rows, horizon))

    def impulse_response(self, horizon: int) -> Array | None:
        return self.inner.impulse_response(horizon)

    def complete_row(
        self, states: Any, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        self.inner.complete_row(
            states.inner, row, returns / self._coming(states.n_rows, 1)[:, 0], rng
        )
        row[:, self.targets] = returns

    def parameters(self) -> Parameters:
        return self.inner.parameters()

    def with_margins(self, margins: tuple[Margin, ...]) -> Self:
        return replace(self, margins=margins, inner=self.inner.with_margins(margins))

    def margin_rows(self, rows: Array) -> Array:
        return self.inner.margin_rows(self._plain(rows))

    def errors(self, rows: Array, method: str) -> Errors:
        return self.inner.errors(self._plain(rows), method)

    def refit(self, rows: Array) -> Self:
        inner = self.inner.refit(self._plain(rows))
        return replace(self, margins=inner.margins, inner=inner)

    def tables(self) -> dict[str, pd.DataFrame]:
        pattern = self.pattern(pd.Index(self.labels, tupleize_cols=False))
        ends = {"lowest": pattern.min(), "lowest_at": pattern.idxmin()}
        ends |= {"highest": pattern.max(), "highest_at": pattern.idxmax()}
        return {**self.inner.tables(), "Seasonal factors": pd.DataFrame(ends)}

    def pattern(self, assets: pd.Index) -> pd.DataFrame:
        """The factors with labels."""
        return pd.DataFrame(self.factors.copy(), self.seasons.labels(), assets)

    def _coming(self, n_rows: Array, count: int) -> Array:
        """The factors (..., count, N) of the rows that follow so many (..., 1)."""
        return self.factors[self.seasons.of(n_rows.astype(int) + np.arange(count))]

    def _plain(self, rows: Array) -> Array:
        """Rows from the first on, as the inner model reads them."""
        return without_pattern(rows, self.targets, self._coming(np.zeros(1), len(rows)))


def without_pattern(rows: Array, targets: Array, factors: Array) -> Array:
    """Divide the targets among some rows (..., K) by their factors (..., N)."""
    plain = rows.copy()
    plain[..., targets] /= factors
    return plain


def _times(moments: Moments, factors: Array) -> Moments:
    return moments._replace(mean=moments.mean * factors, variance=moments.variance * factors**2)
