"""Forecasts in blocks of rows, so that no (n, N, N) array has to exist at once.

A `Track` is a fitted model with the rows that it is about to run over. Running it yields a `Block`
for every few rows, and a `Source` holds the functions that yield a `Forecast`'s blocks. A row's
*position* is its place in the caller's data. Its *slot* is its place among the rows that the model
sees, which are in time order and not empty. A volatility is *astray* if it is implausibly far from
that of the training rows.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skgarch._engine.paths import Origins
from skgarch._engine.universe import find_active
from skgarch._io.history import History
from skgarch._io.table import Schema
from skgarch._model.distributions import Distribution
from skgarch._model.events import EventFactors
from skgarch._model.fitted import FittedModel, RiskTraits
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork
from skgarch._numeric import limits
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.types import Array

# A volatility has run away outside these multiples of the training rows' and of step 1's.
LEAST_RATIO, MOST_RATIO = 1 / 50, 5.0
Blocks: TypeAlias = Callable[[], Iterable["Block"]]  # computes a result anew at each call


@dataclass(eq=False)
class Past:
    """All the rows that a forecast looks back on, and the model of their variances."""

    model: FittedModel
    schema: Schema
    # The training rows and the history; or what finds them, in rows that many forecasts share.
    rows: tuple[Array, History] | Callable[[], tuple[Array, History]]
    # `model` with the dates of its training rows, which may differ from those of the history.
    trained: FittedModel | None = None
    columns: Array | slice = field(default_factory=lambda: np.s_[:])  # among the model's targets

    @property
    def training(self) -> Array:
        """The rows from which the model was estimated."""
        return (self.rows() if callable(self.rows) else self.rows)[0]

    @property
    def history(self) -> History:
        """The rows from the very first to the last one that is forecast."""
        return (self.rows() if callable(self.rows) else self.rows)[1]

    def pattern(self, rows: Array) -> Array | None:
        """Return the seasonal factors (m, N) on the volatilities of these rows, or None."""
        factors = self.model.seasonal_factors(rows)
        return None if factors is None else factors[:, self.columns]

    def events(self, rows: Array) -> EventFactors | None:
        """Return the factors (m, N) of events on the variances of these rows, if it has any."""
        if (calendar := self.model.event_calendar) is None:
            return None
        return EventFactors(*(part[:, self.columns] for part in calendar.factors(rows)))


class Lookback(NamedTuple):
    """Where the forecasts of a block's rows stand in their past."""

    past: Past
    n_known: Array  # (m,) the rows of the past that each forecast has seen
    steps: Array  # (m,) how many rows it looks ahead

    def take(self, rows: Array) -> Lookback:
        """Keep some of the rows."""
        return Lookback(self.past, self.n_known[rows], self.steps[rows])


class Source(NamedTuple):
    """What a `Forecast` is computed from."""

    blocks: Blocks
    # These blocks hold the one-step moments from where each row was forecast, and a `Lookback`.
    # Scenarios need no more, so they never wait for a simulation.
    first_steps: Blocks
    traits: RiskTraits

    def through(self, change: Callable[..., Iterable[Block]], *arguments: Any) -> Source:
        """Return a source whose blocks pass through `change(blocks, *arguments)`."""
        blocks = functools.partial(change, self.blocks, *arguments)
        first_steps = functools.partial(change, self.first_steps, *arguments)
        return Source(blocks, first_steps, self.traits)


