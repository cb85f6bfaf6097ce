"""The time and memory of historical risk, after the fit.

python examples/benchmarks/risk_speed.py
"""

import time
import warnings

import numpy as np
import pandas as pd
from scaling import factor_returns, peak_bytes
from scoreboard_windows import PANELS

from skgarch import MultiscaleGARCH


def backtest():
    returns = PANELS["us100"][0]()[-4500:]
    model, test = MultiscaleGARCH().fit(returns[:2000]), returns[2000:]
    weights = np.random.default_rng(0).normal(0.01, 0.01, test.shape)
    weights = pd.DataFrame(weights, test.index, test.columns)

    def run():
        past = model.filter(test, 10, cumulative=True)
        return past.value_at_risk(0.01, weights), past.expected_shortfall(0.025, weights)

    return run


def today():
    model = MultiscaleGARCH().fit(factor_returns(2500, 2000))

    def run():
        ahead, weights = model.forecast(10), np.full(2000, 1 / 2000)
        value_at_risk = ahead.value_at_risk(0.01, weights, cumulative=True)
        return value_at_risk, ahead.expected_shortfall(0.025, weights, cumulative=True)

    return run


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of crashes, which are real
    jobs = {"ten years, a changing book of 100 stocks": backtest, "today, 2,000 assets": today}
    for title, prepare in jobs.items():
        run, start = prepare(), time.perf_counter()
        run()
        seconds = time.perf_counter() - start
        print(f"10-day risk, {title}: {seconds:.1f} s, {peak_bytes(run) / 2**30:.2f} GiB")
