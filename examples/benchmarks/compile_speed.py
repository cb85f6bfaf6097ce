"""Time first fits from an empty cache, and in a later process.

    python examples/benchmarks/compile_speed.py [OTHER_CHECKOUT]

Given another checkout, it times the first `GARCH()` fit of both in alternation.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
JOBS = {
    "GARCH()": "skgarch.GARCH().fit(X[:, 0])",
    "TwoStepGARCH()": "skgarch.TwoStepGARCH().fit(X).score(X)",
    "MultiscaleGARCH()": "skgarch.MultiscaleGARCH().fit(X).score(X)",
}
PROGRAM = """
import joblib, numba, numpy, pandas, scipy.stats, sklearn.base, time
X = numpy.random.default_rng(0).standard_t(6, (1000, 3))
start = time.perf_counter()
import skgarch
{}
print(time.perf_counter() - start)
"""


def run(arguments, cache, checkout=ROOT):
    env = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
    return subprocess.check_output([sys.executable, *arguments], env=env, cwd=checkout)


def fit_times(job, checkout=ROOT):
    with tempfile.TemporaryDirectory() as cache:
        return [float(run(["-c", PROGRAM.format(job)], cache, checkout)) for _ in range(2)]


if __name__ == "__main__":
    for other in map(Path, sys.argv[1:]):
        times = [
            [fit_times(JOBS["GARCH()"], at)[0] for at in (ROOT, other.resolve())] for _ in range(5)
        ]
        ours, theirs = np.median(times, axis=0)
        print(f"First GARCH() fit: {ours:.1f} s, and {theirs:.1f} s there: {ours / theirs:.2f}")
    for name, job in JOBS.items():
        print("{}: {:.1f} s from an empty cache, then {:.2f} s".format(name, *fit_times(job)))
    with tempfile.TemporaryDirectory() as cache:
        for when in ("from an empty cache", "again"):
            start = time.perf_counter()
            run(["examples/quickstart.py"], cache)
            print(f"The whole quickstart, {when}: {time.perf_counter() - start:.1f} s")
