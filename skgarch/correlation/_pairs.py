"""Symmetric matrices packed into vectors: the diagonal, then the pairs that a likelihood needs.

N is the number of assets and E that of the packed entries. With all pairs, entry (i, j) for i > j
stands at N + i (i - 1) / 2 + j.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numba
import numpy as np

from skgarch._io.table import column_name, locate
from skgarch._numeric import limits
from skgarch._numeric.compile import address_of, caller, for_kernel, inner, kernel, no_allocation
from skgarch._numeric.types import Array
from skgarch._saving import savable

# A composite likelihood takes about this many pairs, and at least one for each asset.
_COMPOSITE_PAIRS = 200
ONLY_SERIES: Any = np.intp(0)  # A plain 0 would have `multiply` compiled again for that literal.


@savable
class Pairs(NamedTuple):
    """The E entries (first[e], second[e]) that are kept of an N by N matrix."""

    n_assets: int
    first: Array
    second: Array
    composite: bool  # if not, the pairs are the whole lower triangle, row by row

    def pack(self, matrices: Array) -> Array:
        """Flatten matrices (..., N, N) to (..., E)."""
        return np.ascontiguousarray(matrices[..., self.first, self.second])

    def unpack(self, entries: Array) -> Array:
        """Undo `pack`, for one matrix of `all_pairs`."""
        matrix = np.empty((self.n_assets, self.n_assets))
        matrix[self.first, self.second] = matrix[self.second, self.first] = entries
        return matrix


@functools.lru_cache(maxsize=4)
def all_pairs(n_assets: int) -> Pairs:
    """Return the entries that the full likelihood needs: all on and below the diagonal."""
    return _with_diagonal(n_assets, *np.tril_indices(n_assets, -1), composite=False)


def composite_pairs(correlation: Array) -> Pairs:
    """Pair each asset with its next neighbours in a ring, for a composite likelihood.

    Pairs of near-duplicates are left out, because their likelihood would outweigh all the others.
    """
    n = len(correlation)
    first, second = np.tril_indices(n, -1)
    near = np.minimum(first - second, n - first + second) <= max(1, _COMPOSITE_PAIRS // n)
    distinct = near & (np.abs(correlation[first, second]) < 0.9999)
    chosen = distinct if distinct.any() else near
    return _with_diagonal(n, first[chosen], second[chosen], composite=True)


def _with_diagonal(n: int, first: Array, second: Array, composite: bool) -> Pairs:
    return Pairs(n, np.append(np.arange(n), first), np.append(np.arange(n), second), composite)


class Multiplier(NamedTuple):
    """What `multiply` needs to make the cross products of one series, or of several."""

    pairs: Pairs
    precisions: Array  # (series, N, N) inverse second moments, by which gaps are filled
    # The address of the compiled `_expected_product`, or zero if there are no gaps. Calling it by
    # address spares data without gaps the time to compile it.
    filler: int


def make_multiplier(pairs: Pairs, precisions: Array, *rows: Array) -> Multiplier:
    """Prepare `multiply` for some arrays of rows.

    If none of these has a gap, the result must not be used on rows that do.
    """
    pairs = pairs._replace(first=for_kernel(pairs.first), second=for_kernel(pairs.second))
    gaps = any(np.isnan(part).any() for part in rows)
    filler = address_of(_expected_product, _FILLER) if gaps else 0
    return Multiplier(pairs, for_kernel(precisions), filler)


def cross_products(u: Array, precision: Array, pairs: Pairs) -> Array:
    """Return the packed u u' of each row of u (n, N), shape (n, E). `precision` fills gaps."""
    shape = (len(u), len(pairs.first))
    limits.check_size(shape, "Cross products", 'Use likelihood="composite".')
    out = np.empty(shape)
    _cross_products(for_kernel(u), make_multiplier(pairs, precision[None], u), out)
    return out


class LazyProducts:
    """A stand-in for the array of `cross_products` that computes a slice when it is read."""

    def __init__(self, u: Array, precision: Array, pairs: Pairs) -> None:
        self.u, self.precision, self.pairs = u, precision, pairs

    def __getitem__(self, rows: slice) -> Array:
        return cross_products(self.u[rows], self.precision, self.pairs)


@kernel
@no_allocation
def _cross_products(u: Array, multiplier: Multiplier, out: Array) -> None:
    """Fill `out` (n, E) with the packed u[t] u[t]' of each row t of u (n, N)."""
    for t in range(len(u)):
        multiply(multiplier, ONLY_SERIES, u[t], out[t])


_VECTOR = numba.float64[::1]
_FILLER = numba.void(_VECTOR, numba.float64[:, ::1], numba.typeof(all_pairs(2)), _VECTOR)
_call_filler = caller(_FILLER)


@inner
@no_allocation
def multiply(multiplier: Multiplier, series: int, u: Array, out: Array) -> None:
    """Fill `out` (E,) with the packed u u', or with its expectation if u (N,) has gaps.

    `series` picks the precision matrix that fills the gaps.
    """
    pairs, precisions, filler = multiplier
    if filler:
        _call_filler(filler, (u, precisions[series], pairs, out))
    else:
        _product(u, pairs, out)


