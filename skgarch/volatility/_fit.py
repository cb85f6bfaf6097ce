"""A fitted volatility model: one margin, or univariate model, for each of N target columns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.distributions import Distribution, Independent
from skgarch._model.fitted import Errors, FittedModel, Outcome, Parameters, RiskTraits, half_life
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork, one_path
from skgarch._numeric import limits
from skgarch._numeric.compile import for_kernel
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility import _kernels
from skgarch.volatility._equation import CEILING, FLOOR
from skgarch.volatility._margin import Margin, MarginState


class _Bundle(NamedTuple):
    """Margins that differ in their parameters alone, so that one kernel call runs them all.

    The kernel takes each margin as one path of the first margin's equation. On a few rows, a call
    for each margin would cost far more than its equation does.
    """

    first: Margin
    columns: Array
    thetas: Array  # (N, P)
    levels: Array  # (N, 1)

    def run(self, states: tuple[MarginState, ...], rows: Array) -> Moments:
        stacked = np.concatenate([state.equation for state in states])
        out = self._advance(slice(None), stacked, rows, len(self.columns))
        for state, advanced in zip(states, stacked):
            state.equation[0] = advanced
        out[1].clip(FLOOR * self.levels, CEILING * self.levels, out=out[1])
        return Moments(out[0].T[None], out[1].T[None])

    def advance(self, state: tuple[MarginState, ...], rows: Array) -> tuple[MarginState, ...]:
        stacked = np.array([own.equation for own in state])
        for batch in limits.batches(len(self.columns), len(rows)):
            self._advance(batch, stacked, rows, 1)
        return tuple(MarginState(own.drivers, advanced) for own, advanced in zip(state, stacked))

    def run_paths(self, states: Array, rows: Array) -> Moments:
        """Run many paths, whose states (paths, N) are one array, by `Equation.run_across`."""
        n_mean, returns = self.first.mean.size, rows.take(self.columns, axis=2)
        means = self.thetas[:, :n_mean].sum(axis=1)
        returns -= means
        variance = self.first.equation.run_across(self.thetas[:, n_mean:], returns, states)
        levels = self.levels[:, 0]
        variance.clip(FLOOR * levels, CEILING * levels, out=variance)
        return Moments(np.broadcast_to(means, variance.shape), variance)

    def _advance(self, batch: slice, stacked: Array, rows: Array, n_kept: int) -> Array:
        """Advance a batch of the states (N, S). Return the moments of all of it, or of its last."""
        first, out = self.first, np.empty((2, n_kept, len(rows) + 1))
        returns = for_kernel(rows.T[self.columns[batch]])
        ones = np.ones((1, len(first.lags), len(rows) + 1))  # The only driver is the constant.
        addresses = first.equation.kernels.addresses()
        _kernels.run(addresses, first.form, self.thetas[batch], returns, ones, stacked[batch], out)
        return out


@frozen
class FittedVolatility(FittedModel):
    """What every fitted volatility model has. The margins hold each target's density."""

    margins: tuple[Margin, ...]

    @cached_property
    def targets(self) -> Array:
        return np.array([margin.column for margin in self.margins])

    @property
    def labels(self) -> list[Hashable]:
        """The labels of the targets."""
        return [margin.label for margin in self.margins]

    @property
    def risk_traits(self) -> RiskTraits:
        return super().risk_traits._replace(joint=False)

    @property
    def is_young(self) -> Array:
        """Mark the targets (N,) that had so few rows that a pretrained model forecasts them."""
        return np.zeros(len(self.margins), bool)

    def residuals(self, state: State, rows: Array) -> Array:
        """Return the standardized residuals (m, N) of the rows that follow a state."""
        return self.residuals_and_end(state, rows)[0]

    def residuals_and_end(self, state: State, rows: Array) -> tuple[Array, State]:
        """Return the standardized residuals (m, N) of some rows, and the state after them."""
        states, residuals = fork(state), np.empty((len(rows), len(self.targets)))
        for block in with_progress(limits.blocks(len(rows), self.row_size), "filtering"):
            moments = self.run(states, rows[None, block]).take(np.s_[0, :-1])
            residuals[block] = moments.standardize(rows[block, self.targets])
        return residuals, one_path(states)

    def margin_rows(self, rows: Array) -> Array:
        """Return the training rows as the margins' likelihoods read them."""
        return rows

    def with_margins(self, margins: tuple[Margin, ...]) -> Self:
        """Return a copy of this model with other margins."""
        return replace(self, margins=margins)


