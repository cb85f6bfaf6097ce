"""The model that docs/extending.md shows."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from skgarch import GARCH, GJRGARCH
from skgarch._saving import frozen
from skgarch.datasets import make_garch
from skgarch.volatility._equation import Equation
from skgarch.volatility.equations._from_step import from_step
from tests import contract
from tests.volatility import nagarch


class TestContract(contract.Contract):
    estimators = [nagarch.NAGARCH(), nagarch.NAGARCH(dist="t", ar_lags=1)]


def test_takes_a_dozen_lines():
    lines = Path(nagarch.__file__).read_text().splitlines()
    assert len([line for line in lines if line and not line.startswith("from")]) <= 12


def gjr_step(theta, shock, variance):
    return theta[0] + (theta[1] + theta[2] * (shock < 0)) * shock**2 + theta[3] * variance


@frozen
class StepGJR(Equation):
    kernels = from_step(gjr_step)


class NumericalGJR(GJRGARCH):
    def _specify(self, level, exog):
        return super()._specify(level, exog)._replace(equation=StepGJR())


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize(
    "mean", [{"ar_lags": 1}, {"ma_lags": 1}, {"variance_in_mean": "volatility"}], ids=str
)
def test_differences_match_exact_slopes(mean, unit):
    X = unit * make_garch(600, alpha=0.0, gamma=0.2, random_state=0)
    exact, numerical = GJRGARCH(**mean).fit(X), NumericalGJR(**mean).fit(X)
    assert numerical.loglik_ == pytest.approx(exact.loglik_, abs=1e-6)
    assert_allclose(numerical.std_errors(), exact.std_errors(), rtol=0.02)


def test_contains_garch():
    X = make_garch(alpha=0.02, gamma=0.12, random_state=0)
    plain = GARCH().fit(X).loglik_
    assert nagarch.NAGARCH(fixed_params={"gamma": 0.0}).fit(X).loglik_ == pytest.approx(plain)
    assert nagarch.NAGARCH().fit(X).loglik_ > plain + 3