@inner
@no_allocation
def _product(u: Array, pairs: Pairs, out: Array) -> None:
    """Set out[e] = u[first[e]] * u[second[e]] for each packed entry e.

    Unsigned indices spare the compiled code its check for negative ones.
    """
    n = pairs.n_assets
    if pairs.composite:
        for e in range(len(out)):
            out[e] = u[np.uint64(pairs.first[e])] * u[np.uint64(pairs.second[e])]
        return
    for i in range(n):
        value, row = u[i], np.uint64(n + i * (i - 1) // 2)
        out[i] = value * value
        for j in range(i):
            out[row + np.uint64(j)] = value * u[j]


def _expected_product(u: Array, precision: Array, pairs: Pairs, out: Array) -> None:
    """Fill `out` (E,) with the expectation of the packed u u', given the observed entries of u.

    u is taken as normal with the precision matrix P. With m for the missing entries and o for the
    observed ones,

        C = inverse(P_mm),    filled_m = -C P_mo u_o,    E[u u'] = filled filled' + C,

    where C is added to the block of the missing entries. The result is positive semidefinite and
    unbiased, so a long gap neither makes a recursion's matrix indefinite nor shrinks it.
    """
    n, count = len(u), 0
    for i in range(n):
        count += u[i] != u[i]
    if count == 0:
        _product(u, pairs, out)
        return
    # `missing` lists the missing assets, and `place` is each asset's position in it, or -1.
    missing, place, filled = np.empty(count, np.int64), np.empty(n, np.int64), np.empty(n)
    count = 0
    for i in range(n):
        place[i], filled[i] = -1, u[i]
        if u[i] != u[i]:
            missing[count], place[i], filled[i] = i, count, 0.0
            count += 1
    # Gauss-Jordan elimination in place turns [P_mm | -P_mo u_o] into [C | filled_m].
    system = np.empty((count, count + 1))
    for a in range(count):
        right_side = 0.0
        for i in range(n):
            right_side -= precision[missing[a], i] * filled[i]
        system[a, count] = right_side
        for b in range(count):
            system[a, b] = precision[missing[a], missing[b]]
    for a in range(count):
        scale, system[a, a] = 1.0 / system[a, a], 1.0
        for b in range(count + 1):
            system[a, b] *= scale
        for c in range(count):
            if c != a:
                factor, system[c, a] = system[c, a], 0.0
                for b in range(count + 1):
                    system[c, b] -= factor * system[a, b]
    for a in range(count):
        filled[missing[a]] = system[a, count]
    _product(filled, pairs, out)
    for e in range(len(out)):
        a, b = place[pairs.first[e]], place[pairs.second[e]]
        if a >= 0 and b >= 0:
            out[e] += system[a, b]


@inner
@no_allocation
def write_correlation(q: Array, out: Array) -> None:
    """Set out[i, j] = q_ij / sqrt(q_ii q_jj), for a matrix q (E,) packed by `all_pairs`.

    Until the last loop, the diagonal of `out` (N, N) holds 1 / sqrt(q_ii).
    """
    n = len(out)
    for i in range(n):
        out[i, i] = 1.0 / math.sqrt(q[i])
    for i in range(n):
        row = n + i * (i - 1) // 2
        for j in range(i):
            out[i, j] = out[j, i] = q[row + j] * out[i, i] * out[j, j]
    for i in range(n):
        out[i, i] = 1.0


def count_correlations(n_assets: int) -> int:
    """Count the free entries of a correlation matrix."""
    return n_assets * (n_assets - 1) // 2


def dynamics_names(asymmetric: bool, diagonal: bool, labels: list[Hashable]) -> list[str]:
    """Name a, b and perhaps g, each once or once per asset."""
    names = ["a", "b", "g"][: 2 + asymmetric]
    if not diagonal:
        return names
    return [f"{name}[{column_name(label)}]" for name in names for label in labels]


def pair_names(name: str, labels: list[Hashable]) -> list[str]:
    """Name one parameter for each pair, in the order of `np.triu_indices`."""
    text = [column_name(label) for label in labels]
    return [f"{name}[{a},{b}]" for i, a in enumerate(text) for b in text[i + 1 :]]


def locate_pairs(pairs: Any, labels: list[Hashable], option: str) -> Array:
    """Mark the pairs that an option names, in the order of `np.triu_indices`."""
    named = np.zeros((len(labels), len(labels)), dtype=bool)
    if pairs is not None and (isinstance(pairs, str) or not np.iterable(pairs)):
        raise ValueError(f"{option} must be a list of pairs of columns; got {pairs!r}.")
    for pair in () if pairs is None else pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise ValueError(
                f"{option} must be a list of pairs of columns, such as [('A', 'B')]; it holds "
                f"{pair!r}."
            )
        i, j = locate(list(pair), labels, option)
        named[i, j] = named[j, i] = True
    return named[np.triu_indices(len(labels), 1)]
