"""Writing results to files: whole or not at all, and with users' text kept as text."""

from __future__ import annotations

import csv
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.dates import spell

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_text(path: str | os.PathLike, text: str) -> None:
    """Write a file under another name first, so that a failure leaves any old one as it was."""
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def records(table: pd.DataFrame, index_name: str) -> list[dict[str, Any]]:
    """Convert a table's rows to dicts of values that JSON can hold."""
    names = [index_name, *table.columns]
    return [dict(zip(names, map(_plain, row))) for row in table.itertuples(name=None)]


def to_csv(rows: list[dict[str, Any]]) -> str:
    """Write `records`. An apostrophe keeps a spreadsheet from running a name as a formula."""

    def as_text(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    table = pd.DataFrame([{name: as_text(value) for name, value in row.items()} for row in rows])
    # The mark tells a spreadsheet that the names are in UTF-8.
    mark = "" if table.to_csv().isascii() else "\N{ZERO WIDTH NO-BREAK SPACE}"
    return mark + table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _plain(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, str | int) else spell(value)
