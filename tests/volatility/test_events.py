"""EventGARCH: its sizes, the rows on which events fall, and its part in covariance models."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skgarch import (
    CCC,
    DCC,
    GARCH,
    HAR,
    RSDC,
    EventGARCH,
    MultiscaleGARCH,
    PooledGARCH,
    SeasonalGARCH,
    TwoStepGARCH,
)
from skgarch.base._estimator import fitted_state
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, rolling_forecast
from skgarch.preprocessing import PriceReturns
from tests import contract
from tests.conftest import dated

pytestmark = pytest.mark.filterwarnings("error:The (calendar|training|forecast|new events)")
N_TRAIN = 1500


def with_events(n_rows=1600, n_assets=3):
    """Firms' events have 16 times the variance, and market-wide ones have 4 times."""
    returns = make_dcc(n_rows, n_assets, random_state=0)
    dates, parts = pd.bdate_range(returns.index[0], periods=n_rows + 100), []
    for k, asset in enumerate(returns):
        own = dates[(2 + 7 * k) % 30 :: 30]
        returns.loc[own[own <= returns.index[-1]], asset] *= 4
        parts.append(pd.DataFrame({"date": own, "asset": asset, "kind": "earnings"}))
    returns.iloc[5::30] *= 2
    parts.append(pd.DataFrame({"date": dates[5::30], "kind": "meeting"}))
    return returns, pd.concat(parts, ignore_index=True)


X, EVENTS = with_events()
TRAIN, TEST = X[:N_TRAIN], X[N_TRAIN:]  # A reports at step 3, and the market meets at step 6.
PAST = EVENTS[EVENTS["date"] <= TRAIN.index[-1]]


def fit(events=EVENTS, rows=TRAIN):
    return EventGARCH(GARCH(), events).fit(rows)


def factors(model, first, count):
    return fitted_state(model).model.event_calendar.factors(np.arange(first, first + count))


def noise_with_jumps(index, every, size=6):
    values = np.random.default_rng(0).standard_normal(len(index))
    values[every] *= size
    return pd.Series(values, index, name="A")


def peak_step(model, horizon):
    return model.forecast(horizon).variance["A"].idxmax()


def contract_calendar():
    dates = pd.bdate_range(contract.sample_for(GARCH()).index[0], periods=1400)
    returns = contract.sample_for(GARCH())[: contract.N_TRAIN]
    # The sample has no events, so some of its large returns are listed to give them a size.
    large = {asset: returns[asset].abs().nlargest(60).index[20::4] for asset in "AC"}
    parts = [
        pd.DataFrame({"date": own.append(dates[700::17]), "asset": a}) for a, own in large.items()
    ]
    market = returns.abs().sum(axis=1).nlargest(100).index[50::5].append(dates[703::19])
    return pd.concat([*parts, pd.DataFrame({"date": market})])


class TestContract(contract.Contract):
    """Three tests of the contract pass arrays, which a calendar refuses. These use dates."""

    estimators = [
        EventGARCH(GARCH(), contract_calendar()),
        TwoStepGARCH(EventGARCH(GARCH(), contract_calendar()), CCC()),
        MultiscaleGARCH(EventGARCH(PooledGARCH(n_estimators=3), contract_calendar())),
    ]

    def test_cannot_look_ahead(self, model, X):
        changed = X.copy()
        changed.iloc[717:] *= -2.5
        assert_array_equal(model.predict(changed[700:])[:18], model.predict(X[700:])[:18])

    def test_test_rows_are_the_tail_of_all_rows(self, model, X):
        for rows in (np.s_[700:], np.s_[300:750]):
            assert_allclose(model.predict(X[rows]), model.predict(X)[rows], rtol=1e-9)

    def test_partial_fit_row_by_row(self, estimator, model, X):
        super().test_partial_fit_row_by_row(estimator, model, X, pd.DataFrame)


def test_sizes_are_recovered_and_shown():
    model = fit()
    sizes = model.sizes_.groupby("kind").mean()
    assert sizes["day"].to_dict() == pytest.approx({"earnings": 16, "meeting": 4}, rel=0.25)
    assert (sizes["next"] < 1.4).all() and (sizes["n_events"] == 50).all()
    text = str(model.summary())
    assert "earnings" in text and f"events=<{len(EVENTS)} rows>" in text


