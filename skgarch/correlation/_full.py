"""The linear algebra of the full likelihood: a Cholesky factorization of each row's matrix.

`WIDTH` consecutive rows of data are processed at once, one in each *lane* of a vector register (see
`_numeric.lanes`). Every `load` and `store` moves `WIDTH` numbers, one for each of those rows.

The buffer `work` is a table with entry (i, j) at `i * side + j`. Its first rows hold the
correlation matrix R, which an independent asset pads to an even size, because the loops take two
rows and two columns at a time. The vectors named below follow, a row each.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from skgarch._numeric.compile import inline, kernel, no_allocation
from skgarch._numeric.lanes import (
    WIDTH,
    gather,
    if_known,
    load,
    make_lanes,
    scatter,
    spread,
    sqrt,
    store,
)
from skgarch._numeric.types import Array

# The rows of `work` after the matrix
_WHITENED = 0  # L^-1 u, where R = L L'. A row of zeros follows, to make a pair.
_RESIDUAL = 2  # u
_SOLVED = 3  # R^-1 u
_SCALE = 4  # 1 / sqrt(q_ii)
# The rows of the result. det(R) ** -0.5 could overflow, so it is kept as several factors, in the
# rows from `_FACTORS` on.
_COUNT, _DISTANCE, _FACTORS = range(3)
_ASSETS_PER_FACTOR = 16


def solve_rows(
    q: Array, z: Array, nu: float, standardized: bool, slopes: Array
) -> tuple[Array, Array, Array]:
    """Return each row's count of observed assets, u' R^-1 u, and log det(R), each of shape (m,).

    q (m, E) holds packed matrices, and R is q scaled to a unit diagonal. u is the row of z (m, N)
    if that is `standardized`, and otherwise z_i / sqrt(q_ii). `slopes` (m, E) is filled with the
    derivatives of the log-density in q, unless it has no rows. An infinite nu means the normal
    density.
    """
    m, n = z.shape
    out = np.empty((_FACTORS + math.ceil(n / _ASSETS_PER_FACTOR), WIDTH * math.ceil(m / WIDTH)))
    _solve(q, z, nu, float(standardized), make_lanes((n + 6) * (n + 2)), out, slopes)
    out = out[:, :m]
    return out[_COUNT].astype(int), out[_DISTANCE], -2 * np.log(out[_FACTORS:]).sum(axis=0)


@inline
def _dots(work: Array, x: int, y: int, side: int, count: int) -> tuple[Any, Any, Any, Any]:
    """Return the four dot products of two adjacent rows of `work` with two others.

        s_ab = sum over k < count of work[x + a * side + k] * work[y + b * side + k]

    Computed together, they need half the loads.
    """
    s00 = s01 = s10 = s11 = spread(0.0)
    for k in range(count):
        x0, x1 = load(work, x + k), load(work, x + k + side)
        y0, y1 = load(work, y + k), load(work, y + k + side)
        s00, s01, s10, s11 = s00 + x0 * y0, s01 + x0 * y1, s10 + x1 * y0, s11 + x1 * y1
    return s00, s01, s10, s11


@kernel
@no_allocation
def _solve(
    q: Array, z: Array, nu: float, standardized: float, work: Array, out: Array, slopes: Array
) -> None:
    """Factorize each row's correlation matrix, and differentiate its log-density.

    With i and j for assets and s_i = 1 / sqrt(q_ii), a row has

        R_ij = q_ij s_i s_j = (L L')_ij,
        u_i = z_i if `standardized` is one, and z_i s_i if it is zero,
        distance = |L^-1 u| ** 2,    det(R) ** -0.5 = product of 1 / L_ii.

    With v = R^-1 u and weight = (nu + count) / (nu - 2 + distance), which is one for the normal
    density, the derivatives of the log-density l are

        dl / dq_ij = (weight v_i v_j - (R^-1)_ij) s_i s_j                for i > j,
        dl / dq_ii = (weight v_i v_i - (R^-1)_ii + c_i) s_i s_i / 2,

    where c_i = 1 - weight v_i u_i if z is standardized, and zero otherwise.

    q (m, E) is packed by `all_pairs`, and e counts its entries. z is (m, N). `out` has the rows
    `_COUNT`, `_DISTANCE` and `_FACTORS` onward, and a column for each row of z, padded to a
    multiple of `WIDTH`. `slopes` (m, E) gets the derivatives, unless it has no rows.
    """
    n = z.shape[1]
    size = n + (n & 1)
    side = size + 1  # An odd stride spreads a column over the cache.
    whitened, residual = (size + _WHITENED) * side, (size + _RESIDUAL) * side
    solved, scales = (size + _SOLVED) * side, (size + _SCALE) * side
    zero, one, inverse_nu = spread(0.0), spread(1.0), spread(1.0 / nu)
    is_standardized = spread(standardized)
    n_groups = out.shape[1] // WIDTH
    for group in range(n_groups):
        first = group * WIDTH
        for j in range(size):  # Clear the padding.
            store(work, n * side + j, zero)
            store(work, whitened + side + j, zero)
        store(work, whitened + n, zero)
        # A missing asset becomes an independent zero, which changes nothing for the others.
        e, count = n, zero
        for i in range(n):
            u = gather(z, first, i)
            scale = if_known(u, one / sqrt(gather(q, first, i)))
            count = count + if_known(u, one)
            u = if_known(u, u * (is_standardized + (one - is_standardized) * scale))
            store(work, scales + i, scale)
            store(work, residual + i, u)
            store(work, whitened + i, u)
            for j in range(i):
                store(work, i * side + j, gather(q, first, e) * scale * load(work, scales + j))
                e += 1

        # The Cholesky factor L goes below the diagonal, two columns at a time. The same steps turn
        # u into L^-1 u, and the identity into L'^-1, which goes on and above the diagonal.
        factor = one
        for j in range(0, size, 2):
            row = j * side
            # Factorize the 2 by 2 block on the diagonal into [[l00, 0], [l10, l11]].
            s00, s01, s10, s11 = _dots(work, row, row, side, j)
            inverse_l00 = one / sqrt(one - s00)
            l10 = (load(work, row + side + j) - s10) * inverse_l00
            inverse_l11 = one / sqrt(one - s11 - l10 * l10)
            factor = (factor if j % _ASSETS_PER_FACTOR else one) * inverse_l00 * inverse_l11
            store(out, (_FACTORS + j // _ASSETS_PER_FACTOR) * n_groups + group, factor)
            # Solve for columns j and j + 1 of the other rows. Rows up to j belong to L'^-1, which
            # only the derivatives need. It is triangular, so its leading zeros are skipped.
            for i in range(0 if len(slopes) else j + 2, size + 2, 2):
                at, skipped = i * side + j, i if i <= j else 0
                s00, s01, s10, s11 = _dots(work, at - j + skipped, row + skipped, side, j - skipped)
                if i > j:
                    s00, s01 = s00 - load(work, at), s01 - load(work, at + 1)
                    s10, s11 = s10 - load(work, at + side), s11 - load(work, at + side + 1)
                elif i == j:
                    s00 = s11 = zero - one
                s00, s10 = zero - s00 * inverse_l00, zero - s10 * inverse_l00
                store(work, at, s00)
                store(work, at + side, s10)
                store(work, at + 1, zero - (s01 + s00 * l10) * inverse_l11)
                store(work, at + side + 1, zero - (s11 + s10 * l10) * inverse_l11)
        distance = _dots(work, whitened, whitened, side, size)[0]
        store(out, _COUNT * n_groups + group, count)
        store(out, _DISTANCE * n_groups + group, distance)
        if not len(slopes):
            continue

        # Form v = L'^-1 (L^-1 u), and R^-1 = L'^-1 L^-1 on and below the diagonal.
        for i in range(0, size, 2):
            row = i * side
            s00, s01, s10, s11 = _dots(work, row + i, whitened + i, side, size - i)
            store(work, solved + i, s00)
            store(work, solved + i + 1, s10)
            for j in range(0, i + 2, 2):
                s00, s01, s10, s11 = _dots(work, row + i, j * side + i, side, size - i)
                store(work, row + j, s00)
                store(work, row + j + 1, s01)
                store(work, row + side + j, s10)
                store(work, row + side + j + 1, s11)
        e = n
        weight = (one + count * inverse_nu) / (one + (distance - one - one) * inverse_nu)
        for i in range(n):
            row, scale, v = i * side, load(work, scales + i), load(work, solved + i)
            weighted_v = weight * v
            slope = (
                weighted_v * v
                - load(work, row + i)
                + is_standardized * (one - weighted_v * load(work, residual + i))
            )
            scatter(slopes, first, i, spread(0.5) * slope * scale * scale)
            for j in range(i):
                slope = weighted_v * load(work, solved + j) - load(work, row + j)
                scatter(slopes, first, e, slope * scale * load(work, scales + j))
                e += 1
