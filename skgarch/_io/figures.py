"""What every picture needs: matplotlib on demand, and names that stay text."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from skgarch._io.table import column_name


def pyplot() -> Any:
    """Import matplotlib's pyplot, which is an extra."""
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            'Pictures need matplotlib. Install it with: pip install "skgarch[plot]"'
        ) from error
    return matplotlib.pyplot


def get_axes(ax: Any, size: tuple[float, float]) -> Any:
    """Return the caller's axes, or those of a new figure of this size in inches."""
    plt = pyplot()
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, plt.Axes):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def plain(label: Hashable) -> str:
    """Write a label so that matplotlib shows it as it is."""
    text = column_name(label).replace("$", r"\$")
    # Legends drop labels that start with an underscore.
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text
