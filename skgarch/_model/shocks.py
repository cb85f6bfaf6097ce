"""The distribution of one shock of unit variance, at given shape parameters."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import special, stats

from skgarch._model.densities import DENSITIES
from skgarch._numeric.types import Array


class Shock(ABC):
    """A member of one family of `DENSITIES`, which has the compiled log-density."""

    family: ClassVar[str]

    def __init__(self, *shape: float) -> None:
        self.shape = shape

    @abstractmethod
    def cdf(self, z: Array) -> Array:
        """The probability of a shock of at most z."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Draw shocks."""

    @abstractmethod
    def tails(self, level: float) -> tuple[float, float]:
        """The quantile, and the mean below it."""

    def log_density(self, z: Array) -> Array:
        """Evaluate at some shocks; a missing one gives zero."""
        return DENSITIES[self.family].log_density(np.array(self.shape, dtype=float), z)

    def grid(self) -> tuple[Array, Array]:
        """Nodes z and weights w such that `w @ f(z)` is the expectation of f."""
        u = np.linspace(-12.0, 12.0, 24001)
        z = np.sinh(u)
        return z, np.exp(self.log_density(z)) * np.cosh(u) * (u[1] - u[0])

    def negative_share(self) -> float:
        """The share of the variance that negative shocks bring."""
        return 0.5


class Normal(Shock):
    """The standard normal."""

    family = "normal"

    def cdf(self, z: Array) -> Array:
        return special.ndtr(z)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal(size)

    def tails(self, level: float) -> tuple[float, float]:
        quantile = special.ndtri(level)
        return quantile, -stats.norm.pdf(quantile) / level


class Student(Shock):
    """Student's t, whose shape is its degrees of freedom."""

    family = "t"

    def __init__(self, nu: float) -> None:
        super().__init__(nu)
        self.nu, self.scale = nu, math.sqrt((nu - 2) / nu)

    def cdf(self, z: Array) -> Array:
        return special.stdtr(self.nu, z / self.scale)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_t(self.nu, size) * self.scale

    def tails(self, level: float) -> tuple[float, float]:
        t, nu = stats.t.ppf(level, self.nu), self.nu
        return t * self.scale, -self.scale * stats.t.pdf(t, nu) * (nu + t * t) / (nu - 1) / level


class SkewedStudent(Shock):
    """Hansen (1994): b z + a is a t shock whose sides are stretched by 1 - skew and 1 + skew."""

    family = "skewt"

    def __init__(self, eta: float, skew: float) -> None:
        super().__init__(eta, skew)
        self.student, self.skew = Student(eta), skew
        peak = math.exp(math.lgamma((eta + 1) / 2) - math.lgamma(eta / 2))
        self.a = 4 * skew * peak / math.sqrt(math.pi * (eta - 2)) * (eta - 2) / (eta - 1)
        self.b = math.sqrt(1 + 3 * skew**2 - self.a**2)

    def cdf(self, z: Array) -> Array:
        u = self.b * z + self.a
        stretch = 1 + np.where(u < 0, -self.skew, self.skew)
        beyond = stretch * self.student.cdf(-np.abs(u) / stretch)
        return np.where(u < 0, beyond, 1 - beyond)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        sizes, skew = np.abs(self.student.draw(rng, size)), self.skew
        stretch = np.where(rng.random(size) < (1 - skew) / 2, skew - 1, 1 + skew)
        return (stretch * sizes - self.a) / self.b

    def tails(self, level: float) -> tuple[float, float]:
        stretch = 1 - self.skew
        if level > stretch / 2 + 1e-15:  # mirror, to stay on the lower side
            quantile, shortfall = SkewedStudent(self.student.nu, -self.skew).tails(1 - level)
            return -quantile, shortfall * (1 - level) / level
        quantile, shortfall = self.student.tails(level / stretch)
        return (stretch * quantile - self.a) / self.b, (stretch * shortfall - self.a) / self.b

    def negative_share(self) -> float:
        z, weights = self.grid()
        return float(weights @ (z * z * (z < 0)) / (weights @ (z * z)))


class GeneralizedError(Shock):
    """The density that falls as exp(-|rate z| ** nu)."""

    family = "ged"

    def __init__(self, nu: float) -> None:
        super().__init__(nu)
        self.nu, self.rate = nu, math.exp(0.5 * (math.lgamma(3 / nu) - math.lgamma(1 / nu)))

    def cdf(self, z: Array) -> Array:
        beyond = 0.5 * special.gammaincc(1 / self.nu, np.abs(self.rate * z) ** self.nu)
        return np.where(z < 0, beyond, 1 - beyond)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        sign = rng.choice((-1.0, 1.0), size)
        return sign * rng.gamma(1 / self.nu, size=size) ** (1 / self.nu) / self.rate

    def tails(self, level: float) -> tuple[float, float]:
        nu, power = self.nu, special.gammainccinv(1 / self.nu, 2 * min(level, 1 - level))
        mean_size = math.exp(math.lgamma(2 / nu) - math.lgamma(1 / nu)) / self.rate
        quantile = math.copysign(power ** (1 / nu) / self.rate, level - 0.5)
        return quantile, -0.5 * mean_size * special.gammaincc(2 / nu, power) / level


SHOCKS: dict[str, Callable[..., Shock]] = {
    kind.family: kind for kind in (Normal, Student, SkewedStudent, GeneralizedError)
}
