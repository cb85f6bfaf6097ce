"""A fitted SCC, and its estimation pair by pair."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import scipy.linalg

from skgarch._model.fitted import Outcome
from skgarch._model.moments import Moments
from skgarch._numeric import search
from skgarch._numeric.compile import for_kernel
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.problem import Problem, Solution, conclude, differences
from skgarch._numeric.space import Space, count_free, make_space
from skgarch._numeric.special import LOG_2PI
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._fit import CorrelationProcess, Sample, with_unit_variances
from skgarch.correlation._pairs import pair_names
from skgarch.correlation.scc._recursion import (
    PROXIES,
    factorize,
    optimize_pair,
    rotate_pair,
    score_pair,
)

_Result = TypeVar("_Result")

_STARTS = (0.95, 0.985, 0.995, 0.9985)  # decays, from two weeks to two years of daily rows
_SECONDS_PER_ROW = 1e-7  # to fit one pair


@savable
class Smoother(NamedTuple):
    """What the smoothers of all pairs share."""

    proxy: int  # its place in PROXIES
    n_decays: int
    least_decay: float
    largest_decay: float

    def space(self, size: int) -> Space:
        """Return the bounds of `size` decays."""
        return make_space([self.least_decay] * size, [self.largest_decay] * size)


@frozen
class SCCProcess(CorrelationProcess):
    """A smoother for each pair. Its state (pairs, 3) is their moments of x y, x x and y y."""

    bridges_gaps = False

    smoother: Smoother
    shrinkage: float  # zero unless the residuals' matrix is singular
    decays: Array  # (pairs, n_decays)
    start: Array
    outcome: Outcome

    def run(self, states: Array, sample: Sample, last_only: bool) -> Moments:
        n_paths, m, n = sample.z.shape
        factors = np.zeros((n_paths, 1 if last_only else m + 1, n, n))
        series = np.array(sample.z.transpose(0, 2, 1), order="C")
        factorize(series, for_kernel(self.decays), self.smoother.proxy, states, factors)
        correlation = factors @ factors.swapaxes(-1, -2)
        correlation *= 1 - self.shrinkage
        np.einsum("...ii->...i", correlation)[...] = 1.0
        return with_unit_variances(correlation)

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        kinds = ["decay", "decay_negative"][: self.smoother.n_decays]
        by_pair = zip(*(pair_names(kind, labels) for kind in kinds))
        return [name for names in by_pair for name in names], self.decays.ravel()

    def problem(self, sample: Sample) -> Problem:
        """State each pair's own scores. A pair's curvature takes earlier rotations as known."""
        z, smoother, size = sample.z, self.smoother, self.smoother.n_decays

        def terms(x: Array, y: Array, decay: Array, state: Array) -> Array:
            out = np.empty((3, len(x)))
            score_pair(x, y, decay, smoother.proxy, state, out)
            return out[: 1 + size]

        def curvature(x: Array, y: Array, decay: Array, state: Array) -> Array:
            space = smoother.space(size)
            hessian = differences(lambda d: terms(x, y, d, state)[1:].sum(axis=1), decay, space)
            return -0.5 * (hessian + hessian.T)

        def at(theta: Array, quantity: Callable[..., Array]) -> list[Array]:
            decays = for_kernel(theta.reshape(-1, size))
            return _sweep(smoother, z, lambda k, x, y, s: (decays[k], quantity(x, y, decays[k], s)))

        def scores(theta: Array) -> tuple[Array, Array]:
            pairs = np.array(at(theta, terms))
            loglik = pairs[:, 0].sum(axis=0) - 0.5 * (LOG_2PI + z * z).sum(axis=1)
            return loglik, pairs[:, 1:].reshape(len(theta), -1).T

        space = smoother.space(self.decays.size)
        return Problem(scores, space, lambda theta: scipy.linalg.block_diag(*at(theta, curvature)))

    def refit(self, sample: Sample) -> SCCProcess:
        return fit_pairs(self.smoother, self.shrinkage, sample.z, 1, False)

    def tables(self) -> dict[str, pd.DataFrame]:
        row = {
            "pairs": len(self.decays),
            "constant_pairs": int((self.decays == 1).all(axis=1).sum()),
        }
        return {"Correlation": pd.DataFrame([row], ["correlation"])}


def fit_pairs(
    smoother: Smoother, shrinkage: float, z: Array, n_jobs: int | None, verbose: bool
) -> SCCProcess:
    """Estimate each pair's decays in turn."""
    proxy, size = smoother.proxy, smoother.n_decays
    space, report = smoother.space(size), search.report_address()
    starts = np.repeat(_STARTS, size).reshape(-1, size)

    def fit(pair: int, x: Array, y: Array, state: Array) -> tuple[Array, tuple[Solution, Array]]:
        terms = np.empty((1, len(x)))

        def value(decay: Array) -> float:
            return score_pair(x, y, decay, proxy, state, terms)

        # The sample correlation nearly always makes a decay of one a local maximum.
        best = Solution(space.upper, value(space.upper), True, 1)
        if space.lower[0] < space.upper[0]:
            found = search.new_search(max(starts, key=value), space, 1e-8, 200)
            inside = conclude(found, optimize_pair(x, y, proxy, state, report, found, space))
            best = inside if inside.loglik > best.loglik else best
        return best.theta, (best, state)

    pairs = _sweep(smoother, z, fit, n_jobs, verbose)
    per_pair = 1 + count_free(space)  # its first correlation, and its decays
    return SCCProcess(
        smoother=smoother,
        shrinkage=shrinkage,
        decays=np.array([found.theta for found, _ in pairs]).reshape(-1, size),
        start=np.array([state for _, state in pairs]).reshape(-1, 3),
        outcome=Outcome.joined([Outcome(0), *(Outcome.of(per_pair, found) for found, _ in pairs)]),
    )


def _sweep(
    smoother: Smoother,
    z: Array,
    visit: Callable[[int, Array, Array, Array], tuple[Array, _Result]],
    n_jobs: int | None = 1,
    verbose: bool = False,
) -> list[_Result]:
    """Visit the pairs in order, and rotate each with the decays that the visit returns.

    `visit(pair, x, y, starting state)` returns the pair's decays and a result. The results are
    returned in a list.
    """
    series, results = np.array(z.T, order="C"), list[_Result]()

    def handle(x: Array, item: tuple[int, Array]) -> _Result:
        pair, y = item
        state = np.array([x @ y, x @ x + 1e-12, y @ y + 1e-12]) / len(x)
        if PROXIES[smoother.proxy] != "normalized":
            state = np.array([state[0] / np.sqrt(state[1] * state[2]), 1.0, 1.0])
        decay, result = visit(pair, x, y, state)
        rotate_pair(x, y, decay, smoother.proxy, state)
        return result

    stages: Iterable[Any] = range(len(series) - 1)
    if verbose:
        from tqdm.auto import tqdm

        stages = tqdm(stages, desc="SCC")
    for i in stages:
        items = list(enumerate(series[i + 1 :], len(results)))
        seconds = _SECONDS_PER_ROW * len(z) * len(items)
        results += thread_map(functools.partial(handle, series[i]), items, n_jobs, seconds)
    return results
