"""Correlation forecasts whose structure spares them N by N numbers for each row."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from skgarch._model.correlations import Correlation, Dense
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array


class Structured(Correlation):
    """Correlations that fall back on full matrices wherever their structure does not help."""

    sd: Array  # (..., N) of the covariances that it scales to a unit diagonal

    def among(self, assets: Array) -> Correlation:
        return self._written().among(assets)

    def entries(self, first: Array | int, second: Array | int) -> Array:
        return self._written().entries(first, second)

    def solve(self, x: Array) -> Array:
        return self._written().solve(x)

    def logdet(self, kept: Array) -> Array:
        return self._written().logdet(kept)

    def measure(self, z: Array) -> tuple[Array, Array]:
        return self._written().measure(z)

    def _written(self) -> Dense:
        return Dense(self.dense(np.ones(self.sd.shape)))


class Shared:
    """A positive definite matrix that many rows have in common, and its factors."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self._parts: dict[bytes, Shared] = {}

    @cached_property
    def factor(self) -> Array:
        """The lower Cholesky factor."""
        return np.linalg.cholesky(self.matrix)

    @cached_property
    def inverse_factor(self) -> Array:
        """The inverse of the lower Cholesky factor."""
        return lapack.dtrtri(self.factor, lower=True)[0]

    def among(self, assets: Array) -> Shared:
        """Return the submatrix of some assets, which is kept with its factors."""
        if assets.tobytes() not in self._parts:
            self._parts[assets.tobytes()] = Shared(self.matrix[np.ix_(assets, assets)])
        return self._parts[assets.tobytes()]


class LowRank(Structured):
    """The correlations of S + V'V, where all rows share S, and each has its own V (..., r, N).

    Simulated paths of DCC have this form: V holds a path's own shocks so far, weighted.
    """

    def __init__(self, shared: Shared, terms: Array, sd: Array) -> None:
        self.shared, self.terms, self.sd = shared, terms, sd

    def take(self, key: Any) -> Correlation:
        return LowRank(self.shared, self.terms[key], self.sd[key])

    def among(self, assets: Array) -> Correlation:
        """Return the correlations of some assets, with copies of the terms."""
        return LowRank(
            self.shared.among(assets), *(x.take(assets, -1) for x in (self.terms, self.sd))
        )

    def dense(self, variance: Array) -> Array:
        own = self.terms.swapaxes(-1, -2) @ self.terms
        return Dense(to_correlation(self.shared.matrix + own)).dense(variance)

    def times(self, x: Array) -> Array:
        x = x / self.sd
        own = self._combine((self.terms @ x[..., None])[..., 0])
        return (_apply(self.shared.matrix, x) + own) / self.sd

    def distance(self, z: Array) -> Array:
        if np.isnan(z).any():
            return super().distance(z)
        # Woodbury's identity, after whitening by the shared factor
        white, terms = (_apply(self.shared.inverse_factor, x) for x in (z * self.sd, self.terms))
        along = terms @ white[..., None]
        core = terms @ terms.swapaxes(-1, -2) + np.eye(terms.shape[-2])
        return (white**2).sum(axis=-1) - (along * np.linalg.solve(core, along)).sum(axis=(-1, -2))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        white = rng.standard_normal(shape).reshape(-1, shape[-1])
        # The factor is triangular, which halves the cost of the product.
        z = blas.dtrmm(1.0, self.shared.factor.T, white.T, trans_a=1, overwrite_b=1).T
        z = z.reshape(shape)
        z += self._combine(rng.standard_normal(self.terms.shape[:-1]))
        z /= self.sd
        return z

    def total(self, variance: Array) -> Array:
        scale = np.sqrt(variance) / self.sd
        terms = (self.terms * scale[:, None]).reshape(-1, scale.shape[1])
        return self.shared.matrix * (scale.T @ scale) + terms.T @ terms

    def _combine(self, amounts: Array) -> Array:
        """Sum the rows of V, weighted by `amounts` (..., r)."""
        return (amounts[..., None, :] @ self.terms)[..., 0, :]


