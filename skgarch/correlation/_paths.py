"""Simulating the correlations of many assets, with no factorization for each path.

After k steps, a scalar recursion's matrix is one that all paths share, plus the cross products of
the path's own k shocks. So a path carries only those shocks.

With S series of vectors v that the shocks give, the matrix of a path is

    Q[k] = shared(k) + sum over age < k and s of weights[age, s] * outer(v[k - 1 - age, s])

where outer(v) = v v'.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skgarch._model.correlations import Correlation
from skgarch._model.distributions import Distribution
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._model.structured import LowRank, Shared
from skgarch._numeric.compile import kernel, no_allocation
from skgarch._numeric.types import Array
from skgarch.correlation._fit import CorrelationFilter, CorrelationProcess, Sample

# For fewer assets, matrices that are written out are as fast.
MANY_TO_SHARE = 16
_KEPT_VALUES = 2**24  # of the shared matrices, which each group of paths needs again


class ComingMatrices(NamedTuple):
    """The coming matrices of a recursion that takes S cross products from each row."""

    shared: Callable[[int], Array]  # after so many steps, what is left without their products
    weights: Array  # (horizon, S) of the products, by their age
    # From residuals (paths, N) and the matrices' standard deviations, the vectors (paths, S, N)
    terms: Callable[[Array, Array], Array] = lambda z, sd: z[:, None][:, :0]


class PathState(NamedTuple):
    """The part of the recursion that belongs to one path."""

    terms: Array  # (horizon - 1, S, N) times the square roots of their weights
    sd: Array  # (N,) of its matrix
    step: Array  # (1,)


class SharedPast(CorrelationFilter):
    """Stands in for a process while it is simulated, one row at a time."""

    def __init__(self, origin: CorrelationProcess, coming: ComingMatrices) -> None:
        self.origin, self.coming = origin, coming
        self._kept: dict[int, Shared] = {}
        # Row k is the factor that takes a term to the age k. Weights that are zero stay so.
        roots = np.sqrt(coming.weights)
        self._aging = np.concatenate([roots[:1], roots[1:] / np.maximum(roots[:-1], 1e-300)])

    def run(self, states: PathState, sample: Sample, last_only: bool) -> Moments:
        assert last_only and sample.z.shape[1] <= 1
        if sample.z.shape[1]:
            self._take_in(states, sample.z[:, 0])
        forecast = self._forecast(states)
        return Moments(np.zeros(forecast.sd.shape), np.ones(forecast.sd.shape), forecast)

    def run_among(self, states: PathState, sample: Sample, assets: Array) -> Correlation:
        forecast = self._forecast(states).among(assets)
        self._take_in(states, sample.z[:, 0])
        return forecast

    def distribution(self) -> Distribution:
        return self.origin.distribution()

    def row_size(self, n_assets: int) -> int:
        return n_assets * 8

    def _take_in(self, states: PathState, z: Array) -> None:
        """Store each path's vectors from the residuals z (paths, N), and age all by one step."""
        step = int(states.step[0, 0])
        states.terms[:, step] = self.coming.terms(z, states.sd)
        diagonal = np.diag(self._shared(step + 1).matrix).copy()
        _age(states.terms, self._aging[step::-1].copy(), diagonal, states.sd)
        states.step[:] += 1

    def _forecast(self, states: PathState) -> LowRank:
        """Return the next row's correlations (paths, 1), as a view that the next row changes."""
        step, (n_paths, _, n_series, n) = int(states.step[0, 0]), states.terms.shape
        terms = states.terms[:, :step].reshape(n_paths, 1, step * n_series, n)
        return LowRank(self._shared(step), terms, states.sd[:, None])

    def _shared(self, step: int) -> Shared:
        """Return the shared matrix after so many steps. Early ones are kept for the next paths."""
        if step not in self._kept:
            self._kept[step] = Shared(self.coming.shared(step))
            if step * self._kept[step].matrix.size > _KEPT_VALUES:
                self._kept.pop(step - 1, None)
        return self._kept[step]


@kernel
@no_allocation
def _age(terms: Array, factors: Array, diagonal: Array, sd: Array) -> None:
    """Multiply each path's terms so far by their factors, and renew its standard deviations.

    `terms` is (paths, horizon - 1, S, N), `factors` is (steps so far, S), and `diagonal` (N,) is
    that of the shared matrix. For path p, step k, series s and asset i:

        terms[p, k, s, i] *= factors[k, s]
        sd[p, i] = sqrt(diagonal[i] + sum over k and s of terms[p, k, s, i] ** 2)
    """
    for p in range(len(terms)):
        total = sd[p]
        for i in range(len(total)):
            total[i] = diagonal[i]
        for k in range(len(factors)):
            for s in range(factors.shape[1]):
                term, factor = terms[p, k, s], factors[k, s]
                for i in range(len(total)):
                    term[i] *= factor
                    total[i] += term[i] * term[i]
        for i in range(len(total)):
            total[i] = math.sqrt(total[i])


def share_past(
    process: CorrelationProcess, state: State, coming: ComingMatrices
) -> tuple[CorrelationFilter, State]:
    """Put a `SharedPast` in the place of a process, unless the assets are few or the steps many."""
    sd = np.sqrt(np.diag(coming.shared(0)))
    n_assets, (horizon, n_series) = len(sd), coming.weights.shape
    if n_assets < MANY_TO_SHARE or coming.weights.size > 2 * n_assets:
        return process, state
    start = PathState(np.zeros((horizon - 1, n_series, n_assets)), sd, np.zeros(1, dtype=int))
    return SharedPast(process, coming), start
