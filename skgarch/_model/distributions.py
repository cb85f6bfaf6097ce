"""Joint distributions of standardized residuals: their density, draws and lower tail."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special, stats

from skgarch._model.densities import DENSITIES
from skgarch._numeric import limits
from skgarch._numeric.linalg import color, whiten
from skgarch._numeric.special import LOG_2PI
from skgarch._numeric.types import Array, Moments

_PORTFOLIO_DRAWS = 200_000


class Law(ABC):
    """The distribution of rows z (m, N) with unit variances, given their `Moments`."""

    @abstractmethod
    def log_density(self, z: Array, moments: Moments) -> Array:
        """Log-density (m,) of each row's observed columns."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        """Draw one z for each row of the moments."""

    @abstractmethod
    def margin_tails(self, level: float) -> tuple[Array | float, Array | float]:
        """Each column's quantile, and its mean below that quantile."""

    @abstractmethod
    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        """The same (m,) for `(exposure * z).sum(axis=1)`."""


def sum_variance(exposure: Array, correlation: Array | None) -> Array:
    """Variance of `(exposure * z).sum(axis=-1)`."""
    if correlation is None:
        return (exposure**2).sum(axis=-1)
    return ((correlation @ exposure[..., None])[..., 0] * exposure).sum(axis=-1)


def sample_tails(draws: Array, level: float) -> tuple[Array, Array]:
    """Quantile along the first axis, and the mean of the draws at or below it."""
    quantile = np.quantile(draws, level, axis=0)
    return quantile, np.mean(draws, axis=0, where=draws <= quantile)


class Elliptical(Law):
    """Multivariate normal, or Student's t with `nu` degrees of freedom."""

    def __init__(self, nu: float = math.inf) -> None:
        self.nu = nu

    def log_density(self, z: Array, moments: Moments) -> Array:
        assert moments.correlation is not None
        white, log_determinant = whiten(z, moments.correlation)
        distance, count, nu = np.nansum(white**2, axis=1), (~np.isnan(z)).sum(axis=1), self.nu
        if math.isinf(nu):
            return -0.5 * (count * LOG_2PI + log_determinant + distance)
        return (
            special.gammaln(0.5 * (nu + count))
            - special.gammaln(0.5 * nu)
            - 0.5 * (count * math.log(math.pi * (nu - 2)) + log_determinant)
            - 0.5 * (nu + count) * np.log1p(distance / (nu - 2))
        )

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        white = rng.standard_normal(moments.mean.shape)
        if not math.isinf(self.nu):
            white *= np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (len(white), 1)))
        return color(white, moments.correlation)

    def margin_tails(self, level: float) -> tuple[float, float]:
        if math.isinf(self.nu):
            return margin_tails("normal", (), level)
        return margin_tails("t", (self.nu,), level)

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        sd = np.sqrt(sum_variance(exposure, moments.correlation))
        quantile, shortfall = self.margin_tails(level)
        return sd * quantile, sd * shortfall


class Mixture(Law):
    """Normal distributions with correlations (K, N, N), weighted by `Moments.mixing`."""

    def __init__(self, correlations: Array) -> None:
        self.correlations = correlations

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
            z[component == k] = color(z[component == k], matrix)
        return z

    def margin_tails(self, level: float) -> tuple[float, float]:
        return margin_tails("normal", (), level)

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        assert moments.mixing is not None
        sd = np.sqrt(np.column_stack([sum_variance(exposure, r) for r in self.correlations]))
        sd = np.maximum(sd, np.finfo(float).tiny)
        ends = sd * special.ndtri(level)
        low, high = ends.min(axis=1, keepdims=True), ends.max(axis=1, keepdims=True)
        for _ in range(60):
            middle = 0.5 * (low + high)
            below = (moments.mixing * special.ndtr(middle / sd)).sum(axis=1, keepdims=True) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return low[:, 0], -(moments.mixing * sd * stats.norm.pdf(low / sd)).sum(axis=1) / level


