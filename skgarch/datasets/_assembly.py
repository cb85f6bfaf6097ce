"""From the lines and columns of a price file to one row for each date."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skgarch._io.dates import spell
from skgarch._io.messages import warn
from skgarch._numeric.types import Array
from skgarch.datasets._cells import MAX_BYTES, Grid, listed
from skgarch.datasets._checks import blank_codes, warn_of_impossible_prices
from skgarch.datasets._dates import keep_local_days, to_dates
from skgarch.datasets._layout import Layout
from skgarch.datasets._names import BAR_FIELDS, CLOSES, field_of
from skgarch.datasets._numbers import to_number, to_numbers
from skgarch.datasets._rows import Rows, no_date

_PRICE_FIELDS = {*BAR_FIELDS, *CLOSES} - {"volume"}
_ABBREVIATED = re.compile(r"(?i)([\d.,]+) ?([KMB])")
_EXPONENTS = {"K": "e3", "M": "e6", "B": "e9"}


def read_values(
    body: pd.DataFrame,
    used: list[int],
    layout: Layout,
    separator: str,
    decimal: str | None,
    na_values: Sequence[str | float] | None,
) -> tuple[pd.DataFrame, str]:
    """Read the columns in use as numbers, with NaN for codes. Also return the decimal mark."""
    cells = body[used]
    labels = [layout.labels[k] for k in used]
    volumes = np.array([field == "volume" for field, _ in labels])
    text = cells.to_numpy(copy=True)
    text[:, volumes] = np.vectorize(_unabbreviate, [object])(text[:, volumes])
    descriptions = [f"{field} of {asset!r}" for field, asset in labels]
    if layout.kind == "long":
        descriptions = [f"column {layout.names[k]!r}" for k in cells]
    values, decimal = to_numbers(
        pd.DataFrame(text, cells.index, dtype=object),
        descriptions,
        decimal,
        separator,
        cure="Correct the cell, or give it in na_values=.",
        beside=body[[k for k, (field, _) in layout.labels.items() if field_of(field)]],
    )
    codes = [to_number(v, decimal) if isinstance(v, str) else v for v in na_values or ()]
    values[np.isin(values, codes)] = np.nan
    if na_values != []:
        blank_codes(values, cells.index, descriptions)
        if follows_crsp(layout):
            signed = [layout.names[k].upper() == "PRC" for k in cells]
            values[:, signed] = np.where(values[:, signed] == 0, np.nan, np.abs(values[:, signed]))
    return pd.DataFrame(values, cells.index, cells.columns), decimal


def follows_crsp(layout: Layout) -> bool:
    """Tell whether the file is from CRSP, whose minus sign flags an average of bid and ask."""
    return {"PERMNO", "PRC"} <= {name.upper() for name in layout.names}


def by_date(
    values: pd.DataFrame, rows: Rows, layout: Layout, date_format: str | None
) -> pd.DataFrame:
    """Put each number under its own date, in columns labelled (field, asset)."""
    body, numbers = rows.body, values.to_numpy()
    if layout.ticker_column is None:
        ticker_of, tickers = np.zeros(len(body), int), None
    else:
        ticker_of, tickers = _tickers(body[layout.ticker_column]).factorize(sort=True)
    # A block is a column of dates with the columns of numbers that it dates.
    blocks = _blocks(rows, list(values.columns))
    dated = {k: np.flatnonzero(rows.dated[k].to_numpy()) for k in blocks}
    sizes = [len(positions) for positions in dated.values()]
    series = np.repeat(list(blocks), sizes) + ticker_of[np.concatenate(list(dated.values()))]

    # All columns of dates are read together, so that they agree on the order of day and month.
    spelled = [_spell_dates(rows, layout, k, date_format) for k in blocks]
    cells = pd.Series(np.concatenate([text for text, _ in spelled]), dtype=object)
    dates = keep_local_days(to_dates(cells, spelled[0][1]), cells, pd.Series(series))
    row_of, index = dates.as_unit("us").factorize(sort=True)

    shape = (len(index), values.shape[1], 1 if tickers is None else len(tickers))
    if math.prod(shape) > MAX_BYTES:
        raise ValueError(f"{shape[0]:,} dates of {shape[2]:,} tickers are too many for one table.")
    table = np.full(shape, np.nan)
    for (k, columns), own_rows in zip(blocks.items(), np.split(row_of, np.cumsum(sizes))):
        undated = np.setdiff1d(np.flatnonzero(~np.isnan(numbers[:, columns]).all(axis=1)), dated[k])
        if len(undated):
            raise no_date(body.index[undated[0]], body[k].iloc[undated[0]])
        block, own_tickers = numbers[:, columns][dated[k]], ticker_of[dated[k]]
        clash = _first_clash(own_rows * shape[2] + own_tickers, block)
        if clash is not None:
            raise ValueError(
                f"Line {body.index[dated[k][clash]]} repeats the date "
                f"{spell(index[own_rows[clash]])} with other prices. Keep one. If they are of two "
                "assets, give ticker_column=."
            )
        table[own_rows[:, None], columns, own_tickers[:, None]] = block

    labels = [layout.labels[k] for k in values]
    if tickers is not None:
        labels = [(field, ticker) for field, _ in labels for ticker in tickers]
    header = pd.MultiIndex.from_tuples(labels, names=["field", "asset"])
    return pd.DataFrame(table.reshape(len(index), -1), index.rename("date"), header)


def warn_of_short_lines(grid: Grid, rows: Rows, layout: Layout) -> None:
    """Warn of lines that end before their prices do, as any of their cells may be the lost one."""
    lines, numbered = rows.body.index.to_numpy(), list(layout.labels)
    widths = grid.widths[lines].to_numpy()
    short: set[int] = set()
    for k, positions in _blocks(rows, numbered).items():
        first_column, last_column = numbered[positions[0]], numbered[positions[-1]]
        # A line that ends with its date has no cell that could be misplaced.
        ends_within = (widths > min(k + 1, first_column)) & (widths <= last_column)
        short.update(lines[rows.dated[k].to_numpy() & ends_within])
    if short:
        first, *others = sorted(short)
        more = f" The same goes for the lines {listed(others)}." if others else ""
        warn(
            f"Line {first} has fewer cells than the header, and its last columns were taken to be "
            f"the empty ones.{more} Write a separator for each empty cell."
        )


def warn_of_other_dates(rows: Rows, layout: Layout) -> None:
    """Warn of an unused column of dates that may date some of the prices."""
    main = rows.body[next(iter(rows.dated))]
    for k in rows.unused_dates:
        other = rows.body[k]
        given = other != ""
        # A date that many rows share, such as a week or an expiry, only labels them.
        is_label = 2 * other[given].nunique() <= main[given].nunique()
        if not is_label and not _same_days(main[given], other[given]):
            used, unused = (layout.names[c] or int(c) + 1 for c in (main.name, k))
            warn(
                f"Column {unused!r} holds other dates than column {used!r}, and "
                "was left out. Give date_column= to choose one. If each asset has its own dates, "
                "give their columns the same header."
            )


def warn_of_codes(prices: pd.DataFrame, layout: Layout) -> None:
    """Warn of zeros and minus signs in the columns of prices."""
    signed = layout.kind != "wide" and "PRC" in {name.upper() for name in layout.names}
    warn_of_impossible_prices(prices.loc[:, prices.columns.isin(_PRICE_FIELDS, "field")], signed)


def _same_days(one: pd.Series, other: pd.Series) -> bool:
    try:
        return one.equals(other) or (to_dates(one, None).date == to_dates(other, None).date).all()
    except ValueError:
        return False


def _unabbreviate(cell: str) -> str:
    """Write a volume such as "1.38M" as "1.38e6"."""
    match = _ABBREVIATED.fullmatch(cell)
    return match[1] + _EXPONENTS[match[2].upper()] if match else cell


def _tickers(cells: pd.Series) -> pd.Series:
    if (cells == "").any():
        raise ValueError(f"Line {(cells == '').idxmax()} has no ticker.")
    distinct = cells.drop_duplicates()
    alike = distinct[distinct.str.lower().duplicated(keep=False)]
    if len(alike):
        warn(
            f"The tickers {listed(alike)} differ only in case, and were read as different assets. "
            "If they are one, spell them alike."
        )
    return cells


def _spell_dates(
    rows: Rows, layout: Layout, column: int, date_format: str | None
) -> tuple[Array, str | None]:
    """Join a column of dates with its times of day, and extend `date_format` to match."""
    dated = rows.dated[column].to_numpy()
    dates = rows.body[column].to_numpy()[dated]
    found = [k for k in layout.time_columns if rows.date_column_of[k] == column]
    if not found or ":" in dates[0] or (date_format or "").startswith("unix"):
        return dates, date_format
    times = rows.body.loc[dated, found[0]]
    if times.str.isdigit().all():
        digits = times.str.zfill(4 if times.str.len().max() <= 4 else 6)
        times = digits.str.replace(r"(\d\d)(?=\d)", r"\1:", regex=True)
    clock = times.max().upper()
    if date_format is not None:
        seconds = ":%S" * (clock.count(":") > 1) + ".%f" * ("." in clock)
        half_day = " %p" if " " in clock else "%p"
        date_format += f" %I:%M{seconds}{half_day}" if "M" in clock else f" %H:%M{seconds}"
    return (dates + " " + times).str.strip().to_numpy(), date_format


def _blocks(rows: Rows, columns: list[int]) -> dict[int, list[int]]:
    """Map each column of dates to the positions in `columns` of the columns that it dates."""
    blocks: dict[int, list[int]] = {}
    for position, k in enumerate(rows.date_column_of[columns]):
        blocks.setdefault(k, []).append(position)
    return blocks


def _first_clash(keys: Array, numbers: Array) -> int | None:
    """Find a row that has the key of an earlier row, but other numbers. A repetition is fine."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    earlier = numbers[first[inverse]]
    differs = ((numbers != earlier) & ~(np.isnan(numbers) & np.isnan(earlier))).any(axis=1)
    return int(differs.argmax()) if differs.any() else None
