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
_LARGEST_SLOPE = 2.0  # bounds alpha, gamma and beta; a single leaf need not be stationary
# Forecasts stay above this share of the root's lowest variance. Ordinary returns never reach it.
_LEAST_SHARE = 0.1


class Root(NamedTuple):
    """A fitted GARCH(1, 1) or GJR(1, 1), with its data and its variances."""

    margin: Margin
    series: Series
    presample: float
    variance: Array
    residual: Array  # the returns less their fitted mean
    squares: Array  # the squared standardized residuals

    def calibration(self, power: int) -> float:
        """Estimate the factor c for which c * output^(2 / power) is the variance of the returns.

        `power` is 2 if the root models the variance, and 1 if it models the standard deviation.
        """
        squares, factor = self.squares[~np.isnan(self.squares)] ** (2 / power), 1.0
        for _ in range(3):  # Iterate, because what counts as a bad tick depends on the factor.
            factor = float(np.minimum(squares, LARGEST_SQUARE * factor).mean())
        return factor


class Prior(NamedTuple):
    """A Gaussian prior that pulls each leaf to the root. A strength of zero lifts all of it."""

    strength: float  # multiplies the precision
    # The standard deviation of beta. That of omega is this times the median variance, and that of
    # an intercept is this times the median volatility.
    sd: float
    news_sd: float  # the standard deviation of alpha and gamma
    # A leaf that ignores shocks can trap the variance, so it keeps this share of the root's alpha,
    # up to `_ENOUGH_NEWS`.
    least_news: float
    # Charged for a split on another column: among many unrelated ones, some gain by chance.
    foreign_cost: float
    wide: bool = False  # whether it gave way to a strong effect, so a split's parameters are free


def tabulate(root: Root, prior: Prior, in_leaf: Array) -> tuple[Array, float]:
    """Tabulate the bounds and the prior that the root's R parameters have in a tree.

    Returns a table (5, R) with the rows LOWER to PRECISION, and the lower limit of alpha + gamma.
    `in_leaf` lists the parameters of which each leaf has its own; only those get a prior.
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
    """Estimate the factor by which fat tails overstate the evidence in a normal likelihood.

    The squared standardized residuals, `squares`, would have a variance of 2 if they were normal.
    """
    return max(1.0, float(np.nanvar(np.minimum(squares, LARGEST_SQUARE))) / 2)


def least_variance(root: Root) -> float:
    """Choose a floor for forecasts, lest zero returns drain a regime whose omega is near zero."""
    omega, *_, beta = root.margin.variance_parameters
    lowest = min(root.variance.min(), omega / (1 - beta) if beta < 1 else math.inf)
    return _LEAST_SHARE * float(lowest)
