"""A tree as text."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from sklearn.base import BaseEstimator

from skgarch._io.options import check, integer
from skgarch._io.table import locate
from skgarch.tree._model import TreeModel, trees_by_target
from skgarch.tree._tree import LEAF, Tree


def export_text(model: Tree | BaseEstimator, *, target: Hashable = None, digits: int = 4) -> str:
    """Write out the rules of a tree, with each regime's parameters.

    Parameters
    ----------
    model : Tree, or a fitted TreeGARCH, TreeDCC or PooledGARCH
        What to write.
    target : label or int, default=None
        A position in `trees_`, or the label of a TreeGARCH's target. None means all.
    digits : int, default=4
        Significant digits.

    Returns
    -------
    str
        A variable stands for its value before the row that is forecast.

    Examples
    --------
    >>> from skgarch import TreeGARCH
    >>> from skgarch.datasets import make_tree_garch
    >>> from skgarch.tree import export_text
    >>> model = TreeGARCH(targets="A", partition=("B", 0.0)).fit(make_tree_garch(random_state=0))
    >>> print(export_text(model.tree_, digits=1))  # doctest: +ELLIPSIS
    |--- B <= 0
    |   |--- regime 1 (...% of rows): mu=..., omega=..., alpha[1]=..., beta[1]=...
    |--- B >  0
    |   |--- regime 2 (...% of rows): ...
    """
    check("digits", digits, integer(1, 17))
    trees = select_trees(model, target)
    texts = {label: "\n".join(_lines(tree, 0, "", digits)) for label, tree in trees.items()}
    if len(texts) == 1:
        return next(iter(texts.values()))
    return "\n\n".join(f"{label}\n{text}" for label, text in texts.items())


def select_trees(model: Any, target: Hashable) -> dict[Hashable, Tree]:
    """Find a model's trees by their targets: all of them, or the one that is named."""
    if isinstance(model, Tree):
        trees: dict[Hashable, Tree] = {"tree": model}
    elif isinstance(model, TreeModel):
        trees = trees_by_target(model)
    elif hasattr(type(model), "trees_") and all(isinstance(tree, Tree) for tree in model.trees_):
        trees = {f"tree {k}": tree for k, tree in enumerate(model.trees_)}
    else:
        raise ValueError(
            "model must be a Tree, a TreeGARCH, a TreeDCC or a PooledGARCH; got "
            f"{type(model).__name__}. Of a TwoStepGARCH take volatility_ or correlation_, and of "
            "a forest one of its trees_."
        )
    if target is None:
        return trees
    label = list(trees)[locate([target], list(trees), "target")[0]]
    return {label: trees[label]}


def _lines(tree: Tree, node: int, indent: str, digits: int) -> list[str]:
    """Write the lines of a node and of everything below it."""
    if tree.children_left[node] == LEAF:
        values = ", ".join(
            f"{k}={v:.{digits}g}" for k, v in zip(tree.value_names, tree.value[node])
        )
        share = tree.n_node_samples[node] / tree.n_node_samples[0]
        return [f"{indent}|--- regime {node} ({share:.0%} of rows): {values}"]
    name, threshold = tree.feature_names[tree.feature[node]], f"{tree.threshold[node]:.{digits}g}"
    return [
        f"{indent}|--- {name} <= {threshold}",
        *_lines(tree, tree.children_left[node], indent + "|   ", digits),
        f"{indent}|--- {name} >  {threshold}",
        *_lines(tree, tree.children_right[node], indent + "|   ", digits),
    ]
