"""What every recursion forecasts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skgarch._model.correlations import Correlation, Dense, Uncorrelated
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array


class Mixing(NamedTuple):
    """What a mixture of K regimes needs of each row. It is false if there is no mixture."""

    joint_weights: Any = None  # (..., K) probabilities of regimes that all targets share
    margin_weights: Any = None  # (..., N, K) probabilities of each target's own regimes
    margin_sizes: Any = None  # (..., N, K) their volatilities, over that of the mixture

    def __bool__(self) -> bool:
        return self.joint_weights is not None or self.margin_weights is not None

    def apply(self, function: Callable[..., Array], *others: Mixing) -> Mixing:
        """Apply a function to each array that it has, with the matching ones of some others."""
        return Mixing(*(None if own[0] is None else function(*own) for own in zip(self, *others)))

    def take(self, key: Any) -> Mixing:
        """Index the leading axes."""
        return self.apply(lambda values: values[key]) if self else self


class Moments(NamedTuple):
    """Conditional moments of N targets. All fields share their leading axes."""

    mean: Array  # (..., N)
    variance: Array  # (..., N)
    correlation: Correlation = Uncorrelated()
    mixing: Mixing = Mixing()

    @property
    def joint(self) -> bool:
        """Whether correlations are forecast."""
        return not isinstance(self.correlation, Uncorrelated)

    def take(self, key: Any) -> Moments:
        """Index the leading axes of every field."""
        mixing = self.mixing.take(key)
        return Moments(self.mean[key], self.variance[key], self.correlation.take(key), mixing)

    def covariance(self) -> Array:
        """Build the covariance matrices (..., N, N)."""
        return self.correlation.dense(self.variance)

    def correlation_matrices(self) -> Array:
        """Build the correlation matrices (..., N, N)."""
        return self.correlation.dense(np.ones(self.variance.shape))

    def standardize(self, returns: Array) -> Array:
        """Subtract the mean from returns (..., N), and divide by the volatility."""
        return (returns - self.mean) / np.sqrt(self.variance)

    def restore(self, residuals: Array) -> Array:
        """Turn standardized residuals (..., N) back into returns."""
        return self.mean + np.sqrt(self.variance) * residuals

    def joined(self, of_residuals: Moments) -> Moments:
        """Combine these moments with a second step's forecast of the standardized residuals."""
        mean, variance = self.restore(of_residuals.mean), self.variance * of_residuals.variance
        return of_residuals._replace(mean=mean, variance=variance)


def from_covariance(mean: Array, covariance: Array) -> Moments:
    """Split covariance matrices (..., N, N) into variances and correlations."""
    variance = np.einsum("...ii->...i", covariance).copy()
    return Moments(mean, variance, Dense(to_correlation(covariance)))


def join_moments(parts: list[Moments]) -> Moments:
    """Put moments end to end along their first axis."""
    mean, variance, _, (mixing, *others) = zip(*parts)
    correlation = parts[0].correlation
    if parts[0].joint:
        correlation = Dense(np.concatenate([each.correlation_matrices() for each in parts]))
    mixing = mixing.apply(lambda *arrays: np.concatenate(arrays), *others)
    return Moments(np.concatenate(mean), np.concatenate(variance), correlation, mixing)
