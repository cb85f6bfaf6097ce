"""The picture of a backtest, as SVG. Its labels are HTML, so they keep their size on any screen."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from skgarch._io.dates import spell

_GREY, _BLUE, _RED = "#9aa5b4", "#2563a8", "#c0392b"


def backtest_chart(table: pd.DataFrame, money: Callable[[float], str]) -> str:
    """Draw each period's profit as a bar, over minus its value at risk, and mark the breaches."""
    profit, limit = table["profit"].to_numpy(), -table["value_at_risk"].to_numpy()
    ticks = _round_ticks(min(profit.min(), limit.min(), 0), max(profit.max(), limit.max(), 0))
    x = np.linspace(0, 100, len(table))

    def y(values: np.ndarray | float) -> np.ndarray:
        return 100 * (ticks[-1] - np.asarray(values)) / (ticks[-1] - ticks[0])

    def path(steps: Iterable[str], colour: str, width: float, cap: str = "butt") -> str:
        style = f'stroke="{colour}" stroke-width="{width}" stroke-linecap="{cap}"'
        return f'<path d="{"".join(steps)}" {style}/>'

    breached = table["breach"].to_numpy()
    shapes = [
        path((f"M0 {level:.2f}H100" for level in y(ticks)), "#e6eaef", 1),
        path((f"M{a:.2f} {y(0):.2f}V{b:.2f}" for a, b in zip(x, y(profit))), _GREY, 1),
        path((f"{'L' if a else 'M'}{a:.2f} {b:.2f}" for a, b in zip(x, y(limit))), _BLUE, 1.5),
        path(
            (f"M{a:.2f} {b:.2f}h0" for a, b in zip(x[breached], y(profit[breached]))),
            _RED,
            7,
            "round",
        ),
    ]
    labels = [f'<span class="amount" style="top:{y(t):.1f}%">{money(t)}</span>' for t in ticks]
    labels += [
        f'<span class="date" style="left:{x[row]:.1f}%">{html.escape(text)}</span>'
        for row, text in _date_ticks(table.index)
    ]
    return (
        '<div class="chart"><svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" '
        f'aria-label="Profits against the value at risk">{"".join(shapes)}</svg>{"".join(labels)}'
        f'</div><p class="legend"><i style="color:{_GREY}">&#9646;</i> profit '
        f'<i style="color:{_BLUE}">&#9473;</i> minus the value at risk '
        f'<i style="color:{_RED}">&#9679;</i> breach</p>'
    )


def _round_ticks(low: float, high: float) -> np.ndarray:
    """Choose about six round numbers that span a range."""
    rough = (high - low) / 6 or 1.0
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * each for each in (1, 2, 5, 10) if power * each >= rough)
    return step * np.arange(math.floor(low / step), math.floor(high / step) + 2)


def _date_ticks(index: pd.Index) -> list[tuple[int, str]]:
    """Choose (row, label) ticks: the starts of up to six years, or else three dates."""
    if (
        isinstance(index, pd.DatetimeIndex)
        and len(starts := np.flatnonzero(np.diff(index.year))) > 1
    ):
        return [(row + 1, str(index.year[row + 1])) for row in starts[:: (len(starts) + 5) // 6]]
    return [(row, spell(index[row])) for row in (len(index) * k // 6 for k in (1, 3, 5))]
