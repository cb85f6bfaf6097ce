"""A fitted correlation model: a family's process, and where its input stands in a row."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np
import pandas as pd

from skgarch._model.correlations import Correlation, Dense
from skgarch._model.distributions import Distribution, Elliptical
from skgarch._model.fitted import (
    Errors,
    FittedModel,
    Outcome,
    Parameters,
    RiskTraits,
    check_inferable,
)
from skgarch._model.moments import Mixing, Moments
from skgarch._model.state import State
from skgarch._numeric import limits
from skgarch._numeric.problem import Influence, Problem, influence
from skgarch._numeric.types import Array
from skgarch._saving import frozen

# A bad tick beyond this many standard deviations would leave a matrix numerically singular.
_LARGEST_RESIDUAL = 1e3


class Sample(NamedTuple):
    """What a correlation process reads. While it runs, the arrays have a leading axis of paths."""

    z: Array  # (n, N) standardized residuals
    drivers: Array  # (n, D), not lagged
    labels: list[Hashable]
    driver_labels: list[Hashable]

    def take(self, key: Any) -> Sample:
        """Index the leading axes."""
        return self._replace(z=np.ascontiguousarray(self.z[key]), drivers=self.drivers[key])


class CorrelationFilter(ABC):
    """What turns residuals into forecasts of their correlations. Simulation needs no more."""

    @abstractmethod
    def run(self, states: State, sample: Sample, last_only: bool) -> Moments:
        """Take residuals (paths, m, N) into the states, in place, and return the forecasts.

        There is a forecast for each row and one for the row after them, or with `last_only` that
        one alone. `with_unit_variances` turns correlation matrices into the result.
        """

    def run_among(self, states: State, sample: Sample, assets: Array) -> Correlation:
        """Take m rows into the states, and return their forecasts (paths, m) among some assets."""
        n_paths, m, n = sample.z.shape
        parts = []
        for block in limits.blocks(m, self.row_size(n)):
            forecast = self.run(states, sample.take(np.s_[:, block]), False).correlation
            ones = np.ones((n_paths, block.stop - block.start, len(assets)))
            parts.append(forecast.take(np.s_[:, :-1]).among(assets).dense(ones))
        return Dense(np.concatenate(parts, axis=1))

    @property
    def drivers(self) -> list[int]:
        """The positions of the drivers that the filter reads."""
        return []

    def distribution(self) -> Distribution:
        """Return the joint distribution of the residuals."""
        return Elliptical()

    def row_size(self, n_assets: int) -> int:
        """Count the numbers that one row's forecast takes, by which rows are cut into blocks."""
        return n_assets**2