class Independent(Law):
    """Independent columns from one family of `DENSITIES`, each with its own shape."""

    def __init__(self, dist: str, shapes: list[Array]) -> None:
        self.dist = dist
        self.shapes = shapes

    def log_density(self, z: Array, moments: Moments) -> Array:
        density = DENSITIES[self.dist]
        return np.sum([density.log_density(*pair) for pair in zip(self.shapes, z.T)], axis=0)

    def draw(self, rng: np.random.Generator, moments: Moments) -> Array:
        return self._draw(rng, len(moments.mean))

    def margin_tails(self, level: float) -> tuple[Array, Array]:
        quantile, shortfall = np.transpose([margin_tails(self.dist, s, level) for s in self.shapes])
        return quantile, shortfall

    def sum_tails(self, level: float, exposure: Array, moments: Moments) -> tuple[Array, Array]:
        if self.dist == "normal":
            return Elliptical().sum_tails(level, exposure, moments)
        if (np.count_nonzero(exposure, axis=1) <= 1).all():
            # A short position meets the upper tail, whose mean follows from the lower one's.
            quantile, shortfall = self.margin_tails(level)
            upper, below_upper = self.margin_tails(1 - level)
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
        return np.column_stack([draw_margin(self.dist, s, rng, size) for s in self.shapes])


def draw_margin(dist: str, shape: Array, rng: np.random.Generator, size: int) -> Array:
    """Draw unit-variance shocks."""
    if dist == "normal":
        return rng.standard_normal(size)
    nu = shape[0]
    if dist == "ged":
        sign = rng.choice((-1.0, 1.0), size)
        return sign * rng.gamma(1 / nu, size=size) ** (1 / nu) / _ged_rate(nu)
    z = rng.standard_t(nu, size) * math.sqrt((nu - 2) / nu)
    if dist == "t":
        return z
    skew = shape[1]
    a, b = _skew_constants(nu, skew)
    stretch = np.where(rng.random(size) < (1 - skew) / 2, skew - 1, 1 + skew)
    return (stretch * np.abs(z) - a) / b


def margin_tails(dist: str, shape: Array | tuple[float, ...], level: float) -> tuple[float, float]:
    """The quantile of a unit-variance shock, and its mean below that quantile."""
    if dist == "normal":
        quantile = special.ndtri(level)
        return quantile, -stats.norm.pdf(quantile) / level
    nu = shape[0]
    if dist == "ged":
        power, rate = special.gammainccinv(1 / nu, 2 * min(level, 1 - level)), _ged_rate(nu)
        mean_size = math.exp(math.lgamma(2 / nu) - math.lgamma(1 / nu)) / rate
        quantile = math.copysign(power ** (1 / nu) / rate, level - 0.5)
        return quantile, -0.5 * mean_size * special.gammaincc(2 / nu, power) / level
    if dist == "t":
        t, scale = stats.t.ppf(level, nu), math.sqrt((nu - 2) / nu)
        return t * scale, -scale * stats.t.pdf(t, nu) * (nu + t * t) / (nu - 1) / level
    skew = shape[1]
    if level > (1 - skew) / 2 + 1e-15:  # mirror, to stay on the lower side
        quantile, shortfall = margin_tails(dist, (nu, -skew), 1 - level)
        return -quantile, shortfall * (1 - level) / level
    a, b = _skew_constants(nu, skew)
    quantile, shortfall = margin_tails("t", (nu,), level / (1 - skew))
    return ((1 - skew) * quantile - a) / b, ((1 - skew) * shortfall - a) / b


def expectation_grid(dist: str, shape: Array) -> tuple[Array, Array]:
    """Nodes z and weights w such that `w @ f(z)` is the expectation of f."""
    u = np.linspace(-12.0, 12.0, 24001)
    z = np.sinh(u)
    return z, np.exp(DENSITIES[dist].log_density(shape, z)) * np.cosh(u) * (u[1] - u[0])


def _ged_rate(nu: float) -> float:
    return math.exp(0.5 * (math.lgamma(3 / nu) - math.lgamma(1 / nu)))


def _skew_constants(eta: float, skew: float) -> tuple[float, float]:
    c = math.exp(math.lgamma((eta + 1) / 2) - math.lgamma(eta / 2)) / math.sqrt(math.pi * (eta - 2))
    a = 4 * skew * c * (eta - 2) / (eta - 1)
    return a, math.sqrt(1 + 3 * skew**2 - a**2)
