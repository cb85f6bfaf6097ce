"""The long-run matrix of a correlation model, and the likelihood that suits it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from skgarch._io.messages import warn
from skgarch._numeric.linalg import (
    clip_eigenvalues,
    is_positive_definite,
    to_correlation,
    to_covariance,
)
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.correlation._nonlinear import shrink_nonlinearly
from skgarch.correlation._pairs import Pairs, all_pairs, composite_pairs
from skgarch.correlation._products import Products

_MANY_ASSETS = 50
_LEAST_OVERLAP = 3  # A pair with fewer rows in common counts as uncorrelated.
# A correlation matrix counts as such if its smallest eigenvalue is below these.
_ILL_CONDITIONED, _SINGULAR = 1e-4, 1e-8
_LEAST_SHRINKAGE, _ENOUGH_SHRINKAGE = 1e-3, 0.02


@frozen
class LongRun:
    """A matrix estimated by its moments, and the entries whose likelihood is maximized."""

    matrix: Array
    method: str  # "sample", "ledoit-wolf" or "nonlinear"
    shrinkage: float  # for "nonlinear", the linear one that comes nearest to it
    pairs: Pairs
    # If given, DCC's likelihood is the full one among these assets, and not that of the pairs.
    subset: Array | None = None

    @property
    def likelihood(self) -> str:
        """The name of the likelihood: "full", "composite" or "subset"."""
        if self.subset is not None:
            return "subset"
        return "composite" if self.pairs.composite else "full"

    def of(self, z: Array) -> LongRun:
        """Return a copy whose matrix is that of other residuals, under the same settings."""
        return replace(self, matrix=self.shrunk(z))

    def shrunk(self, z: Array) -> Array:
        """Return the second moments (N, N) of residuals (n, N), shrunk as this matrix was."""
        if self.method == "nonlinear":
            return nonlinear_moments(z)
        return shrink(second_moments(z), self.shrinkage)


def second_moments(z: Array) -> Array:
    """Return the mean of z z', shape (N, N).

    With gaps, each correlation is taken over the rows that have both assets.
    """
    missing = np.isnan(z)
    if not missing.any():
        return z.T @ z / len(z)
    filled, seen = np.where(missing, 0.0, z), (~missing).astype(float)
    squares = (filled**2).T @ seen
    correlation = filled.T @ filled / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    correlation[seen.T @ seen < _LEAST_OVERLAP] = 0.0
    np.fill_diagonal(correlation, 1.0)
    return to_covariance(np.diag(squares) / seen.sum(axis=0), correlation)


def correlation_slopes(z: Array, changes: Array) -> Array:
    """Differentiate the correlations of `second_moments(z)` along K changes of the residuals.

    `changes` is (K, n, N). Entry [k, i, j] of the result is the slope of the correlation of i and j
    when column i alone moves by changes[k, :, i].
    """
    seen, z, changes = 1.0 * ~np.isnan(z), np.nan_to_num(z), np.nan_to_num(changes)
    squares = np.maximum((z**2).T @ seen, 1e-150)
    growth = (changes * z).swapaxes(1, 2) @ seen / squares
    slopes = (changes.swapaxes(1, 2) @ z - growth * (z.T @ z)) / np.sqrt(squares * squares.T)
    return slopes * (seen.T @ seen >= _LEAST_OVERLAP)


def shrink(matrix: Array, intensity: float) -> Array:
    """Pull the correlations toward zero, after mending a matrix that gaps left indefinite."""
    if not intensity:
        return matrix
    matrix = clip_eigenvalues(matrix, -1e-12)
    return (1 - intensity) * matrix + intensity * np.diag(np.diag(matrix))


def nonlinear_moments(z: Array) -> Array:
    """Return the second moments (N, N) of z under nonlinear shrinkage.

    An asset that never moves is taken as independent, with a variance of one.
    """
    moved = np.abs(z) > 0
    if not (known := moved.any(axis=0)).all():
        moments = np.eye(z.shape[1])
        if known.any():
            moments[np.ix_(known, known)] = nonlinear_moments(z[:, known])
        return moments
    moments, n_rows = second_moments(z), moved.any(axis=1).sum()
    if not np.isnan(z).any():
        return shrink_nonlinearly(moments, n_rows, _LEAST_SHRINKAGE)
    # Correlations from different rows lack the spectrum that the formula assumes. Cross products
    # that are filled in have it, and a second round undoes most of the first guess's shrinkage.
    guess = shrink(moments, max(_linear_intensity(z), _LEAST_SHRINKAGE))
    for _ in range(2):
        filled = Products.of(z, np.linalg.inv(guess)).weighted(np.ones((1, len(z))))[0]
        filled = to_covariance(np.diag(moments), to_correlation(filled))
        guess = shrink_nonlinearly(filled, n_rows, _LEAST_SHRINKAGE)
    return guess


def representatives(z: Array, count: int) -> Array:
    """Choose at most `count` assets to stand for all, whatever the order of the columns.

    They have few gaps, and range from the least to the most correlated with the rest.
    """
    if z.shape[1] <= count:
        return np.arange(z.shape[1])
    gaps, filled = np.isnan(z).mean(axis=0), np.nan_to_num(z)
    eligible = np.flatnonzero(gaps <= np.sort(gaps)[count - 1] + 0.1)
    ranked = eligible[np.argsort((filled.sum(axis=1) @ filled)[eligible])]
    return np.sort(ranked[((np.arange(count) + 0.5) * len(ranked) / count).astype(int)])


def choose_long_run(
    z: Array, labels: list[Hashable], target: str = "sample", likelihood: str = "full"
) -> LongRun:
    """Settle the options `target` and `likelihood`, and estimate the long-run matrix.

    By default the matrix is shrunk only if it is singular, and then with a warning.
    `likelihood="subset"` acts as "auto", except that with many assets it takes the full likelihood
    of some of them rather than the composite one.
    """
    sample = second_moments(z)
    correlation, n = to_correlation(sample), len(sample)
    smallest = np.linalg.eigvalsh(correlation)[0]
    many, ill_conditioned = n > _MANY_ASSETS, smallest < _ILL_CONDITIONED
    degenerate = smallest < _SINGULAR if target == "sample" else ill_conditioned
    method = target
    if target == "auto":
        method = "nonlinear" if many else "sample"
    if degenerate and method == "sample":
        method = "nonlinear" if len(z) <= 2 * n else "ledoit-wolf"
    intensity, matrix = 0.0, sample
    if method == "nonlinear" and n > 1:
        matrix = nonlinear_moments(z)
        off_diagonal = correlation - np.eye(n)
        # Regress the shrunk correlations on the raw ones, for the nearest linear shrinkage.
        sum_of_squares = max((off_diagonal**2).sum(), 1e-300)
        share_kept = (to_correlation(matrix) * off_diagonal).sum() / sum_of_squares
        intensity = float(np.clip(1 - share_kept, _LEAST_SHRINKAGE * degenerate, 1))
    elif method == "ledoit-wolf" and n > 1:
        intensity = max(_linear_intensity(z), _LEAST_SHRINKAGE * degenerate)
        if target != method and not np.isnan(z).any():
            # Collinear columns need little. More would understate a broad portfolio's risk.
            intensity = min(intensity, _ENOUGH_SHRINKAGE)
        matrix = shrink(sample, intensity)
    if degenerate and not (target == "nonlinear" and len(z) <= n):
        _warn(z, correlation, labels, intensity if method == "ledoit-wolf" else None)
    composite = likelihood == "composite" or (likelihood != "full" and (many or ill_conditioned))
    pairs = composite_pairs(correlation) if composite and n > 1 else all_pairs(n)
    subset = None
    if likelihood == "subset" and many:
        chosen = representatives(z, _MANY_ASSETS)
        subset = None if is_ill_conditioned(z[:, chosen]) else chosen
    return LongRun(matrix, method, intensity, pairs, subset)


def is_ill_conditioned(z: Array) -> bool:
    """Tell whether some columns are collinear, or almost."""
    return bool(np.linalg.eigvalsh(to_correlation(second_moments(z)))[0] < _ILL_CONDITIONED)


def warn_if_singular(z: Array, labels: list[Hashable]) -> None:
    """Name the cause of a singular matrix, for a model that always shrinks it nonlinearly."""
    correlation = to_correlation(second_moments(z))
    if is_positive_definite(correlation, _SINGULAR):
        return
    # Gaps alone leave the matrix of many assets indefinite, which is no news to the user.
    if is_positive_definite(correlation, -_SINGULAR):
        _warn(z, correlation, labels, None)


def _warn(z: Array, correlation: Array, labels: list[Hashable], intensity: float | None) -> None:
    how = "nonlinearly" if intensity is None else f"toward the identity by {intensity:.3g}"
    warn(
        f"The correlation matrix is singular or nearly so: {_cause(z, correlation, labels)}. "
        f"Its target was shrunk {how} (Ledoit-Wolf)."
    )


def _linear_intensity(z: Array) -> float:
    """Return Ledoit and Wolf's intensity of linear shrinkage toward the identity."""
    from sklearn.covariance import ledoit_wolf_shrinkage  # slow to import

    unit = np.nan_to_num(z / np.sqrt(np.nanmean(z**2, axis=0)))
    return float(ledoit_wolf_shrinkage(unit, assume_centered=True))


def _cause(z: Array, correlation: Array, labels: list) -> str:
    """Say in words why a correlation matrix is singular."""
    if len(z) <= len(correlation):
        return f"there are {len(correlation)} assets and only {len(z)} rows"
    i, j = np.unravel_index(np.abs(np.triu(correlation, 1)).argmax(), correlation.shape)
    if abs(correlation[i, j]) > 0.999:
        return f"columns {labels[i]!r} and {labels[j]!r} are duplicates, or almost"
    loadings = np.abs(np.linalg.eigh(correlation)[1][:, 0])
    involved = [labels[k] for k in np.argsort(-loadings)[:5] if loadings[k] > 0.1 * loadings.max()]
    gaps = ", or overlap too little" if np.isnan(z).any() else ""
    return f"columns such as {involved} are collinear{gaps}"
