"""Rolling forecasts of many steps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.pipeline import make_pipeline

from skgarch import CCC, DCC, EWMA, GARCH, TwoStepGARCH, metrics
from skgarch._numeric import limits
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast
from skgarch.preprocessing import Winsorizer
from skgarch.stats import kupiec, portfolio_variance_test

X = make_dcc(700, 3, random_state=0)
CV = RollingWindowSplit(500, 100)
PERSISTENT = X + 0.6 * X.shift(fill_value=0)


def test_garch_by_hand():
    model = GARCH().fit(X["A"][:500])
    mu, omega, alpha, beta = model.params_
    rate, first = alpha + beta, model.predict(X["A"])[:-9]
    steps = omega / (1 - rate) + rate ** np.arange(10) * (first - omega / (1 - rate))
    assert_allclose(model.filter(X["A"], 10).variance["A"][9:], steps[:, -1])
    summed = model.filter(X["A"], 10, cumulative=True)
    assert_allclose(summed.variance["A"][9:], steps.sum(axis=1))
    assert_allclose(summed.variance["A"][:10], steps[0].cumsum())  # there are no earlier rows
    residual = (X["A"].rolling(10).sum() - 10 * mu)[9:] / np.sqrt(steps.sum(axis=1))
    assert_allclose(summed.std_residuals["A"][9:], residual)


@pytest.mark.parametrize(
    "estimator",
    [
        GARCH(ar_lags=1),
        GARCH(targets="A", ar_lags=1, mean_exog="B"),
        TwoStepGARCH(GARCH(ar_lags=1), CCC()),
        TwoStepGARCH(GARCH(ar_lags=1), DCC(structure="diagonal")),
    ],
)
def test_sums_agree_with_simulation(estimator):
    model = estimator.fit(PERSISTENT[:500])
    sums = model.simulate(5, 40_000, 1, future="resample").sum(axis=1)
    found = model.filter(PERSISTENT[500:505], 5, cumulative=True, n_paths=20_000)
    sd = sums.std(axis=0)
    assert_allclose(found.mean.iloc[-1] / sd, sums.mean(axis=0) / sd, atol=0.03)
    assert_allclose(found.covariance[-1] / np.outer(sd, sd), np.corrcoef(sums.T), atol=0.04)
    assert_allclose(found.value_at_risk(0.05).iloc[-1], -np.quantile(sums, 0.05, axis=0), rtol=0.05)


def test_drivers_known_ahead_are_read_up_to_the_row():
    flagged = X[["A"]].assign(day=(np.arange(700) % 7 == 0) * 1.0)
    flagged["A"] *= 1 + 2 * flagged["day"]
    model = GARCH(targets="A", variance_exog="day", known_ahead="day").fit(flagged[:500])
    found = model.filter(flagged[500:515], 4).variance["A"]
    for row in (511, 513):  # an announcement day, and one after it
        expected = model.forecast(4, flagged[: row - 3], future=flagged[row - 3 : row + 1])
        assert found.iloc[row - 500] == pytest.approx(expected.variance.iloc[-1, 0], rel=0.05)
    assert found.iloc[11] > 2 * found.iloc[10]


@pytest.mark.filterwarnings("ignore:.*takes the assets as independent")
def test_risk_of_normal_sums():
    model = GARCH(fixed_params={"mu": 0, "omega": 4, "alpha[1]": 0, "beta[1]": 0}).fit(X[:500])
    found, z = model.filter(X[500:600], 9), -special.ndtri(0.05)
    assert found.value_at_risk(0.05).mean(axis=None) == pytest.approx(2 * z, rel=0.01)
    summed = found.value_at_risk(0.05, [0.6, -0.8, 0], cumulative=True, method="density")
    assert summed.mean() == pytest.approx(6 * z, rel=0.01)
    assert kupiec(X @ [0.6, -0.8, 0], summed, 0.05) == kupiec(
        X @ [0.6, -0.8, 0], summed.rename(None).copy(), 0.05, horizon=9
    )
    assert_array_equal(
        model.filter(X[500:600], 9, cumulative=True).value_at_risk(
            0.05, [0.6, -0.8, 0], method="density"
        ),
        summed,
    )


@pytest.mark.filterwarnings("ignore:The rows of X are not in time order")
def test_order_empty_rows_and_blocks_change_nothing(monkeypatch):
    model = TwoStepGARCH().fit(X[:500])
    expected = model.filter(X[500:], 5, cumulative=True)
    monkeypatch.setattr(limits, "BLOCK_SIZE", 1000)
    found = model.filter(X[500:].asfreq("D")[::-1], 5, cumulative=True)
    for name in ("variance", "std_residuals"):
        assert_allclose(getattr(found, name).loc[expected.index], getattr(expected, name))


def test_no_estimate_looks_ahead():
    changed = X.copy()
    changed.iloc[596:] *= 3  # within the second window's training rows
    before, after = (rolling_forecast(GARCH(), x, CV, horizon=5) for x in (X, changed))
    assert before.index.equals(X.index[500:])
    assert_array_equal(before.variance[:101], after.variance[:101])
    assert (before.variance.iloc[101] != after.variance.iloc[101]).all()
    assert_allclose(
        before.variance.iloc[100], GARCH().fit(X[100:596]).forecast(5).variance.iloc[-1]
    )
    with pytest.raises(ValueError, match="leaves a window no training rows"):
        rolling_forecast(GARCH(), X, CV, horizon=600)


def test_a_pipeline_of_two_models():
    options = {"cv": CV, "horizon": 3, "cumulative": True, "n_paths": 100}
    whole = rolling_forecast(TwoStepGARCH(), X, **options)
    piped = rolling_forecast(make_pipeline(GARCH(), DCC()), X, **options)
    assert_allclose(piped.covariance, whole.covariance, rtol=1e-5)
    assert_allclose(piped.value_at_risk(0.1), whole.value_at_risk(0.1), rtol=1e-4)
    assert portfolio_variance_test(whole).details["lags"] >= 9
    with pytest.raises(ValueError, match="no step between"):
        rolling_forecast(make_pipeline(GARCH(), Winsorizer(k=1), DCC()), X, **options)


def test_compare_models(tmp_path):
    models, options = {"GARCH": GARCH(), "EWMA": EWMA()}, {"horizon": 5, "cumulative": True}
    compare_models(models, X, CV, metrics="pl2", memory=tmp_path, horizon=5)
    result = compare_models(models, X, CV, metrics="pl2", memory=tmp_path, **options)
    forecast = rolling_forecast(EWMA(), X, CV, **options)
    assert_allclose(result.losses["pl2", "EWMA"], metrics.pl2(forecast, per_row=True))
    proxied = compare_models(models, X, CV, y=X**2, metrics="pl2", **options).losses
    sums = (X**2).rolling(5).sum()
    assert_allclose(proxied["pl2", "EWMA"], metrics.pl2(forecast, sums, per_row=True))
    assert compare_models(models, X, CV, horizon=5).losses.columns[0][0] == "qlike"
    assert isinstance(result.pairwise(), pd.DataFrame) and result.confidence_set().included


@pytest.mark.parametrize("options", [{"horizon": 0}, {"cumulative": "yes"}, {"n_paths": 1}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        rolling_forecast(GARCH(), X, CV, **options)
