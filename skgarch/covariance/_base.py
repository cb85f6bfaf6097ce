"""The contract of covariance models, and what the joint ones share."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skgarch._engine.placed import Model
from skgarch._io.types import Columns
from skgarch._model.fitted import Errors, Name, Parameters, half_life
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator
from skgarch.base._forecaster import BaseForecaster
from skgarch.base._news import news_surface
from skgarch.correlation._long_run import choose_long_run

# Every forecast correlation matrix keeps its eigenvalues above this, so that it can be factored.
LEAST_EIGENVALUE = 1e-10
# A sample correlation matrix with an eigenvalue below this counts as singular.
SINGULAR = 1e-7


class BaseCovariance(BaseForecaster[Model]):
    """An estimator of returns whose `predict` gives covariance matrices (n, N, N)."""

    def news_impact(
        self,
        a: Hashable,
        b: Hashable,
        quantity: str = "covariance",
        *,
        shocks: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Map the next forecast over the shocks to two assets (Kroner and Ng 1998).

        Other columns stay at their means. The model starts from its long-run state; where it
        has none, the surface is an average over the training rows' states.

        Parameters
        ----------
        a, b : label or int
            Two targets, as columns of X.
        quantity : {"covariance", "correlation", "variance"}, default="covariance"
            "variance" is that of `a`.
        shocks : array-like of shape (m,), default=None
            In standard deviations of that state. None means -4 to 4, in steps of 0.2.

        Returns
        -------
        DataFrame of shape (m, m)
            Rows are the shocks to `a`, and columns those to `b`.
        """
        return news_surface(self._require_fitted(), a, b, quantity, shocks)


@estimator
class JointCovariance(BaseCovariance[Model]):
    """A covariance model that does not split into a volatility step and a correlation step.

    Parameters
    ----------
    targets : label, position or list of them, default=None
        The columns to model. None means all.
    """

    targets: Columns | None = None


@frozen
class ConstantMean:
    """Each asset's training mean, or zero."""

    labels: list[Hashable]
    values: Array
    estimated: bool

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.labels) * self.estimated

    def parameters(self) -> Parameters:
        """Return the means as parameters, or none if they are held at zero."""
        names: list[Name] = [(label, "mu") for label in self.labels[: self.size]]
        return Parameters(names, self.values[: self.size])

    def refit(self, returns: Array) -> ConstantMean:
        """Estimate the means of other returns (n, N)."""
        return replace(self, values=center_and_scale(returns, self.estimated)[0])

    def errors(self, returns: Array) -> Errors:
        """Compute the standard errors of the means, from the training returns (n, N)."""
        errors = np.nanstd(returns, axis=0) / np.sqrt((~np.isnan(returns)).sum(axis=0))
        return Errors(errors[: self.size], np.zeros(self.size, dtype=bool))


def center_and_scale(returns: Array, fit_intercept: bool) -> tuple[Array, Array]:
    """Return each column's mean, or zero, and its root mean square about that: both (N,)."""
    mean = np.nanmean(returns, axis=0) if fit_intercept else np.zeros(returns.shape[1])
    return mean, np.sqrt(np.nanmean((returns - mean) ** 2, axis=0))


def dynamics_table(labels: list[Hashable], persistence: float, long_run: Array) -> pd.DataFrame:
    """Build the summary's table for assets of one persistence, given their long-run variances."""
    columns = {"persistence": persistence, "half_life": half_life(persistence)}
    index = pd.Index(labels, tupleize_cols=False)
    return pd.DataFrame({**columns, "long_run_variance": long_run}, index)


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
    """Return the share by which to shrink the correlations: zero, or more with a warning."""
    mean, scale = center_and_scale(returns, True)
    return choose_long_run((returns - mean) / scale, labels).shrinkage
