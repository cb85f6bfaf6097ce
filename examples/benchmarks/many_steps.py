"""Forecasts of 21 steps with n_paths="auto": their time, and their distance from 10,000 paths'.

    python many_steps.py [times | errors | losses]

The times are those of whichever skgarch it imports, so run it once more with an older release on
PYTHONPATH to compare. Each part takes some minutes.
"""

import copy
import sys
import time
import warnings

import numpy as np
from scoreboard_windows import panel_windows
from windows import N_TRAIN

import skgarch as sg
from skgarch.interop import SkfolioCovariance
from skgarch.model_selection import RollingWindowSplit, compare_models

HORIZON, N_CHECKED = 21, {"us10": 8, "us100": 3}
MODELS = (sg.PooledGARCH, sg.MultiscaleGARCH)


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def times(kind, windows, _):
    """Seconds for each row, less the time of the same job at one step."""
    window = windows[0]
    n_rows = 100 if hasattr(sg, "PretrainedGARCH") else 3  # Older releases take seconds a row.
    train, test = window[:N_TRAIN], window[N_TRAIN : N_TRAIN + n_rows]
    model, split = kind().fit(train), RollingWindowSplit(N_TRAIN, n_rows)
    jobs = {
        "filter": lambda h: model.filter(test, h).variance,
        "filter of sums": lambda h: model.filter(test, h, cumulative=True).variance,
        "compare_models": lambda h: compare_models(
            {"model": kind()}, window[: N_TRAIN + n_rows], split, horizon=h
        ),
    }
    jobs["filter"](2)  # This loads the compiled code.
    found = {
        name: (seconds(lambda job=job: job(HORIZON)) - seconds(lambda job=job: job(1))) / n_rows
        for name, job in jobs.items()
    }
    if kind is sg.MultiscaleGARCH:
        prior = SkfolioCovariance(kind(), horizon=HORIZON).fit(train / 100)
        found["SkfolioCovariance.partial_fit"] = seconds(lambda: prior.partial_fit(test[:1] / 100))
    return found


def both_ways(kind, window, rows, n_paths):
    """Yield the variances of step 21 and of the sum, by "auto", by many paths, and as seen."""
    model, seen = kind().fit(window[:N_TRAIN]), N_TRAIN
    for row in rows:
        model.partial_fit(window[seen:row])
        period, seen = window[row : row + HORIZON], row
        many = model.forecast(HORIZON, n_paths=n_paths)
        before_last = copy.copy(model).partial_fit(period[:-1])
        few = [before_last.filter(period[-1:], HORIZON, cumulative=c) for c in (False, True)]
        variance = many.variance.to_numpy()
        squares = (period.to_numpy() - many.mean.to_numpy()) ** 2
        yield (
            [each.variance.to_numpy()[0] for each in few],
            [variance[-1], variance.sum(axis=0)],
            [squares[-1], squares.sum(axis=0)],
        )


def errors(kind, windows, n_rows):
    """The error in percent of the volatilities of step 21 and of the sum, in a few rows."""
    rows = np.linspace(N_TRAIN + 1, len(windows[0]) - HORIZON, n_rows).astype(int)
    found = np.array([each for window in windows for each in both_ways(kind, window, rows, 10_000)])
    by_row = 100 * np.sqrt(((np.sqrt(found[:, 0] / found[:, 1]) - 1) ** 2).mean(axis=-1))
    return {"root mean square": np.sqrt((by_row**2).mean(axis=0)), "worst row": by_row.max(axis=0)}


def losses(kind, windows, n_rows):
    """The QLIKE loss of step 21 and of the sum, in ten times as many rows."""
    rows = np.linspace(N_TRAIN + 1, len(windows[0]) - HORIZON, 10 * n_rows).astype(int)
    found = np.array([each for window in windows for each in both_ways(kind, window, rows, 1000)])
    loss = (np.log(found[:, :2]) + found[:, 2:] / found[:, :2]).mean(axis=-1)
    change = loss[:, 0] - loss[:, 1]
    error = change.std(axis=0) / np.sqrt(len(change))
    return {"auto less 1,000 paths": change.mean(axis=0), "standard error": error}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    part = {"times": times, "errors": errors, "losses": losses}[[*sys.argv, "times"][1]]
    for panel, n_rows in N_CHECKED.items():
        for kind in MODELS:
            found = part(kind, list(panel_windows(panel)), n_rows)
            print(panel, kind.__name__, {k: np.round(v, 4).tolist() for k, v in found.items()})
            sys.stdout.flush()
