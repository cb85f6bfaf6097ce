"""How often the forecast tests reject a true hypothesis, on 1,000 rows of simulated GARCH returns.

The rival forecasts are the true variance times persistent noise of one distribution, so none is
better than another. The value at risk is the true one; that of 10 days is simulated from the true
model, on 1,000 overlapping periods.

    python examples/benchmarks/backtest_size.py [replications]
"""

import functools
import sys

import numpy as np
import pandas as pd
from scipy import signal, special

from skgarch import stats
from skgarch.datasets import make_garch

NU, VARIANCES = 7, np.geomspace(0.3, 100, 30)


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
        "dynamic_quantile at 5%": stats.dynamic_quantile(returns, risk).pvalue < 0.05,
        **over_ten_days(seed),
    }


def over_ten_days(seed):
    returns, truth = make_garch(1009, nu=NU, return_truth=True, random_state=seed)
    returns, first = returns["A"].to_numpy(), np.asarray(truth.variance)[:-9, 0]
    rejected = {}
    for level in (0.01, 0.025):
        risk, shortfall = (
            np.append(np.full(9, np.nan), np.interp(first, VARIANCES, each))
            for each in true_tails(level)
        )
        options = {"level": level, "horizon": 10}
        tests = {
            "kupiec": stats.kupiec(returns, risk, **options),
            "christoffersen": stats.christoffersen(returns, risk, **options),
            "dynamic_quantile": stats.dynamic_quantile(returns, risk, **options),
            "shortfall_test": stats.shortfall_test(returns, risk, shortfall, **options),
        }
        rejected |= {
            f"{k} of 10 days' {level:.1%} at 5%": v.pvalue < 0.05 for k, v in tests.items()
        }
    return rejected


@functools.cache
def true_tails(level):
    """The 10-day value at risk and expected shortfall that follow each first variance."""
    shocks = np.random.default_rng(0).standard_t(NU, (10, 400_000)) * np.sqrt(1 - 2 / NU)
    tails = []
    for variance in VARIANCES:
        loss = 0.0
        for z in shocks:
            loss, variance = loss - np.sqrt(variance) * z, 0.05 + (0.08 * z**2 + 0.87) * variance
        risk = np.quantile(loss, 1 - level)
        tails.append((risk, loss[loss > risk].mean()))
    return np.transpose(tails)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    rates = pd.DataFrame(map(rejections, range(count))).mean()
    print(rates.map("{:.1%}".format).to_string())
