"""A series' scale and the shape of its tails, each shrunk to what the training markets showed.

The shape is fitted to a histogram of the shocks. So one stored histogram is the prior of every
family of densities, and nothing has to be compiled.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.optimize import minimize

from skgarch._model.densities import DENSITIES
from skgarch._model.fitted import Outcome
from skgarch._model.lags import LagPlan
from skgarch._model.shocks import SHOCKS
from skgarch._numeric.problem import Problem, differences
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.volatility._margin import Margin
from skgarch.volatility._mean import Mean
from skgarch.volatility._target import without_stale_runs
from skgarch.volatility.realized._scaled import ScaledEquation

BIN_EDGES = np.sinh(np.linspace(-2.7, 2.7, 20))  # from -7.4 to 7.4; no edge is at zero
# With so many rows, a series' own scale and shape count for half. This was chosen on markets that
# were left out of the training, where 300 to 1,000 do as well.
_PRIOR_ROWS = 400


@frozen
class PretrainedMargin(Margin):
    """The scale and the shape of one target, which theta holds in that order.

    Its rows hold residuals z that are standardized by all but the scale. With the prior's weight w,
    which is `_PRIOR_ROWS`, the scale is (sum of z ** 2 + w) / (n + w). The shape maximizes

        sum over bins of (count + w * prior share) * log(the bin's probability)
    """

    prior_shares: Array  # of the training markets' shocks, in each bin

    @staticmethod
    def before_any_row(label: Hashable, column: int, dist: str, shares: Array) -> PretrainedMargin:
        """Make a margin of scale one, which is ready for `refit`."""
        density = DENSITIES[dist]
        return PretrainedMargin(
            label=label,
            column=column,
            mean=Mean(()),
            equation=ScaledEquation(False),
            dist=dist,
            lags=LagPlan((), np.zeros(0)),
            level=1.0,
            fixed_start=math.nan,
            names=["scale", *density.names],
            theta=np.array([1.0, *density.start]),
            space=make_space([1e-6, *density.lower], [1e6, *density.upper]),
            outcome=Outcome(1 + len(density.names)),
            first_state=np.zeros(0),
            prior_shares=shares,
        )

    def refit(self, rows: Array) -> Self:
        residuals = self._residuals(rows)
        scale = (np.nansum(residuals**2) + _PRIOR_ROWS) / (_count(residuals) + _PRIOR_ROWS)
        if len(self.theta) == 1:
            return replace(self, theta=np.array([scale]))
        counts = _bins(residuals / math.sqrt(scale)).sum(axis=0) + _PRIOR_ROWS * self.prior_shares
        found = minimize(
            lambda shape: -counts @ self._log_shares(shape) / counts.sum(),
            self.theta[1:],
            method="L-BFGS-B",
            jac="3-point",
            bounds=list(zip(self.space.lower[1:], self.space.upper[1:])),
            options={"ftol": 0.0, "gtol": 1e-8},
        )
        # Near the maximum, rounding may stop the line search a little before the tolerance.
        converged = bool(found.success or np.abs(found.jac).max() < 1e-6)
        outcome = Outcome(len(self.theta), converged, max(int(found.nit), 1))
        return replace(self, theta=np.append(scale, found.x), outcome=outcome)

    def problem(self, rows: Array) -> Problem:
        """State what `refit` maximizes. Each row carries an equal part of the prior."""
        residuals = self._residuals(rows)
        prior = _PRIOR_ROWS / len(residuals)
        weights, squares = (residuals == residuals) + prior, np.nan_to_num(residuals**2) + prior
        counts = _bins(residuals / math.sqrt(self.theta[0])) + prior * self.prior_shares
        # The scale has a normal likelihood, which overstates its precision under fat tails.
        relative_variance = np.var(squares / weights / self.theta[0]) * (1 + prior) ** 2
        damping = 2 / max(float(relative_variance), 2.0)

        def loglik(theta: Array) -> Array:
            of_scale = -0.5 * damping * (weights * math.log(theta[0]) + squares / theta[0])
            return of_scale + counts @ self._log_shares(theta[1:])

        def scores(theta: Array) -> tuple[Array, Array]:
            return loglik(theta), differences(loglik, theta, self.space, 1e-4)

        return Problem(scores, self.space, smoothing=1e-3 * np.maximum(np.abs(self.theta), 1))

    def _residuals(self, rows: Array) -> Array:
        return without_stale_runs(rows[:, [self.column]], 0)[:, 0]

    def _log_shares(self, shape: Array) -> Array:
        """Return the logarithm of each bin's probability."""
        below = SHOCKS[self.dist](*shape).cdf(BIN_EDGES)
        return np.log(np.maximum(np.diff(below, prepend=0.0, append=1.0), 1e-300))


def _bins(shocks: Array) -> Array:
    """Mark the bin (n, bins) of each shock. A missing one is in none."""
    marks = BIN_EDGES.searchsorted(shocks)[:, None] == np.arange(len(BIN_EDGES) + 1)
    return marks & (shocks == shocks)[:, None]


def _count(values: Array) -> int:
    return int(np.count_nonzero(values == values))
