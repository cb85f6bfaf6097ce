"""Sorting the lines of a price file into header, prices and the rest, by its dates."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.dates import looks_like_date
from skgarch._io.messages import warn
from skgarch.datasets._cells import listed, where
from skgarch.datasets._dates import is_counted_date, is_date
from skgarch.datasets._names import DATE, TICKER, TOTAL, fields_of, has_closes, names_a_time
from skgarch.datasets._numbers import is_empty, is_number

_HEADER_SEARCH_ROWS = 100
_PLAIN_DATE = re.compile(r"(?i)(?:dates?|dat[aou]m?|fecha|day|unnamed)(?:\.\d+)?")


class Rows(NamedTuple):
    """The header and the lines of prices. Columns keep their numbers from the file."""

    names: pd.Series | None  # The row that names the columns.
    assets: pd.Series | None  # If that row names fields, the row that names their assets.
    body: pd.DataFrame
    dated: dict[int, pd.Series]  # For each column of dates in use, the lines that have one.
    date_column_of: pd.Series  # For each of the other columns, the column that dates it.
    unused_dates: list[int]
    skipped: list[int]  # The lines of titles, units, totals and notes.


def split_rows(
    cells: pd.DataFrame, date_column: str | None, date_format: str | None, wide: bool
) -> Rows:
    """Find the dates, the header above them, and what each of the other lines is."""
    main, on_date = _find_dates(cells, date_column, date_format)
    # A title may be a date too, so the prices begin with the first date that has numbers beside it.
    beside = cells.drop(columns=main)
    lines = itertools.compress(zip(cells.index, beside.to_numpy()), on_date)
    first = next((line for line, row in lines if any(map(is_number, row))), None)
    if first is None:
        raise ValueError("No date has numbers beside it. If dates run along a row, transpose it.")
    others = _other_dates(beside, first, date_format)
    above = cells.loc[:first][~on_date.loc[:first]]
    dated = {main: on_date} | {k: others[k] for k in others if _is_twin(above, main, k)}
    has_date = pd.concat(dated, axis=1).any(axis=1)
    top = cells.loc[:first][~has_date.loc[:first]]
    has_date &= cells.index > max(top.index, default=0)

    body = cells[has_date]
    rest = [k for k in cells if k != main and k not in others]
    columns = zip(rest, body[rest].to_numpy().T)
    numeric = [k for k, column in columns if any(map(is_number, set(column)))]
    if _assign_dates(sorted(dated), numeric, numeric).nunique() < len(dated):
        # Columns of dates belong to separate assets only if each has prices beside it.
        dated = {main: on_date}
    date_column_of = _assign_dates(sorted(dated), rest, numeric)
    names, assets = _choose_header(
        _spread_titles(top, date_column_of), main, numeric, date_column, wide
    )
    used = [row.name for row in (names, assets) if row is not None]
    skipped = cells[~has_date].drop(index=used)
    _explain_skipped(skipped, top, names, main, numeric, body.index)
    return Rows(
        names,
        assets,
        body,
        {k: lines[has_date] for k, lines in dated.items()},
        date_column_of,
        [k for k in others if k not in dated],
        skipped.index.tolist(),
    )


def _headed(cells: pd.DataFrame) -> dict[int, set[str]]:
    """Return the first cells of each column, among which is its header."""
    return dict(zip(cells, map(set, cells.iloc[:_HEADER_SEARCH_ROWS].to_numpy().T)))


def _find_dates(
    cells: pd.DataFrame, date_column: str | None, date_format: str | None
) -> tuple[int, pd.Series]:
    """Return the main column of dates, and the lines that have one."""
    heads = _headed(cells)
    if date_column is not None:
        named = candidates = [k for k in cells if date_column in heads[k]]
        if not named:
            raise ValueError(f"date_column must be a header in the file; got {date_column!r}.")
    else:
        words = {k: [cell for cell in heads[k] if not cell[:1].isdigit()] for k in cells}
        named = [k for k in cells if any(map(DATE.fullmatch, words[k]))]
        named += [k for k in cells if k not in named and any(map(names_a_time, words[k]))]
        candidates = [*named, *cells]
    sample = cells.iloc[:: len(cells) // 30 + 1]
    share = 1 / 3 if date_column is None else 1 / len(sample)
    for column in candidates:
        if is_date(sample[column], date_format).mean() >= share:
            return column, is_date(cells[column], date_format)
    # Prices may look like serial dates or Unix seconds, so only a header makes those dates.
    # No price has twelve digits, so a first column that does needs no header.
    unnamed = [cells.columns[0]] if date_column is None else []
    for column in [*named, *unnamed] if date_format is None else ():
        counted = where(is_counted_date, cells[column])
        if column not in named:
            counted &= where(re.compile(r"\d{12,}").fullmatch, cells[column])
        if counted.mean() >= share:
            return column, counted
    line = cells.index[len(cells) // 2]
    subject = "No column holds" if date_column is None else f"Column {date_column!r} holds no"
    raise ValueError(
        f"{subject} dates in a known form; line {line} begins {list(cells.loc[line].iloc[:3])}. "
        'Give date_column=, or date_format= such as "%d/%m/%Y" or "unix_ms". If the dates run '
        "along a row, transpose the table."
    )


def _other_dates(cells: pd.DataFrame, first: int, date_format: str | None) -> dict[int, pd.Series]:
    """Find further columns of dates, and the lines that have one."""
    found = {}
    heads, below = _headed(cells.loc[: first - 1]), cells.loc[first:]
    for k, column in zip(cells, below.to_numpy().T):
        sample = list(itertools.islice((cell for cell in column if cell), 3))
        if all(is_number(cell) or is_empty(cell) for cell in sample) and not any(
            cell.count(".") == 2 for cell in sample
        ):
            # Numbers are dates only under a header that says so, unlike "Time Warner".
            names = (name for name in heads[k] if name.lower() != "time")
            if not any(DATE.fullmatch(name) and names_a_time(name) for name in names):
                continue
            dated = is_date(cells[k], date_format) | where(is_counted_date, cells[k])
        elif any(map(looks_like_date, sample)) or date_format is not None:
            dated = is_date(cells[k], date_format)
            dated = dated if dated.any() else is_date(cells[k], None)
        else:
            continue
        if 2 * dated.loc[first:].sum() > (column != "").sum():
            found[k] = dated
    return found


def _is_twin(top: pd.DataFrame, main: int, other: int) -> bool:
    """Tell whether two columns of dates are headed alike, as in "Date, SPX, Date, NKY"."""

    def stem(row: pd.Series, column: int) -> str:
        # An asset may lend its name to its dates, as in "SPX Date", and pandas writes "Date.1".
        asset = row.get(column + 1)
        if asset == "":
            return ""  # The name of the asset stands above its dates.
        letters = re.sub(r"[\W\d_]", "", row[column].replace(asset or "", "", 1).lower())
        return (
            "" if _PLAIN_DATE.fullmatch(letters) or _PLAIN_DATE.fullmatch(row[column]) else letters
        )

    return top.empty or stem(top.iloc[-1], main) == stem(top.iloc[-1], other)


def _assign_dates(dates: list[int], columns: list[int], numeric: list[int]) -> pd.Series:
    """Give each column the dates on its left, or those on its right if the file ends in dates."""
    trailing = bool(numeric) and numeric[0] < dates[0] and numeric[-1] < dates[-1]
    positions = np.searchsorted(dates, columns) - (0 if trailing else 1)
    return pd.Series(np.take(dates, positions, mode="clip"), columns)


def _spread_titles(top: pd.DataFrame, date_column_of: pd.Series) -> pd.DataFrame:
    """Copy a name that stands above each asset's own dates to the columns of its prices."""
    if date_column_of.nunique() < 2:
        return top
    top = top.copy()
    for line in top.index:
        titles = top.loc[line, date_column_of.to_numpy()]
        if (titles != "").all() and (top.loc[line, date_column_of.index] == "").all():
            top.loc[line, date_column_of.index] = titles.to_numpy()
    return top


