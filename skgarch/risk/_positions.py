"""Reading a book, its groups and its benchmark, by the assets' labels."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.messages import enumerate_columns, warn
from skgarch._numeric.types import Array

NO_GROUP = "(none)"


def read_amounts(given: Any, assets: pd.Index, name: str) -> pd.Series:
    """Read numbers by asset into a Series that is indexed by each asset's place in `assets`.

    They keep the order in which they were given, and lots of one asset are summed.
    """
    if isinstance(given, Mapping | pd.Series):
        labels, values = list(given.keys()), [value for _, value in given.items()]
    elif np.shape(given) == (len(assets),):
        labels, values = list(assets), list(given)
    else:
        raise ValueError(
            f"{name} must be a dict or a Series by asset, or {len(assets)} numbers in the order of "
            f"the model's assets; got {type(given).__name__} of shape {np.shape(given)}."
        )
    if not labels:
        raise ValueError(f"{name} is empty.")
    places, numbers = locate_assets(labels, assets, name), pd.to_numeric(values, errors="coerce")
    for label, value, number in zip(labels, values, numbers):
        if not np.isfinite(number):
            raise ValueError(f"{name} has {value!r} for {label!r}, which is no finite number.")
    return pd.Series(numbers, places, dtype=float).groupby(level=0, sort=False).sum()


def locate_assets(labels: Iterable[Hashable], assets: pd.Index, name: str) -> list[int]:
    """Find assets by label alone: a code such as 7203 must never pass for a position."""
    places, labels = {label: k for k, label in enumerate(assets)}, list(labels)
    if unknown := [label for label in dict.fromkeys(labels) if label not in places]:
        names = {str(label).lower(): label for label in places}
        near = difflib.get_close_matches(str(unknown[0]).lower(), names, 1)
        raise ValueError(
            f"There are no prices for {enumerate_columns(list(map(repr, unknown)))} in {name}."
            + "".join(f" Is {unknown[0]!r} meant to be {names[each]!r}?" for each in near)
        )
    return [places[label] for label in labels]


def spread(amounts: pd.Series, n_assets: int) -> Array:
    """Expand the result of `read_amounts` to a vector (N,), with zeros for the other assets."""
    return amounts.reindex(range(n_assets), fill_value=0.0).to_numpy()


def read_groups(groups: Any, held: pd.Index) -> pd.Series:
    """Look up the group of each asset held."""
    if not isinstance(groups, Mapping | pd.Series):
        raise ValueError(f"groups must be a dict or a Series from asset to group; got {groups!r}.")
    found: dict[Hashable, Hashable] = {}
    for asset, group in groups.items():
        if pd.isna(group) is not True and found.setdefault(asset, group) != group:
            raise ValueError(f"groups puts {asset!r} in both {found[asset]!r} and {group!r}.")
    if lacking := [repr(asset) for asset in held if asset not in found]:
        warn(
            f"These positions have no group, and count as {NO_GROUP}: {enumerate_columns(lacking)}."
        )
    return pd.Series([found.get(asset, NO_GROUP) for asset in held], held, object, "group")


def read_benchmark(benchmark: Any, assets: pd.Index) -> Array:
    """Read a column, or a portfolio, as weights (N,) that sum to one."""
    is_column = isinstance(benchmark, Hashable) and (
        not isinstance(benchmark, tuple) or benchmark in assets
    )
    amounts = read_amounts({benchmark: 1.0} if is_column else benchmark, assets, "benchmark")
    if not amounts.sum() > 1e-9 * amounts.abs().sum():
        raise ValueError("The weights of benchmark must have a positive sum.")
    return spread(amounts / amounts.sum(), len(assets))
