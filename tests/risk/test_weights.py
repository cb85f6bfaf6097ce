"""Positions as people give them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skgarch import TwoStepGARCH
from skgarch.datasets import make_dcc

X = make_dcc(400, 3, random_state=0)


@pytest.fixture(scope="module")
def past():
    return TwoStepGARCH().fit(X[:300]).filter(X[300:])


def test_lots_are_summed(past):
    lots = pd.Series([9.0, 2.0, 1.0], ["A", "B", "A"])
    expected = past.value_at_risk(0.01, {"A": 10, "B": 2})
    for weights in (lots, lots.to_frame(past.index[0]).T, {"A": 9, 0: 1, "B": 2}):
        assert_allclose(past.value_at_risk(0.01, weights), expected)


def test_weights_hold_until_the_next_rebalance(past):
    trades = pd.DataFrame({"B": [2.0, 1.0]}, [X.index[350], X.index[0]])
    expected = past.variance["B"] * np.repeat([1, 4], 50)
    assert_allclose(past.portfolio_variance(trades), expected)
    assert_allclose(past.portfolio_variance(trades.set_axis(trades.index.astype(str))), expected)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (pd.DataFrame({"B": [1.0]}, X.index[[350]]), "before their first row"),
        (pd.DataFrame({"A": 1.0, "B": [np.nan]}, X.index[:1]), "for 'B' at"),
        (pd.DataFrame({"B": [1.0, 2.0]}, X.index[[0, 0]]), "two rows for"),
        (pd.DataFrame({"B": [1.0]}), "no dates and the forecast has dates"),
    ],
)
def test_bad_weights_are_named(past, weights, message):
    with pytest.raises(ValueError, match=message):
        past.value_at_risk(0.01, weights)


@pytest.mark.parametrize("method", ["density", "historical"])
def test_a_suspended_asset_keeps_its_risk(method):
    halted = X.copy()
    halted.iloc[-15:, 0] = np.nan
    ahead = TwoStepGARCH().fit(halted).forecast(1)
    with pytest.warns(UserWarning, match="held, but have no recent return: 'A'"):
        found = ahead.value_at_risk(0.01, {"A": 1e6}, method=method).item()
    assert found == pytest.approx(1e6 * ahead.value_at_risk(0.01, method=method)["A"].item())
