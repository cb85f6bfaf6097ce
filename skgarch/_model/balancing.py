"""Shocks that are balanced over a few paths, so that the paths' mean is near that of many.

Random shocks are, by chance, too large in one step and too small in the next. Here the density is
cut into as many equally likely *slices* as there are paths, and each step has one shock from each
slice. This is Latin hypercube sampling (Stein 1987).

Each class serves G simulations of `count` paths side by side. Each simulation has its own random
generator, so that it does not depend on which others run beside it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from skgarch._model.correlations import Correlation
from skgarch._model.distributions import Distribution, Elliptical, Independent
from skgarch._model.moments import Moments
from skgarch._model.shocks import SHOCKS, Shock
from skgarch._numeric.types import Array

_N_POWER_STEPS = 10


class BalancedMargins:
    """Independent assets. In each step, each asset deals its slices to the paths at random."""

    def __init__(self, density: Independent, rngs: Sequence[np.random.Generator], count: int):
        self.rngs = rngs
        self.values = np.column_stack([slice_values(each, count) for each in density.margins])

    def draw(self, moments: Moments) -> Array:
        """Draw the next step's standardized residuals (G * count, N)."""
        return np.concatenate([rng.permuted(self.values, axis=0) for rng in self.rngs])


class BalancedMarket:
    """Correlated normal or t assets, whose market shock moves all variances at once.

    The market is the sum of the residuals z, each with the sign s that it has in the first
    principal component. With the correlations R, a draw is split as

        z = beta * market + rest,  where beta = R s / sqrt(s' R s)

    The market's shock is balanced within each step, and across the steps. The rest is drawn at
    random, and then given its exact mean and variance over the paths. `count` must be even.
    """

    def __init__(self, density: Elliptical, rngs: Sequence[np.random.Generator], count: int):
        self.nu, self.rngs, self.count = density.nu, rngs, count
        self.values = slice_values(density.margin, count)
        self._ranks: list[Array] = []  # of the market's shocks (G, count) in the coming steps
        self._signs: Array | None = None  # (G * count, N) the market's positions

    def draw(self, moments: Moments) -> Array:
        """Draw the next step's standardized residuals (G * count, N)."""
        correlation, n_assets, count = moments.correlation, moments.mean.shape[1], self.count
        if self._signs is None:
            first_paths = correlation.take(slice(None, None, count))
            self._signs = _market_signs(first_paths, len(self.rngs), n_assets).repeat(count, axis=0)
        if not self._ranks:
            self._ranks = list(np.stack([_balanced_ranks(rng, count) for rng in self.rngs], axis=1))
        market = self.values[self._ranks.pop(0)].reshape(-1, 1)

        covariances = correlation.times(self._signs)
        sd = np.sqrt(np.einsum("pi,pi->p", covariances, self._signs))[:, None]
        betas = covariances / sd
        # The rest is a correlated normal draw, less the part that its own market shock explains.
        normal = np.concatenate(
            [
                correlation.take(slice(k * count, (k + 1) * count)).draw(rng, (count, n_assets))
                for k, rng in enumerate(self.rngs)
            ]
        )
        rest = normal - betas * np.einsum("pi,pi->p", normal, self._signs)[:, None] / sd
        rest *= self._rest_scales(market)

        # Over each simulation's paths, an asset's rest gets mean 0 and variance 1 - beta ** 2.
        by_simulation = rest.reshape(-1, count, n_assets)
        by_simulation -= by_simulation.mean(axis=1, keepdims=True)
        expected = (1 - betas**2).reshape(by_simulation.shape).sum(axis=1, keepdims=True)
        drawn = (by_simulation**2).sum(axis=1, keepdims=True)
        by_simulation *= np.sqrt(np.maximum(expected, 0.0) / np.maximum(drawn, 1e-12))
        return betas * market + by_simulation.reshape(rest.shape)

    def _rest_scales(self, market: Array) -> Array | float:
        """Draw the factor that all directions of a t vector share, given one of its entries.

        The factor's square is (nu - 2 + market ** 2) / c, where c is chi-square with nu + 1
        degrees of freedom. `market` and the result have the shape (G * count, 1).
        """
        if math.isinf(self.nu):
            return 1.0
        slices = _chi_square_slices(self.nu + 1, self.count)
        chi_square = np.concatenate([rng.permutation(slices) for rng in self.rngs])
        return np.sqrt((self.nu - 2 + market**2) / chi_square[:, None])


