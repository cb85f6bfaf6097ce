"""RSDC's nested fits and holidays, STCC's errors at a step, and its LM test."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import multivariate_normal

from skgarch import GARCH, RSDC, STCC, TwoStepGARCH
from skgarch.correlation.stcc._likelihood import STCCLikelihood, TwoStates
from skgarch.datasets import make_dcc
from skgarch.stats import partial_constancy_test

PAIR = [("A", "B")]


def blended(seed, n, low, high, slope):
    """Residuals whose correlations, in the order AB, AC, BC, follow the last s."""
    rng, n_assets = np.random.default_rng(seed), 2 if len(low) == 1 else 3
    s, matrices = rng.standard_normal(n), np.ones((n, n_assets, n_assets))
    a, b = np.triu_indices(n_assets, 1)
    entries = low + np.outer(expit(slope * np.roll(s, 1)), np.subtract(high, low))
    matrices[:, a, b] = matrices[:, b, a] = entries
    z = np.linalg.cholesky(matrices) @ rng.standard_normal((n, n_assets, 1))
    return pd.DataFrame(z[..., 0], columns=list("ABC")[:n_assets]).assign(s=s)


def two_steps(X, joint=False, **options):
    steps = GARCH(targets=list(X.columns[:-1])), STCC(transition="s", **options)
    return TwoStepGARCH(*steps, joint=joint).fit(X)


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize(("n_rows", "n_assets", "every"), [(600, 2, 10), (1500, 3, 8)])
def test_holidays_do_not_make_a_regime_singular(n_rows, n_assets, every, restricted):
    X = make_dcc(n_rows, n_assets, random_state=1) + 0.05
    X.iloc[::every] = 0.0
    with pytest.warns(UserWarning, match="RSDC left .* holidays"):
        model = TwoStepGARCH(correlation=RSDC(restricted=restricted)).fit(X)
    assert np.linalg.eigvalsh(model.correlation_.correlations_).min() > 0.2
    assert model.std_errors()["correlation"].iloc[:2].between(0, 1).all()


@pytest.mark.parametrize("seed", range(4))
def test_rsdc_is_no_worse_than_its_smaller_forms(seed):
    z = GARCH().fit_transform(make_dcc(400, 4, a=0.02, nu=8, random_state=seed))
    forms = RSDC(restricted=True), RSDC(), RSDC(n_regimes=3)
    assert np.diff([form.fit(z).loglik_ for form in forms]).min() > -0.01


def test_smoothed_probabilities_sum_over_all_paths_of_regimes():
    z = GARCH().fit_transform(make_dcc(606, 2, a=0.05, random_state=0))
    model, new = RSDC().fit(z[:600]), z[600:]
    densities = np.array([multivariate_normal(cov=r).pdf(new) for r in model.correlations_])
    first, total, rows = model.regime_probabilities(new)[0], np.zeros((6, 2)), np.arange(6)
    for path in itertools.product((0, 1), repeat=6):
        chance = first[path[0]] * model.transition_matrix_[path[:-1], path[1:]].prod()
        total[rows, path] += chance * densities[path, rows].prod()
    expected = total / total.sum(axis=1, keepdims=True)
    assert_allclose(model.regime_probabilities(new, look_ahead=True), expected)


def test_intervals_cover_the_location_of_a_step():
    misses = []
    for seed in range(12):
        model = two_steps(blended(seed, 800, [0.1], [0.7], 1e4))
        place = ("correlation", "location")
        misses.append(model.params_[place] / model.std_errors()[place])
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.5


def test_expected_information_is_the_variance_of_the_scores():
    X = blended(0, 60_000, [0.1, 0.3, 0.5], [0.6, 0.3, 0.2], 2.0)
    z, variable = X.to_numpy()[:, :3].copy(), np.roll(X["s"], 1)
    z[::3, 1] = np.nan
    states = TwoStates(np.array([[0, 1, 2], [3, 1, 4]]), 3, 1.0)
    likelihood = STCCLikelihood(states, z, variable)
    theta = np.array([0.1, 0.3, 0.5, 0.6, 0.2, 0.0, 2.0])
    scores, expected = likelihood.scores(theta)[1], likelihood.information(theta)
    size = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(scores.T @ scores / size, expected / size, atol=0.06)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("change", [0.0, 0.12])
def test_lm_test_is_near_the_wald_and_likelihood_ratio_tests(change, joint):
    X = blended(1, 3000, [0.4, 0.1, 0.1], [0.4 + change, 0.6, 0.6], 3.0)
    held, free = two_steps(X, joint, constant_pairs=PAIR), two_steps(X, joint)
    wald, ratio = partial_constancy_test(free, PAIR), 2 * (free.loglik_ - held.loglik_)
    for method in ("robust", "hessian"):
        lm = partial_constancy_test(held, PAIR, test="lm", method=method)
        assert lm.df == 1 and (lm.pvalue < 0.05) == bool(change)
        assert_allclose(np.sqrt(lm.statistic), np.sqrt([wald.statistic, ratio]), atol=0.35)
        assert_allclose(lm.details["difference"], wald.details["difference"], atol=0.015)


def test_each_test_of_partial_constancy_needs_its_own_fit():
    X = blended(0, 500, [0.4, 0.1, 0.1], [0.4, 0.6, 0.6], 3.0)
    model = two_steps(X, constant_pairs=PAIR)
    with pytest.raises(ValueError, match=r"lets \('A', 'C'\) change"):
        partial_constancy_test(model, [("A", "C")], test="lm")
    with pytest.raises(ValueError, match='test="lm"'):
        partial_constancy_test(model, PAIR)
    with pytest.raises(ValueError, match="test must be"):
        partial_constancy_test(model, PAIR, test="score")
