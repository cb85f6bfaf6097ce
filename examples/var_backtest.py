"""
Do fat tails mend a value at risk?
==================================

Backtest a portfolio's 1% value at risk, under normal and under fat-tailed shocks.
"""

import matplotlib.pyplot as plt
import pandas as pd
from skfolio.datasets import load_sp500_dataset

from skgarch import DCC, GJRGARCH, TwoStepGARCH, stats
from skgarch.model_selection import RollingWindowSplit, rolling_forecast
from skgarch.plotting import ValueAtRiskDisplay
from skgarch.preprocessing import PriceReturns

weights = pd.Series({"AAPL": 0.3, "JPM": 0.3, "KO": 0.2, "XOM": 0.2})
# Simple returns, because a portfolio's is their weighted sum.
returns = PriceReturns(kind="simple").fit_transform(load_sp500_dataset()[weights.index]["2005":])
cv = RollingWindowSplit(train_size=1500, test_size=250)

rows = {}
for dist in ("normal", "t"):
    model = TwoStepGARCH(GJRGARCH(dist=dist), DCC(dist=dist))
    past = rolling_forecast(model, returns, cv)
    risk = past.value_at_risk(0.01, weights)
    coverage = stats.kupiec(returns @ weights, risk, level=0.01)
    joint = stats.christoffersen(returns @ weights, risk, level=0.01)
    rows[dist] = {
        "breaches": coverage.details["n_breaches"],
        "expected": 0.01 * coverage.details["n_rows"],
        "p (right rate)": coverage.pvalue,
        "p (no clusters)": joint.details["independence_pvalue"],
        "last year": stats.traffic_light(returns @ weights, risk).details["zone"],
    }
print("Days that lost more than the value at risk. A small p-value rejects the model.")
print(pd.DataFrame.from_dict(rows, orient="index").round(3))

ValueAtRiskDisplay.from_forecast(past, level=0.01, weights=weights)
plt.show()
