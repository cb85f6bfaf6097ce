"""The variance equation of a forest: a weighted sum of its trees' variances."""

from __future__ import annotations

import math

import numpy as np

from skgarch._numeric.types import Array
from skgarch.volatility._equation import Equation, Form, Path, Slopes
from skgarch.volatility.trees._equation import advance_tree

# theta is one factor on the sum. constants hold, for each tree: the numbers of `pack_tree`, then
# its own theta and constants. A tree of power 1 models the standard deviation: it is an ordinary
# tree that is run on the signed square roots of the residuals.
_HEADER = 5


def pack_tree(weight: float, power: int, start: float, theta: Array, constants: Array) -> Array:
    """One tree's part of the constants. `start` is its own presample variance."""
    return np.concatenate([[weight, power, start, len(theta), len(constants)], theta, constants])


def _begin(theta: Array, form: Form, start: float, state: Array) -> None:
    at = 0
    for k in range(0, len(state), 2):
        state[k], state[k + 1] = math.nan, form.constants[at + 2]
        at += _HEADER + int(form.constants[at + 3] + form.constants[at + 4])


def _advance(theta: Array, form: Form, path: Path, state: Array) -> None:
    roots, own, total = np.empty(len(path.residual)), np.empty(len(path.mean)), path.variance
    for t in range(len(roots)):
        roots[t] = math.copysign(math.sqrt(abs(path.residual[t])), path.residual[t])
    for t in range(len(total)):
        total[t] = 0.0
    at = 0
    for k in range(0, len(state), 2):
        weight, on_sd = theta[0] * form.constants[at], form.constants[at + 1] == 1.0
        middle = at + _HEADER + int(form.constants[at + 3])
        end = middle + int(form.constants[at + 4])
        tree = Path(
            path.coefficients, path.drivers, roots if on_sd else path.residual, path.mean, own
        )
        level = math.sqrt(form.level) if on_sd else form.level
        tree_theta = form.constants[at + _HEADER : middle]
        advance_tree(tree_theta, form.constants[middle:end], level, tree, state[k : k + 2])
        for t in range(len(total)):
            total[t] += weight * own[t] * (own[t] if on_sd else 1.0)
        at = end


def _differentiate(theta: Array, form: Form, start: float, path: Path, slopes: Slopes) -> None:
    """The trees' variances are taken as given, so the mean has no slope in them."""
    for t in range(len(path.residual)):
        slopes.theta[0, t] = path.variance[t] / theta[0]


FOREST_EQUATION = Equation(_begin, _advance, _differentiate)
