"""BEKK, against a transcription, published fits and known truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skgarch import BEKK
from skgarch._numeric.problem import differences
from skgarch.covariance.bekk._likelihood import STRUCTURES, BEKKForm, BEKKLikelihood
from skgarch.datasets import make_dcc
from tests.conftest import dated

X = make_dcc(500, 3, nu=7, random_state=0).to_numpy() * [1.0, 3.0, 0.5]


def step(h, e, w, a, g, b):
    n = np.minimum(e, 0)
    return w + a.T @ np.outer(e, e) @ a + g.T @ np.outer(n, n) @ g + b.T @ h @ b


def plain(model, e):
    path = [e.T @ e / len(e)]
    for row in e[:-1]:
        path.append(step(path[-1], row, model.omega_, model.alpha_, model.gamma_, model.beta_))
    return np.array(path)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_matches_a_transcription(structure):
    model, e = BEKK(structure=structure, asymmetric=True).fit(X), X - X.mean(axis=0)
    h = plain(model, e)
    assert_allclose(model.predict(X), h, rtol=1e-8, atol=1e-10)
    loglik = sum(stats.multivariate_normal(cov=matrix).logpdf(row) for matrix, row in zip(h, e))
    assert model.loglik_ == pytest.approx(loglik)


@pytest.mark.parametrize("targeting", [False, True])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_scores_are_slopes(structure, targeting):
    likelihood = BEKKLikelihood(BEKKForm(structure, True, targeting, "t"), X[:100], 0.0)
    space, rng = likelihood.space(), np.random.default_rng(0)
    theta = likelihood._scalar_start(0.05, 0.7)
    theta += rng.uniform(0.005, 0.03, len(theta)) * space.typical
    expected = differences(lambda at: likelihood.scores(at)[0], theta, space)
    assert_allclose(likelihood.scores(theta)[1], expected, rtol=1e-4, atol=1e-6)


def test_recovers_a_full_model():
    c = np.array([[0.25, 0], [0.1, 0.2]])
    a, b = np.array([[0.3, 0.1], [-0.05, 0.25]]), np.array([[0.92, -0.03], [0.02, 0.93]])
    rng, h, rows = np.random.default_rng(0), np.eye(2), []
    for _ in range(5000):
        rows.append(np.linalg.cholesky(h) @ rng.standard_normal(2))
        h = step(h, rows[-1], c @ c.T, a, 0 * a, b)
    model = BEKK(structure="full", fit_intercept=False).fit(rows)
    truth = [0.25, 0.1, 0.2, *a.ravel(), *b.ravel()]
    assert_allclose((model.params_ - truth) / model.std_errors(), 0, atol=3.5)
    assert model.params_["covariance", "a[x0,x1]"] == model.alpha_[0, 1]
    long_run = model.summary().tables["Dynamics"]["long_run_variance"]
    assert_allclose(model.forecast(2000).variance.iloc[-1], long_run)


def test_targeting_reverts_to_the_sample_matrix():
    far = BEKK(variance_targeting=True).fit(X).forecast(5000).covariance[-1]
    assert_allclose(far, np.cov(X.T, bias=True), rtol=1e-6)


def test_too_many_parameters_are_refused():
    with pytest.raises(ValueError, match="full BEKK of 13 assets has 429 parameters"):
        BEKK(structure="full").fit(make_dcc(200, 13, random_state=0))


@pytest.mark.filterwarnings("ignore:Extreme values")
@pytest.mark.parametrize(
    ("options", "published"),
    [
        ({"structure": "full"}, 75249),
        ({"structure": "scalar"}, 74997),
        ({"asymmetric": True}, 75068),
    ],
)
def test_reaches_the_published_likelihood(options, published):
    returns = dated("bekks_gold_stocks_bonds.csv.gz")
    assert BEKK(fit_intercept=False, **options).fit(returns).loglik_ > published - 0.5


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_a_targeted_search_does_not_stick_at_a_singular_intercept():
    returns = dated("dow30_returns.csv.gz")[["AA", "AXP", "BA"]][:1000]
    model = BEKK(structure="full", variance_targeting=True).fit(returns)
    assert model.loglik_ > -5930  # a plain search ends at -5972
    assert np.linalg.eigvalsh(model.omega_)[0] > 0
