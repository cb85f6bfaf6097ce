import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skgarch import DCC, GARCH, TreeDCC, TwoStepGARCH
from skgarch.correlation.trees import _level
from skgarch.datasets import make_dcc
from tests.correlation.plain import draw, jacobian, unit_diagonal

STEP = 0.05


def tilted(matrix, g):
    u = matrix.sum(axis=1) / np.sqrt(matrix.sum())
    return unit_diagonal(matrix + g * np.outer(u, u))


def log_density(row, matrix, nu):
    seen = ~np.isnan(row)
    matrix = matrix[np.ix_(seen, seen)]
    if nu is None:
        return stats.multivariate_normal(cov=matrix).logpdf(row[seen])
    return stats.multivariate_t(shape=matrix * (nu - 2) / nu, df=nu).logpdf(row[seen])


def spells(n_rows, n_assets, seed, length=15):
    """Residuals whose common correlation is 0.2 or 0.6, in spells too short for DCC to follow."""
    rng = np.random.default_rng(seed)
    rho = np.where(np.cumsum(rng.random(n_rows) < 1 / length) % 2, 0.6, 0.2)[:, None]
    common, own = rng.standard_normal((n_rows, 1)), rng.standard_normal((n_rows, n_assets))
    return np.sqrt(rho) * common + np.sqrt(1 - rho) * own


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_matches_a_transcription(dist):
    z = spells(400, 4, 0)
    z[[20, 21, 300], 1] = z[50, 1:] = np.nan
    partition = ("fast_surprise", 0.0, ("slow_surprise", -0.05), None)
    model, dcc = TreeDCC(partition=partition, dist=dist).fit(z), DCC(dist=dist).fit(z)
    assert model.dynamics_ == "level"
    assert_allclose(model.params_[dcc.params_.index], dcc.params_)
    assert_allclose(model.regimes_[["a", "b"]], np.tile(dcc.params_.iloc[:2], (3, 1)))

    nu, plain = dcc.params_.get(("correlation", "nu")), dcc.predict(z)
    low, middle, high = (
        np.array([log_density(row, tilted(r, np.expm1(level)), nu) for row, r in zip(z, plain)])
        for level in (-STEP, 0, STEP)
    )
    expected_sd = np.sqrt(np.mean(2 * middle - low - high)) / STEP
    surprise = np.clip((high - low) / (2 * STEP) / expected_sd, -2, 2)
    surprise[50] = np.nan  # one asset says nothing about correlations
    padded = np.append(np.full(100, np.nanmean(surprise)), surprise)

    def average(t, window, decay):
        past = np.ma.masked_invalid(padded[100 + t - window : 100 + t][::-1])
        return np.ma.average(past, weights=decay ** np.arange(window))

    regimes = [
        2 if average(t, 25, 0.8) > 0 else 3 if average(t, 100, 0.95) <= -0.05 else 4
        for t in range(len(z))
    ]
    assert_array_equal(model.apply(z), regimes)
    expected = [tilted(r, model.regimes_["g"][k]) for r, k in zip(plain, regimes)]
    assert_allclose(model.predict(z), expected, atol=1e-12)


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_estimation_uses_the_filters_likelihood_and_its_gradient(dist):
    z = spells(600, 5, 1)
    z[[5, 6, 400], 1] = np.nan
    model = TreeDCC(dynamics="level", dist=dist, shrinkage=0).fit(z)
    count, theta = model.tree_.n_leaves, model.params_.to_numpy()
    scores = model._model.problem(model._fitted.training_rows).scores
    assert count > 1
    assert_allclose(scores(theta)[0], model.score_samples(z), atol=1e-5)
    assert_allclose(scores(theta)[1].sum(axis=0)[:count], 0, atol=0.05)
    theta = theta + 0.1 * (np.arange(len(theta)) < count)
    slopes = jacobian(lambda at: scores(at)[0], theta)
    assert_allclose(scores(theta)[1][:, :count], slopes[:, :count], atol=1e-6)


