"""The variance equation whose parameters depend on a tree's regime.

If row t falls into leaf k, its variance follows from the last residual e and variance h:

    h[t] = omega[k] + (alpha[k] + gamma[k] 1{e[t-1] < 0}) e[t-1]^2 + beta[k] h[t-1]

A missing e[t-1] is replaced by its expectation, which gives

    h[t] = omega[k] + (alpha[k] + gamma[k] / 2 + beta[k]) h[t-1]

theta holds omega, alpha, perhaps gamma, and beta, leaf by leaf. If the mean has regimes too, its
coefficients go leaf by leaf as well. The state is the last residual and the last variance.
*Drivers* are series whose entry t is known before row t: the mean's regressors, then the split
variables. A last driver holds each row's leaf, counted from zero.
"""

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

# `Form.constants` has the number of variance parameters in a leaf, and the number of mean
# coefficients in a leaf, which is zero if all leaves share the mean.
LEAF_SIZE, N_REGRESSORS = range(2)
# `Form.table` has a row for each node, or no rows if the last driver holds the leaves already. A
# split has its source (the driver that it reads), its threshold, its left child, and whether
# missing values go left. A leaf has zeros there, and then its position among the leaves.
_SOURCE, _THRESHOLD, _LEFT, _MISSING_LEFT, _LEAF_NUMBER = range(5)
VARIANCE, RESIDUAL = -1, -2  # sources that are the model's own last values
_OMEGA, _ALPHA, _GAMMA = range(3)  # positions among a leaf's parameters; beta is the last


@inline
def goes_right(x: float, threshold: float, missing_left: bool) -> bool:
    """Tell whether x goes to the right child: if above the threshold, or if NaN and sent there."""
    return (x > threshold) | ((x != x) & (not missing_left))


@inner
@no_allocation
def find_leaves(nodes: Array, drivers: Array) -> None:
    """Write every row's leaf into the last driver, for a tree that splits only on drivers.

    `nodes` is the tree's table, in which parents come before their children. All rows pass one node
    at a time, in a loop without branches.
    """
    leaves = drivers[len(drivers) - 1]
    for t in range(len(leaves)):
        leaves[t] = -1.0  # Until it reaches a leaf, a row that is at node k holds -1 - k.
    for at in range(len(nodes)):
        x, threshold = drivers[int(nodes[at, _SOURCE])], nodes[at, _THRESHOLD]
        left = nodes[at, _LEFT]
        here, missing_left = -1.0 - at, nodes[at, _MISSING_LEFT] != 0.0
        # At a leaf `left` is zero, and both sides lead to the leaf's number.
        to_left = -1.0 - left if left else nodes[at, _LEAF_NUMBER]
        to_right = to_left - 1.0 if left else to_left
        for t in range(len(leaves)):
            child = to_right if goes_right(x[t], threshold, missing_left) else to_left
            leaves[t] = child if leaves[t] == here else leaves[t]


@inline
def _find_leaf(nodes: Array, drivers: Array, t: int, e: float, h: float) -> float:
    """Walk row t down the tree, given the last residual e and variance h, and return its leaf."""
    at = 0
    while nodes[at, _LEFT] > 0.0:
        source = int(nodes[at, _SOURCE])
        x = h if source == VARIANCE else (e if source == RESIDUAL else drivers[source, t])
        right = goes_right(x, nodes[at, _THRESHOLD], nodes[at, _MISSING_LEFT] != 0.0)
        at = int(nodes[at, _LEFT]) + right
    return nodes[at, _LEAF_NUMBER]


@inline
def _slopes_of(theta: Array, at: int, size: int) -> tuple[float, float, float]:
    """Return alpha, gamma and beta of the leaf whose `size` parameters begin at `theta[at]`."""
    # Unsigned indices spare numba its check for negative ones.
    gamma = theta[np.uint64(at + _GAMMA)] if size == 4 else 0.0
    return theta[np.uint64(at + _ALPHA)], gamma, theta[np.uint64(at + size - 1)]


