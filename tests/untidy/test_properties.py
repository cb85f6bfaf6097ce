"""Over scales, gaps, outliers and lengths, there are only valid results and our own errors."""

import re
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

from skgarch.preprocessing import PriceReturns
from tests.untidy.common import EveryEstimator, assert_valid

OUR_ERRORS = "is constant|is empty|needs at least|cannot handle missing|needs a .* of full rank"


@st.composite
def panels(draw):
    n, width = draw(st.sampled_from([2, 3, 7, 25, 70, 130])), draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = rng.standard_t(3, (n + 10, width))
    rows, columns = st.integers(0, n + 9), st.integers(0, width - 1)
    fills = st.sampled_from([np.nan, 0.0, 30.0, -1e3, 1e8])
    for _ in range(draw(st.integers(0, 3))):
        start, fill = draw(rows), draw(fills)
        length = 1 if abs(fill) > 0 else draw(st.integers(1, n))
        values[start : start + length, draw(columns)] = fill
    scales = [10.0 ** draw(st.integers(-12, 12)) for _ in range(width)]
    return pd.DataFrame(values * scales, pd.bdate_range("2020", periods=n + 10))


class TestProperties(EveryEstimator):
    @settings(max_examples=12)
    @given(panel=panels())
    def test_valid_result_or_our_own_error(self, estimator, panel):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            try:
                model = clone(estimator).fit(panel[:-10])
                forecasts = model.filter(panel), model.forecast(3, panel, n_paths=10)
            except ValueError as error:
                if re.search(OUR_ERRORS, str(error)):
                    return
                raise
            for forecast in forecasts:
                assert_valid(forecast)
            assert np.isfinite(forecasts[0].loglik[panel.notna().any(axis=1)]).all()


@settings(max_examples=40)
@given(
    prices=st.lists(st.floats(1e-3, 1e-1) | st.just(np.nan), min_size=2, max_size=30),
    data=st.data(),
)
def test_log_returns_add_up_over_gaps_splits_and_shuffles(prices, data):
    prices = pd.Series([0.05, *prices], pd.date_range("2020", periods=len(prices) + 1))
    cut = data.draw(st.integers(1, len(prices) - 1))
    later = prices.iloc[data.draw(st.permutations(range(cut, len(prices))))]
    model = PriceReturns(scale=1).fit(prices[:cut])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        returns = pd.concat([model.transform(prices[:cut]), model.transform(later)])[0]
    assert returns.index[cut:].equals(later.index)
    assert returns.count() == prices.count() - 1
    total = np.log(prices.dropna().iloc[-1] / 0.05)
    assert_allclose(returns.sum(), total, atol=1e-12)
