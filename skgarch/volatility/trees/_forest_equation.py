"""The variance equation of a forest: a weighted sum of its trees' variances."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility._equation import Equation, Form, Kernels, Path, Slopes
from skgarch.volatility.trees._equation import TreeEquation, advance_tree, find_leaves

# theta is one factor on the sum. The constants and the table have an equal share for each member:
# these numbers and its own theta, and its nodes. The state is each member's in turn.
_WEIGHT, _POWER, _PRESAMPLE, _THETA = range(4)
_LEAF_SIZE = 4  # members are GJR trees
_FEW_ROWS = 16  # up to which each row finds its leaf sooner alone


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
    width = len(form.constants) // (len(state) // 2)
    for k in range(len(state) // 2):
        state[2 * k], state[2 * k + 1] = math.nan, form.constants[k * width + _PRESAMPLE]


def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    roots, own, total = np.empty(len(path.residual)), np.empty(len(path.mean)), path.variance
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
            nodes = nodes[:0]
        weight, on_sd = theta[0] * member[_WEIGHT], member[_POWER] == 1.0
        shocks = roots if on_sd else path.residual
        tree = Path(path.coefficients, path.drivers, shocks, path.mean, own)
        level = math.sqrt(form.level) if on_sd else form.level
        advance_tree(member[_THETA:], _LEAF_SIZE, 0, nodes, level, tree, state[2 * k : 2 * k + 2])
        for t in range(len(total)):
            total[t] += weight * own[t] * (own[t] if on_sd else 1.0)


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """The trees' variances are taken as given, so the mean has no slope in them."""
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
    for room, part in zip(out, parts):
        room[: len(part)] = part
    return out.reshape(-1, *out.shape[2:])
