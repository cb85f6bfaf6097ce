"""A fitted STCC."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from skgarch._model.fitted import Outcome
from skgarch._model.moments import Moments
from skgarch._numeric.problem import Problem
from skgarch._numeric.types import Array
from skgarch._saving import frozen, recast
from skgarch.correlation._fit import CorrelationProcess, Sample, with_unit_variances
from skgarch.correlation.stcc._likelihood import CORRELATIONS, STCCLikelihood, TwoStates
from skgarch.correlation.stcc._transition import Transition


@frozen
class STCCProcess(CorrelationProcess):
    """Two matrices, blended by a transition variable."""

    transition: Transition
    states: TwoStates
    names: list[str]  # of the correlations
    shrinkage: float  # zero unless the residuals' matrix is singular
    theta: Array
    mean_high_share: float  # over the training rows
    outcome: Outcome

    @property
    def start(self) -> Array:
        return self.transition.start

    @property
    def drivers(self) -> list[int]:
        return [] if self.transition.plan is None else self.transition.plan.columns

    def matrices(self) -> Array:
        """Return the low and the high state, shape (2, N, N)."""
        return self.states.matrices(self.theta)

    def with_pairs_freed(self, pairs: Array) -> STCCProcess:
        """Return an equal process in which each marked pair's high state is a free parameter."""
        owners, size = self.states.owners.copy(), len(self.names)
        added = np.append(self.theta[CORRELATIONS], 0.0)[owners[1, pairs]]
        owners[1, pairs] = size + np.arange(len(added))
        return recast(
            self,
            _AtNestedEstimates,
            states=replace(self.states, owners=owners),
            names=[*self.names, *(f"freed[{k}]" for k in range(len(added)))],
            theta=np.insert(self.theta, size, added),
        )

    def run(self, states: Array, sample: Sample, last_only: bool) -> Moments:
        variable = self.transition.run(states, sample.drivers)
        kept = variable[:, -1:] if last_only else variable
        return with_unit_variances(self.states.blend(self.theta, kept))

    def expected_paths(self, states: Array, horizon: int) -> Array | None:
        if self.drivers:
            return None
        time = self.transition.run(states, np.empty((len(states), horizon - 1, 0)))
        return self.states.blend(self.theta, time)

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        return [*self.names, "location", "slope"], self.theta

    def problem(self, sample: Sample) -> Problem:
        return self._likelihood(sample).problem()

    def refit(self, sample: Sample) -> STCCProcess:
        return fit_states(self.transition, self.states.owners, self.names, self.shrinkage, sample)

    def tables(self) -> dict[str, pd.DataFrame]:
        row = {"variable_sd": self.states.spread, "mean_weight_of_high": self.mean_high_share}
        return {"Transition": pd.DataFrame([row], ["correlation"])}

    def _likelihood(self, sample: Sample) -> STCCLikelihood:
        return STCCLikelihood(self.states, sample.z, self.transition.values(sample.drivers))


class _AtNestedEstimates(STCCProcess):
    """A process at the estimates of a smaller one, where its likelihood need not be concave."""

    def problem(self, sample: Sample) -> Problem:
        likelihood = self._likelihood(sample)
        return Problem(likelihood.scores, likelihood.space(), likelihood.information)


def fit_states(
    transition: Transition, owners: Array, names: list[str], shrinkage: float, sample: Sample
) -> STCCProcess:
    """Estimate the correlations, the location and the slope."""
    variable = transition.values(sample.drivers)
    states = TwoStates(owners, len(sample.labels), float(variable.std()))
    found = STCCLikelihood(states, sample.z, variable).maximize()
    found.theta[CORRELATIONS] *= 1 - shrinkage
    share = float(states.high_share(found.theta, variable).mean())
    outcome = Outcome.of(len(names) + 2 * bool(names), found)
    return STCCProcess(transition, states, names, shrinkage, found.theta, share, outcome)
