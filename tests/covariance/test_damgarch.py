import collections
import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from skgarch import CCC, DAMGARCH, GARCH, GJRGARCH, VARMAGARCH, TwoStepGARCH
from skgarch._numeric.problem import differences
from skgarch.base._estimator import with_state
from skgarch.covariance.spillover._design import parameter_space
from skgarch.covariance.spillover._likelihood import Likelihood, run_sample
from skgarch.covariance.spillover._moments import long_run
from skgarch.covariance.spillover._regions import find_cuts
from skgarch.datasets import make_dcc

REGIONS = ["continuous", "bands", "orthants", "all_negative", "extremes"]
RETURNS = make_dcc(600, 3, random_state=0) * [1.0, 3.0, 0.5]


def with_values(model, table, correlation=None):
    """A fitted model at other parameters."""
    fit = replace(model._model, table=np.array(table, dtype=float))
    if correlation is not None:
        cuts = find_cuts(np.array(fit.design.quantiles), np.array(correlation))
        fit = replace(fit, correlation=np.array(correlation), cuts=cuts)
    return with_state(model, replace(model._fitted, model=fit))


def scrambled(model):
    """Estimates are mostly zero, which would hide mistakes."""
    equations = model._model.equations()
    unit = parameter_space(model._design(), equations.layout, equations.level).typical
    draws = np.random.default_rng(0).uniform(0.01, 0.08, equations.table.shape)
    return with_values(model, draws * unit.reshape(draws.shape))


def matrix(model, stem):
    labels, params = list(model.get_feature_names_out()), model.params_
    return np.array([[params[a].get(f"{stem}{b}]", 0.0) for b in labels] for a in labels])


def indicators(kind, e, d):
    """Each region's indicator and shift, for thresholds d = (low, zero, high)."""
    low, zero, high = d
    if kind == "continuous":
        return [(e < low, low), (e < 0, zero), (e > 0, zero), (e > high, high)]
    if kind == "bands":
        marks = [e <= low, (low < e) & (e <= 0), (e > 0) & (e <= high), e > high]
    elif kind == "orthants":
        marks = [tuple(e > 0) == signs for signs in itertools.product((0, 1), repeat=len(e))]
    elif kind == "all_negative":
        marks = [(e < 0).all(), not (e < 0).all()]
    else:
        marks = [(e < low).all(), not ((e < low).all() or (e > high).all()), (e > high).all()]
    return [(mark * np.ones(len(e)), zero) for mark in marks]


def transcription(model, returns):
    """Equations (2) to (4), from the public parameters."""
    mu, omega = (model.params_.xs(name, level="name").to_numpy() for name in ("mu", "omega"))
    root, n = linalg.sqrtm(model.correlation_), len(mu)
    structural = [np.full(n, stats.norm.ppf(q)) for q in (0.05, 0.5, 0.95)]
    beta, alpha = matrix(model, "beta["), [matrix(model, f"alpha[{j},") for j in range(1, 9)]
    psi = [matrix(model, "psi[" if model.common_dynamics else f"psi[{j},") for j in range(1, 9)]
    h, g, path = returns.var(axis=0), np.zeros((n, n)), []
    for e in returns - mu:
        path.append(np.outer(np.sqrt(h), np.sqrt(h)) * model.correlation_)
        observed = [np.diag(np.sqrt(h)) @ root @ d for d in structural]
        terms = [
            ((alpha[j] + psi[j] @ g) @ np.diag(1.0 * mark), (e - shift) ** 2)
            for j, (mark, shift) in enumerate(indicators(model.regions, e, observed))
        ]
        h = omega + beta @ h + sum(weight @ square for weight, square in terms)
        g = sum(weight for weight, _ in terms)
    return np.array(path)


def example(psi=0.1):
    """Example (29) of the paper."""
    own = 0.05 * np.eye(2)
    alpha = [own + np.array([[0, 0], [0.3, 0]]), own, own, own + np.array([[0, 0.3], [0, 0]])]
    beta = [[0.8, 0.05], [0.05, 0.8]]
    table = np.hstack([[[0, 0.01], [0, 0.01]], beta, *alpha, psi * np.eye(2)])
    model = DAMGARCH(common_dynamics=True).fit(RETURNS[["A", "C"]])
    return with_values(model, table, [[1, 0.7], [0.7, 1]])


