"""The contract that every estimator keeps. Subclass `Contract` with a list of `estimators`."""

import copy
import dataclasses
import functools
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skgarch._numeric.problem import differences
from skgarch.base._estimator import fitted_state
from skgarch.correlation._base import BaseCorrelation
from skgarch.datasets import make_dcc, make_tree_dcc
from skgarch.volatility._base import is_volatility_model
from skgarch.volatility._parametric import ParametricVolatility
from tests.nesting import nested_in

N_TRAIN = 700
DYNAMICS = ["persistence", "long_run_variance"]


def is_correlation(estimator):
    return isinstance(estimator, BaseCorrelation)


def is_volatility(estimator):
    return is_volatility_model(estimator)


@functools.cache
def _samples():
    """Residuals with regimes in their correlations, and returns with regimes in variance too."""
    returns, truth = make_tree_dcc(800, 3, right=(0, 0, 0.1), return_truth=True, random_state=1)
    residuals = returns / np.sqrt(truth.variance)
    shocks = residuals.to_numpy()
    variance, values = np.ones(3), np.zeros(shocks.shape)
    for t in range(len(shocks)):
        last = values[t - 1]
        variance = 0.05 + np.where(last[1] <= 0, 0.2, 0.02) * last**2 + 0.8 * variance
        variance[0] += 0.6 * (last[1] <= 0)
        values[t] = np.sqrt(variance) * shocks[t]
    return residuals, pd.DataFrame(values + 0.03, returns.index, returns.columns)


def sample_for(estimator):
    """800 dated rows of columns A, B and C, of the kind that the estimator takes."""
    return _samples()[not is_correlation(estimator)].copy()


def name_of(estimator):
    return " ".join(repr(estimator).split())


_FITTED = {}


def fitted(estimator):
    """The estimator fitted to the first N_TRAIN rows. Tests share it, and must not change it."""
    key = pickle.dumps(estimator)
    if key not in _FITTED:
        _FITTED[key] = clone(estimator).fit(sample_for(estimator)[:N_TRAIN])
    return _FITTED[key]


def fresh(estimator):
    return pickle.loads(pickle.dumps(fitted(estimator)))


def step_one(model, forecast):
    """The first row of a forecast, in the form of `predict`."""
    if is_volatility(model):
        return forecast.variance.to_numpy()[0]
    return (forecast.correlation if is_correlation(model) else forecast.covariance)[0]


def free_errors(model, errors):
    """Those of the parameters that were estimated, and are not on a bound. The rest have none."""
    assert errors.index.equals(model.params_.index)
    none = errors.index.isin(errors.attrs["on_bound"])
    none |= errors.index.isin([("covariance", "decay")]) & (getattr(model, "decay", 0) != "fit")
    # A correlation regime that ignores news has the same likelihood at every b.
    idle = [key[:-1] + "b" for (_, key), a in model.params_.items() if key.endswith(".a") and not a]
    if getattr(model, "shrinkage", None) == 0:  # otherwise the prior holds it
        none |= errors.index.isin([("correlation", name) for name in idle])
    assert errors[none].isna().all()
    return errors[~none]


def identified(estimator):
    """A fit to a sample in which its dynamics show: without any, their memory has no error."""
    if fitted(estimator).params_.get(("correlation", "a"), 1) > 0:
        return fitted(estimator)
    returns, truth = make_dcc(N_TRAIN, a=0.06, b=0.9, return_truth=True, random_state=0)
    residuals = returns / np.sqrt(truth.variance)
    return clone(estimator).fit(residuals if is_correlation(estimator) else returns)


def assert_mean_is_near(draws, expected):
    """Within sampling error, and the 3% that DCC's approximate closed form may miss by."""
    error = draws.std() / np.sqrt(len(draws))
    assert draws.mean() == pytest.approx(expected, abs=4 * error + 0.03 * expected)


def simulated_variances(model, horizon, n_paths=400):
    """The conditional variances (n_paths, horizon, N) along seeded paths."""
    placed = fitted_state(model)
    simulation = placed.simulation(placed.end(None), horizon, n_paths, 0, "density", "resample")
    variances = np.empty((n_paths, horizon, len(model.location_)))
    for paths, step, moments, _ in simulation.steps():
        variances[paths, step] = moments.variance
    return variances


