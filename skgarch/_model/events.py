"""What a model with scheduled events tells the models around it, and the measures of risk."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from skgarch._numeric.types import Array


class EventFactors(NamedTuple):
    """The multiples (..., N) of each asset's ordinary variance. They are one without an event."""

    total: Array
    common: Array  # from market-wide events alone, which scale the covariances too

    @staticmethod
    def ordinary(shape: tuple[int, ...]) -> EventFactors:
        """Return the factors of rows without any event."""
        return EventFactors(np.ones(shape), np.ones(shape))

    @property
    def shared(self) -> Array:
        """The part of each volatility that is correlated with the other assets."""
        return np.sqrt(self.common / self.total)

    def apply(self, covariance: Array) -> Array:
        """Put the factors (1, N) of one row or period on a covariance matrix (N, N)."""
        scale = np.sqrt(self.common[0])
        result = covariance * np.outer(scale, scale)
        np.fill_diagonal(result, np.diag(covariance) * self.total[0])
        return result


class ListedEvent(NamedTuple):
    """One event that affects a period of several rows."""

    date: pd.Timestamp
    step: int  # the first row of the period that it affects, counted from one
    asset: int | None  # a position among the targets; None if the event is market-wide
    kind: str
    added: Array  # (N,) what it adds to the factors, summed over the period


class EventCalendar(ABC):
    """A fitted model's events, by the numbers of its rows. The first training row is number 0."""

    @property
    @abstractmethod
    def largest(self) -> Array:
        """The largest factor (N,) that one event puts on each asset's variance."""

    @property
    @abstractmethod
    def has_firm_events(self) -> bool:
        """Whether any kind of event belongs to single assets."""

    @property
    @abstractmethod
    def kinds_with_past(self) -> list[str]:
        """The names of the kinds whose sizes the training rows could tell."""

    @abstractmethod
    def factors(self, rows: Array) -> EventFactors:
        """Return the factors (..., N) of the rows with these numbers, past or coming."""

    @abstractmethod
    def listed(self, first: int, count: int) -> Iterator[ListedEvent]:
        """Yield the events that affect `count` rows from the row `first` on, in time order."""

    @abstractmethod
    def lacking(self, first: int, count: int) -> Array:
        """Mark the assets (N,) that have no event of their own, or an unlisted one that is due."""

    @abstractmethod
    def check_coverage(self, first: int, count: int) -> None:
        """Warn if the calendar seems to end before these rows do."""
