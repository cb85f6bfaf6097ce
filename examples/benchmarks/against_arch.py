"""Compare maximized log-likelihoods with arch's, on 31 Dow series and 7 indices.

Every model and density that both libraries have is fitted from the backcast start. Each fit is
repeated on the returns divided by 100, which must give the same model.

    python examples/benchmarks/against_arch.py [MODEL ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from arch import arch_model
from windows import read

from skgarch import EGARCH, FIGARCH, GARCH, GJRGARCH, TARCH

IN_ARCH = {
    GARCH: {},
    GJRGARCH: {"o": 1},
    TARCH: {"o": 1, "power": 1.0},
    EGARCH: {"vol": "EGARCH", "o": 1},
    FIGARCH: {"vol": "FIGARCH"},
}
DENSITIES = ("normal", "t", "skewt", "ged")
MARGIN = 0.05


def load_series():
    dow = read("dow30_returns.csv.gz")
    prices = read("indices.csv.gz").drop(columns="VIX")
    indices = {f"^{name}": 100 * np.diff(np.log(prices[name].dropna())) for name in prices}
    return {name: dow[name].to_numpy() for name in dow} | indices


def compare(model, dist, returns):
    theirs = arch_model(returns, dist=dist, rescale=False, **IN_ARCH[model]).fit(
        disp="off", show_warning=False
    )
    ours, small = (model(dist=dist, variance_init="backcast").fit(returns / k) for k in (1, 100))
    return {
        "gain": ours.loglik_ - theirs.loglikelihood,
        "rescaled": abs(small.loglik_ - len(returns) * np.log(100) - ours.loglik_),
        "converged": ours.converged_ and small.converged_,
    }


def main():
    warnings.simplefilter("ignore")
    series = load_series()
    models = [m for m in IN_ARCH if m.__name__ in sys.argv[1:]] or IN_ARCH
    fits = pd.DataFrame(
        {"model": model.__name__, "dist": dist, "series": name, **compare(model, dist, returns)}
        for model in models
        for dist in DENSITIES
        for name, returns in series.items()
    )
    table = fits.groupby(["model", "dist"], sort=False).agg(
        worst=("gain", "min"),
        best=("gain", "max"),
        below=("gain", lambda gain: (gain < -MARGIN).sum()),
        above=("gain", lambda gain: (gain > MARGIN).sum()),
        rescaled=("rescaled", "max"),
        converged=("converged", "sum"),
    )
    print(f"Our log-likelihood less arch's, over {len(series)} series")
    print(table.to_string(float_format="{:.3g}".format))
    exceptions = fits[(fits["gain"] < -MARGIN) | (fits["rescaled"] > 1e-3) | ~fits["converged"]]
    print(f"\n{len(exceptions)} exception(s)")
    if len(exceptions):
        print(exceptions.to_string(index=False))


if __name__ == "__main__":
    main()
