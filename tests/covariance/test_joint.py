import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import expit

from skgarch import CCC, DCC, EGARCH, GARCH, GJRGARCH, STCC, TreeGARCH, TwoStepGARCH
from skgarch.covariance.two_step._joint import JointLikelihood
from skgarch.datasets import make_dcc
from tests.correlation import plain

N_ROWS = 1500
TIME = np.arange(1, N_ROWS + 1) / N_ROWS


def correlations(low, high=None, location=0.0, slope=0.0):
    rho = low + ((low if high is None else high) - low) * expit(
        slope * (TIME - location) / TIME.std()
    )
    return np.eye(2) + rho[:, None, None] * (1 - np.eye(2))


def sample(*transition):
    returns, variance = plain.draw(correlations(*transition), 0), np.ones(2)
    for row in returns:
        row *= np.sqrt(variance)
        variance = 0.1 + 0.15 * row**2 + 0.75 * variance
    return returns


def full_loglik(theta, X):
    """Each row's log-likelihood under GARCH(1, 1) margins."""
    sd, shocks = np.empty(X.shape), X - theta[[0, 4]]
    for i, (_, omega, alpha, beta) in enumerate(theta[:8].reshape(2, 4)):
        start = np.mean(shocks[:, i] ** 2)
        news = omega + alpha * np.append(start, shocks[:-1, i] ** 2)
        sd[:, i] = np.sqrt(lfilter([1], [1, -beta], news, zi=[beta * start])[0])
    return plain.normal_loglik(shocks, correlations(*theta[8:]) * sd[:, :, None] * sd[:, None])


@pytest.mark.parametrize(("step", "truth"), [(CCC(), [0.8]), (STCC(), [0.3, 0.85, 0.5, 3])])
def test_maximum_and_errors_are_those_of_the_full_likelihood(step, truth):
    X = sample(*truth)
    model = TwoStepGARCH(correlation=step, joint=True).fit(X)
    theta = model.params_.to_numpy()
    assert_allclose(model.score_samples(X), full_loglik(theta, X), atol=1e-9)
    assert model.loglik_ > TwoStepGARCH(correlation=step).fit(X).loglik_ + 0.1
    plain.assert_recovers(model, [0, 0.1, 0.15, 0.75] * 2 + truth)

    def scores(point):
        return plain.jacobian(lambda t: full_loglik(t, X), point, 1e-5)

    inverse = np.linalg.inv(-plain.jacobian(lambda t: scores(t).sum(axis=0), theta, 1e-4))
    effects = scores(theta) @ inverse
    assert_allclose(effects.sum(axis=0) / np.sqrt(np.diag(inverse)), 0, atol=0.01)
    assert_allclose(model.std_errors("hessian"), np.sqrt(np.diag(inverse)), rtol=0.01)
    assert_allclose(model.std_errors(), np.linalg.norm(effects, axis=0), rtol=0.01)


def test_bootstrap_refits_jointly():
    X = sample(0.9)
    model = TwoStepGARCH(correlation=CCC(), joint=True).fit(X)
    other = X[::-1].copy()
    refitted = model._model.refit(other).parameters().values
    direct = TwoStepGARCH(correlation=CCC(), joint=True).fit(other)
    assert_allclose(refitted, direct.params_, atol=1e-4)
    ratio = model.std_errors("bootstrap", n_resamples=40) / model.std_errors()
    assert ratio.between(0.6, 1.6).all()


@pytest.mark.parametrize("volatility", [GJRGARCH(ar_lags=1), EGARCH()])
@pytest.mark.parametrize("step", [CCC(), STCC(transition="A", constant_pairs=[("A", "C")])])
def test_scores_with_missing_values(volatility, step):
    X = make_dcc(400, random_state=0)
    X.iloc[:50, 0] = X.iloc[::9, 2] = np.nan
    model = TwoStepGARCH(volatility, step, joint=True).fit(X)
    assert model.converged_ and model.loglik_ > TwoStepGARCH(volatility, step).fit(X).loglik_
    likelihood = JointLikelihood(model._model, model._fitted.training_rows)
    assert likelihood.scores(likelihood.start)[0].sum() == pytest.approx(model.loglik_, abs=0.2)
    theta = np.append(0.97 * likelihood.start[:-1], 2.0)
    expected = plain.jacobian(lambda t: likelihood.scores(t)[0], theta)
    assert_allclose(likelihood.scores(theta)[1], expected, rtol=1e-4, atol=1e-5)


def test_fixed_parameters_and_the_cache_are_left_alone(tmp_path):
    X, volatility = sample(0.8), GARCH(fixed_params={"beta[1]": 0.7})
    model = TwoStepGARCH(volatility, CCC(), joint=True, memory=str(tmp_path)).fit(X)
    assert model.params_[0, "beta[1]"] == 0.7
    assert_allclose(model.set_params(joint=False).fit(X)[0].params_, volatility.fit(X).params_)


def test_partial_fit_keeps_the_joint_errors():
    X = sample(0.8)
    model = TwoStepGARCH(correlation=CCC(), joint=True).fit(X[:1000])
    before = model.std_errors()
    assert_allclose(model.partial_fit(X[1000:]).std_errors(), before)


@pytest.mark.parametrize(
    ("volatility", "step", "message"),
    [
        (GARCH(), DCC(), "GARCH with DCC"),
        (TreeGARCH(), CCC(), "TreeGARCH with CCC"),
        (GARCH(dist="t"), STCC(), "GARCH.dist='t'"),
        (GARCH(variance_targeting=True), CCC(), "variance_targeting"),
        (GARCH(), CCC(dist="t"), "CCC.dist='t'"),
        (GARCH(), CCC(target="ledoit-wolf"), "target="),
    ],
)
def test_unsupported_pairs(volatility, step, message):
    with pytest.raises(ValueError, match=f"joint=True.*{message}"):
        TwoStepGARCH(volatility, step, joint=True).fit(sample(0.5))
