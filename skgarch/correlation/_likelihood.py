"""The likelihood of residuals given their correlations, full or composite, with its slopes."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from skgarch._numeric.compile import for_kernel, inline, kernel
from skgarch._numeric.lanes import WIDTH, load, store, zeros
from skgarch._numeric.space import Space, make_space
from skgarch._numeric.special import LOG_2PI, log
from skgarch._numeric.types import Array
from skgarch.correlation._pairs import Pairs

NU_START = 8.0


def degrees_of_freedom(dist: str, theta: Array) -> float:
    """nu, which comes last; it is infinite for the normal density."""
    return float(theta[-1]) if dist == "t" else math.inf


def nu_names(dist: str) -> list[str]:
    """The names of the density's parameters."""
    return ["nu"] * (dist == "t")


def nu_space(dist: str) -> Space:
    """The space of the density's parameters, which come last."""
    return make_space([2.05], [500.0]) if dist == "t" else make_space([], [])


def score_rows(
    q: Array, z: Array, pairs: Pairs, nu: float, standardized: bool = True
) -> tuple[Array, Array, Array]:
    """Score residuals z (m, N) under the correlations of the matrices q (m, E).

    Returns each row's log-density of its observed entries, the slopes (m, E) of that in q, and
    its slope in nu; an infinite nu means the normal density. q need not have a unit diagonal.
    A composite likelihood is scaled so that each asset counts once. Unless z is `standardized`, q
    is its covariance, and the likelihood must be the full one.
    """
    loglik, slopes, by_nu = np.empty(len(z)), np.empty(q.shape), np.empty(len(z))
    count = np.arange(3 if pairs.composite else pairs.n_assets + 1)
    constants = np.array([-0.5 * LOG_2PI * count, 0.0 * count])
    if math.isfinite(nu):  # by the number of assets observed: the constant, and its slope in nu
        upper, lower = 0.5 * (nu + count), 0.5 * nu
        constants[0] = special.gammaln(upper) - special.gammaln(lower)
        constants[0] -= 0.5 * count * math.log(math.pi * (nu - 2))
        constants[1] = 0.5 * (special.digamma(upper) - special.digamma(lower) - count / (nu - 2))
    q, z = for_kernel(q), for_kernel(z)
    if pairs.composite:
        _composite(q, z, pairs, float(nu), constants, loglik, slopes, by_nu)
    else:
        _full(q, z, pairs, float(nu), standardized, constants, loglik, slopes, by_nu)
    return loglik, slopes, by_nu


@inline
def _radial(distance: float, count: float, nu: float) -> tuple[float, float, float]:
    """The density's term in the squared distance, the weight of the row, and the slope in nu."""
    if nu == math.inf:
        return -0.5 * distance, 1.0, 0.0
    tail, weight = log(1.0 + distance / (nu - 2.0)), (nu + count) / (nu - 2.0 + distance)
    return -0.5 * (nu + count) * tail, weight, 0.5 * (weight * distance / (nu - 2.0) - tail)


@inline
def _at(n: int, i: int, j: int) -> int:
    """Place of entry (i, j), for j < i."""
    return n + ((i * (i - 1)) >> 1) + j


