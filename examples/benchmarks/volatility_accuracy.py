"""Out-of-sample accuracy of every volatility model, as a gain over GJR(1, 1).

The figure is the Gaussian log-likelihood of the variance forecasts, summed over a window's 500
test rows, less GJR's. The tables give its mean, the share of windows won, and the worst window.

    python examples/benchmarks/volatility_accuracy.py [PART OF A MODEL'S NAME ...]
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from windows import (
    N_TRAIN,
    asked_for,
    eurostoxx_windows,
    index_windows,
    skfolio_windows,
    stock_windows,
)

import skgarch as sg

MODELS = {
    "GARCH": sg.GARCH(),
    "GJR, t": sg.GJRGARCH(dist="t"),
    "EGARCH": sg.EGARCH(),
    "TARCH": sg.TARCH(),
    "TARCH, t": sg.TARCH(dist="t"),
    "FIGARCH": sg.FIGARCH(),
    "DAGARCH": sg.DAGARCH(),
    "APARCH, t": sg.APARCH(dist="t"),
    "ComponentGARCH": sg.ComponentGARCH(),
    "MSGARCH, asymmetric": sg.MSGARCH(asymmetric=True),
    "PooledGARCH": sg.PooledGARCH(),
    "RegressorGARCH": sg.RegressorGARCH(),
    "PretrainedGARCH": sg.PretrainedGARCH(),
    "GAS": sg.GAS(),
    "MidasGARCH": sg.MidasGARCH(),
    "EnsembleGARCH": sg.EnsembleGARCH(),
    "published tree": sg.TreeGARCH(
        splitter="best", shrinkage=0, split_on_variance=True, criterion="aic", ar_lags=1
    ),
    "TreeGARCH": sg.TreeGARCH(),
    "ForestGARCH": sg.ForestGARCH(),
}


def loglik(model, name, window):
    with warnings.catch_warnings(action="ignore"):  # of crashes in the data
        model = clone(model).set_params(targets=name, fit_intercept=False)
        if model.ar_lags:  # the published tree's mean also has the market's last return
            model.set_params(mean_exog=window.columns[-1])
        model.fit(window[:N_TRAIN])
        variance = model.predict(window[N_TRAIN:])[:, 0]
    returns = window[name].to_numpy()[N_TRAIN:]
    return -0.5 * np.nansum(np.log(variance) + returns**2 / variance)


def describe(model, windows):
    scores = Parallel(n_jobs=-1)(
        delayed(loglik)(each, *window) for window in windows for each in (model, sg.GJRGARCH())
    )
    gains = np.subtract(scores[::2], scores[1::2])
    return {"mean": gains.mean(), "percent won": 100 * (gains > 0).mean(), "worst": gains.min()}


if __name__ == "__main__":
    sets = {
        "indices": list(index_windows()),
        "Dow stocks": list(stock_windows()),
        "other Dow stocks": list(stock_windows(first=1)),
        "skfolio's stocks": list(skfolio_windows()),
        "Euro Stoxx": list(eurostoxx_windows()),
    }
    models = asked_for(MODELS)
    sets = {f"{title} ({len(windows)})": windows for title, windows in sets.items()}
    found = {name: {k: describe(m, w) for k, w in sets.items()} for name, m in models.items()}
    table = pd.concat({name: pd.DataFrame(each) for name, each in found.items()})
    for figure, rows in table.groupby(level=1, sort=False):
        print(figure, rows.droplevel(1).round(1).to_string(), "", sep="\n")
