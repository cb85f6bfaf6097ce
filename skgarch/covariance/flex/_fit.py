"""A fitted FlexGARCH, and its estimation."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.messages import warn
from skgarch._model.correlations import Dense
from skgarch._model.fitted import Errors, FittedModel, Name, Outcome, Parameters
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork
from skgarch._numeric.linalg import to_correlation, to_covariance
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.problem import influence
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._matrices import to_entries
from skgarch.correlation._pairs import all_pairs, pair_names
from skgarch.covariance._elementwise import ElementWeights, run_elementwise
from skgarch.covariance.flex._pairs import Margins, fit_pair, pair_problem
from skgarch.volatility._fit import VolatilityFit

MAX_FLEX_PERSISTENCE = 0.9999  # C / (1 - B) has to exist.
# The off-diagonal of C / (1 - B) shrinks by this share, to make it strictly definite.
_DEFINITE = 1e-6
_SECONDS_PER_ROW = 3e-7  # to fit one pair


@savable
class FlexState(NamedTuple):
    """What FlexGARCH carries from row to row."""

    variances: State
    matrix: Array  # H, packed, in units of `scale`


@frozen
class FlexFit(FittedModel):
    """GARCH variances, and the correlations of an element-wise recursion."""

    variances: VolatilityFit
    scale: Array  # (N,) the training volatilities
    pair_estimates: Array  # (pairs, 3) before the matrices were made semidefinite
    shrinkage: float  # zero unless the returns' matrix is singular
    matrices: Array  # (3, N, N) C, A and B, in units of `scale`
    first_matrix: Array
    outcome: Outcome

    @property
    def targets(self) -> Array:
        return self.variances.targets

    @property
    def start(self) -> FlexState:
        return FlexState(self.variances.start, self.first_matrix)

    @property
    def drivers(self) -> list[int]:
        return self.variances.drivers

    @property
    def bridges_gaps(self) -> bool:
        return False

    @property
    def row_size(self) -> int:
        return super().row_size + self.variances.row_size

    def in_units_of_returns(self) -> Array:
        """Return C, A and B in the units of the returns, shape (3, N, N)."""
        matrices = self.matrices.copy()
        matrices[0] *= np.outer(self.scale, self.scale)
        return matrices

    def run(self, states: FlexState, rows: Array, last_only: bool = False) -> Moments:
        margins = self.variances.run(states.variances, rows)
        shocks = (rows[:, :, self.targets] - margins.mean[:, :-1]) / self.scale
        matrices = run_elementwise(self._weights, states.matrix, shocks, last_only)[1]
        return margins.take(np.s_[:, -matrices.shape[1] :])._replace(correlation=Dense(matrices))

    def expected_paths(self, states: FlexState, horizon: int) -> Moments:
        margins = self.variances.expected_paths(states.variances, horizon)
        assert margins is not None
        constant, news, carry = self._weights
        # In expectation, news is the matrix itself.
        weights = ElementWeights(constant, 0 * news, news + carry)
        unseen = np.zeros((len(states.matrix), horizon - 1, len(self.scale)))
        matrices = run_elementwise(weights, states.matrix, unseen, False)[1]
        return margins._replace(correlation=Dense(matrices))

    def impulse_response(self, horizon: int) -> Array | None:
        return self.variances.impulse_response(horizon)

    def typical_states(self, training_rows: Array) -> list[State]:
        constant, news, carry = self._weights
        if (news + carry).max() >= MAX_FLEX_PERSISTENCE - 1e-6:
            return super().typical_states(training_rows)
        long_run = constant / (1 - news - carry)
        levels = long_run[: len(self.scale)] * self.scale**2
        # GARCH's state is the next variance less its constant.
        variances = tuple(
            margin.start._replace(equation=level - margin.variance_parameters[:1])
            for margin, level in zip(self.variances.margins, levels)
        )
        return [FlexState(variances, long_run)]

    def parameters(self) -> Parameters:
        by_kind = [pair_names(kind, self.variances.labels) for kind in ("omega", "alpha", "beta")]
        names: list[Name] = [("covariance", name) for triple in zip(*by_kind) for name in triple]
        values = to_entries(self.in_units_of_returns()).T.ravel()
        return self.variances.parameters().then(Parameters(names, values))

    def errors(self, rows: Array, method: str) -> Errors:
        margins, scale = _margins(self.variances, rows)
        parts = [self.variances.errors(rows, method)]
        for (i, j), theta in zip(itertools.combinations(range(len(scale)), 2), self.pair_estimates):
            found = influence(pair_problem(margins, i, j), theta)
            errors = found.std_errors(method) * [scale[i] * scale[j], 1, 1]
            parts.append(Errors(errors, found.on_bound))
        return Errors.joined(parts)

    def refit(self, rows: Array) -> FlexFit:
        return fit_covariances(self.variances.refit(rows), rows, self.shrinkage, 1, None)

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.variances.tables()

    @cached_property
    def _weights(self) -> ElementWeights:
        return ElementWeights(*all_pairs(len(self.scale)).pack(self.matrices))


def fit_covariances(
    variances: VolatilityFit,
    rows: Array,
    shrinkage: float,
    n_jobs: int | None,
    progress: str | None,
) -> FlexFit:
    """Fit each pair with its variances held, then make the matrices semidefinite."""
    margins, scale = _margins(variances, rows)
    pairs = list(itertools.combinations(range(len(scale)), 2))
    seconds = _SECONDS_PER_ROW * len(rows) * len(pairs)
    fits = thread_map(lambda pair: fit_pair(margins, *pair), pairs, n_jobs, seconds, progress)
    labels = variances.labels
    failed = [(labels[i], labels[j]) for (i, j), fit in zip(pairs, fits) if not fit.converged]
    if failed:
        warn(f"FlexGARCH did not converge for the pair(s) {failed[:10]}.", ConvergenceWarning)
    estimates = np.array([fit.theta for fit in fits]).reshape(-1, 3)
    raw = margins.theta.T[:, None] * np.eye(len(scale))
    first, second = np.triu_indices(len(scale), 1)
    raw[:, first, second] = raw[:, second, first] = estimates.T
    # C / (1 - B) is the floor that H would fall to without news.
    floor, news, carry = map(nearest_semidefinite, (raw[0] / (1 - raw[2]), raw[1], raw[2]))
    floor = (1 - _DEFINITE) * floor + _DEFINITE * np.diag(np.diag(floor))
    # Shrinking these three shrinks every H by as much.
    kept = np.where(np.eye(len(scale)), 1.0, 1 - shrinkage)
    floor, news, excess = kept * floor, kept * news, kept * margins.excess
    return FlexFit(
        variances=variances,
        scale=scale,
        pair_estimates=estimates,
        shrinkage=shrinkage,
        matrices=np.array([floor * (1 - carry), news, carry]),
        first_matrix=all_pairs(len(scale)).pack(floor + excess),
        outcome=Outcome.joined([variances.outcome, *(Outcome.of(3, fit) for fit in fits)]),
    )


def nearest_semidefinite(matrix: Array) -> Array:
    """Find the nearest positive semidefinite matrix with the same diagonal (Higham 2002)."""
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


def _margins(variances: VolatilityFit, rows: Array) -> tuple[Margins, Array]:
    """Return the univariate fits that the pairs need, and the scale (N,) of each asset's shocks."""
    moments = variances.run(fork(variances.start), rows[None]).take(np.s_[0, :-1])
    residuals = rows[:, variances.targets] - moments.mean
    scale = np.sqrt(np.mean(residuals**2, axis=0))
    shocks = residuals / scale
    theta = np.array([margin.variance_parameters for margin in variances.margins])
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
