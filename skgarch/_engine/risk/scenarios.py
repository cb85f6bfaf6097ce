"""Scaled historical scenarios: past returns, brought to today's volatilities and correlations.

For a period of h rows, scenario s has the return of asset i over the rows s to s + h - 1,

    x[s, i] = location[i] + (its past return, less its mean) * level[today, i] / level[s, i].

A level is the volatility that is expected on average over the period. The scenarios have the
correlations of the past, so a book's outcomes are then stretched to the variance that the model
gives that book. Nothing is simulated, and a book costs rows times assets.

Scheduled events are taken out of the past returns. Those of the coming period raise today's level,
and a firm's own event also lowers its correlations, so that it adds to no covariance.

A *book* is a portfolio, whose weights are `held`. *Tails* are the quantile and the mean below it.
Their argument `level` is the tail's probability, and no volatility. The *prior* is a Student's t
with the model's variance, which stands in while scenarios are few. Shapes: m rows that are
forecast, N assets, S scenarios, and n past rows, of which each forecast knows `n_known`.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from skgarch._engine.blocks import Past
from skgarch._engine.risk import tails
from skgarch._engine.risk.dependence import ResidualCorrelation
from skgarch._engine.risk.residuals import LARGEST_IN_VARIANCE, read_residuals
from skgarch._model.correlations import Correlation, Dense, Uncorrelated
from skgarch._model.events import EventFactors
from skgarch._model.moments import Moments
from skgarch._model.structured import Diluted
from skgarch._numeric.linalg import to_covariance
from skgarch._numeric.types import Array

MOST_SCENARIOS = 5000  # Only the latest are used. This is 20 years of days.
# Over h rows, today's variance has the weight h ** -_FADING, and the long-run variance the rest.
# That is 0.85 at ten rows. It was chosen on the scoreboard, where 0.8 to 0.9 do as well.
_FADING = 0.07
# Residuals are brought to a mean square of one, unless they are further from it than this. Then
# the model's variance is off, as for a peg or a thinly traded asset, and the past knows better.
_SIZE_RANGE = (0.8, 1.25)
_PRIOR_ROWS = 20  # In a variance of past residuals, the model's forecast counts as so many rows.
_ROWS_AT_ONCE, _CELLS_AT_ONCE = 128, 6400


class Period(NamedTuple):
    """What is forecast: the return so many rows ahead, or the sum of the returns up to it."""

    steps: int
    cumulative: bool
    # (steps, N) multiples of the positions in each step, if they change within the period
    schedule: Array | None = None

    @property
    def length(self) -> int:
        """The number of rows whose returns are summed."""
        return self.steps if self.cumulative else 1

    @property
    def todays_weight(self) -> float:
        """The weight of today's variance in the period's expected variance."""
        return self.steps**-_FADING


class Today(NamedTuple):
    """What is known at the start of the period, for m rows. One row may stand for all."""

    n_known: Array  # (m,) the number of past rows
    location: Array  # (m, N) the expected return of the period
    scale: Array  # (m, N) multiplies the scenarios' `shapes`
    volatility: Array  # (m, N) of an average row of the period
    correlation: Correlation  # with the period's events, unless it is `Uncorrelated`
    events: EventFactors | None = None  # (m, N) the mean factors of the period's rows

    def with_events(self, events: EventFactors) -> Today:
        """Put other events in the place of the period's own."""
        old = self.events or EventFactors.ordinary((1,))
        growth, correlation = np.sqrt(events.total / old.total), self.correlation
        if not isinstance(correlation, Uncorrelated):
            correlation = Diluted.of(correlation, events.shared / old.shared)
        scale, volatility = self.scale * growth, self.volatility * growth
        return Today(self.n_known, self.location, scale, volatility, correlation, events)

    def without_events(self) -> Today:
        """Make all of the period's rows ordinary."""
        return self.with_events(EventFactors.ordinary(self.scale.shape))._replace(events=None)

    def diluted(self, matrix: Array) -> Array:
        """Lower the correlations (N, N) of ordinary days by the firms' events of one row."""
        if self.events is None:
            return matrix
        return Diluted.of(Dense(matrix), self.events.shared[0]).dense(np.ones(len(matrix)))


