"""Forecast correlation matrices, known by what they do to vectors.

Scores, portfolios and draws ask only for these operations, so a model whose matrices have a
structure need not build N by N numbers for them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from skgarch._numeric.linalg import among, to_covariance
from skgarch._numeric.types import Array

_FEW_ASSETS = 48  # for which one call for all rows beats a better algorithm for each


class Correlation(ABC):
    """One matrix R for each of m rows. Vectors are (m, N); NaN leaves an asset out of its row."""

    @abstractmethod
    def take(self, key: Any) -> Correlation:
        """Index the leading axes."""

    @abstractmethod
    def among(self, assets: Array) -> Correlation:
        """Select the correlations of some of the assets, given by ascending positions."""

    @abstractmethod
    def dense(self, variance: Array) -> Array:
        """The matrices (..., N, N), scaled to have this diagonal."""

    @abstractmethod
    def entries(self, first: Array | int, second: Array | int) -> Array:
        """The correlations of some pairs of assets, in a shape that broadcasts over the rows."""

    @abstractmethod
    def times(self, x: Array) -> Array:
        """Multiply each row's vector x by its matrix R."""

    @abstractmethod
    def solve(self, x: Array) -> Array:
        """The inverse of R times x; zero for the assets left out."""

    @abstractmethod
    def logdet(self, kept: Array) -> Array:
        """The log-determinants (m,) among the assets kept."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw a normal vector for each row."""
        return self.color(rng.standard_normal(shape))

    def measure(self, z: Array) -> tuple[Array, Array]:
        """Compute each row's squared Mahalanobis distance, and its log-determinant."""
        return self.distance(z), self.logdet(~np.isnan(z))

    def distance(self, z: Array) -> Array:
        """Compute the squared Mahalanobis distance of rows with any leading axes."""
        return np.nansum(z * self.solve(z), axis=-1)

    def whiten(self, z: Array) -> Array:
        """Decorrelate by the Cholesky factor, which users are promised. NaN stays NaN."""
        return Dense(self.dense(np.ones(z.shape))).whiten(z)

    def color(self, white: Array) -> Array:
        """Undo `whiten`."""
        return Dense(self.dense(np.ones(white.shape))).color(white)

    def total(self, variance: Array) -> Array:
        """Sum the covariance matrices with these variances (m, N) over the rows, to (N, N)."""
        return self.dense(variance).sum(axis=0)

    def variance_of(self, exposure: Array) -> Array:
        """The variance (m,) of the sum of exposures times standardized residuals."""
        return (self.times(exposure) * exposure).sum(axis=-1)


class Uncorrelated(Correlation):
    """The identity, of a model that says nothing about correlations."""

    def take(self, key: Any) -> Correlation:
        return self

    def among(self, assets: Array) -> Correlation:
        return self

    def dense(self, variance: Array) -> Array:
        return variance[..., None] * np.eye(variance.shape[-1])

    def entries(self, first: Array | int, second: Array | int) -> Array:
        return np.equal(first, second).astype(float)

    def times(self, x: Array) -> Array:
        return x

    def solve(self, x: Array) -> Array:
        return np.nan_to_num(x)

    def logdet(self, kept: Array) -> Array:
        return np.zeros(len(kept))

    def whiten(self, z: Array) -> Array:
        return z

    def color(self, white: Array) -> Array:
        return white


class Dense(Correlation):
    """Matrices (..., N, N) that are written out; or one matrix for all rows."""

    def __init__(self, matrices: Array) -> None:
        self.matrices = matrices

    def take(self, key: Any) -> Correlation:
        return Dense(self.matrices[key])

    def among(self, assets: Array) -> Correlation:
        if len(assets) == self.matrices.shape[-1]:
            return self
        return Dense(self.matrices[..., assets[:, None], assets])

    def dense(self, variance: Array) -> Array:
        return to_covariance(variance, self.matrices)

    def entries(self, first: Array | int, second: Array | int) -> Array:
        return self.matrices[..., first, second]

    def times(self, x: Array) -> Array:
        return (
            x @ self.matrices if self.matrices.ndim == 2 else (self.matrices @ x[..., None])[..., 0]
        )

    def solve(self, x: Array) -> Array:
        matrices = among(self.matrices, ~np.isnan(x))
        return np.linalg.solve(matrices, np.nan_to_num(x)[..., None])[..., 0]

    def distance(self, z: Array) -> Array:
        if self.matrices.shape[:-1] != z.shape or z.shape[-1] <= _FEW_ASSETS:
            return super().distance(z)
        # Cholesky's factor costs half as much as the general solver's.
        matrices, z, distances = among(self.matrices, ~np.isnan(z)), np.nan_to_num(z), []
        for row in np.ndindex(z.shape[:-1]):
            factor, failed = lapack.dpotrf(matrices[row].T, lower=True, clean=False)
            if failed:
                raise np.linalg.LinAlgError("A correlation matrix is not positive definite.")
            white = blas.dtrsv(factor, z[row], lower=True)
            distances.append(white @ white)
        return np.reshape(distances, z.shape[:-1])

    def logdet(self, kept: Array) -> Array:
        return np.linalg.slogdet(among(self.matrices, kept))[1]

    def measure(self, z: Array) -> tuple[Array, Array]:
        white, diagonal = self._substitute(z)
        return np.nansum(white**2, axis=1), 2.0 * np.log(diagonal).sum(axis=1)

    def whiten(self, z: Array) -> Array:
        return self._substitute(z)[0]

    def color(self, white: Array) -> Array:
        repeated = self.matrices.ndim == 3 and self.matrices.strides[0] == 0
        factor = np.linalg.cholesky(self.matrices[0] if repeated else self.matrices)
        return (factor @ white[..., None])[..., 0]

    def _substitute(self, z: Array) -> tuple[Array, Array]:
        """The whitened rows, and the diagonals of the Cholesky factors that whitened them."""
        missing = np.isnan(z)
        factor = np.linalg.cholesky(among(self.matrices, ~missing))
        factor = np.broadcast_to(factor, (len(z), *factor.shape[-2:]))
        white = np.where(missing, 0.0, z)
        for i in range(z.shape[1]):
            white[:, i] -= np.einsum("tj,tj->t", factor[:, i, :i], white[:, :i])
            white[:, i] /= factor[:, i, i]
        white[missing] = np.nan
        return white, np.einsum("tii->ti", factor)


def pair_information(precision: Array) -> Array:
    """What a normal row tells of its correlations, (..., pairs, pairs), given their inverse."""
    a, b = np.triu_indices(precision.shape[-1], 1)
    first, second = precision[..., a, :], precision[..., b, :]
    return first[..., a] * second[..., b] + first[..., b] * second[..., a]
