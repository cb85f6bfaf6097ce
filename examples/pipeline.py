"""
A pipeline from prices
======================

From prices to a forecast, in one Pipeline.
"""

import matplotlib.pyplot as plt
from skfolio.datasets import load_sp500_dataset
from sklearn.pipeline import make_pipeline

from skgarch import DCC, GJRGARCH, TwoStepGARCH
from skgarch.plotting import VolatilityDisplay
from skgarch.preprocessing import PriceReturns

prices = load_sp500_dataset().loc["2015":, ["AAPL", "JPM", "XOM"]]
train, test = prices[:"2021"], prices["2022":]

pipeline = make_pipeline(PriceReturns(), TwoStepGARCH(GJRGARCH(), DCC(dist="t"))).fit(train)
print("Covariances of 2022, each from earlier days:", pipeline.predict(test).shape)
print(f"Log-likelihood per day: {pipeline.score(test):.3f}")

# A Pipeline has no method `forecast`, so give the returns to its last step.
week = pipeline[-1].forecast(5, pipeline[:-1].transform(test))
print("\nDaily volatility of the next five days, in percent")
print(week.volatility.round(2))

VolatilityDisplay.from_estimator(pipeline, test, asset="AAPL")
plt.show()
