"""The likelihood of residuals given their correlations, with its derivatives (*slopes*).

The *full* likelihood is the joint density of all assets. The *composite* one sums the bivariate
densities of some pairs. Matrices are packed into vectors of E entries: the N diagonal ones, and
then one for each pair in `Pairs`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from skgarch._numeric.compile import for_kernel, inline, kernel
from skgarch._numeric.space import Space, make_space
from skgarch._numeric.special import LOG_2PI, log
from skgarch._numeric.types import Array
from skgarch.correlation._full import solve_rows
from skgarch.correlation._pairs import Pairs

NU_START = 8.0


def degrees_of_freedom(dist: str, theta: Array) -> float:
    """Return nu, which is the last parameter, or infinity for the normal density."""
    return float(theta[-1]) if dist == "t" else math.inf


def nu_names(dist: str) -> list[str]:
    """Name the density's parameters."""
    return ["nu"] * (dist == "t")


def nu_space(dist: str) -> Space:
    """Return the bounds of the density's parameters, which come last in theta."""
    return make_space([2.05], [500.0]) if dist == "t" else make_space([], [])


def score_rows(
    q: Array,
    z: Array,
    pairs: Pairs,
    nu: float,
    standardized: bool = True,
    differentiate: bool = True,
) -> tuple[Array, Array, Array]:
    """Score residuals z (m, N) under the correlations of the matrices q (m, E).

    Returns each row's log-density of its observed entries, the slopes (m, E) of that in q, and
    its slope in nu; an infinite nu means the normal density. q need not have a unit diagonal.
    A composite likelihood is multiplied by N / (2 * pairs), so that an asset counts once on
    average. Unless z is `standardized`, q is its covariance, and the likelihood must be the full
    one. Without `differentiate`, the slopes in q may be left out.
    """
    q, z, nu = for_kernel(q), for_kernel(z), float(nu)
    slopes = np.empty((len(q) if differentiate or pairs.composite else 0, q.shape[1]))
    if pairs.composite:
        loglik, by_nu = np.empty((2, len(z)))
        _composite(q, z, pairs, nu, _constants(2, nu), loglik, slopes, by_nu)
        return loglik, slopes, by_nu
    # This fills `slopes`. Its log-determinant is that of q scaled to a unit diagonal.
    count, distance, logdet = solve_rows(q, z, nu, standardized, slopes)
    if not standardized:
        logdet += np.log(q[:, : pairs.n_assets]).sum(axis=1, where=~np.isnan(z))
    constant, by_nu = _constants(pairs.n_assets, nu).take(count, axis=1)
    term, _, term_by_nu = _radial(distance, count, nu, np.log)
    return constant + term - 0.5 * logdet, slopes, by_nu + term_by_nu


@functools.lru_cache(maxsize=8)
def _constants(n_assets: int, nu: float) -> Array:
    """Return the log-density's constant and its slope in nu, (2, N + 1), by assets observed."""
    count = np.arange(n_assets + 1)
    if nu == math.inf:
        return np.array([-0.5 * LOG_2PI * count, 0.0 * count])
    upper, lower = 0.5 * (nu + count), 0.5 * nu
    constant = special.gammaln(upper) - special.gammaln(lower)
    constant -= 0.5 * count * math.log(math.pi * (nu - 2))
    slope = 0.5 * (special.digamma(upper) - special.digamma(lower) - count / (nu - 2))
    return np.array([constant, slope])


def _radial(distance: Any, count: Any, nu: float, log: Callable[[Any], Any]) -> tuple[Any, ...]:
    """Return the log-density's term in the squared distance d, a weight, and the slope in nu.

    For a t density of unit variance in `count` dimensions,

        term = -(nu + count) / 2 * log(1 + d / (nu - 2)),
        weight = -2 * d term / dd = (nu + count) / (nu - 2 + d).

    The normal density has term = -d / 2. `log` is NumPy's for arrays, or the compiled one.
    """
    if nu == math.inf:
        return -0.5 * distance, 1.0, 0.0
    tail, weight = log(1.0 + distance / (nu - 2.0)), (nu + count) / (nu - 2.0 + distance)
    return -0.5 * (nu + count) * tail, weight, 0.5 * (weight * distance / (nu - 2.0) - tail)


_radial_of_one = inline(_radial)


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
    """Fill in each row's composite log-likelihood, and its slopes in q and in nu.

    t counts rows, and e the pairs (i, j), whose residuals are x and y. With term and weight from
    `_radial`, a pair has

        rho = q_ij / sqrt(q_ii q_jj),
        distance = (x x + y y - 2 rho x y) / (1 - rho ** 2),
        l = constant - log(1 - rho ** 2) / 2 + term,
        dl / d rho = (rho + weight * (x y - rho * distance)) / (1 - rho ** 2).

    The diagonal acts through rho alone, so dl / dq_ii = -sum over j of q_ij dl / dq_ij / (2 q_ii).
    Pairs with a missing residual add nothing. All sums are multiplied by `share`, so that each
    asset counts once.

    q and `slopes` are (m, E), z is (m, N), and `loglik` and `by_nu` are (m,). `constants` is from
    `_constants`.
    """
    n, n_pairs = pairs.n_assets, q.shape[1] - pairs.n_assets
    first, second = pairs.first[n:], pairs.second[n:]
    inverse_sd, gathered = np.empty(n), np.empty((3, n_pairs))
    x, y, scale = gathered[0], gathered[1], gathered[2]
    share = 0.5 * n / n_pairs
    constant, constant_by_nu = constants[0, 2], constants[1, 2]
    for t in range(len(z)):
        entries, out = q[t][n:], slopes[t][n:]
        for i in range(n):
            inverse_sd[i], slopes[t, i] = 1.0 / math.sqrt(q[t, i]), 0.0
        for e in range(n_pairs):
            asset_i, asset_j = np.uint64(first[e]), np.uint64(second[e])
            x[e], y[e] = z[t, asset_i], z[t, asset_j]
            scale[e] = inverse_sd[asset_i] * inverse_sd[asset_j]
        total = total_by_nu = 0.0
        for e in range(n_pairs):
            rho, cross = entries[e] * scale[e], x[e] * y[e]
            unexplained = 1.0 - rho * rho
            distance = (x[e] * x[e] + y[e] * y[e] - 2.0 * rho * cross) / unexplained
            term, weight, term_by_nu = _radial_of_one(distance, 2.0, nu, log)
            seen = cross == cross  # This is false for NaN.
            total += constant - 0.5 * log(unexplained) + term if seen else 0.0
            total_by_nu += constant_by_nu + term_by_nu if seen else 0.0
            slope = (rho + weight * (cross - rho * distance)) / unexplained
            out[e] = share * slope * scale[e] if seen else 0.0
        loglik[t], by_nu[t] = share * total, share * total_by_nu
        for e in range(n_pairs):
            slopes[t, np.uint64(first[e])] += out[e] * entries[e]
            slopes[t, np.uint64(second[e])] += out[e] * entries[e]
        for i in range(n):
            slopes[t, i] *= -0.5 / q[t, i]
