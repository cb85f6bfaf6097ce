"""
A minimum-variance portfolio
============================

Rebalance a long-only minimum-variance portfolio with skfolio, on forecast covariances.
"""

import matplotlib.pyplot as plt
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import EmpiricalCovariance
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior

from skgarch import MultiscaleGARCH, TwoStepGARCH
from skgarch.interop import SkfolioCovariance

stocks = ["AAPL", "HD", "JNJ", "JPM", "KO", "MSFT", "WMT", "XOM"]
returns = prices_to_returns(load_sp500_dataset().loc["2018":, stocks])
cv = WalkForward(train_size=1000, test_size=20)

covariances = {
    "sample covariance": EmpiricalCovariance(),
    "GARCH + DCC": SkfolioCovariance(TwoStepGARCH(), horizon=20),
    "MultiscaleGARCH": SkfolioCovariance(MultiscaleGARCH(), horizon=20),
}
print("Annualized volatility out of sample, rebalanced every 20 days")
_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
for name, covariance in covariances.items():
    optimizer = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=covariance))
    portfolio = cross_val_predict(optimizer, returns, cv=cv)
    print(f"{name:<20}{portfolio.annualized_standard_deviation:7.2%}")
    ax.plot(100 * portfolio.cumulative_returns_df, label=name)

ax.set(ylabel="cumulative return, %")
ax.legend()
plt.show()
