"""What happens within a regime of a correlation tree."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from skgarch._model.state import State
from skgarch._numeric.problem import Problem, Solution
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.correlation._long_run import LongRun
from skgarch.correlation.dcc._likelihood import DCCLikelihood, Variant
from skgarch.correlation.trees._rolling import RollingLikelihood


class Recursion(Protocol):
    """Some dynamics at their parameters, in all regimes."""

    @property
    def start(self) -> State: ...

    def correlate(self, states: State, z: Array, last_only: bool, regime: Array) -> Array:
        """Correlations of z (paths, m, N) and the next row, in the regimes (paths, m + 1)."""


class RegimeLikelihood(Protocol):
    """The likelihood of some dynamics. theta is each regime's values, then nu."""

    def problem(self) -> Problem: ...
    def maximize(self) -> Solution: ...
    def loglik(self, theta: Array) -> Array: ...
    def recursion(self, theta: Array) -> Recursion: ...


class RegimeDynamics(ABC):
    """One value of the option `dynamics`. Subclasses are frozen."""

    name: ClassVar[str]
    value_names: ClassVar[list[str]]  # a regime's parameters

    @abstractmethod
    def likelihood(
        self, long_run: LongRun, dist: str, z: Array, n_regimes: int, regime: Array | None
    ) -> RegimeLikelihood:
        """That of residuals whose rows are in these regimes."""

    @abstractmethod
    def grid(self, root: Array) -> tuple[Array, Array]:
        """The values (G, V) among which a leaf chooses, the root's first; and the prior's sd."""


@frozen
class LocalDCC(RegimeDynamics):
    """Each regime has its own DCC recursion."""

    name = "dcc"
    value_names = ["a", "b"]

    def likelihood(
        self, long_run: LongRun, dist: str, z: Array, n_regimes: int, regime: Array | None
    ) -> RegimeLikelihood:
        return DCCLikelihood(Variant(), long_run, dist, z, n_regimes, regime)

    def grid(self, root: Array) -> tuple[Array, Array]:
        # The limits leave room to move when the root has no dynamics, or is almost integrated.
        a, gap = max(root[0], 0.004), np.clip(1 - root[0] - root[1], 0.002, 0.1)
        points = [
            (x * a, 1 - x * a - y * gap) for x in (0.2, 0.5, 1, 2, 4) for y in (0.25, 1, 4, 16)
        ]
        grid = np.array([root[:2], (0.0, root[1]), *(point for point in points if point[1] >= 0)])
        return grid, np.array([a, max(1 - root[1], 0.01)])


@frozen
class WindowShare(RegimeDynamics):
    """Each regime keeps its own share of a rolling window's correlations."""

    name = "constant"
    value_names = ["c"]

    window: int

    def likelihood(
        self, long_run: LongRun, dist: str, z: Array, n_regimes: int, regime: Array | None
    ) -> RegimeLikelihood:
        return RollingLikelihood(self.window, long_run, dist, z, n_regimes, regime)

    def grid(self, root: Array) -> tuple[Array, Array]:
        shares = np.linspace(0, 1, 11) ** 0.6 * 0.999  # denser toward one, where estimates lie
        return np.append(root[0], shares)[:, None], np.array([0.1])
