"""Sequential conditional correlations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import scipy.linalg

from skgarch._io.options import FLAG, N_JOBS, NONE, VERBOSE, choice, either, number
from skgarch._numeric import search
from skgarch._numeric.compile import for_kernel
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.problem import Problem, Solution, conclude, differences
from skgarch._numeric.space import Space, make_space
from skgarch._numeric.special import LOG_2PI
from skgarch._numeric.types import Array, Record, State
from skgarch.base._docs import documented
from skgarch.correlation._base import BaseCorrelation, Sample
from skgarch.correlation._ccc import pair_names
from skgarch.correlation._long_run import choose_target
from skgarch.correlation.scc._recursion import (
    PROXIES,
    climb_pair,
    factorize,
    rotate_pair,
    score_pair,
)

Result = TypeVar("Result")

_LEAST_DECAY = 0.5
_STARTS = (0.95, 0.985, 0.995, 0.9985)
_SECONDS_PER_ROW = 1e-7  # to fit one pair


@documented()
class SCC(BaseCorrelation):
    r"""Sequential conditional correlations (Palandri 2004).

    The pairs (1, 2), (1, 3), ..., (2, 3), ... are fitted one at a time. Each has a smoother

    .. math:: \rho_t = \delta \rho_{t-1} + (1 - \delta) \psi_{t-1}

    of a realized correlation, after which its second series becomes
    :math:`(y_t - \rho_t x_t) / \sqrt{1 - \rho_t^2}`. Undoing these rotations gives a positive
    definite matrix, whatever the number of assets. The result depends on the order of the
    columns. A smoother starts at its pair's sample correlation, where a decay of one keeps it.
    Missing values are refused.

    Parameters
    ----------
    asymmetric : bool, default=False
        Give each pair a second decay, for the rows in which both series were negative.
    proxy : {"normalized", "clipped", "ratio"}, default="normalized"
        "normalized" smooths x y and both squares, and takes their correlation. The others are
        Palandri's: the product of the values clipped at one, and the smaller value over the
        larger. Both average about half of the true correlation.
    decay : float, default=None
        Use this decay, from 0.5 to 1, for all pairs, and estimate none.
    n_jobs : int, default=None
        Threads for the pairs that share their first series.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    $attributes

    Examples
    --------
    >>> from skgarch import GARCH, SCC
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> list(SCC().fit(residuals).params_["correlation"].index)
    ['decay[x0,x1]', 'decay[x0,x2]', 'decay[x1,x2]']
    """

    _rules = {
        "asymmetric": FLAG,
        "proxy": choice(*PROXIES),
        "decay": either(NONE, number(_LEAST_DECAY, 1)),
        "n_jobs": N_JOBS,
        "verbose": VERBOSE,
    }
    _accepts_missing = False

    def __init__(
        self,
        *,
        asymmetric: bool = False,
        proxy: str = "normalized",
        decay: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.asymmetric = asymmetric
        self.proxy = proxy
        self.decay = decay
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit_correlation(self, sample: Sample) -> Record:
        if self.asymmetric and self.decay is not None:
            raise ValueError("asymmetric=True estimates two decays, so decay must be None.")
        chosen = choose_target(sample.z, sample.labels, "sample", "full")
        kinds = ["decay", "decay_negative"][: 1 + bool(self.asymmetric)]
        by_pair = list(zip(*(pair_names(kind, sample.labels) for kind in kinds)))
        model = {
            "proxy": PROXIES.index(self.proxy),
            "n_decays": len(kinds),
            "target_shrinkage": chosen["target_shrinkage"],  # zero unless the matrix is singular
            "bounds": (_LEAST_DECAY, 1.0) if self.decay is None else (float(self.decay),) * 2,
            "names": [name for names in by_pair for name in names],
            "n_parameters": len(by_pair) * (1 + len(kinds) * (self.decay is None)),
        }
        return _fit_pairs(model, sample.z, self.n_jobs, bool(self.verbose))

    def _refit_correlation(self, model: Record, sample: Sample) -> Record:
        return _fit_pairs(model, sample.z, 1, False)

    def _correlate(
        self, model: Record, states: State, z: Array, drivers: Array, last_only: bool
    ) -> Array:
        n_paths, m, n = z.shape
        factors = np.zeros((n_paths, 1 if last_only else m + 1, n, n))
        series, decays = np.array(z.transpose(0, 2, 1), order="C"), _by_pair(model, model["theta"])
        factorize(series, decays, model["proxy"], states[0], factors)
        correlation = factors @ factors.swapaxes(-1, -2)
        correlation *= 1 - model["target_shrinkage"]
        np.einsum("...ii->...i", correlation)[...] = 1.0
        return correlation

    def _equations(self, model: Record, sample: Sample) -> Problem:
        """Each pair's own scores. Its curvature takes the rotations before it as known."""
        z, size = sample.z, model["n_decays"]

        def rows(x: Array, y: Array, decay: Array, state: Array) -> Array:
            out = np.empty((3, len(x)))
            score_pair(x, y, decay, model["proxy"], state, out)
            return out[: 1 + size]

        def bend(x: Array, y: Array, decay: Array, state: Array) -> Array:
            space = _space(model, size)
            hessian = differences(lambda d: rows(x, y, d, state)[1:].sum(axis=1), decay, space)
            return -0.5 * (hessian + hessian.T)

        def at(theta: Array, quantity: Callable[..., Array]) -> list[Array]:
            decays = _by_pair(model, theta)
            return _sweep(model, z, lambda k, x, y, s: (decays[k], quantity(x, y, decays[k], s)))

        def scores(theta: Array) -> tuple[Array, Array]:
            pairs = np.array(at(theta, rows))
            loglik = pairs[:, 0].sum(axis=0) - 0.5 * (LOG_2PI + z * z).sum(axis=1)
            return loglik, pairs[:, 1:].reshape(len(theta), -1).T

        space = _space(model, len(model["theta"]))
        return Problem(scores, space, lambda theta: scipy.linalg.block_diag(*at(theta, bend)))

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        decays = _by_pair(model, model["theta"])
        row = {"pairs": len(decays), "constant_pairs": int((decays == 1).all(axis=1).sum())}
        return {"Correlation": pd.DataFrame([row], ["correlation"])}


