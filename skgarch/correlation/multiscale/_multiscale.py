"""Dynamic correlations with several memories."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skgarch._io.options import choice, increasing, number
from skgarch._model.correlations import Correlation, Dense
from skgarch._model.distributions import Distribution, Elliptical
from skgarch._model.fitted import Outcome
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork, one_path
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._fit import (
    CorrelationFilter,
    CorrelationProcess,
    Sample,
    with_unit_variances,
)
from skgarch.correlation._likelihood import degrees_of_freedom, nu_names
from skgarch.correlation._long_run import representatives, warn_if_singular
from skgarch.correlation._pairs import count_correlations
from skgarch.correlation._paths import ComingMatrices, share_past
from skgarch.correlation.multiscale._likelihood import WeightLikelihood, all_weights
from skgarch.correlation.multiscale._memories import LARGEST_NEWS, Memories, MemoryState

_SCORED_ASSETS = 256
_NONE = np.zeros(0, dtype=int)
_HALF_LIVES = increasing(
    number(0.5, 1e6), 1, 10, "1 to 10 increasing numbers of rows, from 0.5 to a million"
)


@frozen
class MultiscaleProcess(CorrelationProcess):
    """A fitted MultiscaleDCC. theta is each moving average's weight, the identity's, and any nu."""

    memories: Memories
    scored: Array  # the assets whose likelihood chose theta
    dist: str
    theta: Array
    outcome: Outcome

    @property
    def start(self) -> MemoryState:
        return self.memories.start

    def weights(self) -> pd.Series:
        """Return all the weights, by name."""
        names = ["long_run", *(f"memory[{rows:g}]" for rows in self.memories.half_lives)]
        return pd.Series(self._weights, [*names, "identity"], name="weight")

    def run(self, states: MemoryState, sample: Sample, last_only: bool) -> Moments:
        earlier = self._run(states, sample.z, np.arange(0 if last_only else len(sample.labels)))
        last = self._correlate(self._mix(self._weights[:-1], states.matrices))[:, None]
        return with_unit_variances(last if last_only else np.concatenate([earlier, last], axis=1))

    def run_among(self, states: MemoryState, sample: Sample, assets: Array) -> Correlation:
        return Dense(self._run(states, sample.z, assets))

    def advance_in_bulk(self, state: MemoryState, z: Array) -> MemoryState:
        states = fork(state)
        self._run(states, z[None], _NONE)
        return one_path(states)

    def for_paths(self, state: MemoryState, horizon: int) -> tuple[CorrelationFilter, State]:
        weights = self._weights

        def shared(step: int) -> Array:
            matrix = self._mix(weights[:-1] * self.memories.kept(np.array(step)), state.matrices)
            return matrix + weights[-1] * np.eye(len(matrix))

        def terms(z: Array, sd: Array) -> Array:
            return np.clip(z[:, None], -LARGEST_NEWS, LARGEST_NEWS)

        by_age = self.memories.news_weights(np.arange(horizon)) @ weights[:-1, None]
        return share_past(self, state, ComingMatrices(shared, by_age, terms))

    def expected_paths(self, states: MemoryState, horizon: int) -> Array:
        """Forecast the correlations, with each coming cross product replaced by its forecast."""
        matrices, rates = states.matrices, self.memories.news_weights(np.array(0))[:, None, None]
        out = np.empty((len(matrices), horizon, *matrices.shape[2:]))
        for step in range(horizon):
            out[:, step] = self._correlate(self._mix(self._weights[:-1], matrices))
            matrices += rates * (out[:, step, None] - matrices)
        return out

    def distribution(self) -> Distribution:
        return Elliptical(degrees_of_freedom(self.dist, self.theta))

    def row_size(self, n_assets: int) -> int:
        return 2 * n_assets**2

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        return [*self.weights().index[1:], *nu_names(self.dist)], self.theta

    def scored_assets(self) -> Array:
        return self.scored

    def problem(self, sample: Sample) -> Problem:
        z = sample.z[:, self.scored]
        return WeightLikelihood(Memories.of(z, self.memories.half_lives), self.dist, z).problem()

    def refit(self, sample: Sample) -> MultiscaleProcess:
        return _estimate(self.memories.half_lives, self.dist, sample.z)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Correlation weights": self.weights().to_frame("correlation").T}

    @property
    def _weights(self) -> Array:
        return all_weights(self.theta, len(self.memories.half_lives))

    def _run(self, states: MemoryState, z: Array, assets: Array) -> Array:
        """Take z into the states, and return its rows' correlations among `assets`, if any."""
        rows = np.arange(z.shape[1]) if len(assets) else _NONE
        mixed = self.memories.run(states, z, self._weights[None, :-1], rows, assets)
        return self._correlate(mixed[:, :, 0])

    def _mix(self, shares: Array, matrices: Array) -> Array:
        return np.einsum("k,...kij->...ij", shares, matrices)

    def _correlate(self, mixed: Array) -> Array:
        """Add the identity's weight to mixed matrices, in place, and scale to a unit diagonal."""
        np.einsum("...ii->...i", mixed)[...] += self._weights[-1]
        return to_correlation(mixed)


