"""One covariance of FlexGARCH, fitted with its two variances held."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric import search
from skgarch._numeric.compile import kernel
from skgarch._numeric.problem import Problem, Solution, conclude
from skgarch._numeric.space import Space, make_space
from skgarch._numeric.types import Array

_TOLERANCE, _MAX_ITER = 1e-9, 300
_LARGEST_CORRELATION = 1 - 1e-9
# Starting values of a and b, as shares of their bounds.
_STARTS = ((0.9, 0.999), (0.6, 0.99), (0.3, 0.9))


class Margins(NamedTuple):
    """The univariate fits, for shocks of unit variance. Series are (N, n)."""

    shocks: Array
    z: Array
    sd: Array  # the root of the diagonal of H
    theta: Array  # (N, 3): c, a and b
    correlation: Array  # (N, N) of the shocks
    excess: Array  # (N, N): the first H, less C / (1 - B)


class Pair(NamedTuple):
    """Two assets' series (n,). The parameters are c, a and b."""

    product: Array  # of the shocks
    size: Array  # one over the product of the volatilities
    x: Array
    y: Array
    excess: float


def fit_pair(margins: Margins, i: int, j: int) -> Solution:
    """Climb from the best of a few starts that match the pair's average covariance."""
    pair, space = _prepare(margins, i, j)
    terms, starts = np.empty((4, len(pair.x))), []
    for shares in _STARTS:
        a, b = space.upper[1:] * shares
        theta = [margins.correlation[i, j] * (1 - a - b), a, b]
        starts.append(np.clip(theta, space.lower, space.upper))
    best = max(starts, key=lambda theta: _score(pair, theta, terms))
    state = search.new_search(best, space, _TOLERANCE, _MAX_ITER)
    return conclude(state, _minimize(search.report_address(), pair, state, space, terms))


def pair_problem(margins: Margins, i: int, j: int) -> Problem:
    """State a pair's estimation for `influence`."""
    pair, space = _prepare(margins, i, j)

    def scores(theta: Array) -> tuple[Array, Array]:
        terms = np.empty((4, len(pair.x)))
        _score(pair, np.array(theta), terms)
        return terms[3], terms[:3].T

    return Problem(scores, space)


def _prepare(margins: Margins, i: int, j: int) -> tuple[Pair, Space]:
    """Geometric means of the diagonals bound the parameters: the pair then stays definite."""
    product, size = margins.shocks[i] * margins.shocks[j], 1 / (margins.sd[i] * margins.sd[j])
    pair = Pair(product, size, margins.z[i], margins.z[j], float(margins.excess[i, j]))
    upper = np.sqrt(margins.theta[i] * margins.theta[j])
    return pair, make_space([-upper[0], 0.0, 0.0], upper)


@kernel
def _score(pair: Pair, theta: Array, terms: Array) -> float:
    """Fill `terms` (4, n) with the normal copula's gradients and log-densities; sum the last."""
    c, a, b = theta[0], theta[1], theta[2]
    h, total = c / (1.0 - b) + pair.excess, 0.0
    by_c, by_a, by_b = 1.0 / (1.0 - b), 0.0, c / (1.0 - b) ** 2
    for t in range(len(pair.x)):
        x, y = pair.x[t], pair.y[t]
        rho = min(max(h * pair.size[t], -_LARGEST_CORRELATION), _LARGEST_CORRELATION)
        room = 1.0 - rho * rho
        pull_x, pull_y = (x - rho * y) / room, (y - rho * x) / room
        slope = (rho / room + pull_x * pull_y) * pair.size[t]
        terms[0, t], terms[1, t], terms[2, t] = slope * by_c, slope * by_a, slope * by_b
        terms[3, t] = -0.5 * (math.log(room) + x * (pull_x - x) + y * (pull_y - y))
        total += terms[3, t]
        by_c, by_a, by_b = 1.0 + b * by_c, pair.product[t] + b * by_a, h + b * by_b
        h = c + a * pair.product[t] + b * h
    return total


@kernel
def _minimize(report: int, pair: Pair, state: search.Search, space: Space, terms: Array) -> int:
    gradient, information = np.empty(3), np.empty((3, 3))
    while True:
        value = -_score(pair, state.trial, terms)
        for p in range(3):
            for q in range(p + 1):
                total = outer = 0.0
                for t in range(terms.shape[1]):
                    total += terms[p, t]
                    outer += terms[p, t] * terms[q, t]
                gradient[p], information[p, q], information[q, p] = -total, outer, outer
        status = search.call_report(report, (state, space, value, gradient, information))
        if status > search.SECANT:
            return status
