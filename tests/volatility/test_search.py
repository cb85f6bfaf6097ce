"""Fitting many targets together, and finding the highest maximum of an ARMA mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skgarch import GARCH, GJRGARCH
from skgarch._numeric import limits, parallel
from skgarch.base._estimator import fitted_state
from skgarch.datasets import make_garch

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODELS = [
    GARCH(),
    GARCH(dist="t"),
    GARCH(p=2, q=2, fit_intercept=False, max_persistence=0.9),
    GJRGARCH(dist="skewt", variance_init="backcast"),
]


def untidy_columns():
    """Columns in many units, with a late start, a stale run, many zeros and plain noise."""
    rng = np.random.default_rng(0)
    X = make_garch(601, 9, alpha=0.15, beta=0.8, nu=6, random_state=0).to_numpy() + 0.1
    X[:200, 1], X[300:340, 2], X[:, 4] = np.nan, 0.0, rng.standard_normal(601)
    X[rng.random(601) < 0.4, 3] = 0.0
    return X * np.geomspace(1e-3, 1e3, 9)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_column_has_one_result_alone_among_others_and_in_threads(model, monkeypatch):
    X = untidy_columns()
    together = clone(model).fit(X)
    for k in range(X.shape[1]):
        assert_array_equal(clone(model).set_params(targets=k).fit(X).params_, together.params_[k])
    monkeypatch.setattr(limits, "BATCH_SIZE", 2 * len(X))
    monkeypatch.setattr(parallel, "_WORTHWHILE_SECONDS", 0)
    threaded = clone(model).set_params(n_jobs=2).fit(X)
    assert_array_equal(threaded.params_, together.params_)
    assert_array_equal(threaded.covariance_, together.covariance_)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_fitting_together_gives_the_fits_of_the_general_search(model):
    X = untidy_columns()
    # Any fixed_params, even none, send each target through the general search.
    found, expected = clone(model).fit(X), clone(model).set_params(fixed_params={}).fit(X)
    assert found.loglik_ == pytest.approx(expected.loglik_, abs=1e-6)
    assert_allclose(found.predict(X), expected.predict(X), rtol=1e-3)
    assert_allclose(np.diag(found.covariance_), np.diag(expected.covariance_), rtol=1e-3)
    for ours, general in zip(*(fitted_state(each).model.margins for each in (found, expected))):
        assert ours.level == pytest.approx(general.level)
        assert_allclose(ours.space[:3], general.space[:3])


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_an_arma_fit_beats_fits_with_the_ma_coefficient_held(dist):
    X = make_garch(1000, 6, nu=6, random_state=0).to_numpy(copy=True)
    X[[100, 101, 700], 1:] = np.nan
    model = GARCH(ar_lags=1, ma_lags=1, dist=dist)

    def logliks(**options):
        fitted = fitted_state(clone(model).set_params(**options).fit(X)).model
        return np.array([each.likelihood(X).value(each.theta) for each in fitted.margins])

    held = [logliks(fixed_params={"ma[1]": ma}) for ma in np.tanh(np.linspace(-3, 3, 15))]
    assert (logliks() > np.max(held, axis=0) - 1e-6).all()
