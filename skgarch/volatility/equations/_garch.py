"""GARCH."""

from __future__ import annotations

from skgarch.base._estimator import estimator
from skgarch.volatility.equations._linear import LinearVolatility


@estimator
class GARCH(LinearVolatility):
    r"""Generalized autoregressive conditional heteroskedasticity (Bollerslev 1986).

    .. math:: h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2 + \sum_{j=1}^q \beta_j h_{t-j}

    The persistence is the sum of the alphas and betas. Forecasts are in closed form.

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
