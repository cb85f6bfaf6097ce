"""
Tune a model
============

Choose a volatility model and its density on rolling windows.
"""

import matplotlib.pyplot as plt
import pandas as pd
from skfolio.datasets import load_sp500_index
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skgarch import GARCH, GJRGARCH, TreeGARCH
from skgarch.model_selection import RollingWindowSplit
from skgarch.preprocessing import PriceReturns

search = GridSearchCV(
    Pipeline([("returns", PriceReturns()), ("model", GARCH())]),
    {"model": [GARCH(), GJRGARCH(), TreeGARCH()], "model__dist": ["normal", "t"]},
    cv=RollingWindowSplit(train_size=2000, test_size=500),
).fit(load_sp500_index()["2000":])

results = search.cv_results_
table = pd.DataFrame(
    {
        "model": [type(model).__name__ for model in results["param_model"]],
        "dist": results["param_model__dist"],
        "score": results["mean_test_score"],
    }
)
print(f"Log-likelihood per unseen day of the S&P 500, over {search.n_splits_} windows")
print(table.sort_values("score", ascending=False).round(4).to_string(index=False))
print("\nBest:", search.best_estimator_[-1])

_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
for dist, rows in table.groupby("dist"):
    ax.plot(rows["score"], rows["model"], "o", label=dist)
ax.set(xlabel="log-likelihood per unseen day (higher is better)", ymargin=0.3)
ax.legend(title="dist")
plt.show()
