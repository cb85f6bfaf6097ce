import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skgarch import (
    DAGARCH,
    EGARCH,
    EWMA,
    FIGARCH,
    GARCH,
    GJRGARCH,
    OGARCH,
    TARCH,
    TreeGARCH,
    TwoStepGARCH,
)
from skgarch.datasets import make_dcc, make_garch, make_tree_garch

RETURNS = make_dcc(1500, 3, random_state=0)


@pytest.mark.parametrize("ar_lags", [0, 1])
def test_gjr_curve_is_the_textbook_one(ar_lags):
    model = GJRGARCH(ar_lags=ar_lags).fit(RETURNS)
    curves = model.news_impact()
    assert curves.shape == (81, 3)
    for asset, curve in curves.items():
        omega, alpha, gamma, beta = model.params_[asset].iloc[-4:]
        z, level = curves.index.to_numpy(), omega / (1 - alpha - gamma / 2 - beta)
        assert_allclose(curve, omega + (beta + (alpha + gamma * (z < 0)) * z**2) * level, rtol=1e-7)


def test_slow_garch_still_starts_from_its_long_run():
    fixed = {"omega": 0.003, "alpha[1]": 0.05, "beta[1]": 0.949}
    curve = GARCH(fixed_params=fixed).fit(RETURNS["A"]).news_impact([1.0])
    assert curve.iloc[0, 0] == pytest.approx(3.0)


def test_integrated_garch_starts_from_its_average():
    fixed = {"omega": 0.001, "alpha[1]": 0.05, "beta[1]": 0.95}
    model = GARCH(fixed_params=fixed).fit(RETURNS["A"])
    average = model.predict(RETURNS["A"]).mean()
    assert model.news_impact([1.0]).iloc[0, 0] == pytest.approx(average, rel=0.05)


def test_figarch_starts_where_its_forecasts_end():
    model = FIGARCH().fit(make_garch(2000, gamma=0.08, alpha=0.05, random_state=0))
    level = model.forecast(100_000).variance.iloc[-1, 0]
    assert model.news_impact([1.0]).iloc[0, 0] == pytest.approx(level, rel=0.02)


@pytest.mark.parametrize("kind", [EGARCH, TARCH, DAGARCH])
def test_curves_rise_on_both_sides_in_the_callers_units(kind):
    X = make_garch(2000, gamma=0.08, alpha=0.05, random_state=0)
    curve = kind().fit(X).news_impact([-3, 0, 3])["A"]
    assert curve[-3] > curve[0] < curve[3]
    assert curve[0] == pytest.approx(X["A"].var(), rel=0.35)
    assert_allclose(kind().fit(100 * X).news_impact([-3, 0, 3])["A"], 1e4 * curve, rtol=1e-3)


@pytest.mark.parametrize("targets", ["A", None])
def test_a_tree_follows_the_regime_of_another_column(targets):
    model = TreeGARCH(targets=targets).fit(make_tree_garch(random_state=0))
    left, right = (model.news_impact([0, 3], given={"B": value})["A"] for value in (-1.0, 1.0))
    assert left[3] - left[0] > 1.5 * (right[3] - right[0]) > 0
    assert left[0] > right[0]


def test_dcc_surface_is_the_textbook_one():
    model = TwoStepGARCH().fit(RETURNS)
    saved, (a, b) = pickle.dumps(model), model.params_["correlation"]
    z, shock = model.volatility_.transform(RETURNS), np.array([-2.0, 0.0, 3.0])
    q = (1 - a) * z.T @ z / len(z) + a * np.outer(shock, shock)
    rho = q[0, 2] / np.sqrt(q[0, 0] * q[2, 2])
    surface = model.news_impact("A", "C", "correlation")
    assert (surface.index.name, surface.columns.name) == ("A", "C") and b > 0.5
    assert surface.loc[-2.0, 3.0] == pytest.approx(rho, rel=1e-6)
    curves = model.volatility_.news_impact([-2, 3])
    variances = curves.loc[-2.0, "A"], curves.loc[3.0, "C"]
    assert model.news_impact("A", "C", "variance").loc[-2.0, 3.0] == pytest.approx(variances[0])
    covariance = model.news_impact(0, 2).loc[-2.0, 3.0]
    assert covariance == pytest.approx(rho * np.sqrt(np.prod(variances)), rel=1e-6)
    assert pickle.dumps(model) == saved


def test_ewma_surface_starts_from_the_training_matrix():
    s = (RETURNS.T @ RETURNS / len(RETURNS)).loc[["C", "A"], ["C", "A"]].to_numpy()
    surface = EWMA(targets=["C", "A"]).fit(RETURNS).news_impact("A", "C")
    news = np.outer(surface.index, surface.columns) * np.sqrt(s[0, 0] * s[1, 1])
    assert_allclose(surface, 0.94 * s[0, 1] + 0.06 * news, atol=1e-9)


def test_factor_surface_starts_from_the_long_run():
    model = OGARCH().fit(RETURNS)
    omega, alpha, beta = model.volatility_.params_.to_numpy().reshape(3, 3).T
    expected = model.loadings_.loc["A"] ** 2 @ (omega + beta * omega / (1 - alpha - beta))
    assert model.news_impact("A", "B", "variance").loc[0.0, 0.0] == pytest.approx(expected)


def test_bad_arguments():
    curve, surface = GARCH().fit(RETURNS), EWMA(targets=["A", "B"]).fit(RETURNS)
    for call, message in [
        (lambda: curve.news_impact([0, np.nan]), "shocks must"),
        (lambda: curve.news_impact("A"), "shocks must"),
        (lambda: curve.news_impact(given={"Z": 1}), "given names the column 'Z'"),
        (lambda: curve.news_impact(given={"A": "low"}), r"given\['A'\]"),
        (lambda: surface.news_impact("A", "A"), "two different targets"),
        (lambda: surface.news_impact("A", "C"), "two different targets"),
        (lambda: surface.news_impact("A", "B", "beta"), "quantity must"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(NotFittedError):
        GARCH().news_impact()
