"""A fitted TreeDCC."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from skgarch._model.correlations import Correlation, Dense
from skgarch._model.lags import LagPlan, plan_lags
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork, one_path
from skgarch._numeric import limits
from skgarch._numeric.problem import Problem, Solution, maximize
from skgarch._numeric.space import join_spaces, make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._fit import (
    CorrelationFilter,
    Sample,
    with_unit_variances,
)
from skgarch.correlation._likelihood import nu_names
from skgarch.correlation._paths import MANY_TO_SHARE, SharedPast, share_past
from skgarch.correlation._reverting import RevertingProcess
from skgarch.correlation.dcc._recursion import DCCRecursion
from skgarch.correlation.trees._criterion import penalized
from skgarch.correlation.trees._dynamics import LocalDCC, RegimeDynamics, Residuals
from skgarch.correlation.trees._level import LevelRecursion
from skgarch.correlation.trees._variables import OWN, SURPRISES, list_lags, variable_rows
from skgarch.tree._partition import features_used, list_leaves, route
from skgarch.tree._tree import StoredTree, Tree, regime_names, regime_table
from skgarch.tree._variables import Choice

_WORK_PER_ASSET = 16  # the numbers that `follow_market` holds for each asset and row


@savable
class TreeState(NamedTuple):
    """What a correlation tree carries from row to row."""

    variables: Array  # the past of the variables that the tree splits on
    regimes: State


@frozen
class TreeProcess(RevertingProcess):
    """A tree that picks each row's regime. `RegimeDynamics` gives the order of theta."""

    own_variables: ClassVar[list[str]] = [name for name in OWN if name not in SURPRISES]

    dynamics: RegimeDynamics
    tree: StoredTree
    plan: LagPlan  # of the variables that it splits on, as columns of `variable_rows`
    n_drivers: int
    prior: Array  # (2, P) its centre and its precision
    recursion: Any  # what the dynamics' likelihood makes of theta
    held: Array | None = None  # the training rows' regimes, if `hold_regimes` has fixed them

    @staticmethod
    def training_variables(data: Residuals, drivers: Array) -> Array:
        """Return the `variable_rows` of residuals to which no tree is fitted yet."""
        return variable_rows(data.z, drivers)

    @property
    def start(self) -> TreeState:
        return TreeState(self.plan.start, self.recursion.start)

    @property
    def drivers(self) -> list[int]:
        return [column for column in self.plan.columns if column < self.n_drivers]

    def run(self, states: TreeState, sample: Sample, last_only: bool) -> Moments:
        regime = self._regimes(states.variables, variable_rows(sample.z, sample.drivers))
        matrices = self.recursion.correlate(states.regimes, sample.z, last_only, regime)
        return with_unit_variances(matrices)

    def advance_in_bulk(self, state: TreeState, z: Array) -> TreeState | None:
        if not self._is_plain_dcc or z.shape[1] < MANY_TO_SHARE:
            return None
        return state._replace(regimes=self.recursion.advance_in_bulk(state.regimes, z))

    def for_paths(self, state: TreeState, horizon: int) -> tuple[CorrelationFilter, State]:
        if not self._is_plain_dcc:
            return self, state
        return share_past(self, state, self.recursion.coming(state.regimes, horizon))

    def leaves(self, state: TreeState, sample: Sample) -> Array:
        """Return the leaf (m + 1,) in which each row and the next are forecast."""
        return np.take(list_leaves(self.tree.partition), self._regimes_after(state, sample))

    def split_variables(self, sample: Sample) -> dict[str, Array]:
        """Return, by name, each variable that the tree may split on, after each training row."""
        everything = Choice(list(range(self.n_drivers)), self.own_variables)
        rows = self._variable_rows(self.start, sample)
        values = plan_lags(list_lags(everything, self.n_drivers), rows).from_start(rows)
        return dict(zip(everything.names(sample.driver_labels), values[:, 1:]))

    def expected_paths(self, states: TreeState, horizon: int) -> Array | None:
        if self.tree.partition or not isinstance(self.recursion, DCCRecursion):
            return None
        return self.recursion.expected_paths(states.regimes, horizon, self.theta[:2].sum())

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        names = regime_names(self.dynamics.value_names, self.tree.partition)
        return names + self.dynamics.shared_names + nu_names(self.dist), self.theta

    def hold_regimes(self, sample: Sample) -> Self:
        if self.held is not None:
            return self
        return replace(self, held=self._regimes_after(self.start, sample)[:-1])

    def problem(self, sample: Sample) -> Problem:
        data = Residuals(self.long_run.of(sample.z), self.dist, sample.z)
        return penalized(self._likelihood(data, sample), self.prior)

    def refit(self, sample: Sample) -> Self:
        data = Residuals(self.long_run.of(sample.z), self.dist, sample.z)
        likelihood = self._likelihood(data, sample)
        problem = penalized(likelihood, self.prior)
        start = np.clip(self.theta, problem.space.lower, problem.space.upper)
        theta = maximize(problem, start, 1e-6).theta
        tree = replace(self.tree, leaf_values=self.dynamics.leaf_values(theta, self._n_regimes))
        return replace(self, theta=theta, tree=tree, recursion=likelihood.recursion(theta))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Correlation regimes": regime_table(Tree(self.tree)), **super().tables()}

    def facts(self) -> dict[str, Any]:
        return {"dynamics": self.dynamics.name}

    @property
    def _is_plain_dcc(self) -> bool:
        return isinstance(self.dynamics, LocalDCC) and not self.tree.partition

    @property
    def _n_regimes(self) -> int:
        return len(self.tree.partition) + 1

    def _likelihood(self, data: Residuals, sample: Sample) -> Any:
        return self.dynamics.likelihood(data, self._n_regimes, self.hold_regimes(sample).held)

    def _variable_rows(self, state: TreeState, sample: Sample) -> Array:
        """Return the `variable_rows` of the rows that follow a state, which is not changed."""
        return variable_rows(sample.z, sample.drivers)

    def _regimes_after(self, state: TreeState, sample: Sample) -> Array:
        return self._regimes(fork(state.variables), self._variable_rows(state, sample)[None])[0]

    def _regimes(self, states: Array, rows: Array) -> Array:
        """Return the regime (paths, m + 1) of each row and the next, and advance the states.

        Regimes number the leaves from zero.
        """
        used = features_used(self.tree.partition)
        partition = tuple(s._replace(feature=used.index(s.feature)) for s in self.tree.partition)
        features = self.plan.run(states, rows)
        return np.searchsorted(list_leaves(partition), route(partition, features.swapaxes(0, 1)))


