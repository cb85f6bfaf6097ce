"""Varying conditional correlation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.linalg

from skgarch._io.options import FLAG, NONE, choice, either, integer
from skgarch._model.fitted import Outcome, half_life
from skgarch._model.moments import Moments
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, Solution, maximize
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
from skgarch.correlation._pairs import Pairs, all_pairs, count_correlations, dynamics_names
from skgarch.correlation._reverting import RevertingCorrelation, RevertingProcess
from skgarch.correlation.dcc._recursion import INTERCEPT, A, B, sources
from skgarch.correlation.dcc._scores import Direction, News, Traced
from skgarch.correlation.dcc._search import MAX_PERSISTENCE
from skgarch.correlation.dcc._vcc_recursion import VCCRecursion, VCCState, mean_realized, realized

_LEAST_WINDOW = 5
# (a, b), from slow to fast
_STARTS = ((0.003, 0.995), (0.015, 0.975), (0.05, 0.9), (0.1, 0.5))
# The weight, in rows, of the log-determinant that keeps a diagonal form's intercept definite
_BARRIER = 0.01


@frozen
class VCCProcess(RevertingProcess):
    """A fitted VCC. theta is a, b and perhaps g, each once or once per asset; then any nu."""

    bridges_gaps = False

    window: int
    asymmetric: bool
    recursion: VCCRecursion
    diagonal: bool = False

    @property
    def start(self) -> VCCState:
        return self.recursion.start

    def run(self, states: VCCState, sample: Sample, last_only: bool) -> Moments:
        return with_unit_variances(self.recursion.correlate(states, sample.z, last_only))

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        names = dynamics_names(self.asymmetric, self.diagonal, labels)
        return names + nu_names(self.dist), self.theta

    def problem(self, sample: Sample) -> Problem:
        return self._likelihood(sample.z).problem()

    def refit(self, sample: Sample) -> VCCProcess:
        return self._likelihood(sample.z).fit()

    def facts(self) -> dict[str, Any]:
        dynamics = self.theta[: len(self.theta) - len(nu_names(self.dist))]
        rate = float(dynamics.reshape(2 + self.asymmetric, -1).sum(axis=0).max())
        return {"window": self.window, "persistence": rate, "half_life": half_life(rate)}

    def _likelihood(self, z: Array) -> _Likelihood:
        kind = _DiagonalLikelihood if self.diagonal else _Likelihood
        return kind(self.window, self.asymmetric, self.long_run.of(z), self.dist, z)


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
    structure : {"scalar", "diagonal"}, default="scalar"
        "diagonal" gives each asset its own a, b and g, and a pair their geometric means.

    Attributes
    ----------
    window_ : int
        The window that was used.

    See Also
    --------
    DCC : Takes each row's cross product as its news, and bridges gaps.
    SCC : Palandri's own model, which is fitted pair by pair.

    Notes
    -----
    Palandri does not define Upsilon, so its form is ours. Until the first window is full, both take
    their averages. A linear bound on a, b and g keeps the intercept positive definite. In the
    diagonal form, which he calls diagonal BEKK, a barrier that weighs one hundredth of a row does.

    References
    ----------
    Tse, Y. K. and Tsui, A. K. C. (2002). A multivariate generalized autoregressive conditional
    heteroscedasticity model with time-varying correlations. Journal of Business and Economic
    Statistics 20(3).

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
    structure: str = option("scalar", choice("scalar", "diagonal"))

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
        kind = _DiagonalLikelihood if self.structure == "diagonal" else _Likelihood
        return kind(int(window), bool(self.asymmetric), long_run, self.dist, sample.z).fit()


class _Likelihood:
    """The likelihood of a scalar VCC.

    `means` (2 or 3, N, N) holds the averages of what a, b and g multiply. The intercept is the
    long-run matrix less those averages times their coefficients.
    """

    diagonal = False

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

    def by_entry(self, theta: Array, pairs: Pairs) -> Array:
        """Return a, b and perhaps g, in a shape that broadcasts over the packed entries."""
        return theta[: len(self.means), None]

    def directions(self, theta: Array, k: int) -> list[tuple[Array, Array]]:
        """Return the slopes (E,) of coefficient k of a, b and g, each with its parameters."""
        return [(np.ones(len(self.news.pairs.first)), np.array([k]))]

    def coefficients(self, theta: Array, pairs: Pairs) -> Array:
        means, c = pairs.pack(self.means), np.zeros((4, len(pairs.first)))
        c[A : A + len(means)] = self.by_entry(theta, pairs)
        c[INTERCEPT] = pairs.pack(self.matrix) - (c[A : A + len(means)] * means).sum(axis=0)
        return c

    def scores(self, theta: Array) -> tuple[Array, Array]:
        pairs, nu = self.news.pairs, degrees_of_freedom(self.dist, theta)
        directions = [
            Direction(A + k, np.array([-mean * slopes, slopes, 0 * mean]), owner)
            for k, mean in enumerate(pairs.pack(self.means))
            for slopes, owner in self.directions(theta, k)
        ]
        traced = Traced(pairs.pack(self.matrix), self.coefficients(theta, pairs), directions)
        loglik, scores, by_nu = self.news.score([traced], nu, len(theta))
        if self.dist == "t":
            scores[:, -1] = by_nu
        return loglik, scores

    def problem(self) -> Problem:
        size = len(self.means)
        dynamics = make_space([0.0] * size, [1.0] * size, None, [self.weights], [MAX_PERSISTENCE])
        return Problem(self.scores, join_spaces(dynamics, nu_space(self.dist)))

    def maximize(self) -> Solution:
        tail = [NU_START] * (self.dist == "t")
        shares = [[0.7 * a, b, 0.3 * a] if self.asymmetric else [a, b] for a, b in _STARTS]
        starts = [np.append(share / self.weights, tail) for share in shares]
        return maximize(self.problem(), max(starts, key=lambda at: self.scores(at)[0].sum()))

    def fit(self) -> VCCProcess:
        found, n_assets = self.maximize(), len(self.matrix)
        pairs, unseen = all_pairs(n_assets), np.full((self.window - 1, n_assets), np.nan)
        recursion = VCCRecursion(
            coefficients=self.coefficients(found.theta, pairs),
            averages=pairs.pack(np.delete(self.means, B - A, axis=0)),
            start=VCCState(pairs.pack(self.matrix), unseen),
        )
        outcome = Outcome.of(count_correlations(n_assets) + len(found.theta), found)
        form = self.window, self.asymmetric, recursion, self.diagonal
        return VCCProcess(self.long_run, self.dist, found.theta, outcome, *form)


class _DiagonalLikelihood(_Likelihood):
    """The likelihood of a VCC in which each asset has its own a, b and g.

    No linear constraint keeps this intercept positive definite, so a weak log barrier does.
    """

    diagonal = True

    def by_entry(self, theta: Array, pairs: Pairs) -> Array:
        roots = self._roots(theta)
        return roots[:, pairs.first] * roots[:, pairs.second]

    def directions(self, theta: Array, k: int) -> list[tuple[Array, Array]]:
        roots = self._roots(theta)[k]
        n, first, second, _ = self.news.pairs
        sides = (first, second), (second, first)
        return [(0.5 * roots[other] / roots[own], k * n + own) for own, other in sides]

    def problem(self) -> Problem:
        size = self.means[:, 0].size
        # A square root has no slope at zero, so the parameters stay above it.
        dynamics = make_space([1e-7] * size, [1.0] * size)
        return Problem(self._scores_with_barrier, join_spaces(dynamics, nu_space(self.dist)))

    def maximize(self) -> Solution:
        """Search from the scalar fit, and keep that if the barrier costs more than is gained."""
        nested = _Likelihood(self.window, self.asymmetric, self.long_run, self.dist, self.news.z)
        scalar, size = nested.maximize(), len(self.means)
        dynamics, tail = scalar.theta[:size].repeat(len(self.matrix)), scalar.theta[size:]
        start = np.append(0.99 * dynamics + 1e-4 / self.weights.max(), tail)
        found = maximize(self.problem(), start, tolerance=1e-6)
        if self.scores(found.theta)[0].sum() >= scalar.loglik:
            return found
        return scalar._replace(theta=np.append(np.maximum(dynamics, 1e-12), tail))

    def _roots(self, theta: Array) -> Array:
        return np.sqrt(theta[: self.means[:, 0].size]).reshape(len(self.means), -1)

    def _scores_with_barrier(self, theta: Array) -> tuple[Array, Array]:
        """Add `_BARRIER` * log det(intercept) to the log-likelihood, spread over the rows."""
        roots, n_rows = self._roots(theta), len(self.news.z)
        half = self.means * roots[:, None]
        values, vectors = np.linalg.eigh(self.matrix - (roots[:, :, None] * half).sum(axis=0))
        if values[0] <= 0:
            return np.full(n_rows, np.nan), np.zeros((n_rows, len(theta)))
        loglik, scores = self.scores(theta)
        slopes = -((vectors / values) @ vectors.T * half).sum(axis=2) / roots
        scores[:, : roots.size] += _BARRIER / n_rows * slopes.ravel()
        return loglik + _BARRIER / n_rows * np.log(values).sum(), scores
