"""PretrainedGARCH on markets that were left out of its training: the table of docs/short.md.

Each series is fitted alone, and then forecasts 500 rows. A gain is the rise in the Gaussian
log-likelihood of those rows. `python pretrained_accuracy.py` takes about a quarter of an hour.
"""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
from pretraining import markets, train
from windows import N_TEST, N_TRAIN

from skgarch import GJRGARCH, TARCH, ForestGARCH, PretrainedGARCH

TESTED = list(markets())[:7]
MOST_SERIES, WINDOW = 50, N_TRAIN + N_TEST


def windows_of(market):
    """Return the series' latest windows, and earlier ones, each as an array (WINDOW, count)."""
    returns, latest, earlier = markets()[market], [], []
    for name in returns:
        series = returns[name].dropna().to_numpy()
        for end in range(len(series), WINDOW - 1, -900):
            window = series[end - WINDOW : end]
            if (window == 0).mean() < 0.15:  # Stale prices would decide the mean.
                (latest if end == len(series) else earlier).append(window - window[:N_TRAIN].mean())
    found = {"latest": latest, "earlier": earlier}
    return {
        era: np.column_stack(each[:: len(each) // MOST_SERIES + 1])
        for era, each in found.items()
        if each
    }


def loglik(windows, variance):
    return -0.5 * (np.log(variance) + windows[N_TRAIN:] ** 2 / variance).sum(axis=0)


def score(model, windows, n_rows=N_TRAIN):
    model.set_params(fit_intercept=False)
    series = windows.T[:, :, None]
    variances = [model.fit(x[N_TRAIN - n_rows : N_TRAIN]).predict(x[N_TRAIN:]) for x in series]
    return loglik(windows, np.hstack(variances))


def score_ewma(windows, n_rows):
    """RiskMetrics' decay of 0.94, with weights that sum to one from the first row."""
    squares = pd.DataFrame(windows[N_TRAIN - n_rows :] ** 2)
    return loglik(windows, squares.ewm(alpha=0.06).mean().shift().to_numpy()[n_rows:])


def gains(windows):
    gjr = score(GJRGARCH(), windows)
    found = {
        "2,000 rows, over GJR": score(PretrainedGARCH(), windows) - gjr,
        "250, over EWMA": score(PretrainedGARCH(), windows, 250) - score_ewma(windows, 250),
        "30, over EWMA": score(PretrainedGARCH(), windows, 30) - score_ewma(windows, 30),
        "ForestGARCH over GJR": score(ForestGARCH(random_state=0), windows) - gjr,
        "TARCH-t over GJR": score(TARCH(dist="t"), windows) - gjr,
    }
    return {name: gain.mean() for name, gain in found.items()} | {"series": windows.shape[1]}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {}
    for market in TESTED:
        weights = train(left_out=market)
        path = "skgarch.volatility.pretrained._pretrained.shipped_weights"
        with mock.patch(path, return_value=weights):
            rows |= {(era, market): gains(each) for era, each in windows_of(market).items()}
    for era, table in pd.DataFrame(rows).T.groupby(level=0):
        table = table.droplevel(0)
        table.loc["mean"] = table.mean()
        print(f"\nThe {era} windows\n{table.round(1).to_string()}")
