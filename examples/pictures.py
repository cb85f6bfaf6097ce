"""
Every display
=============

One picture of each kind in ``skgarch.plotting``. First, two models of two stocks and their market.
"""

import matplotlib.pyplot as plt
from skfolio.datasets import load_sp500_dataset, load_sp500_index

from skgarch import CCC, DCC, GARCH, GJRGARCH, STCC, TreeDCC, TreeGARCH, TwoStepGARCH, plotting
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast
from skgarch.preprocessing import PriceReturns
from skgarch.tree import plot_tree

prices = load_sp500_index().join(load_sp500_dataset())["2010":]
everything = PriceReturns().fit_transform(prices)
returns = everything[["SP500", "JPM", "XOM"]]
trees = TwoStepGARCH(TreeGARCH(), TreeDCC()).fit(returns)
fat_tailed = TwoStepGARCH(GJRGARCH(dist="t"), DCC(dist="t")).fit(returns)
cv = RollingWindowSplit(train_size=1500, test_size=500)

# %%
# Volatility and its regimes
# --------------------------
# Each day is shaded by its regime, which has the same colour in the tree and in the partition.
plotting.VolatilityDisplay.from_estimator(trees, returns["2019-10":"2020-09"], asset="XOM")
# %%
plot_tree(trees.volatility_, target="XOM")
# %%
plotting.PartitionDisplay.from_estimator(trees, asset="XOM")

# %%
# Correlations
# ------------
# With many assets, the paths become their mean and a band. The matrix is the next day's.
wide = TwoStepGARCH().fit(everything["2018":])
plotting.CorrelationDisplay.from_estimator(wide, everything["2018":])
# %%
plotting.CorrelationMatrixDisplay.from_estimator(wide)
# %%
# In STCC, correlations are a function of one variable: here, the market's recent unrest.
stcc = STCC(transition="SP500", transition_window=20, transition_transform="abs")
plotting.TransitionDisplay.from_estimator(TwoStepGARCH(correlation=stcc).fit(returns))

# %%
# News impact
# -----------
# Tomorrow's forecast against today's shock, and against two shocks.
_, ax = plt.subplots(figsize=(6, 4.6), layout="constrained")
for model in (GARCH().fit(returns), fat_tailed, trees):
    plotting.NewsImpactDisplay.from_estimator(model, asset="SP500", ax=ax)
# %%
plotting.NewsImpactSurfaceDisplay.from_estimator(fat_tailed, "JPM", "XOM", quantity="correlation")

# %%
# Checks and forecasts
# --------------------
# Residuals should show no pattern, and their quantiles should follow the line.
plotting.ResidualDisplay.from_estimator(fat_tailed, returns, asset="JPM")
# %%
plotting.ForecastDisplay.from_estimator(fat_tailed, returns, asset="SP500")

# %%
# Out of sample
# -------------
# No fit has seen the rows that it forecasts.
past = rolling_forecast(fat_tailed, returns, cv)
plotting.ValueAtRiskDisplay.from_forecast(past, weights={"JPM": 0.5, "XOM": 0.5})
# %%
models = {
    "CCC": TwoStepGARCH(correlation=CCC()),
    "DCC": TwoStepGARCH(),
    "GJR with DCC": TwoStepGARCH(GJRGARCH()),
}
plotting.LossDifferenceDisplay.from_comparison(compare_models(models, returns, cv))
plt.show()
