"""A fitted model placed in time: the rows that it has seen, and its state after them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from skgarch._io import history
from skgarch._io.history import History
from skgarch._io.panel import Panel
from skgarch._io.table import Schema, column_index
from skgarch._model.fitted import FittedModel
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._blocks import Track
from skgarch.base._simulation import Scenario, plan_scenario

Model = TypeVar("Model", bound=FittedModel, covariant=True)


@frozen
class PlacedModel(Generic[Model]):
    """The fitted state of every estimator that forecasts."""

    model: Model
    schema: Schema
    history: History
    state: State
    ordinary: Array  # (2, N) the range of the targets' values that is taken in without a warning

    @property
    def training_rows(self) -> Array:
        """The rows from which the parameters were estimated."""
        return history.training_rows(self.history)

    def target_labels(self) -> pd.Index:
        """The targets, labelled as the caller did."""
        return column_index(self.schema, self.model.targets)

    def next_period(self) -> Moments:
        """The forecast that follows the rows seen."""
        return self.model.next_moments(self.state, len(self.schema.labels)).take(0)

    def extended(self, panel: Panel) -> Self:
        """The same model after some more rows."""
        return replace(
            self,
            history=history.extend(self.history, panel, self.schema),
            state=self.model.advance(self.state, panel.values),
        )

    def track(self, panel: Panel) -> Track:
        """The model about to run over a panel, from its state after the rows before that."""
        before = history.rows_before(self.history, panel, self.schema)
        state = self.state if before is None else self.model.advance(self.model.start, before)
        return Track(self.model, state, panel.values, panel.slots, panel.sources)

    def scenario(self, panel: Panel | None, *options: Any) -> Scenario:
        """Plan the paths that follow a panel, or the rows seen, with `plan_scenario`'s options."""
        state, past = self.state, history.recent_rows(self.history)
        if panel is not None:
            state = self.model.advance(self.track(panel).state, panel.values)
            before = history.rows_before(self.history, panel, self.schema)
            # future="hold" takes each driver's last value, which X itself may lack.
            unknown = np.full((1, past.shape[1]), np.nan)
            past = np.vstack([unknown, past if before is None else before, panel.values])
        track = Track(self.model, state, past)
        return plan_scenario(track, self.training_rows, self.schema.labels, *options)


def place(model: FittedModel, panel: Panel, ordinary: Array) -> PlacedModel[Any]:
    """Place a model at the end of its training rows."""
    state = model.advance(model.start, panel.values)
    return PlacedModel(model, panel.table.schema(), history.begin(panel), state, ordinary)
