"""A tree's structure while it is grown and pruned: a tuple of splits, parents first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skgarch._numeric.types import Array
from skgarch._saving import savable


@savable
class Split(NamedTuple):
    """Rows of `node` go to `left` if their feature is at most the threshold, else to left + 1.

    A row whose feature is NaN goes left if `missing_left` is set.
    """

    node: int
    feature: int
    threshold: float
    missing_left: bool
    left: int

    def goes_left(self, values: Array) -> Array:
        """Tell which of some values of this split's feature go to the left child."""
        return ~(values > self.threshold) if self.missing_left else values <= self.threshold


Partition = tuple[Split, ...]


def list_leaves(partition: Partition) -> list[int]:
    """List the nodes that are not split, in rising order."""
    leaves = [0]
    for split in partition:
        leaves.remove(split.node)
        leaves += split.left, split.left + 1
    return sorted(leaves)


def features_used(partition: Partition) -> list[int]:
    """List the features that are split on, in rising order."""
    return sorted({split.feature for split in partition})


def list_nodes(partition: Partition) -> list[int]:
    """List all the nodes, in the order in which they were made."""
    return [0, *(split.left + side for split in partition for side in (0, 1))]


def without_gaps(partition: Partition) -> Partition:
    """Number the nodes of a pruned tree anew, in the same order."""
    nodes = list_nodes(partition)
    return tuple(s._replace(node=nodes.index(s.node), left=nodes.index(s.left)) for s in partition)


def route(partition: Partition, features: Array) -> Array:
    """Find the leaf of each row of features (F, ...)."""
    nodes = np.zeros(features.shape[1:], dtype=np.int64)
    for split in partition:
        child = split.left + 1 - split.goes_left(features[split.feature])
        nodes = np.where(nodes == split.node, child, nodes)
    return nodes


def count_subtrees(partition: Partition, node: int = 0) -> int:
    """Count the ways to prune below a node."""
    for split in partition:
        if split.node == node:
            left, right = (count_subtrees(partition, split.left + side) for side in (0, 1))
            return 1 + left * right
    return 1


def list_subtrees(partition: Partition) -> list[Partition]:
    """List all the trees that pruning can leave, starting with the bare root."""
    found: list[Partition] = [()]
    for split in partition:
        found += [(*kept, split) for kept in found if split.node in list_leaves(kept)]
    return found


def collapse_one(partition: Partition) -> list[Partition]:
    """List the trees that remain when one split whose children are both leaves is removed."""
    parents = {split.node for split in partition}
    last = [split for split in partition if parents.isdisjoint((split.left, split.left + 1))]
    return [tuple(split for split in partition if split != removed) for removed in last]