def test_recovers_the_levels_and_their_errors():
    base = np.full((4, 4), 0.4) + 0.6 * np.eye(4)
    model, found, errors = TreeDCC(dynamics="level", partition=(0, 0.0), shrinkage=0), [], []
    for seed in range(25):
        driver = np.random.default_rng([seed, 1]).standard_normal((1500, 1))
        g = np.where(np.append(0, driver[:-1, 0]) <= 0, 0.3, -0.23)
        model.fit(draw(np.array([tilted(base, each) for each in g]), seed), drivers=driver)
        found.append(model.regimes_["g"]), errors.append(model.std_errors().iloc[:2])
    assert_allclose(np.mean(found, axis=0), [0.3, -0.23], atol=0.04)
    assert_allclose(np.nanmedian(errors, axis=0) / np.std(found, axis=0), 1, atol=0.4)


@pytest.mark.parametrize("n_assets", [6, _level._MANY_ASSETS + 1])
def test_auto_follows_the_surprise_and_beats_dcc(n_assets):
    z = spells(1300, n_assets, 2)
    z[[7, 1100], 2] = np.nan
    model = TreeDCC().fit(z[:1000])
    assert model.dynamics_ == "level"
    assert model.feature_importances_.idxmax() == "fast_surprise"
    assert model.score(z[1000:]) > DCC().fit(z[:1000]).score(z[1000:]) + 0.02
    assert np.linalg.eigvalsh(model.predict(z[1090:1110])).min() > 0
    leaves = model.apply(z[:1000])
    assert_allclose(np.bincount(leaves)[model.regimes_.index] / 1000, model.regimes_["share"])


def test_paths_that_share_their_past_follow_the_same_model():
    z = spells(700, _level._MANY_ASSETS + 1, 4)
    model = TreeDCC(partition=("fast_surprise", 0.0)).fit(z)
    market = np.ones(z.shape[1])
    shared = model.forecast(5, n_paths=3000).portfolio_variance(market)
    white = np.random.default_rng(0).standard_normal((3000, 5, z.shape[1]))
    written = (model.simulate(5, 3000, shocks=white) @ market).var(axis=0)
    assert_allclose(shared, written, rtol=0.08)
    assert_allclose(model.covariance_, model.predict(np.vstack([z, z[:1]]))[-1], atol=1e-9)


def test_one_factor_stands_in_well_for_the_whole_matrix(monkeypatch):
    z = spells(1000, 20, 3)
    z[::37, 3] = np.nan
    model = TreeDCC(partition=("fast_surprise", 0.0))
    exact = model.fit(z).regimes_["g"], model.apply(z)
    monkeypatch.setattr(_level, "_MANY_ASSETS", 10)
    assert_allclose(model.fit(z).regimes_["g"], exact[0], atol=0.06)
    assert 0.9 < (model.apply(z) == exact[1]).mean() < 1
    whole = model.predict(z)
    assert_allclose(model.forecast(1, z[:700]).correlation[0], whole[700], atol=1e-12)


def test_fat_tailed_dcc_keeps_one_regime():
    model = TwoStepGARCH(GARCH(), TreeDCC())
    sizes = [model.fit(make_dcc(1500, 5, nu=5, random_state=s)).correlation_ for s in range(10)]
    assert sum(fit.tree_.n_leaves == 1 for fit in sizes) >= 9


@pytest.mark.parametrize("dynamics", ["level", "general"])
def test_fits_no_worse_than_the_dcc_that_it_nests(dynamics):
    for seed in range(4):
        z = pd.DataFrame(GARCH().fit_transform(make_dcc(500, 3, random_state=seed)))
        model = TreeDCC(dynamics=dynamics, criterion="aic").fit(z)
        assert model.loglik_ >= DCC().fit(z).loglik_ - 1e-4
