import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from skgarch import RSDC, TwoStepGARCH
from skgarch.correlation.rsdc._approach import Approach
from tests.correlation import plain

REGIMES = np.array([plain.matrix(0.1, 0.2, -0.1), plain.matrix(0.8, 0.6, 0.7)])


def sample(n, regimes=REGIMES, leave=(0.02, 0.05)):
    path = [0]
    for u in np.random.default_rng(1).random(n - 1):
        path.append(path[-1] ^ (u < leave[path[-1]]))
    return plain.draw(regimes[path], 0)


@pytest.mark.parametrize("options", [{}, {"n_regimes": 3, "restricted": True}])
def test_matches_hamiltons_filter(options):
    z = sample(600)
    model = RSDC(**options).fit(z[:500])
    chain, matrices = model.transition_matrix_, model.correlations_
    densities = np.column_stack([multivariate_normal(cov=r).pdf(z) for r in matrices])
    weights = [np.linalg.matrix_power(chain, 2**24)[0]]
    for density in densities:
        weights.append(weights[-1] * density / (weights[-1] @ density) @ chain)
    weights = np.array(weights)
    assert_allclose(model.regime_probabilities(z), weights[:-1], atol=1e-7)
    assert_allclose(model.regime_probabilities(z[500:]), weights[500:-1], atol=1e-7)
    assert_allclose(model.predict(z), np.tensordot(weights[:-1], matrices, 1), atol=1e-7)
    assert_allclose(model.score_samples(z), np.log((weights[:-1] * densities).sum(1)), atol=1e-7)
    tenth = np.tensordot(weights[500] @ np.linalg.matrix_power(chain, 9), matrices, 1)
    assert_allclose(model.forecast(10).correlation[-1], tenth, atol=1e-7)
    assert (np.diff(matrices.sum(axis=(1, 2))) >= 0).all()


def test_scores():
    z = sample(200)
    plain.assert_scores_are_slopes(RSDC().fit(z), [0.1, 0.2, 0.3, 0.6, 0.5, 0.4, 0.1, 0.2])
    restricted = RSDC(n_regimes=3, restricted=True).fit(z)
    plain.assert_scores_are_slopes(restricted, [0.2, 0.7, 1.2, 0.1, 0.2, 0.05, 0.3, 0.15, 0.02])


def test_the_smoothers_gradient_matches_finite_differences():
    z, matrices = sample(200), np.array([*REGIMES, np.eye(3)])
    chain = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]])

    def densities(matrices):
        return np.column_stack([multivariate_normal(cov=r).logpdf(z) for r in matrices])

    approach = Approach(z, densities, matrices, chain)
    point = approach.start + np.random.default_rng(0).normal(size=len(approach.start))
    loss, moves = approach.loss, 1e-5 * np.eye(len(point))
    expected = [(loss(point + move)[0] - loss(point - move)[0]) / 2e-5 for move in moves]
    assert_allclose(loss(point)[1], expected, atol=1e-7)


def test_recovers_simulated_parameters():
    model = RSDC().fit(sample(8000))
    plain.assert_recovers(model, [0.1, 0.2, -0.1, 0.8, 0.6, 0.7, 0.02, 0.05])
    assert (model.std_errors() < 0.03).all()


def test_restricted_regimes_are_multiples_of_one_matrix():
    regimes = np.array([0.25 * REGIMES[1] + 0.75 * np.eye(3), REGIMES[1]])
    z = sample(30_000, regimes)
    model = RSDC(restricted=True).fit(z)
    target = plain.unit_diagonal(z.T @ z)
    for share, matrix in zip(model.params_, model.correlations_):
        assert_allclose(matrix, share * target + (1 - share) * np.eye(3), atol=1e-12)
    assert_allclose(model.correlations_, regimes, atol=0.05)
    assert_allclose(model.params_[2:], [0.02, 0.05], atol=0.015)
    assert model.n_parameters_ == 6


def test_two_step_model_gives_the_probabilities_from_returns():
    X = 3 * sample(600)
    model = TwoStepGARCH(correlation=RSDC()).fit(X[:500])
    expected = model.correlation_.regime_probabilities(model.volatility_.transform(X[500:]))
    assert_allclose(model.regime_probabilities(X[500:]), expected)
    assert not hasattr(TwoStepGARCH(), "regime_probabilities")


def test_duplicate_columns_leave_the_matrices_positive_definite():
    z = sample(500)[:, [0, 1, 1]]
    with pytest.warns(UserWarning, match="duplicates"):
        model = RSDC().fit(z)
    assert np.linalg.eigvalsh(model.correlations_).min() > 1e-6


def test_too_many_assets():
    with pytest.raises(ValueError, match="restricted=True"):
        RSDC().fit(np.random.default_rng(0).standard_normal((200, 50)))
