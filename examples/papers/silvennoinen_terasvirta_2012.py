"""Silvennoinen and Teräsvirta (2012), Tables 1, 2 and 4, for GM, HPQ and IBM.

Run: python examples/papers/silvennoinen_terasvirta_2012.py

The paper has 1984-2009. Our data begin in 1987, and lack its other two stocks, Ford and Lockheed
Martin. As there, stock returns are clipped at 4 standard deviations, variances are GJR-GARCH, and
all parameters are estimated jointly.
"""

import warnings

import pandas as pd
from market_data import read

from skgarch import CCC, GJRGARCH, STCC, TwoStepGARCH
from skgarch.preprocessing import Winsorizer
from skgarch.stats import constant_correlation_test, rank_transitions

STOCKS = ["GM", "HPQ", "IBM"]
COLUMNS = ["LM", "low", "high", "location", "slope"]
STUDIES = {
    "Tables 1 and 2: mean absolute S&P 500 return of the last 10 days": (
        STCC(transition="SP500", transition_window=10, transition_transform="abs"),
        {
            ("GM", "HPQ"): (19.40, 0.2577, 0.4862, 1.4941, 7.5969),
            ("GM", "IBM"): (35.02, 0.0839, 0.5575, 0.8377, 1.1921),
            ("HPQ", "IBM"): (43.19, 0.4140, 0.6143, 1.2169, 1000),
        },
    ),
    "Tables 1 and 4: mean S&P 500 return of the last 20 days": (
        STCC(transition="SP500", transition_window=20),
        {
            ("GM", "HPQ"): (26.90, 0.4113, 0.1842, -0.0817, 4.592),
            ("GM", "IBM"): (25.51, 0.7127, 0.2609, -0.5874, 4.1809),
            ("HPQ", "IBM"): (15.68, 0.5898, 0.2984, -0.0340, 1.9828),
        },
    ),
}


def fit(X, stocks, correlation):
    return TwoStepGARCH(GJRGARCH(targets=list(stocks)), correlation, joint=True).fit(X)


def compare(X, stcc, published):
    rows = {}
    for pair, figures in published.items():
        test, model = constant_correlation_test(fit(X, pair, CCC()), stcc), fit(X, pair, stcc)
        name = "-".join(pair)
        rows[name, "paper"] = figures
        rows[name, "here"] = [test.statistic, *model.params_["correlation"]]
        rows[name, "std. error"] = [None, *model.std_errors("hessian")["correlation"]]
    return pd.DataFrame(rows, COLUMNS, dtype=float).T


def main():
    warnings.filterwarnings("ignore", "Extreme values")
    returns = read("dow30_returns.csv.gz")
    X = Winsorizer(k=4).fit_transform(returns[STOCKS]).assign(SP500=returns["SP500"])
    for title, (stcc, published) in STUDIES.items():
        print(f"{title}\n{compare(X, stcc, published).round(3).to_string(na_rep='')}\n")

    sizes = {"transition": ["SP500"], "transition_transform": ["abs", "square"]}
    grid = [
        {**sizes, "transition_lag": [1, 2, 3, 4, 5]},
        {**sizes, "transition_window": [2, 5, 10, 15, 20]},
        {**sizes, "transition_window": [100], "transition_decay": [0.9, 0.7, 0.3]},
    ]
    print("The best of the 26 measures of turbulence; the paper chose 10 days of absolute returns")
    print(rank_transitions(fit(X, STOCKS, CCC()), grid).head().to_string(index=False))


if __name__ == "__main__":
    main()
