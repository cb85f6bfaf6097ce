"""GJR-GARCH."""

from __future__ import annotations

from skgarch._io.options import integer
from skgarch.base._estimator import estimator, option
from skgarch.volatility.equations._linear import LinearVolatility


@estimator
class GJRGARCH(LinearVolatility):
    r"""GARCH in which falls raise the variance more than rises do.

    Stocks and their indices grow more volatile after bad news than after good news of the same
    size. Gamma is the extra weight of a negative shock e in the variance h.

    .. math::

        h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2
            + \sum_{i=1}^o \gamma_i e_{t-i}^2 1[e_{t-i} < 0] + \sum_{j=1}^q \beta_j h_{t-j}

    `max_persistence` and `variance_targeting` count half of each gamma, which is exact for all
    densities but "skewt". Forecasts are in closed form, and exact for that one too.

    Parameters
    ----------
    o : int, default=1
        Lags of the squared negative shock.

    See Also
    --------
    GARCH : The same without gamma.
    TARCH : The same idea on the standard deviation, which reacts less to extreme shocks.
    EGARCH : The same idea on the logarithm of the variance.

    Notes
    -----
    The limits are alpha, beta and alpha + gamma >= 0, and alpha + gamma / 2 + beta <=
    `max_persistence`. The persistence in `summary` weighs gamma by the share of the variance that
    negative shocks have under `dist`. `variance_targeting` cannot go with `ma_lags` or
    `variance_in_mean`.

    References
    ----------
    Glosten, L. R., Jagannathan, R. and Runkle, D. E. (1993). On the relation between the expected
    value and the volatility of the nominal excess return on stocks. Journal of Finance 48(5).

    Examples
    --------
    >>> from skgarch import GJRGARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(alpha=0.02, gamma=0.12, random_state=0)
    >>> bool(GJRGARCH(dist="t").fit(returns).params_["A", "gamma[1]"] > 0.05)
    True
    """

    o: int = option(1, integer(1, 50))

    def _asymmetric_lags(self) -> int:
        return self.o
