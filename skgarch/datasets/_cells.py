"""From the bytes of a file to a grid of text, and from its cells to dates and numbers."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import os
import re
import unicodedata

import numpy as np
import pandas as pd

from skgarch._io.dates import looks_like_date, parse_dates
from skgarch._io.messages import warn

MAX_BYTES = 100 * 2**20
_MARKED = {  # UTF-32 comes first, as its mark begins with that of UTF-16
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_EMPTY = "(?i)(?:[-\u2013\u2014.?]*|n[./]?[ad][.]?|nan|null|none|#.*|err:[0-9]+)"
_CURRENCY = r"^([-+]?)(?:[A-Z]{0,2}[$€£¥₹] ?|[A-Z]{3} )| ?[$€£¥₹]$| [A-Z]{3}$"
_NUMBER = (
    r"[-+]?(?:(?:\d*|[1-9]\d{{0,2}}(?:(?:{0}\d\d\d?)*{0}\d{{3}}))(?:{1}\d*)?)(?:[eE][-+]?\d+)?"
)
_WRITTEN_WITH = {".": _NUMBER.format("[, ']", r"\."), ",": _NUMBER.format("[. ']", ",")}
_SHORT_YEARS = [
    *("%m-%d-%y", "%d-%m-%y", "%y-%m-%d"),
    *("%d-%b-%y", "%b-%d-%y", "%y-%b-%d", "%d%b%y"),
]


def read_cells(path: str | os.PathLike, encoding: str | None) -> tuple[pd.DataFrame, str]:
    """The trimmed cells of the rows and columns that hold anything, by line; and the separator."""
    text = re.sub(r"\r+\n?", "\n", _decode(_read_bytes(path), encoding)).rstrip("\x1a")
    text = re.sub("[\0\u200b\u200e\u200f\ufeff]", "", unicodedata.normalize("NFC", text))
    text = re.sub("[\xa0\u2009\u202f\uff0e\uff10-\uff19]", _in_ascii, text)
    text = re.sub(r'(?i)\A"?sep=.*|="([^"\n]*)"', r"\1", text)  # Excel's hint, and its ="007"
    lines = text.split("\n")
    filled = [line for line in lines if re.search(r"\d\D+\d", line)]
    if not filled:
        raise ValueError(f"{os.fspath(path)} holds no prices.")
    sep = _find_separator(filled[:: len(filled) // 50 + 1])
    width = 1 + max(line.count(sep) for line in lines)
    if width * len(lines) > MAX_BYTES:
        raise ValueError(f"{len(lines):,} lines of up to {width:,} cells are too many to read.")
    cells = pd.read_csv(
        io.StringIO(text),
        sep=sep,
        names=range(width),
        dtype=str,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    cells = cells.fillna("").apply(lambda column: column.str.strip().str.removeprefix("'"))
    cells.index += 1
    return cells.loc[(cells != "").any(axis=1), (cells != "").any()], sep


def is_empty(cells: pd.Series) -> pd.Series:
    """Find blanks, and what stands for one, such as "n/a", "-" or "#DIV/0!"."""
    return cells.str.fullmatch(_EMPTY)


def is_number(cells: pd.Series) -> pd.Series:
    """Find the cells that are meant as numbers, however they are written."""
    return _plain(cells).str.fullmatch(r"[-+]?[.,]?\d[\d., ']*(?:[eE][-+]?\d+)?%?")


def to_numbers(cells: pd.DataFrame, decimal: str | None, sep: str) -> pd.DataFrame:
    """Read columns labelled (field, asset). They all have the same decimal mark."""
    given = pd.concat([cells.iloc[:, k] for k in range(cells.shape[1])], ignore_index=True)
    given = given[~is_empty(given)]
    text = _plain(given)

    def where(position: int) -> str:
        column, row = divmod(position, len(cells))
        field, asset = cells.columns[column]
        return f"{given[position]!r} (line {cells.index[row]}, {field} of {asset!r})"

    fits = pd.DataFrame({mark: text.str.fullmatch(form) for mark, form in _WRITTEN_WITH.items()})
    if decimal is None:
        decimal = "," if fits[","].sum() > fits["."].sum() else "."
        marked = text.str.contains("[.,]")
        # Three decimals throughout are ordinary, but semicolons go with points for thousands.
        ordinary = sep != ";" and text.str.contains(".", regex=False).all()
        if fits.all(axis=None) and marked.any() and not ordinary:
            raise ValueError(
                f"The mark in {where(marked.idxmax())} may be for decimals or for thousands. Give "
                'decimal="." or decimal=",".'
            )
    grouping = "[, ']" if decimal == "." else "[. ']"
    text = text.str.replace(grouping, "", regex=True).str.replace(",", ".")
    readable = fits[decimal] & text.str.contains(r"^[-+.]*\d")
    if not readable.all():
        raise ValueError(
            f"{where(readable.idxmin())} is not a number with decimal={decimal!r}. Correct the "
            "cell, or empty it."
        )
    values = np.full(cells.size, np.nan)
    values[text.index] = text.astype(float)
    return pd.DataFrame(values.reshape(cells.shape, order="F"), cells.index, cells.columns)


def is_date(cells: pd.Series, date_format: str | None) -> pd.Series:
    """Find the cells that are in the shape of a date."""
    if date_format is not None:
        return pd.to_datetime(cells, format=date_format, errors="coerce", utc=True).notna()
    return cells.isin([cell for cell in cells.unique() if looks_like_date(cell)])


def to_dates(cells: pd.Series, date_format: str | None) -> pd.DatetimeIndex:
    """Read a column of dates, if they can be read in only one way."""
    if date_format is not None:
        return pd.DatetimeIndex(pd.to_datetime(cells, format=date_format, utc="%z" in date_format))
    codes, spelled = pd.factorize(cells)
    if spelled.str.fullmatch(r"\d{5}(?:[.,]\d+)?").all():  # a spreadsheet's serial numbers
        days = spelled.str.replace(",", ".").astype(float)
        return pd.to_datetime(days, unit="D", origin="1899-12-30").round("s")[codes]
    if spelled.str.fullmatch(r"\d{9,10}|\d{12,13}").all():
        unit = "s" if len(spelled[0]) <= 10 else "ms"
        return pd.to_datetime(spelled.astype(np.int64), unit=unit, utc=True)[codes]
    try:
        return parse_dates(spelled)[codes]  # type: ignore[index]
    except ValueError as error:
        dates = _with_short_years(spelled)
        if dates is not None:
            return dates[codes]
        cause = str(error).partition(" Parse the dates first")[0]
        raise ValueError(f'{cause} Give date_format=, such as "%d/%m/%Y".') from None


def _with_short_years(spelled: pd.Index) -> pd.DatetimeIndex | None:
    """Read years of two digits, if only one order of the fields gives dates that are in order."""
    dashed = spelled.str.replace("[-/., ]+", "-", regex=True)
    readings = [pd.to_datetime(dashed, format=form, errors="coerce") for form in _SHORT_YEARS]
    readings = [dates for dates in readings if dates.notna().all()]
    if len(readings) > 1:
        readings = [d for d in readings if d.is_monotonic_increasing or d.is_monotonic_decreasing]
    # Dates on both sides of 1969, where pandas turns the century, span nearly all of it.
    sure = len(readings) == 1 and readings[0].max().year - readings[0].min().year < 90
    return readings[0] if sure else None


def _in_ascii(match: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", match[0])


def _plain(cells: pd.Series) -> pd.Series:
    """Take off currencies, and write signs and marks in ASCII."""
    odd = cells.str.contains(r"[^0-9.,]")
    text = cells[odd].str.replace("[\u2212\u2013]", "-", regex=True).str.replace("\u2019", "'")
    text = text.str.replace(r"^\((.*)\)$|^(.*[^-])-$", r"-\1\2", regex=True)
    return cells.mask(odd, text.str.replace(_CURRENCY, r"\1", regex=True))


def _read_bytes(path: str | os.PathLike) -> bytes:
    size = os.path.getsize(path)
    if size <= MAX_BYTES:
        with (gzip.open if os.fspath(path).lower().endswith(".gz") else open)(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
        size = len(data)
    if size > MAX_BYTES:
        raise ValueError(
            f"{os.fspath(path)} holds more than {MAX_BYTES // 2**20} MiB, the limit of "
            "read_prices. Split it, or use pandas.read_csv."
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise ValueError(f"{os.fspath(path)} is a workbook or an archive. Save it as CSV.")
    return data


def _decode(data: bytes, encoding: str | None) -> str:
    marked = (name for name, marks in _MARKED.items() if data.startswith(marks))
    encoding = encoding or next(marked, None)
    if encoding is None and data[:40].count(0) > 10:
        encoding = "utf-16-be" if data[:100:2].count(0) > data[1:100:2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding is not None:
            raise ValueError(f"Line {line} is not in {encoding}. Give encoding=.") from None
        warn(
            f"Line {line} is not in UTF-8, so such bytes were read as Windows-1252. If names come "
            "out wrong, give encoding=."
        )
    # A name that was pasted in from elsewhere must not spoil the rest.
    kept = data.decode("utf-8", errors="surrogateescape")
    return re.sub(
        "[\udc80-\udcff]+",
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"),
        kept,
    )


def _find_separator(lines: list[str]) -> str:
    """The first that splits most lines. A comma may also stand within numbers, so it is late."""
    for sep in "\t;|, ":
        rows = [next(csv.reader([line], delimiter=sep, skipinitialspace=True)) for line in lines]
        if 2 * sum(len(row) > 1 for row in rows) > len(lines):
            return sep
    raise ValueError(f"The line {lines[-1][:60]!r} has one cell; it needs a date and a price.")
