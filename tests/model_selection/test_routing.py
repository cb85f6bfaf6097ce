"""Metadata routing, and the tools of scikit-learn that would mislead without a warning."""

import warnings

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline

from skgarch import DCC, GARCH, STCC, TwoStepGARCH
from skgarch.datasets import make_dcc
from skgarch.metrics import make_scorer
from skgarch.model_selection import RollingWindowSplit
from skgarch.preprocessing import Winsorizer
from tests.untidy.common import OnShortSample

X = make_dcc(1500, 3, random_state=0)
CV = RollingWindowSplit(1000, 250)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


class TestEveryEstimator(OnShortSample):
    def test_routed_pipeline_score(self, model, X, routing):
        assert make_pipeline(Winsorizer(k=99).fit(X), model).score(X) == model.score(X)


def test_rows_can_be_weighted(routing):
    model, weights = GARCH().set_score_request(sample_weight=True), np.arange(1500) >= 1000
    pipeline = make_pipeline(Winsorizer(k=99), model).fit(X)
    assert pipeline.score(X, sample_weight=weights) == pytest.approx(model.score(X[1000:]))
    with pytest.raises(ValueError, match="sample_weight must hold 1500"):
        model.score(X, sample_weight=weights[1:])


def test_drivers_reach_the_scorers(routing):
    Z = GARCH().set_output(transform="pandas").fit_transform(X)
    model = STCC(transition="V").set_fit_request(drivers=True).set_score_request(drivers=True)
    options = {"cv": CV, "params": {"drivers": X[["A"]].set_axis(["V"], axis=1)}}
    expected = cross_val_score(model, Z, **options, error_score="raise")
    assert_allclose(cross_val_score(model, Z, scoring=make_scorer("nl"), **options), expected)

    first = GARCH().set_output(transform="pandas")
    search = GridSearchCV(make_pipeline(first, model), {}, cv=CV, scoring=make_scorer("nl"))
    whole = TwoStepGARCH(correlation=STCC(transition="A"))
    found = search.fit(X, **options["params"]).best_score_
    # With routing on, scikit-learn 1.6.0 fails on params=None.
    assert found == pytest.approx(cross_val_score(whole, X, cv=CV, params={}).mean())


@pytest.mark.parametrize("cv", [CV, TimeSeriesSplit(2)])
def test_halving_on_rows_warns(cv):
    search = HalvingGridSearchCV(GARCH(), {"q": [0, 1]}, cv=cv, random_state=0)
    with pytest.warns(UserWarning, match="another resource"):
        search.fit(X.to_numpy())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        search.set_params(resource="p", min_resources=1, max_resources=2).fit(X.to_numpy())


def test_a_search_over_two_models_in_a_pipeline():
    search = GridSearchCV(make_pipeline(GARCH(), DCC()), {"garch__q": [0, 1]}, cv=CV)
    with pytest.warns(UserWarning, match="sees only the last step"):
        search.fit(X)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert search.set_params(scoring=make_scorer("nl")).fit(X).best_params_ == {"garch__q": 1}