@frozen
class LevelProcess(TreeProcess):
    """A tree of levels. DCC runs first, as the regimes may follow its surprises."""

    own_variables = list(OWN)

    recursion: LevelRecursion

    @staticmethod
    def training_variables(data: Residuals, drivers: Array) -> Array:
        return variable_rows(data.z, drivers, data.levels.surprise)

    def run(self, states: TreeState, sample: Sample, last_only: bool) -> Moments:
        matrices, surprise = self.recursion.observe(states.regimes, sample.z, last_only)
        regime = self._regimes(states.variables, variable_rows(sample.z, sample.drivers, surprise))
        return self.recursion.tilt(Dense(matrices), regime[:, -matrices.shape[1] :])

    def follow_market(self, states: TreeState, z: Array, drivers: Array) -> Array:
        """Return the regimes (paths, m + 1) under one factor, and advance all states but DCC's."""
        surprise = self.recursion.observe_market(states.regimes, z)
        return self._regimes(states.variables, variable_rows(z, drivers, surprise))

    def advance_in_bulk(self, state: TreeState, z: Array) -> TreeState | None:
        if self.drivers or not self.recursion.one_factor:
            return None
        states, unread = fork(state), np.broadcast_to(np.nan, (1, len(z), self.n_drivers))
        for block in limits.blocks(len(z), _WORK_PER_ASSET * z.shape[1]):
            self.follow_market(states, z[None, block], unread[:, block])
        moved, dcc = one_path(states), self.recursion.dcc.advance_in_bulk(state.regimes.dcc, z)
        return moved._replace(regimes=moved.regimes._replace(dcc=dcc))

    def for_paths(self, state: TreeState, horizon: int) -> tuple[CorrelationFilter, State]:
        if self.recursion.one_factor:
            coming = self.recursion.dcc.coming(state.regimes.dcc, horizon)
            dcc, own = share_past(self, state, coming)
            if isinstance(dcc, SharedPast):
                regimes = state.regimes._replace(dcc=own)
                return _LevelPaths(self, dcc), state._replace(regimes=regimes)
        return self, state

    def problem(self, sample: Sample) -> Problem:
        """State DCC's equations and those of the levels, which take DCC's estimates as given."""
        count = self._n_regimes
        fitted = Solution(self.theta[count:], np.nan, True, 0)
        data = Residuals(self.long_run.of(sample.z), self.dist, sample.z, fitted)
        own, dcc = penalized(self._likelihood(data, sample), self.prior), data.dcc.problem()

        def scores(theta: Array) -> tuple[Array, Array]:
            loglik, by_own = own.scores(theta)
            plain, by_dcc = dcc.scores(theta[count:])
            return loglik + plain - data.levels.at_zero, np.hstack([by_own[:, :count], by_dcc])

        levels = make_space(own.space.lower[:count], own.space.upper[:count])
        return Problem(scores, join_spaces(levels, dcc.space))

    def _variable_rows(self, state: TreeState, sample: Sample) -> Array:
        scores = self.recursion.score_levels(state.regimes, sample.z)
        return variable_rows(sample.z, sample.drivers, self.recursion.surprise(scores, sample.z))


class _LevelPaths(SharedPast):
    """A stand-in for the `LevelProcess` of many assets that simulates one row at a time."""

    origin: LevelProcess

    def __init__(self, origin: LevelProcess, dcc: SharedPast) -> None:
        super().__init__(origin, dcc.coming)
        self.dcc = dcc

    def run(self, states: Any, sample: Sample, last_only: bool) -> Moments:
        regime = self.origin.follow_market(states, sample.z, sample.drivers)[:, -1:]
        plain = self.dcc.run(states.regimes.dcc, sample, last_only).correlation
        return self.origin.recursion.tilt(plain, regime)

    def run_among(self, states: Any, sample: Sample, assets: Array) -> Correlation:
        forecast = self.run(states, sample.take(np.s_[:, :0]), True).correlation
        self.run(states, sample, True)
        return forecast.among(assets)

    def row_size(self, n_assets: int) -> int:
        return super().row_size(n_assets) + _WORK_PER_ASSET * n_assets
