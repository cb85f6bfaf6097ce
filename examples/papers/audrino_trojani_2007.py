"""Tables 1 to 4 of Audrino and Trojani (2007): correlation regimes, and five models of covariance.

The paper's data are not public, so this takes its dates and settings to other series: ten Dow
stocks, ten with realized covariances, and the S&P 500 against a 30-year zero-coupon bond. Where
there are no realized covariances, the proxy is the product of residuals, which is noisier.

    python examples/papers/audrino_trojani_2007.py
"""

import numpy as np
import pandas as pd
from market_data import read

from skgarch import CCC, DCC, RSDC, FlexGARCH, TreeDCC, TreeGARCH, TwoStepGARCH
from skgarch.model_selection import compare_models

VOLATILITY = TreeGARCH(ar_lags=1)
PUBLISHED = TreeDCC(splitter="best", shrinkage=0, grow_on="average")


def stocks():
    return read("dow30_returns.csv.gz").iloc[:, :10].loc["2001":"2005"]


def stocks_with_realized_covariances():
    """Returns from open to close, as the realized covariances span those hours; and the latter."""
    returns = read("dow10_returns.csv.gz").filter(like="_oc").loc[:"2005"]
    entries = read("dow10_rcov.csv.gz").loc[returns.index].to_numpy()
    first, second = np.triu_indices(returns.shape[1])
    realized = np.empty((len(returns), returns.shape[1], returns.shape[1]))
    realized[:, first, second] = realized[:, second, first] = entries
    return returns.rename(columns=lambda name: name.removesuffix("_oc")), realized


def stock_and_bond():
    # In percent, a zero-coupon bond's log price is minus its maturity times its yield.
    log_prices = {
        "SP500": 100 * np.log(read("indices.csv.gz")["SP500"]),
        "bond": -30 * read("us_zero_yields.csv.gz").iloc[:, -1],
    }
    return pd.DataFrame(log_prices).dropna().diff().loc["1996-01-03":"2003-10-30"]


def show_regimes(title, correlation, returns, volatility=VOLATILITY):
    found = TwoStepGARCH(volatility, correlation).fit(returns).correlation_
    print(f"\n{title}: {found.dynamics_} dynamics, whose splits gain {found.tree_.gain.sum():.2f}")
    print(found.regimes_.round(3).to_string())


def compare(title, returns, last_training_day, realized=None):
    correlations = {
        "CCC": CCC(),
        "DCC": DCC(),
        "RSDC": RSDC(),
        "TreeDCC as published": PUBLISHED,
        "its one rolling regime": TreeDCC(dynamics="constant", max_thresholds=0),
        "TreeDCC": TreeDCC(),
    }
    models = {name: TwoStepGARCH(VOLATILITY, model) for name, model in correlations.items()}
    models["FlexGARCH"] = FlexGARCH(ar_lags=1)
    train, test = np.split(np.arange(len(returns)), [len(returns.loc[:last_training_day])])
    result = compare_models(models, returns, [(train, test)], y=realized)

    print(f"\n{title}: {len(train)} days in sample, {len(test)} out of sample\n\n{result}\n")
    print("Is the published tree's out-of-sample NL lower than the rival's?")
    tests = {name: result.pairwise("nl", test=name) for name in ("t", "sign")}
    tests = {name: table.loc["TreeDCC as published"] for name, table in tests.items()}
    print(pd.concat(tests, axis=1).round(3).to_string())


if __name__ == "__main__":
    show_regimes("Ten Dow stocks", PUBLISHED, stocks()[:"2003"])
    trees = TreeGARCH(
        splitter="best", shrinkage=0, split_on_variance=True, criterion="aic", ar_lags=1
    )
    show_regimes("The same after the published TreeGARCH", PUBLISHED, stocks()[:"2003"], trees)
    show_regimes("Stock and bond", PUBLISHED, stock_and_bond()[:"2000"])
    # BIC prunes the paper's split, which is the best one by the likelihood.
    one_split = TreeDCC(dynamics="dcc", shrinkage=0, criterion="aic", max_thresholds=1)
    show_regimes("Stock and bond, by AIC", one_split, stock_and_bond()[:"2000"])

    compare("Ten Dow stocks", stocks(), "2003-12-31")
    returns, realized = stocks_with_realized_covariances()
    compare("Ten stocks, against realized covariances", returns, "2003-12-31", realized)
    compare("S&P 500 and 30-year bond", stock_and_bond(), "2000-12-29")
