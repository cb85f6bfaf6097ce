"""A fitted pooled model: a base, the correction that its targets share, and each one's scale.

The *base* is an ordinary volatility model. The *correction* multiplies its variance by a function
of the features in `_features.py`, which also defines residuals, shocks and cells. A target's
*margin* holds its scale, a last constant factor on its variance, and the shape of its density.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._model.distributions import Distribution
from skgarch._model.fitted import Errors, Outcome, Parameters, RiskTraits
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork, map_state
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility._fit import FittedVolatility, VolatilityFit
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Margin
from skgarch.volatility.pooled._correction import Corrects
from skgarch.volatility.pooled._features import Features, News
from skgarch.volatility.realized._measures import Measures, Noise, coming_moments
from skgarch.volatility.wrapping._fit import WrappedFit

LARGEST_RESIDUAL = 10.0  # standard deviations that a row may count for in a scale
_PRIOR_ROWS = 500  # With so many rows, an asset's own scale and the common one weigh the same.
_CELLS_AT_ONCE = 8192  # The features of so many cells stay in the processor's cache.
_NOTHING = np.zeros(0)


@savable
class PooledState(NamedTuple):
    """The states of the parts of a `PooledFit`."""

    base: State
    averages: State  # of the features
    measures: Array  # of the realized measures; empty if the model reads none
    young: State = ()  # of `PooledFit.young`
    # On simulated paths, the next row's variances (N,), so that they are not computed twice.
    coming: Array = _NOTHING


@frozen
class ScaleMargin(Margin):
    """The scale and the shape of one target's corrected residuals."""

    pooled_scale: float  # the scale of all targets together, to which a prior pulls this one

    def likelihood(self, rows: Array) -> Likelihood:
        # The rows hold a normal prior's center and precision, here on the scale alone. The
        # precision is the Fisher information of a variance in `_PRIOR_ROWS` rows.
        prior = np.zeros((2, len(self.theta)))
        prior[:, 0] = self.pooled_scale, 0.5 * _PRIOR_ROWS / self.pooled_scale**2
        series = self.series(rows)
        return Likelihood(self.equation, self.form, self.dist, series, self.fixed_start, prior)


@savable
class MeasureLaw(NamedTuple):
    """The realized measures that a model reads, and how to simulate them."""

    measures: Measures
    per_variance: Array  # (N,) a measure's expectation over the return's variance
    noise: Noise


