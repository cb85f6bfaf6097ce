"""MSGARCH, against a transcription, published fits and known truth."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skgarch import MSGARCH
from skgarch._numeric.problem import differences
from skgarch.datasets import make_garch
from tests.conftest import market_data

REGIMES = np.array([[0.05, 0.05, 0.0, 0.85], [0.6, 0.1, 0.0, 0.8]])  # omega, alpha, gamma, beta
CHAIN = np.array([[0.99, 0.01], [0.02, 0.98]])


def density(e, h, nu):
    if nu is None:
        return stats.norm.pdf(e, scale=np.sqrt(h))
    return stats.t.pdf(e, nu, scale=np.sqrt(h * (nu - 2) / nu))


def plain(e, regimes, chain, nu=None, first=0):
    """Each regime's variances and predicted probabilities, and the log-likelihood from a row on."""
    omega, alpha, gamma, beta = regimes.T
    h = [omega / (1 - alpha - gamma / 2 - beta)]
    for shock in e[:-1]:
        h.append(omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * h[-1])
    weights, total = [np.array([chain[1, 0], chain[0, 1]]) / (chain[1, 0] + chain[0, 1])], 0.0
    for each in density(e[:, None], np.array(h), nu)[first:]:
        joint = weights[-1] * each
        total += np.log(joint.sum())
        weights.append(joint / joint.sum() @ chain)
    return np.array(h), np.array(weights[:-1]), total


def read(model):
    p = model.params_.droplevel(0)
    names = ["omega", "alpha[1]", "gamma[1]", "beta[1]"]
    regimes = np.array([[p.get(f"regime{k}.{name}", 0.0) for name in names] for k in (0, 1)])
    return regimes, model.transition_matrices_[0], p.get("nu")


@pytest.fixture(scope="module")
def sample():
    rng, state, h, rows = np.random.default_rng(0), 0, np.array([0.5, 6.0]), []
    for _ in range(5000):
        state = rng.choice(2, p=CHAIN[state])
        rows.append((np.sqrt(h[state]) * rng.standard_normal(), state))
        h = REGIMES[:, 0] + REGIMES[:, 1] * rows[-1][0] ** 2 + REGIMES[:, 3] * h
    return np.transpose(rows)


@pytest.fixture(scope="module")
def model(sample):
    return MSGARCH(fit_intercept=False).fit(sample[0])


def test_matches_a_transcription(model, sample):
    h, weights, loglik = plain(sample[0], *read(model))
    assert model.loglik_ == pytest.approx(loglik)
    assert_allclose(model.regime_probabilities(sample[0])[:, 0], weights, atol=1e-10)
    assert_allclose(model.predict(sample[0])[:, 0], (h * weights).sum(axis=1))


def test_regimes_stand_still_over_a_gap(sample):
    returns = np.append(sample[0], np.full(20, np.nan))
    found = MSGARCH(fit_intercept=False, targets=0).fit(np.c_[returns, np.ones(len(returns))])
    h = plain(np.append(sample[0], 0.0), *read(found))[0][-1]
    rows = found._fitted.training_rows
    assert_allclose(found.predict(rows)[-20:, 0], found.regime_probabilities(rows)[-20:, 0] @ h)


def test_recovers_the_truth_in_order(model):
    truth = [*REGIMES[:, [0, 1, 3]].ravel(), 0.01, 0.02]
    assert_allclose((model.params_ - truth) / model.std_errors(), 0, atol=3.5)


def test_a_regime_of_holidays_warns():
    returns = make_garch(1500, nu=6, random_state=0)
    returns.iloc[::10] = 0
    with pytest.warns(UserWarning, match="spent a regime on returns at or near zero"):
        MSGARCH(dist="t").fit(returns)


def make_peg(seed):
    """Returns whose volatility drifts far, with two jumps that leave no trace."""
    returns = np.random.default_rng(seed).standard_normal(1500)
    returns *= np.exp(1.2 * np.sin(np.arange(1500) / 100))
    returns[[400, 1000]] = 60, -100
    return returns


