import importlib
import pickle
import sys

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

pytest.importorskip("skfolio")

from skfolio import RiskMeasure
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import (
    WalkForward,
    covariance_forecast_evaluation,
    cross_val_predict,
    online_covariance_forecast_evaluation,
)
from skfolio.moments import BaseCovariance, EWCovariance, EWMu
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior

from skgarch import DCC, GARCH, TARCH, TwoStepGARCH
from skgarch.datasets import make_dcc
from skgarch.interop import SkfolioCovariance, SkfolioScenarios
from skgarch.preprocessing import Winsorizer


@pytest.fixture(scope="module")
def X():
    return prices_to_returns(load_sp500_dataset().loc["2012":"2016", ["GE", "JPM", "KO", "XOM"]])


def test_forecast_is_in_skfolio_s_units(X):
    fitted, percent = SkfolioCovariance().fit(X), TwoStepGARCH().fit(100 * X)
    assert isinstance(fitted, BaseCovariance) and list(fitted.feature_names_in_) == list(X)
    assert_allclose(fitted.covariance_, percent.covariance_ / 1e4, rtol=1e-5)
    assert_allclose(fitted.location_, percent.location_ / 100, rtol=1e-4)
    assert np.isfinite(fitted.score(X[-20:]))
    month = clone(fitted).set_params(horizon=20, estimator__correlation=DCC()).fit(X)
    assert_allclose(
        month.covariance_, percent.forecast(20).covariance.mean(axis=0) / 1e4, rtol=1e-5
    )


def test_n_paths_reaches_the_simulation(X):
    fitted = SkfolioCovariance(TwoStepGARCH(TARCH()), horizon=5, n_paths=50).fit(X)
    expected = fitted.estimator_.forecast(5, n_paths=50).covariance.mean(axis=0)
    assert_allclose(fitted.covariance_, expected)
    assert (expected != fitted.estimator_.forecast(5).covariance.mean(axis=0)).all()


def test_mean_risk_under_walk_forward(X):
    model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=SkfolioCovariance()))
    model.set_params(min_weights=None, max_weights=None)
    portfolios = cross_val_predict(model, X, cv=WalkForward(train_size=750, test_size=250))
    assert len(portfolios.returns) == 500
    for start, portfolio in zip((0, 250), portfolios, strict=True):
        expected = TwoStepGARCH().fit(X[start : start + 750]).forecast().min_variance_weights()
        assert_allclose(portfolio.weights, expected.iloc[0], atol=1e-3)


def test_covariance_forecast_evaluation(X):
    batch = covariance_forecast_evaluation(SkfolioCovariance(), X, train_size=750, test_size=10)
    online = online_covariance_forecast_evaluation(SkfolioCovariance(), X, warmup_size=750)
    assert 0.6 < batch.mahalanobis_calibration_ratio.mean() < 1.6
    forecast = TwoStepGARCH().fit(X[:750]).predict(X[750:])
    distances = np.einsum("ti,tij,tj->t", X[750:], np.linalg.inv(forecast), X[750:])
    assert_allclose(online.squared_mahalanobis_distance, distances, rtol=1e-6)


@pytest.mark.parametrize("model", [GARCH(), make_pipeline(Winsorizer(), TwoStepGARCH())])
def test_partial_fit_moves_on_and_a_refusal_changes_nothing(X, model):
    fitted = SkfolioCovariance(model).partial_fit(X[:900]).partial_fit(X[900:950])
    with pytest.raises(ValueError, match="new rows only"):
        fitted.partial_fit(X[940:960])
    expected = clone(model).fit(X[:900]).predict(X[900:961])[-1]
    found = fitted.partial_fit(X[950:960]).covariance_
    assert_allclose(found, expected if expected.ndim == 2 else np.diag(expected))


def test_a_late_listing_has_no_weight_until_it_has_rows(X):
    late = X.copy()
    late.iloc[:800, 3] = np.nan
    prior = EmpiricalPrior(mu_estimator=EWMu(), covariance_estimator=SkfolioCovariance())
    portfolios = cross_val_predict(
        MeanRisk(prior_estimator=prior), late, cv=WalkForward(train_size=750, test_size=250)
    )
    assert portfolios[0].weights[3] == 0 < portfolios[1].weights[3]
    assert np.isfinite(portfolios.returns).all()


