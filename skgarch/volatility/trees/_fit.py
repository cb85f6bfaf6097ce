"""Fitted trees and forests.

A *margin* is the fitted model of one target. These margins were grown from a *root*, the one-regime
fit. A tree has P parameters, and its root has R.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
import scipy.linalg

from skgarch._engine.blocks import from_start
from skgarch._io.table import column_name
from skgarch._model.state import fork
from skgarch._numeric.problem import Influence, Problem, influence, maximize
from skgarch._numeric.space import Space, hold, make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.tree._partition import list_leaves
from skgarch.tree._tree import StoredTree, Tree, regime_table, unused_name
from skgarch.tree._variables import Blend
from skgarch.volatility._fit import VolatilityFit
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._margin import Estimates, Margin, MarginState
from skgarch.volatility._series import Series
from skgarch.volatility._target import without_stale_runs
from skgarch.volatility.trees._prior import LARGEST_SQUARE


@frozen
class GrownMargin(Margin):
    """A margin of one tree or of a forest."""

    root: Estimates
    trees: tuple[StoredTree, ...]
    skips_stale: bool  # whether long runs of zeros were left out of the estimation

    def warm_start(self) -> Estimates:
        return self.root

    def series(self, rows: Array) -> Series:
        return super().series(without_stale_runs(rows, self.column) if self.skips_stale else rows)


@frozen
class TreeMargin(GrownMargin):
    """A margin of one tree, whose leaves a Gaussian prior may pull to the root."""

    prior: Array  # (2, P) the prior's centre and precision
    floor: float  # the lowest variance that is forecast, if above the usual floor
    blends: tuple[Blend, ...] = ()  # the weighted sums of columns among the split variables

    @property
    def least_variance(self) -> float:
        return max(super().least_variance, self.floor)

    def leaves(self, state: MarginState, rows: Array) -> Array:
        """Find the leaf in which each of m rows and the next is forecast, shape (m + 1,)."""
        drivers = self.run(fork(state), rows[None], np.empty((2, 1, len(rows) + 1)))
        return np.take(list_leaves(self.trees[0].partition), drivers[0, -1].astype(int))

    def likelihood(self, rows: Array) -> Likelihood:
        series, prior = self.series(rows), np.array(self.prior)
        return Likelihood(self.equation, self.form, self.dist, series, self.fixed_start, prior)

    def influence(self, rows: Array) -> Influence:
        """Compute each row's influence on the estimates, directly and through the prior's centre.

        The centre is the root, which is an estimate too, so the leaves inherit its error.
        """
        found, precision = super().influence(rows), self.prior[1]
        if not precision.any():
            return found
        copies, problem = self._root_problem(rows)
        root = influence(problem, self.root.theta)
        passed = found.inverse_curvature @ (precision[:, None] * copies)
        return found._replace(
            effects=found.effects + root.effects @ passed.T,
            inverse_curvature=found.inverse_curvature + passed @ root.inverse_curvature @ passed.T,
        )

    def refit(self, rows: Array) -> Self:
        """Estimate the parameters on new rows, after moving the prior's centre to their root."""
        if not self.prior[1].any():
            return super().refit(rows)
        copies, problem = self._root_problem(rows)
        root = self.root._replace(theta=maximize(problem, self.root.theta, 1e-6).theta)
        prior = np.array([copies @ root.theta, self.prior[1]])
        return Margin.refit(replace(self, root=root, prior=prior), rows)

    def _root_problem(self, rows: Array) -> tuple[Array, Problem]:
        """State the root's estimation as that of a tree whose leaves are all equal.

        Returns the matrix (P, R) that copies the root's parameters to all leaves, and the problem.
        """
        problem = replace(self, prior=np.zeros_like(self.prior)).problem(rows)
        plain = [name if name in self.root.names else name.split(".", 1)[1] for name in self.names]
        copies = np.array([[name == other for other in self.root.names] for name in plain], float)
        space, first = problem.space, copies.argmax(axis=0)
        bounds = space.lower[first], space.upper[first], space.typical[first]

        def scores(theta: Array) -> tuple[Array, Array]:
            loglik, gradients = problem.scores(copies @ theta)
            return loglik, gradients @ copies

        # Every leaf has the same constraint, if any.
        tied = Space(*bounds, space.constraints[:1] @ copies, space.limits[:1], 0)
        smoothing = None if problem.smoothing is None else problem.smoothing[first]
        return copies, Problem(scores, tied, smoothing=smoothing)


