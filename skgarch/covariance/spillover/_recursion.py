"""DAMGARCH's variance recursion and its derivatives (Caporin and McAleer 2009, (2) to (4)).

For an asset i, an asset k that spills over into it, and each of the L regions j,

    weight[j, i, k] = A_j[i, k] + sum over m of Psi_j[i, m] * G[t, m, k],
    beyond[j, k]    = r[t, k] - mu[k] - sqrt(h[t, k]) * shift[j, k],
    h[t + 1, i]     = omega[i] + sum over k of B[i, k] * h[t, k]
                      + sum over j, k of inside[j, k] * weight[j, i, k] * beyond[j, k] ** 2,
    G[t + 1, i, k]  = sum over j of inside[j, k] * weight[j, i, k].

r holds the returns and h their variances. `inside` indicates that k's standardized shock is in
region j. G is called the *memory*.

Assets form blocks of `width` that spill over into each other: one block of all assets, or one for
each. A matrix is kept as (N, width), each row holding the entries of its own block. The parameters
are a *table* with a row for each asset: mu, omega, B, each A_j, then each Psi_j.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric import limits
from skgarch._numeric.compile import inline, inner, kernel
from skgarch._numeric.types import Array
from skgarch.covariance.spillover._regions import Regions
from skgarch.volatility._equation import CEILING, FLOOR

MU, OMEGA, BETA = range(3)  # columns of the table; B begins at BETA


class Layout(NamedTuple):
    """The shape of a table of parameters."""

    width: int
    n_regions: int
    n_psi: int  # n_regions, one for common dynamics, or none

    def n_columns(self) -> int:
        """Count the parameters of one asset, mu included."""
        return BETA + self.width * (1 + self.n_regions + self.n_psi)

    def places(self, assets: Array) -> tuple[Array, ...]:
        """Index the table of some assets, without the spillovers from the others."""
        sources = assets if self.width > 1 else np.zeros(1, dtype=int)
        firsts = np.arange(BETA, self.n_columns(), self.width)
        return np.ix_(assets, np.append([MU, OMEGA], firsts[:, None] + sources))

    def matrices(self, table: Array) -> list[Array]:
        """Return views (N, count, width) of B, the A_j and the Psi_j in a table."""
        parts = np.split(table[:, BETA:], np.cumsum([1, self.n_regions]) * self.width, axis=1)
        return [part.reshape(len(table), -1, self.width) for part in parts]


class Equations(NamedTuple):
    """All that the recursion needs."""

    table: Array
    layout: Layout
    regions: Regions
    level: Array  # (N,) the training variances

    def select(self, assets: Array) -> Equations:
        """Return the equations of some assets, into which no others may spill over."""
        layout = self.layout._replace(width=min(self.layout.width, len(assets)))
        table = np.ascontiguousarray(self.table[self.layout.places(assets)])
        return Equations(table, layout, self.regions.select(assets), self.level[assets])


class Trace(NamedTuple):
    """A run over n rows, along some paths."""

    variance: Array  # (paths, n + 1, N)
    memory: Array  # (paths, n + 1, N, width): G before each row
    news: Array  # (paths, n, L, N): the indicators `inside` that the variances used


def run(
    equations: Equations, variance: Array, memory: Array, returns: Array, held: Array | None = None
) -> Trace:
    """Run over returns (paths, n, N), from a first variance and memory.

    `held` (n, L, N) replaces the indicators wherever the result would jump with them.
    """
    paths, n, n_assets = returns.shape
    layout = equations.layout
    trace = Trace(
        np.empty((paths, n + 1, n_assets)),
        np.empty((paths, n + 1, n_assets, layout.width)),
        np.empty((paths, n, layout.n_regions, n_assets), dtype=bool),
    )
    trace.variance[:, 0], trace.memory[:, 0] = variance, memory
    held = np.empty((0, 0, 0), dtype=bool) if held is None else held
    _run(equations, np.array(returns, order="C"), held, trace)
    return trace


def log_variance_slopes(equations: Equations, returns: Array, held: Array, trace: Trace) -> Array:
    """Return the slopes (n, N, P) of one path's log-variances in their block's P parameters."""
    shape = (*returns.shape, equations.layout.width * equations.table.shape[1])
    limits.check_size(shape, "Derivatives", 'Use structure="diagonal", or fewer rows.')
    out = np.empty(shape)
    _differentiate(equations, np.array(returns, order="C"), held, trace, out)
    return out


@inline
def _columns(layout: Layout, j: int) -> tuple[int, int]:
    """Return the columns of the table at which A_j and Psi_j begin."""
    psi = 1 + layout.n_regions + (j if layout.n_psi > 1 else 0)
    return BETA + layout.width * (1 + j), BETA + layout.width * psi


@inner
def _classify(regions: Regions, z: Array, inside: Array) -> None:
    """Set inside[j, i] = lower[j, i] < z[i] <= upper[j, i], for region j and asset i.

    A joint region holds a row only if it holds every asset's shock. The region `rest`, if there is
    one, holds the rows that no other does.
    """
    n_assets, placed = len(z), False
    for j in range(len(inside)):
        every = True
        for i in range(n_assets):
            inside[j, i] = regions.lower[j, i] < z[i] <= regions.upper[j, i]
            every = every and inside[j, i]
        placed = placed or every
        if regions.joint:
            for i in range(n_assets):
                inside[j, i] = every
    if regions.rest >= 0:
        for i in range(n_assets):
            inside[regions.rest, i] = not placed


@kernel
def _run(equations: Equations, returns: Array, held: Array, trace: Trace) -> None:
    """Run the module's recursion over `returns` (paths, n, N), and fill in `trace`.

    `trace` must hold the first h and G. `first` is the first asset of a block. k and m count within
    the block, and `source` is the asset at k. h stays between `FLOOR` and `CEILING` times its
    training level, and G has a matching cap.

    Unless it is empty, `held` (n, L, N) replaces the indicators in G. It replaces those in h too,
    unless the regions are continuous, in which case h does not jump with them.
    """
    table, layout, regions, level = equations
    n_assets, width = len(table), layout.width
    z, sd = np.empty(n_assets), np.empty(n_assets)
    for path in range(len(returns)):
        h, g, news = trace.variance[path], trace.memory[path], trace.news[path]
        for t in range(returns.shape[1]):
            for i in range(n_assets):
                sd[i] = math.sqrt(h[t, i])
                z[i] = (returns[path, t, i] - table[i, MU]) / sd[i]
            _classify(regions, z, news[t])
            for first in range(0, n_assets, width):
                for i in range(first, first + width):
                    total = table[i, OMEGA]
                    for k in range(width):
                        source, next_g = first + k, 0.0
                        total += table[i, BETA + k] * h[t, source]
                        for j in range(layout.n_regions):
                            inside = held[t, j, source] if len(held) else news[t, j, source]
                            if not regions.continuous:
                                news[t, j, source] = inside
                            if not (inside or news[t, j, source]):
                                continue
                            alpha, psi = _columns(layout, j)
                            weight = table[i, alpha + k]
                            for m in range(width if layout.n_psi else 0):
                                weight += table[i, psi + m] * g[t, first + m, k]
                            beyond = sd[source] * (z[source] - regions.shift[j, source])
                            total += weight * beyond * beyond * news[t, j, source]
                            next_g += weight * inside
                        g[t + 1, i, k] = min(next_g, CEILING * level[i] / level[source])
                    h[t + 1, i] = min(max(total, FLOOR * level[i]), CEILING * level[i])


@kernel
def _differentiate(
    equations: Equations, returns: Array, held: Array, trace: Trace, out: Array
) -> None:
    """Fill `out` (n, N, P) with the slopes of log(h) in the P parameters of each asset's block.

    `trace` is a run over `returns` (n, N) with the indicators `held` (n, L, N). With d for the
    slope in parameter p, the module's recursion gives

        d weight = dA_j[i, k] + sum over m of (dPsi_j[i, m] G[m, k] + Psi_j[i, m] dG[m, k]),
        d beyond = -d mu[k] - shift[j, k] * dh[k] / (2 sqrt(h[k])),
        next dh[i] = d omega[i] + sum over k of (dB[i, k] h[k] + B[i, k] dh[k])
                     + sum over j, k of inside * (d weight * beyond + 2 weight * d beyond) * beyond,
        next dG[i, k] = sum over j of inside * d weight.

    The floor and the caps are ignored. `row`, k and m count the assets within a block. The
    parameters of the asset at `row` begin at p = row * stride, in the order of the table's columns.
    `by_h` and `by_g` hold dh and dG. `by_weight` holds d weight without dA_j, which is added
    directly, and `carry` gathers all that multiplies dh[k].
    """
    table, layout, regions, _ = equations
    h, g, news = trace.variance[0], trace.memory[0], trace.news[0]
    width, stride, size = layout.width, table.shape[1], out.shape[2]
    # Without Psi, G has no effect, and the loops over its slopes are skipped.
    remembered = size if layout.n_psi else 0
    by_weight = np.empty(size)
    for first in range(0, len(table), width):
        by_h, next_h = np.zeros((width, size)), np.zeros((width, size))
        by_g, next_g = np.zeros((width, width, size)), np.zeros((width, width, size))
        for t in range(len(returns)):
            for row in range(width):
                i, own = first + row, row * stride
                inverse = 1.0 / h[t, i]
                for p in range(size):
                    out[t, i, p], next_h[row, p] = by_h[row, p] * inverse, 0.0
                next_h[row, own + OMEGA] = 1.0
                for k in range(width):
                    source = first + k
                    sd, carry = math.sqrt(h[t, source]), table[i, BETA + k]
                    next_h[row, own + BETA + k] += h[t, source]
                    for p in range(remembered):
                        next_g[row, k, p] = 0.0
                    for j in range(layout.n_regions):
                        if not (held[t, j, source] or news[t, j, source]):
                            continue
                        alpha, psi = _columns(layout, j)
                        shift, weight = regions.shift[j, source], table[i, alpha + k]
                        beyond = returns[t, source] - table[source, MU] - sd * shift
                        beyond *= news[t, j, source]
                        square, inside = beyond * beyond, 1.0 * held[t, j, source]
                        next_h[row, own + alpha + k] += square
                        next_g[row, k, own + alpha + k] += inside
                        for p in range(remembered):
                            by_weight[p] = 0.0
                        for m in range(width if layout.n_psi else 0):
                            link = table[i, psi + m]
                            weight += link * g[t, first + m, k]
                            by_weight[own + psi + m] += g[t, first + m, k]
                            for p in range(size if link else 0):
                                by_weight[p] += link * by_g[m, k, p]
                        for p in range(remembered):
                            next_h[row, p] += square * by_weight[p]
                            next_g[row, k, p] += inside * by_weight[p]
                        next_h[row, k * stride + MU] -= 2.0 * weight * beyond
                        carry -= weight * beyond * shift / sd
                    for p in range(size if carry else 0):
                        next_h[row, p] += carry * by_h[k, p]
            by_h, next_h = next_h, by_h
            by_g, next_g = next_g, by_g
