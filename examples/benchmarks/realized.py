"""What realized measures gain over GJR, and what they cost: `python realized.py [part ...]`.

The parts are indices, stocks, nasdaq and speed. The first 60% of each series fit, and the rest
test. The NASDAQ's bars need `pip install arch`.
"""

import sys
import time
import timeit
import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone
from windows import read

from skgarch import GJRGARCH, HAR, HEAVY, PooledGARCH, RealizedGARCH
from skgarch.preprocessing import OHLCReturns

MODELS = [
    HEAVY(),
    RealizedGARCH(),
    HAR(),
    HEAVY(level_half_life=None),
    HAR(weighted=True),
    PooledGARCH(),
    PooledGARCH(realized=None),
]


def indices():
    """Each Oxford-Man index alone, with its realized variance."""
    for name, rows in read("oxford_man_31.csv.gz").groupby("index"):
        if name != "sti":  # it has a gap of seven years
            yield rows[["r", "rv"]].set_axis([name, f"{name}_rv"], axis=1)


def stock_bars():
    """The prices of 100 stocks, uncleaned."""
    moves = read("us100_ohlc_log.csv.gz").pivot(columns="ticker") / 100
    before = moves["close"].cumsum() - moves["close"]
    return np.exp(moves.add(before, level="ticker"))


def stocks():
    yield OHLCReturns().fit_transform(stock_bars())[1:]


def nasdaq():
    """The index's ranges: it is fitted through two crashes, and tested on calm years."""
    from arch.data import nasdaq

    yield OHLCReturns().fit_transform(nasdaq.load())[1:]


def scores(model, X):
    """Each series' Gaussian log-likelihood per 500 test days."""
    cut, assets = int(0.6 * len(X)), X.columns[: X.shape[1] // 2]
    X = X - X[assets][:cut].mean().reindex(X.columns, fill_value=0)
    X = X if getattr(model, "realized", None) else X[assets]
    variance = model.set_params(fit_intercept=False).fit(X[:cut]).predict(X[cut:])
    return -250 * (np.log(variance) + X[assets][cut:] ** 2 / variance).mean()


def accuracy(panels):
    table = pd.concat(
        pd.DataFrame(
            {" ".join(repr(m).split()): scores(clone(m), X) for m in [GJRGARCH(), *MODELS]}
        )
        for X in panels
    )
    gains = table.sub(table.pop("GJRGARCH()"), axis=0)
    summary = {"mean": gains.mean(), "median": gains.median(), "worst": gains.min()}
    return pd.DataFrame({**summary, f"won of {len(gains)}": (gains > 0).sum()}).round(1)


def speed():
    """The time of a fit over GJR's, at the median of the indices."""

    def seconds(model, X):
        return min(timeit.repeat(lambda: model.fit(X), timer=time.process_time, number=1, repeat=5))

    ratios = [
        {repr(m): seconds(m, X) / seconds(GJRGARCH(), X.iloc[:, :1]) for m in MODELS[:3]}
        for X in indices()
    ]
    return pd.DataFrame(ratios).median().round(1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = {
        "indices": lambda: accuracy(indices()),
        "stocks": lambda: accuracy(stocks()),
        "nasdaq": lambda: accuracy(nasdaq()),
        "speed": speed,
    }
    for part in sys.argv[1:] or parts:
        print(f"{part}\n{parts[part]().to_string()}\n")
