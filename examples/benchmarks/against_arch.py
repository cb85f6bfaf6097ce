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
from arch.univariate import ARCHInMean
from sklearn.base import clone
from windows import read

from skgarch import APARCH, EGARCH, FIGARCH, GARCH, GJRGARCH, TARCH

# Ours, the options of `arch_model`, and the form of `ARCHInMean`.
MODELS = {
    "GARCH": (GARCH(), {}, None),
    "GJRGARCH": (GJRGARCH(), {"o": 1}, None),
    "TARCH": (TARCH(), {"o": 1, "power": 1.0}, None),
    "EGARCH": (EGARCH(), {"vol": "EGARCH", "o": 1}, None),
    "FIGARCH": (FIGARCH(), {"vol": "FIGARCH"}, None),
    "APARCH": (APARCH(), {"vol": "APARCH", "o": 1}, None),
    "variance-in-mean": (GARCH(variance_in_mean="variance"), {}, "var"),
    "volatility-in-mean": (GARCH(variance_in_mean="volatility"), {}, "vol"),
}
DENSITIES = ("normal", "t", "skewt", "ged")
MARGIN = 0.05


def load_series():
    dow = read("dow30_returns.csv.gz")
    prices = read("indices.csv.gz").drop(columns="VIX")
    indices = {f"^{name}": 100 * np.diff(np.log(prices[name].dropna())) for name in prices}
    return {name: dow[name].to_numpy() for name in dow} | indices


def compare(name, dist, returns):
    model, options, form = MODELS[name]
    peer = arch_model(returns, dist=dist, rescale=False, **options)
    if form:
        parts = {"volatility": peer.volatility, "distribution": peer.distribution}
        peer = ARCHInMean(returns, form=form, rescale=False, **parts)
    theirs = peer.fit(disp="off", show_warning=False)
    model.set_params(dist=dist, variance_init="backcast")
    ours, small = (clone(model).fit(returns / k) for k in (1, 100))
    return {
        "gain": ours.loglik_ - theirs.loglikelihood,
        "rescaled": abs(small.loglik_ - len(returns) * np.log(100) - ours.loglik_),
        "converged": ours.converged_ and small.converged_,
    }


def main():
    warnings.simplefilter("ignore")
    series = load_series()
    models = sys.argv[1:] or MODELS
    fits = pd.DataFrame(
        {"model": model, "dist": dist, "series": name, **compare(model, dist, returns)}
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