@pytest.mark.parametrize("regions", REGIONS)
@pytest.mark.parametrize(("structure", "common"), [("full", False), ("diagonal", True)])
def test_matches_the_equations(regions, structure, common):
    model = DAMGARCH(regions=regions, structure=structure, common_dynamics=common)
    model = scrambled(model.fit(RETURNS))
    assert_allclose(model.predict(RETURNS), transcription(model, RETURNS.to_numpy()), rtol=1e-9)


@pytest.mark.parametrize(
    "estimator",
    [
        DAMGARCH(),
        DAMGARCH(structure="diagonal", regions="bands"),
        DAMGARCH(common_dynamics=True, regions="extremes"),
        VARMAGARCH(asymmetric=True),
    ],
    ids=repr,
)
def test_gradient_matches_differences(estimator):
    model, returns = scrambled(estimator.fit(RETURNS)), RETURNS.to_numpy()
    equations = model._model.equations()
    trace, theta = run_sample(equations, returns), equations.table.ravel()
    likelihood = Likelihood(equations, returns, model.correlation_, trace, slice(None))
    space = parameter_space(model._design(), equations.layout, equations.level)
    expected = differences(lambda t: likelihood.evaluate(t)[0], theta, space, 1e-7)
    assert_allclose(likelihood.evaluate(theta)[1], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("structure", "common", "counts"),
    [
        ("full", False, [39, 87, 154, 240, 955, 3810, 95050]),
        ("diagonal", False, [21, 33, 46, 60, 145, 390, 5950]),
        ("full", True, [27, 60, 106, 165, 655, 2610, 65050]),
        ("diagonal", True, [15, 24, 34, 45, 115, 330, 5650]),
    ],
)
def test_counts_of_table_1(structure, common, counts):
    model = DAMGARCH(structure=structure, common_dynamics=common, fit_intercept=False)
    assert [model._design().count_parameters(n) for n in (2, 3, 4, 5, 10, 20, 100)] == counts
    assert model.fit(RETURNS).n_parameters_ == len(model.params_) == counts[1]


def simulated_variance(model):
    return np.mean(model.simulate(1000, 2000, 0)[:, 400:] ** 2, axis=(0, 1))


def test_long_run_variance_of_the_example():
    model = example()
    assert model.stationary_
    assert_allclose(model.long_run_variance_, simulated_variance(model), rtol=0.01)


def test_long_run_variance_allows_for_the_link_of_g_and_h():
    model = DAMGARCH(structure="diagonal").fit(RETURNS[["A"]])
    model = with_values(model, [[0, 0.02, 0.89, 0, 0.06, 0, 0.2, 0, 0.8, 0, 1]])
    simulated = simulated_variance(model)
    assert_allclose(model.long_run_variance_, simulated, rtol=0.02)
    appendix = long_run(model._model.equations(), model.correlation_, independent=True)
    assert appendix.variance < 0.93 * simulated


@pytest.mark.parametrize("regions", REGIONS[1:])
def test_long_run_variance_of_other_regions(regions):
    model = scrambled(DAMGARCH(regions=regions).fit(RETURNS))
    paths = model.simulate(60, 4000, 0)[:, 20:]
    assert_allclose(model.long_run_variance_, paths.var(axis=(0, 1)), rtol=0.015)


@pytest.mark.parametrize("psi", [0.8, 1.0])
def test_explosive_model_says_so(psi):
    model = example(psi)
    assert not model.stationary_ and np.isnan(model.long_run_variance_).all()
    assert np.isfinite(model.news_impact("A", "C", shocks=[-1, 1])).all(axis=None)


