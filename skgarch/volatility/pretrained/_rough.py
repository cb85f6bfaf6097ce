"""A rough mean and variance of each series, which need no search. The network corrects them.

A *size* is an absolute residual. A *guard* is a moving average of the raw sizes, which sets the
limit at which sizes are clipped before they enter the variance.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
import pandas as pd

from skgarch._model.averages import count_seen, follow, rate_of, starting_rates
from skgarch._model.fitted import Errors, Outcome
from skgarch._model.lags import plan_lags
from skgarch._model.moments import Moments
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility._fit import VolatilityFit
from skgarch.volatility._margin import Margin, training_series
from skgarch.volatility._mean import regress
from skgarch.volatility._target import Target
from skgarch.volatility.pooled._features import MEAN_SIZE
from skgarch.volatility.realized._scaled import ScaledEquation

START_ROWS = 2.0  # The level at which an average starts counts for so many rows.
_GUARD_RATES = rate_of(np.array([[20.0], [math.inf]]))
_SIZE_RATES = rate_of(np.array([[10.0], [100.0]]))
_LARGEST_SIZE = 8.0  # times the recent sizes, so that a bad tick does not linger for months
_LEAST_SIZE = 0.01  # of the long-run size, which is all that is left after a run of zeros
# A mean coefficient is shrunk by half with so many rows, which suits a daily Sharpe ratio of 0.045.
# One that is over three standard errors from zero may be shrunk less.
_MEAN_PRIOR_ROWS, _CLEAR_T_RATIO = 500, 3.0
_BACKCAST_DECAY = 0.94
_LARGEST_TRAINING_SIZE = 10.0  # times the mean size, in the estimates of the mean and the level


@savable
class RoughState(NamedTuple):
    """What the rough model carries from row to row."""

    drivers: tuple[Array, ...]  # of each target's mean, if any has lags
    n_seen: Array  # (N,) the returns seen
    guards: Array  # (2, N) a recent and a long-run average of the residuals' sizes
    sizes: Array  # (2, N) a fast and a slow average of the sizes, once those are clipped


@frozen
class RoughFit(VolatilityFit):
    """A volatility that is the geometric mean of two moving averages of absolute residuals.

    With the recent and the long-run guard, and a fast and a slow average of the clipped sizes:

        clipped size = min(size, _LARGEST_SIZE * (recent + 0.1 * long_run))
        floor = _LEAST_SIZE * long_run
        variance = (fast + floor) * (slow + floor) / MEAN_SIZE ** 2

    Each margin holds a target's mean, and as its one variance parameter the level at which the
    averages start.
    """

    @cached_property
    def start(self) -> RoughState:  # type: ignore[override]
        lags = tuple(margin.lags.start for margin in self.margins) if self.drivers else ()
        sizes = np.tile(self.first_sizes, (2, 1))
        return RoughState(lags, np.zeros(len(self.margins)), sizes, sizes)

    @cached_property
    def first_sizes(self) -> Array:
        """The mean absolute residual (N,) that the starting levels imply."""
        return MEAN_SIZE * np.sqrt([margin.theta[-1] for margin in self.margins])

    def run(self, states: RoughState, rows: Array, last_only: bool = False) -> Moments:  # type: ignore[override]
        n_forecasts = rows.shape[1] + 1
        mean = self._means(states, rows)
        size = np.abs(rows[..., self.targets] - mean[:, :-1])
        least_rates = starting_rates(count_seen(states.n_seen, size), START_ROWS)
        recent, long_run = follow(states.guards, size, _GUARD_RATES, n_forecasts, least_rates)
        size = np.minimum(size, _LARGEST_SIZE * (recent + 0.1 * long_run)[:, :-1])
        averages = follow(states.sizes, size, _SIZE_RATES, n_forecasts, least_rates)
        fast, slow = averages + _LEAST_SIZE * long_run
        return Moments(mean, fast * slow / MEAN_SIZE**2)

    def expected_paths(self, states: RoughState, horizon: int) -> None:
        return None

    def errors(self, rows: Array, method: str) -> Errors:
        values = np.concatenate([margin.errors(rows, method) for margin in self._own_margins])
        return Errors(values, np.zeros(len(values), bool))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {}

    @property
    def _own_margins(self) -> tuple[RoughMargin, ...]:
        return cast(tuple[RoughMargin, ...], self.margins)

    @cached_property
    def _intercepts(self) -> Array:
        return np.array([margin.coefficients.sum() for margin in self.margins])

    def _means(self, states: RoughState, rows: Array) -> Array:
        if not states.drivers:
            shape = (len(rows), rows.shape[1] + 1, len(self.margins))
            return np.broadcast_to(self._intercepts, shape).copy()
        means = [
            np.einsum("k,pkt->pt", margin.coefficients, margin.lags.run(state, rows))
            for margin, state in zip(self.margins, states.drivers)
        ]
        return np.stack(means, axis=-1)


@frozen
class RoughMargin(Margin):
    """One target's mean and level. theta holds the shrunk mean coefficients, then the level."""

    backcast: bool  # whether the level, the starting variance, weights the first rows most

    @staticmethod
    def of(target: Target, backcast: bool) -> RoughMargin:
        """Estimate the mean and the starting variance of one target."""
        mean, size = target.mean, target.mean.size + 1
        blank = RoughMargin(
            label=target.label,
            column=target.column,
            mean=mean,
            equation=ScaledEquation(False),
            dist="normal",
            lags=plan_lags(mean.regressors, target.rows),
            level=math.nan,
            fixed_start=math.nan,
            names=[*mean.names(target.labels), "level"],
            theta=np.zeros(size),
            space=make_space([-math.inf] * size, [math.inf] * size),
            outcome=Outcome(size),
            first_state=np.zeros(0),
            backcast=backcast,
        )
        return blank.refit(target.rows)

    def refit(self, rows: Array) -> Self:
        theta = self._estimate(rows)[0]
        return replace(self, theta=theta, level=theta[-1])

    def errors(self, rows: Array, method: str) -> Array:
        """Compute the standard errors of theta. "hessian" takes the variance to be constant."""
        _, weights, terms = self._estimate(rows)
        squares = terms**2 if method == "robust" else (terms**2).mean(axis=1, keepdims=True)
        return np.sqrt((weights**2 * squares).sum(axis=1))

    def _estimate(self, rows: Array) -> tuple[Array, Array, Array]:
        """Estimate theta (P,), and return it with `weights` and `terms` (P, n).

        To first order, the error of theta is the sum of `weights * terms` over the rows.
        """
        series = training_series(rows, self.column, self.lags, self.dist)
        seen = series.weight > 0
        limit = _LARGEST_TRAINING_SIZE * np.abs(series.returns[seen]).mean()
        returns = series.returns.clip(-limit, limit)
        fit = regress(series._replace(returns=returns), self.mean.size)
        regressors, n_rows = series.drivers[:, :-1][:, seen], int(seen.sum())

        # A coefficient keeps the share max(n / (n + prior rows), 1 - (3 / t) ** 2) of its estimate.
        t_squared = n_rows * (fit.coefficients / fit.typical) ** 2
        when_clear = 1 - _CLEAR_T_RATIO**2 / np.maximum(t_squared, _CLEAR_T_RATIO**2)
        shares = np.maximum(n_rows / (n_rows + _MEAN_PRIOR_ROWS), when_clear)
        coefficients = shares * fit.coefficients

        sizes = np.abs(returns[seen] - coefficients @ regressors)
        by_row = _BACKCAST_DECAY ** (self.backcast * np.arange(n_rows))  # equal without backcast
        by_row /= by_row.sum()
        size = max(by_row @ sizes, 1e-3 * sizes.mean(), 1e-10 * limit)
        level = (size / MEAN_SIZE) ** 2

        # The mean is linear in the returns, and the level is linearized in the mean size.
        of_mean = (shares * fit.typical)[:, None] * np.linalg.pinv(regressors.T * fit.typical)
        weights = np.vstack([of_mean, 2 * level / size * by_row])
        terms = np.vstack([np.tile(fit.residual, (len(shares), 1)), sizes - size])
        return np.append(coefficients, level), weights, terms
