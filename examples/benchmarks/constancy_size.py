"""Size and power of the tests of constant correlation, at the 5% level.

Run: python examples/benchmarks/constancy_size.py [--simulations 1000] [--rows 2500]

Returns are GARCH(1, 1). The transition variable is the mean absolute return of the first asset
over the last 10 rows, so it moves with that asset's variance, as in Silvennoinen and Teräsvirta.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from sklearn.base import clone

from skgarch import CCC, DCC, STCC, TwoStepGARCH
from skgarch.stats import constant_correlation_test, partial_constancy_test

WINDOW, BURN_IN, BATCH = 10, 200, 100
TRANSITION = STCC(transition=0, transition_window=WINDOW, transition_transform="abs")
CASES = [(design, n) for design in ("constant", "constant, t(8)", "STCC", "DCC") for n in (2, 5)]
# Partial constancy needs a third asset: another pair must identify the transition.
CASES += [("one pair constant", 3), ("all pairs move", 3)]


def simulate(rng, design, n_paths, n_rows, n_assets):
    """Draw returns of shape (n_paths, n_rows, N)."""
    low, high = (
        equal(n_assets, 0.4),
        equal(n_assets, 0.4 if design.startswith("constant") else 0.55),
    )
    if design == "one pair constant":
        high[0, 1] = high[1, 0] = low[0, 1]
    returns = np.zeros((n_paths, BURN_IN + n_rows, n_assets))
    variance, q = np.ones((n_paths, n_assets)), np.tile(low, (n_paths, 1, 1))
    for t in range(WINDOW, BURN_IN + n_rows):
        if design != "DCC":
            variable = np.abs(returns[:, t - WINDOW : t, 0]).mean(axis=1)
            q = low + expit(20 * (variable - 0.75))[:, None, None] * (high - low)
        white = rng.standard_normal((n_paths, n_assets, 1))
        if design == "constant, t(8)":
            white *= np.sqrt(6 / rng.chisquare(8, (n_paths, 1, 1)))
        z = (np.linalg.cholesky(q) @ white)[..., 0] / np.sqrt(np.einsum("pii->pi", q))
        q = 0.03 * low + 0.03 * z[:, :, None] * z[:, None] + 0.94 * q
        returns[:, t] = np.sqrt(variance) * z
        variance = 0.05 + 0.08 * returns[:, t] ** 2 + 0.87 * variance
    return returns[:, BURN_IN:]


def equal(n_assets, rho):
    return rho + (1 - rho) * np.eye(n_assets)


def constancy_pvalues(returns):
    model = TwoStepGARCH(correlation=CCC()).fit(returns)
    return {
        name + ", robust" * robust: constant_correlation_test(model, other, robust=robust).pvalue
        for name, other in (("LM", TRANSITION), ("Engle-Sheppard", DCC()))
        for robust in (False, True)
    }


def partial_pvalues(returns):
    pvalues, pairs = {}, [(0, 1)]
    for name, held in (("Wald", None), ("LM", pairs)):
        model = TwoStepGARCH(correlation=clone(TRANSITION).set_params(constant_pairs=held))
        model.fit(returns)
        try:
            pvalues[name] = partial_constancy_test(model, pairs, test=name.lower()).pvalue
        except ValueError:  # the fit has no standard errors
            pvalues[name] = np.nan
    return pvalues


def run_batch(design, n_assets, n_rows, n_paths, seed):
    """The p-values of some simulations of one design."""
    samples = simulate(np.random.default_rng(seed), design, n_paths, n_rows, n_assets)
    test = partial_pvalues if "pair" in design else constancy_pvalues
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.DataFrame(map(test, samples))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=2500)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cases", type=int, nargs="+", default=range(len(CASES)))
    options = parser.parse_args()
    print(f"Rejections in {options.simulations} simulations of {options.rows} rows")
    for number in options.cases:
        design, n_assets = CASES[number]
        batches = Parallel(options.jobs)(
            delayed(run_batch)(
                design, n_assets, options.rows, min(BATCH, options.simulations - k), [number, k]
            )
            for k in range(0, options.simulations, BATCH)
        )
        pvalues = pd.concat(batches)
        rates = "; ".join(f"{name} {(p.dropna() < 0.05).mean():.1%}" for name, p in pvalues.items())
        refused = pvalues.isna().any(axis=1).sum()
        print(
            f"{design:18} N={n_assets}  {rates}" + f" ({refused} refused)" * bool(refused),
            flush=True,
        )


if __name__ == "__main__":
    main()
