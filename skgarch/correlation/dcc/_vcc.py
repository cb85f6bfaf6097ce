"""Varying conditional correlation."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from skgarch._io.options import FLAG, NONE, either, integer
from skgarch._numeric import limits
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, Solution, maximize
from skgarch._numeric.space import join_spaces, make_space
from skgarch._numeric.types import Array, Record, State
from skgarch.base._summary import half_life
from skgarch.correlation._base import Sample
from skgarch.correlation._likelihood import NU_START, nu_space, score_rows
from skgarch.correlation._long_run import chosen_pairs, retarget, shrink
from skgarch.correlation._pairs import Pairs, all_pairs
from skgarch.correlation._reverting import (
    TargetedCorrelation,
    count_correlations,
    degrees_of_freedom,
    documented,
)
from skgarch.correlation.dcc._recursion import INTERCEPT, A, B, add_scores, trace
from skgarch.correlation.dcc._vcc_recursion import correlate, mean_realized, realized, sources

_MAX_PERSISTENCE = 1 - 1e-5
_LEAST_WINDOW = 5
_STARTS = ((0.003, 0.995), (0.015, 0.975), (0.05, 0.9), (0.1, 0.5))


@documented
class VCC(TargetedCorrelation):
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
    $options

    Attributes
    ----------
    window_ : int
        The window that was used.
    $choices
    $attributes

    Examples
    --------
    >>> from skgarch import GARCH, VCC
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> list(VCC(asymmetric=True).fit(residuals).params_["correlation"].index)
    ['a', 'b', 'g']
    """

    _rules = {"window": either(NONE, integer(2, 10_000)), "asymmetric": FLAG}
    _accepts_missing = False

    def __init__(
        self,
        *,
        window: int | None = None,
        asymmetric: bool = False,
        likelihood: str = "auto",
        target: str = "auto",
        dist: str = "normal",
    ) -> None:
        self.window = window
        self.asymmetric = asymmetric
        self.likelihood = likelihood
        self.target = target
        self.dist = dist

    @property
    def window_(self) -> int:
        """Rows in each realized correlation."""
        return self._model["window"]

    def _fit_correlation(self, sample: Sample) -> Record:
        n_rows, n_assets = sample.z.shape
        window = self.window or min(max(n_assets, _LEAST_WINDOW), max(2, n_rows // 2))
        if window > n_rows:
            raise ValueError(f"window={window} is longer than the {n_rows} rows of X.")
        names = ["a", "b", "g"][: 2 + bool(self.asymmetric)] + ["nu"] * (self.dist == "t")
        model = {
            **self._choose_target(sample),
            "window": int(window),
            "asymmetric": bool(self.asymmetric),
            "names": names,
            "n_parameters": count_correlations(n_assets) + len(names),
        }
        return self._refit_correlation(model, sample)

    def _refit_correlation(self, model: Record, sample: Sample) -> Record:
        model, n_assets = retarget(model, sample.z), len(sample.labels)
        likelihood, pairs = _Likelihood(model, sample.z), all_pairs(n_assets)
        found = likelihood.maximize()
        unseen = np.full((model["window"] - 1, n_assets), np.nan)
        return {
            **model,
            "theta": found.theta,
            "coefficients": likelihood.coefficients(found.theta, pairs),
            "averages": pairs.pack(np.delete(likelihood.means, B - A, axis=0)),
            "start": [pairs.pack(likelihood.means[B - A]), unseen],
            "converged": found.converged,
            "n_iter": found.n_iter,
        }

    def _correlate(
        self, model: Record, states: State, z: Array, drivers: Array, last_only: bool
    ) -> Array:
        return correlate(model, states, z, last_only)

    def _equations(self, model: Record, sample: Sample) -> Problem:
        return _Likelihood(retarget(model, sample.z), sample.z).problem()

    def _dynamics(self, model: Record) -> Record:
        persistence = float(model["theta"][: 2 + model["asymmetric"]].sum())
        return {
            "window": model["window"],
            "persistence": persistence,
            "half_life": half_life(persistence),
        }


class _Likelihood:
    """theta is a, b and perhaps g; then nu. `means` holds the average of what each multiplies."""

    def __init__(self, model: Record, z: Array) -> None:
        self.model, self.z, self.pairs = model, z, chosen_pairs(model)
        target, window = to_correlation(model["target"]), model["window"]
        series = sources(z, model["asymmetric"])
        means = [shrink(mean_realized(part, window), model["target_shrinkage"]) for part in series]
        self.news = [
            realized(part, window, self.pairs, self.pairs.pack(mean))
            for part, mean in zip(series, means)
        ]
        if not model["asymmetric"]:
            self.news.append(np.empty((len(z), 0)))
        self.means = np.array([means[0], target, *means[1:]])
        # With these weights, a persistence below one keeps the intercept positive definite.
        self.weights = np.array([scipy.linalg.eigvalsh(mean, target)[-1] for mean in self.means])

    def coefficients(self, theta: Array, pairs: Pairs) -> Array:
        means, c = pairs.pack(self.means), np.zeros((4, len(pairs.first)))
        c[INTERCEPT] = means[B - A] - theta[: len(means)] @ means
        c[A : A + len(means)] = theta[: len(means), None]
        return c

    def scores(self, theta: Array) -> tuple[Array, Array]:
        pairs, nu = self.pairs, degrees_of_freedom(self.model, theta)
        means, c = pairs.pack(self.means), self.coefficients(theta, pairs)
        state = means[B - A].copy()
        directions = [np.array([-mean, np.ones(len(mean)), np.zeros(len(mean))]) for mean in means]
        loglik, scores = np.empty(len(self.z)), np.zeros((len(self.z), len(theta)))
        for rows in limits.blocks(len(self.z), 16 * len(state)):
            news, bad = (part[rows] for part in self.news)
            path = np.empty(news.shape)
            trace(state, c, news, bad, pairs, False, path)
            loglik[rows], slopes, by_nu = score_rows(path, self.z[rows], pairs, nu)
            for k, (source, direction) in enumerate(zip((news, path, bad), directions)):
                add_scores(slopes, source, c[B], direction, np.array([k]), scores[rows])
            scores[rows, len(means) :] = by_nu[:, None]
        return loglik, scores

    def problem(self) -> Problem:
        size = len(self.means)
        dynamics = make_space([0.0] * size, [1.0] * size, None, [self.weights], [_MAX_PERSISTENCE])
        return Problem(self.scores, join_spaces(dynamics, nu_space(self.model["dist"])))

    def maximize(self) -> Solution:
        tail = [NU_START] * (self.model["dist"] == "t")
        shares = [[0.7 * a, b, 0.3 * a] if self.model["asymmetric"] else [a, b] for a, b in _STARTS]
        starts = [np.append(share / self.weights, tail) for share in shares]
        start = max(starts, key=lambda theta: self.scores(theta)[0].sum())
        return maximize(self.problem(), start)
