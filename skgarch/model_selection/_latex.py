"""Writing a table of results as LaTeX."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

_ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        # At the start of a row, LaTeX would read these as options of the line break before.
        **{character: "{" + character + "}" for character in "[*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_HEADINGS = {
    "n_parameters": "Parameters",
    "n_rows": "Rows",
    "MCS-pvalue": "MCS $p$",
    "DM-statistic": "DM $t$",
    "DM-pvalue": "DM $p$",
}
_MOST_DECIMALS = 8


def write_latex(table: pd.DataFrame, digits: int) -> str:
    """Write `ModelComparison.summary` as a tabular, with the lowest of each loss in bold."""
    levels = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    columns = [[_escape(level.name).capitalize(), *map(_escape, level)] for level in levels]
    assets = levels[0].factorize()[0] if len(levels) > 1 else np.zeros(len(table))
    for name, column in table.items():
        is_loss = name not in _HEADINGS
        is_best = is_loss & (column == column.groupby(assets).transform("min")).fillna(False)
        cells = [
            "--" if pd.isna(value) else rf"$\mathbf{{{text}}}$" if best else f"${text}$"
            for value, text, best in zip(column, _format(column, digits), is_best)
        ]
        columns.append([_escape(name.removeprefix("OS-")) if is_loss else _HEADINGS[name], *cells])
    header, *rows = (" & ".join(cells) + r" \\" for cells in zip(*columns))
    opening = r"\begin{tabular}{" + "l" * len(levels) + "r" * table.shape[1] + "}"
    lines = [opening, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _escape(label: Hashable) -> str:
    return " ".join(str(label).split()).translate(_ESCAPES)


def _format(column: pd.Series, digits: int) -> list[str]:
    """Write a column's numbers with one number of decimals, so that they line up."""
    values = column.to_numpy(float, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if column.name in _HEADINGS:
        decimals = {"n_parameters": 0, "n_rows": 0, "DM-statistic": 2}.get(column.name, 3)
    else:
        decimals = max(digits - 1 - math.floor(math.log10(sizes.min() if len(sizes) else 1)), 0)
    if decimals <= _MOST_DECIMALS:
        return [f"{value:.{decimals}f}" for value in values]
    parts = (f"{value:.{digits - 1}e}".partition("e") for value in values)
    return [rf"{mantissa} \times 10^{{{int(exponent or 0)}}}" for mantissa, _, exponent in parts]
