"""A margin, the fitted model of one column of returns: a mean, a variance equation and a density.

A driver is a lagged column, or the constant, that enters the mean or the variance.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skgarch._io.panel import Panel
from skgarch._model.densities import DENSITIES
from skgarch._model.fitted import Outcome
from skgarch._model.lags import CONSTANT, LagPlan
from skgarch._model.shocks import SHOCKS, Shock
from skgarch._numeric.compile import for_kernel
from skgarch._numeric.problem import Influence, Problem, Solution, influence
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility import _feedback, _kernels
from skgarch.volatility._equation import CEILING, FLOOR, Dynamics, Equation, Form
from skgarch.volatility._likelihood import Likelihood, MarginLikelihood, make_form
from skgarch.volatility._mean import Mean
from skgarch.volatility._series import Series, make_series
from skgarch.volatility._target import without_stale_runs


@savable
class MarginState(NamedTuple):
    """What a margin carries from row to row."""

    drivers: Array
    equation: Array  # ends with the last residuals, if the mean has MA terms


@savable
class Estimates(NamedTuple):
    """Named parameters, from which a later fit may start."""

    names: list[str]
    theta: Array


@frozen
class Margin:
    """One target's model. theta holds the mean's parameters, the equation's, then the shape."""

    label: Hashable
    column: int
    mean: Mean
    equation: Equation
    dist: str
    lags: LagPlan  # the mean's regressors, then the equation's own drivers
    level: float  # the training variance
    fixed_start: float  # the presample variance; NaN lets it follow the mean
    names: list[str]
    theta: Array
    space: Space
    outcome: Outcome
    first_state: Array  # the equation's, before the first row

    @property
    def coefficients(self) -> Array:
        """The mean's parameters."""
        return self.theta[: self.mean.size]

    @property
    def variance_parameters(self) -> Array:
        """The equation's parameters."""
        return self.theta[self.mean.size : len(self.theta) - len(DENSITIES[self.dist].names)]

    @property
    def shock(self) -> Shock:
        """The distribution of the standardized residual."""
        return SHOCKS[self.dist](*self.theta[self.mean.size + len(self.variance_parameters) :])

    @cached_property
    def form(self) -> Form:
        """The model as kernels see it."""
        return make_form(self.mean, self.equation, len(self.variance_parameters), self.level)

    @property
    def start(self) -> MarginState:
        """The state before the first row."""
        return MarginState(self.lags.start, self.first_state)

    @property
    def least_variance(self) -> float:
        """The floor of the variance forecasts."""
        return FLOOR * self.level

    def warm_start(self) -> Estimates:
        """Return the estimates from which the next fit may begin."""
        return Estimates(self.names, self.theta)

    def run(self, states: MarginState, rows: Array, out: Array) -> Array:
        """Fill `out` (2, paths, m + 1) with the mean and the variance, and return the drivers."""
        drivers = self.lags.run(states.drivers, rows)
        self.run_equation(rows[:, :, self.column], drivers, states.equation, out)
        return drivers

    def expected(self, states: MarginState, horizon: int) -> tuple[Array, Array] | None:
        """Return the coming means and variances of the shocks, each (paths, horizon).

        None means that there is no closed form, so forecasts are simulated.
        """
        mean, n_regressors = self.mean, len(self.mean.regressors)
        driven = any(lag.column != CONSTANT for lag in self.lags.lags[n_regressors:])
        if driven or mean.variance_power or self.lags.columns not in ([], [self.column]):
            return None
        n_own = states.equation.shape[1] - mean.ma_lags
        own = states._replace(equation=for_kernel(states.equation[:, :n_own]))
        if (variances := self.expected_variances(own, horizon)) is None:
            return None
        past = states.equation[:, n_own:]
        no_rows = np.empty((len(past), 0, self.column + 1))
        known = self.lags.run(states.drivers, no_rows)[:, :n_regressors, 0]
        variances = np.clip(variances, self.least_variance, CEILING * self.level)
        return mean.expected(self.coefficients, known, past, horizon), variances

    def expected_variances(self, states: MarginState, horizon: int) -> Array | None:
        """Return the variances (paths, horizon) of the coming shocks; None means simulate."""
        if (equation := self.equation.in_expectation(self.shock)) is None:
            return None
        n = len(states.equation)
        unseen, drivers = np.full((n, horizon - 1), np.nan), np.zeros((n, len(self.lags), horizon))
        out = np.empty((2, n, horizon))
        mean = replace(self.mean, ma_lags=0)
        theta = np.delete(self.theta, np.s_[mean.size : self.mean.size])
        plain = replace(self, equation=equation, mean=mean, theta=theta)
        plain.run_equation(unseen, drivers, states.equation, out)
        return out[1]

    def dynamics(self) -> Dynamics:
        """Return the persistence and the long-run variance."""
        driver_means = self.lags.averages[len(self.mean.regressors) :]
        return self.equation.dynamics(self.variance_parameters, self.shock, driver_means)

    def check_rows(self, panel: Panel) -> None:
        """Refuse drivers that could make the variance negative."""
        if self.equation.needs_positive_drivers:
            own = self.lags.lags[len(self.mean.regressors) :]
            refuse_negative(panel, [lag.column for lag in own])

    def series(self, rows: Array) -> Series:
        """Return the target's returns and drivers in some training rows."""
        return training_series(rows, self.column, self.lags, self.dist)

    def likelihood(self, rows: Array) -> Likelihood:
        """Return the model's likelihood on some training rows."""
        return Likelihood(self.equation, self.form, self.dist, self.series(rows), self.fixed_start)

    def problem(self, rows: Array) -> Problem:
        """Return the estimation problem on some training rows, for standard errors."""
        problem = self.likelihood(rows).problem(self.space)
        if self.dist != "ged":
            return problem
        # This density bends without limit at zero, so one tiny residual would set the mean's error.
        in_mean = np.arange(len(self.theta)) < self.mean.size
        return problem._replace(smoothing=in_mean * 2 * self.space.typical / math.sqrt(len(rows)))

    def influence(self, rows: Array) -> Influence:
        """Return each row's influence on theta, which gives its sampling error."""
        return influence(self.problem(rows), self.theta)

    def refit(self, rows: Array) -> Self:
        """Return the model estimated on other rows, by a search that starts from theta."""
        likelihood = self.likelihood(rows)
        return self.at(likelihood.maximize(self.theta, self.space, 1e-7, 200), likelihood)

    def at(self, found: Solution, likelihood: MarginLikelihood) -> Self:
        """Return a copy of the model with the parameters at which a search ended."""
        outcome = Outcome.of(self.outcome.n_parameters, found)
        first_state = likelihood.first_state(found.theta)
        return replace(self, theta=found.theta, outcome=outcome, first_state=first_state)

    def run_equation(self, returns: Array, drivers: Array, states: Array, out: Array) -> None:
        """Fill `out` from returns (paths, m) whose drivers are known."""
        addresses, theta = self.equation.kernels.addresses(), for_kernel(self.theta)
        returns = np.array(returns, order="C")
        run = _feedback.run if self.mean.ma_lags or self.mean.variance_power else _kernels.run
        run(addresses, self.form, theta, returns, drivers, states, out)
        out[1].clip(self.least_variance, CEILING * self.level, out=out[1])


def training_series(rows: Array, column: int, lags: LagPlan, dist: str) -> Series:
    """Return a target's data for its likelihood.

    Under a fat-tailed density, long runs of zeros count as missing, since the fit would follow them
    down to zero variance.
    """
    rows = rows if dist == "normal" else without_stale_runs(rows, column)
    return make_series(rows, column, lags.from_start(rows))


def refuse_negative(panel: Panel, columns: list[int]) -> None:
    """Raise for the first negative value among the columns of `variance_exog`."""
    for column in columns:
        negative = np.flatnonzero(panel.values[:, column] < 0)
        if len(negative):
            raise ValueError(
                f"The variance_exog column {panel.table.labels[column]!r} is negative at "
                f"{panel.where(negative[0])}, which could make the variance negative. Square it, "
                "or use EGARCH."
            )
