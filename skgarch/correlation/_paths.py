"""Simulating the correlations of many assets, with no factorization for each path.

After k steps, a scalar recursion's matrix is one that all paths share, plus the cross products of
the path's own k shocks. So a path carries only those shocks.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple, NoReturn

import numpy as np

from skgarch._model.correlations import Correlation
from skgarch._model.distributions import Distribution
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._model.structured import LowRank, Shared
from skgarch._numeric.types import Array
from skgarch.correlation._fit import CorrelationProcess, Sample

# For fewer assets, matrices that are written out are as fast.
MANY_TO_SHARE = 16
_KEPT_VALUES = 2**24  # of the shared matrices, which each group of paths needs again


class Outlook(NamedTuple):
    """The coming matrices of a recursion that takes S cross products from each row."""

    shared: Callable[[int], Array]  # after so many steps, what is left without their products
    weights: Array  # (horizon, S) of the products, by their age
    # From residuals (paths, N) and the matrices' standard deviations, the vectors (paths, S, N)
    terms: Callable[[Array, Array], Array] = lambda z, sd: z[:, None][:, :0]


class PathState(NamedTuple):
    """What a path has of its own."""

    terms: Array  # (horizon - 1, S, N)
    step: Array  # (1,)


class SharedPast(CorrelationProcess):
    """Stands in for a process while it is simulated, one row at a time."""

    def __init__(self, origin: CorrelationProcess, outlook: Outlook) -> None:
        self.origin, self.outlook = origin, outlook
        self._kept: dict[int, Shared] = {}
        self._latest: tuple[PathState, int, LowRank] | None = None

    def run(self, states: PathState, sample: Sample, last_only: bool) -> Moments:
        assert last_only and sample.z.shape[1] <= 1
        if sample.z.shape[1]:
            self.run_among(states, sample, np.arange(len(sample.labels)))
        forecast = self._forecast(states)
        return Moments(np.zeros(forecast.sd.shape), np.ones(forecast.sd.shape), forecast)

    def run_among(self, states: PathState, sample: Sample, assets: Array) -> Correlation:
        forecast = self._forecast(states)
        states.terms[:, states.step[0, 0]] = self.outlook.terms(sample.z[:, 0], forecast.sd[:, 0])
        states.step[:] += 1
        return forecast.among(assets)

    def distribution(self) -> Distribution:
        return self.origin.distribution()

    def row_size(self, n_assets: int) -> int:
        return n_assets * (4 + self.outlook.weights.size)

    def parameters(self, labels: list[Hashable]) -> NoReturn:
        raise TypeError("Ask the process that is simulated.")

    def problem(self, sample: Sample) -> NoReturn:
        raise TypeError("Ask the process that is simulated.")

    refit = problem

    def _forecast(self, states: PathState) -> LowRank:
        """That (paths, 1) of the next row. Taking the row in needs it again."""
        step, (n_paths, _, n_series, n) = int(states.step[0, 0]), states.terms.shape
        if self._latest is None or self._latest[0] is not states or self._latest[1] != step:
            shared = self._kept.get(step) or Shared(self.outlook.shared(step))
            if step * n**2 < _KEPT_VALUES:
                self._kept[step] = shared
            terms = states.terms[:, :step] * np.sqrt(self.outlook.weights[:step][::-1, :, None])
            forecast = LowRank(shared, terms.reshape(n_paths, 1, step * n_series, n))
            self._latest = states, step, forecast
        return self._latest[2]


def share_past(
    process: CorrelationProcess, state: State, outlook: Outlook
) -> tuple[CorrelationProcess, State]:
    """Answer `for_paths`: with a `SharedPast`, unless the assets are few or the steps many."""
    n_assets, (horizon, n_series) = len(outlook.shared(0)), outlook.weights.shape
    if n_assets < MANY_TO_SHARE or outlook.weights.size > 2 * n_assets:
        return process, state
    start = PathState(np.zeros((horizon - 1, n_series, n_assets)), np.zeros(1, dtype=int))
    return SharedPast(process, outlook), start
