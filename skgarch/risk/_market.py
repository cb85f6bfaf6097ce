"""All that a report knows of the assets, from which it computes the risk of any book.

A *book* is a vector (N,) of positions in money. There are S historical scenarios of the period.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skgarch._engine.forecast import last_scenarios
from skgarch._engine.risk import tails
from skgarch._io import history
from skgarch._io.table import column_index
from skgarch._model.correlations import Dense
from skgarch._model.events import EventFactors
from skgarch._numeric import limits
from skgarch._numeric.linalg import to_covariance
from skgarch._numeric.types import Array
from skgarch.base._estimator import fitted_state, with_state
from skgarch.risk._units import Unit

MEASURES = ["value_at_risk", "expected_shortfall", "volatility"]
_BUMP = 1e-5  # the relative change of a position, for a finite difference of the risk


class Market:
    """A fitted model's scenarios for the period that follows its rows."""

    def __init__(self, model: Any, horizon: int, unit: Unit, future: Any = None) -> None:
        self.placed, self.unit = fitted_state(model), unit
        self.model = with_state(model, self.placed)  # a snapshot, which a later fit leaves alone
        self.assets = self.placed.target_labels()
        self.is_constant = np.equal(*self.placed.ordinary)  # like cash
        # Scenarios need step 1 alone, so neither later drivers nor the number of paths matter.
        if future is None and not self.placed.model.known_ahead:
            future = "hold"
        forecast = model.forecast(horizon, future=future, n_paths=100)
        self.row = row = last_scenarios(forecast)
        self.scenarios, self.period = row.scenarios, row.period
        self.correlation = self.scenarios.correlation_matrix(row.today)
        self.today = row.today._replace(correlation=Dense(self.correlation))
        self.covariance = row.covariance()  # of the period's returns

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Every row that the model has seen."""
        schema, seen = self.placed.schema, self.placed.history
        columns = column_index(schema, range(len(schema.labels)))
        return pd.DataFrame(history.all_rows(seen), history.row_labels(seen, schema), columns)

    @cached_property
    def returns(self) -> pd.DataFrame:
        """The assets' own columns of `rows`."""
        return self.rows.iloc[:, self.placed.model.targets]

    @cached_property
    def daily(self) -> Array:
        """The covariance (N, N) of the next row alone, without any event."""
        variance = self.row.block.moments.variance
        if (events := self.scenarios.past.events(self.today.n_known)) is not None:
            variance = variance / events.total
        return to_covariance(variance[0], self.without_events().correlation)

    def without_events(self) -> Market:
        """Return the market as it would be if the period had no event."""
        if self.today.events is None:
            return self
        other, today = copy.copy(self), self.today.without_events()
        vars(other).pop("_surprises", None)
        other.correlation = self.scenarios.correlation_matrix(today)
        other.today = today._replace(correlation=Dense(other.correlation))
        undo = EventFactors(*(1 / part for part in self.today.events))
        other.covariance = undo.apply(self.covariance)
        return other

    @property
    def mean(self) -> Array:
        """The period's expected returns (N,)."""
        return self.row.block.moments.mean[0] if self.period.steps == 1 else self.today.location[0]

    def risk(self, books: Array, level: float) -> Array:
        """Compute the `MEASURES` (m, 3) of some books (m, N), in money."""
        blocks = limits.blocks(len(books), len(self._surprises) + len(self.assets))
        losses = -np.concatenate([self._tails(books[block], level) for block in blocks])
        return np.column_stack([losses, self.volatility(books)])

    def volatility(self, books: Array) -> Array:
        """Compute the standard deviation of the profit of each book (..., N)."""
        variance = (books @ self.covariance * books).sum(axis=-1)
        return np.sqrt(np.maximum(variance, 0.0)) / self.unit.scale

    def contributions(self, book: Array, parts: Array, level: float) -> Array:
        """Compute the contributions (m, 3) of some parts (m, N) of a book to its `MEASURES`.

        Each is the derivative of risk(book + x * part) at x = 0. The measures double when the book
        does, so parts that make up the book add up to its risk (Euler's theorem).
        """
        up, down = (self.risk(book + sign * _BUMP * parts, level) for sign in (1, -1))
        found, total = (up - down) / (2 * _BUMP), self.risk(book[None], level)[0]
        # Rounding leaves the sum off in its tenth digit, which the parts share by their size.
        sizes = np.abs(found) / np.maximum(np.abs(found).sum(axis=0), 1e-300)
        return found + sizes * (total - found.sum(axis=0))

    def scenario_profits(self, book: Array) -> Array:
        """Compute each position's profit (S, N) in each scenario."""
        stretch = self.scenarios.stretch(self.today, self.period, book[None])[0]
        return book * (self._expected + stretch * self._surprises)

    def _tails(self, books: Array, level: float) -> Array:
        """Estimate the quantile of each book's profit, and the mean below it: (m, 2)."""
        today, period = self.today, self.period
        stretch, sd = self.scenarios.stretch(today, period, books)
        outcomes = stretch[:, None] * (books @ self._surprises.T)
        # Few scenarios are backed by a Student's t, the prior. At its tails each asset moves by its
        # beta to the book. Profits are not linear in log returns, so each is converted.
        pull = today.volatility * ((books * today.volatility) @ self.correlation)
        per_sd = period.length * pull / np.where(sd > 0, sd, np.inf)[:, None]
        moved = (self.unit.profit(today.location + z * per_sd) for z in tails.prior_tails(level))
        prior = np.column_stack([(books * (each - self._expected)).sum(axis=1) for each in moved])
        found = self.scenarios.tails_of(outcomes, prior, today, period, level)
        # A fitted tail has no end, but a book without short positions loses no more than itself.
        floor = np.where((books >= 0).all(axis=1), -books.sum(axis=1), -np.inf)
        return np.maximum(found + (books @ self._expected)[:, None], floor[:, None])

    @cached_property
    def _expected(self) -> Array:
        """The profit (N,) on a position of one, at the scenarios' centre."""
        return self.unit.profit(self.today.location[0])

    @cached_property
    def _surprises(self) -> Array:
        """The profit (S, N) on a position of one in each scenario, beyond `_expected`."""
        shapes = self.scenarios.shapes(self.period)[self.row.window]
        return self.unit.profit(self.today.location + shapes * self.today.scale) - self._expected