def test_surface_is_equation_31():
    model, grid = example(), np.linspace(-4, 4, 9)
    d = [
        linalg.sqrtm(model.correlation_).sum(axis=1) * stats.norm.ppf(q) for q in (0.05, 0.5, 0.95)
    ]
    chances = stats.norm.cdf([d[0], d[1], d[1], -d[2]])
    alpha, h = [matrix(model, f"alpha[{j},") for j in (1, 2, 3, 4)], model.long_run_variance_
    g = sum(a * chance for a, chance in zip(alpha, chances)) / (1 - 0.1 * chances.sum(axis=0))
    first = model.news_impact("A", "C", "variance", shocks=grid)
    second = model.news_impact("C", "A", "variance", shocks=grid).T
    for x, y in itertools.product(grid, grid):
        z = np.array([x, y])
        regions = zip(alpha, indicators("continuous", z, d))
        news = sum((a + 0.1 * g) @ (mark * (z - shift) ** 2 * h) for a, (mark, shift) in regions)
        expected = 0.01 + matrix(model, "beta[") @ h + news
        assert_allclose([first.loc[x, y], second.loc[x, y]], expected)


def test_surface_is_continuous_and_shows_the_spillovers():
    model = example()
    steps = []
    for size in (101, 401):
        surface = model.news_impact("A", "C", "variance", shocks=np.linspace(-4, 4, size))
        steps.append(max(np.abs(np.diff(surface, axis=k)).max() for k in (0, 1)))
    assert steps[1] < 0.26 * steps[0]
    first, second = (model.news_impact(*pair, "variance").loc[0.0] for pair in ("AC", "CA"))
    assert first[4.0] - first[0.0] > 10 * (first[-4.0] - first[0.0])
    assert second[-4.0] - second[0.0] > 10 * (second[4.0] - second[0.0])


def test_recovers_the_example():
    truth = example()
    returns = pd.DataFrame(truth.simulate(25_000, 1, 0)[0, 200:], columns=["A", "C"])
    model = DAMGARCH(common_dynamics=True).fit(returns)
    assert model.converged_ and model.score(returns) > truth.score(returns)
    errors, misses = model.std_errors(), (model.params_ - truth.params_).abs()
    assert errors.notna().sum() > 15 and (misses / errors).max() < 3.5
    assert_allclose(matrix(model, "beta["), matrix(truth, "beta["), atol=0.04)
    assert model.params_["A", "alpha[4,C]"] == pytest.approx(0.3, abs=0.15)


def test_errors_match_the_spread_of_estimates():
    model = VARMAGARCH(structure="diagonal").fit(make_dcc(3000, 2, a=0, b=0, random_state=0))
    spread = model.std_errors("bootstrap", n_resamples=40)
    for method in ("robust", "hessian"):
        assert_allclose(model.std_errors(method), spread, rtol=0.35)


def test_empirical_thresholds_are_the_quantiles_of_the_residuals():
    returns = make_dcc(1500, 2, nu=5, random_state=0)
    model = DAMGARCH(quantiles=[0.1, 0.9], thresholds="empirical").fit(returns)
    root = linalg.sqrtm(model.correlation_)
    shocks = model.filter(returns).std_residuals.to_numpy() @ np.linalg.inv(root)
    expected = np.quantile(shocks, [0.1, 0.9], axis=0) @ root
    assert_allclose(model.thresholds_.loc[[0.1, 0.9]], expected, atol=0.01)
    assert (model.thresholds_.loc[0.5] == 0).all()


def test_varma_matches_its_equation_and_forecasts_exactly():
    model = scrambled(VARMAGARCH(asymmetric=True).fit(RETURNS))
    mu, omega = (model.params_.xs(name, level="name").to_numpy() for name in ("mu", "omega"))
    alpha, gamma, beta = (matrix(model, stem) for stem in ("alpha[", "gamma[", "beta["))
    path = [RETURNS.var(ddof=0).to_numpy()]
    for e in RETURNS.to_numpy() - mu:
        path.append(omega + beta @ path[-1] + (alpha + gamma * (e < 0)) @ e**2)
    for _ in range(4):
        path.append(omega + (alpha + gamma / 2 + beta) @ path[-1])
    assert_allclose(model.filter(RETURNS).variance, path[:-5])
    assert_allclose(model.forecast(5, RETURNS).variance, path[-5:])
    assert_allclose(model.forecast(500).variance.iloc[-1], model.long_run_variance_)