class CorrelationProcess(CorrelationFilter):
    """The mathematics of one family. Subclasses are frozen. See `FittedModel` for the terms."""

    bridges_gaps: ClassVar[bool] = True

    if TYPE_CHECKING:  # subclasses have these as fields or as properties

        @property
        def start(self) -> State:
            """The state before the first row."""

        @property
        def outcome(self) -> Outcome:
            """How the estimation ended."""

    @abstractmethod
    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        """Return the names and values of the estimates, given the assets' labels."""

    @abstractmethod
    def problem(self, sample: Sample) -> Problem:
        """State the estimating equations of the parameters.

        Any moments that the process reverts to are computed anew from this sample.
        """

    @abstractmethod
    def refit(self, sample: Sample) -> Self:
        """Estimate again, keeping whatever fixes the names of the parameters."""

    def advance_in_bulk(self, state: State, z: Array) -> State | None:
        """Return the state after many residuals (m, N), or None if `run` is the fastest way."""
        return None

    def for_paths(self, state: State, horizon: int) -> tuple[CorrelationFilter, State]:
        """Return a filter and its state that simulate `horizon` steps, if possible more cheaply."""
        return self, state

    def expected_paths(self, states: State, horizon: int) -> Array | None:
        """Return the coming correlations (paths or 1, horizon, N, N), or None to simulate."""
        return None

    def scored_assets(self) -> Array | None:
        """Return the positions of the assets whose likelihood `problem` states, or None for all."""
        return None

    def check_method(self, method: str) -> None:
        """Refuse a method of inference that does not hold for this fit."""

    def hold_regimes(self, sample: Sample) -> Self:
        """Return a copy with each row's regime fixed, so that `problem` is smooth in the sample."""
        return self

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return further tables for `summary`, by title."""
        return {}


Process = TypeVar("Process", bound=CorrelationProcess, covariant=True)


@frozen
class CorrelationFit(FittedModel, Generic[Process]):
    """A process over rows that hold the N residuals, then any separate drivers."""

    process: Process
    labels: list[Hashable]  # of all the columns
    scale: Array  # (N,) what the residuals are divided by; one, unless they were not standardized
    # The columns of a row that `labels` name, if some residuals were left out; None means all.
    columns: Array | None = None

    @cached_property
    def targets(self) -> Array:
        return self._columns[: len(self.scale)]

    @property
    def start(self) -> State:
        return self.process.start

    @property
    def outcome(self) -> Outcome:
        return self.process.outcome

    @property
    def first_driver(self) -> int:
        """The column at which the drivers begin: zero if they are the residuals themselves."""
        return len(self.scale) if len(self.labels) > len(self.scale) else 0

    @property
    def drivers(self) -> list[int]:
        return [int(self._columns[self.first_driver + k]) for k in self.process.drivers]

    @property
    def bridges_gaps(self) -> bool:
        return self.process.bridges_gaps

    @property
    def row_size(self) -> int:
        return self.process.row_size(len(self.scale))

    @property
    def risk_traits(self) -> RiskTraits:
        return super().risk_traits._replace(of_residuals=True)

    def sample(self, rows: Array) -> Sample:
        """Cut rows (..., K) into what the process reads."""
        rows = rows if self.columns is None else rows[..., self.columns]
        return make_sample(rows, self.labels, self.scale)

    def run(self, states: State, rows: Array, last_only: bool = False) -> Moments:
        return self._scaled(self.process.run(states, self.sample(rows), last_only))

    def advance(self, state: State, rows: Array) -> State:
        found = self.process.advance_in_bulk(state, self.sample(rows).z) if len(rows) > 1 else None
        return super().advance(state, rows) if found is None else found

    def for_paths(self, state: State, horizon: int) -> tuple[CorrelationFit[Any], State]:
        process, state = self.process.for_paths(state, horizon)
        return self if process is self.process else replace(self, process=cast(Any, process)), state

    def expected_paths(self, states: State, horizon: int) -> Moments | None:
        matrices = self.process.expected_paths(states, horizon)
        return None if matrices is None else self._scaled(with_unit_variances(matrices))

    def distribution(self) -> Distribution:
        return self.process.distribution()

    def parameters(self) -> Parameters:
        names, values = self.process.parameters(self.labels[: len(self.scale)])
        return Parameters([("correlation", name) for name in names], values)

    def problem(self, rows: Array) -> Problem:
        """State the estimating equations on some training rows."""
        return self.process.problem(self.sample(rows))

    def influence(self, rows: Array) -> Influence:
        """Compute the sampling error of the parameters, with the residuals taken as known."""
        theta = self.parameters().values
        check_inferable(len(theta))
        return influence(self.problem(rows), theta)

    def errors(self, rows: Array, method: str) -> Errors:
        self.process.check_method(method)
        return Errors.of(self.influence(rows), method)

    def refit(self, rows: Array) -> Self:
        return replace(self, process=self.process.refit(self.sample(rows)))

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.process.tables()

    @property
    def _columns(self) -> Array:
        return np.arange(len(self.labels)) if self.columns is None else self.columns

    def _scaled(self, moments: Moments) -> Moments:
        return moments._replace(variance=moments.variance * self.scale**2)


def make_sample(rows: Array, labels: list[Hashable], scale: Array) -> Sample:
    """Cut rows (..., K) into residuals of unit size, and drivers."""
    n = len(scale)
    first = n if len(labels) > n else 0
    z = np.clip(rows[..., :n] / scale, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    return Sample(np.ascontiguousarray(z), rows[..., first:], labels[:n], labels[first:])


def with_unit_variances(matrices: Array, regime_weights: Array | None = None) -> Moments:
    """Return the moments of standardized residuals that have these correlations (..., N, N)."""
    shape = matrices.shape[:-1]
    return Moments(np.zeros(shape), np.ones(shape), Dense(matrices), Mixing(regime_weights))
