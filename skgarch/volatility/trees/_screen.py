"""Compiled judging of a volatility tree's candidate splits: by a score test, or by a refit."""

from __future__ import annotations

import numpy as np

from skgarch._numeric.compile import kernel, no_allocation
from skgarch._numeric.search import FIRST_PROGRESS, VALUE, Search
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.volatility._kernels import Work, minimize
from skgarch.volatility.trees._equation import LEAF_SIZE


@kernel
def row_statistics(
    regressors: Array,
    direct: Array,
    h: Array,
    weight: Array,
    by_shock: Array,
    adjoint: Array,
    carry: Array,
    shock: Array,
    out: Array,
) -> None:
    """Each row's share of the gradient in its leaf's values, then of the information.

    The information leaves out products of different rows, which a split does not keep together.
    """
    n_mean, size = len(regressors), len(regressors) + len(direct)
    factor = np.empty(size)
    reach = passed = 0.0  # the weight of this and later variances; the next row's pull on a shock
    for t in range(len(out) - 1, -1, -1):
        reach += 0.5 * weight[t] / (h[t] * h[t])
        for k in range(n_mean):
            factor[k] = regressors[k, t]
            out[t, k] = -(by_shock[t] + passed) * factor[k]
        for k in range(n_mean, size):
            factor[k] = direct[k - n_mean, t]
            out[t, k] = adjoint[t] * factor[k]
        at = size
        for k in range(size):
            for j in range(k + 1):
                scale = weight[t] / h[t] if k < n_mean else reach if j >= n_mean else 0.0
                out[t, at] = scale * factor[k] * factor[j]
                at += 1
        reach, passed = reach * carry[t] * carry[t], adjoint[t] * shock[t]


@kernel
def score_test(left: Array, total: Array, precision: Array, inflation: Array, gains: Array) -> None:
    """The gain of one Newton step in the difference between two children."""
    size = len(precision)
    # Unknowns: a move of the whole leaf, then a further move of its left child.
    system = np.empty((2 * size + 1, 2 * size))
    for c in range(len(gains)):
        at = size
        for k in range(size):
            system[2 * size, k], system[2 * size, size + k] = total[c, k], left[c, k]
            for j in range(k + 1):
                system[k, j], system[size + k, size + j] = total[c, at], left[c, at]
                system[size + k, j] = system[size + j, k] = left[c, at]
                at += 1
            system[k, k] *= 1.0 + 1e-9
            system[size + k, size + k] += precision[k] / inflation[c] + 1e-9 * system[k, k]
        gains[c] = 0.0
        for k in range(2 * size):
            if system[k, k] > 0.0:
                if k >= size:
                    gains[c] += (
                        0.5
                        * system[2 * size, k]
                        * system[2 * size, k]
                        / (system[k, k] * inflation[c])
                    )
                for i in range(k + 1, 2 * size + 1):
                    factor = system[i, k] / system[k, k]
                    for j in range(k + 1, i + 1 if i < 2 * size else i):
                        system[i, j] -= factor * system[j, k]


@kernel
@no_allocation
def refit_splits(
    addresses: tuple[int, int],
    work: Work,
    search: Search,
    space: Space,
    leaves: Array,
    features: Array,
    rules: Array,
    thetas: Array,
    objectives: Array,
) -> None:
    """Fit each rule (feature, threshold, missing goes left) for the rows whose leaf is negative.

    They go to the last two leaves. `thetas` holds the starts, and is overwritten by the results.
    """
    row = work.path.drivers[len(work.path.drivers) - 1]
    left = work.form.n_variance // work.form.constants[LEAF_SIZE] - 2.0
    for c in range(len(rules)):
        x, threshold, missing_right = features[int(rules[c, 0])], rules[c, 1], rules[c, 2] == 0.0
        for t in range(len(leaves)):
            right = x[t] > threshold if x[t] == x[t] else missing_right
            row[t] = leaves[t] if leaves[t] >= 0.0 else left + right
        for k in range(len(search.x)):
            search.x[k] = search.trial[k] = thetas[c, k]
        for k in range(len(FIRST_PROGRESS)):
            search.progress[k] = FIRST_PROGRESS[k]
        minimize(addresses[0], addresses[1], work, search, space)
        objectives[c] = -search.progress[VALUE]
        for k in range(len(search.x)):
            thetas[c, k] = search.x[k]