@frozen
class PooledFit(WrappedFit):
    """The variance is the base's, times the correction, times the scale of a margin."""

    base: FittedVolatility
    features: Features
    correction: Corrects
    law: MeasureLaw | None
    # The correction lifts no variance above this (N,), as it could compound on simulated paths.
    ceiling: Array
    # The model of the targets with few rows, in the place of the base and the correction.
    young: FittedVolatility | None = None

    _wrapped_field = "base"

    @cached_property
    def start(self) -> PooledState:
        recent = np.zeros(0) if self.law is None else self.law.measures.usual
        young = () if self.young is None else self.young.start
        return PooledState(self.base.start, self.features.start, recent, young)

    @property
    def outcome(self) -> Outcome:
        return Outcome.joined([self.base.outcome, self.correction.outcome, self._scaling.outcome])

    @property
    def drivers(self) -> list[int]:
        market = self.targets.tolist() if self.features.has_market else []
        measures = set(self.simulated) - set(self.targets)
        return sorted({*self.base.drivers, *market, *self.features.drivers} - measures)

    @property
    def known_ahead(self) -> list[int]:
        return sorted({*self.base.known_ahead, *self.features.known_ahead})

    @property
    def simulated(self) -> Array:
        own = self.targets if self.law is None else self.law.measures.simulated
        return np.union1d(own, self.base.simulated)

    @cached_property
    def is_young(self) -> Array:
        return np.isin(self.targets, () if self.young is None else self.young.targets)

    def run(self, states: PooledState, rows: Array, last_only: bool = False) -> Moments:
        base = self.base.run(states.base, rows)
        measures = None if self.law is None else self.law.measures.run(states.measures, rows)
        returns = rows[..., self.targets]
        residual = np.subtract(returns, base.mean[:, :-1], order="C")
        moved = returns != 0

        # Of the m + 1 forecasts, the first `skipped` are not needed, or are known from `coming`.
        reuses_first = bool(states.coming.size and rows.shape[1] and not last_only)
        skipped = rows.shape[1] if last_only else int(reuses_first)
        sd = np.sqrt(base.variance, order="C")
        variance = sd[:, skipped:] ** 2 * self._scales
        news = News(rows, residual, sd, measures, moved)
        paths_at_once = max(_CELLS_AT_ONCE // variance[0].size, 1)
        for first in range(0, len(rows), paths_at_once):
            paths = slice(first, first + paths_at_once)
            averages = map_state(itemgetter(paths), states.averages)
            features = self.features.run(averages, news.part(paths, np.s_[:]), skipped)
            variance[paths] *= self.correction.factors(features).reshape(variance[paths].shape)
        np.minimum(variance, np.maximum(base.variance[:, skipped:], self.ceiling), out=variance)

        if self.young is not None:
            own = self.young.run(states.young, rows, last_only).variance[:, -variance.shape[1] :]
            variance[..., self.is_young] = own * self._scales[self.is_young]
        if reuses_first:
            variance = np.concatenate([states.coming[:, None], variance], axis=1)
        if states.coming.size:
            states.coming[:] = variance[:, -1]
        return Moments(base.mean[:, -variance.shape[1] :], variance)

    def for_paths(self, state: PooledState, horizon: int) -> tuple[PooledFit, PooledState]:
        no_rows = np.empty((1, 0, max([*self.simulated, *self.drivers]) + 1))
        state = state._replace(base=self.base.for_paths(state.base, horizon)[1])
        return self, state._replace(coming=self.run(fork(state), no_rows).variance[0, 0])

    def margin_rows(self, rows: Array) -> Array:
        """Put the residuals in the targets' columns, standardized by all but the scale."""
        z = self.residuals(self.start, rows)
        return with_residuals(rows, self.targets, z * np.sqrt(self._scales))

    def check_rows(self, panel: Panel) -> None:
        self.base.check_rows(panel)
        if self.law is not None:
            self.law.measures.check_rows(panel)

    def complete_row(
        self, states: PooledState, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        if self.law is not None:
            now = coming_moments(self, states, row)
            ratios = self.law.per_variance * self.law.noise.draw(now.standardize(returns), rng)
            self.law.measures.write(row, ratios * now.variance)
        self.base.complete_row(states.base, row, returns, rng)

    @property
    def risk_traits(self) -> RiskTraits:
        return super().risk_traits._replace(prefers_scenarios=True)

    def distribution(self) -> Distribution:
        return self._scaling.distribution()

    def with_margins(self, margins: tuple[Margin, ...]) -> Self:
        return replace(self, margins=margins)

    def parameters(self) -> Parameters:
        names, values = self.base.parameters()
        of_mean = {(m.label, name) for m in self.base.margins for name in m.names[: m.mean.size]}
        names = [name if name in of_mean else (name[0], f"base.{name[1]}") for name in names]
        both = Parameters(names, values).then(self._scaling.parameters())
        return Parameters([both.names[k] for k in self._order], both.values[self._order])

    def errors(self, rows: Array, method: str) -> Errors:
        own = self._scaling.errors(self.margin_rows(rows), method)
        both = Errors.joined([self.base.errors(rows, method), own])
        return Errors(*(part[self._order] for part in both))

    def refit(self, rows: Array) -> Self:
        """Estimate the base and the margins again, and keep the correction as it is."""
        moved = replace(self, base=self.base.refit(rows))
        return moved.with_margins(self._scaling.refit(moved.margin_rows(rows)).margins)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {f"{title} of the base": table for title, table in self.base.tables().items()}
        return tables | self.correction.tables(self.features.names)

    @cached_property
    def _scaling(self) -> VolatilityFit:
        """The margins alone, which read `margin_rows`."""
        return VolatilityFit(self.margins)

    @cached_property
    def _scales(self) -> Array:
        return np.array([margin.theta[0] for margin in self.margins])

    @cached_property
    def _order(self) -> Array:
        """The permutation that groups the base's and the margins' parameters by target."""
        position = {label: k for k, label in enumerate(self.labels)}
        names = self.base.parameters().names + self._scaling.parameters().names
        return np.argsort([position.get(label, len(position)) for label, _ in names], kind="stable")


def read_news(base: FittedVolatility, measures: Measures | None, rows: Array) -> News:
    """Run the base over rows (n, K) that have no history, and return their news as one path."""
    moments = base.run(fork(base.start), rows[None])
    returns = rows[None][..., base.targets]
    measure = None if measures is None else measures.from_start(rows)[None]
    residual, sd = returns - moments.mean[:, :-1], np.sqrt(moments.variance)
    return News(rows[None], residual, sd, measure, returns != 0)


def with_residuals(rows: Array, targets: Array, residuals: Array) -> Array:
    """Put residuals in the targets' columns, for the margins to read."""
    rows = rows.copy()
    rows[:, targets] = np.clip(residuals, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)
    return rows