class Stretched(Structured):
    """Correlations whose variance is scaled along one portfolio, and across it.

    They are those of `along * M + across * (R - M)`, where R is `inner`, and M = betas betas' is
    the part of R that the portfolio explains. The portfolio's variance is multiplied by `along`,
    and that of any portfolio uncorrelated with it by `across`.
    """

    def __init__(
        self, inner: Correlation, portfolio: Array, betas: Array, along: Array, across: Array
    ) -> None:
        """Take a unit-variance portfolio and its betas (..., N), and the two factors (..., 1)."""
        self.inner, self.portfolio, self.betas = inner, portfolio, betas
        self.along, self.across = along, across
        self.sd = np.sqrt(across + (along - across) * betas**2)

    @staticmethod
    def of(inner: Correlation, weights: Array, factors: Array) -> Stretched:
        """Stretch by the factors (..., 2), along a portfolio (N,) and across it."""
        portfolio = np.broadcast_to(weights, (*factors.shape[:-1], len(weights)))
        covariances = inner.times(portfolio)
        sd = np.sqrt(covariances @ weights)[..., None]
        return Stretched(
            inner, portfolio / sd, covariances / sd, factors[..., :1], factors[..., 1:]
        )

    def take(self, key: Any) -> Correlation:
        parts = (self.portfolio, self.betas, self.along, self.across)
        return Stretched(self.inner.take(key), *(part[key] for part in parts))

    def dense(self, variance: Array) -> Array:
        scale = np.sqrt(variance) / self.sd
        betas = self.betas * scale
        matrices = self.inner.dense(self.across * scale**2)
        matrices += betas[..., None] * betas[..., None, :] * (self.along - self.across)[..., None]
        np.einsum("...ii->...i", matrices)[...] = variance
        return matrices

    def times(self, x: Array) -> Array:
        x = x / self.sd
        moved = (self.along - self.across) * (self.betas * x).sum(axis=-1, keepdims=True)
        return (self.across * self.inner.times(x) + moved * self.betas) / self.sd

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        z = self.inner.draw(rng, shape)
        explained = self.betas * (self.portfolio * z).sum(axis=-1, keepdims=True)
        return (np.sqrt(self.along) * explained + np.sqrt(self.across) * (z - explained)) / self.sd

    def total(self, variance: Array) -> Array:
        scale = np.sqrt(variance) / self.sd
        betas = self.betas * scale
        moved = ((self.along - self.across) * betas).T @ betas
        return self.inner.total(self.across * scale**2) + moved


class Diluted(Structured):
    """The correlations `S R S + I - S S`, of assets that each have some noise of their own added.

    The diagonal matrix S has the part of each volatility that is still `shared`. Values above one
    take such noise out again; those correlations cannot be drawn from.
    """

    def __init__(self, inner: Correlation, shared: Array) -> None:
        self.inner, self.shared, self.sd = inner, shared, np.broadcast_to(1.0, shared.shape)

    @staticmethod
    def of(inner: Correlation, shared: Array) -> Correlation:
        """Dilute some correlations by the parts (..., N), unless all of those are one."""
        if (shared == 1).all():
            return inner
        if isinstance(inner, Dense):  # One matrix may stand for many rows.
            inner = Dense(np.broadcast_to(inner.matrices, (*shared.shape, shared.shape[-1])))
        return Diluted(inner, shared)

    def take(self, key: Any) -> Correlation:
        return Diluted.of(self.inner.take(key), self.shared[key])

    def dense(self, variance: Array) -> Array:
        matrices = self.inner.dense(variance * self.shared**2)
        np.einsum("...ii->...i", matrices)[...] = variance
        return matrices

    def times(self, x: Array) -> Array:
        return self.shared * self.inner.times(self.shared * x) + (1 - self.shared**2) * x

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        common = self.shared * self.inner.draw(rng, shape)
        return common + np.sqrt(1 - self.shared**2) * rng.standard_normal(shape)

    def total(self, variance: Array) -> Array:
        own = (variance * (1 - self.shared**2)).sum(axis=0)
        return self.inner.total(variance * self.shared**2) + np.diag(own)


def _apply(matrix: Array, x: Array) -> Array:
    """Multiply all vectors (..., N) by one matrix, in a single product."""
    return (x.reshape(-1, x.shape[-1]) @ matrix.T).reshape(x.shape)
