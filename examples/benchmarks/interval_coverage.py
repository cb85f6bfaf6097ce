"""Measure how often 95% intervals cover the true parameters of simulated returns.

python examples/benchmarks/interval_coverage.py [TITLE ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from skgarch import DCC, GARCH, GJRGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_garch

N_SAMPLES, N_ROWS = 500, 5000
PLAIN = {"mu": 0.0, "omega": 0.05, "alpha[1]": 0.08, "beta[1]": 0.87}
ASYMMETRIC = {**PLAIN, "alpha[1]": 0.04, "gamma[1]": 0.08, "nu": 8.0}
# By title: the estimator, its simulator and that one's options, and the truth.
STUDIES = {
    "GARCH": (GARCH(), make_garch, {}, PLAIN),
    "GARCH, t shocks": (GARCH(), make_garch, {"nu": 8}, PLAIN),
    "GARCH, targeted": (GARCH(variance_targeting=True), make_garch, {}, PLAIN),
    "GJR-t": (GJRGARCH(dist="t"), make_garch, {"alpha": 0.04, "gamma": 0.08, "nu": 8}, ASYMMETRIC),
    "two-step DCC": (TwoStepGARCH(GARCH(), DCC()), make_dcc, {}, {"a": 0.03, "b": 0.94}),
}


def coverage(title):
    """Percent covered, by method and parameter. An estimate without an error counts as a miss."""
    model, simulate, options, truth = STUDIES[title]
    # Two-step errors are slow, so only the default is studied there.
    methods = ["robust"] if isinstance(model, TwoStepGARCH) else ["robust", "hessian"]
    covered = {method: [] for method in methods}
    for seed in range(N_SAMPLES):
        estimates = model.fit(simulate(N_ROWS, **options, random_state=seed)).params_
        chosen = estimates.index.get_level_values("name").get_indexer_for(list(truth))
        miss = np.abs(estimates.to_numpy()[chosen] - list(truth.values()))
        for method, rows in covered.items():
            rows.append(miss <= 1.96 * model.std_errors(method).to_numpy()[chosen])
    return pd.DataFrame({k: 100 * np.mean(rows, axis=0) for k, rows in covered.items()}, truth)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"Percent of {N_SAMPLES} samples of {N_ROWS} rows")
    for title in sys.argv[1:] or STUDIES:
        print(f"\n{title}\n{coverage(title).T.round(1)}", flush=True)
