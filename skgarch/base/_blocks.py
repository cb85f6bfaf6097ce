"""Forecasts in blocks of rows, so that no (n, N, N) array has to exist at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from skgarch._model.distributions import Law
from skgarch._numeric import limits
from skgarch._numeric.linalg import whiten
from skgarch._numeric.types import Array, Moments, Record, State, fork
from skgarch.base._recursion import Recursion


class Block(NamedTuple):
    """The forecasts of some rows of a result."""

    positions: Array  # (m,) where they stand in the result
    moments: Moments  # (m, ...)
    law: Law
    returns: Array  # (m, N); NaN where none was seen

    def residuals(self) -> Array:
        """Standardized residuals."""
        return (self.returns - self.moments.mean) / np.sqrt(self.moments.variance)

    def decorrelated(self) -> Array:
        """Standardized residuals, with their correlation taken out."""
        z, correlation = self.residuals(), self.moments.correlation
        return z if correlation is None else whiten(z, correlation)[0]

    def loglik(self) -> Array:
        """Log-density of each row's observed returns; NaN if it has none."""
        seen = ~np.isnan(self.returns)
        jacobian = -0.5 * np.log(self.moments.variance).sum(axis=1, where=seen)
        density = self.law.log_density(self.residuals(), self.moments) + jacobian
        return np.where(seen.any(axis=1), density, np.nan)


class Track(NamedTuple):
    """A fitted model about to run over some rows."""

    recursion: Recursion
    model: Record
    state: State
    rows: Array
    slots: Array | None = None  # as in `Panel`
    sources: Array | None = None

    def blocks(self) -> Iterator[Block]:
        """Run it, from the start each time."""
        recursion, model, states = self.recursion, self.model, fork(self.state)
        law, n_rows = recursion._law(model), len(self.rows)
        for block in limits.blocks(n_rows, recursion._row_size(model)):
            moments = recursion._run(model, states, self.rows[None, block]).take(0)
            returns = self.rows[block][:, model["targets"]]
            if self.slots is None or self.sources is None:
                positions = np.arange(block.start, block.stop)
                yield Block(positions, moments.take(slice(-1)), law, returns)
                continue
            stop = block.stop + (block.stop == n_rows)  # empty rows may come last
            positions = np.flatnonzero((self.slots >= block.start) & (self.slots < stop))
            seen = np.full((len(positions), returns.shape[1]), np.nan)
            seen[np.searchsorted(positions, self.sources[block])] = returns
            yield Block(positions, moments.take(self.slots[positions] - block.start), law, seen)

    def collect(self, quantity: Callable[[Block], Array]) -> Array:
        """Compute a quantity for every row."""
        return collect(
            self.blocks(), len(self.rows if self.slots is None else self.slots), quantity
        )


def collect(blocks: Iterable[Block], n_rows: int, quantity: Callable[[Block], Array]) -> Array:
    """Put together a quantity computed block by block."""
    result = None
    for block in blocks:
        values = quantity(block)
        if result is None:
            result = np.empty((n_rows, *values.shape[1:]), values.dtype)
        result[block.positions] = values
    assert result is not None
    return result
