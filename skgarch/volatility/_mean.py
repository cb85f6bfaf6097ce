"""The mean of one target: its regressors, its recursion and its forecasts."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from skgarch._io.table import column_name
from skgarch._model.lags import CONSTANT, Lag
from skgarch._numeric.compile import inner, no_allocation
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._equation import Form, Path
from skgarch.volatility._series import Series

_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)  # those of `arch`


@frozen
class Mean:
    """A regression on an intercept and lagged columns, which are a margin's first drivers.

    A mean that depends on the equation's state, as one with regimes does, is left to the
    equation. That sees each past residual and the current variance as it goes.
    """

    regressors: tuple[Lag, ...]
    n_regimes: int = 0  # with any, each has its own coefficients

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.regressors) * max(self.n_regimes, 1)

    @property
    def n_linear(self) -> int:
        """How many of them `take_out_mean` applies."""
        return 0 if self.n_regimes else self.size

    def names(self, labels: list[Hashable]) -> list[str]:
        """Name the regressors as `arch` does."""
        intercept = "Const" if len(self.regressors) > 1 else "mu"
        return [
            intercept if g.column == CONSTANT else f"{column_name(labels[g.column])}[{g.lag}]"
            for g in self.regressors
        ]

    def expected(self, coefficients: Array, known: Array, horizon: int) -> Array:
        """The coming means of an autoregression, given the next row's regressors."""
        lagged = self._lagged()
        intercept = float(coefficients[~lagged].sum())
        return _iterate(intercept, coefficients[lagged], known[lagged], horizon)

    def impulse_response(self, coefficients: Array, horizon: int) -> Array:
        """The effect of a shock on the returns from its own row on, in an autoregression."""
        slopes = coefficients[self._lagged()]
        return _iterate(0.0, slopes, np.zeros(len(slopes)), horizon, 1.0)

    def _lagged(self) -> Array:
        return np.array([g.column != CONSTANT for g in self.regressors], dtype=bool)


def make_mean(column: int, intercept: bool, ar_lags: int, exog: list[int]) -> Mean:
    """The mean that the options describe."""
    regressors = [Lag(CONSTANT)] * bool(intercept) + [
        Lag(column, lag + 1) for lag in range(ar_lags)
    ]
    # A target among mean_exog is its own first lag.
    return Mean(tuple(dict.fromkeys(regressors + [Lag(k) for k in exog])))


@inner
@no_allocation
def take_out_mean(form: Form, returns: Array, path: Path) -> None:
    """Fill `path.mean` and `path.residual`, before the equation runs."""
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
        """A presample variance that weights the first rows most."""
        first = np.abs(self.residual[: len(_BACKCAST_WEIGHTS)]) ** power
        weights = _BACKCAST_WEIGHTS[: len(first)]
        start = (first @ weights / weights.sum()) ** (2 / power)
        return max(float(start), 1e-6 * self.level)


def regress(series: Series, n_mean: int) -> Regression:
    """Fit the first `n_mean` drivers by least squares."""
    returns, regressors = series.returns, series.drivers[:n_mean, :-1]
    if not series.weight.all():
        returns, regressors = returns[series.weight > 0], regressors[:, series.weight > 0]
    gram, cross = regressors @ regressors.T, regressors @ returns
    size = np.sqrt(gram.diagonal()) + 1e-100
    scaled = gram / (size[:, None] * size)
    scaled.flat[:: n_mean + 1] += 1e-12  # regressors may be collinear
    coefficients = (np.linalg.solve(scaled, cross / size) if n_mean > 1 else cross / size) / size
    residual = returns - coefficients.dot(regressors)
    # A mean that fits exactly leaves a variance all the same.
    total = max(float(residual @ residual), 1e-20 * float(returns @ returns))
    return Regression(coefficients, math.sqrt(total) / size, residual, total / len(residual))


def _iterate(
    intercept: float, slopes: Array, recent: Array, horizon: int, shock: float = 0.0
) -> Array:
    """Continue an autoregression from its recent values, newest first."""
    path = np.full(horizon, intercept)
    path[0] += shock
    for step in range(horizon if len(slopes) else 0):
        path[step] += slopes @ recent
        recent = np.concatenate([path[step : step + 1], recent[:-1]])
    return path
