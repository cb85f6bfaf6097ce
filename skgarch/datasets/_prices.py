"""Finding the dates, the header and the prices among the cells of a file."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

import pandas as pd

from skgarch._io.dates import spell
from skgarch._io.messages import warn
from skgarch._io.options import FLAG, NONE, check, choice, either, instance
from skgarch.datasets._cells import find_separator, read_lines, split_cells, where
from skgarch.datasets._dates import is_date, to_dates
from skgarch.datasets._numbers import is_empty, is_number, to_numbers

_DATE = r"(?i)(?:.*date.*|dat[aou]m?|fecha|day|time|timestamp)"
_TICKER = r"(?i)(?:tickers?|symbols?|tic|asset|ric|isin|permno)"
_FIELDS = {
    "adjusted": r"adj(?:usted)?(?:close|price)?|close(?:adj|adjusted)",
    "close": r"clos(?:e|ing)(?:last|price)?|(?:px)?last(?:price)?|price|prc",
    **{name: rf"(?:px)?{name}(?:price)?" for name in ("open", "high", "low", "volume")},
}
_TEXT = either(NONE, instance(str, "a string"))


def read_prices(
    path: str | os.PathLike,
    *,
    fields: str | Sequence[str] = "close",
    adjusted: bool = True,
    decimal: str | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or TSV file of prices, as people and spreadsheets save one.

    The file has a column of dates, and either a column for each asset, or a column of tickers,
    or two header rows as from yfinance. The separator and the spelling of dates and numbers are
    found from the cells. Titles and totals are passed over, and error cells are missing. What
    can be read in two ways is refused, with the option that settles it.

    Parameters
    ----------
    path : str or path
        A file of at most 100 MiB. One whose name ends in ".gz" is unpacked.
    fields : str or list of str, default="close"
        Among "open", "high", "low", "close", "volume" and the file's own column names.
    adjusted : bool, default=True
        Take adjusted closes if the file has them, and scale open, high and low to match.
    decimal : {".", ","}, default=None
        The decimal mark.
    date_format : str, default=None
        The spelling of the dates, such as "%d/%m/%y".
    encoding : str, default=None
        None means what the file marks, or else UTF-8, or else Windows-1252 with a warning.

    Returns
    -------
    DataFrame
        Floats, oldest row first, with a column for each asset. A list of fields gives the
        columns (field, asset). The asset of a file that names none is called "price".

    Notes
    -----
    - Layouts: a column for each asset; a column of tickers, which are then sorted; yfinance's two
      header rows; names such as "IBM.Close"; one asset's open, high, low and close.
    - Encodings: UTF-8, UTF-16 and UTF-32. Separators: commas, semicolons, tabs, bars and spaces.
    - Numbers may have decimal points or commas, thousands marks and currency signs. Commas or tabs
      between prices that all look like 1.234 are taken to mean three decimals.
    - Dates: those that the estimators read; two-digit years; a spreadsheet's serial numbers; Unix
      times; a column of times beside the dates.
    - Missing: blanks, "n/a", "-", "null" and error cells such as "#DIV/0!".
    - Passed over: titles, units, totals, repeated headers, repeated lines, row numbers and columns
      of text.
    - Refused, naming the line: two prices for one date; a word or a broken date among the prices.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skgarch.datasets import read_prices
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "prices.csv")
    ...     _ = path.write_text("Datum;SAP\\n31.01.2024;1.160,5\\n30.01.2024;1.162,25\\n")
    ...     read_prices(path)["SAP"].tolist()
    [1162.25, 1160.5]
    """
    check("path", path, instance(str | os.PathLike, "the path of a file"))
    check("fields", fields, instance(str | list | tuple, "a name or a list of names"))
    check("adjusted", adjusted, FLAG)
    check("decimal", decimal, either(NONE, choice(".", ",")))
    check("date_format", date_format, _TEXT)
    check("encoding", encoding, _TEXT)
    lines, _ = read_lines(path, encoding)
    filled = [line for line in lines if re.search(r"\d\D+\d", line)]
    if not filled:
        raise ValueError(f"{os.fspath(path)} holds no prices.")
    cells, _, sep = split_cells(lines, find_separator(filled[:: len(filled) // 50 + 1]))
    header, body, dates = _split(cells, date_format)
    body, tickers = _label(header, body, dates)

    wanted = [_field(str(name)) for name in ([fields] if isinstance(fields, str) else fields)]
    known = list(body.columns.unique("field"))
    scaled = "adjusted" in known and (adjusted or "close" not in known)
    absent = [name for name in wanted if name not in known + ["close"] * scaled]
    if absent or not wanted:
        raise ValueError(f"fields must be among the file's own, {known}; got {fields!r}.")
    used = body.columns.isin([*wanted, *["adjusted", "close"] * scaled], "field")
    body = body.loc[:, used]
    values, _ = to_numbers(body, [f"{f} of {asset!r}" for f, asset in body], decimal, sep)
    prices = _by_date(pd.DataFrame(values, body.index, body.columns), dates, tickers)

    def take(name: str) -> pd.DataFrame:
        if scaled and name in ("open", "high", "low") and "close" in known:
            return prices[name] * (prices["adjusted"] / prices["close"])
        return prices["adjusted" if scaled and name == "close" else name]

    if isinstance(fields, str):
        return take(wanted[0]).rename_axis(columns=None)
    return pd.concat({name: take(name) for name in wanted}, axis=1, names=["field", "asset"])


def _split(
    cells: pd.DataFrame, date_format: str | None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DatetimeIndex]:
    """The rows above the prices, whose index is their cell over the dates; the prices; those."""
    column, dated = _find_dates(cells, date_format)
    labels, cells = cells[column], cells.drop(columns=column)
    # A title may be a date too, so the prices begin with the first run of dates to hold numbers.
    first = next((k for k in dated.index[dated] if where(is_number, cells.loc[k]).any()), None)
    if first is None:
        raise ValueError("No date has numbers beside it. If dates run along a row, transpose it.")
    header = cells.loc[:first][~dated.loc[:first]]
    dated &= dated.index > (header.index.max() if len(header) else 0)
    for line, label in labels[~dated].items():
        if not where(is_number, cells.loc[line]).any() or (
            line < first and not label[:1].isdigit()
        ):
            continue
        if label[:1].isdigit() or (not label and line < dated[::-1].idxmax()):
            raise ValueError(
                f"Line {line} has prices, but {label!r} for a date. Correct it, or give "
                "date_format=."
            )
        if not re.search(r"(?i)total|sum|mean|average|min|max|count", label):
            warn(f"Line {line} has numbers, but {label!r} for a date. It was left out.")
    header, body, spelled = header.set_axis(labels[header.index]), cells[dated], labels[dated]
    for k in body.columns[body.iloc[0].str.fullmatch(r"\d\d?:\d\d(?::\d\d)?(?: ?[APap][Mm])?")][:1]:
        spelled = spelled + " " + body[k]  # the time of day has a column of its own
        date_format = (
            date_format and f"{date_format} %H:%M{':%S' * (body[k].iloc[0].count(':') - 1)}"
        )
    return header, body, to_dates(spelled, date_format)


def _find_dates(cells: pd.DataFrame, date_format: str | None) -> tuple[int, pd.Series]:
    """The column of the dates, and the rows that have one."""
    sample = cells.iloc[:: len(cells) // 30 + 1]
    named = [k for k in cells if cells[k].iloc[:30].str.fullmatch(_DATE).any()]
    for column in [*named, *cells]:
        if 3 * is_date(sample[column], date_format).sum() >= len(sample):
            return column, is_date(cells[column], date_format)
    for column in named if date_format is None else ():
        counted = cells[column].str.fullmatch(r"(?:\d{5}(?:[.,]\d+)?|\d{9,13})")
        if 3 * counted.sum() >= len(cells):
            return column, counted
    line = cells.index[len(cells) // 2]
    raise ValueError(
        f"No column holds dates in a known form; line {line} begins {list(cells.loc[line][:3])}. "
        "Give date_format=. If the dates run along a row, transpose the table."
    )


def _label(
    header: pd.DataFrame, body: pd.DataFrame, dates: pd.DatetimeIndex
) -> tuple[pd.DataFrame, pd.Series | None]:
    """The columns of prices, labelled (field, asset); and a long table's tickers."""
    given = body.apply(lambda cells: ~where(is_empty, cells))
    numeric = body.where(given).apply(lambda cells: where(is_number, cells.dropna()[:200]).any())
    header = header[2 * (header.loc[:, numeric] != "").sum(axis=1) >= numeric.sum()]
    if len(header):
        names, assets = _header_rows(header)
    else:
        warn("The file has no header row, so its columns are numbered.")
        names, assets = pd.Series(numeric.cumsum() - 1).astype(str), None

    tickers = None
    texts = body.columns[given.any() & ~numeric] if dates.has_duplicates else []
    for k in [*names.index[names.str.fullmatch(_TICKER)], *texts]:
        pairs = pd.MultiIndex.from_arrays([dates, body[k]])
        if re.fullmatch(_TICKER, names[k]) or pairs.nunique() > dates.nunique():
            tickers, numeric[k] = body[k], False
            break
    for k in body.columns[numeric & (names == "")]:
        if not body[k].str.fullmatch(r"\d+").all() or k != body.columns[0]:  # else row numbers
            line = given[k].idxmax()
            raise ValueError(
                f"{body[k][line]!r} in line {line} has no header. Name its column, or put quotes "
                "around numbers that hold the separator."
            )
    kept = (numeric | ~given.any()) & (names != "")
    labels = _fields_and_assets(names[kept], assets, tickers is not None)
    if labels.has_duplicates:
        raise ValueError(f"Two columns are called {labels[labels.duplicated()][0]}. Rename one.")
    return body.loc[:, kept].set_axis(labels, axis=1), tickers


def _header_rows(header: pd.DataFrame) -> tuple[pd.Series, pd.Series | None]:
    """The row that names the columns; and if it names fields, any row that names their assets."""
    rows = [row for _, row in header.iterrows()]
    of_fields = [row for row in rows if _has_closes(row)]
    if not of_fields:
        # Titles come before the row that names the dates, and units after it.
        best = [row for row in rows if re.fullmatch(_DATE, row.name)]
        return (best or [row for row in rows if row.name] or rows[:1])[-1], None
    names, others = of_fields[-1], [row for row in rows if row is not of_fields[-1]]
    assets = [row for row in others if re.fullmatch(_TICKER, row.name)]
    if not assets and names[names != ""].duplicated().any():
        assets = others
    return names, assets[-1].mask(assets[-1] == "").ffill() if assets else None


def _fields_and_assets(names: pd.Series, assets: pd.Series | None, long: bool) -> pd.MultiIndex:
    joined = names.str.extract(r"(?i)^(.+?)[._ ]((?:adj.?)?close|adjusted|open|high|low|volume)$")
    if _has_closes(names) or (long and len(names) > 1):
        labels = [names.map(_field), "price" if assets is None else assets[names.index]]
    elif joined.notna().all(axis=None) and joined[1].nunique() > 1:  # as in "IBM.Close"
        labels = [joined[1].map(_field), joined[0]]
    else:
        labels = ["close", "price" if long else names]
    return pd.MultiIndex.from_frame(
        pd.DataFrame(dict(zip(["field", "asset"], labels)), names.index)
    )


def _field(name: str) -> str:
    letters = re.sub(r"[\W_]", "", name.lower())
    return next((field for field, form in _FIELDS.items() if re.fullmatch(form, letters)), name)


def _has_closes(names: pd.Series) -> bool:
    """Other fields do not tell, as LOW and OPEN are also tickers."""
    return bool(names.map(_field).isin(["close", "adjusted"]).any())


def _by_date(prices: pd.DataFrame, dates: pd.Index, tickers: pd.Series | None) -> pd.DataFrame:
    """One row for each date. A line that is there twice counts once."""
    lines, keys = prices.index, [dates.as_unit("us").rename("date")]
    if tickers is not None:
        if (tickers == "").any():
            raise ValueError(f"Line {(tickers == '').idxmax()} has no ticker.")
        prices, keys = prices.droplevel("asset", axis=1), [*keys, tickers.rename("asset")]
    index = pd.MultiIndex.from_arrays(keys)
    clash = index.duplicated()
    if clash.any():
        clash &= ~prices.set_axis(index).reset_index().duplicated().to_numpy()
    if clash.any():
        raise ValueError(
            f"Line {lines[clash][0]} repeats the date {spell(dates[clash][0])} with other prices. "
            'Keep one. If they are of two assets, call the column that tells them apart "ticker".'
        )
    prices = prices.set_axis(keys[0] if tickers is None else index)[~index.duplicated()]
    return (prices if tickers is None else prices.unstack("asset")).sort_index()
