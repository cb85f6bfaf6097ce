"""Reading a file of prices: the options, the order of the steps, and the account of the result."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.options import FLAG, NONE, Rule, check, choice, either, instance, number
from skgarch.datasets._assembly import (
    by_date,
    follows_crsp,
    read_values,
    warn_of_codes,
    warn_of_other_dates,
    warn_of_short_lines,
)
from skgarch.datasets._cells import Grid, find_separator, listed, read_lines, split_cells
from skgarch.datasets._checks import warn_of_shifted_weekdays
from skgarch.datasets._layout import Layout, Request, find_layout
from skgarch.datasets._names import field_of
from skgarch.datasets._rows import Rows, split_rows

_TEXT = either(NONE, instance(str, "a string"))
_CODE = either(instance(str, "a string"), number())
_CODES = Rule(
    lambda value: all(map(_CODE.accepts, value if isinstance(value, list | tuple) else [value])),
    "a word, a finite number or a list of them",
)
_MOST_LINES_LISTED = 100  # pandas copies attrs in most operations, so they must stay small.


def read_prices(
    path: str | os.PathLike,
    *,
    fields: str | Sequence[str] = "close",
    adjusted: bool = True,
    decimal: str | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    layout: str | None = None,
    date_column: str | None = None,
    ticker_column: str | None = None,
    na_values: str | float | Sequence[str | float] | None = None,
) -> pd.DataFrame:
    """Read a CSV or TSV file of prices, as people and spreadsheets save one.

    The layout, the separator and the spelling of dates and numbers are found from the cells, and
    the numbers are checked against that layout. A column or a line that it does not explain is
    named in a warning or an error, with the option that settles it.

    Parameters
    ----------
    path : str or path
        A file of at most 100 MiB. One whose name ends in ".gz" is unpacked.
    fields : str or list of str, default="close"
        Among "open", "high", "low", "close", "volume" and the file's own column names. To name a
        column of the file is to say that its columns are fields, not assets.
    adjusted : bool, default=True
        Take adjusted closes if the file has them, and scale open, high and low to match.
    decimal : {".", ","}, default=None
        The decimal mark.
    date_format : str, default=None
        The spelling of the dates, such as "%d/%m/%y". For Unix times it is "unix_s", "unix_ms",
        "unix_us" or "unix_ns".
    encoding : str, default=None
        None means what the file marks, or else UTF-8, or else Windows-1252 with a warning.
    layout : {"wide", "long", "bars"}, default=None
        "wide" has a column for each asset. "long" has a line for each date and ticker. "bars" has
        a column for each field of one asset, or of several whose names are in the header. Giving
        it also ends the warnings about the columns that this layout leaves out.
    date_column : str, default=None
        The header of the dates.
    ticker_column : str, default=None
        The header of the column that names each line's asset.
    na_values : str, float or list of them, default=None
        Further words and numbers that mean a missing value, such as "not listed" or 0. Codes such
        as -99.99 that are not given are taken as missing with a warning, unless this is an empty
        list, which keeps every number as written.

    Returns
    -------
    DataFrame
        Floats, oldest row first, with a column for each asset. A list of fields gives the
        columns (field, asset). The asset of a file that names none is called "price".

        `attrs["read_as"]` says in one sentence how the file was read. The details are under
        "layout", "encoding", "separator", "decimal", "date_columns", "ticker_column",
        "unused_columns" and "skipped_lines" (the first 100).

    Notes
    -----
    - Layouts: a column for each asset, with one column of dates or one each; a column of tickers,
      which are then sorted; two header rows, as from yfinance or Bloomberg; names such as
      "IBM.Close"; one asset's open, high, low and close.
    - Encodings: UTF-8, UTF-16 and UTF-32. Separators: commas, semicolons, tabs, bars and spaces.
    - Numbers may have decimal points or commas, thousands marks and currency signs, and volumes
      may end in K, M or B. Commas or tabs between prices that all look like 1.234 are taken to
      mean three decimals.
    - Dates: those that the estimators read; two-digit years; a spreadsheet's serial numbers; Unix
      times; a column of times beside the dates.
    - Times with an offset are given in UTC. Where that would move daily rows to another date, or
      put two markets' prices of one date in two rows, the index holds the local dates instead.
    - Missing: blanks, "n/a", "-", "null" and error cells such as "#DIV/0!". Under CRSP's headers
      PERMNO and PRC, a zero is missing and a minus sign is dropped.
    - Passed over: titles, units, totals, footnotes, repeated headers, repeated lines, row numbers,
      and usual extras such as a currency or dividends.
    - Refused, naming the line: two prices for one date; a word or a broken date among the prices;
      a second header that differs from the first.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skgarch.datasets import read_prices
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "prices.csv")
    ...     _ = path.write_text("Datum;SAP\\n31.01.2024;1.160,5\\n30.01.2024;1.162,25\\n")
    ...     prices = read_prices(path)
    >>> prices["SAP"].tolist()
    [1162.25, 1160.5]
    >>> prices.attrs["read_as"]
    "Read 2 dates of 1 asset, with a column for each asset and dates from 'Datum'."
    """
    check("path", path, instance(str | os.PathLike, "the path of a file"))
    check("fields", fields, instance(str | list | tuple, "a name or a list of names"))
    check("adjusted", adjusted, FLAG)
    check("decimal", decimal, either(NONE, choice(".", ",")))
    check("date_format", date_format, _TEXT)
    check("encoding", encoding, _TEXT)
    check("layout", layout, either(NONE, choice("wide", "long", "bars")))
    check("date_column", date_column, _TEXT)
    check("ticker_column", ticker_column, _TEXT)
    check("na_values", na_values, either(NONE, _CODES))
    if ticker_column is not None and layout not in (None, "long"):
        raise ValueError(f'ticker_column needs layout="long" or None; got {layout!r}.')
    asked = [str(name) for name in _as_list(fields)]
    codes = None if na_values is None else _as_list(na_values)

    grid, encoding = _read_grid(path, encoding)
    rows = split_rows(grid.cells, date_column, date_format, wide=layout == "wide")
    body = _blank(rows.body, [str(code).strip() for code in codes or ()])
    found = find_layout(rows, body, Request(layout, ticker_column, asked))
    sources = _resolve(asked, found, adjusted)
    # Open, high and low are scaled by the ratio of the adjusted close to the close.
    known = {field for field, _ in found.labels.values()}
    bars = {"open", "high", "low"} & set(sources.values())
    scaled = bars if adjusted and {"adjusted", "close"} <= known else set()
    needed = {*sources.values(), *(("adjusted", "close") if scaled else ())}
    used = [k for k, (field, _) in found.labels.items() if field in needed]

    values, decimal = read_values(body, used, found, grid.separator, decimal, codes)
    prices = by_date(values, rows, found, date_format)
    warn_of_short_lines(grid, rows, found)
    warn_of_shifted_weekdays(prices.index)
    if date_column is None:
        warn_of_other_dates(rows, found)
    if codes != []:
        warn_of_codes(prices, found)

    tables = {
        name: prices[field] * (prices["adjusted"] / prices["close"])
        if field in scaled
        else prices[field]
        for name, field in sources.items()
    }
    if isinstance(fields, str):
        result = next(iter(tables.values())).rename_axis(columns=None)
    else:
        result = pd.concat(tables, axis=1, names=["field", "asset"])
    result.attrs = _account(prices, rows, found, used, codes != [] and follows_crsp(found))
    result.attrs.update(encoding=encoding, separator=grid.separator, decimal=decimal)
    return result


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _read_grid(path: str | os.PathLike, encoding: str | None) -> tuple[Grid, str]:
    """Split a file at the separator of its lines of prices, and return its encoding too."""
    lines, encoding = read_lines(path, encoding)
    filled = [line for line in lines if re.search(r"\d\D+\d", line)]
    if not filled:
        raise ValueError(f"{os.fspath(path)} holds no prices.")
    return split_cells(lines, find_separator(filled[:: len(filled) // 50 + 1])), encoding


def _blank(cells: pd.DataFrame, words: list[str]) -> pd.DataFrame:
    """Empty the cells that hold one of some words."""
    if not words:
        return cells
    text = np.where(cells.isin(words), "", cells.to_numpy())
    return pd.DataFrame(text, cells.index, cells.columns, dtype=object)


def _resolve(asked: list[str], layout: Layout, adjusted: bool) -> dict[str, str]:
    """Map the name of each field in the result to the field of the file that supplies it."""
    known = list(dict.fromkeys(field for field, _ in layout.labels.values()))
    by_header = {layout.names[k].lower(): field for k, (field, _) in layout.labels.items()}
    sources = {}
    for name in asked:
        # A header such as "Last" stands for the close, unless the file has a better one.
        label = name if name in known else field_of(name) or name
        if label == "close" and "adjusted" in known and (adjusted or "close" not in known):
            sources[label] = "adjusted"
        elif label in known:
            sources[label] = label
        elif layout.kind != "wide" and name.lower() in by_header:
            sources[label] = by_header[name.lower()]
        else:
            raise ValueError(f"fields must be among the file's own, {known}; got {name!r}.")
    if not sources:
        raise ValueError(f"fields must be among the file's own, {known}; got none.")
    return sources


def _account(
    prices: pd.DataFrame, rows: Rows, layout: Layout, used: list[int], crsp: bool
) -> dict[str, Any]:
    """Say how the file was read, in values that JSON can hold."""

    def headers(columns: Sequence[int]) -> list[str]:
        return list(dict.fromkeys(layout.names[k] or f"column {k + 1}" for k in columns))

    def count(amount: int, noun: str) -> str:
        return f"{amount:,} {noun}{'s' * (amount != 1)}"

    when = [*sorted(rows.dated), *layout.time_columns]
    tickers = None if layout.ticker_column is None else headers([layout.ticker_column])[0]
    in_use = {*used, *when, layout.ticker_column}
    unused = headers([k for k in rows.body if k not in in_use])
    source = f"values from {listed(headers(used))}"
    parts = {
        "wide": "a column for each asset",
        "long": f"tickers from {tickers!r}, {source}",
        "bars": source,
    }[layout.kind]
    own = "each asset's own " * (len(rows.dated) > 1)
    sentence = (
        f"Read {count(len(prices), 'date')} of {count(len(prices.columns.unique(1)), 'asset')}, "
        f"with {parts} and {own}dates from {listed(headers(when))}"
    )
    if crsp:
        sentence += "; dropped CRSP's minus signs and took its zeros as missing"
    if unused:
        sentence += f"; did not use {listed(unused)}"
    if rows.skipped:
        sentence += f"; skipped line{'s' * (len(rows.skipped) > 1)} {listed(rows.skipped)}"
    return {
        "read_as": sentence + ".",
        "layout": layout.kind,
        "date_columns": headers(when),
        "ticker_column": tickers,
        "unused_columns": unused,
        "skipped_lines": rows.skipped[:_MOST_LINES_LISTED],
    }
