"""Linear algebra on stacks of small matrices."""

from __future__ import annotations

import numpy as np

from skgarch._numeric.types import Array


def to_correlation(covariance: Array) -> Array:
    """Scale matrices (..., N, N) to an exactly unit diagonal."""
    sd = np.sqrt(np.einsum("...ii->...i", covariance))
    correlation = covariance / (sd[..., :, None] * sd[..., None, :])
    np.einsum("...ii->...i", correlation)[...] = 1.0
    return correlation


def to_covariance(variance: Array, correlation: Array) -> Array:
    """Combine variances (..., N) with correlations (..., N, N)."""
    sd = np.sqrt(variance)
    covariance = correlation * (sd[..., :, None] * sd[..., None, :])
    np.einsum("...ii->...i", covariance)[...] = variance
    return covariance


def among(matrices: Array, kept: Array) -> Array:
    """Correlations (..., N, N) in which the assets not kept (..., N) are independent of all."""
    if kept.all():
        return matrices
    return np.where(kept[..., None] & kept[..., None, :], matrices, np.eye(kept.shape[-1]))


def clip_eigenvalues(matrix: Array, floor: float) -> Array:
    """Raise the eigenvalues of a symmetric matrix to a floor, keeping its diagonal."""
    values, vectors = np.linalg.eigh(to_correlation(matrix))
    if values[0] >= floor:
        return matrix
    repaired = (vectors * np.maximum(values, floor)) @ vectors.T
    return to_covariance(np.diag(matrix), to_correlation(0.5 * (repaired + repaired.T)))
