"""Joint distributions of standardized residuals: their density, draws and lower tail."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from skgarch._model.correlations import Dense
from skgarch._model.moments import Moments
from skgarch._model.shocks import Normal, Shock, Student
from skgarch._numeric import limits
from skgarch._numeric.special import LOG_2PI
from skgarch._numeric.types import Array

# Puts the standard error of a 1% quantile of a portfolio near half a percent of its size.
_PORTFOLIO_DRAWS = 200_000
_DRAWS_PER_ROW = 50_000  # where each row needs draws of its own; the error is twice as large


class Distribution(ABC):
    """The distribution of rows z (m, N) with unit variances. Their `Moments` may change it."""

    @abstractmethod
    def log_density(self, z: Array, moments: Moments) -> Array:
        """Compute the log-density (m,) of each row's observed columns."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        """Draw one z for each row of the moments."""

    @abstractmethod
    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        """Compute the probability (m, N) of at most z, in each column by itself."""

    @abstractmethod
    def margin_tails(self, level: float, moments: Moments) -> tuple[Array | float, Array | float]:
        """Return each column's quantile, and its mean below that; both broadcast to (m, N)."""

    @abstractmethod
    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        """Return the quantile (m,) of `(exposure * z).sum(axis=1)`, and its mean below that."""


def sample_tails(draws: Array, level: float) -> tuple[Array, Array]:
    """Return the quantile along the first axis, and the mean of the draws at or below it."""
    quantile = np.quantile(draws, level, axis=0)
    return quantile, np.mean(draws, axis=0, where=draws <= quantile)


class Elliptical(Distribution):
    """Multivariate normal, or Student's t with `nu` degrees of freedom."""

    def __init__(self, nu: float = math.inf) -> None:
        self.nu, self.margin = nu, Normal() if math.isinf(nu) else Student(nu)

    def log_density(self, z: Array, moments: Moments) -> Array:
        distance, log_determinant = moments.correlation.measure(z)
        return self.of_distance(distance, log_determinant, (~np.isnan(z)).sum(axis=1))

    def of_distance(self, distance: Array, log_determinant: Array | float, count: Any) -> Array:
        """Compute the log-density of rows of `count` entries, at these squared distances."""
        nu = self.nu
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
    """Normal distributions with correlations (K, N, N), weighted by `Mixing.joint_weights`."""

    def __init__(self, correlations: Array) -> None:
        self.correlations = [Dense(matrix) for matrix in correlations]
        self.margin = Normal()

    def component_log_densities(self, z: Array, moments: Moments) -> Array:
        """Compute the log-densities (m, K) of the rows under each matrix."""
        alone = [moments._replace(correlation=matrix) for matrix in self.correlations]
        return np.column_stack([Elliptical().log_density(z, each) for each in alone])

    def log_density(self, z: Array, moments: Moments) -> Array:
        components = self.component_log_densities(z, moments)
        return special.logsumexp(components, b=moments.mixing.joint_weights, axis=1)

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        component = _draw_components(rng, moments.mixing.joint_weights)
        z = rng.standard_normal(moments.mean.shape)
        for k, matrix in enumerate(self.correlations):
            z[component == k] = matrix.color(z[component == k])
        return z

    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        return self.margin.cdf(z)

    def margin_tails(self, level: float, moments: Moments) -> tuple[float, float]:
        return self.margin.tails(level)

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        sd = np.sqrt(np.column_stack([r.variance_of(exposure) for r in self.correlations]))
        sd = np.maximum(sd, np.finfo(float).tiny)
        weights = moments.mixing.joint_weights

        def is_below(x: Array) -> Array:
            return (weights * special.ndtr(x[:, None] / sd)).sum(axis=1) < level

        quantile = _bisect(is_below, sd * special.ndtri(level))
        below = weights * sd * self.margin.partial_mean(quantile[:, None] / sd)
        return quantile, below.sum(axis=1) / level


class Separable(Distribution):
    """Independent columns, each of which is known by itself. A copula can join them."""

    @abstractmethod
    def margin_log_density(self, z: Array, moments: Moments) -> Array:
        """Compute each column's log-density (m, N); zero where z is missing."""

    @abstractmethod
    def margin_quantile(self, probability: Array, moments: Moments) -> Array:
        """Compute each column's quantile (m, N), the inverse of `margin_cdf`."""

    def log_density(self, z: Array, moments: Moments) -> Array:
        return self.margin_log_density(z, moments).sum(axis=1)

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        return tails_by_row(self, level, exposure, moments)


