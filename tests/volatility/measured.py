"""Returns with realized measures, simulated in plain NumPy."""

import functools

import numpy as np
import pandas as pd

HEAVY_TRUTH = {"omega": 0.05, "gamma[1]": 0.12, "beta[1]": 0.55, "alpha[1]": 0.45}
MEASURE_TRUTH = {"omega": 0.04, "alpha[1]": 0.4, "beta[1]": 0.55}


@functools.cache
def _heavy(n_rows, assets, seed):
    rng, shape = np.random.default_rng(seed), (n_rows, len(assets))
    z = (rng.standard_normal(shape) + rng.standard_normal((n_rows, 1))) / np.sqrt(2)
    ratios = (0.8 + 0.2 * z**2) * rng.lognormal(-0.08, 0.4, shape)
    omega, gamma, beta, alpha = HEAVY_TRUTH.values()
    rows, h, m = np.empty((n_rows, 2, len(assets))), 1.0, 0.8
    for t in range(n_rows):
        rows[t] = r, x = np.sqrt(h) * z[t], m * ratios[t]
        h = omega + alpha * x + gamma * r**2 * (r < 0) + beta * h
        m = MEASURE_TRUTH["omega"] + MEASURE_TRUTH["alpha[1]"] * x + MEASURE_TRUTH["beta[1]"] * m
    columns = [*assets, *(f"{asset}_rv" for asset in assets)]
    return pd.DataFrame(rows.reshape(n_rows, -1), pd.bdate_range("2000", periods=n_rows), columns)


def make_heavy(n_rows=1500, assets="A", seed=0):
    return _heavy(n_rows, assets, seed).copy()
