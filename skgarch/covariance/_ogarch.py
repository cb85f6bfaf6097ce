"""Orthogonal GARCH."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import BaseEstimator, clone

from skgarch._engine.placed import PlacedModel, place
from skgarch._io import health
from skgarch._io.messages import warn
from skgarch._io.options import FLAG, NONE, Rule, either, fill_parts, integer
from skgarch._io.panel import Panel
from skgarch._numeric.types import Array
from skgarch._saving import frozen, recast
from skgarch.base._estimator import estimator, fitted_state, option, with_state
from skgarch.base._forecaster import Training
from skgarch.covariance._base import (
    SINGULAR,
    ConstantMean,
    JointCovariance,
    center_and_scale,
    explain_singular,
)
from skgarch.covariance._factors import FactorFit, factor_names
from skgarch.volatility._base import VOLATILITY_MODEL, BaseVolatility
from skgarch.volatility.equations._garch import GARCH

# With fewer factors than assets, each asset keeps at least this share of its variance as its own.
_LEAST_NOISE = 1e-3
_DEFAULTS = {
    "decomposition": lambda: sklearn.decomposition.PCA(svd_solver="full"),
    "volatility": lambda: GARCH(fit_intercept=False),
}
_TRANSFORMER = Rule(
    lambda value: (
        not isinstance(value, type)
        and all(hasattr(value, name) for name in ("fit", "transform", "n_components"))
    ),
    "a linear transformer with n_components, such as PCA() or FastICA()",
)


@frozen
class PlacedFactors(PlacedModel[FactorFit]):
    """A fitted OGARCH, with the options of its volatility model as they were in `fit`."""

    volatility: BaseVolatility


@estimator
class OGARCH(JointCovariance[FactorFit]):
    r"""Orthogonal GARCH: a volatility model for each of some uncorrelated factors.

    It suits assets that a few common factors drive, such as the yields along a curve. The variances
    h of the factors give the covariance matrix H.

    .. math:: H_t = L \operatorname{diag}(h_t) L' + \operatorname{diag}(\psi)

    The factors are extracted from returns scaled to unit variance, and have unit variance
    themselves. The loadings L and the constant residual variances :math:`\psi` come from
    regressing the returns on them. The joint density is normal. Forecasts are exact and in closed
    form if the factors' are and they have no autoregressive mean; otherwise they are simulated.
    Standard errors take the factors as given. Missing values are refused.

    Parameters
    ----------
    n_components : int, default=None
        Number of factors. None means the decomposition's own choice, by default all.
    decomposition : transformer, default=None
        None means scikit-learn's `PCA`. `FastICA()` gives GO-GARCH (van der Weide 2002; Broda and
        Paolella 2009). A `random_state` of None is replaced by 0.
    volatility : volatility model, default=None
        Fitted to the columns "factor 1", "factor 2" and so on. None means
        `GARCH(fit_intercept=False)`. A mean that it has is passed on to the assets.
    fit_intercept : bool, default=True
        Take out each asset's training mean.

    Attributes
    ----------
    loadings_ : DataFrame of shape (N, n_components)
        L, in the units of the returns.
    noise_variance_ : ndarray of shape (N,)
        The residual variances; zero with as many factors as assets.
    volatility_ : volatility model
        As fitted to the training rows' factors. `partial_fit` does not advance it.

    See Also
    --------
    TwoStepGARCH : A volatility model for each asset itself.
    MultiscaleGARCH : Covariances of many assets, without factors.

    Notes
    -----
    Factors are signed to rise with the assets, and a singular panel keeps fewer. The residual
    variances are at least 0.1% of each asset's. They are constant and uncorrelated, so a model with
    few factors understates the risk of hedged portfolios in a crisis. Simulated returns have that
    noise too, but the factors' recursion takes them in without it, so that simulated variances are
    the forecast's.

    References
    ----------
    Alexander, C. (2001). Orthogonal GARCH. In Mastering Risk, volume 2. Financial Times Prentice
    Hall.

    van der Weide, R. (2002). GO-GARCH: a multivariate generalized orthogonal GARCH model. Journal
    of Applied Econometrics 17(5).

    Broda, S. A. and Paolella, M. S. (2009). CHICAGO: a fast and accurate method for portfolio risk
    calculation. Journal of Financial Econometrics 7(4).

    Examples
    --------
    >>> from sklearn.decomposition import FastICA
    >>> from skgarch import GJRGARCH, OGARCH
    >>> from skgarch.datasets import make_dcc
    >>> returns = make_dcc(n_assets=5, nu=6, random_state=0)
    >>> OGARCH(n_components=2, volatility=GJRGARCH()).fit(returns).loadings_.shape
    (5, 2)
    >>> OGARCH(decomposition=FastICA()).fit(returns).forecast(10).covariance.shape
    (10, 5, 5)
    """

    n_components: int | None = option(None, either(NONE, integer(1)))
    decomposition: BaseEstimator | None = option(None, either(NONE, _TRANSFORMER))
    volatility: BaseVolatility | None = option(None, VOLATILITY_MODEL)
    fit_intercept: bool = option(True, FLAG)

    _accepts_missing = False

    @property
    def loadings_(self) -> pd.DataFrame:
        """Each asset's exposure to each factor."""
        return self._model.loading_table(self._fitted.target_labels())

    @property
    def noise_variance_(self) -> Array:
        """The variances (N,) that the factors leave."""
        return self._model.noise.copy()

    @property
    def volatility_(self) -> BaseVolatility:
        """The factors' volatility model, as fitted to the training rows."""
        placed = cast(PlacedFactors, self._require_fitted())
        panel = placed.model.factor_panel(placed.training_rows)
        ordinary = health.ordinary_range(panel.values, placed.model.factors.targets)
        return with_state(placed.volatility, place(placed.model.factors, panel, ordinary))

    def set_params(self, **params: object) -> Self:
        """Set options, those of the parts too, as in `volatility__dist="t"`.

        Parameters
        ----------
        **params
            New values. A part that is None becomes its default when one of its options is set.

        Returns
        -------
        self
        """
        return super().set_params(**fill_parts(self, params, _DEFAULTS))

    def _part(self, name: str) -> Any:
        given = getattr(self, name)
        return _DEFAULTS[name]() if given is None else clone(given)

    def _fit(self, panel: Panel) -> PlacedFactors:
        return recast(super()._fit(panel), PlacedFactors, volatility=self._part("volatility"))

    def _estimate(self, training: Training) -> FactorFit:
        volatility, labels = self._part("volatility"), training.target_labels
        if volatility.targets is not None:
            raise ValueError("volatility models every factor. Give targets to OGARCH itself.")
        returns = training.rows[:, training.targets]
        center, scale = center_and_scale(returns, self.fit_intercept)
        shocks = (returns - center) / scale
        weights = self._extract(shocks, labels)
        factors = shocks @ weights
        loadings = np.linalg.lstsq(factors, shocks, rcond=None)[0].T
        n_assets, n_factors = loadings.shape
        noise = np.zeros(len(scale))
        if n_factors < n_assets:
            noise = np.maximum(np.mean((shocks - factors @ loadings.T) ** 2, axis=0), _LEAST_NOISE)
        volatility.fit(pd.DataFrame(factors, columns=factor_names(n_factors)))
        return FactorFit(
            targets=training.targets,
            mean=ConstantMean(labels, center, bool(self.fit_intercept)),
            weights=weights / scale[:, None],
            factors=fitted_state(volatility).model,
            loadings=loadings * scale[:, None],
            noise=noise * scale**2,
        )

    def _extract(self, shocks: Array, labels: list[Hashable]) -> Array:
        """Return the weights (N, k) that turn shocks (n, N) into factors of unit variance."""
        decomposition, n_assets = self._part("decomposition"), len(labels)
        count = decomposition.n_components if self.n_components is None else self.n_components
        count = n_assets if count is None else count
        if integer(1).accepts(count):  # PCA also takes a share of the variance, or "mle"
            if count > n_assets:
                raise ValueError(f"n_components={count} is more than the {n_assets} assets.")
            sizes = np.linalg.svd(shocks - shocks.mean(axis=0), compute_uv=False)
            rank = int(np.count_nonzero(sizes**2 >= SINGULAR * len(shocks)))
            if count > rank:
                cause = explain_singular(shocks, labels) or "the columns are nearly collinear"
                warn(f"OGARCH keeps {rank} of {count} factors, as {cause}. Lower n_components.")
                count = rank
        decomposition.set_params(n_components=count)
        if getattr(decomposition, "random_state", 0) is None:
            decomposition.set_params(random_state=0)
        decomposition.fit(shocks)
        # Read the weights off the images of the unit vectors, and check them on some real rows.
        probes = np.vstack([np.zeros(n_assets), np.eye(n_assets), shocks[:10]])
        images = np.asarray(decomposition.transform(probes))
        images = images[1:] - images[0]
        weights = images[:n_assets]
        if not np.allclose(shocks[:10] @ weights, images[n_assets:], atol=1e-8 * abs(images).max()):
            raise ValueError(f"decomposition must be linear, and {decomposition!r} is not.")
        factors = shocks @ weights
        size = np.sqrt(np.mean(factors**2, axis=0))
        used = size > SINGULAR * size.max()
        if not used.any():
            raise ValueError(f"decomposition found no factor: {decomposition!r}.")
        # A factor rises with the assets, as asymmetric models expect. Unequal weights break ties.
        falls = shocks @ np.linspace(1.01, 1, n_assets) @ factors < 0
        return weights[:, used] / np.where(falls, -size, size)[used]
