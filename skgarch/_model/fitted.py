"""The interface of a fitted model: the mathematics, with no options and no input."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.distributions import Distribution, Elliptical
from skgarch._model.events import EventCalendar, EventFactors
from skgarch._model.moments import Moments
from skgarch._model.state import State, arrays_of, fork, map_state, one_path
from skgarch._numeric import limits
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.problem import Influence, Solution
from skgarch._numeric.types import Array
from skgarch._saving import savable

Name = tuple[Hashable, str]

# Curvature by differences costs two passes per parameter.
MAX_INFERRED_PARAMETERS = 2000
_SAMPLED_STATES = 50
# A state whose drift dies out more slowly than this, per row, has no long run to speak of.
_UNSETTLED = 0.9998
_BEFORE_ALL_EVENTS = -1e9  # a row number


class Parameters(NamedTuple):
    """The index and the values of `params_`."""

    names: list[Name]
    values: Array

    def then(self, others: Parameters) -> Parameters:
        """Append other parameters to these."""
        return Parameters(self.names + others.names, np.append(self.values, others.values))


class Errors(NamedTuple):
    """Standard errors, in the order of `params_`."""

    values: Array
    on_bound: Array

    @staticmethod
    def of(found: Influence, method: str) -> Errors:
        """Compute standard errors from an estimate's sampling error."""
        return Errors(found.std_errors(method), found.on_bound)

    @staticmethod
    def joined(parts: Iterable[Errors]) -> Errors:
        """Concatenate the standard errors of several parts of a model."""
        return Errors(*map(np.concatenate, zip(*parts)))


@savable
class Outcome(NamedTuple):
    """The size of an estimation, and how its search ended."""

    n_parameters: int
    converged: bool = True
    n_iter: int = 1

    @staticmethod
    def of(n_parameters: int, found: Solution) -> Outcome:
        """Describe the outcome of one search."""
        return Outcome(n_parameters, found.converged, found.n_iter)

    @staticmethod
    def joined(parts: Iterable[Outcome]) -> Outcome:
        """Combine several estimations: sum their parameters, and take the longest search."""
        sizes, converged, n_iter = zip(*parts)
        return Outcome(sum(sizes), all(converged), max(n_iter))


class RiskTraits(NamedTuple):
    """What decides how a forecast's value at risk is found, and what must be said of it."""

    prefers_scenarios: bool = False  # the method "auto" is "historical"
    joint: bool = True  # it forecasts correlations
    of_residuals: bool = False  # its rows are standardized residuals, and no returns
    reads_future: bool = False  # later steps depend on drivers' values that scenarios cannot see


