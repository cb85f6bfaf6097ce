"""The model that docs/extending.md shows."""

from pathlib import Path

import pytest

from skgarch import GARCH
from skgarch.datasets import make_garch
from tests import contract
from tests.volatility import nagarch


class TestContract(contract.Contract):
    estimators = [nagarch.NAGARCH(), nagarch.NAGARCH(dist="t", ar_lags=1)]


def test_takes_under_80_lines():
    assert len(Path(nagarch.__file__).read_text().splitlines()) < 80


def test_contains_garch():
    X = make_garch(alpha=0.02, gamma=0.12, random_state=0)
    plain = GARCH().fit(X).loglik_
    assert nagarch.NAGARCH(fixed_params={"gamma[1]": 0.0}).fit(X).loglik_ == pytest.approx(plain)
    assert nagarch.NAGARCH().fit(X).loglik_ > plain + 3