@estimator
class MultiscaleDCC(BaseCorrelation[MultiscaleProcess]):
    r"""Dynamic correlations that mix several memories with a long run that keeps learning.

    .. math:: Q_t = w_0 L_t + \sum_k w_k E_{k,t} + w_I I, \qquad
        E_{k,t} = \lambda_k E_{k,t-1} + (1 - \lambda_k) z_{t-1} z_{t-1}'

    The forecast is :math:`Q_t` scaled to a unit diagonal, and residuals are clipped at 4.
    :math:`L_t` is the nonlinearly shrunk correlation matrix of all rows so far. It is renewed
    every 125 rows, or every N / 2 if that is more, in `predict` and `partial_fit` too. The
    weights sum to one. They maximize the full likelihood of a spread of rows and at most 256
    assets, under a weak prior. Later steps put each forecast in the place of its cross product.

    Parameters
    ----------
    half_lives : sequence of float, default=(10, 60, 250)
        Of the moving averages, in rows.
    dist : {"normal", "t"}, default="normal"
        Joint density of the residuals.

    Attributes
    ----------
    weights_ : Series
        Of the long-run matrix, each moving average, and the identity.
    correlation_ : ndarray of shape (N, N)
        The long-run matrix, as last renewed.

    See Also
    --------
    MultiscaleGARCH : The covariance model that is built on this one.
    DCC : One memory, and a fixed long run.

    Notes
    -----
    A missing cross product is replaced by its expectation given the rest of its row. The first half
    of the training rows starts from the long-run matrix of the second half, so that no row is
    scored under a matrix that has seen it. The identity's weight has a floor that rises with the
    share of tiny eigenvalues.

    References
    ----------
    Ledoit, O. and Wolf, M. (2022). Quadratic shrinkage for large covariance matrices.
    Bernoulli 28(3).

    Examples
    --------
    >>> from skgarch import GARCH, MultiscaleDCC
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> list(MultiscaleDCC().fit(residuals).weights_.index)
    ['long_run', 'memory[10]', 'memory[60]', 'memory[250]', 'identity']
    """

    half_lives: Sequence[float] = option((10, 60, 250), _HALF_LIVES)
    dist: str = option("normal", choice("normal", "t"))

    @property
    def weights_(self) -> pd.Series:
        """The weights of the long-run matrix, each moving average, and the identity."""
        return self._process.weights()

    @property
    def correlation_(self) -> Array:
        """The long-run correlation matrix as last renewed, of shape (N, N)."""
        return self._require_fitted().state.matrices[0].copy()

    def _estimate_process(self, sample: Sample) -> MultiscaleProcess:
        warn_if_singular(sample.z, sample.labels)
        return _estimate(np.array(self.half_lives, dtype=float), self.dist, sample.z)


def _estimate(half_lives: Array, dist: str, z: Array) -> MultiscaleProcess:
    memories, scored = Memories.of(z, half_lives), representatives(z, _SCORED_ASSETS)
    own = memories if len(scored) == z.shape[1] else Memories.of(z[:, scored], half_lives)
    found = WeightLikelihood(own, dist, z[:, scored]).maximize()
    outcome = Outcome.of(count_correlations(z.shape[1]) + len(found.theta), found)
    return MultiscaleProcess(memories, scored, dist, found.theta, outcome)
