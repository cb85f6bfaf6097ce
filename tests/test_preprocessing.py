import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgarch import GARCH
from skgarch._io.panel import arrange
from skgarch.datasets import make_dcc
from skgarch.preprocessing import PriceReturns, Winsorizer
from tests.untidy.common import N_SHORT, EveryEstimator, short, short_fit

RETURNS = make_dcc(300, 2, random_state=0)
PRICES = 50 * np.exp(RETURNS.cumsum() / 100)


def to_polars(X):
    dates = X.index.to_numpy().astype("datetime64[D]")
    return pl.DataFrame({"date": dates, **{label: X[label].to_numpy() for label in X}})


def expected_failures(_):
    return {
        "check_fit1d": "one series of prices is valid input",
        "check_methods_sample_order_invariance": "rows are a time series",
        "check_methods_subset_invariance": "rows are a time series",
    }


@parametrize_with_checks([PriceReturns()], expected_failed_checks=expected_failures)
def test_sklearn_check(estimator, check, monkeypatch):
    def lift_zeros(table):
        """The checks make their data "positive" by moving its minimum to zero."""
        return arrange(table._replace(values=np.where(table.values == 0, 0.5, table.values)))

    monkeypatch.setattr("skgarch.preprocessing._prices.arrange", lift_zeros)
    check(estimator)


def test_returns_agree_with_pandas():
    assert_frame_equal(PriceReturns().fit_transform(PRICES), 100 * np.log(PRICES).diff())
    simple = PriceReturns(kind="simple", scale=1).fit_transform(PRICES)
    assert_frame_equal(simple, PRICES.pct_change())


def test_a_gap_is_spanned_by_one_return():
    prices = [[100, np.nan], [np.nan, np.nan], [np.nan, 10], [110, 11], [121, np.nan]]
    expected = [[np.nan, np.nan]] * 3 + [[10, 10], [10, np.nan]]
    assert_allclose(PriceReturns(kind="simple").fit_transform(prices), expected)


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray])
def test_later_prices_follow_the_last_ones_seen(convert):
    prices = PRICES.copy()
    prices.iloc[195:200, 0] = prices.iloc[240:250, 1] = np.nan
    model = PriceReturns().partial_fit(convert(prices[:200]))
    whole = model.transform(convert(prices))
    assert np.isfinite(np.asarray(whole)[200]).all()
    assert_array_equal(model.transform(convert(prices[200:])), whole[200:])
    model.partial_fit(convert(prices[200:250]))
    assert_array_equal(model.transform(convert(prices[250:])), whole[250:])
    assert_array_equal(model.transform(convert(prices)), whole)


def test_dated_prices_never_see_later_ones():
    model = PriceReturns().fit(PRICES)
    assert_allclose(model.transform(PRICES[100:110]), RETURNS[100:110], atol=1e-10)
    with pytest.raises(ValueError, match="new rows only"):
        model.partial_fit(PRICES[-1:])


def test_newest_first_prices():
    with pytest.warns(UserWarning, match="not in time order"):
        returns = PriceReturns().fit_transform(PRICES[::-1])
    assert_frame_equal(returns, PriceReturns().fit_transform(PRICES)[::-1])


def test_passthrough():
    returns = PriceReturns(passthrough="spread").fit_transform(PRICES.assign(spread=-1.0))
    assert returns.iloc[0].isna().all()
    assert_allclose(returns[1:], RETURNS.assign(spread=-1.0)[1:], atol=1e-10)


@pytest.mark.parametrize("price", [0.0, -37.6])
def test_prices_at_or_below_zero(price):
    prices, model = PRICES.copy(), PriceReturns().fit(PRICES[:2])
    prices.loc["2000-01-05", "B"] = price
    for call in (PriceReturns().fit, model.transform, model.partial_fit):
        with pytest.raises(ValueError, match=f"'B' is {price:g} at 2000-01-05. Set it to NaN"):
            call(prices[2:])
    assert_allclose(model.transform(PRICES[2:].to_numpy()), RETURNS[2:], atol=1e-10)


