"""The risk report, against finite differences, formulas and the forecast that it is made of."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgarch import DCC, GARCH, MultiscaleGARCH, PooledGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc
from skgarch.preprocessing import PriceReturns
from skgarch.risk import RiskReport

X = make_dcc(900, 4, nu=6, random_state=0)
PRICES = 100 * np.exp(X.cumsum() / 100)
BOOK = pd.Series({"C": 3e6, "A": -1e6, "B": 2e6})
MEASURES = ["value_at_risk", "expected_shortfall", "volatility"]
GROUPS = {"A": "hedge", "B": "core", "C": "core", "D": "core"}


@pytest.fixture(scope="module")
def model():
    return MultiscaleGARCH().fit(X)


@pytest.fixture(scope="module")
def pipeline():
    return make_pipeline(PriceReturns(), MultiscaleGARCH()).fit(PRICES)


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("kind", [MultiscaleGARCH, PooledGARCH, TwoStepGARCH])
def test_the_figures_are_the_forecasts_in_money(kind, horizon):
    model = kind().fit(X)
    report = RiskReport(model, BOOK, horizon=horizon, level=0.025, unit="percent")
    for name in MEASURES[:2]:
        measure = getattr(model.forecast(horizon), name)
        expected = measure(0.025, BOOK / 100, cumulative=True, method="historical").iloc[-1]
        assert report.summary[name] == pytest.approx(expected)
    spread = (model.forecast(horizon).scenarios()[BOOK.index] @ BOOK).std() / 100
    assert report.summary["volatility"] == pytest.approx(spread, rel=0.02)


@pytest.mark.parametrize("horizon", [1, 10])
def test_contributions_match_finite_differences(pipeline, horizon):
    report = RiskReport(pipeline, BOOK, horizon=horizon, groups=GROUPS)
    table, total = report.contributions, report.summary[MEASURES]
    assert list(table.index) == list(BOOK.index)
    assert_allclose(table[MEASURES].sum(), total, rtol=1e-12)
    for asset, value in BOOK.items():
        up, down = (report.what_if({asset: s * 1e-3 * value}).summary[MEASURES] for s in (1, -1))
        assert_allclose(table.loc[asset, MEASURES].astype(float), (up - down) / 2e-3, rtol=5e-3)
        alone = RiskReport(pipeline, {asset: value}, horizon=horizon).summary
        without = report.what_if({asset: -value}).summary
        for name in MEASURES:
            assert table.loc[asset, f"standalone_{name}"] == pytest.approx(alone[name])
            assert table.loc[asset, f"incremental_{name}"] == pytest.approx((total - without)[name])
    by_group = table.groupby("group", sort=False)[MEASURES].sum()
    assert_allclose(report.by_group[MEASURES], by_group, rtol=1e-3)
    core = report.what_if({"A": 1e6}).summary["value_at_risk"]
    assert report.by_group.loc["core", "standalone_value_at_risk"] == pytest.approx(core)


def test_contributions_do_not_jump_with_one_scenario(model):
    report = RiskReport(model, BOOK, unit="percent")
    books = [report.what_if({"C": 2e4 * k}) for k in range(25)]
    shares = [each.contributions["value_at_risk"] / each.summary["value_at_risk"] for each in books]
    assert np.abs(np.diff(shares, axis=0)).max() < 0.015


@pytest.mark.parametrize("order", ["ABCD", "DBAC"])
@pytest.mark.parametrize(("unit", "scale"), [("percent", 1.0), ("decimal", 0.01)])
def test_stress_is_the_conditional_normal_in_any_order_and_unit(model, order, unit, scale):
    other = MultiscaleGARCH().fit(scale * X[list(order)])
    report = RiskReport(other, BOOK, unit=unit)
    found = report.stress({"D": -10 * scale, "A": 2 * scale})
    mean, cov = model.location_, model.covariance_
    named, rest, moves = [3, 0], [2, 1], np.array([-10.0, 2.0])
    betas = cov[np.ix_(rest, named)] @ np.linalg.inv(cov[np.ix_(named, named)])
    expected = mean[rest] + betas @ (moves - mean[named])
    left = cov[np.ix_(rest, rest)] - betas @ cov[np.ix_(named, rest)]
    held = BOOK[["C", "B"]].to_numpy() / 100
    assert_allclose(
        found["profit"], [held[0] * expected[0], -2e4, held[1] * expected[1]], rtol=1e-4
    )
    width = found.attrs["profit_high"] - found.attrs["profit"]
    assert width == pytest.approx(1.644854 * np.sqrt(held @ left @ held), rel=1e-4)
    assert found["named"].tolist() == [False, True, False]
    own = RiskReport(model, BOOK, unit="percent").contributions
    assert_allclose(report.contributions, own, rtol=1e-3)


def test_log_returns_become_true_profits(pipeline):
    long, short = (RiskReport(pipeline, {"A": size}, horizon=20) for size in (1e6, -1e6))
    ahead = pipeline[-1].forecast(20)
    down, up = (ahead.value_at_risk(0.01, {"A": w}, cumulative=True).iloc[-1] for w in (1, -1))
    assert long.summary["value_at_risk"] == pytest.approx(-1e6 * np.expm1(-down / 100), rel=5e-3)
    assert short.summary["value_at_risk"] == pytest.approx(1e6 * np.expm1(up / 100), rel=5e-3)
    assert long.stress({"A": -50})["profit"].item() == pytest.approx(-5e5)
    change = PRICES["A"].iloc[200] / PRICES["A"].iloc[99] - 1
    assert long.replay(X.index[100], X.index[200])["profit"].item() == pytest.approx(1e6 * change)


def test_a_unit_is_never_wrong_in_silence(model, pipeline):
    with pytest.raises(ValueError, match='Give unit="percent"'):
        RiskReport(model, BOOK)
    with pytest.warns(UserWarning, match="give unit='percent'"):
        assert "factor of 100" in RiskReport(model, BOOK, unit="decimal").notes[0]
    with pytest.warns(UserWarning, match="give unit='decimal'"):
        RiskReport(GARCH().fit(X / 100), BOOK, unit="percent")
    with pytest.raises(ValueError, match="The pipeline makes log returns in percent"):
        RiskReport(pipeline, BOOK, unit="decimal")
    with pytest.raises(ValueError, match="come out of StandardScaler"):
        RiskReport(make_pipeline(StandardScaler(), GARCH()).fit(X), [1, 1, 1, 1], unit="percent")
    with pytest.warns(UserWarning, match="a fall of 10% is -10"):
        RiskReport(pipeline, BOOK).stress({"A": -0.1})
    with pytest.raises(ValueError, match=r"a fall of 10% is -0\.1"):
        RiskReport(GARCH().fit(X / 100), BOOK, unit="decimal").stress({"A": -10})


def test_beta_and_tracking_error(model):
    report = RiskReport(model, BOOK, benchmark={"D": 3, "B": 1}, unit="percent")
    book, index, cov = (
        np.array([-1e6, 2e6, 3e6, 0]),
        np.array([0, 0.25, 0, 0.75]),
        model.covariance_,
    )
    active = (book - 4e6 * index) / 100
    assert report.summary["beta"] == pytest.approx(book @ cov @ index / (index @ cov @ index) / 4e6)
    assert report.summary["tracking_error"] == pytest.approx(np.sqrt(active @ cov @ active))
    assert_allclose(report.covariance.loc[list(X), list(X)], cov)
    tracker = RiskReport(model, {"D": 5.0}, benchmark="D", unit="percent").summary
    assert tracker["beta"] == pytest.approx(1) and tracker["tracking_error"] == 0
    neutral = RiskReport(model, {"D": 5.0, "A": -5.0}, benchmark="D", unit="percent")
    assert neutral.to_dict()["summary"]["beta"] is None


def test_an_asset_that_did_not_exist_is_replayed_by_its_betas():
    late = X.copy()
    late.iloc[:500, 2] = np.nan
    model = MultiscaleGARCH().fit(late)
    found = RiskReport(model, BOOK, unit="percent").replay(X.index[100], X.index[100])
    cov, others = model.covariance_, [0, 1, 3]
    move = X.iloc[100, others] @ np.linalg.solve(cov[np.ix_(others, others)], cov[others, 2])
    assert_allclose(found["move"], [move, *X.iloc[100, :2]])
    assert found["by_beta"].tolist() == [True, False, False]


def test_the_worst_year_and_the_worst_dates():
    crisis = X.copy()
    crisis.iloc[300:450] *= 3
    crisis.iloc[700] = -9.0
    report = RiskReport(MultiscaleGARCH().fit(crisis), BOOK, level=0.02, unit="percent")
    profits = crisis[BOOK.index] @ BOOK / 100
    expected = max(-profits[k : k + 250].nsmallest(5).mean() for k in range(651))
    assert report.summary["stressed_expected_shortfall"] == pytest.approx(expected)
    assert report.worst_scenarios.index[0] == X.index[700]
    assert report.worst_scenarios["profit"].is_monotonic_increasing


def test_the_backtest_is_out_of_sample(model):
    table = RiskReport(model, BOOK, unit="percent").backtest
    past = MultiscaleGARCH().fit(X[:-250]).filter(X[-250:])
    assert_allclose(table["value_at_risk"][-250:], past.value_at_risk(0.01, BOOK / 100))
    assert_allclose(table["profit"], (X[BOOK.index] @ BOOK / 100)[table.index])
    assert table.attrs["breaches"] == table["breach"].sum()


def test_an_event_that_is_known_ahead_is_in_the_report():
    event = 1.0 * (np.arange(len(X)) % 20 == 0)
    rows = X[["A"]].mul(1 + 4 * event, axis=0).assign(event=event)
    model = GARCH(targets=["A"], variance_exog=["event"], known_ahead=["event"]).fit(rows)
    with pytest.raises(ValueError, match="Give future="):
        RiskReport(model, {"A": 100}, unit="percent")
    calm, eve = (RiskReport(model, [100], unit="percent", future={"event": [x]}) for x in (0, 1))
    expected = model.forecast(1, future={"event": [1]}).volatility.iloc[0, 0]
    assert eve.summary["volatility"] == pytest.approx(expected)
    assert eve.summary["value_at_risk"] > 2 * calm.summary["value_at_risk"]


def test_the_stressed_shortfall_has_a_crash_in_full():
    crashed = X.copy()
    crashed.iloc[500, 0] = -80.0
    with pytest.warns(UserWarning, match="Extreme"):
        report = RiskReport(MultiscaleGARCH().fit(crashed), {"A": 100}, level=0.004, unit="percent")
    assert report.summary["stressed_expected_shortfall"] == pytest.approx(80)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_cash_tells_nothing_about_the_others():
    model = MultiscaleGARCH().fit(X.assign(D=0.0))
    report = RiskReport(model, {"A": 100, "D": 100}, unit="percent")
    assert_allclose(report.stress({"D": -5})["profit"], [0, -5], atol=0.2)
    with pytest.raises(ValueError, match="benchmark='D' has constant returns"):
        RiskReport(model, BOOK, unit="percent", benchmark="D")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_replay_counts_a_suspension_once():
    prices = PRICES.copy()
    prices.iloc[420:] *= 0.7
    prices.iloc[400:460, 0] = np.nan
    report = RiskReport(make_pipeline(PriceReturns(), MultiscaleGARCH()).fit(prices), {"A": 1})
    whole, part = (report.replay(*prices.index[[400, end]]).loc["A"] for end in (465, 440))
    assert whole["profit"] == pytest.approx(prices["A"].iloc[465] / prices["A"].iloc[399] - 1)
    assert part["by_beta"] and not whole["by_beta"]


def test_a_long_position_loses_no_more_than_itself():
    report = RiskReport(MultiscaleGARCH().fit(10 * X), {"A": 1}, horizon=40, unit="percent")
    assert 0.9 < report.summary["value_at_risk"] <= report.summary["expected_shortfall"] < 1 + 1e-9


def test_weekly_rows_are_named():
    report = RiskReport(MultiscaleGARCH().fit(X[::5]), BOOK, unit="percent")
    assert any("usually 7 days apart" in note for note in report.notes)


def test_a_report_outlives_a_refit_and_a_pickle():
    model = GARCH().fit(X.to_numpy())
    report = RiskReport(model, [1, 2, 3, 4], unit="percent")
    expected = RiskReport(model, {0: 1, 1: 2, 2: 3, 3: 4}, unit="percent").to_dict()
    model.fit(X[:300].to_numpy() * 5)
    assert pickle.loads(pickle.dumps(report)).to_dict() == json.loads(json.dumps(expected))
    assert report.replay(5, 9).attrs["end"] == "row 9"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.what_if({"a": 1}), "no prices for 'a' in trades. Is 'a' meant to be 'A'"),
        (lambda r: r.what_if({1: 1}), "no prices for 1"),
        (lambda r: r.what_if({"A": np.nan}), "nan for 'A'"),
        (lambda r: r.what_if([1, 2]), "4 numbers"),
        (lambda r: r.stress({}), "moves is empty"),
        (lambda r: r.replay("1990-01-01", "2000-03-01"), "do not cover"),
        (lambda r: r.replay("2001-03-01", "2001-01-01"), "do not cover"),
        (lambda r: r.replay("soon", "later"), "are not such labels"),
        (lambda r: RiskReport(DCC().fit(X), BOOK, unit="percent"), "ends in a correlation model"),
    ],
)
def test_bad_input_is_named(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(RiskReport(model, BOOK, unit="percent"))
