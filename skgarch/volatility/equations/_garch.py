"""GARCH."""

from __future__ import annotations

from skgarch.base._estimator import estimator
from skgarch.volatility.equations._linear import LinearVolatility


@estimator
class GARCH(LinearVolatility):
    r"""The standard model of volatility: generalized autoregressive conditional heteroskedasticity.

    Large moves tend to follow large moves. GARCH forecasts the next variance h from the last ones
    and the latest squared shocks, where a shock e is a return less its mean. It is the baseline
    that other models are measured against.

    .. math:: h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2 + \sum_{j=1}^q \beta_j h_{t-j}

    The persistence is the sum of the alphas and betas. Forecasts are in closed form.

    See Also
    --------
    GJRGARCH : Lets falls raise the variance more than rises do, as in stocks.
    PooledGARCH : Learns from many assets at once, for better forecasts.
    TwoStepGARCH : Adds correlations.

    References
    ----------
    Engle, R. F. (1982). Autoregressive conditional heteroscedasticity with estimates of the
    variance of United Kingdom inflation. Econometrica 50(4).

    Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of
    Econometrics 31(3).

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
