"""The commands' files and arguments, as the library takes them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.dates import spell
from skgarch._io.messages import enumerate_columns, warn
from skgarch.datasets import read_prices
from skgarch.datasets._events import read_event_file
from skgarch.datasets._positions import read_positions
from skgarch.risk._positions import locate_assets

_REVISED = 1e-6  # a price that changes by less was only rounded


def prices(path: Path, reading: dict[str, Any]) -> pd.DataFrame:
    """Read a file of prices. One at or below zero counts as missing, as feeds mark gaps so."""
    with _naming(path):
        table = read_prices(path, **reading)
    table.attrs = {}
    if (unusable := table <= 0).any(axis=None):
        places = [
            f"{name!r} in {rows.sum()} row(s) from {spell(rows.idxmax())}"
            for name, rows in unusable.items()
            if rows.any()
        ]
        warn(f"Prices at or below zero were left out: {enumerate_columns(places)}.")
    if len(table := table.mask(unusable).dropna(how="all")) < 3:
        raise ValueError(f"{path} has prices for {len(table)} date(s). A model needs hundreds.")
    return table


def lots(path: Path, reading: dict[str, Any], prices: pd.DataFrame) -> pd.DataFrame:
    """Read a file of positions, each of which must have prices."""
    spelling = {name: reading.get(name) for name in ("decimal", "date_format", "encoding")}
    with _naming(path):
        table = read_positions(path, **spelling)
    check_priced(table["asset"], prices, str(path))
    if "date" in table:
        dates, zone = table["date"].dt.tz_localize(None), prices.index.tz
        table["date"] = dates if zone is None else dates.dt.tz_localize(zone)
    return table


def events(path: Path, reading: dict[str, Any]) -> pd.DataFrame:
    """Read a file of scheduled events."""
    with _naming(path):
        spelling = {name: reading.get(name) for name in ("date_format", "encoding")}
        return read_event_file(path, **spelling)


def check_priced(assets: Iterable[str], prices: pd.DataFrame, source: str) -> None:
    """Refuse assets that have no column, or an empty one."""
    locate_assets(assets, prices.columns[prices.notna().any()], source)


def latest(lots: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """Keep the lots of the last date, if they have dates."""
    if "date" not in lots:
        return lots
    if (last := lots["date"].max()) != prices.index[-1] or lots["date"].nunique() > 1:
        warn(
            f"The positions are the {(lots['date'] == last).sum()} of {len(lots)} lines that are "
            f"dated {spell(last)}. The prices run to {spell(prices.index[-1])}."
        )
    return lots[lots["date"] == last]


def values(lots: pd.DataFrame, prices: pd.DataFrame) -> pd.Series:
    """Value each lot in money. A quantity is valued at its asset's last price."""
    if "value" in lots:
        return lots.set_index("asset")["value"]
    quantities = lots.set_index("asset")["quantity"]
    return quantities * prices.ffill().iloc[-1][quantities.index].to_numpy()


def daily_values(lots: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """Value the book in money at the start of each row, from the first row that has a book.

    The lines of a date are the whole book at its close, so they earn the next row's return.
    """
    amount = "value" if "value" in lots else "quantity"
    books = lots.groupby(["date", "asset"])[amount].sum().unstack(fill_value=0.0)
    books = books.reindex(prices.index, method="ffill").dropna(how="all")
    if amount == "quantity":
        worth = books * prices.ffill().loc[books.index, books.columns]
        if (unknown := worth.isna() & (books != 0)).any(axis=None):
            asset = unknown.any().idxmax()
            raise ValueError(
                f"{asset!r} is held on {spell(unknown[asset].idxmax())}, before its first price."
            )
        books = worth.fillna(0.0)
    return books.shift().iloc[1:]


def stress_tests(arguments: list[str] | None) -> dict[str, dict[str, float]] | None:
    """Read the values of --stress into moves, by title."""
    tests = {}
    for argument in arguments or ():
        try:
            pairs = [part.rsplit("=", 1) for part in argument.split(",")]
            moves = {asset.strip(): float(move.strip().removesuffix("%")) for asset, move in pairs}
        except ValueError:
            raise ValueError(f"--stress must be like SPY=-10,TLT=3; got {argument!r}.") from None
        if len(moves) < len(pairs):
            raise ValueError(f"--stress names an asset twice in {argument!r}. Repeat the flag.")
        tests[", ".join(f"{asset} {move:+g}%" for asset, move in moves.items())] = moves
    return tests or None


def note_revisions(old: pd.DataFrame, new: pd.DataFrame) -> None:
    """Warn of the prices that differ between two files, where both have the date and the asset."""
    old, new = old.align(new, join="inner")
    if old.empty:
        raise ValueError("--previous has no date and asset in common with the prices.")
    revised, places = (np.abs(new / old - 1) > _REVISED) | (old.isna() != new.isna()), []
    for asset in revised.columns[revised.any()]:
        date = revised.index[revised[asset]][-1]
        change = f"from {old.at[date, asset]:g} to {new.at[date, asset]:g}".replace("nan", "none")
        count = int(revised[asset].sum())
        places.append(
            f"{asset!r} on {spell(date)}, {change}" + f", and {count - 1} earlier" * (count > 1)
        )
    if places:
        warn(f"Prices were revised since the previous file: {enumerate_columns(places)}.")


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Say which of the files an error is about."""
    try:
        yield
    except (ValueError, EOFError, LookupError) as error:
        raise ValueError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
