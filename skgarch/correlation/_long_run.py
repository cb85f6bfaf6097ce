"""The long-run matrix of a correlation model, and the likelihood that suits it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from skgarch._io.messages import warn
from skgarch._numeric.linalg import clip_eigenvalues, to_correlation, to_covariance
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.correlation._pairs import Pairs, all_pairs, composite_pairs

_MANY_ASSETS = 50
# Smallest eigenvalues of a correlation matrix
_ILL_CONDITIONED, _SINGULAR = 1e-4, 1e-8
_LEAST_SHRINKAGE = 1e-3


@frozen
class LongRun:
    """A matrix estimated by its moments, and the entries whose likelihood is maximized."""

    matrix: Array
    method: str  # "sample" or "ledoit-wolf"
    shrinkage: float
    pairs: Pairs

    @property
    def likelihood(self) -> str:
        """Its name, "full" or "composite"."""
        return "composite" if self.pairs.composite else "full"

    def of(self, z: Array) -> LongRun:
        """The matrix of other residuals, with the same shrinkage and pairs."""
        return replace(self, matrix=shrink(second_moments(z), self.shrinkage))


def second_moments(z: Array) -> Array:
    """The mean of z z'. With gaps, each correlation is taken over the rows that have the pair."""
    missing = np.isnan(z)
    if not missing.any():
        return z.T @ z / len(z)
    filled, seen = np.where(missing, 0.0, z), (~missing).astype(float)
    squares = (filled**2).T @ seen
    correlation = filled.T @ filled / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    correlation[seen.T @ seen < 3] = 0.0
    np.fill_diagonal(correlation, 1.0)
    return to_covariance(np.diag(squares) / seen.sum(axis=0), correlation)


def shrink(matrix: Array, intensity: float) -> Array:
    """Pull the correlations toward zero, after mending a matrix that gaps left indefinite."""
    if not intensity:
        return matrix
    matrix = clip_eigenvalues(matrix, -1e-12)
    return (1 - intensity) * matrix + intensity * np.diag(np.diag(matrix))


def choose_long_run(
    z: Array, labels: list[Hashable], target: str = "sample", likelihood: str = "full"
) -> LongRun:
    """Settle the options `target` and `likelihood`, and estimate the matrix.

    By default it is shrunk only if it is singular, and then with a warning.
    """
    sample = second_moments(z)
    correlation, n = to_correlation(sample), len(sample)
    smallest = np.linalg.eigvalsh(correlation)[0]
    hard = n > _MANY_ASSETS or smallest < _ILL_CONDITIONED
    degenerate = smallest < (_SINGULAR if target == "sample" else _ILL_CONDITIONED)
    shrunk = target == "ledoit-wolf" or (target == "auto" and hard) or degenerate
    intensity = 0.0
    if shrunk and n > 1:
        from sklearn.covariance import ledoit_wolf_shrinkage  # slow to import

        unit = np.nan_to_num(z / np.sqrt(np.diag(sample)))
        intensity = float(ledoit_wolf_shrinkage(unit, assume_centered=True))
    if degenerate:
        intensity = max(intensity, _LEAST_SHRINKAGE)
        warn(
            f"The correlation matrix is singular or nearly so: {_cause(z, correlation, labels)}. "
            f"Its target was shrunk toward the identity by {intensity:.3g} (Ledoit-Wolf)."
        )
    composite = n > 1 and (likelihood == "composite" or (likelihood == "auto" and hard))
    pairs = composite_pairs(correlation) if composite else all_pairs(n)
    return LongRun(
        shrink(sample, intensity), "ledoit-wolf" if shrunk else "sample", intensity, pairs
    )


def is_ill_conditioned(z: Array) -> bool:
    """Whether some columns are collinear, or almost."""
    return bool(np.linalg.eigvalsh(to_correlation(second_moments(z)))[0] < _ILL_CONDITIONED)


def _cause(z: Array, correlation: Array, labels: list) -> str:
    if len(z) <= len(correlation):
        return f"there are {len(correlation)} assets and only {len(z)} rows"
    i, j = np.unravel_index(np.abs(np.triu(correlation, 1)).argmax(), correlation.shape)
    if abs(correlation[i, j]) > 0.999:
        return f"columns {labels[i]!r} and {labels[j]!r} are duplicates, or almost"
    loadings = np.abs(np.linalg.eigh(correlation)[1][:, 0])
    involved = [labels[k] for k in np.argsort(-loadings)[:5] if loadings[k] > 0.1 * loadings.max()]
    gaps = ", or overlap too little" if np.isnan(z).any() else ""
    return f"columns such as {involved} are collinear{gaps}"
