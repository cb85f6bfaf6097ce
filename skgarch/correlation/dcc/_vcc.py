"""Varying conditional correlation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.linalg

from skgarch._io.options import FLAG, NONE, either, integer
from skgarch._model.fitted import Outcome, half_life
from skgarch._model.moments import Moments
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, maximize
from skgarch._numeric.space import join_spaces, make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.correlation._fit import Sample, with_unit_variances
from skgarch.correlation._likelihood import (
    NU_START,
    degrees_of_freedom,
    nu_names,
    nu_space,
)
from skgarch.correlation._long_run import LongRun, shrink
from skgarch.correlation._pairs import Pairs, all_pairs, count_correlations
from skgarch.correlation._reverting import RevertingCorrelation, RevertingProcess
from skgarch.correlation.dcc._likelihood import MAX_PERSISTENCE
from skgarch.correlation.dcc._recursion import INTERCEPT, A, B
from skgarch.correlation.dcc._scores import Direction, News, Traced
from skgarch.correlation.dcc._vcc_recursion import (
    VCCRecursion,
    VCCState,
    mean_realized,
    realized,
    sources,
)

_LEAST_WINDOW = 5
# (a, b), from slow to fast
_STARTS = ((0.003, 0.995), (0.015, 0.975), (0.05, 0.9), (0.1, 0.5))


@frozen
class VCCProcess(RevertingProcess):
    """theta is a, b and perhaps g; then nu."""

    bridges_gaps = False

    window: int
    asymmetric: bool
    recursion: VCCRecursion

    @property
    def start(self) -> VCCState:
        return self.recursion.start

    def run(self, states: VCCState, sample: Sample, last_only: bool) -> Moments:
        return with_unit_variances(self.recursion.correlate(states, sample.z, last_only))

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        return ["a", "b", "g"][: 2 + self.asymmetric] + nu_names(self.dist), self.theta

    def problem(self, sample: Sample) -> Problem:
        return self._likelihood(sample.z).problem()

    def refit(self, sample: Sample) -> VCCProcess:
        return self._likelihood(sample.z).fit()

    def facts(self) -> dict[str, Any]:
        rate = float(self.theta[: 2 + self.asymmetric].sum())
        return {"window": self.window, "persistence": rate, "half_life": half_life(rate)}

    def _likelihood(self, z: Array) -> _Likelihood:
        return _Likelihood(self.window, self.asymmetric, self.long_run.of(z), self.dist, z)


@estimator
class VCC(RevertingCorrelation[VCCProcess]):
    r"""Varying conditional correlation (Tse and Tsui 2002), as Palandri (2004) writes it.

    .. math:: R_t = (1 - b) \bar R + a (\Psi_{t-1} - \bar \Psi) + b R_{t-1}

    :math:`\Psi` is the uncentred correlation matrix of the last `window` residuals, and the bars
    are training averages. Later steps are simulated. Missing values are refused.

    Parameters
    ----------
    window : int, default=None
        Rows in each realized correlation. None means the number of assets, and at least 5.
    asymmetric : bool, default=False
        Add :math:`g (\Upsilon_{t-1} - \bar \Upsilon)`, where :math:`\Upsilon` is :math:`\Psi` for
        the negative parts of the residuals.

    Attributes
    ----------
    window_ : int
        The window that was used.

    Examples
    --------
    >>> from skgarch import GARCH, VCC
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> list(VCC(asymmetric=True).fit(residuals).params_["correlation"].index)
    ['a', 'b', 'g']
    """

    window: int | None = option(None, either(NONE, integer(2, 10_000)))
    asymmetric: bool = option(False, FLAG)

    _accepts_missing = False

    @property
    def window_(self) -> int:
        """Rows in each realized correlation."""
        return self._process.window

    def _estimate_process(self, sample: Sample) -> VCCProcess:
        n_rows, n_assets = sample.z.shape
        window = self.window or min(max(n_assets, _LEAST_WINDOW), max(2, n_rows // 2))
        if window > n_rows:
            raise ValueError(f"window={window} is longer than the {n_rows} rows of X.")
        long_run = self._long_run(sample)
        return _Likelihood(int(window), bool(self.asymmetric), long_run, self.dist, sample.z).fit()


class _Likelihood:
    """`means` holds the average of what a, b and g multiply."""

    def __init__(self, window: int, asymmetric: bool, long_run: LongRun, dist: str, z: Array):
        self.window, self.asymmetric, self.long_run, self.dist = window, asymmetric, long_run, dist
        pairs, series = long_run.pairs, sources(z, asymmetric)
        means = [shrink(mean_realized(part, window), long_run.shrinkage) for part in series]
        news = [
            realized(part, window, pairs, pairs.pack(mean)) for part, mean in zip(series, means)
        ]
        self.news = News(z, pairs, news[0], news[1] if asymmetric else np.empty((len(z), 0)))
        self.matrix = to_correlation(long_run.matrix)
        self.means = np.array([means[0], self.matrix, *means[1:]])
        # With these weights, a persistence below one keeps the intercept positive definite.
        self.weights = np.array([scipy.linalg.eigvalsh(m, self.matrix)[-1] for m in self.means])

    def coefficients(self, theta: Array, pairs: Pairs) -> Array:
        means, c = pairs.pack(self.means), np.zeros((4, len(pairs.first)))
        c[INTERCEPT] = pairs.pack(self.matrix) - theta[: len(means)] @ means
        c[A : A + len(means)] = theta[: len(means), None]
        return c

    def scores(self, theta: Array) -> tuple[Array, Array]:
        pairs, nu = self.news.pairs, degrees_of_freedom(self.dist, theta)
        directions = [
            Direction(A + k, np.array([-mean, np.ones(len(mean)), 0 * mean]), np.array([k]))
            for k, mean in enumerate(pairs.pack(self.means))
        ]
        traced = Traced(pairs.pack(self.matrix), self.coefficients(theta, pairs), directions)
        loglik, scores, by_nu = self.news.score([traced], nu, len(theta))
        scores[:, len(self.means) :] = by_nu[:, None]
        return loglik, scores

    def problem(self) -> Problem:
        size = len(self.means)
        dynamics = make_space([0.0] * size, [1.0] * size, None, [self.weights], [MAX_PERSISTENCE])
        return Problem(self.scores, join_spaces(dynamics, nu_space(self.dist)))

    def fit(self) -> VCCProcess:
        tail, n_assets = [NU_START] * (self.dist == "t"), len(self.matrix)
        shares = [[0.7 * a, b, 0.3 * a] if self.asymmetric else [a, b] for a, b in _STARTS]
        starts = [np.append(share / self.weights, tail) for share in shares]
        found = maximize(self.problem(), max(starts, key=lambda at: self.scores(at)[0].sum()))
        pairs, unseen = all_pairs(n_assets), np.full((self.window - 1, n_assets), np.nan)
        recursion = VCCRecursion(
            coefficients=self.coefficients(found.theta, pairs),
            averages=pairs.pack(np.delete(self.means, B - A, axis=0)),
            start=VCCState(pairs.pack(self.matrix), unseen),
        )
        outcome = Outcome.of(count_correlations(n_assets) + len(found.theta), found)
        return VCCProcess(
            self.long_run, self.dist, found.theta, outcome, self.window, self.asymmetric, recursion
        )
