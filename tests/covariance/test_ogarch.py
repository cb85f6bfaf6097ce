import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA, FastICA, KernelPCA

from skgarch import GARCH, OGARCH
from skgarch.datasets import make_dcc, make_garch

RETURNS = make_dcc(1000, 4, random_state=0) * [1, 10, 0.1, 2]


@pytest.mark.parametrize("count", [2, 4])
def test_matches_garch_on_the_eigenvectors(count):
    sd, model = RETURNS.std(ddof=0).to_numpy(), OGARCH(n_components=count).fit(RETURNS)
    standard = (RETURNS - RETURNS.mean()).to_numpy() / sd
    values, vectors = (part[..., -count:] for part in np.linalg.eigh(RETURNS.corr()))
    factors = GARCH(fit_intercept=False).fit(standard @ vectors)
    noise = np.diag(1 - vectors**2 @ values)

    def assets(variance):
        return (np.einsum("ik,tk,jk->tij", vectors, variance, vectors) + noise) * np.outer(sd, sd)

    assert_allclose(model.predict(RETURNS), assets(factors.predict(standard @ vectors)), rtol=1e-4)
    assert_allclose(model.forecast(9).covariance, assets(factors.forecast(9).variance), rtol=1e-4)
    assert_allclose(model.noise_variance_, np.diag(noise) * sd**2, atol=1e-10)
    assert (model.loadings_["factor 1"] > 0).all()


def test_few_factors_simulate_the_forecast():
    # An asset that is far from the factor leaks the most noise into it.
    X = make_dcc(2000, 3, random_state=1).assign(D=make_garch(2000, random_state=2)["A"])
    model = OGARCH(n_components=1).fit(X)
    sums = model.simulate(80, 4000, 0)[:, 50:].sum(axis=2)
    expected = model.forecast(80).portfolio_variance(np.ones(4))[50:].mean()
    assert sums.var() == pytest.approx(expected, rel=0.025)


def test_one_asset_counts_as_garch():
    assert OGARCH().fit(RETURNS["A"]).n_parameters_ == 4


def test_independent_components_recover_the_mixing():
    mixing = np.array([[1.0, 0.6, 0.2], [0.1, 1.0, 0.7], [0.5, -0.3, 1.0]])
    sources = np.column_stack([make_garch(6000, nu=6, random_state=k) for k in range(3)])
    X = sources / sources.std(axis=0) @ mixing.T
    model = OGARCH(decomposition=FastICA()).fit(X)
    unmixed = np.abs(np.linalg.solve(mixing, model.loadings_))
    assert_allclose(np.sort(unmixed), [[0, 0, 1]] * 3, atol=0.08)
    assert model.loglik_ > OGARCH().fit(X).loglik_ + 100


def test_options_reach_the_parts():
    assert OGARCH(decomposition=PCA(2)).fit(RETURNS).loadings_.shape == (4, 2)
    assert OGARCH(decomposition=PCA(0.5)).fit(RETURNS).loadings_.shape == (4, 1)
    model = OGARCH().set_params(volatility__dist="t").fit(RETURNS)
    assert ("factor 4", "nu") in model.params_.index and model.volatility_.dist == "t"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 5}, "more than the 4 assets"),
        ({"decomposition": KernelPCA(kernel="rbf")}, "must be linear"),
        ({"decomposition": "ica"}, "decomposition must be"),
        ({"volatility": GARCH(targets=0)}, "targets to OGARCH"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        OGARCH(**options).fit(RETURNS[:200])