def test_market_wide_sizes_that_differ_between_assets_are_recovered():
    returns, truth = make_dcc(3000, 6, random_state=1), np.array([1, 1, 3, 3, 9, 9])
    returns.iloc[::10] *= np.sqrt(truth)
    sizes = fit(returns.index[::10], returns).sizes_
    assert_allclose(sizes["day"], truth, rtol=0.25)
    assert_allclose(sizes["next"], 1, atol=0.25)


def test_the_inner_model_sees_returns_without_their_events():
    model = EventGARCH(GARCH(fit_intercept=False), EVENTS).fit(TRAIN)
    factor = pd.DataFrame(1.0, X.index, X.columns)
    for date, asset, kind in EVENTS[EVENTS["date"] < X.index[-1]].itertuples(index=False):
        row = X.index.get_loc(date)
        for name in X.columns if pd.isna(asset) else [asset]:
            added = model.sizes_.loc[(kind, "any", name), ["day", "next"]].to_numpy() - 1
            factor.iloc[row : row + 2, X.columns.get_loc(name)] += added
    omega, alpha, beta = model.params_.to_numpy().reshape(3, 3).T
    ordinary = model.predict(X) / factor.to_numpy()
    expected = omega + alpha * (X**2 / factor).to_numpy() + beta * ordinary
    assert_allclose(ordinary[1:-1], expected[:-2], rtol=1e-9)


def test_an_event_leaves_the_mean_alone():
    assert_allclose(fit().filter(TEST).mean.std(), 0, atol=1e-12)


def test_an_asset_without_a_past_event_gets_its_peers_size():
    sizes = fit(EVENTS.drop(PAST.index[PAST["asset"] == "C"])).sizes_.loc["earnings", "any"]
    assert sizes.loc["C", "n_events"] == 0
    assert sizes.loc["C", "day"] == pytest.approx(sizes.loc[["A", "B"], "day"].mean(), rel=0.03)


def test_without_events_it_is_the_inner_model():
    rows = TRAIN.to_numpy()
    assert_array_equal(fit(None, rows).predict(rows), GARCH().fit(rows).predict(rows))
    assert fit(None).sizes_.empty


def test_every_spelling_gives_the_same_model():
    expected = fit().predict(TEST)
    is_monday = EVENTS["date"].dt.day_of_week == 0
    stranger = pd.DataFrame({"date": X.index[::9], "asset": "Z", "kind": "earnings"})
    for events in (
        EVENTS.assign(date=EVENTS["date"].dt.strftime("%d/%m/%Y")).fillna(""),
        EVENTS.assign(date=EVENTS["date"].dt.tz_localize("Asia/Tokyo")),
        EVENTS.assign(date=EVENTS["date"] - pd.to_timedelta(2 * is_monday, "D")),
        EVENTS.assign(date=EVENTS["date"].dt.date).to_dict("list"),
        EVENTS.rename(columns={"asset": "Ticker"}).set_index("date"),
        pd.concat([EVENTS, stranger, EVENTS[::-1]]),
    ):
        assert_allclose(fit(events).predict(TEST), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("coming", "step"),
    [
        ({"date": "{} 08:00"}, 3),
        ({"date": "{} 4:05 pm"}, 4),
        ({"date": "{}T19:00Z"}, 3),  # before the close in New York
        ({"date": "{}", "time": "AMC"}, 4),
    ],
)
def test_a_time_of_day_picks_the_row(coming, step):
    """The past events have no time, so the coming one borrows their whole size."""
    model = fit(PAST, TRAIN.tz_localize("America/New_York"))
    event = {key: text.format(TEST.index[2].date()) for key, text in coming.items()}
    model.add_events([event | {"asset": "A", "kind": "earnings"}])
    added = factors(model, N_TRAIN, 6).total[:, 0] - 1
    assert np.flatnonzero(added).tolist() == [step - 1] and 10 < added.sum() < 22


def test_the_data_overrule_the_usual_close():
    returns = noise_with_jumps(pd.date_range("2020", periods=1000), np.s_[::20])
    sizes = fit(returns.index[::20] + pd.Timedelta(hours=18), returns).sizes_.iloc[0]
    assert sizes["day"] > 20 and sizes["next"] < 3


