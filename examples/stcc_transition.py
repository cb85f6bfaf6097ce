"""
What moves correlations?
========================

Ask what moves correlations: test candidate transition variables, then fit the best.
"""

import matplotlib.pyplot as plt
from skfolio.datasets import load_sp500_dataset, load_sp500_index

from skgarch import CCC, GJRGARCH, STCC, TwoStepGARCH
from skgarch.plotting import TransitionDisplay
from skgarch.preprocessing import PriceReturns
from skgarch.stats import rank_transitions

stocks = ["JPM", "KO", "XOM"]
prices = load_sp500_dataset()[stocks].join(load_sp500_index())["2005":]
returns = PriceReturns().fit_transform(prices)
volatility = GJRGARCH(targets=stocks)

# The tests need only the model of constant correlations. No candidate is fitted.
constant = TwoStepGARCH(volatility, CCC()).fit(returns)
candidates = {
    "transition": ["SP500"],
    "transition_transform": ["identity", "abs"],
    "transition_window": [1, 5, 20],
}
ranking = rank_transitions(constant, candidates, robust=True)
print(ranking.to_string(index=False, float_format="{:.3g}".format))

best = ranking.iloc[0][list(candidates)].to_dict()
model = TwoStepGARCH(volatility, STCC(**best)).fit(returns)
print(f"\nFitted {model.correlation_}")
print(f"BIC: {model.bic_:.0f}, against {constant.bic_:.0f} with constant correlations")

# The two states are limits that the data may never reach, so look at the path between them.
path = model.filter(returns).pair("JPM", "XOM")["correlation"]
print("\nMean correlation of JPM and XOM, by year")
print(path.groupby(path.index.year.rename(None)).mean().round(2).to_string())

TransitionDisplay.from_estimator(model)
plt.show()
