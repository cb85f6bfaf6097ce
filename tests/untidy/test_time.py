"""Where X stands in time, and how a correlation model's drivers are matched to it."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skgarch import DCC, GARCH
from skgarch.correlation._fit import CorrelationFit
from skgarch.datasets import make_garch
from skgarch.volatility._fit import VolatilityFit
from tests.contract import PerEstimator, is_correlation, sample_for
from tests.estimators import DEFAULTS
from tests.untidy.common import N_SHORT as N
from tests.untidy.common import EveryEstimator, copy_of, short_fit

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def same(first, second):
    assert_allclose(first, second, rtol=1e-9, atol=1e-12)


class TestPlacement(EveryEstimator):
    @pytest.fixture
    def model(self, estimator):
        return copy_of(short_fit(estimator))

    @pytest.fixture
    def X(self, estimator):
        return sample_for(estimator)[: N + 60]

    def test_dated_rows_follow_the_training_rows_before_them(self, model, X):
        whole = model.predict(X)
        for start in (1, 70, N - 1, N):
            same(model.predict(X[start:]), whole[start:])
            same(model.predict(X[start : start + 1]), whole[start : start + 1])
        same(model.predict(X.shift(-3000, freq="D")), whole)
        same(model.predict(X[N:].shift(3000, freq="D")), whole[N:])

    def test_undated_rows_replay_or_follow(self, model, X):
        values, whole = X.to_numpy(), model.predict(X)
        same(model.predict(values[:10]), whole[:10])
        for rows in (X[:9], X[1:30], X[:10] + np.eye(10, 3, k=-9)):
            same(model.predict(rows.to_numpy()), model.predict(rows.shift(3000, freq="D")))

    def test_after_partial_fit(self, model, X):
        whole = model.predict(X)
        model.partial_fit(X[N : N + 20]).partial_fit(X[N + 20 : N + 25])
        for start in (0, 70, N, N + 22, N + 25):
            same(model.predict(X[start:]), whole[start:])
        model.partial_fit(X[N + 25 : N + 30].to_numpy()).partial_fit(X[N + 30 : N + 40])
        for start in (N + 10, N + 30, N + 35, N + 40):
            same(model.predict(X[start:]), whole[start:])
        same(model.predict(X.to_numpy()), whole)
        same(model.predict(X[N + 40 :].to_numpy()), whole[N + 40 :])

    def test_undated_rows_are_always_new(self, model, X):
        again = X[:12].to_numpy()
        expected = model.forecast(1, X[:12].shift(3000, freq="D")).covariance[0]
        same(model.partial_fit(again).covariance_, expected)

    def test_dates_after_undated_training(self, estimator, model, X):
        whole, model = model.predict(X), clone(estimator).partial_fit(X[:N].to_numpy())
        same(model.predict(X[N:]), whole[N:])
        model.partial_fit(X[N : N + 20])
        for start in (0, N, N + 10, N + 20):
            same(model.predict(X[start:]), whole[start:])
        with pytest.raises(ValueError, match="new rows only"):
            model.partial_fit(X[N + 19 :])

    def test_dates_of_another_kind_are_refused(self, model, X):
        for other in (X[N:].tz_localize("UTC"), X[N:].to_period("D")):
            for call in (model.predict, model.partial_fit):
                with pytest.raises(ValueError, match=r"cannot be compared.*tz_localize"):
                    call(other)

    def test_one_new_row_runs_one_row(self, model, X, monkeypatch):
        lengths = []

        def spy_on(run):
            def spy(self, states, rows, *options, **named):
                lengths.append(rows.shape[1])
                return run(self, states, rows, *options, **named)

            return spy

        for kind in {type(model._model), VolatilityFit, CorrelationFit}:  # wrappers run their steps
            monkeypatch.setattr(kind, "run", spy_on(kind.run))
        model.partial_fit(X[N : N + 1]).forecast()
        assert max(lengths) == 1


def test_partial_fit_never_copies_the_past():
    values = np.random.default_rng(0).standard_normal((300_000, 1))  # dwarfs the interpreter's own
    X = pd.DataFrame(values, pd.date_range("2000", periods=len(values), freq="min"))
    model = GARCH().fit(X[:150_000]).partial_fit(X[150_000:-300])
    rows = [X[k : k + 1] for k in range(len(X) - 300, len(X))]
    model.partial_fit(rows[0]).forecast()
    tracemalloc.start()
    for row in rows[1:]:
        model.partial_fit(row)
    model.forecast()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 3
    assert len(model._fitted.history) <= 2 + np.log2(len(rows))


def test_hold_takes_the_last_value_before_the_forecast():
    X = make_garch(300, 2, random_state=0)
    model = GARCH(targets="A", mean_exog="B").fit(X)
    unknown = X[100:105].assign(B=np.nan)
    held = model.forecast(3, unknown, future="hold", n_paths=5)
    given = model.forecast(3, unknown, future={"B": [X["B"].iloc[99]] * 2}, n_paths=5)
    assert_array_equal(held.mean, given.mean)


def test_a_model_without_drivers_passes_over_them():
    X = sample_for(DCC())[:N]
    model = DCC().fit(X, drivers=X[::2])
    assert_array_equal(model.predict(X, drivers=X[::2]), short_fit(DCC()).predict(X))


class TestDrivers(PerEstimator):
    estimators = [e for e in DEFAULTS if is_correlation(e) and e._reads_drivers()]

    @pytest.fixture(scope="class")
    @staticmethod
    def data():
        """Residuals whose correlation is high after a fall of the driver "index"."""
        rng, dates = np.random.default_rng(0), pd.bdate_range("2020", periods=500)
        drivers = pd.DataFrame(rng.standard_normal((500, 2)), dates, ["index", "noise"])
        rho, z = np.where(drivers["index"].shift() < 0, 0.9, 0.0), rng.standard_normal((2, 500))
        X = pd.DataFrame({"A": z[0], "B": rho * z[0] + np.sqrt(1 - rho**2) * z[1]}, dates)
        return X, drivers

    @pytest.fixture
    def estimator_on_index(self, estimator):
        options = {"transition": "index"} if "transition" in estimator.get_params() else {}
        return clone(estimator).set_params(**options)

    @pytest.fixture
    def model(self, estimator_on_index, data):
        return estimator_on_index.fit(data[0][:400], drivers=data[1])

    def test_drivers_are_lagged_by_the_model(self, model, data):
        X, drivers = data
        rho = model.predict(X, drivers=drivers)[1:, 0, 1]
        fell = drivers["index"].to_numpy()[:-1] < 0
        assert rho[fell].mean() > rho[~fell].mean() + 0.1
        changed = drivers.copy()
        changed.iloc[450] = 3.0 if fell[450] else -3.0
        moved = model.predict(X, drivers=changed)[1:, 0, 1] != rho
        assert 1 + moved.argmax() == 451

    def test_drivers_are_matched_by_date_or_else_by_position(self, model, data):
        X, drivers = data
        whole = model.predict(X, drivers=drivers)
        for given in (drivers, drivers[::-1], drivers.reset_index(), drivers[300:].to_numpy()):
            same(model.predict(X[300:], drivers=given), whole[300:])
        same(model.predict(X[300:].to_numpy(), drivers=drivers[300:]), whole[300:])
        padded = X[400:].asfreq("D")
        same(model.predict(padded, drivers=drivers)[padded["A"].notna()], whole[400:])
        same(model.forecast(1, X[:450], drivers=drivers).correlation[0], whole[450])
        same(model.partial_fit(X[400:450], drivers=drivers).covariance_, whole[450])

    def test_drivers_that_do_not_match_are_refused(self, model, data):
        X, drivers = data
        for given, message in [
            (None, "fitted with drivers="),
            (drivers[1:], "no row for 2020-01-01"),
            (drivers.iloc[[0, *range(500)]], "duplicate date 2020-01-01"),
            (drivers.to_numpy()[1:], "499 rows, and X 500"),
            (drivers[["noise", "index"]], "order differs"),
            (drivers.tz_localize("UTC"), "time zone"),
            (drivers * np.inf, "drivers.*'index' is infinite"),
            ("index", "drivers must be a frame"),
        ]:
            with pytest.raises(ValueError, match=message):
                model.predict(X, drivers=given)
        with pytest.raises(ValueError, match="future="):
            model.forecast(2, drivers=drivers)
