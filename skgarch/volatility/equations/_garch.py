"""GARCH."""

from __future__ import annotations

from typing import Any

from skgarch.volatility._docs import documented
from skgarch.volatility.equations._linear import LinearVolatility


@documented
class GARCH(LinearVolatility):
    r"""Generalized autoregressive conditional heteroskedasticity (Bollerslev 1986).

    .. math:: h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2 + \sum_{j=1}^q \beta_j h_{t-j}

    The persistence is the sum of the alphas and betas. Forecasts are in closed form.

    Parameters
    ----------
    p : int, default=1
        Lags of the squared shock.
    q : int, default=1
        Lags of the variance.
    $linear_options
    $fixed_params
    $options

    Attributes
    ----------
    $attributes

    Examples
    --------
    >>> from skgarch import GARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(n_samples=2000, random_state=0)
    >>> model = GARCH().fit(returns[:1500])
    >>> list(model.params_["A"].index)
    ['mu', 'omega', 'alpha[1]', 'beta[1]']
    >>> model.predict(returns[1500:]).shape
    (500, 1)
    """

    def __init__(
        self,
        *,
        p: int = 1,
        q: int = 1,
        variance_exog: Any = None,
        variance_targeting: bool = False,
        max_persistence: float = 1.0,
        fixed_params: Any = None,
        targets: Any = None,
        fit_intercept: bool = True,
        ar_lags: int = 0,
        mean_exog: Any = None,
        dist: str = "normal",
        variance_init: str = "sample",
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            fixed_params=fixed_params,
            targets=targets,
            fit_intercept=fit_intercept,
            ar_lags=ar_lags,
            mean_exog=mean_exog,
            dist=dist,
            variance_init=variance_init,
            warm_start=warm_start,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.p = p
        self.q = q
        self.variance_exog = variance_exog
        self.variance_targeting = variance_targeting
        self.max_persistence = max_persistence
