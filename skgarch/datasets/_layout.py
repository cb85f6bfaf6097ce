"""Deciding what each column of a price file is: an asset, a field, the tickers, or none of them."""

from __future__ import annotations

import re
from typing import NamedTuple

import pandas as pd

from skgarch._io.messages import warn
from skgarch.datasets._cells import listed
from skgarch.datasets._checks import are_bars, contradiction, could_be_assets, look_like_bars
from skgarch.datasets._names import (
    CLOSES,
    ROW_NUMBER,
    TICKER,
    could_be_ticker,
    field_of,
    fields_of,
    has_closes,
    is_companion,
    is_description,
    split_joined,
)
from skgarch.datasets._numbers import is_empty, is_number
from skgarch.datasets._rows import Rows

_CLOCK = re.compile(r"(?i)\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?: ?(?:Z|[+-]\d\d:?\d\d))?")
_CODE = re.compile(r"\d+(?:\.0)?")
_UNNAMED_ASSET = "price"


class Request(NamedTuple):
    """The options that bear on the layout."""

    layout: str | None
    ticker_column: str | None
    fields: list[str]


class Layout(NamedTuple):
    """What the columns are. They go by their numbers in the file."""

    kind: str  # "wide", "long" or "bars"
    names: pd.Series
    labels: dict[int, tuple[str, str]]  # The field and the asset of each column of numbers.
    ticker_column: int | None
    time_columns: list[int]


def find_layout(rows: Rows, body: pd.DataFrame, request: Request) -> Layout:
    """Settle on one layout, and warn of what it does not explain.

    `body` is that of `rows`, with the caller's words for missing values blanked.
    """
    columns = list(rows.date_column_of.index)
    # Sets keep the tests cheap in long files, whose cells repeat.
    content = {k: set(cells) for k, cells in zip(columns, body[columns].to_numpy().T)}
    numeric = [k for k in columns if any(map(is_number, content[k]))]
    text = [k for k in columns if k not in numeric and not all(map(is_empty, content[k]))]
    names = rows.names
    if names is None:
        warn("The file has no header row, so its columns are numbered.")
        names = pd.Series("", body.columns, dtype=object)
        names[numeric] = [str(k) for k in range(len(numeric))]

    times = _time_columns(rows, names, content)
    free = [k for k in columns if k not in times]
    tickers = _ticker_column(rows, names, {k: content[k] for k in free}, text, times, request)
    text = [k for k in text if k != tickers and k not in times]
    numeric = [k for k in numeric if k != tickers and k not in times]
    counters = _row_numbers(body, names, numeric, min(rows.dated))
    taken = {tickers, *text, *counters}
    values = [k for k in free if k not in taken and names[k]]
    if not values:
        raise ValueError(f"No column holds prices; the header is {listed(names)}.")

    joined = None if request.layout == "wide" else split_joined(names[values])
    if joined and len({asset for _, asset in joined}) == 1 and has_closes(names[values]):
        joined = None  # "Adj Open" and "Adj Close" are not of an asset called Adj.
    if tickers is None and joined:
        kind, labels = "bars", dict(zip(values, joined))
    elif tickers is not None or _are_fields(rows, body, names, values, text, request):
        # A column that is called a field stays one, so that its unreadable cells are named.
        values = sorted(values + [k for k in text if _is_field(names, values, k)])
        kind = "bars" if tickers is None else "long"
        labels = _label_fields(names[values], rows.assets, tickers is not None)
    else:
        kind, labels = "wide", {k: ("close", names[k]) for k in values}

    distinct = pd.Index(list(labels.values()))
    if distinct.has_duplicates:
        raise ValueError(
            f"Two columns are called {distinct[distinct.duplicated()][0]}. Rename one."
        )
    layout = Layout(kind, names, labels, tickers, times)
    if request.layout is None:
        _warn_of_unexplained(
            layout, body, {k: content[k] for k in text if k not in labels}, request
        )
    return layout


def _is_field(names: pd.Series, values: list[int], column: int) -> bool:
    """Tell whether a column names a field that none of the columns of numbers does."""
    *others, own = fields_of([*names[values], names[column]])
    return own is not None and own not in others and own not in fields_of(names[values])