def _choose_header(
    top: pd.DataFrame, main: int, numeric: list[int], date_column: str | None, wide: bool
) -> tuple[pd.Series | None, pd.Series | None]:
    """Return the row that names the columns and, if it names fields, any row of their assets."""
    filled = 2 * (top[numeric].to_numpy() != "").sum(axis=1) >= len(numeric)
    rows = [pd.Series(top.loc[line], dtype=object) for line in top.index[filled]]
    if not rows:
        return None, None
    of_tickers = [row for row in rows if TICKER.fullmatch(row[main])]
    of_fields = [] if wide else [row for row in rows if has_closes(row.drop(main))]
    # A row that is labelled "Ticker" holds tickers, even if one of them is ADJ or LAST.
    of_fields = [row for row in of_fields if not TICKER.fullmatch(row[main])]
    if not of_fields:
        # Titles come before the row that names the dates, and units after it.
        of_dates = [r for r in rows if r[main] == date_column or DATE.fullmatch(r[main])]
        worded = [r for r in rows if r[main] and not all(map(is_number, r[numeric]))]
        return (of_dates or worded or [r for r in rows if r[main]][:1] or rows[:1])[-1], None

    def count_fields(row: pd.Series) -> int:
        return sum(field is not None for field in fields_of(row[numeric]))

    names = max(reversed(of_fields), key=count_fields)
    candidates = [row for row in of_tickers if row is not names]
    if not candidates and names[numeric].duplicated().any():
        candidates = [row for row in rows if count_fields(row) < count_fields(names)]
    for row in reversed(candidates):
        assets = row.copy()
        assets[:] = list(itertools.accumulate(row, lambda before, cell: cell or before))
        # A row of currencies or of descriptions does not tell the columns apart.
        distinct = len(set(zip(names[numeric], assets[numeric]))) == len(numeric)
        if row is candidates[0] or (distinct and not _are_currencies(row[numeric])):
            return names, assets
    return names, None


