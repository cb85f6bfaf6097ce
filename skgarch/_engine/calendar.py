"""Telling a fitted model the dates of its rows, which are known before their returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import fields, replace
from typing import Any, Self

import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.fitted import FittedModel


class ReadsCalendar(ABC):
    """A fitted model that counts rows in its state, and looks up what it knows of each."""

    @abstractmethod
    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        """The same model, for which the rows after the first `n_before` have these dates."""


def on_dates(model: Any, n_before: int, panel: Panel) -> Any:
    """Give a panel's dates to every part of a fitted model that reads them."""
    if panel.stamps is None:
        return model
    if isinstance(model, ReadsCalendar):
        model = model.followed_by(n_before, panel.table.index[panel.sources])
    changed = {}
    for field in fields(model):
        part = getattr(model, field.name)
        if isinstance(part, FittedModel) and (dated := on_dates(part, n_before, panel)) is not part:
            changed[field.name] = dated
    return replace(model, **changed) if changed else model
