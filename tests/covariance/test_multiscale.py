"""MultiscaleGARCH against a plain transcription, and on data whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import CCC, GARCH, RSDC, SCC, VCC, MultiscaleDCC, MultiscaleGARCH, TwoStepGARCH
from skgarch._model.state import fork
from skgarch.base._estimator import fitted_state
from skgarch.covariance.multiscale import _surprises
from skgarch.datasets import make_dcc, make_garch
from skgarch.model_selection import RollingWindowSplit, rolling_forecast

pytestmark = pytest.mark.filterwarnings("ignore:Extreme values|The correlation matrix")


def leveraged_market(n_rows, n_assets):
    """Only the market's variance answers to the sign of returns."""
    market = make_garch(n_rows, 1, alpha=0.0, gamma=0.25, beta=0.85, random_state=0).to_numpy()
    return market / market.std() + np.random.default_rng(1).standard_normal((n_rows, n_assets))


def test_matches_a_transcription():
    X = make_dcc(700, 4, random_state=0).to_numpy() * [1, 1, 1, -1]
    model = MultiscaleGARCH(GARCH(), smoothing=0.4).fit(X[:600])
    own = model.volatility_.filter(X)
    h, e = own.variance.to_numpy(), X - own.mean.to_numpy()
    averages, variances = fitted_state(model).model.margins.level, []
    for t in range(len(X)):
        variances.append(h[t] ** 0.6 * np.mean(np.atleast_2d(averages), axis=0) ** 0.4)
        square = np.minimum(e[t] ** 2, 16 * h[t])
        averages = square + 0.5 ** (1 / np.array([[15], [60], [240]])) * (averages - square)
    z, signs, expected = e / np.sqrt(variances), np.array([1, 1, 1, -1]), []
    half_lives = np.array([3, 15, 60, 1, 10, 0.5, 3, 20])
    means = np.array([0.78, 0.78, 0.78, 0, 0, 1, 1, 1])
    margins = fitted_state(model).model.margins
    replayed = model.correlation_.predict(margins.residuals(margins.start, X))  # to the last bit
    for row, R, variance in zip(z, replayed, variances):
        size, sign, rest = np.split(means, [3, 5])
        terms = [1, *np.log(size / 0.78 + 0.1), *sign * half_lives[3:5] ** 0.5, *np.log(rest)]
        along, across = np.exp(terms @ model.scales_.to_numpy())
        sd = np.sqrt(signs @ R @ signs)
        market = np.outer(R @ signs, R @ signs) / sd**2
        scaled = along * market + across * (R - market)
        expected.append(scaled * np.sqrt(np.outer(variance, variance)))
        u = signs @ row / sd
        q, u = np.clip((row @ np.linalg.solve(R, row) - u**2) / 3, 0.05, 4), np.clip(u, -5, 5)
        news = np.array([abs(u)] * 3 + [u] * 2 + [q] * 3)
        means = news + 0.5 ** (1 / half_lives) * (means - news)
    assert_allclose(model.predict(X), expected, rtol=1e-8)


def test_finds_leverage_in_the_market_alone():
    X = leveraged_market(2000, 8)
    model = MultiscaleGARCH(GARCH(), MultiscaleDCC()).fit(X[:1500])
    leverage = model.scales_.loc[["market_sign[1]", "market_sign[10]"]].sum()
    assert leverage["market"] < -0.3 and abs(leverage["rest"]) < 0.15
    assert model.score(X[1500:]) > TwoStepGARCH().fit(X[:1500]).score(X[1500:]) + 0.02
    assert {"Correlation weights", "Logarithms of the scales"} <= set(model.summary().tables)


@pytest.mark.parametrize("n_watched", [8, 128])
def test_paths_that_share_their_past_have_the_filters_matrices(n_watched, monkeypatch):
    monkeypatch.setattr(_surprises, "_WATCHED_ASSETS", n_watched)
    X = leveraged_market(400, 16)
    model = MultiscaleGARCH(GARCH()).fit(X)
    assert np.mean(model.transform(X) ** 2) == pytest.approx(1, abs=0.1)
    placed = fitted_state(model)
    lean, state = placed.model.for_paths(placed.state, 5)
    assert lean.dependence.process is not placed.model.dependence.process
    states, written = fork(state, 3), fork(placed.state, 3)
    for rows in 2 * X[:12].reshape(4, 3, 1, 16):
        ours = lean.run(states, rows, True).take(np.s_[:, -1])
        matrices = placed.model.run(written, rows).take(np.s_[:, -1]).covariance()
        assert_allclose(ours.covariance(), matrices, atol=1e-10)
        assert_allclose(ours.correlation.total(ours.variance), matrices.sum(axis=0), atol=1e-10)
    many = ours.take(np.zeros(40_000, dtype=int))
    draws = many.correlation.draw(np.random.default_rng(0), (40_000, 16))
    assert_allclose(draws.T @ draws / len(draws), ours.correlation_matrices()[0], atol=0.03)


def test_nearly_collinear_assets_do_not_seem_riskless():
    knots = make_dcc(1500, 3, correlation=0.7, random_state=0).to_numpy()
    X = np.array([np.interp(np.linspace(0, 2, 40), range(3), row) for row in knots]).round(3)

    def understatement(model):
        forecast = model.fit(X[:1000]).filter(X[1000:])
        weights = forecast.min_variance_weights().to_numpy()
        realized = (weights * (X[1000:] - forecast.mean.to_numpy())).sum(axis=1) ** 2
        return realized.mean() / forecast.portfolio_variance(weights).mean()

    assert understatement(TwoStepGARCH(correlation=CCC(target="sample"))) > 3
    assert understatement(TwoStepGARCH(correlation=MultiscaleDCC())) < 1.4
    assert understatement(MultiscaleGARCH()) < 1.4


def test_takes_other_correlation_models():
    X = make_dcc(500, 3, random_state=0)
    for step in (RSDC(), VCC()):
        model = MultiscaleGARCH(GARCH(), step).fit(X)
        assert np.mean(model.transform(X) ** 2) == pytest.approx(1, abs=0.1)
        with pytest.raises(ValueError, match="missing"):
            model.predict(X.mask(X > 2))


def test_a_second_stage_without_gaps_still_rolls_past_a_delisting():
    X = make_dcc(500, random_state=0)
    X.iloc[450:, 2] = np.nan
    model = MultiscaleGARCH(GARCH(), SCC())
    active = rolling_forecast(model, X, RollingWindowSplit(400, 100)).active
    assert active.iloc[-1].tolist() == [True, True, False]
    with pytest.raises(ValueError, match="SCC cannot handle missing values"):
        model.fit(X[:400]).predict(X[400:])