@pytest.mark.parametrize(
    ("index", "event", "step"),
    [
        (pd.bdate_range(end="2024-03-08", periods=600), "2024-03-12", 2),
        (pd.bdate_range(end="2024-03-08", periods=600), "2024-03-16", 6),
        (pd.date_range(end="2024-03-08", periods=600), "2024-03-12", 4),
        (
            pd.bdate_range(end="2024-03-07", periods=600, freq="C", weekmask="1111001"),
            "2024-03-11",
            2,
        ),
        (pd.date_range(end="2024-03-08", periods=600, freq="W-FRI"), "2024-03-26", 3),
        (pd.date_range(end="2024-02-29", periods=600, freq="ME"), "2024-05-31", 3),
        (pd.period_range(end="2024-02", periods=600, freq="M"), "2024-04-10", 2),
    ],
    ids=["weekdays", "saturday", "seven days", "sundays", "weeks", "months", "periods"],
)
def test_steps_follow_the_rows_own_calendar(index, event, step):
    past = (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index)[5::15]
    model = fit([*past, event], noise_with_jumps(index, np.s_[5::15]))
    assert peak_step(model, 8) == step


def test_intraday_steps_cross_the_night_and_a_change_of_clocks():
    days = pd.bdate_range(end="2024-03-08", periods=150)
    hours = pd.to_timedelta(np.arange(10, 17), "h")
    index = pd.DatetimeIndex(np.add.outer(days.values, hours.values).ravel())
    returns = noise_with_jumps(index.tz_localize("America/New_York"), np.s_[4::35])
    past = (returns.index[4::35] - pd.Timedelta(minutes=30)).tz_convert("UTC")
    # It is Friday at 14:00, and 17:30 in UTC is 13:30 on Monday, in summer time.
    events = [*past, pd.Timestamp("2024-03-11 17:30", tz="UTC")]
    assert peak_step(fit(events, returns[:-2]), 12) == 2 + 5
    with pytest.raises(ValueError, match="intraday rows of X have none"):
        fit(events, returns.tz_localize(None))
    # An event without a time takes its whole day.
    returns = noise_with_jumps(index, index.normalize().isin(days[::10]), 3)
    model = EventGARCH(SeasonalGARCH(), [*days[::10], "2024-03-12"]).fit(returns)
    assert_array_equal(model.forecast(21).variance["A"] > 4, np.arange(21) // 7 == 1)


def test_steps_skip_holidays():
    easters = pd.date_range("2016", "2025", freq=pd.offsets.Easter())
    thanksgivings = [
        pd.date_range(f"{y}-11", periods=4, freq="W-THU")[-1] for y in range(2016, 2025)
    ]
    closed = [
        *(easters - pd.Timedelta(days=2)),
        *thanksgivings,
        *(f"{y}-07-04" for y in range(2016, 2025)),
    ]
    index = pd.bdate_range("2016", "2024-12-31", freq="C", holidays=closed)
    returns = noise_with_jumps(index, np.s_[::21])
    for last in ("2023-06-30", "2023-11-20", "2024-03-26"):
        row = index.get_loc(last)
        model = fit([*index[: row + 1 : 21], index[row + 6]], returns[:last])
        assert peak_step(model, 10) == 6
    model.add_events([{"date": "2024-03-28", "kind": "closed"}])
    assert peak_step(model, 10) == 5


def test_holidays_of_the_new_york_exchange_are_foreseen():
    index = dated("sp500_returns.csv.gz").index
    returns = noise_with_jumps(index, np.s_[::21])
    for year in (2011, 2016, 2020):
        row = index.searchsorted(f"{year}-01-01")
        model = fit([*index[:row:21], *index[row::21][:13]], returns[:row])
        assert_array_equal(factors(model, row, 252).total[:, 0] > 10, np.arange(252) % 21 == 0)


def test_events_in_a_long_gap_do_not_pile_up():
    model = fit(rows=X[:1000])
    assert factors(model.partial_fit(TEST), 1000, 2).total.max() < 2


def test_paths_at_different_rows_get_their_own_events():
    model = fit()
    ahead = model.filter(TEST, 3).variance
    for row in (2, 5, 9, 32):
        expected = model.forecast(3, X[: N_TRAIN + row - 2]).variance.iloc[-1]
        assert_allclose(ahead.iloc[row], expected, rtol=1e-9)


@pytest.mark.parametrize("wrap", [lambda first: first, TwoStepGARCH, MultiscaleGARCH])
def test_events_can_be_added_without_a_refit(wrap):
    first = EventGARCH(GARCH(), PAST)
    model, whole = wrap(first).fit(TRAIN), wrap(EventGARCH(GARCH(), EVENTS)).fit(TRAIN)
    with pytest.warns(UserWarning, match="calendar of events ends on"):
        model.forecast(1)
    model = pickle.loads(pickle.dumps(model.add_events(EVENTS.drop(PAST.index))))
    for each in (model, clone(model).fit(TRAIN)):
        assert_allclose(each.predict(TEST), whole.predict(TEST), rtol=1e-9)
    assert first.events is PAST or isinstance(model, EventGARCH)


def test_a_date_can_be_moved_or_given_late():
    model = fit().add_events(
        [{"date": TEST.index[7], "asset": "A", "kind": "earnings"}], replace=True
    )
    assert np.flatnonzero(factors(model, N_TRAIN, 20).total[:, 0] > 3).tolist() == [7]
    on_time, late = fit().partial_fit(TEST[:5]), fit(PAST)
    with pytest.warns(UserWarning, match="ends on"):
        late.partial_fit(TEST[:5])
    assert_allclose(late.add_events(EVENTS).covariance_, on_time.covariance_, rtol=1e-9)


@pytest.mark.parametrize("second", [lambda first: TwoStepGARCH(first, DCC()), MultiscaleGARCH])
def test_a_firm_adds_to_its_variance_and_the_market_scales_all(second):
    far = [{"date": X.index[-1], "kind": "meeting"}]
    model = second(EventGARCH(GARCH(), PAST)).fit(TRAIN).add_events(far)
    sizes = model.volatility_.sizes_["day"]
    tomorrow, usual = {"date": TEST.index[0]}, model.covariance_
    firm = copy.copy(model).add_events([tomorrow | {"asset": "B", "kind": "earnings"}])
    expected = usual.copy()
    expected[1, 1] *= sizes["earnings", "any", "B"]
    assert_allclose(firm.covariance_, expected, rtol=1e-9)
    market = copy.copy(model).add_events([tomorrow | {"kind": "meeting"}])
    scale = np.sqrt(sizes["meeting", "any"].to_numpy())
    assert_allclose(market.covariance_, usual * np.outer(scale, scale), rtol=1e-9)

    # Later steps and simulated paths agree.
    later = copy.copy(model).add_events([{"date": TEST.index[2], "asset": "B", "kind": "earnings"}])
    plain, found = (each.forecast(3, n_paths=4000).covariance[2] for each in (model, later))
    assert_allclose(found, plain * expected / usual, rtol=0.02)
    paths = later.simulate(3, 30_000, random_state=0)[:, 2]
    sd = np.sqrt(np.diag(found))
    assert_allclose(np.cov(paths.T) / np.outer(sd, sd), found / np.outer(sd, sd), atol=0.04)


def test_a_mixture_of_fixed_correlations_gives_way():
    with pytest.warns(UserWarning, match="normal density in place of the mixture"):
        model = TwoStepGARCH(EventGARCH(GARCH(), EVENTS), RSDC()).fit(TRAIN[-600:])
    past = model.filter(TEST)
    shocks = (TEST - past.mean).to_numpy()
    distance = (shocks * np.linalg.solve(past.covariance, shocks[..., None])[..., 0]).sum(axis=1)
    normal = -0.5 * (np.linalg.slogdet(2 * np.pi * past.covariance)[1] + distance)
    assert_allclose(past.loglik, normal, rtol=1e-9)


def test_a_realized_measure_of_an_event_does_not_linger():
    rows = X[["A"]].assign(A_rv=X["A"] ** 2 + 1)
    model = EventGARCH(HAR(), EVENTS).fit(rows[:N_TRAIN])
    changed = rows[N_TRAIN:].copy()
    changed.iloc[2, 1] *= 20
    assert_array_equal(model.predict(changed), model.predict(rows[N_TRAIN:]))


def test_news_impact_is_that_of_an_ordinary_day():
    model = EventGARCH(GARCH(fit_intercept=False), EVENTS).fit(TRAIN)
    omega, alpha, beta = model.params_["A"]
    level = omega / (1 - alpha - beta)
    expected = omega + (alpha * np.array([0, 4]) + beta) * level
    assert_allclose(model.news_impact([0, 2])["A"], expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_a_large_event_is_no_runaway():
    returns = noise_with_jumps(X.index, np.s_[2::200], 14)
    model = fit([*X.index[2::200], TEST.index[2], X.index[-1]], returns[:N_TRAIN])
    assert model.forecast(4).volatility["A"].max() > 6
    assert model.filter(returns[N_TRAIN:], 3).volatility["A"].max() > 6


def test_a_window_learns_from_its_own_past_alone():
    cv = RollingWindowSplit(1000, 300)
    rolled = rolling_forecast(EventGARCH(GARCH(), EVENTS), X, cv).variance
    assert_allclose(rolled[300:], fit(rows=X[300:1300]).predict(X[1300:]), rtol=1e-9)
    search = GridSearchCV(EventGARCH(GARCH()), {"events": [None, EVENTS]}, cv=cv).fit(X)
    assert search.best_params_["events"] is not None


def test_a_pipeline_keeps_the_dates():
    prices = 100 * np.exp(X.cumsum() / 100)
    pipeline = make_pipeline(PriceReturns(), EventGARCH(GARCH(), EVENTS)).fit(prices[:N_TRAIN])
    assert peak_step(pipeline[-1], 10) == 3


def test_a_cached_first_step_depends_on_the_dates(tmp_path):
    model = TwoStepGARCH(EventGARCH(GARCH(), EVENTS), CCC(), memory=tmp_path)
    assert model.fit(TRAIN).volatility_.sizes_["day"].max() > 10
    assert model.fit(TRAIN.shift(11, "B")).volatility_.sizes_["day"].max() < 3


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([], "matches nothing.*empty"),
        (["1990-01-05"], "matches nothing.*from 1990-01-05"),
        (PAST.dropna().assign(asset="a"), r"matches nothing.*\['a'\], and X has \['A'"),
        (pd.concat([PAST, EVENTS[-1:].assign(kind="vote")]), r"no event of the kind.*'vote'"),
        (PAST.rename(columns={"asset": "firm"}), "every event is market-wide"),
    ],
)
def test_a_doubtful_calendar_warns(events, message):
    with pytest.warns(UserWarning, match=message):
        fit(events)


