"""Trees of regimes: how they are grown, stored and printed."""

from skgarch._saving import publish as _publish
from skgarch.tree._candidates import Candidates
from skgarch.tree._export import export_text
from skgarch.tree._plot import plot_tree
from skgarch.tree._splitters import BestSplitter, RandomSplitter, ScreenedSplitter, Splitter
from skgarch.tree._tree import Tree

__all__ = [
    "BestSplitter",
    "Candidates",
    "RandomSplitter",
    "ScreenedSplitter",
    "Splitter",
    "Tree",
    "export_text",
    "plot_tree",
]
_publish(globals())
