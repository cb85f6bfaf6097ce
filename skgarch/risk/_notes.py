"""What a reader of a report must know of the data behind it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skgarch._engine.universe import IDLE_ROWS
from skgarch._io import health, markets
from skgarch._io.dates import spell
from skgarch._io.messages import collected
from skgarch._io.panel import arrange
from skgarch._io.table import read_table
from skgarch._numeric.types import Array
from skgarch.risk._document import counted
from skgarch.risk._market import Market
from skgarch.risk._stress import YEAR
from skgarch.risk._units import Unit

_JUMP = 10.0  # A move of so many forecast standard deviations gets a note.
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100])
_SPLIT_TOLERANCE = 0.06  # in the logarithm, for the day's own move
_STALE_ROWS = 5


def data_notes(market: Market, assets: Array) -> list[str]:
    """Describe what happened to some assets in the last year, and then the faults of all rows."""
    notes, z = [], market.scenarios.residuals.standardized
    for k in assets.tolist():
        returns, label = market.returns.iloc[:, k], market.assets.tolist()[k]
        events = [
            *_listing(returns, market.is_constant[k]),
            *_gaps(returns),
            *_jumps(returns, z[:, k], market.unit),
        ]
        notes += [f"{label!r} {event}" for event in events]
    targets = market.placed.model.targets
    with collected() as faults:
        panel = arrange(read_table(market.rows.reset_index(drop=True)))
        panel = panel._replace(table=panel.table._replace(index=market.rows.index))
        health.check_new_rows(panel, targets, market.placed.ordinary)
        markets.warn_of_calendars(panel, targets)
        markets.warn_of_leads(panel, targets)
        columns = panel.values.T[targets]
        markets.warn_of_price_limits(panel, targets, columns, np.array(health.extremes(columns.T)))
    if not market.placed.model.outcome.converged:
        faults.append("The model's estimation did not converge.")
    return [*notes, *_spacing(market.rows.index), *faults]


def _spacing(index: pd.Index) -> Iterator[str]:
    if isinstance(index, pd.DatetimeIndex):
        days = (index[1:] - index[:-1]).median() / pd.Timedelta(days=1)
        if not 0.75 < days < 4:
            usual = f"{days:.0f} days" if days > 1 else f"{24 * days:.2g} hours"
            yield f'The rows are usually {usual} apart. A "day" here means one row.'


def _listing(returns: pd.Series, is_constant: bool) -> Iterator[str]:
    count = int(returns.count())
    if is_constant:
        yield "has constant returns, so it counts as riskless, like cash."
    elif not count:
        yield "is a new listing, with no return yet. Its risk is that of its peers."
    elif count < 2 * YEAR and returns.iloc[:IDLE_ROWS].isna().all():
        yield (
            f"is a new listing, with {counted(count, 'return')} from "
            f"{spell(returns.first_valid_index())}. Its risk leans on that of its peers."
        )


def _gaps(returns: pd.Series) -> Iterator[str]:
    """Describe an asset's suspensions in the last year, and missing or stale latest prices."""
    seen, dates = np.flatnonzero(returns.notna()), returns.index
    if not len(seen):
        return
    for before, after in zip(seen[-YEAR - 1 : -1], seen[-YEAR - 1 :][1:]):
        if after - before > IDLE_ROWS // 2 and after >= len(dates) - YEAR:
            yield (
                f"was suspended, with no price from {spell(dates[before + 1])} to "
                f"{spell(dates[after - 1])}. The move across that gap counts as one day's."
            )
    if idle := len(dates) - 1 - seen[-1]:
        cause = "It may be suspended or delisted" if idle > 1 else "Its market may be closed"
        yield (
            f"has had no price since {spell(dates[seen[-1]])}, for {counted(idle, 'row')}. "
            f"{cause}. It keeps the risk of a trading day, and its price can jump further when it "
            "resumes."
        )
    if (stale := int((returns.to_numpy()[seen][::-1] == 0).cumprod().sum())) >= _STALE_ROWS:
        yield (
            f"has not moved in its last {stale} rows. If it is suspended or delisted, its risk is "
            "understated: leave those prices empty."
        )


def _jumps(returns: pd.Series, z: Array, unit: Unit) -> Iterator[str]:
    """Describe an asset's huge moves in the last year, and say which look like stock splits."""
    for row in np.flatnonzero((np.abs(z) >= _JUMP) & returns.notna().to_numpy()):
        if row >= len(z) - YEAR:
            change = float(unit.profit(returns.iloc[row]))
            misses = np.abs(abs(np.log(max(1 + change, 1e-9))) - np.log(_SPLITS))
            cause = "from news or a bad price"
            if misses.min() < _SPLIT_TOLERANCE:
                ratio = _SPLITS[misses.argmin()]
                terms = f"{ratio:g}-for-1" if change < 0 else f"1-for-{ratio:g}"
                cause = f"as an unadjusted {terms} split would make it"
            yield (
                f"moved by {change:+.0%} on {spell(returns.index[row])}, {cause}. If that is no "
                "true return, correct the prices: it raises the asset's risk for weeks."
            )
