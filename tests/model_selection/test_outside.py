"""Forecasts from elsewhere: alone, and beside models."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skgarch import EWMA, GARCH, GJRGARCH, Forecast, TwoStepGARCH, metrics, plotting, stats
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast

X = make_dcc(1000, 3, random_state=0)
CV = RollingWindowSplit(600, 200)
SQUARES = (X**2).ewm(alpha=0.06, min_periods=20).mean()
VARIANCE = SQUARES.shift(1)
MATRICES = X.ewm(alpha=0.03, min_periods=20).cov().groupby(level=1).shift(1)
LOSSES = ["nl", "qlike", "pl2", "hmse", "mae", "rmse", "min_variance_loss", "quantile_loss", "fz0"]


def copy_of(forecast, returns=X):
    """The same numbers, as an outsider would give them."""
    moments = {"variance": forecast.variance}
    if not np.allclose(np.nan_to_num(forecast.correlation[:, 0, 1]), 0):
        moments = {"covariance": forecast.covariance}
    return Forecast.from_moments(returns.loc[forecast.index], mean=forecast.mean, **moments)


def test_the_gjr_of_arch_gets_the_losses_of_ours():
    arch, sp500 = pytest.importorskip("arch"), pytest.importorskip("arch.data.sp500")
    returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    fit = arch.arch_model(returns, o=1).fit(last_obs=4000, disp="off")
    theirs, test = fit.forecast(start=3999), returns[4000:]
    outside = Forecast.from_moments(
        test, variance=theirs.variance.shift(1), mean=theirs.mean.shift(1)
    )
    ours = GJRGARCH(variance_init="backcast").fit(returns[:4000]).filter(test)
    for name in LOSSES:
        loss = getattr(metrics, name)
        assert loss(outside) == pytest.approx(loss(ours), rel=1e-3), name
    with pytest.warns(UserWarning, match="seen its own row"):
        Forecast.from_moments(test, variance=theirs.variance)


@pytest.mark.parametrize("model", [GARCH(ar_lags=1), TwoStepGARCH()], ids=repr)
@pytest.mark.filterwarnings("ignore:.*(inactive|no recent return)")
def test_a_copy_has_the_losses_of_the_original(model):
    rows = X.copy()
    rows.iloc[:650, 2] = rows.iloc[700, 0] = rows.iloc[750] = rows.iloc[900:, 1] = np.nan
    own = rolling_forecast(model, rows, CV)
    outside = pickle.loads(pickle.dumps(copy_of(own, rows)))
    for name in LOSSES:
        found, expected = (getattr(metrics, name)(f, per_row=True) for f in (outside, own))
        assert_allclose(found, expected, err_msg=name)
    assert_allclose(outside.covariance, own.covariance)
    risk = outside.value_at_risk(0.05, [1, 1, 1], method="historical")
    assert_allclose(risk[200:], own.value_at_risk(0.05, [1, 1, 1], method="historical")[200:], 0.25)


def test_rows_and_columns_are_matched():
    expected = Forecast.from_moments(X[500:], variance=VARIANCE[500:].to_numpy(), mean=[1e-2, 0, 0])
    for mean in ({"C": 0, "B": 0, "A": 1e-2}, pd.Series({"C": 0, "B": 0, "A": 1e-2})):
        found = Forecast.from_moments(X[500:], variance=VARIANCE[::-1][["C", "A", "B"]], mean=mean)
        pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    found = Forecast.from_moments(X[["C", "A"]], covariance=MATRICES)
    assert_allclose(found.covariance[-1], MATRICES.loc[X.index[-1]].loc[["C", "A"], ["C", "A"]])
    assert found.variance[:20].isna().all(axis=None)


@pytest.mark.parametrize("moments", [{"variance": VARIANCE}, {"covariance": MATRICES}])
@pytest.mark.filterwarnings("ignore:.*have no forecast")
def test_historical_risk_is_sound_and_cannot_look_ahead(moments):
    changed = X.copy()
    changed.iloc[100:, 0] *= -1
    first, second = (Forecast.from_moments(rows, **moments) for rows in (X, changed))
    for weights in (None, [1, 1, 1]):
        risk, other = (f.value_at_risk(0.05, weights, method="historical") for f in (first, second))
        assert_allclose(risk[:101], other[:101])
        assert (risk[20:] > 0).all(axis=None)
    assert (-X.sum(axis=1) > risk)[20:].mean() == pytest.approx(0.05, abs=0.015)
    assert stats.kupiec(X.sum(axis=1), risk, 0.05).pvalue > 0.05
    scenarios = first.scenarios()
    assert scenarios.index.equals(X.index[20:-1].rename("scenario").as_unit("us"))
    assert_allclose(scenarios.var(), first.variance.iloc[-1])
    with pytest.raises(ValueError, match="sums steps ahead"):
        first.value_at_risk(cumulative=True)


@pytest.mark.filterwarnings("ignore:.*have no forecast")
def test_plots():
    pytest.importorskip("matplotlib").use("Agg")
    joint = Forecast.from_moments(X, covariance=MATRICES)
    shown = plotting.CorrelationDisplay.from_forecast(joint, pairs=[("A", "C")]).data
    assert_allclose(shown.iloc[:, 0], joint.correlation[:, 0, 2])
    shown = plotting.VolatilityDisplay.from_forecast(joint, asset="B").data
    assert_allclose(shown["volatility"], joint.volatility["B"])
    assert plotting.ValueAtRiskDisplay.from_forecast(joint, weights=[1, 1, 1]).ax_.lines
    with pytest.raises(ValueError, match="correlations"):
        plotting.CorrelationDisplay.from_forecast(Forecast.from_moments(X, variance=VARIANCE))
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_common_mistakes_get_a_warning():
    for leak in (SQUARES, (X**2).rolling(20).mean(), X**2):
        with pytest.warns(UserWarning, match="seen its own row"):
            Forecast.from_moments(X, variance=leak)
    with pytest.warns(UserWarning, match="not of the size that is forecast"):
        Forecast.from_moments(X / 100, variance=VARIANCE)
    pattern = np.where(X.index.day_of_week == 0, 3.0, 1.0)[:, None]
    with warnings.catch_warnings(action="error"):
        for honest in (VARIANCE, VARIANCE.shift(1), 0 * X + X.var()):
            Forecast.from_moments(X * pattern, variance=honest * pattern**2)
        stale = X.mul(np.arange(len(X)) % 50 >= 20, axis=0)
        Forecast.from_moments(stale, variance=0.1 + (stale**2).ewm(alpha=0.06).mean().shift(1))


def with_cell(value):
    matrices = np.tile(np.eye(3), (len(X), 1, 1))
    matrices[5, 0, 1] = value
    return matrices


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either variance or covariance"),
        ({"variance": VARIANCE, "covariance": MATRICES}, "either variance or covariance"),
        ({"variance": X}, "variance of '.' is not positive"),
        ({"variance": VARIANCE * np.nan}, "NaN in every row"),
        ({"variance": VARIANCE[["A", "B"]]}, "variance lacks columns for 'C'"),
        ({"variance": VARIANCE.to_numpy()[1:]}, "variance has 999 rows"),
        ({"variance": with_cell(0)}, "one column for each asset"),
        ({"variance": VARIANCE, "mean": X[:500]}, "mean of 'A' is missing"),
        ({"variance": VARIANCE, "mean": {"A": 0}}, "no value for 'B'"),
        ({"variance": VARIANCE, "mean": "zero"}, "mean must hold numbers"),
        ({"covariance": VARIANCE}, "Give variances as variance="),
        ({"covariance": with_cell(0.5)}, "is not symmetric"),
        ({"covariance": with_cell(np.nan)}, "missing or infinite cell"),
        ({"covariance": np.ones((len(X), 3, 3))}, "not positive definite"),
    ],
)
def test_bad_moments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Forecast.from_moments(X, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"metrics": LOSSES},
        {"metrics": ["qlike", "pl2"], "y": X**2 + 0.1},
        {"metrics": ["qlike", "fz0"], "per_asset": True},
    ],
)
def test_a_copy_ties_with_its_model_whatever_else_it_holds(options):
    cv = RollingWindowSplit(600, 190, gap=10)
    wider = copy_of(rolling_forecast(GARCH(), X[["C", "B", "A"]], cv), X[["C", "B", "A"]])
    models = {"model": GARCH(targets=["A", "C"]), "copy": wider}
    result = compare_models(models, X, cv, **options)
    assert_allclose(*(result.losses.xs(name, level="model", axis=1) for name in models))
    assert result.table.filter(regex="IS-|n_par").iloc[1].isna().all() and result.failures.empty


def test_weights_go_by_the_order_of_the_models_assets():
    turned = copy_of(rolling_forecast(EWMA(), X[["C", "B", "A"]], CV), X[["C", "B", "A"]])
    result = compare_models({"a": EWMA(), "b": turned}, X, CV, metrics="fz0", weights=[3, 1, 0])
    assert_allclose(*result.losses.T.to_numpy())


@pytest.mark.filterwarnings("error")
def test_undated_rows_and_longer_horizons():
    values, ahead = X.to_numpy(), {"horizon": 5, "cumulative": True}
    models = {"model": GARCH(), "same": rolling_forecast(GARCH(), values, CV, **ahead)}
    result = compare_models(models, values, CV, metrics="qlike", y=values**2, **ahead)
    assert_allclose(*result.losses.T.to_numpy())
    alone = {"outside": Forecast.from_moments(values, variance=VARIANCE.to_numpy())}
    expected = (np.log(VARIANCE) + X**2 / VARIANCE)[600:].sum(axis=1)
    assert_allclose(compare_models(alone, values, CV, metrics="qlike").losses.iloc[:, 0], expected)


def test_a_forecast_that_would_not_compare_is_refused():
    whole = Forecast.from_moments(X, variance=VARIANCE)
    for forecast, options, message in [
        (Forecast.from_moments(X, variance=VARIANCE[610:]), {}, "lacks 10 of the 400 test rows"),
        (Forecast.from_moments(X[["A", "B"]], variance=VARIANCE), {}, "lacks the asset 'C'"),
        (whole, {"horizon": 5}, "has horizon=1"),
        (whole, {"metrics": "covariance_mad"}, "needs a model"),
        (Forecast.from_moments(X, covariance=MATRICES), {"per_asset": True}, "of covariances"),
        (GARCH().fit(X).forecast(5), {}, "looks past the data"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare_models({"GARCH": GARCH(), "outside": forecast}, X, CV, **options)
    halved = Forecast.from_moments(X / 2, variance=VARIANCE / 4)
    with pytest.warns(UserWarning, match="scored on different returns"):
        compare_models({"GARCH": GARCH(), "outside": halved}, X, CV)
