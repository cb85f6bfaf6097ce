"""A fitted two-step model: margins, and the dependence of their residuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.copula import Copula
from skgarch._model.distributions import Distribution, Elliptical, Independent, Mixture, Separable
from skgarch._model.events import EventCalendar, EventFactors
from skgarch._model.fitted import (
    Errors,
    FittedModel,
    Outcome,
    Parameters,
    check_inferable,
    coming_events,
)
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork, one_path
from skgarch._model.structured import Diluted
from skgarch._numeric import limits
from skgarch._numeric.problem import Influence, Problem, influence
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._fit import CorrelationFit
from skgarch.volatility._fit import FittedVolatility

# What the second step's standard errors need of each estimate of the first step: the rows' effects
# (n,) on the estimate, a small step in it, and the second step's problem after that step.
Nudges = Iterator[tuple[Array, float, Problem]]


@savable
class TwoStepState(NamedTuple):
    """The states of both steps."""

    margins: State
    dependence: State


@frozen
class TwoStepFit(FittedModel):
    """The second step reads the first's standardized residuals, and the rows as its drivers."""

    margins: FittedVolatility
    dependence: CorrelationFit[Any]

    @property
    def targets(self) -> Array:
        return self.margins.targets

    @property
    def start(self) -> TwoStepState:
        return TwoStepState(self.margins.start, self.dependence.start)

    @property
    def outcome(self) -> Outcome:
        return Outcome.joined([self.margins.outcome, self.dependence.outcome])

    @property
    def drivers(self) -> list[int]:
        return sorted({*self.margins.drivers, *self.dependence.process.drivers})

    @property
    def simulated(self) -> Array:
        return self.margins.simulated

    @property
    def known_ahead(self) -> list[int]:
        return self.margins.known_ahead

    @property
    def bridges_gaps(self) -> bool:
        return self.dependence.bridges_gaps

    @property
    def row_size(self) -> int:
        return self.margins.row_size + self.dependence.row_size

    @property
    def marginal(self) -> FittedModel:
        return self.margins

    def seasonal_factors(self, rows: Array) -> Array | None:
        return self.margins.seasonal_factors(rows)

    @property
    def event_calendar(self) -> EventCalendar | None:
        return self.margins.event_calendar

    def rows_seen(self, states: TwoStepState) -> Array:
        return self.margins.rows_seen(states.margins)

    def run(self, states: TwoStepState, rows: Array, last_only: bool = False) -> Moments:
        events = coming_events(self, states, rows.shape[1] + 1)
        margins, residuals = self._run_margins(states.margins, rows)
        second = self.dependence.run(states.dependence, residuals, last_only)
        joined = self._join(margins.take(np.s_[:, -second.mean.shape[1] :]), second)
        return _with_firm_events(joined, events)

    def advance(self, state: TwoStepState, rows: Array) -> TwoStepState:
        margins, blocks = fork(state.margins), limits.blocks(len(rows), self.margins.row_size)
        residuals = np.vstack([self._run_margins(margins, rows[None, b])[1][0] for b in blocks])
        return TwoStepState(one_path(margins), self.dependence.advance(state.dependence, residuals))

    def for_paths(self, state: TwoStepState, horizon: int) -> tuple[TwoStepFit, TwoStepState]:
        dependence, own = self.dependence.for_paths(state.dependence, horizon)
        margins = self.margins.for_paths(state.margins, horizon)[1]
        model = self if dependence is self.dependence else replace(self, dependence=dependence)
        return model, TwoStepState(margins, own)

    def residual_rows(self, state: State, rows: Array) -> Array:
        """Return the second step's input for the rows that follow a state of the first step."""
        return with_drivers(self.dependence, self.margins.residuals(state, rows), rows)

    def distribution(self) -> Distribution:
        return self._joint_density

    def check_rows(self, panel: Panel) -> None:
        self.margins.check_rows(panel)

    def news_in_draw(self, states: State, moments: Moments, returns: Array) -> Array:
        """Map simulated returns to the same quantiles of each margin's own density.

        The volatility recursions then see the shocks that their own forecasts expect.
        """
        if not self._margins_differ:
            return returns
        plain = Moments(moments.mean, moments.variance)
        return moments.restore(self._copula.residuals(moments.standardize(returns), plain))

    def complete_row(
        self, states: TwoStepState, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        self.margins.complete_row(states.margins, row, returns, rng)

    def expected_paths(self, states: TwoStepState, horizon: int) -> Moments | None:
        events = coming_events(self, states, horizon)
        margins = self.margins.expected_paths(states.margins, horizon)
        second = self.dependence.expected_paths(states.dependence, horizon)
        if margins is None or second is None:
            return None
        return _with_firm_events(margins.joined(second), events)

    def impulse_response(self, horizon: int) -> Array | None:
        return self.margins.impulse_response(horizon)

    def parameters(self) -> Parameters:
        return self.margins.parameters().then(self.dependence.parameters())

    def errors(self, rows: Array, method: str) -> Errors:
        first = self.margins.errors(rows, method)
        if not len(self.dependence.parameters().values):
            return first
        self.dependence.process.check_method(method)
        return Errors.joined([first, Errors.of(self.dependence_influence(rows), method)])

    def dependence_influence(self, rows: Array) -> Influence:
        """Compute the sampling error of the second step, allowing for the error of the first.

        See Newey and McFadden (1994, section 6).
        """
        check_inferable(len(self.parameters().values))
        second, theta = self.dependence, self.dependence.parameters().values
        residuals = self.residual_rows(self.margins.start, rows)
        # A threshold may equal a row's value, so that the smallest step would change its regime.
        second = replace(second, process=second.process.hold_regimes(second.sample(residuals)))
        problem = self._second_problem(second, rows, residuals)
        found, base = influence(problem, theta), problem.scores(theta)[1].sum(axis=0)
        # How far each row moves the second step's gradient by way of the first step's estimates.
        passed = np.zeros(found.effects.shape)
        for effect, step, nudged in self._nudges(second, rows, residuals):
            passed += np.outer(effect, (nudged.scores(theta)[1].sum(axis=0) - base) / step)
        passed = passed @ found.inverse_curvature
        return found._replace(
            effects=found.effects + passed,
            inverse_curvature=found.inverse_curvature + passed.T @ passed,
        )

    def refit(self, rows: Array) -> TwoStepFit:
        first = replace(self, margins=self.margins.refit(rows))
        residuals = first.residual_rows(first.margins.start, rows)
        return replace(first, dependence=self.dependence.refit(residuals))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {**self.margins.tables(), **self.dependence.tables()}

    @property
    def _joint_density(self) -> Distribution:
        own = self.dependence.distribution()
        return Elliptical() if loses_mixture(self.margins, own) else own

    @cached_property
    def _copula(self) -> Copula:
        return join_margins(self.margins, self._joint_density)

    @cached_property
    def _margins_differ(self) -> bool:
        """Whether any margin's expected variances depend on its own, non-normal density."""
        return isinstance(self.margins.distribution(), Independent) and any(
            margin.dist != "normal"
            and not (margin.shock.symmetric and margin.equation.alike_if_symmetric)
            for margin in self.margins.margins
        )

    def _run_margins(self, states: State, rows: Array) -> tuple[Moments, Array]:
        """Run the first step over rows. Return its moments, and the second step's input."""
        margins = self.margins.run(states, rows)
        z = margins.take(np.s_[:, :-1]).standardize(rows[:, :, self.targets])
        return margins, with_drivers(self.dependence, z, rows)

    def _join(self, margins: Moments, second: Moments) -> Moments:
        return margins.joined(second)

    def _second_problem(
        self, second: CorrelationFit[Any], rows: Array, residuals: Array
    ) -> Problem:
        return second.problem(residuals)

    def _nudges(self, second: CorrelationFit[Any], rows: Array, residuals: Array) -> Nudges:
        """Yield the `Nudges`, by moving each asset's residuals along their slopes."""
        own_rows = self.margins.margin_rows(rows)
        for column, margin in enumerate(self.margins.margins):
            slopes = margin.likelihood(own_rows).residual_slopes(margin.theta)[0]
            for effect, slope in zip(margin.influence(own_rows).effects.T, slopes.T):
                if np.isfinite(effect).all() and effect.any() and slope.any():
                    step, moved = 1e-6 / np.sqrt(np.mean(slope**2)), residuals.copy()
                    moved[:, column] += step * slope
                    yield effect, step, second.problem(moved)


def with_drivers(dependence: CorrelationFit[Any], z: Array, rows: Array) -> Array:
    """Return a second step's input: the residuals, then the rows if they are its drivers."""
    return np.concatenate([z, rows], axis=-1) if dependence.first_driver else z


def loses_mixture(margins: FittedVolatility, joint: Distribution) -> bool:
    """Tell whether a joint density mixes fixed matrices, which firms' events would change."""
    calendar = margins.event_calendar
    return isinstance(joint, Mixture) and calendar is not None and calendar.has_firm_events


def _with_firm_events(moments: Moments, events: EventFactors | None) -> Moments:
    """Lower the correlations, so that a firm's event adds to its variance and to no covariance."""
    if events is None:
        return moments
    shared = np.broadcast_to(events.shared[:, -moments.mean.shape[1] :], moments.mean.shape)
    return moments._replace(correlation=Diluted.of(moments.correlation, shared))


def join_margins(margins: FittedVolatility, joint: Any) -> Copula:
    """Build the copula of the margins' own densities and the dependence of a joint density."""
    return Copula(cast(Separable, margins.distribution()), joint)
