"""Nonlinear shrinkage of a correlation matrix (Ledoit and Wolf 2022)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from skgarch._numeric.linalg import LARGE_MATRIX, to_correlation
from skgarch._numeric.types import Array

# Smaller eigenvalues of a correlation matrix are no sampling noise: columns are collinear.
_NULL = 1e-9
# With about as many assets as rows, the least eigenvalues are near zero whatever the truth is.
_EDGE = 3.0  # chosen on simulated factor models
_NARROW = 0.8  # With fewer rows per asset than this, `_eigen` is faster by way of a factor.


def shrink_nonlinearly(moments: Array, n_rows: float, least: float = 1e-6) -> Array:
    """Shrink the correlations in the second moments of so many rows. The diagonal stays.

    Each principal component gets the variance that it is likely to have in new rows, and at
    least `least`. Large ones barely move, so the risk of a broad portfolio is kept.
    """
    values, vectors = _eigen(to_correlation(moments), n_rows)
    shrunk = np.maximum(_shrunk_eigenvalues(values, int(n_rows)), least)
    # Components without a vector all get one value, so they are a multiple of the identity.
    n_left_out = len(values) - vectors.shape[1]
    common = shrunk[0] if n_left_out else 0.0
    excess = shrunk[n_left_out:] - common
    vectors *= np.sqrt(np.abs(excess))
    matrix = vectors @ vectors.T
    if (excess < 0).any():
        below = vectors[:, excess < 0]
        matrix -= (2 * below) @ below.T
    np.einsum("ii->i", matrix)[...] += common
    scale = np.sqrt(np.diag(moments) / np.diag(matrix))
    matrix *= np.outer(scale, scale)
    np.fill_diagonal(matrix, np.diag(moments))
    return matrix


def _eigen(correlation: Array, n_rows: float) -> tuple[Array, Array]:
    """Return all eigenvalues in rising order, and the vectors of the last of them.

    With far fewer rows than assets, the matrix is F F' for a narrow F. The small matrix F'F has the
    same positive eigenvalues, and the others need no vectors.
    """
    n = len(correlation)
    if n > LARGE_MATRIX and n_rows < _NARROW * n:
        triangle, order, rank, _ = lapack.dpstrf(correlation.T, tol=0.1 * _NULL, lower=True)
        if rank < _NARROW * n:  # Filled gaps may have raised the rank.
            factor = np.tril(triangle[:, :rank])[np.argsort(order)]
            del triangle, correlation
            values, turn = np.linalg.eigh(factor.T @ factor)
            values, turn = values[values > _NULL], turn[:, values > _NULL]
            return np.append(np.zeros(n - len(values)), values), factor @ (turn / np.sqrt(values))
    return np.linalg.eigh(correlation)


def _shrunk_eigenvalues(values: Array, n_rows: int) -> Array:
    """Shrink eigenvalues, given in rising order, by the quadratic-inverse formula.

    `real` and `imaginary` are the parts of a smoothed Stieltjes transform of the inverse
    eigenvalues. In the `wide` case there are no more rows than assets, and the zero eigenvalues
    share one value.
    """
    rank = min(int((values > _NULL).sum()), n_rows)
    wide = len(values) > rank and len(values) >= n_rows
    size, n_rows = (len(values), rank) if wide else (rank, n_rows)
    ratio, inverse = size / n_rows, 1 / values[-rank:]
    width = (min(ratio, 1 / ratio) ** 2 / size) ** 0.35 * inverse[:, None]
    gap = inverse[:, None] - inverse
    kernel = inverse[:, None] / (gap**2 + width**2)
    real, imaginary = (kernel * gap).mean(axis=0), (kernel * width).mean(axis=0)
    shrunk, share = np.zeros(len(values)), min(ratio, 1.0)
    shrunk[-rank:] = values[-rank:] / ((1 - share + share * real) ** 2 + (share * imaginary) ** 2)
    if wide:
        shrunk[:-rank] = 1 / ((ratio - 1) * inverse.mean())
    # With about as many assets as rows, the formula fails for the smallest eigenvalues. They take
    # the value of the next larger one.
    edge = int(min(_EDGE * np.sqrt(rank) - abs(size - n_rows) / 2, rank / 2))
    if edge > 0:
        shrunk[-size : edge - rank] = shrunk[edge - rank]
    return _keep_market(shrunk * (len(values) / shrunk.sum()), values, n_rows)


def _keep_market(shrunk: Array, values: Array, n_rows: int) -> Array:
    """Raise the largest eigenvalue to the estimate for an isolated one, at the others' expense.

    Scaling to the trace takes up to a tenth of it, and so of a broad portfolio's variance.
    """
    inflation = (values[:-1] / np.maximum(values[-1] - values[:-1], _NULL)).sum() / n_rows
    gain = values[-1] / (1 + inflation) - shrunk[-1]
    if gain > _NULL:
        shrunk[:-1] *= 1 - gain / shrunk[:-1].sum()
        shrunk[-1] += gain
    return shrunk
