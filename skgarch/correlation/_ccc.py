"""Constant conditional correlation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from skgarch._model.fitted import Outcome
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.problem import Problem, Solution, differences, maximize
from skgarch._numeric.space import join_spaces, make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator
from skgarch.correlation._fit import (
    CorrelationFilter,
    Sample,
    with_unit_variances,
)
from skgarch.correlation._likelihood import NU_START, nu_names, nu_space, score_rows
from skgarch.correlation._long_run import LongRun
from skgarch.correlation._matrices import to_entries
from skgarch.correlation._pairs import count_correlations, pair_names
from skgarch.correlation._paths import ComingMatrices, share_past
from skgarch.correlation._reverting import RevertingCorrelation, RevertingProcess


@frozen
class CCCProcess(RevertingProcess):
    """One matrix for all rows. theta holds only nu, if there is one."""

    @property
    def start(self) -> State:
        return ()

    def run(self, states: State, sample: Sample, last_only: bool) -> Moments:
        n_paths, m, n = sample.z.shape
        shape = (n_paths, 1 if last_only else m + 1, n, n)
        return with_unit_variances(np.broadcast_to(self.long_run_correlation(), shape))

    def for_paths(self, state: State, horizon: int) -> tuple[CorrelationFilter, State]:
        matrix = self.long_run_correlation()
        return share_past(self, state, ComingMatrices(lambda step: matrix, np.zeros((horizon, 0))))

    def expected_paths(self, states: State, horizon: int) -> Array:
        return np.tile(self.long_run_correlation(), (1, horizon, 1, 1))

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        rho = to_entries(self.long_run_correlation())
        return pair_names("rho", labels) + nu_names(self.dist), np.append(rho, self.theta)

    def refit(self, sample: Sample) -> CCCProcess:
        return _estimate(self.rechosen(sample), self.dist, sample.z)

    def problem(self, sample: Sample) -> Problem:
        """State the moment equations of the correlations, and the score of any nu.

        For a pair (i, j), a row's equation is weight * (z_i z_j - rho * (z_i ** 2 + z_j ** 2) / 2),
        with the product shrunk as the matrix was. The weight makes the equation's curvature equal
        its variance, as it is for the score of a likelihood.
        """
        first, second = np.triu_indices(len(sample.labels), 1)
        z = sample.z / np.sqrt(np.nanmean(sample.z**2, axis=0))
        cross = (1 - self.shrinkage) * np.nan_to_num(z[:, first] * z[:, second])
        size = 0.5 * np.nan_to_num(z[:, first] ** 2 + z[:, second] ** 2)
        rho = self.long_run_correlation()[first, second]
        weight = (1 - rho**2) ** -2
        if self.dist == "t":  # Fat tails make the moments less precise.
            weight = size.sum(axis=0) / np.maximum(((cross - rho * size) ** 2).sum(axis=0), 1e-12)
        tail, n_pairs = _tail_problem(self.long_run.of(sample.z), sample.z), len(first)

        def scores(theta: Array) -> tuple[Array, Array]:
            moments = weight * (cross - theta[:n_pairs] * size)
            if self.dist == "normal":
                return np.zeros(len(z)), moments
            loglik, by_nu = tail.scores(theta[n_pairs:])
            return loglik, np.hstack([moments, by_nu])

        def curvature(theta: Array) -> Array:
            nu = theta[n_pairs:]
            nu_curvature: Any = (
                -differences(lambda t: tail.scores(t)[1].sum(), nu, tail.space) if len(nu) else []
            )
            return np.diag(np.append(weight * size.sum(axis=0), nu_curvature))

        space = make_space([-np.inf] * n_pairs, [np.inf] * n_pairs)
        return Problem(scores, join_spaces(space, nu_space(self.dist)), curvature)


@estimator
class CCC(RevertingCorrelation[CCCProcess]):
    """Constant conditional correlation (Bollerslev 1990).

    The matrix is the second moment of the residuals, scaled to a unit diagonal. A likelihood is
    maximized only for the degrees of freedom of `dist="t"`.

    See Also
    --------
    DCC : Correlations that follow the latest residuals.
    TwoStepGARCH : Fits it to returns, after a volatility model.

    References
    ----------
    Bollerslev, T. (1990). Modelling the coherence in short-run nominal exchange rates: a
    multivariate generalized ARCH model. Review of Economics and Statistics 72(3).

    Examples
    --------
    >>> from skgarch import CCC, GARCH
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> CCC().fit(residuals).correlation_.shape
    (3, 3)
    """

    def _slides(self) -> bool:
        return True

    def _estimate_process(self, sample: Sample) -> CCCProcess:
        return _estimate(self._long_run(sample), self.dist, sample.z)


def _estimate(long_run: LongRun, dist: str, z: Array) -> CCCProcess:
    found = Solution(np.zeros(0), 0.0, True, 1)
    if dist == "t":
        found = maximize(_tail_problem(long_run, z), np.array([NU_START]))
    outcome = Outcome.of(count_correlations(z.shape[1]) + len(found.theta), found)
    return CCCProcess(long_run, dist, found.theta, outcome)


def _tail_problem(long_run: LongRun, z: Array) -> Problem:
    """State the estimation of nu alone, with the correlations held at the long-run matrix."""
    pairs = long_run.pairs

    def scores(theta: Array) -> tuple[Array, Array]:
        q = np.tile(pairs.pack(long_run.matrix), (len(z), 1))
        loglik, _, by_nu = score_rows(q, z, pairs, theta[0], differentiate=False)
        return loglik, by_nu[:, None]

    return Problem(scores, nu_space("t"))
