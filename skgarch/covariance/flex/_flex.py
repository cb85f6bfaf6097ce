"""Flexible multivariate GARCH."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.messages import warn
from skgarch._io.options import FLAG, N_JOBS, VERBOSE, integer
from skgarch._numeric.linalg import to_correlation, to_covariance
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.problem import influence
from skgarch._numeric.types import Array, Moments, Record, State, fork
from skgarch.base._recursion import Errors, Name
from skgarch.correlation._ccc import pair_names
from skgarch.correlation._pairs import all_pairs
from skgarch.covariance._base import BaseCovariance, documented, singular_shrinkage
from skgarch.covariance._elementwise import Weights, run_elementwise
from skgarch.covariance.flex._pairs import Margins, fit_pair, pair_problem
from skgarch.volatility._base import split
from skgarch.volatility.equations._garch import GARCH

_MAX_PERSISTENCE = 0.9999  # C / (1 - B) has to exist
_DEFINITE = 1e-6  # share by which its off-diagonal shrinks, to make it strictly definite
_SECONDS_PER_ROW = 3e-7
# Runs the record of the variances; only fitting reads an estimator's options.
_VARIANCES = GARCH()


@documented
class FlexGARCH(BaseCovariance):
    r"""Diagonal vech GARCH, fitted pair by pair (Ledoit, Santa-Clara and Wolf 2003).

    .. math:: H_{t+1} = C + A \circ e_t e_t' + B \circ H_t

    The diagonals come from univariate fits, and each other entry from a bivariate fit. Then
    :math:`C / (1 - B)`, A and B move to the nearest positive semidefinite matrices with the same
    diagonals, which makes H positive definite. Forecasts are exact and in closed form. The
    standard errors of a pair are those of its own fit, with the variances taken as given.
    Missing values are refused.

    Parameters
    ----------
    $targets
    fit_intercept : bool, default=True
        Give each asset's mean a constant.
    ar_lags : int, default=0
        Own lags in each asset's mean.
    n_jobs : int, default=None
        Threads over the assets, and then over the pairs.
    verbose : int, default=0
        Show a progress bar over the pairs.

    Attributes
    ----------
    omega_, alpha_, beta_ : ndarray of shape (N, N)
        The matrices C, A and B.
    $attributes

    Examples
    --------
    >>> from skgarch import FlexGARCH
    >>> from skgarch.datasets import make_dcc
    >>> FlexGARCH(ar_lags=1).fit(make_dcc(n_assets=10, random_state=0)).n_parameters_
    185
    """

    _rules = {
        "fit_intercept": FLAG,
        "ar_lags": integer(0, 250),
        "n_jobs": N_JOBS,
        "verbose": VERBOSE,
    }
    _accepts_missing = False

    def __init__(
        self,
        *,
        targets: Any = None,
        fit_intercept: bool = True,
        ar_lags: int = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.targets = targets
        self.fit_intercept = fit_intercept
        self.ar_lags = ar_lags
        self.n_jobs = n_jobs
        self.verbose = verbose

    @property
    def omega_(self) -> Array:
        """The matrix C, of shape (N, N)."""
        return _matrices(self._model)[0]

    @property
    def alpha_(self) -> Array:
        """The matrix A, of shape (N, N)."""
        return _matrices(self._model)[1]

    @property
    def beta_(self) -> Array:
        """The matrix B, of shape (N, N)."""
        return _matrices(self._model)[2]

    def _estimate(self, rows: Array, schema: Record, targets: Array) -> Record:
        shrinkage = singular_shrinkage(rows[:, targets], [schema["labels"][k] for k in targets])
        variances = GARCH(
            fit_intercept=self.fit_intercept,
            ar_lags=self.ar_lags,
            max_persistence=_MAX_PERSISTENCE,
            n_jobs=self.n_jobs,
        )._estimate(rows, schema, targets)
        progress = "FlexGARCH" if self.verbose else None
        return _fit_pairs(variances, rows, shrinkage, self.n_jobs, progress)

    def _refit(self, model: Record, rows: Array, schema: Record) -> Record:
        variances = _VARIANCES._refit(model["variances"], rows, schema)
        return _fit_pairs(variances, rows, model["target_shrinkage"], 1, None)

    def _run(self, model: Record, states: State, rows: Array, last_only: bool = False) -> Moments:
        margins = _VARIANCES._run(model["variances"], states[:-1], rows)
        shocks = (rows[:, :, model["targets"]] - margins.mean[:, :-1]) / model["scale"]
        weights = Weights(*all_pairs(len(model["scale"])).pack(model["matrices"]))
        correlation = run_elementwise(weights, states[-1], shocks, last_only)[1]
        return margins.take(np.s_[:, -correlation.shape[1] :])._replace(correlation=correlation)

    def _row_size(self, model: Record) -> int:
        return len(model["targets"]) ** 2 + _VARIANCES._row_size(model["variances"])

    def _expected(self, model: Record, state: State, horizon: int) -> Moments:
        margins = _VARIANCES._expected(model["variances"], state, horizon)
        n_assets = len(model["scale"])
        assert margins is not None
        constant, news, carry = all_pairs(n_assets).pack(model["matrices"])
        # In expectation, news is the matrix itself.
        weights = Weights(constant, 0 * news, news + carry)
        unseen = np.zeros((1, horizon - 1, n_assets))
        correlation = run_elementwise(weights, fork(state)[-1], unseen, False)[1]
        return margins._replace(correlation=correlation[0])

    def _impulse_response(self, model: Record, horizon: int) -> Array | None:
        return _VARIANCES._impulse_response(model["variances"], horizon)

    def _typical_states(self) -> State:
        model = self._model
        constant, news, carry = all_pairs(len(model["scale"])).pack(model["matrices"])
        long_run, states = constant / (1 - news - carry), []
        for unit, level in zip(
            model["variances"]["units"], long_run[: len(model["scale"])] * model["scale"] ** 2
        ):
            # GARCH's state is the next variance less its constant.
            states += [unit["lags"]["start"], np.array([level - split(unit)[1][0]])]
        if (news + carry).max() < _MAX_PERSISTENCE - 1e-6:
            return fork([*states, long_run])
        return super()._typical_states()

    def _parameters(self, model: Record) -> tuple[list[Name], Array]:
        names, values = _VARIANCES._parameters(model["variances"])
        labels = [unit["label"] for unit in model["variances"]["units"]]
        by_kind = [pair_names(kind, labels) for kind in ("omega", "alpha", "beta")]
        names += [("covariance", name) for triple in zip(*by_kind) for name in triple]
        first, second = np.triu_indices(len(labels), 1)
        return names, np.append(values, _matrices(model)[:, first, second].T)

    def _errors(self, model: Record, rows: Array, method: str) -> Errors:
        margins, scale = _margins(model["variances"], rows)
        parts = [_VARIANCES._errors(model["variances"], rows, method)]
        for (i, j), theta in zip(itertools.combinations(range(len(scale)), 2), model["pair_fits"]):
            found = influence(pair_problem(margins, i, j), theta)
            errors = found.std_errors(method) * [scale[i] * scale[j], 1, 1]
            parts.append(Errors(errors, found.on_bound))
        return Errors(*map(np.concatenate, zip(*parts)))

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        return _VARIANCES._tables(model["variances"])


def nearest_semidefinite(matrix: Array) -> Array:
    """The nearest positive semidefinite matrix with the same diagonal (Higham 2002)."""
    diagonal, current, correction = np.diag(matrix), matrix, np.zeros(matrix.shape)
    for _ in range(1000):
        values, vectors = np.linalg.eigh(current - correction)
        projected = (vectors * np.maximum(values, 0)) @ vectors.T
        correction = projected - (current - correction)
        current = projected + np.diag(diagonal - np.diag(projected))
        if np.abs(current - projected).max() <= 1e-10 * diagonal.max():
            break
    # Scaling meets the diagonal exactly, and stays semidefinite wherever the loop stopped.
    ratio = diagonal / np.maximum(np.diag(projected), 1e-300)
    scaled = 0.5 * (projected + projected.T) * np.outer(np.sqrt(ratio), np.sqrt(ratio))
    np.fill_diagonal(scaled, diagonal)
    return scaled


def _matrices(model: Record) -> Array:
    """C, A and B in the caller's units."""
    matrices = model["matrices"].copy()
    matrices[0] *= np.outer(model["scale"], model["scale"])
    return matrices