def test_a_change_of_units_is_a_bad_tick_and_no_thousands_separator():
    returns = PriceReturns(kind="simple", scale=1).fit_transform([950.25, 1.001, 2000.0])
    assert_allclose(returns[1:, 0], [1.001 / 950.25 - 1, 2000 / 1.001 - 1])


def test_winsorizer_clips_at_the_training_limits():
    train = RETURNS.mask(RETURNS > 2)
    model = Winsorizer(k=2).fit(train)
    low, high = (train.mean() + k * train.std(ddof=0) for k in (-2, 2))
    assert_allclose([model.lower_, model.upper_], [low, high])
    assert_frame_equal(model.transform(3 * train), (3 * train).clip(low, high, axis=1))
    with pytest.raises(ValueError, match="'B' is empty"):
        model.fit(train.assign(B=np.nan))


@pytest.mark.parametrize("step", [PriceReturns(), Winsorizer()], ids=repr)
class TestBoth:
    def test_dates_reach_the_next_step(self, step):
        expected = clone(step).fit_transform(PRICES)
        for given in (PRICES.reset_index(), to_polars(PRICES), PRICES.rename(str)):
            result = clone(step).fit_transform(given)
            assert list(result.index) == list(PRICES.index) and list(result) == ["A", "B"]
            assert_array_equal(result, expected)
        assert type(clone(step).fit_transform(PRICES.to_numpy())) is np.ndarray

    def test_set_output(self, step):
        expected = clone(step).fit_transform(PRICES)
        to_pandas, polars = (clone(step).set_output(transform=k) for k in ("pandas", "polars"))
        assert list(to_pandas.fit_transform(PRICES.reset_index()).index) == list(PRICES.index)
        assert list(to_pandas.fit_transform(PRICES.to_numpy())) == ["x0", "x1"]
        assert polars.fit_transform(to_polars(PRICES)).columns == ["A", "B"]
        assert_array_equal(polars.transform(to_polars(PRICES)).to_numpy(), expected)

    def test_misuse(self, step):
        with pytest.raises(NotFittedError):
            clone(step).transform(PRICES)
        with pytest.raises(ValueError, match="order differs"):
            clone(step).fit(PRICES).transform(PRICES[["B", "A"]])
        for name in step.get_params():
            with pytest.raises(ValueError, match=name):
                clone(step).set_params(**{name: "other"}).fit(PRICES)


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray, to_polars, pd.DataFrame.reset_index])
def test_pipeline(convert, output):
    pipeline = make_pipeline(PriceReturns(), Winsorizer(k=50), GARCH(targets=[1]))
    pipeline.set_output(transform=output).fit(convert(PRICES[:200]))
    expected = GARCH().fit(RETURNS["B"][1:200]).predict(RETURNS["B"][1:])
    assert_allclose(pipeline.predict(convert(PRICES))[1:], expected, rtol=1e-6)
    assert_allclose(pipeline.predict(convert(PRICES[200:])), expected[199:], rtol=1e-6)
    assert pipeline.transform(convert(PRICES)).shape == (300, 1)
    assert list(pipeline.get_feature_names_out()) in (["B"], ["x1"])


class TestEveryModelTakesTheEmptyFirstRow(EveryEstimator):
    @pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
    def test_pipeline(self, estimator):
        returns = short(estimator).to_numpy()
        prices = np.exp(np.vstack([np.zeros(3), returns]).cumsum(axis=0) / 100)
        pipeline = make_pipeline(PriceReturns(), clone(estimator)).fit(prices)
        assert len(pipeline.predict(prices)) == N_SHORT + 1
        assert pipeline.score(prices) == pytest.approx(
            short_fit(estimator).score(returns), abs=1e-4
        )


def test_differences_take_any_sign():
    yields = pd.DataFrame(
        {"2y": [0.1, 0.0, np.nan, -0.25, 1.0, 900.0]}, pd.date_range("2020", periods=6)
    )
    model = PriceReturns(kind="difference").fit(yields[:3])
    expected = 100 * yields.ffill().diff().where(yields.notna())
    assert_frame_equal(model.transform(yields), expected)
    assert_frame_equal(model.transform(yields[3:]), expected[3:])
    with pytest.raises(ValueError, match='kind="difference"'):
        PriceReturns().fit(yields)
