"""The frames of pyarrow and xarray keep their labels and dates."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skgarch import GARCH
from skgarch.datasets import make_dcc
from skgarch.metrics import make_scorer, realized_variance
from skgarch.model_selection import RollingWindowSplit, rolling_forecast
from tests.untidy.common import OnShortSample

pyarrow, xarray = pytest.importorskip("pyarrow"), pytest.importorskip("xarray")

RETURNS = make_dcc(400, 3, random_state=0)
RETURNS.iloc[7, 1] = np.nan
CONVERT = {
    "pyarrow": pyarrow.Table.from_pandas,
    "pyarrow, index without a name": lambda X: pyarrow.Table.from_pandas(X.rename_axis(None)),
    "xarray": xarray.DataArray,
    "xarray, time last": lambda X: xarray.DataArray(X).T,
    "xarray dataset": xarray.Dataset,
    "arrow-backed pandas": lambda X: pyarrow.table(X).to_pandas(types_mapper=pd.ArrowDtype),
}


def assert_same(found, expected):
    assert_frame_equal(found, expected, check_names=False, check_freq=False, check_index_type=False)


class TestEveryEstimator(OnShortSample):
    @pytest.mark.parametrize("name", ["pyarrow", "xarray"])
    def test_rows_are_placed_by_their_dates(self, model, X, name):
        assert_same(model.filter(CONVERT[name](X[60:])).variance, model.filter(X).variance[60:])


@pytest.mark.filterwarnings("ignore:The rows of X are not in time order")
@pytest.mark.parametrize("name", CONVERT)
def test_newest_first(name):
    X, cv, scorer = CONVERT[name](RETURNS[::-1]), RollingWindowSplit(300, 100), make_scorer("nl")
    model = GARCH().fit(RETURNS)
    assert_same(GARCH().fit(X).forecast().variance, model.forecast().variance)
    assert scorer(model, X) == scorer(model, RETURNS)
    expected = rolling_forecast(GARCH(), RETURNS, cv).variance[::-1]
    assert_same(rolling_forecast(GARCH(), X, cv).variance, expected)


def test_row_numbers_of_an_arrow_table_are_no_asset():
    numbered = RETURNS.set_axis(np.arange(400) ** 2)
    assert GARCH().fit(pyarrow.Table.from_pandas(numbered)).n_features_in_ == 3


def test_days_are_cut_at_local_midnight():
    hours = pd.date_range("2024-01-01", periods=240, freq="h", tz="Europe/Berlin")
    returns = RETURNS[:240].set_axis(hours)
    backed = returns.set_axis(pd.Index(hours, dtype="timestamp[us, Europe/Berlin][pyarrow]"))
    assert len(realized_variance(returns)) == 10
    for X in (backed, pyarrow.Table.from_pandas(returns), xarray.DataArray(returns)):
        assert_same(realized_variance(X), realized_variance(returns))


def test_a_cube_is_refused():
    with pytest.raises(ValueError, match="dimensions"):
        GARCH().fit(xarray.DataArray(np.ones((9, 2, 2))))
