"""Input that is only written differently gives the result of the clean input."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from tests.contract import is_correlation
from tests.untidy.common import N_SHORT, OnShortSample, copy_of, short, short_fit

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def read_only(X):
    values = X.to_numpy().copy()
    values.flags.writeable = False
    return values


def to_polars(X, dates=None):
    dates = pl.Series(X.index.to_numpy().astype("datetime64[D]")) if dates is None else dates
    return pl.DataFrame({"day": dates, **{label: X[label].to_numpy() for label in X}})


DATED = {
    "ISO strings": lambda X: X.set_axis(X.index.strftime("%Y-%m-%d")),
    "date objects": lambda X: X.set_axis(X.index.date),
    "integers like 20000103": lambda X: X.set_axis(X.index.strftime("%Y%m%d").astype(int)),
    "nanoseconds": lambda X: X.set_axis(X.index.as_unit("ns")),
    "a level of the index": lambda X: pd.concat({"daily": X}),
    "a column": lambda X: X.reset_index(names="day"),
    "a column and the index": lambda X: X.assign(day=X.index),
    "a last column of strings": lambda X: X.assign(day=X.index.astype(str)).reset_index(drop=True),
    "polars": to_polars,
    "polars with strings": lambda X: to_polars(X, list(X.index.astype(str))),
    "nullable": lambda X: X.astype("Float64"),
    "objects": lambda X: X.astype(object),
}
UNDATED = {
    "read-only": read_only,
    "Fortran": np.asfortranarray,
    "strided": lambda X: X.to_numpy().repeat(2, axis=1)[:, ::2],
    "lists": lambda X: X.to_numpy().tolist(),
    "polars": lambda X: to_polars(X).drop("day"),
}


def with_empty_rows(X):
    """An empty first row, as from diff, and empty Sundays."""
    return X.reindex(X.index.union(pd.date_range("2000-01-02", X.index[-1], freq="7D")))


class TestSameAsClean(OnShortSample):
    def test_empty_rows(self, estimator, model, X):
        padded = with_empty_rows(X)
        seen = padded.index.isin(X.index)
        other = clone(estimator).fit(padded)
        pd.testing.assert_series_equal(other.params_, model.params_, check_exact=True)
        for given in (
            padded,
            padded.to_numpy(),
            np.ma.masked_equal(padded.fillna(-99).to_numpy(), -99),
        ):
            predicted, scores = other.predict(given), other.score_samples(given)
            assert len(predicted) == len(padded) and np.isfinite(predicted).all()
            assert_array_equal(predicted[seen], model.predict(X))
            assert_array_equal(np.isfinite(scores), seen)
            assert np.isnan(other.transform(given)[~seen]).all()
            assert other.score(given) == pytest.approx(model.score(X), rel=1e-12)
        assert other.filter(padded).index.equals(padded.index)

    def test_only_empty_rows(self, model, X):
        later = (X[:2] * np.nan).shift(1000, freq="D")
        assert_allclose(model.filter(later).covariance, [model.covariance_] * 2, rtol=1e-10)
        assert_allclose(model.forecast(2, later, n_paths=9).covariance[0], model.covariance_)
        assert_array_equal(copy_of(model).partial_fit(later).covariance_, model.covariance_)
        with pytest.raises(ValueError, match="no observed return"):
            model.score(later)

    def test_rows_out_of_order(self, estimator, model, X):
        X = with_empty_rows(X)
        shuffled = np.random.default_rng(0).permutation(len(X))
        with pytest.warns(UserWarning, match="train on the future.*RollingWindowSplit") as caught:
            other = clone(estimator).fit(X.iloc[shuffled])
        assert caught[0].filename == __file__
        assert_array_equal(other.covariance_, model.covariance_)
        for order in (shuffled, np.arange(len(X))[::-1]):
            for method in ("predict", "transform", "score_samples"):
                with pytest.warns(UserWarning, match="not in time order"):
                    answer = getattr(other, method)(X.iloc[order])
                assert_array_equal(answer, getattr(model, method)(X)[order])

    def test_dates_and_types(self, model, X):
        # Only by their dates can these rows be placed inside the training rows.
        middle, clean = X[50:80], model.predict(X)
        for name, write in DATED.items():
            assert_allclose(model.predict(write(middle)), clean[50:80], 1e-9, 1e-12, err_msg=name)
            assert list(model.filter(write(middle)).index) == list(middle.index), name
        for name, write in UNDATED.items():
            assert_array_equal(model.predict(write(X)), clean, err_msg=name)

    def test_narrow_types(self, model, X):
        for narrow in (X.astype("float32"), X.round().astype(int), X.round().astype("Int8")):
            assert_array_equal(model.predict(narrow), model.predict(narrow.astype(float)))

    def test_periods_and_integer_labels(self, estimator, model, X):
        X = X.to_period("D").set_axis([30, 10, 20], axis=1).astype("Float64")
        other = clone(estimator).fit(X)
        assert_allclose(other.predict(X[50:]), model.predict(short(estimator))[50:], 1e-9, 1e-12)
        assert other.filter(X).variance.index.equals(X.index)
        assert list(other.forecast().variance.columns) == [30, 10, 20]
        assert other.params_.index.is_unique

    def test_time_zones_and_levels_of_labels(self, estimator, model, X):
        clean, labels = model.predict(X), [("eu", "A"), ("eu", "B"), ("us", "A")]
        X = X.tz_localize("Asia/Tokyo")
        X.columns = pd.MultiIndex.from_tuples(labels, names=["region", "name"])
        other = clone(estimator).fit(X)
        for given in (X[50:], X[50:].tz_convert("UTC"), X[50:].rename(str)):
            assert_allclose(other.predict(given), clean[50:], 1e-9, 1e-12)
        pd.testing.assert_index_equal(other.forecast().variance.columns, X.columns)
        assert other.forecast().pair(*labels[:2]).shape == (1, 2)
        assert len(other.summary().parameters) == len(model.params_)

    @pytest.mark.filterwarnings("ignore:.*does not hold standardized residuals")
    def test_a_mix_of_units(self, estimator, model, X):
        if is_correlation(model):  # residuals in other units are brought to a unit mean square
            X = X / np.sqrt((X**2).mean())
            model = clone(estimator).fit(X)
        units = np.array([0.01, 1.0, 100.0])
        mixed, clean = clone(estimator).fit(X * units).filter(X * units), model.filter(X)
        assert_allclose(mixed.volatility / units, clean.volatility, rtol=1e-3)
        assert_allclose(mixed.correlation, clean.correlation, atol=1e-3)

    def test_input_is_neither_changed_nor_kept(self, estimator, X):
        values = np.ascontiguousarray(X.to_numpy()[:30]).copy()
        model = copy_of(short_fit(estimator)).partial_fit(values)
        assert_array_equal(values, X[:30])
        state = model._fitted.history[-1][0]
        assert len(state) == 30 and not np.shares_memory(state, values)

    def test_set_output(self, model, X):
        expected, padded = model.transform(X), with_empty_rows(X)
        frame = copy_of(model).set_output(transform="pandas").transform(padded)
        pd.testing.assert_frame_equal(
            frame, pd.DataFrame(expected, X.index, X.columns).reindex(padded.index)
        )
        frame = copy_of(model).set_output(transform="polars").transform(to_polars(X))
        assert frame.columns == ["A", "B", "C"] and len(frame) == N_SHORT
        assert_array_equal(frame.to_numpy(), expected)
