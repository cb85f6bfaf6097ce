"""A fitted ensemble: members that run side by side, and the average of their forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from skgarch._engine.calendar import ReadsCalendar, on_dates
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import read_table
from skgarch._model.distributions import Distribution, Elliptical
from skgarch._model.fitted import Errors, FittedModel, Name, Outcome, Parameters, RiskTraits
from skgarch._model.moments import Moments, from_covariance
from skgarch._model.state import State
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._fit import FittedVolatility
from skgarch.volatility._margin import Margin


def average(parts: Sequence[Moments], weights: Array) -> Moments:
    """Return the weighted mean of some forecasts' means, and of their (co)variances."""

    def mean_of(arrays: Any) -> Array:
        return cast(Array, sum(weight * array for weight, array in zip(weights, arrays)))

    mean = mean_of(part.mean for part in parts)
    if any(part.joint for part in parts):
        return from_covariance(mean, mean_of(part.covariance() for part in parts))
    return Moments(mean, mean_of(part.variance for part in parts))


@frozen
class EnsembleFit(FittedModel, ReadsCalendar):
    """An average of covariance models. Its state is a tuple of the members' states."""

    names: tuple[str, ...]
    estimators: tuple[Any, ...]  # unfitted, with the options that they had in `fit`
    members: tuple[FittedModel, ...]
    weights: Array
    weighting: Outcome  # of the search for the weights
    density: int  # the member whose density the ensemble takes

    @cached_property
    def targets(self) -> Array:
        return self.members[0].targets

    @property
    def start(self) -> State:
        return tuple(member.start for member in self.members)

    @property
    def outcome(self) -> Outcome:
        return Outcome.joined([*(member.outcome for member in self.members), self.weighting])

    @property
    def drivers(self) -> list[int]:
        return sorted({column for member in self.members for column in member.drivers})

    @property
    def known_ahead(self) -> list[int]:
        return sorted({column for member in self.members for column in member.known_ahead})

    @property
    def simulated(self) -> Array:
        return pd.unique(np.concatenate([member.simulated for member in self.members]))

    @property
    def bridges_gaps(self) -> bool:
        return all(member.bridges_gaps for member in self.members)

    @property
    def row_size(self) -> int:
        own = len(self.targets) ** (2 if self.risk_traits.joint else 1)
        return 2 * own + sum(member.row_size for member in self.members)

    @cached_property
    def risk_traits(self) -> RiskTraits:
        traits = [member.risk_traits for member in self.members]
        return RiskTraits(any(each.prefers_scenarios for each in traits), traits[0].joint)

    def run(self, states: State, rows: Array, last_only: bool = False) -> Moments:
        parts = [member.run(own, rows, last_only) for member, own in zip(self.members, states)]
        if last_only:  # the members may leave out different rows
            parts = [part.take(np.s_[:, -1:]) for part in parts]
        moments = average(parts, self.weights)
        return moments if moments.joint else moments._replace(mixing=parts[self.density].mixing)

    def advance(self, state: State, rows: Array) -> State:
        return tuple(member.advance(own, rows) for member, own in zip(self.members, state))

    def distribution(self) -> Distribution:
        # A mixture or a copula is tied to the correlations of its own model.
        own = self.members[self.density].distribution()
        return own if isinstance(own, Elliptical) else Elliptical()

    def seasonal_factors(self, rows: Array) -> Array | None:
        factors = [member.seasonal_factors(rows) for member in self.members]
        if all(own is None for own in factors):
            return None
        squares = (1.0 if own is None else own**2 for own in factors)
        return np.sqrt(sum(weight * square for weight, square in zip(self.weights, squares)))

    def followed_by(self, n_before: int, dates: pd.Index) -> Self:
        if not len(dates):
            return self
        panel = arrange(read_table(pd.Series(0.0, dates)))
        return replace(self, members=tuple(on_dates(own, n_before, panel) for own in self.members))

    def check_rows(self, panel: Panel) -> None:
        for member in self.members:
            member.check_rows(panel)

    def complete_row(
        self, states: State, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        for member, own in zip(self.members, states):
            member.complete_row(own, row, returns, rng)

    def parameters(self) -> Parameters:
        parts = [member.parameters() for member in self.members]
        names: list[Name] = [
            (component, f"{owner}__{name}")
            for owner, part in zip(self.names, parts)
            for component, name in part.names
        ]
        return Parameters(names, np.concatenate([part.values for part in parts]))

    def errors(self, rows: Array, method: str) -> Errors:
        return Errors.joined(member.errors(rows, method) for member in self.members)

    def refit(self, rows: Array) -> Self:
        return self.with_members([member.refit(rows) for member in self.members])

    def with_members(self, members: Sequence[FittedModel]) -> Self:
        """Return a copy of the ensemble that averages other fitted members."""
        return replace(self, members=tuple(members))

    def tables(self) -> dict[str, pd.DataFrame]:
        gives_density = np.arange(len(self.names)) == self.density
        members = pd.DataFrame({"weight": self.weights, "density": gives_density}, self.names)
        return {"Members": members} | {
            f"{title} of {name}": table
            for name, member in zip(self.names, self.members)
            for title, table in member.tables().items()
        }


@frozen
class VolatilityEnsembleFit(EnsembleFit, FittedVolatility):
    """An average of volatility models. Its margins are those of the member with the density."""

    members: tuple[FittedVolatility, ...]

    def distribution(self) -> Distribution:
        return self.members[self.density].distribution()

    def with_members(self, members: Sequence[Any]) -> Self:
        return replace(self, members=tuple(members), margins=members[self.density].margins)

    def margin_rows(self, rows: Array) -> Array:
        return self.members[self.density].margin_rows(rows)

    def with_margins(self, margins: tuple[Margin, ...]) -> Self:
        members = list(self.members)
        members[self.density] = members[self.density].with_margins(margins)
        return self.with_members(members)
