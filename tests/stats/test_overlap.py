"""Backtests of overlapping periods, of the expected shortfall, and Basel's zones."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skgarch import GARCH
from skgarch.datasets import make_garch
from skgarch.stats import christoffersen, kupiec, shortfall_test, traffic_light

N, LEVEL = 1000, 0.025
RISK = np.full(N, -stats.norm.ppf(LEVEL))
SHORTFALL = stats.norm.pdf(RISK) / LEVEL


def pvalues(returns, horizon):
    risk, shortfall = RISK * horizon**0.5, SHORTFALL * horizon**0.5
    return [
        kupiec(returns, risk, LEVEL, horizon=horizon).pvalue,
        christoffersen(returns, risk, LEVEL, horizon=horizon).pvalue,
        shortfall_test(returns, risk, shortfall, LEVEL, horizon=horizon).pvalue,
    ]


@pytest.mark.parametrize("horizon", [1, 10])
def test_size_and_power(horizon):
    samples = np.random.default_rng(1).standard_normal((600, N))
    size = (np.array([pvalues(x, horizon) for x in samples]) < 0.05).mean(axis=0)
    assert ((size > 0.025) & (size < 0.08)).all()
    power = (np.array([pvalues(1.4 * x, horizon) for x in samples[:50]]) < 0.05).mean(axis=0)
    assert (power > 0.7).all()


def test_the_horizon_comes_with_the_forecast():
    X = make_garch(700, 2, random_state=0)
    forecast = GARCH().fit(X[:500]).filter(X[500:], 5, n_paths=200)
    risk = forecast.value_at_risk(0.1, cumulative=True)
    expected = (X.rolling(5).sum()[500:] < -risk).sum()
    found = kupiec(X, risk, 0.1)
    assert found.details["n_breaches"].tolist() == expected.tolist() and found.df is None
    assert kupiec(X, risk["B"][50:], 0.1).details["horizon"] == 5
    assert kupiec(X, risk["B"][50:], 0.1).df is None
    assert kupiec(X, forecast.value_at_risk(0.1), 0.1).df == 1
    assert kupiec(X[500:], risk, 0.1).details["n_rows"].tolist() == [196, 196]
    with pytest.raises(ValueError, match="summed over 5 rows already"):
        kupiec(X.rolling(5).sum(), risk, 0.1)


def test_shortfall_sees_deep_breaches_that_kupiec_does_not():
    returns = np.zeros(N)
    returns[::40] = -(RISK + 3 * (SHORTFALL - RISK))[::40]
    result = shortfall_test(returns, RISK, SHORTFALL)
    assert result.statistic == pytest.approx(3) and result.pvalue < 0.001
    assert kupiec(returns, RISK, LEVEL).pvalue > 0.99
    with pytest.raises(ValueError, match="must exceed value_at_risk"):
        shortfall_test(returns, SHORTFALL, RISK)


def test_basel_s_table():
    """Table 2 of the Basel Committee's framework of 1996."""
    counts = [0, 4, 5, 9, 10, 30]
    returns = pd.DataFrame({k: -2.0 * (np.arange(300) >= 300 - k) for k in counts})
    returns[:50] = -2.0  # more than a year ago
    result = traffic_light(returns, np.ones(returns.shape))
    assert result.statistic.tolist() == counts
    assert result.details["zone"].tolist() == ["green"] * 2 + ["yellow"] * 2 + ["red"] * 2
    assert result.details["plus_factor"].tolist() == [0, 0, 0.4, 0.85, 1, 1]
    assert result.pvalue.iloc[2] == pytest.approx(1 - 0.8922, abs=1e-4)
    assert traffic_light(returns[0], np.ones(300), window=None).statistic == 50


def test_one_bad_day_is_not_ten_independent_breaches():
    returns = np.zeros(300)
    returns[200] = -2
    details = traffic_light(returns, np.ones(300), horizon=10).details
    assert details["n_breaches"] == 10 and details["zone"] != "red"
