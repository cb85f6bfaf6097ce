"""The Python interface to the compiled likelihood of one target, a column of returns.

There are n rows, and P parameters in theta. A slope is a derivative. `_kernels` has the formulas.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from skgarch._model import densities
from skgarch._model.densities import DENSITIES
from skgarch._numeric import search
from skgarch._numeric.compile import address_of
from skgarch._numeric.problem import Problem, Solution
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch.volatility import _feedback, _kernels
from skgarch.volatility._equation import Equation, Form, Path, Slopes
from skgarch.volatility._kernels import WORK_SIGNATURE
from skgarch.volatility._mean import Mean
from skgarch.volatility._series import Series
from skgarch.volatility.equations._differences import fill_slopes


class Maximum(NamedTuple):
    """Where a search ended, and the state before the first row at those parameters."""

    theta: Array
    loglik: float
    converged: bool
    n_iter: int
    first_state: Array

    @property
    def solution(self) -> Solution:
        """The result without the first state."""
        return Solution(self.theta, self.loglik, self.converged, self.n_iter)


class MarginLikelihood(ABC):
    """What estimation and inference ask of one target's likelihood."""

    @abstractmethod
    def scores(self, theta: Array) -> tuple[Array, Array]:
        """Return each row's log-likelihood (n,) and gradient (n, P)."""

    @abstractmethod
    def maximize(self, theta: Array, space: Space, tolerance: float, max_iter: int) -> Solution:
        """Return the local maximum that the optimizer reaches from theta, a point of the space."""

    @abstractmethod
    def first_state(self, theta: Array) -> Array:
        """Return the equation's state before the first row."""

    @abstractmethod
    def residual_slopes(self, theta: Array) -> tuple[Array, Array]:
        """Return the slopes (n, P) of the standardized residuals, and of the log-variances."""

    def problem(self, space: Space) -> Problem:
        """Return the scores and the space as a problem for estimation and standard errors."""
        return Problem(self.scores, space)


