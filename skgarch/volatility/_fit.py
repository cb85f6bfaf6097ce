"""A fitted volatility model: one margin for each target."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.distributions import Distribution, Independent
from skgarch._model.fitted import Errors, FittedModel, Outcome, Parameters, half_life
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._blocks import Block, Track
from skgarch.volatility._margin import Margin, MarginState


@frozen
class VolatilityFit(FittedModel):
    """Margins that run side by side. Its state is a tuple of theirs."""

    margins: tuple[Margin, ...]

    @cached_property
    def targets(self) -> Array:
        return np.array([margin.column for margin in self.margins])

    @cached_property
    def start(self) -> tuple[MarginState, ...]:
        return tuple(margin.start for margin in self.margins)

    @property
    def outcome(self) -> Outcome:
        return Outcome.joined(margin.outcome for margin in self.margins)

    @property
    def labels(self) -> list[Hashable]:
        """Those of the targets."""
        return [margin.label for margin in self.margins]

    @property
    def drivers(self) -> list[int]:
        return sorted({column for margin in self.margins for column in margin.lags.columns})

    @property
    def known_ahead(self) -> list[int]:
        return sorted({g.column for margin in self.margins for g in margin.lags.lags if not g.lag})

    @cached_property
    def row_size(self) -> int:
        return 4 * len(self.margins) + max(len(margin.lags) for margin in self.margins)

    def run(self, states: tuple[MarginState, ...], rows: Array, last_only: bool = False) -> Moments:
        out = np.empty((len(self.margins), 2, len(rows), rows.shape[1] + 1))
        for margin, state, own in zip(self.margins, states, out):
            margin.run(state, rows, own)
        mean, variance = out.transpose(1, 2, 3, 0)
        return Moments(mean, variance)

    def residuals(self, state: State, rows: Array) -> Array:
        """The standardized residuals (m, N) of the rows that follow a state."""
        return Track(self, state, rows).collect(Block.residuals)

    def margin_rows(self, rows: Array) -> Array:
        """The training rows as the margins' likelihoods read them."""
        return rows

    def distribution(self) -> Distribution:
        return Independent([margin.shock for margin in self.margins])

    def check_rows(self, panel: Panel) -> None:
        self.margins[0].check_rows(panel)  # all have the same drivers in their equations

    def expected_paths(self, states: State, horizon: int) -> Moments | None:
        paths = []
        for margin, own in zip(self.margins, states):
            if (path := margin.expected(own, horizon)) is None:
                return None
            paths.append(path)
        mean, variance = np.transpose(paths, (1, 2, 3, 0))
        return Moments(mean, variance)

    def impulse_response(self, horizon: int) -> Array | None:
        if not any(margin.mean.has_memory for margin in self.margins):
            return None
        paths = [each.mean.impulse_response(each.coefficients, horizon) for each in self.margins]
        return np.column_stack(paths)

    def parameters(self) -> Parameters:
        names = [(margin.label, name) for margin in self.margins for name in margin.names]
        return Parameters(names, np.concatenate([margin.theta for margin in self.margins]))

    def errors(self, rows: Array, method: str) -> Errors:
        return Errors.joined(Errors.of(margin.influence(rows), method) for margin in self.margins)

    def refit(self, rows: Array) -> Self:
        return replace(self, margins=tuple(margin.refit(rows) for margin in self.margins))

    def with_margins(self, margins: tuple[Margin, ...]) -> Self:
        """The same model with other margins."""
        return replace(self, margins=margins)

    def tables(self) -> dict[str, pd.DataFrame]:
        labels = pd.Index(self.labels, tupleize_cols=False)
        table = pd.DataFrame([margin.dynamics() for margin in self.margins], labels)
        table.insert(1, "half_life", [half_life(rate) for rate in table["persistence"]])
        table["converged"] = [margin.outcome.converged for margin in self.margins]
        return {"Dynamics": table}
