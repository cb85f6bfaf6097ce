"""The exponentially weighted covariance matrix."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.messages import warn
from skgarch._io.options import FLAG, choice, either, number
from skgarch._model.correlations import Dense
from skgarch._model.fitted import Errors, FittedModel, Outcome, Parameters, half_life
from skgarch._model.moments import Moments
from skgarch._model.state import State, fork
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, Solution, influence, maximize
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.correlation._long_run import choose_long_run, nonlinear_moments
from skgarch.correlation._pairs import all_pairs, composite_pairs, cross_products
from skgarch.covariance._base import (
    LEAST_EIGENVALUE,
    ConstantMean,
    JointCovariance,
    center_and_scale,
)
from skgarch.covariance._elementwise import ElementWeights, run_elementwise
from skgarch.volatility._equation import FLOOR

_FITTED_RANGE, _FIRST_DECAY = (0.5, 0.9999), 0.97
_SHRINKAGES = np.append(0.001, np.linspace(0.005, 1, 200).round(3))
_SCORED_RETURNS = 10_000


@savable
class Smoothing(NamedTuple):
    """EWMA's options, which a refit follows."""

    decay: float | str
    shrinkage: float | str
    fit_intercept: bool


@frozen
class EWMAFit(FittedModel):
    """A fitted EWMA. Its state is the packed average of cross products, in units of `scale`."""

    asked: Smoothing
    targets: Array
    mean: ConstantMean
    scale: Array  # (N,) the training volatilities
    average: Array  # (N, N) the training correlations
    decay: float
    shrinkage: float
    outcome: Outcome
    anchor: Array | None = None  # (N, N) the correlations to shrink toward; None means zeros

    @property
    def start(self) -> Array:
        return all_pairs(len(self.targets)).pack(self.average)

    def run(self, states: Array, rows: Array, last_only: bool = False) -> Moments:
        ones = np.ones(states.shape[1])
        weights = ElementWeights(0 * ones, (1 - self.decay) * ones, self.decay * ones)
        to_zero = self.shrinkage if self.anchor is None else _SHRINKAGES[0]
        variance, correlation = run_elementwise(
            weights, states, self._shocks(rows), last_only, self._precision, to_zero
        )
        if self.anchor is not None:
            correlation += self.shrinkage * (self.anchor - correlation)
        mean = np.zeros(variance.shape) + self.mean.values
        return Moments(mean, variance * self.scale**2, Dense(correlation))

    def expected_paths(self, states: Array, horizon: int) -> Moments:
        first = self.run(states, np.empty((len(states), 0, self.targets.max() + 1)))
        return first.take(np.s_[:, np.zeros(horizon, dtype=int)])

    def typical_states(self, training_rows: Array) -> list[State]:
        return [self.start]  # There is no long run, so take the training average.

    def parameters(self) -> Parameters:
        decay = Parameters([("covariance", "decay")], np.array([self.decay]))
        return self.mean.parameters().then(decay)

    def errors(self, rows: Array, method: str) -> Errors:
        of_decay = Errors(np.array([np.nan]), np.array([False]))
        if self.asked.decay == "fit":
            if method == "hessian" and len(self.targets) > 2:
                raise ValueError('A composite likelihood has no errors by "hessian". Use "robust".')
            problem = _decay_problem(self._shocks(rows), self.average)
            of_decay = Errors.of(influence(problem, np.array([self.decay])), method)
        return Errors.joined([self.mean.errors(rows[:, self.targets]), of_decay])

    def refit(self, rows: Array) -> EWMAFit:
        return _estimate(self.asked, rows, self.targets, self.mean.labels)

    def tables(self) -> dict[str, pd.DataFrame]:
        row = {"half_life": half_life(self.decay), "shrinkage": self.shrinkage}
        return {"Dynamics": pd.DataFrame([row], ["covariance"])}

    @cached_property
    def _precision(self) -> Array:
        return np.linalg.inv(self.average)

    def _shocks(self, rows: Array) -> Array:
        return (rows[..., self.targets] - self.mean.values) / self.scale


