import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from sklearn.covariance import ledoit_wolf

from skgarch import CCC, DCC, GARCH, TwoStepGARCH
from skgarch._numeric.problem import differences
from skgarch.correlation._long_run import choose_long_run
from skgarch.correlation.dcc._likelihood import DCCLikelihood, Variant
from skgarch.datasets import make_dcc

pytestmark = pytest.mark.filterwarnings("ignore:Extreme values")


def residuals(n_samples, n_assets, **options):
    returns, truth = make_dcc(n_samples, n_assets, return_truth=True, random_state=0, **options)
    return returns.to_numpy() / np.sqrt(truth.variance)


Z = residuals(500, 4, a=0.06, b=0.88, nu=8)
GAPPY = np.where(np.random.default_rng(0).random(Z.shape) < 0.1, np.nan, Z)
GAPPY[40] = np.nan


def unit_diagonal(q):
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def transcribe(z, a, b, g, corrected=False):
    """Correlations. a, b and g hold one value for each asset."""

    def pairs(values):
        return np.sqrt(np.outer(values, values))

    target, negative = z.T @ z / len(z), np.minimum(z, 0)
    bad = negative.T @ negative / len(z)
    if corrected:
        diagonal = np.ones(z.shape)
        for t in range(1, len(z)):
            diagonal[t] = 1 - a - b + (a * z[t - 1] ** 2 + b) * diagonal[t - 1]
        z = z * np.sqrt(diagonal)
        target = unit_diagonal(z.T @ z)
    delta = linalg.eigvalsh(bad, target).max()
    intercept = (1 - pairs(a) - pairs(b)) * target - pairs(g) * bad
    safe = (pairs(1 - a - b - delta * g) + delta * pairs(g)) * target - pairs(g) * bad
    strain = linalg.eigvalsh(safe - intercept, safe).max()
    intercept = safe + 0.99 / max(strain, 0.99) * (intercept - safe)
    q, matrices = target, []
    for row, low in zip(z, negative):
        matrices.append(unit_diagonal(q))
        q = intercept + pairs(a) * np.outer(row, row) + pairs(g) * np.outer(low, low) + pairs(b) * q
    return np.array(matrices)


def log_density(row, matrix, nu):
    seen = ~np.isnan(row)
    if not seen.any():
        return 0.0
    row, matrix = row[seen], matrix[seen][:, seen]
    if nu is None:
        return stats.multivariate_normal.logpdf(row, cov=matrix)
    return stats.multivariate_t.logpdf(row, shape=matrix * (nu - 2) / nu, df=nu)


def simulate(n_samples, a, b, g, corrected=False):
    """Three normal residuals with a long-run correlation of 0.5."""
    a, b = (np.sqrt(np.outer(np.ones(3) * v, np.ones(3) * v)) for v in (a, b))
    rest, target = np.sqrt(1 - np.diag(a + b)), 0.5 + 0.5 * np.eye(3)
    bad = (target * (np.pi / 2 + np.arcsin(target)) + np.sqrt(1 - target**2)) / (2 * np.pi)
    q, z = target, np.random.default_rng(0).standard_normal((n_samples, 3))
    for t in range(n_samples):
        z[t] = np.linalg.cholesky(unit_diagonal(q)) @ z[t]
        news, low = z[t] * np.sqrt(np.diag(q)) ** corrected, np.minimum(z[t], 0)
        q = np.outer(rest, rest) * target + a * np.outer(news, news) + b * q
        q += g * (np.outer(low, low) - bad)
    return z


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dist": "t"},
        {"asymmetric": True},
        {"corrected": True},
        {"structure": "diagonal"},
        {"structure": "diagonal", "corrected": True},
        {"structure": "diagonal", "asymmetric": True, "dist": "t"},
    ],
    ids=str,
)
def test_matches_a_transcription(options):
    z = simulate(600, 0.04, 0.85, 0.1) if "asymmetric" in options else Z
    model = DCC(**options).fit(z)
    params = model.params_["correlation"]
    a, b, g = (params.filter(regex=rf"^{name}\b").to_numpy() for name in "abg")
    assert not model.asymmetric or g.max() > 0.01
    a, b, g = (np.ones(z.shape[1]) * (v if len(v) else 0) for v in (a, b, g))
    expected = transcribe(z, a, b, g, model.corrected)
    assert_allclose(model.predict(z), expected, atol=1e-6)
    loglik = sum(log_density(*pair, params.get("nu")) for pair in zip(z, expected))
    assert model.loglik_ == pytest.approx(loglik, abs=1e-4)


