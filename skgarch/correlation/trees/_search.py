"""Growing a correlation tree under each of some dynamics, and keeping the best."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skgarch._model.fitted import Outcome
from skgarch._model.lags import LagPlan, plan_lags
from skgarch._numeric.problem import Solution
from skgarch._numeric.types import Array
from skgarch.correlation._fit import Sample
from skgarch.correlation._pairs import count_correlations
from skgarch.correlation.trees._average import AverageLikelihood, grid_of_means, mean_cross_product
from skgarch.correlation.trees._criterion import Likelihood, RegimeCriterion
from skgarch.correlation.trees._dynamics import Level, RegimeDynamics, Residuals
from skgarch.correlation.trees._process import LevelProcess, TreeProcess
from skgarch.correlation.trees._variables import SURPRISES, list_lags
from skgarch.tree._builder import Builder, Grown, parameter_price, with_gains
from skgarch.tree._criterion import Fit
from skgarch.tree._given import fit_given_tree
from skgarch.tree._partition import Partition, features_used, without_gaps
from skgarch.tree._tree import store_tree
from skgarch.tree._variables import Choice

# A function that builds a criterion from some dynamics, the split variables and their names
_Judge = Callable[[RegimeDynamics, Array, list[str]], RegimeCriterion]


class _Entry(NamedTuple):
    """The tree that was grown under one kind of dynamics."""

    dynamics: RegimeDynamics
    criterion: RegimeCriterion
    plan: LagPlan  # of all the variables
    grown: Grown


class Search(NamedTuple):
    """The residuals, and the options that all dynamics share."""

    sample: Sample
    data: Residuals
    variables: Choice
    builder: Builder
    shrinkage: float
    partition: Any  # the estimator's option, which fixes the tree unless it is None

    def on_likelihood(self, forms: list[RegimeDynamics]) -> TreeProcess:
        """Judge the partitions and the dynamics by the likelihood."""
        return self._process(self._best(forms, self._criterion))

    def on_average(self, forms: list[RegimeDynamics]) -> TreeProcess:
        """Choose the tree by the mean cross product, then fit it by the full likelihood."""
        if np.isnan(mean_cross_product(self.data.z)).all():  # no two assets share a row
            return self.on_likelihood(forms)
        best = self._best(forms, self._scalar_criterion)
        features = best.criterion.features(best.grown.fit)
        criterion = self._criterion(best.dynamics, features, best.criterion.feature_names)
        nested = [criterion.root()]
        for split in without_gaps(best.grown.fit.partition):
            wider = nested[-1].with_split(split)
            nested.append(criterion.refit(wider, wider.partition))
        grown = with_gains(criterion, nested[-1], nested)
        return self._process(best._replace(criterion=criterion, grown=grown))

    def _best(self, forms: list[RegimeDynamics], judge: _Judge) -> _Entry:
        """Grow a tree under each of the dynamics, and return the one of the highest merit.

        Exact fits are slow, so a tree that cannot win gets none.
        """
        labels, entries, merits = self.sample.driver_labels, [], [-math.inf]
        for form in forms:
            variables, plan, criterion = self._prepare(form, judge)
            if self.partition is None:
                nested = self.builder.grow(criterion)
                if self._merit_bound(form, criterion, nested) < max(merits):
                    continue
                grown = self.builder.finish(criterion, nested)
            else:
                find = functools.partial(variables.find, labels=labels)
                grown = fit_given_tree(criterion, self.partition, find, "the correlations")
            entries.append(_Entry(form, criterion, plan, grown))
            merits.append(self._merit(form, criterion, grown.fit.partition, grown.fit.objective))
        return entries[int(np.argmax(merits[1:]))]

    def _prepare(
        self, form: RegimeDynamics, judge: _Judge
    ) -> tuple[Choice, LagPlan, RegimeCriterion]:
        """Return the variables that some dynamics may split on, their lags, and the criterion."""
        kind, labels = _process_class(form), self.sample.driver_labels
        own = [name for name in self.variables.own if name in kind.own_variables]
        variables = self.variables._replace(own=own)
        rows = kind.training_variables(self.data, self.sample.drivers)
        plan = plan_lags(list_lags(variables, len(labels)), rows)
        criterion = judge(form, plan.from_start(rows), variables.names(labels))
        first = len(variables.columns)
        criterion.surprises = [k for k, name in enumerate(own, first) if name in SURPRISES]
        return variables, plan, criterion

    def _criterion(
        self, form: RegimeDynamics, features: Array, names: list[str]
    ) -> RegimeCriterion:
        counted, found = np.isfinite(self.data.z).sum(axis=1) > 0, form.root(self.data)
        likelihood = functools.partial(form.likelihood, self.data)
        return self._on_grid(features, names, counted, likelihood, found, form.grid)

    def _scalar_criterion(
        self, form: RegimeDynamics, features: Array, names: list[str]
    ) -> RegimeCriterion:
        size, z = len(form.value_names), self.data.z
        counted = ~np.isnan(mean_cross_product(z))
        likelihood = functools.partial(AverageLikelihood, size, z)
        found, grid = likelihood(1, None).maximize(), grid_of_means if size == 1 else form.grid
        return self._on_grid(features, names, counted, likelihood, found, grid)

    def _on_grid(
        self,
        features: Array,
        names: list[str],
        counted: Array,
        likelihood: Callable[[int, Array | None], Likelihood],
        found: Solution,
        grid: Callable[[Array], tuple[Array, Array]],
    ) -> RegimeCriterion:
        points, spread = grid(found.theta)
        if self.partition is None and not self.builder.max_thresholds:
            points = points[:1]
        arguments = likelihood, found, (points, spread), self.shrinkage
        return RegimeCriterion(features, names, counted, *arguments)

    def _merit_bound(
        self, form: RegimeDynamics, criterion: RegimeCriterion, nested: list[Fit]
    ) -> float:
        """Bound the merit that pruning may find, if the grid found its least share of each gain."""
        root = criterion.polish(nested[0]).objective
        gains = [(fit.objective - nested[0].objective) / criterion.rough_share for fit in nested]
        return max(
            self._merit(form, criterion, fit.partition, root + gain)
            for fit, gain in zip(nested, gains)
        )

    def _merit(
        self,
        form: RegimeDynamics,
        criterion: RegimeCriterion,
        partition: Partition,
        objective: float,
    ) -> float:
        """Return the information criterion in points of log-likelihood, where higher is better."""
        price = parameter_price(str(self.builder.pruning), len(self.data.z))
        cost = sum(criterion.split_cost(split, price) for split in partition)
        size = len(criterion.found.theta)
        if self.shrinkage and partition and isinstance(form, Level):
            # Levels win a close call with local DCC, because they hold up better out of sample.
            size -= 1
        return criterion.inflation * (objective - cost) - price * size

    def _process(self, entry: _Entry) -> TreeProcess:
        form, criterion, plan, grown = entry
        found, prior = grown.fit.details
        count = len(grown.fit.partition) + 1
        names = criterion.feature_names, form.shared_names + form.value_names
        tree = store_tree(grown, criterion.counted, *names)
        n_parameters = count_correlations(self.data.z.shape[1]) + len(found.theta)
        found = found._replace(
            converged=found.converged and criterion.found.converged,
            n_iter=max(found.n_iter, criterion.found.n_iter),
        )
        return _process_class(form)(
            long_run=self.data.long_run,
            dist=self.data.dist,
            theta=found.theta,
            outcome=Outcome.of(n_parameters, found),
            dynamics=form,
            tree=replace(tree, leaf_values=form.leaf_values(found.theta, count)),
            plan=plan.select(features_used(tree.partition)),
            n_drivers=len(self.sample.driver_labels),
            prior=prior,
            recursion=form.likelihood(self.data, count, None).recursion(found.theta),
        )


def _process_class(form: RegimeDynamics) -> type[TreeProcess]:
    return LevelProcess if isinstance(form, Level) else TreeProcess
