"""Tables 2 and 4 of Audrino and Trojani (2007): five models of covariance, in and out of sample.

The paper's data are not public, so this takes its dates and settings to other series: ten Dow
stocks, and the S&P 500 against a 30-year zero-coupon bond. With no intraday returns, the proxy is
the product of residuals, so MAE and RMSE are noisier than the paper's.

    python examples/papers/audrino_trojani_2007.py
"""

import numpy as np
import pandas as pd
from market_data import read

from skgarch import CCC, DCC, RSDC, FlexGARCH, TreeDCC, TreeGARCH, TwoStepGARCH
from skgarch.model_selection import compare_models


def stocks():
    return read("dow30_returns.csv.gz").iloc[:, :10].loc["2001":"2005"]


def stock_and_bond():
    # In percent, a zero-coupon bond's log price is minus its maturity times its yield.
    log_prices = {
        "SP500": 100 * np.log(read("indices.csv.gz")["SP500"]),
        "bond": -30 * read("us_zero_yields.csv.gz").iloc[:, -1],
    }
    return pd.DataFrame(log_prices).dropna().diff().loc["1996-01-03":"2003-10-30"]


def compare(title, returns, last_training_day):
    volatility = TreeGARCH(ar_lags=1)
    correlations = {
        "CCC": CCC(),
        "DCC": DCC(),
        "RSDC": RSDC(),
        "TreeDCC": TreeDCC(),
        "TreeDCC as published": TreeDCC(splitter="best", shrinkage=0, grow_on="average"),
    }
    models = {name: TwoStepGARCH(volatility, model) for name, model in correlations.items()}
    models["FlexGARCH"] = FlexGARCH(ar_lags=1)
    train, test = np.split(np.arange(len(returns)), [len(returns.loc[:last_training_day])])
    result = compare_models(models, returns, [(train, test)], n_jobs=-1)

    print(f"\n{title}: {len(train)} days in sample, {len(test)} out of sample\n\n{result}\n")
    print("Is TreeDCC's out-of-sample NL lower than the rival's?")
    tests = {name: result.pairwise("nl", test=name).loc["TreeDCC"] for name in ("t", "sign")}
    print(pd.concat(tests, axis=1).round(3).to_string())


if __name__ == "__main__":
    compare("Ten Dow stocks", stocks(), "2003-12-31")
    compare("S&P 500 and 30-year bond", stock_and_bond(), "2000-12-29")
