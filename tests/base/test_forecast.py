import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skgarch import DCC, GARCH, GJRGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_garch

X = make_dcc(1200, 3, nu=7, random_state=0) + 0.1
WEIGHTS = np.array([0.9, -0.4, 0.5])


@pytest.fixture(scope="module")
def model():
    return TwoStepGARCH(GARCH(), DCC(dist="t")).fit(X)


def test_portfolio_quantities_follow_from_the_matrices(model):
    forecast = model.filter(X[-50:])
    h, nu = forecast.covariance, model.params_["correlation", "nu"]
    variance = WEIGHTS @ h @ WEIGHTS
    assert_allclose(forecast.portfolio_variance(WEIGHTS), variance)
    assert_allclose(forecast.portfolio_variance({"C": 2}), 4 * h[:, 2, 2])
    assert_allclose(forecast.pair("C", 0)["covariance"], h[:, 0, 2])
    least = np.linalg.inv(h).sum(axis=2)
    assert_allclose(forecast.min_variance_weights(), least / least.sum(axis=1, keepdims=True))

    last = stats.t(nu, forecast.mean.iloc[-1] @ WEIGHTS, np.sqrt(variance[-1] * (nu - 2) / nu))
    assert forecast.value_at_risk(0.02, WEIGHTS).iloc[-1] == pytest.approx(-last.ppf(0.02))
    shortfall = -last.expect(ub=last.ppf(0.02), conditional=True)
    assert forecast.expected_shortfall(0.02, WEIGHTS).iloc[-1] == pytest.approx(shortfall)


def test_labelled_weights_are_matched_by_label(model):
    forecast = model.filter(X[-5:])
    weights = pd.DataFrame(np.arange(15.0).reshape(5, 3), forecast.index, X.columns)
    expected = forecast.value_at_risk(weights=weights.to_numpy())
    assert_allclose(forecast.value_at_risk(weights=weights.iloc[::-1, ::-1]), expected)


@pytest.mark.parametrize("dist", ["normal", "t", "skewt", "ged"])
@pytest.mark.parametrize("weights", [None, WEIGHTS, [0, -1, 0]], ids=["assets", "sum", "short"])
@pytest.mark.filterwarnings("ignore:.*takes the assets as independent")
def test_one_step_risk_matches_simulation(dist, weights):
    fitted = GARCH(dist=dist, fixed_params={"lambda": -0.3} if dist == "skewt" else None).fit(X)
    draws = fitted.simulate(1, 200_000, random_state=1)[:, 0]
    worst = np.sort(draws if weights is None else draws @ weights, axis=0)[:5000]
    forecast = fitted.forecast()
    risk = forecast.value_at_risk(0.025, weights, method="density")
    shortfall = forecast.expected_shortfall(0.025, weights, method="density")
    assert_allclose(risk.iloc[0], -worst[-1], rtol=0.02)
    assert_allclose(shortfall.iloc[0], -worst.mean(0), rtol=0.02)


@pytest.mark.filterwarnings("ignore:.*takes the assets as independent")
def test_summed_risk_of_a_constant_variance_grows_with_the_square_root():
    held = {"mu": 0.1, "omega": 4.0, "alpha[1]": 0, "beta[1]": 0}
    forecast, steps = GARCH(fixed_params=held).fit(X).forecast(5, n_paths=50_000), np.arange(1, 6)
    sd, z = 2 * np.sqrt(steps * (WEIGHTS @ WEIGHTS)), stats.norm.isf(0.05)
    for measure, multiple in (
        ("value_at_risk", z),
        ("expected_shortfall", stats.norm.pdf(z) / 0.05),
    ):
        summed = getattr(forecast, measure)(0.05, WEIGHTS, cumulative=True, method="density")
        assert_allclose(summed, multiple * sd - 0.1 * steps, rtol=0.02)
        assert_allclose(getattr(forecast, measure)(0.05), 2 * multiple - 0.1, rtol=0.02)


@pytest.mark.parametrize(
    ("estimator", "simulate", "options", "weights"),
    [
        (GARCH(), make_garch, {}, None),
        (GJRGARCH(dist="t"), make_garch, {"alpha": 0.03, "gamma": 0.1, "nu": 5}, None),
        (TwoStepGARCH(GARCH(dist="t"), DCC(dist="t")), make_dcc, {"nu": 6}, WEIGHTS),
    ],
    ids=["normal", "t", "portfolio"],
)
@pytest.mark.filterwarnings("ignore:Extreme values")
def test_one_percent_of_new_rows_breach_the_value_at_risk(estimator, simulate, options, weights):
    returns = simulate(30_000, 3, **options, random_state=0)
    test = returns[10_000:]
    limit = estimator.fit(returns[:10_000]).filter(test).value_at_risk(0.01, weights)
    breaches = np.ravel((test if weights is None else test @ weights) < -limit)
    # Both the count and the estimated quantile have a sampling error.
    error = np.sqrt(0.01 * 0.99 * 1.5 / len(breaches))
    assert abs(breaches.mean() - 0.01) < 2.5 * error


def test_a_level_beyond_the_paths_warns(model):
    with pytest.warns(UserWarning, match="Raise n_paths"):
        model.forecast(2, n_paths=50).value_at_risk(0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 0}, "level must be"),
        ({"level": 5}, "level must be"),
        ({"weights": [1, 2]}, "weights must be"),
        ({"weights": {"Z": 1}}, "'Z'"),
        ({"weights": [1, np.nan, 0]}, "weights are missing"),
        ({"cumulative": True}, "needs forecast"),
    ],
)
def test_bad_options_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.filter(X[-5:]).value_at_risk(**options)
