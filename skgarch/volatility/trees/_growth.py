"""Growing a volatility tree in one compiled call.

The tree has a GARCH(1, 1) in each leaf, and a prior that pulls each leaf to the root, which is the
one-regime fit. The *objective* is the log-likelihood plus the log-prior. Each split is made in
three steps:

- Screen: estimate the gain of the candidate splits by a score test, which needs no refit.
- Try: for the few most promising ones, roughly refit the two children, with all else held fixed.
- Keep: make the split whose refit was best, and refit all the parameters.

`Builder.grow` with a `ScreenedSplitter` takes the same steps through the same kernels. But Python
between them would take half the time of a small tree, and would hold the GIL.

So that nothing is allocated, one likelihood serves the tree at every size. Its parameter vector
theta has a *slot* for each leaf that may come, held at the root's values until then. When a leaf is
split, the left child keeps its slot, and the right child takes the next unused one.

Shapes: n rows, F features, L slots, V parameters in each leaf, P parameters in theta, and S
statistics of each row.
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
from skgarch.tree._candidates import (
    MISSING_BIN,
    SPLIT_EDGE,
    SPLIT_FEATURE,
    SPLIT_LEAF,
    SPLIT_MISSING_LEFT,
    TOP_BIN,
    Grid,
    add_by_bin,
    list_splits,
    make_sums,
)
from skgarch.tree._criterion import Fit
from skgarch.tree._partition import Split
from skgarch.volatility._kernels import Work, call_evaluate, evaluate_address
from skgarch.volatility.trees._criterion import MAX_ITER, Details, VolatilityCriterion
from skgarch.volatility.trees._screen import (
    CANDIDATE_ITER,
    CANDIDATE_TOLERANCE,
    count_statistics,
    make_system,
    optimize_from_trial,
    row_statistics,
    score_test,
    split_rows,
)

# Candidates are drawn with the random generator of Park and Miller: seed = seed * a mod m. The
# draws cannot be made beforehand, because the number of candidates is not known then.
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1
# Gains closer than this count as equal, so that rounding cannot decide their order.
_TIE = 1e-7
# A row of `_Steps.records` has the four entries of a split as `list_splits` gives them, and then
# the optimizer's status and its number of iterations.
_STATUS, _N_ITER = 4, 5


class _Choice(NamedTuple):
    """How each split is chosen."""

    n_refits: int  # how many of the most promising candidates are refitted
    fraction: float  # the share of the candidates that is drawn at random to be screened
    first_feature: int  # the feature of a prescribed first split, or -1 if there is none
    first_threshold: float


class _Screen(NamedTuple):
    """The inputs of the screening, and its buffers."""

    grid: Grid
    precision: Array  # (V,) the prior's precision of the difference between two children
    # (F,) A factor on the information, which discounts the gain of a feature that moves slowly. The
    # scores of neighbouring rows are then correlated.
    inflation: Array
    handicaps: Array  # (F,) subtracted from a split's gain, as the price of searching that feature
    min_rows: int  # the fewest rows in a child
    # (n, S) from `row_statistics`, padded to whole SIMD vectors. The last column is 1 in a row that
    # has a return, so that its sums count the rows.
    statistics: Array
    # (L - 1, F, mesh + 1, S) The statistics of each leaf, summed cumulatively over a feature's
    # `mesh` bins, so `TOP_BIN` has all rows where the feature is known; `MISSING_BIN` the rest.
    sums: Array
    splits: Array  # (4, most candidates) from `list_splits`
    gains: Array  # (most candidates,) the estimated gain of each candidate
    sides: Array  # (2, 1, S) one candidate's sums over its left child, and over its whole leaf
    system: Array  # the buffer of `score_test`


class _Steps(NamedTuple):
    """The results. Entry k describes the tree after k splits, so entry 0 is the root."""

    records: Array  # (L, 6) the k-th split, and how the optimizer ended; row 0 is unused
    thetas: Array  # (L, P)
    objectives: Array  # (L,)
    leaves: Array  # (L, n) the slot of each row's leaf


@inner
@no_allocation
def _screen(screen: _Screen, how: _Choice, leaves: Array, n_leaves: int, seed: int) -> int:
    """List the candidates in `screen.splits`, fill `screen.gains`, and return their number.

    `leaves` (n,) holds each row's slot. A candidate's gain is that of `score_test`, less its
    feature's handicap. Candidates that are not drawn get -inf, and so are never refitted.
    """
    sums, splits = screen.sums[:n_leaves], screen.splits
    sides, gains = screen.sides, screen.gains
    add_by_bin(screen.grid.bins, leaves, screen.statistics, sums)
    count = list_splits(sums, screen.min_rows, splits)
    wanted = math.ceil(how.fraction * count)
    for c in range(count):
        leaf, f, edge = splits[SPLIT_LEAF, c], splits[SPLIT_FEATURE, c], splits[SPLIT_EDGE, c]
        seed = seed * _MULTIPLIER % _MODULUS
        gains[c] = -math.inf
        if n_leaves == 1 and how.first_feature >= 0:
            if f == how.first_feature and screen.grid.thresholds[f, edge] == how.first_threshold:
                gains[c] = 0.0
        # Drawing with the probability (still wanted) / (still to come) gives an exact count.
        elif seed * (count - c) < wanted * _MODULUS:
            wanted -= 1
            for s in range(sums.shape[3]):
                missing = sums[leaf, f, MISSING_BIN, s]
                sides[0, 0, s] = sums[leaf, f, edge, s] + missing * splits[SPLIT_MISSING_LEFT, c]
                sides[1, 0, s] = sums[leaf, f, TOP_BIN, s] + missing
            inflation, gain = screen.inflation[f:], gains[c : c + 1]
            score_test(sides[0], sides[1], screen.precision, inflation, screen.system, gain)
            gains[c] -= screen.handicaps[f]
    return count


@inner
@no_allocation
def _hold_others(work: Work, whole: Space, held: Space, theta: Array, free: Array) -> None:
    """Set the bounds in `held` so that only the parameters marked in `free` (P,) can move.

    Those keep their bounds in `whole`. The others are pinned at theta, and the likelihood is told
    to skip their derivatives.
    """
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
    positions: Array,
    owners: Array,
    screen: _Screen,
    how: _Choice,
    seeds: Array,
    out: _Steps,
) -> int:
    """Grow a tree from the root's parameters in `out.thetas[0]`, and return the number of splits.

    Each step keeps, among the `how.n_refits` candidates with the largest screened gains, the one
    that maximizes

        merit = (objective after refitting its two children) - (handicap of its feature).

    Growth ends when all slots are used or no candidate is left. Pruning is left to the caller.

    - `addresses`: those of the compiled likelihood, and of the optimizer's step.
    - `work`: the likelihood's data. The last row of its drivers says which slot each row uses.
    - `searches`: the optimizer's state for the rough refits, and for the final one of each step.
    - `spaces`: the parameters' bounds, and a copy that `_hold_others` overwrites.
    - `positions` (L, V): where each slot's parameters stand in theta.
    - `owners` (P,): the slot to which each parameter belongs, or -1 if all leaves share it.
    - `seeds` (L,): for the draw of candidates at each size of the tree.
    """
    rough, fine = searches
    whole, held = spaces
    needed, slot_of_row = work.slopes.needed, work.path.drivers[-1]
    splits, gains, grid = screen.splits, screen.gains, screen.grid
    n_slots = len(positions)
    for t in range(len(slot_of_row)):
        slot_of_row[t] = 0.0
    # The tree has `new` leaves so far, so `new` is also the slot of the next right child.
    for new in range(1, n_slots + 1):
        theta, leaves = out.thetas[new - 1], out.leaves[new - 1]
        for t in range(len(leaves)):
            leaves[t] = slot_of_row[t]
        if new == n_slots and new > 1:  # The last refit has recorded this tree's objective.
            break
        # This evaluation also leaves in `work` the derivatives that the screening reads.
        for k in range(len(theta)):
            needed[k] = 0 <= owners[k] < new
        out.objectives[new - 1] = -call_evaluate(addresses[0], (work, theta, np.int64(SECANT)))
        if new == n_slots:  # Only the root was asked for.
            break
        row_statistics(work, screen.statistics)
        count = _screen(screen, how, leaves, new, seeds[new])

        # Try the most promising candidates in turn.
        best_merit, chosen = -math.inf, -1
        for _ in range(how.n_refits):
            top_gain, c = -math.inf, -1
            for other in range(count):
                if gains[other] > top_gain + _TIE:
                    top_gain, c = gains[other], other
            if c < 0:
                break
            gains[c] = -math.inf  # It must not be picked again.
            parent, f = splits[SPLIT_LEAF, c], splits[SPLIT_FEATURE, c]
            rule = grid.thresholds[f, splits[SPLIT_EDGE, c]], splits[SPLIT_MISSING_LEFT, c] > 0
            # The slots are those of the leaf, its left child and its right child.
            split_rows(work, leaves, grid.features[f], rule, (parent, parent, new))
            # Both children start from their parent's values, and only they are refitted.
            for k in range(len(theta)):
                rough.trial[k] = theta[k]
                needed[k] = owners[k] == parent or owners[k] == new
            for v in range(positions.shape[1]):
                rough.trial[positions[new, v]] = theta[positions[parent, v]]
            _hold_others(work, whole, held, rough.trial, needed)
            optimize_from_trial(addresses, work, rough, held)
            merit = -rough.progress[VALUE] - screen.handicaps[f]
            if merit > best_merit + _TIE:
                best_merit, chosen = merit, c
                for k in range(len(theta)):
                    fine.trial[k] = rough.x[k]
        if chosen < 0:
            return new - 1

        # Keep the best candidate, and refit the shared parameters and those of all leaves.
        record = out.records[new]
        for k in range(len(splits)):
            record[k] = splits[k, chosen]
        parent, f = record[SPLIT_LEAF], record[SPLIT_FEATURE]
        rule = grid.thresholds[f, record[SPLIT_EDGE]], record[SPLIT_MISSING_LEFT] > 0
        split_rows(work, leaves, grid.features[f], rule, (parent, parent, new))
        for k in range(len(theta)):
            needed[k] = owners[k] <= new
        _hold_others(work, whole, held, fine.trial, needed)
        record[_STATUS] = optimize_from_trial(addresses, work, fine, held)
        record[_N_ITER] = fine.progress[N_ITER]
        out.objectives[new] = -fine.progress[VALUE]
        for k in range(len(theta)):
            out.thetas[new, k] = fine.x[k]
    return n_slots - 1


class Grower:
    """Holds the buffers of `_grow`, so that many trees can be grown with them, one at a time.

    The trees split on lagged variables only, and stay within the limits of `builder`. At each step,
    the share `fraction` of the candidates is screened, and `n_refits` of those are refitted.
    `first` may prescribe the first split. Two threads must not share a grower.
    """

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
        most_leaves = max(int(counted.sum()) // builder.min_samples_leaf, 1)
        n_slots = min(builder.max_thresholds + 1, most_leaves)  # That option limits the splits.
        # Round up to whole SIMD vectors, with at least one column to spare for the count of rows.
        width = (count_statistics(n_values) // WIDTH + 1) * WIDTH
        self._positions, space, (self._root, _) = criterion.layout(n_slots)
        self._owners = np.full(len(self._root), -1)
        self._owners[self._positions] = np.arange(n_slots)[:, None]
        most_candidates = n_slots * grid.thresholds.size
        statistics = np.zeros((len(counted), width))
        statistics[:, -1] = counted
        self._screen = _Screen(
            grid,
            criterion.contrast_precision,
            criterion.inflation(grid.stickiness),
            criterion.handicaps().astype(float),
            int(builder.min_samples_leaf),
            statistics,
            make_sums(grid, n_slots - 1, width),
            np.empty((4, most_candidates), np.int64),
            np.empty(most_candidates),
            np.empty((2, 1, width)),
            make_system(n_values),
        )
        self._grow = functools.partial(
            _grow,
            (evaluate_address(), report_address()),
            criterion.new_likelihood(n_slots, [], None).work,
            (
                new_search(self._root, space, CANDIDATE_TOLERANCE, CANDIDATE_ITER),
                new_search(self._root, space, criterion.tolerance, MAX_ITER),
            ),
            (space, space._replace(lower=space.lower.copy(), upper=space.upper.copy())),
            self._positions,
            self._owners,
            self._screen,
            _Choice(
                int(n_refits),
                float(fraction),
                first.feature if first else -1,
                first.threshold if first else 0.0,
            ),
        )
        self.criterion, self._outcome = criterion, criterion.start.margin.outcome

    def grow(self, rng: np.random.Generator | None = None) -> list[Fit]:
        """Return the root, and the tree after each split. `rng` seeds the draws of candidates."""
        n_slots, n_rows = len(self._positions), len(self._screen.statistics)
        seeds = np.ones(n_slots, np.int64) if rng is None else rng.integers(1, _MODULUS, n_slots)
        steps = _Steps(
            np.empty((n_slots, 6), np.int64),
            self._root[None].repeat(n_slots, axis=0),
            np.empty(n_slots),
            np.empty((n_slots, n_rows), np.int64),
        )
        return self._read(steps, self._grow(seeds, steps))

    def _read(self, steps: _Steps, count: int) -> list[Fit]:
        """Turn the root and the `count` steps after it into fits, which number nodes, not slots."""
        values, shared = steps.thetas[:, self._positions], steps.thetas[:, self._owners < 0]
        objectives = steps.objectives.tolist()
        node_in_slot = [0]
        details = Details(shared[0], self._outcome.converged, self._outcome.n_iter)
        fits = [Fit((), values[0, :1], objectives[0], steps.leaves[0], details)]
        for new, record in enumerate(steps.records[1 : count + 1].tolist(), 1):
            slot, feature, edge, missing_left, status, n_iter = record
            threshold = float(self._screen.grid.thresholds[feature, edge])
            left = 2 * new - 1  # Each split adds two nodes after the root, which is node 0.
            split = Split(node_in_slot[slot], feature, threshold, bool(missing_left), left)
            grown = fits[-1].with_split(split)
            node_in_slot[slot] = left
            node_in_slot.append(left + 1)
            grown.values[node_in_slot] = values[new, : new + 1]
            details = Details(shared[new], status != FAILED, max(n_iter, details.n_iter))
            leaves = np.array(node_in_slot).take(steps.leaves[new])
            fits.append(Fit(grown.partition, grown.values, objectives[new], leaves, details))
        return fits
