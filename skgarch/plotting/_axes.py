"""Axes, legends and lines, drawn the same way in every display."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.figures import get_axes, plain
from skgarch._numeric.types import Array

WIDE, SQUARE = (9.0, 3.6), (6.0, 4.6)
INK, BLUE, RED = "0.25", "#1f66a8", "#c9302c"
RETURN = "return, in the unit of X"
_MOST_LINES = 10


class Display:
    """Holds what is drawn, and after `plot` the axes and the figure."""

    def _open(self, ax: Any, size: tuple[float, float]) -> Any:
        self.ax_ = get_axes(ax, size)
        self.figure_ = self.ax_.figure
        return self.ax_


def in_time_order(data: Any) -> Any:
    """Sort a dated Series or DataFrame, and drop its rows that have no date."""
    if isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex):
        return data[data.index.notna()].sort_index(kind="stable")
    return data


def time_axis(ax: Any, index: pd.Index) -> Array:
    """Set up the horizontal axis for some rows in time order, and give their places on it."""
    x = _place_rows(ax, index)
    # Span the empty rows too, so that pictures of the same rows line up.
    ax.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
    ax.margins(x=0)
    return x


def _place_rows(ax: Any, index: pd.Index) -> Array:
    """Label the horizontal axis by date or by row, and return each row's position on it."""
    from matplotlib import dates

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("row")
        numbered = index.dtype.kind in "iuf" and index.is_monotonic_increasing
        return index.to_numpy(float) if numbered else np.arange(len(index), dtype=float)
    ax.xaxis_date()
    locator = dates.AutoDateLocator(minticks=4, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return dates.date2num(index.tz_localize(None).to_numpy())


def draw_returns(ax: Any, x: Array, returns: pd.Series, label: str | None = "return") -> None:
    """Draw a stroke for each row, so that one between two gaps still shows."""
    width = float(np.clip(400 / len(x), 0.4, 1.2))
    ax.vlines(x, 0, returns.to_numpy(), color=INK, linewidth=width, label=label)


def draw_lines(ax: Any, x: Array, table: pd.DataFrame) -> None:
    """Draw a labelled line for each column. Dashes tell lines apart once the colours repeat."""
    for k, (label, line) in enumerate(table.items()):
        style = ("-", "--", ":", "-.")[k // 10 % 4]
        ax.plot(x, line.to_numpy(), style, linewidth=1.2, label=plain(label))


def legend_below(ax: Any) -> None:
    """Put the legend under the axes, where it hides no data."""
    from matplotlib.transforms import offset_copy

    handles, labels = ax.get_legend_handles_labels()
    inches = ax.get_window_extent().width / ax.figure.dpi
    # Estimate each entry's width in inches, to see how many fit side by side.
    widths = [0.65 + 0.062 * len(label) for label in labels]
    n_rows = 1 if sum(widths) <= inches else math.ceil(len(labels) / max(inches // max(widths), 1))
    drop = 34 if ax.get_xlabel() else 20
    legend = ax.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure.figure, y=-drop, units="points"),
        ncols=math.ceil(len(labels) / n_rows),
        fontsize="small",
        frameon=False,
    )
    for swatch in legend.get_patches():  # the palest would not show without an outline
        swatch.set(edgecolor="0.6", linewidth=0.5)


def draw_many(ax: Any, x: Array, table: pd.DataFrame, noun: str) -> None:
    """Draw a line for each column, or if they are too many to name, their mean and spread."""
    if table.shape[1] <= _MOST_LINES:
        draw_lines(ax, x, table)
    else:
        draw_spread(ax, x, summarize(table.to_numpy()), f"{table.shape[1]:,} {noun}")


def summarize(values: Array) -> Array:
    """Compute each row's mean, 10% and 90% quantile (n, 3) of values (n, m), skipping NaN."""
    table = pd.DataFrame(values.T)
    return np.column_stack([table.mean(), table.quantile([0.1, 0.9]).T])


def draw_spread(ax: Any, x: Array, summary: Array, what: str) -> None:
    """Draw a mean and the band between two quantiles, from the output of `summarize`."""
    mean, low, high = summary.T
    ax.plot(x, mean, color=BLUE, linewidth=1.2, label=f"mean of {what}")
    ax.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0, label="middle 80% of them")
