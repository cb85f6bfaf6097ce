"""The contract of covariance models, and what the joint ones share."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array
from skgarch.base._docs import documented as _documented
from skgarch.base._forecaster import BaseForecaster
from skgarch.base._news import NewsImpactSurface
from skgarch.correlation._long_run import choose_target

# Every forecast correlation matrix keeps its eigenvalues above this, so that it can be factored.
LEAST_EIGENVALUE = 1e-10
# A sample correlation matrix with an eigenvalue below this counts as singular.
SINGULAR = 1e-7

documented = _documented(
    targets="""
    targets : label, position or list of them, default=None
        The columns to model. None means all.
    """,
    long_run="""
    correlation_ : ndarray of shape (N, N)
        The constant correlation matrix.
    persistence_ : float
        The rate at which shocks to the variances die out.
    stationary_ : bool
        Whether that rate is below one. The fit does not impose it.
    long_run_variance_ : ndarray of shape (N,)
        Unconditional variances under normal shocks; NaN if the model is not stationary.
    """,
)


class BaseCovariance(NewsImpactSurface, BaseForecaster):
    """A model of returns whose `predict` gives covariance matrices (n, N, N)."""


def center_and_scale(returns: Array, fit_intercept: bool) -> tuple[Array, Array]:
    """Each column's mean, or zero, and its root mean square about that."""
    mean = np.nanmean(returns, axis=0) if fit_intercept else np.zeros(returns.shape[1])
    return mean, np.sqrt(np.nanmean((returns - mean) ** 2, axis=0))


def mean_errors(returns: Array) -> Array:
    """Standard errors of the columns' means."""
    return np.nanstd(returns, axis=0) / np.sqrt((~np.isnan(returns)).sum(axis=0))


def explain_singular(returns: Array, labels: list[Hashable]) -> str | None:
    """Say why complete returns (n, N) have a singular covariance matrix, if they do."""
    if len(returns) <= len(labels):
        return f"there are {len(labels)} assets and only {len(returns)} rows"
    centered = returns - returns.mean(axis=0)
    values, vectors = np.linalg.eigh(to_correlation(centered.T @ centered))
    if values[0] >= SINGULAR:
        return None
    loadings = np.abs(vectors[:, 0])
    involved = [labels[k] for k in np.flatnonzero(loadings > 0.1 * loadings.max())[:10]]
    return f"the columns {involved} are duplicates or collinear"


def singular_shrinkage(returns: Array, labels: list[Hashable]) -> float:
    """The share by which to shrink the correlations. It is zero, or comes with a warning."""
    mean, scale = center_and_scale(returns, True)
    return choose_target((returns - mean) / scale, labels, "sample", "full")["target_shrinkage"]
