"""Tune a covariance model on rolling windows, read its regimes, check it, and forecast tomorrow.

    python examples/quickstart.py [PRICES.csv]

Without a file it takes 20 US stocks that ship with skfolio. The very first run also compiles.
"""

import sys
import warnings

import pandas as pd
from sklearn.model_selection import GridSearchCV

from skgarch import DCC, GARCH, PooledGARCH, TreeDCC, TwoStepGARCH
from skgarch.datasets import read_prices
from skgarch.model_selection import RollingWindowSplit
from skgarch.preprocessing import PriceReturns

if len(sys.argv) > 1:
    prices = read_prices(sys.argv[1])
else:
    from skfolio.datasets import load_sp500_dataset

    prices = load_sp500_dataset()["2011":]
    # skgarch points out returns that may be bad ticks. These ones are the crash of March 2020.
    warnings.filterwarnings("ignore", "Extreme values")

returns = PriceReturns().fit_transform(prices)  # log returns, in percent
n_test = min(500, len(returns) // 5)
train, test = returns[:-n_test], returns[-n_test:]
print(f"{train.shape[1]} assets: {len(train)} days to train on, then {len(test)} days to test on")

print("\n1. Choose the options on rolling windows of the training days")
search = GridSearchCV(
    TwoStepGARCH(PooledGARCH(), TreeDCC()),
    {"volatility__mesh": [8, 32], "correlation__max_thresholds": [0, 2]},
    cv=RollingWindowSplit(train_size=len(train) * 3 // 5, test_size=len(train) // 5),
).fit(train)
model = search.best_estimator_
for name, value in search.best_params_.items():
    print(f"{name} = {value}")

print("\n2. What the volatility trees rely on most, as shares of their gain")
print(pd.Series(model.volatility_.feature_importances_).nlargest(5).round(2).to_string())
print("\nCorrelation regimes. A rule reads yesterday's values; a is the weight of its shocks.")
print(model.correlation_.regimes_.round(3).to_string())

print("\n3. Log-likelihood per test day, each day forecast from earlier ones (higher is better)")
plain = TwoStepGARCH(GARCH(), DCC()).fit(train)
for name, fitted in {"GARCH + DCC": plain, "PooledGARCH + TreeDCC": model}.items():
    print(f"{name:<24}{fitted.score(test):9.3f}")
print("This is one period. compare_models scores many, and tests whether differences are real.")

print("\n4. Covariance of the first assets for the day after the last, in squared percent")
tomorrow = model.forecast(1, test)
covariance = pd.DataFrame(tomorrow.covariance[0], tomorrow.columns, tomorrow.columns)
print(covariance.iloc[:4, :4].round(2))
