"""Linear algebra on correlation matrices, and on stacks of them."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from skgarch._numeric.types import Array

LARGE_MATRIX = 500  # Beyond so many assets, it pays to spare copies and factorizations.


def to_correlation(covariance: Array) -> Array:
    """Scale matrices (..., N, N) to an exactly unit diagonal."""
    sd = np.sqrt(np.einsum("...ii->...i", covariance))
    correlation = sd[..., :, None] * sd[..., None, :]
    np.divide(covariance, correlation, out=correlation)
    np.einsum("...ii->...i", correlation)[...] = 1.0
    return correlation


def to_covariance(variance: Array, correlation: Array) -> Array:
    """Combine variances (..., N) with correlations (..., N, N)."""
    sd = np.sqrt(variance)
    covariance = correlation * (sd[..., :, None] * sd[..., None, :])
    np.einsum("...ii->...i", covariance)[...] = variance
    return covariance


def first_component(rows: Array) -> Array:
    """Find the leading eigenvector (N,) of `rows.T @ rows`, with either sign."""
    n = rows.shape[1]
    if n <= LARGE_MATRIX:
        return scipy.linalg.eigh(rows.T @ rows, subset_by_index=[n - 1, n - 1])[1][:, 0]
    product = LinearOperator((n, n), lambda vector: rows @ vector @ rows, dtype=float)
    return eigsh(product, 1, v0=np.ones(n))[1][:, 0]


def is_positive_definite(matrix: Array, margin: float) -> bool:
    """Tell whether all eigenvalues of a symmetric matrix exceed a margin, without finding them."""
    shifted = matrix.copy()
    np.einsum("ii->i", shifted)[...] -= margin
    return not scipy.linalg.lapack.dpotrf(shifted.T, overwrite_a=True, clean=False)[1]


def among(matrices: Array, kept: Array) -> Array:
    """Make the assets that are not `kept` (..., N) independent, in correlations (..., N, N)."""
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
