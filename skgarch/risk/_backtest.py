"""How a book's value at risk would have fared, with a model that was refitted every year."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._engine.forecast import has_forecast, read_weights
from skgarch._engine.horizon import trailing_sums
from skgarch._io.messages import collected, enumerate_columns
from skgarch._numeric.types import Array
from skgarch.model_selection import rolling_forecast
from skgarch.risk._document import counted
from skgarch.risk._stress import YEAR
from skgarch.risk._units import Unit
from skgarch.stats._backtests import judge_breaches

_FEWEST_TESTED = 50


class Backtest(NamedTuple):
    """Each period's "profit" and "value_at_risk" in money, whether it is a "breach", and tests."""

    table: pd.DataFrame
    statistics: dict[str, Any]
    notes: list[str]  # of the assets that it had to leave out
    unit: Unit


def run_backtest(
    model: Any, rows: pd.DataFrame, positions: Any, unit: Unit, horizon: int, level: float, n: int
) -> Backtest:
    """Forecast up to the last n rows, each from a fit to all the rows before its year.

    Positions are in money: a Series, or a DataFrame whose rows hold from their dates on. Profits
    and forecasts are both the sum of positions times returns.
    """
    if (n := min(n, len(rows) - YEAR - horizon)) < _FEWEST_TESTED:
        raise ValueError(
            f"A backtest needs {YEAR + horizon + _FEWEST_TESTED} rows, {_FEWEST_TESTED} of them "
            "with positions."
        )
    edges = [len(rows) - n, *range(len(rows) - YEAR * ((n - 1) // YEAR), len(rows) + 1, YEAR)]
    windows = [
        (np.arange(first), np.arange(first, stop)) for first, stop in itertools.pairwise(edges)
    ]
    with collected():  # each year's fit would repeat what is said of all the rows
        past = rolling_forecast(model, rows, windows, horizon=horizon, cumulative=True, n_paths=100)
    # Each period is of the book with which it began.
    if isinstance(positions, pd.DataFrame):
        starts = rows.index[-n - horizon + 1 :][:n]
        positions = positions.reindex(starts, method="ffill").set_axis(past.index)
    # An asset is left out of both sides if it had too few rows for a year's fit. So is one that has
    # stopped trading, whose risk would hide the breaches of the others.
    returns, wanted = rows[past.columns].to_numpy(), read_weights(past, positions)
    is_young = ~has_forecast(past)
    is_idle = ~past.active.to_numpy() & (trailing_sums(1.0 * ~np.isnan(returns), horizon)[-n:] == 0)
    held: Array = wanted * ~(is_young | is_idle)
    notes = [
        *_left_out("too few earlier prices", (wanted != 0) & is_young, past.columns),
        *_left_out("no prices", (wanted != 0) & is_idle & ~is_young, past.columns),
    ]
    with collected():  # the notes say it in terms of the book
        weights = pd.DataFrame(held, past.index, past.columns)
        risk = past.value_at_risk(level, weights, method="historical")
    sums = trailing_sums(np.nan_to_num(returns), horizon)[-n:]
    table = pd.DataFrame({"profit": (held * sums).sum(axis=1), "value_at_risk": risk}) / unit.scale
    table = table[held.any(axis=1)]
    if len(table) < _FEWEST_TESTED:
        raise ValueError(f"Only {len(table)} periods have a position with enough earlier prices.")
    table["breach"] = table["profit"] < -table["value_at_risk"]
    return Backtest(table, _judge(table, horizon, level), notes, unit)


def _left_out(reason: str, cells: Array, assets: pd.Index) -> list[str]:
    counts = zip(assets.tolist(), cells.sum(axis=0))
    places = [f"{asset!r} for {counted(count, 'day')}" for asset, count in counts if count]
    return [f"Left out while they had {reason}: {enumerate_columns(places)}."] if places else []


def _judge(table: pd.DataFrame, horizon: int, level: float) -> dict[str, Any]:
    """Count the breaches, and test their rate and their clustering."""
    hits = table["breach"].to_numpy()
    rate, clusters, light = judge_breaches(hits, horizon, level)
    return {
        "horizon": horizon,
        "periods": len(hits),
        "breaches": int(hits.sum()),
        "expected_breaches": level * len(hits),
        "rate_pvalue": rate.pvalue,
        "clustering_pvalue": clusters.details["independence_pvalue"],
        "last_year_periods": light.details["n_rows"],
        "last_year_breaches": light.details["n_breaches"],
        "zone": light.details["zone"],
    }