def test_one_kind_that_ends_early_warns():
    model = fit(pd.concat([PAST, EVENTS[EVENTS["kind"] == "meeting"]]))
    model.forecast(5)
    for call in (model.forecast, model.simulate, lambda count: model.predict(TEST[:count])):
        with pytest.warns(UserWarning, match="ends early for 'earnings'"):
            call(60)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ("events.csv", "events must be a table"),
        (EVENTS.rename(columns={"date": "when"}), 'needs a column "date"'),
        (["2001-01-05", None], "Row 1 of events has no date"),
        (["2001-01-05", "soon"], "'soon'"),
        ([3, 40], "Row 0 of events has"),
        (["01/02/2001"], "ambiguous"),
        ({"date": ["2001-01-05"], "time": ["25:00"]}, "Row 0 of events has the time '25:00'"),
    ],
)
def test_a_bad_calendar_is_refused(events, message):
    model = fit()
    before = model.predict(TEST)
    for call in (fit, model.add_events):
        with pytest.raises(ValueError, match=message):
            call(events)
    assert model.events is EVENTS
    assert_array_equal(model.predict(TEST), before)


def test_what_cannot_work_is_refused():
    model = fit()
    for call in (model.fit, model.predict, model.partial_fit):
        with pytest.raises(ValueError, match="rows of X have no dates"):
            call(TEST.to_numpy())
    with pytest.raises(ValueError, match="outermost"):
        PooledGARCH(EventGARCH(GARCH(), EVENTS)).fit(TRAIN)
    for plain in (fit(None), TwoStepGARCH().fit(TRAIN)):
        with pytest.raises(ValueError, match="fitted without events"):
            plain.add_events(EVENTS)
