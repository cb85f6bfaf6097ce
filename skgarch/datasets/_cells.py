"""From the bytes of a file to a grid of text."""

from __future__ import annotations

import codecs
import csv
import gzip
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.messages import warn

SEPARATORS = "\t;|, "  # A comma or a space may also stand within a cell, so they are tried last.
MAX_BYTES = 100 * 2**20
_MARKED = {  # UTF-32 comes first, as its mark begins with that of UTF-16
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


class Grid(NamedTuple):
    """The trimmed cells of a file. Rows and columns that hold nothing are left out."""

    cells: pd.DataFrame  # The index is the line number, and the columns count from 0.
    widths: pd.Series  # How many cells each line has, blank ones included.
    separator: str


def read_lines(path: str | os.PathLike, encoding: str | None) -> tuple[list[str], str]:
    """Return the lines of a file without their invisible characters, and its encoding."""
    text, encoding = _decode(_read_bytes(path), encoding)
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a").replace("\0", "")
    if not text.isascii():
        text = re.sub("[\u200b\u200e\u200f\ufeff]", "", unicodedata.normalize("NFC", text))
        text = re.sub("[\xa0\u2009\u202f\uff0e\uff10-\uff19]", _in_ascii, text)
    # Excel may name the separator in the first line, and writes ="007" to keep leading zeros.
    text = re.sub(r'="([^"\n]*)"', r"\1", re.sub(r'(?i)\A"?sep=.*', "", text))
    return text.split("\n"), encoding


def split_cells(lines: list[str], separator: str) -> Grid:
    """Split lines into cells. A quoted cell may hold separators and line breaks."""
    width = 1 + max(line.count(separator) for line in lines)
    if width * len(lines) > MAX_BYTES:
        raise ValueError(f"{len(lines):,} lines of up to {width:,} cells are too many to read.")
    # The extra blank line is swallowed only by a quotation mark that is never closed.
    ended = (line + "\n" for line in [*lines, ""])
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    has_apostrophes = any("'" in line for line in lines)
    rows, line = {}, 1
    try:
        for row in reader:
            if row and reader.line_num > len(lines):
                raise csv.Error
            trimmed = tuple(map(str.strip, row))
            if has_apostrophes:  # A spreadsheet marks a cell as text with a leading apostrophe.
                trimmed = tuple(cell.removeprefix("'") for cell in trimmed)
            if any(trimmed):
                rows[line] = trimmed
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"Line {line} has a quotation mark that is never closed, or a cell too long to read."
        ) from None
    widths = pd.Series([len(row) for row in rows.values()], list(rows), dtype=int)
    cells = np.full((len(rows), max(widths, default=0)), "", dtype=object)
    for position, trimmed in enumerate(rows.values()):
        cells[position, : len(trimmed)] = trimmed
    filled = np.flatnonzero((cells != "").any(axis=0))
    table = pd.DataFrame(cells[:, filled], widths.index, filled, dtype=object)
    return Grid(table, widths, separator)


def find_separator(lines: list[str]) -> str:
    """Return the first separator that splits most of the lines."""
    for separator in SEPARATORS:
        split = [len(split_line(line, separator)) > 1 for line in lines]
        if 2 * sum(split) > len(lines):
            return separator
    raise ValueError(f"The line {lines[-1][:60]!r} has one cell; it needs a date and a price.")


def split_line(line: str, separator: str) -> list[str]:
    """Split the beginning of one line, to try out a separator."""
    return next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True))


def where(test: Callable[[str], object], cells: pd.Series) -> pd.Series:
    """Find the cells that pass a test. Each distinct cell is tested once."""
    codes, distinct = pd.factorize(cells.to_numpy())
    return pd.Series(np.array([bool(test(cell)) for cell in distinct], bool)[codes], cells.index)


def listed(items: Iterable[object]) -> str:
    """Join names or line numbers for a message, and cut a long list short."""
    spelled = [repr(item) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(spelled) - 10} more" if len(spelled) > 10 else ""
    return ", ".join(spelled[:10]) + more


def _in_ascii(match: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", match[0])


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


def _decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    marked = (name for name, marks in _MARKED.items() if data.startswith(marks))
    encoding = encoding or next(marked, None)
    if encoding is None and data[:40].count(0) > 10:
        encoding = "utf-16-be" if data[:100:2].count(0) > data[1:100:2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8"), encoding or "utf-8"
    except LookupError:
        raise ValueError(f"encoding must name an encoding; got {encoding!r}.") from None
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
    text = re.sub(
        "[\udc80-\udcff]+",
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"),
        kept,
    )
    return text, "cp1252"