class Scenarios:
    """The scenarios of one fitted model. A row takes only those that had ended before it."""

    def __init__(self, past: Past) -> None:
        self.past, self.residuals = past, read_residuals(past)
        self._last_shapes: tuple[object, Array] = None, np.empty(0)

    def today(self, now: Moments, n_known: Array, period: Period) -> Today:
        """Turn one-step forecasts (m, ...), made after `n_known` rows, into the period's levels."""
        past, variance, season = self.residuals, now.variance, np.ones(1)
        if (pattern := self.past.pattern(n_known)) is not None:
            variance = variance / pattern**2
            summed = range(period.steps - period.length, period.steps)
            squares = sum(cast(Array, self.past.pattern(n_known + k)) ** 2 for k in summed)
            season = np.sqrt(squares / period.length)
        first = self.past.events(n_known)
        level = self._level(variance if first is None else variance / first.total, period) * season
        size = self._sizes(n_known)
        scale = level / size.clip(*_SIZE_RANGE)
        drift = past.drift - past.unproven_drift
        schedule = np.ones((period.length, 1)) if period.schedule is None else period.schedule
        location = schedule.sum(axis=0) * np.broadcast_to(drift, scale.shape)
        if period.length == period.steps:
            location += schedule[0] * (now.mean - past.drift)
        today = Today(n_known, location, scale, scale * size, now.correlation)
        if first is None:
            return today
        # The levels are now of ordinary days, but the correlations have the first row's events.
        today = today._replace(events=EventFactors(np.ones(1), first.shared**2))
        return today.with_events(self._mean_events(n_known, period))

    def shapes(self, period: Period) -> Array:
        """Compute each past period's returns (S, N), less their means, over their first levels."""
        known, shapes = self._last_shapes
        if period.schedule is None and known == period[:2]:
            return shapes
        past, steps = self.residuals, period.steps
        count = max(len(past.variance) - steps + 1, 0)
        if steps == 1 and period.schedule is None:
            return past.standardized
        # Only the first row's mean is known at the start. Those after it are part of the risk.
        moves, first_mean = self._moves, past.excess_mean[:count]
        if period.schedule is not None:
            sums = sum(each * moves[k : k + count] for k, each in enumerate(period.schedule))
            sums = sums - period.schedule[0] * first_mean
        elif period.cumulative:
            sums = self._summed_moves[steps : steps + count] - self._summed_moves[:count]
            sums -= first_mean
        else:
            sums = moves[steps - 1 :]
        shapes = self._level(past.variance[:count], period)
        np.divide(sums, shapes, out=shapes)
        self._last_shapes = period[:2] if period.schedule is None else None, shapes
        return shapes

    def returns(self) -> Array:
        """Rebuild the past returns (n, N) as they were, but with gaps filled and bad ticks cut."""
        rows, moves = np.arange(len(self._moves)), self._moves
        if (pattern := self.past.pattern(rows)) is not None:
            moves = moves * pattern
        if (events := self.past.events(rows)) is not None:
            moves = moves * np.sqrt(events.total)
        return moves + self.residuals.drift

    def window(self, n_known: Array, period: Period) -> tuple[Array, Array]:
        """Return the range of scenarios that each row may use, as (first, stop), both (m,)."""
        stop = np.maximum(n_known - period.steps + 1, 0)
        return np.minimum(np.maximum(n_known - MOST_SCENARIOS, 0), stop), stop

    def tails(
        self, now: Moments, n_known: Array, period: Period, level: float, held: Array | None
    ) -> Array:
        """Compute the tails: (m, 2) of the books in `held`, or (m, N, 2) of each asset."""
        order, parts = np.argsort(n_known, kind="stable"), []
        size = _ROWS_AT_ONCE if held is not None else _CELLS_AT_ONCE // now.mean.shape[1] + 1
        for rows in np.array_split(order, len(order) // min(size, _ROWS_AT_ONCE) + 1):
            if len(rows):  # rows that are near in time share most of their scenarios
                today = self.today(now.take(rows) if len(order) > 1 else now, n_known[rows], period)
                if held is None:
                    parts.append(self._asset_tails(today, period, level))
                else:
                    parts.append(self._book_tails(today, period, level, held[rows]))
        return np.concatenate(parts)[np.argsort(order)]

    def tails_of(
        self, outcomes: Array, prior: Array, today: Today, period: Period, level: float
    ) -> Array:
        """Estimate the tails (m, 2) of outcomes (m, S), and average them with the `prior` tails.

        Outcomes outside a row's `window` are overwritten, and the others are reordered.
        """
        first, stop = self.window(today.n_known, period)
        np.copyto(outcomes, np.inf, where=~_within(first, stop))
        worst = tails.worst_of(outcomes, tails.count_needed(outcomes.shape[1], level))[:, None]
        sample = tails.sample_tails(worst, stop - first, (stop - first) / period.length, level)
        return self._blend(sample, prior[:, None], today, period)[:, 0]

    def stretch(self, today: Today, period: Period, held: Array) -> tuple[Array, Array]:
        """Return the factor (m,) on the outcomes of some books, and their volatility (m,).

        Without events, and with w as `period.todays_weight`,

            factor^2 = w * (the book's variance in the model) / (its variance in past rows) + 1 - w

        The volatility is that of the whole period.
        """
        first, stop = self.window(today.n_known, Period(1, False))
        rows, known = self._clipped[first.min() : stop.max()], _within(first, stop)
        schedule = [1.0] if period.schedule is None else period.schedule

        def summed_squares(exposure: Array) -> Array:
            return ((exposure @ rows.T) ** 2 * known).sum(axis=1)

        past_variance = variance = overstated = np.zeros(len(held))
        for book in (held * each for each in schedule):
            exposure, count = book * today.scale, stop - first + _PRIOR_ROWS
            squares, prior = summed_squares(exposure), self._variance_of(today, exposure)
            past_variance = past_variance + (squares + _PRIOR_ROWS * prior) / count
            variance = variance + self._variance_of(today, book * today.volatility)
            if today.events is not None and period.steps > 1:
                # The past's correlations must not apply to the part that firms' events add.
                shared = exposure * today.events.shared
                own = (exposure**2 - shared**2) * (known @ rows**2)
                diluted = summed_squares(shared) + own.sum(axis=1)
                overstated = overstated + (squares - diluted) / count
        divisor = np.where(past_variance > 0, past_variance, np.inf)
        weight = period.todays_weight  # today's correlations fade as today's variances do
        sd = np.sqrt(variance * period.length / len(schedule))
        return np.sqrt(weight * variance / divisor + (1 - weight) * (1 - overstated / divisor)), sd

    def correlation_matrix(self, today: Today) -> Array:
        """Return the correlations (N, N) of one row: the model's, or else the residuals'."""
        if isinstance(today.correlation, Uncorrelated):
            return today.diluted(self._dependence.matrix(today.n_known))
        return today.correlation.dense(np.ones(today.scale.shape))[0]

    def covariance(self, now: Moments, today: Today, period: Period) -> Array:
        """Compute the covariance (N, N) of one row's period.

        Beyond one step it is that of `table`, averaged with the prior's. Events are put on the
        covariance of ordinary days, so that a firm's event changes one entry alone.
        """
        if today.events is not None and period.steps > 1:
            return today.events.apply(self.covariance(now, today.without_events(), period))
        correlation = self.correlation_matrix(today)
        if period.steps == 1:
            return to_covariance(now.variance[0], correlation)
        prior = to_covariance(period.length * today.volatility[0] ** 2, correlation)
        (first,), (stop,) = self.window(today.n_known, period)
        if stop - first < 2:
            return prior
        share = tails.prior_share(stop - first, period.length)
        return share * prior + (1 - share) * np.cov(self.table(today, period).T)

    def table(self, today: Today, period: Period) -> Array:
        """Return the scenarios (S, N) of one row, mapped to have the model's correlations.

        With A as the past rows' correlations and B as those wanted, the map is

            A^(-1/2) (A^(1/2) B A^(1/2))^(1/2) A^(-1/2)

        Of all linear maps from A to B, this one moves the scenarios the least, whatever the order
        of the assets.
        """
        (first,), (stop,) = self.window(today.n_known, period)
        daily = self.residuals.standardized[first : today.n_known[0]]
        daily = daily - daily.mean(axis=0)
        own, weight = daily.T @ daily / max(len(daily) - 1, 1), period.todays_weight
        size = np.sqrt(np.diag(own)).clip(1e-6)
        own /= np.outer(size, size)
        wanted = weight * self.correlation_matrix(today) + (1 - weight) * today.diluted(own)
        root, inverse_root = _power(own, 0.5), _power(own, -0.5)
        mapping = inverse_root @ _power(root @ wanted @ root, 0.5) @ inverse_root
        shapes = self.shapes(period)[first:stop]
        center = shapes.mean(axis=0)
        level = today.scale * self._sizes(today.n_known).clip(*_SIZE_RANGE)
        return today.location + level * (center + (shapes - center) / size @ mapping)

    def _book_tails(self, today: Today, period: Period, level: float, held: Array) -> Array:
        """Compute the tails (m, 2) of books (m, N), from their stretched outcomes."""
        first, stop = self.window(today.n_known, period)
        stretch, sd = self.stretch(today, period, held)
        exposure = stretch[:, None] * held * today.scale
        outcomes = exposure @ self.shapes(period)[first.min() : stop.max()].T
        found = self.tails_of(
            outcomes, np.outer(sd, tails.prior_tails(level)), today, period, level
        )
        return found + (held * today.location).sum(axis=1, keepdims=True)

    def _asset_tails(self, today: Today, period: Period, level: float) -> Array:
        """Compute the tails (m, N, 2) of each asset alone."""
        first, stop = self.window(today.n_known, period)
        shapes, counts = self.shapes(period)[first.min() : stop.max()].T, stop - first
        # Each row's worst scenarios are among the few worst of all rows, which are found once.
        needed = tails.count_needed(int(counts.max()), level)
        places = np.argsort(shapes, axis=1)[:, : needed + shapes.shape[1] - counts.min()]
        few, places = np.take_along_axis(shapes, places, axis=1), places + first.min()
        known = (places >= first[:, None, None]) & (places < stop[:, None, None])
        worst = np.sort(np.where(known, few, np.inf), axis=-1)[..., :needed]
        sample = tails.sample_tails(worst, counts, counts / period.length, level)
        prior = np.sqrt(period.length) * today.volatility[..., None] * tails.prior_tails(level)
        found = self._blend(sample * today.scale[..., None], prior, today, period)
        return found + today.location[..., None]

    def _blend(self, sample: Array, prior: Array, today: Today, period: Period) -> Array:
        """Average the scenarios' tails with the prior's, by the number of separate periods."""
        first, stop = self.window(today.n_known, period)
        share = tails.prior_share(stop - first, period.length)
        return sample + share[:, None, None] * (prior - sample)

    def _level(self, variance: Array, period: Period) -> Array:
        """Compute the volatility that is expected over the period, from its first variance."""
        weight = period.todays_weight
        level = weight * variance  # in place from here on, as it may hold all the past
        level += (1 - weight) * self.residuals.long_run
        return np.sqrt(level, out=level)

    def _mean_events(self, n_known: Array, period: Period) -> EventFactors:
        """Average the factors (m, N) of the periods' rows, weighted by the squared positions."""
        starts = n_known + period.steps - period.length
        table = self.past.events(np.arange(starts.min(), starts.max() + period.length))
        weights = np.ones((period.length, 1)) if period.schedule is None else period.schedule**2
        weights = np.where(weights.any(axis=0), weights, 1.0)
        total, common = (
            sum(each * part[starts - starts.min() + k] for k, each in enumerate(weights))
            for part in cast(EventFactors, table)
        )
        return EventFactors(total / weights.sum(axis=0), common / weights.sum(axis=0))

    def _sizes(self, n_known: Array) -> Array:
        """Compute the root mean square (m, N) of the known residuals, shrunk to one."""
        first = np.maximum(n_known - MOST_SCENARIOS, 0)
        squares = self._summed_squares[n_known] - self._summed_squares[first]
        return np.sqrt((squares + _PRIOR_ROWS) / (n_known - first + _PRIOR_ROWS)[:, None])

    def _variance_of(self, today: Today, exposure: Array) -> Array:
        """Compute the variance (m,) of exposures under `correlation_matrix`, without forming it."""
        if not isinstance(today.correlation, Uncorrelated):
            return np.maximum(today.correlation.variance_of(exposure), 0.0)
        if today.events is None:
            return self._dependence.variance_of(exposure, today.n_known)
        shared = exposure * today.events.shared
        own = (exposure**2 - shared**2).sum(axis=1)
        return self._dependence.variance_of(shared, today.n_known) + own

    @cached_property
    def _clipped(self) -> Array:
        return self.residuals.standardized.clip(-LARGEST_IN_VARIANCE, LARGEST_IN_VARIANCE)

    @cached_property
    def _dependence(self) -> ResidualCorrelation:
        training = self.residuals.training.clip(-LARGEST_IN_VARIANCE, LARGEST_IN_VARIANCE)
        return ResidualCorrelation(training, self._clipped)

    @cached_property
    def _moves(self) -> Array:
        """The returns, less the drift."""
        past = self.residuals
        return past.standardized * np.sqrt(past.variance) + past.excess_mean

    @cached_property
    def _summed_moves(self) -> Array:
        return _running_totals(self._moves)

    @cached_property
    def _summed_squares(self) -> Array:
        return _running_totals(self._clipped**2)


def _within(first: Array, stop: Array) -> Array:
    """Mark each row's own range (m, S), among the positions that any of the ranges has."""
    positions = np.arange(first.min(), stop.max())
    return (positions >= first[:, None]) & (positions < stop[:, None])


def _running_totals(values: Array) -> Array:
    """Sum the rows before each row, and then all rows: shape (n + 1, N)."""
    totals = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=totals[1:])
    return totals


def _power(matrix: Array, exponent: float) -> Array:
    """Raise a symmetric matrix to a power, in the directions in which it is not singular."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values[-1]
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T
