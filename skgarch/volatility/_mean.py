"""The mean of one target, a column of returns: its regressors, its recursion and its forecasts."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from skgarch._io.table import column_name
from skgarch._model.lags import CONSTANT, Lag
from skgarch._numeric.compile import inner, no_allocation
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._equation import Form, Path
from skgarch.volatility._series import Series

_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)  # These are the weights that `arch` uses.
LARGEST_MA = 0.999


@frozen
class Mean:
    """A regression on an intercept and lagged columns, which are a margin's first drivers.

    The coefficients of past residuals come after the regression's, and that of the variance last.
    A mean that depends on the equation's state, as one with regimes does, is left to the equation.
    """

    regressors: tuple[Lag, ...]
    n_regimes: int = 0  # with any, each has its own coefficients
    ma_lags: int = 0
    variance_power: float = 0.0  # the power of the variance in the mean; 0 if it is not there

    @property
    def size(self) -> int:
        """The number of coefficients."""
        n_feedback = self.ma_lags + bool(self.variance_power)
        return len(self.regressors) * max(self.n_regimes, 1) + n_feedback

    @property
    def n_linear(self) -> int:
        """The number of regression coefficients that `take_out_mean` applies."""
        return 0 if self.n_regimes else len(self.regressors)

    @property
    def has_memory(self) -> bool:
        """Whether anything but the intercept enters, the variance aside."""
        return bool(self.ma_lags or self._lagged().any())

    def names(self, labels: list[Hashable]) -> list[str]:
        """Name the coefficients as `arch` does."""
        intercept = "Const" if len(self.regressors) > 1 else "mu"
        names = [
            intercept if g.column == CONSTANT else f"{column_name(labels[g.column])}[{g.lag}]"
            for g in self.regressors
        ]
        names += [f"ma[{lag + 1}]" for lag in range(self.ma_lags)]
        return names + ["kappa"] * bool(self.variance_power)

    def typical(self, regression: Regression) -> Array:
        """Return the natural size of each coefficient, by which the optimizer scales it."""
        in_mean = [regression.level ** (0.5 - self.variance_power)] * bool(self.variance_power)
        return np.array([*regression.typical, *[1.0] * self.ma_lags, *in_mean])

    def limit(self, space: Space) -> Space:
        """Add to a margin's space the linear limits that every invertible MA part meets."""
        if not self.ma_lags:
            return space
        ma, at_unit_roots = slice(self.n_linear, self.n_linear + self.ma_lags), [[1], [-1]]
        lower, upper, rows = space.lower.copy(), space.upper.copy(), np.zeros((2, len(space.lower)))
        lower[ma.stop - 1], upper[ma.stop - 1] = -LARGEST_MA, LARGEST_MA
        rows[:, ma] = -np.power(at_unit_roots, np.arange(1, self.ma_lags + 1))
        rows = rows[: 2 * (self.ma_lags > 1)]  # with one lag, they repeat the bounds
        limits = np.append(space.limits, [LARGEST_MA] * len(rows))
        constraints = np.vstack([space.constraints, rows])
        return space._replace(lower=lower, upper=upper, constraints=constraints, limits=limits)

    def start(self, regression: Regression) -> Array:
        """Return the coefficients at which a search begins."""
        return np.array([*regression.coefficients, *[0.0] * (self.size - self.n_linear)])

    def is_arma(self, column: int) -> bool:
        """Tell whether the mean has both MA terms and lags of its target, which is `column`."""
        return bool(self.ma_lags) and any(lag.column == column for lag in self.regressors)

    def expected(self, coefficients: Array, known: Array, past: Array, horizon: int) -> Array:
        """Return the coming means (paths, horizon) of an ARMA model.

        `known` holds the next row's regressors, and `past` the last residuals, newest first.
        """
        linear, ma = np.split(coefficients, [len(self.regressors)])
        lagged, inputs = self._lagged(), np.empty((len(known), horizon))
        inputs[:] = linear[~lagged].sum()
        for step in range(min(self.ma_lags, horizon)):
            inputs[:, step] += past[:, : self.ma_lags - step] @ ma[step:]
        return _iterate(inputs, linear[lagged], known[:, lagged])

    def impulse_response(self, coefficients: Array, horizon: int) -> Array:
        """Return a shock's effect (horizon,) on the returns from its own row on, under ARMA."""
        linear, ma = np.split(coefficients, [len(self.regressors)])
        inputs = np.concatenate([[1.0], ma[: self.ma_lags], np.zeros(horizon)])[None, :horizon]
        slopes = linear[self._lagged()]
        return _iterate(inputs, slopes, np.zeros((1, len(slopes))))[0]

    def _lagged(self) -> Array:
        return np.array([g.column != CONSTANT for g in self.regressors], dtype=bool)


