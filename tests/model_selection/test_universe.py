"""Listings and delistings stop no backtest, and an unlisted asset gets no weight."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skgarch import DCC, EWMA, GARCH, TwoStepGARCH, metrics, stats
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast
from skgarch.preprocessing import PriceReturns, Winsorizer
from tests.contract import sample_for
from tests.untidy.common import EveryEstimator

WHOLE = make_dcc(1500, 3, random_state=0)
LATE = WHOLE.copy()
LATE.iloc[:700, 0] = np.nan
CV = RollingWindowSplit(500, 250)


class TestEveryEstimator(EveryEstimator):
    def test_a_listing_and_a_delisting(self, estimator):
        X = sample_for(estimator)[:500]
        X.iloc[:130, 0], X.iloc[420:, 2] = np.nan, np.nan
        windows = [
            (np.arange(150), np.arange(150, 200)),
            (np.arange(250, 400), np.arange(400, 500)),
        ]
        forecast = rolling_forecast(estimator, X, windows)
        expected = np.ones((150, 3), bool)
        expected[:50, 0] = expected[80:, 2] = False
        assert_array_equal(forecast.active, expected)
        assert forecast.variance.count().tolist() == [100, 150, 150]
        assert np.isnan(forecast.std_residuals["C"][70:]).all()
        weights = forecast.min_variance_weights()
        assert_array_equal(weights != 0, expected)
        assert_allclose(weights.sum(axis=1), 1)
        assert forecast.value_at_risk().count().tolist() == [100, 150, 150]
        assert np.isfinite(metrics.qlike(forecast, per_row=True)).all()
        later = rolling_forecast(
            estimator, X[:160], [(range(150), range(150, 160))], horizon=2, n_paths=50
        )
        assert later.value_at_risk(0.1).count().tolist() == [0, 10, 10]


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_rest_are_forecast_as_if_alone(horizon):
    found = rolling_forecast(TwoStepGARCH(), LATE, CV, horizon=horizon, n_paths=100)
    alone = rolling_forecast(TwoStepGARCH(), LATE[["B", "C"]], CV, horizon=horizon, n_paths=100)
    assert found.volatility.count().tolist() == [500, 1000, 1000]
    assert_array_equal(found.covariance[:500, 1:, 1:], alone.covariance[:500])
    assert (
        np.isnan(found.covariance[:500, 0]).all() and np.isnan(found.correlation[:500, :, 0]).all()
    )
    assert_array_equal(found.pair("B", "C")[:500], alone.pair("B", "C")[:500])
    assert found.pair("A", "C").count().tolist() == [500, 500]
    products = WHOLE.to_numpy()[500:, :, None] * WHOLE.to_numpy()[500:, None]
    for loss in (metrics.qlike, metrics.rmse, metrics.min_variance_loss):
        expected = loss(alone, products[:, 1:, 1:], per_row=True)
        assert_allclose(loss(found, products, per_row=True)[:500], expected[:500])
    with pytest.warns(UserWarning, match=r"inactive assets count as zero.*'A' in 500 row"):
        risk = found.value_at_risk(0.1, [0.2, 0.3, 0.5])
        assert found.expected_shortfall(0.1, {"A": 1}).count() == 500
    assert_allclose(risk[:500], alone.value_at_risk(0.1, [0.3, 0.5])[:500])
    assert stats.portfolio_variance_test(found).details["n_rows"] == 1000


def test_no_weight_on_a_delisted_asset():
    X = WHOLE * [1.6, 1.2, 0.9]
    X.iloc[700:, 2] = np.nan
    model = TwoStepGARCH().fit(X)
    forecast = model.forecast(2)
    assert forecast.active.to_numpy().tolist() == [[True, True, False]] * 2
    direction = np.linalg.solve(forecast.covariance[0, :2, :2], [1, 1])
    assert_allclose(forecast.min_variance_weights().iloc[0], [*direction / direction.sum(), 0])
    assert model.forecast(1, X[:709]).active.all(axis=None)  # it may be a holiday
    assert not model.forecast(1, X[:710]).active["C"].any()
    assert model.filter(X, 3).active["C"].sum() == 712
    assert model.partial_fit(np.ones((1, 3))).forecast().active.all(axis=None)


def test_no_weight_before_a_listing_in_the_training_rows():
    assert_array_equal(EWMA().fit(LATE).filter(LATE).active["A"], np.arange(1500) > 700)


@pytest.mark.parametrize(
    ("estimator", "X"),
    [
        (TwoStepGARCH(), LATE.to_numpy()),
        (make_pipeline(GARCH(), DCC()), LATE),
        (make_pipeline(GARCH().set_output(transform="pandas"), DCC()), LATE),
        (make_pipeline(PriceReturns(), TwoStepGARCH()), np.exp(LATE.cumsum() / 100)),
        (make_pipeline(Winsorizer(k=99), TwoStepGARCH()), LATE),
        (GridSearchCV(TwoStepGARCH(), {}, cv=RollingWindowSplit(400, 100)), LATE),
    ],
)
def test_arrays_pipelines_and_searches(estimator, X):
    expected = rolling_forecast(TwoStepGARCH(), LATE, CV).covariance
    assert_allclose(rolling_forecast(estimator, X, CV).covariance, expected, rtol=0.15)


def test_positions_in_options_keep_their_meaning():
    by_position = rolling_forecast(GARCH(targets=[1, 0], mean_exog=2), LATE, CV)
    by_label = rolling_forecast(GARCH(targets="B", mean_exog="C"), LATE, CV)
    assert list(by_position.columns) == ["B", "A"]
    assert_array_equal(by_position.mean["B"], by_label.mean["B"])


def test_windows_without_any_asset():
    forecast = rolling_forecast(GARCH(targets="A"), LATE, CV)
    assert forecast.value_at_risk()["A"].count() == forecast.active["A"].sum() == 500
    with pytest.raises(ValueError, match="No target has enough training rows"):
        rolling_forecast(GARCH(targets="A"), LATE[:1000], CV)


def test_an_asset_that_is_never_forecast_stops_no_test():
    forecast = rolling_forecast(GARCH(), LATE[:1000], CV)
    result = stats.kupiec(LATE, forecast.value_at_risk())
    assert result.pvalue.notna().tolist() == [False, True, True]
    assert stats.hosking(forecast.std_residuals) == stats.hosking(
        forecast.std_residuals[["B", "C"]]
    )


@pytest.mark.filterwarnings("error")
def test_compare_models():
    models = {"EWMA": EWMA(), "DCC": TwoStepGARCH()}
    result = compare_models(models, LATE, CV, metrics=["nl", "covariance_mad"])
    assert result.table.notna().all(axis=None)
    expected = metrics.nl(rolling_forecast(EWMA(), LATE, CV), per_row=True)
    assert_allclose(result.losses["nl", "EWMA"], expected)
    apart = compare_models({"1": GARCH(), "0": GARCH(q=0)}, LATE, CV, per_asset=True)
    assert apart.table.notna().all(axis=None) and apart.failures.empty
    assert apart.losses["nl", "A", "1"].count() == 500
