"""SeasonalGARCH finds a known pattern, and knows the season of every row."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skgarch import GARCH, SeasonalGARCH, TwoStepGARCH
from skgarch.datasets import make_garch
from tests.conftest import dated

BARS, DAYS = 26, 120
PATTERN = 1 + 2 * np.exp(-np.arange(BARS) / 2) + np.exp(np.arange(BARS) - BARS + 1.0)
PATTERN[14] *= 2  # an announcement
PATTERN /= np.sqrt(np.mean(PATTERN**2))
TIMES = pd.bdate_range("2024-01-02", periods=DAYS).repeat(BARS)
TIMES += pd.to_timedelta(570 + 15 * np.tile(np.arange(BARS), DAYS), "min")
PLAIN = make_garch(len(TIMES), 2, random_state=0).set_axis(TIMES)
X = PLAIN.mul(np.tile(PATTERN, DAYS), axis=0)
CUT = 100 * BARS


@pytest.fixture(scope="module")
def model():
    return SeasonalGARCH().fit(X[:CUT])


def test_finds_the_pattern(model):
    assert str(model.pattern_.index[0]) == "09:30:00"
    errors = np.log(model.pattern_.div(PATTERN, axis=0))
    assert errors.abs().max(axis=None) < 0.25 and (errors.std() < 0.08).all()
    assert model.score(X[CUT:]) > GARCH().fit(X[:CUT]).score(X[CUT:]) + 0.15


def test_is_the_inner_model_times_the_pattern(model):
    factors = np.tile(model.pattern_, (DAYS, 1))
    inner = GARCH().fit((X / factors)[:CUT])
    assert_allclose(model.predict(X), inner.predict(X / factors) * factors**2, rtol=1e-6)
    expected = inner.forecast(30).variance * factors[:30] ** 2
    assert_allclose(model.forecast(30).variance, expected, rtol=1e-6)
    assert_allclose(model.std_errors(), inner.std_errors(), rtol=1e-4)


def test_a_fixed_period_needs_no_dates(model):
    counted = SeasonalGARCH(season=BARS).fit(X[:CUT].to_numpy())
    assert_allclose(counted.predict(X[CUT:].to_numpy()), model.predict(X[CUT:]))
    assert_allclose(model.predict(X[CUT:].to_numpy()), model.predict(X[CUT:]))


@pytest.mark.parametrize("wrap", [lambda model: model, TwoStepGARCH])
def test_dates_decide_after_a_short_day(wrap):
    model = wrap(SeasonalGARCH()).fit(X[:CUT])
    rows = pd.concat([X[CUT : CUT + 10], X[CUT + BARS : CUT + BARS + 5]])
    variance = model.filter(rows).variance
    assert (variance.iloc[10] > 3 * variance.iloc[9]).all()  # the open
    ahead = model.filter(rows, 3).variance
    assert (ahead.iloc[10] > 3 * ahead.iloc[9]).all()
    expected = model.forecast(2, rows).variance
    online = pickle.loads(pickle.dumps(model.partial_fit(rows[:12]))).partial_fit(rows[12:])
    assert_allclose(online.forecast(2).variance, expected)
    assert_allclose(online.filter(rows).variance, variance)


def test_the_pattern_stays_put_when_clocks_change(model):
    local = X.tz_localize("America/New_York")
    zoned = SeasonalGARCH().fit(local[:CUT])
    assert_array_equal(zoned.predict(local[CUT:].tz_convert("Asia/Tokyo")), model.predict(X[CUT:]))


def test_auto_leaves_plain_returns_alone():
    plain = SeasonalGARCH().fit(PLAIN)
    assert (plain.pattern_ == 1).all(axis=None) and plain.n_parameters_ == 8
    assert_allclose(plain.predict(PLAIN), GARCH().fit(PLAIN).predict(PLAIN))
    with pytest.warns(UserWarning, match="no dates, so SeasonalGARCH fits no pattern"):
        SeasonalGARCH().fit(X.to_numpy())


def test_a_season_without_trades_keeps_a_variance():
    closed = X.copy()
    closed.iloc[5::BARS, 0], closed.iloc[6::BARS, 1] = 0.0, np.nan
    assert (SeasonalGARCH().fit(closed).predict(closed) > 0).all()


@pytest.mark.parametrize(
    ("season", "rows", "message"),
    [
        ("time", X.to_numpy(), "needs dates"),
        ("time", X[::BARS], "several rows a day"),
        ("weekday", X, "one row a day"),
        ("auto", X[:100], "26 seasons for 100 rows"),
        (1, X, "season must be"),
    ],
)
def test_refusals(season, rows, message):
    with pytest.raises(ValueError, match=message):
        SeasonalGARCH(season=season).fit(rows)


@pytest.mark.filterwarnings("ignore")
def test_value_at_risk_holds_in_every_hour_of_real_bars():
    prices = dated("intraday_5min_sp100.csv.gz").between_time("07:30", "13:55")
    train, test = (100 * np.log(prices).diff()[days] for days in np.s_[:"2020-09", "2020-10":])
    breaches = (test < -SeasonalGARCH().fit(train).filter(test).value_at_risk(0.01)).mean(axis=1)
    assert breaches.groupby(test.index.hour).mean().max() < 0.025
