"""The real-data windows of the accuracy benchmarks: 2,000 rows to fit, then 500 to forecast."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

N_TRAIN, N_TEST = 2000, 500
STOCK_STARTS = (500, 1750, 3000)
# Scripts that take some of the Dow stocks count them in this order.
DOW = """
AA AXP BA BAC C CAT CVX DD DIS GE GM HD HPQ IBM INTC JNJ JPM AIG KO MCD MMM MRK MSFT PFE PG T UTX
VZ WMT XOM SP500
"""


def data_file(name):
    """Find a file of market data. docs/accuracy.md gives the source and the layout of each."""
    path = Path(os.environ.get("SKGARCH_DATA", "."), name)
    if not path.exists():
        raise SystemExit(f"This needs {name}. Set SKGARCH_DATA to the folder that holds it.")
    return path


def read(name):
    table = pd.read_csv(data_file(name), index_col=0, parse_dates=True)
    return table[DOW.split()] if name.startswith("dow30") else table


def asked_for(models):
    """Those that the command line names, wholly or in part; or all, if it names none."""
    found = {}
    for word in sys.argv[1:] or [""]:
        names = [word] if word in models else [name for name in models if word in name]
        found |= {name: models[name] for name in names}
    if not found:
        raise SystemExit(f"No such model. There are: {'; '.join(models)}.")
    return found


def percent_returns(prices):
    return 100 * np.log(prices).diff().iloc[1:]


def cut(returns, start):
    """One window, less its training mean."""
    window = returns.iloc[start : start + N_TRAIN + N_TEST]
    return window - window.iloc[:N_TRAIN].mean()


def index_windows():
    returns = percent_returns(read("indices.csv.gz").ffill()).loc["1991":]
    for name in ["CAC", "DAX", "FTSE", "NIKKEI", "SMI", "HSI"]:
        for start in range(0, 4001, 1000):
            yield name, cut(returns[[name, "SP500"]], start)


def stock_windows(all_columns=False, first=0):
    dow = read("dow30_returns.csv.gz")
    for name in dow.columns[first:30:2]:
        for start in STOCK_STARTS:
            yield name, cut(dow if all_columns else dow[[name, "SP500"]], start)


def skfolio_windows():
    from skfolio.datasets import load_sp500_dataset, load_sp500_index

    returns = percent_returns(load_sp500_dataset().join(load_sp500_index()))
    for name in returns.columns[:-1]:
        for start in (3250, 4500, 5750):
            yield name, cut(returns[[name, "SP500"]], start)


def eurostoxx_windows():
    """Windows with a bad tick (a move over 50%) or over 5% of gaps are left out."""
    returns = percent_returns(read("eurostoxx50_prices.csv.gz"))
    returns["market"] = returns.median(axis=1)
    for name in returns.columns[:-1]:
        for start in (0, 1500):
            window = cut(returns[[name, "market"]], start)
            if window[name].isna().mean() < 0.05 and window[name].abs().max() < 50:
                yield name, window
