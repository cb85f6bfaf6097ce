"""The scalar model on which Audrino and Trojani (2007) grow their trees: (3.16) and (3.17).

It takes each row's mean cross product as normal around the mean correlation that is forecast.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from skgarch._numeric.problem import Problem, Solution, maximize, numerical_scores
from skgarch._numeric.space import join_spaces, make_space
from skgarch._numeric.special import LOG_2PI
from skgarch._numeric.types import Array
from skgarch.correlation.trees._general import DCC_SPACE, SHARE_SPACE

_STARTS = ((0.004, 0.99), (0.03, 0.95), (0.1, 0.8))  # (a, b)


def mean_cross_product(z: Array) -> Array:
    """Average z_i z_j over the pairs observed in each row of z (..., N); NaN if there is none."""
    filled, count = np.nan_to_num(z), (~np.isnan(z)).sum(axis=-1)
    n_pairs = np.where(count > 1, count * (count - 1), np.nan)
    return (filled.sum(axis=-1) ** 2 - (filled**2).sum(axis=-1)) / n_pairs


class AverageLikelihood:
    """The normal likelihood of each row's mean cross product.

    theta is each regime's values, then the log-variance of the errors. A regime has `size` values:
    a free mean; or a and b; or a, b and c. The recursions run on the mean entries of Q, on and off
    the diagonal, so that their cost does not depend on N.
    """

    def __init__(self, size: int, z: Array, n_regimes: int, regime: Array | None) -> None:
        self.size, self.n_regimes = size, n_regimes
        cross = mean_cross_product(z)
        self.regime = np.zeros(len(z), dtype=int) if regime is None else regime
        self.seen, self.cross = ~np.isnan(cross), np.nan_to_num(cross)
        squares = np.nansum(z**2, axis=1) / np.maximum((~np.isnan(z)).sum(axis=1), 1)
        news = np.array([self.cross, squares])
        self.long_run = news[:, self.seen].mean(axis=1, keepdims=True)
        self.surprise = (news - self.long_run) * self.seen

    def problem(self) -> Problem:
        """State the estimation."""
        free = make_space([-math.inf], [math.inf])
        own = [free] if self.size == 1 else [DCC_SPACE, SHARE_SPACE][: self.size - 1]
        space = join_spaces(*own * self.n_regimes, make_space([-30], [30]))
        return Problem(numerical_scores(self.loglik, space), space)

    def maximize(self) -> Solution:
        """Fit one regime."""
        values = self.long_run[:1] if self.size == 1 else [(*ab, 1)[: self.size] for ab in _STARTS]
        log_variance = math.log(max(self.cross[self.seen].var(), 1e-12))
        starts = [np.append(each, log_variance) for each in values]
        return maximize(self.problem(), max(starts, key=lambda at: self.loglik(at).sum()), 1e-6)

    def loglik(self, theta: Array) -> Array:
        """Return each row's log-likelihood, shape (n,)."""
        paths = [self._forecast(*values) for values in theta[:-1].reshape(-1, self.size)]
        errors = self.cross - np.array(paths)[self.regime, np.arange(len(self.cross))]
        return -0.5 * (LOG_2PI + theta[-1] + errors**2 * math.exp(-theta[-1])) * self.seen

    def _forecast(self, first: float, b: float | None = None, c: float = 1.0) -> Array:
        """Return one regime's mean correlation (n,). `first` is a, or without b the free mean."""
        if b is None:
            return np.full(len(self.cross), first)
        entries = self.long_run + scipy.signal.lfilter([0.0, first], [1.0, -b], self.surprise)
        return c * entries[0] / np.maximum(entries[1], 1e-12)


def grid_of_means(root: Array) -> tuple[Array, Array]:
    """Return the free means (G, 1) that a leaf chooses among, and the prior's sd.

    The one-regime fit `root` comes first. The grid is finest near it, where large regimes have
    their means.
    """
    steps = np.linspace(-1, 1, 161)
    return root[0] + np.append(0.0, 2 * steps * np.abs(steps))[:, None], np.array([0.1])
