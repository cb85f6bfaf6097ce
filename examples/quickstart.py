"""Find volatility regimes in 20 US stocks, check them on unseen days, and forecast tomorrow.

The prices ship with skfolio. The very first run also compiles skgarch's kernels.
"""

import warnings

import pandas as pd
from skfolio.datasets import load_sp500_dataset
from sklearn.model_selection import GridSearchCV

from skgarch import CCC, DCC, GARCH, TreeDCC, TreeGARCH, TwoStepGARCH
from skgarch.model_selection import RollingWindowSplit
from skgarch.preprocessing import PriceReturns

# skgarch points out returns that may be bad ticks. These ones are the crash of March 2020.
warnings.filterwarnings("ignore", "Extreme values")

returns = PriceReturns().fit_transform(load_sp500_dataset())  # log returns, in percent
train, test = returns["2011":"2020"], returns["2021":]
shown = ["AAPL", "JPM", "KO", "XOM"]
print(f"{train.shape[1]} stocks: {len(train)} days to train on, then {len(test)} days to test on")

print("\n1. Choose the options on rolling windows of the training days")
search = GridSearchCV(
    TwoStepGARCH(TreeGARCH(), TreeDCC()),
    {"volatility__mesh": [4, 8], "volatility__max_thresholds": [1, 3]},
    cv=RollingWindowSplit(train_size=1500, test_size=500),
).fit(train)
model = search.best_estimator_
for name, value in search.best_params_.items():
    print(f"{name} = {value}")

print("\n2. Volatility regimes of four of the stocks. A rule reads yesterday's return, in percent;")
print("alpha is the weight of yesterday's shock, and beta that of yesterday's variance.")
regimes = model.volatility_.regimes_.loc[shown, ["rule", "share", "alpha[1]", "beta[1]"]]
print(regimes.round(2).to_string())
print("\nCorrelation regimes, for all the stocks together")
print(model.correlation_.regimes_.round(3).to_string())

print("\n3. Log-likelihood per test day, each day forecast from earlier ones (higher is better)")
models = {
    "GARCH + CCC": TwoStepGARCH(GARCH(), CCC()).fit(train),
    "GARCH + DCC": TwoStepGARCH(GARCH(), DCC()).fit(train),
    "TreeGARCH + TreeDCC": model,
}
for name, fitted in models.items():
    print(f"{name:<20}{fitted.score(test):9.3f}")
print("This is one period. compare_models scores many, and tests whether differences are real.")

print(f"\n4. Covariance for the day after {test.index[-1]:%Y-%m-%d}, in squared percent")
tomorrow = model.forecast(1, test)
covariance = pd.DataFrame(tomorrow.covariance[0], tomorrow.columns, tomorrow.columns)
print(covariance.loc[shown, shown].round(2))
