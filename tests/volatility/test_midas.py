"""GARCH-MIDAS against a transcription and reference fits, and when it uses a period's value."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skgarch import CCC, GJRGARCH, MidasGARCH, TwoStepGARCH
from skgarch._model.state import fork, map_state
from skgarch._numeric.problem import differences
from skgarch.base._estimator import fitted_state
from skgarch.datasets import make_garch
from tests import contract
from tests.conftest import dated

pytestmark = pytest.mark.filterwarnings("ignore:Extreme values")

X = make_garch(900, gamma=0.06, random_state=0)
MONTHS, WEEKS = (pd.factorize(X.index.to_period(kind))[0] for kind in ("M", "W-THU"))
X["monthly"] = np.random.default_rng(0).standard_normal(900)[MONTHS] + 2
X["weekly"] = np.random.default_rng(1).standard_normal(900)[WEEKS]
SHORT_RUN = {"mu": 0.02, "alpha[1]": 0.04, "gamma[1]": 0.08, "beta[1]": 0.85, "m": -0.3}
MONTHLY = {**SHORT_RUN, "theta[monthly]": 0.4, "w2[monthly]": 3.0}


class TestContract(contract.Contract):
    estimators = [MidasGARCH(targets="A", variance_exog="B", period="month", ar_lags=1, n_lags=3)]


def given(**options):
    return MidasGARCH(targets="A", variance_exog="monthly", fixed_params=MONTHLY, **options)


def weighted_lags(values, periods, n_lags, w2, w1=1.0, lag=0, presample=np.nan):
    """Each row's weighted sum of the values of earlier periods."""
    u = np.arange(1, n_lags + 1) / (n_lags + 1)
    weights = u ** (w1 - 1) * (1 - u) ** (w2 - 1)
    values = pd.Series(np.asarray(values))
    lagged = [values.shift(lag + k, fill_value=presample) for k in range(1, n_lags + 1)]
    return (weights @ np.array(lagged) / weights.sum())[periods]


def variances(shocks, tau, first_g, alpha, gamma, beta):
    g = [first_g]
    for shock, level in zip(shocks[:-1], tau):
        news = (alpha + gamma * (shock < 0)) * shock**2 / level
        news = (alpha + gamma / 2) * g[-1] if np.isnan(shock) else news
        g.append(1 - alpha - gamma / 2 - beta + news + beta * g[-1])
    return tau * g


def assert_transcribed(model, rows, long_run):
    mu, alpha, gamma, beta, m = SHORT_RUN.values()
    shocks, tau = rows["A"].to_numpy() - mu, np.exp(m + long_run)
    first_g = 1 + (alpha + gamma / 2 + beta) * (np.nanmean(shocks**2) / tau[0] - 1)
    expected = variances(shocks, tau, first_g, alpha, gamma, beta)
    assert_allclose(model.predict(rows)[:, 0], expected, rtol=1e-10)
    parts = model.components(rows)
    assert_allclose(parts["long_run", "A"], tau, rtol=1e-10)
    assert_allclose(parts["short_run", "A"], expected / tau, rtol=1e-10)


