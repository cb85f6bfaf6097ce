"""From the lines and columns of a price file to one row for each date."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skgarch._io.dates import spell
from skgarch._io.messages import warn
from skgarch.datasets._cells import Grid, listed
from skgarch.datasets._checks import blank_codes, warn_of_impossible_prices
from skgarch.datasets._dates import keep_local_days, to_dates
from skgarch.datasets._layout import Layout
from skgarch.datasets._names import BAR_FIELDS, CLOSES
from skgarch.datasets._numbers import to_number, to_numbers
from skgarch.datasets._rows import Rows, no_date

_PRICE_FIELDS = {*BAR_FIELDS, *CLOSES} - {"volume"}
_ABBREVIATED = re.compile(r"(?i)([\d.,]+) ?([KMB])")
_EXPONENTS = {"K": "e3", "M": "e6", "B": "e9"}


def read_values(
    cells: pd.DataFrame,
    layout: Layout,
    separator: str,
    decimal: str | None,
    na_values: Sequence[str | float] | None,
) -> tuple[pd.DataFrame, str]:
    """Read the columns in use as numbers, with NaN for codes. Also return the decimal mark."""
    labels = [layout.labels[k] for k in cells]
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
    blocks = dict(list(values.columns.to_series().groupby(rows.date_column_of)))
    tickers = None if layout.ticker_column is None else _tickers(rows.body[layout.ticker_column])
    # All columns of dates are read together, so that they agree on the order of day and month.
    spelled = {k: _spell_dates(rows, layout, k, date_format) for k in blocks}
    cells = pd.concat({k: text for k, (text, _) in spelled.items()})
    block_of, line_of = cells.index.get_level_values(0), cells.index.get_level_values(1)
    series = pd.Series(block_of) if tickers is None else tickers[line_of]
    dates = to_dates(cells, next(form for _, form in spelled.values()))
    dates = keep_local_days(dates, cells, series).as_unit("us").rename("date")

    tables = []
    for k, columns in blocks.items():
        table, dated = values[columns.tolist()], rows.dated[k]
        undated = table.index[~dated & table.notna().any(axis=1)]
        if len(undated):
            raise no_date(undated[0], rows.body.loc[undated[0], k])
        labels = [layout.labels[column] for column in columns]
        table = table[dated].set_axis(
            pd.MultiIndex.from_tuples(labels, names=["field", "asset"]), axis=1
        )
        own_tickers = None if tickers is None else tickers[dated]
        tables.append(_one_row_a_date(table, dates[block_of == k], own_tickers))
    return pd.concat(tables, axis=1, sort=False).sort_index()


def warn_of_short_lines(grid: Grid, rows: Rows, layout: Layout) -> None:
    """Warn of lines that end before their prices do, as any of their cells may be the lost one."""
    widths = grid.widths[rows.body.index]
    short: set[int] = set()
    for k, columns in pd.Series(list(layout.labels), layout.labels).groupby(rows.date_column_of):
        # A line that ends with its date has no cell that could be misplaced.
        fewest = min(k + 1, min(columns)) + 1
        short.update(widths.index[rows.dated[k] & widths.between(fewest, max(columns))])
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
    return cells.astype(str).rename("asset")


def _spell_dates(
    rows: Rows, layout: Layout, column: int, date_format: str | None
) -> tuple[pd.Series, str | None]:
    """Join a column of dates with its times of day, and extend `date_format` to match."""
    dates = rows.body.loc[rows.dated[column], column]
    found = [k for k in layout.time_columns if rows.date_column_of[k] == column]
    if not found or ":" in dates.iloc[0] or (date_format or "").startswith("unix"):
        return dates, date_format
    times = rows.body.loc[dates.index, found[0]]
    if times.str.isdigit().all():
        digits = times.str.zfill(4 if times.str.len().max() <= 4 else 6)
        times = digits.str.replace(r"(\d\d)(?=\d)", r"\1:", regex=True)
    clock = times.max().upper()
    if date_format is not None:
        seconds = ":%S" * (clock.count(":") > 1) + ".%f" * ("." in clock)
        half_day = " %p" if " " in clock else "%p"
        date_format += f" %I:%M{seconds}{half_day}" if "M" in clock else f" %H:%M{seconds}"
    return (dates + " " + times).str.strip(), date_format


def _one_row_a_date(
    prices: pd.DataFrame, dates: pd.Index, tickers: pd.Series | None
) -> pd.DataFrame:
    """Index the lines by date, and spread tickers over columns. A repeated line counts once."""
    lines, index = prices.index, dates
    if tickers is not None:
        prices = prices.droplevel("asset", axis=1)
        index = pd.MultiIndex.from_arrays([dates, tickers])
    repeated = index.duplicated()
    if repeated.any():
        keyed = pd.DataFrame(np.column_stack([index.factorize()[0], prices.to_numpy()]))
        clash = repeated & ~keyed.duplicated().to_numpy()
        if clash.any():
            raise ValueError(
                f"Line {lines[clash][0]} repeats the date {spell(dates[clash][0])} with other "
                "prices. Keep one. If they are of two assets, give ticker_column=."
            )
    prices = prices.set_axis(index)[~repeated]
    return prices if tickers is None else prices.unstack("asset")
