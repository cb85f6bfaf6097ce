"""Forecasts in blocks of rows, so that no (n, N, N) array has to exist at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from skgarch._model.distributions import Distribution
from skgarch._model.fitted import FittedModel
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork
from skgarch._numeric import limits
from skgarch._numeric.types import Array


class Block(NamedTuple):
    """The forecasts of some rows of a result."""

    positions: Array  # (m,) where they stand in the result
    moments: Moments  # (m, ...)
    distribution: Distribution
    returns: Array  # (m, N); NaN where none was seen

    def residuals(self) -> Array:
        """Standardized residuals."""
        return self.moments.standardize(self.returns)

    def decorrelated(self) -> Array:
        """Standardized residuals, with their correlation taken out."""
        return self.moments.correlation.whiten(self.residuals())

    def min_variance_weights(self, held: Array | None = None) -> Array:
        """Fully invested weights (m, N) of least variance, among the assets held or all."""
        inverse_sd = self.moments.variance**-0.5
        given = inverse_sd if held is None else np.where(held, inverse_sd, np.nan)
        weights = self.moments.correlation.solve(given) * inverse_sd
        total = weights.sum(axis=1, keepdims=True)
        return weights / np.where(total != 0, total, np.nan)

    def loglik(self) -> Array:
        """Log-density of each row's observed returns; NaN if it has none."""
        seen = ~np.isnan(self.returns)
        jacobian = -0.5 * np.log(self.moments.variance).sum(axis=1, where=seen)
        density = self.distribution.log_density(self.residuals(), self.moments) + jacobian
        return np.where(seen.any(axis=1), density, np.nan)


class Track(NamedTuple):
    """A fitted model about to run over some rows."""

    model: FittedModel
    state: State
    rows: Array
    slots: Array | None = None  # as in `Panel`
    sources: Array | None = None

    def blocks(self) -> Iterator[Block]:
        """Run it, from the start each time."""
        model, states = self.model, fork(self.state)
        distribution, n_rows = model.distribution(), len(self.rows)
        for block in limits.blocks(n_rows, model.row_size):
            moments = model.run(states, self.rows[None, block]).take(0)
            returns = self.rows[block][:, model.targets]
            if self.slots is None or self.sources is None:
                positions = np.arange(block.start, block.stop)
                yield Block(positions, moments.take(slice(-1)), distribution, returns)
                continue
            stop = block.stop + (block.stop == n_rows)  # empty rows may come last
            positions = np.flatnonzero((self.slots >= block.start) & (self.slots < stop))
            seen = np.full((len(positions), returns.shape[1]), np.nan)
            seen[np.searchsorted(positions, self.sources[block])] = returns
            yield Block(
                positions, moments.take(self.slots[positions] - block.start), distribution, seen
            )

    def collect(self, quantity: Callable[[Block], Array]) -> Array:
        """Compute a quantity for every row."""
        n_rows = len(self.rows if self.slots is None else self.slots)
        return gather(self.blocks(), n_rows, quantity)

    def per_row(self, values: Array) -> Array:
        """Pick each caller's row's entry from values (m + 1, ...) of the rows and the next one."""
        return values[:-1] if self.slots is None else values[self.slots]


def from_start(model: FittedModel, rows: Array) -> Track:
    """A model about to run over rows that have no history, such as its training rows."""
    return Track(model, model.start, rows)


def gather(blocks: Iterable[Block], n_rows: int, quantity: Callable[[Block], Array]) -> Array:
    """Put together a quantity computed block by block."""
    result = None
    for block in blocks:
        values = quantity(block)
        if result is None:
            result = np.empty((n_rows, *values.shape[1:]), values.dtype)
        result[block.positions] = values
    assert result is not None
    return result


def mixing_weights(block: Block) -> Array:
    """The predicted probabilities (m, K) of a mixture's regimes."""
    assert block.moments.mixing is not None
    return block.moments.mixing
