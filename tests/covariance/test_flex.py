import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skgarch import GARCH
from skgarch.covariance.flex._fit import nearest_semidefinite
from skgarch.covariance.flex._flex import FlexGARCH
from skgarch.datasets import make_dcc

C = np.array([[0.05, 0.02, 0.03], [0.02, 0.1, -0.01], [0.03, -0.01, 0.2]])
A = np.array([[0.08, 0.05, 0.06], [0.05, 0.1, 0.05], [0.06, 0.05, 0.12]])
B = np.array([[0.88, 0.85, 0.82], [0.85, 0.85, 0.8], [0.82, 0.8, 0.8]])


@pytest.fixture(scope="module")
def returns():
    h, rows = C / (1 - A - B), []
    for z in np.random.default_rng(0).standard_normal((20_000, 3)):
        rows.append(np.linalg.cholesky(h) @ z)
        h = C + A * np.outer(rows[-1], rows[-1]) + B * h
    return np.array(rows)


def recursion(c, a, b, first, shocks):
    path = [first]
    for e in shocks:
        path.append(c + a * np.outer(e, e) + b * path[-1])
    return np.array(path)


def test_recovers_simulated_parameters(returns):
    model = FlexGARCH().fit(returns)
    assert_allclose(model.omega_, C, atol=0.02)
    assert_allclose(model.alpha_, A, atol=0.01)
    assert_allclose(model.beta_, B, atol=0.025)
    errors = model.std_errors()
    assert list(errors.index[errors.isna()]) == errors.attrs["on_bound"] and errors.count() >= 20
    errors = errors["covariance"].to_numpy().reshape(3, 3).T
    misses = np.array([model.omega_ - C, model.alpha_ - A, model.beta_ - B])
    assert np.nanmax(np.abs(misses[:, [0, 0, 1], [1, 2, 2]] / errors)) < 3.5


def test_matches_its_equation(returns):
    X = returns[:1500] * [1, 10, 0.1]
    model = FlexGARCH().fit(X)
    c, a, b, predicted = model.omega_, model.alpha_, model.beta_, model.predict(X)
    path = recursion(c, a, b, predicted[0], X - model.location_)
    assert_allclose(predicted, path[:-1], rtol=1e-6, atol=1e-8)
    assert_allclose(model.forecast(2).covariance, [path[-1], c + (a + b) * path[-1]], rtol=1e-6)
    assert_allclose(model.filter(X).variance, GARCH().fit(X).predict(X), rtol=1e-4)
    long_run, z = c / (1 - a - b), np.array([-2.0, 1.0, 0.0])
    e = z * np.sqrt(np.diag(long_run))
    expected = (c + a * np.outer(e, e) + b * long_run)[0, 1]
    assert model.news_impact(0, 1).loc[-2.0, 1.0] == pytest.approx(expected)


def test_a_pair_maximizes_the_bivariate_likelihood(returns):
    X = returns[:1500, :2]
    model = FlexGARCH(fit_intercept=False).fit(X)
    fitted, first = np.array([model.omega_, model.alpha_, model.beta_]), model.predict(X)[0]
    excess = first - fitted[0] / (1 - fitted[2])
    assert model.score_samples(X)[0] == pytest.approx(
        stats.multivariate_normal.logpdf(X[0], cov=first)
    )

    def loss(theta):
        c, a, b = np.where(np.eye(2), fitted, theta[:, None, None])
        h = recursion(c, a, b, c / (1 - b) + excess, X)[:-1]
        return np.sum(np.linalg.slogdet(h)[1]) + np.sum(
            X * np.linalg.solve(h, X[..., None])[..., 0]
        )

    bounds = [(0, np.sqrt(m[0, 0] * m[1, 1])) for m in fitted]
    found = optimize.minimize(loss, 0.95 * fitted[:, 0, 1], bounds=bounds)
    assert loss(fitted[:, 0, 1]) < found.fun + 1e-3


def test_nearest_semidefinite_matches_higham():
    found = nearest_semidefinite(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert_allclose(found[np.triu_indices(3, 1)], [0.7607, 0.1573, 0.7607], atol=1e-4)


def test_counts_185_parameters_and_threads_change_nothing():
    X = make_dcc(2500, 10, random_state=0)
    model = FlexGARCH(ar_lags=1).fit(X)
    assert model.n_parameters_ == len(model.params_) == 185
    assert_array_equal(FlexGARCH(ar_lags=1, n_jobs=2).fit(X).params_, model.params_)


@pytest.mark.parametrize("seed", range(4))
def test_definite_without_any_arch_effect(seed):
    X = np.random.default_rng(seed).standard_normal((300, 8))
    model = FlexGARCH().fit(X)
    assert np.linalg.eigvalsh(model.predict(X)).min() > 0
    assert np.isfinite(model.news_impact(0, 1, shocks=[-1, 1])).all(axis=None)


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_definite_on_the_dow(dow):
    X = dow.drop(columns="SP500")
    model = FlexGARCH().fit(X)
    assert model.converged_ and np.linalg.eigvalsh(model.filter(X).correlation).min() > 0.01
    for part in (model.omega_ / (1 - model.beta_), model.alpha_, model.beta_):
        assert np.linalg.eigvalsh(part).min() > -1e-12
