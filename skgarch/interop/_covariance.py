"""A model's forecast as a covariance estimator of skfolio."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from skfolio.moments import BaseCovariance
from sklearn.base import BaseEstimator, clone

from skgarch._io.health import FEW_ROWS
from skgarch._io.options import FLAG, NONE, check, choice, either, fill_parts, integer, number
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch._saving import versioned
from skgarch.base._estimator import fitted_state
from skgarch.covariance.two_step._two_step import TwoStepGARCH
from skgarch.interop._assets import (
    Listings,
    find_assets,
    joined_rows,
    keep_fit,
    masked,
    unfitted,
    widened,
)
from skgarch.interop._smoothing import Smoothed
from skgarch.metrics._run import fitted_steps, moved_on
from skgarch.model_selection._fits import fit_listed


@versioned
class SkfolioCovariance(BaseCovariance):
    """A model's forecast as a covariance estimator of skfolio, in the units of the returns given.

    As in skfolio, an inactive asset has NaN in `covariance_` and `location_`, and so no weight. It
    is inactive if it has too few returns to be fitted, or if `active_mask` ends in False; without
    a mask, if the last 10 rows have no return. Metadata routing passes the mask by default.

    Parameters
    ----------
    estimator : estimator, pipeline or search, default=None
        A model of the returns of every column. None means `TwoStepGARCH()`.
    horizon : int, default=1
        Average the forecasts of this many periods, such as those for which a portfolio is held.
        The result is still the covariance of one period, as skfolio expects.
    n_paths : int or "auto", default="auto"
        Paths for a model that simulates its later steps, as in `forecast`.
    half_life : float, default=None
        Average each day's forecast with those before it, with this half-life in rows. The average
        is scaled to today's total variance, so only the weights of a portfolio are steadied. 21
        suits monthly rebalancing. None takes today's forecast alone.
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

    See Also
    --------
    skgarch.TwoStepGARCH : The default model.
    skgarch.MultiscaleGARCH : A model that needs no tuning, for any number of assets.

    References
    ----------
    Nicolini, C., Manzi, M. and Delatte, H. (2025). skfolio: portfolio optimization in Python.
    arXiv:2507.04176.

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

    __metadata_request__fit = __metadata_request__partial_fit = {"active_mask": True}
    _listings = Listings()
    _smoothed: Smoothed | None = None

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        horizon: int = 1,
        n_paths: int | str = "auto",
        half_life: float | None = None,
        nearest: bool = True,
        higham: bool = False,
        higham_max_iteration: int = 100,
    ) -> None:
        super().__init__(nearest=nearest, higham=higham, higham_max_iteration=higham_max_iteration)
        self.estimator = estimator
        self.horizon = horizon
        self.n_paths = n_paths
        self.half_life = half_life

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

    def fit(self, X: Data, y: object = None, *, active_mask: Data | None = None) -> Self:
        """Estimate the model, and forecast from the last row.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            Returns of the assets.
        y : ignored
        active_mask : array-like of bool, of shape (n, N), default=None
            Whether each asset is listed in each row. Returns outside it are not used.

        Returns
        -------
        self
        """
        check("horizon", self.horizon, integer(1))
        check("n_paths", self.n_paths, either(choice("auto"), integer(1)))
        check("half_life", self.half_life, either(NONE, number(0, 1e6, "(]")))
        check("nearest", self.nearest, FLAG)
        check("higham", self.higham, FLAG)
        check("higham_max_iteration", self.higham_max_iteration, integer(1))
        estimator = unfitted(self.estimator, TwoStepGARCH)
        X, listed = masked(X, active_mask)
        estimator = fit_listed(estimator, X)
        smoothed = None if self.half_life is None else Smoothed(self.half_life).after(estimator, X)
        return self._adopt(estimator, Listings().after(X), listed, smoothed)

    def partial_fit(self, X: Data, y: object = None, *, active_mask: Data | None = None) -> Self:
        """Take in new rows without estimating again, or fit if not fitted.

        When an asset that was left out reaches 100 returns, the model is fitted to all the rows.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            Returns that follow those seen.
        y : ignored
        active_mask : array-like of bool, of shape (n, N), default=None
            Whether each asset is listed in each row. Returns outside it are not used.

        Returns
        -------
        self
        """
        if not hasattr(self, "estimator_"):
            return self.fit(X, active_mask=active_mask)
        X, listed = masked(X, active_mask)
        estimator = moved_on(self.estimator_, X)
        model = fitted_steps(estimator)[-1]
        listings = self._listings.after(X)
        smoothed = self._smoothed and self._smoothed.after(self.estimator_, X)
        ready = (self._listings.counts < FEW_ROWS) & (listings.counts >= FEW_ROWS)
        if np.delete(ready, fitted_state(model).model.targets).any():
            rows = joined_rows(listings.waiting)
            estimator = fit_listed(clone(estimator), rows)
            smoothed = smoothed and Smoothed(smoothed.half_life).after(estimator, rows)
        return self._adopt(estimator, listings, listed, smoothed)

    def _adopt(
        self, estimator: Any, listings: Listings, listed: Array | None, smoothed: Smoothed | None
    ) -> Self:
        """Forecast with a fitted estimator, and store it and its results as the fitted state."""
        model, width = fitted_steps(estimator)[-1], len(listings.counts)
        targets = find_assets(model, width)
        forecast = model.forecast(self.horizon, n_paths=self.n_paths)
        latest, inactive = forecast.covariance.mean(axis=0), listings.inactive(listed)
        location = np.full(width, np.nan)
        location[targets] = forecast.mean.to_numpy().mean(axis=0)
        location[inactive] = np.nan
        covariance = smoothed.up_to(latest) if smoothed else latest
        self._set_covariance(widened(covariance, targets, inactive))
        self.location_ = location
        keep_fit(self, estimator, width)
        self._listings = listings if len(targets) < width else listings._replace(waiting=())
        self._smoothed = smoothed
        return self
