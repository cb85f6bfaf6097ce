"""A book under moves that the user names, and under the moves of a past period."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from skgarch._io.dates import spell
from skgarch._io.messages import warn
from skgarch._numeric.types import Array
from skgarch.risk._market import Market
from skgarch.risk._positions import read_amounts

YEAR = 250  # rows
_RANGE = special.ndtri(0.95)  # standard deviations on each side, for 90% of the outcomes
_FARTHEST = 100.0  # standard deviations; a fall of stocks by 30% in one calm day is 60


def conditional(mean: Array, covariance: Array, known: Array, values: Array) -> tuple[Array, Array]:
    """Compute the normal mean (N,) and covariance (N, N), given the `known` assets' `values`."""
    sd = np.sqrt(np.diag(covariance))[known]
    inverse = np.linalg.pinv(covariance[np.ix_(known, known)] / np.outer(sd, sd), hermitian=True)
    betas = covariance[:, known] / sd @ inverse / sd
    mean, left = mean + betas @ (values - mean[known]), covariance - betas @ covariance[known]
    mean[known], left[known], left[:, known] = values, 0.0, 0.0
    return mean, left


def stress_table(market: Market, positions: pd.Series, moves: Any) -> pd.DataFrame:
    """Tabulate the positions' profits under some moves, for `RiskReport.stress`.

    `positions` is indexed by each asset's place among the market's.
    """
    unit, moves = market.unit, read_amounts(moves, market.assets, "moves")
    named, changes = moves.index.to_numpy(), moves.to_numpy() / unit.scale
    if unit.log and changes.min() == -1:
        raise ValueError(
            f"moves has {moves.min():g} for {market.assets[moves.idxmin()]!r}, and a price of "
            f"zero has no log return. Give a little less, such as {0.99 * moves.min():g}."
        )
    if changes.min() < -1:
        raise ValueError(
            f"moves has {moves.min():g} for {market.assets[moves.idxmin()]!r}, a fall of "
            f"{-changes.min():.0%}. Give it like the returns: a fall of 10% is "
            f"{-unit.scale / 10:g}."
        )
    sizes = np.abs(moves.to_numpy()) / np.sqrt(np.diag(market.covariance))[named]
    if unit.scale >= 100 and 0 < np.abs(changes).max() < 0.01 and sizes.max() < 0.5:
        warn(
            f"The largest of these moves is {np.abs(changes).max():.2%}, which is no stress. Give "
            f"them like the returns: a fall of 10% is {-unit.scale / 10:g}."
        )
    if (sizes := sizes * ~market.is_constant[named]).max() > _FARTHEST:
        warn(
            f"The move of {market.assets[named[sizes.argmax()]]!r} is {sizes.max():.0f} standard "
            "deviations. Its correlations say little about the other assets then, so name theirs."
        )
    # A constant column, such as cash, tells nothing about the others.
    varies = ~market.is_constant
    covariance = market.covariance * (np.outer(varies, varies) | np.eye(len(varies), dtype=bool))
    mean, left = conditional(market.mean, covariance, named, unit.of_profit(changes))
    held, value = positions.index.to_numpy(), positions.to_numpy()
    mean, left = mean[held], left[np.ix_(held, held)]
    change, width = unit.profit(mean), _RANGE * np.sqrt(np.maximum(np.diag(left), 0.0))
    ends = np.sort([value * unit.profit(mean + side * width) for side in (-1, 1)], axis=0)
    table = pd.DataFrame({"position": value, "move": unit.scale * change}, market.assets[held])
    table = table.assign(profit=value * change, profit_low=ends[0], profit_high=ends[1])
    exposure = value * (1 + change * unit.log) / unit.scale  # to what remains, after the move
    total, width = float(value @ change), _RANGE * float(max(exposure @ left @ exposure, 0)) ** 0.5
    table.attrs = {"profit": total, "profit_low": total - width, "profit_high": total + width}
    return table.assign(named=np.isin(held, named))