def _time_columns(rows: Rows, names: pd.Series, content: dict[int, set[str]]) -> list[int]:
    """Find the times of day that have a column of their own: one for each column of dates."""
    found: dict[int, int] = {}
    for k, cells in content.items():
        dates = rows.date_column_of[k]
        clocks = cells != {""} and all(_CLOCK.fullmatch(cell) for cell in cells if cell)
        # Digits such as 153000 are times only if they are needed to tell the rows of a day apart.
        digits = (
            names[k].strip("<>").lower() == "time"
            and all(cell.isdigit() and len(cell) <= 6 for cell in cells)
            and len(set(zip(rows.body[dates], rows.body[k]))) > rows.body[dates].nunique()
        )
        if clocks or digits:
            found.setdefault(dates, k)
    return list(found.values())


def _ticker_column(
    rows: Rows,
    names: pd.Series,
    content: dict[int, set[str]],
    text: list[int],
    times: list[int],
    request: Request,
) -> int | None:
    """Find the column that names each line's asset, if the table has one."""
    if request.ticker_column is not None:
        found = [k for k in content if names[k] == request.ticker_column]
        if not found:
            raise ValueError(
                f"ticker_column must be among {listed(names[list(content)])}; got "
                f"{request.ticker_column!r}."
            )
        return found[0]
    if request.layout in ("wide", "bars"):
        return None
    when = rows.body[[*rows.dated, *times]]
    repeats = when.duplicated().sum()

    def tells_lines_apart(k: int) -> bool:
        return repeats > 0 and rows.body[[*when, k]].duplicated().sum() < repeats

    for k in (k for k in content if TICKER.fullmatch(names[k])):
        cells = [cell for cell in content[k] if cell]
        numbers = [cell for cell in cells if is_number(cell)]
        ambiguous_name = names[k].lower() == "asset" or could_be_ticker(names[k])
        if not cells or (ambiguous_name and all(map(is_empty, cells))):
            continue
        if not numbers:
            return k
        # Tickers may be whole numbers, as in Tokyo, but so may the prices of an "Asset".
        codes = 2 * sum(not _CODE.fullmatch(cell) for cell in numbers) < len(cells)
        one_asset = len(cells) == 1 and has_closes(names)
        if codes and (tells_lines_apart(k) or one_asset or not ambiguous_name):
            return k
    # Of several columns of text, the tickers are those that tell the most lines apart.
    telling = [k for k in text if k in content and tells_lines_apart(k)]
    if not telling and request.layout == "long":
        raise ValueError(f"Give ticker_column=, one of {listed(names[list(content)])}.")
    return min(telling, key=lambda k: rows.body[[*when, k]].duplicated().sum(), default=None)


def _row_numbers(
    body: pd.DataFrame, names: pd.Series, numeric: list[int], date_column: int
) -> list[int]:
    """Find the columns that number the rows. Refuse any other numbers that have no header."""
    found = []
    for k in numeric:
        if not ROW_NUMBER.fullmatch(names[k]):
            continue
        cells = body[k]
        whole = all(map(str.isdecimal, cells))
        if names[k] == "" and not (whole and k == body.columns[0]):
            line = next(line for line, cell in cells.items() if not is_empty(cell))
            raise ValueError(
                f"{cells[line]!r} in line {line} has no header. Name its column, or put quotes "
                "around numbers that hold the separator."
            )
        if names[k] == "" or (whole and k < date_column and cells.is_unique):
            found.append(k)
    return found


def _are_fields(
    rows: Rows,
    body: pd.DataFrame,
    names: pd.Series,
    values: list[int],
    text: list[int],
    request: Request,
) -> bool:
    """Tell whether the columns are fields rather than assets, and warn if the header misleads."""
    if request.layout is not None:
        return request.layout == "bars"
    own = {name.lower() for name in names[values]}
    asked = any(name != "close" and name.lower() in own for name in request.fields)
    if asked or rows.assets is not None:
        return True
    headers = names[sorted(values + text)]
    fields = {k: field for k, field in zip(headers.index, fields_of(headers)) if field}
    if not has_closes(headers):
        return False
    named = names[list(fields)]
    if len(values) == 1 or not all(map(could_be_ticker, named)):
        return True
    # ADJ, LAST, LOW and OPEN are also tickers, so only the numbers can show that these are bars.
    bars = body[list(fields)].set_axis(list(fields.values()), axis=1)
    if bars.columns.has_duplicates:
        return True
    if are_bars(bars):
        return True
    close = next(k for k, field in fields.items() if field in CLOSES)
    if close not in values or not could_be_assets(body[values], close):
        return True
    if all(k in fields or is_companion(names[k]) for k in values):
        warn(
            f"The columns {listed(names[values])} were read as fields of one asset, but may be "
            'tickers. Give layout="bars" or layout="wide".'
        )
        return True
    warn(
        f"{listed(named)} may name a field, but was read as an asset like the other columns. Give "
        'layout="wide" to confirm it, or layout="bars" if the file is of one asset.'
    )
    return False


