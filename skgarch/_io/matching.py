"""Matching a second table to the rows and assets of the first, by date and label."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.dates import parse_dates, spell, to_stamps
from skgarch._io.table import Table, column_index, read_table
from skgarch._numeric.types import Array


def match_rows(data: Any, index: pd.Index, name: str = "The proxy") -> Any:
    """Give some data one row for each label: by date if both have dates, else by position.

    The result is an array, or an undated DataFrame if the data's columns have labels.
    """
    if data is None:
        return None
    if not hasattr(data, "columns") and np.ndim(data) == 3:
        values, table = np.asarray(data, dtype=float), None
    else:
        table = read_argument(data, name)
        values = table.values
    dates = parse_dates(index)
    if table is not None and table.stamps is not None and dates is not None:
        rows = find_dates(table.index, dates, name)
        values = np.where(rows[:, None] < 0, np.nan, values[rows])
    elif len(values) != len(index):
        raise ValueError(
            f"{name} has {len(values)} rows, and must have {len(index)}: one for each row "
            "scored. Rows are matched by date only if both sides have dates."
        )
    if table is None or not table.named or isinstance(data, pd.Series):
        return values
    return pd.DataFrame(values, columns=column_index(table.schema(), range(table.n_inputs)))


def match_moments(data: Any, index: pd.Index, columns: pd.Index, name: str) -> Array:
    """Return the variances (n, N) or the covariances (n, N, N) of these rows and assets."""
    data, n = match_rows(data, index, name), len(columns)
    values = _select(data, list(columns), name) if isinstance(data, pd.DataFrame) else data
    if n > 1 and values.shape[1:] == (n * n,):
        values = values.reshape(-1, n, n)
    if values.shape[1:] not in ((n,), (n, n)):
        raise ValueError(
            f"{name} must hold variances of shape (n, {n}) or covariances of shape (n, {n}, "
            f"{n}); got shape {values.shape}."
        )
    return values


def read_argument(data: Any, name: str) -> Table:
    """Read an argument as the models read X, and name it in any error."""
    try:
        return read_table(data)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be read. {error}") from None


def find_dates(known: pd.Index, wanted: pd.Index, owner: str) -> Array:
    """Find the position of each wanted date among those known, or -1 if it is absent."""
    if (getattr(known, "tz", None) is None) != (getattr(wanted, "tz", None) is None):
        known, wanted = local_times(known), local_times(wanted)
    present = np.flatnonzero(known.notna())
    stamps = pd.Index(to_stamps(known)[present])
    if not stamps.is_unique:
        twice = known[present][stamps.duplicated()][0]
        raise ValueError(f"{owner} has the duplicate date {spell(twice)}.")
    rows = stamps.get_indexer(to_stamps(wanted))
    if (rows < 0).all():
        raise ValueError(
            f"{owner} has none of the dates scored, which run from {spell(wanted.min())} to "
            f"{spell(wanted.max())}; its own run from {spell(known.min())} to {spell(known.max())}."
        )
    return np.where(rows < 0, -1, present[rows])


def local_times(dates: pd.Index) -> pd.Index:
    """Convert dates or periods to the times on a local clock, without a time zone."""
    return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates.tz_localize(None)


def _select(frame: pd.DataFrame, assets: list[Any], name: str) -> Array:
    """Take the columns of some assets from a frame that is labelled by asset, or by pair."""
    values, known = frame.to_numpy(), {label: k for k, label in enumerate(frame.columns)}
    for labels in (assets, [(a, b) for a in assets for b in assets]):
        if all(label in known for label in labels):
            return values[:, [known[label] for label in labels]]
    if all(isinstance(asset, int) for asset in assets):  # the model was fitted to an array
        return values
    if len(assets) == values.shape[1] == 1:
        return values
    absent = next((a for a in assets if a not in known and (a, a) not in known), assets[0])
    raise ValueError(
        f"{name} lacks columns for {absent!r}. Label them by asset for variances, or by every "
        "pair of assets for covariances."
    )
