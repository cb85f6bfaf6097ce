"""
Volatility as a feature
=======================

Give an ordinary regressor volatility forecasts as features, without looking ahead.

The task is the size of a stock's return on each day, from what was known the evening before.
"""

import matplotlib.pyplot as plt
import pandas as pd
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from sklearn.linear_model import LinearRegression

from skgarch import GJRGARCH
from skgarch.model_selection import RollingWindowSplit, rolling_forecast
from skgarch.preprocessing import PriceReturns

prices = load_sp500_dataset()[["JPM"]].join(load_sp500_index())["2000":]
returns = PriceReturns().fit_transform(prices)

# Row t is already the forecast for day t, so it needs no shift. Rolling windows keep the future
# out of the parameters too. `transform` would leak: a standardized residual holds its own day.
cv = RollingWindowSplit(train_size=1000, test_size=250)
volatility = rolling_forecast(GJRGARCH(), returns, cv).volatility
lagged = returns.abs().shift(1).loc[volatility.index]
target = returns["JPM"].abs().loc[volatility.index]

features = {
    "yesterday's sizes": lagged,
    "with volatility forecasts": pd.concat([lagged, volatility.add_suffix(" volatility")], axis=1),
}
print("R² of JPM's absolute return, from 2016 on")
for name, X in features.items():
    regressor = LinearRegression().fit(X[:"2015"], target[:"2015"])
    print(f"{name:<28}{regressor.score(X['2016':], target['2016':]):.3f}")

_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.plot(target["2020":"2020"], ".", color="0.6", label="JPM's absolute return, %")
ax.plot(X["2020":"2020"].index, regressor.predict(X["2020":"2020"]), label="its forecast")
ax.legend()
plt.show()
