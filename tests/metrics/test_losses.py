import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from skgarch import CCC, DCC, GARCH, TwoStepGARCH, metrics
from skgarch.datasets import make_dcc
from skgarch.metrics import make_scorer, realized_covariance, realized_variance
from skgarch.model_selection import RollingWindowSplit, rolling_forecast
from skgarch.preprocessing import PriceReturns

X = make_dcc(700, a=0.07, b=0.9, random_state=0)
TRAIN, TEST = X[:600], X[600:].copy()
TEST.iloc[5, 1] = TEST.iloc[30] = np.nan
TICKS = np.random.default_rng(0).normal(size=(100, 6, 3)) / 2
PROXY = np.einsum("tki,tkj->tij", TICKS, TICKS)
INTRADAY = pd.DataFrame(
    TICKS.reshape(-1, 3),
    TEST.index.repeat(6) + pd.to_timedelta(np.tile(range(18, 24), 100), "h"),
    X.columns,
)
MONTHLY = ["covariance_mad", "covariance_mse", "correlation_mad", "correlation_mse"]


def min_variance(H, S):
    weights = np.linalg.inv(H).sum(axis=1) / np.linalg.inv(H).sum()
    return weights @ S @ weights


FORMULAS = {
    "qlike": lambda H, S: np.log(np.linalg.det(H)) + np.trace(np.linalg.inv(H) @ S),
    "pl2": lambda H, S: np.mean(np.diag(H - S) ** 2),
    "hmse": lambda H, S: np.mean((np.diag(S) / np.diag(H) - 1) ** 2),
    "mae": lambda H, S: np.mean(np.abs(H - S)),
    "rmse": lambda H, S: np.mean((H - S) ** 2),
    "min_variance_loss": min_variance,
}


@pytest.fixture(scope="module")
def model():
    return TwoStepGARCH().fit(TRAIN)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", [TwoStepGARCH(), GARCH()])
@pytest.mark.parametrize("realized", [False, True])
@pytest.mark.parametrize("name", FORMULAS)
def test_losses_follow_their_formulas(name, realized, estimator):
    forecast = estimator.fit(TRAIN).filter(TEST)
    residuals = (TEST - forecast.mean).to_numpy()
    proxy = PROXY + 0 * np.einsum("ti,tj->tij", residuals, residuals) if realized else None
    expected = np.full(100, np.nan)
    for t in set(range(100)) - {30}:
        seen = np.ix_(*[~np.isnan(residuals[t])] * 2)
        S = PROXY[t] if realized else np.outer(residuals[t], residuals[t])
        expected[t] = FORMULAS[name](forecast.covariance[t][seen], S[seen])
    loss, mean = getattr(metrics, name), np.nanmean(expected) ** (0.5 if name == "rmse" else 1)
    assert_allclose(loss(forecast, proxy, per_row=True), expected)
    assert_allclose([loss(forecast, proxy), -make_scorer(name)(estimator, TEST, proxy)], mean)


def test_nl_is_minus_the_log_density(model):
    forecast = model.filter(X[600:])
    rows = zip(X[600:].to_numpy(), forecast.mean.to_numpy(), forecast.covariance)
    expected = [-multivariate_normal.logpdf(*row) for row in rows]
    assert_allclose(metrics.nl(forecast, per_row=True), expected)


def test_losses_build_no_stack_of_matrices(model, monkeypatch):
    expected = metrics.mae(model.filter(TEST), PROXY)
    monkeypatch.setattr("skgarch._numeric.limits.BLOCK_SIZE", 200)
    monkeypatch.setattr("skgarch._numeric.limits.MAX_RESULT_BYTES", 1000)
    assert_allclose(metrics.mae(model.filter(TEST), PROXY), expected)


@pytest.mark.parametrize("realized", [False, True])
def test_monthly_losses_are_forecast_from_before_the_month(model, realized):
    test, expected = X[600:], []
    for start in (0, 35, 70):
        ahead = model.forecast(20, test[:start] if start else None)
        residuals = test[start : start + 20].to_numpy() - ahead.mean.to_numpy()
        total = PROXY[start : start + 20].sum(axis=0) if realized else residuals.T @ residuals
        first = total - ahead.covariance.sum(axis=0)
        second = total / np.sqrt(np.outer(*[np.diag(total)] * 2)) - ahead.correlation.mean(axis=0)
        errors = (first, second[~np.eye(3, dtype=bool)])
        expected.append([np.mean(abs(error) ** power) for error in errors for power in (1, 2)])
    pipeline = make_pipeline(GARCH(), DCC()).fit(TRAIN)
    proxy = realized_covariance(INTRADAY) if realized else None
    for name, column in zip(MONTHLY, np.transpose(expected)):
        found = getattr(metrics, name)(model, test.asfreq("D")[::-1], proxy, step=35, per_row=True)
        assert_allclose(found, column)
        assert found.index.equals(test.index[[0, 35, 70]])
        assert_allclose(
            make_scorer(name, step=35)(pipeline, test, proxy), -column.mean(), rtol=1e-6
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MONTHLY)
def test_monthly_losses_bridge_missing_values(model, name):
    loss = getattr(metrics, name)
    assert loss(model, TEST[:30]) == pytest.approx(loss(model, X[600:630]), rel=0.5)


