"""Constant correlation matrices whose entries are parameters, as in STCC and RSDC."""

from __future__ import annotations

import functools
import math

import numpy as np

from skgarch._model.fitted import MAX_INFERRED_PARAMETERS
from skgarch._numeric.problem import Problem, Solution, maximize
from skgarch._numeric.types import Array

# A state that covers few rows has an unbounded likelihood at singular matrices. So each state also
# sees this fraction of one uncorrelated row, which moves a sound estimate by about 1e-2 / n. This
# prior also takes the place of bounds on the correlations.
_GUARD_ROWS = 0.01


@functools.lru_cache(maxsize=8)
def _upper(n_assets: int) -> tuple[Array, ...]:
    return np.triu_indices(n_assets, 1)


def to_matrix(entries: Array, n_assets: int) -> Array:
    """Build correlation matrices (..., N, N) from entries in the order of `np.triu_indices`."""
    first, second = _upper(n_assets)
    matrix = np.ones((*entries.shape[:-1], n_assets, n_assets))
    matrix[..., first, second] = matrix[..., second, first] = entries
    return matrix


def to_entries(matrix: Array) -> Array:
    """Return the entries (..., pairs) above the diagonal of matrices (..., N, N)."""
    first, second = _upper(matrix.shape[-1])
    return matrix[..., first, second]


def packed_places(n_assets: int) -> Array:
    """Return where each entry of `to_entries` stands in a matrix packed by `all_pairs`."""
    first, second = _upper(n_assets)
    return n_assets + second * (second - 1) // 2 + first


def guard(matrices: Array) -> tuple[float, Array]:
    """Return the log-prior that keeps matrices (K, N, N) positive definite, and its slopes.

    Each matrix R adds -`_GUARD_ROWS` / 2 * (log det(R) + trace(R^-1) - N). The slopes are (K,
    pairs). The value is NaN if a matrix is not positive definite.
    """
    values, vectors = np.linalg.eigh(matrices)
    if values.min() <= 1e-12:
        return math.nan, np.zeros_like(to_entries(matrices))
    slopes = (vectors * (values**-2 - 1 / values)[:, None]) @ vectors.transpose(0, 2, 1)
    value = -0.5 * (np.log(values) + 1 / values - 1).sum()
    return _GUARD_ROWS * float(value), _GUARD_ROWS * to_entries(slopes)


def maximize_with_ridge(problem: Problem, start: Array) -> Solution:
    """Maximize a likelihood whose states may cover fewer rows than they have parameters.

    The outer product of such scores is singular, and would send a step to infinity. Further rows
    that cancel in the gradient give it a ridge, and leave the maximum where it is.
    """
    ridge = np.diag(1 / problem.space.typical)

    def scores(theta: Array) -> tuple[Array, Array]:
        loglik, gradients = problem.scores(theta)
        return loglik, np.hstack([gradients.T, ridge, -ridge]).T

    return maximize(Problem(scores, problem.space), start, tolerance=1e-8, max_iter=1000)


def check_searchable(owner: str, n_parameters: int, cure: str) -> None:
    """Refuse a search over more parameters than a curvature matrix can bear."""
    if n_parameters > MAX_INFERRED_PARAMETERS:
        raise ValueError(
            f"{owner} would search over {n_parameters:,} parameters, and the limit is "
            f"{MAX_INFERRED_PARAMETERS:,}. {cure}"
        )
