"""Growing a tree best split first, and pruning it by an information criterion."""

from __future__ import annotations

import math
from typing import NamedTuple

from skgarch._io import options
from skgarch.tree._candidates import Candidates, Grid, bin_rows, make_grid, tried_fit
from skgarch.tree._criterion import Criterion, Fit
from skgarch.tree._partition import Partition, collapse_one, count_subtrees, list_subtrees
from skgarch.tree._splitters import Splitter

MAX_THRESHOLDS = 64
# The rules of options that tree models share.
MESH, N_THRESHOLDS = options.integer(2, 1000), options.integer(0, MAX_THRESHOLDS)
# Up to 7 thresholds, no tree has more subtrees than this.
_MAX_SUBTREES = 26


class Grown(NamedTuple):
    """A tree, and what each of its splits gained when it was made, by the node that it splits."""

    fit: Fit
    gains: dict[int, float]


class Builder(NamedTuple):
    """The rules by which a tree is grown and pruned. A `Criterion` does the fitting."""

    splitter: Splitter
    mesh: int
    max_thresholds: int
    min_samples_leaf: int
    pruning: str | None  # "aic", "bic", or None to keep every split
    n_jobs: int | None = None

    def build(self, criterion: Criterion, grid: Grid | None = None) -> Grown:
        """Grow and prune. A grid may be passed in to share it between trees."""
        return self.finish(criterion, self.grow(criterion, grid))

    def finish(self, criterion: Criterion, nested: list[Fit]) -> Grown:
        """Prune the nested trees that `grow` gave, and record what each remaining split gained."""
        fit = nested[-1] if self.pruning is None else self._prune(criterion, nested)
        return with_gains(criterion, fit, nested)

    def grow(self, criterion: Criterion, grid: Grid | None = None) -> list[Fit]:
        """Return the root, and the tree after each split."""
        fits = [criterion.root()]
        while len(fits) <= self.max_thresholds:
            features = criterion.features(fits[-1])
            if grid is None:
                grid = make_grid(features, self.mesh)
            elif grid.features is not features:  # the model's own variance has moved
                grid = bin_rows(features, grid.thresholds)
            candidates = Candidates(criterion, fits[-1], grid, self.min_samples_leaf, self.n_jobs)
            chosen = self.splitter.node_split(candidates) if len(candidates) else None
            if chosen is None:
                break
            name = f"What {type(self.splitter).__name__}.node_split returns"
            options.check(name, chosen, options.integer(0, len(candidates) - 1))
            tried = tried_fit(candidates, chosen)
            fits.append(criterion.refit(tried, tried.partition))
        return fits

    def _prune(self, criterion: Criterion, nested: list[Fit]) -> Fit:
        """Find the subtree with the best merit: its objective less the costs of its splits."""
        price = parameter_price(str(self.pruning), int(criterion.counted.sum()))
        largest = nested[-1].partition
        costs = {split: criterion.split_cost(split, price) for split in largest}
        fits = {fit.partition: fit for fit in nested}

        def merit(partition: Partition, objective: float | None = None) -> float:
            if objective is None:
                if partition not in fits:
                    fits[partition] = criterion.refit(enclosing(partition), partition)
                objective = fits[partition].objective
            return objective - sum(costs[split] for split in partition)

        def enclosing(partition: Partition) -> Fit:
            """Return the smallest of the nested trees that has all of a subtree's splits."""
            return nested[largest.index(partition[-1]) + 1]

        best = max((fit.partition for fit in nested), key=merit)
        few = count_subtrees(largest) <= _MAX_SUBTREES
        if few:
            for partition in list_subtrees(largest)[1:]:
                # A subtree fits no better than a tree that holds it, so most need no refit.
                ceiling = merit(partition, enclosing(partition).objective)
                if ceiling > merit(best) and merit(partition) > merit(best):
                    best = partition
        else:  # There are too many subtrees, so take away the weakest last split again and again.
            partition = largest
            while partition:
                partition = max(collapse_one(partition), key=merit)
                best = max(best, partition, key=merit)
        if criterion.rough_share is None:
            return fits[best]
        # The fits so far were rough, so fit exactly every subtree that could still turn out best.
        slack = 1 - criterion.rough_share

        def may_pay(partition: Partition) -> bool:
            """Tell whether each last split might repay its cost, once it is fitted exactly."""
            return all(
                merit(partition) + slack * sum(costs[s] for s in partition if s not in smaller)
                >= merit(smaller)
                for smaller in collapse_one(partition)
            )

        rivals = list_subtrees(largest) if few else list(fits)
        polished = (criterion.polish(fits[each]) for each in rivals if may_pay(each))
        return max(polished, key=lambda fit: merit(fit.partition, fit.objective))


def with_gains(criterion: Criterion, fit: Fit, nested: list[Fit]) -> Grown:
    """Find the log-likelihood that each split of a fit gained, on the way to the largest tree."""
    kept = {k: split.node for k, split in enumerate(nested[-1].partition) if split in fit.partition}
    around = sorted({*kept, *(k + 1 for k in kept)})
    loglik = {k: criterion.loglik(criterion.polish(nested[k])) for k in around}
    gains = {node: max(loglik[k + 1] - loglik[k], 0.0) for k, node in kept.items()}
    return Grown(criterion.polish(fit), gains)


def parameter_price(criterion: str, n_rows: int) -> float:
    """Return the log-likelihood that one parameter costs under "aic" or "bic"."""
    return 1.0 if criterion == "aic" else 0.5 * math.log(n_rows)
