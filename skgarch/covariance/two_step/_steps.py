"""What TwoStepGARCH and MultiscaleGARCH share: two steps, each of which users can call."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags, get_tags

from skgarch._engine.placed import PlacedModel
from skgarch._io import health
from skgarch._io.options import fill_parts
from skgarch._io.panel import Panel
from skgarch._io.table import Schema
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch._saving import frozen, recast
from skgarch.base._estimator import check_options, estimator, inner_model, with_state
from skgarch.base._forecaster import Training, find_targets
from skgarch.correlation._base import CORRELATION_MODEL, BaseCorrelation
from skgarch.covariance._base import BaseCovariance
from skgarch.covariance.two_step._fit import TwoStepFit
from skgarch.volatility._base import VOLATILITY_MODEL, BaseVolatility
from skgarch.volatility.events._events import EventGARCH, EventsLike, with_more_events

_Fit = TypeVar("_Fit", bound=TwoStepFit)


@frozen
class PlacedSteps(PlacedModel[TwoStepFit]):
    """A fitted two-step model, with the options of its steps as they were in `fit`."""

    volatility: BaseVolatility
    correlation: BaseCorrelation

    @cached_property
    def first_step(self) -> BaseVolatility:
        """The volatility estimator, which has seen the same rows."""
        margins, state = self.model.margins, self.state.margins
        placed = PlacedModel(margins, self.schema, self.history, state, self.ordinary)
        return with_state(self.volatility, placed)

    @cached_property
    def second_step(self) -> BaseCorrelation:
        """The correlation estimator, which has seen the first step's residuals."""
        margins, dependence = self.model.margins, self.model.dependence
        state, runs, n_assets = margins.start, [], len(margins.targets)
        for rows, stamps in self.history:
            runs.append((self.model.residual_rows(state, rows), stamps))
            state = margins.advance(state, rows)
        schema = self.schema._replace(labels=dependence.labels, n_inputs=n_assets)
        anything = np.outer((-np.inf, np.inf), np.ones(n_assets))
        placed = PlacedModel(dependence, schema, tuple(runs), self.state.dependence, anything)
        return with_state(self.correlation, placed)


@estimator
class SteppedCovariance(BaseCovariance[_Fit]):
    """An estimator that holds a volatility model, and a correlation model of its residuals."""

    volatility: BaseVolatility | None = inner_model(
        default=None, rule=VOLATILITY_MODEL, kw_only=False
    )
    correlation: BaseCorrelation | None = inner_model(
        default=None, rule=CORRELATION_MODEL, kw_only=False
    )

    _default_steps: ClassVar[dict[str, Callable[[], Any]]]  # by the names of those options
    _placed_kind: ClassVar[type[PlacedSteps]] = PlacedSteps

    @property
    def volatility_(self) -> BaseVolatility:
        """The fitted volatility model."""
        return self._placed.first_step

    @property
    def correlation_(self) -> BaseCorrelation:
        """The fitted correlation model."""
        return self._placed.second_step

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(self.correlation, BaseCorrelation):
            tags.input_tags.allow_nan = get_tags(self.correlation).input_tags.allow_nan
        return tags

    def set_params(self, **params: object) -> Self:
        """Set options, those of the steps too, as in `volatility__dist="t"`.

        Parameters
        ----------
        **params
            New values. A step that is None becomes its default when one of its options is set.

        Returns
        -------
        self
        """
        return super().set_params(**fill_parts(self, params, self._default_steps))

    def add_events(self, events: EventsLike, *, replace: bool = False) -> Self:
        """Give more events to a first step that is an `EventGARCH`, without estimating again.

        Parameters
        ----------
        events, replace
            As in `EventGARCH.add_events`.

        Returns
        -------
        self
        """
        placed, table = with_more_events(self._placed, events, replace)
        fitted_step = clone(placed.volatility).set_params(events=table)
        self._fitted = dataclasses.replace(placed, volatility=fitted_step)
        if isinstance(self.volatility, EventGARCH):  # Other models may share the user's object.
            self.volatility = clone(self.volatility).set_params(events=table)
        return self

    @property
    def _placed(self) -> PlacedSteps:
        return cast(PlacedSteps, self._require_fitted())

    def _steps(self) -> dict[str, Any]:
        return {
            name: default() if (step := getattr(self, name)) is None else step
            for name, default in self._default_steps.items()
        }

    def _check_options(self) -> None:
        super()._check_options()
        for step in self._steps().values():
            check_options(step)

    def _find_targets(self, schema: Schema) -> Array:
        return find_targets(self._steps()["volatility"], schema)

    def _fit(self, panel: Panel) -> PlacedModel[Any]:
        placed = super()._fit(panel)
        steps = {name: clone(step) for name, step in self._steps().items()}
        return recast(placed, self._placed_kind, **steps)

    def _read(self, X: Data) -> Panel:
        panel = super()._read(X)
        refuse_gaps(self._placed.correlation, panel, self._model.targets)
        return panel

    def _last_margins(self, training: Training) -> Any:
        """Return the last fit's first step if the volatility model may start from it, or None."""
        if training.previous is None:
            return None
        same = type(self._steps()["volatility"]) is type(self._placed.volatility)
        return training.previous.margins if same else None


def refuse_gaps(correlation: BaseCorrelation, panel: Panel, targets: Array) -> None:
    """Raise for the first missing return, if the correlation model takes none."""
    if not get_tags(correlation).input_tags.allow_nan:
        health.refuse_missing(panel, targets, type(correlation).__name__)
