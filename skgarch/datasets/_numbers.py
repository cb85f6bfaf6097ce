"""From the cells of a file to numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skgarch._numeric.types import Array

_EMPTY = re.compile("(?i)[-\u2013\u2014.?]*|n[./]?[ad][.]?|nan|null|none|#.*|err:[0-9]+")
_CURRENCY = re.compile(r"^([-+]?)(?:[A-Z]{0,2}[$€£¥₹] ?|[A-Z]{3} )| ?[$€£¥₹]$| [A-Z]{3}$")
_NEGATIVE = re.compile(r"^\((.*)\)$|^(.*[^-])-$")
_BARE = re.compile(r"-?[0-9][0-9.,]*")
_MEANT_AS_NUMBER = re.compile(r"[-+]?[.,]?\d[\d., ']*(?:[eE][-+]?\d+)?%?")
_NUMBER = (
    r"[-+]?(?=[.,]?\d)(?:\d*|[1-9]\d{{0,2}}(?:{0}\d\d\d?)*{0}\d{{3}})(?:{1}\d*)?(?:[eE][-+]?\d+)?"
)
_WRITTEN_WITH = {
    ".": re.compile(_NUMBER.format("[, ']", r"\.")),
    ",": re.compile(_NUMBER.format("[. ']", ",")),
}
_FOR_FLOAT = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def is_empty(cell: str) -> bool:
    """Tell whether a cell is blank, or stands for a blank, as "n/a", "-" and "#DIV/0!" do."""
    return bool(_EMPTY.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number, however it is written."""
    return bool(_MEANT_AS_NUMBER.fullmatch(_plain(cell)))


def to_numbers(
    cells: pd.DataFrame,
    descriptions: Sequence[str],
    decimal: str | None,
    separator: str,
    cure: str = "Correct the cell.",
    beside: pd.DataFrame | None = None,
) -> tuple[Array, str]:
    """Read cells that share one decimal mark. Return their values and that mark.

    The index of `cells` holds line numbers. An error names the line and the description of the
    column, and ends with `cure` if the cell is no number. If the cells fit both marks, the
    columns `beside` them may tell which is meant.
    """
    codes, distinct = pd.factorize(cells.to_numpy().ravel(order="F"))
    given = np.flatnonzero([not is_empty(cell) for cell in distinct])
    texts = [_plain(cell) for cell in distinct[given]]

    def place(k: int) -> str:
        column, row = divmod(int((codes == given[k]).argmax()), len(cells))
        return f"{distinct[given[k]]!r} (line {cells.index[row]}, {descriptions[column]})"

    fits = {
        mark: np.array([bool(form.fullmatch(text)) for text in texts], bool)
        for mark, form in _WRITTEN_WITH.items()
    }
    if decimal is None:
        counts = np.bincount(codes, minlength=len(distinct))[given]
        decimal = "," if counts[fits[","]].sum() > counts[fits["."]].sum() else "."
        if fits[","].all() and fits["."].all():
            marked = [k for k, text in enumerate(texts) if "." in text or "," in text]
            shown = _marks_shown(beside) if marked and beside is not None else []
            if len(shown) == 1:
                decimal = shown[0]
            # Three decimals throughout are ordinary, but semicolons go with points for thousands.
            elif marked and (separator == ";" or not all("." in text for text in texts)):
                raise ValueError(
                    f"The mark in {place(marked[0])} may be for decimals or for thousands. Give "
                    'decimal="." or decimal=",".'
                )
    if not fits[decimal].all():
        culprit = place(int(fits[decimal].argmin()))
        raise ValueError(f"{culprit} is not a number with decimal={decimal!r}. {cure}")
    values = np.full(len(distinct), np.nan)
    values[given] = [float(text.translate(_FOR_FLOAT[decimal])) for text in texts]
    if np.isinf(values).any():
        raise ValueError(f"{place(int(np.isinf(values[given]).argmax()))} is too large. {cure}")
    return values[codes].reshape(cells.shape, order="F"), decimal


def to_number(cell: str, decimal: str) -> float:
    """Read one cell, and return NaN if it is no number."""
    text = _plain(cell)
    fits = _WRITTEN_WITH[decimal].fullmatch(text)
    return float(text.translate(_FOR_FLOAT[decimal])) if fits else np.nan


def _marks_shown(cells: pd.DataFrame) -> list[str]:
    """Return the decimal marks of the numbers that can be read in only one way."""
    texts = {_plain(cell) for cell in set(cells.to_numpy().ravel())}
    point, comma = (set(filter(_WRITTEN_WITH[mark].fullmatch, texts)) for mark in ".,")
    return [mark for mark, only in ((".", point - comma), (",", comma - point)) if only]


def _plain(cell: str) -> str:
    """Take off the currency, and write the sign and the marks in ASCII."""
    if _BARE.fullmatch(cell):
        return cell
    text = cell.replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'")
    # The currency may stand inside or outside the parentheses of a negative number.
    for _ in range(2):
        text = _CURRENCY.sub(r"\1", _NEGATIVE.sub(r"-\1\2", text))
    return text
