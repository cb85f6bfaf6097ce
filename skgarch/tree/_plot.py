"""A tree as a picture."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator

from skgarch._io.figures import get_axes, plain
from skgarch._io.options import NONE, check, either, integer, number
from skgarch.tree._export import select_trees
from skgarch.tree._tree import LEAF, Tree, describe_rule, paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEUTRAL = "#fafafa"
_COLORS = ("#fdd5ad", "#c3dff3", "#b9e2b0", "#dcc3ea", "#f7ec9b", "#f6b7c5", "#a8e0da", "#d8c4ac")


def plot_tree(
    model: Tree | BaseEstimator,
    *,
    target: Hashable = None,
    digits: int = 3,
    fontsize: float | None = None,
    ax: Axes | None = None,
) -> list[Any]:
    """Draw a tree, with each regime's rule, share of the rows and parameters. Needs matplotlib.

    Parameters
    ----------
    model : Tree, or a fitted TreeGARCH, TreeDCC or PooledGARCH
        What to draw.
    target : label or int, default=None
        A position in `trees_`, or the label of a TreeGARCH's target. None means the first.
    digits : int, default=3
        Significant digits of the parameters.
    fontsize : float, default=None
        None means 10 points, or less if the boxes would not fit.
    ax : matplotlib Axes, default=None
        None makes a new figure.

    Returns
    -------
    list of matplotlib Text
        The box of each node, by its number. A variable stands for its value before the row that
        is forecast.

    Examples
    --------
    >>> from skgarch import TreeGARCH
    >>> from skgarch.datasets import make_tree_garch
    >>> from skgarch.tree import plot_tree
    >>> len(plot_tree(TreeGARCH(targets="A").fit(make_tree_garch(random_state=0))))
    3
    """
    check("digits", digits, integer(1, 17))
    check("fontsize", fontsize, either(NONE, number(1)))
    label, tree = next(iter(select_trees(model, target).items()))
    ways, colors = paths(tree), regime_colors(tree)
    texts = [_describe(tree, node, digits) for node in range(tree.node_count)]
    # In lines of text: each level of splits takes four, and all leaves hang from one line.
    bottom = -4.0 * tree.max_depth
    n_lines = 2 - bottom + max(text.count("\n") + 2 for text in texts)
    ax = get_axes(ax, (max(2.3 * tree.n_leaves, 4), 0.19 * n_lines + 0.6))
    ax.set(xlim=(-0.5, tree.n_leaves - 0.5), ylim=(2 - n_lines, 2))
    ax.set_axis_off()
    if not isinstance(model, Tree):
        ax.set_title(f"Regimes of {plain(label)}")

    x, y = np.zeros(tree.node_count), np.full(tree.node_count, bottom)
    # The leaves stand from left to right, and each split stands midway between its children.
    x[sorted(colors, key=lambda leaf: [not left for _, left in ways[leaf]])] = range(len(colors))
    answers = []
    for node in np.flatnonzero(tree.children_left != LEAF)[::-1]:
        children = [tree.children_left[node], tree.children_right[node]]
        x[node], y[node] = x[children].mean(), -4.0 * len(ways[node])
        for child, answer in zip(children, ("yes", "no")):
            fork = y[node] - 2.2
            ax.plot(x[[node, node, child, child]], [y[node], fork, fork, y[child]], c="0.5", lw=1)
            answers.append(
                ax.text(x[child], fork, answer, ha="center", va="center", backgroundcolor="white")
            )
    boxes = [
        ax.text(
            x[node],
            y[node],
            text,
            ha="center",
            va="top" if node in colors else "center",
            color="black",
            bbox={"boxstyle": "round,pad=0.4", "fc": colors.get(node, "white"), "ec": "0.5"},
            fontsize=10,
        )
        for node, text in enumerate(texts)
    ]
    if fontsize is None:
        # Shrink the font until the leaves fit side by side, and all lines fit above each other.
        area = ax.get_window_extent()
        widest = max(box.get_window_extent().width for box in boxes)
        line = 12 * ax.figure.dpi / 72  # the height of a line of 10-point text, in pixels
        fit = min(area.width / tree.n_leaves / (widest + 1.5 * line), area.height / n_lines / line)
        fontsize = max(10 * min(fit, 1.0), 1.0)
    for text in boxes + answers:
        text.set_fontsize(fontsize)
    return boxes


def regime_colors(tree: Tree) -> dict[int, str]:
    """Give each leaf a colour that is the same in every picture. The largest is nearly white."""
    leaves = np.flatnonzero(tree.children_left == LEAF)
    largest, colors = leaves[tree.n_node_samples[leaves].argmax()], itertools.cycle(_COLORS)
    return {int(leaf): _NEUTRAL if leaf == largest else next(colors) for leaf in leaves}


def _describe(tree: Tree, node: int, digits: int) -> str:
    """Write the text of a node's box: a split's rule, or a leaf's rule, share and parameters."""
    if tree.children_left[node] != LEAF:
        return plain(f"{tree.feature_names[tree.feature[node]]} <= {tree.threshold[node]:.4g}")
    share = tree.n_node_samples[node] / tree.n_node_samples[0]
    values = [f"{k} = {v:.{digits}g}" for k, v in zip(tree.value_names, tree.value[node])]
    rule = describe_rule(tree, node).replace(" and ", "\nand ")
    return plain("\n".join([f"regime {node}: {share:.0%} of rows", rule, "", *values]))
