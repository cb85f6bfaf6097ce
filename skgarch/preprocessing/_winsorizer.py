"""Clipping extreme returns, such as bad ticks, before a model sees them."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from skgarch._engine.universe import is_changing
from skgarch._io.options import number
from skgarch._io.table import Schema, read_table
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.preprocessing._base import Preprocessor


@frozen
class ClipLimits:
    """The fitted state of `Winsorizer`."""

    schema: Schema
    lower: Array
    upper: Array


@estimator
class Winsorizer(Preprocessor[ClipLimits]):
    """Clip each column at its training mean, plus or minus k training standard deviations.

    Put it before a model, so that a crash or a bad tick does not decide the estimates. The model
    then forecasts the clipped returns, and understates the risk of the real ones.

    Labelled or dated input gives a DataFrame.

    Parameters
    ----------
    k : float, default=4.0
        Width of the band, in standard deviations.

    Attributes
    ----------
    lower_, upper_ : ndarray of shape (K,)
        The limits of each column.

    See Also
    --------
    PriceReturns : Makes the returns to clip.

    References
    ----------
    Tukey, J. W. (1962). The future of data analysis. Annals of Mathematical Statistics 33(1).

    Examples
    --------
    >>> from skgarch.preprocessing import Winsorizer
    >>> Winsorizer(k=2).fit([[-1.0], [1.0]]).transform([[0.5], [9.0]])
    array([[0.5],
           [2. ]])
    """

    k: float = option(4.0, number(0, np.inf, "()"))

    @property
    def lower_(self) -> Array:
        """Lower limit of each column."""
        return self._require_fitted().lower.copy()

    @property
    def upper_(self) -> Array:
        """Upper limit of each column."""
        return self._require_fitted().upper.copy()

    def fit(self, X: Data, y: object = None) -> Self:
        """Find the limits.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Returns; missing values are passed over.
        y : ignored

        Returns
        -------
        self
        """
        self._check_options()
        table = read_table(X)
        empty = np.isnan(table.values).all(axis=0)
        if empty.any() and not is_changing():  # where assets come and go, it is not listed yet
            raise ValueError(f"Column {table.labels[empty.argmax()]!r} is empty. Drop it.")
        values = np.where(empty, 0.0, table.values)
        mean = np.nanmean(values, axis=0)
        width = np.where(empty, np.inf, self.k * np.nanstd(values, axis=0))
        self._fitted = ClipLimits(table.schema(), mean - width, mean + width)
        return self

    def transform(self, X: Data) -> Any:
        """Clip.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Returns; missing values stay missing.

        Returns
        -------
        ndarray or DataFrame of shape (n, K)
        """
        table = self._read_like_training(X)
        return self._like(table, np.clip(table.values, self._fitted.lower, self._fitted.upper))
