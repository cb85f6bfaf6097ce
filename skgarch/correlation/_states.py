"""Constant correlation matrices whose entries are parameters, as in STCC and RSDC."""

from __future__ import annotations

import math

import numpy as np

from skgarch._core.types import Array
from skgarch.base._recursion import MAX_INFERRED_PARAMETERS

MAX_CORRELATION = 1 - 1e-9
# A state that covers few rows has an unbounded likelihood at singular matrices. So each state
# also sees this fraction of one uncorrelated row, which moves a sound estimate by about 1e-2 / n.
_GUARD_ROWS = 0.01


def to_matrix(entries: Array, n_assets: int) -> Array:
    """Build correlation matrices (..., N, N) from entries in the order of `np.triu_indices`."""
    first, second = np.triu_indices(n_assets, 1)
    matrix = np.ones((*entries.shape[:-1], n_assets, n_assets))
    matrix[..., first, second] = matrix[..., second, first] = entries
    return matrix


def to_entries(matrix: Array) -> Array:
    """Undo `to_matrix`."""
    first, second = np.triu_indices(matrix.shape[-1], 1)
    return matrix[..., first, second]


def packed_places(n_assets: int) -> Array:
    """Where each of those entries stands in a matrix packed by `all_pairs`."""
    first, second = np.triu_indices(n_assets, 1)
    return n_assets + second * (second - 1) // 2 + first


def guard(matrices: Array) -> tuple[float, Array]:
    """The log-prior that keeps states (K, N, N) positive definite, and its slopes (K, pairs)."""
    values, vectors = np.linalg.eigh(matrices)
    if values.min() <= 1e-12:
        return math.nan, np.zeros_like(to_entries(matrices))
    slopes = (vectors * (values**-2 - 1 / values)[:, None]) @ vectors.transpose(0, 2, 1)
    value = -0.5 * (np.log(values) + 1 / values - 1).sum()
    return _GUARD_ROWS * float(value), _GUARD_ROWS * to_entries(slopes)


def check_size(owner: str, n_parameters: int, cure: str) -> None:
    """Refuse a search over more parameters than a curvature matrix can bear."""
    if n_parameters > MAX_INFERRED_PARAMETERS:
        raise ValueError(
            f"{owner} would search over {n_parameters:,} parameters, and the limit is "
            f"{MAX_INFERRED_PARAMETERS:,}. {cure}"
        )
