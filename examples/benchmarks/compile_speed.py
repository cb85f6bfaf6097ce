"""Time first fits from an empty cache, and in a later process.

    python examples/benchmarks/compile_speed.py [OTHER_CHECKOUT]

Given another checkout, it times the first `GARCH()` fit of both in alternation.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
JOBS = {
    "GARCH()": "skgarch.GARCH().fit(X[:, 0])",
    "PretrainedGARCH()": "skgarch.PretrainedGARCH().fit(X[:, :1]).forecast(1).value_at_risk()",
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


def run(arguments, folder):
    env = {**os.environ, "NUMBA_CACHE_DIR": folder, "PYTHONPATH": folder, "MPLBACKEND": "Agg"}
    return subprocess.check_output([sys.executable, *arguments], env=env, cwd=folder)


@contextlib.contextmanager
def without_cache(checkout=ROOT):
    """Copy the package, since compiled code that lies beside its sources would be used."""
    with tempfile.TemporaryDirectory() as folder:
        no_cache = shutil.ignore_patterns("*.nbc", "*.nbi")
        shutil.copytree(checkout / "skgarch", Path(folder, "skgarch"), ignore=no_cache)
        yield folder


def fit_times(job, checkout=ROOT):
    with without_cache(checkout) as copy:
        return [float(run(["-c", PROGRAM.format(job)], copy)) for _ in range(2)]


if __name__ == "__main__":
    for other in map(Path, sys.argv[1:]):
        times = [
            [fit_times(JOBS["GARCH()"], at)[0] for at in (ROOT, other.resolve())] for _ in range(5)
        ]
        ours, theirs = np.median(times, axis=0)
        print(f"First GARCH() fit: {ours:.1f} s, and {theirs:.1f} s there: {ours / theirs:.2f}")
    for name, job in JOBS.items():
        print("{}: {:.1f} s from an empty cache, then {:.2f} s".format(name, *fit_times(job)))
    with without_cache() as copy:
        for when in ("from an empty cache", "again"):
            start = time.perf_counter()
            run([ROOT / "examples" / "quickstart.py"], copy)
            print(f"The whole quickstart, {when}: {time.perf_counter() - start:.1f} s")