class Block(NamedTuple):
    """The forecasts of some rows of a result."""

    positions: Array  # (m,) where they stand in the result
    moments: Moments  # (m, ...)
    distribution: Distribution
    returns: Array  # (m, N); NaN where none was seen
    active: Array | None = None  # (m, N) which had a recent return; None if all
    listed: Array | None = None  # which of the result's assets these N are; None if all
    origins: Origins | None = None  # if the rows were forecast from several rows before
    lookback: Lookback | None = None
    astray: Array | None = None  # (m, N) the volatilities that have run away; None if none has

    def take(self, rows: Array) -> Block:
        """Keep some of the rows."""
        return self._replace(
            positions=self.positions[rows],
            moments=self.moments.take(rows),
            returns=self.returns[rows],
            active=None if self.active is None else self.active[rows],
            origins=None if self.origins is None else self.origins.take(rows),
            lookback=None if self.lookback is None else self.lookback.take(rows),
            astray=None if self.astray is None else self.astray[rows],
        )

    def own(self, values: Array) -> Array:
        """Select this block's rows and assets from the result's values (n, N) or (n, N, N)."""
        values = values[self.positions]
        return values if self.listed is None else values[of_assets(values, self.listed)]

    def widen(self, values: Array, fill: float = np.nan) -> Array:
        """Spread this block's values (m, N) or (m, N, N) over all of the result's assets."""
        if self.listed is None:
            return values
        result = np.full((len(values), *[len(self.listed)] * (values.ndim - 1)), fill, values.dtype)
        result[of_assets(values, self.listed)] = values
        return result

    def if_active(self, values: Array, fill: float = np.nan) -> Array:
        """Blank the inactive assets in this block's values (m, N) or (m, N, N)."""
        if self.active is None:
            return values
        both = self.active if values.ndim == 2 else self.active[:, :, None] & self.active[:, None]
        return np.where(both, values, fill)

    def held(self, weights: Array) -> Array:
        """Select a portfolio's weights (m, N) in this block's rows and forecast assets.

        A row is NaN if the portfolio holds something, but nothing that has a forecast.
        """
        held = np.where(np.isnan(self.moments.variance), 0.0, self.own(weights))
        kept, given = (np.count_nonzero(w, axis=1) for w in (held, weights[self.positions]))
        return np.where((kept > 0)[:, None] | (given == 0)[:, None], held, np.nan)

    def correlations(self, first: Array, second: Array) -> Array:
        """Return the correlations (m, pairs) of pairs of the result's assets; NaN if unknown."""
        known = np.ones(len(first), bool)
        if self.listed is not None:
            known, places = self.listed[first] & self.listed[second], self.listed.cumsum() - 1
            first, second = places[first], places[second]
        values = np.where(known, self.moments.correlation.entries(first, second), np.nan)
        return np.broadcast_to(values, (len(self.positions), len(known)))

    def residuals(self) -> Array:
        """Compute the standardized residuals (m, N)."""
        return self.moments.standardize(self.returns)

    def decorrelated(self) -> Array:
        """Compute the standardized residuals (m, N), with their correlation taken out."""
        return self.moments.correlation.whiten(self.residuals())

    def min_variance_weights(self, held: Array | None = None) -> Array:
        """Find the fully invested weights (m, N) of least variance, among those held or all."""
        inverse_sd = self.moments.variance**-0.5
        given = inverse_sd if held is None else np.where(held, inverse_sd, np.nan)
        weights = self.moments.correlation.solve(given) * inverse_sd
        total = weights.sum(axis=1, keepdims=True)
        return weights / np.where(total != 0, total, np.nan)

    def loglik(self) -> Array:
        """Compute the log-density (m,) of each row's observed returns; NaN if it has none."""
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
    recent: Array | None = None  # the returns before the rows; None counts every asset as active
    returns: Array | None = None  # those seen, if the rows show the model others
    past: Past | None = None  # it goes on to the end of the rows
    n_earlier: int = 0  # the rows of that past before the state
    usual: Array | None = None  # (N,) the variances of the training rows, roughly

    def seen(self) -> Array:
        """Return the observed returns (m, N) of the rows."""
        return self.rows[:, self.model.targets] if self.returns is None else self.returns

    def active(self, returns: Array) -> Array | None:
        """Mark the assets (m + 1, N) that are active before each row and the next; None if all."""
        return None if self.recent is None else find_active(self.recent, returns)

    def to_caller(self, values: Array) -> Array:
        """Put values (m, N) in the caller's order, with NaN for empty rows."""
        if self.slots is None:
            return values
        result = np.full((len(self.slots), values.shape[1]), np.nan)
        result[self.sources] = values
        return result

    def blocks(self) -> Iterator[Block]:
        """Run the model over the rows and yield the blocks, from the start at each call."""
        distribution, seen = self.model.distribution(), self.seen()
        returns, active = self.to_caller(seen), self.active(seen)
        for positions, slots, moments in self.moments_by_block():
            yield Block(
                positions,
                moments,
                distribution,
                returns[positions],
                None if active is None else active[slots],
                lookback=self.lookback(slots, np.ones_like(slots)),
                astray=find_astray(moments.variance, self.usual),
            )

    def moments_by_block(self) -> Iterator[tuple[Array, Array, Moments]]:
        """Yield some of the caller's rows at a time: their positions, slots and moments."""
        states, n_rows = fork(self.state), len(self.rows)
        for block in with_progress(limits.blocks(n_rows, self.model.row_size), "filtering"):
            moments = self.model.run(states, self.rows[None, block]).take(0)
            if self.slots is None:
                positions = np.arange(block.start, block.stop)
                yield positions, positions, moments.take(slice(-1))
                continue
            stop = block.stop + (block.stop == n_rows)  # empty rows may come last
            positions = np.flatnonzero((self.slots >= block.start) & (self.slots < stop))
            yield (
                positions,
                self.slots[positions],
                moments.take(self.slots[positions] - block.start),
            )

    def lookback(self, slots: Array, steps: Array) -> Lookback | None:
        """Place in the past the forecasts that are made just before the rows with these slots."""
        return None if self.past is None else Lookback(self.past, self.n_earlier + slots, steps)

    def collect(self, quantity: Callable[[Block], Array]) -> Array:
        """Compute a quantity for every row."""
        n_rows = len(self.rows if self.slots is None else self.slots)
        return gather(self.blocks(), n_rows, quantity)

    def per_row(self, values: Array) -> Array:
        """Pick each caller's row's entry from values (m + 1, ...) of the rows and the next one."""
        return values[:-1] if self.slots is None else values[self.slots]


def find_astray(variance: Array, usual: Array | None, first: Array | None = None) -> Array | None:
    """Mark the variances (m, N) that are far from the `usual` ones; None if none is.

    `first` holds the variances of step 1. If it is given, a smaller rise above both also counts.
    """
    if usual is None:
        return None
    astray = (variance < LEAST_RATIO**2 * usual) | (variance * LEAST_RATIO**2 > usual)
    if first is not None:
        astray |= variance > MOST_RATIO**2 * np.maximum(usual, first)
    return astray if astray.any() else None


def of_assets(values: Array, chosen: Array) -> tuple[Array, ...]:
    """Build the index that picks some assets from values (n, N) or (n, N, N)."""
    return np.ix_(np.arange(len(values)), *[chosen] * (values.ndim - 1))


def from_start(model: FittedModel, rows: Array) -> Track:
    """Prepare a model to run over rows that have no history, such as its training rows."""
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