@no_allocation
def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Start from a missing residual, and the presample variance `start`."""
    state[0], state[1] = math.nan, start


@inner
@no_allocation
def advance_tree(
    theta: Array, size: int, n_regressors: int, nodes: Array, level: float, path: Path, state: Array
) -> None:
    """Run the module's recursion over m rows, and fill `path.variance` (m + 1,).

    Each leaf has `size` parameters in theta, and `n_regressors` coefficients in
    `path.coefficients`. The leaf's mean is added to `path.mean`, and taken out of `path.residual`.
    `nodes` is the tree's table, and `level` the training variance, which sets a ceiling on h.
    `state` is advanced in place.
    """
    drivers, residual, m = path.drivers, path.residual, len(path.residual)
    leaves = drivers[len(drivers) - 1]
    e, h = state[0], state[1]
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
    """Call `advance_tree` with the sizes and the nodes that `form` holds."""
    size, n_regressors = int(form.constants[LEAF_SIZE]), int(form.constants[N_REGRESSORS])
    advance_tree(theta, size, n_regressors, form.table, form.level, path, state)


@no_allocation
def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill the partial derivatives of h[t], with earlier variances and all rows' leaves held fixed.

    With the parameters of the leaf of row t, and e = e[t-1]:

        slopes.carry:     dh[t]/dh[t-1] = beta
        slopes.shock:     dh[t]/de = 2 (alpha + gamma 1{e < 0}) e
        slopes.theta:     dh[t]/d(omega, alpha, gamma, beta) = (1, e^2, 1{e < 0} e^2, h[t-1])
        slopes.residual:  de[t]/d(a coefficient of the mean) = -(its regressor in row t)

    If e is missing, the first three are alpha + gamma / 2 + beta, zero, and (1, h[t-1], h[t-1] / 2,
    h[t-1]). Row 0 follows a missing residual and the variance `start`. The derivatives in the
    parameters of other leaves are zero.
    """
    size, n_regressors = int(form.constants[LEAF_SIZE]), int(form.constants[N_REGRESSORS])
    n = len(path.residual)
    leaves, e, h = path.drivers[len(path.drivers) - 1], path.residual, path.variance
    # These views are shifted by one row: their entry t belongs to h[t+1], which e[t] drives.
    carry, shock = slopes.carry[0][1:], slopes.shock[0][1:]
    later = leaves[1:]
    for t in range(n - 1):
        lag = _slopes_of(theta, int(later[t]) * size, size)
        carry[t] = pass_on(lag, 0.5, e[t])[1]
        alpha, gamma = lag[0], lag[1]
        shock[t] = 2.0 * (alpha + gamma * (e[t] < 0.0)) * e[t] if e[t] == e[t] else 0.0
    slopes.carry[0, 0] = slopes.shock[0, 0] = 0.0
    for k in range(len(theta)):
        if slopes.needed[form.n_mean + k]:
            leaf, kind = float(k // size), k % size
            row = slopes.theta[k][1:]
            # h[t] is linear in the parameters, so its derivative in one of them is its value with
            # that parameter at one and the others at zero.
            is_omega, is_beta = kind == _OMEGA, kind == size - 1
            is_gamma = _ALPHA < kind < size - 1
            unit = (1.0 * (kind == _ALPHA), 1.0 * is_gamma, 1.0 * is_beta)
            first = is_omega + pass_on(unit, 0.5, math.nan)[1] * start
            slopes.theta[k, 0] = first if leaves[0] == leaf else 0.0
            for t in range(n - 1):
                news, kept = pass_on(unit, 0.5, e[t])
                row[t] = is_omega + news + kept * h[t] if later[t] == leaf else 0.0
    for k in range(form.n_mean if n_regressors else 0):
        if slopes.needed[k]:
            leaf, regressor = float(k // n_regressors), path.drivers[k % n_regressors]
            for t in range(n):
                slopes.residual[k, t] = -regressor[t] if leaves[t] == leaf else 0.0


@frozen
class TreeEquation(Equation):
    """GARCH(1, 1) or GJR(1, 1) in each leaf. The presample variance is fixed, not estimated."""

    kernels = Kernels(_begin, _advance, _differentiate)

    asymmetric: bool
    n_regressors: int  # the mean's coefficients in each leaf; zero if all leaves share the mean
    # Each feature is a driver, VARIANCE or RESIDUAL. None while a search supplies the leaves.
    splits: Partition | None

    @property
    def n_states(self) -> int:
        return 2

    def constants(self) -> Array:
        return np.array([3 + self.asymmetric, self.n_regressors])

    def table(self) -> Array:
        if self.splits is None:
            return np.zeros((0, _LEAF_NUMBER + 1))
        leaves = list_leaves(self.splits)
        nodes = np.zeros((leaves[-1] + 1, _LEAF_NUMBER + 1))
        nodes[leaves, _LEAF_NUMBER] = np.arange(len(leaves))
        for node, source, threshold, missing_left, left in self.splits:
            nodes[node, :_LEAF_NUMBER] = source, threshold, left, missing_left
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
    """Replace each split's feature by its source: a row of the drivers, VARIANCE or RESIDUAL."""
    return tuple(split._replace(feature=sources[split.feature]) for split in partition)