@frozen
class VolatilityFit(FittedVolatility):
    """Margins that run side by side. The state is a tuple of the margins' states."""

    @cached_property
    def start(self) -> tuple[MarginState, ...]:
        return tuple(margin.start for margin in self.margins)

    @property
    def outcome(self) -> Outcome:
        return Outcome.joined(margin.outcome for margin in self.margins)

    @property
    def drivers(self) -> list[int]:
        return sorted({column for margin in self.margins for column in margin.lags.columns})

    @cached_property
    def known_ahead(self) -> list[int]:
        return sorted({g.column for margin in self.margins for g in margin.lags.lags if not g.lag})

    @cached_property
    def row_size(self) -> int:
        return 4 * len(self.margins) + max(len(margin.lags) for margin in self.margins)

    def run(self, states: tuple[MarginState, ...], rows: Array, last_only: bool = False) -> Moments:
        if self._bundle and isinstance(states, np.ndarray):  # This form comes from `for_paths`.
            return self._bundle.run_paths(states, rows)
        if len(rows) == 1 and self._bundle:
            return self._bundle.run(states, rows[0])
        out = np.empty((len(self.margins), 2, len(rows), rows.shape[1] + 1))
        for margin, state, own in zip(self.margins, states, out):
            margin.run(state, rows, own)
        mean, variance = out.transpose(1, 2, 3, 0)
        return Moments(mean, variance)

    def advance(self, state: tuple[MarginState, ...], rows: Array) -> tuple[MarginState, ...]:
        if self._bundle and len(rows) > 1:  # Keeping every row's moments would cost the most.
            return self._bundle.advance(state, rows)
        return super().advance(state, rows)

    def for_paths(self, state: State, horizon: int) -> tuple[Self, State]:
        if self._bundle and self._bundle.first.equation.runs_across:
            return self, np.concatenate([own.equation for own in state])
        return self, state

    @cached_property
    def _bundle(self) -> _Bundle | None:
        first = self.margins[0]
        alike = len(self.margins) > 1 and all(
            type(margin) is Margin
            and type(margin.equation) is type(first.equation)
            and margin.equation.ignores_level
            and (margin.equation is first.equation or vars(margin.equation) == vars(first.equation))
            and not (margin.lags.columns or margin.mean.ma_lags or margin.mean.variance_power)
            for margin in self.margins
        )
        if not alike:
            return None
        levels = np.array([[margin.level] for margin in self.margins])
        return _Bundle(first, self.targets, np.array([each.theta for each in self.margins]), levels)

    def distribution(self) -> Distribution:
        return Independent([margin.shock for margin in self.margins])

    def check_rows(self, panel: Panel) -> None:
        self.margins[0].check_rows(panel)  # All margins have the same drivers in their equations.

    def expected_paths(self, states: State, horizon: int) -> Moments | None:
        paths = []
        for margin, own in zip(self.margins, states):
            if (path := margin.expected(own, horizon)) is None:
                return None
            paths.append(path)
        mean, variance = np.transpose(paths, (1, 2, 3, 0))
        return Moments(mean, variance)

    def impulse_response(self, horizon: int) -> Array | None:
        if not any(margin.mean.has_memory for margin in self.margins):
            return None
        paths = [each.mean.impulse_response(each.coefficients, horizon) for each in self.margins]
        return np.column_stack(paths)

    def parameters(self) -> Parameters:
        names = [(margin.label, name) for margin in self.margins for name in margin.names]
        return Parameters(names, np.concatenate([margin.theta for margin in self.margins]))

    def errors(self, rows: Array, method: str) -> Errors:
        return Errors.joined(Errors.of(margin.influence(rows), method) for margin in self.margins)

    def refit(self, rows: Array) -> Self:
        return replace(self, margins=tuple(margin.refit(rows) for margin in self.margins))

    def tables(self) -> dict[str, pd.DataFrame]:
        labels = pd.Index(self.labels, tupleize_cols=False)
        table = pd.DataFrame([margin.dynamics() for margin in self.margins], labels)
        table.insert(1, "half_life", [half_life(rate) for rate in table["persistence"]])
        table["converged"] = [margin.outcome.converged for margin in self.margins]
        return {"Dynamics": table}
