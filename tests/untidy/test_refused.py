"""What cannot be modelled is refused before any work, with its cause and its cure."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

from skgarch import CCC, GARCH, EventGARCH, MultiscaleGARCH, PooledGARCH, RegressorGARCH
from skgarch._numeric import limits
from skgarch.correlation._base import estimate_scaled
from skgarch.datasets import make_garch
from tests.contract import is_volatility
from tests.untidy.common import OnShortSample, copy_of


def with_cell(value):
    return lambda X: X.assign(B=X["B"].astype(type(value)).mask(X.index == "2000-01-05", value))


def as_text(pattern, comma=False):
    return lambda X: X.assign(B=[pattern.format(x).replace(".", ".,"[comma]) for x in X["B"]])


def with_dates(spelling):
    return lambda X: X[X.index.day <= 12].rename(lambda day: day.strftime(spelling))


UNREADABLE = [
    (with_cell(np.inf), r"'B' is infinite.*2000-01-05.*NaN"),
    (with_cell(-1e200), r"'B' is infinite or absurdly large.*2000-01-05"),
    (with_cell("#DIV/0!"), r"'B' holds text: '#DIV/0!' at 2000-01-05.*na_values"),
    (as_text("{:.2f}", comma=True), r"'B' holds text.*decimal=','"),
    (as_text("{:.2f}%"), r"'B' holds text.*percent signs"),
    (as_text("${:.2f}"), r"'B' holds text.*currency signs"),
    (as_text("{:.2f}"), r"'B' holds text.*astype\(float\)"),
    (lambda X: X.assign(B="Decile 10"), r"'B' holds text.*drop the column"),
    (lambda X: pl.DataFrame({"A": [1.0, 2.0], "B": ["x", "y"]}), r"'B' holds text"),
    (lambda X: X.assign(B=1j), r"Complex.*'B'"),
    (lambda X: X.assign(B=pd.Timedelta(days=1)), r"'B' holds timedelta"),
    (lambda X: X.iloc[[0, 1, 2, 2, 3]], r"duplicate date 2000-01-05.*duplicated"),
    (lambda X: X.set_axis(X.index.where(X.index != "2000-01-05")), r"Row 2.*no date"),
    (with_dates("%d/%m/%Y"), r"Day and month are ambiguous.*to_datetime"),
    (with_dates("%d/%m/%y"), r"two-digit year.*to_datetime"),
    (lambda X: X.assign(day=X.index.shift(1, "D")), r"two sets of dates.*'day'"),
    (lambda X: X.set_axis(["A", "B", "A"], axis=1), r"two columns labelled 'A'"),
    (lambda X: X.T, r"transpose"),
    (lambda X: X[:0], r"X is empty"),
    (lambda X: pl.DataFrame({"A": [1.0]}).lazy(), r"collect"),
    (lambda X: "returns.csv", r"array or a frame.*'returns.csv'"),
]
UNFIT = [
    (lambda X: X.assign(B=0.0), r"'B' is constant.*Drop"),
    (lambda X: X.assign(B=0.1), r"'B' is constant.*Drop"),
    (lambda X: X.assign(B=np.nan), r"'B' is empty.*Drop"),
    (lambda X: X[:1], r"needs at least 2"),
    (lambda X: X * np.nan, r"needs at least 2"),
]
OTHER_COLUMNS = [
    (lambda X: X[["A", "B"]], r"2 features.*missing: \['C'\]"),
    (lambda X: X.assign(D=1.0), r"not seen in fit: \['D'\]"),
    (lambda X: X.rename(columns={"B": "b"}), r"missing: \['B'\]; not seen in fit: \['b'\]"),
    (lambda X: X[["C", "B", "A"]], r"order differs.*Select \['A', 'B', 'C'\]"),
    (lambda X: X.to_numpy()[0], r"Reshape"),
]
COLUMN_OPTIONS = ("targets", "mean_exog", "variance_exog", "split_features", "transition")


BORROWING = PooledGARCH | MultiscaleGARCH | EventGARCH | RegressorGARCH


class TestRefused(OnShortSample):
    def test_data_in_fit(self, estimator, X):
        for spoil, message in UNREADABLE + UNFIT:
            # The recommended models refuse a bad column only if no other can stand in for it.
            is_alone = "'B' is" in message and isinstance(estimator, BORROWING)
            with pytest.raises(ValueError, match=message):
                clone(estimator).fit(spoil(X)[["B"]].assign(cash=0.0) if is_alone else spoil(X))

    def test_data_after_fit(self, model, X):
        model = copy_of(model)
        for spoil, message in UNREADABLE + OTHER_COLUMNS:
            given = spoil(X)
            for call in (model.predict, model.partial_fit, lambda X: model.forecast(1, X)):
                with pytest.raises(ValueError, match=message):
                    call(given)

    def test_any_bad_parameter(self, estimator, X):
        for name in estimator.get_params():
            with pytest.raises(ValueError, match=name):
                clone(estimator).set_params(**{name: -1.5j}).fit(X)

    def test_unknown_columns(self, estimator, X):
        for name in set(COLUMN_OPTIONS) & set(estimator.get_params()):
            for key in ("VIX", 3):
                with pytest.raises(ValueError, match=rf"{name} names the column {key!r}.*'A', 'B'"):
                    clone(estimator).set_params(**{name: key}).fit(X)

    def test_absurd_sizes(self, estimator, model, X):
        for name in {"mesh", "max_thresholds"} & set(estimator.get_params()):
            with pytest.raises(ValueError, match=rf"{name} must be.* to \d"):
                clone(estimator).set_params(**{name: 10**6}).fit(X)
        for call in (model.forecast, model.simulate):
            with pytest.raises(ValueError, match=r"horizon must be.*1,000,000"):
                call(10**9)
            with pytest.raises(ValueError, match=r"n_paths must be.*10,000,000"):
                call(5, n_paths=10**10)
        with pytest.raises(ValueError, match="Lower n_paths or horizon"):
            model.simulate(10**5, 10**6)
        with pytest.raises(ValueError, match="over the limit"):
            model.forecast(10**5, n_paths=10**6, shocks="bootstrap")

    def test_too_many_matrices(self, model, X, monkeypatch):
        whole = model.filter(X).covariance
        monkeypatch.setattr(limits, "MAX_RESULT_BYTES", whole.nbytes - 1)
        monkeypatch.setattr(limits, "BLOCK_SIZE", 500)
        with pytest.raises(ValueError, match=r"score.*pair.*portfolio_variance"):
            model.filter(X).covariance if is_volatility(model) else model.predict(X)
        forecast = model.filter(X)
        assert np.allclose(forecast.pair("A", "B")["covariance"], whole[:, 0, 1])
        assert np.allclose(forecast.portfolio_variance([1, 1, 1]), whole.sum(axis=(1, 2)))
        assert np.isfinite(model.score(X))


def test_the_limits_lie_above_real_use():
    limits.check_size((2000, 500, 500), "Eight years of 500 assets", "")
    limits.check_size((1_000_000, 10, 50), "A million paths of 50 assets", "")
    model = GARCH().fit(make_garch(300, random_state=0))
    assert len(model.forecast(25_000).variance) == 25_000
    assert model.simulate(1, 1_000_000, random_state=0).shape == (1_000_000, 1, 1)


def test_a_stack_of_five_gigabytes_is_refused():
    z = np.random.default_rng(0).standard_normal((17_000, 200))
    with pytest.raises(ValueError, match=r"\(17000, 200, 200\) would take 5.1 GiB"):
        CCC().fit(z[:500]).predict(z)


def test_default_labels_in_another_order():
    X = pd.DataFrame(make_garch(200, 3, random_state=0).to_numpy())
    for order in ([1, 0, 2], slice(None, None, -1)):
        with pytest.raises(ValueError, match="order differs"):
            GARCH().fit(X).predict(X.iloc[:, order])


def test_a_set_of_columns_has_no_order():
    with pytest.raises(ValueError, match="targets must be a list"):
        GARCH(targets={"A", "B"}).fit(make_garch(200, 2, random_state=0))


def test_residuals_that_are_all_zero():
    rows = np.array([[0.0, 1.0], [np.nan, -1.0]])
    with pytest.raises(ValueError, match="residual of column 'A' is constant"):
        estimate_scaled(CCC(), rows, ["A", "B"], np.ones(2))
