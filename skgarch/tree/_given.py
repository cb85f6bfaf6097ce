"""The option `partition`: a tree whose structure the caller fixes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from skgarch._io.options import check, number
from skgarch.tree._builder import MAX_THRESHOLDS, Grown, with_gains
from skgarch.tree._criterion import Criterion
from skgarch.tree._partition import Split
from skgarch.tree._tree import LEAF, Tree


def variables_of(partition: Any) -> list[Any]:
    """List the variables on which a given partition splits, as the caller named them."""
    return [variable for _, variable, _ in _read_partition(partition)]


def fit_given_tree(
    criterion: Criterion, partition: Any, find: Callable[[Any], int], owner: str
) -> Grown:
    """Fit the splits of a given partition, one after the other.

    `find` gives the position of a variable among the features, and `owner` names the target in
    errors.
    """
    nested = [criterion.root()]
    for node, variable, threshold in _read_partition(partition):
        fit, feature = nested[-1], find(variable)
        values = criterion.features(fit)[feature, :-1][(fit.leaves == node) & criterion.counted]
        n_left, n_right = (values <= threshold).sum(), (values > threshold).sum()
        if not (n_left and n_right):
            raise ValueError(
                f"partition leaves a regime of {owner} without rows, at "
                f"{criterion.feature_names[feature]} <= {threshold:g}. Thresholds are in the "
                "units of their variables."
            )
        split = Split(node, feature, float(threshold), bool(n_left >= n_right), len(fit.values))
        (tried,) = criterion.try_splits(fit, [split])
        nested.append(criterion.refit(tried, tried.partition))
    return with_gains(criterion, nested[-1], nested)


def _read_partition(partition: Any) -> list[tuple[int, Any, float]]:
    """List (node, variable, threshold); the children of the k-th split are 2k + 1 and 2k + 2."""
    pending = [_nest(partition, 0) if isinstance(partition, Tree) else partition]
    found: list[tuple[int, Any, float]] = []
    for node, branch in enumerate(pending):
        if branch is None:
            continue
        if (
            not isinstance(branch, tuple | list)
            or len(branch) not in (2, 4)
            or len(found) >= MAX_THRESHOLDS
        ):
            raise ValueError(
                "partition must be a Tree, (variable, threshold) or (variable, threshold, left, "
                f"right), with at most {MAX_THRESHOLDS} thresholds; got {branch!r}."
            )
        check("A threshold of partition", branch[1], number())
        found.append((node, branch[0], branch[1]))
        pending += branch[2:] or (None, None)
    return found


def _nest(tree: Tree, node: int) -> Any:
    """Write the part of a fitted tree below a node as (variable, threshold, left, right)."""
    if tree.children_left[node] == LEAF:
        return None
    children = _nest(tree, tree.children_left[node]), _nest(tree, tree.children_right[node])
    return tree.feature_names[tree.feature[node]], tree.threshold[node], *children
