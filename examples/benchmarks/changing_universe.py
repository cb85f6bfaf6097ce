"""A rolling minimum-variance backtest on raw panels, with late listings, gaps and bad ticks.

python examples/benchmarks/changing_universe.py [eurostoxx] [sp500]
"""

import resource
import sys
import time
import warnings

import numpy as np
from sklearn.pipeline import make_pipeline
from windows import data_file

from skgarch import TwoStepGARCH
from skgarch.datasets import read_prices
from skgarch.model_selection import RollingWindowSplit, rolling_forecast
from skgarch.preprocessing import PriceReturns

PANELS = {
    "eurostoxx": ("eurostoxx50_prices.csv.gz", make_pipeline(PriceReturns(), TwoStepGARCH())),
    "sp500": ("sp500_returns.csv.gz", TwoStepGARCH()),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or PANELS:
        file, model = PANELS[name]
        X, start = read_prices(data_file(file)), time.process_time()
        cv = RollingWindowSplit(1000, 500, keep_partial=True)
        weights = rolling_forecast(model, X, cv).min_variance_weights()
        seconds = time.process_time() - start
        unlisted = ~X.notna().cummax().loc[weights.index].to_numpy()
        held = (weights != 0).sum(axis=1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # in KiB on Linux
        print(
            f"{name}: {len(weights):,} days of {held.min()} to {held.max()} stocks in "
            f"{seconds:.0f} s and {peak:.2f} GiB; all weights finite: "
            f"{np.isfinite(weights).all(axis=None)}; weights on unlisted stocks: "
            f"{np.count_nonzero(weights.to_numpy()[unlisted])}"
        )