def _margins(variances: Record, rows: Array) -> tuple[Margins, Array]:
    """What the pairs are fitted to, and the scale of each asset's shocks."""
    moments = _VARIANCES._run(variances, fork(variances["start"]), rows[None]).take(np.s_[0, :-1])
    residuals = rows[:, variances["targets"]] - moments.mean
    scale = np.sqrt(np.mean(residuals**2, axis=0))
    shocks, theta = residuals / scale, np.array([split(unit)[1] for unit in variances["units"]])
    theta[:, 0] /= scale**2
    c, _, b = theta.T
    # H stays definite only if it starts above C / (1 - B). A variance that starts below, as one
    # with no ARCH effect may, is raised for the purpose of the correlations.
    variance = moments.variance / scale**2
    excess, correlation = variance[0] - c / (1 - b), to_correlation(shocks.T @ shocks)
    for k in np.flatnonzero(excess < 0):
        variance[:, k] -= excess[k] * b[k] ** np.arange(len(rows))
    z = residuals / np.sqrt(moments.variance)
    series = (np.ascontiguousarray(part.T) for part in (shocks, z, np.sqrt(variance)))
    matrices = correlation, to_covariance(np.maximum(excess, 0), correlation)
    return Margins._make([*series, theta, *matrices]), scale


def _fit_pairs(
    variances: Record, rows: Array, shrinkage: float, n_jobs: int | None, progress: str | None
) -> Record:
    margins, scale = _margins(variances, rows)
    pairs = list(itertools.combinations(range(len(scale)), 2))
    seconds = _SECONDS_PER_ROW * len(rows) * len(pairs)
    fits = thread_map(lambda pair: fit_pair(margins, *pair), pairs, n_jobs, seconds, progress)
    labels = [unit["label"] for unit in variances["units"]]
    failed = [(labels[i], labels[j]) for (i, j), fit in zip(pairs, fits) if not fit.converged]
    if failed:
        warn(f"FlexGARCH did not converge for the pair(s) {failed[:10]}.", ConvergenceWarning)
    estimates = np.array([fit.theta for fit in fits]).reshape(-1, 3)
    raw = margins.theta.T[:, None] * np.eye(len(scale))
    first, second = np.triu_indices(len(scale), 1)
    raw[:, first, second] = raw[:, second, first] = estimates.T
    floor, news, carry = map(nearest_semidefinite, (raw[0] / (1 - raw[2]), raw[1], raw[2]))
    floor = (1 - _DEFINITE) * floor + _DEFINITE * np.diag(np.diag(floor))
    # Shrinking these three shrinks every H by as much.
    kept = np.where(np.eye(len(scale)), 1.0, 1 - shrinkage)
    floor, news, excess = kept * floor, kept * news, kept * margins.excess
    return {
        "variances": variances,
        "scale": scale,
        "pair_fits": estimates,
        "target_shrinkage": shrinkage,
        "matrices": np.array([floor * (1 - carry), news, carry]),
        "targets": variances["targets"],
        "drivers": variances["drivers"],
        "start": [*variances["start"], all_pairs(len(scale)).pack(floor + excess)],
        "n_parameters": variances["n_parameters"] + estimates.size,
        "converged": variances["converged"] and not failed,
        "n_iter": max([variances["n_iter"], *(fit.n_iter for fit in fits)]),
    }
