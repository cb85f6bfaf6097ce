"""Time backtests with daily refits, against loops over arch and multiarch.

Every window has 1,000 rows of the Dow stocks, from 1995 on, and each fit forecasts the next day.
Pass "GJR" or "DCC" to run one job.
"""

import sys
import time
import warnings

import multiarch
import numpy as np
from arch import arch_model
from windows import read

import skgarch as sg
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast

WINDOW = 1000
CV = RollingWindowSplit(WINDOW, 1)
BACKCAST = {"variance_init": "backcast"}  # as the peers start


def fit_arch(X):
    result = arch_model(X.iloc[:, 0], o=1, dist="t").fit(disp="off")
    result.forecast(horizon=1)
    return result.loglikelihood


def fit_multiarch(X):
    result = multiarch.DCC(X).fit(se=None)
    result.forecast(horizon=1)
    return result.loglik


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def race(job, model, X, fit, target):
    """Our backtest is timed before each quarter of the peer's, as machines drift."""

    def backtest():
        return rolling_forecast(model, X, CV).covariance

    backtest()
    fit(X[:WINDOW])
    ours, theirs, logliks = [], 0.0, []
    for firsts in np.array_split(range(len(X) - WINDOW), 4):
        ours.append(timed(backtest)[0])
        seconds, found = timed(lambda: [fit(X[k : k + WINDOW]) for k in firsts])  # noqa: B023
        theirs, logliks = theirs + seconds, logliks + found
    own = -compare_models({job: model}, X, CV, metrics="nl").table.loc[job, "IS-NL"]
    print(
        f"{job:18}{np.mean(ours):7.2f} s against {theirs:6.2f} s: {theirs / np.mean(ours):.0f} "
        f"times (target {target}). Mean log-likelihoods {own:.3f}, {np.mean(logliks):.3f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    dow = read("dow30_returns.csv.gz")["1995":]
    gjr, dcc = sg.GJRGARCH(dist="t", **BACKCAST), sg.TwoStepGARCH(sg.GARCH(**BACKCAST), sg.DCC())
    for arguments in (
        ("1,000 GJR-t", gjr, dow[["IBM"]][: WINDOW + 1000], fit_arch, 60),
        ("250 DCC, 10 stocks", dcc, dow.iloc[: WINDOW + 250, :10], fit_multiarch, 30),
    ):
        if not sys.argv[1:] or any(word in arguments[0] for word in sys.argv[1:]):
            race(*arguments)
