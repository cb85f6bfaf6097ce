"""Out-of-sample accuracy of covariance models.

The tables give the Gaussian log-likelihood per asset and window, less that of GARCH with DCC, and
the annualized volatility in percent of the minimum-variance portfolio.
Both are means over windows.

    python examples/benchmarks/covariance_accuracy.py [PART OF A MODEL'S NAME ...]
"""

import warnings

import multiarch
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.covariance import LedoitWolf
from windows import N_TEST, N_TRAIN, STOCK_STARTS, asked_for, cut, percent_returns, read

import skgarch as sg

ZERO = {"fit_intercept": False}
MODELS = {
    "EWMA": sg.EWMA(),
    "EWMA, fitted decay": sg.EWMA(decay="fit"),
    "OGARCH": sg.OGARCH(**ZERO),
    "FlexGARCH": sg.FlexGARCH(**ZERO),
    "BEKK, diagonal and targeted": sg.BEKK(variance_targeting=True, **ZERO),
    "GARCH + CCC": sg.TwoStepGARCH(sg.GARCH(**ZERO), sg.CCC()),
    "GARCH + DCC": sg.TwoStepGARCH(sg.GARCH(**ZERO), sg.DCC()),
    "GARCH + TreeDCC": sg.TwoStepGARCH(sg.GARCH(**ZERO), sg.TreeDCC()),
    "GARCH + published TreeDCC": sg.TwoStepGARCH(
        sg.GARCH(**ZERO), sg.TreeDCC(splitter="best", shrinkage=0, grow_on="average")
    ),
    "GARCH + RSDC": sg.TwoStepGARCH(sg.GARCH(**ZERO), sg.RSDC()),
    "GARCH + SCC": sg.TwoStepGARCH(sg.GARCH(**ZERO), sg.SCC()),
    "GARCH + VCC": sg.TwoStepGARCH(sg.GARCH(**ZERO), sg.VCC()),
    "TreeGARCH + DCC": sg.TwoStepGARCH(sg.TreeGARCH(**ZERO), sg.DCC()),
    "TreeGARCH + TreeDCC": sg.TwoStepGARCH(sg.TreeGARCH(**ZERO), sg.TreeDCC()),
    "TARCH-t + DCC-t": sg.TwoStepGARCH(sg.TARCH(dist="t", **ZERO), sg.DCC(dist="t")),
    "ForestGARCH + DCC": sg.TwoStepGARCH(sg.ForestGARCH(**ZERO), sg.DCC()),
    "TARCH-t + DCC-t, copula": sg.TwoStepGARCH(
        sg.TARCH(dist="t", **ZERO), sg.DCC(dist="t"), copula=True
    ),
    "PooledGARCH + TreeDCC": sg.TwoStepGARCH(sg.PooledGARCH(**ZERO), sg.TreeDCC()),
    "RegressorGARCH + DCC": sg.TwoStepGARCH(sg.RegressorGARCH(**ZERO), sg.DCC()),
    "MultiscaleGARCH": sg.MultiscaleGARCH(sg.PooledGARCH(**ZERO)),
}


def multiarch_forecasts(window):
    """Its estimates from the training rows, run over the test rows by the textbook recursions."""
    result = multiarch.DCC(window[:N_TRAIN], mean="zero").fit(se=None)
    *margins, a, b = result.params
    omega, alpha, beta = np.reshape(margins, (-1, 3)).T
    h, z = result.conditional_covariance.diagonal(axis1=1, axis2=2)[0], result.std_resid
    q = target = np.asarray(z).T @ np.asarray(z) / N_TRAIN
    forecasts = []
    for x in window.to_numpy():
        scale = np.sqrt(h / np.diag(q))
        forecasts.append(q * np.outer(scale, scale))
        q = (1 - a - b) * target + a * np.outer(x / np.sqrt(h), x / np.sqrt(h)) + b * q
        h = omega + alpha * x**2 + beta * h
    return np.array(forecasts[N_TRAIN:])


def ledoit_wolf_forecasts(window):
    """From the last year, made again every month."""
    ends = range(N_TRAIN, N_TRAIN + N_TEST, 20)
    fits = [LedoitWolf(assume_centered=True).fit(window[end - 250 : end]) for end in ends]
    return np.repeat([fit.covariance_ for fit in fits], 20, axis=0)


def measure(covariance, window):
    x = window.to_numpy()[N_TRAIN:]
    precision = np.linalg.inv(covariance)
    loglik = 0.5 * (np.linalg.slogdet(precision)[1] - np.einsum("ti,tij,tj->t", x, precision, x))
    weights = precision.sum(axis=2) / precision.sum(axis=(1, 2))[:, None]
    return loglik.sum() / x.shape[1], np.sqrt(252 * np.mean((weights * x).sum(axis=1) ** 2))


def compare(windows):
    methods = {"multiarch DCC": multiarch_forecasts, "Ledoit-Wolf": ledoit_wolf_forecasts}
    for name, model in MODELS.items():
        methods[name] = lambda w, model=model: clone(model).fit(w[:N_TRAIN]).predict(w[N_TRAIN:])
    methods = {"GARCH + DCC": methods["GARCH + DCC"]} | asked_for(methods)
    means = {k: np.mean([measure(f(w), w) for w in windows], axis=0) for k, f in methods.items()}
    table = pd.DataFrame(means, index=["log-likelihood", "volatility"]).T
    table["log-likelihood"] -= table.loc["GARCH + DCC", "log-likelihood"]
    return table


def stock_and_bond():
    levels = read("indices.csv.gz")[["SP500"]].join(read("us_zero_yields.csv.gz")["10y"]).dropna()
    returns = percent_returns(levels[["SP500"]]).assign(bond=-10 * levels["10y"].diff())
    return [cut(returns, start) for start in (0, 1000, 2000, 3000, 3900)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of crashes in the data
    dow = read("dow30_returns.csv.gz")
    table = {
        f"{n} Dow stocks": compare([cut(dow.iloc[:, :n], start) for start in STOCK_STARTS])
        for n in (10, 30)
    }
    table["S&P 500 and 10-year bond"] = compare(stock_and_bond())
    table = pd.concat(table, axis=1).swaplevel(axis=1)
    for figure in ("log-likelihood", "volatility"):
        print(figure, table[figure].round(2).to_string(), "", sep="\n")
