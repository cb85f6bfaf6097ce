"""What every recursion forecasts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skgarch._model.correlations import Correlation, Dense, Uncorrelated
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array


class Moments(NamedTuple):
    """Conditional moments of N targets. All fields share their leading axes."""

    mean: Array  # (..., N)
    variance: Array  # (..., N)
    correlation: Correlation = Uncorrelated()
    mixing: Array | None = None  # (..., K): what a mixture needs of each row, such as its weights

    @property
    def joint(self) -> bool:
        """Whether correlations are forecast."""
        return not isinstance(self.correlation, Uncorrelated)

    def take(self, key: Any) -> Moments:
        """Index the leading axes of every field."""
        mixing = None if self.mixing is None else self.mixing[key]
        return Moments(self.mean[key], self.variance[key], self.correlation.take(key), mixing)

    def covariance(self) -> Array:
        """The covariance matrices (..., N, N)."""
        return self.correlation.dense(self.variance)

    def correlation_matrices(self) -> Array:
        """The correlation matrices (..., N, N)."""
        return self.correlation.dense(np.ones(self.variance.shape))

    def standardize(self, returns: Array) -> Array:
        """Returns less their mean, over their volatility."""
        return (returns - self.mean) / np.sqrt(self.variance)

    def restore(self, residuals: Array) -> Array:
        """Undo `standardize`."""
        return self.mean + np.sqrt(self.variance) * residuals

    def joined(self, of_residuals: Moments) -> Moments:
        """The moments of returns whose standardized residuals a second step forecasts."""
        mean, variance = self.restore(of_residuals.mean), self.variance * of_residuals.variance
        return of_residuals._replace(mean=mean, variance=variance)


def from_covariance(mean: Array, covariance: Array) -> Moments:
    """Split covariance matrices (..., N, N) into variances and correlations."""
    variance = np.einsum("...ii->...i", covariance).copy()
    return Moments(mean, variance, Dense(to_correlation(covariance)))
