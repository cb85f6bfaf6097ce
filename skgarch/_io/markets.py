"""Warnings of what a market's calendar, hours and rules do to its returns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.panel import Panel
from skgarch._numeric.types import Array

_FEWEST_ROWS = 20
# New York leads Europe with a correlation of about 0.25, and Tokyo with 0.4. A lead counts if it is
# that strong, and if it is at least this share of the correlation within a row.
_LEAD, _LEAD_SHARE, _MOST_LEADERS = 0.2, 0.5, 64
# A return is at a price limit, or near it, beyond these shares of the column's largest move.
_AT_LIMIT, _NEAR_LIMIT = 0.985, 0.9
_FEWEST_AT_LIMIT = 6  # rows


def warn_of_calendars(panel: Panel, targets: Array) -> None:
    """Name columns that trade at different times, or on fewer days of the week than the table."""
    if len(targets) > 1 and not (seen := ~np.isnan(panel.values[:, targets])).all():
        labels = [panel.table.labels[column] for column in targets]
        # The rows from each column's first return to its last.
        listed = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
        _warn_of_no_common_rows(seen, listed, labels)
        if isinstance(dates := panel.table.index, pd.DatetimeIndex | pd.PeriodIndex):
            days = np.asarray(dates[panel.sources].day_of_week)  # an empty row may have no date
            _warn_of_weekends(days, seen, listed, labels)


def warn_of_leads(panel: Panel, targets: Array) -> None:
    """Name columns that follow another by a row, as an earlier market follows a later one."""
    if len(targets) < 2:
        return
    signs = np.sign(np.nan_to_num(panel.values[:, targets])).astype(np.float32)
    leaders = np.unique(np.linspace(0, len(targets) - 1, _MOST_LEADERS).astype(int))
    signs -= np.abs(signs) * signs.sum(axis=0) / np.maximum(np.abs(signs).sum(axis=0), 1)

    def correlations(first: Array, second: Array) -> tuple[Array, Array]:
        count = np.maximum((first != 0).T.astype(np.float32) @ (second != 0).astype(np.float32), 1)
        # Signs are immune to crashes. For normal returns, the sine gives their correlation.
        return np.sin(np.pi / 2 * (first.T @ second) / count), count

    ahead, count = correlations(signs[:-1, leaders], signs[1:])
    behind = correlations(signs[1:, leaders], signs[:-1])[0]
    excess = np.abs(ahead) - np.abs(behind)
    # The more pairs there are, the more standard errors chance alone can reach.
    by_chance = (3.5 + np.sqrt(2 * np.log(excess.size))) * np.pi / 2 / np.sqrt(count)
    at_once = np.abs(correlations(signs[:, leaders], signs)[0])
    is_lead = np.abs(excess) > np.maximum(np.maximum(_LEAD, by_chance), _LEAD_SHARE * at_once)
    if not is_lead.any():
        return
    row, other = np.unravel_index(np.abs(excess * is_lead).argmax(), excess.shape)
    pair = [panel.table.labels[targets[k]] for k in (leaders[row], other)]
    first, second = pair if excess[row, other] > 0 else pair[::-1]
    strength = max(ahead[row, other], behind[row, other], key=abs)
    warn(
        f"Column {first!r} leads {second!r} by a row, with a correlation of {strength:.2f}, as "
        "when markets close hours apart. Such markets move together more over several days than "
        'the forecast correlations say. Risk from historical scenarios (method="historical") keeps '
        "the lead; for covariances, fit weekly returns."
    )


def warn_of_price_limits(panel: Panel, targets: Array, columns: Array, ends: Array) -> None:
    """Name columns (N, n) whose returns pile up at their `ends` (2, N), the least and greatest."""
    places = []
    for end, beyond in zip(ends, (np.less, np.greater)):
        near = np.count_nonzero(beyond(columns, _NEAR_LIMIT * end[:, None]), axis=1)
        for k in np.flatnonzero((near >= _FEWEST_AT_LIMIT) & (ends[0] < 0) & (ends[1] > 0)):
            pile = columns[k][beyond(columns[k], _AT_LIMIT * end[k])]
            if len(pile) >= max(_FEWEST_AT_LIMIT, 0.6 * near[k]) and _is_limit(pile, columns[k]):
                label = panel.table.labels[targets[k]]
                places.append(f"column {label!r} has {len(pile)} at about {end[k]:.3g}")
    if places:
        warn(
            f"Returns pile up at a daily price limit: {enumerate_columns(places)}. A move that is "
            "stopped goes on the next day, so one day's value at risk may lie beyond the limit, "
            'and a position may not be closed there. Take several days, with method="historical".'
        )


def _is_limit(pile: Array, returns: Array) -> bool:
    """Tell whether a pile of extreme returns comes from an exchange's price limit."""
    sizes = np.abs(returns[returns == returns])
    if np.mean(sizes == 0) > 0.1 or not 1.5 < abs(pile[0]) / sizes.mean() < 12:
        return False  # coarse ticks, or bad ones
    # `Winsorizer` makes returns that are equal, and no round number.
    end = pile[np.abs(pile).argmax()]
    if np.isclose(pile, end, rtol=1e-9, atol=0).mean() < 0.5:
        return True
    with np.errstate(over="ignore"):
        percents = np.array([100 * end, 100 * np.expm1(end), 100 * np.expm1(end / 100)])
    return bool(np.isclose(percents, percents.round(1), rtol=1e-6, atol=0).any())


def _warn_of_no_common_rows(seen: Array, listed: Array, labels: list) -> None:
    sparse = np.flatnonzero(seen.sum(axis=0) < 0.75 * listed.sum(axis=0))
    own, others = seen[:, sparse].T.astype(np.float32), seen.astype(np.float32)
    # Each one's returns while the other was listed.
    could = np.minimum(own @ listed.astype(np.float32), listed[:, sparse].T @ others)
    if len(apart := np.argwhere((could >= _FEWEST_ROWS) & (own @ others < 0.25 * could))):
        first, second = labels[sparse[apart[0, 0]]], labels[apart[0, 1]]
        warn(
            f"Columns {first!r} and {second!r} have few or no rows in common, so their correlation "
            "cannot be estimated. If they are closes of the same days at different hours, put them "
            "in one row first, as with prices.groupby(prices.index.normalize()).last()."
        )


def _warn_of_weekends(days: Array, seen: Array, listed: Array, labels: list) -> None:
    by_day = np.eye(7, dtype=np.float32)[:, days]
    rows, traded = by_day @ listed, by_day @ seen
    share = traded / np.maximum(rows, 1)
    # The closed days must be a real part of the table, and the column must trade on the others.
    closed = (share < 0.05) & (rows >= np.maximum(0.05 * rows.sum(axis=0), 4))
    if len(found := np.flatnonzero(closed.any(axis=0) & ((share > 0.7).sum(axis=0) >= 4))):
        places = [f"column {labels[k]!r}" for k in found]
        warn(
            f"The table has weekends, on which these are closed: {enumerate_columns(places)}. "
            "A forecast counts every row as a trading day, so their week gets the variance of all "
            "its rows. Drop those days from the prices, before returns are taken."
        )
