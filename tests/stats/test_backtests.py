import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom, chi2_contingency

from skgarch import DCC, GARCH, TwoStepGARCH, stats
from skgarch.datasets import make_dcc, make_garch
from skgarch.model_selection import RollingWindowSplit, rolling_forecast

WEIGHTS = np.array([0.5, 0.3, 0.2])


@pytest.fixture(scope="module")
def fat_tails():
    returns = make_dcc(24_000, nu=6, random_state=0)
    model = TwoStepGARCH(GARCH(dist="t"), DCC(dist="t"))
    return returns, rolling_forecast(model, returns, RollingWindowSplit(4000, 4000))


def test_one_percent_value_at_risk_is_breached_one_percent_of_the_time(fat_tails):
    returns, forecast = fat_tails
    assets = stats.christoffersen(returns, forecast.value_at_risk(0.01))
    portfolio = stats.christoffersen(returns @ WEIGHTS, forecast.value_at_risk(0.01, WEIGHTS))
    rates = [*assets.details["rate"], portfolio.details["rate"]]
    assert_allclose(rates, 0.01, atol=3 * np.sqrt(0.01 * 0.99 / 20_000))
    assert min(*assets.pvalue, portfolio.pvalue) > 0.01


def test_wrong_models_are_rejected(fat_tails):
    returns = fat_tails[0]
    normal = GARCH().fit(returns[:4000]).filter(returns[4000:])
    assert stats.kupiec(returns, normal.value_at_risk(0.001), 0.001).pvalue.max() < 0.001
    uncorrelated = stats.portfolio_variance_test(normal, WEIGHTS)
    assert uncorrelated.pvalue < 1e-6 and uncorrelated.details["bootstrap_interval"][0] > 1.5
    clustered = make_garch(5000, alpha=0.3, beta=0.6, random_state=0)["A"]
    constant = stats.christoffersen(clustered, np.full(5000, -clustered.quantile(0.05)), 0.05)
    assert constant.details["independence_pvalue"] < 0.001


def test_statistics_are_likelihood_ratios():
    hits = np.random.default_rng(0).random(1000) < 0.08
    count, found = hits.sum(), stats.christoffersen(-2.0 * hits, np.ones(1000), 0.05)
    coverage = 2 * (binom.logpmf(count, 1000, count / 1000) - binom.logpmf(count, 1000, 0.05))
    table = pd.crosstab(hits[:-1], hits[1:])
    independence = chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert_allclose(stats.kupiec(-2.0 * hits, np.ones(1000), 0.05).statistic, coverage)
    assert_allclose(found.details["independence_pvalue"], independence.pvalue)
    assert_allclose(found.statistic, coverage + independence.statistic)
    never = stats.christoffersen(np.zeros(250), np.ones(250))
    assert_allclose(never.statistic, -2 * 250 * np.log(0.99))


@pytest.mark.parametrize("test", [stats.kupiec, stats.christoffersen])
def test_size(test):
    returns = np.random.default_rng(0).normal(size=(2000, 1000))
    assert 0.03 < np.mean(test(returns, np.full(returns.shape, 1.6449), 0.05).pvalue < 0.05) < 0.07


def test_portfolio_variance(fat_tails):
    returns, forecast = fat_tails
    for given, weights in [(None, forecast.min_variance_weights()), (WEIGHTS, WEIGHTS)]:
        residual = ((returns[4000:] - forecast.mean) * weights).sum(axis=1)
        ratios = residual**2 / forecast.portfolio_variance(weights)
        found = stats.portfolio_variance_test(forecast, given, lags=0, n_resamples=500)
        margin = 1.96 * ratios.sem()
        assert_allclose(found.statistic, (ratios.mean() - 1) / ratios.sem(), rtol=1e-4)
        for name in ("newey_west_interval", "bootstrap_interval"):
            ends = np.array(found.details[name]) - ratios.mean()
            assert_allclose(ends, [-margin, margin], rtol=0.2)
        assert_allclose(found.details["variance_ratio"], 1, atol=0.05)


def test_missing_returns_are_left_out():
    returns = make_dcc(500, random_state=0)
    returns.iloc[:10, 0] = returns.iloc[50] = np.nan
    forecast = TwoStepGARCH().fit(returns).filter(returns)
    found = stats.kupiec(returns.iloc[::-1, ::-1], forecast.value_at_risk())
    assert found.details["n_rows"].to_dict() == {"A": 489, "B": 499, "C": 499}
    for weights, count in [(None, 499), (WEIGHTS, 489), ({"B": 1.0}, 499)]:
        assert stats.portfolio_variance_test(forecast, weights).details["n_rows"] == count


def test_refusals(fat_tails):
    returns, forecast = fat_tails
    with pytest.raises(ValueError, match="losses as positive"):
        stats.kupiec(returns, -forecast.value_at_risk())
    with pytest.raises(ValueError, match="X @ weights"):
        stats.kupiec(returns, forecast.value_at_risk(weights=WEIGHTS))
    with pytest.raises(ValueError, match="level must be"):
        stats.kupiec(returns, forecast.value_at_risk(), 99)
