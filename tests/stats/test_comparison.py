import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from skgarch import stats


def equal_losses(seed, n_models, n_rows=1000):
    """Skewed, autocorrelated losses with one mean."""
    noise = np.random.default_rng(seed).chisquare(1, size=(n_rows, n_models))
    return lfilter([1], [1, -0.3], noise, axis=0)


def test_statistics_agree_with_a_newey_west_regression():
    api = pytest.importorskip("statsmodels.api")
    a, b = equal_losses(0, 2).T
    for test, series in [(stats.t_type_test, a - b), (stats.sign_type_test, (a <= b) - 0.5)]:
        fit = api.OLS(series, np.ones(len(a))).fit(cov_type="HAC", cov_kwds={"maxlags": 8})
        found = test(a, b, lags=8, alternative="two-sided")
        assert_allclose(found.statistic, fit.tvalues[0])
        assert_allclose(found.pvalue, fit.pvalues[0], atol=0.005)  # theirs ignores the lags' noise


def test_size_holds_with_many_lags():
    noise = np.random.default_rng(0).normal(size=(2000, 2, 100))
    pvalues = [stats.t_type_test(*pair, lags=30, alternative="two-sided").pvalue for pair in noise]
    assert 0.035 < np.mean(np.array(pvalues) < 0.05) < 0.065


@pytest.mark.parametrize("test", [stats.t_type_test, stats.sign_type_test])
def test_size_and_power(test):
    pvalues = np.array([test(*equal_losses(seed, 2).T).pvalue for seed in range(1000)])
    assert 0.03 < np.mean(pvalues < 0.05) < 0.07
    a, b = equal_losses(0, 2).T
    assert test(a, b + 0.4).pvalue < 0.001 and test(a, b + 0.4, alternative="worse").pvalue > 0.999


@pytest.mark.parametrize("test", [stats.t_type_test, stats.sign_type_test])
def test_a_model_is_not_better_than_itself(test):
    losses = equal_losses(0, 1)
    assert test(losses, losses * (1 + 1e-14)).pvalue == 0.5


def test_losses_are_matched_by_date():
    losses = pd.DataFrame(equal_losses(0, 2), pd.bdate_range("2000", periods=1000))
    found = stats.t_type_test(losses[0].sample(frac=1, random_state=0), losses[1][100:])
    assert found == stats.t_type_test(*losses.to_numpy()[100:].T)
    with pytest.raises(ValueError, match="1000 rows, and rival_losses 900"):
        stats.t_type_test(losses[0].to_numpy(), losses[1][100:])
    with pytest.raises(ValueError, match="per_row=True"):
        stats.t_type_test([1.0], [2.0])


def test_confidence_set_agrees_with_arch():
    bootstrap = pytest.importorskip("arch.bootstrap")
    losses = pd.DataFrame(
        equal_losses(1, 5) + np.array([0, 0.05, 0.1, 0.2, 0.6]), columns=[*"abcde"]
    )
    peer = bootstrap.MCS(losses, 0.1, 4000, 32, "R", "circular", seed=0)
    peer.compute()
    found = stats.model_confidence_set(losses, n_resamples=4000)
    assert_allclose(found.pvalues, peer.pvalues["Pvalue"][losses.columns], atol=0.03)
    assert (found.included, found.excluded) == (peer.included, peer.excluded)
    assert "e" in found.excluded


def test_confidence_set_holds_its_size():
    sets = [stats.model_confidence_set(equal_losses(k, 4), n_resamples=200) for k in range(300)]
    assert 0.06 < np.mean([bool(found.excluded) for found in sets]) < 0.15


@pytest.mark.filterwarnings("error")
def test_confidence_set_of_twins_and_of_one_model():
    losses = equal_losses(0, 1) * [1, 1 + 1e-14, 2]
    assert stats.model_confidence_set(losses).included == [0, 1]
    assert stats.model_confidence_set(losses[:, :1]).included == [0]
    assert stats.model_confidence_set(np.zeros((20, 2))).included == [0, 1]
