"""`filter(X, horizon)` is `forecast(horizon)` from every row, and cannot look ahead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skgarch.base._estimator import fitted_state
from tests.contract import N_TRAIN, PerEstimator
from tests.estimators import ESTIMATORS

FEW = {"n_paths": 120}


class TestEveryEstimator(PerEstimator):
    estimators = ESTIMATORS

    @pytest.mark.parametrize("cumulative", [False, True])
    def test_cannot_look_ahead(self, model, X, cumulative):
        test = X[N_TRAIN : N_TRAIN + 7]
        changed = test.copy()
        known = getattr(getattr(model, "volatility", None) or model, "known_ahead", None)
        hidden = test.columns.difference(np.atleast_1d([] if known is None else known))
        changed.loc[test.index[2:], hidden] *= -2.5
        before, after = (model.filter(x, 3, cumulative=cumulative, **FEW) for x in (test, changed))
        for name in ("mean", "covariance"):  # row 4 is forecast from the rows up to 1
            assert_array_equal(getattr(before, name)[:5], getattr(after, name)[:5])
        assert_array_equal(before.value_at_risk(0.1)[:5], after.value_at_risk(0.1)[:5])
        if cumulative and not np.array_equal(model.predict(test), model.predict(changed)):
            assert not np.array_equal(before.covariance[5:], after.covariance[5:])

    def test_is_the_forecast_from_each_row(self, model, X):
        placed = fitted_state(model)
        exact = placed.model.expected(placed.state, 2) is not None
        rows, n_paths = (X[:750], 2) if exact else (X[698:700], 3000)
        found = model.filter(rows, 4, n_paths=n_paths)
        for row in (4, 300, 701, 749) if exact else (699,):
            expected = model.forecast(4, X[: row - 3], future="resample")
            k, sd = rows.index.get_loc(X.index[row]), expected.volatility.to_numpy()[3]
            error = (found.covariance[k] - expected.covariance[3]) / np.outer(sd, sd)
            assert np.abs(error).max() < (1e-9 if exact else 0.1)
            assert_allclose(found.mean.iloc[k], expected.mean.iloc[3], atol=1e-9 if exact else 0.1)
        assert np.isfinite(found.loglik).all()

    def test_test_rows_are_the_tail_of_all_rows(self, model, X):
        whole = model.filter(X[N_TRAIN - 3 : N_TRAIN + 3], 3, cumulative=True, **FEW)
        tail = model.filter(X[N_TRAIN : N_TRAIN + 3], 3, cumulative=True, **FEW)
        assert_allclose(tail.covariance, whole.covariance[3:], rtol=1e-9, atol=1e-12)
        assert_allclose(tail.std_residuals, whole.std_residuals[3:], rtol=1e-9)
