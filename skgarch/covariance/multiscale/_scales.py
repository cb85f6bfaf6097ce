"""Two scales on a correlation forecast: one on the market's direction, and one on all others.

Falling prices raise the market's variance, and leave the hedged portfolios alone. A model of each
asset cannot tell the two apart.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg

from skgarch._model.averages import rate_of, run_averages
from skgarch._model.correlations import Correlation
from skgarch._model.distributions import Distribution, Elliptical
from skgarch._model.fitted import Errors, Outcome, Parameters
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork, one_path
from skgarch._model.structured import Stretched
from skgarch._numeric import limits
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.parallel import with_progress
from skgarch._numeric.problem import Problem, influence, maximize, with_prior
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.correlation._fit import CorrelationFit, Sample
from skgarch.correlation._long_run import nonlinear_moments, representatives
from skgarch.correlation.multiscale._likelihood import collinear_share

# The constants down to the prior's were chosen on ten US stocks and ten industries.
_SIZE, _SIGN, _REST = range(3)
_SOURCES = np.array([_SIZE] * 3 + [_SIGN] * 2 + [_REST] * 3)
_HALF_LIVES = np.array([3, 15, 60, 1, 10, 0.5, 3, 20])
_USUAL = np.array([0.78, 0.0, 1.0])[_SOURCES]
_LARGEST_MARKET, _REST_RANGE = 5.0, (0.05, 4.0)
_LARGEST_RATIOS = np.array([16.0, 8.0])  # of a square to its scale, beyond which it counts no more
_PRIOR_PRECISION = 15.0

_KINDS = ("market", "rest")
_TERMS = ["level"] + [
    f"{('market_size', 'market_sign', 'rest_size')[source]}[{rows:g}]"
    for source, rows in zip(_SOURCES, _HALF_LIVES)
]
_LEAST_MARKET, _LEAST_REST, _LARGEST_SCALE = 0.1, 0.35, 10.0
# A surprise costs the cube of the assets that it is measured on, and more add little to it.
_WATCHED_ASSETS = 128
_CHECKED_ENTRIES, _CHECKED_ROWS = 20_000_000, (10, 100)


@savable
class ScaledState(NamedTuple):
    """What the scaled correlations carry from row to row."""

    process: State
    averages: Array  # (1, F) of the surprises


@savable
class Market(NamedTuple):
    """The direction that has a scale of its own, and the assets that surprises are read from."""

    signs: Array  # (N,)
    watched: Array

    @staticmethod
    def of(z: Array) -> Market:
        """Hold every asset, on the side that it has in the first principal component."""
        filled, last = np.clip(np.nan_to_num(z), -4, 4), z.shape[1] - 1
        component = scipy.linalg.eigh(filled.T @ filled, subset_by_index=[last, last])[1][:, 0]
        signs = np.where(component * np.copysign(1, component.sum()) < 0, -1.0, 1.0)
        return Market(signs, representatives(z, _WATCHED_ASSETS))

    def surprises(self, forecast: Correlation, z: Array, assets: Array) -> Array:
        """For z (..., N) and its forecast among some assets, (..., 2): the market's standardized
        return, and the mean square of the other directions'. NaN if too few assets were seen.
        """
        z = z[..., assets]
        seen = ~np.isnan(z)
        count, held = seen.sum(axis=-1), self.signs[assets] * seen
        variance = np.where(count > 0, forecast.variance_of(held), np.nan)
        market = np.nansum(held * z, axis=-1) / np.sqrt(variance)
        rest = np.maximum(forecast.distance(z) - market**2, 0.0)
        return np.stack([market, rest / np.where(count > 1, count - 1, np.nan)], axis=-1)


@frozen
class ScaledFit(CorrelationFit[Any]):
    """A correlation model, whose forecasts are stretched by its own recent surprises."""

    _: KW_ONLY
    market: Market
    coefficients: Array  # (2, 1 + F) of the logarithms of the scales
    widening: float  # the mean square of all assets' other directions, over that of the watched
    scales_outcome: Outcome
    least_rest: float = _LEAST_REST

    @staticmethod
    def of(plain: CorrelationFit[Any], rows: Array) -> ScaledFit:
        """Fit the scales of a model to its training rows."""
        z = plain.sample(rows).z
        market = Market.of(z)
        # For nearly collinear assets, a low scale would undo the correlation model's caution.
        watched = to_correlation(nonlinear_moments(z[:, market.watched]))
        collinear = collinear_share(np.linalg.eigvalsh(watched))
        surprises, widening = _read_surprises(plain, market, rows)
        start = np.zeros(len(_KINDS) * len(_TERMS))
        found = maximize(_problem(surprises, widening), start, tolerance=1e-9)
        return ScaledFit(
            plain.process,
            plain.labels,
            plain.scale,
            market=market,
            coefficients=found.theta.reshape(2, -1),
            widening=widening,
            scales_outcome=Outcome.of(len(start), found),
            least_rest=_LEAST_REST + (1 - _LEAST_REST) * collinear**2,
        )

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
        if last_only:
            terms = _terms(states.averages, _watch(self, self.market, states.process, sample))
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
        _terms(states.averages, _watch(self, self.market, states.process, sample))
        return one_path(states)

    def for_paths(self, state: ScaledState, horizon: int) -> tuple[ScaledFit, ScaledState]:
        process, own = self.process.for_paths(state.process, horizon)
        return replace(self, process=process), state._replace(process=own)

    def expected_paths(self, states: State, horizon: int) -> None:
        return None

    def distribution(self) -> Distribution:
        own = self.process.distribution()
        return own if isinstance(own, Elliptical) else Elliptical()

    def parameters(self) -> Parameters:
        names: list[Any] = [(f"{kind} scale", term) for kind in _KINDS for term in _TERMS]
        return super().parameters().then(Parameters(names, self.coefficients.ravel()))

    def errors(self, rows: Array, method: str) -> Errors:
        if method == "hessian":
            raise ValueError('The scales have no errors by "hessian". Use "robust".')
        problem = _problem(*_read_surprises(self.plain, self.market, rows))
        own = Errors.of(influence(problem, self.coefficients.ravel()), method)
        return Errors.joined([self.plain.errors(rows, method), own])

    def refit(self, rows: Array) -> ScaledFit:
        return self.of(self.plain.refit(rows), rows)

    def scales(self) -> pd.DataFrame:
        """The coefficients, by term and scale."""
        return pd.DataFrame(self.coefficients.T, _TERMS, _KINDS, copy=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {**super().tables(), "Logarithms of the scales": self.scales()}


def _watch(model: CorrelationFit[Any], market: Market, states: State, sample: Sample) -> Array:
    """Take residuals (paths, m, N) into the process's states, and give their surprises."""
    n_paths, m, _ = sample.z.shape
    surprises = np.empty((n_paths, m, 2))
    blocks = limits.blocks(m, len(market.watched) ** 2) if m else []
    for block in with_progress(blocks, "filtering"):
        own = sample.take(np.s_[:, block])
        forecast = model.process.run_among(states, own, market.watched)
        surprises[:, block] = market.surprises(forecast, own.z, market.watched)
    return surprises