def can_balance(density: Distribution) -> bool:
    """Tell whether `balanced` takes a distribution."""
    return isinstance(density, Independent | Elliptical)


def balanced(
    density: Distribution, rngs: Sequence[np.random.Generator], count: int
) -> BalancedMargins | BalancedMarket:
    """Prepare the shocks of `count` paths for each generator."""
    if isinstance(density, Independent):
        return BalancedMargins(density, rngs, count)
    assert isinstance(density, Elliptical)
    return BalancedMarket(density, rngs, count)


def slice_values(shock: Shock, count: int) -> Array:
    """Return rising values of mean zero and variance one, for equally likely slices of a density.

    Each is its slice's mean, but the outer two are stretched to make up for the variance within the
    slices.
    """
    return _slice_values(shock.family, shock.shape, count)


@functools.lru_cache(maxsize=8192)
def _slice_values(family: str, shape: tuple[float, ...], count: int) -> Array:
    shock = SHOCKS[family](*shape)
    below = shock.partial_mean(shock.quantile(np.arange(1, count) / count))
    # A slice's mean is the rise of the partial mean across it, over its probability 1 / count.
    values = count * np.diff(below, prepend=0.0, append=0.0)
    ends = values[[0, -1]]
    values[[0, -1]] *= math.sqrt(1 + (count - values @ values) / (ends @ ends))
    return (values - values.mean()) / values.std()


@functools.lru_cache(maxsize=64)
def _chi_square_slices(degrees: float, count: int) -> Array:
    """Return the harmonic means of a chi-square variable in its equally likely slices.

    With k degrees of freedom, the density over x is that of k - 2 degrees, divided by k - 2. So the
    mean of 1 / x in a slice follows from the slice's probability under k - 2 degrees.
    """
    edges = special.chdtri(degrees, 1 - np.arange(1, count) / count)
    shares = np.diff(special.chdtr(degrees - 2, edges), prepend=0.0, append=1.0)
    return (degrees - 2) / (count * shares)


def _balanced_ranks(rng: np.random.Generator, count: int) -> Array:
    """Plan the rank (steps, count) of each path's shock, in some steps that follow each other.

    The paths come in pairs of opposite signs. Over the paths, the steps are uncorrelated, and their
    sum covers its own slices evenly, as a run of bad days matters most.
    """
    n_pairs = count // 2
    n_steps = min(n_pairs, 21)
    terms = rng.standard_normal((n_pairs, n_steps))
    terms[:, 0] = special.ndtri(0.5 + (np.arange(n_pairs) + 0.6) / count)
    # Column j weighs the j-th cosine in time. The first cosine is a constant, so column 0, which
    # holds evenly spaced normal quantiles, sets each path's sum. Orthonormal columns stay so under
    # the cosine transform, which makes the steps uncorrelated.
    shocks = fft.idct(np.linalg.qr(terms)[0], norm="ortho", axis=1)
    # Without shuffling, the same path would get the worst run of days in every stretch of steps.
    return rng.permutation(np.vstack([shocks, -shocks])).argsort(axis=0).argsort(axis=0).T


def _market_signs(correlation: Correlation, n_matrices: int, n_assets: int) -> Array:
    """Find the signs (G, N) of each matrix's first principal component, by power iteration."""
    # Equal weights would be a poor start, as they are an eigenvector of any two assets.
    component = np.tile(np.linspace(1.0, 2.0, n_assets), (n_matrices, 1))
    for _ in range(_N_POWER_STEPS):
        component = correlation.times(component) / n_assets
    return np.where(component < 0, -1.0, 1.0)
