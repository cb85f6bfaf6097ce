"""n_paths="auto" averages the moments of many steps over a few paths with balanced shocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import GJRGARCH, MultiscaleGARCH, PooledGARCH, PretrainedGARCH, TwoStepGARCH
from skgarch._model.balancing import _market_signs, balanced, slice_values
from skgarch._model.correlations import Dense
from skgarch._model.distributions import Elliptical
from skgarch._model.moments import Moments
from skgarch._model.shocks import SkewedStudent
from skgarch.datasets import make_dcc

MODELS = [
    (PooledGARCH(n_estimators=10), 3),
    (PooledGARCH(GJRGARCH(), ar_lags=1, n_estimators=10, dist="skewt"), 3),
    (PretrainedGARCH(), 1),
    (MultiscaleGARCH(PooledGARCH(n_estimators=10)), 3),
    (MultiscaleGARCH(PooledGARCH(n_estimators=10)), 16),
]


@pytest.fixture(
    scope="module", params=MODELS, ids=lambda each: f"{type(each[0]).__name__}{each[1]}"
)
def fitted(request):
    estimator, n_assets = request.param
    X = make_dcc(830, n_assets, random_state=0)
    return estimator.fit(X[:800]), X[800:]


def test_slices_have_the_moments_and_the_quantiles_of_their_density():
    shock = SkewedStudent(6, -0.3)
    values = slice_values(shock, 40)
    assert values.mean() == pytest.approx(0, abs=1e-12) and values.std() == pytest.approx(1)
    assert_allclose(shock.cdf(values), (np.arange(40) + 0.5) / 40, atol=0.01)


@pytest.mark.parametrize("nu", [np.inf, 8.0])
def test_balanced_draws_have_their_correlations_and_tails(nu):
    matrix = np.array([[1, 0.6, -0.4], [0.6, 1, -0.1], [-0.4, -0.1, 1]])
    shape, density = (20 * 64, 3), Elliptical(nu)
    moments = Moments(np.zeros(shape), np.ones(shape), Dense(np.tile(matrix, (shape[0], 1, 1))))
    shocks = balanced(density, [np.random.default_rng(seed) for seed in range(20)], 64)
    z = np.vstack([shocks.draw(moments) for _ in range(25)])
    assert_allclose(z.T @ z / len(z), matrix, atol=0.02)
    assert_allclose(np.quantile(z, 0.05, axis=0), density.margin.tails(0.05)[0], rtol=0.03)


def test_a_bad_month_of_a_path_says_nothing_of_its_next():
    moments = Moments(np.zeros((512, 1)), np.ones((512, 1)), Dense(np.ones((512, 1, 1))))
    shocks = balanced(Elliptical(), [np.random.default_rng(0)], 512)
    sums = np.hstack([shocks.draw(moments) for _ in range(63)]).sum(axis=1)
    assert sums.var() == pytest.approx(63, rel=0.2)


def test_a_hedge_enters_the_market_with_its_sign():
    signs = _market_signs(Dense(np.array([[[1, -0.8], [-0.8, 1]]])), 1, 2)
    assert signs.prod() == -1


def test_few_paths_give_the_moments_of_many(fitted):
    model, X = fitted
    many = model.forecast(8, n_paths=4000)
    for few in (model.forecast(8), model.filter(X[:8], 8)):
        assert_allclose(few.volatility.iloc[-1], many.volatility.iloc[-1], rtol=0.04)
        assert_allclose(few.correlation[-1], many.correlation[-1], atol=0.03)


def test_sums_have_the_variance_of_simulated_sums(fitted):
    model, X = fitted
    sums = model.simulate(5, 10_000, random_state=0).sum(axis=1)
    assert_allclose(
        model.filter(X[:5], 5, cumulative=True).volatility.iloc[-1], sums.std(axis=0), rtol=0.05
    )


def test_a_row_does_not_depend_on_the_rows_beside_it(fitted):
    model, X = fitted
    whole = model.filter(X[:6], 4, cumulative=True).covariance
    assert_allclose(model.filter(X[:3], 4, cumulative=True).covariance, whole[:3], rtol=1e-6)


def test_paths_that_spread_widely_are_drawn_again_in_greater_number(fitted, monkeypatch):
    model, X = fitted
    monkeypatch.setattr("skgarch._engine.ahead._CRASH_SPREAD", 0.0)
    again = model.filter(X[:2], 3, cumulative=True).covariance
    for name in ("_FEWEST_PATHS", "_FEWEST_JOINT_PATHS"):
        monkeypatch.setattr(f"skgarch._engine.planning.{name}", 512)
    assert_allclose(again, model.filter(X[:2], 3, cumulative=True).covariance, rtol=1e-6)


def test_paths_that_do_not_fit_in_memory_at_once_are_random(fitted, monkeypatch):
    model, _ = fitted
    monkeypatch.setattr("skgarch._engine.paths._MOST_VALUES_AT_ONCE", 100)
    assert_allclose(model.forecast(3).covariance, model.forecast(3, n_paths=1000).covariance)


def test_other_models_keep_their_random_paths():
    model = TwoStepGARCH(GJRGARCH(variance_in_mean="variance")).fit(
        make_dcc(500, 2, random_state=0)
    )
    assert_allclose(model.forecast(3).covariance, model.forecast(3, n_paths=10_000).covariance)


def test_a_word_other_than_auto_is_refused():
    X = make_dcc(300, 1, random_state=0)
    model = PretrainedGARCH().fit(X)
    for call in (lambda: model.forecast(3, n_paths="many"), lambda: model.filter(X, 3, n_paths="")):
        with pytest.raises(ValueError, match=r"n_paths must be one of .auto. or"):
            call()
