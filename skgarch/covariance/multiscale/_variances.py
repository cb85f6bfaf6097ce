"""A volatility model's variances, steadied by moving averages.

A model that is best for each asset alone makes the ratios of their volatilities noisy, and every
hedge depends on those.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.averages import rate_of, run_averages
from skgarch._model.fitted import Errors, Outcome, Parameters
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility._fit import VolatilityFit

# Chosen on ten US stocks and ten industries.
_HALF_LIVES = np.array([[15.0], [60.0], [240.0]])
_LARGEST_SIZE = 4.0  # of a residual, in the model's standard deviations
_LEAST_RATIO = 0.04  # of the averages to the model's variance, which a run of zeros would wear down


@savable
class SteadiedState(NamedTuple):
    """What the steadied variances carry from row to row."""

    model: State
    averages: Array  # (K, N)


@frozen
class SteadiedFit(VolatilityFit):
    """A weighted geometric mean of a model's variances and averages of its squared residuals."""

    model: VolatilityFit
    share: float  # of the averages
    level: Array  # (N,) where they start

    @staticmethod
    def of(model: VolatilityFit, share: float, rows: Array) -> SteadiedFit:
        """Steady a model that was fitted to these rows."""
        returns = rows[:, model.targets]
        squares = (returns - np.nanmedian(returns, axis=0)) ** 2
        usual = np.minimum(squares, np.nanquantile(squares, 0.995, axis=0))  # without bad ticks
        return SteadiedFit(model.margins, model, share, np.nanmean(usual, axis=0))

    @property
    def start(self) -> SteadiedState:  # type: ignore[override]
        return SteadiedState(self.model.start, np.tile(self.level, (len(_HALF_LIVES), 1)))

    @property
    def outcome(self) -> Outcome:
        return self.model.outcome

    @property
    def drivers(self) -> list[int]:
        return self.model.drivers

    @property
    def simulated(self) -> Array:
        return self.model.simulated

    @property
    def known_ahead(self) -> list[int]:
        return self.model.known_ahead

    @property
    def row_size(self) -> int:  # type: ignore[override]
        return self.model.row_size

    def run(self, states: SteadiedState, rows: Array, last_only: bool = False) -> Moments:  # type: ignore[override]
        own = self.model.run(states.model, rows)
        sizes = np.abs(rows[..., self.targets] - own.mean[:, :-1])
        squares = np.minimum(sizes, _LARGEST_SIZE * np.sqrt(own.variance[:, :-1])) ** 2
        ratio = run_averages(states.averages, squares, rate_of(_HALF_LIVES)) / own.variance
        return Moments(own.mean, own.variance * np.maximum(ratio, _LEAST_RATIO) ** self.share)

    def check_rows(self, panel: Panel) -> None:
        self.model.check_rows(panel)

    def complete_row(
        self, states: SteadiedState, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        self.model.complete_row(states.model, row, returns, rng)

    def expected_paths(self, states: State, horizon: int) -> None:
        return None

    def parameters(self) -> Parameters:
        return self.model.parameters()

    def errors(self, rows: Array, method: str) -> Errors:
        return self.model.errors(rows, method)

    def refit(self, rows: Array) -> SteadiedFit:
        return self.of(self.model.refit(rows), self.share, rows)

    def tables(self) -> dict[str, pd.DataFrame]:
        own = self.model.tables()  # the averages and the scales change the dynamics
        renamed = {"Dynamics": "Dynamics of the volatility model"}
        return {renamed.get(title, title): table for title, table in own.items()}
