"""The variance equation whose parameters depend on a tree's regime."""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric.compile import inline, inner, no_allocation
from skgarch._numeric.types import Array
from skgarch.tree._partition import Partition, list_leaves
from skgarch.volatility._equation import CEILING, Equation, Form, Path, Slopes
from skgarch.volatility.equations._linear import pass_on

# theta holds omega, alpha, perhaps gamma, and beta, leaf by leaf. If the mean has regimes too,
# its coefficients go leaf by leaf as well. The state is the last residual and variance. The last
# row of the drivers holds each row's leaf, counted from zero.
#
# constants are: the size of a leaf's part of theta; the number of regressors with regimes; and
# four numbers for each node, unless the leaves are known already. Those are the row of the
# drivers that it splits on, the threshold, the left child, and whether missing values go left.
# A leaf has -1 less its count as the left child.
HEADER = 2
VARIANCE, RESIDUAL = -1, -2  # in place of a row of the drivers


def encode(partition: Partition, sources: list[int] | dict[int, int]) -> Array:
    """The nodes' part of the constants. `sources` gives each feature's row of the drivers."""
    leaves = list_leaves(partition)
    nodes = np.zeros((leaves[-1] + 1, 4))
    nodes[leaves, 2] = -1 - np.arange(len(leaves))
    for split in partition:
        nodes[split.node] = sources[split.feature], split.threshold, split.left, split.missing_left
    return nodes.ravel()


@inline
def _find_leaf(constants: Array, drivers: Array, t: int, e: float, h: float) -> float:
    at = HEADER
    while constants[at + 2] > 0.0:
        source, threshold = int(constants[at]), constants[at + 1]
        x = h if source == VARIANCE else e if source == RESIDUAL else drivers[source, t]
        right = x > threshold if x == x else constants[at + 3] == 0.0
        at = HEADER + 4 * (int(constants[at + 2]) + right)
    return -1.0 - constants[at + 2]


@inline
def _slopes_of(theta: Array, at: int, size: int) -> tuple[float, float, float]:
    gamma = theta[np.uint64(at + 2)] if size == 4 else 0.0
    return theta[np.uint64(at + 1)], gamma, theta[np.uint64(at + size - 1)]


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    state[0], state[1] = math.nan, start


@inner
@no_allocation
def advance_tree(theta: Array, constants: Array, level: float, path: Path, state: Array) -> None:
    """Run one tree."""
    size, n_regressors = int(constants[0]), int(constants[1])
    drivers, residual, m = path.drivers, path.residual, len(path.residual)
    leaves, e, h = drivers[len(drivers) - 1], state[0], state[1]
    for t in range(m + 1):
        if len(constants) > HEADER:
            leaves[t] = _find_leaf(constants, drivers, t, e, h)
        leaf = int(leaves[t])
        news, carry = pass_on(_slopes_of(theta, leaf * size, size), 0.5, e)
        variance = theta[np.uint64(leaf * size)] + news + carry * h
        variance = variance if variance < CEILING * level else CEILING * level
        path.variance[t] = variance
        mean = 0.0
        for k in range(n_regressors):
            mean += path.coefficients[np.uint64(leaf * n_regressors + k)] * drivers[k, t]
        path.mean[t] += mean
        if t < m:
            e, h = residual[t] - mean, variance
            residual[t] = e
    state[0], state[1] = e, h


@no_allocation
def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    advance_tree(theta, form.constants, form.level, path, state)


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    size, n_regressors, n = int(form.constants[0]), int(form.constants[1]), len(path.residual)
    leaves, e, h = path.drivers[len(path.drivers) - 1], path.residual, path.variance
    carry, shock = slopes.carry[0][1:], slopes.shock[0][1:]
    later = leaves[1:]
    for t in range(n - 1):
        lag = _slopes_of(theta, int(later[t]) * size, size)
        carry[t] = pass_on(lag, 0.5, e[t])[1]
        shock[t] = 2.0 * (lag[0] + lag[1] * (e[t] < 0.0)) * e[t] if e[t] == e[t] else 0.0
    slopes.carry[0, 0] = slopes.shock[0, 0] = 0.0
    for k in range(len(theta)):
        if slopes.needed[form.n_mean + k]:
            leaf, kind, row = float(k // size), k % size, slopes.theta[k][1:]
            # The recursion is linear in each parameter, so its slope is the term at a unit value.
            unit = (1.0 * (kind == 1), 1.0 * (1 < kind < size - 1), 1.0 * (kind == size - 1))
            first = (kind == 0) + pass_on(unit, 0.5, math.nan)[1] * start
            slopes.theta[k, 0] = first if leaves[0] == leaf else 0.0
            for t in range(n - 1):
                news, kept = pass_on(unit, 0.5, e[t])
                row[t] = (kind == 0) + news + kept * h[t] if later[t] == leaf else 0.0
    for k in range(form.n_mean if n_regressors else 0):
        if slopes.needed[k]:
            leaf, regressor = float(k // n_regressors), path.drivers[k % n_regressors]
            for t in range(n):
                slopes.residual[k, t] = -regressor[t] if leaves[t] == leaf else 0.0


# A tree's presample variance is held at that of its root, so it has no slope in it.
TREE_EQUATION = Equation(_begin, _advance, _differentiate)
