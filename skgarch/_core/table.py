"""Reading whatever a user passes as X into numbers, labels and dates."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skgarch._core.dates import looks_like_date, parse_dates, spell, to_stamps
from skgarch._core.options import is_integer
from skgarch._core.types import Array, Record

_LARGEST = 1e60  # fourth powers must still be finite


class Table(NamedTuple):
    """X as it was given: the caller's rows, in the caller's order."""

    values: Array  # (n, K) float64
    labels: list[Hashable]  # positions, if X has no labels
    index: pd.Index  # parsed dates, if X has any
    stamps: Array | None  # the dates as integers
    named: bool
    n_inputs: int  # columns after these are a correlation model's drivers
    level_names: list[Hashable] | None = None  # of MultiIndex columns

    def schema(self) -> Record:
        """What a fitted model remembers of the columns and the kind of dates."""
        return {
            "labels": self.labels,
            "named": self.named,
            "n_inputs": self.n_inputs,
            "level_names": self.level_names,
            "zoned": getattr(self.index, "tz", None) is not None,
        }


def read_table(X: Any) -> Table:
    """Read an array, a pandas Series or DataFrame, or a polars frame."""
    if type(X).__module__.partition(".")[0] == "polars":
        X = _from_polars(X)
    if isinstance(X, pd.Series | pd.DataFrame):
        table = _read_pandas(X)
    else:
        values = check_array(X, dtype=np.float64, ensure_2d=False, ensure_all_finite=False)
        values = values.reshape(len(values), -1)
        n, width = values.shape
        table = Table(values, list(range(width)), pd.RangeIndex(n), None, False, width)
    if 0 in table.values.shape:
        raise ValueError(f"X is empty: it has shape {table.values.shape}.")
    extreme = np.abs(table.values) > _LARGEST
    if extreme.any():
        row, column = np.argwhere(extreme)[0]
        raise ValueError(
            f"Column {table.labels[column]!r} is infinite or absurdly large "
            f"({table.values[row, column]:g}) at {spell(table.index[row])}. Correct the value, or "
            "replace it with NaN; a price of zero is the usual cause."
        )
    return table


def check_columns(table: Table, schema: Record, owner: str) -> None:
    """Refuse columns that differ from those fitted."""
    given, fitted = table.labels[: table.n_inputs], schema["labels"][: schema["n_inputs"]]
    problems = []
    if len(given) != len(fitted):
        problems.append(
            f"X has {len(given)} features, but {owner} is expecting {len(fitted)} features as "
            "input." + " Reshape your data to (1, -1) if it is a single row." * (len(given) == 1)
        )
    if table.named and schema["named"] and given != fitted:
        missing = [label for label in fitted if label not in given]
        unseen = [label for label in given if label not in fitted]
        detail = f"missing: {_some(missing)}; not seen in fit: {_some(unseen)}"
        problems.append(
            "The columns differ from those fitted "
            f"({detail if missing or unseen else 'their order differs'}). Select {_some(fitted)}."
        )
    if problems:
        raise ValueError(" ".join(problems))


def locate(keys: Any, labels: Sequence[Hashable], option: str) -> list[int]:
    """Find the columns that an option names, by label or else by position."""
    if keys is None:
        return []
    positions = {label: position for position, label in enumerate(labels)}
    single = isinstance(keys, Hashable) and keys in positions
    found = []
    for key in [keys] if single or isinstance(keys, str) or not np.iterable(keys) else keys:
        usable = isinstance(key, Hashable) and not isinstance(key, bool | np.bool_)
        if usable and key in positions:
            found.append(positions[key])
        elif is_integer(key) and -len(labels) <= key < len(labels):
            found.append(int(key) % len(labels))
        else:
            raise ValueError(
                f"{option} names the column {key!r}, which X does not have. Give a position, or "
                f"one of {_some(labels)}."
            )
    if len(set(found)) < len(found):
        raise ValueError(f"{option} names a column twice: {keys!r}.")
    return found


def column_index(schema: Record, positions: Sequence[int] | Array) -> pd.Index:
    """Label some of the fitted columns as the caller did."""
    labels = [schema["labels"][position] for position in positions]
    if schema["level_names"] is not None:
        return pd.MultiIndex.from_tuples(labels, names=schema["level_names"])
    return pd.Index(labels, tupleize_cols=False)


def column_name(label: Hashable) -> str:
    """Write a column label for use in parameter names and rules."""
    if isinstance(label, tuple):
        return "/".join(map(str, label))
    return f"x{label}" if is_integer(label) else str(label)


def _some(labels: Sequence[Hashable]) -> str:
    shown = ", ".join(map(repr, labels[:10]))
    return f"[{shown}, ...]" if len(labels) > 10 else f"[{shown}]"


def _from_polars(frame: Any) -> pd.DataFrame:
    """Convert column by column, which needs no pyarrow."""
    columns = {}
    for column in frame.get_columns() if hasattr(frame, "get_columns") else [frame]:
        values = pd.Series(column.to_numpy())
        zone = getattr(column.dtype, "time_zone", None)
        columns[column.name] = values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
    return pd.DataFrame(columns)


def _read_pandas(X: pd.Series | pd.DataFrame) -> Table:
    values, index, level_names = X.to_numpy(), X.index, None
    if isinstance(X, pd.Series):
        labels, named = [0 if X.name is None else X.name], X.name is not None
    else:
        if X.shape[1] == 0 and len(X) and re.search(r"[;\t|]", f"{index.name}{index[0]}"):
            raise ValueError(_unsplit(index[0]))
        labels, named = X.columns.tolist(), not isinstance(X.columns, pd.RangeIndex)
        level_names = list(X.columns.names) if X.columns.nlevels > 1 else None
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"X has two columns labelled {twice!r}. Rename or drop one.")
    if values.dtype.kind not in "fiub":
        values, labels, index = _read_mixed(pd.DataFrame(X), labels)
    elif len(labels) and looks_like_date(labels[0]) and parse_dates(index) is None:
        raise ValueError(
            f"The column {labels[0]!r} is labelled with a date. Rows must be periods and columns "
            "assets: transpose X."
        )
    _check_header(labels, index)
    dates = parse_dates(index)
    values = np.asarray(values, dtype=np.float64).reshape(len(index), len(labels))
    index, stamps = (index, None) if dates is None else (dates, to_stamps(dates))
    return Table(values, labels, index, stamps, named, len(labels), level_names)


def _check_header(labels: list[Hashable], index: pd.Index) -> None:
    if isinstance(index.name, str) and looks_like_date(index.name):
        raise ValueError(
            f"The header of X holds the date {index.name!r} and the values {_some(labels)}, so "
            "the file has no header row. Read it with read_csv(header=None)."
        )


def _unsplit(line: Any) -> str:
    return (
        f"The line {str(line)[:60]!r} was not split into columns. Give the file's separator, as "
        "in read_csv(sep=';', decimal=',')."
    )


def _read_mixed(frame: pd.DataFrame, labels: list[Hashable]) -> tuple[Array, list[Hashable], Any]:
    """Read columns one by one, and take a column of dates as the index."""
    index, columns = frame.index, {}
    if len(index) and re.search(r"\d[;\t|]", str(index[-1])):
        raise ValueError(_unsplit(index[-1]))
    for position, label in enumerate(labels):
        column = frame.iloc[:, position]
        given = column.dropna()
        if column.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: column {label!r}.")
        if column.dtype.kind in "fiub":
            columns[label] = column.to_numpy(dtype=float, na_value=np.nan)
        elif len(given) and looks_like_date(given.iloc[0]) and "." not in str(given.iloc[0])[4:5]:
            if parse_dates(index) is not None:
                raise ValueError(f"X has dates twice, once in column {label!r}. Drop one set.")
            index = pd.Index(column, name=label)
        else:
            columns[label] = _read_text(column, label, index)
    return np.array(list(columns.values())).T, list(columns), index


def _read_text(column: pd.Series, label: Hashable, index: pd.Index) -> Array:
    """Accept numbers in a column of objects, and explain why anything else is refused."""
    cells = column.to_numpy(dtype=object)
    text = [(row, cell) for row, cell in enumerate(cells) if isinstance(cell, str)]
    if not text:
        try:
            return np.where(pd.isna(cells), np.nan, cells).astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Column {label!r} holds {column.dtype}, not numbers.") from error
    unreadable = pd.to_numeric(pd.Series([cell for _, cell in text]), errors="coerce").isna()
    row, cell = text[int(unreadable.argmax())]
    if not unreadable.any():
        cure = "Convert it with astype(float)."
    elif "%" in cell:
        cure = "Remove the percent signs, and convert it with astype(float)."
    elif re.search(r"\d[,'’\s]\d", cell):  # noqa: RUF001
        cure = (
            "Numbers with a decimal comma or thousands separators need read_csv(decimal=',') or "
            "read_csv(thousands=...)."
        )
    else:
        cure = (
            "Drop the column, or read the file again: skiprows= passes over title rows, and "
            "na_values= names the marks of empty cells."
        )
    raise ValueError(f"Column {label!r} holds text: {cell!r} at {spell(index[row])}. {cure}")