class Independent(Separable):
    """Each column has a distribution of its own, the same in every row."""

    def __init__(self, margins: Sequence[Shock]) -> None:
        self.margins = margins

    def margin_log_density(self, z: Array, moments: Moments) -> Array:
        return np.column_stack([each.log_density(x) for each, x in zip(self.margins, z.T)])

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        return self._draw(rng, len(moments.mean))

    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        return np.column_stack([each.cdf(x) for each, x in zip(self.margins, z.T)])

    def margin_quantile(self, probability: Array, moments: Moments) -> Array:
        return np.column_stack([each.quantile(p) for each, p in zip(self.margins, probability.T)])

    def margin_tails(self, level: float, moments: Moments) -> tuple[Array, Array]:
        quantile, shortfall = np.transpose([each.tails(level) for each in self.margins])
        return quantile, shortfall

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        if all(isinstance(each, Normal) for each in self.margins):
            return Elliptical().sum_tails(level, exposure, moments)
        if _hold_one_asset(exposure):
            return super().sum_tails(level, exposure, moments)
        # Sums of these densities have no closed form. One set of draws serves all rows.
        z = self._draw(np.random.default_rng(0), _PORTFOLIO_DRAWS)
        parts = [
            sample_tails(z @ exposure[b].T, level) for b in limits.blocks(len(exposure), len(z))
        ]
        quantile, shortfall = np.concatenate(parts, axis=1)
        return quantile, shortfall

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        return np.column_stack([each.draw(rng, size) for each in self.margins])


class ScaleMixture(Separable):
    """Each column is a mixture of its shock at K volatilities. See `Mixing.margin_weights`."""

    def __init__(self, margins: Sequence[Shock]) -> None:
        self.margins = margins

    def component_log_densities(self, z: Array, moments: Moments) -> Array:
        """Compute the log-densities (m, N, K) of z in each component; zero where z is missing."""
        sizes = moments.mixing.margin_sizes
        own = self._each(lambda shock, x: shock.log_density(x.ravel()).reshape(x.shape), z, sizes)
        return own - np.log(sizes) * ~np.isnan(z)[..., None]

    def margin_log_density(self, z: Array, moments: Moments) -> Array:
        components = self.component_log_densities(z, moments)
        return special.logsumexp(components, b=moments.mixing.margin_weights, axis=-1)

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        _, weights, sizes = moments.mixing
        chosen = _draw_components(rng, weights)[..., None]
        z = np.column_stack([each.draw(rng, len(weights)) for each in self.margins])
        return z * np.take_along_axis(sizes, chosen, axis=-1)[..., 0]

    def margin_cdf(self, z: Array, moments: Moments) -> Array:
        _, weights, sizes = moments.mixing
        return (weights * self._each(lambda shock, x: shock.cdf(x), z, sizes)).sum(axis=-1)

    def margin_quantile(self, probability: Array, moments: Moments) -> Array:
        ends = Independent(self.margins).margin_quantile(probability, moments)
        ends = ends[..., None] * moments.mixing.margin_sizes
        return _bisect(lambda z: self.margin_cdf(z, moments) < probability, ends)

    def margin_tails(self, level: float, moments: Moments) -> tuple[Array, Array]:
        _, weights, sizes = moments.mixing
        quantile = self.margin_quantile(np.full(weights.shape[:-1], level), moments)
        below = self._each(lambda shock, x: shock.partial_mean(x), quantile, sizes)
        return quantile, (weights * sizes * below).sum(axis=-1) / level

    def _each(self, function: Callable[[Shock, Array], Array], z: Array, sizes: Array) -> Array:
        """Compute `function(shock, z / size)` (m, N, K) for each column and component."""
        scaled = (z[..., None] / sizes).swapaxes(0, 1)
        return np.stack([function(*pair) for pair in zip(self.margins, scaled)], axis=1)


def tails_by_row(
    distribution: Distribution, level: float, exposure: Array, moments: Moments
) -> tuple[Array, Array]:
    """Find `sum_tails` without a closed form: exactly for single assets, or from seeded draws."""
    if _hold_one_asset(exposure):
        # A short position meets the upper tail, whose mean follows from the lower one's.
        quantile, shortfall = distribution.margin_tails(level, moments)
        upper, below_upper = distribution.margin_tails(1 - level, moments)
        long, short = np.maximum(exposure, 0), np.minimum(exposure, 0)
        above_upper = -below_upper * (1 - level) / level
        ends = long * quantile + short * upper, long * shortfall + short * above_upper
        return ends[0].sum(axis=1), ends[1].sum(axis=1)
    tails = []
    for t, held in enumerate(exposure):
        z = distribution.draw(np.random.default_rng(0), _repeated(moments, t, _DRAWS_PER_ROW))
        tails.append(sample_tails(z @ held, level))
    quantile, shortfall = np.transpose(tails)
    return quantile, shortfall


def _repeated(moments: Moments, row: int, count: int) -> Moments:
    """Repeat one row of some moments `count` times, without copies."""
    one = moments.take(row)

    def repeat(values: Array) -> Array:
        return np.broadcast_to(values, (count, *values.shape))

    correlation = Dense(repeat(one.correlation_matrices())) if one.joint else one.correlation
    return Moments(repeat(one.mean), repeat(one.variance), correlation, one.mixing.apply(repeat))


def _hold_one_asset(exposure: Array) -> bool:
    return bool((np.count_nonzero(exposure, axis=1) <= 1).all())


def _draw_components(rng: np.random.Generator, weights: Array) -> Array:
    edges = np.cumsum(weights, axis=-1)[..., :-1]
    return (rng.random((*edges.shape[:-1], 1)) > edges).sum(axis=-1)


def _bisect(is_below: Callable[[Array], Array], ends: Array) -> Array:
    """Find a mixture's quantile, which lies among its components' quantiles `ends` (..., K)."""
    low, high = ends.min(axis=-1), ends.max(axis=-1)
    for _ in range(60):
        middle = 0.5 * (low + high)
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low
