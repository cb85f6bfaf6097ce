"""How much faster two jobs are than one, beside a loop that is perfectly parallel.

A shared machine seldom gives two whole cores, so that loop is timed between the others. Each job
has a new process, so that its first call finds no workers started. Pass words to run only some
jobs. "screening" tells how much of the exhaustive gain screened trees keep.
"""

import hashlib
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from sklearn.base import clone
from windows import read

import skgarch as sg
from skgarch.datasets import make_dcc, make_garch
from skgarch.model_selection import RollingWindowSplit, compare_models, rolling_forecast

BYTES = bytes(2**24)


def perfect(n_jobs):
    with ThreadPoolExecutor(n_jobs) as pool:
        list(pool.map(hashlib.sha512, [BYTES] * 12))  # hashing releases the GIL


def timed(job, n_jobs):
    start = time.perf_counter()
    job(n_jobs)
    return time.perf_counter() - start


def report(name, job):
    job(1)  # loads the kernels
    times, deadline = [], time.perf_counter() + 3
    while len(times) < 9 or time.perf_counter() < deadline:
        order = (1, 2) if len(times) % 2 else (2, 1)  # the first one finds the caches cold
        found = [{n_jobs: timed(each, n_jobs) for n_jobs in order} for each in (job, perfect)]
        times.append([each[n_jobs] for each in found for n_jobs in (1, 2)])
    one, two, perfect_one, perfect_two = np.median(times, axis=0)
    share = one / two / (perfect_one / perfect_two)
    print(f"{name:44}{one:8.3f}{one / two:10.2f}{share:10.0%}{one / times[0][1]:12.2f}", flush=True)


def list_jobs(dow):
    def fit(model, X):
        return lambda n_jobs: clone(model).set_params(n_jobs=n_jobs).fit(X)

    def compare(models, X, **options):
        cv = RollingWindowSplit(2000, 250)
        return lambda n_jobs: compare_models(models, X, cv, n_jobs=n_jobs, **options)

    def daily(model, X):
        cv = RollingWindowSplit(1000, 1)
        return lambda n_jobs: rolling_forecast(model, X, cv, n_jobs=n_jobs)

    ten, single = make_dcc(5000, 10, random_state=0), {"GARCH": sg.GARCH(), "GJR": sg.GJRGARCH()}
    steps = sg.CCC(), sg.DCC(), sg.RSDC(), sg.TreeDCC()
    joint = {repr(step): sg.TwoStepGARCH(correlation=step) for step in steps}
    wide = make_garch(2500, 2000, random_state=0)
    stocks = read("sp500_returns.csv.gz").dropna(axis=1).iloc[-2500:, :300]
    return {
        "fit: exhaustive tree, 30 columns": fit(sg.TreeGARCH(targets="IBM", splitter="best"), dow),
        "fit: TreeGARCH, 30 targets": fit(sg.TreeGARCH(), dow),
        "fit: ForestGARCH, 10 targets": fit(sg.ForestGARCH(), dow.iloc[:, :10]),
        "fit: PooledGARCH, 300 targets": fit(sg.PooledGARCH(), wide.iloc[:, :300]),
        "fit: GARCH, 300 stocks": fit(sg.GARCH(fit_intercept=False), stocks),
        "fit: GARCH, 2,000 targets": fit(sg.GARCH(), wide),
        "compare: five covariance models": compare({**joint, "Flex": sg.FlexGARCH()}, ten),
        "compare: trees, asset by asset": compare(
            {**single, "tree": sg.TreeGARCH()}, dow.iloc[:, :10], per_asset=True
        ),
        "daily: GJR-t, 4,500 refits": daily(sg.GJRGARCH(dist="t"), dow[["IBM"]]),
        "daily: DCC of 10 stocks, 1,000 refits": daily(sg.TwoStepGARCH(), dow.iloc[2000:4000, :10]),
        "small: GARCH, 3 targets": fit(sg.GARCH(), dow.iloc[:1000, :3]),
        "small: GARCH, 100 targets of 500 rows": fit(sg.GARCH(), wide.iloc[:500, :100]),
        "small: GARCH, 30 targets": fit(sg.GARCH(), dow),
        "small: TreeGARCH, 2 targets": fit(sg.TreeGARCH(), dow.iloc[:1000, :2]),
        "small: one forest": fit(sg.ForestGARCH(), dow[["IBM"]][:2000]),
        "small: a comparison of one asset": compare(single, ten.iloc[:3000, :1]),
        "small: a comparison of ten, asset by asset": compare(single, ten[:4000], per_asset=True),
        "small: GJR-t, 500 daily refits": daily(sg.GJRGARCH(dist="t"), dow[["IBM"]][2000:3500]),
    }


def share_kept(X):
    plain = sg.GARCH().fit(X).loglik_
    best, screened = (
        sg.TreeGARCH(splitter=name, n_jobs=-1).fit(X).loglik_ - plain
        for name in ("best", "screened")
    )
    return f"{screened / best:.1%} of {best:.0f} points"


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of crashes in the data
    dow, words = read("dow30_returns.csv.gz").iloc[:, :30], sys.argv[1:] or [""]
    jobs = list_jobs(dow)
    if words[0] == "--one":
        report(words[1], jobs[words[1]])
        sys.exit()
    print(f"{'job':44}{'1 job, s':>8}{'speed-up':>10}{'share':>10}{'first call':>12}", flush=True)
    for name in jobs:
        if any(word in name for word in words):
            subprocess.run([sys.executable, __file__, "--one", name], check=True)
    if any(word in "screening" for word in words):
        print("Screening keeps", share_kept(dow))
