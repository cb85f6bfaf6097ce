"""Realized over forecast variance in the first 60 days of late listings: docs/short.md.

Each listing is modelled with up to eight older assets. The model is fitted on the day before the
listing, and again after 5 and after 20 of its days; or only that first time.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from windows import read

from skgarch import MultiscaleGARCH

FILES = {"stocks": "sp500_2026_returns.csv.gz", "funds": "etf37_returns.csv.gz"}
REFITS = {"refitted": (0, 5, 20, 60), "fitted before the listing": (0, 60)}


def listings(returns):
    """Yield panels whose first column is listed 60 rows before their end."""
    first, rng = returns.notna().to_numpy().argmax(axis=0), np.random.default_rng(0)
    for k in np.flatnonzero((first > 300) & (first < len(returns) - 60)):
        older = rng.permutation(np.flatnonzero(first < first[k] - 280))[:8]
        yield returns.iloc[max(first[k] - 500, 0) : first[k] + 60, [k, *older]]


def squared_shocks(panel, days):
    ends = [len(panel) - 60 + day for day in days]
    parts = [
        MultiscaleGARCH().fit(panel[:start]).filter(panel[start:stop]).std_residuals.iloc[:, 0]
        for start, stop in itertools.pairwise(ends)
    ]
    return pd.concat(parts) ** 2


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {}
    for market, name in FILES.items():
        panels = list(listings(read(name)))
        for how, days in REFITS.items():
            ratios = pd.Series([squared_shocks(panel, days).mean() for panel in panels])
            rows[market, how] = ratios.describe(percentiles=[0.1, 0.5, 0.9])
    print(pd.DataFrame(rows).T.round(2).to_string())
