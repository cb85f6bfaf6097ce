"""
Compare models stock by stock
=============================

Compare volatility models stock by stock, and test whether the differences are real.
"""

import matplotlib.pyplot as plt
from skfolio.datasets import load_sp500_dataset, load_sp500_index

from skgarch import GARCH, GJRGARCH, TreeGARCH
from skgarch.model_selection import RollingWindowSplit, compare_models
from skgarch.plotting import LossDifferenceDisplay
from skgarch.preprocessing import PriceReturns

stocks = ["AAPL", "JPM", "KO", "MSFT", "XOM"]
prices = load_sp500_dataset()[stocks].join(load_sp500_index())["2008":]
returns = PriceReturns().fit_transform(prices)

# The index is no target, but the tree may split on it.
options = {"targets": stocks, "dist": "t"}
models = {"GARCH": GARCH(**options), "GJR": GJRGARCH(**options), "tree": TreeGARCH(**options)}
result = compare_models(models, returns, RollingWindowSplit(2000, 500), per_asset=True)

print("Negative log-likelihood out of sample (lower is better)")
print(result.table["OS-NL"].unstack("model").round(1))
print("\nOver all the stocks: a small p-value says that the model beats its rival")
print(result.pairwise().round(3))
print("\nModels that cannot be told from the best:", result.confidence_set().included)

LossDifferenceDisplay.from_comparison(result, baseline="GARCH")
plt.show()
