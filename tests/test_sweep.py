"""A seeded slice of the sweep for absurd forecasts, on simulated data, and its warning."""

import numpy as np
import pandas as pd
import pytest

from examples.benchmarks.sweep import estimators, judge, n_columns, needs_measures
from skgarch import EGARCH, GARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_garch
from tests.contract import name_of


def window(estimator, kind, n_rows):
    rng, X = np.random.default_rng(n_rows), make_dcc(n_rows, 3, nu=4, random_state=n_rows)
    if kind == "peg":  # it begins half way, and leaves tiny moves and zeros
        X.iloc[n_rows // 2 :, 0] = (0.02 * X.iloc[n_rows // 2 :, 0]).round(2)
    if kind == "crash":
        X.iloc[-3, 0] = -25.0
    X = X.iloc[:, : n_columns(estimator)]
    if needs_measures(estimator):
        return X.assign(A_rv=(X["A"] ** 2).ewm(span=3).mean() * rng.gamma(5, 0.2, n_rows))
    return X


@pytest.mark.parametrize("estimator", list(estimators()), ids=name_of)
def test_no_forecast_goes_astray_in_silence(estimator):
    for kind, n_rows in (("ordinary", 40), ("peg", 250), ("crash", 120)):
        assert judge(estimator, window(estimator, kind, n_rows)) in ("sound", "warned"), kind


HELD = {"mu": 0.0, "omega": 0.0, "alpha[1]": 0.8, "gamma[1]": 0.0, "beta[1]": 1.0}
CALM = make_garch(300, 2, random_state=0)


def test_a_growing_forecast_names_its_column_and_cause():
    model = TwoStepGARCH(EGARCH(fixed_params={("B", key): value for key, value in HELD.items()}))
    with pytest.warns(UserWarning, match="column 'B' .* persistence of 1.000.* only 300 rows"):
        model.fit(CALM).forecast(60)


@pytest.mark.filterwarnings("ignore:Long runs of zeros", "ignore:Extreme values")
@pytest.mark.parametrize(
    ("omega", "last", "cause"),
    [
        (1e-9, [0.0] * 30, "peg or a halt"),
        (1e-9, [1.0], "near zero"),
        (0.1, [120.0], "dies out"),
        (0.4, [1e4], "are extreme"),
    ],
)
def test_a_vanishing_forecast_names_its_cause(omega, last, cause):
    held = {"mu": 0.0, "omega": omega, "alpha[1]": 0.1, "beta[1]": 0.5}
    model = GARCH(fixed_params=held).fit(CALM["A"].to_numpy())
    with pytest.warns(UserWarning, match=f"leaves the order of the data: .*{cause}"):
        model.forecast(60, pd.Series(last).to_numpy())
