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

MEAN_SIZE = math.sqrt(2 / math.pi)  # of a normal shock


class Shock(ABC):
    """A member of one family of `DENSITIES`, which has the compiled log-density."""

    family: ClassVar[str]
    symmetric: ClassVar[bool] = True

    def __init__(self, *shape: float) -> None:
        self.shape = shape

    @abstractmethod
    def cdf(self, z: Array) -> Array:
        """Compute the probability of a shock of at most z."""

    @abstractmethod
    def quantile(self, probability: Array) -> Array:
        """Compute the quantile, the inverse of `cdf`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Draw shocks."""

    @abstractmethod
    def partial_mean(self, z: Array) -> Array:
        """Compute the mean of a shock times the indicator that it is at most z."""

    def tails(self, level: float) -> tuple[float, float]:
        """Return the quantile at a level, and the mean below it."""
        quantile = self.quantile(np.array(level))
        return float(quantile), float(self.partial_mean(quantile)) / level

    def log_density(self, z: Array) -> Array:
        """Evaluate at some shocks; a missing one gives zero."""
        return DENSITIES[self.family].log_density(np.array(self.shape, dtype=float), z)

    def grid(self) -> tuple[Array, Array]:
        """Return nodes z and weights w such that `w @ f(z)` is the expectation of f."""
        u = np.linspace(-12.0, 12.0, 24001)
        z = np.sinh(u)
        return z, np.exp(self.log_density(z)) * np.cosh(u) * (u[1] - u[0])

    def negative_share(self) -> float:
        """Compute the share of the variance that negative shocks bring."""
        if self.symmetric:
            return 0.5
        z, weights = self.grid()
        return float(weights @ (z * z * (z < 0)) / (weights @ (z * z)))


class Normal(Shock):
    """The standard normal."""

    family = "normal"

    def cdf(self, z: Array) -> Array:
        return special.ndtr(z)

    def quantile(self, probability: Array) -> Array:
        return special.ndtri(probability)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal(size)

    def partial_mean(self, z: Array) -> Array:
        return -np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


class Student(Shock):
    """Student's t, whose shape is its degrees of freedom."""

    family = "t"

    def __init__(self, nu: float) -> None:
        super().__init__(nu)
        self.nu, self.scale = nu, math.sqrt((nu - 2) / nu)

    def cdf(self, z: Array) -> Array:
        return special.stdtr(self.nu, z / self.scale)

    def quantile(self, probability: Array) -> Array:
        return special.stdtrit(self.nu, probability) * self.scale

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_t(self.nu, size) * self.scale

    def partial_mean(self, z: Array) -> Array:
        t, nu = z / self.scale, self.nu
        return -self.scale * stats.t.pdf(t, nu) * (nu + t * t) / (nu - 1)


class SkewedStudent(Shock):
    """Hansen (1994): b z + a is a t shock whose sides are stretched by 1 - skew and 1 + skew."""

    family = "skewt"
    symmetric = False

    def __init__(self, eta: float, skew: float) -> None:
        super().__init__(eta, skew)
        self.student, self.skew = Student(eta), skew
        gamma_ratio = math.exp(math.lgamma((eta + 1) / 2) - math.lgamma(eta / 2))
        self.a = 4 * skew * gamma_ratio / math.sqrt(math.pi * (eta - 2)) * (eta - 2) / (eta - 1)
        self.b = math.sqrt(1 + 3 * skew**2 - self.a**2)

    def cdf(self, z: Array) -> Array:
        u = self.b * z + self.a
        stretch = 1 + np.where(u < 0, -self.skew, self.skew)
        beyond = stretch * self.student.cdf(-np.abs(u) / stretch)
        return np.where(u < 0, beyond, 1 - beyond)

    def quantile(self, probability: Array) -> Array:
        low = probability < (1 - self.skew) / 2
        stretch = 1 + np.where(low, -self.skew, self.skew)
        u = stretch * self.student.quantile(np.where(low, probability, 1 - probability) / stretch)
        return (np.where(low, u, -u) - self.a) / self.b

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        sizes, skew = np.abs(self.student.draw(rng, size)), self.skew
        stretch = np.where(rng.random(size) < (1 - skew) / 2, skew - 1, 1 + skew)
        return (stretch * sizes - self.a) / self.b

    def partial_mean(self, z: Array) -> Array:
        u = self.b * z + self.a
        stretch = 1 + np.where(u < 0, -self.skew, self.skew)
        # The whole mean is zero, so on the upper side this is minus the mean beyond z.
        edge, side = -np.abs(u) / stretch, np.where(u < 0, 1.0, -1.0)
        beyond = stretch * self.student.partial_mean(edge) - side * self.a * self.student.cdf(edge)
        return stretch * beyond / self.b


class GeneralizedError(Shock):
    """The density that falls as exp(-|rate z| ** nu)."""

    family = "ged"

    def __init__(self, nu: float) -> None:
        super().__init__(nu)
        self.nu, self.rate = nu, math.exp(0.5 * (math.lgamma(3 / nu) - math.lgamma(1 / nu)))

    def cdf(self, z: Array) -> Array:
        beyond = 0.5 * special.gammaincc(1 / self.nu, np.abs(self.rate * z) ** self.nu)
        return np.where(z < 0, beyond, 1 - beyond)

    def quantile(self, probability: Array) -> Array:
        power = special.gammainccinv(1 / self.nu, 2 * np.minimum(probability, 1 - probability))
        return np.copysign(power ** (1 / self.nu) / self.rate, probability - 0.5)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        sign = rng.choice((-1.0, 1.0), size)
        return sign * rng.gamma(1 / self.nu, size=size) ** (1 / self.nu) / self.rate

    def partial_mean(self, z: Array) -> Array:
        mean_size = math.exp(math.lgamma(2 / self.nu) - math.lgamma(1 / self.nu)) / self.rate
        return -0.5 * mean_size * special.gammaincc(2 / self.nu, np.abs(self.rate * z) ** self.nu)


class JohnsonSU(Shock):
    """Johnson (1949): k z + b is the sinh of (a normal shock + skew) / tau."""

    family = "jsu"
    symmetric = False

    def __init__(self, skew: float, tau: float) -> None:
        super().__init__(skew, tau)
        self.skew, self.tau, self.w = skew, tau, math.exp(tau**-2)
        self.k = math.sqrt(0.5 * (self.w - 1) * (self.w * math.cosh(2 * skew / tau) + 1))
        self.b = math.sqrt(self.w) * math.sinh(skew / tau)

    def cdf(self, z: Array) -> Array:
        return special.ndtr(self._to_normal(z))

    def quantile(self, probability: Array) -> Array:
        return self._from_normal(special.ndtri(probability))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self._from_normal(rng.standard_normal(size))

    def partial_mean(self, z: Array) -> Array:
        normal, step, tilt = self._to_normal(z), 1 / self.tau, math.exp(self.skew / self.tau)
        of_sinh = tilt * special.ndtr(normal - step) - special.ndtr(normal + step) / tilt
        return (0.5 * math.sqrt(self.w) * of_sinh - self.b * special.ndtr(normal)) / self.k

    def _to_normal(self, z: Array) -> Array:
        return self.tau * np.arcsinh(self.k * z + self.b) - self.skew

    def _from_normal(self, normal: Array) -> Array:
        return (np.sinh((normal + self.skew) / self.tau) - self.b) / self.k


SHOCKS: dict[str, Callable[..., Shock]] = {
    kind.family: kind for kind in (Normal, Student, SkewedStudent, GeneralizedError, JohnsonSU)
}
