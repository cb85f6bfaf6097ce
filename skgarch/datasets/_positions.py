"""Reading a file of positions: how much of each asset is held."""

from __future__ import annotations

import os
import re

import numpy as np
import pandas as pd

from skgarch._io.messages import warn
from skgarch._io.options import NONE, check, choice, either, instance
from skgarch.datasets._cells import SEPARATORS, listed, read_lines, split_cells, split_line, where
from skgarch.datasets._dates import is_counted_date, is_date, keep_local_days, to_dates
from skgarch.datasets._numbers import is_empty, is_number, to_number, to_numbers

# The headers of each column, in lower case and without spaces. An earlier one is preferred.
_HEADERS = {
    "asset": "ticker tickers symbol symbols tickersymbol asset assets ric isin instrument security "
    "stock name",
    "value": "marketvalue mktvalue mktval value currentvalue positionvalue mv exposure amount",
    "quantity": "quantity qty shares units numberofshares",
    "group": "group sector industry assetclass category",
    "date": "date asof asofdate positiondate valuationdate",
}
_UNIT = re.compile(r"\(.*\)|\[.*\]|(?i:[ _](?:in )?(?:usd|eur|gbp|chf|jpy|cad|aud))$")
_TOTAL = re.compile(
    r"(?i)(?:(?:grand|sub|account|portfolio|net)[ -]?)?totals?(?: (?:portfolio|value))?\W*"
    r"|(?:summe|gesamt|gesamtsumme|totale|totaal)\W*"
)
_TOTAL_WORD = re.compile(r"(?i)^(?:(?:sub-?)?totals?|sum)\b|\b(?:sub-?)?totals?\W*$")
HEADER_SEARCH_LINES = 100


