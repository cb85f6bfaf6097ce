import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skgarch._numeric.problem import differences
from skgarch.covariance._ewma import EWMA, _decay_problem
from skgarch.datasets import make_dcc

RETURNS = make_dcc(1000, 3, random_state=0).to_numpy() * [1, 10, 0.1]


def test_matches_its_equation():
    model, h, path = EWMA().fit(RETURNS), RETURNS.T @ RETURNS / len(RETURNS), []
    for e in RETURNS:
        path.append(h)
        h = 0.94 * h + 0.06 * np.outer(e, e)
    assert_allclose(model.predict(RETURNS), path, rtol=1e-8)
    assert_allclose(model.forecast(3).covariance, [h] * 3, rtol=1e-8)
    assert model.n_parameters_ == model.shrinkage_ == 0 and not model.location_.any()
    shrunk = EWMA(shrinkage=0.25).fit(RETURNS).covariance_
    assert_allclose(shrunk, 0.75 * h + 0.25 * np.diag(np.diag(h)))


@pytest.mark.parametrize("n_assets", [1, 2])
def test_fitted_decay_maximizes_the_likelihood(n_assets):
    X = RETURNS[:, :n_assets]
    model = EWMA(decay="fit").fit(X)
    for step in (-5e-4, 5e-4):
        assert EWMA(decay=model.decay_ + step).fit(X).loglik_ < model.loglik_


def test_recovers_the_decay():
    paths = EWMA(decay=0.99).fit(RETURNS).simulate(2000, 1, 0)[0]
    model = EWMA(decay="fit").fit(paths)
    assert abs(model.decay_ - 0.99) < 3 * model.std_errors().iloc[0] < 0.01


def test_decay_gradient_with_gaps():
    shocks = RETURNS / RETURNS.std(axis=0)
    problem_rows = np.where(np.random.default_rng(0).random(shocks.shape) < 0.1, np.nan, shocks)
    problem, theta = _decay_problem(problem_rows, np.corrcoef(shocks.T)), np.array([0.95])
    expected = differences(lambda t: problem.scores(t)[0], theta, problem.space)
    assert_allclose(problem.scores(theta)[1], expected, rtol=1e-5, atol=1e-5)


def test_a_gap_takes_the_expected_cross_product():
    model, row = EWMA().fit(RETURNS), RETURNS[5].copy()
    s, row[0] = RETURNS.T @ RETURNS / len(RETURNS), np.nan
    slopes = np.linalg.solve(s[1:, 1:], s[1:, 0])
    filled = np.append(slopes @ row[1:], row[1:])
    product = np.outer(filled, filled)
    product[0, 0] += s[0, 0] - slopes @ s[1:, 0]
    expected = 0.94 * model.covariance_ + 0.06 * product
    assert_allclose(model.partial_fit(row[None]).covariance_, expected, rtol=1e-8)


def test_late_listing_keeps_its_level():
    X = RETURNS.copy()
    X[:700, 1] = np.nan
    predicted = EWMA(decay="fit").fit(X).predict(X)
    assert np.linalg.eigvalsh(predicted).min() > 0
    assert predicted[:700, 1, 1].mean() == pytest.approx(np.nanvar(X[:, 1]), rel=0.2)


def test_500_assets_and_fewer_rows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((170, 500)) + rng.standard_normal((170, 1))
    X[:30, :20] = np.nan
    with pytest.warns(UserWarning, match="500 assets and only 150 rows"):
        model = EWMA().fit(X[:150])
    assert np.linalg.eigvalsh(model.covariance_)[0] > 0.1
    forecast = model.filter(X[150:])
    uncorrelated = stats.norm.logpdf(X[150:], scale=forecast.volatility).sum(axis=1)
    assert np.mean(forecast.loglik - uncorrelated) > 100


def test_fitted_shrinkage_forecasts_better():
    X = make_dcc(800, 20, random_state=0)
    plain, shrunk = (EWMA(shrinkage=share).fit(X[:600]) for share in ("auto", "fit"))
    assert plain.shrinkage_ == 0 and shrunk.score(X[600:]) > plain.score(X[600:]) + 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_uncleaned_stocks(eurostoxx_prices):
    X = 100 * np.log(eurostoxx_prices).diff()
    forecast = EWMA().fit(X).filter(X)
    assert np.linalg.eigvalsh(forecast.correlation).min() > 0.01
