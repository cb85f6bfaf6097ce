"""
Compare forecasts from anywhere
===============================

Set a textbook model against an outside forecast, a boosted regressor and an ensemble, and print the
table for a paper.
"""

import matplotlib.pyplot as plt
from skfolio.datasets import load_sp500_dataset
from sklearn.ensemble import HistGradientBoostingRegressor

from skgarch import GARCH, EnsembleGARCH, Forecast, RegressorGARCH
from skgarch.model_selection import RollingWindowSplit, compare_models
from skgarch.plotting import LossDifferenceDisplay
from skgarch.preprocessing import PriceReturns

prices = load_sp500_dataset()[["AAPL", "JPM", "KO", "MSFT", "XOM"]]["2008":]
returns = PriceReturns().fit_transform(prices)

# These variances could come from arch, a neural network or a vendor. pandas dates an average by the
# last return in it, so the shift puts each forecast in the row of the return that it is for.
variance = (returns**2).ewm(alpha=0.06, min_periods=20).mean().shift(1)

boosting = HistGradientBoostingRegressor(
    loss="gamma", max_iter=40, max_depth=3, min_samples_leaf=200, random_state=0
)
models = {
    "GARCH": GARCH(),
    "RiskMetrics": Forecast.from_moments(returns, variance=variance),
    "boosted": RegressorGARCH(boosting),
    "ensemble": EnsembleGARCH(),
}
# Each model is fitted to eight years, and forecasts every day of the next.
years = RollingWindowSplit(train_size="8Y", test_size="Y", keep_partial=True)
result = compare_models(models, returns, years, metrics=["qlike", "fz0"], baseline="GARCH")

print("Lower losses are better. A small DM p-value says that the model beats GARCH.")
print(result.summary().round(3).to_string(), end="\n\n")
print(result.to_latex())

LossDifferenceDisplay.from_comparison(result, baseline="GARCH")
plt.show()
