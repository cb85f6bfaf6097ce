"""Drivers whose value is known before their row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import EGARCH, GARCH, MSGARCH, ForestGARCH, PooledGARCH, TreeGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc

X = make_dcc(900, n_assets=2, random_state=0)
X["event"] = 1.0 * (np.random.default_rng(0).random(len(X)) < 0.15)
X["A"] = X["A"] * (1 + 2 * X["event"]) + 2 * X["event"]
X.iloc[[800, 801], 2] = np.nan
X.iloc[0, 2] = X["event"][1:].mean()  # which a lagged column has before its first row
PAST, NEW = X[:800], X[800:]
KNOWN = {"targets": "A", "known_ahead": "event"}
MODELS = [
    GARCH(mean_exog="event", variance_exog="event", **KNOWN),
    EGARCH(variance_exog="event", **KNOWN),
    MSGARCH(mean_exog="event", **KNOWN),
    TreeGARCH(**KNOWN),
    ForestGARCH(n_estimators=5, random_state=0, **KNOWN),
    PooledGARCH(GARCH(variance_exog="event"), **KNOWN),
    TwoStepGARCH(GARCH(targets=["A", "B"], variance_exog="event", known_ahead="event")),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


@pytest.mark.parametrize("model", MODELS[:4], ids=lambda model: type(model).__name__)
def test_it_equals_a_column_that_is_led_by_hand(model):
    led = X.assign(event=X["event"].shift(-1))
    lagged = type(model)(**{**model.get_params(), "known_ahead": None}).fit(led)
    assert model.fit(X).loglik_ == pytest.approx(lagged.loglik_, abs=1e-4)
    assert_allclose(model.predict(X), lagged.predict(led), rtol=1e-3)


@each_model
def test_a_forecast_reads_its_own_row_and_no_later_one(model):
    before = model.fit(PAST).score_samples(NEW)
    changed = NEW.copy()
    changed.iloc[50:, 2] = 1 - changed.iloc[50:, 2]
    after = model.score_samples(changed)
    assert (before[:50] == after[:50]).all()
    assert before[50] != after[50]


@each_model
@pytest.mark.parametrize("event", [0.0, 1.0])
def test_future_supplies_it_from_step_one(model, event):
    tomorrow = model.fit(PAST).filter(NEW[:1].assign(A=np.nan, B=np.nan, event=event))
    forecast = model.forecast(future={"event": [event]})
    assert_allclose(forecast.variance, tomorrow.variance)
    assert_allclose(forecast.mean, tomorrow.mean)
    paths = model.simulate(1, 20_000, 0, future={"event": [event]})
    assert_allclose(paths.var(axis=0), tomorrow.variance, rtol=0.1)


def test_later_steps_follow_the_calendar():
    model = MODELS[0].fit(PAST)
    forecast = model.forecast(4, future={"event": [0, 0, 1, 0]})
    assert forecast.variance["A"].idxmax() == forecast.mean["A"].idxmax() == 3
    share, slope = PAST["event"].mean(), model.params_["A", "event[0]"]
    unknown = model.forecast(future="resample").mean.iloc[0, 0]
    assert unknown == pytest.approx(forecast.mean.iloc[0, 0] + share * slope, abs=0.05)
    for future in (None, {"event": [0, 0, 1]}):
        with pytest.raises(ValueError, match="event"):
            model.forecast(4, future=future)
    with pytest.raises(ValueError, match="future="):
        model.forecast()


def test_news_impact_takes_it_as_given():
    model = MODELS[0].fit(PAST)
    on, off = (model.news_impact([0.0], given={"event": value}).iloc[0, 0] for value in (1, 0))
    assert on - off >= model.params_["A", "delta[event]"] > 1


def test_a_target_or_an_unused_column_is_refused():
    with pytest.raises(ValueError, match="'event', which is a target"):
        GARCH(mean_exog="event", known_ahead="event").fit(X)
    with pytest.raises(ValueError, match="'event'; put it in mean_exog or variance_exog"):
        GARCH(**KNOWN).fit(X)
    with pytest.raises(ValueError, match="'event'; put it in mean_exog or split_features"):
        TreeGARCH(split_features="A", **KNOWN).fit(X)


def test_the_partition_shows_the_value_that_chose_each_regime():
    fitted = MODELS[3].fit(PAST)._fitted
    shown = fitted.model.split_variables(fitted.training_rows, fitted.schema.labels, 0)
    assert_allclose(shown["event"][:-1], PAST["event"][1:])
    assert_allclose(shown["B"], PAST["B"])