def read_positions(
    path: str | os.PathLike,
    *,
    decimal: str | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or TSV file of positions, with the spellings that `read_prices` reads.

    Titles and totals are passed over. Columns that are not used are named in a warning.

    Parameters
    ----------
    path : str or path
        A file whose header names an asset (or ticker, or symbol), and a value (or market value,
        or amount) or a quantity (or shares, or units). It may name a group (or sector) and a date.
    decimal : {".", ","}, default=None
        The decimal mark.
    date_format : str, default=None
        The spelling of the dates, such as "%d/%m/%y".
    encoding : str, default=None
        None means what the file marks, or else UTF-8, or else Windows-1252 with a warning.

    Returns
    -------
    DataFrame
        A row for each lot, in the order of the file. The columns are "asset"; "value", or else
        "quantity"; and "group" and "date" if the file has them. A blank group is "".
    """
    check("path", path, instance(str | os.PathLike, "the path of a file"))
    check("decimal", decimal, either(NONE, choice(".", ",")))
    check("date_format", date_format, either(NONE, instance(str, "a string")))
    check("encoding", encoding, either(NONE, instance(str, "a string")))
    lines, _ = read_lines(path, encoding)
    header_line, separator = _find_header(lines)
    # Titles are blanked, so that a stray quotation mark in one cannot swallow the header.
    grid = split_cells([""] * (header_line - 1) + lines[header_line - 1 :], separator)
    names, body = grid.cells.iloc[0], grid.cells.iloc[1:]
    columns = _choose_columns(names, header_line)
    amount = "value" if "value" in columns else "quantity"
    body = _drop_footer(body[(body != names).any(axis=1)], grid.widths)
    refuse_cells_without_header(body, names)

    amounts, description = body[columns[amount]], f"column {names[columns[amount]]!r}"
    # A total may be spelled in its own way, so only the lots must be readable.
    labels = _labels(body, columns["asset"])
    lots = body.loc[~where(_TOTAL.fullmatch, labels), [columns[amount]]]
    _, decimal = to_numbers(lots, [description], decimal, separator)
    values = amounts.map(lambda cell: to_number(cell, decimal)).astype(float)
    body = body.drop(index=_find_totals(labels, values))
    if body.empty:
        raise ValueError(f"No positions follow the header in line {header_line}.")
    for line, asset in body[columns["asset"]].items():
        if not asset:
            raise ValueError(f"Line {line} has no asset in column {names[columns['asset']]!r}.")
        if is_empty(amounts[line]):
            raise ValueError(f"Line {line} has no {amount} for {asset!r} in {description}.")

    table = {"asset": body[columns["asset"]].tolist(), amount: values[body.index].to_numpy()}
    if "group" in columns:
        table["group"] = body[columns["group"]].tolist()
    if "date" in columns:
        table["date"] = _read_dates(body[columns["date"]], date_format)
    ignored = [name for k, name in names.items() if name and k not in columns.values()]
    if ignored:
        warn(f"These columns of the positions were ignored: {listed(ignored)}.")
    return pd.DataFrame(table)


def _key(name: str) -> str:
    """Reduce a header such as "Market Value (USD)" to "marketvalue"."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name.strip()).lower())


def _find_header(lines: list[str]) -> tuple[int, str]:
    """Return the number of the first line that names an asset and an amount, and its separator."""
    assets = set(_HEADERS["asset"].split())
    amounts = {*_HEADERS["value"].split(), *_HEADERS["quantity"].split()}
    top = [(k, line) for k, line in enumerate(lines[:HEADER_SEARCH_LINES], 1) if line.strip()]
    # Spaces are tried last in all lines, as a title such as "Asset value report" has them too.
    for separators in (SEPARATORS.replace(" ", ""), " "):
        for number, line in top:
            for separator in separators:
                keys = {_key(cell) for cell in split_line(line, separator)}
                if keys & assets and keys & amounts:
                    return number, separator
    if not top:
        raise ValueError("The file of positions is empty: line 1 should be a header.")
    number, line = next((each for each in top if re.search("[\t;|,]", each[1])), top[0])
    raise ValueError(
        f"Line {number}, {line[:60]!r}, is no header of positions. One must name a column asset, "
        "ticker or symbol, and another value, amount, quantity or shares."
    )


def _choose_columns(names: pd.Series, line: int) -> dict[str, int]:
    """Find the column of the assets, of the amounts, and of any groups and dates."""
    keys = names.map(_key)
    columns = {}
    for role, headers in _HEADERS.items():
        best = next((header for header in headers.split() if (keys == header).any()), None)
        if best is None or (role == "quantity" and "value" in columns):
            continue
        found = names[keys == best]
        if len(found) > 1:
            raise ValueError(f"Line {line} names the {role} twice: {listed(found)}. Keep one.")
        columns[role] = found.index[0]
    if "asset" not in columns or not {"value", "quantity"} & set(columns):
        raise ValueError(f"The header in line {line} has a misplaced quotation mark.")
    return columns


def _drop_footer(body: pd.DataFrame, widths: pd.Series) -> pd.DataFrame:
    """Leave out notes below the table: sentences that stand alone in their line."""
    filled = (body != "").sum(axis=1)
    if not (filled > 1).any():
        return body
    last = filled.index[filled > 1][-1]
    notes = []
    for line in body.index[body.index > last]:
        text = "".join(body.loc[line])
        set_apart = widths[line] == 1 or last + 1 not in widths.index or ": " in text
        if set_apart and " " in text and not is_number(text):
            notes.append(line)
    if notes:
        warn(f"These lines below the positions were taken for notes: {listed(notes)}.")
    return body.drop(index=notes)


def refuse_cells_without_header(body: pd.DataFrame, names: pd.Series) -> None:
    """Refuse a line that outruns the header, as "IBM,1,000" does. Row numbers may come first."""
    for k in names.index[names == ""]:
        cells = body.loc[body[k] != "", k]
        if len(cells) and not (k == 0 and where(str.isdigit, cells).all()):
            raise ValueError(
                f"{cells.iloc[0]!r} in line {cells.index[0]} has no header. Name its column, or "
                "put quotes around cells that hold the separator."
            )


def _labels(body: pd.DataFrame, asset_column: int) -> pd.Series:
    """Return each line's asset. A line that has none may say "Total" in another column."""
    labels = body[asset_column].copy()
    for line in labels.index[where(lambda cell: not cell.strip("-"), labels)]:
        says_total = any(_TOTAL.fullmatch(c) or _TOTAL_WORD.search(c) for c in body.loc[line])
        labels[line] = "Total" if says_total else ""
    return labels


def _find_totals(labels: pd.Series, values: pd.Series) -> list[int]:
    """Find the lines of totals and subtotals.

    "Total SA" and "SUM" are also assets, so such a label counts only if its amount adds up.
    """
    plain = where(_TOTAL.fullmatch, labels)
    possible = plain | where(_TOTAL_WORD.search, labels)
    if len(labels) and labels.iloc[-1] == "":  # A total in the last line often has no label.
        possible.iloc[-1] = True
    totals: list[int] = []
    for line in labels.index[possible]:
        lots = values[~plain].drop(index=[*totals, line], errors="ignore")
        above = lots.loc[:line]
        sums = [above.loc[max(totals, default=0) :], above, lots]
        label, fewest = labels[line], 1 if labels[line] else 2
        adds_up = any(len(part) >= fewest and _adds_up(part, values[line]) for part in sums)
        if plain[line]:
            totals.append(line)
            if not adds_up and not np.isnan(values[line]):
                warn(f"Line {line}, {label!r}, was left out as a total, but it does not add up.")
        elif adds_up:
            totals.append(line)
            warn(f"Line {line} is the sum of other lines, so it was left out as a total.")
        elif " " in label:
            warn(f"Line {line}, {label!r}, is no sum of other lines, so it was kept as a position.")
    return totals


def _adds_up(parts: pd.Series, total: float) -> bool:
    """Tell whether amounts add up to a total, apart from the rounding of each."""
    step = 1.0 if (parts % 1 == 0).all() else 0.01
    return bool(abs(parts.sum() - total) <= min(step * len(parts) / 2, 1e-3 * parts.abs().sum()))


def check_dates(cells: pd.Series, date_format: str | None) -> None:
    """Name the line of the first date that is blank or broken."""
    dated = is_date(cells, date_format)
    if date_format is None and not dated.any():
        dated = where(is_counted_date, cells)
    if not dated.all():
        line = dated.idxmin()
        raise ValueError(
            f"Line {line} has {cells[line]!r} for a date. Correct it, or give date_format=."
        )


def _read_dates(cells: pd.Series, date_format: str | None) -> pd.DatetimeIndex:
    """Read the dates of the lots."""
    check_dates(cells, date_format)
    lots = cells.index.to_series()
    return keep_local_days(to_dates(cells, date_format), cells, lots).as_unit("us")