@frozen
class ForestMargin(GrownMargin):
    """A margin of a forest. theta is the mean's coefficients, the scale, then the shape.

    The scale is that of the normal likelihood under any density. A fat-tailed one would infer it
    from the tails that it expects, and could miss the squared residuals many times over.
    """

    def refit(self, rows: Array) -> Self:
        return self.calibrated(rows, hold_mean=False)

    def calibrated(self, rows: Array, hold_mean: bool) -> Self:
        """Fit the scale, in which a bad tick counts for little; and then the shape."""
        normal, size = self._normal(), self.mean.size + 1
        likelihood = normal.likelihood(rows)
        likelihood.value(normal.theta)
        path = likelihood.work.path
        squares = np.nan_to_num(path.residual**2 / path.variance[:-1])
        likelihood.work.weight[:] *= LARGEST_SQUARE / np.maximum(squares, LARGEST_SQUARE)
        space = hold(normal.space, (np.arange(size) < size - 1) & hold_mean, normal.theta)
        found = likelihood.maximize(normal.theta, space, 1e-9, 100)
        converged = self.outcome.converged and found.converged
        fitted = replace(self, theta=np.append(found.theta, self.theta[size:]))
        if len(self.theta) > size:
            found = fitted.likelihood(rows).maximize(fitted.theta, fitted._shapes(), 1e-9, 100)
        outcome = self.outcome._replace(converged=converged and found.converged)
        return replace(self, theta=found.theta, outcome=outcome)

    def influence(self, rows: Array) -> Influence:
        """Compute each row's influence on the estimates. The shape takes the scale as given."""
        level, size = Margin.influence(self._normal(), rows), self.mean.size + 1
        if len(self.theta) == size:
            return level
        shape = Margin.influence(replace(self, space=self._shapes()), rows).part(slice(size, None))
        return Influence(
            np.hstack([level.effects, shape.effects]),
            scipy.linalg.block_diag(level.inverse_curvature, shape.inverse_curvature),
            np.append(level.on_bound, shape.on_bound),
            np.append(level.estimated, shape.estimated),
        )

    def _normal(self) -> Self:
        """Return this forest under a normal density, which has no shape parameters."""
        size = self.mean.size + 1
        space = make_space(
            self.space.lower[:size], self.space.upper[:size], self.space.typical[:size]
        )
        return replace(self, dist="normal", theta=self.theta[:size], space=space)

    def _shapes(self) -> Space:
        """Make bounds that hold the mean and the scale fixed, and leave the shape free."""
        return hold(self.space, np.arange(len(self.theta)) <= self.mean.size, self.theta)


@frozen
class ForestFit(VolatilityFit):
    """A forest for each target."""

    margins: tuple[GrownMargin, ...]


@frozen
class TreeFit(VolatilityFit):
    """A tree for each target."""

    margins: tuple[TreeMargin, ...]

    def trees(self) -> dict[Hashable, Tree]:
        """Return the trees, by the labels of their targets."""
        return {margin.label: Tree(margin.trees[0]) for margin in self.margins}

    def leaves(self, state: tuple[MarginState, ...], rows: Array) -> Array:
        """Find each target's leaf in each of m rows and the next, shape (m + 1, N)."""
        return np.column_stack([each.leaves(own, rows) for each, own in zip(self.margins, state)])

    def split_variables(self, rows: Array, labels: list[Hashable], k: int) -> dict[str, Array]:
        """Compute everything that the tree of target k may split on, in each training row."""
        track = from_start(self, rows)
        variance = track.collect(lambda block: block.moments.variance[:, k])
        residual = track.collect(lambda block: (block.returns - block.moments.mean)[:, k])
        own = {unused_name("variance", labels): variance, unused_name("residual", labels): residual}
        # Each row chooses the next one's regime, so columns known ahead move up by a row.
        rows = rows.copy()
        rows[:, self.known_ahead] = np.roll(rows[:, self.known_ahead], -1, axis=0)
        for blend in self.margins[k].blends:
            own[blend.name(labels)] = rows[:, blend.columns] @ blend.weights
        return {**own, **dict(zip(map(column_name, labels), rows.T))}

    def regimes(self) -> pd.DataFrame:
        """Tabulate each regime's rule, share of the rows and parameters, by (target, regime)."""
        tables = [regime_table(tree) for tree in self.trees().values()]
        table, labels = pd.concat(tables), pd.Index(self.labels, name="target", tupleize_cols=False)
        targets = labels.repeat([len(part) for part in tables])
        return table.set_axis(pd.MultiIndex.from_arrays([targets, table.index]))

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.regimes()
        shares = [margin.shock.negative_share() for margin in self.margins]
        share = np.repeat(shares, [tree.n_leaves for tree in self.trees().values()])
        news = table["alpha[1]"] + share * table.get("gamma[1]", 0)
        table["persistence"] = news + table["beta[1]"]
        stable = table["persistence"].where(table["persistence"] < 1)
        table["average_variance"] = table["omega"] / (1 - stable)
        return {"Regimes": table, **super().tables()}
