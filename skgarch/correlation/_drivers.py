"""The argument `drivers=`, which every method of a correlation model takes beside X."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from skgarch._io.dates import NO_DATE, kind_of, spell
from skgarch._io.table import Table, read_table
from skgarch._io.types import Data

Result = TypeVar("Result")

_DOCUMENTATION = """
        drivers : array-like or DataFrame of shape (n, D), default=None
            Columns that regimes and transitions may depend on, not lagged. None means X.
            Models that have no drivers pass over them."""


class Driven(NamedTuple):
    """X and its drivers, on their way through a method that knows only X."""

    X: Any
    drivers: Any = None


def taking_drivers(method: Callable[..., Result]) -> Callable[..., Result]:
    """Give a method the keyword `drivers`. It reaches `_read` with X, as a `Driven`."""
    method = inspect.unwrap(method)  # set_output must wrap the new method, which sees X itself
    signature = inspect.signature(method)

    @functools.wraps(method)
    def extended(*args: Any, drivers: Data | None = None, **named: Any) -> Result:
        given = signature.bind(*args, **named).arguments
        if drivers is not None:
            if given.get("X") is None:
                raise ValueError("drivers belong to the rows of X. Give coming values as future=.")
            given["X"] = Driven(given["X"], drivers)
        return method(**given)

    drivers = inspect.signature(extended, follow_wrapped=False).parameters["drivers"]
    parameters = [*signature.parameters.values(), drivers.replace(annotation="Data | None")]
    vars(extended)["__signature__"] = signature.replace(parameters=parameters)
    text, returns, rest = (method.__doc__ or "").partition("\n\n        Returns\n")
    extended.__doc__ = text + _DOCUMENTATION + returns + rest
    return extended


def take_apart(X: Any) -> Driven:
    """Split an argument into X and its drivers, which are None if it came without any."""
    return X if isinstance(X, Driven) else Driven(X)


def join_drivers(table: Table, drivers: Table) -> Table:
    """Append the columns of drivers that have the same rows."""
    if table.stamps is None and drivers.stamps is not None:
        table = table._replace(index=drivers.index, stamps=drivers.stamps)
    values = np.hstack([table.values, drivers.values])
    return table._replace(values=values, labels=table.labels + drivers.labels)


def read_drivers(given: Any, table: Table) -> Table:
    """Match the rows of drivers to those of X: by date if both have dates, else by position."""
    try:
        drivers = read_table(given)
    except ValueError as error:
        raise ValueError(f"drivers must be a frame or an array, like X. {error}") from None
    kinds = kind_of(drivers.index), kind_of(table.index)
    if None not in kinds and kinds[0] != kinds[1]:
        raise ValueError(f"drivers has {kinds[0]}, and X has {kinds[1]}. Convert one of them.")
    if (
        table.stamps is None
        or drivers.stamps is None
        or np.array_equal(table.stamps, drivers.stamps)
    ):
        if len(drivers.values) != len(table.values):
            raise ValueError(f"drivers has {len(drivers.values)} rows, and X {len(table.values)}.")
        return drivers
    known = pd.DataFrame(drivers.values, drivers.stamps)[drivers.stamps != NO_DATE]
    if not known.index.is_unique:
        date = spell(drivers.index.dropna()[known.index.duplicated()][0])
        raise ValueError(f"drivers has the duplicate date {date}. Keep one row per date.")
    absent = ~np.isin(table.stamps, drivers.stamps) & ~np.isnan(table.values).all(axis=1)
    if absent.any():
        raise ValueError(
            f"drivers has no row for {spell(table.index[absent.argmax()])}, which X has. Add "
            "empty rows, as with drivers.reindex(X.index)."
        )
    return drivers._replace(values=known.reindex(table.stamps).to_numpy())
