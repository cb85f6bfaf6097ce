"""Time compare_models with one job and with two, on a large job and a small one.

python examples/benchmarks/compare_speed.py
"""

import time
import warnings

import joblib

from skgarch import CCC, DCC, GARCH, GJRGARCH, RSDC, FlexGARCH, TreeDCC, TreeGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc
from skgarch.model_selection import RollingWindowSplit, compare_models


def seconds(job, n_jobs, repeats, **config):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        with joblib.parallel_config(**config):
            compare_models(**job, n_jobs=n_jobs)
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    warnings.simplefilter("ignore")
    returns, cv = make_dcc(5000, 10, random_state=0), RollingWindowSplit(2000, 250)
    joint = {repr(m): TwoStepGARCH(correlation=m) for m in (CCC(), DCC(), RSDC(), TreeDCC())}
    single = {"GARCH": GARCH(), "GJR": GJRGARCH()}
    jobs = {
        "five covariance models": {"estimators": {**joint, "Flex": FlexGARCH()}, "X": returns},
        "trees, per asset": {
            "estimators": {**single, "tree": TreeGARCH()},
            "X": returns,
            "per_asset": True,
        },
        "small": {"estimators": single, "X": returns.iloc[:3000, :1]},
    }
    print(f"{'job':<24}{'1 job':>9}{'2 jobs':>9}{'speed-up':>10}{'on started processes':>22}")
    for name, job in jobs.items():
        job["cv"] = cv
        compare_models(**job)  # loads the kernels
        serial, parallel = seconds(job, 1, 2), seconds(job, 2, 2)
        processes = serial / seconds(job, 2, 2, backend="loky")
        ratios = f"{serial / parallel:>10.2f}{processes:>22.2f}"
        print(f"{name:<24}{serial:>8.2f}s{parallel:>8.2f}s{ratios}")


if __name__ == "__main__":
    main()