def test_one_asset_is_gjr():
    returns = make_dcc(3000, 2, random_state=0)["A"]
    ours, theirs = VARMAGARCH(asymmetric=True).fit(returns), GJRGARCH().fit(returns)
    assert_allclose(ours.params_.iloc[[0, 1, 3, 4, 2]], theirs.params_, atol=1e-3)


def test_groups_of_assets_reach_the_joint_maximum(monkeypatch):
    returns = make_dcc(800, 8, random_state=0)
    grouped = VARMAGARCH(structure="diagonal").fit(returns).loglik_
    monkeypatch.setattr("skgarch.covariance.spillover._estimation._GROUP", 8)
    assert grouped == pytest.approx(VARMAGARCH(structure="diagonal").fit(returns).loglik_, abs=0.01)


def test_dax_and_ftse(index_prices):
    returns = (100 * np.log(index_prices[["DAX", "FTSE"]].dropna()).diff()).loc["1998":"2004"]
    models = [
        TwoStepGARCH(GARCH(), CCC()),
        TwoStepGARCH(GJRGARCH(), CCC()),
        VARMAGARCH(asymmetric=True),
        DAMGARCH(quantiles=(0.1, 0.9), thresholds="empirical"),
    ]
    logliks = [model.fit(returns).loglik_ for model in models]
    assert (np.diff(logliks) > 0).all() and 30 < logliks[3] - logliks[1] < 55
    assert all(0.70 < model.params_["correlation", "rho[DAX,FTSE]"] < 0.73 for model in models)


def test_too_few_rows_hold_the_spillovers_at_zero():
    with pytest.warns(UserWarning, match="too few for the 90 parameters"):
        model = DAMGARCH().fit(RETURNS[:120])
    assert model.n_parameters_ == 18 and model.params_["A", "beta[B]"] == 0
    assert "too few rows" in str(model.summary())


def test_a_search_that_would_take_minutes_is_refused():
    X = np.random.default_rng(0).standard_normal((1000, 7))
    with pytest.raises(ValueError, match=r'476 parameters.*limit of 400.*structure="diagonal"'):
        DAMGARCH().fit(X)


def test_a_search_that_creeps_is_given_up(monkeypatch):
    sizes, evaluate = [], Likelihood.evaluate

    def counted(self, theta):
        sizes.append(len(theta))
        return evaluate(self, theta)

    monkeypatch.setattr(Likelihood, "evaluate", counted)
    X = make_dcc(500, 3, random_state=0)
    X.iloc[333, 0] = 1e8
    with pytest.warns(UserWarning, match="Column 'A'|did not converge"):
        model = DAMGARCH().fit(X)
    assert len(sizes) < 3000 and np.isfinite(model.score(X))


def test_no_search_passes_its_limit(monkeypatch):
    counts, evaluate = collections.Counter(), Likelihood.evaluate

    def counted(self, theta):
        counts[self] += 1
        return evaluate(self, theta)

    monkeypatch.setattr(Likelihood, "evaluate", counted)
    monkeypatch.setattr("skgarch.covariance.spillover._likelihood._MAX_EVALUATIONS", 5)
    X = make_dcc(500, 3, random_state=0)
    X.iloc[333, 0] = 1e8
    with pytest.warns(UserWarning, match="did not converge"):
        model = DAMGARCH().fit(X)
    assert max(counts.values()) <= 5 and np.isfinite(model.score(X))


@pytest.mark.parametrize(
    ("estimator", "n_assets", "message"),
    [
        (DAMGARCH(), 11, '1,166 parameters, over the limit of 400. Use structure="diagonal"'),
        (VARMAGARCH(), 30, 'structure="diagonal"'),
        (DAMGARCH(structure="diagonal", regions="orthants"), 70, "other regions"),
        (DAMGARCH(regions="orthants", quantiles=[0.1]), 2, "splits at zero only"),
        (DAMGARCH(regions="all_negative", thresholds="empirical"), 2, "splits at zero only"),
        (DAMGARCH(regions="extremes", quantiles=[0.1, 0.2]), 2, "each side of 0.5"),
    ],
)
def test_refusals(estimator, n_assets, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(np.random.default_rng(0).standard_normal((200, n_assets)))
