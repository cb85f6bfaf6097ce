"""GJR-GARCH."""

from __future__ import annotations

from typing import Any

from skgarch._io.options import integer
from skgarch.volatility._docs import documented
from skgarch.volatility.equations._linear import LinearVolatility


@documented
class GJRGARCH(LinearVolatility):
    r"""GARCH in which negative shocks weigh more (Glosten, Jagannathan and Runkle 1993).

    .. math::

        h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2
            + \sum_{i=1}^o \gamma_i e_{t-i}^2 1[e_{t-i} < 0] + \sum_{j=1}^q \beta_j h_{t-j}

    `max_persistence` and `variance_targeting` count half of each gamma, which is exact for all
    densities but "skewt". Forecasts are in closed form, and exact for that one too.

    Parameters
    ----------
    p : int, default=1
        Lags of the squared shock.
    o : int, default=1
        Lags of the squared negative shock.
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
    >>> from skgarch import GJRGARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(alpha=0.02, gamma=0.12, random_state=0)
    >>> bool(GJRGARCH(dist="t").fit(returns).params_["A", "gamma[1]"] > 0.05)
    True
    """

    _rules = {"o": integer(1, 50)}

    def __init__(
        self,
        *,
        p: int = 1,
        o: int = 1,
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
        self.o = o
        self.q = q
        self.variance_exog = variance_exog
        self.variance_targeting = variance_targeting
        self.max_persistence = max_persistence
