"""The scoreboard's correlations: what TreeDCC gains over DCC, both on GARCH margins.

The figure is the Gaussian log-likelihood of a window's 500 test rows, less DCC's. Name panels on
the command line to run only those.
"""

import sys
import warnings

import pandas as pd
from scoreboard_windows import PANELS, panel_windows
from windows import N_TRAIN

from skgarch import DCC, GARCH, TreeDCC, TwoStepGARCH


def compare(window):
    """TreeDCC's gain on one window, and what it chose."""
    train, test = window[:N_TRAIN], window[N_TRAIN:]
    with warnings.catch_warnings(action="ignore"):  # of crashes in the data
        plain, tree = (
            TwoStepGARCH(GARCH(fit_intercept=False), correlation).fit(train)
            for correlation in (DCC(), TreeDCC())
        )
        gain = len(test) * (tree.score(test) - plain.score(test))
    found = tree.correlation_
    return {"gain": gain, "dynamics": found.dynamics_, "regimes": found.tree_.n_leaves}


def scoreboard(panels=tuple(PANELS)):
    """One row for each window of some panels."""
    rows = {
        (panel, number): compare(window)
        for panel in panels
        for number, window in enumerate(panel_windows(panel))
    }
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["panel", "window"]))


def report(panels):
    table = scoreboard(panels)
    print(
        "TreeDCC against DCC, per window of all assets",
        table.round(1).to_string(),
        sep="\n",
    )
    print(table["gain"].groupby("panel", sort=False).agg(["mean", "min"]).round(1).to_string())
    few = table.query("panel != 'us100'")["gain"]  # whose gains would drown the others
    print(f"Without us100: mean {few.mean():+.1f}, worst {few.min():+.1f}\n")


if __name__ == "__main__":
    report(sys.argv[1:] or PANELS)
