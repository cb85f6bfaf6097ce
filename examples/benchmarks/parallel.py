"""How much faster two jobs are than one, and how much of the exhaustive gain screening keeps."""

import time
import warnings

import numpy as np
from windows import read

from skgarch import GARCH, ForestGARCH, TreeGARCH


def speed_up(model, X, repeats=11):
    times = {1: [], 2: []}
    for _ in range(repeats + 1):
        for n_jobs, found in times.items():
            start = time.perf_counter()
            model.set_params(n_jobs=n_jobs).fit(X)
            found.append(time.perf_counter() - start)
    one, two = (np.median(found[1:]) for found in times.values())
    return f"{1e3 * one:7.1f} ms with 1 job, {1e3 * two:7.1f} ms with 2: {one / two:.2f} times"


def share_kept(X, **options):
    plain = GARCH().fit(X).loglik_
    best, screened = (
        TreeGARCH(splitter=name, n_jobs=-1, **options).fit(X).loglik_ - plain
        for name in ("best", "screened")
    )
    return f"{screened / best:.1%} of {best:.0f} points"


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of crashes in the data
    dow = read("dow30_returns.csv.gz").iloc[:, :30]
    print("exhaustive search, IBM", speed_up(TreeGARCH(targets="IBM", splitter="best"), dow))
    print("30 TreeGARCH          ", speed_up(TreeGARCH(), dow))
    print(
        "forest of 30 trees    ",
        speed_up(ForestGARCH(targets="IBM", n_estimators=30), dow[["IBM"]]),
    )
    print("small: 3 GARCH        ", speed_up(GARCH(), dow.iloc[:1000, :3], 50))
    print("small: 2 TreeGARCH    ", speed_up(TreeGARCH(), dow.iloc[:1000, :2], 20))
    print("screening keeps, by default:      ", share_kept(dow))
    print("screening keeps, with shrinkage=0:", share_kept(dow, shrinkage=0))
