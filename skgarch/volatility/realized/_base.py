"""What the models of a realized measure share.

A measure estimates one row's variance, as the day's range does. Each of the N targets (columns of
returns) has a margin, its fitted model, whose variance reads drivers: regressors that are made from
the measure. The forecaster is the part of a model that forecasts the measures themselves.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, Self, TypeVar

import numpy as np

from skgarch._io.messages import warn
from skgarch._io.panel import Panel
from skgarch._io.table import Schema
from skgarch._io.types import Data
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._estimation import Recipe, Specification
from skgarch.volatility._fit import FittedVolatility, VolatilityFit
from skgarch.volatility._margin import Estimates, Margin
from skgarch.volatility._target import Target
from skgarch.volatility.realized._measures import (
    REALIZED,
    Measures,
    Noise,
    Realized,
    coming_moments,
    find_measures,
    without_measures,
)
from skgarch.volatility.wrapping._fit import WrappedFit


@savable
class MeasuredState(NamedTuple):
    """The states of the margins, of the recent measures, and of the measures' forecaster."""

    margins: State
    measures: Array
    forecaster: State


@frozen
class MeasuredFit(WrappedFit):
    """Margins that read the K columns of X, followed by D drivers of each target."""

    measures: Measures
    width: int  # K

    @abstractmethod
    def make_drivers(self, states: State, rows: Array, measures: Array) -> Array:
        """Return the drivers (paths, m, D N) of some rows, and advance the forecaster's states."""

    @abstractmethod
    def forecast_measures(self, states: MeasuredState, rows: Array) -> Array:
        """Return the expected measures (paths, m + 1, N), and advance the states over the rows."""

    @abstractmethod
    def draw_measures(
        self, states: MeasuredState, now: Moments, z: Array, rng: np.random.Generator
    ) -> Array:
        """Draw the next measures (paths, N) to go with the standardized residuals."""

    def expected_variances(self, states: State, now: Moments, horizon: int) -> Array | None:
        """Return the coming variances (paths, horizon, N), or None if they must be simulated.

        `states` are the forecaster's, and `now` holds the next row's moments.
        """
        return None

    @property
    def forecaster_start(self) -> State:
        """The forecaster's state before the first row."""
        return ()

    @cached_property
    def start(self) -> MeasuredState:
        return MeasuredState(self.wrapped.start, self.measures.usual, self.forecaster_start)

    @property
    def drivers(self) -> list[int]:
        return [k for k in super().drivers if k < self.width and k not in self.measures.columns]

    @property
    def simulated(self) -> Array:
        return self.measures.simulated

    @property
    def row_size(self) -> int:
        return super().row_size + self.width

    @cached_property
    def wrapped(self) -> VolatilityFit:
        return VolatilityFit(self.margins)

    def around(self, wrapped: FittedVolatility) -> Self:
        return replace(self, margins=wrapped.margins)

    def wrapped_rows(self, rows: Array) -> Array:
        return self._with_drivers(fork(self.start), rows[None])[0]

    def run(self, states: MeasuredState, rows: Array, last_only: bool = False) -> Moments:
        return self.wrapped.run(states.margins, self._with_drivers(states, rows))

    def check_rows(self, panel: Panel) -> None:
        self.measures.check_rows(panel)

    def complete_row(
        self, states: MeasuredState, row: Array, returns: Array, rng: np.random.Generator
    ) -> None:
        row[:, self.targets] = returns
        if self.measures.present.any():
            now = coming_moments(self, states, row)
            self.measures.write(row, self.draw_measures(states, now, now.standardize(returns), rng))

    def expected_paths(self, states: MeasuredState, horizon: int) -> Moments | None:
        if any(each.mean.has_memory for each in self.margins):
            return None
        now = coming_moments(self, states, np.zeros((len(states.measures), self.width)))
        if (variances := self.expected_variances(states.forecaster, now, horizon)) is None:
            return None
        return Moments(now.mean[:, None].repeat(horizon, axis=1), variances)

    def _with_drivers(self, states: MeasuredState, rows: Array) -> Array:
        measures = self.measures.run(states.measures, rows)
        return np.dstack([rows, self.make_drivers(states.forecaster, rows, measures)])


_Fit = TypeVar("_Fit", bound=MeasuredFit)


@estimator
class RealizedVolatility(BaseVolatility[_Fit]):
    """A volatility model that reads a realized measure of each target, and forecasts it too.

    Parameters
    ----------
    realized : str, dict or None, default="_rv"
        Where the measures are: a suffix, so that the measure of "A" is the column "A_rv", or a
        dict from target to column. They are variances in any unit, and are not targets. A missing
        or zero measure is bridged by the recent ones and the row's squared return, and so is one
        under a hundredth of both the recent ones and their mean. A target with none, or hardly
        any, gets its squared returns, with a warning unless this is None.
    """

    realized: Realized = option("_rv", REALIZED)

    def predict_measure(self, X: Data) -> Array:
        """Forecast each row's realized measure from the rows before it.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, N)
            In the measures' unit. A target without one has its expected squared shock.
        """
        track = self._track(X)
        return track.per_row(self._model.forecast_measures(fork(track.state), track.rows[None])[0])

    def _find_targets(self, schema: Schema) -> Array:
        targets = super()._find_targets(schema)
        return without_measures(self.realized, schema.labels, targets, self.targets is not None)

    def _find_measures(self, training: Training) -> Measures:
        measures = find_measures(self.realized, training.panel, training.targets)
        lacking = [training.labels[column] for column in training.targets[~measures.present]]
        if lacking and self.realized is not None:
            warn(
                f"X has no measure for the column(s) {lacking[:20]} under realized="
                f"{self.realized!r}, so {type(self).__name__} uses their squared returns. "
                "skgarch.preprocessing.OHLCReturns makes measures from prices."
            )
        return measures

    def _fit_driven(
        self,
        training: Training,
        drivers: Array,
        specify: Callable[[int, float, Array], Specification],
        slopes: list[str],
    ) -> tuple[Margin, ...]:
        """Fit the margins to drivers (n, D N).

        `specify` takes a target's number, its variance and its lagged drivers (D, n + 1). `slopes`
        names the coefficients of the drivers, which are the equation's last D parameters.
        """
        rows, numbers = np.hstack([training.rows, drivers]), training.targets.tolist()
        given = [f"delta[{slope}]" for slope in slopes]  # what a recipe calls them

        def fit(target: Target, previous: Estimates | None, n_jobs: int | None) -> Margin:
            i, labels = numbers.index(target.column), target.labels + [None] * drivers.shape[1]
            labels[len(target.labels) + i :: len(numbers)] = slopes
            recipe = Recipe(partial(specify, i), self.dist, self.variance_init, slopes)
            if previous is not None:
                previous = previous._replace(names=_renamed(previous.names, slopes, given))
            margin = recipe.fit(target._replace(rows=rows, labels=labels), previous)
            return replace(margin, names=_renamed(margin.names, given, slopes))

        return self._fit_margins(training, fit)


def fit_noise(margins: tuple[Margin, ...], rows: Array, drivers: Array, ratios: Array) -> Noise:
    """Estimate how `ratios` (n, N), the measures over their forecasts, follow the residuals."""
    fit = VolatilityFit(margins)
    return Noise.of(ratios, fit.residuals(fit.start, np.hstack([rows, drivers])))


def _renamed(names: list[str], old: list[str], new: list[str]) -> list[str]:
    return [new[old.index(name)] if name in old else name for name in names]