def mean_variances(model, horizon, exact):
    if exact:
        placed = fitted_state(model)
        return placed.model.expected(placed.state, horizon).variance
    return simulated_variances(model, horizon).mean(axis=0)


def historical_risk(model, X, horizon=1):
    """Each asset's value at risk and a hedged book's shortfall, with the assets sorted by name."""
    past = model.filter(X, horizon, cumulative=True)
    book = dict(zip(sorted(past.columns), (1.0, 2.0, -0.5)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This is the risk of standardized residuals")
        own = past.value_at_risk(0.05, method="historical").sort_index(axis=1)
        return np.column_stack([own, past.expected_shortfall(0.05, book, method="historical")])


class PerEstimator:
    """Runs each test on each of `estimators`."""

    estimators = ()

    def pytest_generate_tests(self, metafunc):
        if "estimator" in metafunc.fixturenames:
            metafunc.parametrize("estimator", self.estimators, ids=name_of)

    @pytest.fixture
    def X(self, estimator):
        return sample_for(estimator)

    @pytest.fixture
    def model(self, estimator):
        return fitted(estimator)


class Contract(PerEstimator):
    def test_unfitted_model_says_so(self, estimator, X):
        for call in (lambda m: m.predict(X), lambda m: m.forecast(), lambda m: m.params_):
            with pytest.raises(NotFittedError):
                call(clone(estimator))

    def test_shapes_and_positive_definiteness(self, model, X):
        n, predicted = len(model.location_), model.predict(X)
        assert type(predicted) is np.ndarray
        assert model.transform(X).shape == (len(X), n)
        if is_volatility(model):
            assert predicted.shape == (len(X), n)
            assert (predicted > 0).all() and np.isfinite(predicted).all()
            return
        assert predicted.shape == (len(X), n, n)
        assert_allclose(predicted, predicted.transpose(0, 2, 1), rtol=1e-12, atol=1e-15)
        assert np.linalg.eigvalsh(predicted).min() > 0
        if is_correlation(model):
            assert_allclose(np.einsum("tii->ti", predicted), 1, rtol=1e-12)

    @pytest.mark.parametrize("row", [0, 1, 40])
    def test_cannot_look_ahead(self, model, X, row):
        test = X[N_TRAIN:]
        changed = test.copy()
        changed.iloc[row:] = -2.5 * changed.iloc[row:].to_numpy()[::-1]
        for convert in (pd.DataFrame, np.asarray):
            before, after = model.filter(convert(test)), model.filter(convert(changed))
            assert_array_equal(before.covariance[: row + 1], after.covariance[: row + 1])
            assert_array_equal(before.mean[: row + 1], after.mean[: row + 1])

    @pytest.mark.parametrize("horizon", [1, 4])
    def test_historical_risk_cannot_look_ahead(self, model, X, horizon):
        test = X[N_TRAIN:]
        changed = test.copy()
        changed.iloc[40:] = -2.5 * changed.iloc[40:].to_numpy()[::-1]
        before, after = (historical_risk(model, rows, horizon) for rows in (test, changed))
        assert (before > 0).all()
        assert_allclose(before[: 40 + horizon], after[: 40 + horizon], rtol=1e-11)
        assert (before[-1] != after[-1]).all()
        # The first row that is forecast from the training rows alone is today's forecast.
        ahead = model.forecast(horizon, future="resample", n_paths=10)
        with warnings.catch_warnings(action="ignore"):
            today = ahead.value_at_risk(0.05, cumulative=True, method="historical")
        assert_allclose(today.sort_index(axis=1).iloc[-1], before[horizon - 1, :-1], rtol=1e-9)

    def test_historical_risk_ignores_the_order_of_columns(self, estimator, model, X):
        turned = X[["C", "A", "B"]]
        other = clone(estimator).fit(turned[:N_TRAIN])
        # These take the assets in turn, or draw among them, so that the model itself differs.
        is_ordered = re.search("SCC|Forest|random|FastICA", repr(estimator))
        found, expected = (historical_risk(*pair, 3) for pair in ((other, turned), (model, X)))
        if is_ordered:
            assert_allclose(found.mean(axis=0), expected.mean(axis=0), rtol=0.03)
        else:
            assert_allclose(found, expected, rtol=2e-3)

    def test_test_rows_are_the_tail_of_all_rows(self, estimator, model, X):
        whole = model.predict(X)
        assert_allclose(model.predict(X[N_TRAIN:]), whole[N_TRAIN:], rtol=1e-9, atol=1e-12)
        assert_allclose(model.predict(X[300:750]), whole[300:750], rtol=1e-9, atol=1e-12)
        values = X.to_numpy()
        if not re.search("'[ABC]'", repr(estimator)):  # an array has no labels to name
            model = clone(estimator).fit(values[:N_TRAIN])
        assert_allclose(model.predict(values), whole, rtol=1e-9, atol=1e-12)
        assert_allclose(model.predict(values[N_TRAIN:]), whole[N_TRAIN:], rtol=1e-9, atol=1e-12)

    def test_fit_transform(self, estimator, model, X):
        train = X[:N_TRAIN]
        assert_array_equal(clone(estimator).fit_transform(train), model.transform(train))

    def test_transform_whitens(self, model, X):
        z = model.transform(X)
        assert_allclose(z.var(axis=0), 1, atol=0.25)
        if not is_volatility(model):
            assert_allclose(np.corrcoef(z.T), np.eye(z.shape[1]), atol=0.15)

    @pytest.mark.parametrize("scale", [1e-4, 1e4])
    @pytest.mark.filterwarnings("ignore:.*does not hold standardized residuals")
    def test_units_do_not_matter(self, estimator, model, X, scale):
        factor, jacobian = scale**2, len(model.location_) * np.log(scale)
        if is_correlation(model):  # residuals in other units are brought to a unit mean square
            X = X / np.sqrt((X[:N_TRAIN] ** 2).mean())
            model, factor = clone(estimator).fit(X[:N_TRAIN]), 1
        scaled = clone(estimator).fit(X[:N_TRAIN] * scale)
        assert_allclose(scaled.predict(X * scale) / factor, model.predict(X), rtol=1e-4, atol=1e-5)
        assert scaled.score(X * scale) + jacobian == pytest.approx(model.score(X), abs=1e-5)
        risk = historical_risk(model, X[N_TRAIN:], 3)
        assert_allclose(historical_risk(scaled, X[N_TRAIN:] * scale, 3) / scale, risk, rtol=1e-3)

    def test_clone_pickle_and_threads_change_nothing(self, estimator, model, X):
        threads = {k: 2 for k in estimator.get_params() if k.endswith("n_jobs")}
        again = clone(estimator).set_params(**threads).fit(X[:N_TRAIN])
        for other in (again, fresh(estimator)):
            assert_array_equal(other.predict(X), model.predict(X))
            pd.testing.assert_series_equal(other.params_, model.params_)

    def test_using_a_model_changes_nothing(self, estimator, X):
        model = fresh(estimator)
        saved = pickle.dumps(model)
        model.predict(X[N_TRAIN:])
        model.forecast(3, future="hold", n_paths=10).value_at_risk()
        model.covariance_[...] = 0
        model.location_[...] = 9
        assert pickle.dumps(model) == saved

    def test_fitted_attributes(self, model, X):
        loglik, size = model.score_samples(X[:N_TRAIN]).sum(), model.n_parameters_
        assert model.loglik_ == pytest.approx(loglik, rel=1e-10)
        assert model.score(X) == pytest.approx(model.score_samples(X).mean())
        assert model.aic_ == pytest.approx(2 * size - 2 * loglik)
        assert model.bic_ == pytest.approx(np.log(N_TRAIN) * size - 2 * loglik)
        assert model.converged_ is True and model.n_iter_ >= 1
        assert model.params_.index.nlevels == 2 and model.params_.index.is_unique
        assert np.isfinite(model.params_).all()
        tomorrow = model.filter(X[N_TRAIN:])
        assert_allclose(model.covariance_, tomorrow.covariance[0], rtol=1e-10)
        assert_allclose(model.location_, tomorrow.mean.iloc[0], rtol=1e-10)

    def test_filter_is_predict_with_labels(self, model, X):
        forecast = model.filter(X[N_TRAIN:])
        assert forecast.index.equals(X.index[N_TRAIN:])
        assert list(forecast.variance.columns) == list(model.get_feature_names_out())
        assert_array_equal(step_one(model, forecast), model.predict(X[N_TRAIN:])[0])
        assert_array_equal(forecast.loglik, model.score_samples(X[N_TRAIN:]))

    def test_forecast_continues_predict(self, model, X):
        predicted = model.predict(X)
        assert_allclose(step_one(model, model.forecast(1)), predicted[N_TRAIN], rtol=1e-10)
        assert_allclose(step_one(model, model.forecast(1, X[:750])), predicted[750], rtol=1e-10)
        ahead = model.forecast(20, future="hold", n_paths=200)
        assert list(ahead.index) == list(range(1, 21))
        assert_allclose(step_one(model, ahead), predicted[N_TRAIN], rtol=1e-10)
        assert np.linalg.eigvalsh(ahead.covariance).min() > 0

    def test_forecast_agrees_with_simulation(self, model):
        ahead = model.forecast(4, future="hold", n_paths=4000)
        paths = model.simulate(4, 12_000, random_state=1, future="hold")
        assert paths.shape == (12_000, 4, len(model.location_))
        for step in (0, 3):
            sd = ahead.volatility.to_numpy()[step]
            z = (paths[:, step] - ahead.mean.to_numpy()[step]) / sd
            assert_allclose(z.mean(axis=0), 0, atol=0.04)
            assert_allclose(z.T @ z / len(z), ahead.correlation[step], atol=0.08)

    def test_simulated_moments_are_the_forecasts_far_ahead(self, model):
        options = {"future": "resample", "n_paths": 1500, "random_state": 0}
        ahead = model.forecast(30, **options)
        shocks = (model.simulate(30, **options) - ahead.mean.to_numpy())[:, 15:]
        inverse_sd = 1 / ahead.volatility.to_numpy()[-1]
        portfolios = [*np.diag(inverse_sd)] + [inverse_sd] * (not is_volatility(model))
        for weights in portfolios:
            expected = (ahead.covariance[15:] @ weights @ weights).mean()
            assert_mean_is_near(((shocks @ weights) ** 2).mean(axis=1), expected)

    def test_reported_dynamics_are_those_of_simulations(self, estimator, model, X):
        table = fitted_state(model).model.tables().get("Dynamics", pd.DataFrame())
        table = table.reindex(model.get_feature_names_out(), columns=DYNAMICS)
        if table.isna().all(axis=None):
            pytest.skip("reports no dynamics of its targets")
        rates, levels = table.to_numpy().T
        calm = simulated_variances(model, 150)
        for k in np.flatnonzero(np.isfinite(levels) & ~(rates > 0.975)):
            assert_mean_is_near(calm[:, 110:, k].mean(axis=1), levels[k])
        # With the same draws after a crash and after a calm row, the gap shrinks at that rate.
        row = X[N_TRAIN : N_TRAIN + 1]
        crash = 10 * row.abs()
        crash[table.index] = -3 * X[table.index].std().to_numpy()
        pair = [fresh(estimator).partial_fit(each) for each in (crash, row)]
        exact = fitted_state(model).model.expected(fitted_state(model).state, 2) is not None
        for group in np.eye(len(rates), dtype=bool) if is_volatility(model) else [rates > 0]:
            rate, weights = rates[group].max(initial=0), group / calm[0, 0]
            if not rate > 0.6:
                continue
            # Faster roots must die out first, which only a closed form can wait for.
            end = min(int(-12 / np.log(min(rate, 0.98))), 600) if exact else 15
            high, low = (mean_variances(each, end, exact) @ weights for each in pair)
            gap, span = np.abs(high - low), 10
            if gap[0] > 0.01 * low[0] and gap[-1] > 1e-12 * low[-1]:
                found, slack = (gap[-1] / gap[-1 - span]) ** (1 / span), 0.01 + 0.4 * abs(1 - rate)
                assert found < rate + slack
                assert found > rate - slack or not (exact or is_volatility(model))

    def test_fit_is_no_worse_than_the_models_it_nests(self, estimator, model):
        for smaller in nested_in(estimator):
            # Start-ups differ a little, and fat tails only approach normal ones.
            assert model.loglik_ > fitted(smaller).loglik_ - 0.5, name_of(smaller)

    def test_simulation_is_the_filter_run_forward(self, model, X):
        test = X[N_TRAIN:]
        paths = model.simulate(len(test), shocks=model.transform(test)[None], future=test)
        assert_allclose(paths[0], test[model.get_feature_names_out()], atol=1e-8)

    def test_a_driver_that_is_known_ahead_shows_its_own_row_alone(self, estimator, X):
        if "known_ahead" not in estimator.get_params(deep=False):
            pytest.skip("takes no such drivers")
        options = {"targets": "A", "mean_exog": "B", "known_ahead": "B"}
        model, new = clone(estimator).set_params(**options).fit(X[:300]), X[300:340]
        later, own = new.copy(), new.copy()
        later.iloc[20:, [0, 2]], later.iloc[21:, 1], own.iloc[20, 1] = 3.0, 3.0, 3.0
        first, again, moved = (model.filter(rows) for rows in (new, later, own))
        assert_array_equal(first.mean[:21], again.mean[:21])
        assert_array_equal(first.variance[:21], again.variance[:21])
        assert first.mean.iloc[20, 0] != moved.mean.iloc[20, 0]

    def test_slopes_match_differences(self, estimator):
        if not isinstance(estimator, ParametricVolatility):
            pytest.skip("is not given by an equation")
        placed = fitted_state(fitted(estimator))
        margin = placed.model.margins[0]
        theta, likelihood = margin.theta.copy(), margin.likelihood(placed.training_rows)
        theta[: margin.mean.size] += 0.01  # the maximum may lie at a kink
        expected = differences(lambda at: likelihood.scores(at)[0], theta, margin.space)
        error = np.abs(likelihood.scores(theta)[1] - expected).mean(axis=0)
        assert (error <= 1e-3 * np.abs(expected).mean(axis=0) + 1e-6)[expected.any(axis=0)].all()

    def test_simulation_is_seeded(self, model):
        first, again, other = (
            model.simulate(3, 5, seed, shocks="bootstrap", future="resample") for seed in (0, 0, 1)
        )
        assert_array_equal(first, again)
        assert not np.array_equal(first, other)

    @pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray])
    def test_partial_fit_row_by_row(self, estimator, model, X, convert):
        online, block = fresh(estimator), model.predict(X[N_TRAIN:])
        for k in range(25):
            assert_allclose(step_one(online, online.forecast()), block[k], rtol=1e-9, atol=1e-12)
            online.partial_fit(convert(X[N_TRAIN + k : N_TRAIN + k + 1]))
        pd.testing.assert_series_equal(online.params_, model.params_)
        assert_allclose(online.predict(X[N_TRAIN + 25 :]), block[25:], rtol=1e-9, atol=1e-12)

    def test_partial_fit_refuses_rows_already_seen(self, estimator, X):
        model = fresh(estimator)
        with pytest.raises(ValueError, match="new rows only"):
            model.partial_fit(X[N_TRAIN - 1 :])
        assert_array_equal(model.covariance_, fitted(estimator).covariance_)

    def test_inference(self, estimator):
        model = identified(estimator)
        errors, summary = model.std_errors(), model.summary()
        assert free_errors(model, errors).between(0, np.inf, inclusive="neither").all()
        assert_array_equal(summary.parameters["std_error"], errors)
        assert type(model).__name__ in str(summary)
        assert "<table" in summary._repr_html_()

    def test_bootstrap(self, estimator):
        model = identified(estimator)
        errors = model.std_errors("bootstrap", n_resamples=3)
        # A parameter near a bound may land on it in all three resamples.
        found = free_errors(model, errors).between(0, np.inf, inclusive="neither")
        assert found.sum() >= 0.75 * len(found) and not (errors <= 0).any()
        # Options that are set after fitting wait for the next fit.
        changed = copy.copy(model).set_params(**dict.fromkeys(model.get_params(deep=False), "?"))
        assert_array_equal(changed.std_errors("bootstrap", n_resamples=3), errors)

    def test_fitted_state_is_frozen_and_typed(self, model):
        def check(value):
            assert not isinstance(value, dict | set)
            if dataclasses.is_dataclass(value):
                assert value.__dataclass_params__.frozen
                value = [getattr(value, field.name) for field in dataclasses.fields(value)]
            for part in value if isinstance(value, tuple | list) else ():
                check(part)

        assert set(vars(model)) - set(model.get_params()) == {"_fitted"}
        check(fitted_state(model))
