"""skgarch's models inside other libraries."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone

from skgarch._io.options import FLAG, check, fill_parts, integer
from skgarch._io.types import Data
from skgarch._saving import versioned
from skgarch.base._estimator import Estimator, fitted_state
from skgarch.correlation._base import BaseCorrelation
from skgarch.covariance.two_step._two_step import TwoStepGARCH
from skgarch.metrics._run import fitted_steps, last_step

try:
    from skfolio.moments import BaseCovariance
except ImportError as error:
    raise ImportError(
        'skgarch.interop needs skfolio. Install it with: pip install "skgarch[skfolio]"'
    ) from error

__all__ = ["SkfolioCovariance"]


@versioned
class SkfolioCovariance(BaseCovariance):
    """A model's forecast as a covariance estimator of skfolio, in the units of the returns given.

    Parameters
    ----------
    estimator : estimator, pipeline or search, default=None
        A model of the returns of every column. None means `TwoStepGARCH()`.
    horizon : int, default=1
        Average the forecasts of this many periods, such as those for which a portfolio is held.
        The result is still the covariance of one period, as skfolio expects.
    nearest, higham, higham_max_iteration
        skfolio's repair of matrices that are not positive definite.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
    covariance_ : ndarray of shape (N, N)
        The forecast covariance.
    location_ : ndarray of shape (N,)
        The forecast mean.
    n_features_in_ : int
        Number of assets.
    feature_names_in_ : ndarray of shape (N,)
        Their names, if all are strings.

    Examples
    --------
    >>> from skfolio.optimization import MeanRisk
    >>> from skfolio.prior import EmpiricalPrior
    >>> from skgarch.datasets import make_dcc
    >>> from skgarch.interop import SkfolioCovariance
    >>> prior = EmpiricalPrior(covariance_estimator=SkfolioCovariance())
    >>> MeanRisk(prior_estimator=prior).fit(make_dcc(random_state=0) / 100).weights_.shape
    (3,)
    """

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        horizon: int = 1,
        nearest: bool = True,
        higham: bool = False,
        higham_max_iteration: int = 100,
    ) -> None:
        super().__init__(nearest=nearest, higham=higham, higham_max_iteration=higham_max_iteration)
        self.estimator = estimator
        self.horizon = horizon

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def set_params(self, **params: object) -> Self:
        """Set options, those of the model too, as in `estimator__volatility__dist="t"`.

        Parameters
        ----------
        **params
            New values. A model that is None becomes the default when one of its options is set.

        Returns
        -------
        self
        """
        return super().set_params(**fill_parts(self, params, {"estimator": TwoStepGARCH}))

    def fit(self, X: Data, y: object = None) -> Self:
        """Estimate the model, and forecast from the last row.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            Returns of the assets.
        y : ignored

        Returns
        -------
        self
        """
        check("horizon", self.horizon, integer(1))
        check("nearest", self.nearest, FLAG)
        check("higham", self.higham, FLAG)
        check("higham_max_iteration", self.higham_max_iteration, integer(1))
        estimator = TwoStepGARCH() if self.estimator is None else clone(self.estimator)
        if isinstance(last_step(estimator)[1], BaseCorrelation):
            raise ValueError(
                "estimator ends in a correlation model, whose forecast is not that of returns. "
                "Use TwoStepGARCH(volatility, correlation)."
            )
        return self._adopt(estimator.fit(X), X)

    def partial_fit(self, X: Data, y: object = None) -> Self:
        """Take in new rows without estimating again, or fit if not fitted.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            Returns that follow those seen.
        y : ignored

        Returns
        -------
        self
        """
        if not hasattr(self, "estimator_"):
            return self.fit(X)
        # Only the steps are copied, and they share their fitted state: a failure then changes
        # nothing, and the cost does not grow with the history.
        steps = fitted_steps(self.estimator_)
        estimator = copy.deepcopy(self.estimator_, {id(step): copy.copy(step) for step in steps})
        *transformers, model = fitted_steps(estimator)
        rows = X
        for transformer in transformers:
            seen, rows = rows, transformer.transform(rows)
            if isinstance(transformer, Estimator) and hasattr(transformer, "partial_fit"):
                transformer.partial_fit(seen)  # skgarch's own steps only move on in time
        model.partial_fit(rows)
        return self._adopt(estimator, X)

    def _adopt(self, estimator: Any, X: Any) -> Self:
        model, width = fitted_steps(estimator)[-1], (*np.shape(X), 1)[1]
        if not np.array_equal(fitted_state(model).model.targets, np.arange(width)):
            raise ValueError(
                f"skfolio needs the covariance of all {width} columns, in their order. Leave the "
                "estimator's targets None."
            )
        forecast = model.forecast(self.horizon)
        self._set_covariance(forecast.covariance.mean(axis=0))
        self.location_ = forecast.mean.to_numpy().mean(axis=0)
        self.estimator_, self.n_features_in_ = estimator, width
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(estimator, "feature_names_in_"):
            self.feature_names_in_ = estimator.feature_names_in_
        return self
