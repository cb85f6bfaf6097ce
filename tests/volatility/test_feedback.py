"""MA terms and the variance in the mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skgarch import (
    APARCH,
    CCC,
    DAGARCH,
    EGARCH,
    FIGARCH,
    GARCH,
    GJRGARCH,
    TARCH,
    ComponentGARCH,
    TwoStepGARCH,
)
from skgarch._numeric import search
from skgarch._numeric.problem import differences
from skgarch.datasets import make_dcc, make_garch
from tests.conftest import market_data

X = make_garch(400, gamma=0.06, nu=7, random_state=0)["A"] + 0.05
GAPPY = X.mask(np.isin(np.arange(400), [0, 30, 31, 200, 399])).to_frame().assign(B=abs(X))
VARIANCE = {"omega": 0.05, "alpha[1]": 0.1, "beta[1]": 0.85}
MEAN = {"mu": -0.1, "ma[1]": 0.4, "ma[2]": -0.2, "kappa": 0.3}


def plain(returns, power, first, level):
    mean, h, past = [], [first], [0.0, 0.0]
    for r in returns:
        usual, limit = 0.3 * level**power, 0.5 * h[-1] ** 0.5
        term = np.clip(0.3 * h[-1] ** power, usual - limit, usual + limit)
        mean.append(-0.1 + 0.4 * past[-1] - 0.2 * past[-2] + term)
        past.append(np.nan_to_num(r - mean[-1]))
        h.append(0.05 + 0.1 * (h[-1] if np.isnan(r) else past[-1] ** 2) + 0.85 * h[-1])
    return np.array(mean), np.array(h[:-1])


@pytest.mark.parametrize(("kind", "power"), [("variance", 1.0), ("volatility", 0.5)])
def test_matches_a_transcription(kind, power):
    options = {"ma_lags": 2, "variance_in_mean": kind, "fixed_params": MEAN | VARIANCE}
    found = GARCH(targets="A", **options).fit(GAPPY).filter(GAPPY)
    mean, h = plain(GAPPY["A"], power, found.variance.iloc[0, 0], GAPPY["A"].var(ddof=0))
    assert_allclose(found.mean["A"], mean, atol=1e-12)
    assert_allclose(found.variance["A"], h)
    assert h[0] == pytest.approx(0.05 + 0.95 * np.nanmean((GAPPY["A"] - mean) ** 2))


@pytest.mark.parametrize("in_mean", [None, "variance", "volatility"])
@pytest.mark.parametrize(
    "model",
    [
        GJRGARCH(p=2, q=2, variance_exog="B", dist="t"),
        EGARCH(variance_exog="B"),
        TARCH(variance_init="backcast"),
        APARCH(fixed_params={"delta": 1.4}),  # differences fail at a small power's cusps
        APARCH(fixed_params={"delta": 1.4}, variance_init="backcast"),
        ComponentGARCH(),
        FIGARCH(truncation=30),
        DAGARCH(quantiles=(0.2,)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_slopes(model, in_mean):
    model.set_params(targets="A", ar_lags=1, ma_lags=2, variance_in_mean=in_mean)
    margin = model.fit(GAPPY)._model.margins[0]
    likelihood = margin.likelihood(model._fitted.training_rows)
    # Away from the maximum, and with a kappa that meets the limit of its term.
    held = dict(zip(margin.names[: margin.mean.size], [-0.5, 0.2, 0.4, -0.2, 0.6]))
    other = clone(model).set_params(fixed_params=held | (model.fixed_params or {}))
    theta = other.fit(GAPPY).params_.to_numpy() * 0.999 + 1e-4  # A maximum may be a kink.
    endless = np.full(len(margin.theta), np.inf)
    space = margin.space._replace(lower=-endless, upper=endless)
    expected = differences(lambda at: likelihood.scores(at)[0], theta, space)
    assert_allclose(likelihood.scores(theta)[1], expected, rtol=1e-3, atol=1e-4)
    adjoint = -likelihood.differentiate(theta, search.SECANT).gradient
    assert_allclose(adjoint, likelihood.scores(theta)[1].sum(axis=0), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("kind", ["variance", "volatility"])
def test_recovers_simulated_parameters(kind):
    truth, options = pd.Series(MEAN | VARIANCE), {"ma_lags": 2, "variance_in_mean": kind}
    returns = GARCH(fixed_params=truth, **options).fit(X).simulate(6000, random_state=0)[0]
    model = GARCH(**options).fit(returns)
    assert_allclose((model.params_[0] - truth) / model.std_errors()[0], 0, atol=3)


@pytest.mark.parametrize("kind", [GARCH, EGARCH])
def test_arma_forecasts_agree_with_simulation(kind):
    mean = {"Const": 0.1, "A[1]": 0.5, "ma[1]": 0.4, "ma[2]": -0.2}
    model = kind(ar_lags=1, ma_lags=2, fixed_params=mean).fit(X)
    forecast, paths = model.forecast(5), model.simulate(5, 200_000, random_state=0)
    assert_allclose(forecast.mean, paths.mean(axis=0), atol=0.015)
    assert_allclose(forecast.variance, paths.var(axis=0), rtol=0.02)


def test_the_ma_part_is_invertible():
    overdifferenced = X.diff().dropna()
    for lags in (1, 2, 3):
        ma = GARCH(ma_lags=lags).fit(overdifferenced).params_["A"].filter(like="ma")
        assert ma.sum() < -0.9
        assert np.abs(np.roots([1, *ma])).max() < 1


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_a_bad_tick_does_not_feed_on_itself():
    fixed = {"mu": 0.0, "kappa": 0.05, **VARIANCE}
    model = GARCH(variance_in_mean="variance", fixed_params=fixed).fit(X[:100])
    spoiled = X[100:].mask(np.arange(300) == 5, 1000.0)
    assert model.predict(spoiled)[-1] == pytest.approx(model.predict(X[100:])[-1], rel=1e-3)


def test_an_unidentified_kappa_does_not_run_away():
    fixed = {"mu": -10.0, "kappa": 10.0, "omega": 0.1, "alpha[1]": 0.02, "beta[1]": 0.88}
    found = GARCH(variance_in_mean="variance", fixed_params=fixed).fit(X / X.std()).filter(3 * X)
    assert found.variance.max().item() < (3 * X).var()


def test_targeting_is_refused():
    with pytest.raises(ValueError, match=r"variance_targeting .* ma_lags"):
        GARCH(ma_lags=1, variance_targeting=True).fit(X)


def test_the_joint_fit_moves_them_too():
    returns = make_dcc(500, n_assets=2, random_state=0)
    volatility = GARCH(ma_lags=1, variance_in_mean="volatility")
    apart, joint = (
        TwoStepGARCH(volatility, CCC(), joint=each).fit(returns) for each in (False, True)
    )
    assert joint.converged_
    assert joint.loglik_ > apart.loglik_
    assert joint.params_["A", "kappa"] != apart.params_["A", "kappa"]


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_arma_garch_reaches_the_published_maximum():
    model = GARCH(ar_lags=1, ma_lags=1).fit(market_data("sp500ret.csv.gz"))
    assert model.loglik_ > 17902.41 - 0.05
    assert_allclose(model.params_.iloc[[1, 2, 4, 5]], [0.8706, -0.8978, 0.0877, 0.905], atol=2e-3)
