"""Caporin and McAleer (2009): DAMGARCH and its rivals on the DAX and the FTSE, 1998-2004.

Prints Tables 1 to 6 beside the published figures, and the time of the DAMGARCH fit. It reads
indices.csv.gz from the folder SKGARCH_DATA. The paper has 1,734 days from another source, and
omits the likelihood's constant, so compare log-likelihoods by their differences.
"""

import time

import numpy as np
import pandas as pd
from market_data import read
from scipy import linalg, stats

from skgarch import CCC, DAGARCH, DAMGARCH, GARCH, GJRGARCH, VARMAGARCH, TwoStepGARCH

ASSETS = ["DAX", "FTSE"]
NO_MEMORY = {f"phi[{k}]": 0.0 for k in range(1, 5)}

# Log-likelihood and correlation
PUBLISHED_FITS = {
    "CCC-GARCH": (-1708.484, 0.715),
    "CCC-GJR": (-1662.922, 0.713),
    "CCC-DAGARCH": (-1660.82, 0.714),
    "DAMGARCH": (-1622.425, 0.718),
}
# The DAX's equation, then the FTSE's
PUBLISHED_PARAMETERS = {
    "CCC-GARCH": {"omega": (0.074, 0.009), "alpha[1]": (0.143, 0.087), "beta[1]": (0.833, 0.908)},
    "CCC-GJR": {
        "omega": (0.023, 0.009),
        "alpha[1]": (0.022, 0.003),
        "gamma[1]": (0.097, 0.104),
        "beta[1]": (0.919, 0.935),
    },
    "CCC-DAGARCH": {
        "omega": (0.020, 0.010),
        "beta[1]": (0.930, 0.930),
        "gamma[1]": (0.000, 0.000),
        "gamma[2]": (0.106, 0.103),
        "gamma[3]": (0.000, 0.000),
        "gamma[4]": (0.150, 0.084),
        "phi[1]": (0.000, 0.000),
        "phi[2]": (0.064, 0.175),
        "phi[3]": (0.000, 0.000),
        "phi[4]": (0.001, 0.000),
    },
    "DAMGARCH": {
        "omega": (0.015, 0.009),
        "beta[DAX]": (0.943, 0.000),
        "beta[FTSE]": (0.000, 0.928),
        "alpha[1,DAX]": (0.000, 0.024),
        "alpha[1,FTSE]": (0.000, 0.003),
        "alpha[2,DAX]": (0.063, 0.011),
        "alpha[2,FTSE]": (0.008, 0.059),
        "alpha[3,DAX]": (0.000, 0.003),
        "alpha[3,FTSE]": (0.000, 0.000),
        "alpha[4,DAX]": (0.252, 0.072),
        "alpha[4,FTSE]": (0.068, 0.101),
        "psi[1,DAX]": (0.000, 0.000),
        "psi[1,FTSE]": (0.009, 0.003),
        "psi[2,DAX]": (0.076, 0.029),
        "psi[2,FTSE]": (0.273, 0.185),
        "psi[3,DAX]": (0.000, 0.093),
        "psi[3,FTSE]": (0.000, 0.000),
        "psi[4,DAX]": (0.000, 0.017),
        "psi[4,FTSE]": (0.000, 0.000),
    },
}
PUBLISHED_SHOCKS = {
    "sd": (1.002, 1.001),
    "skewness": (-0.013, -0.165),
    "kurtosis": (3.699, 3.293),
    "10% quantile": (-1.271, -1.248),
    "90% quantile": (1.278, 1.233),
}
PUBLISHED_COUNTS = {
    ("full", False): 39,
    ("diagonal", False): 21,
    ("full", True): 27,
    ("diagonal", True): 15,
}


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")


def beside(published, ours):
    """Join published figures with ours, which are indexed by (asset, name)."""
    paper = pd.DataFrame(published, ASSETS).T
    here = ours.unstack(0).loc[paper.index, ASSETS]
    return pd.concat({"paper": paper, "here": here}, axis=1).swaplevel(axis=1)[ASSETS]


def show_counts(returns):
    rows = {}
    for (structure, common), count in PUBLISHED_COUNTS.items():
        model = DAMGARCH(structure=structure, common_dynamics=common, fit_intercept=False)
        name = structure + ", common dynamics" * common
        rows[name] = {"paper": count, "here": model.fit(returns).n_parameters_}
    show("Table 1: parameters for two assets", pd.DataFrame(rows).T)


def show_fits(models):
    rows = {}
    for name, model in models.items():
        loglik, correlation = PUBLISHED_FITS.get(name, (np.nan, np.nan))
        rows[name] = {
            "loglik": model.loglik_,
            "gain, paper": loglik - PUBLISHED_FITS["CCC-GJR"][0],
            "gain, here": model.loglik_ - models["CCC-GJR"].loglik_,
            "rho, paper": correlation,
            "rho, here": model.params_["correlation", "rho[DAX,FTSE]"],
        }
    show("Log-likelihood gains over CCC-GJR, and correlations", pd.DataFrame(rows).T)


def show_shocks(model, returns):
    z = model.filter(returns).std_residuals.to_numpy()
    shocks = z @ np.linalg.inv(linalg.sqrtm(model.correlation_))
    moments = shocks.std(axis=0), stats.skew(shocks), stats.kurtosis(shocks, fisher=False)
    table = pd.DataFrame(
        [*moments, *np.quantile(shocks, [0.1, 0.9], axis=0)], list(PUBLISHED_SHOCKS), ASSETS
    )
    show("Table 6: decorrelated shocks", beside(PUBLISHED_SHOCKS, table.unstack()))


def main():
    prices = read("indices.csv.gz")[ASSETS].dropna()
    returns = (100 * np.log(prices).diff()).loc["1998":"2004"]
    print(f"{len(returns)} days on which both markets traded")
    show_counts(returns)

    models = {
        "CCC-GARCH": TwoStepGARCH(GARCH(), CCC()),
        "CCC-GJR": TwoStepGARCH(GJRGARCH(), CCC()),
        "CCC-DAGARCH": TwoStepGARCH(DAGARCH(), CCC()),
        "CCC-DAGARCH, phi at zero": TwoStepGARCH(DAGARCH(fixed_params=NO_MEMORY), CCC()),
        "CCC-GJR, as one system": VARMAGARCH(asymmetric=True, structure="diagonal"),
        "asymmetric VARMA-GARCH": VARMAGARCH(asymmetric=True),
        "DAMGARCH": DAMGARCH(quantiles=(0.1, 0.5, 0.9), thresholds="empirical"),
    }
    for model in models.values():
        model.fit(returns)
    for number, (name, published) in enumerate(PUBLISHED_PARAMETERS.items(), 2):
        show(f"Table {number}: {name}", beside(published, models[name].params_))
    show_shocks(models["DAMGARCH"], returns)
    show_fits(models)

    start = time.perf_counter()
    models["DAMGARCH"].fit(returns)
    print(f"\nDAMGARCH fit, once compiled: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    main()
