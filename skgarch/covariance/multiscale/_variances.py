"""A volatility model's variances, steadied by moving averages.

A model that is best for each asset alone makes the ratios of their volatilities noisy, and every
hedge depends on those.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.fitted import Errors, Outcome, Parameters
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.base._blocks import from_start
from skgarch.covariance.multiscale._averages import run_averages
from skgarch.volatility._fit import VolatilityFit

# Chosen on ten US stocks and ten industries.
_HALF_LIVES = np.array([[15.0], [60.0], [240.0]])
_LARGEST_SQUARE = 16.0  # in the model's variances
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
        squares = from_start(model, rows).collect(lambda b: _squares(b.moments, b.returns))
        return SteadiedFit(model.margins, model, share, np.nanmean(squares, axis=0))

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
        squares = _squares(own.take(np.s_[:, :-1]), rows[..., self.targets])
        ratio = run_averages(states.averages, squares, _HALF_LIVES) / own.variance
        return Moments(own.mean, own.variance * np.maximum(ratio, _LEAST_RATIO) ** self.share)

    def check_rows(self, panel: Panel) -> None:
        self.model.check_rows(panel)

    def complete_row(
        self, states: SteadiedState, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        self.model.complete_row(states.model, row, returns, rng)

    def expected(self, state: State, horizon: int) -> None:
        return None

    def expected_paths(self, states: State, horizon: int) -> None:
        return None

    def parameters(self) -> Parameters:
        return self.model.parameters()

    def errors(self, rows: Array, method: str) -> Errors:
        return self.model.errors(rows, method)

    def refit(self, rows: Array) -> SteadiedFit:
        return self.of(self.model.refit(rows), self.share, rows)

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.model.tables()


def _squares(moments: Moments, returns: Array) -> Array:
    largest = np.sqrt(_LARGEST_SQUARE * moments.variance)
    return np.minimum(np.abs(returns - moments.mean), largest) ** 2
