"""MultiscaleGARCH against CM-IEWMA (the package cvxcovariance) and squeeze-kernel, out of sample.

Pass some of the words panels, regret, stocks, monthly and collinear to run only those parts.
To run only some panels, use scoreboard.py.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scoreboard_windows import PANELS, complete_stocks, panel_windows
from sklearn.base import clone
from windows import N_TEST, N_TRAIN, cut, read

import skgarch as sg

ZERO = {"fit_intercept": False}
MULTISCALE = sg.MultiscaleGARCH(sg.PooledGARCH(**ZERO))
DCC = sg.TwoStepGARCH(sg.GARCH(**ZERO))


def cm_iewma(window):
    """With the settings of Johansson et al. (2023), begun 1,000 rows before the test rows."""
    from cvx.covariance.combination import from_sigmas
    from cvx.covariance.ewma import iterated_ewma

    returns, experts = window[N_TRAIN - 1000 :].reset_index(drop=True), {}
    for fast, slow in [(10, 21), (21, 63), (63, 125), (125, 250), (250, 500)]:
        path = iterated_ewma(returns, fast, slow, clip_at=4.2)
        experts[fast] = {each.time: each.covariance for each in path if each.time >= 980}
    experts[10] = {day: m + 0.05 * np.diag(np.diag(m)) for day, m in experts[10].items()}
    mixed = {each.time: each.covariance for each in from_sigmas(experts, returns).solve(window=10)}
    return np.array([mixed[day - 1] for day in range(1000, len(returns))])


def squeeze_kernel(window):
    """Kende's (2026) estimator with its default, over all the rows. It needs decimal returns."""
    from squeeze_kernel import SqueezeKernel

    estimator, forecasts = SqueezeKernel(), []
    for row, returns in enumerate(window.to_numpy() / 100):
        if row >= N_TRAIN:
            forecasts.append(1e4 * estimator.covariance())
        estimator.update(returns)
    return np.array(forecasts)


def forecasts_of(model):
    return lambda window: clone(model).fit(window[:N_TRAIN]).predict(window[N_TRAIN:])


def judge(covariances, returns):
    """Each row's Gaussian log-likelihood; the minimum-variance portfolio's return and variance."""
    x = np.asarray(returns)
    solved = np.linalg.solve(covariances, np.stack([x, np.ones_like(x)], axis=-1))
    loglik = -(np.linalg.slogdet(covariances)[1] + (solved[..., 0] * x).sum(axis=1)) / 2
    variance = 1 / solved[..., 1].sum(axis=1)
    return loglik, (solved[..., 1] * x).sum(axis=1) * variance, variance


def measure(method, window):
    """The log-likelihood per day, the minimum-variance volatility in % a year, and the seconds."""
    start = time.process_time()
    covariances = method(window)
    seconds = time.process_time() - start
    loglik, portfolio, _ = judge(covariances, window[N_TRAIN:])
    return loglik.mean(), np.sqrt(252 * np.mean(portfolio**2)), seconds


def breaches(window):
    test, weights = window[N_TRAIN:], np.full(window.shape[1], 1 / window.shape[1])
    limit = clone(MULTISCALE).fit(window[:N_TRAIN]).filter(test).value_at_risk(0.01, weights)
    return np.mean(test @ weights < -limit)


def panels(names=tuple(PANELS)):
    """Print each figure by model and panel, and return the minimum-variance volatilities."""
    methods = {
        "MultiscaleGARCH": forecasts_of(MULTISCALE),
        "PooledGARCH + TreeDCC": forecasts_of(
            sg.TwoStepGARCH(sg.PooledGARCH(**ZERO), sg.TreeDCC())
        ),
        "GARCH + MultiscaleDCC": forecasts_of(
            clone(DCC).set_params(correlation=sg.MultiscaleDCC())
        ),
        "GARCH + DCC": forecasts_of(DCC),
        "squeeze-kernel": squeeze_kernel,
        "CM-IEWMA": cm_iewma,
    }
    gain, risk, seconds, rates = pd.DataFrame(), pd.DataFrame(), pd.DataFrame(), {}
    for panel in names:
        windows = list(panel_windows(panel))
        rates[panel] = np.mean([breaches(window) for window in windows])  # this loads the kernels
        found = {name: np.array([measure(f, w) for w in windows]).T for name, f in methods.items()}
        rival = found["CM-IEWMA"]
        for name, own in found.items():
            gain.loc[name, panel] = np.mean(own[0] - rival[0]) * N_TEST / windows[0].shape[1]
            risk.loc[name, panel] = 100 * np.mean(own[1] / rival[1] - 1)
            seconds.loc[name, panel] = own[2].mean()
    tables = {
        "Log-likelihood per asset and 500 days, less CM-IEWMA's": gain,
        "Minimum-variance volatility, in percent above CM-IEWMA's": risk.assign(mean=risk.T.mean()),
        "Seconds per window": seconds,
        "Percent of days beyond MultiscaleGARCH's 1% VaR": 100 * pd.Series(rates),
    }
    for title, table in tables.items():
        print(title, table.round(2).to_string(), "", sep="\n")
    return risk


