"""A fitted OGARCH: volatility models of factors, and the assets' loadings on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel, bare_panel
from skgarch._model.fitted import Errors, FittedModel, Outcome, Parameters
from skgarch._model.moments import Moments, from_covariance
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.covariance._base import LEAST_EIGENVALUE, ConstantMean
from skgarch.volatility._fit import FittedVolatility


@frozen
class FactorFit(FittedModel):
    """A fitted OGARCH. Its state is that of the factors' volatility model."""

    targets: Array
    mean: ConstantMean
    weights: Array  # (N, k) turn returns less their mean into factors
    factors: FittedVolatility
    loadings: Array  # (N, k)
    noise: Array  # (N,) the variances that the factors leave

    @property
    def start(self) -> State:
        return self.factors.start

    @property
    def outcome(self) -> Outcome:
        # Loadings of unit-variance factors are fixed by the moments that they reproduce.
        n, k = self.loadings.shape
        n_moments = min(n * (k + 1) - k * (k - 1) // 2, n * (n + 1) // 2)
        return Outcome.joined([self.factors.outcome, Outcome(n_moments - k + self.mean.size)])

    @property
    def row_size(self) -> int:
        return super().row_size + self.factors.row_size

    def extract(self, rows: Array) -> Array:
        """Return the factors (..., k) of some rows."""
        return (rows[..., self.targets] - self.mean.values) @ self.weights

    def factor_panel(self, rows: Array) -> Panel:
        """Return the factors of some rows, labelled with the factors' names."""
        return bare_panel(self.extract(rows), self.factors.labels)

    def loading_table(self, assets: pd.Index) -> pd.DataFrame:
        """Return the loadings with labels."""
        return pd.DataFrame(self.loadings.copy(), assets, self.factors.labels)

    def run(self, states: State, rows: Array, last_only: bool = False) -> Moments:
        factors = self.factors.run(states, self.extract(rows))
        return self._to_assets(factors.take(np.s_[:, -1:]) if last_only else factors)

    def advance(self, state: State, rows: Array) -> State:
        return self.factors.advance(state, self.extract(rows))  # This needs no matrices.

    def news_in_draw(self, states: State, moments: Moments, returns: Array) -> Array:
        """Scale the factors' part of simulated returns back to the variance of the factors alone.

        The assets' own noise leaks into the extracted factors, and would raise their variances step
        by step.
        """
        if not self.noise.any():
            return returns
        factors = self.factors.run(states, np.empty((len(returns), 0, self.weights.shape[1])))
        kept = factors.variance[:, 0] / (factors.variance[:, 0] + self.noise @ self.weights**2)
        shocks = (returns - moments.mean) @ self.weights
        return returns - (shocks * (1 - np.sqrt(kept))) @ self.loadings.T

    def expected_paths(self, states: State, horizon: int) -> Moments | None:
        linear = self.factors.impulse_response(horizon) is None
        factors = self.factors.expected_paths(states, horizon) if linear else None
        return None if factors is None else self._to_assets(factors)

    def parameters(self) -> Parameters:
        return self.mean.parameters().then(self.factors.parameters())

    def errors(self, rows: Array, method: str) -> Errors:
        of_factors = self.factors.errors(self.extract(rows), method)
        return Errors.joined([self.mean.errors(rows[:, self.targets]), of_factors])

    def refit(self, rows: Array) -> FactorFit:
        moved = replace(self, mean=self.mean.refit(rows[:, self.targets]))
        return replace(moved, factors=self.factors.refit(moved.extract(rows)))

    def tables(self) -> dict[str, pd.DataFrame]:
        assets = pd.Index(self.mean.labels)
        return {**self.factors.tables(), "Loadings": self.loading_table(assets)}

    def _to_assets(self, factors: Moments) -> Moments:
        rooted = self.loadings * np.sqrt(factors.variance)[..., None, :]
        covariance = rooted @ rooted.swapaxes(-1, -2)
        diagonal = np.einsum("...ii->...i", covariance)
        diagonal += self.noise + LEAST_EIGENVALUE * diagonal
        return from_covariance(self.mean.values + factors.mean @ self.loadings.T, covariance)


def factor_names(n_factors: int) -> list[str]:
    """Return the column labels that the factors' volatility model sees."""
    return [f"factor {k + 1}" for k in range(n_factors)]