@estimator
class EWMA(JointCovariance[EWMAFit]):
    r"""The RiskMetrics covariance matrix: an exponentially weighted moving average.

    It is the simplest forecast that follows the market, needs no estimation, and is a common
    baseline. Each row, the matrix H moves a fixed share toward the cross products of the latest
    returns e.

    .. math:: H_{t+1} = \lambda H_t + (1 - \lambda) e_t e_t'

    It starts from the training rows' matrix. A cross product with a missing return is replaced
    by its expectation given the returns seen, which keeps H positive definite. The forecast is
    the same for every horizon, which is exact for this recursion.

    Parameters
    ----------
    decay : float or "fit", default=0.94
        :math:`\lambda`. "fit" maximizes the summed normal likelihoods of pairs of assets.
    shrinkage : float, "fit" or "auto", default="auto"
        "fit" pulls the forecast correlations toward those of the training rows, by the share
        that maximizes the predictive likelihood. A number is a share by which to pull them
        toward zero, which understates the risk of a broad portfolio. The average rests on about
        :math:`(1 + \lambda) / (1 - \lambda)` rows, 32 by default. "auto" is zero for fewer
        assets than that, and "fit" for more, or for collinear ones.
    fit_intercept : bool, default=False
        Take out each asset's training mean.

    Attributes
    ----------
    decay_ : float
        The decay, given or fitted.
    shrinkage_ : float
        The shrinkage that is applied.

    See Also
    --------
    MultiscaleGARCH : Several memories, with weights that are fitted.
    BEKK : A similar recursion that reverts to a long run.

    Notes
    -----
    A fitted decay lies from 0.5 to 0.9999. `shrinkage="fit"` pays well before "auto" turns to it,
    if you need the matrix's inverse. The process has no long-run level, so long simulations drift,
    and the bootstrap's standard errors are unreliable. News impact starts from the training rows'
    matrix.

    References
    ----------
    J.P. Morgan and Reuters (1996). RiskMetrics: Technical Document, fourth edition.

    Examples
    --------
    >>> from skgarch import EWMA
    >>> from skgarch.datasets import make_dcc
    >>> returns = make_dcc(n_assets=3, random_state=0)
    >>> EWMA().fit(returns).covariance_.shape
    (3, 3)
    >>> 0.9 < EWMA(decay="fit").fit(returns).decay_ < 1
    True
    """

    decay: float | str = option(0.94, either(number(0, 1, "()"), choice("fit")))
    shrinkage: float | str = option("auto", either(number(0, 1), choice("fit", "auto")))
    fit_intercept: bool = option(False, FLAG)

    @property
    def decay_(self) -> float:
        """The decay, given or fitted."""
        return self._model.decay

    @property
    def shrinkage_(self) -> float:
        """The share by which the correlations are shrunk."""
        return self._model.shrinkage

    def _estimate(self, training: Training) -> EWMAFit:
        asked = Smoothing(self.decay, self.shrinkage, bool(self.fit_intercept))
        return _estimate(asked, training.rows, training.targets, training.target_labels)


def _estimate(asked: Smoothing, rows: Array, targets: Array, labels: list[Hashable]) -> EWMAFit:
    center, scale = center_and_scale(rows[:, targets], asked.fit_intercept)
    shocks = (rows[:, targets] - center) / scale
    long_run = choose_long_run(shocks, labels)
    average = to_correlation(long_run.matrix)
    if asked.decay == "fit":
        found = maximize(_decay_problem(shocks, average), np.array([_FIRST_DECAY]))
    else:
        found = Solution(np.array([asked.decay]), 0.0, True, 1)
    if not found.converged:
        warn("EWMA did not converge for its decay. Give one.", ConvergenceWarning)
    decay, shrinkage = float(found.theta[0]), asked.shrinkage
    if shrinkage == "auto":
        singular = long_run.shrinkage or len(labels) >= (1 + decay) / (1 - decay)
        shrinkage = "fit" if singular else 0.0
    mean = ConstantMean(labels, center, asked.fit_intercept)
    outcome = Outcome.of((asked.decay == "fit") + (shrinkage == "fit") + mean.size, found)
    model = EWMAFit(asked, targets, mean, scale, average, decay, 0.0, outcome)
    if shrinkage != "fit":
        return replace(model, shrinkage=float(shrinkage))
    anchor = to_correlation(nonlinear_moments(shocks))
    return replace(model, shrinkage=_fit_shrinkage(model, rows, shocks), anchor=anchor)


