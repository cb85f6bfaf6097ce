"""Compiled judging of a volatility tree's candidate splits: by a score test, or by a refit."""

from __future__ import annotations

import numpy as np

from skgarch._model.densities import BY_SHOCK
from skgarch._numeric.compile import inner, kernel, no_allocation
from skgarch._numeric.search import SCORING, VALUE, Search, restart
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.volatility._kernels import Work, minimize
from skgarch.volatility.trees._equation import LEAF_SIZE, N_REGRESSORS, goes_right

# Candidates are only ranked, so their fits can be rough.
CANDIDATE_TOLERANCE, CANDIDATE_ITER = 2e-2, 25


def count_statistics(n_values: int) -> int:
    """Those of `row_statistics`, for a leaf with so many values."""
    return n_values * (n_values + 3) // 2


def make_system(n_values: int) -> Array:
    """Room for `score_test`."""
    return np.empty((2 * n_values + 1, 2 * n_values))


@kernel
@no_allocation
def row_statistics(work: Work, out: Array) -> None:
    """Each row's share of the gradient in its leaf's values, then of the information.

    `work` has been evaluated by SECANT. The information leaves out products of different rows,
    which a split does not keep together.
    """
    n_mean, n_variance = int(work.form.constants[N_REGRESSORS]), int(work.form.constants[LEAF_SIZE])
    drivers, slopes, h = work.path.drivers, work.slopes, work.path.variance
    size = n_mean + n_variance
    reach = passed = 0.0  # the weight of this and later variances; the next row's pull on a shock
    for t in range(len(out) - 1, -1, -1):
        row, on_mean, adjoint = out[t], work.weight[t] / h[t], work.adjoint[t]
        reach += 0.5 * on_mean / h[t]
        first, at = int(drivers[-1, t]) * n_variance - n_mean, size
        for k in range(size):
            row[k] = drivers[k, t] if k < n_mean else slopes.theta[first + k, t]
            for j in range(k + 1):
                scale = on_mean if k < n_mean else reach if j >= n_mean else 0.0
                row[at] = scale * row[k] * row[j]
                at += 1
        for k in range(size):
            row[k] *= -(work.terms[BY_SHOCK, t] + passed) if k < n_mean else adjoint
        reach *= slopes.carry[0, t] * slopes.carry[0, t]
        passed = adjoint * slopes.shock[0, t]


@kernel
@no_allocation
def score_test(
    left: Array, total: Array, precision: Array, inflation: Array, system: Array, gains: Array
) -> None:
    """The gain of one Newton step in the difference between two children."""
    size = len(precision)
    # Unknowns: a move of the whole leaf, then a further move of its left child.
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
                    slope = system[2 * size, k]
                    gains[c] += 0.5 * slope * slope / (system[k, k] * inflation[c])
                for i in range(k + 1, 2 * size + 1):
                    factor = system[i, k] / system[k, k]
                    for j in range(k + 1, i + 1 if i < 2 * size else i):
                        system[i, j] -= factor * system[j, k]


@inner
@no_allocation
def divide(
    work: Work, leaves: Array, x: Array, rule: tuple[float, bool], places: tuple[int, int, int]
) -> None:
    """Give `work` the rows' leaves, one of them split on x by (threshold, missing goes left).

    `places` are those of that leaf, and of its left and its right child.
    """
    row, (parent, left, right) = work.path.drivers[-1], places
    for t in range(len(leaves)):
        child = right if goes_right(x[t], rule[0], rule[1]) else left
        row[t] = child if leaves[t] == parent else leaves[t]


@inner
@no_allocation
def climb(addresses: tuple[int, int], work: Work, search: Search, space: Space) -> int:
    """Search anew from `search.trial`, and return the status."""
    restart(search, search.trial, SCORING)
    return minimize(addresses[0], addresses[1], work, search, space)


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
    """Fit each rule (feature, threshold, missing goes left) for the rows whose leaf is -1.

    They go to the last two leaves. `thetas` holds the starts, and is overwritten by the results.
    """
    left = work.form.n_variance // int(work.form.constants[LEAF_SIZE]) - 2
    for c in range(len(rules)):
        rule = rules[c, 1], rules[c, 2] != 0.0
        divide(work, leaves, features[int(rules[c, 0])], rule, (-1, left, left + 1))
        for k in range(len(search.x)):
            search.trial[k] = thetas[c, k]
        climb(addresses, work, search, space)
        objectives[c] = -search.progress[VALUE]
        for k in range(len(search.x)):
            thetas[c, k] = search.x[k]