@pytest.mark.filterwarnings("ignore:Extreme values", "ignore:MSGARCH spent")
@pytest.mark.parametrize("seed", [3, 5, 6])
def test_rare_jumps_do_not_drive_long_forecasts_above_the_data(seed):
    returns = make_peg(seed)
    model = MSGARCH().fit(returns)
    volatility = np.ravel(model.forecast(250).volatility)
    assert model.converged_
    assert volatility.max() < 2.01 * max(volatility[0], returns.std())


@pytest.mark.filterwarnings("ignore:Extreme values", "ignore:MSGARCH spent")
def test_growth_that_no_limit_stops_warns(monkeypatch):
    monkeypatch.setattr("skgarch.volatility.switching._msgarch._MAX_GROWTH", 0.5)
    with pytest.warns(UserWarning, match="rise far above the data.*column 'A'"):
        MSGARCH().fit(make_garch(500, random_state=0))


def test_risk_is_that_of_the_mixture(model, sample):
    h, weights, _ = (part[100] if np.ndim(part) else 0 for part in plain(sample[0], *read(model)))
    past = model.filter(sample[0][:101])
    limit = -past.value_at_risk(0.01).iloc[100, 0]
    assert weights @ stats.norm.cdf(limit / np.sqrt(h)) == pytest.approx(0.01)
    below = integrate.quad(lambda x: x * weights @ density(x, h, None), -np.inf, limit)[0]
    assert past.expected_shortfall(0.01).iloc[100, 0] == pytest.approx(-below / 0.01)


def test_smoothing_sums_over_all_paths(model, sample):
    e, chain = sample[0][:10], model.transition_matrices_[0]
    h, weights, _ = plain(e, *read(model))
    paths = np.array(list(itertools.product((0, 1), repeat=10)))
    chance = weights[0, paths[:, 0]] * chain[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chance *= density(e, h[np.arange(10), paths], None).prod(axis=1)
    smoothed = model.regime_probabilities(e, look_ahead=True)
    assert_allclose(smoothed[:, 0, 1], chance @ paths / chance.sum())


def test_closed_form_matches_simulation(model):
    paths = model.simulate(30, 40_000, random_state=0)[:, :, 0]
    assert_allclose(model.forecast(30).variance[0], paths.var(axis=0), rtol=0.05)
    long_run = model.summary().tables["Dynamics"]["long_run_variance"].item()
    assert model.forecast(2000).variance.iloc[-1, 0] == pytest.approx(long_run)


@pytest.mark.parametrize("variance_init", ["long_run", "sample"])
def test_scores_are_slopes(sample, variance_init):
    rows = np.column_stack([sample[0][:400], np.ones(400)])
    rows[[0, 50, 51], 0] = np.nan
    options = {"asymmetric": True, "dist": "t", "ar_lags": 1, "variance_init": variance_init}
    margin = MSGARCH(targets=0, **options).fit(rows)._model.margins[0]
    theta = np.array([0.1, 0.1, 0.1, 0.05, 0.05, 0.8, 0.5, 0.1, 0.1, 0.7, 0.03, 0.1, 8.0])
    scores = margin.likelihood(rows).scores
    expected = differences(lambda at: scores(at)[0], theta, margin.space)
    assert_allclose(scores(theta)[1], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "published"),
    [
        ("smi_msgarch.csv.gz", {"asymmetric": True, "dist": "t"}, -3350.847),
        ("dem_gbp_returns.csv", {}, -971.911),
    ],
)
def test_reaches_the_published_likelihood(name, options, published):
    """Ardia et al. (2019) leave out the first row."""
    e = market_data(name).iloc[:, -1].to_numpy()
    ours = plain(e, *read(MSGARCH(fit_intercept=False, **options).fit(e)), first=1)[2]
    assert ours == pytest.approx(published, abs=0.05)
