"""The scheduled events inside a report's horizon, and what each adds to a book's risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skgarch._io.dates import spell
from skgarch._io.messages import enumerate_columns
from skgarch._model.events import EventFactors
from skgarch._numeric.types import Array
from skgarch.risk._market import MEASURES, Market

_UNKNOWN_HOLIDAYS = 1  # An event may come so many rows sooner than the rows' guessed dates say.


def events_table(market: Market, book: Array, level: float) -> pd.DataFrame | None:
    """Tabulate the coming events and what each adds to a book's risk, for `RiskReport.events`."""
    calendar, factors = market.placed.model.event_calendar, market.today.events
    if calendar is None or factors is None:
        return None
    ordinary, horizon, assets = market.without_events(), market.period.steps, market.assets.tolist()
    dates, rows, variances, variance = [], [], [], book @ market.covariance @ book
    for event in calendar.listed(len(market.rows), horizon):
        if event.asset is None and book.any():
            asset, extra = None, np.average(event.added, weights=np.abs(book))
        elif event.asset is not None and book[event.asset]:
            asset, extra = assets[event.asset], event.added[event.asset]
        else:
            continue
        own = event.added / horizon
        others = EventFactors(factors.total - own, factors.common - own * (event.asset is None))
        variances.append(variance - book @ others.apply(ordinary.covariance) @ book)
        dates.append(event.date)
        rows.append([event.step, asset, event.kind, extra])
    index, columns = pd.DatetimeIndex(dates, name="date"), ["step", "asset", "kind", "extra_days"]
    table = pd.DataFrame(rows, index, columns, object).astype({"step": int, "extra_days": float})
    total, without = (each.risk(book[None], level)[0] for each in (market, ordinary))
    table[MEASURES] = _share_out(np.array(variances) / (variance or 1.0), total, total - without)
    return table.sort_index(kind="stable")


def _share_out(shares: Array, total: Array, added: Array) -> Array:
    """Split what all events add to the measures (3,), given their shares (m,) of the variance.

    Taking each event out in turn would mostly measure the noise of the scenarios' tail.
    """
    first_order, sizes = np.outer(shares / 2, total), np.abs(shares)
    return first_order + np.outer(sizes / (sizes.sum() or 1.0), added - first_order.sum(axis=0))


def event_notes(market: Market, book: Array) -> list[str]:
    """Say where the calendar may leave a book's risk too low."""
    calendar = market.placed.model.event_calendar
    if calendar is None:
        return []
    first, horizon, notes = len(market.rows), market.period.steps, []
    coming = [
        event
        for event in calendar.listed(first, horizon + _UNKNOWN_HOLIDAYS)
        if event.asset is None or book[event.asset]
    ]
    inside = [event for event in coming if event.step <= horizon]
    if kinds := sorted({event.kind for event in inside} - set(calendar.kinds_with_past)):
        notes.append(
            f"Events of the kind(s) {kinds} fall within the horizon, but add nothing to the risk: "
            "the model has seen none, and so knows no size. Give their past dates too."
        )
    labels = market.assets.tolist()
    if places := [
        f"{'the market' if event.asset is None else repr(labels[event.asset])} on "
        f"{spell(event.date)}"
        for event in coming[len(inside) :]
    ]:
        notes.append(
            f"Events just beyond the horizon are not in the risk: {enumerate_columns(places)}. A "
            'holiday before them may bring them in; list it with the kind "closed".'
        )
    lacking = calendar.lacking(first, horizon) & ~market.is_constant & (book != 0)
    if calendar.has_firm_events and (names := list(map(repr, market.assets[lacking].tolist()))):
        notes.append(
            "The calendar has no event at all for these positions, or none where their next is "
            f"due: {enumerate_columns(names)}. If one reports within the horizon, its risk is "
            "understated."
        )
    return notes