def _label_fields(
    names: pd.Series, assets: pd.Series | None, long: bool
) -> dict[int, tuple[str, str]]:
    """Label columns of fields. One that is no usual field goes by its header."""
    fields = ["close"] if long and len(names) == 1 else fields_of(names)
    return {
        k: (field or name, _UNNAMED_ASSET if assets is None else assets[k])
        for (k, name), field in zip(names.items(), fields)
    }


def _warn_of_unexplained(
    layout: Layout, body: pd.DataFrame, text: dict[int, set[str]], request: Request
) -> None:
    """Name the columns that may hold assets or tickers, and the numbers that belie the layout."""
    names, labels = layout.names, layout.labels
    if layout.kind == "wide":
        _warn_of_hidden_bars(body, names[list(labels)])
        strays = [k for k in text if not is_description(names[k])]
    else:
        _warn_of_false_bars(body, layout)
        # Where lines have tickers, or all have the same text, that text only describes the asset.
        varied = [k for k in text if len(text[k]) > 1 and layout.kind == "bars"]
        strays = [k for k in varied if not is_description(names[k]) and not is_companion(names[k])]
    if strays:
        warn(
            f"Columns of text were left out: {listed(names[k] or k + 1 for k in strays)}. Give "
            "ticker_column= if one names the assets, na_values= for words that mean missing, or "
            f'layout="{layout.kind}" to confirm.'
        )
    # Someone who asks for a column by its header knows what the others are.
    if layout.kind == "bars" and all(map(field_of, request.fields)):
        _warn_of_lost_assets(body, layout)


def _warn_of_lost_assets(body: pd.DataFrame, layout: Layout) -> None:
    """Warn of columns beside one asset's bars that may be the prices of other assets."""
    fields = {k: field for k, (field, asset) in layout.labels.items() if asset == _UNNAMED_ASSET}
    closes = [k for k, field in fields.items() if field in CLOSES]
    unknown = [k for k, field in fields.items() if not field_of(field) and not is_companion(field)]
    if closes and unknown and (lost := could_be_assets(body[[closes[0], *unknown]], closes[0])):
        warn(
            f"Columns of numbers were left out: {listed(layout.names[lost])}. Give fields= to "
            'read them, layout="wide" if each is an asset, or layout="bars" to confirm.'
        )


def _warn_of_hidden_bars(body: pd.DataFrame, names: pd.Series) -> None:
    """Warn if columns that were taken for assets are named, or behave, like the fields of one."""
    fields = {k: field for k, name in names.items() if (field := field_of(name))}
    named = len(fields) > 2 or ("volume" in fields.values() and len(names) > 1)
    suspects = list(fields) if named else look_like_bars(body[names.index])
    if suspects:
        warn(
            f"Each column was read as an asset, but {listed(names[suspects])} may be fields of "
            'one. Give fields= with the header of its closes, or layout="wide" to confirm.'
        )


def _warn_of_false_bars(body: pd.DataFrame, layout: Layout) -> None:
    """Warn of the first asset whose highs or lows are not what they are called."""
    by_asset: dict[str, dict[str, int]] = {}
    for k, (field, asset) in layout.labels.items():
        by_asset.setdefault(asset, {})[field] = k
    # The columns of all assets are laid out alike, so a few assets tell.
    for columns in list(by_asset.values())[:10]:
        if not {"high", "low"} & set(columns):
            continue
        if found := contradiction(body[list(columns.values())].set_axis(list(columns), axis=1)):
            warn(
                f"In line {found[0]} and many others, {found[1]}. Check the header "
                f'{listed(layout.names[list(columns.values())])}. Give layout="wide" if each '
                f'column is an asset, or layout="{layout.kind}" to confirm.'
            )
            return
