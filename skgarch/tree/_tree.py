"""A fitted tree, as users see it and as models store it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skgarch._numeric.types import Array
from skgarch._saving import frozen, versioned
from skgarch.tree._builder import Grown
from skgarch.tree._partition import Partition, list_leaves, list_nodes, without_gaps

LEAF, UNDEFINED = -1, -2


@frozen
class StoredTree:
    """A tree as part of a fitted model. `Tree` gives users a copy."""

    partition: Partition
    n_rows: Array  # (n_nodes,)
    gain: Array  # (n_nodes,)
    leaf_values: Array  # (n_leaves, V)
    feature_names: list[str]
    value_names: list[str]

    @property
    def value(self) -> Array:
        """The values (n_nodes, V) of all nodes. An inner one has the mean over its rows."""
        value = np.empty((len(self.n_rows), len(self.value_names)))
        value[list_leaves(self.partition)] = self.leaf_values
        for split in reversed(self.partition):
            share = self.n_rows[split.left] / max(self.n_rows[split.node], 1)
            value[split.node] = share * value[split.left] + (1 - share) * value[split.left + 1]
        return value


@versioned
class Tree:
    """The regimes of a fitted model, in the arrays of scikit-learn's trees.

    Node 0 is the root, and a regime is named by its leaf's number. A row goes left if the
    variable, as known before that row, is at most the threshold. Models make these; the
    constructor is private.

    Attributes
    ----------
    children_left, children_right : ndarray of shape (node_count,)
        -1 at a leaf.
    feature : ndarray of shape (node_count,)
        Position of the split variable in `feature_names`; -2 at a leaf.
    threshold : ndarray of shape (node_count,)
        In the units of the variable; -2 at a leaf.
    missing_go_to_left : ndarray of shape (node_count,)
        Where a row goes if the variable is missing: to the larger child.
    n_node_samples : ndarray of shape (node_count,)
        Training rows in each node.
    value : ndarray of shape (node_count, len(value_names))
        Each regime's parameters. An inner node has the mean over its rows.
    gain : ndarray of shape (node_count,)
        Log-likelihood that the node's split gained when it was made. The prior is no part of it.
    feature_names, value_names : list of str
        Names of the split variables, and of the parameters.
    """

    def __init__(self, _stored: StoredTree) -> None:
        size = len(_stored.n_rows)
        self.children_left, self.children_right = np.full(size, LEAF), np.full(size, LEAF)
        self.feature, self.threshold = np.full(size, UNDEFINED), np.full(size, float(UNDEFINED))
        self.missing_go_to_left = np.zeros(size, dtype=bool)
        for node, feature, threshold, missing_left, left in _stored.partition:
            self.children_left[node], self.children_right[node] = left, left + 1
            self.feature[node], self.threshold[node] = feature, threshold
            self.missing_go_to_left[node] = missing_left
        self.n_node_samples = np.array(_stored.n_rows)
        self.value = _stored.value
        self.gain = np.array(_stored.gain)
        self.feature_names = list(_stored.feature_names)
        self.value_names = list(_stored.value_names)

    @property
    def node_count(self) -> int:
        """Number of nodes."""
        return len(self.feature)

    @property
    def n_leaves(self) -> int:
        """Number of regimes."""
        return (self.node_count + 1) // 2

    @property
    def max_depth(self) -> int:
        """Most splits on the way to a leaf."""
        return max(len(path) for path in paths(self).values())

    def __repr__(self) -> str:
        return f"Tree({self.n_leaves} regime(s))"


def paths(tree: Tree) -> dict[int, list[tuple[int, bool]]]:
    """Map each node to its ancestors, each with whether the way to the node goes left there."""
    found: dict[int, list[tuple[int, bool]]] = {0: []}
    for node in np.flatnonzero(tree.children_left != LEAF).tolist():
        found[int(tree.children_left[node])] = [*found[node], (node, True)]
        found[int(tree.children_right[node])] = [*found[node], (node, False)]
    return found


def rule_intervals(tree: Tree, node: int) -> dict[str, list[float]]:
    """Find the interval (low, high] in which each variable lies on the way to a node."""
    limits: dict[str, list[float]] = {}
    for ancestor, left in paths(tree)[node]:
        interval = limits.setdefault(
            tree.feature_names[tree.feature[ancestor]], [-math.inf, math.inf]
        )
        if left:
            interval[1] = min(interval[1], tree.threshold[ancestor])
        else:
            interval[0] = max(interval[0], tree.threshold[ancestor])
    return limits


def describe_rule(tree: Tree, node: int) -> str:
    """Write the conditions that lead to a node, one for each variable."""
    rules = []
    for name, (low, high) in rule_intervals(tree, node).items():
        above = f"{low:.4g} < " if low > -math.inf else ""
        rules.append(f"{above}{name} <= {high:.4g}" if high < math.inf else f"{name} > {low:.4g}")
    return " and ".join(rules) or "always"


def regime_table(tree: Tree) -> pd.DataFrame:
    """Tabulate each leaf's rule, share of the training rows and parameters."""
    leaves = pd.Index(np.flatnonzero(tree.children_left == LEAF), name="regime")
    table = pd.DataFrame(tree.value[leaves], leaves, tree.value_names)
    table.insert(0, "share", tree.n_node_samples[leaves] / tree.n_node_samples[0])
    table.insert(0, "rule", [describe_rule(tree, leaf) for leaf in leaves])
    return table


def importances(trees: Sequence[Tree]) -> pd.Series:
    """Compute each variable's share of the trees' gains; all zero if there is no split."""
    totals = {name: 0.0 for tree in trees for name in tree.feature_names}
    for tree in trees:
        for node in np.flatnonzero(tree.children_left != LEAF):
            totals[tree.feature_names[tree.feature[node]]] += tree.gain[node]
    return pd.Series(totals, dtype=float, name="importance") / (sum(totals.values()) or 1.0)


def store_tree(
    grown: Grown, counted: Array, feature_names: list[str], value_names: list[str]
) -> StoredTree:
    """Store a tree, with its nodes numbered without gaps. The leaves keep their order."""
    fit, splits = grown.fit, grown.fit.partition
    nodes, partition = list_nodes(splits), without_gaps(splits)
    n_rows = np.bincount(fit.leaves[counted], minlength=len(fit.values))[nodes]
    for split in reversed(partition):
        n_rows[split.node] = n_rows[split.left] + n_rows[split.left + 1]
    inner = {split.node for split in splits}
    gain = np.array([grown.gains[node] if node in inner else 0.0 for node in nodes])
    values = fit.values[list_leaves(splits)]
    return StoredTree(partition, n_rows, gain, values, feature_names, value_names)


def unused_name(name: str, columns: Sequence[Hashable]) -> str:
    """Name a variable that a model makes itself; underscores tell it from a column's name."""
    while name in columns:
        name += "_"
    return name


def regime_names(names: list[str], partition: Partition) -> list[str]:
    """Name each regime's parameters; a lone regime's have their plain names."""
    leaves = list_leaves(partition)
    return [f"regime{leaf}.{name}" for leaf in leaves for name in names] if partition else names
