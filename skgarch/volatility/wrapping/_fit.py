"""A fitted volatility model around another one."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.distributions import Distribution
from skgarch._model.events import EventCalendar
from skgarch._model.fitted import Errors, Outcome, Parameters
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch.volatility._fit import FittedVolatility
from skgarch.volatility._margin import Margin


class WrappedFit(FittedVolatility):
    """Leaves to the model that it wraps whatever a subclass does not change.

    A subclass writes `start` and `run`. Its state is a tuple that begins with the wrapped model's.
    Later steps are simulated, unless it also writes `expected_paths`.
    """

    _wrapped_field: ClassVar[str]

    @property
    def wrapped(self) -> FittedVolatility:
        """The model inside."""
        return getattr(self, self._wrapped_field)

    def around(self, wrapped: FittedVolatility) -> Self:
        """Copy this wrapper around another model, whose margins (its fits by target) it takes."""
        return replace(self, margins=wrapped.margins, **{self._wrapped_field: wrapped})

    def wrapped_rows(self, rows: Array) -> Array:
        """Transform the training rows into what the wrapped model reads."""
        return rows

    @property
    def outcome(self) -> Outcome:
        return self.wrapped.outcome

    @property
    def drivers(self) -> list[int]:
        return self.wrapped.drivers

    @property
    def known_ahead(self) -> list[int]:
        return self.wrapped.known_ahead

    @property
    def simulated(self) -> Array:
        return self.wrapped.simulated

    @property
    def is_young(self) -> Array:
        return self.wrapped.is_young

    @property
    def row_size(self) -> int:
        return self.wrapped.row_size + 4 * len(self.margins)

    def seasonal_factors(self, rows: Array) -> Array | None:
        return self.wrapped.seasonal_factors(rows)

    @property
    def event_calendar(self) -> EventCalendar | None:
        return self.wrapped.event_calendar

    def rows_seen(self, states: State) -> Array:
        return self.wrapped.rows_seen(states[0])

    def for_paths(self, state: State, horizon: int) -> tuple[FittedVolatility, State]:
        # A volatility model stays the same on paths, but its state may hold more.
        return self, state._make([self.wrapped.for_paths(state[0], horizon)[1], *state[1:]])

    def distribution(self) -> Distribution:
        return self.wrapped.distribution()

    def check_rows(self, panel: Panel) -> None:
        self.wrapped.check_rows(panel)

    def impulse_response(self, horizon: int) -> Array | None:
        return self.wrapped.impulse_response(horizon)

    def complete_row(
        self, states: State, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        self.wrapped.complete_row(states[0], row, returns, rng)

    def parameters(self) -> Parameters:
        return self.wrapped.parameters()

    def errors(self, rows: Array, method: str) -> Errors:
        return self.wrapped.errors(self.wrapped_rows(rows), method)

    def refit(self, rows: Array) -> Self:
        return self.around(self.wrapped.refit(self.wrapped_rows(rows)))

    def margin_rows(self, rows: Array) -> Array:
        return self.wrapped.margin_rows(self.wrapped_rows(rows))

    def with_margins(self, margins: tuple[Margin, ...]) -> Self:
        return self.around(self.wrapped.with_margins(margins))

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.wrapped.tables()
