import pickle
import subprocess
import sys
import warnings
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skgarch import GJRGARCH, MultiscaleGARCH, PooledGARCH, PretrainedGARCH, SeasonalGARCH
from skgarch.datasets import make_dcc, make_garch
from skgarch.volatility.pretrained import _pretrained
from skgarch.volatility.pretrained._fit import shipped_weights
from tests.conftest import dated


@pytest.fixture(scope="module")
def X():
    return make_dcc(900, 4, random_state=0)


def average(values, half_life, start=0.0, prior_rows=np.inf):
    """Entry t averages the values before t. It is a plain mean until the half-life takes over."""
    out = [start]
    for count, value in enumerate(values, 1):
        rate = max(1 - 0.5 ** (1 / half_life), 1 / (count + prior_rows))
        out.append(out[-1] + rate * (value - out[-1]))
    return np.array(out[:-1])


def transcribed_variances(e, level):
    """The model's equations, for residuals e that have no gap, before the scale."""
    first, size = 0.75 * np.sqrt(level), np.abs(e)

    def mean(values, half_life, start=first):
        return average(values, half_life, start, 2)

    def trait(values):
        return average(values, 1000, 0.0, 300)

    long_run = mean(size, np.inf)
    guarded = np.minimum(size, 8 * (mean(size, 20) + 0.1 * long_run))
    sd = np.sqrt((mean(guarded, 10) + 0.01 * long_run) * (mean(guarded, 100) + 0.01 * long_run))
    sd /= 0.75
    small, large = np.minimum(size, 3.5 * sd), np.minimum(size, 15 * sd)
    own = {k: np.log(mean(small, k) / (0.75 * sd) + 0.1) for k in (1, 3, 10, 30, 120, 500, np.inf)}
    trend = {
        k: average(np.sign(e) * small / sd, k) * np.sqrt(2 / (1 - 0.5 ** (1 / k)) - 1)
        for k in (1, 5, 20, 80, 250)
    }
    burst, gap = np.clip(own[3] - own[30], -1, 1), np.clip(own[500], -1, 1)
    leverage, clustering, reversion = (
        trait((small / sd - 0.75) * each) for each in (trend[5], burst, gap)
    )
    x = np.array(
        [
            *own.values(),
            *(each for values in trend.values() for each in (values, np.abs(values))),
            *(np.log(mean(large**2, k, level) / sd**2 + 0.01) for k in (2, 20, 250)),
            *(np.log(mean(2 * small * (e < 0), k) / (0.75 * sd) + 0.2) for k in (2, 10)),
            average(1.0 * (size < 0.02 * sd), 20),
            1 / np.sqrt(np.arange(len(e)) + 2),
            leverage,
            clustering,
            reversion,
            trait(np.clip(large / sd - 2.5, 0, 5) - 0.03),
            np.log1p(2 * trait(np.maximum(large**2 - 9 * sd**2, 0)) / sd**2),
            *(leverage * trend[k] for k in (1, 5, 20)),
            clustering * burst,
            reversion * gap,
        ]
    )
    w = shipped_weights()
    hidden = np.tanh(w.hidden_slopes @ x + w.hidden_intercepts[:, None])
    return sd**2 * np.exp(w.intercept + w.slopes @ x + w.output_slopes @ hidden)


def test_variances_and_scale_match_a_transcription(X):
    series = X["A"].copy()
    series.iloc[400] = 7 * series.std()
    model = PretrainedGARCH().fit(series[:600])
    mu, level, scale, _ = model.params_
    e = series.to_numpy() - mu
    expected = transcribed_variances(e, level)
    assert_allclose(model.predict(series)[:, 0], scale * expected, rtol=1e-9)
    squares = np.minimum(e**2 / expected, 100)[:600]
    assert scale == pytest.approx((squares.sum() + 400) / (600 + 400))


def test_a_column_is_modelled_alone_and_a_gap_moves_no_level(X):
    ragged = X.copy()
    ragged.iloc[:850, 1] = np.nan
    together = PretrainedGARCH().fit(ragged).forecast(1).variance
    for name in "AB":
        alone = PretrainedGARCH().fit(ragged[name].dropna()).forecast(1).variance
        assert together[name].item() == pytest.approx(alone[name].item(), rel=1e-9)


def test_few_rows_leave_the_estimates_near_the_priors_and_many_move_them():
    draws = np.random.default_rng(0).standard_normal((5000, 1)) + 0.1
    few, many = (PretrainedGARCH().fit(draws[:n]).params_.droplevel(0) for n in (20, 5000))
    assert abs(few["mu"]) < 0.02 and many["mu"] == pytest.approx(0.1, abs=0.03)
    assert few["scale"] == pytest.approx(1, abs=0.03)
    assert 4 < few["nu"] < 7 and many["nu"] > 15


