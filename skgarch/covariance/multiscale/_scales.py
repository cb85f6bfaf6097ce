"""Two scales on a correlation forecast: one on the market's direction, and one on all others.

Falling prices raise the market's variance, and leave the hedged portfolios alone. A model of each
asset cannot tell the two apart. The market is the sum of the residuals, each with a sign of +1 or
-1. With b for their covariances with the standardized market, a forecast matrix R becomes

    market scale * b b' + rest scale * (R - b b').

A row's *market surprise* is the market's standardized return, and its *rest surprise* is the mean
square of the decorrelated residuals without the market, which should be one. Both are read from a
subset of *watched* assets, in `_surprises.py`.
The logarithm of each scale is linear in the *terms*: a constant, and moving averages of

- the size of the market surprise, as `log(average / usual size + 0.1)`;
- the market surprise itself, times the root of the half-life, so that all have a like spread;
- the rest surprise, as `log(average)`.

With the terms x before a row, each scale is `exp(coefficients @ x)`, kept within fixed limits.
There are F moving averages, and so 1 + F terms.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skgarch._model.averages import rate_of, run_averages
from skgarch._model.distributions import Distribution, Elliptical
from skgarch._model.fitted import Errors, Outcome, Parameters
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork, one_path
from skgarch._model.structured import Stretched
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, influence, maximize, with_prior
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._fit import CorrelationFit
from skgarch.correlation._long_run import nonlinear_moments
from skgarch.correlation.multiscale._likelihood import collinear_share
from skgarch.covariance.multiscale._surprises import (
    LARGEST_REST,
    MARKET,
    REST,
    Market,
    TrainingSurprises,
    read_surprises,
)

# These constants, down to the prior's, were chosen on ten US stocks and ten industries.
_SIZE, _SIGN, _REST = range(3)  # what may be averaged, in the order of the list above
# For each of the F moving averages: what it averages, its half-life in rows, and its first value.
_SOURCES = np.array([_SIZE] * 3 + [_SIGN] * 2 + [_REST] * 3)
_HALF_LIVES = np.array([3, 15, 60, 1, 10, 0.5, 3, 20])
_USUAL = np.array([0.78, 0.0, 1.0])[_SOURCES]
_LARGEST_MARKET, _REST_RANGE = 5.0, (0.05, 4.0)  # Surprises are cut to these before averaging.
# In the likelihood, a squared surprise pulls no further once it is so many times its scale.
_LARGEST_RATIOS = np.array([16.0, LARGEST_REST])
_PRIOR_PRECISION = 15.0  # of each coefficient, about zero

_KINDS = ("market", "rest")
_TERMS = ["level"] + [
    f"{('market_size', 'market_sign', 'rest_size')[source]}[{rows:g}]"
    for source, rows in zip(_SOURCES, _HALF_LIVES)
]
_LEAST_MARKET, _LEAST_REST, _LARGEST_SCALE = 0.1, 0.35, 10.0


@savable
class ScaledState(NamedTuple):
    """What the scaled correlations carry from row to row."""

    process: State  # the state of the correlation model inside
    averages: Array  # (1, F) the moving averages behind the terms


@frozen
class ScaledFit(CorrelationFit[Any]):
    """A correlation model, whose forecasts are stretched by its own recent surprises."""

    _: KW_ONLY
    market: Market
    coefficients: Array  # (2, 1 + F) of the logarithms of the scales
    # The rest surprise of all assets over that of the watched ones. The scale is for all assets, so
    # the likelihood multiplies the surprises by this.
    widening: float
    scales_outcome: Outcome
    least_rest: float = _LEAST_REST  # the floor of the scale on the other directions

    @property
    def plain(self) -> CorrelationFit[Any]:
        """The model without the scales."""
        return CorrelationFit(self.process, self.labels, self.scale)

    @property
    def start(self) -> ScaledState:
        return ScaledState(self.process.start, _USUAL[None].copy())

    @property
    def outcome(self) -> Outcome:
        return Outcome.joined([self.process.outcome, self.scales_outcome])

    def run(self, states: ScaledState, rows: Array, last_only: bool = False) -> Moments:
        sample, watched = self.sample(rows), self.market.watched
        if last_only:  # The earlier rows then need only the watched assets' correlations.
            terms = _terms(states.averages, self.market.run(self, states.process, sample))
            terms = terms[:, -1:]
            plain = self.process.run(states.process, sample.take(np.s_[:, :0]), True)
        else:
            plain = self.process.run(states.process, sample, False)
            seen = plain.correlation.take(np.s_[:, :-1]).among(watched)
            terms = _terms(states.averages, self.market.surprises(seen, sample.z, watched))
        least = _LEAST_MARKET, self.least_rest
        scales = np.clip(np.exp(terms @ self.coefficients.T), least, _LARGEST_SCALE)
        stretched = Stretched.of(plain.correlation, self.market.signs, scales)
        return Moments(plain.mean, plain.variance * stretched.sd**2, stretched)

    def advance(self, state: ScaledState, rows: Array) -> ScaledState:
        states, sample = fork(state), self.sample(rows[None])
        _terms(states.averages, self.market.run(self, states.process, sample))
        return one_path(states)

    def for_paths(self, state: ScaledState, horizon: int) -> tuple[ScaledFit, ScaledState]:
        process, own = self.process.for_paths(state.process, horizon)
        model = self if process is self.process else replace(self, process=process)
        return model, state._replace(process=own)

    def expected_paths(self, states: State, horizon: int) -> None:
        """Leave later steps to simulation, as the scales have no closed form."""
        return None

    def distribution(self) -> Distribution:
        """Keep a normal or t density, but no mixture, whose matrices cannot be stretched."""
        own = self.process.distribution()
        return own if isinstance(own, Elliptical) else Elliptical()

    def parameters(self) -> Parameters:
        names: list[Any] = [(f"{kind} scale", term) for kind in _KINDS for term in _TERMS]
        return super().parameters().then(Parameters(names, self.coefficients.ravel()))

    def errors(self, rows: Array, method: str) -> Errors:
        if method == "hessian":
            raise ValueError('The scales have no errors by "hessian". Use "robust".')
        problem = _problem(read_surprises(self.plain, self.market, rows))
        own = Errors.of(influence(problem, self.coefficients.ravel()), method)
        return Errors.joined([self.plain.errors(rows, method), own])

    def refit(self, rows: Array) -> ScaledFit:
        return fit_scales(self.plain.refit(rows), rows)[0]

    def scales(self) -> pd.DataFrame:
        """Tabulate the coefficients, by term and scale."""
        return pd.DataFrame(self.coefficients.T, _TERMS, _KINDS, copy=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {**super().tables(), "Logarithms of the scales": self.scales()}


def fit_scales(plain: CorrelationFit[Any], rows: Array) -> tuple[ScaledFit, ScaledState]:
    """Fit the scales of a model to its training rows, and return the state after those too."""
    z = plain.sample(rows).z
    market = Market.of(z)
    # For nearly collinear assets, a low scale would undo the correlation model's caution.
    watched = to_correlation(nonlinear_moments(z[:, market.watched]))
    collinear = collinear_share(np.linalg.eigvalsh(watched))
    del z
    surprises = read_surprises(plain, market, rows)
    start = np.zeros(len(_KINDS) * len(_TERMS))
    found = maximize(_problem(surprises), start, tolerance=1e-9)
    model = ScaledFit(
        plain.process,
        plain.labels,
        plain.scale,
        market=market,
        coefficients=found.theta.reshape(2, -1),
        widening=surprises.widening,
        scales_outcome=Outcome.of(len(start), found),
        least_rest=_LEAST_REST + (1 - _LEAST_REST) * collinear**2,
    )
    end = ScaledState(surprises.states, _USUAL[None, None].copy())
    _terms(end.averages, surprises.values[None])
    return model, one_path(end)


def _terms(averages: Array, surprises: Array) -> Array:
    """Take surprises (paths, m, 2) into the averages, and give the terms (paths, m + 1, 1 + F)."""
    market = np.clip(surprises[..., MARKET], -_LARGEST_MARKET, _LARGEST_MARKET)
    sources = np.stack(
        [np.abs(market), market, np.clip(surprises[..., REST], *_REST_RANGE)], axis=-1
    )
    means = run_averages(averages, sources[..., _SOURCES], rate_of(_HALF_LIVES))
    size, sign, rest = (source == _SOURCES for source in (_SIZE, _SIGN, _REST))
    parts = [
        np.ones((*means.shape[:2], 1)),
        np.log(means[..., size] / _USUAL[size] + 0.1),
        means[..., sign] * np.sqrt(_HALF_LIVES[sign]),
        np.log(means[..., rest]),
    ]
    return np.concatenate(parts, axis=-1)


def _problem(training: TrainingSurprises) -> Problem:
    """State the likelihood of the coefficients, with their prior.

    Let q be market surprise ** 2 / scale for the first scale, and widening * rest surprise / scale
    for the second. A row adds -(log(scale) + q) / 2 for each, as under a normal density. Beyond its
    limit L, q is replaced by L + L log(q / L). So the slope in a coefficient is (min(q, L) - 1) / 2
    times its term.
    """
    surprises, widening, _ = training
    terms = _terms(_USUAL[None, None].copy(), surprises[None])[0, :-1]
    squares = np.column_stack([surprises[:, MARKET] ** 2, widening * surprises[:, REST]])
    seen, squares = ~np.isnan(squares), np.nan_to_num(squares)

    def scores(theta: Array) -> tuple[Array, Array]:
        logs = terms @ theta.reshape(2, -1).T
        ratios = squares * np.exp(-np.maximum(logs, -50))
        limited = np.minimum(ratios, _LARGEST_RATIOS)
        beyond = _LARGEST_RATIOS * np.log(np.maximum(ratios / _LARGEST_RATIOS, 1))
        slopes = 0.5 * (seen * (limited - 1))[:, :, None] * terms[:, None]
        return -0.5 * (seen * (logs + limited + beyond)).sum(axis=1), slopes.reshape(len(logs), -1)

    size = len(_KINDS) * len(_TERMS)
    penalized = with_prior(scores, np.zeros(size), np.full(size, _PRIOR_PRECISION))
    return Problem(penalized, make_space([-5.0] * size, [5.0] * size))
