"""Historical value at risk, against known truth and a plain transcription."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

from skgarch import (
    CCC,
    DCC,
    EWMA,
    GARCH,
    OGARCH,
    MultiscaleGARCH,
    PooledGARCH,
    SeasonalGARCH,
    TwoStepGARCH,
)
from skgarch._engine.paths import Simulation
from skgarch._engine.risk import scenarios, tails
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, rolling_forecast
from skgarch.preprocessing import PriceReturns, Winsorizer

X = make_dcc(900, 3, random_state=0)
BOOK = np.array([0.5, 0.3, 0.2])
HISTORICAL = {"method": "historical"}


def estimate(sample, level):
    counts = np.array([len(sample)])
    return tails.sample_tails(np.sort(sample)[None, None], counts, counts, level)[0, 0]


def frame(values):
    return pd.DataFrame(values, pd.bdate_range("2000", periods=len(values)))


@pytest.mark.parametrize("level", [0.001, 0.01, 0.025, 0.2])
@pytest.mark.parametrize(
    "law", [stats.norm(), stats.t(4), stats.skewnorm(-4)], ids=["normal", "t", "skew"]
)
def test_tails_of_known_laws(law, level):
    found = estimate(law.ppf(np.arange(1, 4001) / 4001), level)
    quantile = law.ppf(level)
    assert found[0] == pytest.approx(quantile, rel=0.06)
    assert found[1] == pytest.approx(law.expect(ub=quantile, conditional=True), rel=0.1)


def test_the_tail_goes_on_beyond_the_worst_outcome():
    sample = stats.t(5).ppf(np.arange(1, 251) / 251)
    found = np.array([estimate(sample, level) for level in (0.05, 0.01, 0.001, 0.0001)])
    assert (np.diff(found, axis=0) < 0).all() and (found[:, 1] < found[:, 0]).all()
    assert found[2, 0] < sample.min()


def test_matches_a_plain_transcription():
    model, steps = TwoStepGARCH(GARCH(fit_intercept=False)).fit(X), 10
    variance, returns, weight = model.filter(X).variance.to_numpy(), X.to_numpy(), steps**-0.07
    level = np.sqrt(weight * variance + (1 - weight) * variance.mean(axis=0))
    today = np.sqrt(weight * np.diag(model.covariance_) + (1 - weight) * variance.mean(axis=0))
    z = np.clip(returns / np.sqrt(variance), -5, 5)
    exposure = BOOK * today / np.sqrt(((z**2).sum(axis=0) + 20) / (len(z) + 20))
    sums = [returns[s : s + steps].sum(axis=0) / level[s] for s in range(len(X) - steps + 1)]
    correlation = model.forecast(1).correlation[0]
    own = (BOOK * today) @ correlation @ (BOOK * today)
    past = (((z @ exposure) ** 2).sum() + 20 * exposure @ correlation @ exposure) / (len(z) + 20)
    outcomes = np.sort(np.array(sums) @ exposure) * np.sqrt(weight * own / past + 1 - weight)
    count = np.array([len(outcomes)])
    sample = tails.sample_tails(outcomes[None, None], count, count / steps, 0.01)[0, 0, 0]
    prior, share = stats.t.ppf(0.01, 5) * np.sqrt(0.6 * steps * own), 20 / (20 + count[0] / steps)
    found = model.forecast(steps).value_at_risk(0.01, BOOK, cumulative=True, **HISTORICAL)
    error = np.sqrt(variance.mean(axis=0) / len(X))
    unproven = steps * BOOK @ np.clip(returns.mean(axis=0), -error, error)
    assert found.iloc[-1] == pytest.approx(unproven - share * prior - (1 - share) * sample)


def test_each_side_of_skewed_returns_is_breached_as_often_as_it_should_be():
    rng = np.random.default_rng(0)
    returns = frame(1 - rng.exponential(size=(6000, 1)) + 0.5 * rng.standard_normal((6000, 3)))
    past = PooledGARCH().fit(returns[:2000]).filter(returns[2000:])
    for book in (BOOK, -BOOK):
        rate = (returns[2000:] @ book < -past.value_at_risk(0.025, book)).mean()
        assert rate == pytest.approx(0.025, abs=0.007)


def test_sums_keep_the_lead_of_one_market():
    news = np.random.default_rng(0).standard_normal(4001)
    ahead = TwoStepGARCH().fit(frame(np.column_stack([news[1:], news[:-1]]))).forecast(10)
    found = ahead.value_at_risk(0.05, [1, 1], cumulative=True, **HISTORICAL).iloc[-1]
    assert found == pytest.approx(1.645 * np.sqrt(38), rel=0.12)  # independent days would give 20


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("model", [PooledGARCH(), MultiscaleGARCH()], ids=repr)
def test_all_ways_to_a_row_agree_and_none_simulates(model, horizon, monkeypatch):
    monkeypatch.setattr(Simulation, "steps", None)
    options = {"horizon": horizon, "cumulative": True}
    rolled = rolling_forecast(model, X, RollingWindowSplit(700, 100), **options)
    model.fit(X[100 : 801 - horizon])
    filtered = model.filter(X[801 - horizon :], **options)
    weights = X.abs()
    expected = filtered.value_at_risk(0.01, weights)
    found = pickle.loads(pickle.dumps(rolled)).value_at_risk(0.01, weights)
    assert_allclose(found[-100:], expected[-100:], rtol=1e-9)
    today = model.forecast(horizon, X[801 - horizon : -horizon])
    last = today.value_at_risk(0.01, weights.iloc[-1], cumulative=True).iloc[-1]
    assert last == pytest.approx(expected.iloc[-1])
    assert_allclose(rolled.value_at_risk(0.01, {"B": 1}), rolled.value_at_risk(0.01)["B"])
    assert_allclose(today.scenarios(), filtered.scenarios(), atol=1e-9)


def test_daily_refits_have_their_own_scenarios():
    rolled = rolling_forecast(GARCH(), X[:703], RollingWindowSplit(700, 1), n_jobs=2)
    alone = GARCH().fit(X[2:702]).forecast(1).value_at_risk(0.01, BOOK).item()
    assert rolled.value_at_risk(0.01, BOOK).iloc[-1] == pytest.approx(alone, rel=1e-4)


def test_pipelines_and_shuffled_rows():
    prices = np.exp(X.cumsum() / 100)
    returns = PriceReturns().fit_transform(prices)
    cv = [(np.arange(700), np.arange(700, 900))]
    expected = rolling_forecast(TwoStepGARCH(), returns, cv).value_at_risk(0.01, BOOK, **HISTORICAL)
    piped = make_pipeline(PriceReturns(), GARCH(), Winsorizer(k=50), DCC())
    found = rolling_forecast(piped, prices, cv).value_at_risk(0.01, BOOK, **HISTORICAL)
    assert_allclose(found, expected, rtol=1e-4)
    with pytest.warns(UserWarning, match="not in time order"):
        backward = TwoStepGARCH().fit(returns[:700]).filter(returns[:699:-1])
    assert_allclose(backward.value_at_risk(0.01, BOOK, **HISTORICAL)[::-1], expected)


def test_only_the_latest_scenarios_are_kept(monkeypatch):
    monkeypatch.setattr(scenarios, "MOST_SCENARIOS", 300)
    past = EWMA().fit(X[:500]).filter(X[500:], 3, cumulative=True)
    assert len(past.scenarios()) == 298
    own = past.value_at_risk(0.01, **HISTORICAL)["A"]
    assert_allclose(past.value_at_risk(0.01, {"A": 1}, **HISTORICAL), own)


@pytest.mark.parametrize(
    ("model", "alone", "book"),
    [
        (GARCH(), "density", "historical"),
        (TwoStepGARCH(), "density", "density"),
        (PooledGARCH(), "historical", "historical"),
        (MultiscaleGARCH(GARCH()), "historical", "historical"),
        (SeasonalGARCH(PooledGARCH()), "historical", "historical"),
        (TwoStepGARCH(PooledGARCH(), CCC()), "historical", "historical"),
        (OGARCH(volatility=PooledGARCH()), "historical", "historical"),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("error")
def test_auto(model, alone, book):
    ahead = model.fit(X).forecast(2)
    assert ahead.value_at_risk().attrs["method"] == alone
    assert ahead.value_at_risk(0.01, {"A": -1}).attrs["method"] == alone
    assert ahead.expected_shortfall(0.01, BOOK).attrs["method"] == book
    drawn = model.forecast(2, shocks="bootstrap", n_paths=200)
    assert drawn.value_at_risk(0.01, BOOK).attrs["method"] == "density"
    with pytest.raises(ValueError, match="cannot use the shocks"):
        drawn.value_at_risk(**HISTORICAL)


def test_a_volatility_model_knows_that_its_assets_move_together():
    rng = np.random.default_rng(0)
    returns = frame(rng.standard_normal((3000, 1)) + rng.standard_normal((3000, 10)))
    ahead, book = GARCH().fit(returns).forecast(1), np.full(10, 0.1)
    assert ahead.value_at_risk(0.05, book).item() == pytest.approx(1.645 * 1.1**0.5, rel=0.08)
    for call in (
        lambda: ahead.value_at_risk(0.05, book, method="density"),
        lambda: ahead.portfolio_variance(book),
        ahead.min_variance_weights,
    ):
        with pytest.warns(UserWarning, match="takes the assets as independent"):
            call()


def test_what_is_questioned():
    with pytest.warns(UserWarning, match="risk of standardized residuals"):
        DCC().fit(X / X.std()).forecast(1).value_at_risk()
    model = PooledGARCH().fit(X)
    with pytest.warns(UserWarning, match="give level=0.025"):
        model.forecast(1).expected_shortfall(0.975)
    with pytest.warns(UserWarning, match="only 3 separate period"):
        assert model.forecast(250).value_at_risk(cumulative=True).notna().all(axis=None)
    with pytest.raises(ValueError, match="method must be"):
        model.forecast(1).value_at_risk(method="fhs")


def test_a_path_of_drivers_is_not_ignored():
    model = PooledGARCH(GARCH(variance_exog="C"), targets=["A", "B"]).fit(X.assign(C=X["C"] ** 2))
    ahead = model.forecast(3, future={"C": [50.0, 50.0]}, n_paths=200)
    assert ahead.value_at_risk().attrs["method"] == "density"
    with pytest.warns(UserWarning, match="do not see the drivers"):
        ahead.value_at_risk(0.01, [1, 1])


def test_a_late_listing_borrows_the_tail_of_its_market():
    rng = np.random.default_rng(0)
    market = 1 - rng.exponential(size=(3000, 1))
    returns = frame(market + 0.5 * rng.standard_normal((3000, 6)))
    late = returns.copy()
    late.iloc[:-150, 4:] = np.nan
    young, turned = (GARCH().fit(rows).forecast(1) for rows in (late, late.iloc[:, ::-1]))
    borrowed = young.scenarios()[:-150]
    assert_allclose(borrowed.corr()[4], late.corr()[4], atol=0.1)
    assert borrowed[4].skew() < -0.7
    found, other = (each.value_at_risk(0.01, {4: 1, 5: -1}) for each in (young, turned))
    assert_allclose(other, found)
    long, short = (young.value_at_risk(0.01, {4: w}, **HISTORICAL).item() for w in (1, -1))
    assert long > 1.25 * short


def test_gaps_and_suspensions_cannot_look_ahead():
    holed = X.copy()
    holed.iloc[:300, 0] = holed.iloc[::17, 1] = holed.iloc[750:790, 2] = np.nan
    model = TwoStepGARCH().fit(holed[:700])
    with pytest.warns(UserWarning, match="no recent return"):
        whole, first = (
            model.filter(rows, 3, cumulative=True).value_at_risk(0.01, BOOK, **HISTORICAL)
            for rows in (holed[700:], holed[700:770])
        )
    assert (whole > 0).all()
    assert_allclose(whole[:70], first)


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_an_old_bad_tick_hardly_moves_the_value_at_risk():
    ticked = X.copy()
    ticked.iloc[200, 0] = 400.0
    model = PooledGARCH().fit(X)
    clean, dirty = (model.forecast(1, rows).value_at_risk(0.05, BOOK) for rows in (X, ticked))
    assert dirty.item() == pytest.approx(clean.item(), rel=0.05)


@pytest.mark.filterwarnings("ignore:Column .* has only")
def test_a_short_history_has_a_sensible_tail():
    ahead = EWMA().fit(X[:20]).forecast(1)
    ratio = ahead.value_at_risk(0.01, **HISTORICAL) / ahead.volatility
    assert ((ratio > 1.8) & (ratio < 3.6)).all(axis=None)


def test_a_season_is_taken_out_of_the_scenarios():
    noise = np.random.default_rng(0).standard_normal(4000)
    returns = frame(noise * np.resize([3.0, 1, 1, 1, 1], 4000))
    ahead = SeasonalGARCH(season=5).fit(returns).forecast(6)
    single, summed = (
        ahead.value_at_risk(0.05, cumulative=c, **HISTORICAL)[0] for c in (False, True)
    )
    assert_allclose(single, 1.645 * np.array([3, 1, 1, 1, 1, 3]), rtol=0.15)
    assert_allclose(summed, 1.645 * np.sqrt([9, 10, 11, 12, 13, 22]), rtol=0.15)


def test_weights_may_change_from_step_to_step():
    returns = frame(np.random.default_rng(0).standard_normal((4000, 2)) * [1, 3])
    weights = [[1, 0], [0, 1], [-2, 0]]
    ahead = TwoStepGARCH().fit(returns).forecast(3)
    found = ahead.value_at_risk(0.05, weights, cumulative=True, **HISTORICAL)
    assert_allclose(found, 1.645 * np.sqrt([1, 10, 14]), rtol=0.08)


def test_scenarios_have_the_models_covariance_and_their_dates():
    zoned = X.tz_localize("Asia/Tokyo")
    model = MultiscaleGARCH().fit(zoned)
    table = model.forecast(1).scenarios()
    assert list(table.index) == list(zoned.index) and list(table) == list(X)
    assert_allclose(table.cov(), model.covariance_, rtol=1e-9)
    ahead = model.forecast(10)
    assert list(ahead.scenarios().index) == list(zoned.index[9:])
    assert_allclose(ahead.scenarios(1), table)
    risk = ahead.value_at_risk(0.05, BOOK, cumulative=True).iloc[-1]
    assert -(ahead.scenarios() @ BOOK).quantile(0.05) == pytest.approx(risk, rel=0.1)
    turned = MultiscaleGARCH().fit(zoned.iloc[:, ::-1]).forecast(1).scenarios()
    assert_allclose(turned[list(X)], table, atol=1e-4)
    with pytest.raises(ValueError, match="row must be one of"):
        ahead.scenarios(11)
