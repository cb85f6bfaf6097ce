import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from skgarch import GARCH, GJRGARCH, stats
from skgarch.datasets import make_garch

X = make_garch(1500, 2, alpha=0.0, gamma=0.3, beta=0.8, random_state=0)


@pytest.mark.parametrize(
    ("transform", "function"),
    [("identity", np.array), ("abs", np.abs), ("square", np.square)],
)
def test_ljung_box_agrees_with_statsmodels(transform, function):
    diagnostic = pytest.importorskip("statsmodels.stats.diagnostic")
    found = stats.ljung_box(X, 7, transform=transform, model_df=1)
    for name in X:
        expected = diagnostic.acorr_ljungbox(function(X[name]), [7], model_df=1).iloc[0]
        assert_allclose([found.statistic[name], found.pvalue[name]], expected)


def test_arch_lm_agrees_with_statsmodels():
    diagnostic = pytest.importorskip("statsmodels.stats.diagnostic")
    found = stats.arch_lm(X["A"], 4)
    assert_allclose([found.statistic, found.pvalue], tuple(diagnostic.het_arch(X["A"], 4))[:2])


def test_sign_bias_is_its_regression_and_finds_asymmetry():
    api = pytest.importorskip("statsmodels.api")
    forecast = GARCH().fit(X).filter(X)
    z, shocks = forecast.std_residuals, X - forecast.mean
    found, last = stats.sign_bias(z, shocks), shocks["B"].to_numpy()[:-1]
    design = np.column_stack([last**0, last < 0, last * (last < 0), last * (last >= 0)])
    fit = api.OLS(z["B"].to_numpy()[1:] ** 2, design).fit()
    assert_allclose(found.statistic["B"], fit.nobs * fit.rsquared)
    parts = [found.details[name]["B"] for name in ("sign", "negative_size", "positive_size")]
    assert_allclose(parts, fit.tvalues[1:])
    assert found.pvalue.max() < 0.05 < stats.sign_bias(GJRGARCH().fit_transform(X)).pvalue.min()


def test_hosking_follows_its_formula():
    x, n = (X - X.mean()).to_numpy(), len(X)
    inverse, products = np.linalg.inv(x.T @ x), {k: x[k:].T @ x[:-k] for k in range(1, 6)}
    terms = [np.trace(c.T @ inverse @ c @ inverse) / (n - k) for k, c in products.items()]
    found = stats.hosking(X, 5, model_df=1)
    assert_allclose(found.statistic, n * n * sum(terms))
    assert found.df == 16


@pytest.mark.parametrize("test", [stats.ljung_box, stats.arch_lm, stats.sign_bias, stats.hosking])
def test_size_and_untidy_input(test):
    noise = np.random.default_rng(0).normal(size=(400, 500, 2))
    assert 0.025 < np.mean([np.asarray(test(x).pvalue) < 0.05 for x in noise]) < 0.075
    untidy = (X * [1e-4, 1e4]).asfreq("D").sample(frac=1, random_state=0)
    assert_allclose(test(untidy).statistic, test(X).statistic)


def test_likelihood_ratio():
    small, large = GARCH().fit(X), GJRGARCH().fit(X)
    found = stats.likelihood_ratio(small, make_pipeline(GJRGARCH()).fit(X))
    assert_allclose(found.statistic, 2 * len(X) * (large.score(X) - small.score(X)))
    assert found.df == 2 and found.pvalue < 1e-6
    with pytest.raises(ValueError, match="Swap them"):
        stats.likelihood_ratio(large, small)
    with pytest.raises(ValueError, match="same rows"):
        stats.likelihood_ratio(GARCH().fit(X[1:]), large)
    with pytest.warns(ConvergenceWarning, match="fits worse"):
        assert stats.likelihood_ratio(large, small, df=1).pvalue == 1


def test_refusals():
    with pytest.raises(ValueError, match=r"Column 'B'.*constant"):
        stats.ljung_box(X.assign(B=1.0))
    with pytest.raises(ValueError, match="Column 'A' has 8 observed rows"):
        stats.arch_lm(X[:8])
    with pytest.raises(ValueError, match="both signs"):
        stats.sign_bias(X.abs())
    with pytest.raises(ValueError, match="collinear"):
        stats.hosking(X.assign(C=X["A"] - X["B"]))
    with pytest.raises(ValueError, match="model_df must be"):
        stats.ljung_box(pd.Series(X["A"]), 3, model_df=3)


def test_sign_bias_matches_columns_by_label():
    z = X / X.std()
    assert_allclose(stats.sign_bias(z, X[["B", "A"]]).statistic, stats.sign_bias(z, X).statistic)
    with pytest.raises(ValueError, match="residuals has no column 'B'"):
        stats.sign_bias(z, X.rename(columns={"B": "C"}))


def test_a_number_is_no_series():
    with pytest.raises(ValueError, match="value_at_risk cannot be read"):
        stats.kupiec(X, 2.3)
