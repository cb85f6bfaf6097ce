"""A model's historical scenarios as a prior of skfolio."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from skfolio.prior import BasePrior, ReturnDistribution
from sklearn.base import BaseEstimator

from skgarch._engine.forecast import last_scenarios
from skgarch._io.options import check, fill_parts, integer
from skgarch._io.types import Data
from skgarch._saving import versioned
from skgarch.covariance.multiscale._multiscale import MultiscaleGARCH
from skgarch.interop._assets import Listings, find_assets, keep_fit, masked, unfitted, widened
from skgarch.metrics._run import fitted_steps
from skgarch.model_selection._fits import fit_listed


@versioned
class SkfolioScenarios(BasePrior):
    """`Forecast.scenarios` as a prior of skfolio, in the units of the returns given.

    skfolio reads tail measures such as CVaR from a prior's scenarios, which are usually the raw
    history. These have today's volatilities and correlations. Inactive assets are treated as in
    `SkfolioCovariance`. The scenarios overlap and are no path, so drawdowns of them mean little.

    Parameters
    ----------
    estimator : estimator, pipeline or search, default=None
        A model of the returns of every column. None means `MultiscaleGARCH()`.
    horizon : int, default=1
        Each scenario is the sum of so many rows. The mean and the covariance are of that period.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
    return_distribution_ : skfolio.prior.ReturnDistribution
        The scenarios, with their mean and covariance.
    n_features_in_ : int
        Number of assets.
    feature_names_in_ : ndarray of shape (N,)
        Their names, if all are strings.

    See Also
    --------
    SkfolioCovariance : The covariance alone.

    References
    ----------
    Hull, J. and White, A. (1998). Incorporating volatility updating into the historical simulation
    method for value-at-risk. Journal of Risk 1(1).

    Examples
    --------
    >>> from skfolio import RiskMeasure
    >>> from skfolio.optimization import MeanRisk
    >>> from skgarch.datasets import make_dcc
    >>> from skgarch.interop import SkfolioScenarios
    >>> optimizer = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=SkfolioScenarios())
    >>> optimizer.fit(make_dcc(random_state=0) / 100).weights_.shape
    (3,)
    """

    __metadata_request__fit = {"active_mask": True}

    def __init__(self, estimator: BaseEstimator | None = None, *, horizon: int = 1) -> None:
        self.estimator = estimator
        self.horizon = horizon

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def set_params(self, **params: object) -> Self:
        """Set options, those of the model too, as in `estimator__smoothing=0.3`.

        Parameters
        ----------
        **params
            New values. A model that is None becomes the default when one of its options is set.

        Returns
        -------
        self
        """
        return super().set_params(**fill_parts(self, params, {"estimator": MultiscaleGARCH}))

    def fit(self, X: Data, y: object = None, *, active_mask: Data | None = None) -> Self:
        """Estimate the model, and make the scenarios that follow the last row.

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
        X, listed = masked(X, active_mask)
        estimator = fit_listed(unfitted(self.estimator, MultiscaleGARCH), X)
        model, inactive = fitted_steps(estimator)[-1], Listings().after(X).inactive(listed)
        width = len(inactive)
        targets, found = find_assets(model, width), last_scenarios(model.forecast(self.horizon))
        table = found.table().to_numpy()
        returns = np.full((len(table), width), np.nan)
        returns[:, targets] = table
        returns[:, inactive] = np.nan
        covariance = widened(found.covariance(), targets, inactive)
        self.return_distribution_ = ReturnDistribution(returns.mean(axis=0), covariance, returns)
        keep_fit(self, estimator, width)
        return self
