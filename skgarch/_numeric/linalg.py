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


def to_covariance(variance: Array, correlation: Array | None) -> Array:
    """Combine variances (..., N) with correlations; None means the identity."""
    if correlation is None:
        return variance[..., None] * np.eye(variance.shape[-1])
    sd = np.sqrt(variance)
    covariance = correlation * (sd[..., :, None] * sd[..., None, :])
    np.einsum("...ii->...i", covariance)[...] = variance
    return covariance


def whiten(z: Array, correlation: Array) -> tuple[Array, Array]:
    """Decorrelate rows (m, N) by the Cholesky factors of their observed columns.

    Returns the decorrelated rows, NaN where z is, and the log-determinants (m,).
    """
    missing = np.isnan(z)
    if missing.any():
        unseen = missing[:, :, None] | missing[:, None, :]
        correlation = np.where(unseen, np.eye(z.shape[1]), correlation)
    factor = np.linalg.cholesky(correlation)
    factor = np.broadcast_to(factor, (len(z), *factor.shape[-2:]))
    white = np.where(missing, 0.0, z)
    for i in range(z.shape[1]):
        white[:, i] -= np.einsum("tj,tj->t", factor[:, i, :i], white[:, :i])
        white[:, i] /= factor[:, i, i]
    white[missing] = np.nan
    return white, 2.0 * np.log(np.einsum("tii->ti", factor)).sum(axis=1)


def color(white: Array, correlation: Array | None) -> Array:
    """Undo `whiten`."""
    if correlation is None:
        return white
    if correlation.ndim == 3 and correlation.strides[0] == 0:  # one matrix, broadcast
        correlation = correlation[0]
    return (np.linalg.cholesky(correlation) @ white[..., None])[..., 0]


def clip_eigenvalues(matrix: Array, floor: float) -> Array:
    """Raise the eigenvalues of a symmetric matrix to a floor, keeping its diagonal."""
    values, vectors = np.linalg.eigh(to_correlation(matrix))
    if values[0] >= floor:
        return matrix
    repaired = (vectors * np.maximum(values, floor)) @ vectors.T
    return to_covariance(np.diag(matrix), to_correlation(0.5 * (repaired + repaired.T)))
