"""The variance equation of a forest: a weighted sum of its trees' variances.

    h[t] = scale * sum over members k of weight[k] * g[k, t]^(2 / power[k])

Here g[k] follows the recursion of `TreeEquation` with the parameters of member k. A member of power
2 is run on the residuals e, and one of power 1 on sign(e) sqrt(|e|). The scale is the only entry of
theta, since the members' parameters are fixed.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility._equation import Equation, Form, Kernels, Path, Slopes
from skgarch.volatility.trees._equation import TreeEquation, advance_tree, find_leaves

# `Form.constants` has an equally long part for each member: its weight, its power, its presample
# value, and then its parameters. `Form.table` has equally many rows for each member's nodes. The
# state has two numbers for each member: its last shock and its last g.
_WEIGHT, _POWER, _PRESAMPLE, _THETA = range(4)
_LEAF_SIZE = 4  # members are GJR trees
_FEW_ROWS = 16  # Up to so many rows, walking each down the tree is faster than `find_leaves`.


@savable
class Member(NamedTuple):
    """One tree of a forest.

    One of power 1 models the standard deviation: it is an ordinary tree that is run on the signed
    square roots of the residuals.
    """

    weight: float
    power: int
    presample: float
    theta: Array
    equation: TreeEquation


def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    """Start each member from a missing shock, and from its own presample value."""
    width = len(form.constants) // (len(state) // 2)
    for k in range(len(state) // 2):
        state[2 * k], state[2 * k + 1] = math.nan, form.constants[k * width + _PRESAMPLE]


def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    """Run each member over the rows, and add up the module's formula in `path.variance`."""
    roots = np.empty(len(path.residual))  # the shocks of the members of power 1
    own = np.empty(len(path.mean))  # one member's g
    total = path.variance
    for t in range(len(roots)):
        roots[t] = math.copysign(math.sqrt(abs(path.residual[t])), path.residual[t])
    for t in range(len(total)):
        total[t] = 0.0
    count = len(state) // 2
    width, height = len(form.constants) // count, len(form.table) // count
    for k in range(count):
        member = form.constants[k * width : (k + 1) * width]
        nodes = form.table[k * height : (k + 1) * height]
        if len(total) > _FEW_ROWS:
            find_leaves(nodes, path.drivers)
            nodes = nodes[:0]  # An empty table says that the leaves are known already.
        weight, on_sd = theta[0] * member[_WEIGHT], member[_POWER] == 1.0
        shocks = roots if on_sd else path.residual
        tree = Path(path.coefficients, path.drivers, shocks, path.mean, own)
        level = math.sqrt(form.level) if on_sd else form.level
        advance_tree(member[_THETA:], _LEAF_SIZE, 0, nodes, level, tree, state[2 * k : 2 * k + 2])
        for t in range(len(total)):
            total[t] += weight * own[t] * (own[t] if on_sd else 1.0)


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """Fill dh[t]/dscale = h[t] / scale. The members' g are taken as given, whatever the mean."""
    for t in range(len(path.residual)):
        slopes.theta[0, t] = path.variance[t] / theta[0]


@frozen
class ForestEquation(Equation):
    """The members' variances, summed by their weights."""

    kernels = Kernels(_begin, _advance, _differentiate)

    members: tuple[Member, ...]

    @property
    def n_states(self) -> int:
        return 2 * len(self.members)

    @property
    def depth(self) -> int:
        return 0

    def constants(self) -> Array:
        return self._packed[0]

    def table(self) -> Array:
        return self._packed[1]

    @cached_property
    def _packed(self) -> tuple[Array, Array]:
        own = [np.array([m.weight, m.power, m.presample, *m.theta.tolist()]) for m in self.members]
        return _padded(own), _padded([member.equation.table() for member in self.members])


def _padded(parts: list[Array]) -> Array:
    """Put arrays end to end, each padded to the length of the longest."""
    out = np.zeros((len(parts), max(map(len, parts)), *parts[0].shape[1:]))
    for padded, part in zip(out, parts):
        padded[: len(part)] = part
    return out.reshape(-1, *out.shape[2:])
