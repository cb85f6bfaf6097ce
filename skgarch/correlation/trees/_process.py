"""A fitted TreeDCC."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._io.table import column_name
from skgarch._model.lags import LagPlan
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork
from skgarch._numeric.problem import Problem, maximize, with_prior
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._fit import Sample, with_unit_variances
from skgarch.correlation._likelihood import nu_names
from skgarch.correlation._reverting import RevertingProcess
from skgarch.correlation.dcc._recursion import DCCRecursion
from skgarch.correlation.trees._criterion import mean_cross_product
from skgarch.correlation.trees._dynamics import Recursion, RegimeDynamics, RegimeLikelihood
from skgarch.tree._partition import features_used, list_leaves, route
from skgarch.tree._tree import StoredTree, Tree, regime_names, regime_table, unused_name


@savable
class TreeState(NamedTuple):
    """What a correlation tree carries from row to row."""

    variables: Array  # the past of those that it splits on
    regimes: State


@frozen
class TreeProcess(RevertingProcess):
    """A tree that picks each row's regime. theta is each regime's values, then nu."""

    dynamics: RegimeDynamics
    tree: StoredTree
    plan: LagPlan  # of the variables that it splits on, as columns of `variable_rows`
    n_drivers: int
    prior: Array  # (2, P) its centre and its precision
    recursion: Recursion
    held: Array | None = None  # the training rows' regimes, if `hold_regimes` has fixed them

    @property
    def start(self) -> TreeState:
        return TreeState(self.plan.start, self.recursion.start)

    @property
    def drivers(self) -> list[int]:
        return [column for column in self.plan.columns if column < self.n_drivers]

    def run(self, states: TreeState, sample: Sample, last_only: bool) -> Moments:
        regime = self._regimes(states.variables, sample.z, sample.drivers)
        matrices = self.recursion.correlate(states.regimes, sample.z, last_only, regime)
        return with_unit_variances(matrices)

    def leaves(self, state: TreeState, sample: Sample) -> Array:
        """The node (m + 1,) in which each row and the next are forecast."""
        regime = self._regimes(fork(state.variables), sample.z[None], sample.drivers[None])[0]
        return np.take(list_leaves(self.tree.partition), regime)

    def split_variables(self, sample: Sample) -> dict[str, Array]:
        """Everything that the tree may split on, in each training row."""
        return dict(zip(variable_names(sample), variable_rows(sample.z, sample.drivers).T))

    def expected(self, state: TreeState, horizon: int) -> Array | None:
        if self.tree.partition or not isinstance(self.recursion, DCCRecursion):
            return None
        return self.recursion.expected(state.regimes, horizon, self.theta[:2].sum())

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        names = regime_names(self.dynamics.value_names, self.tree.partition)
        return names + nu_names(self.dist), self.theta

    def hold_regimes(self, sample: Sample) -> Self:
        if self.held is not None:
            return self
        regime = self._regimes(fork(self.plan.start), sample.z[None], sample.drivers[None])
        return replace(self, held=regime[0, :-1])

    def problem(self, sample: Sample) -> Problem:
        return penalized(self._likelihood(sample), self.prior)

    def refit(self, sample: Sample) -> Self:
        likelihood, shape = self._likelihood(sample), self.tree.leaf_values.shape
        theta = maximize(penalized(likelihood, self.prior), self.theta, 1e-6).theta
        tree = replace(self.tree, leaf_values=theta[: math.prod(shape)].reshape(shape))
        return replace(self, theta=theta, tree=tree, recursion=likelihood.recursion(theta))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Correlation regimes": regime_table(Tree(self.tree)), **super().tables()}

    def facts(self) -> dict[str, Any]:
        return {"dynamics": self.dynamics.name}

    def _likelihood(self, sample: Sample) -> RegimeLikelihood:
        long_run, regime = self.long_run.of(sample.z), self.hold_regimes(sample).held
        n_regimes = len(self.tree.partition) + 1
        return self.dynamics.likelihood(long_run, self.dist, sample.z, n_regimes, regime)

    def _regimes(self, states: Array, z: Array, drivers: Array) -> Array:
        """The regime (paths, m + 1) of each row and the next, counted from zero."""
        used = features_used(self.tree.partition)
        partition = tuple(s._replace(feature=used.index(s.feature)) for s in self.tree.partition)
        features = self.plan.run(states, variable_rows(z, drivers))
        return np.searchsorted(list_leaves(partition), route(partition, features.swapaxes(0, 1)))


def penalized(likelihood: RegimeLikelihood, prior: Array) -> Problem:
    """A likelihood's problem, with a Gaussian prior (2, P)."""
    problem = likelihood.problem()
    return problem._replace(scores=with_prior(problem.scores, *prior))


def variable_rows(z: Array, drivers: Array) -> Array:
    """What a tree may split on, before it is lagged: the drivers, then the mean cross product."""
    return np.concatenate([drivers, mean_cross_product(z)[..., None]], axis=-1)


def variable_names(sample: Sample) -> list[str]:
    """Those of `variable_rows`."""
    labels = sample.driver_labels
    return [*map(column_name, labels), unused_name("cross_product", labels)]
