"""Check that no fit depends on the unit of the returns, which changes only their rounding.

    python examples/benchmarks/units.py [MODEL ...]

Every estimator is fitted to 104 real windows of 150 and 1,000 rows, in percent, in decimals and in
basis points. A window counts as moved if any volatility, or the volatility of the sum of its
assets, differs between the units by over 1%. It is silent if no fit then warns that its optimum is
not unique. The script fails if 0.5% of the windows move, or on a silent one.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from sweep import MEASURED, estimators, n_columns, needs_measures, windows

FILES = ("dow30_returns", "sp500_returns", "indices", "ecb_fx")
UNITS, N_WINDOWS = (1.0, 0.01, 100.0), 52


def judge(estimator, X):
    """The largest relative change of a volatility with the unit, and whether a fit said why."""
    powers, found = np.where(X.columns.str.endswith("_rv"), 2, 1), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for unit in UNITS:
            past = clone(estimator).fit(X * unit**powers).filter(X * unit**powers)
            total = past.portfolio_variance(np.ones(len(past.columns)))
            found.append(np.sqrt(np.column_stack([past.variance, total])) / unit)
    change = np.max(np.max(found, axis=0) / np.min(found, axis=0)) - 1
    return change, any("not unique" in str(each.message) for each in caught)


def cases(estimator):
    files = MEASURED if needs_measures(estimator) else FILES
    for name in files:
        for n_rows in (150, 1000):
            yield from windows(name, n_rows, n_columns(estimator), N_WINDOWS // len(files))


if __name__ == "__main__":
    rows = []
    for estimator in estimators(sys.argv[1:]):
        if getattr(estimator, "dist", "normal") not in ("normal", "t"):
            continue
        places, samples = zip(*cases(estimator))
        found = Parallel(-1)(delayed(judge)(estimator, X) for X in samples)
        moved = [k for k, (change, _) in enumerate(found) if change > 0.01]
        rows.append((len(found), len(moved), sum(not found[k][1] for k in moved)))
        print(f"{estimator!r}: {len(moved)} of {len(found)} moved", flush=True)
        for k in moved:
            said = "warned" if found[k][1] else "silent"
            print(f"    {found[k][0]:.1%}, {said}: {len(samples[k])} rows of {places[k]}")
    total = pd.DataFrame(rows, columns=["windows", "moved", "silent"]).sum()
    print(total.to_string())
    sys.exit(int(total["moved"] >= 0.005 * total["windows"] or total["silent"] > 0))
