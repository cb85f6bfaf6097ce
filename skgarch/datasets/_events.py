"""Reading a file of scheduled events, such as earnings dates."""

from __future__ import annotations

import os

import pandas as pd

from skgarch._io.messages import warn
from skgarch.datasets._cells import SEPARATORS, listed, read_lines, split_cells, split_line
from skgarch.datasets._dates import is_date, to_dates
from skgarch.datasets._positions import (
    HEADER_SEARCH_LINES,
    check_dates,
    refuse_cells_without_header,
)
from skgarch.volatility.events._table import find_columns, read_time, split_clock


def read_event_file(
    path: str | os.PathLike, *, date_format: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read a CSV or TSV file into a table for the option `events` of `EventGARCH`.

    The header names a date, and may name an asset, a kind and a time. `date_format` is used if the
    dates fit it, because it may have been given for another file.
    """
    lines, _ = read_lines(path, encoding)
    header_line, separator = _find_header(lines)
    cells = split_cells([""] * (header_line - 1) + lines[header_line - 1 :], separator).cells
    names, body = cells.iloc[0], cells.iloc[1:]
    body = body[(body != names).any(axis=1)]
    if body.empty:
        raise ValueError(f"No events follow the header in line {header_line}.")
    refuse_cells_without_header(body, names)
    found = find_columns(names.tolist())
    table = pd.DataFrame({role: body.iloc[:, k] for role, k in found.items()})

    parts = pd.DataFrame(map(split_clock, table["date"]), body.index, ["day", "time"], dtype=object)
    if date_format is not None and not is_date(parts["day"], date_format).any():
        date_format = None
    check_dates(parts["day"], date_format)
    times = table.get("time", parts["time"])
    times = times.where(times != "", parts["time"])
    for line, time in times.drop_duplicates().items():
        if read_time(time) is None:
            raise ValueError(f"Line {line} has {time!r} for a time. Give 16:05, before or after.")
    if ignored := [name for k, name in enumerate(names) if name and k not in found.values()]:
        scope = "" if "asset" in found else " None names an asset, so every event is market-wide."
        warn(f"These columns of the events were ignored: {listed(ignored)}.{scope}")
    table = table.assign(date=to_dates(parts["day"], date_format), time=times)
    return table.reset_index(drop=True)


def _find_header(lines: list[str]) -> tuple[int, str]:
    """Return the number of the first line that names a date, and its separator."""
    for number, line in enumerate(lines[:HEADER_SEARCH_LINES], 1):
        # A space is no separator here, as one may stand between a date and its time.
        splits = {each: split_line(line, each) for each in SEPARATORS.replace(" ", "")}
        separator = max(splits, key=lambda each: len(splits[each]))
        if "date" in find_columns(list(splits[separator])):
            return number, separator
    raise ValueError("The events need a header with a column date, and optionally asset and kind.")
