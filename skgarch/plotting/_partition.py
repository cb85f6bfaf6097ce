"""A tree's regimes as regions of two variables."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skgarch._io.figures import plain, pyplot
from skgarch._io.options import check, choice
from skgarch._io.table import column_name, locate
from skgarch._io.types import Columns
from skgarch._numeric.types import Array
from skgarch.base._estimator import fitted_state
from skgarch.correlation._base import BaseCorrelation
from skgarch.plotting import _axes, _models
from skgarch.tree._export import select_trees
from skgarch.tree._plot import regime_colors
from skgarch.tree._tree import LEAF, Tree, describe_rule, importances

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PartitionDisplay(_axes.Display):
    """The regimes of a tree in the plane of two split variables, over the training rows.

    Where the tree splits on a third variable, the picture is of the side that has more rows. The
    legend gives each regime's whole rule. The axes leave out the most extreme 1% of the rows.

    Parameters
    ----------
    data : DataFrame
        The values of the split variables, in columns named as in `tree.feature_names`.
    tree : Tree
        The tree.
    features : pair of str
        The variables of the two axes.
    asset : label
        What the tree models.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import TreeGARCH
    >>> from skgarch.datasets import make_tree_garch
    >>> from skgarch.plotting import PartitionDisplay
    >>> model = TreeGARCH(targets="A").fit(make_tree_garch(random_state=0))
    >>> PartitionDisplay.from_estimator(model).features
    ('B', 'A')
    """

    def __init__(
        self, data: pd.DataFrame, *, tree: Tree, features: tuple[str, str], asset: Hashable
    ) -> None:
        self.data = data
        self.tree = tree
        self.features = features
        self.asset = asset

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        asset: Hashable = None,
        features: Columns | None = None,
        regimes: str = "auto",
        ax: Axes | None = None,
    ) -> Self:
        """Draw a fitted tree.

        Parameters
        ----------
        estimator : fitted TreeGARCH or TreeDCC, or a model, pipeline or search that holds one
        asset : label or int, default=None
            One target of a TreeGARCH. None means the first.
        features : pair of str or int, default=None
            Two of the tree's `feature_names`. None means those whose splits gained most.
        regimes : {"auto", "volatility", "correlation"}, default="auto"
            The step whose tree to draw. "auto" takes the first that is a tree.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        PartitionDisplay
        """
        check("regimes", regimes, choice("auto", "volatility", "correlation"))
        model = _models.find_tree_model(estimator, regimes)
        if model is None:
            raise ValueError("The estimator holds no TreeGARCH or TreeDCC.")
        if asset is not None and isinstance(model, BaseCorrelation):
            raise ValueError("A TreeDCC has one tree for all assets, so it takes no asset.")
        trees = select_trees(model, None)
        k = _models.find_asset(pd.Index(list(trees), tupleize_cols=False), asset)
        name, tree = list(trees.items())[k]
        if features is None:
            gains = importances([tree])
            features = sorted(gains.index, key=lambda f: (-gains[f], f != column_name(name)))[:2]
        chosen = [tree.feature_names[j] for j in locate(features, tree.feature_names, "features")]
        if len(chosen) != 2:
            raise ValueError(f"A partition is drawn in two variables; got {chosen}. Use plot_tree.")
        data = pd.DataFrame(_variables(model, k))[list(dict.fromkeys(tree.feature_names))]
        return cls(data, tree=tree, features=(chosen[0], chosen[1]), asset=name).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        tree, ax = self.tree, self._open(ax, (6.4, 5.4))
        points, colors = self.data[list(self.features)].to_numpy(), regime_colors(tree)
        box = np.nanquantile(points, [0.005, 0.995], axis=0).T
        for node in np.flatnonzero(tree.children_left != LEAF):
            name = tree.feature_names[tree.feature[node]]
            if name in self.features:
                ends = box[self.features.index(name)]
                ends[:] = min(ends[0], tree.threshold[node]), max(ends[1], tree.threshold[node])
        box += 0.05 * np.where(np.diff(box) > 0, np.diff(box), 1.0) * [-1, 1]
        shown = np.zeros(len(points), dtype=bool)
        for leaf, region, rows in self._regions(0, box, ~shown):
            shown |= rows
            label = f"regime {leaf}: {plain(describe_rule(tree, leaf))}"
            style = {"facecolor": colors[leaf], "edgecolor": "0.4", "label": label}
            ax.add_patch(pyplot().Rectangle(region[:, 0], *np.diff(region)[:, 0], **style))
        ax.scatter(*points[shown].T, s=4, color=_axes.INK, alpha=0.35, linewidth=0, zorder=2)
        x, y = (f"{plain(name)}, the period before" for name in self.features)
        ax.set(
            xlim=box[0], ylim=box[1], xlabel=x, ylabel=y, title=f"Regimes of {plain(self.asset)}"
        )
        _axes.legend_below(ax)
        return self

    def _regions(self, node: int, box: Array, rows: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield each leaf below a node that the plane meets, with its box (2, 2) and its rows."""
        tree = self.tree
        if tree.children_left[node] == LEAF:
            yield int(node), box, rows
            return
        name, threshold = tree.feature_names[tree.feature[node]], tree.threshold[node]
        children = [tree.children_left[node], tree.children_right[node]]
        values = self.data[name].to_numpy()
        for side, inside in enumerate((values <= threshold, values > threshold)):
            part = box.copy()
            if name in self.features:
                part[self.features.index(name), 1 - side] = threshold
            elif side != tree.n_node_samples[children].argmax():
                continue
            yield from self._regions(children[side], part, rows & inside)


def _variables(model: Any, target: int) -> dict[str, Array]:
    """Compute everything that a tree may split on, in each training row."""
    placed = fitted_state(model)
    if isinstance(model, BaseCorrelation):
        return placed.model.process.split_variables(placed.model.sample(placed.training_rows))
    return placed.model.split_variables(placed.training_rows, placed.schema.labels, target)