@pytest.mark.parametrize("dist", ["t", "skewt", "ged", "jsu"])
def test_value_at_risk_from_twenty_rows_is_breached_as_often_as_it_says(dist):
    returns = make_garch(80, 150, nu=5, random_state=1)
    past = PretrainedGARCH(dist=dist).fit(returns[:20]).filter(returns[20:])
    for method in ("historical", "density"):
        breached = returns[20:] < -past.value_at_risk(0.05, method=method)
        assert 0.035 < breached.mean(axis=None) < 0.065


def test_a_simulated_year_keeps_the_order_of_the_data(X):
    for n_rows in (20, 900):
        series = X["A"][:n_rows]
        last_month = PretrainedGARCH().fit(series).simulate(252, 300, 0)[:, -21:, 0]
        ratios = last_month.std(axis=1) / series.std()
        assert 0.6 < np.median(ratios) < 1.3 and ratios.min() > 0.05 and ratios.max() < 40


def test_a_bad_tick_is_forgotten_within_months(X):
    spoiled = X["A"].copy()
    spoiled.iloc[700] = 100 * spoiled.std()
    model = PretrainedGARCH().fit(X["A"][:600])
    with pytest.warns(UserWarning, match="Extreme values"):
        ratio = np.sqrt(model.predict(spoiled) / model.predict(X["A"]))
    assert ratio[701] > 1.3 and ratio[760:].max() < 1.4


def test_prices_are_named_as_unlike_the_training_data(X):
    with pytest.warns(UserWarning) as caught:
        PretrainedGARCH(fit_intercept=False).fit(100 * np.exp(X["A"].cumsum() / 100))
    assert any("looks like prices" in str(each.message) for each in caught)
    bursts = X["A"] * np.where(np.arange(900) % 20, 0.01, 1)
    with pytest.warns(UserWarning) as caught:
        PretrainedGARCH().fit(bursts)
    assert any("unlike those" in str(each.message) for each in caught)


def test_twenty_rows_give_no_warning_and_five_do(X):
    with warnings.catch_warnings(action="error"):
        PretrainedGARCH().fit(X["A"][:20]).forecast(1).value_at_risk()
    with pytest.warns(UserWarning, match="fewer than 10 are"):
        PretrainedGARCH().fit(X["A"][:5])


def test_a_saved_model_holds_its_weights(X, monkeypatch):
    model = PretrainedGARCH().fit(X[:100])
    saved, expected = pickle.dumps(model), model.predict(X)
    better = shipped_weights()._replace(slopes=0.5 * shipped_weights().slopes)
    monkeypatch.setattr(_pretrained, "shipped_weights", lambda: better)
    assert_array_equal(pickle.loads(saved).predict(X), expected)
    assert not np.allclose(PretrainedGARCH().fit(X[:100]).predict(X), expected)


def test_the_weights_are_small():
    weights = resources.files("skgarch.volatility.pretrained") / "weights.npz"
    assert len(weights.read_bytes()) < 200_000


def test_the_first_forecast_needs_two_small_kernels():
    code = """
import numpy as np, skgarch
from skgarch._numeric.cache import Cache
load = Cache.load_overload
Cache.load_overload = lambda self, *more: print(self.function.__module__) or load(self, *more)
skgarch.PretrainedGARCH().fit(np.sin(np.arange(50.0) ** 2)[:, None]).forecast(1).value_at_risk()
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert loaded == ["skgarch._io.health", "skgarch._model.averages"]


@pytest.mark.parametrize("kind", [PooledGARCH, MultiscaleGARCH])
@pytest.mark.filterwarnings("ignore:Too few returns")
def test_a_listing_starts_from_its_peers_and_soon_has_its_own_level(kind, X):
    listed = X.assign(D=4 * X["D"])
    listed.iloc[:800, 3] = np.nan
    volatility = kind().fit(listed[:800]).filter(listed[800:]).volatility
    assert 0.7 < volatility["D"].iloc[0] / X[:800].std().median() < 2
    assert volatility["D"][20:].mean() == pytest.approx(listed["D"][820:].std(), rel=0.25)


def test_a_young_asset_keeps_the_seasons_of_its_base(X):
    seasonal = X.mul(np.where(X.index.weekday == 0, 3, 1), axis=0)
    seasonal.iloc[:700, 3] = np.nan
    model = PooledGARCH(SeasonalGARCH(season="weekday"), n_estimators=0).fit(seasonal)
    young = model.filter(seasonal[800:]).volatility["D"]
    assert young[young.index.weekday == 0].mean() > 1.5 * young[young.index.weekday > 0].mean()


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_it_beats_gjr_after_a_hundred_rows_of_real_stocks():
    returns = dated("boyd_stocks25.csv.gz").iloc[:500, :25]
    variances = [
        each.fit(returns[:100]).predict(returns[100:]) for each in (PretrainedGARCH(), GJRGARCH())
    ]
    ours, gjr = (
        pd.DataFrame(np.log(h) + returns[100:].to_numpy() ** 2 / h).mean() for h in variances
    )
    assert (ours < gjr).mean() > 0.8