def _fit_shrinkage(model: EWMAFit, rows: Array, shocks: Array) -> float:
    """Choose the share of shrinkage toward the long-run correlations (the anchor) by likelihood.

    Shrinking does not change a forecast's eigenvectors relative to the anchor, so each scored row
    is decomposed once for all shares.
    """
    count = int(np.clip(_SCORED_RETURNS // len(model.targets), 20, 500))
    # An anchor that had seen the rows scored would win unfairly.
    anchor = to_correlation(nonlinear_moments(shocks[: len(rows) // 2]))
    days = np.unique(np.linspace(len(rows) // 2, len(rows) - 1, count).astype(int))
    states, parts = fork(model.start), []
    for last, day in itertools.pairwise([0, *days]):
        forecast = model.run(states, rows[None, last:day], True).take((0, 0))
        z = forecast.standardize(rows[day, model.targets])
        seen = ~np.isnan(z)
        among = np.ix_(seen, seen)
        values, vectors = scipy.linalg.eigh(forecast.correlation_matrices()[among], anchor[among])
        # A bad tick in a row scored should not decide the matter.
        parts.append([values, (np.clip(z[seen], -10, 10) @ vectors) ** 2])
    values, squares = np.concatenate(parts, axis=1)

    def loss(share: float) -> float:
        shrunk = (1 - share) * values + share
        return float(np.sum(np.log(shrunk) + squares / shrunk))

    return float(min(_SHRINKAGES, key=loss))


def _decay_problem(shocks: Array, average: Array) -> Problem:
    """State the estimation of the decay, by the mean normal likelihood of some pairs.

    A pair's likelihood is that of its two margins and a normal copula. The packed H and its slope
    in the decay follow

        h[t + 1] = decay * h[t] + (1 - decay) * products[t],
        slope[t + 1] = decay * slope[t] + h[t] - products[t].
    """
    n_assets, pairs = len(average), composite_pairs(average)
    products = cross_products(shocks, np.linalg.inv(average), pairs)
    a, b, start = pairs.first[n_assets:], pairs.second[n_assets:], pairs.pack(average)
    seen, e = ~np.isnan(shocks), np.nan_to_num(shocks)
    both = seen[:, a] & seen[:, b]
    # A margin counts once for each pair that it is in.
    n_uses = seen * np.maximum(np.bincount(np.append(a, b), minlength=n_assets), 1)

    def scores(theta: Array) -> tuple[Array, Array]:
        decay = theta[0]
        h = start + scipy.signal.lfilter([0, 1 - decay], [1, -decay], products - start, axis=0)
        slope = scipy.signal.lfilter([0, 1], [1, -decay], h - products, axis=0)
        variance = np.maximum(h[:, :n_assets], FLOOR)
        sd, log_slope = np.sqrt(variance), slope[:, :n_assets] / variance  # of log(variance)
        z, size = e / sd, sd[:, a] * sd[:, b] / (1 - LEAST_EIGENVALUE**0.5)
        x, y, rho = z[:, a], z[:, b], h[:, n_assets:] / size
        rho_slope = slope[:, n_assets:] / size - 0.5 * rho * (log_slope[:, a] + log_slope[:, b])
        unexplained = 1 - rho**2
        # (solved_x, solved_y) is the pair's inverse correlation matrix times (x, y).
        solved_x, solved_y = (x - rho * y) / unexplained, (y - rho * x) / unexplained
        x_term, y_term = x * (solved_x - x), y * (solved_y - y)
        copula = -0.5 * (np.log(unexplained) + x_term + y_term)
        copula_slope = 0.5 * (x_term * log_slope[:, a] + y_term * log_slope[:, b])
        copula_slope += (rho / unexplained + solved_x * solved_y) * rho_slope
        margins = -0.5 * (n_uses * (np.log(variance) + z**2)).sum(axis=1)
        margins_slope = 0.5 * (n_uses * (z**2 - 1) * log_slope).sum(axis=1)
        loglik = (both * copula).sum(axis=1) + margins
        score = (both * copula_slope).sum(axis=1) + margins_slope
        return loglik / max(len(a), 1), score[:, None] / max(len(a), 1)

    return Problem(scores, make_space(*np.reshape(_FITTED_RANGE, (2, 1))))
