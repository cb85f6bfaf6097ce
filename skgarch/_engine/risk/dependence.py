"""The correlations of the scenarios of a volatility model, which forecasts none of its own."""

from __future__ import annotations

import numpy as np

from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array

_HALF_LIFE, _MEMORY = 60, 480  # in rows; the half-life is MultiscaleDCC's middle one


class ResidualCorrelation:
    """Correlations of standardized residuals z: half long-run, and half a moving average.

        usual = the correlations of the training rows
        recent = left * usual + sum over past rows s of weight[s] z[s] z[s]'
        correlation = (usual + recent scaled to a unit diagonal) / 2

    The weights decay exponentially with age, and `left` is one less their sum.
    """

    def __init__(self, training: Array, residuals: Array) -> None:
        self.residuals = residuals
        # usual = unit' unit + diag(diagonal). One row's worth of each variance is left to the
        # diagonal alone, which keeps the matrix positive definite.
        self.unit = training / np.sqrt((training**2).sum(axis=0) + 1)
        self.diagonal = 1 - (self.unit**2).sum(axis=0)

    def matrix(self, n_known: Array) -> Array:
        """Compute the correlations (N, N) that are known after `n_known` (1,) rows."""
        rows, weights, left = self._recent(n_known)
        usual = self.unit.T @ self.unit + np.diag(self.diagonal)
        return 0.5 * (usual + to_correlation(left * usual + (rows.T * weights) @ rows))

    def variance_of(self, exposure: Array, n_known: Array) -> Array:
        """Compute x' R x (m,) for exposures x (m, N), without building the matrix R."""
        rows, weights, left = self._recent(n_known)
        scaled = exposure / np.sqrt(left[:, None] + weights @ rows**2)
        recent = left * self._usual(scaled) + (weights * (scaled @ rows.T) ** 2).sum(axis=1)
        return 0.5 * (self._usual(exposure) + recent)

    def _usual(self, exposure: Array) -> Array:
        return ((exposure @ self.unit.T) ** 2).sum(axis=1) + exposure**2 @ self.diagonal

    def _recent(self, n_known: Array) -> tuple[Array, Array, Array]:
        """Return the latest residuals, their weights (m, rows), and the weight (m,) left over."""
        rows = np.arange(max(n_known.min() - _MEMORY, 0), n_known.max())
        age, decay = n_known[:, None] - 1 - rows, 0.5 ** (1 / _HALF_LIFE)
        weights = (1 - decay) * decay ** np.maximum(age, 0) * ((age >= 0) & (age < _MEMORY))
        return self.residuals[rows], weights, 1 - weights.sum(axis=1)