def _are_currencies(cells: pd.Series) -> bool:
    return set(cells.str.upper()) <= {"USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "HKD", "CNY"}


def _explain_skipped(
    skipped: pd.DataFrame,
    top: pd.DataFrame,
    names: pd.Series | None,
    main: int,
    numeric: list[int],
    price_lines: pd.Index,
) -> None:
    """Refuse or report each line without a date that is no title, total, note or repetition."""
    header_line = 0 if names is None else names.name
    seen_above = {_in_lower_case(row) for row in top.to_numpy()}
    label_at, numeric_at = skipped.columns.get_loc(main), skipped.columns.get_indexer(numeric)
    with_numbers, with_words = [], []
    for line, row in zip(skipped.index, skipped.to_numpy()):
        label, cells, in_top = row[label_at], row[numeric_at], line < price_lines[0]
        if not in_top and _in_lower_case(row) in seen_above:
            continue
        among_prices = price_lines[0] < line < price_lines[-1]
        if among_prices and names is not None and _is_header(label, cells, names, main, numeric):
            raise ValueError(
                f"Line {line} is another header, {listed(filter(None, row))}, that differs from "
                f"line {names.name}. Make them the same, or read each table from its own file."
            )
        if not any(map(is_number, cells)):
            if among_prices and not all(map(is_empty, row)):
                with_words.append(line)
        elif line > header_line:
            if label[:1].isdigit() or (among_prices and not label):
                raise no_date(line, label)
            if not TOTAL.search(label):
                with_numbers.append(line)
    for lines, content in ((with_numbers, "numbers"), (with_words, "text")):
        if lines:
            more = f" The same goes for the lines {listed(lines[1:])}." if lines[1:] else ""
            warn(
                f"Line {lines[0]} has {content}, but {skipped.loc[lines[0], main]!r} for a date. "
                f"It was left out.{more} Correct or delete such lines, or give date_format=."
            )


def _in_lower_case(row: np.ndarray) -> tuple[str, ...]:
    return tuple(map(str.lower, row))


def _is_header(
    label: str, cells: np.ndarray, names: pd.Series, main: int, numeric: list[int]
) -> bool:
    """Tell whether a line has the header's word for the dates, or names all columns of prices."""
    if label and label.lower() == names[main].lower():
        return True
    named = all(not is_empty(cell) and not is_number(cell) for cell in cells)
    return set(cells) == set(names[numeric]) or (named and len(set(cells)) == len(cells) > 1)


def no_date(line: int, label: str) -> ValueError:
    """Make the error for a line of prices whose date is blank or broken."""
    return ValueError(
        f"Line {line} has prices, but {label!r} for a date. Correct it, or give date_format=."
    )
