"""Print the README's table, from the 20 US stocks that ship with skfolio. It needs no other data.

    pip install ".[benchmark]" && python examples/benchmarks/readme.py

Each window has 2,000 days to fit and 500 to forecast. The four of them forecast 2015 to 2022.
"""

import time
import warnings

import multiarch
import numpy as np
from arch import arch_model
from scoreboard_covariances import MULTISCALE, cm_iewma, forecasts_of, measure, squeeze_kernel
from scoreboard_windows import variance_scores
from skfolio.datasets import load_sp500_dataset
from windows import N_TEST, N_TRAIN, cut, percent_returns

import skgarch as sg
from skgarch.model_selection import RollingWindowSplit, rolling_forecast

RETURNS = percent_returns(load_sp500_dataset())
WINDOWS = [cut(RETURNS, len(RETURNS) - N_TRAIN - k * N_TEST) for k in (4, 3, 2, 1)]
BACKCAST = {"variance_init": "backcast"}  # The peers start their variances in this way.


def race(ours, theirs, inputs):
    """Run both on each input in turn, once compiled. Returns their results and the speed-up."""
    results, seconds = ([], []), np.zeros(2)
    ours(inputs[0]), theirs(inputs[0])
    for each in inputs:
        for k, job in enumerate((ours, theirs)):
            start = time.process_time()
            results[k].append(job(each))
            seconds[k] += time.process_time() - start
    return *results, seconds[1] / seconds[0]


def show(job, rival, accuracy, speed_up):
    print(f"| {job} | {rival} | {accuracy} | {speed_up:.1f} times as fast |", flush=True)


def single_fits():
    stocks = [RETURNS[name][-2500:] for name in RETURNS]
    ours, theirs, speed_up = race(
        lambda x: sg.GARCH(**BACKCAST).fit(x), lambda x: arch_model(x).fit(disp="off"), stocks
    )
    gaps = [a.loglik_ - b.loglikelihood for a, b in zip(ours, theirs)]
    show("GARCH", "arch", f"log-likelihood {min(gaps):+.3f} to {max(gaps):+.3f}", speed_up)


def daily_refits():
    def with_skgarch(x):
        cv = RollingWindowSplit(1000, 1)
        return rolling_forecast(sg.GJRGARCH(dist="t", **BACKCAST), x, cv).variance.to_numpy()[:, 0]

    def with_arch(x):
        fits = (arch_model(x[k : k + 1000], o=1, dist="t").fit(disp="off") for k in range(250))
        return [fit.forecast(horizon=1).variance.iloc[0, 0] for fit in fits]

    stocks = [RETURNS[name][-1250:] for name in ("AAPL", "JPM", "XOM")]
    ours, theirs, speed_up = race(with_skgarch, with_arch, stocks)
    gap = np.abs(np.sqrt(np.divide(ours, theirs)) - 1).mean()
    show("250 daily refits", "arch", f"volatilities {gap:.3%} apart", speed_up)


def dcc():
    ours, theirs, speed_up = race(
        lambda x: sg.TwoStepGARCH(sg.GARCH(**BACKCAST)).fit(x),
        lambda x: multiarch.DCC(x).fit(se=None),
        [window.iloc[:, :10] for window in WINDOWS],
    )
    gaps = [a.loglik_ - b.loglik for a, b in zip(ours, theirs)]
    show("DCC", "multiarch", f"log-likelihood {min(gaps):+.1f} to {max(gaps):+.1f}", speed_up)


def variances():
    def pooled(window):
        return sg.PooledGARCH(fit_intercept=False).fit(window[:N_TRAIN]).predict(window)

    def gjr(window):
        models = (arch_model(window[name].to_numpy(), "zero", o=1) for name in window)
        runs = (model.fix(model.fit(last_obs=N_TRAIN, disp="off").params) for model in models)
        return np.column_stack([run.conditional_volatility**2 for run in runs])

    *forecasts, speed_up = race(pooled, gjr, WINDOWS)
    ours, theirs = (np.hstack(list(map(variance_scores, WINDOWS, each))) for each in forecasts)
    show("PooledGARCH", "arch's GJR", f"better in {np.mean(ours > theirs):.0%}", speed_up)


def covariances():
    for name, rival in {"cvxcovariance": cm_iewma, "squeeze-kernel": squeeze_kernel}.items():
        ours, theirs, speed_up = race(
            lambda window: measure(forecasts_of(MULTISCALE), window),
            lambda window, rival=rival: measure(rival, window),
            WINDOWS,
        )
        gain, risk = np.subtract(ours, theirs)[:, 0], np.divide(ours, theirs)[:, 1] - 1
        gain *= N_TEST / RETURNS.shape[1]
        accuracy = f"minimum-variance volatility {risk.mean():+.1%}, gain {gain.mean():+.1f}"
        show("MultiscaleGARCH", name, accuracy, speed_up)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # The data hold crashes.
    for row in (single_fits, daily_refits, dcc, variances, covariances):
        row()
