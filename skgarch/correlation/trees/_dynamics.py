"""What happens within a regime of a correlation tree."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from skgarch._numeric.problem import Solution
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.correlation._long_run import LongRun
from skgarch.correlation.dcc._likelihood import DCCLikelihood, Variant
from skgarch.correlation.trees._criterion import Likelihood
from skgarch.correlation.trees._general import GeneralLikelihood
from skgarch.correlation.trees._level import MAX_LEVEL, LevelLikelihood, LevelScores
from skgarch.correlation.trees._rolling import RollingLikelihood

# These (a, b) join the grid, so that a regime can be fast however slow the one-regime fit is.
_FAST_DCC = ((0.05, 0.9), (0.15, 0.8))


class RegimeLikelihood(Likelihood, Protocol):
    """The likelihood of some dynamics."""

    def recursion(self, theta: Array) -> Any:
        """Build the recursion of all regimes at some parameters."""


class Residuals:
    """What a tree is fitted to, and the work on it that several dynamics share."""

    def __init__(
        self, long_run: LongRun, dist: str, z: Array, dcc_fit: Solution | None = None
    ) -> None:
        self.long_run, self.dist, self.z, self._dcc_fit = long_run, dist, z, dcc_fit
        self.dcc = DCCLikelihood(Variant(), long_run, dist, z)

    @cached_property
    def dcc_fit(self) -> Solution:
        """Plain DCC's estimates, unless they were given."""
        return self._dcc_fit or self.dcc.maximize()

    @cached_property
    def levels(self) -> LevelScores:
        """Each row's log-likelihood as the level of plain DCC's correlations changes."""
        return LevelScores(self.dcc, self.dist, self.z, self.dcc_fit)


class RegimeDynamics(ABC):
    """One value of the option `dynamics`. Subclasses are frozen.

    theta is each regime's values, then those that all share, then nu.
    """

    name: ClassVar[str]
    value_names: ClassVar[list[str]]  # a regime's parameters
    shared_names: ClassVar[list[str]] = []

    @abstractmethod
    def likelihood(self, data: Residuals, n_regimes: int, regime: Array | None) -> RegimeLikelihood:
        """Build the likelihood of residuals whose rows are in the regimes `regime` (n,)."""

    @abstractmethod
    def grid(self, root: Array) -> tuple[Array, Array]:
        """Return the values (G, V) that a leaf chooses among, and the prior's sd (V,).

        `root` is the one-regime fit, whose values are the first point.
        """

    def root(self, data: Residuals) -> Solution:
        """Fit one regime."""
        return self.likelihood(data, 1, None).maximize()

    def leaf_values(self, theta: Array, n_regimes: int) -> Array:
        """Return what a tree shows of each regime, a row each: the shared values, then its own."""
        own, rest = np.split(theta, [n_regimes * len(self.value_names)])
        shared = np.tile(rest[: len(self.shared_names)], (n_regimes, 1))
        return np.hstack([shared, own.reshape(n_regimes, -1)])


@frozen
class LocalDCC(RegimeDynamics):
    """Each regime has its own DCC recursion."""

    name = "dcc"
    value_names = ["a", "b"]

    def likelihood(self, data: Residuals, n_regimes: int, regime: Array | None) -> RegimeLikelihood:
        if n_regimes == 1:
            return data.dcc
        return DCCLikelihood(Variant(), data.long_run, data.dist, data.z, n_regimes, regime)

    def root(self, data: Residuals) -> Solution:
        return data.dcc_fit

    def grid(self, root: Array) -> tuple[Array, Array]:
        # The limits keep the grid wide when the root has no dynamics, or is almost integrated.
        a, gap = max(root[0], 0.004), np.clip(1 - root[0] - root[1], 0.002, 0.1)
        points = [
            (x * a, 1 - x * a - y * gap) for x in (0.2, 0.5, 1, 2, 4) for y in (0.25, 1, 4, 16)
        ]
        points = [(0.0, root[1]), *(point for point in points if point[1] >= 0)]
        points += [point for point in _FAST_DCC if point[0] > 4 * a]
        return np.array([root[:2], *points]), np.array([a, max(1 - root[1], 0.01)])


@frozen
class WindowShare(RegimeDynamics):
    """Each regime keeps its own share of a rolling window's correlations."""

    name = "constant"
    value_names = ["c"]

    window: int

    def likelihood(self, data: Residuals, n_regimes: int, regime: Array | None) -> RegimeLikelihood:
        return RollingLikelihood(self.window, data.long_run, data.dist, data.z, n_regimes, regime)

    def grid(self, root: Array) -> tuple[Array, Array]:
        shares = np.linspace(0, 1, 11) ** 0.6 * 0.999  # denser toward one, where estimates lie
        return np.append(root[0], shares)[:, None], np.array([0.1])


@frozen
class General(RegimeDynamics):
    """Each regime keeps its own share of its own DCC recursion's correlations."""

    name = "general"
    value_names = ["a", "b", "c"]

    def likelihood(self, data: Residuals, n_regimes: int, regime: Array | None) -> RegimeLikelihood:
        return GeneralLikelihood(data.long_run, data.dist, data.z, n_regimes, regime)

    def grid(self, root: Array) -> tuple[Array, Array]:
        speeds, spread = LocalDCC().grid(root)
        shares = dict.fromkeys([root[2], 1.0, 0.9, 0.75, 0.5, 0.2])
        return np.array([(*ab, c) for c in shares for ab in speeds]), np.append(spread, 0.1)


@frozen
class Level(RegimeDynamics):
    """Each regime raises or lowers the correlations of one DCC recursion."""

    name = "level"
    value_names = ["g"]
    shared_names = ["a", "b"]

    def likelihood(self, data: Residuals, n_regimes: int, regime: Array | None) -> RegimeLikelihood:
        return LevelLikelihood(data.levels, n_regimes, regime)

    def grid(self, root: Array) -> tuple[Array, Array]:
        steps = np.linspace(-1, 1, 41)
        levels = np.log1p(root[0]) + MAX_LEVEL * steps * np.abs(steps)
        g = np.expm1(levels[np.abs(levels) < MAX_LEVEL])
        return np.append(root[0], g)[:, None], 0.2 * (1 + root[:1])
