"""What the likelihood of all assets needs of each row's matrix, for `WIDTH` rows in step.

The work is a table of lanes, with entry (i, j) at `i * side + j`. It begins with the correlation
matrix R, padded to an even size by an independent asset, and has these rows after it.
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

# L^-1 u, with a spare row to make a pair; the residuals u; R^-1 u; and one over q's deviations
_WHITENED, _RESIDUAL, _SOLVED, _SCALE = 0, 2, 3, 4
# The rows of the result. Each factor of det(R) ** -0.5 is of a few assets, lest it overflow.
_COUNT, _DISTANCE, _FACTORS = range(3)
_ASSETS_PER_FACTOR = 16


def solve_rows(
    q: Array, z: Array, nu: float, standardized: bool, slopes: Array
) -> tuple[Array, Array, Array]:
    """Each row's count of observed assets, its squared distance, and the log-determinant of R.

    The arguments are those of `score_rows`. `slopes` is filled, unless it has no rows.
    """
    m, n = z.shape
    out = np.empty((_FACTORS + math.ceil(n / _ASSETS_PER_FACTOR), WIDTH * math.ceil(m / WIDTH)))
    _solve(q, z, nu, float(standardized), make_lanes((n + 6) * (n + 2)), out, slopes)
    out = out[:, :m]
    return out[_COUNT].astype(int), out[_DISTANCE], -2 * np.log(out[_FACTORS:]).sum(axis=0)


@inline
def _dots(work: Array, x: int, y: int, side: int, count: int) -> tuple[Any, Any, Any, Any]:
    """The products of two rows from x on with two from y on. Together they need half the loads."""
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
    n = z.shape[1]
    size = n + (n & 1)
    side = size + 1  # odd, so that a column spreads over the cache
    whitened, residual = (size + _WHITENED) * side, (size + _RESIDUAL) * side
    solved, scales = (size + _SOLVED) * side, (size + _SCALE) * side
    zero, one, tail = spread(0.0), spread(1.0), spread(1.0 / nu)
    own = spread(standardized)  # one if z keeps its own scale; zero if it is divided by q's
    n_groups = out.shape[1] // WIDTH
    for group in range(n_groups):
        first = group * WIDTH
        for j in range(size):  # the padding
            store(work, n * side + j, zero)
            store(work, whitened + side + j, zero)
        store(work, whitened + n, zero)
        # A missing asset becomes an independent zero, which changes nothing for the others.
        e, count = n, zero
        for i in range(n):
            u = gather(z, first, i)
            scale, count = if_known(u, one / sqrt(gather(q, first, i))), count + if_known(u, one)
            u = if_known(u, u * (own + (one - own) * scale))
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
            s00, s01, s10, s11 = _dots(work, row, row, side, j)
            r0 = one / sqrt(one - s00)
            below = (load(work, row + side + j) - s10) * r0
            r1 = one / sqrt(one - s11 - below * below)
            factor = (factor if j % _ASSETS_PER_FACTOR else one) * r0 * r1
            store(out, (_FACTORS + j // _ASSETS_PER_FACTOR) * n_groups + group, factor)
            for i in range(0 if len(slopes) else j + 2, size + 2, 2):
                at, skipped = i * side + j, i if i <= j else 0
                s00, s01, s10, s11 = _dots(work, at - j + skipped, row + skipped, side, j - skipped)
                if i > j:
                    s00, s01 = s00 - load(work, at), s01 - load(work, at + 1)
                    s10, s11 = s10 - load(work, at + side), s11 - load(work, at + side + 1)
                elif i == j:
                    s00 = s11 = zero - one
                s00, s10 = zero - s00 * r0, zero - s10 * r0
                store(work, at, s00)
                store(work, at + side, s10)
                store(work, at + 1, zero - (s01 + s00 * below) * r1)
                store(work, at + side + 1, zero - (s11 + s10 * below) * r1)
        distance = _dots(work, whitened, whitened, side, size)[0]
        store(out, _COUNT * n_groups + group, count)
        store(out, _DISTANCE * n_groups + group, distance)
        if not len(slopes):
            continue

        for i in range(0, size, 2):  # R^-1 = L'^-1 L^-1, on and below the diagonal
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
        e, weight = n, (one + count * tail) / (one + (distance - one - one) * tail)
        for i in range(n):
            row, scale, v = i * side, load(work, scales + i), load(work, solved + i)
            pull = weight * v
            slope = pull * v - load(work, row + i) + own * (one - pull * load(work, residual + i))
            scatter(slopes, first, i, spread(0.5) * slope * scale * scale)
            for j in range(i):
                slope = pull * load(work, solved + j) - load(work, row + j)
                scatter(slopes, first, e, slope * scale * load(work, scales + j))
                e += 1
