import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgarch import CCC, DCC, GARCH, TwoStepGARCH
from skgarch.datasets import make_dcc
from skgarch.metrics import make_scorer
from skgarch.model_selection import RollingWindowSplit, rolling_forecast
from skgarch.preprocessing import PriceReturns

X = make_dcc(900, a=0.07, b=0.9, random_state=0)
CV = RollingWindowSplit(480, 200, gap=20)


def by_hand(returns, spans):
    """Fit on rows a:b, run over all the later ones, and keep c:d."""
    fits = [(TwoStepGARCH().fit(returns[a:b]), b, c, d) for a, b, c, d in spans]
    return np.concatenate([m.predict(returns[b:])[c - b : d - b] for m, b, c, d in fits])


@pytest.fixture(scope="module")
def expected():
    return by_hand(X, [(0, 480, 500, 700), (200, 680, 700, 900)])


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("model", [TwoStepGARCH(), make_pipeline(GARCH(), DCC())])
def test_the_gap_is_history_and_is_not_forecast(model, dated, expected):
    forecast = rolling_forecast(model, X if dated else X.to_numpy(), CV)
    assert_allclose(forecast.covariance, expected, rtol=1e-6)
    assert list(forecast.index) == list(X.index[500:] if dated else range(500, 900))
    assert list(forecast.columns) == list(X.columns if dated else range(3))
    assert_allclose(forecast.mean + forecast.volatility * forecast.std_residuals, X[500:])


@pytest.mark.parametrize("dated", [True, False])
def test_pipeline_from_prices(dated):
    prices = 100 * np.exp(X.cumsum() / 100)
    model = make_pipeline(PriceReturns(), TwoStepGARCH())
    forecast = rolling_forecast(model, prices if dated else prices.to_numpy(), CV)
    expected = by_hand(X, [(1, 480, 500, 700), (201, 680, 700, 900)])
    assert_allclose(forecast.covariance, expected, rtol=1e-5)


def test_steps_that_answer_with_arrays_keep_dates_and_names():
    forecast = rolling_forecast(make_pipeline(StandardScaler(), GARCH(targets=[2])), X, CV)
    assert forecast.index.equals(X.index[500:]) and list(forecast.columns) == ["C"]


def test_search_is_refitted_in_each_window(expected):
    grid, inner = {"correlation": [CCC(), DCC()]}, RollingWindowSplit(280, 200)
    search = GridSearchCV(TwoStepGARCH(), grid, cv=inner, scoring=make_scorer("qlike"))
    assert_allclose(rolling_forecast(search, X, CV).covariance, expected)


def test_answers_in_the_order_given(expected):
    shuffled = X.sample(frac=1, random_state=0)
    forecast = rolling_forecast(TwoStepGARCH(), shuffled.set_axis(shuffled.index.astype(str)), CV)
    assert list(forecast.index) == [date for date in shuffled.index if date >= X.index[500]]
    assert_allclose(forecast.covariance[forecast.index.argsort()], expected)


def test_every_kind_of_cv_means_the_same_rows():
    newest_first = X[::-1]
    splits = [(899 - train, 899 - test) for train, test in TimeSeriesSplit(2).split(X)]
    expected = rolling_forecast(GARCH(), X, TimeSeriesSplit(2)).variance
    for cv in (2, TimeSeriesSplit(2), splits):
        assert rolling_forecast(GARCH(), newest_first, cv).variance[::-1].equals(expected)


def test_the_latest_fit_forecasts_where_windows_overlap():
    forecast = rolling_forecast(TwoStepGARCH(), X, RollingWindowSplit(500, 300, step=100))
    assert_allclose(forecast.covariance, by_hand(X, [(0, 500, 500, 600), (100, 600, 600, 900)]))


def test_empty_rows_and_missing_values():
    holed = X.copy()
    holed.iloc[[100, 490, 600], 1] = np.nan
    clean = rolling_forecast(TwoStepGARCH(), holed, CV)
    padded = rolling_forecast(TwoStepGARCH(), holed.asfreq("D"), CV)
    assert np.isfinite(clean.loglik).all() and np.isfinite(padded.covariance).all()
    pd.testing.assert_series_equal(padded.loglik.dropna(), clean.loglik, check_freq=False)


def test_later_rows_change_no_forecast(expected):
    changed = X.copy()
    changed.iloc[690:] *= 2
    assert_array_equal(
        rolling_forecast(TwoStepGARCH(), changed, CV).covariance[:191], expected[:191]
    )


def test_size_follows_the_smaller_of_matrices_and_models():
    short = rolling_forecast(TwoStepGARCH(), X, RollingWindowSplit(880, 2), n_jobs=2)
    # Historical scenarios need the rows and the volatility models. The ten windows share the rows.
    longer = rolling_forecast(TwoStepGARCH(), X, RollingWindowSplit(860, 2), n_jobs=2)
    per_window = (len(pickle.dumps(longer)) - len(pickle.dumps(short))) / 10
    assert per_window < X.to_numpy().nbytes / 4
    wide = make_dcc(600, 30, random_state=0)
    long = rolling_forecast(
        TwoStepGARCH(correlation=CCC()), wide, RollingWindowSplit(200, 390, gap=10)
    )
    saved = pickle.dumps(long)
    assert len(saved) < 0.2 * long.covariance.nbytes
    expected = TwoStepGARCH(correlation=CCC()).fit(wide[:200]).predict(wide[200:])[10:]
    assert_allclose(pickle.loads(saved).covariance, expected)


def test_refusals():
    with pytest.raises(ValueError, match="Window 0 of cv trains on the future"):
        rolling_forecast(GARCH(), X, KFold(3))
    with pytest.raises(ValueError, match="cv must be"):
        rolling_forecast(GARCH(), X, None)
    with pytest.raises(TypeError, match="a model of skgarch"):
        rolling_forecast(Ridge(), X, CV)
    with pytest.raises(ValueError, match=r"(?s)'A' is constant.*window that trains up to"):
        rolling_forecast(GARCH(), X.assign(A=1.0), CV)


def test_a_number_of_windows_is_at_least_two():
    with pytest.raises(ValueError, match="cv must be an integer"):
        rolling_forecast(GARCH(), X, 1)
