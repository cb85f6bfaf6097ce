"""Forecasts of 21 steps with n_paths="auto": their time, and their distance from 10,000 paths'.

`python many_steps.py` prints the times of whichever skgarch it imports, so run it once more with
an older release on PYTHONPATH to compare. `python many_steps.py errors` takes half an hour.
"""

import copy
import sys
import time
import warnings

import numpy as np
import pandas as pd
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


def times(kind, window):
    """Seconds for each row, less the time of the same job at one step."""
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


def errors(kind, window, n_rows):
    """Yield the relative errors of some rows' volatilities, and the change in their QLIKE loss."""
    model = kind().fit(window[:N_TRAIN])
    for row in np.linspace(N_TRAIN + HORIZON, len(window) - 1, n_rows).astype(int):
        ahead = model.forecast(HORIZON, window[N_TRAIN : row - HORIZON + 1], n_paths=10_000)
        seen, many = window[N_TRAIN : row + 1], ahead.variance.to_numpy()
        later = copy.copy(model).partial_fit(seen[:-1])
        realized = (seen[-HORIZON:].to_numpy() - ahead.mean.to_numpy()) ** 2
        for what, summed in (("step 21", False), ("sum of 21", True)):
            few = later.filter(seen[-1:], HORIZON, cumulative=summed).variance.to_numpy()[0]
            exact, square = (x.sum(axis=0) if summed else x[-1] for x in (many, realized))
            loss = np.log(few / exact) + square / few - square / exact
            yield what, np.mean((np.sqrt(few / exact) - 1) ** 2), loss.mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for panel, n_rows in N_CHECKED.items():
        windows = list(panel_windows(panel))
        for kind in MODELS:
            if sys.argv[1:] != ["errors"]:
                found = {job: f"{s:.4f}" for job, s in times(kind, windows[0]).items()}
                print(panel, kind.__name__, found, flush=True)
                continue
            rows = [each for window in windows for each in errors(kind, window, n_rows)]
            by_job = pd.DataFrame(rows, columns=["job", "square", "loss"]).groupby("job")
            table = {
                "root mean square, %": 100 * by_job["square"].mean() ** 0.5,
                "median row, %": 100 * by_job["square"].median() ** 0.5,
                "worst row, %": 100 * by_job["square"].max() ** 0.5,
                "change in QLIKE": by_job["loss"].mean(),
            }
            print(f"\n{panel} {kind.__name__}\n{pd.DataFrame(table).round(4)}", flush=True)
