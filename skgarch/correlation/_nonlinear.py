"""Nonlinear shrinkage of a correlation matrix (Ledoit and Wolf 2022)."""

from __future__ import annotations

import numpy as np

from skgarch._numeric.linalg import to_correlation, to_covariance
from skgarch._numeric.types import Array

# Smaller eigenvalues of a correlation matrix are no sampling noise: columns are collinear.
_NULL = 1e-9
# With about as many assets as rows, the least eigenvalues are near zero whatever the truth is.
_EDGE = 3.0  # chosen on simulated factor models


def shrink_nonlinearly(moments: Array, n_rows: float, least: float = 1e-6) -> Array:
    """Shrink the correlations in the second moments of so many rows. The diagonal stays.

    Each principal component gets the variance that it is likely to have in new rows, and at
    least `least`. Large ones barely move, so the risk of a broad portfolio is kept.
    """
    values, vectors = np.linalg.eigh(to_correlation(moments))
    factor = vectors * np.sqrt(np.maximum(_shrunk_eigenvalues(values, int(n_rows)), least))
    return to_covariance(np.diag(moments), to_correlation(factor @ factor.T))


def _shrunk_eigenvalues(values: Array, n_rows: int) -> Array:
    """The quadratic-inverse formula, for eigenvalues in rising order."""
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
    # The formula fails at that edge, so those components take the value of the next one.
    edge = int(min(_EDGE * np.sqrt(rank) - abs(size - n_rows) / 2, rank / 2))
    if edge > 0:
        shrunk[-size : edge - rank] = shrunk[edge - rank]
    return _keep_market(shrunk * (len(values) / shrunk.sum()), values, n_rows)


def _keep_market(shrunk: Array, values: Array, n_rows: int) -> Array:
    """Raise the largest eigenvalue to the estimate for an isolated one, at the others' expense.

    Scaling to the trace takes up to a tenth of it, and so of a broad portfolio's variance.
    """
    pull = (values[:-1] / np.maximum(values[-1] - values[:-1], _NULL)).sum() / n_rows
    gain = values[-1] / (1 + pull) - shrunk[-1]
    if gain > _NULL:
        shrunk[:-1] *= 1 - gain / shrunk[:-1].sum()
        shrunk[-1] += gain
    return shrunk