def regret():
    """The test of Johansson et al., with a refit every 252 rows on all earlier ones."""
    returns = 100 * read("boyd_stocks25.csv.gz")
    first = len(returns[:"2011-12-28"])
    test = returns[first:]
    for name, model in (("MultiscaleGARCH", MULTISCALE), ("GARCH + DCC", DCC)):
        covariances = [
            clone(model).fit(returns[:end]).predict(returns[end : end + 252])
            for end in range(first, len(returns), 252)
        ]
        loglik = pd.Series(judge(np.concatenate(covariances), test)[0], test.index)
        regrets = [
            -(np.linalg.slogdet(x.T @ x / len(x))[1] + x.shape[1]) / 2 - loglik[x.index].mean()
            for _, x in test.groupby(test.index.to_period("Q"))
            if len(x) > x.shape[1]
        ]
        print(f"{name}: mean regret {np.mean(regrets):.2f}, worst quarter {max(regrets):.2f}")


def stocks():
    """All 362 stocks: the gain per day over the first model, and minimum-variance volatility."""
    pairs = sg.DCC(likelihood="composite", target="ledoit-wolf")
    models = {
        "GARCH + DCC, composite and linear": clone(DCC).set_params(correlation=pairs),
        "GARCH + DCC": DCC,
        "MultiscaleGARCH": MULTISCALE,
    }
    for start in (900, 2900):
        window = cut(complete_stocks(), start)
        found = [measure(forecasts_of(model), window) for model in models.values()]
        for name, (loglik, risk, _) in zip(models, found):
            print(f"from row {start}, {name}: {loglik - found[0][0]:+.1f}, {risk:.2f}")


def monthly():
    """Hold the minimum-variance portfolio of 100 stocks for 21 days at a time."""
    from skfolio.moments import EWCovariance, LedoitWolf

    for window in panel_windows("us100"):
        model, held = clone(MULTISCALE).fit(window[:N_TRAIN]), {}
        for end in range(N_TRAIN, len(window), 21):
            past, month = window[:end], window[end : end + 21]
            forecasts = {
                "MultiscaleGARCH": model.forecast(21).covariance.mean(axis=0),
                "Ledoit-Wolf, all rows": LedoitWolf().fit(past).covariance_,
                "Ledoit-Wolf, 500 rows": LedoitWolf().fit(past[-500:]).covariance_,
                "EW": EWCovariance().fit(past).covariance_,
                "EW, half-life 250": EWCovariance(half_life=250).fit(past).covariance_,
            }
            for name, covariance in forecasts.items():
                held.setdefault(name, []).append(judge(covariance, month)[1:])
            model.partial_fit(month)
        for name, months in held.items():
            portfolio, variance = np.concatenate(months, axis=1)
            typical = np.median([np.mean(returns**2 / forecast) for returns, forecast in months])
            print(
                f"{window.index[N_TRAIN]:%Y}, {name}: {np.sqrt(252 * np.mean(portfolio**2)):.2f}; "
                f"realized over forecast variance {np.mean(portfolio**2) / variance.mean():.2f}, "
                f"and {typical:.2f} in the median month"
            )


def collinear():
    """Changes of 120 yields that are interpolated from four, and rounded."""
    yields = read("us_zero_yields.csv.gz").dropna()
    curve = CubicSpline([2, 5, 10, 30], yields, axis=1)(np.linspace(2, 30, 120))
    models = {
        "GARCH + DCC": DCC,
        "GARCH + MultiscaleDCC": clone(DCC).set_params(correlation=sg.MultiscaleDCC()),
        "MultiscaleGARCH": MULTISCALE,
    }
    print("Realized over forecast variance of the minimum-variance portfolio")
    for start, decimals in ((1000, 4), (2000, 3), (3000, 2)):
        window = cut(pd.DataFrame(curve.round(decimals), yields.index).diff()[1:], start)
        for name, model in models.items():
            _, portfolio, variance = judge(forecasts_of(model)(window), window[N_TRAIN:])
            print(f"{decimals} decimals, {name}: {np.mean(portfolio**2) / variance.mean():.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (panels, regret, stocks, monthly, collinear):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
            sys.stdout.flush()
