"""Growing a screened volatility tree in one compiled call.

It takes the steps of `Builder.grow` with a `ScreenedSplitter`, through the same kernels. Python
between them would take half the time of a small tree, and would hold the GIL.

One likelihood serves the tree at every size. It has a *place* for each leaf that may come, held
at the root's values until then. A left child keeps its parent's place.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric.compile import inner, kernel, no_allocation
from skgarch._numeric.lanes import WIDTH
from skgarch._numeric.search import (
    FAILED,
    N_ITER,
    SECANT,
    VALUE,
    Search,
    new_search,
    report_address,
)
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.tree._builder import Builder
from skgarch.tree._candidates import Grid, add_by_bin, list_splits, make_sums
from skgarch.tree._criterion import Fit
from skgarch.tree._partition import Split
from skgarch.volatility._kernels import Work, call_evaluate, evaluate_address
from skgarch.volatility.trees._criterion import MAX_ITER, Details, VolatilityCriterion
from skgarch.volatility.trees._screen import (
    CANDIDATE_ITER,
    CANDIDATE_TOLERANCE,
    climb,
    count_statistics,
    divide,
    make_system,
    row_statistics,
    score_test,
)

# The generator of Park and Miller. A draw for each candidate could not be made beforehand.
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1
_TIE = 1e-7  # equal splits must be ranked the same way in any units
_PLACE, _FEATURE, _EDGE, _MISSING_LEFT, _STATUS, _N_ITER = range(6)  # of a step


class _Choice(NamedTuple):
    """How each split is chosen."""

    n_refits: int  # of the most promising candidates
    fraction: float  # of the candidates, drawn at random
    first: tuple[int, float]  # the feature and threshold of a given first split; else -1


class _Screen(NamedTuple):
    """What ranking the candidates takes, and room for it."""

    grid: Grid
    precision: Array
    inflation: Array  # (F,)
    handicaps: Array  # (F,)
    min_rows: int
    statistics: Array  # (n, S) filled up to whole lanes; the last one counts the rows
    sums: Array
    splits: Array
    gains: Array
    sides: Array  # (2, 1, S) one candidate's sums, over its left child and its leaf
    system: Array


class _Steps(NamedTuple):
    """The root, and the tree after each split."""

    facts: Array  # (L, 6)
    thetas: Array  # (L, P)
    objectives: Array
    leaves: Array  # (L, n) each row's place


@inner
@no_allocation
def _screen(screen: _Screen, how: _Choice, leaves: Array, n_leaves: int, seed: int) -> int:
    """List and count the candidates, with the gain of those drawn, and -inf for the others."""
    sums, splits, sides, gains = screen.sums[:n_leaves], screen.splits, screen.sides, screen.gains
    add_by_bin(screen.grid.bins, leaves, screen.statistics, sums)
    count = list_splits(sums, screen.min_rows, splits)
    wanted = math.ceil(how.fraction * count)
    for c in range(count):
        leaf, f, edge = splits[_PLACE, c], splits[_FEATURE, c], splits[_EDGE, c]
        seed, gains[c] = seed * _MULTIPLIER % _MODULUS, -math.inf
        if n_leaves == 1 and how.first[0] >= 0:
            if f == how.first[0] and screen.grid.thresholds[f, edge] == how.first[1]:
                gains[c] = 0.0
        elif seed * (count - c) < wanted * _MODULUS:
            wanted -= 1
            for s in range(sums.shape[3]):
                missing = sums[leaf, f, -1, s]
                sides[0, 0, s] = sums[leaf, f, edge, s] + missing * splits[_MISSING_LEFT, c]
                sides[1, 0, s] = sums[leaf, f, -2, s] + missing
            inflation, gain = screen.inflation[f:], gains[c : c + 1]
            score_test(sides[0], sides[1], screen.precision, inflation, screen.system, gain)
            gains[c] -= screen.handicaps[f]
    return count


@inner
@no_allocation
def _free(work: Work, whole: Space, held: Space, theta: Array, free: Array) -> None:
    """Hold all but the `free` parameters at theta."""
    for k in range(len(theta)):
        held.lower[k] = whole.lower[k] if free[k] else theta[k]
        held.upper[k] = whole.upper[k] if free[k] else theta[k]
        work.slopes.needed[k] = held.lower[k] < held.upper[k]


@kernel
@no_allocation
def _grow(
    addresses: tuple[int, int],
    work: Work,
    searches: tuple[Search, Search],
    spaces: tuple[Space, Space],
    places: Array,
    owners: Array,
    screen: _Screen,
    how: _Choice,
    seeds: Array,
    out: _Steps,
) -> int:
    """Fill `out` from its first theta on, and count the splits."""
    (rough, fine), (whole, held), needed = searches, spaces, work.slopes.needed
    splits, gains, grid, row = screen.splits, screen.gains, screen.grid, work.path.drivers[-1]
    for t in range(len(row)):
        row[t] = 0.0
    for new in range(1, len(places) + 1):
        theta, leaves = out.thetas[new - 1], out.leaves[new - 1]
        for t in range(len(leaves)):
            leaves[t] = row[t]
        if new == len(places) > 1:
            break
        for k in range(len(theta)):
            needed[k] = 0 <= owners[k] < new
        out.objectives[new - 1] = -call_evaluate(addresses[0], (work, theta, np.int64(SECANT)))
        if new == len(places):
            break
        row_statistics(work, screen.statistics)
        count = _screen(screen, how, leaves, new, seeds[new])

        best, chosen = -math.inf, -1
        for _ in range(how.n_refits):
            top, c = -math.inf, -1
            for other in range(count):
                if gains[other] > top + _TIE:
                    top, c = gains[other], other
            if c < 0:
                break
            gains[c], parent, f = -math.inf, splits[_PLACE, c], splits[_FEATURE, c]
            rule = grid.thresholds[f, splits[_EDGE, c]], splits[_MISSING_LEFT, c] > 0
            divide(work, leaves, grid.features[f], rule, (parent, parent, new))
            for k in range(len(theta)):
                rough.trial[k], needed[k] = theta[k], owners[k] == parent or owners[k] == new
            for v in range(places.shape[1]):
                rough.trial[places[new, v]] = theta[places[parent, v]]
            _free(work, whole, held, rough.trial, needed)
            climb(addresses, work, rough, held)
            merit = -rough.progress[VALUE] - screen.handicaps[f]
            if merit > best + _TIE:
                best, chosen = merit, c
                for k in range(len(theta)):
                    fine.trial[k] = rough.x[k]
        if chosen < 0:
            return new - 1

        facts, parent, f = out.facts[new], splits[_PLACE, chosen], splits[_FEATURE, chosen]
        for k in range(len(splits)):
            facts[k] = splits[k, chosen]
        rule = grid.thresholds[f, facts[_EDGE]], facts[_MISSING_LEFT] > 0
        divide(work, leaves, grid.features[f], rule, (parent, parent, new))
        for k in range(len(theta)):
            needed[k] = owners[k] <= new
        _free(work, whole, held, fine.trial, needed)
        facts[_STATUS] = climb(addresses, work, fine, held)
        facts[_N_ITER], out.objectives[new] = fine.progress[N_ITER], -fine.progress[VALUE]
        for k in range(len(theta)):
            out.thetas[new, k] = fine.x[k]
    return len(places) - 1


class Grower:
    """Grows trees on lagged variables within a builder's limits. Not for two threads at once."""

    def __init__(
        self,
        criterion: VolatilityCriterion,
        builder: Builder,
        n_refits: int,
        first: Split | None,
        fraction: float = 1.0,
    ) -> None:
        counted, n_values = criterion.counted, criterion.n_leaf_parameters
        grid = criterion.variables.grid
        most = max(int(counted.sum()) // builder.min_samples_leaf, 1)
        size = min(builder.max_thresholds + 1, most)
        width = (count_statistics(n_values) // WIDTH + 1) * WIDTH
        self._places, space, (self._root, _) = criterion.layout(size)
        self._owners = np.full(len(self._root), -1)  # each parameter's place, if it is not shared
        self._owners[self._places] = np.arange(size)[:, None]
        statistics, room = np.zeros((len(counted), width)), size * grid.thresholds.size
        statistics[:, -1] = counted
        self._screen = _Screen(
            grid,
            criterion.contrast_precision,
            criterion.inflation(grid.stickiness),
            criterion.handicaps().astype(float),
            int(builder.min_samples_leaf),
            statistics,
            make_sums(grid, size - 1, width),
            np.empty((4, room), np.int64),
            np.empty(room),
            np.empty((2, 1, width)),
            make_system(n_values),
        )
        self._grow = functools.partial(
            _grow,
            (evaluate_address(), report_address()),
            criterion.new_likelihood(size, [], None).work,
            (
                new_search(self._root, space, CANDIDATE_TOLERANCE, CANDIDATE_ITER),
                new_search(self._root, space, criterion.tolerance, MAX_ITER),
            ),
            (space, space._replace(lower=space.lower.copy(), upper=space.upper.copy())),
            self._places,
            self._owners,
            self._screen,
            _Choice(
                int(n_refits),
                float(fraction),
                (first.feature, first.threshold) if first else (-1, 0.0),
            ),
        )
        self.criterion, self._outcome = criterion, criterion.start.margin.outcome

    def grow(self, rng: np.random.Generator | None = None) -> list[Fit]:
        """The root, and the tree after each split."""
        size, n_rows = len(self._places), len(self._screen.statistics)
        seeds = np.ones(size, np.int64) if rng is None else rng.integers(1, _MODULUS, size)
        steps = _Steps(
            np.empty((size, 6), np.int64),
            self._root[None].repeat(size, axis=0),
            np.empty(size),
            np.empty((size, n_rows), np.int64),
        )
        return self._read(steps, self._grow(seeds, steps))

    def _read(self, steps: _Steps, count: int) -> list[Fit]:
        values, shared = steps.thetas[:, self._places], steps.thetas[:, self._owners < 0]
        objectives, nodes = steps.objectives.tolist(), [0]  # the node in each place
        details = Details(shared[0], self._outcome.converged, self._outcome.n_iter)
        fits = [Fit((), values[0, :1], objectives[0], steps.leaves[0], details)]
        for new, facts in enumerate(steps.facts[1 : count + 1].tolist(), 1):
            place, feature, edge, missing_left, status, n_iter = facts
            threshold, left = float(self._screen.grid.thresholds[feature, edge]), 2 * new - 1
            split = Split(nodes[place], feature, threshold, bool(missing_left), left)
            grown, nodes[place] = fits[-1].with_split(split), left
            nodes.append(left + 1)
            grown.values[nodes] = values[new, : new + 1]
            details = Details(shared[new], status != FAILED, max(n_iter, details.n_iter))
            leaves = np.array(nodes).take(steps.leaves[new])
            fits.append(Fit(grown.partition, grown.values, objectives[new], leaves, details))
        return fits
