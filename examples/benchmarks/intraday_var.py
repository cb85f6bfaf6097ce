"""Breaches of a 1% value at risk by hour, on five-minute returns of 100 stocks, out of sample.

The first bar of each day holds the night's return.

    python examples/benchmarks/intraday_var.py
"""

import warnings

import numpy as np
import pandas as pd
from windows import data_file

from skgarch import GARCH, SeasonalGARCH
from skgarch.datasets import read_prices
from skgarch.model_selection import RollingWindowSplit, rolling_forecast

BARS = 78

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    prices = read_prices(data_file("intraday_5min_sp100.csv.gz"))
    prices.index += pd.Timedelta(hours=2)  # to New York time
    returns, rows = 100 * np.log(prices.between_time("09:30", "15:55")).diff(), {}
    for days in (21, 30):
        cv = RollingWindowSplit(days * BARS, len(returns), keep_partial=True)
        for model in (GARCH(), SeasonalGARCH(), SeasonalGARCH(dist="t")):
            risk = rolling_forecast(model, returns, cv).value_at_risk(0.01)
            rate = 100 * (returns.loc[risk.index] < -risk).mean(axis=1)
            by_hour = rate.groupby(rate.index.hour).mean()
            rows[f"{days} days", repr(model)] = {"open": rate.at_time("09:30").mean(), **by_hour}
    print(pd.DataFrame(rows).T.round(1).to_string())
