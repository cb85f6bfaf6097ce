"""DAMGARCH's stability, nested fits, variance targeting and blocks."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import DAGARCH, DAMGARCH, GARCH, VARMAGARCH
from skgarch.datasets import make_dcc, make_garch
from tests.covariance.test_damgarch import example, matrix, with_values

RETURNS = make_dcc(700, 4, random_state=0) * [1.0, 3.0, 0.5, 2.0]


@pytest.mark.parametrize("seed", [0, 9, 18, 21])
def test_one_asset_is_dagarch_and_does_not_run_away(seed):
    returns = make_garch(400, 1, nu=4, random_state=seed)
    model = DAMGARCH().fit(returns)
    assert model.loglik_ > DAGARCH().fit(returns).loglik_ - 0.5
    assert model.persistence_ <= 1.01
    assert model.forecast(60, n_paths=2000).volatility["A"].max() < 5 * returns["A"].std()


@pytest.mark.filterwarnings("ignore:Extreme values")
@pytest.mark.parametrize("structure", ["diagonal", "full"])
def test_growing_variances_do_not_make_an_explosive_fit(structure):
    X = RETURNS[["A", "B"]][:150] * np.exp(np.arange(150) / 25)[:, None]
    model = VARMAGARCH(structure=structure).fit(X)
    assert model.persistence_ == pytest.approx(1.01, abs=0.005) and model.persistence_ < 1.0101
    assert model.converged_


@pytest.mark.parametrize("phi", [0.6, 0.8])
def test_persistence_with_spillovers_follows_runs_of_bad_news(phi):
    """Two unlinked assets, stated as a full model, have the exact persistence of either."""
    own = np.array([0.75, 0.1, 0.08, 0.02, 0.0, 0.0, phi, 0.2, 0.0])
    table = np.hstack([[[0, 0.1]] * 2, np.kron(own, np.eye(2))])
    full = with_values(DAMGARCH().fit(RETURNS[["A", "C"]][:300]), table, np.eye(2))
    single = with_values(DAMGARCH().fit(RETURNS[["A"]]), [[0, 0.1, *own]])
    assert full.persistence_ == pytest.approx(single.persistence_, abs=0.01)


@pytest.mark.parametrize(
    "options",
    [{}, {"structure": "diagonal"}, {"common_dynamics": True, "regions": "bands"}],
    ids=repr,
)
def test_targeting_hits_the_sample_variances(options):
    returns = example(0.3).simulate(800, 1, 0)[0] * [1, 10]
    model = DAMGARCH(variance_targeting=True, **options).fit(returns)
    assert model.converged_
    assert_allclose(model.long_run_variance_, returns.var(axis=0), rtol=0.005)
    assert abs(model.loglik_ - DAMGARCH(**options).fit(returns).loglik_) < 4


def test_targeting_of_one_asset_is_that_of_garch():
    returns = make_garch(3000, random_state=0)
    ours, theirs = (kind(variance_targeting=True).fit(returns) for kind in (VARMAGARCH, GARCH))
    assert_allclose(ours.params_.iloc[[0, 1, 3, 2]], theirs.params_, atol=1e-3)
    assert_allclose(ours.std_errors().iloc[[0, 1, 3, 2]], theirs.std_errors(), rtol=0.15)


@pytest.mark.parametrize("kind", [VARMAGARCH, functools.partial(DAMGARCH, common_dynamics=True)])
def test_blocks_lie_between_diagonal_and_full(kind):
    X = RETURNS[["A", "B", "C"]][:400]
    model, diagonal, full = kind(blocks=[["A", "C"]]), kind(structure="diagonal"), kind()
    model.fit(X), diagonal.fit(X), full.fit(X)
    assert diagonal.loglik_ - 1e-3 <= model.loglik_ <= full.loglik_ + 0.5
    extra = (full.n_parameters_ - diagonal.n_parameters_) // 3
    assert model.n_parameters_ == len(model.params_) == diagonal.n_parameters_ + extra
    assert "beta[C]" in model.params_["A"] and "beta[B]" not in model.params_["A"]
    assert (model.news_impact("A", "B", "variance").std(axis=1) < 1e-12).all()
    assert model.std_errors().index.equals(model.params_.index)


def test_blocks_recover_their_spillovers():
    pair = VARMAGARCH().fit(RETURNS[["A", "B"]])
    table = [[0, 0.05, 0.8, 0, 0.05, 0.1], [0, 0.05, 0, 0.85, 0, 0.1]]
    paths = with_values(pair, table, np.eye(2)).simulate(6000, 2, 0)
    returns = paths.transpose(1, 2, 0).reshape(-1, 4)  # the pairs are (0, 2) and (1, 3)
    model = VARMAGARCH(blocks=[[0, 2], [3, 1]]).fit(returns)
    expected = np.kron([[0.05, 0.1], [0, 0.1]], np.eye(2))
    found = [[model.params_[i].get(f"alpha[x{k}]", 0) for k in range(4)] for i in range(4)]
    assert_allclose(found, expected, atol=0.03)


def test_one_block_is_the_full_model():
    X = RETURNS[["A", "B"]]
    one, full = VARMAGARCH(blocks=[["B", "A"]]).fit(X), VARMAGARCH().fit(X)
    assert_allclose(matrix(one, "alpha["), matrix(full, "alpha["))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": ["A", "B"]}, "list of lists"),
        ({"blocks": [["A", "B"], ["B"]]}, "'B', more than once"),
        ({"blocks": [["A", "D"]], "targets": ["A", "B"]}, "'D', which is not a target"),
        ({"blocks": [["A", "B"]], "structure": "diagonal"}, "has none"),
    ],
)
def test_bad_blocks_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        VARMAGARCH(**options).fit(RETURNS)
