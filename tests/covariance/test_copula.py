"""TwoStepGARCH(copula=True), against SciPy's distributions and known truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skgarch import (
    CCC,
    DCC,
    GARCH,
    HEAVY,
    MSGARCH,
    RSDC,
    TARCH,
    MultiscaleDCC,
    PooledGARCH,
    SeasonalGARCH,
    TwoStepGARCH,
)
from skgarch.datasets import make_dcc
from tests.volatility.measured import make_heavy

RHO, NU, TAILS = 0.6, 5.0, np.array([4.0, 12.0])


@pytest.fixture(scope="module")
def X():
    """GARCH returns with t shocks of their own, joined by a t copula."""
    scores = stats.multivariate_t(shape=[[1, RHO], [RHO, 1]], df=NU, seed=0).rvs(4000)
    z = stats.t.ppf(stats.t.cdf(scores, NU), TAILS) * np.sqrt((TAILS - 2) / TAILS)
    h, rows = np.ones(2), []
    for shock in z:
        rows.append(np.sqrt(h) * shock)
        h = 0.05 + 0.08 * rows[-1] ** 2 + 0.87 * h
    return np.array(rows)


@pytest.fixture(scope="module")
def model(X):
    return TwoStepGARCH(GARCH(dist="t"), CCC(dist="t"), copula=True).fit(X)


def test_recovers_the_copula(model):
    found, errors = model.params_["correlation"], model.std_errors()["correlation"]
    assert_allclose((found - [RHO, NU]) / errors, 0, atol=3)
    assert (errors < [0.03, 1.0]).all()


def test_density_is_the_margins_times_the_copula(model, X):
    (rho, nu), tails = model.params_["correlation"], model.params_.xs("nu", level=1).to_numpy()[:2]
    z = model.volatility_.transform(X)
    scores = stats.t.ppf(stats.t.cdf(z * np.sqrt(tails / (tails - 2)), tails), nu)
    joint = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=nu).logpdf(scores)
    expected = model.volatility_.score_samples(X) + joint - stats.t.logpdf(scores, nu).sum(axis=1)
    assert_allclose(model.score_samples(X), expected, rtol=1e-7)


@pytest.mark.parametrize("volatility", [GARCH(dist="skewt"), MSGARCH()], ids=repr)
def test_one_assets_risk_is_that_of_its_margin(volatility, X):
    model = TwoStepGARCH(volatility, DCC(dist="t"), copula=True).fit(X[:1000])
    whole, alone = model.filter(X[1000:1020]), model.volatility_.filter(X[1000:1020])
    assert_allclose(whole.value_at_risk(), alone.value_at_risk())
    assert_allclose(
        whole.expected_shortfall(0.05, [0, -1]), alone.expected_shortfall(0.05, [0, -1])
    )
    draws = model.simulate(1, 40_000, random_state=1)[:, 0]
    assert_allclose(
        np.mean(draws < -whole.value_at_risk(0.05).to_numpy()[0], axis=0), 0.05, atol=0.005
    )
    limit = model.forecast().value_at_risk(0.05, [0.5, 0.5]).item()
    assert np.mean(draws.mean(axis=1) < -limit) == pytest.approx(0.05, abs=0.005)


def test_normal_margins_and_a_normal_copula_are_the_plain_model():
    X = make_dcc(600, random_state=0)
    plain, joined = TwoStepGARCH().fit(X), TwoStepGARCH(copula=True).fit(X)
    assert_allclose(joined.score_samples(X), plain.score_samples(X), rtol=1e-6)
    assert_allclose(joined.std_errors(), plain.std_errors(), rtol=0.02)


def test_a_copula_is_not_joint(X):
    with pytest.raises(ValueError, match="copula must be False"):
        TwoStepGARCH(correlation=CCC(), joint=True, copula=True).fit(X)


@pytest.mark.parametrize("look_ahead", [False, True])
def test_regime_probabilities_are_those_of_the_scores(X, look_ahead):
    model = TwoStepGARCH(GARCH(dist="t"), RSDC(), copula=True).fit(X)
    z, nu = model.volatility_.transform(X), model.params_.xs("nu", level=1).to_numpy()
    scores = stats.norm.ppf(stats.t.cdf(z * np.sqrt(nu / (nu - 2)), nu))
    expected = RSDC().fit(scores).regime_probabilities(scores, look_ahead=look_ahead)
    assert_allclose(model.regime_probabilities(X, look_ahead=look_ahead), expected, atol=0.02)


def test_a_likelihood_that_passes_over_rows_gives_the_same_nu():
    returns, found = make_dcc(800, 3, nu=5, random_state=1), []
    for second in (DCC(dist="t"), MultiscaleDCC(dist="t")):
        model = TwoStepGARCH(GARCH(dist="t"), second, copula=True).fit(returns)
        found.append(model.params_.iloc[-1])
    assert found[1] == pytest.approx(found[0], rel=0.15)


def test_without_a_copula_margins_still_forecast_as_they_do_alone():
    returns = make_dcc(1500, 2, nu=4, random_state=0)
    alone, joined = TARCH(dist="t").fit(returns), TwoStepGARCH(TARCH(dist="t")).fit(returns)
    assert_allclose(*(m.forecast(60).variance[-10:].mean() for m in (alone, joined)), rtol=0.04)


@pytest.mark.parametrize("copula", [False, True])
@pytest.mark.parametrize("volatility", [HEAVY(dist="skewt"), PooledGARCH(dist="t")], ids=repr)
def test_margins_may_read_realized_measures(volatility, copula):
    model = TwoStepGARCH(volatility, CCC(), copula=copula).fit(make_heavy(600, "AB"))
    alone = model.volatility_.forecast(5).variance
    assert_allclose(model.forecast(5).variance, alone, rtol=0.05)
    assert_allclose(model.simulate(5, 5000, random_state=0).var(axis=0), alone, rtol=0.15)
    rho, error = model.params_.iloc[-1], model.std_errors().iloc[-1]
    assert error == pytest.approx((1 - rho**2) / np.sqrt(600), rel=0.3)


def test_a_flat_season_leaves_the_errors_as_they_are():
    returns, errors = make_dcc(600, 2, nu=5, random_state=0), []
    for volatility in (GARCH(dist="t"), SeasonalGARCH(dist="t")):
        errors.append(TwoStepGARCH(volatility, CCC(), copula=True).fit(returns).std_errors())
    assert_allclose(*errors, rtol=1e-6)