def _read_surprises(plain: CorrelationFit[Any], market: Market, rows: Array) -> tuple[Array, float]:
    """Those (n, 2) of the training rows, and the `widening`, which a few rows suffice for."""
    states, sample, everything = fork(plain.start), plain.sample(rows[None]), plain.targets
    if len(market.watched) == len(everything):
        return _watch(plain, market, states, sample)[0], 1.0
    count = int(np.clip(_CHECKED_ENTRIES // len(everything) ** 2, *_CHECKED_ROWS))
    checked = np.unique(np.linspace(len(rows) // 2, len(rows) - 1, count).astype(int))
    parts, whole = [], []
    for first, stop in with_progress(list(zip([0, *checked], [*checked, len(rows)])), "fitting"):
        parts.append(_watch(plain, market, states, sample.take(np.s_[:, first:stop]))[0])
        if stop < len(rows):
            forecast = plain.process.run(states, sample.take(np.s_[:, :0]), True).correlation
            whole.append(market.surprises(forecast, sample.z[:, stop, None], everything)[0, 0, 1])
    surprises = np.vstack(parts)
    both = np.minimum([whole, surprises[checked, 1]], _LARGEST_RATIOS[1])
    of_all, of_watched = both[:, ~np.isnan(both).any(axis=0)].sum(axis=1) + 1e-9
    return surprises, float(of_all / of_watched)


def _terms(averages: Array, surprises: Array) -> Array:
    """Take surprises (paths, m, 2) into the averages, and give the terms (paths, m + 1, 1 + F)."""
    market = np.clip(surprises[..., 0], -_LARGEST_MARKET, _LARGEST_MARKET)
    sources = np.stack([np.abs(market), market, np.clip(surprises[..., 1], *_REST_RANGE)], axis=-1)
    means = run_averages(averages, sources[..., _SOURCES], rate_of(_HALF_LIVES))
    size, sign, rest = (source == _SOURCES for source in (_SIZE, _SIGN, _REST))
    parts = [
        np.ones((*means.shape[:2], 1)),
        np.log(means[..., size] / _USUAL[size] + 0.1),
        means[..., sign] * np.sqrt(_HALF_LIVES[sign]),
        np.log(means[..., rest]),
    ]
    return np.concatenate(parts, axis=-1)


def _problem(surprises: Array, widening: float) -> Problem:
    """A normal likelihood of each scale, in which the pull of a large square is limited."""
    terms = _terms(_USUAL[None, None].copy(), surprises[None])[0, :-1]
    squares = np.column_stack([surprises[:, 0] ** 2, widening * surprises[:, 1]])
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
