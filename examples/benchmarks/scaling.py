"""Growth of time and memory with rows and assets, and the cost of one new row.

Pass some of the words rows, assets, large and update to run only those parts.
"""

import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
from sklearn.base import clone

import skgarch as sg
from skgarch.datasets import make_dcc, make_garch

ESTIMATORS = [kind for kind in map(vars(sg).get, sg.__all__) if hasattr(kind, "fit")]


def seconds(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rows():
    returns = make_dcc(20_000, 3, random_state=0)
    residuals = sg.GARCH().set_output(transform="pandas").fit_transform(returns)
    print("20,000 rows against 2,000, for 3 assets")
    for kind in ESTIMATORS:
        X = residuals if kind.__name__.endswith(("CC", "RSDC")) else returns
        fits = [lambda part=part, kind=kind: kind().fit(part) for part in (X[:2000], X)]
        short, long = map(seconds, fits)
        small, large = map(peak_bytes, fits)
        print(
            f"{kind.__name__:13}{1e3 * short:8.1f} ms; "
            f"time x{long / short:4.1f}, memory x{large / small:4.1f}"
        )


def factor_returns(n_rows, n_assets):
    """One GARCH factor and GARCH noise; cheap to draw for many assets."""
    series = make_garch(n_rows, min(n_assets + 1, 5000), random_state=0)
    if n_assets == 5000:  # This is the most that make_garch draws, so the factor is drawn apart.
        return series.add(0.7 * make_garch(n_rows, random_state=1).iloc[:, 0], axis=0)
    return series.iloc[:, 1:].add(0.7 * series.iloc[:, 0], axis=0)


def one_size(name, n_assets, n_rows):
    import resource

    model = sg.TwoStepGARCH(correlation=getattr(sg, name)())
    clone(model).fit(factor_returns(300, 60 if name != "SCC" else 3))  # loads the kernels
    X = factor_returns(n_rows + 250, n_assets)
    fit, score = (
        seconds(lambda: model.fit(X[:n_rows]), 1),
        seconds(lambda: model.score(X[n_rows:]), 1),
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # kB on Linux
    print(
        f"{name:8}{n_assets:4} assets: fit {fit:5.2f} s, score {score:5.2f} s, "
        f"process {peak:.2f} GB"
    )


def assets():
    print("Two steps on 2,500 rows (SCC: 2,517), then the score of 250 more")
    jobs = [(name, n, 2500) for name in ("DCC", "TreeDCC") for n in (10, 50, 100, 500)]
    for job in [*jobs, ("SCC", 69, 2517)]:
        subprocess.run([sys.executable, __file__, "--one", *map(str, job)], check=True)


def one_large(name, job, n_assets):
    import resource

    model = getattr(sg, name)()
    clone(model).fit(factor_returns(300, 60)).forecast(2, n_paths=200).value_at_risk(
        method="density"
    )  # kernels
    n_assets = int(n_assets)
    X = factor_returns(2500, n_assets)
    if job == "fit":
        text = f"fits {n_assets:,} assets in {seconds(lambda: model.fit(X), 1):.1f} s"
    else:
        model.fit(X)
        book, shocks = [1 / n_assets] * n_assets, np.ones((10_000, n_assets))
        spent = seconds(lambda: model.forecast(10).value_at_risk(0.01, book, method="density"), 2)
        products = 10 * seconds(lambda: shocks @ shocks[:n_assets])
        text = (
            f"gives the 10-day VaR of {n_assets} assets from 10,000 paths in {spent:.1f} s, "
            f"or {spent / products:.1f} times its matrix products"
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{name} {text}, process {peak:.2f} GB")


def large():
    jobs = [("fit", "2000"), ("risk", "150")]
    jobs = [(name, *job) for name in ("TwoStepGARCH", "MultiscaleGARCH") for job in jobs]
    for job in [*jobs, ("MultiscaleGARCH", "fit", "5000")]:
        subprocess.run([sys.executable, __file__, "--large", *job], check=True)


def update():
    X = factor_returns(100_200, 3)
    for n in (1000, 100_000):
        model, times = sg.TwoStepGARCH().fit(X[:n]), []
        for t in range(n, n + 200):
            row = X[t : t + 1]
            times.append(seconds(lambda row=row, model=model: model.partial_fit(row), 1))
        print(f"One-row partial_fit after {n:7,} rows: {1e3 * np.median(times):.2f} ms")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        one_size(sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
    elif sys.argv[1:2] == ["--large"]:
        one_large(*sys.argv[2:])
    else:
        for part in (rows, assets, large, update):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
                sys.stdout.flush()
