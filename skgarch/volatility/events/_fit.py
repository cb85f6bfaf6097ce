"""A fitted volatility model, with scheduled events on top."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._engine.calendar import ReadsCalendar
from skgarch._model.fitted import Outcome, coming_events
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility._fit import FittedVolatility
from skgarch.volatility.events._calendar import SizedCalendar
from skgarch.volatility.realized._measures import ABSENT
from skgarch.volatility.wrapping._fit import WrappedFit

UNDATED = (
    "EventGARCH places its events by date, and the rows of X have no dates. Give X a "
    'DatetimeIndex; in a pipeline, call set_output(transform="pandas").'
)
# A realized measure misses the night, when most firms report, so the factor on the return's
# variance does not fit it. Above this factor it counts as missing, and is bridged.
_HIDES_MEASURE = 1.5


@savable
class EventState(NamedTuple):
    """The state of the inner model, and the number of rows so far."""

    inner: State
    n_rows: Array  # (1,)


@savable
class EventCleaner(NamedTuple):
    """Takes events out of rows, and puts them back into forecasts."""

    targets: Array
    measures: Array  # (N,) the column of each target's realized measure, or ABSENT
    center: Array  # (N,) the mean returns, which an event leaves as they are

    def returns(self, returns: Array, factors: Array) -> Array:
        """Bring returns (..., N) to the size that they would have had without their events."""
        return returns + (returns - self.center) * (factors**-0.5 - 1)

    def rows(self, rows: Array, factors: Array) -> Array:
        """Clean whole rows (..., K), given the factors (..., N) on their variances."""
        if (factors == 1).all():
            return rows
        plain, has = rows.copy(), self.measures != ABSENT
        plain[..., self.targets] = self.returns(rows[..., self.targets], factors)
        columns = self.measures[has]
        plain[..., columns] = np.where(
            factors[..., has] > _HIDES_MEASURE, np.nan, rows[..., columns]
        )
        return plain

    def restore(self, moments: Moments, factors: Array) -> Moments:
        """Turn the moments of cleaned returns into those of the returns."""
        mean = self.returns(moments.mean, 1 / factors)
        return moments._replace(mean=mean, variance=moments.variance * factors)


@frozen
class EventFit(WrappedFit, ReadsCalendar):
    """The inner model reads returns without their events. The margins are its own."""

    inner: FittedVolatility
    calendar: SizedCalendar | None  # None if no events were given
    cleaner: EventCleaner

    _wrapped_field = "inner"

    @cached_property
    def start(self) -> Any:
        return EventState(self.inner.start, np.zeros(1))

    @property
    def outcome(self) -> Outcome:
        n_sizes = 0 if self.calendar is None else 2 * np.count_nonzero(self.calendar.sizes.n_events)
        return Outcome.joined([self.inner.outcome, Outcome(int(n_sizes))])

    @property
    def event_calendar(self) -> SizedCalendar | None:
        return self.calendar

    def rows_seen(self, states: Any) -> Array:
        return states.n_rows

    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        if self.calendar is None:
            return self
        calendar = self.calendar.followed_by(n_before, dates)
        calendar.check_coverage(n_before, len(dates))
        return replace(self, calendar=calendar)

    def check_undated(self) -> None:
        if self.calendar is not None:
            raise ValueError(UNDATED)

    def run(self, states: Any, rows: Array, last_only: bool = False) -> Moments:
        events = coming_events(self, states, rows.shape[1] + 1)
        states.n_rows[:] += rows.shape[1]
        if events is None:
            return self.inner.run(states.inner, rows, last_only)
        inner = self.inner.run(
            states.inner, self.cleaner.rows(rows, events.total[:, :-1]), last_only
        )
        return self.cleaner.restore(inner, events.total[:, -inner.mean.shape[1] :])

    def expected_paths(self, states: Any, horizon: int) -> Moments | None:
        if (events := coming_events(self, states, horizon)) is None:
            return self.inner.expected_paths(states.inner, horizon)
        # What a shock passes on through the mean depends on both rows' events, so it is simulated.
        if self.impulse_response(horizon) is not None:
            return None
        inner = self.inner.expected_paths(states.inner, horizon)
        return None if inner is None else self.cleaner.restore(inner, events.total)

    def complete_row(
        self, states: Any, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        events = coming_events(self, states, 1)
        plain = returns if events is None else self.cleaner.returns(returns, events.total[:, 0])
        self.inner.complete_row(states.inner, row, plain, rng)
        row[:, self.targets] = returns

    def wrapped_rows(self, rows: Array) -> Array:
        if self.calendar is None:
            return rows
        return self.cleaner.rows(rows, self.calendar.factors(np.arange(len(rows))).total)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = self.inner.tables()
        if self.calendar is None:
            return tables
        renamed = {"Dynamics": "Dynamics without events"}
        tables = {renamed.get(title, title): table for title, table in tables.items()}
        return {"Events: factors on the variance": self.calendar.sizes_table(), **tables}
