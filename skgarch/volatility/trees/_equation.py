"""The variance equation whose parameters depend on a tree's regime."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from skgarch._model.shocks import Shock
from skgarch._numeric.compile import inline, inner, no_allocation
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.tree._partition import Partition, list_leaves
from skgarch.volatility._equation import CEILING, Dynamics, Equation, Form, Kernels, Path, Slopes
from skgarch.volatility.equations._linear_equation import pass_on

# theta holds omega, alpha, perhaps gamma, and beta, leaf by leaf. If the mean has regimes too,
# its coefficients go leaf by leaf as well. The state is the last residual and variance. The last
# row of the drivers holds each row's leaf, counted from zero.
LEAF_SIZE, N_REGRESSORS = range(2)  # the constants: a leaf's part of theta, and of the mean's
# The table has a row for each node, or none if the rows' leaves are known already. A split has the
# driver that it reads, its threshold, its left child, and whether missing values go left. A leaf
# has only its place among the leaves.
_SOURCE, _THRESHOLD, _LEFT, _MISSING_LEFT, _PLACE = range(5)
VARIANCE, RESIDUAL = -1, -2  # sources that are the model's own last values


@inline
def goes_right(x: float, threshold: float, missing_left: bool) -> bool:
    """Apply a split's rule."""
    return (x > threshold) | ((x != x) & (not missing_left))


@inner
@no_allocation
def find_leaves(nodes: Array, drivers: Array) -> None:
    """Write all the rows' leaves at once, for a tree that reads only drivers."""
    leaves = drivers[len(drivers) - 1]
    for t in range(len(leaves)):
        leaves[t] = -1.0  # until it reaches a leaf, a row holds -1 less its node
    for at in range(len(nodes)):
        x, threshold = drivers[int(nodes[at, _SOURCE])], nodes[at, _THRESHOLD]
        left = nodes[at, _LEFT]
        here, missing_left = -1.0 - at, nodes[at, _MISSING_LEFT] != 0.0
        to_left = -1.0 - left if left else nodes[at, _PLACE]
        to_right = to_left - 1.0 if left else to_left
        for t in range(len(leaves)):
            child = to_right if goes_right(x[t], threshold, missing_left) else to_left
            leaves[t] = child if leaves[t] == here else leaves[t]


@inline
def _find_leaf(nodes: Array, drivers: Array, t: int, e: float, h: float) -> float:
    at = 0
    while nodes[at, _LEFT] > 0.0:
        source = int(nodes[at, _SOURCE])
        x = h if source == VARIANCE else e if source == RESIDUAL else drivers[source, t]
        right = goes_right(x, nodes[at, _THRESHOLD], nodes[at, _MISSING_LEFT] != 0.0)
        at = int(nodes[at, _LEFT]) + right
    return nodes[at, _PLACE]


@inline
def _slopes_of(theta: Array, at: int, size: int) -> tuple[float, float, float]:
    gamma = theta[np.uint64(at + 2)] if size == 4 else 0.0
    return theta[np.uint64(at + 1)], gamma, theta[np.uint64(at + size - 1)]


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    state[0], state[1] = math.nan, start


@inner
@no_allocation
def advance_tree(
    theta: Array, size: int, n_regressors: int, nodes: Array, level: float, path: Path, state: Array
) -> None:
    """Run one tree, whose leaves have `size` parameters each."""
    drivers, residual, m = path.drivers, path.residual, len(path.residual)
    leaves, e, h = drivers[len(drivers) - 1], state[0], state[1]
    for t in range(m + 1):
        if len(nodes):
            leaves[t] = _find_leaf(nodes, drivers, t, e, h)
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
    size, n_regressors = int(form.constants[LEAF_SIZE]), int(form.constants[N_REGRESSORS])
    advance_tree(theta, size, n_regressors, form.table, form.level, path, state)


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    size, n_regressors = int(form.constants[LEAF_SIZE]), int(form.constants[N_REGRESSORS])
    n = len(path.residual)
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
            # Being linear, the recursion's slope in a parameter is its term with only that at one.
            only = (1.0 * (kind == 1), 1.0 * (1 < kind < size - 1), 1.0 * (kind == size - 1))
            first = (kind == 0) + pass_on(only, 0.5, math.nan)[1] * start
            slopes.theta[k, 0] = first if leaves[0] == leaf else 0.0
            for t in range(n - 1):
                news, kept = pass_on(only, 0.5, e[t])
                row[t] = (kind == 0) + news + kept * h[t] if later[t] == leaf else 0.0
    for k in range(form.n_mean if n_regressors else 0):
        if slopes.needed[k]:
            leaf, regressor = float(k // n_regressors), path.drivers[k % n_regressors]
            for t in range(n):
                slopes.residual[k, t] = -regressor[t] if leaves[t] == leaf else 0.0


@frozen
class TreeEquation(Equation):
    """GARCH(1, 1) or GJR(1, 1) in each leaf. The presample variance is held."""

    kernels = Kernels(_begin, _advance, _differentiate)

    asymmetric: bool
    n_regressors: int  # of a mean that has regimes too, or else zero
    # Each feature is a driver, VARIANCE or RESIDUAL. None while a search supplies the leaves.
    splits: Partition | None

    @property
    def n_states(self) -> int:
        return 2

    def constants(self) -> Array:
        return np.array([3 + self.asymmetric, self.n_regressors])

    def table(self) -> Array:
        if self.splits is None:
            return np.zeros((0, _PLACE + 1))
        leaves = list_leaves(self.splits)
        nodes = np.zeros((leaves[-1] + 1, _PLACE + 1))
        nodes[leaves, _PLACE] = np.arange(len(leaves))
        for node, source, threshold, missing_left, left in self.splits:
            nodes[node, :_PLACE] = source, threshold, left, missing_left
        return nodes

    def dynamics(self, theta: Array, shock: Shock, driver_means: Array) -> Dynamics:
        if self.splits:
            return Dynamics()
        omega, alpha, *gamma, beta = theta
        return Dynamics.linear(omega, alpha + shock.negative_share() * sum(gamma) + beta)

    def in_expectation(self, shock: Shock) -> Equation | None:
        skewed = self.asymmetric and shock.negative_share() != 0.5
        return None if self.splits or skewed else self


def on_drivers(partition: Partition, sources: Mapping[int, int]) -> Partition:
    """Restate a partition for the equation, given each feature's source."""
    return tuple(split._replace(feature=sources[split.feature]) for split in partition)
