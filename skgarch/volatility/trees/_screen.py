"""Compiled judging of a volatility tree's candidate splits: by a score test, or by a refit.

Each leaf has V values: the mean's coefficients, if the mean has regimes, and then the variance's
parameters. In row t, e[t] is the residual, h[t] the variance, w[t] the weight, and l[t] the
log-likelihood.
"""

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
_FEATURE, _THRESHOLD, _MISSING_LEFT = range(3)  # the columns of the rules of `refit_splits`


def count_statistics(n_values: int) -> int:
    """Count the columns of `row_statistics`: a gradient (V,), and a triangle of a matrix (V, V)."""
    return n_values * (n_values + 3) // 2


def make_system(n_values: int) -> Array:
    """Allocate the buffer in which `score_test` solves its linear system."""
    return np.empty((2 * n_values + 1, 2 * n_values))


@kernel
@no_allocation
def row_statistics(work: Work, out: Array) -> None:
    """Fill `out` (n, S) with each row's share of the gradient and information of its leaf's values.

    A row of `out` holds the gradient (V,), then the lower triangle of the information, row by row.
    Let x[t] be the mean's regressors, d[t] the partial derivatives of h[t] in the leaf's variance
    parameters, and a[t] the total derivative of the log-likelihood in h[t]. Then

        gradient, mean:         -x[t] (dl[t]/de[t] + a[t+1] dh[t+1]/de[t])
        gradient, variance:     a[t] d[t]
        information, mean:      x[t] x[t]' w[t] / h[t]
        information, variance:  d[t] d[t]' reach[t]
        reach[t] = w[t] / (2 h[t]^2) + (dh[t+1]/dh[t])^2 reach[t+1]

    So `reach` is the information about h[t] in this row and all later ones. The information
    between mean and variance is taken as zero. Products of different rows are left out too,
    because a split does not keep rows together.

    `work` must just have been evaluated with the request SECANT, which leaves a[t] in its adjoint.
    """
    n_mean = int(work.form.constants[N_REGRESSORS])
    n_variance = int(work.form.constants[LEAF_SIZE])
    drivers, slopes, h = work.path.drivers, work.slopes, work.path.variance
    size = n_mean + n_variance
    reach = 0.0
    through_next = 0.0  # a[t+1] dh[t+1]/de[t]
    for t in range(len(out) - 1, -1, -1):
        row, adjoint = out[t], work.adjoint[t]
        on_mean = work.weight[t] / h[t]
        reach += 0.5 * on_mean / h[t]
        # The last driver is the row's leaf. Its value k is the variance parameter `first + k`.
        first = int(drivers[-1, t]) * n_variance - n_mean
        at = size
        # The gradient's entries hold x[t] and d[t] until the information has been made from them.
        for k in range(size):
            row[k] = drivers[k, t] if k < n_mean else slopes.theta[first + k, t]
            for j in range(k + 1):
                scale = on_mean if k < n_mean else (reach if j >= n_mean else 0.0)
                row[at] = scale * row[k] * row[j]
                at += 1
        for k in range(size):
            row[k] *= -(work.terms[BY_SHOCK, t] + through_next) if k < n_mean else adjoint
        reach *= slopes.carry[0, t] * slopes.carry[0, t]
        through_next = adjoint * slopes.shock[0, t]


@kernel
@no_allocation
def score_test(
    left: Array, total: Array, precision: Array, inflation: Array, system: Array, gains: Array
) -> None:
    """Fill `gains` (C,) with what one Newton step would gain by letting two children differ.

    `left` and `total` (C, S) are each candidate's sums of `row_statistics`: the gradient g and the
    information I of its left child (L) and of its whole leaf (T). The unknowns are a move of the
    whole leaf, and a further move of the left child. Eliminating the first leaves

        score = g_L - I_L inv(I_T) g_T
        information = inflation (I_L - I_L inv(I_T) I_L) + diag(precision)
        gain = score' inv(information) score / 2

    `precision` (V,) is that of the prior on the children's difference. `inflation` (C,) makes up
    for the products of different rows, which I lacks. `system` comes from `make_system`.
    """
    size = len(precision)
    gradient_row = 2 * size
    for c in range(len(gains)):
        # Fill the lower triangle of [[I_T, I_L], [I_L, I_L + diag(precision) / inflation]], with
        # [g_T, g_L] as a last row. The tiny ridge keeps a singular matrix solvable.
        at = size
        for k in range(size):
            system[gradient_row, k] = total[c, k]
            system[gradient_row, size + k] = left[c, k]
            for j in range(k + 1):
                system[k, j] = total[c, at]
                system[size + k, size + j] = left[c, at]
                system[size + k, j] = system[size + j, k] = left[c, at]
                at += 1
            system[k, k] *= 1.0 + 1e-9
            system[size + k, size + k] += precision[k] / inflation[c] + 1e-9 * system[k, k]
        # In Gaussian elimination, each pivot of the second block adds one term of the gain.
        gains[c] = 0.0
        for k in range(2 * size):
            if system[k, k] > 0.0:
                if k >= size:
                    slope = system[gradient_row, k]
                    gains[c] += 0.5 * slope * slope / (system[k, k] * inflation[c])
                for i in range(k + 1, gradient_row + 1):
                    factor = system[i, k] / system[k, k]
                    for j in range(k + 1, i + 1 if i < gradient_row else i):
                        system[i, j] -= factor * system[j, k]


@inner
@no_allocation
def split_rows(
    work: Work, leaves: Array, x: Array, rule: tuple[float, bool], numbers: tuple[int, int, int]
) -> None:
    """Copy each row's leaf from `leaves` (n,) into the last driver of `work`, with one leaf split.

    `numbers` are those of that leaf, of its left child and of its right child. Its rows go right if
    x[t] > threshold. `rule` is the threshold, and whether a missing x goes left.
    """
    parent, left, right = numbers
    row = work.path.drivers[-1]
    for t in range(len(leaves)):
        child = right if goes_right(x[t], rule[0], rule[1]) else left
        row[t] = child if leaves[t] == parent else leaves[t]


@inner
@no_allocation
def optimize_from_trial(
    addresses: tuple[int, int], work: Work, search: Search, space: Space
) -> int:
    """Restart the optimizer at `search.trial`, run it to its end, and return its status.

    The solution is left in `search.x`, and minus the objective in `search.progress[VALUE]`.
    `addresses` are those of the compiled likelihood, and of the optimizer's step.
    """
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
    """Maximize the objective under each of C ways to split one leaf, and fill `objectives` (C,).

    `leaves` (n,) holds each row's leaf, or -1 in the leaf to be split, whose children are the
    tree's last two leaves. A row of `rules` (C, 3) has a position in `features` (F, n + 1), a
    threshold, and whether missing values go left. `thetas` (C, P) holds the starting values, and is
    overwritten by the solutions. `space` decides which parameters may move.
    """
    left = work.form.n_variance // int(work.form.constants[LEAF_SIZE]) - 2
    for c in range(len(rules)):
        rule = rules[c, _THRESHOLD], rules[c, _MISSING_LEFT] != 0.0
        split_rows(work, leaves, features[int(rules[c, _FEATURE])], rule, (-1, left, left + 1))
        for k in range(len(search.x)):
            search.trial[k] = thetas[c, k]
        optimize_from_trial(addresses, work, search, space)
        objectives[c] = -search.progress[VALUE]
        for k in range(len(search.x)):
            thetas[c, k] = search.x[k]
