import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skgarch import GJRGARCH, HEAVY, PooledGARCH
from skgarch.model_selection import RollingWindowSplit, rolling_forecast
from skgarch.preprocessing import OHLCReturns, PriceReturns
from tests.conftest import dated


def make_bars(n_rows=60, seed=0):
    """A random walk of variance 1 (in percent) by day, and 0.25 by night."""
    steps = np.random.default_rng(seed).standard_normal((n_rows, 2001)) / np.sqrt(2000)
    steps[:, 0] *= 0.5 * np.sqrt(2000)
    path = 50 * np.exp(steps.cumsum().reshape(steps.shape) / 100)
    bars = {"Open": path[:, 0], "High": path.max(1), "Low": path.min(1), "Close": path[:, -1]}
    return pd.DataFrame(bars, pd.bdate_range("2020", periods=n_rows))


BARS = make_bars()
CLEAN = OHLCReturns().fit_transform(BARS)


def test_the_default_is_overnight_plus_garman_klass():
    o, h, lo, c = (100 * np.log(BARS[field]) for field in BARS)
    measure = (o - c.shift()) ** 2 + 0.5 * (h - lo) ** 2 - (2 * np.log(2) - 1) * (c - o) ** 2
    assert_frame_equal(CLEAN, pd.DataFrame({"return": c.diff(), "return_rv": measure}))
    assert_frame_equal(OHLCReturns(scale=1).fit_transform(BARS), CLEAN / [100, 1e4])


@pytest.mark.parametrize("measure", ["garman-klass", "parkinson", "rogers-satchell"])
def test_each_measure_estimates_the_variance(measure):
    bars = make_bars(2000)
    for overnight, truth in ((True, 1.25), (False, 1.0)):
        found = OHLCReturns(measure=measure, overnight=overnight).fit_transform(bars)
        assert found["return_rv"].mean() == pytest.approx(truth, rel=0.06)


def test_levels_come_in_either_order_and_any_case():
    other = make_bars(seed=1).rename(columns=str.upper).assign(volume=0)
    bars = pd.concat({"A": BARS, "LOW": other}, axis=1)
    for X in (bars, bars.swaplevel(axis=1)):
        transformer = OHLCReturns().fit(X)
        found = transformer.transform(X)
        assert list(found) == list(transformer.get_feature_names_out())
        assert list(found) == ["A", "LOW", "A_rv", "LOW_rv"]
        assert_allclose(found[["A", "A_rv"]], CLEAN)
        assert_frame_equal(transformer.set_output(transform="pandas").transform(X), found)


@pytest.mark.parametrize("name", ["Adj Close", "adj_close", "AdjustedClose"])
def test_an_adjusted_close_undoes_a_split(name):
    split = BARS.assign(**{name: BARS["Close"]})
    split.iloc[:30, :4] *= 7
    assert_frame_equal(OHLCReturns().fit_transform(split), CLEAN)
    assert_frame_equal(OHLCReturns().fit_transform(BARS.assign(**{name: np.nan})), CLEAN)


def test_later_bars_lose_no_row():
    transformer = pickle.loads(pickle.dumps(OHLCReturns().fit(BARS[:40])))
    assert_frame_equal(transformer.transform(BARS[40:]), CLEAN[40:])
    assert_frame_equal(transformer.transform(BARS[20:50]), CLEAN[20:50])
    assert_frame_equal(transformer.partial_fit(BARS[40:55]).transform(BARS[55:]), CLEAN[55:])


def test_impossible_bars_and_gaps():
    bars = BARS.copy()
    bars.iloc[10, 1], bars.iloc[20, 2], bars.iloc[30, 3] = bars.iloc[10, 2] - 1, 0.0, -1.0
    bars.iloc[40, 0] = np.nan
    with pytest.warns(UserWarning, match=f"Impossible bars.*has 3 .*{BARS.index[10].date()}"):
        found = OHLCReturns().fit_transform(bars)
    assert np.flatnonzero(found["return_rv"].isna()).tolist() == [0, 10, 20, 30, 40]
    assert np.flatnonzero(found["return"].isna()).tolist() == [0, 30]
    assert found["return"].sum() == pytest.approx(CLEAN["return"].sum())


BODY = ["Open", "Close"]
# Each fault's changed fields, the words of its warning, and the bars that it takes to show.
FEED_FAULTS = {
    "open from close": (lambda b: {"Open": b["Close"]}, "open that repeats the close", 6),
    "open from high": (lambda b: {"Open": b["High"]}, "high that is no higher", 15),
    "open from low": (lambda b: {"Open": b["Low"]}, "low that is no lower", 15),
    "no high": (lambda b: {"High": b[BODY].max(axis=1)}, "high that is no higher", 15),
    "no range": (
        lambda b: {"High": b[BODY].max(axis=1), "Low": b[BODY].min(axis=1)},
        "only repeat the open or the close",
        6,
    ),
    "closes alone": (lambda b: dict.fromkeys(b, b["Close"]), "only repeat the open", 6),
    "stale high": (lambda b: {"High": b["High"].max()}, "repeats the last bar's", 11),
}


@pytest.mark.parametrize("name", FEED_FAULTS)
def test_a_fault_of_the_feed_loses_its_measures(name):
    (change, words, delay), bars = FEED_FAULTS[name], make_bars(200)
    clean = OHLCReturns().fit_transform(bars)
    bars[100:] = bars[100:].assign(**change(bars[100:]))
    day = bars.index[99 + delay].date()
    with pytest.warns(UserWarning, match=rf"Suspect bars.*'A' has .*{day}\), with [^;]*{words}"):
        found = OHLCReturns().fit_transform(pd.concat({"A": bars, "B": make_bars(200)}, axis=1))
    assert found["A_rv"][99 + delay :].isna().all()
    assert_allclose(found["A_rv"][:100], clean["return_rv"][:100])
    assert_allclose(found[["A", "B_rv"]], clean)


