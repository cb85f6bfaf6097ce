"""How a volatility tree's leaves are tied to its root, the one-regime fit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from skgarch._numeric.types import Array
from skgarch.volatility._equation import FLOOR
from skgarch.volatility._margin import Margin
from skgarch.volatility._series import Series

# Rows of the table that `tabulate` makes.
LOWER, UPPER, TYPICAL, CENTER, PRECISION = range(5)
LARGEST_SQUARE = 100.0  # a bad tick counts as 10 standard deviations
_ENOUGH_NEWS = 0.04  # an alpha that is usual for daily returns
_LARGEST_SLOPE = 2.0  # a single leaf need not be stationary
_LEAST_SHARE = 0.1  # of the root's lowest variance; ordinary returns do not take a tree so low


class Root(NamedTuple):
    """A fitted GARCH(1, 1) or GJR(1, 1), with its data and its variances."""

    margin: Margin
    series: Series
    presample: float
    variance: Array
    residual: Array  # the returns less its mean
    squares: Array  # of the standardized residuals

    def calibration(self, power: int) -> float:
        """The factor that turns its output, to the power 2 / `power`, into a variance."""
        squares, factor = self.squares[~np.isnan(self.squares)] ** (2 / power), 1.0
        for _ in range(3):  # what counts as a bad tick depends on it
            factor = float(np.minimum(squares, LARGEST_SQUARE * factor).mean())
        return factor


class Prior(NamedTuple):
    """A Gaussian prior that pulls each leaf to the root. A strength of zero lifts all of it."""

    strength: float  # multiplies the precision
    sd: float  # of beta; of omega and the mean, in units of the median variance and its root
    news_sd: float  # of alpha and gamma
    # A leaf that ignores shocks can trap the variance, so it keeps this share of the root's alpha,
    # up to `_ENOUGH_NEWS`.
    least_news: float
    # Charged for a split on another column: among many unrelated ones, some gain by chance.
    foreign_cost: float
    wide: bool = False  # whether it has yielded, so that all of a split's parameters are free


def tabulate(root: Root, prior: Prior, in_leaf: Array) -> tuple[Array, float]:
    """Bounds, typical sizes and prior (5, R) of the root's parameters; and the least alpha + gamma.

    `in_leaf` lists the parameters of which each leaf has its own.
    """
    form, space, theta = root.margin.form, root.margin.space, root.margin.theta
    omega, beta = form.n_mean, form.n_mean + form.n_variance - 1
    news, median_variance = slice(omega + 1, beta), float(np.median(root.variance))
    natural = space.typical.copy()
    natural[:omega] *= math.sqrt(median_variance / form.level)
    natural[omega] = median_variance
    sd = prior.sd * natural
    sd[news] = prior.news_sd
    precision = np.zeros(len(theta))
    precision[in_leaf] = prior.strength / sd[in_leaf] ** 2
    table = np.array([space.lower, space.upper, space.typical, theta, precision])
    table[LOWER, omega] = FLOOR * form.level
    table[UPPER, omega + 1 : beta + 1] = _LARGEST_SLOPE
    share = prior.least_news if prior.strength > 0 else 0.0
    floors = np.minimum(share * theta[news].cumsum(), _ENOUGH_NEWS)
    table[LOWER, omega + 1] = floors[0]
    return table, floors[-1]


def overdispersion(squares: Array) -> float:
    """The factor by which fat tails overstate the evidence in a normal likelihood."""
    return max(1.0, float(np.nanvar(np.minimum(squares, LARGEST_SQUARE))) / 2)


def least_variance(root: Root) -> float:
    """A floor for forecasts. Without it, zero returns drain a regime whose omega is near zero."""
    omega, *_, beta = root.margin.variance_parameters
    lowest = min(root.variance.min(), omega / (1 - beta) if beta < 1 else math.inf)
    return _LEAST_SHARE * float(lowest)
