"""The losses and the test that judge a tail forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats as laws
from sklearn.metrics import mean_pinball_loss

from skgarch import EWMA, GARCH, MultiscaleGARCH, TwoStepGARCH, stats
from skgarch.datasets import make_dcc, make_garch
from skgarch.metrics import fz0, make_scorer, quantile_loss
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast

X = make_dcc(700, 3, random_state=0)
BOOK = [0.5, 0.3, 0.2]


def test_losses_match_their_formulas():
    past = TwoStepGARCH().fit(X[:500]).filter(X[500:])
    returns = X[500:] @ BOOK
    q, e = -past.value_at_risk(0.05, BOOK), -past.expected_shortfall(0.05, BOOK)
    assert quantile_loss(past, 0.05, BOOK) == pytest.approx(
        mean_pinball_loss(returns, q, alpha=0.05)
    )
    expected = -((returns <= q) * (q - returns)) / (0.05 * e) + q / e + np.log(-e) - 1
    assert_allclose(fz0(past, 0.05, BOOK, per_row=True), expected)
    assert fz0(past) == pytest.approx(np.mean([fz0(past, weights={k: 1}) for k in X]))


def test_scorers_and_comparisons_use_the_same_losses():
    model, cv = MultiscaleGARCH().fit(X[:500]), RollingWindowSplit(500, 200)
    expected = fz0(model.filter(X[500:], 5, cumulative=True), 0.05, BOOK)
    scorer = make_scorer(fz0, level=0.05, weights=BOOK, horizon=5)
    assert scorer(model, X[500:]) == pytest.approx(-expected)
    weights = pd.DataFrame([BOOK], X.index[[500]], X.columns)
    options = {"horizon": 5, "cumulative": True}
    table = compare_models(
        {"ours": model}, X, cv, metrics=[fz0, "quantile_loss"], weights=weights, **options
    ).table
    past = rolling_forecast(model, X, cv, **options)
    assert table["OS-FZ0"].item() == pytest.approx(fz0(past, weights=BOOK))
    assert table["OS-QUANTILE_LOSS"].item() == pytest.approx(quantile_loss(past, weights=BOOK))


def test_tail_options_are_not_ignored():
    with pytest.raises(ValueError, match="among the metrics"):
        compare_models({"EWMA": EWMA()}, X, 2, level=0.05)
    with pytest.raises(TypeError, match="no option 'level'"):
        make_scorer("qlike", level=0.05)


def test_dynamic_quantile_is_a_regression():
    past = GARCH().fit(X[:300]).filter(X[300:])
    risk = past.value_at_risk(0.05)
    hits = (X[300:] < -risk)["B"] - 0.05
    x = pd.concat([0 * hits + 1, risk["B"], hits.shift(1), hits.shift(2)], axis=1).to_numpy()[2:]
    fitted = x @ np.linalg.lstsq(x, hits[2:])[0]
    found = stats.dynamic_quantile(X, risk, 0.05, lags=2)
    assert found.statistic["B"] == pytest.approx(fitted @ fitted / (0.05 * 0.95))


def test_dynamic_quantile_has_its_size_and_finds_clusters():
    returns, truth = make_garch(300, 150, alpha=0.2, beta=0.78, return_truth=True, random_state=0)
    z = laws.norm.ppf(0.95)
    right = stats.dynamic_quantile(returns, z * np.sqrt(truth.variance), 0.05)
    constant = 0 * returns - returns.quantile(0.05)
    assert 0.01 < (right.pvalue < 0.05).mean() < 0.1
    assert (stats.dynamic_quantile(returns, constant, 0.05).pvalue < 0.05).mean() > 0.3