def test_a_listing_joins_online_and_a_delisting_leaves(X):
    changing = X.copy()
    changing.iloc[:800, 3], changing.iloc[1000:, 0] = np.nan, np.nan
    fitted, active = SkfolioCovariance().fit(changing[:850]), {}
    for start, end in [(850, 899), (899, 900), (900, 1009), (1009, 1010)]:
        active[end] = np.isfinite(fitted.partial_fit(changing[start:end]).location_).tolist()
    assert active[899] == [True, True, True, False] and active[1010] == [False, True, True, True]
    assert all(active[900]) and all(active[1009])
    expected = TwoStepGARCH().fit(changing[:900]).forecast(1, changing[900:1010]).covariance[0]
    assert_allclose(fitted.covariance_[1:, 1:], expected[1:, 1:])


def test_active_mask_as_in_skfolio(X):
    halted, mask = X.copy(), np.ones(X.shape, bool)
    halted.iloc[-30:, 1] = np.nan  # still listed
    mask[-1, 0] = mask[:-20, 3] = False
    with sklearn.config_context(enable_metadata_routing=True):
        own, theirs = (
            EmpiricalPrior(mu_estimator=EWMu(), covariance_estimator=each)
            .fit(halted, active_mask=mask)
            .covariance_estimator_.covariance_
            for each in (SkfolioCovariance(), EWCovariance())
        )
    assert_array_equal(np.isnan(own), np.isnan(theirs))
    assert np.isfinite(own.diagonal()).tolist() == [False, True, True, False]
    with pytest.raises(ValueError, match="active_mask must be"):
        SkfolioCovariance().fit(X, active_mask=mask[1:])


def test_pickles_carry_the_format_version(X):
    fitted = SkfolioCovariance().fit(X)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).covariance_, fitted.covariance_)
    with pytest.raises(ValueError, match="format version 3"):
        SkfolioCovariance().__setstate__({**fitted.__getstate__(), "_format_version": 3})


def test_refusals(X):
    with pytest.raises(ValueError, match="all 4 columns"):
        SkfolioCovariance(GARCH(targets="KO")).fit(X)
    with pytest.raises(ValueError, match="ends in a correlation model"):
        SkfolioCovariance(DCC()).fit(X)


def test_missing_skfolio_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfolio.moments", None)
    monkeypatch.delitem(sys.modules, "skgarch.interop")
    with pytest.raises(ImportError, match=r"skgarch\[skfolio\]"):
        importlib.import_module("skgarch.interop")


def test_scenarios_are_those_of_the_forecast():
    returns = make_dcc(500, 4, random_state=0) / 100
    returns.iloc[-20:, 3] = np.nan
    prior = SkfolioScenarios(TwoStepGARCH()).fit(returns)
    found, ahead = prior.return_distribution_, prior.estimator_.forecast(1)
    assert_allclose(found.returns[:, :3], ahead.scenarios().iloc[:, :3])
    assert_allclose(found.covariance[:3, :3], ahead.covariance[0, :3, :3])
    optimizer = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=prior).fit(returns)
    assert optimizer.weights_[3] == 0 and optimizer.weights_.sum() == pytest.approx(1)
    weekly = pickle.loads(pickle.dumps(prior.set_params(horizon=5).fit(returns)))
    ratio = np.diag(weekly.return_distribution_.covariance / found.covariance)[:3]
    assert ((ratio > 3.5) & (ratio < 7)).all()


def test_half_life_averages_matrices_of_one_trace():
    returns = make_dcc(500, 3, random_state=0) / 100
    smooth = SkfolioCovariance(half_life=21).fit(returns[:450]).partial_fit(returns[450:])
    model = TwoStepGARCH().fit(returns[:450])
    latest = model.forecast(1, returns[450:]).covariance
    daily = np.concatenate([model.predict(returns), latest])
    daily /= np.trace(daily, axis1=1, axis2=2)[:, None, None]
    average = np.average(daily, axis=0, weights=0.5 ** (np.arange(501)[::-1] / 21))
    assert_allclose(smooth.covariance_, average * latest[0].trace(), rtol=1e-6)
