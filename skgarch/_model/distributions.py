"""Joint distributions of standardized residuals: their density, draws and lower tail."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from skgarch._model.correlations import Dense
from skgarch._model.moments import Moments
from skgarch._model.shocks import Normal, Shock, Student
from skgarch._numeric import limits
from skgarch._numeric.special import LOG_2PI
from skgarch._numeric.types import Array

# Puts the standard error of a 1% quantile of a portfolio near half a percent of its size.
_PORTFOLIO_DRAWS = 200_000


class Distribution(ABC):
    """The distribution of rows z (m, N) with unit variances. Their `Moments` may change it."""

    @abstractmethod
    def log_density(self, z: Array, moments: Moments) -> Array:
        """Log-density (m,) of each row's observed columns."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        """Draw one z for each row of the moments."""

    @abstractmethod
    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        """The probability (m, N) of at most z, in each column by itself."""

    @abstractmethod
    def margin_tails(self, level: float, moments: Moments) -> tuple[Array | float, Array | float]:
        """Each column's quantile, and its mean below that; both broadcast to (m, N)."""

    @abstractmethod
    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        """The same (m,) for `(exposure * z).sum(axis=1)`."""


def sample_tails(draws: Array, level: float) -> tuple[Array, Array]:
    """Quantile along the first axis, and the mean of the draws at or below it."""
    quantile = np.quantile(draws, level, axis=0)
    return quantile, np.mean(draws, axis=0, where=draws <= quantile)


class Elliptical(Distribution):
    """Multivariate normal, or Student's t with `nu` degrees of freedom."""

    def __init__(self, nu: float = math.inf) -> None:
        self.nu, self.margin = nu, Normal() if math.isinf(nu) else Student(nu)

    def log_density(self, z: Array, moments: Moments) -> Array:
        distance, log_determinant = moments.correlation.measure(z)
        count, nu = (~np.isnan(z)).sum(axis=1), self.nu
        if math.isinf(nu):
            return -0.5 * (count * LOG_2PI + log_determinant + distance)
        return (
            special.gammaln(0.5 * (nu + count))
            - special.gammaln(0.5 * nu)
            - 0.5 * (count * math.log(math.pi * (nu - 2)) + log_determinant)
            - 0.5 * (nu + count) * np.log1p(distance / (nu - 2))
        )

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        z = moments.correlation.draw(rng, moments.mean.shape)
        if math.isinf(self.nu):
            return z
        return z * np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (len(z), 1)))

    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        return self.margin.cdf(z)

    def margin_tails(self, level: float, moments: Moments) -> tuple[float, float]:
        return self.margin.tails(level)

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        sd = np.sqrt(moments.correlation.variance_of(exposure))
        quantile, shortfall = self.margin.tails(level)
        return sd * quantile, sd * shortfall


class Mixture(Distribution):
    """Normal distributions with correlations (K, N, N), weighted by `Moments.mixing`."""

    def __init__(self, correlations: Array) -> None:
        self.correlations = [Dense(matrix) for matrix in correlations]

    def log_density(self, z: Array, moments: Moments) -> Array:
        parts = [
            Elliptical().log_density(z, moments._replace(correlation=matrix))
            for matrix in self.correlations
        ]
        return special.logsumexp(np.column_stack(parts), b=moments.mixing, axis=1)

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        assert moments.mixing is not None
        edges = np.cumsum(moments.mixing, axis=1)[:, :-1]
        component = (rng.random((len(edges), 1)) > edges).sum(axis=1)
        z = rng.standard_normal(moments.mean.shape)
        for k, matrix in enumerate(self.correlations):
            z[component == k] = matrix.color(z[component == k])
        return z

    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        return Normal().cdf(z)

    def margin_tails(self, level: float, moments: Moments) -> tuple[float, float]:
        return Normal().tails(level)

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        assert moments.mixing is not None
        sd = np.sqrt(np.column_stack([r.variance_of(exposure) for r in self.correlations]))
        sd = np.maximum(sd, np.finfo(float).tiny)
        ends = sd * special.ndtri(level)
        low, high = ends.min(axis=1, keepdims=True), ends.max(axis=1, keepdims=True)
        for _ in range(60):  # bisection, to the last digit
            middle = 0.5 * (low + high)
            below = (moments.mixing * special.ndtr(middle / sd)).sum(axis=1, keepdims=True) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return low[:, 0], -(moments.mixing * sd * stats.norm.pdf(low / sd)).sum(axis=1) / level


class Independent(Distribution):
    """Independent columns, each with a distribution of its own."""

    def __init__(self, margins: Sequence[Shock]) -> None:
        self.margins = margins

    def log_density(self, z: Array, moments: Moments) -> Array:
        return np.sum([each.log_density(x) for each, x in zip(self.margins, z.T)], axis=0)

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        return self._draw(rng, len(moments.mean))

    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        return np.column_stack([each.cdf(x) for each, x in zip(self.margins, z.T)])

    def margin_tails(self, level: float, moments: Moments) -> tuple[Array, Array]:
        quantile, shortfall = np.transpose([each.tails(level) for each in self.margins])
        return quantile, shortfall

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        if all(isinstance(each, Normal) for each in self.margins):
            return Elliptical().sum_tails(level, exposure, moments)
        if (np.count_nonzero(exposure, axis=1) <= 1).all():
            # A short position meets the upper tail, whose mean follows from the lower one's.
            quantile, shortfall = self.margin_tails(level, moments)
            upper, below_upper = self.margin_tails(1 - level, moments)
            long, short = np.maximum(exposure, 0), np.minimum(exposure, 0)
            above_upper = -below_upper * (1 - level) / level
            return long @ quantile + short @ upper, long @ shortfall + short @ above_upper
        # Sums of these densities have no closed form.
        z = self._draw(np.random.default_rng(0), _PORTFOLIO_DRAWS)
        parts = [
            sample_tails(z @ exposure[b].T, level) for b in limits.blocks(len(exposure), len(z))
        ]
        quantile, shortfall = np.concatenate(parts, axis=1)
        return quantile, shortfall

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        return np.column_stack([each.draw(rng, size) for each in self.margins])
