"""The whole scoreboard: `python scoreboard.py [panel ...]`.

Sixteen windows in five panels, each with 2,000 rows to fit and 500 to forecast. The parts can also
be run alone, as scoreboard_variances.py, scoreboard_correlations.py and scoreboard_covariances.py.
"""

import sys
import warnings

import numpy as np
import scoreboard_correlations
import scoreboard_covariances
import scoreboard_variances
from scoreboard_covariances import DCC, ZERO, forecasts_of, measure
from scoreboard_windows import PANELS, panel_windows

from skgarch import PooledGARCH, TreeDCC, TwoStepGARCH


def both_trees(panel):
    """The log-likelihood per day that PooledGARCH with TreeDCC gains over GARCH with DCC."""
    methods = forecasts_of(TwoStepGARCH(PooledGARCH(**ZERO), TreeDCC())), forecasts_of(DCC)
    scores = [[measure(f, window)[0] for f in methods] for window in panel_windows(panel)]
    return np.subtract(*np.mean(scores, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of crashes in the data
    panels = sys.argv[1:] or list(PANELS)
    print("PooledGARCH against GJR")
    print(scoreboard_variances.variance_board(panels).round(3).to_string())
    print("\nTreeDCC against DCC, per 500 days")
    gains = scoreboard_correlations.scoreboard(panels)["gain"].groupby("panel", sort=False)
    print(gains.agg(["mean", "min"]).round(1).to_string())
    print("\nPooledGARCH with TreeDCC against GARCH with DCC, per day")
    print(*(f"{panel}: {both_trees(panel):+.2f}" for panel in panels), "", sep="\n")
    scoreboard_covariances.panels(panels)
