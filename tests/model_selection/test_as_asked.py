"""Rolling work tests the model that was asked for, and says when its forecasts run away."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skgarch import DCC, EGARCH, GARCH, HEAVY, RSDC, MultiscaleGARCH, PooledGARCH
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast
from skgarch.preprocessing import PriceReturns

X = make_dcc(600, 3, random_state=0)


@pytest.mark.parametrize("convert", [lambda rows: rows, np.asarray], ids=["dated", "undated"])
@pytest.mark.parametrize("horizon", [1, 3])
def test_a_frozen_model_runs_over_every_row(convert, horizon):
    model = GARCH().fit(convert(X[:200]))
    cv = RollingWindowSplit(100, 50)
    cv = [split for split in cv.split(X) if split[1][0] > 200]
    found = rolling_forecast(FrozenEstimator(model), convert(X), cv, horizon=horizon)
    expected = model.filter(convert(X), horizon)
    assert_allclose(found.variance, expected.variance[250:])
    risks = (each.value_at_risk(0.05, [1, 1, 1]) for each in (found, expected))
    assert_allclose(next(risks), next(risks)[250:])


def test_a_frozen_pipeline():
    prices, cv = np.exp(X.cumsum() / 100), RollingWindowSplit(300, 100)
    model = make_pipeline(PriceReturns(), GARCH()).fit(prices[:300])
    found = rolling_forecast(FrozenEstimator(model), prices, cv)
    assert_allclose(found.variance, model.predict(prices)[-300:])
    with pytest.raises(ValueError, match="Freeze the whole"):
        rolling_forecast(make_pipeline(FrozenEstimator(model[0]), GARCH()), prices, cv)
    with pytest.warns(UserWarning, match="has seen some of the rows"):
        rolling_forecast(FrozenEstimator(model.fit(prices[:450])), prices, cv)


def test_per_asset_keeps_the_pooling():
    models, cv = {"plain": GARCH(), "pooled": PooledGARCH()}, RollingWindowSplit(400, 100)
    whole = compare_models(models, X, cv, metrics="nl").table["OS-NL"]
    apart = compare_models(models, X, cv, metrics="nl", per_asset=True).table["OS-NL"]
    assert_allclose(apart.unstack().sum(), whole)
    own = rolling_forecast(PooledGARCH(), X, cv)
    expected = 0.5 * (np.log(2 * np.pi * own.variance) + own.std_residuals**2).sum()
    assert_allclose(apart.unstack()["pooled"], expected)


def test_per_asset_takes_no_measure_for_an_asset():
    measured = X.join((X**2 + 0.5).add_suffix("_rv"))
    result = compare_models({"HEAVY": HEAVY()}, measured, 2, per_asset=True)
    assert list(result.table.index.unique("asset")) == list(X) and result.failures.empty


def test_a_backtest_can_hold_a_driver():
    driven = X.assign(C=np.repeat([0.1, 0.1, 5.0], 200))
    held = {"mu": 0.0, "omega": 0.1, "alpha[1]": 0.0, "beta[1]": 0.5, "delta[C]": 1.0}
    model = GARCH(targets="A", variance_exog="C", fixed_params=held).fit(driven[:500])
    expected = model.forecast(8, future="hold").variance.iloc[-1, 0]
    past = model.filter(driven[500:520], 8, future="hold", n_paths=10)
    rolled = rolling_forecast(model, driven, RollingWindowSplit(590, 10), horizon=8, future="hold")
    assert_allclose([past.variance.iloc[7, 0], rolled.variance.iloc[-1, 0]], expected)
    assert model.filter(driven[500:520], 8).variance.iloc[7, 0] < expected / 2


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_every_path_to_a_number_names_a_runaway():
    held = {"mu": 0.0, "omega": 0.5, "alpha[1]": 0.0, "gamma[1]": 0.0, "beta[1]": 1.0}
    model, cv = EGARCH(targets="B", fixed_params=held), RollingWindowSplit(30, 30)
    with pytest.warns(UserWarning, match="has only 3 rows"):
        model.fit(X[:3])
    calls = [
        lambda: model.predict(X[3:60]),
        lambda: model.filter(X[3:60]).value_at_risk(method="historical"),
        lambda: model.filter(X[3:9], 10).variance,
        lambda: model.simulate(60, 20, random_state=0),
        lambda: rolling_forecast(model, X[:60], cv, n_jobs=2).variance,
        lambda: rolling_forecast(make_pipeline(model, DCC()), X[:60], cv).variance,
    ]
    for call in calls:
        with pytest.warns(UserWarning) as caught:
            call()
        assert any("leaves the order of the data: column 'B'" in str(w.message) for w in caught)


def test_a_mixture_is_not_swapped_in_silence():
    with pytest.warns(UserWarning, match="in place of the mixture of RSDC"):
        MultiscaleGARCH(GARCH(), RSDC()).fit(X)
