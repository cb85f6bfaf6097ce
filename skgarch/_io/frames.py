"""Taking the numbers and dates out of a frame, and explaining a file that was read badly."""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skgarch._io.dates import kind_of, looks_like_date, parse_dates, spell
from skgarch._io.messages import READER
from skgarch._numeric.types import Array

# Numbers under these labels are dates, never an asset.
_DATE_LABELS = frozenset(["date", "dates", "datetime", "timestamp"])
_ARROW_INDEX = "__index_level_0__"  # where pyarrow keeps a pandas index that has no name


def as_pandas(X: Any) -> Any:
    """Convert the frames of other libraries, with their labels and dates. All else is kept."""
    if isinstance(X, np.ndarray | pd.DataFrame | pd.Series):
        return X
    if type(X).__module__.partition(".")[0] == "xarray":
        return _from_xarray(X)
    if type(X).__name__ == "RecordBatch":  # of pyarrow, whose tables alone narwhals knows
        X = sys.modules["pyarrow"].table(X)
    frame = nw.from_native(X, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("X is a lazy frame. Call its collect() first.")
    if isinstance(frame, nw.Series):
        return _from_column(frame)
    if not isinstance(frame, nw.DataFrame):
        return X
    columns = {column.name: _from_column(column) for column in frame.iter_columns()}
    index = columns.pop(_ARROW_INDEX, None)
    result = pd.DataFrame(columns)
    return result if index is None else result.set_axis(pd.Index(index).rename(None))


def _from_column(column: Any) -> pd.Series:
    """Convert by way of NumPy, which needs no pyarrow."""
    values = pd.Series(column.to_numpy(), name=column.name or None)
    zone = getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def _from_xarray(X: Any) -> pd.DataFrame | pd.Series:
    """Convert an xarray object to pandas, with the dimension that has dates as the rows."""
    most = 1 if hasattr(X, "data_vars") else 2
    if not 1 <= len(X.dims) <= most:
        raise ValueError(
            f"X has the dimensions {tuple(X.dims)}. Select one of time and one of assets, in a "
            "single variable."
        )
    dated = [name for name in X.dims if kind_of(X.indexes.get(name))]
    return X.transpose(*dated, ...).to_pandas()


def read_frame(
    X: pd.DataFrame | pd.Series, labels: list[Hashable]
) -> tuple[Array, list[Hashable], pd.Index]:
    """Return the numbers (n, K), their columns' labels, and the labels of the rows."""
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"X has two columns labelled {twice!r}. Rename or drop one.")
    values, index = X.to_numpy(), X.index
    _check_layout(labels, index)
    if values.dtype.kind not in "fiub" or any(map(_is_reserved, labels)):
        return _read_columns(pd.DataFrame(X), labels)
    return np.asarray(values, dtype=np.float64).reshape(len(index), len(labels)), labels, index


def _is_reserved(label: Hashable) -> bool:
    return _names_dates(label) or _is_unnamed(label)


def _names_dates(label: Hashable) -> bool:
    return isinstance(label, str) and label.strip().lower() in _DATE_LABELS


def _is_unnamed(label: Hashable) -> bool:
    """Tell whether read_csv made the label up."""
    return isinstance(label, str) and label.startswith("Unnamed: ")