@kernel
def _full(
    q: Array,
    z: Array,
    pairs: Pairs,
    nu: float,
    standardized: bool,
    constants: Array,
    loglik: Array,
    slopes: Array,
    by_nu: Array,
) -> None:
    m, n, size = len(z), pairs.n_assets, q.shape[1]
    a, u, v = np.empty((size, WIDTH)), np.empty((n, WIDTH)), np.empty((n, WIDTH))
    notes = np.empty((4, WIDTH))  # log-determinant, assets observed, distance, weight
    for first in range(0, m, WIDTH):
        # A missing asset becomes an independent zero, which changes nothing for the others.
        for lane in range(WIDTH):
            t = first + lane if first + lane < m else m - 1
            for e in range(size):
                a[e, lane] = q[t, e]
            notes[0, lane], notes[1, lane] = 0.0, n
            for i in range(n):
                v[i, lane] = q[t, i] if standardized else 1.0
                u[i, lane] = z[t, i] * math.sqrt(v[i, lane])
                if z[t, i] != z[t, i]:
                    u[i, lane], notes[1, lane] = 0.0, notes[1, lane] - 1.0
                    for j in range(n):
                        if j != i:
                            a[_at(n, i, j) if j < i else _at(n, j, i), lane] = 0.0

        for i in range(n):  # the Cholesky factor L, with reciprocals on its diagonal
            row, pivot = _at(n, i, 0), load(a, i)
            for j in range(i):
                other, entry = _at(n, j, 0), load(a, row + j)
                for k in range(j):
                    entry = entry - load(a, row + k) * load(a, other + k)
                entry = entry * load(a, j)
                store(a, row + j, entry)
                pivot = pivot - entry * entry
            store(a, i, pivot)
            for lane in range(WIDTH):
                notes[0, lane] += log(a[i, lane] / v[i, lane])
                a[i, lane] = 1.0 / math.sqrt(a[i, lane])
        distance = zeros()
        for i in range(n):  # v = L^-1 u
            row, entry = _at(n, i, 0), load(u, i)
            for k in range(i):
                entry = entry - load(a, row + k) * load(v, k)
            entry = entry * load(a, i)
            store(v, i, entry)
            distance = distance + entry * entry
        store(notes, 2, distance)
        for j in range(n):  # M = L^-1
            for i in range(j + 1, n):
                row, place = _at(n, i, 0), _at(n, j + 1, j)
                entry = zeros() - load(a, row + j) * load(a, j)
                for k in range(j + 1, i):
                    entry = entry - load(a, row + k) * load(a, place)
                    place += k
                store(a, row + j, entry * load(a, i))
        for i in range(n):  # v = Q^-1 u
            entry = load(a, i) * load(v, i)
            for k in range(i + 1, n):
                entry = entry + load(a, _at(n, k, i)) * load(v, k)
            store(v, i, entry)

        for lane in range(WIDTH):
            t, count = first + lane if first + lane < m else m - 1, notes[1, lane]
            term, notes[3, lane], term_by_nu = _radial(notes[2, lane], count, nu)
            loglik[t] = constants[0, int(count)] - 0.5 * notes[0, lane] + term
            by_nu[t] = constants[1, int(count)] + term_by_nu
        for i in range(n):  # weight v v' - M'M, in place
            weighted = load(notes, 3) * load(v, i)
            for j in range(i + 1):
                place, row = _at(n, i, j) if j < i else i, _at(n, i + 1, 0)
                entry = weighted * load(v, j) - load(a, i) * load(a, place)
                for k in range(i + 1, n):
                    entry = entry - load(a, row + i) * load(a, row + j)
                    row += k
                store(a, place, entry)
        for lane in range(WIDTH if first + WIDTH <= m else m - first):
            t = first + lane
            for e in range(n, size):
                slopes[t, e] = a[e, lane]
            for i in range(n):
                scaling = (1.0 - notes[3, lane] * v[i, lane] * u[i, lane]) / q[t, i]
                slopes[t, i] = 0.5 * (a[i, lane] + (scaling if standardized else 0.0))


@kernel
def _composite(
    q: Array,
    z: Array,
    pairs: Pairs,
    nu: float,
    constants: Array,
    loglik: Array,
    slopes: Array,
    by_nu: Array,
) -> None:
    n, n_pairs = pairs.n_assets, q.shape[1] - pairs.n_assets
    first, second = pairs.first[n:], pairs.second[n:]
    inverse_sd, gathered = np.empty(n), np.empty((3, n_pairs))
    x, y, scale, share = gathered[0], gathered[1], gathered[2], 0.5 * n / n_pairs
    constant, constant_by_nu = constants[0, 2], constants[1, 2]
    for t in range(len(z)):
        entries, out = q[t][n:], slopes[t][n:]
        for i in range(n):
            inverse_sd[i], slopes[t, i] = 1.0 / math.sqrt(q[t, i]), 0.0
        for e in range(n_pairs):
            one, two = np.uint64(first[e]), np.uint64(second[e])
            x[e], y[e], scale[e] = z[t, one], z[t, two], inverse_sd[one] * inverse_sd[two]
        total = total_by_nu = 0.0
        for e in range(n_pairs):
            rho, cross = entries[e] * scale[e], x[e] * y[e]
            room = 1.0 - rho * rho
            distance = (x[e] * x[e] + y[e] * y[e] - 2.0 * rho * cross) / room
            term, weight, term_by_nu = _radial(distance, 2.0, nu)
            seen = cross == cross
            total += constant - 0.5 * log(room) + term if seen else 0.0
            total_by_nu += constant_by_nu + term_by_nu if seen else 0.0
            slope = (rho + weight * (cross - rho * distance)) / room
            out[e] = share * slope * scale[e] if seen else 0.0
        loglik[t], by_nu[t] = share * total, share * total_by_nu
        for e in range(n_pairs):
            slopes[t, np.uint64(first[e])] += out[e] * entries[e]
            slopes[t, np.uint64(second[e])] += out[e] * entries[e]
        for i in range(n):
            slopes[t, i] *= -0.5 / q[t, i]