@pytest.mark.parametrize("dist", ["normal", "t"])
@pytest.mark.parametrize("options", [{}, {"asymmetric": True}, {"corrected": True}], ids=str)
@pytest.mark.parametrize("likelihood", ["full", "composite"])
def test_what_is_maximized_is_the_density_of_the_forecasts(likelihood, options, dist):
    z = GAPPY[41:200]
    model = DCC(likelihood=likelihood, dist=dist, **options).fit(z)
    nu, matrices = model.params_["correlation"].get("nu"), model.predict(z)
    found = model._model.problem(z).scores(model.params_.to_numpy())[0]
    for t in range(30, 60):
        expected = log_density(z[t], matrices[t], nu)
        if likelihood == "composite":
            pairs = [[i, j] for i, j in itertools.combinations(np.flatnonzero(z[t] == z[t]), 2)]
            expected = sum(log_density(z[t, p], matrices[t][p][:, p], nu) for p in pairs) / 3
        assert found[t] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("n_regimes", "corrected", "target"),
    [(1, False, "sample"), (3, False, "sample"), (1, True, "sample"), (1, True, "ledoit-wolf")],
)
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("asymmetric", [False, True])
@pytest.mark.parametrize("dist", ["normal", "t"])
@pytest.mark.parametrize("likelihood", ["full", "composite"])
def test_scores_match_finite_differences(
    likelihood, dist, asymmetric, diagonal, gaps, n_regimes, corrected, target
):
    z, rng = (GAPPY if gaps else Z)[:101], np.random.default_rng(0)
    long_run = choose_long_run(z, list("ABCD"), target, likelihood)
    variant = Variant(asymmetric, corrected, diagonal)
    regime = rng.integers(n_regimes, size=len(z)) if n_regimes > 1 else None
    scores = DCCLikelihood(variant, long_run, dist, z, n_regimes, regime).problem().scores
    theta = np.tile(np.repeat([0.05, 0.85, 0.04][: 2 + asymmetric], 1 + 3 * diagonal), n_regimes)
    theta = np.append(theta * rng.uniform(0.7, 1, len(theta)), [7.0] * (dist == "t"))
    moves = 1e-6 * np.eye(len(theta))
    expected = [(scores(theta + m)[0] - scores(theta - m)[0]) / 2e-6 for m in moves]
    assert_allclose(scores(theta)[1].T, expected, rtol=1e-5, atol=1e-6)


def test_a_missing_residual_brings_its_conditional_expectation():
    model = DCC().fit(Z)
    (a, b), target = model.params_, Z.T @ Z / len(Z)
    rows = Z[:12].copy()
    rows[10, :2] = np.nan
    slope = np.linalg.solve(target[2:, 2:], target[2:, :2]).T
    news = [np.outer(row, row) for row in Z[:10]]
    filled = np.append(slope @ Z[10, 2:], Z[10, 2:])
    news.append(np.outer(filled, filled))
    news[-1][:2, :2] += target[:2, :2] - slope @ target[2:, :2]
    q = target
    for product in news:
        q = (1 - a - b) * target + a * product + b * q
    assert_allclose(model.predict(rows)[11], unit_diagonal(q))


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({}, (0.04, 0.92, 0)),
        ({"likelihood": "composite"}, (0.04, 0.92, 0)),
        ({"asymmetric": True}, (0.02, 0.9, 0.06)),
        ({"corrected": True}, (0.08, 0.9, 0)),
    ],
    ids=str,
)
def test_recovers_simulated_parameters(options, truth):
    model = DCC(**options).fit(simulate(6000, *truth, corrected="corrected" in options))
    errors = model.std_errors()
    assert model.converged_ and (errors < 0.04).all()
    assert (np.abs(model.params_ - np.array(truth[: len(errors)])) < 3 * errors).all()


