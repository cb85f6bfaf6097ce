"""What changes with many assets: the long-run matrix, the likelihood, and how paths are drawn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import CCC, DCC, EWMA, GARCH, VCC, MultiscaleDCC, MultiscaleGARCH, TwoStepGARCH
from skgarch._model.state import fork
from skgarch._numeric import parallel
from skgarch._numeric.linalg import to_correlation
from skgarch.base._estimator import fitted_state
from skgarch.correlation._long_run import second_moments
from skgarch.correlation._nonlinear import shrink_nonlinearly
from skgarch.datasets import make_dcc

pytestmark = pytest.mark.filterwarnings(
    "ignore:Extreme values|The correlation matrix|.* only .* rows"
)


def factor_model(n_rows, n_assets, seed=0):
    """Rows of unit variance with a market and two weak factors, and their true matrix."""
    rng = np.random.default_rng(seed)
    loadings = 0.3 * rng.standard_normal((n_assets, 3)) + [0.8, 0, 0]
    truth = to_correlation(loadings @ loadings.T + np.diag(rng.uniform(0.4, 1.5, n_assets)))
    return rng.standard_normal((n_rows, n_assets)) @ np.linalg.cholesky(truth).T, truth


def divergence(estimate, truth):
    ratio = np.linalg.solve(estimate, truth)
    return (np.trace(ratio) - np.linalg.slogdet(ratio)[1]) / len(truth) - 1


def dcc_residuals(n_rows, n_assets, seed=0, **options):
    returns, truth = make_dcc(n_rows, n_assets, return_truth=True, random_state=seed, **options)
    return returns.to_numpy() / np.sqrt(truth.variance)


@pytest.mark.parametrize("n_rows", [20, 300])
def test_nonlinear_shrinkage_is_the_papers_formula(n_rows):
    z, n = factor_model(n_rows, 60)[0], 60
    sample = to_correlation(z.T @ z)
    values, vectors = np.linalg.eigh(sample)
    c, x = n / n_rows, 1 / values[-min(n, n_rows) :]
    h, shrunk = min(c**2, c**-2) ** 0.35 / n**0.35, []
    for own in x:
        theta = np.mean(x * (x - own) / ((x - own) ** 2 + (h * x) ** 2))
        size = theta**2 + np.mean(x * h * x / ((x - own) ** 2 + (h * x) ** 2)) ** 2
        weight = size if c > 1 else (1 - c) ** 2 + 2 * c * (1 - c) * theta + c**2 * size
        shrunk.append(1 / (own * weight))
    shrunk = [1 / ((c - 1) * x.mean())] * (n - len(x)) + shrunk
    # The market keeps the estimate of an isolated eigenvalue, and the rest share what is left.
    market = values[-1] / (1 + np.sum(values[:-1] / (values[-1] - values[:-1])) / n_rows)
    shrunk = np.append(np.multiply(shrunk[:-1], (n - market) / sum(shrunk[:-1])), market)
    expected = to_correlation(vectors * shrunk @ vectors.T)
    assert_allclose(shrink_nonlinearly(sample, n_rows), expected, atol=1e-10)


@pytest.mark.parametrize("n_rows", [40, 79, 80, 81, 300])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_nonlinear_target_is_nearer_the_truth_than_the_linear(n_rows, missing):
    z, truth = factor_model(n_rows, 80)
    z[np.random.default_rng(1).random(z.shape) < missing] = np.nan
    ours, linear = (CCC(target=name).fit(z) for name in ("auto", "ledoit-wolf"))
    assert ours.target_ == "nonlinear"
    assert divergence(ours.correlation_, truth) < 0.8 * divergence(linear.correlation_, truth)
    assert ours.correlation_.sum() > (0.97 - 8 / n_rows) * to_correlation(second_moments(z)).sum()


@pytest.mark.parametrize("kind", [CCC, DCC, VCC])
def test_the_nonlinear_target_takes_duplicates(kind):
    z = factor_model(300, 5)[0][:, [0, 1, 2, 3, 4, 4]]
    predicted = kind(target="nonlinear").fit(z).predict(z)
    assert np.linalg.eigvalsh(predicted).min() > 0 and predicted[:, 4, 5].min() > 0.99


@pytest.mark.parametrize("options", [{}, {"asymmetric": True, "dist": "t"}, {"corrected": True}])
def test_auto_is_about_as_good_as_the_full_likelihood(options):
    # Only the market's share moves, so pairs see more change than the whole matrix has.
    rng = np.random.default_rng(0)
    share = 0.35 + 0.25 * np.sin(np.arange(500) / 15)[:, None]
    z = share**0.5 * rng.standard_normal((500, 1)) + (1 - share) ** 0.5 * rng.normal(size=(500, 56))
    auto, full, pairs = (
        DCC(likelihood=name, **options).fit(z[:400]) for name in ("auto", "full", "composite")
    )
    assert auto.likelihood_ == "subset"
    assert full.score(z[400:]) - 0.1 < auto.score(z[400:]) > pairs.score(z[400:]) + 0.5
    if not options:
        assert_allclose(DCC().fit(z[:400, ::-1]).params_, auto.params_, rtol=1e-2, atol=1e-5)


SCALAR = [
    MultiscaleDCC(),
    DCC(),
    DCC(asymmetric=True),
    DCC(corrected=True, likelihood="composite"),
    CCC(),
]


@pytest.mark.parametrize("estimator", SCALAR, ids=repr)
def test_paths_that_share_their_past_have_the_filters_matrices(estimator):
    z = dcc_residuals(400, 16, a=0.04, b=0.9)
    placed = fitted_state(estimator.fit(z))
    lean, state = placed.model.for_paths(placed.state, 5)
    assert lean.process is not placed.model.process
    states, written = fork(state, 3), fork(placed.state, 3)
    for rows in z[:12].reshape(4, 3, 1, 16):
        ours, plain = (
            model.run(own, rows, True).take(np.s_[:, -1])
            for model, own in ((lean, states), (placed.model, written))
        )
        x, matrices = rows[:, 0], plain.correlation_matrices()
        assert_allclose(ours.correlation_matrices(), matrices, atol=1e-12)
        for operation in ("times", "distance", "total"):
            got, expected = (getattr(each.correlation, operation)(x**2) for each in (ours, plain))
            assert_allclose(got, expected, atol=1e-10)
    many = ours.correlation.take(np.zeros(40_000, dtype=int))
    draws = many.draw(np.random.default_rng(0), (40_000, 16))
    assert_allclose(draws.T @ draws / len(draws), matrices[0], atol=0.03)


@pytest.mark.parametrize("asymmetric", [False, True])
def test_many_rows_at_once_lead_to_the_state_of_one_by_one(asymmetric):
    z = dcc_residuals(400, 16, a=0.04, b=0.9)
    z[np.random.default_rng(0).random(z.shape) < 0.05] = z[:50, 3] = np.nan
    model = TwoStepGARCH(GARCH(), DCC(asymmetric=asymmetric)).fit(z[:300])
    assert_allclose(model.partial_fit(z[300:-1]).covariance_, model.predict(z)[-1], atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_larger_forms_of_dcc_fit_no_worse_than_those_they_nest(seed):
    z = dcc_residuals(250, 3, seed, a=0.01, b=0.9, nu=4)
    plain, asymmetric, diagonal, both = (
        DCC(asymmetric=g, structure=form).fit(z).loglik_
        for form in ("scalar", "diagonal")
        for g in (False, True)
    )
    assert min(asymmetric, diagonal) > plain - 1e-3 and both > max(asymmetric, diagonal) - 1e-3


@pytest.mark.parametrize("n_assets", [33, 100])
def test_ewma_keeps_the_risk_of_a_broad_portfolio(n_assets):
    X, truth = factor_model(700, n_assets)
    model = EWMA().fit(X[:400])
    assert model.shrinkage_ > 0.5
    forecast = model.filter(X[400:]).portfolio_variance(np.ones(n_assets))
    assert forecast.mean() == pytest.approx(truth.sum(), rel=0.15)


@pytest.mark.parametrize(("asked", "shown"), [("1", True), ("0", False), ("", False)])
def test_long_work_shows_a_bar_to_those_who_watch(asked, shown, monkeypatch, capsys):
    model = GARCH().fit(make_dcc(300, 2, random_state=0))
    monkeypatch.setenv("SKGARCH_PROGRESS", asked)
    quick = model.simulate(3, 2, 0)
    assert not capsys.readouterr().err
    monkeypatch.setattr(parallel, "_SILENT_SECONDS", 0.0)
    assert_allclose(model.simulate(3, 2, 0), quick)
    assert ("simulating" in capsys.readouterr().err) == shown


def test_shortcuts_for_large_matrices_change_no_forecast(monkeypatch):
    X = make_dcc(110, 140, random_state=0)
    model = MultiscaleGARCH(GARCH())
    expected = model.fit(X[:100]).predict(X[100:])
    for module in ("_numeric.linalg", "correlation._nonlinear", "correlation._products"):
        monkeypatch.setattr(f"skgarch.{module}.LARGE_MATRIX", 20)
    assert_allclose(model.fit(X[:100]).predict(X[100:]), expected, rtol=1e-5, atol=1e-7)
    # The state that the fit left is that of a pass over the training rows.
    assert_allclose(model.predict(X)[100:], expected, rtol=1e-5, atol=1e-7)
