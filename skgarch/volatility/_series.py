"""One target's data, as its likelihood takes them."""

from __future__ import annotations

from typing import NamedTuple

from skgarch._numeric.types import Array


class Series(NamedTuple):
    """One target's training data."""

    returns: Array  # (n,)
    drivers: Array  # (n_drivers, n + 1)
    weight: Array  # (n,) zero where the return is missing


def make_series(rows: Array, column: int, drivers: Array) -> Series:
    """Gather what a likelihood needs."""
    returns = rows[:, column].copy()
    return Series(returns, drivers, (returns == returns).astype(float))
