"""
A splitter of your own
======================

Change how a tree picks its splits, in a few lines of plain Python.
"""

import matplotlib.pyplot as plt
import numpy as np
from skfolio.datasets import load_sp500_dataset, load_sp500_index

from skgarch import TreeGARCH
from skgarch.preprocessing import PriceReturns
from skgarch.tree import Splitter, export_text, plot_tree


class LossSplitter(Splitter):
    """Split only on losses of at least some size, in the units of the returns."""

    def __init__(self, *, least_loss=1.0):
        self.least_loss = least_loss

    def node_split(self, candidates):
        return candidates.best_of(np.flatnonzero(candidates.threshold <= -self.least_loss))


prices = load_sp500_dataset()[["JPM"]].join(load_sp500_index())["2005":]
returns = PriceReturns().fit_transform(prices)
train, test = returns[:"2018"], returns["2019":]

for splitter in ("screened", LossSplitter()):
    model = TreeGARCH(targets="JPM", splitter=splitter).fit(train)
    print(f"{splitter}: log-likelihood per test day {model.score(test):.4f}")
    print(export_text(model, digits=3), end="\n\n")

plot_tree(model)
plt.show()
