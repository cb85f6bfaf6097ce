"""skgarch's models inside other libraries."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skgarch._engine.universe import IDLE_ROWS, changing_universe
from skgarch._io.health import FEW_ROWS
from skgarch._io.options import FLAG, check, fill_parts, integer
from skgarch._io.table import read_table
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch._saving import savable, versioned
from skgarch.base._estimator import Estimator, fitted_state
from skgarch.base._forecaster import find_targets
from skgarch.correlation._base import BaseCorrelation
from skgarch.covariance.two_step._two_step import TwoStepGARCH
from skgarch.metrics._run import fitted_steps, last_step, time_order
from skgarch.model_selection._fits import fit_listed

try:
    from skfolio.moments import BaseCovariance
except ImportError as error:
    raise ImportError(
        'skgarch.interop needs skfolio. Install it with: pip install "skgarch[skfolio]"'
    ) from error

__all__ = ["SkfolioCovariance"]


@savable
class Listings(NamedTuple):
    """What is known of the assets' comings and goings."""

    counts: Any = 0  # (N,) returns seen
    idle: Any = 0  # (N,) rows since the last
    waiting: tuple[Any, ...] = ()  # all the rows, while an asset is left out

    def after(self, X: Any) -> Listings:
        """The same after some more rows."""
        table = read_table(X)
        seen = ~np.isnan(table.values[time_order(table)])
        seen = seen[seen.any(axis=1)]
        since = (~seen[::-1]).cumprod(axis=0).sum(axis=0)
        idle = since + np.where(seen.any(axis=0), 0, self.idle)
        return Listings(self.counts + seen.sum(axis=0), idle, (*self.waiting, X))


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
    n_paths : int, default=10000
        Paths for a model that simulates its later steps, as in `forecast`. A thousand are ten
        times as fast, and move the variances by a percent or two.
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

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        horizon: int = 1,
        n_paths: int = 10_000,
        nearest: bool = True,
        higham: bool = False,
        higham_max_iteration: int = 100,
    ) -> None:
        super().__init__(nearest=nearest, higham=higham, higham_max_iteration=higham_max_iteration)
        self.estimator = estimator
        self.horizon = horizon
        self.n_paths = n_paths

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
        check("n_paths", self.n_paths, integer(1))
        check("nearest", self.nearest, FLAG)
        check("higham", self.higham, FLAG)
        check("higham_max_iteration", self.higham_max_iteration, integer(1))
        estimator = TwoStepGARCH() if self.estimator is None else clone(self.estimator)
        if isinstance(last_step(estimator)[1], BaseCorrelation):
            raise ValueError(
                "estimator ends in a correlation model, whose forecast is not that of returns. "
                "Use TwoStepGARCH(volatility, correlation)."
            )
        X, listed = _masked(X, active_mask)
        return self._adopt(fit_listed(estimator, X), Listings().after(X), listed)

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
        X, listed = _masked(X, active_mask)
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
        with changing_universe():
            model.partial_fit(rows)
        listings = self._listings.after(X)
        ready = (self._listings.counts < FEW_ROWS) & (listings.counts >= FEW_ROWS)
        if np.delete(ready, fitted_state(model).model.targets).any():
            estimator = fit_listed(clone(estimator), _joined(listings.waiting))
        return self._adopt(estimator, listings, listed)

    def _adopt(self, estimator: Any, listings: Listings, listed: Array | None) -> Self:
        model, width = fitted_steps(estimator)[-1], len(listings.counts)
        placed = fitted_state(model)
        if not np.array_equal(find_targets(model, placed.schema), np.arange(width)):
            raise ValueError(
                f"skfolio needs the covariance of all {width} columns, in their order. Leave the "
                "estimator's targets None."
            )
        targets, forecast = placed.model.targets, model.forecast(self.horizon, n_paths=self.n_paths)
        covariance, location = np.full((width, width), np.nan), np.full(width, np.nan)
        covariance[np.ix_(targets, targets)] = forecast.covariance.mean(axis=0)
        location[targets] = forecast.mean.to_numpy().mean(axis=0)
        inactive = listings.idle >= IDLE_ROWS if listed is None else ~listed
        covariance[inactive] = covariance[:, inactive] = location[inactive] = np.nan
        self._set_covariance(covariance)
        self.location_, self.estimator_, self.n_features_in_ = location, estimator, width
        self._listings = listings if len(targets) < width else listings._replace(waiting=())
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(estimator, "feature_names_in_"):
            self.feature_names_in_ = estimator.feature_names_in_
        return self


def _masked(X: Any, active_mask: Any) -> tuple[Any, Array | None]:
    """A copy of X that is NaN outside the mask, and the mask's latest row."""
    table = read_table(X)
    mask = np.ones(table.values.shape, bool) if active_mask is None else np.asarray(active_mask)
    if mask.shape != table.values.shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"active_mask must be True or False in the shape of X, {table.values.shape}; got "
            f"{mask.dtype} of shape {mask.shape}."
        )
    latest = None if active_mask is None else mask[time_order(table)[-1]].astype(bool)
    return table._replace(values=np.where(mask, table.values, np.nan)).to_data(), latest


def _joined(parts: tuple[Any, ...]) -> Any:
    frames = all(isinstance(part, pd.DataFrame) for part in parts)
    return pd.concat(parts) if frames else np.vstack(parts)
