"""
A Dask cluster
==============

Spread a comparison over a Dask cluster. This one is local; any other takes the same call.
"""

import joblib
from distributed import Client, LocalCluster

from skgarch import GARCH, GJRGARCH
from skgarch.model_selection import RollingWindowSplit, compare_models
from skgarch.preprocessing import PriceReturns


def main():
    from skfolio.datasets import load_sp500_dataset  # here, as each worker imports this file

    returns = PriceReturns().fit_transform(load_sp500_dataset()["2010":"2019"])
    models = {"GARCH": GARCH(), "GJR": GJRGARCH()}
    cv = RollingWindowSplit(train_size=1500, test_size=250)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        # The scheduler has status pages even without a dashboard. Give them any free local port.
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        result = compare_models(models, returns, cv, n_jobs=-1)
    print(f"{len(result.fits)} fits of {returns.shape[1]} stocks each, on 2 workers")
    print(result)


# The workers import this file, and must not start clusters of their own.
if __name__ == "__main__":
    main()
