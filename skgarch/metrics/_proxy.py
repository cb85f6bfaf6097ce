"""Realized variances and covariances: building them, and matching them to a forecast."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.dates import spell
from skgarch._io.matching import local_times, match_moments
from skgarch._io.panel import arrange
from skgarch._io.table import column_index, read_table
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


def read_proxy(proxy: Any, index: pd.Index, columns: pd.Index) -> Array | None:
    """Read realized variances (n, N) or covariances (n, N, N) for these rows and assets."""
    if proxy is None:
        return None
    values = match_moments(proxy, index, columns, "The proxy")
    variances = values if values.ndim == 2 else np.einsum("tii->ti", values)
    bad = np.argwhere((variances < 0) | np.isinf(variances))
    if len(bad):
        row, column = bad[0]
        raise ValueError(
            f"The proxy's variance of {columns[column]!r} is {variances[row, column]:g} at "
            f"{spell(index[row])}. It must hold realized (co)variances, not returns."
        )
    return values


def _by_period(returns: Any, period: str) -> tuple[pd.Index, pd.Index, list[Array]]:
    """Group intraday returns. Return the periods' starts, the assets, and each period's rows."""
    table = read_table(returns)
    if table.stamps is None:
        raise ValueError("returns needs time stamps, as its index or in a column.")
    panel = arrange(table)
    if not len(panel.values):
        raise ValueError("returns is empty in every cell.")
    try:
        periods = local_times(table.index[panel.sources]).to_period(period)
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
