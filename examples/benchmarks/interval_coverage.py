"""Measure how often 95% intervals cover the true parameters of simulated returns.

python examples/benchmarks/interval_coverage.py [N_SAMPLES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from skgarch import CCC, DCC, GARCH, GJRGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_garch

N_ROWS = 5000
PLAIN = {"mu": 0.0, "omega": 0.05, "alpha[1]": 0.08, "beta[1]": 0.87}
ASYMMETRIC = {**PLAIN, "alpha[1]": 0.04, "gamma[1]": 0.08, "nu": 8.0}
# By title: the estimator, its simulator and that one's options, and the truth.
STUDIES = {
    "GARCH": (GARCH(), make_garch, {}, PLAIN),
    "GARCH, t shocks": (GARCH(), make_garch, {"nu": 8}, PLAIN),
    "GARCH, targeted": (GARCH(variance_targeting=True), make_garch, {}, PLAIN),
    "GJR-t": (GJRGARCH(dist="t"), make_garch, {"alpha": 0.04, "gamma": 0.08, "nu": 8}, ASYMMETRIC),
    "two-step DCC": (TwoStepGARCH(GARCH(), DCC()), make_dcc, {}, {"a": 0.03, "b": 0.94}),
    "two-step CCC": (TwoStepGARCH(GARCH(), CCC()), make_dcc, {"a": 0}, {"rho[A,B]": 0.5}),
}


def coverage(title, n_samples):
    """Percent covered, by method and parameter. An estimate without an error counts as a miss."""
    model, simulate, options, truth = STUDIES[title]
    covered = {"robust": [], "hessian": []}
    for seed in range(n_samples):
        model.fit(simulate(N_ROWS, **options, random_state=seed))
        component = model.params_.index[-1][0]
        miss = np.abs(model.params_[component][list(truth)] - pd.Series(truth))
        for method, rows in covered.items():
            rows.append(miss <= 1.96 * model.std_errors(method)[component][list(truth)])
    return pd.DataFrame({k: 100 * pd.DataFrame(rows).mean() for k, rows in covered.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(f"Percent of {n_samples} samples of {N_ROWS} rows")
    print(pd.concat({title: coverage(title, n_samples) for title in STUDIES}).round(1))
