"""The two steps of a fitted TwoStepGARCH, as estimators that users can call."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from skgarch._saving import frozen
from skgarch.base._estimator import with_state
from skgarch.base._placed import PlacedModel
from skgarch.correlation._base import BaseCorrelation
from skgarch.covariance.two_step._fit import TwoStepFit
from skgarch.volatility._base import BaseVolatility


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
        """The correlation estimator, which has seen their residuals."""
        margins, dependence = self.model.margins, self.model.dependence
        state, runs, n_assets = margins.start, [], len(margins.targets)
        for rows, stamps in self.history:
            runs.append((self.model.residual_rows(state, rows), stamps))
            state = margins.advance(state, rows)
        schema = self.schema._replace(labels=dependence.labels, n_inputs=n_assets)
        anything = np.outer((-np.inf, np.inf), np.ones(n_assets))
        placed = PlacedModel(dependence, schema, tuple(runs), self.state.dependence, anything)
        return with_state(self.correlation, placed)
