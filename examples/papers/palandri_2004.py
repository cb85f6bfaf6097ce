"""Palandri (2004): how well SCC and its rivals track correlations and covariances, in sample.

Run: python examples/papers/palandri_2004.py

The slides have 69 NASDAQ stocks from September 1994 to August 2004. We have 30 Dow stocks over the
same days, so only losses relative to CCC compare. Variances are TARCH, and the slides' "scalar
DCC" is VCC. From each day, we hold its forecast for 20 days, and set that against the mean cross
product of those days' residuals.
"""

import warnings

import numpy as np
import pandas as pd
from market_data import read
from scipy.ndimage import uniform_filter1d

from skgarch import CCC, DCC, SCC, TARCH, VCC, TwoStepGARCH
from skgarch.metrics import min_variance_loss, nl

DAYS = 20
MODELS = {
    "CCC": CCC(),
    "VCC": VCC(),
    "SCC, clipped": SCC(asymmetric=True, proxy="clipped"),
    "SCC, ratio": SCC(asymmetric=True, proxy="ratio"),
    "SCC, normalized": SCC(asymmetric=True),
    "DCC": DCC(),
}
LOSSES = ["correlation MAD", "correlation MSE", "covariance MAD", "covariance MSE"]
PUBLISHED = pd.DataFrame(
    {
        "CCC": [1.21e6, 438_242, 3.51e8, 6.23e10, np.nan],
        "VCC": [1.27e6, 497_409, 3.50e8, 6.23e10, 1.357],
        "SCC": [1.16e6, 410_001, 3.39e8, 5.89e10, 1.342],
    },
    [*LOSSES, "var(z / sigma)"],
).T


def evaluate(model, X):
    """The slides' losses, and the variance of the standardized minimum-variance portfolio."""
    forecast = model.filter(X)
    shocks, n_periods = (X - forecast.mean).to_numpy(), len(X) - DAYS + 1
    products = shocks[:, :, None] * shocks[:, None]
    realized = uniform_filter1d(products, DAYS, axis=0, origin=-DAYS // 2)[:n_periods]
    sd = np.sqrt(np.einsum("tii->ti", realized))
    errors = (
        forecast.correlation[:n_periods] - realized / (sd[:, :, None] * sd[:, None]),
        forecast.covariance[:n_periods] - realized,
    )
    losses = [np.mean(np.abs(error) ** power) for error in errors for power in (1, 2)]
    weights = np.asarray(forecast.min_variance_weights())
    variance = np.einsum("ti,tij,tj->t", weights, forecast.covariance, weights)
    return {
        **dict(zip(LOSSES, losses)),
        "var(z / sigma)": np.var((weights * shocks).sum(axis=1) / np.sqrt(variance)),
        "portfolio variance": min_variance_loss(forecast),
        "-loglik": nl(forecast),
    }


def relative(table):
    """Losses as percentage changes from those of CCC."""
    return table.assign(**(100 * (table[LOSSES] / table.loc["CCC", LOSSES] - 1)).round(1)).round(3)


def compare_proxies(rho, n_draws=1_000_000):
    """Percentage changes in MSE from the plain product, for a Gaussian pair."""
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n_draws).T
    proxies = np.clip(x, -1, 1) * np.clip(y, -1, 1), x * y / np.maximum(x * x, y * y)
    return [100 * (np.mean((p - rho) ** 2) / np.mean((x * y - rho) ** 2) - 1) for p in proxies]


def main():
    warnings.filterwarnings("ignore", "Extreme values")
    returns = read("dow30_returns.csv.gz")
    X = returns.loc["1994-09-01":"2004-08-31"].drop(columns="SP500")
    results = {
        name: evaluate(TwoStepGARCH(TARCH(), step).fit(X), X) for name, step in MODELS.items()
    }
    print(
        f"Slides: 69 stocks, 2517 rows; losses in % from CCC\n{relative(PUBLISHED).to_string()}\n"
    )
    print(f"Here: {X.shape[1]} stocks, {len(X)} rows")
    print(relative(pd.DataFrame(results).T).to_string())
    print("\nChange in MSE from the plain product, in %: slides / here")
    for rho, published in {0.9: (-79, -80), 0.5: (-76, -72), 0.0: (-73, -73)}.items():
        pairs = zip(("clipped", "ratio"), published, compare_proxies(rho))
        print(f"rho = {rho}:", ", ".join(f"{name} {old} / {new:.0f}" for name, old, new in pairs))


if __name__ == "__main__":
    main()