class Likelihood(MarginLikelihood):
    """The likelihood of a series under an equation and a density. Not for two threads at once.

    `start` is the presample variance, or NaN for the mean squared residual. `prior` (2, P) holds
    the centre and precision of a Gaussian prior.
    """

    def __init__(
        self,
        equation: Equation,
        form: Form,
        dist: str,
        series: Series,
        start: float,
        prior: Array | None = None,
    ) -> None:
        density, n = densities.DENSITIES[dist], len(series.returns)
        n_path = form.n_mean + form.n_variance
        size = n_path - form.n_shared + len(density.names)
        # These first parameters move the residuals.
        n_moving = n_path if form.variance_power else form.n_mean
        # The arrays are cut from one buffer, which the allocator can reuse for the next fit. It
        # holds the means and the variances, and then blocks of these heights with n columns.
        heights = (n_path, form.depth, form.depth, n_moving, densities.N_OUTPUTS, 4)
        buffer = np.empty(sum(heights) * n + 2 * (n + 1))
        parts, used = [], 2 * (n + 1)
        for height in heights:
            parts.append(buffer[used : used + height * n].reshape(height, n))
            used += height * n
        jacobian, carry, shock, by_mean, terms, (residual, by_start, adjoint, scratch) = parts
        np.negative(series.drivers[: form.n_linear, :n], out=by_mean[: form.n_linear])
        scratch[:] = 0.0
        mean, variance = buffer[: n + 1], buffer[n + 1 : 2 * (n + 1)]
        own = jacobian[form.n_mean :]
        through_mean = np.empty_like(jacobian) if form.variance_power else jacobian[: form.n_mean]
        self.work = _kernels.Work(
            equation.kernels.addresses(),
            form,
            density.address(),
            0 if equation.kernels.differentiate else address_of(fill_slopes, WORK_SIGNATURE),
            _feedback.callbacks(form),
            series.returns,
            series.weight,
            np.zeros((2, size)) if prior is None else prior,
            Path(np.empty(form.n_mean), series.drivers, residual, mean, variance),
            Slopes(own, carry, shock, by_start, through_mean, by_mean, np.ones(size, dtype=bool)),
            np.empty(equation.n_states),
            jacobian,
            terms,
            adjoint,
            scratch,
            np.empty(size),
            np.empty((size, size)),
            float(start),
        )

    def value(self, theta: Array) -> float:
        """Return the log-likelihood plus the log-prior, or -inf where theta is not valid."""
        value = -self._evaluate(theta, _kernels.VALUE_ONLY)
        return value if math.isfinite(value) else -math.inf

    def maximize(self, theta: Array, space: Space, tolerance: float, max_iter: int) -> Solution:
        starts = np.array(theta, dtype=float, ndmin=3)
        (found,) = self.maximize_each(self.stack(space), space, [0], starts, tolerance, max_iter)
        return found.solution

    def stack(self, space: Space) -> _kernels.Stack:
        """Return this likelihood's data, and the bounds of `space`, as a stack of one target."""
        work, bounds = self.work, (space.lower[None], space.upper[None], space.typical[None])
        presample = np.array([work.fixed_start])
        return _kernels.Stack(work.returns[None], work.weight[None], presample, *bounds)

    def maximize_each(
        self,
        stack: _kernels.Stack,
        space: Space,
        chosen: list[int],
        starts: Array,
        tolerance: float,
        max_iter: int,
    ) -> list[Maximum]:
        """Optimize some targets of a stack, each from the best of its `starts` (N, S, P).

        They share the constraints of `space`, and which of its parameters are fixed.
        """
        work, count = self.work, len(chosen)
        np.less(space.lower, space.upper, out=work.slopes.needed)
        state = search.new_search(starts[0, 0], space, tolerance, max_iter)
        addresses = _kernels.evaluate_address(), search.report_address()
        out = [np.empty((count, size)) for size in (len(state.x), len(work.state), 3)]
        _kernels.minimize_each(
            *addresses, work, state, space, stack, np.array(chosen), starts, *out
        )
        thetas, states, endings = out
        return [
            Maximum(theta, -value, status != search.FAILED, int(n_iter), first)
            for theta, first, (value, status, n_iter) in zip(
                thetas, self._before_first_row(states), endings.tolist()
            )
        ]

    def presample(self, theta: Array) -> float:
        """Return the variance before the first row."""
        return self._evaluate(theta, _kernels.START_ONLY)

    def first_state(self, theta: Array) -> Array:
        self.presample(theta)
        return self._before_first_row(self.work.state[None].copy())[0]

    def differentiate(self, theta: Array, request: int = search.SCORING) -> _kernels.Work:
        """Evaluate with all slopes. The arrays returned are overwritten by the next call."""
        self.work.slopes.needed[:] = True
        self._evaluate(theta, request)
        return self.work

    def scores(self, theta: Array) -> tuple[Array, Array]:
        """Return each row's log-likelihood and gradient, with an equal share of the prior's."""
        work = self.differentiate(theta)
        terms, n_path, (center, precision) = work.terms, len(work.jacobian), work.prior
        first_shape, scores = n_path - work.form.n_shared, np.zeros((len(theta), terms.shape[1]))
        scores[:n_path] = work.jacobian * terms[densities.BY_VARIANCE]
        scores[first_shape:] += terms[densities.BY_SHAPE :][: len(theta) - first_shape]
        scores[: len(work.slopes.residual)] += work.slopes.residual * terms[densities.BY_SHOCK]
        pull = precision * (theta - center) / terms.shape[1]
        return terms[densities.LOGLIK] - 0.5 * pull @ (theta - center), scores.T - pull

    def residual_slopes(self, theta: Array) -> tuple[Array, Array]:
        work = self.differentiate(theta)
        variance = work.path.variance[:-1]
        by_log_variance = np.zeros((len(theta), len(variance)))
        by_log_variance[: len(work.jacobian)] = work.jacobian / variance
        by_residual = -0.5 * np.nan_to_num(work.path.residual) * by_log_variance
        by_residual[: len(work.slopes.residual)] += work.slopes.residual
        return (by_residual / np.sqrt(variance)).T, by_log_variance.T

    def _before_first_row(self, states: Array) -> Array:
        """Add to the equation's states (N, S) the past residuals of an MA mean, which are zero."""
        ma_lags = self.work.form.ma_lags
        return np.hstack([states, np.zeros((len(states), ma_lags))]) if ma_lags else states

    def _evaluate(self, theta: Array, request: int) -> float:
        return _kernels.evaluate(_kernels.evaluate_address(), self.work, np.array(theta), request)


def make_form(mean: Mean, equation: Equation, n_variance: int, level: float) -> Form:
    """Pack a target's model for the kernels."""
    constants = np.array(equation.constants(), dtype=float)
    table = np.array(equation.table(), dtype=float, order="C")
    sizes = mean.size, mean.n_linear, n_variance + equation.n_shared, equation.depth
    feedback = mean.ma_lags, mean.variance_power
    return Form(*sizes, level, constants, table, *feedback, equation.n_shared)


def full_space(mean_size: Array, variance: Space, dist: str) -> Space:
    """Put free mean coefficients before an equation's space, and a density's shapes after it."""
    density, n_mean = DENSITIES[dist], len(mean_size)
    constraints = np.zeros(
        (len(variance.limits), n_mean + len(variance.lower) + len(density.names))
    )
    constraints[:, n_mean : n_mean + len(variance.lower)] = variance.constraints
    return Space(
        np.concatenate([[-np.inf] * n_mean, variance.lower, density.lower]),
        np.concatenate([[np.inf] * n_mean, variance.upper, density.upper]),
        np.concatenate([mean_size, variance.typical, [1.0] * len(density.names)]),
        constraints,
        variance.limits,
        variance.n_equalities,
    )
