"""How often the forecast tests reject a true hypothesis, on 1,000 rows of simulated GARCH returns.

The rival forecasts are the true variance times persistent noise of one distribution, so none is
better than another. The value at risk is the true one.

    python examples/benchmarks/backtest_size.py [replications]
"""

import sys

import numpy as np
import pandas as pd
from scipy import signal, special

from skgarch import stats
from skgarch.datasets import make_garch


def rejections(seed):
    returns, truth = make_garch(1000, return_truth=True, random_state=seed)
    returns, variance = returns.to_numpy(), np.asarray(truth.variance)
    shocks = np.random.default_rng([seed, 1]).normal(0, 0.1, (1100, 4))
    rivals = variance * np.exp(signal.lfilter([1], [1, -0.9], shocks, axis=0)[100:])
    qlike = np.log(rivals) + returns**2 / rivals
    risk = -special.ndtri(0.01) * np.sqrt(variance)
    return {
        "t_type_test at 5%": stats.t_type_test(*qlike.T[:2]).pvalue < 0.05,
        "sign_type_test at 5%": stats.sign_type_test(*qlike.T[:2]).pvalue < 0.05,
        "model_confidence_set at 10%": bool(stats.model_confidence_set(qlike).excluded),
        "kupiec at 5%": stats.kupiec(returns, risk).pvalue < 0.05,
        "christoffersen at 5%": stats.christoffersen(returns, risk).pvalue < 0.05,
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    rates = pd.DataFrame(map(rejections, range(count))).mean()
    print(rates.map("{:.1%}".format).to_string())
