"""Realized variances and covariances: building them, and matching them to a forecast."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.dates import parse_dates, spell, to_stamps
from skgarch._io.panel import arrange
from skgarch._io.table import Table, column_index, read_table
from skgarch._io.types import Data
from skgarch._numeric import limits
from skgarch._numeric.types import Array


def realized_variance(returns: Data, *, period: str = "D") -> pd.DataFrame:
    """Sum squared intraday returns over each day.

    Parameters
    ----------
    returns : Series or DataFrame of shape (m, N)
        Time-stamped returns, in the units of the returns that are modelled. Include the
        overnight return if those run from close to close.
    period : str, default="D"
        A pandas period, such as "W" or "M". Days are those of the returns' own time zone.

    Returns
    -------
    DataFrame of shape (n, N)
        Indexed by the start of each period that has a return; NaN for an asset that has none.

    Examples
    --------
    >>> import pandas as pd
    >>> from skgarch.metrics import realized_variance
    >>> times = pd.to_datetime(["2024-01-02 10:00", "2024-01-02 11:00", "2024-01-03 10:00"])
    >>> realized_variance(pd.Series([1.0, -2.0, 3.0], times, name="A"))["A"].tolist()
    [5.0, 9.0]
    """
    index, columns, groups = _by_period(returns, period)
    sums = np.array([np.nansum(rows**2, axis=0) for rows in groups])
    sums[[np.isnan(rows).all(axis=0) for rows in groups]] = np.nan
    return pd.DataFrame(sums, index, columns)


def realized_covariance(returns: Data, *, period: str = "D") -> pd.DataFrame:
    """Sum the products of intraday returns over each day.

    Parameters
    ----------
    returns : DataFrame of shape (m, N)
        As in `realized_variance`, on a common grid of times. A missing return counts as no move.
    period : str, default="D"
        As in `realized_variance`.

    Returns
    -------
    DataFrame of shape (n, N * N)
        One row per period, so that splitters can slice it. Columns are pairs of assets.
    """
    index, columns, groups = _by_period(returns, period)
    shape = (len(index), len(columns), len(columns))
    limits.check_size(shape, "Realized covariances", "Use realized_variance, or fewer assets.")
    sums = np.empty(shape)
    for matrix, rows in zip(sums, groups):
        moves, absent = np.nan_to_num(rows), np.isnan(rows).all(axis=0)
        matrix[:] = np.where(np.logical_or.outer(absent, absent), np.nan, moves.T @ moves)
    assets = columns.to_flat_index()
    pairs = pd.MultiIndex.from_product([assets, assets])
    return pd.DataFrame(sums.reshape(len(index), -1), index, pairs)


def match_rows(proxy: Any, index: pd.Index) -> Any:
    """Give a proxy one row for each label: by date if both have dates, else by position.

    The result is an array, or an undated DataFrame if the proxy's columns have labels.
    """
    if proxy is None:
        return None
    if not hasattr(proxy, "columns") and np.ndim(proxy) == 3:
        values, table = np.asarray(proxy, dtype=float), None
    else:
        table = read_argument(proxy, "The proxy")
        values = table.values
    dates = parse_dates(index)
    if table is not None and table.stamps is not None and dates is not None:
        rows = find_dates(table.index, dates, "The proxy")
        values = np.where(rows[:, None] < 0, np.nan, values[rows])
    elif len(values) != len(index):
        raise ValueError(
            f"The proxy has {len(values)} rows, and must have {len(index)}: one for each row "
            "scored. Rows are matched by date only if both sides have dates."
        )
    if table is None or not table.named or isinstance(proxy, pd.Series):
        return values
    return pd.DataFrame(values, columns=column_index(table.schema(), range(table.n_inputs)))


def read_proxy(proxy: Any, index: pd.Index, columns: pd.Index) -> Array | None:
    """Variances (n, N) or covariances (n, N, N) for these rows and assets."""
    if proxy is None:
        return None
    proxy, n = match_rows(proxy, index), len(columns)
    values = _select(proxy, list(columns)) if isinstance(proxy, pd.DataFrame) else proxy
    if n > 1 and values.shape[1:] == (n * n,):
        values = values.reshape(-1, n, n)
    if values.shape[1:] not in ((n,), (n, n)):
        raise ValueError(
            f"The proxy must hold variances of shape (n, {n}) or covariances of shape (n, {n}, "
            f"{n}); got shape {values.shape}."
        )
    variances = values if values.ndim == 2 else np.einsum("tii->ti", values)
    bad = np.argwhere((variances < 0) | np.isinf(variances))
    if len(bad):
        row, column = bad[0]
        raise ValueError(
            f"The proxy's variance of {columns[column]!r} is {variances[row, column]:g} at "
            f"{spell(index[row])}. It must hold realized (co)variances, not returns."
        )
    return values


def read_argument(data: Any, name: str) -> Table:
    """Read an argument as the models read X, and name it in any error."""
    try:
        return read_table(data)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be read. {error}") from None


def find_dates(known: pd.Index, wanted: pd.Index, owner: str) -> Array:
    """Where each wanted date stands among those known; -1 if it does not."""
    if (getattr(known, "tz", None) is None) != (getattr(wanted, "tz", None) is None):
        known, wanted = _local(known), _local(wanted)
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


def _local(dates: pd.Index) -> pd.Index:
    return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates.tz_localize(None)


def _select(frame: pd.DataFrame, assets: list[Any]) -> Array:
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
        f"The proxy lacks columns for {absent!r}. Label them by asset for variances, or by every "
        "pair of assets for covariances."
    )


def _by_period(returns: Any, period: str) -> tuple[pd.Index, pd.Index, list[Array]]:
    table = read_table(returns)
    if table.stamps is None:
        raise ValueError("returns needs time stamps, as its index or in a column.")
    panel = arrange(table)
    if not len(panel.values):
        raise ValueError("returns is empty in every cell.")
    try:
        periods = _local(table.index[panel.sources]).to_period(period)
    except (TypeError, ValueError, AttributeError):
        periods = None
    # pandas would start a period of "2D" on every day, and guess one for None.
    if periods is None or period is None or periods.freq.n != 1:
        raise ValueError(
            f'period must be a pandas period without a multiple, such as "D"; got {period!r}.'
        )
    starts = periods.to_timestamp()
    firsts = np.flatnonzero(~starts.duplicated())
    columns = column_index(table.schema(), range(table.n_inputs))
    return starts[firsts], columns, np.split(panel.values, firsts[1:])
