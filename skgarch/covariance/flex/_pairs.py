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
# The rows of `terms`: the slopes of each row's log-density in c, a and b, then the log-density
_BY_C, _BY_A, _BY_B, _LOGLIK = range(4)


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
    x: Array  # the first asset's standardized residuals
    y: Array  # the second asset's
    excess: float  # the first covariance, less c / (1 - b)


def fit_pair(margins: Margins, i: int, j: int) -> Solution:
    """Fit assets i and j, from the best of a few starts that match their average covariance."""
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
        return terms[_LOGLIK], terms[:_LOGLIK].T

    return Problem(scores, space)


def _prepare(margins: Margins, i: int, j: int) -> tuple[Pair, Space]:
    """Return the series of assets i and j, and the bounds of their c, a and b.

    The bounds are the geometric means of the assets' own values, which keeps the pair's matrix
    positive definite.
    """
    product, size = margins.shocks[i] * margins.shocks[j], 1 / (margins.sd[i] * margins.sd[j])
    pair = Pair(product, size, margins.z[i], margins.z[j], float(margins.excess[i, j]))
    upper = np.sqrt(margins.theta[i] * margins.theta[j])
    return pair, make_space([-upper[0], 0.0, 0.0], upper)


@kernel
def _score(pair: Pair, theta: Array, terms: Array) -> float:
    """Fill `terms` (4, n) with each row's slopes and log-density, and return the log-likelihood.

    The pair's covariance h starts at c / (1 - b) + excess, and gives the normal copula

        h[t + 1] = c + a * product[t] + b * h[t],    rho = h[t] * size[t],
        l = -(log(1 - rho ** 2) + x * (solved_x - x) + y * (solved_y - y)) / 2,
        dl / d rho = rho / (1 - rho ** 2) + solved_x * solved_y,

    where (solved_x, solved_y) is the inverse correlation matrix times (x, y). `by_c`, `by_a` and
    `by_b` are the slopes of h, and follow dh[t + 1] = (1, product[t], h[t]) + b * dh[t].
    """
    c, a, b = theta[0], theta[1], theta[2]
    h, total = c / (1.0 - b) + pair.excess, 0.0
    by_c, by_a, by_b = 1.0 / (1.0 - b), 0.0, c / (1.0 - b) ** 2
    for t in range(len(pair.x)):
        x, y = pair.x[t], pair.y[t]
        rho = min(max(h * pair.size[t], -_LARGEST_CORRELATION), _LARGEST_CORRELATION)
        unexplained = 1.0 - rho * rho
        solved_x, solved_y = (x - rho * y) / unexplained, (y - rho * x) / unexplained
        slope = (rho / unexplained + solved_x * solved_y) * pair.size[t]
        terms[_BY_C, t] = slope * by_c
        terms[_BY_A, t] = slope * by_a
        terms[_BY_B, t] = slope * by_b
        terms[_LOGLIK, t] = -0.5 * (math.log(unexplained) + x * (solved_x - x) + y * (solved_y - y))
        total += terms[_LOGLIK, t]
        by_c, by_a, by_b = 1.0 + b * by_c, pair.product[t] + b * by_a, h + b * by_b
        h = c + a * pair.product[t] + b * h
    return total


@kernel
def _minimize(report: int, pair: Pair, state: search.Search, space: Space, terms: Array) -> int:
    """Run the search `state` for c, a and b to its end, and return its status.

    The search minimizes minus the log-likelihood of `_score`, and `terms` is the buffer for that.
    Its curvature in the parameters p and q is the sum over the rows t of terms[p, t] * terms[q, t].
    `report` is the address of the compiled `search.report`, which chooses each trial.
    """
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
