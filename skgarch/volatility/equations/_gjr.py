"""GJR-GARCH."""

from __future__ import annotations

from skgarch._io.options import integer
from skgarch.base._estimator import estimator, option
from skgarch.volatility.equations._linear import LinearVolatility


@estimator
class GJRGARCH(LinearVolatility):
    r"""GARCH in which negative shocks weigh more (Glosten, Jagannathan and Runkle 1993).

    .. math::

        h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2
            + \sum_{i=1}^o \gamma_i e_{t-i}^2 1[e_{t-i} < 0] + \sum_{j=1}^q \beta_j h_{t-j}

    `max_persistence` and `variance_targeting` count half of each gamma, which is exact for all
    densities but "skewt". Forecasts are in closed form, and exact for that one too.

    Parameters
    ----------
    o : int, default=1
        Lags of the squared negative shock.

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
