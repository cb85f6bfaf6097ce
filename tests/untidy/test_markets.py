"""What calendars, trading hours and price limits do to returns is named."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skgarch import EWMA, GARCH
from skgarch.datasets import make_dcc
from skgarch.preprocessing import PriceReturns, Winsorizer

X = make_dcc(1200, 3, nu=4, random_state=0)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_columns_that_never_share_a_row():
    prices = np.exp(X.cumsum() / 100)
    later = prices["B"].set_axis(prices.index + pd.Timedelta(hours=5))
    prices = pd.concat([prices["A"], later], axis=1, sort=True)
    with pytest.warns(UserWarning, match="'A' and 'B' have few or no rows in common"):
        GARCH().fit(PriceReturns().fit_transform(prices))
    mended = prices.groupby(prices.index.normalize()).last()
    EWMA().fit(PriceReturns().fit_transform(mended))


def test_one_asset_may_follow_another_in_time():
    relay = X.copy()
    relay.iloc[600:, 0] = relay.iloc[:600, 1] = np.nan
    assert GARCH().fit(relay).converged_


def test_weekends_of_some_columns():
    daily = X.set_axis(pd.date_range("2020", periods=len(X)))
    GARCH().fit(daily)
    daily.loc[daily.index.day_of_week > 4, "C"] = np.nan
    with pytest.warns(UserWarning, match="weekends, on which these are closed: column 'C'. A"):
        GARCH().fit(daily)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("order", ["ABC", "CBA"])
def test_a_market_that_closes_later_leads(order, sign):
    lagging = X.assign(C=X["C"] + 0.6 * sign * X["A"].shift(fill_value=0))[list(order)]
    with pytest.warns(UserWarning, match="'A' leads 'C' by a row"):
        EWMA().fit(lagging)
    GARCH().fit(lagging)  # it forecasts no correlation that could be wrong


@pytest.mark.parametrize("kind", ["simple", "log"])
@pytest.mark.parametrize("scale", [1, 100])
def test_a_price_limit(kind, scale):
    prices = 50 * (1 + (2.5 * X[["A"]]).clip(-7, 7) / 100).cumprod()
    for rounded in (prices, (1000 * prices).round(2)):
        with pytest.warns(UserWarning, match="pile up at a daily price limit: column 'A'"):
            make_pipeline(PriceReturns(kind=kind, scale=scale), GARCH()).fit(rounded)


def test_clipping_and_cash_are_no_faults():
    make_pipeline(Winsorizer(k=2.5), GARCH()).fit(X)
    GARCH().fit(X.assign(cash=np.linspace(0.01, 0.02, len(X))))