def test_diagonal_dcc_recovers_its_parameters():
    truth = np.array([0.02, 0.05, 0.09, 0.95, 0.9, 0.85])
    model = DCC(structure="diagonal").fit(simulate(15_000, truth[:3], truth[3:], 0))
    errors = model.std_errors().to_numpy()
    assert (np.abs(model.params_ - truth) < 3 * errors).all() and (errors < 0.03).all()


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("likelihood", ["full", "composite"])
def test_diagonal_dcc_of_unlike_assets_stays_positive_definite(likelihood, corrected):
    z = simulate(400, 0.04, 0.85, 0.1)
    model = DCC(structure="diagonal", asymmetric=True, likelihood=likelihood).fit(z)
    theta = np.array([0.002, 0.3, 0.05, 0.995, 0.6, 0.94, 0.001, 0.05, 0.002])
    a, b, _ = (np.sqrt(np.outer(v, v)) for v in theta.reshape(3, 3))
    assert np.linalg.eigvalsh((1 - a - b) * model._process.long_run.matrix)[0] < 0
    found = DCCLikelihood(Variant(True, corrected, True), model._process.long_run, "normal", z)
    intercept = np.diag(found.recursion(theta).coefficients[0, 0, :3])
    intercept[np.tril_indices(3, -1)] = found.recursion(theta).coefficients[0, 0, 3:]
    assert np.linalg.eigvalsh(intercept)[0] > 0
    problem = found.problem()
    expected = differences(found.loglik, theta, problem.space, 1e-8)
    assert_allclose(problem.scores(theta)[1], expected, rtol=1e-4, atol=1e-5)


def test_recovers_the_degrees_of_freedom():
    for model, a in ((DCC(dist="t"), 0.03), (CCC(dist="t"), 0.0)):
        model.fit(residuals(5000, 3, a=a, nu=6))
        assert abs(model.params_.iloc[-1] - 6) < 3 * model.std_errors().iloc[-1] < 1.2


def test_ccc_is_the_scaled_second_moment_with_the_textbook_error():
    z = residuals(5000, 3, a=0)
    model, expected = CCC().fit(z), unit_diagonal(z.T @ z)
    rho = expected[np.triu_indices(3, 1)]
    assert_allclose(model.predict(z[:3]), [expected] * 3)
    assert_allclose(model.params_, rho)
    assert model.loglik_ == pytest.approx(stats.multivariate_normal.logpdf(z, cov=expected).sum())
    for method in ("robust", "hessian"):
        assert_allclose(model.std_errors(method), (1 - rho**2) / 5000**0.5, rtol=0.05)


def test_ccc_errors_allow_for_t_tails():
    model = CCC(dist="t").fit(residuals(20_000, 2, a=0, nu=9))
    expected = 0.75 * np.sqrt((9 - 2) / (9 - 4) / 20_000)
    for method in ("robust", "hessian"):
        assert model.std_errors(method).iloc[0] == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize("model", [CCC, DCC])
def test_the_shrunk_target_is_ledoit_and_wolfs(model):
    z = residuals(120, 60, correlation=0.2)
    fitted = model(target="ledoit-wolf").fit(z)
    expected = ledoit_wolf(z / np.sqrt((z**2).mean(axis=0)), assume_centered=True)[0]
    assert_allclose(fitted.correlation_, expected)


def test_crosses_a_concave_stretch_of_the_likelihood(dow):
    z = GARCH().fit_transform(dow[["AIG", "MMM"]])[1261:3261]
    model = DCC().fit(z)
    assert np.abs(model._model.problem(z).scores(model.params_.to_numpy())[1].sum(0)).max() < 1


def test_ten_dow_stocks_give_the_peers_figures(dow):
    model = TwoStepGARCH(GARCH(variance_init="backcast"), DCC()).fit(dow.iloc[:, :10])
    assert_allclose(model.params_["correlation"], [0.0075, 0.9876], atol=5e-4)
    assert model.loglik_ == pytest.approx(-101214.2, abs=1)


@pytest.mark.parametrize("n_assets", [5, 10])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [({"asymmetric": True}, {"model": "adcc"}), ({"dist": "t"}, {"corr_dist": "t"})],
    ids=["asymmetric", "t"],
)
def test_reaches_multiarch(dow, n_assets, ours, theirs):
    returns = dow.iloc[:, :n_assets]
    peer = pytest.importorskip("multiarch").DCC(returns, **theirs)
    model = TwoStepGARCH(GARCH(variance_init="backcast"), DCC(**ours)).fit(returns)
    assert model.loglik_ > peer.fit(se=None).loglik_obs.sum() - 1
    assert model.loglik_ == pytest.approx(peer.fix(model.params_).loglik_obs.sum(), abs=0.1)
