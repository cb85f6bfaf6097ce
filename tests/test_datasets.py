import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from skgarch.datasets import make_dcc, make_garch, make_tree_dcc, make_tree_garch

MAKERS = [make_garch, make_tree_garch, make_dcc, make_tree_dcc]


@pytest.mark.parametrize("make", MAKERS)
def test_the_truth_whitens_the_returns(make):
    returns, truth = make(4000, 3, return_truth=True, random_state=0)
    assert_frame_equal(returns, make(4000, 3, random_state=0))
    z = returns.to_numpy() / np.sqrt(truth.variance)
    if "correlation" in truth:
        z = np.linalg.solve(np.linalg.cholesky(truth.correlation), z[..., None])[..., 0]
    assert_allclose(np.cov(z.T), np.eye(3), atol=0.06)
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.01


def test_garch_follows_its_equation_with_t_shocks():
    returns, truth = make_garch(5000, gamma=0.06, nu=5, return_truth=True, random_state=0)
    e, h = returns["A"].to_numpy(), truth.variance[:, 0]
    assert_allclose(h[1:], (0.05 + (0.08 + 0.06 * (e < 0)) * e**2 + 0.87 * h)[:-1])
    assert stats.kstest(e / np.sqrt(h * 3 / 5), stats.t(5).cdf).pvalue > 0.01


@pytest.mark.parametrize("make", [make_tree_garch, make_tree_dcc])
def test_the_last_return_sets_the_regime(make):
    returns, truth = make(300, feature=2, threshold=0.4, return_truth=True, random_state=0)
    assert (truth.regime[1:] == (returns["C"] > 0.4)[:-1]).all()


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (make_garch, {"omega": 0}, "omega must be"),
        (make_garch, {"gamma": "big"}, "gamma must be"),
        (make_garch, {"beta": 0.95}, r"alpha \+ gamma / 2 \+ beta"),
        (make_garch, {"nu": 2}, "nu must be"),
        (make_garch, {"n_samples": 10**6, "n_assets": 5000}, "GiB"),
        (make_dcc, {"correlation": -0.6}, "correlation must be"),
        (make_dcc, {"a": 0.1}, r"a \+ b"),
        (make_dcc, {"n_assets": 1000, "return_truth": True}, "GiB"),
        (make_tree_garch, {"left": (0.1, 0.5, 9.0)}, "explodes"),
        (make_tree_garch, {"feature": 3}, "feature must be"),
        (make_tree_dcc, {"left": (0, 0)}, "left must be"),
    ],
)
def test_bad_options_are_named(make, options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)
