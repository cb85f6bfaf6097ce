"""Tune a covariance model, read its regimes, and measure and backtest the risk of a book.

    python examples/quickstart.py [PRICES.csv]

Without a file it takes 20 US stocks that ship with skfolio. The very first run also compiles.

GARCH (generalized autoregressive conditional heteroskedasticity) forecasts each asset's variance
from its recent moves. DCC (dynamic conditional correlation) does the same for correlations.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV

from skgarch import DCC, GARCH, PooledGARCH, TreeDCC, TwoStepGARCH, stats
from skgarch.datasets import read_prices
from skgarch.model_selection import RollingWindowSplit
from skgarch.plotting import ValueAtRiskDisplay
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
print("mesh: each feature is cut into so many slices, at whose edges a tree may split.")
print("max_thresholds: the most splits in the tree of correlation regimes. 0 leaves one regime.")
search = GridSearchCV(
    TwoStepGARCH(PooledGARCH(), TreeDCC()),
    {"volatility__mesh": [8, 32], "correlation__max_thresholds": [0, 2]},
    cv=RollingWindowSplit(train_size=len(train) * 3 // 5, test_size=len(train) // 5),
).fit(train)
model = search.best_estimator_
for name, value in search.best_params_.items():
    print(f"  {name} = {value}")

print("\n2. What the volatility trees rely on most, as shares of all that they gain")
print("Each feature is a moving average, and its half-life in days is in brackets.")
for name, share in model.volatility_.feature_importances_.nlargest(3).items():
    print(f"  {name:<28}{share:4.0%}")

print("\n3. The regimes of correlation")
print("A rule reads the day before. A surprise is high when the assets have lately moved together")
print("more than was forecast. In each regime, the test days had this mean forecast correlation:")
correlations = model.filter(test).correlation
mean_correlation = np.nanmean(correlations[:, ~np.eye(test.shape[1], dtype=bool)], axis=1)
regime = model.correlation_.apply(model.volatility_.filter(test).std_residuals, drivers=test)
for number, rule in model.correlation_.regimes_["rule"].items():
    if (days := regime == number).any():
        print(f"  {rule:<44}{days.sum():4} days, correlation {mean_correlation[days].mean():.2f}")

print("\n4. Is it better than the textbook model, on days that neither has seen?")
print("The score is the mean log-likelihood of a day. Higher is better; only differences matter.")
plain = TwoStepGARCH(GARCH(), DCC()).fit(train)
for name, fitted in {"GARCH + DCC": plain, "PooledGARCH + TreeDCC": model}.items():
    print(f"  {name:<24}{fitted.score(test):9.3f}")

print("\n5. The risk of a book with equal amounts in all assets, on the day after the last")
book = pd.Series(1 / returns.shape[1], returns.columns)
tomorrow = model.forecast(1, test)
volatility = tomorrow.portfolio_variance(book).item() ** 0.5
var, shortfall = tomorrow.value_at_risk(0.01, book), tomorrow.expected_shortfall(0.01, book)
print(f"  volatility          {volatility:.2f}%  the standard deviation of the book's return")
print(f"  value at risk       {var.item():.2f}%  a larger loss has one chance in a hundred")
print(f"  expected shortfall  {shortfall.item():.2f}%  the mean of such larger losses")

print("\n6. Its backtest: each test day's value at risk, forecast the day before")
past = model.filter(test)
test_result = stats.kupiec(test.fillna(0) @ book, past.value_at_risk(0.01, book), level=0.01)
n_broken = round(test_result.details["rate"] * len(test))
print(f"  It was broken on {n_broken} of {len(test)} days; {0.01 * len(test):.0f} were expected.")
print(f"  The p-value is {test_result.pvalue:.2f}. Under 0.05, the gap would hardly be chance.")
display = ValueAtRiskDisplay.from_forecast(past, level=0.01, weights=book)
display.ax_.set_ylabel("the book's daily return, %")
display.figure_.savefig("quickstart.png", dpi=120)
print("  The picture is saved as quickstart.png.")
