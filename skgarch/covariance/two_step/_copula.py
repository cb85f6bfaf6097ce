"""Two steps joined by a copula: the second is fitted to the scores of the first's residuals.

A residual's *score* is its quantile under its own margin's density, mapped to the same quantile of
the copula's normal or t. (The `scores` of a `Problem` are another thing: each row's gradient.)
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from skgarch._engine.blocks import Track, from_start
from skgarch._model.copula import Copula
from skgarch._model.distributions import Elliptical
from skgarch._model.moments import Moments
from skgarch._model.state import State
from skgarch._numeric.problem import Problem
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.correlation._fit import CorrelationFit
from skgarch.covariance.two_step._fit import Nudges, TwoStepFit, join_margins, with_drivers
from skgarch.volatility._fit import FittedVolatility

_NU_RANGE = (2.05, 500.0)
# Rounds of choosing nu and fitting the rest. On 5 Dow stocks, two come within 0.01 of the maximum.
_ROUNDS = 2


@frozen
class CopulaFit(TwoStepFit):
    """A two-step model whose correlations are those of the scores. Margins keep their densities."""

    def distribution(self) -> Copula:
        return self._copula

    def news_in_draw(self, states: State, moments: Moments, returns: Array) -> Array:
        return returns

    def residual_rows(self, state: State, rows: Array) -> Array:
        return with_drivers(
            self.dependence, _scores(self._copula, Track(self.margins, state, rows)), rows
        )

    def refit(self, rows: Array) -> CopulaFit:
        def fit(scores: Array) -> CorrelationFit[Any]:
            return self.dependence.refit(with_drivers(self.dependence, scores, rows))

        return fit_copula(self.margins.refit(rows), fit, rows)

    def _run_margins(self, states: State, rows: Array) -> tuple[Moments, Array]:
        margins = self.margins.run(states, rows)
        before = margins.take(np.s_[:, :-1])
        z = before.standardize(rows[:, :, self.targets])
        flat = before.take(np.ones(z.shape[:2], dtype=bool))
        scores = self._copula.scores(z.reshape(flat.mean.shape), flat).reshape(z.shape)
        return margins, with_drivers(self.dependence, scores, rows)

    def _join(self, margins: Moments, second: Moments) -> Moments:
        mixing = margins.mixing._replace(joint_weights=second.mixing.joint_weights)
        return margins.joined(second)._replace(mixing=mixing)

    def _second_problem(
        self, second: CorrelationFit[Any], rows: Array, residuals: Array
    ) -> Problem:
        return _Scored(self.margins, second, rows).problem()

    def _nudges(self, second: CorrelationFit[Any], rows: Array, residuals: Array) -> Nudges:
        """Yield the `Nudges`. The margins are run again, as scores depend on their shapes."""
        own_rows = self.margins.margin_rows(rows)
        for k, margin in enumerate(self.margins.margins):
            effects = margin.influence(own_rows).effects.T
            for effect, direction in zip(effects, np.eye(len(effects))):
                if np.isfinite(effect).all() and effect.any():
                    step = 1e-3 * float(np.linalg.norm(effect))  # of its standard error
                    moved = list(self.margins.margins)
                    moved[k] = replace(margin, theta=margin.theta + step * direction)
                    first = self.margins.with_margins(tuple(moved))
                    yield effect, step, _Scored(first, second, rows).problem()


class _Scored(NamedTuple):
    """The second step's likelihood, as that of a copula."""

    margins: FittedVolatility
    dependence: CorrelationFit[Any]
    rows: Array

    def at(self, nu: float) -> tuple[Array, Array]:
        """Return the second step's rows at some nu, and their margins' log-density (n,)."""
        joint = Elliptical(nu)
        scores = _scores(join_margins(self.margins, joint), from_start(self.margins, self.rows))
        kept = self.dependence.process.scored_assets()
        own = scores if kept is None else scores[:, kept]
        of_margins = joint.margin.log_density(own.ravel()).reshape(own.shape).sum(axis=1)
        return with_drivers(self.dependence, scores, self.rows), of_margins

    def loglik(self, nu: float) -> float:
        """Return the copula's log-likelihood at some nu, with the other parameters held."""
        rows, of_margins = self.at(nu)
        theta = np.append(self.dependence.parameters().values[:-1], nu)
        joint = self.dependence.problem(rows).scores(theta)[0]
        return float(_copula_loglik(joint, of_margins).sum())

    def problem(self) -> Problem:
        """State the estimating equations. The one for nu allows for its effect on the scores."""
        problems = functools.cache(self._problem_at)
        nu = _degrees_of_freedom(self.dependence)
        if math.isinf(nu):
            return problems(nu)[0]

        def own(theta: Array, nu: float) -> tuple[Array, Array]:
            problem, of_margins = problems(nu)
            loglik, scores = problem.scores(np.append(theta[:-1], nu))
            return _copula_loglik(loglik, of_margins), scores

        def scores(theta: Array) -> tuple[Array, Array]:
            nu, step = theta[-1], 1e-3 * theta[-1]
            loglik, slopes = own(theta, nu)
            slopes[:, -1] = (own(theta, nu + step)[0] - own(theta, nu - step)[0]) / (2 * step)
            return loglik, slopes

        space = problems(nu)[0].space
        smoothing = np.append(np.zeros(len(space.lower) - 1), 0.01 * nu)
        return Problem(scores, space, smoothing=smoothing)

    def _problem_at(self, nu: float) -> tuple[Problem, Array]:
        rows, of_margins = self.at(nu)
        return self.dependence.problem(rows), of_margins


def fit_copula(
    margins: FittedVolatility, fit: Callable[[Array], CorrelationFit[Any]], rows: Array
) -> CopulaFit:
    """Fit the second step to normal scores; for a t copula, go on to those of its own nu."""
    dependence = fit(_scores(join_margins(margins, Elliptical()), from_start(margins, rows)))
    for _ in range(_ROUNDS if math.isfinite(_degrees_of_freedom(dependence)) else 0):
        scored = _Scored(margins, dependence, rows)
        found = optimize.minimize_scalar(
            lambda inverse, scored=scored: -scored.loglik(1 / inverse),
            bounds=np.reciprocal(_NU_RANGE[::-1]),
            options={"xatol": 1e-5},
        )
        nu = _NU_RANGE[1] if found.x < 1 / _NU_RANGE[1] + 2e-5 else 1 / found.x
        dependence = dependence.refit(scored.at(nu)[0])
        process = dependence.process
        theta = np.append(process.theta[:-1], nu)
        dependence = replace(dependence, process=replace(process, theta=theta))
    return CopulaFit(margins, dependence)


def _copula_loglik(loglik: Array, of_margins: Array) -> Array:
    """Subtract the margins' log-density from the joint one, in each row that was scored.

    A likelihood of many assets may skip rows, and gives those exactly zero.
    """
    return np.where(loglik == 0, 0.0, loglik - of_margins)


def _scores(copula: Copula, track: Track) -> Array:
    return track.collect(lambda block: copula.scores(block.residuals(), block.moments))


def _degrees_of_freedom(dependence: CorrelationFit[Any]) -> float:
    return getattr(dependence.distribution(), "nu", math.inf)
