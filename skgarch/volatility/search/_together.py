"""GARCH or GJR around a constant mean, for many targets at once.

Such targets differ only in their returns and their scale. So the search is set up once, for a
variance of one, and stretched to each target. A single target takes the same route, which makes
a column's estimates the same alone and among others.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from skgarch._model.densities import DENSITIES
from skgarch._model.fitted import Outcome
from skgarch._model.lags import plan_lags
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.volatility import _kernels
from skgarch.volatility._estimation import (
    Recipe,
    constant_loglik,
    is_plausible,
)
from skgarch.volatility._likelihood import Likelihood, full_space, make_form
from skgarch.volatility._margin import Margin
from skgarch.volatility._mean import Mean, backcast
from skgarch.volatility._series import Series
from skgarch.volatility._tails import is_sound
from skgarch.volatility._target import Target, without_stale_runs
from skgarch.volatility.search._starts import feasible_starts, find_maxima


class Together:
    """The setup that the targets (columns of returns) share. Threads may call `fit` at once.

    The recipe's equation must ignore `Form.level`, the training variance, and omega must be its
    only parameter with a unit.
    """

    def __init__(self, recipe: Recipe, mean: Mean, rows: Array, labels: list[Hashable]) -> None:
        self.recipe, self.mean, self.rows, self.labels = recipe, mean, rows, labels
        self.spec = spec = recipe.specify(1.0, np.empty((0, 0)))
        self.lags = plan_lags(mean.regressors, rows)
        self.drivers = self.lags.from_start(rows)
        self.names = [*mean.names(labels), *spec.names, *DENSITIES[recipe.dist].names]
        self.form = make_form(mean, spec.equation, len(spec.names), 1.0)
        self.space = full_space(np.ones(mean.size), spec.space, recipe.dist)
        self._starts: dict[int, Array] = {}

    def fit(self, columns: Array) -> list[Margin]:
        """Estimate the margins of some columns."""
        recipe, spec, space, n_mean = self.recipe, self.spec, self.space, self.mean.size
        returns = self._returns(columns)
        weight, counts, centers, levels = _moments(returns, n_mean > 0)
        presample = np.full(len(columns), np.nan)
        if recipe.variance_init == "backcast":
            for k, own in enumerate(returns):
                presample[k] = backcast(
                    own[own == own] - centers[k], spec.backcast_power, levels[k]
                )

        # A target's parameters are `scale * theta + shift`, where theta is for a variance of one.
        scale, shift = np.ones((2, len(columns), len(self.names)))
        scale[:, :n_mean], scale[:, n_mean] = np.sqrt(levels)[:, None], levels
        shift[:, :n_mean], shift[:, n_mean:] = centers[:, None], 0.0
        bounds = space.lower * scale, space.upper * scale, space.typical * scale
        groups = (self._group(g) * scale[:, None] + shift[:, None] for g in range(len(spec.starts)))
        series = Series(returns[0], self.drivers, weight[0])
        likelihood = Likelihood(spec.equation, self.form, recipe.dist, series, np.nan)
        # Without an intercept the mean squared residual is known, which saves the search a pass.
        known = presample if n_mean else np.where(np.isnan(presample), levels, presample)
        stack = _kernels.Stack(returns, weight, known, *bounds)
        constants = list(map(constant_loglik, counts.tolist(), levels.tolist()))
        found = [
            own[0]
            for own in find_maxima(likelihood, stack, space, groups, spec.min_searches, constants)
        ]

        sound = np.ones(len(columns), dtype=bool)
        if recipe.dist != "normal":
            thetas, states = np.array([p.theta for p in found]), [p.first_state for p in found]
            sound = is_sound(recipe.dist, returns, self._squares(returns, thetas, np.array(states)))
        margins = []
        for k, (column, best) in enumerate(zip(columns.tolist(), found)):
            if not (sound[k] and best.converged and is_plausible(best, constants[k], counts[k])):
                # The search for one target knows how to limit the tails, and what to report.
                margins.append(recipe.fit(Target(self.rows, self.labels, column, self.mean), None))
                continue
            margin = Margin(
                label=self.labels[column],
                column=column,
                mean=self.mean,
                equation=spec.equation,
                dist=recipe.dist,
                lags=self.lags,
                level=float(levels[k]),
                fixed_start=float(presample[k]),
                names=self.names,
                theta=best.theta,
                space=Space(stack.lower[k], stack.upper[k], stack.typical[k], *space[3:]),
                outcome=Outcome(len(self.names), True, best.n_iter),
                first_state=best.first_state,
            )
            margins.append(margin)
        return margins

    def _group(self, number: int) -> Array:
        """Return a group of starts (S, P) for a mean of zero and a variance of one."""
        if number not in self._starts:  # Most fits need the first group alone.
            mean, shape = [0.0] * self.mean.size, DENSITIES[self.recipe.dist].start
            group = [[*mean, *start, *shape] for start in self.spec.starts[number]]
            self._starts[number] = feasible_starts(self.space, group, None)
        return self._starts[number]

    def _returns(self, columns: Array) -> Array:
        """Return the columns as rows (N, n), treated as `training_series` treats them."""
        returns = self.rows.T[columns]
        if self.recipe.dist != "normal":
            for own in returns[:, :, None]:
                if (kept := without_stale_runs(own, 0)) is not own:
                    own[:] = kept
        return returns

    def _squares(self, returns: Array, thetas: Array, states: Array) -> Array:
        """Return the squared standardized residuals (N, n) of some fits."""
        out = np.empty((2, len(returns), returns.shape[1] + 1))
        addresses = self.spec.equation.kernels.addresses()
        _kernels.run(addresses, self.form, thetas, returns, self.drivers[None], states, out)
        return (returns - out[0, :, :-1]) ** 2 / out[1, :, :-1]


def _moments(returns: Array, has_intercept: bool) -> tuple[Array, Array, Array, Array]:
    """Return the weights of returns (N, n), and each target's count, mean and variance."""
    weight, residual = (returns == returns).astype(float), returns.copy()
    counts, centers = weight.sum(axis=1), np.zeros(len(returns))
    has_gaps = counts.min() < returns.shape[1]
    if has_gaps:
        np.copyto(residual, 0.0, where=weight == 0)
    if has_intercept:
        centers = residual.sum(axis=1) / counts
        residual -= centers[:, None] * weight if has_gaps else centers[:, None]
    levels = np.square(residual, out=residual).sum(axis=1) / counts
    return weight, counts, centers, np.maximum(levels, 1e-20 * centers**2)