def _by_pair(model: Record, theta: Array) -> Array:
    return for_kernel(theta.reshape(-1, model["n_decays"]))


def _space(model: Record, size: int) -> Space:
    return make_space([model["bounds"][0]] * size, [model["bounds"][1]] * size)


def _sweep(
    model: Record,
    z: Array,
    visit: Callable[[int, Array, Array, Array], tuple[Array, Result]],
    n_jobs: int | None = 1,
    verbose: bool = False,
) -> list[Result]:
    """Go through the pairs. `visit(pair, x, y, first state)` gives its decays, and a result."""
    series, results = np.array(z.T, order="C"), list[Result]()

    def handle(x: Array, item: tuple[int, Array]) -> Result:
        pair, y = item
        state = np.array([x @ y, x @ x + 1e-12, y @ y + 1e-12]) / len(x)
        if PROXIES[model["proxy"]] != "normalized":
            state = np.array([state[0] / np.sqrt(state[1] * state[2]), 1.0, 1.0])
        decay, result = visit(pair, x, y, state)
        rotate_pair(x, y, decay, model["proxy"], state)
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


def _fit_pairs(model: Record, z: Array, n_jobs: int | None, verbose: bool) -> Record:
    proxy, size = model["proxy"], model["n_decays"]
    space, report = _space(model, size), search.report_address()
    starts = np.repeat(_STARTS, size).reshape(-1, size)

    def fit(pair: int, x: Array, y: Array, state: Array) -> tuple[Array, tuple[Solution, Array]]:
        rows = np.empty((1, len(x)))

        def value(decay: Array) -> float:
            return score_pair(x, y, decay, proxy, state, rows)

        # The sample correlation nearly always makes a decay of one a local maximum.
        best = Solution(space.upper, value(space.upper), True, 1)
        if space.lower[0] < space.upper[0]:
            found = search.new_search(max(starts, key=value), space, 1e-8, 200)
            inside = conclude(found, climb_pair(x, y, proxy, state, report, found, space))
            best = inside if inside.loglik > best.loglik else best
        return best.theta, (best, state)

    pairs = _sweep(model, z, fit, n_jobs, verbose)
    return {
        **model,
        "theta": np.array([found.theta for found, _ in pairs]).ravel(),
        "start": [np.array([state for _, state in pairs]).reshape(-1, 3)],
        "converged": all(found.converged for found, _ in pairs),
        "n_iter": max((found.n_iter for found, _ in pairs), default=1),
    }
