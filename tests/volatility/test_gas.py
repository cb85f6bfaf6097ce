"""The score-driven model, against a transcription in Harvey's notation and against simulations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skgarch import GAS
from skgarch._numeric import search
from skgarch._numeric.problem import differences
from skgarch.base._estimator import fitted_state
from tests import contract

TRUTH = {"mu": 0.05, "omega": 0.01, "alpha[1]": 0.1, "gamma[1]": -0.05, "beta[1]": 0.97, "nu": 6.0}


class TestContract(contract.Contract):
    estimators = [GAS(targets="A", variance_exog="B", ar_lags=1, dist="normal")]


def next_log_scale(log_scale, shock):
    """Harvey's recursion for the log of the scale of a t variable that is not standardized."""
    _, omega, alpha, gamma, phi, nu = TRUTH.values()
    kappa, leverage = alpha / 2, -gamma / 2
    delta = omega / 2 + (1 - phi) * np.log((nu - 2) / nu) / 2
    u = (nu + 1) * shock**2 / (nu * np.exp(2 * log_scale) + shock**2) - 1
    return delta + phi * log_scale + np.nan_to_num(kappa * u + leverage * np.sign(-shock) * (u + 1))


def simulate(n_rows):
    log_scale, returns = 0.0, []
    for draw in np.random.default_rng(0).standard_t(TRUTH["nu"], n_rows):
        returns.append(np.exp(log_scale) * draw)
        log_scale = next_log_scale(log_scale, returns[-1])
    return np.array(returns) + TRUTH["mu"]


def test_variances_and_likelihood_match_a_transcription():
    returns, nu = simulate(400), TRUTH["nu"]
    returns[[50, 51, 300]] = np.nan
    shocks = returns - TRUTH["mu"]
    log_scale, scales = np.log(np.nanmean(shocks**2) * (nu - 2) / nu) / 2, []
    for shock in [np.nan, *shocks[:-1]]:
        log_scale = next_log_scale(log_scale, shock)
        scales.append(np.exp(log_scale))
    X = np.column_stack([returns, np.ones(400)])  # The second column keeps the rows with gaps.
    model = GAS(targets=0, fixed_params=TRUTH).fit(X)
    assert_allclose(model.predict(X)[:, 0], np.square(scales) * nu / (nu - 2), rtol=1e-10)
    assert model.loglik_ == pytest.approx(np.nansum(stats.t.logpdf(shocks, nu, scale=scales)))


def test_simulated_parameters_are_recovered():
    model = GAS().fit(simulate(20_000))
    errors = model.std_errors().to_numpy()
    assert (np.abs(model.params_.to_numpy() - list(TRUTH.values())) < 3 * errors).all()
    assert (errors < [0.01, 0.002, 0.01, 0.005, 0.005, 0.3]).all()


@pytest.mark.parametrize("options", [{}, {"variance_exog": 1}, {"variance_in_mean": "variance"}])
def test_nu_has_its_slopes_in_both_the_density_and_the_recursion(options):
    X = np.column_stack([simulate(3000), np.random.default_rng(1).standard_normal(3000)])
    placed = fitted_state(GAS(targets=0, **options).fit(X))
    margin = placed.model.margins[0]
    likelihood, theta = margin.likelihood(X), margin.theta * 0.99
    expected = differences(lambda at: np.array(likelihood.value(at)), theta, margin.space)
    for request in (search.SCORING, search.SECANT):
        assert_allclose(-likelihood.differentiate(theta, request).gradient, expected, rtol=1e-4)
    scores = likelihood.scores(margin.theta)[1]
    assert_allclose(np.diag(likelihood.work.information), (scores**2).sum(axis=0), rtol=0.2)


def test_a_jump_counts_for_little():
    curve = GAS(fixed_params=TRUTH).fit(simulate(400)).news_impact([0, -10, -100]).to_numpy()
    assert curve[1] > 2 * curve[0] and curve[2] < 1.05 * curve[1]


def test_a_density_without_a_score_is_refused():
    with pytest.raises(ValueError, match="dist must be one of 't', 'normal'"):
        GAS(dist="ged").fit(simulate(200))
