"""PooledGARCH against GJR on the scoreboard: `python scoreboard_variances.py [panel ...]`.

Its defaults were chosen on us10 and industries. The other panels test them.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scoreboard_windows import PANELS, panel_windows, variance_scores
from windows import N_TRAIN

from skgarch import GJRGARCH, PooledGARCH

MONTH = 21


def fit(model, window):
    return model.set_params(fit_intercept=False).fit(window[:N_TRAIN])


def monthly_qlike(model, window):
    """The mean QLIKE of the variances summed over 21 rows, from every 21st test row."""
    losses = []
    for origin in range(N_TRAIN, len(window) - MONTH + 1, MONTH):
        seen = window[N_TRAIN:origin] if origin > N_TRAIN else None
        expected = model.forecast(MONTH, seen).variance.sum()
        ratio = (window[origin : origin + MONTH] ** 2).sum() / expected
        losses.append(ratio - np.log(ratio) - 1)
    return np.mean(losses)


def variance_board(panels=tuple(PANELS)):
    """A row for each panel: the gain per 500 days, the series won, and the 21-day losses."""
    board = {}
    for panel in panels:
        gains, losses = [], []
        for window in panel_windows(panel):
            models = fit(PooledGARCH(), window), fit(GJRGARCH(), window)
            pooled, gjr = (variance_scores(window, model.predict(window)) for model in models)
            gains.extend(pooled - gjr)
            losses.append([monthly_qlike(model, window) for model in models])
        board[panel] = [
            np.mean(gains),
            len(gains),
            np.sum(np.array(gains) > 0),
            *np.mean(losses, 0),
        ]
    columns = ["gain over GJR", "series", "won", "21-day QLIKE", "GJR's"]
    return pd.DataFrame.from_dict(board, "index", columns=columns)


def report(panels):
    board = variance_board(panels)
    print("PooledGARCH against GJR", board.round(3).to_string(), sep="\n")
    print(f"Series won: {board['won'].sum() / board['series'].sum():.1%}\n")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Extreme values")
    report(sys.argv[1:] or PANELS)
