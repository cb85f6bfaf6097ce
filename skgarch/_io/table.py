"""Reading whatever a user passes as X into numbers, labels and dates."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skgarch._io.dates import kind_of, parse_dates, spell, to_stamps, zone_of
from skgarch._io.frames import as_pandas, read_frame
from skgarch._io.messages import READER
from skgarch._io.options import is_integer
from skgarch._numeric.types import Array
from skgarch._saving import savable

_LARGEST = 1e60  # fourth powers must still be finite


@savable
class Schema(NamedTuple):
    """What a fitted model remembers of its columns and its dates. See `Table`."""

    labels: list[Hashable]
    named: bool
    n_inputs: int
    level_names: list[Hashable] | None = None
    dates: str | None = None  # the kind of the dates, from `kind_of`
    zone: str | None = None  # the time zone of the dates


class Table(NamedTuple):
    """X as it was given: the caller's rows, in the caller's order."""

    values: Array  # (n, K) float64
    labels: list[Hashable]  # positions, if X has no labels
    index: pd.Index  # parsed dates, if X has any
    stamps: Array | None  # the dates as integers
    named: bool  # whether the columns have labels
    n_inputs: int  # columns after these are a correlation model's drivers
    level_names: list[Hashable] | None = None  # of MultiIndex columns

    def schema(self) -> Schema:
        """Describe the table's columns and its kind of dates, without the rows."""
        dates = kind_of(self.index), zone_of(self.index)
        return Schema(self.labels, self.named, self.n_inputs, self.level_names, *dates)

    def take(self, rows: Array | slice) -> Table:
        """Keep some of the rows."""
        stamps = None if self.stamps is None else self.stamps[rows]
        return Table(self.values[rows], self.labels, self.index[rows], stamps, *self[4:])

    def to_data(self) -> Array | pd.DataFrame:
        """Convert to an estimator's input: a frame if there are labels or dates, else an array."""
        if not self.named and self.stamps is None:
            return self.values
        columns = column_index(self.schema(), range(self.n_inputs)) if self.named else None
        return pd.DataFrame(self.values, self.index, columns)


def read_table(X: Any) -> Table:
    """Read an array, a pandas Series or DataFrame, or a frame of another library."""
    if isinstance(X, Table):  # rolling work reads its input once, and hands out parts of it
        return X
    X = as_pandas(X)
    table = _read_pandas(X) if isinstance(X, pd.Series | pd.DataFrame) else _read_array(X)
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


def check_columns(table: Table, schema: Schema, owner: str) -> None:
    """Refuse columns that differ from those fitted."""
    given, fitted = table.labels[: table.n_inputs], schema.labels[: schema.n_inputs]
    problems = []
    if len(given) != len(fitted):
        problems.append(
            f"X has {len(given)} features, but {owner} is expecting {len(fitted)} features as "
            "input." + " Reshape your data to (1, -1) if it is a single row." * (len(given) == 1)
        )
    # A model fitted without labels takes any, except its own positions in another order.
    if table.named and given != fitted and (schema.named or set(given) & set(fitted)):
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
    if isinstance(keys, set | frozenset):
        raise ValueError(f"{option} must be a list, as a set has no order; got {keys!r}.")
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


def column_index(schema: Schema, positions: Sequence[int] | Array) -> pd.Index:
    """Label some of the fitted columns as the caller did."""
    labels = [schema.labels[position] for position in positions]
    if schema.level_names is not None:
        return pd.MultiIndex.from_tuples(labels, names=schema.level_names)
    return pd.Index(labels, tupleize_cols=False)


def column_name(label: Hashable) -> str:
    """Write a column label for use in parameter names and rules."""
    if isinstance(label, tuple):
        return "/".join(map(str, label))
    return f"x{label}" if is_integer(label) else str(label)


def _some(labels: Sequence[Hashable]) -> str:
    shown = ", ".join(map(repr, labels[:10]))
    return f"[{shown}, ...]" if len(labels) > 10 else f"[{shown}]"


def _read_array(X: Any) -> Table:
    if X is None or isinstance(X, str | os.PathLike):
        cure = "" if X is None else f" {READER}"
        raise ValueError(f"Expected an array or a frame of numbers; got {X!r}.{cure}")
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    values = check_array(X, dtype=np.float64, ensure_2d=False, ensure_all_finite=False)
    values = values.reshape(len(values), -1)
    n, width = values.shape
    return Table(values, list(range(width)), pd.RangeIndex(n), None, False, width)


def _read_pandas(X: pd.Series | pd.DataFrame) -> Table:
    level_names = None
    if isinstance(X, pd.Series):
        labels, named = [0 if X.name is None else X.name], X.name is not None
    else:
        labels = X.columns.tolist()
        named = not isinstance(X.columns, pd.RangeIndex) or labels != list(range(len(labels)))
        level_names = list(X.columns.names) if X.columns.nlevels > 1 else None
    values, labels, index = read_frame(X, labels)
    dates = parse_dates(index)
    index, stamps = (index, None) if dates is None else (dates, to_stamps(dates))
    return Table(values, labels, index, stamps, named, len(labels), level_names)
