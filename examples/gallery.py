"""Draw every kind of picture, on the stock prices that skfolio ships.

Usage: python examples/gallery.py [FOLDER]. The default folder is "gallery".
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
from skfolio.datasets import load_sp500_dataset, load_sp500_index

from skgarch import CCC, DCC, GARCH, GJRGARCH, STCC, TreeDCC, TreeGARCH, TwoStepGARCH, plotting
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast
from skgarch.preprocessing import PriceReturns
from skgarch.tree import plot_tree

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", default="gallery", type=Path)
folder = parser.parse_args().folder
folder.mkdir(parents=True, exist_ok=True)


def save(name):
    figure = plt.gcf()
    figure.supxlabel("Data: skfolio.datasets", x=0.99, ha="right", size="x-small", color="0.5")
    figure.savefig(folder / f"{name}.png", dpi=100)
    plt.close(figure)
    print("wrote", folder / f"{name}.png")


prices = load_sp500_index().join(load_sp500_dataset())["2010":]
everything = PriceReturns().fit_transform(prices)
returns = everything[["SP500", "JPM", "XOM"]]
trees = TwoStepGARCH(TreeGARCH(), TreeDCC()).fit(returns)
fat_tailed = TwoStepGARCH(GJRGARCH(dist="t"), DCC(dist="t")).fit(returns)
cv = RollingWindowSplit(train_size=1500, test_size=500)

_, (top, bottom) = plt.subplots(2, figsize=(9, 6), height_ratios=[3, 2], layout="constrained")
year = returns["2019-10":"2020-09"]
plotting.VolatilityDisplay.from_estimator(trees, year, asset="JPM", ax=top)
plotting.CorrelationDisplay.from_estimator(trees, year, ax=bottom)
save("regimes")

plot_tree(trees.volatility_, target="XOM")
save("tree")
plotting.PartitionDisplay.from_estimator(trees, asset="XOM")
save("partition")

wide = TwoStepGARCH().fit(everything["2018":])
plotting.CorrelationDisplay.from_estimator(wide, everything["2018":])
save("correlations")
plotting.CorrelationMatrixDisplay.from_estimator(wide)
save("matrix")

stcc = STCC(transition="SP500", transition_window=20, transition_transform="abs")
plotting.TransitionDisplay.from_estimator(TwoStepGARCH(correlation=stcc).fit(returns))
save("transition")

_, ax = plt.subplots(figsize=(6, 4.6), layout="constrained")
for model in (GARCH().fit(returns), fat_tailed, trees):
    plotting.NewsImpactDisplay.from_estimator(model, asset="SP500", ax=ax)
save("news_curves")
plotting.NewsImpactSurfaceDisplay.from_estimator(fat_tailed, "JPM", "XOM", quantity="correlation")
save("news_surface")

plotting.ResidualDisplay.from_estimator(fat_tailed, returns, asset="JPM")
save("residuals")
plotting.ForecastDisplay.from_estimator(fat_tailed, returns, asset="SP500")
save("fan")

past = rolling_forecast(fat_tailed, returns, cv)
plotting.ValueAtRiskDisplay.from_forecast(past, weights={"JPM": 0.5, "XOM": 0.5})
save("value_at_risk")

models = {
    "CCC": TwoStepGARCH(correlation=CCC()),
    "DCC": TwoStepGARCH(),
    "GJR with DCC": TwoStepGARCH(GJRGARCH()),
}
plotting.LossDifferenceDisplay.from_comparison(compare_models(models, returns, cv))
save("losses")
