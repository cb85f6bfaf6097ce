"""MultiscaleDCC against a plain transcription, and on data whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import CCC, DCC, MultiscaleDCC
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import differences
from skgarch.base._estimator import fitted_state
from skgarch.correlation._nonlinear import shrink_nonlinearly
from skgarch.datasets import make_dcc

pytestmark = pytest.mark.filterwarnings("ignore:Extreme values")


def residuals(n_rows, n_assets, **options):
    returns, truth = make_dcc(n_rows, n_assets, return_truth=True, random_state=0, **options)
    return returns.to_numpy() / np.sqrt(truth.variance)


Z = residuals(900, 4, a=0.05, b=0.93, nu=6)
GAPPY = np.where(np.random.default_rng(0).random(Z.shape) < 0.1, np.nan, Z)
GAPPY[:100, 2] = np.nan


def expected_product(row, covariance):
    gap = np.isnan(row)
    slopes = np.linalg.solve(covariance[~gap][:, ~gap], covariance[~gap][:, gap]).T
    filled = row.copy()
    filled[gap] = slopes @ row[~gap]
    product = np.outer(filled, filled)
    product[np.ix_(gap, gap)] += covariance[gap][:, gap] - slopes @ covariance[~gap][:, gap]
    return product


@pytest.mark.parametrize("z", [Z, GAPPY], ids=["complete", "gaps"])
def test_matches_a_transcription(z):
    model = MultiscaleDCC(half_lives=(5, 40)).fit(z[:600])
    filler = np.linalg.inv(fitted_state(model).model.process.memories.precision)
    products = np.array([expected_product(row, filler) for row in np.clip(z, -4, 4)])

    def shrunk(some):
        return shrink_nonlinearly(to_correlation(some.sum(axis=0)), len(some))

    fast = slow = long_run = shrunk(products[350:600])
    expected = []
    for t, product in enumerate(products):
        if t in (350, 475, 600, 725, 850):
            long_run = shrunk(products[:t])
        parts = np.array([long_run, fast, slow, np.eye(4)])
        expected.append(to_correlation(np.tensordot(model.weights_, parts, 1)))
        fast = product + 0.5 ** (1 / 5) * (fast - product)
        slow = product + 0.5 ** (1 / 40) * (slow - product)
    assert_allclose(model.predict(z), expected, atol=1e-10)
    assert_allclose(model.partial_fit(z[600:]).correlation_, long_run, atol=1e-10)


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_scores_are_the_slopes_of_the_likelihood(dist):
    model = MultiscaleDCC(dist=dist).fit(GAPPY)
    problem = fitted_state(model).model.problem(GAPPY)
    theta = np.array([0.1, 0.2, 0.3, 0.05, 7.0])[: len(model.params_)]
    slopes = differences(lambda at: problem.scores(at)[0], theta, problem.space)
    assert_allclose(problem.scores(theta)[1], slopes, atol=1e-6)


def test_recovers_its_own_parameters():
    truth = MultiscaleDCC(dist="t").fit(residuals(1500, 12, a=0.03, b=0.8, nu=8))
    model = MultiscaleDCC(dist="t").fit(truth.simulate(2000, random_state=0)[0])
    assert model.params_.iloc[0] == pytest.approx(truth.params_.iloc[0], rel=0.25)
    assert model.params_.iloc[-1] == pytest.approx(truth.params_.iloc[-1], rel=0.15)


def test_loses_little_if_correlations_are_constant_and_gains_if_they_shift():
    constant, shifted = (residuals(1500, 6, a=0, correlation=rho) for rho in (0.2, 0.7))
    ours, right = (kind().fit(constant[:1000]) for kind in (MultiscaleDCC, CCC))
    assert ours.score(constant[1000:]) > right.score(constant[1000:]) - 0.02
    assert ours.score(shifted[1000:]) > DCC().fit(constant[:1000]).score(shifted[1000:]) + 0.1


def test_more_assets_than_rows_and_than_are_scored():
    rng = np.random.default_rng(0)
    z = (rng.standard_normal((140, 270)) + rng.standard_normal((140, 1))) / 2**0.5
    with pytest.warns(UserWarning, match="270 assets and only 120 rows"):
        model = MultiscaleDCC().fit(z[:120])
    assert np.mean(model.transform(z[120:]) ** 2) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("bad", [(), (60, 10), (0,), 10, "10", [(1, 2)], (10, np.nan)])
def test_refuses_bad_half_lives(bad):
    with pytest.raises(ValueError, match="half_lives must be"):
        MultiscaleDCC(half_lives=bad).fit(Z)
