"""PooledGARCH's time and memory, as the assets and the rows grow, against arch's GJR-t fits."""

import resource
import time

import numpy as np
from arch import arch_model

from skgarch import PooledGARCH
from skgarch.datasets import make_garch


def seconds(call, *arguments):
    start = time.process_time()
    call(*arguments)
    return time.process_time() - start


def fit_with_arch(returns):
    for column in returns.T:
        arch_model(column, o=1, dist="t").fit(disp="off")


def panel(n_rows, n_assets):
    series = make_garch(n_rows, n_assets + 1, gamma=0.08, alpha=0.03, random_state=0).to_numpy()
    return (series[:, 1:] + series[:, :1]) / np.sqrt(2)


if __name__ == "__main__":
    PooledGARCH().fit(panel(500, 3)).forecast(2)  # compiles
    print(f"arch, 2,500 rows by 100 assets: {seconds(fit_with_arch, panel(2500, 100)):.2f} s")
    for n_rows, n_assets in (2500, 10), (25_000, 10), (2500, 50), (2500, 100), (2500, 500):
        model, returns = PooledGARCH(), panel(n_rows, n_assets)
        print(f"{n_rows:,} rows by {n_assets} assets: {seconds(model.fit, returns):.2f} s")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts kB
    print(f"Peak memory of the process: {peak:.2f} GB")
