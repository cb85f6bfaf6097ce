"""Telling a fitted model the dates of its rows, which are known before their returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, Self

import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.events import EventCalendar
from skgarch._model.fitted import FittedModel


class ReadsCalendar(ABC):
    """A fitted model that counts rows in its state, and looks up what it knows of each."""

    @abstractmethod
    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        """Return a copy of the model whose rows after the first `n_before` have these dates."""

    def check_undated(self) -> None:  # noqa: B027
        """Refuse rows that have no dates, if the model needs dates."""


def on_dates(model: Any, n_before: int, panel: Panel) -> Any:
    """Give a panel's dates to every part of a fitted model that reads them."""

    def dated(reader: ReadsCalendar) -> ReadsCalendar:
        if panel.stamps is not None:
            return reader.followed_by(n_before, panel.table.index[panel.sources])
        reader.check_undated()
        return reader

    return _change_readers(model, dated)


def with_calendar(model: Any, calendar: EventCalendar) -> Any:
    """Put another calendar of events in the place of a fitted model's own."""

    def changed(reader: Any) -> ReadsCalendar:
        return reader if reader.event_calendar is None else replace(reader, calendar=calendar)

    return _change_readers(model, changed)


def _change_readers(model: Any, change: Callable[[ReadsCalendar], ReadsCalendar]) -> Any:
    """Apply a function to every part of a fitted model that reads dates."""
    if isinstance(model, ReadsCalendar):
        model = change(model)
    changed = {}
    for field in fields(model):
        part = getattr(model, field.name)
        if isinstance(part, FittedModel) and (new := _change_readers(part, change)) is not part:
            changed[field.name] = new
    return replace(model, **changed) if changed else model