def test_two_drivers_with_their_own_periods_match_a_transcription():
    rows = X.copy()
    rows.iloc[[100, 101, 500], 0] = np.nan
    shapes = {"w1[monthly]": 2.0, "theta[weekly]": -0.5, "w2[weekly]": 6.0, "w1[weekly]": 1.0}
    options = {"n_lags": [6, 20], "publication_lag": [1, 0], "hump_shaped": True}
    model = given(**options).set_params(
        variance_exog=["monthly", "weekly"], fixed_params=MONTHLY | shapes
    )
    monthly, weekly = X["monthly"].groupby(MONTHS).first(), X["weekly"].groupby(WEEKS).first()
    long_run = 0.4 * weighted_lags(monthly, MONTHS, 6, 3.0, 2.0, 1, X["monthly"].mean())
    long_run -= 0.5 * weighted_lags(weekly, WEEKS, 20, 6.0, presample=X["weekly"].mean())
    assert_transcribed(model.fit(rows), rows, long_run)

    margin = fitted_state(model).model.margins[0]
    likelihood = margin.likelihood(rows.to_numpy())
    free = margin.space._replace(lower=margin.theta - 1, upper=margin.theta + 1)
    expected = differences(lambda at: likelihood.scores(at)[0], margin.theta, free)
    assert_allclose(likelihood.scores(margin.theta)[1], expected, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(("period", "periods"), [("auto", np.arange(900) // 22), ("month", MONTHS)])
def test_realized_variance_matches_a_transcription(period, periods):
    rows, held = X[["A"]], {**SHORT_RUN, "theta": 0.6, "w2": 4.0}
    squares = rows["A"] ** 2
    realized = np.log(squares.groupby(periods).mean() / squares.mean())
    model = MidasGARCH(period=period, fixed_params=held).fit(rows)
    assert_transcribed(model, rows, 0.6 * weighted_lags(realized, periods, 12, 4.0, presample=0.0))


def test_without_a_long_run_it_is_gjr():
    flat = MidasGARCH(fixed_params={"theta": 0.0}).fit(X["A"])
    assert_allclose(flat.predict(X["A"]), GJRGARCH().fit(X["A"]).predict(X["A"]), rtol=1e-4)
    assert flat.variance_ratio_["A"] == pytest.approx(0, abs=1e-12)


# The driver and its lags; mu, alpha, gamma, beta, m, theta, w2 and perhaps w1; the log-likelihood;
# and the variance ratio in percent. They are from an independent NumPy version of mfGARCH's model.
REFERENCES = [
    ("nfci", 52, [0.011, 0.028, 0.036, 0.940, -0.648, 0.316, 6.094], -3375.66, 53.64),
    ("nfci", 52, [0.029, 0.017, 0.115, 0.902, -0.103, 0.251, 2.887], -15102.81, 11.38),
    ("dhousing", 36, [0.030, 0.019, 0.118, 0.897, -0.078, -0.238, 2.543, 1.670], -14558.63, 19.62),
    ("dindpro", 36, [0.029, 0.019, 0.113, 0.903, 0.075, -0.650, 5.267], -14572.67, 10.62),
    ("nai", 36, [0.029, 0.019, 0.116, 0.900, -0.058, -0.359, 9.051], -14568.61, 14.13),
]


@pytest.mark.parametrize("case", range(5))
def test_reference_fits(case):
    driver, n_lags, expected, loglik, ratio = REFERENCES[case]
    data = dated("midas_mfgarch.csv.gz") if case else dated("midas_financial.csv.gz")[:3000]
    periods = pd.factorize(data[("week", "year_week", "year_month")[min(case, 2)]])[0]
    kept = periods >= n_lags
    rows = pd.DataFrame({"A": data["return"].where(kept), driver: data[driver]})
    options = {"variance_exog": driver, "n_lags": n_lags, "hump_shaped": len(expected) == 8}
    model = MidasGARCH(targets="A", **options).fit(rows)
    found = model.params_.to_numpy()
    assert_allclose(found[:6], expected[:6], atol=0.01)
    assert_allclose(found[6:], expected[6:], rtol=0.03)
    # The references begin g at the variance of the returns, where ours has settled at one.
    mu, alpha, gamma, beta, m, theta, *shapes = found
    lags = weighted_lags(data[driver].groupby(periods).first(), periods, n_lags, *shapes)
    shocks, tau = rows["A"].to_numpy()[kept] - mu, np.exp(m + theta * lags[kept])
    for first_g, target in ((data["return"].var(), loglik), (1.0, model.loglik_)):
        h = variances(shocks, tau, first_g, alpha, gamma, beta)
        assert -0.5 * (np.log(2 * np.pi * h) + shocks**2 / h).sum() == pytest.approx(
            target, abs=0.05
        )
    found_ratio = model.variance_ratio_["A"]
    if case == 1:  # This reference averages over months, though its driver is weekly.
        means = pd.DataFrame({"tau": tau, "h": h}).groupby(data["year_month"][kept].values).mean()
        found_ratio = np.log(means["tau"]).var() / np.log(means["h"]).var()
    assert 100 * found_ratio == pytest.approx(ratio, rel=0.015)


@pytest.mark.parametrize("lag", [0, 2])
def test_a_value_is_first_used_once_its_period_and_the_lag_have_passed(lag):
    model, month = given(publication_lag=lag).fit(X[:600]), MONTHS[700]
    changed = X.assign(monthly=X["monthly"] + (month == MONTHS))
    moved = (model.predict(changed) != model.predict(X))[:, 0]
    assert moved.argmax() == np.argmax(month + 1 + lag == MONTHS)


def test_one_row_of_a_period_may_hold_its_value():
    last = np.append(np.diff(MONTHS) > 0, True)
    sparse = X.assign(monthly=X["monthly"].where(last))
    whole, once = (given(n_lags=3).fit(rows).components(rows)["long_run"] for rows in (X, sparse))
    assert_allclose(once[MONTHS >= 3], whole[MONTHS >= 3])


def test_a_holiday_at_the_end_of_a_month_is_no_lasting_surprise():
    first_of_month = int(np.argmax(MONTHS == 30))
    rows = X.drop(X.index[first_of_month - 1])
    model = given().fit(rows[:600])
    expected = model.predict(rows)
    for k in range(600, 700):
        model.partial_fit(rows[k : k + 1])
    assert_allclose(model.predict(rows[700:]), expected[700:], rtol=1e-10)


@pytest.mark.parametrize("frequency", ["B", "D", "W-FRI", "6h"])
def test_the_next_period_is_foreseen(frequency):
    rows = X[["A"]].set_axis(pd.date_range("2001", periods=900, freq=frequency, tz="Asia/Tokyo"))
    held = {**SHORT_RUN, "theta": 0.6, "w2": 4.0}
    model = MidasGARCH(period="month", fixed_params=held).fit(rows[:601])
    # Given shocks make the simulation a filter over rows whose dates it has to guess.
    path = model.simulate(299, shocks=model.transform(rows[601:])[None])
    assert_allclose(path[0], rows[601:], atol=1e-8)


def test_paths_may_stand_at_different_rows():
    model, rows = fitted_state(given().fit(X)).model, X.to_numpy()
    states = [model.advance(model.start, rows[:count]) for count in (5, 310, 899)]
    together = map_state(lambda *parts: np.array(parts), *states)
    found = model.run(together, np.array([rows[:40]] * 3)).variance
    for state, own in zip(states, found):
        assert_array_equal(model.run(fork(state), rows[None, :40]).variance[0], own)


def test_as_a_first_step_it_learns_the_dates_of_new_rows():
    rows = X.assign(B=X["A"].to_numpy()[::-1]).drop(X.index[650:680])
    first = given().set_params(targets=["A", "B"])
    both = TwoStepGARCH(first, CCC()).fit(rows[:600])
    assert_allclose(both.filter(rows[600:]).variance, first.fit(rows[:600]).predict(rows[600:]))


def test_a_period_that_is_shorter_than_the_drivers_own_is_warned_of():
    with pytest.warns(UserWarning, match="'monthly' has one value for each month.*look ahead"):
        given(period="week").fit(X)


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({}, X.reset_index(drop=True), "X has none"),
        ({"period": "fortnight"}, X, "period must be"),
        ({"n_lags": [3, 4]}, X, "n_lags has 2 entries"),
        ({"known_ahead": "monthly"}, X, "once its period has ended"),
        ({"publication_lag": 60}, X, "too few"),
        ({}, X.assign(monthly=1.0), "'monthly', which is constant"),
    ],
)
def test_bad_input_is_refused(options, rows, message):
    with pytest.raises(ValueError, match=message):
        given(**options).fit(rows)
