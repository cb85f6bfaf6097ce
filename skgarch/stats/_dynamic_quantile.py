"""The test of whether breaches of a value at risk could have been foreseen."""

from __future__ import annotations

import numpy as np
from scipy import special

from skgarch._io.options import check, integer, number
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch.stats._breaches import (
    chance_periods,
    excess_losses,
    like_risk,
    read_horizon,
    simulated_pvalue,
)
from skgarch.stats._result import TestResult
from skgarch.stats._series import by_column

_N_SAMPLES = 2000


def dynamic_quantile(
    returns: Data,
    value_at_risk: Data,
    level: float = 0.01,
    *,
    lags: int = 4,
    horizon: int | None = None,
) -> TestResult:
    r"""Test whether earlier breaches, or the value at risk itself, foretell a breach.

    .. math:: \frac{h' X (X'X)^{-1} X' h}{\alpha (1 - \alpha)}

    Here h is one in a row with a breach and zero in the others, less the level :math:`\alpha`. X
    has a constant, the value at risk, and the lags of h. The statistic is chi-squared only in very
    long samples, as breaches are rare, so the p-value is simulated, always with the same seed.

    Parameters
    ----------
    returns, value_at_risk, level, horizon
        As in `kupiec`.
    lags : int, default=4
        Earlier periods whose breaches are used. They share no row with the period itself, nor
        with one another.

    Returns
    -------
    TestResult
        `details` has "n_rows", "n_breaches", "rate" and "horizon".

    References
    ----------
    Engle, R. F. and Manganelli, S. (2004). CAViaR: conditional autoregressive value at risk by
    regression quantiles. Journal of Business and Economic Statistics 22(4).

    Examples
    --------
    >>> from skgarch import GARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.stats import dynamic_quantile
    >>> returns = make_garch(random_state=0)
    >>> risk = GARCH().fit(returns[:1000]).filter(returns[1000:]).value_at_risk(0.05)
    >>> dynamic_quantile(returns, risk / 2, 0.05).pvalue < 0.01
    True
    """
    check("level", level, number(0, 1, "()"))
    check("lags", lags, integer(0, 20))
    steps = read_horizon(horizon, value_at_risk)
    excess = excess_losses(returns, value_at_risk, steps)
    risk = like_risk(value_at_risk, returns, "returns")[0]

    def test(excess: Array, risk: Array) -> TestResult:
        def statistics(breaches: Array) -> Array:
            return _statistics(breaches - level, risk, lags, steps) / (level * (1 - level))

        n, count = len(excess), int((excess > 0).sum())
        statistic = float(statistics(excess[None] > 0)[0])
        periods = chance_periods(_N_SAMPLES, n, steps, lags + 2)
        draws = np.concatenate([statistics(each < special.ndtri(level)) for each in periods])
        details = {"n_rows": n, "n_breaches": count, "rate": count / n, "horizon": steps}
        return TestResult(statistic, simulated_pvalue(statistic, draws), None, details)

    return by_column(excess, test, lags * steps + lags + 3, risk.values)


def _statistics(hits: Array, risk: Array, lags: int, steps: int) -> Array:
    """Compute the explained sum of squares of each sample of centred hits (samples, n).

    The regressors are a constant, the value at risk, and the hits of `lags` earlier periods, which
    lie `steps` rows apart.
    """
    first, n = lags * steps, hits.shape[1]
    regressors = np.ones((len(hits), lags + 2, n - first))
    regressors[:, 1] = risk[first:] / (np.abs(risk).mean() or 1.0)
    for lag in range(1, lags + 1):
        regressors[:, lag + 1] = hits[:, first - lag * steps : n - lag * steps]
    products = regressors @ hits[:, first:, None]
    # A sample without breaches has lags that are constant, so the matrix may be singular.
    inverse = np.linalg.pinv(regressors @ regressors.mT, rcond=1e-10, hermitian=True)
    return (products * (inverse @ products)).sum(axis=(1, 2))