def test_swapped_opens_and_closes_warn():
    bars = make_bars(300).rename(columns={"Open": "Close", "Close": "Open"})
    with pytest.warns(UserWarning, match="seem to be swapped"):
        OHLCReturns().fit_transform(bars)


def test_a_fault_on_every_other_day_is_found():
    bars = make_bars(200)
    bars.iloc[::2, 0] = bars["Close"][::2]
    with pytest.warns(UserWarning, match="open that repeats the close"):
        measures = OHLCReturns().fit_transform(bars)["return_rv"]
    assert measures[40::2].isna().all() and measures[1::2].notna().all()


@pytest.mark.filterwarnings("ignore:Suspect bars")
def test_a_fault_is_found_alike_in_one_block_and_row_by_row():
    bars = BARS.copy()
    bars.iloc[38:, 0] = bars["Close"][38:]
    whole, transformer = OHLCReturns().fit_transform(bars), OHLCReturns().fit(bars[:40])
    for k in range(40, 50):
        assert_frame_equal(transformer.transform(bars[k : k + 1]), whole[k : k + 1])
        transformer.partial_fit(bars[k : k + 1])
    assert_frame_equal(transformer.transform(bars[45:]), whole[45:])


@pytest.mark.filterwarnings("error")
def test_halts_and_opens_at_the_last_close_are_no_faults():
    bars = make_bars(200)
    bars.iloc[100:130] = bars["Close"].iloc[99]
    bars["Open"] = bars["Close"].shift().fillna(bars["Open"])
    bars["High"], bars["Low"] = bars.max(axis=1), bars.min(axis=1)
    assert OHLCReturns().fit_transform(bars)[1:].notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:Suspect bars")
def test_an_open_copied_from_the_close_leaves_the_variance_right():
    bars = make_bars(1500)
    bars.iloc[1000:, 0] = bars["Close"][1000:]
    X = OHLCReturns().fit_transform(bars)
    for model in (HEAVY(), PooledGARCH(n_estimators=10)):
        assert model.fit(X[:1000]).predict(X[1000:]).mean() == pytest.approx(1.25, rel=0.1)


@pytest.mark.filterwarnings("ignore:Impossible bars")
def test_only_real_faults_are_found_in_stocks():
    """For months, the opens of two of them repeat their highs."""
    moves = dated("us100_ohlc_log.csv.gz").pivot(columns="ticker") / 100
    bars = np.exp(moves.add(moves["close"].cumsum() - moves["close"], level="ticker"))
    with pytest.warns(UserWarning, match="Suspect bars[^']*'JPM'[^']*'ORCL'[^']*$"):
        OHLCReturns().fit_transform(bars)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (BARS.drop(columns="Low"), r"lacks the column\(s\) \['low'\]"),
        (pd.concat({"A": BARS, "B": BARS[["Close"]]}, axis=1), "lacks.* of 'B'"),
        (BARS.to_numpy(), "lacks.*PriceReturns"),
        (BARS.assign(close=1.0), "two columns of the close"),
        (pd.concat({("A", "x"): BARS}, axis=1), "more than two levels"),
        (BARS * np.nan, "no prices"),
    ],
)
def test_what_is_no_table_of_bars_is_refused(X, message):
    with pytest.raises(ValueError, match=message):
        OHLCReturns().fit(X)


def search(bars):
    grid = {
        "ohlcreturns__measure": ["garman-klass", "parkinson"],
        "heavy__asymmetric": [False, True],
    }
    cv = RollingWindowSplit(2000, 1000)
    return GridSearchCV(
        make_pipeline(OHLCReturns(), HEAVY()), grid, cv=cv, error_score="raise"
    ).fit(bars)


@pytest.mark.parametrize("index", ["sp500", "nasdaq"])
def test_a_rolling_search_on_the_indices_of_arch(index):
    bars = pytest.importorskip(f"arch.data.{index}").load()
    found = search(bars)
    closes = GridSearchCV(make_pipeline(PriceReturns(), GJRGARCH()), {}, cv=found.cv)
    assert found.best_score_ > closes.fit(bars[["Adj Close"]]).best_score_ + 0.005


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_rolling_search_on_uncleaned_stocks():
    moves = dated("us100_ohlc_log.csv.gz").pivot(columns="ticker") / 100
    bars = np.exp(moves.add(moves["close"].cumsum() - moves["close"], level="ticker"))
    found = search(bars.loc[:, (slice(None), moves["close"].columns[::10])])
    assert np.isfinite(found.cv_results_["mean_test_score"]).all()
    assert found.best_estimator_[-1].forecast(5).variance.shape == (5, 10)


def test_a_rolling_forecast_takes_in_a_late_listing():
    bars = pd.concat({"A": make_bars(900), "B": make_bars(900, seed=1)[500:]}, axis=1)
    pipeline, cv = make_pipeline(OHLCReturns(), HEAVY()), RollingWindowSplit(300, 200)
    variance = rolling_forecast(pipeline, bars, cv).variance
    assert variance.count().to_dict() == {"A": 600, "B": 200}
    assert_allclose(variance.mean(), 1.25, rtol=0.25)