def replay_table(market: Market, positions: pd.Series, start: Any, end: Any) -> pd.DataFrame:
    """Tabulate the positions' profits over a past period, for `RiskReport.replay`."""
    rows, unit = _rows_between(market.returns.index, start, end), market.unit
    past = market.returns.iloc[rows]
    absent = _absent(market, rows) | past.isna().to_numpy().all(axis=0)
    returns = past.fillna(0.0).to_numpy(copy=True)
    for pattern in np.unique(absent[absent.any(axis=1)], axis=0):
        known = np.flatnonzero(~pattern & ~market.is_constant)
        days = (absent == pattern).all(axis=1)
        betas = np.linalg.solve(market.daily[np.ix_(known, known)], market.daily[known])
        returns[days] = np.where(pattern, returns[days][:, known] @ betas, returns[days])
    held, value = positions.index.to_numpy(), positions.to_numpy()
    change = (1 + unit.profit(returns[:, held])).prod(axis=0) - 1
    table = pd.DataFrame({"position": value, "move": unit.scale * change}, market.assets[held])
    table = table.assign(profit=value * change, by_beta=absent[:, held].any(axis=0))
    period = {"start": spell(past.index[0]), "end": spell(past.index[-1])}
    table.attrs = {"profit": float(value @ change), **period}
    return table


def past_profits(market: Market, book: Array, length: int) -> pd.Series:
    """Compute the book's profit over each past period of `length` rows, by its last row.

    An asset that was not listed borrows its returns, as in the scenarios.
    """
    held, unit = np.flatnonzero(book), market.unit
    own = market.returns.fillna(0.0).to_numpy()
    returns = np.where(_absent(market, slice(None)), market.scenarios.returns(), own)[:, held]
    growth = np.log(np.maximum(1 + unit.profit(returns), 1e-12))
    totals = np.vstack([np.zeros(len(held)), growth.cumsum(axis=0)])
    profits = np.expm1(totals[length:] - totals[:-length]) @ book[held]
    return pd.Series(profits, market.returns.index[length - 1 :], name="profit")


def worst_year(market: Market, book: Array, level: float) -> tuple[float, Any, Any]:
    """Find the year with the highest expected shortfall. Return that, and its first and last row.

    A history of under a year counts whole.
    """
    profits = past_profits(market, book, market.period.steps)
    if profits.empty:
        return np.nan, None, None
    size = min(YEAR, len(profits))
    years = sliding_window_view(profits.to_numpy(), size)
    weights = np.diff(np.minimum(np.arange(size + 1) / (level * size), 1.0))
    shortfall = -np.sort(years, axis=1) @ weights
    # Many years share the same worst days. Of those, take the most volatile.
    is_worst = np.isclose(shortfall, shortfall.max(), rtol=1e-9, atol=0)
    first = int(np.where(is_worst, years.std(axis=1), -1.0).argmax())
    return float(shortfall[first]), profits.index[first], profits.index[first + size - 1]


def _absent(market: Market, rows: slice) -> Array:
    """Mark the cells (n, N) of some rows in which an asset's move is part of no return.

    The return that ends a suspension spans it, so a suspension counts only while it has not ended.
    """
    seen = market.returns.notna().to_numpy()
    is_listed = np.logical_or.accumulate(seen)[rows]
    resumes = np.logical_or.accumulate(seen[rows][::-1])[::-1]
    return market.scenarios.residuals.borrowed[rows] & ~(is_listed & resumes)


def _rows_between(index: pd.Index, start: Any, end: Any) -> slice:
    """Find the rows from one label to another, both included, which the history must cover."""
    span = f"The model's rows run from {spell(index[0])} to {spell(index[-1])}"
    try:
        rows = index.slice_indexer(start, end)
        if isinstance(index, pd.DatetimeIndex):  # a week's grace, for weekends and holidays
            index, grace = index.tz_localize(None), pd.Timedelta(days=7)
            first, last = (pd.Timestamp(str(each)).tz_localize(None) for each in (start, end))
            covered = index[0] - grace <= first and last <= index[-1] + grace
        else:
            covered = index[0] <= start and end <= index[-1]
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{span}; start={start!r} and end={end!r} are not such labels.") from None
    if not covered or rows.start >= rows.stop:
        raise ValueError(f"{span}, so they do not cover start={start!r} to end={end!r}.")
    return rows
