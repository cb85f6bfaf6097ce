import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_validate
from sklearn.pipeline import make_pipeline

from skgarch import CCC, DCC, GARCH, TwoStepGARCH
from skgarch.datasets import make_dcc
from skgarch.metrics import make_scorer, qlike
from skgarch.model_selection import RollingWindowSplit
from skgarch.preprocessing import PriceReturns

X = make_dcc(1200, a=0.07, b=0.9, random_state=0)
PRICES = 100 * np.exp(X.cumsum() / 100)
CV = RollingWindowSplit(600, 300)


@pytest.mark.parametrize("cv", [CV, TimeSeriesSplit(2)])
@pytest.mark.parametrize("scoring", [None, make_scorer("qlike")])
def test_grid_search_finds_the_true_model(cv, scoring):
    grid = {"correlation": [CCC(), DCC()], "volatility__fit_intercept": [True, False]}
    search = GridSearchCV(TwoStepGARCH(), grid, cv=cv, scoring=scoring, error_score="raise").fit(X)
    assert isinstance(search.best_params_["correlation"], DCC)
    assert search.best_estimator_.forecast(1).covariance.shape == (1, 3, 3)


@pytest.mark.parametrize("data", [X, X.to_numpy(), X[::-1]], ids=["frame", "array", "reversed"])
def test_cross_validate_scores_each_window(data):
    scoring = {"nl": make_scorer("nl"), "qlike": make_scorer(qlike)}
    result = cross_validate(TwoStepGARCH(), data, cv=CV, scoring=scoring, error_score="raise")
    default = cross_validate(TwoStepGARCH(), data, cv=CV)["test_score"]
    for k, start in enumerate((0, 300)):
        model, test = TwoStepGARCH().fit(X[start : start + 600]), X[start + 600 : start + 900]
        assert_allclose([default[k], result["test_nl"][k]], model.score(test))
        assert_allclose(result["test_qlike"][k], -qlike(model.filter(test)))


def test_pipeline_from_prices_loses_no_test_row():
    pipeline = make_pipeline(PriceReturns(), TwoStepGARCH()).fit(PRICES[:900])
    expected = TwoStepGARCH().fit(X[1:900]).predict(X[900:])
    assert_allclose(pipeline.predict(PRICES[900:]), expected, rtol=1e-5)
    grid = {"twostepgarch__correlation": [CCC(), DCC()]}
    assert GridSearchCV(pipeline, grid, cv=CV, error_score="raise").fit(PRICES).best_index_ == 1


def test_pipeline_of_two_models_is_the_two_step_model():
    pipeline = make_pipeline(GARCH(), DCC()).fit(X[:900])
    expected = TwoStepGARCH().fit(X[:900]).filter(X[900:]).correlation
    assert_allclose(pipeline.predict(X[900:]), expected, rtol=1e-6)


def test_set_output_keeps_dates_and_names():
    residuals = GARCH().set_output(transform="pandas").fit_transform(X)
    pd.testing.assert_frame_equal(residuals, GARCH().fit(X).filter(X).std_residuals)