def make_mean(column: int, intercept: bool, ar_lags: int, exog: list[Lag]) -> Mean:
    """Return the regression of a column on an intercept, its own lags, and the lags in `exog`."""
    own = [Lag(column, lag + 1) for lag in range(ar_lags)]
    # A target among mean_exog is its own first lag.
    return Mean(tuple(dict.fromkeys([Lag(CONSTANT)] * bool(intercept) + own + exog)))


@inner
@no_allocation
def take_out_mean(form: Form, returns: Array, path: Path) -> None:
    """Fill `path.mean` (m + 1,) and `path.residual` (m,), before the variance equation runs.

    mean[t] = sum over the regressors k of coefficients[k] * drivers[k, t]
    residual[t] = returns[t] - mean[t]
    """
    mean, residual = path.mean, path.residual
    for t in range(len(mean)):
        mean[t] = 0.0
    for k in range(form.n_linear):
        coefficient, regressor = path.coefficients[k], path.drivers[k]
        for t in range(len(mean)):
            mean[t] += coefficient * regressor[t]
    for t in range(len(residual)):
        residual[t] = returns[t] - mean[t]


class Regression(NamedTuple):
    """The least-squares mean, from which every fit starts."""

    coefficients: Array
    typical: Array  # natural size of each coefficient
    residual: Array  # of the rows observed
    level: float  # their mean square

    def backcast(self, power: float) -> float:
        """Return a presample variance that weights the first rows most."""
        return backcast(self.residual, power, self.level)


def backcast(residual: Array, power: float, level: float) -> float:
    """Average the first residuals' sizes to a power, and return the variance that this implies."""
    first = np.abs(residual[: len(_BACKCAST_WEIGHTS)]) ** power
    weights = _BACKCAST_WEIGHTS[: len(first)]
    start = (first @ weights / weights.sum()) ** (2 / power)
    return max(float(start), 1e-6 * level)


def regress(series: Series, n_mean: int) -> Regression:
    """Fit the first `n_mean` drivers by least squares."""
    returns, regressors = series.returns, series.drivers[:n_mean, :-1]
    if np.count_nonzero(series.weight) < len(returns):
        returns, regressors = returns[series.weight > 0], regressors[:, series.weight > 0]
    gram, cross = regressors @ regressors.T, regressors @ returns
    size = np.sqrt(gram.diagonal()) + 1e-100
    coefficients = cross / (size * size)
    if n_mean > 1:
        scaled = gram / (size[:, None] * size) + 1e-12 * np.eye(n_mean)  # they may be collinear
        coefficients = np.linalg.solve(scaled, cross / size) / size
    residual = returns - coefficients.dot(regressors)
    # A mean that fits exactly leaves a variance all the same.
    total = max(float(residual @ residual), 1e-20 * float(returns @ returns))
    return Regression(coefficients, math.sqrt(total) / size, residual, total / len(residual))


def _iterate(inputs: Array, slopes: Array, recent: Array) -> Array:
    """Add to `inputs` (paths, horizon) an autoregression, whose recent values come newest first."""
    for step in range(inputs.shape[1] if len(slopes) else 0):
        inputs[:, step] += recent @ slopes
        recent = np.column_stack([inputs[:, step], recent[:, :-1]])
    return inputs
