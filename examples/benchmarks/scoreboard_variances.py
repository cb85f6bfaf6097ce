"""PooledGARCH against GJR on the scoreboard: `python scoreboard_variances.py [panel ...]`.

Its defaults were chosen on us10 and industries. The other panels test them.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scoreboard_windows import PANELS, panel_windows, variance_scores
from windows import N_TRAIN

from skgarch import DCC, GARCH, GJRGARCH, PooledGARCH, TwoStepGARCH

MONTH, N_PATHS = 21, 500


def fit(model, window):
    return model.set_params(fit_intercept=False).fit(window[:N_TRAIN])


def monthly_qlike(model, window):
    """The mean QLIKE of the variances summed over 21 rows, from every 21st test row."""
    losses = []
    for origin in range(N_TRAIN, len(window) - MONTH + 1, MONTH):
        seen = window[N_TRAIN:origin] if origin > N_TRAIN else None
        expected = model.forecast(MONTH, seen, n_paths=N_PATHS).variance.sum()
        ratio = (window[origin : origin + MONTH] ** 2).sum() / expected
        losses.append(ratio - np.log(ratio) - 1)
    return np.mean(losses)


def covariance_gain(window):
    """Log-likelihood per test day that PooledGARCH gains over GARCH, under DCC."""
    steps = (each.set_params(fit_intercept=False) for each in (PooledGARCH(), GARCH()))
    models = (TwoStepGARCH(step, DCC()).fit(window[:N_TRAIN]) for step in steps)
    return np.subtract(*(model.score(window[N_TRAIN:]) for model in models))


def variance_board(panels=tuple(PANELS)):
    """A row for each panel: the gain per 500 days, the series won, 21-day losses, covariances."""
    board = {}
    for panel in panels:
        gains, losses = [], []
        for window in panel_windows(panel):
            models = fit(PooledGARCH(), window), fit(GJRGARCH(), window)
            pooled, gjr = (variance_scores(window, model.predict(window)) for model in models)
            gains.extend(pooled - gjr)
            losses.append(
                [monthly_qlike(model, window) for model in models] + [covariance_gain(window)]
            )
        board[panel] = [
            np.mean(gains),
            len(gains),
            np.sum(np.array(gains) > 0),
            *np.mean(losses, 0),
        ]
    columns = ["gain over GJR", "series", "won", "21-day QLIKE", "GJR's", "DCC gain per day"]
    return pd.DataFrame.from_dict(board, "index", columns=columns)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Extreme values")
    board = variance_board(sys.argv[1:] or PANELS)
    print(board.round(3).to_string())
    print(f"Series won: {board['won'].sum() / board['series'].sum():.1%}")