class FittedModel(ABC):
    """A model at its estimates. Subclasses are frozen, and compose by holding one another.

    Rows are arrays with all K columns of X, in time order. Prediction, scores, `partial_fit`,
    simulation and news impact all go through `run`.
    """

    if TYPE_CHECKING:  # subclasses have these as fields or as properties

        @property
        def targets(self) -> Array:
            """Positions (N,) of the modelled columns."""

        @property
        def start(self) -> State:
            """The state before the first row."""

        @property
        def outcome(self) -> Outcome:
            """How the estimation ended."""

    @abstractmethod
    def run(self, states: State, rows: Array, last_only: bool = False) -> Moments:
        """Take rows (paths, m, K) into `states`, in place; m may be 0.

        Returns moments (paths, m + 1, ...): the forecast of each row from the rows before it,
        then that of the next row. With `last_only`, the earlier ones may be left out.
        """

    @abstractmethod
    def parameters(self) -> Parameters:
        """Return the estimates, in the caller's units."""

    @abstractmethod
    def errors(self, rows: Array, method: str) -> Errors:
        """Compute standard errors from the training rows, by the method "robust" or "hessian"."""

    @abstractmethod
    def refit(self, rows: Array) -> Self:
        """Estimate from other rows, keeping whatever fixes the names of the parameters."""

    @property
    def drivers(self) -> list[int]:
        """The columns whose values enter the forecasts as regressors. Targets may be among them."""
        return []

    @property
    def known_ahead(self) -> list[int]:
        """The drivers whose value in a row enters that row's own forecast."""
        return []

    @property
    def simulated(self) -> Array:
        """The columns that `complete_row` writes."""
        return self.targets

    @property
    def bridges_gaps(self) -> bool:
        """Whether `run` can take a row in which every value is missing."""
        return True

    @property
    def row_size(self) -> int:
        """About how many numbers `run` holds for each row."""
        return len(self.targets) ** 2

    @property
    def risk_traits(self) -> RiskTraits:
        """The traits that decide how risk is found. Scenarios are preferred if any part does so."""
        parts = (getattr(self, field.name) for field in fields(cast(Any, self)))
        inner = [part.risk_traits for part in parts if isinstance(part, FittedModel)]
        return RiskTraits(prefers_scenarios=any(each.prefers_scenarios for each in inner))

    @property
    def marginal(self) -> FittedModel:
        """The cheapest part of the model that forecasts each target's own variance."""
        return self

    def seasonal_factors(self, rows: Array) -> Array | None:
        """Return the factors (m, N) on the volatilities of the rows with these numbers, or None."""
        return None

    @property
    def event_calendar(self) -> EventCalendar | None:
        """The scheduled events that multiply its variances, if it has any."""
        return None

    def rows_seen(self, states: State) -> Array:
        """Return the array (..., 1) in which a model with an event calendar counts its rows."""
        raise NotImplementedError

    def distribution(self) -> Distribution:
        """Return the joint distribution of the standardized residuals."""
        return Elliptical()

    def check_rows(self, panel: Panel) -> None:  # noqa: B027
        """Refuse new rows that it cannot take."""

    def expected(self, state: State, horizon: int) -> Moments | None:
        """Forecast the coming residuals' moments (horizon, ...) in closed form, or return None."""
        found = self.expected_paths(fork(state), horizon)
        return None if found is None else found.take(0)

    def expected_paths(self, states: State, horizon: int) -> Moments | None:
        """Forecast the residuals' moments (paths, horizon, ...) from many states, in closed form.

        The states may be changed. None means that the moments must be simulated.
        """
        return None

    def for_paths(self, state: State, horizon: int) -> tuple[FittedModel, State]:
        """Return the model and the state in the form that draws paths from the density fastest.

        That form need only run one row at a time, for `horizon` rows. The model is `self` unless it
        holds part of the state, such as a matrix that all paths share.
        """
        return self, state

    def impulse_response(self, horizon: int) -> Array | None:
        """Return the effect (horizon, N) of a residual on its asset's later returns, or None."""
        return None

    def news_in_draw(self, states: State, moments: Moments, returns: Array) -> Array:
        """Convert returns (paths, N) drawn from the density into those the recursion takes in.

        The two differ if the density only approximates the shocks that the recursion expects.
        """
        return returns

    def complete_row(
        self, states: State, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        """Write a simulated step into `row` (paths, K), which arrives with the drivers' values.

        A model that forecasts other columns besides the returns draws them here.
        """
        row[:, self.targets] = returns

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return further tables for `summary`, by title."""
        return {}

    def advance(self, state: State, rows: Array) -> State:
        """Return the state after some more rows (m, K)."""
        states = fork(state)
        for block in with_progress(limits.blocks(len(rows), self.row_size), "filtering"):
            self.run(states, rows[None, block], last_only=True)
        return one_path(states)

    def next_moments(self, state: State, width: int) -> Moments:
        """Forecast the moments (1, ...) of the row after a state; rows have `width` columns."""
        return self.run(fork(state), np.empty((1, 0, width))).take(0)

    def announced(self, states: State, row: Array) -> Moments:
        """Forecast the moments (paths, ...) of a row (paths, K), given its values known ahead."""
        return self.run(map_state(np.copy, states), row[:, None]).take(np.s_[:, 0])

    def typical_states(self, training_rows: Array) -> list[State]:
        """Choose the states for news impact: the long-run one, or else a sample of those seen."""
        state, sampled = self.start, []
        for block in np.array_split(training_rows, min(_SAMPLED_STATES, len(training_rows))):
            state = self.advance(state, block)
            sampled.append(state)
        for each in sampled if self.event_calendar else ():  # A typical row has no event.
            self.rows_seen(each)[:] = _BEFORE_ALL_EVENTS
        if not self.bridges_gaps or self.expected(state, 2) is None:
            return sampled
        settled = self._settle(state, training_rows.shape[1])
        if all(part is not None for part in arrays_of(settled)):
            return [settled]
        return [map_state(lambda a, b: b if a is None else a, settled, each) for each in sampled]

    def _settle(self, state: State, width: int) -> State:
        """Find the long-run value of each array of a state; None where there is none.

        A model with closed-form forecasts puts its expectation in the place of a missing shock,
        so empty rows lead it to its long run.
        """
        # Long memory needs many rows to turn geometric; large matrices cannot afford them.
        length = 2500 if self.row_size < 2000 else 250
        empty, path = np.full((length, width), np.nan), []
        for _ in range(3):
            state = self.advance(state, empty)
            path.append(state)
        return map_state(lambda *values: _limit(values, _UNSETTLED**length), *path)


def coming_events(model: FittedModel, states: State, count: int) -> EventFactors | None:
    """Return the factors (paths, count, N) of the rows that follow some states, if it has events.

    If all paths are at the same row, one path stands for all.
    """
    if (calendar := model.event_calendar) is None:
        return None
    seen = model.rows_seen(states).astype(int)
    return calendar.factors((seen if np.ptp(seen) else seen[:1]) + np.arange(count))


def check_inferable(n_parameters: int) -> None:
    """Refuse inference on more parameters than a curvature matrix can bear."""
    if n_parameters > MAX_INFERRED_PARAMETERS:
        raise ValueError(
            f"Standard errors are limited to {MAX_INFERRED_PARAMETERS:,} parameters, and this "
            f"model has {n_parameters:,}. Fit fewer assets."
        )


def half_life(persistence: float) -> float:
    """Count the rows until half of a shock is left."""
    if abs(persistence) >= 1 - 1e-9:
        return math.inf
    return math.log(0.5) / math.log(abs(persistence)) if persistence else 0.0


def _limit(values: tuple[Array, ...], largest_ratio: float) -> Array | None:
    """Extrapolate three values of a geometric approach to their limit; None if they have none."""
    first, second, third = values
    early, late = (np.nansum(np.abs(step)) for step in (second - first, third - second))
    if late <= 1e-12 * np.nansum(np.abs(third)):
        return third
    return (
        third + (third - second) * late / (early - late) if late < largest_ratio * early else None
    )
