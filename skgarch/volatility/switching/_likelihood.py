"""The likelihood of one target under a Markov chain of GARCH recursions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skgarch._model.densities import LOGLIK
from skgarch._model.markov import chain_of, chain_scores, run_filter, stationary
from skgarch._numeric import search
from skgarch._numeric.problem import Solution, differences, maximize
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.volatility._kernels import Work
from skgarch.volatility._likelihood import Likelihood, MarginLikelihood


@savable
class RegimeLayout(NamedTuple):
    """The order of theta: the mean, each regime's parameters, the chain's moves, the shapes.

    A move is the probability of a change from one regime to another.
    """

    n_mean: int
    n_regimes: int
    size: int  # of one regime: omega, alpha, perhaps gamma, and beta
    n_shapes: int

    def places(self) -> Array:
        """Return a row for each regime: the indices in theta of its mean, equation and shapes."""
        mean, shape = np.arange(self.n_mean), self.moves.stop + np.arange(self.n_shapes)
        own = np.arange(self.n_mean, self.moves.start).reshape(self.n_regimes, self.size)
        return np.array([np.concatenate([mean, each, shape]) for each in own])

    @property
    def moves(self) -> slice:
        """The chain's part of theta."""
        first = self.n_mean + self.n_regimes * self.size
        return slice(first, first + self.n_regimes * (self.n_regimes - 1))

    def chain(self, theta: Array) -> Array:
        """Return the transition matrix (K, K) of the K regimes."""
        return chain_of(theta[self.moves], self.n_regimes)


class FromLongRun(Likelihood):
    """The likelihood of GARCH(1, 1) or GJR(1, 1), started from its long-run variance."""

    def differentiate(self, theta: Array, request: int = search.SCORING) -> Work:
        work, slopes = super().differentiate(theta, request), self._long_run(theta)[1]
        # reach[t] is the derivative of variance t in the presample variance.
        reach = np.cumprod(np.append(work.slopes.start[0], work.slopes.carry[0, 1:]))
        work.slopes.theta[:] += np.outer(slopes, reach)
        return work

    def _evaluate(self, theta: Array, request: int) -> float:
        self.work = self.work._replace(fixed_start=self._long_run(theta)[0])
        return super()._evaluate(theta, request)

    def _long_run(self, theta: Array) -> tuple[float, Array]:
        """Return the long-run variance, and its derivatives in the equation's parameters."""
        form = self.work.form
        omega, *rest = theta[form.n_mean : form.n_mean + form.n_variance]
        weights = np.array([1.0, 0.5, 1.0] if len(rest) == 3 else [1.0, 1.0])
        gap = max(1 - weights @ rest, 1e-9)
        return float(omega / gap), np.append(1.0, weights * omega / gap) / gap


class SwitchingLikelihood(MarginLikelihood):
    """One ordinary likelihood for each regime, joined by Hamilton's filter."""

    def __init__(self, layout: RegimeLayout, regimes: list[Likelihood], space: Space) -> None:
        self.layout, self.regimes, self.space, self.places = layout, regimes, space, layout.places()
        # The matrix `gather` adds up the scores of the parameters that the regimes share.
        owners = np.append(self.places, np.arange(layout.moves.start, layout.moves.stop))
        self.gather = np.eye(len(space.lower))[owners]

    def scores(self, theta: Array) -> tuple[Array, Array]:
        parts = [each.scores(own) for each, own in zip(self.regimes, theta[self.places])]
        densities, slopes = (np.stack(each, axis=1) for each in zip(*parts))
        loglik, scores = chain_scores(self.layout.chain(theta), densities, slopes)
        return loglik, scores @ self.gather

    def maximize(self, theta: Array, space: Space, tolerance: float, max_iter: int) -> Solution:
        with np.errstate(all="ignore"):  # the search backs off from what is not finite
            return maximize(self.problem(space), theta, tolerance, max_iter)

    def first_state(self, theta: Array) -> Array:
        pending = [each.first_state(own) for each, own in zip(self.regimes, theta[self.places])]
        return np.array([np.ravel(pending), stationary(self.layout.chain(theta))])

    def paths(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return the residuals (n,), and the regimes' variances and predicted chances (n, K)."""
        for each, own in zip(self.regimes, theta[self.places]):
            each.value(own)
        works, chain = [each.work for each in self.regimes], self.layout.chain(theta)
        densities = np.column_stack([work.terms[LOGLIK] for work in works])
        weights = run_filter(chain, stationary(chain)[None], densities[None])[0][0, :-1]
        variances = np.column_stack([work.path.variance[:-1] for work in works])
        return works[0].path.residual, variances, weights

    def residual_slopes(self, theta: Array) -> tuple[Array, Array]:
        def standardized(at: Array) -> Array:
            residual, variances, weights = self.paths(at)
            variance = (weights * variances).sum(axis=1)
            return np.array([np.nan_to_num(residual) / np.sqrt(variance), np.log(variance)])

        by_residual, by_log_variance = differences(standardized, theta, self.space)
        return by_residual, by_log_variance
