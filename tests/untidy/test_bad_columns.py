"""One bad column neither stops the recommended models nor spoils its neighbours."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgarch import MultiscaleGARCH, PooledGARCH
from skgarch.datasets import make_dcc
from tests.untidy.common import assert_valid

X = make_dcc(900, 4, random_state=0)
MODELS = pytest.mark.parametrize("kind", [PooledGARCH, MultiscaleGARCH])
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


def with_last(n_rows, *columns):
    return X.mask(np.outer(np.arange(len(X)) < len(X) - n_rows, X.columns.isin(columns)))


@MODELS
@pytest.mark.parametrize("n_rows", [0, 1, 2, 30])
def test_a_young_column_starts_from_its_peers(kind, n_rows):
    with pytest.warns(UserWarning, match=f"column 'D' has only {n_rows} rows"):
        model = kind().fit(with_last(n_rows, "D"))
    ahead, clean = pickle.loads(pickle.dumps(model)).forecast(3), kind().fit(X).forecast(3)
    assert_valid(ahead)
    assert_allclose(ahead.volatility.iloc[:, :3], clean.volatility.iloc[:, :3], rtol=0.1)
    ratio = (ahead.value_at_risk() / clean.value_at_risk())["D"]
    assert ratio.between(0.5, 2.5).all()
    assert 0.1 < ahead.scenarios(1).corr()["D"]["A"] < 0.8
    assert "D" in str(model.summary())


def test_two_listings_of_one_day_do_not_hedge_each_other():
    young = with_last(1, "C", "D")
    young.iloc[-1, 2:] = 1.0
    ahead = MultiscaleGARCH().fit(young).forecast(1)
    assert (
        ahead.value_at_risk(0.01, {"C": 1, "D": -1}).item() > ahead.value_at_risk()["C"].item() / 2
    )


@MODELS
@pytest.mark.parametrize("value", [0.0, 0.01])
def test_a_constant_column_is_riskless(kind, value):
    with pytest.warns(UserWarning, match="Constant returns: column 'D'"):
        model = kind().fit(X[:800].assign(D=value))
    found = model.filter(X[800:].assign(D=value))
    without = kind().fit(X[:800].drop(columns="D")).filter(X[800:].drop(columns="D"))
    assert (found.volatility["D"] < 1e-5).all()
    assert (found.volatility / without.volatility).mean().dropna().between(0.95, 1.05).all()
    assert_allclose(found.value_at_risk()["D"], -value, atol=1e-4)
    with pytest.warns(UserWarning, match="Extreme values.*'D'"):
        model.filter(X[800:])


@pytest.mark.parametrize("fault", ["stale", "split"])
def test_a_faulty_column_leaves_the_market_alone(fault):
    rng = np.random.default_rng(0)
    level = make_dcc(2200, 1, return_truth=True, random_state=1)[1].variance
    returns = np.sqrt(np.asarray(level)) * rng.standard_normal((2200, 4))
    model, test = PooledGARCH().fit(returns[:2000]), returns[2000:]
    faulty = test.copy()
    faulty[20:, 0] = 0.0 if fault == "stale" else [-69.0, *test[21:, 0]]
    if fault == "stale":  # it has no more to tell than a missing one
        test = np.where(faulty == 0, np.nan, test)
    change = np.log(model.predict(faulty) / model.predict(test))[21:80, 1:] / 2
    assert abs(change.mean()) < 0.02