def test_realized_proxies():
    zoned = INTRADAY.tz_localize("Etc/GMT+5")  # these evenings are the next day in UTC
    covariance = realized_covariance(zoned)
    assert_allclose(covariance, PROXY.reshape(100, 9))
    assert_allclose(realized_variance(zoned), np.einsum("tii->ti", PROXY))
    assert list(covariance.index) == list(TEST.index) and covariance.columns[1] == ("A", "B")
    assert_allclose(realized_variance(INTRADAY, period="M").sum(), (INTRADAY**2).sum())
    halted = INTRADAY.copy()
    halted.iloc[:7, 0] = np.nan
    assert realized_variance(halted).isna().sum(axis=1).tolist()[:2] == [1, 0]
    assert realized_covariance(halted).isna().sum(axis=1).tolist()[:2] == [5, 0]


def test_proxies_are_matched_by_date_and_label(model):
    forecast, mixed = model.filter(TEST[10:]), INTRADAY.assign(D=1.0).iloc[:, ::-1]
    expected = metrics.qlike(forecast, PROXY[10:])
    assert_allclose(metrics.qlike(forecast, realized_covariance(mixed)[::-1]), expected)
    assert_allclose(metrics.qlike(forecast, PROXY[10:].reshape(90, 9)), expected)
    assert_allclose(
        metrics.pl2(forecast, realized_variance(mixed)), metrics.pl2(forecast, PROXY[10:])
    )
    assert metrics.pl2(forecast, realized_variance(mixed)[:50], per_row=True).count() == 40


def test_bad_proxies_and_forecasts_are_refused(model):
    forecast, variances = model.filter(TEST), realized_variance(INTRADAY)
    for proxy, message in [
        (variances, "needs realized covariances"),
        (TEST, "not returns"),
        (PROXY[1:], "has 99 rows"),
        (PROXY[:, :2, :2], "got shape"),
        (variances[["A", "B"]], "lacks columns for 'C'"),
        (variances.shift(1000, "D"), "none of the dates"),
    ]:
        with pytest.raises(ValueError, match=message):
            metrics.qlike(forecast, proxy)
    with pytest.raises(ValueError, match="looks past the data"):
        metrics.qlike(model.forecast(5))
    with pytest.raises(TypeError, match="must be a Forecast"):
        metrics.qlike(model.predict(TEST))
    with pytest.raises(ValueError, match="horizon=20 rows; got 10"):
        metrics.covariance_mad(model, TEST[:10])
    with pytest.raises(ValueError, match="needs time stamps"):
        realized_variance(TICKS[0])
    with pytest.raises(TypeError, match="no option 'horizon'"):
        make_scorer("qlike", horizon=5)


def test_scorers_see_through_pipelines_and_searches(model):
    scorer, proxy = pickle.loads(pickle.dumps(make_scorer("rmse"))), realized_covariance(INTRADAY)
    search = GridSearchCV(TwoStepGARCH(), {"correlation": [DCC()]}, cv=2).fit(TRAIN)
    expected = -metrics.rmse(model.filter(X[600:]), PROXY)
    for estimator in (search, make_pipeline(GARCH(), DCC()).fit(TRAIN), FrozenEstimator(model)):
        assert_allclose(scorer(estimator, X[600:], proxy), expected, rtol=1e-6)
        assert_allclose(scorer(estimator, X[600:][::-1], PROXY[::-1]), expected, rtol=1e-6)
    prices = 100 * np.exp(pd.concat([0 * X[:1].shift(-5, "D"), X]).cumsum() / 100)
    pipeline = make_pipeline(PriceReturns(), TwoStepGARCH()).fit(prices[:601])
    assert_allclose(scorer(pipeline, prices[601:], proxy), expected, rtol=1e-5)


def test_search_takes_the_proxy_as_y():
    returns, truth = make_dcc(1000, a=0.07, b=0.9, return_truth=True, random_state=1)
    sd = np.sqrt(np.asarray(truth.variance))
    covariance = truth.correlation * sd[:, :, None] * sd[:, None]
    search = GridSearchCV(
        TwoStepGARCH(),
        {"correlation": [CCC(), DCC()]},
        cv=RollingWindowSplit(600, 200),
        scoring=make_scorer("rmse"),
    ).fit(returns, covariance)
    assert search.best_index_ == 1
    assert search.best_score_ > 0.5 * search.score(returns[600:])  # the truth is no noisy proxy


@pytest.mark.parametrize("data", [X, X.asfreq("D"), X.to_numpy()])
def test_a_scorer_s_gap_is_history(data):
    cv, scorer = RollingWindowSplit(500, 105, step=90), make_scorer("qlike", gap=15)
    forecast = rolling_forecast(GARCH(), X, RollingWindowSplit(500, 90, gap=15))
    expected = -metrics.qlike(forecast, per_row=True).to_numpy().reshape(2, 90).mean(axis=1)
    assert_allclose(cross_val_score(GARCH(), data, cv=cv, scoring=scorer), expected)


@pytest.mark.parametrize("period", ["2D", "5min", None])
def test_a_period_that_pandas_would_misread_is_refused(period):
    with pytest.raises(ValueError, match="without a multiple"):
        realized_variance(INTRADAY, period=period)