def _check_layout(labels: list[Hashable], index: pd.Index) -> None:
    """Refuse a file that was read with the wrong separator or header, or that is transposed."""
    if len(index) and index.dtype.kind == "O":
        line = str(index[len(index) // 2])
        if re.search(r"\d\"?[;\t|]", line) or (not labels and re.search(r"\d[ ,]+\S", line)):
            raise ValueError(
                f"The line {line[:60]!r} was not split into columns. Give the file's separator, "
                "as in read_csv(sep=';', decimal=','). " + READER
            )
    name = index.name
    if isinstance(name, str) and (looks_like_date(name) or re.fullmatch(r"[\d.]{4,}", name)):
        raise ValueError(
            f"The header of X starts with {name!r}, which is data, so the file has no header "
            "row. Read it with read_csv(header=None). " + READER
        )
    if (
        len(labels) > len(index)
        and all(map(looks_like_date, labels))
        and parse_dates(index) is None
    ):
        raise ValueError(
            f"The columns are labelled with dates, such as {labels[0]!r}. Rows must be periods "
            "and columns assets: transpose X."
        )


def _read_columns(
    frame: pd.DataFrame, labels: list[Hashable]
) -> tuple[Array, list[Hashable], pd.Index]:
    """Read columns one by one, and take a column of dates as the index."""
    index, columns = frame.index, {}
    for position, label in enumerate(labels):
        column = frame.iloc[:, position]
        if _holds_dates(column, label):
            index = _replace_index(index, pd.Index(column, name=label))
        elif not _is_unnamed(label) or column.notna().any():  # else lines end in a separator
            columns[label] = column
    values = np.empty((len(index), len(columns)))
    for position, (label, column) in enumerate(columns.items()):
        if column.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: column {label!r}.")
        if column.dtype.kind in "fiub":
            values[:, position] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            values[:, position] = _read_objects(column, label, index)
    return values, list(columns), index


def _holds_dates(column: pd.Series, label: Hashable) -> bool:
    if _names_dates(label) or column.dtype.kind == "M":
        return True
    given = column.dropna() if column.dtype.kind in "OU" else column.iloc[:0]
    return bool(len(given)) and looks_like_date(given.iloc[len(given) // 2])


def _replace_index(index: pd.Index, column: pd.Index) -> pd.Index:
    """Choose between the index and a column of dates, and refuse to lose either's content."""
    dates = parse_dates(index)
    if dates is None:
        counts_rows = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if index.name is not None and index.dtype.kind in "iuf" and not counts_rows:
            raise ValueError(
                f"The dates are in column {column.name!r}, so the numbers in the index, "
                f"{index.name!r}, would be lost. Read the file with read_csv(index_col="
                f"{column.name!r}), or drop them with reset_index(drop=True)."
            )
        return column
    others = parse_dates(column)
    if others is None:
        raise ValueError(
            f"The rows of X have dates, and its column {column.name!r} holds something else. "
            "Drop it. If the labels have slipped by one column, the file's lines end in a "
            "separator: read it with read_csv(index_col=False). " + READER
        )
    if not dates.equals(others):
        raise ValueError(f"X has two sets of dates, one in column {column.name!r}. Drop one.")
    return dates


def _read_objects(column: pd.Series, label: Hashable, index: pd.Index) -> Array:
    """Accept numbers in a column of objects, and explain why anything else is refused."""
    cells = column.to_numpy(dtype=object)
    text = {row: cell.strip() for row, cell in enumerate(cells) if isinstance(cell, str)}
    filled = pd.Series({row: cell for row, cell in text.items() if cell}, dtype=object)
    unreadable = filled[pd.to_numeric(filled, errors="coerce").isna()]
    # A cell of spaces is empty, but makes read_csv leave its whole column as text.
    if not text or (unreadable.empty and len(filled) < len(text)):
        empty = pd.isna(cells)
        empty[[row for row, cell in text.items() if not cell]] = True
        try:
            return np.where(empty, np.nan, cells).astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Column {label!r} holds {column.dtype}, not numbers.") from error
    row, cell = next((filled if unreadable.empty else unreadable).items())
    cure = "Convert it with astype(float)." if unreadable.empty else f"{_cure(cell)} {READER}"
    if len(unreadable) == len(filled) and index.has_duplicates and filled.nunique() > 1:
        cure = f"If there is a row for each asset and date, pivot: X.pivot(columns={label!r}, ...)."
        cure += f" {READER}"
    raise ValueError(f"Column {label!r} holds text: {cell!r} at {spell(index[row])}. {cure}")


def _cure(cell: str) -> str:
    """Advise how to turn a cell of text into a number."""
    if re.search(r"\d\s*%", cell):
        return "Remove the percent signs, and convert it with astype(float)."
    if re.search(r"[$€£¥]", cell) and re.search(r"\d", cell):
        return "Remove the currency signs, and convert it with astype(float)."
    if re.search(r"\d[,'\u2019\s]\d", cell):
        return (
            "Numbers with a decimal comma or thousands separators need read_csv(decimal=',') or "
            "read_csv(thousands=...)."
        )
    return (
        "Correct the cell, drop the column, or read the file again: skiprows= passes over title "
        "rows, and na_values= names the marks of empty cells."
    )
