import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skgarch import CCC, DCC, EGARCH, FIGARCH, GARCH, GJRGARCH, TARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_garch

X = make_dcc(1500, 2, a=0.05, b=0.9, random_state=0)
ONE = {"omega": 0.1, "alpha[1]": 0.05, "gamma[1]": 0.15, "beta[1]": 0.8}
DRIVEN = X.assign(B=X["B"] ** 2)


@pytest.mark.parametrize(
    "model",
    [
        GARCH(p=2, q=2, dist="ged"),
        GJRGARCH(dist="skewt", fixed_params={**ONE, "eta": 12, "lambda": -0.5}),
        GJRGARCH(ar_lags=2, fixed_params={**ONE, "Const": 0.2, "A[1]": 0.5, "A[2]": -0.2}),
        FIGARCH(truncation=30),
    ],
    ids=["GARCH", "GJR-skewt", "AR-GJR", "FIGARCH"],
)
def test_closed_forms_are_the_moments_of_100000_paths(model):
    forecast = model.fit(X["A"]).forecast(12)
    paths = model.simulate(12, 100_000, random_state=0)[:, :, 0]
    squares = (paths - paths.mean(axis=0)) ** 2
    for expected, draws in ((forecast.mean["A"], paths), (forecast.variance["A"], squares)):
        assert (np.abs(draws.mean(axis=0) - expected) < 3.5 * stats.sem(draws)).all()


@pytest.mark.parametrize(
    "correlation", [CCC(), DCC(), DCC(structure="diagonal", dist="t")], ids=repr
)
def test_covariance_forecasts_are_those_of_100000_paths(correlation):
    volatility = GARCH(ar_lags=1, fixed_params={("A", "A[1]"): 0.5, ("B", "B[1]"): -0.3})
    model = TwoStepGARCH(volatility, correlation).fit(X)
    paths = model.simulate(5, 100_000, random_state=0)
    expected = [np.cov(paths[:, step].T) for step in range(5)]
    assert_allclose(model.forecast(5).covariance, expected, rtol=0.03, atol=0.01)


@pytest.mark.parametrize("options", [{}, {"asymmetric": True}, {"corrected": True}], ids=str)
def test_dccs_approximation_is_close_to_simulation(dow, options):
    z = GARCH().fit_transform(dow[["AA", "BA", "CAT"]])
    model = DCC(**options).fit(z)
    shocks = np.random.default_rng(0).standard_normal((4000, 30, 3))
    closed, simulated = (model.forecast(30, shocks=s).correlation for s in ("density", shocks))
    assert_allclose(closed, simulated, atol=0.01)


def test_egarch_averages_variances_and_not_their_logarithms():
    held = {"mu": 0, "omega": 0.0, "alpha[1]": 0.5, "gamma[1]": -0.3, "beta[1]": 0.9}
    h = EGARCH(fixed_params=held).fit(X["A"]).forecast(2, n_paths=100_000).variance["A"]
    growth = sum(np.exp(k * k / 2) * stats.norm.cdf(k) for k in (0.2, 0.8))
    assert h[2] == pytest.approx(
        h[1] ** 0.9 * growth * np.exp(-0.5 * (2 / np.pi) ** 0.5), rel=0.005
    )


def test_tarchs_second_step_has_its_exact_mean():
    h = TARCH(fixed_params=ONE).fit(X["A"]).forecast(2, n_paths=100_000).variance["A"]
    sd = h[1] ** 0.5
    expected = stats.norm.expect(
        lambda z: (0.1 + sd * (0.8 + (0.05 + 0.15 * (z < 0)) * abs(z))) ** 2
    )
    assert h[2] == pytest.approx(expected, rel=0.003)


def test_given_shocks_come_back_from_transform():
    model = TwoStepGARCH(GJRGARCH(ar_lags=1), DCC(asymmetric=True)).fit(X.to_numpy())
    shocks = np.random.default_rng(0).standard_normal((3, 15, 2))
    for path, given in zip(model.simulate(15, shocks=shocks), shocks):
        assert_allclose(model.transform(path), given, atol=1e-9)


def test_the_bootstrap_draws_whole_rows_of_residuals():
    model = TwoStepGARCH().fit(X.to_numpy())
    drawn = model.transform(model.simulate(30, random_state=0, shocks="bootstrap")[0])
    gaps = np.abs(drawn[:, None] - model.transform(X.to_numpy())).max(axis=2)
    assert gaps.min(axis=1).max() < 1e-9 and len(set(gaps.argmin(axis=1))) > 25


def test_seeds_and_the_starting_point():
    model = GARCH().fit(X[:1000])
    first = model.simulate(5, 4, 1, X=X[1000:])
    assert not np.allclose(first, model.simulate(5, 4, 2, X=X[1000:]))
    assert_array_equal(first, model.partial_fit(X[1000:]).simulate(5, 4, 1))


@pytest.fixture(scope="module")
def driven():
    held = {"omega": 0.1, "alpha[1]": 0.05, "beta[1]": 0.6, "delta[B]": 0.3}
    return GARCH(targets="A", variance_exog="B", fixed_params=held).fit(DRIVEN)


@pytest.mark.parametrize(
    ("future", "values"),
    [
        ([4.0, 0, 9], [4, 0, 9]),
        ({"B": [4.0, 0, 9, 100]}, [4, 0, 9]),
        (pd.DataFrame({"B": [4.0, 0, 9], "A": 50.0}), [4, 0, 9]),
        ("hold", [DRIVEN["B"].iloc[-1]] * 3),
        ("resample", [DRIVEN["B"].mean()] * 3),
    ],
)
def test_future_drivers_enter_with_a_lag(driven, future, values):
    expected = [driven.forecast().variance.iloc[0, 0]]
    for value in values:
        expected.append(0.1 + 0.65 * expected[-1] + 0.3 * value)
    found = driven.forecast(4, future=future, n_paths=50_000).variance["A"]
    assert_allclose(found, expected, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"\['B'\].*a path.*resample.*hold"),
        ({"future": "zero"}, "future must be"),
        ({"future": [1.0]}, "at least horizon - 1 = 3 rows"),
        ({"future": {"C": [1.0] * 3}}, "lacks the drivers"),
        ({"future": [1.0, -50.0, 1.0]}, "'B' is negative"),
        ({"future": "hold", "shocks": "normal"}, "shocks must be"),
        ({"future": "hold", "shocks": {"A": 1}}, "shocks must be"),
        ({"future": "hold", "shocks": np.zeros((0, 4, 1))}, "shocks must be"),
        ({"future": "hold", "n_paths": 0}, "n_paths must be"),
    ],
)
def test_bad_options_are_named(driven, options, message):
    with pytest.raises(ValueError, match=message):
        driven.forecast(4, **options)


def test_a_driver_that_is_a_target_needs_no_future():
    returns = make_garch(500, 2, random_state=0)
    model = GARCH(mean_exog="B", fixed_params={("A", "B[1]"): 0.8, "Const": 0.5}).fit(returns)
    mean = model.forecast(2, n_paths=50_000).mean
    assert mean["A"][2] == pytest.approx(0.5 + 0.8 * mean["B"][1], abs=0.015)
