"""The exponentially weighted covariance matrix."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
import scipy
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.messages import warn
from skgarch._io.options import FLAG, choice, either, number
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, Solution, influence, maximize
from skgarch._numeric.space import make_space
from skgarch._numeric.types import Array, Moments, Record, State, fork
from skgarch.base._recursion import Errors, Name
from skgarch.base._summary import half_life
from skgarch.correlation._long_run import choose_target
from skgarch.correlation._pairs import all_pairs, composite_pairs, cross_products
from skgarch.covariance._base import (
    LEAST_EIGENVALUE,
    BaseCovariance,
    center_and_scale,
    documented,
    mean_errors,
)
from skgarch.covariance._elementwise import Weights, run_elementwise
from skgarch.volatility._equation import FLOOR

_FITTED_RANGE, _FIRST_DECAY = (0.5, 0.9999), 0.97
_SHRINKAGES = np.append(0.001, np.linspace(0.005, 1, 200).round(3))
_SCORED_RETURNS = 10_000


@documented
class EWMA(BaseCovariance):
    r"""Exponentially weighted moving average of cross products (RiskMetrics 1996).

    .. math:: H_{t+1} = \lambda H_t + (1 - \lambda) e_t e_t'

    It starts from the training rows' matrix. A cross product with a missing return is replaced
    by its expectation given the returns seen, which keeps H positive definite. The forecast is
    the same for every horizon, which is exact for this recursion.

    Parameters
    ----------
    decay : float or "fit", default=0.94
        :math:`\lambda`. "fit" maximizes the summed normal likelihoods of pairs of assets.
    shrinkage : float, "fit" or "auto", default="auto"
        Share by which the forecast correlations are pulled toward zero. "fit" maximizes the
        predictive likelihood of a spread of training rows. The average rests on about
        :math:`(1 + \lambda) / (1 - \lambda)` rows, 32 by default. "auto" is zero for fewer
        assets than that, and "fit" for more, or for collinear ones.
    $targets
    fit_intercept : bool, default=False
        Take out each asset's training mean.

    Attributes
    ----------
    decay_ : float
        The decay, given or fitted.
    shrinkage_ : float
        The shrinkage that is applied.
    $attributes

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

    _rules = {
        "decay": either(number(0, 1, "()"), choice("fit")),
        "shrinkage": either(number(0, 1), choice("fit", "auto")),
        "fit_intercept": FLAG,
    }

    def __init__(
        self,
        *,
        decay: float | str = 0.94,
        shrinkage: float | str = "auto",
        targets: Any = None,
        fit_intercept: bool = False,
    ) -> None:
        self.decay = decay
        self.shrinkage = shrinkage
        self.targets = targets
        self.fit_intercept = fit_intercept

    @property
    def decay_(self) -> float:
        """The decay, given or fitted."""
        return self._model["decay"]

    @property
    def shrinkage_(self) -> float:
        """The share by which correlations are pulled toward zero."""
        return self._model["shrinkage"]

    def _estimate(self, rows: Array, schema: Record, targets: Array) -> Record:
        options = {
            "given_decay": None if self.decay == "fit" else float(self.decay),
            "given_shrinkage": self.shrinkage,
            "fit_intercept": bool(self.fit_intercept),
            "targets": targets,
        }
        return self._refit(options, rows, schema)

    def _refit(self, model: Record, rows: Array, schema: Record) -> Record:
        returns, labels = rows[:, model["targets"]], [schema["labels"][k] for k in model["targets"]]
        mean, scale = center_and_scale(returns, model["fit_intercept"])
        shocks = (returns - mean) / scale
        chosen = choose_target(shocks, labels, "sample", "full")
        average, fitted = to_correlation(chosen["target"]), model["given_decay"] is None
        found = Solution(np.array([model["given_decay"]]), 0.0, True, 1)
        if fitted:
            found = maximize(_decay_problem(shocks, average), np.array([_FIRST_DECAY]))
        if not found.converged:
            warn("EWMA did not converge for its decay. Give one.", ConvergenceWarning)
        decay, shrinkage = float(found.theta[0]), model["given_shrinkage"]
        if shrinkage == "auto":
            singular = chosen["target_shrinkage"] or len(labels) >= (1 + decay) / (1 - decay)
            shrinkage = "fit" if singular else 0.0
        model = {
            **model,
            "labels": labels,
            "mean": mean,
            "scale": scale,
            "average": average,
            "precision": np.linalg.inv(average),
            "decay": decay,
            "shrinkage": 0.0,
            "drivers": [],
            "start": [all_pairs(len(labels)).pack(average)],
            "n_parameters": fitted + (shrinkage == "fit") + len(labels) * model["fit_intercept"],
            "converged": found.converged,
            "n_iter": found.n_iter,
        }
        shrinkage = self._fit_shrinkage(model, rows) if shrinkage == "fit" else float(shrinkage)
        return {**model, "shrinkage": shrinkage}

    def _fit_shrinkage(self, model: Record, rows: Array) -> float:
        """Shrinking keeps the eigenvectors, so each row scored is decomposed only once."""
        count = int(np.clip(_SCORED_RETURNS // len(model["targets"]), 20, 500))
        # The first rows would flatter the start, which has seen them.
        days = np.unique(np.linspace(len(rows) // 4, len(rows) - 1, count).astype(int))
        states, parts = fork(model["start"]), []
        for last, day in itertools.pairwise([0, *days]):
            forecast = self._run(model, states, rows[None, last:day], True).take((0, 0))
            assert forecast.correlation is not None
            z = (rows[day, model["targets"]] - forecast.mean) / np.sqrt(forecast.variance)
            seen = ~np.isnan(z)
            values, vectors = np.linalg.eigh(forecast.correlation[np.ix_(seen, seen)])
            # A bad tick in a row scored should not decide the matter.
            parts.append([values, (np.clip(z[seen], -10, 10) @ vectors) ** 2])
        values, squares = np.concatenate(parts, axis=1)

        def loss(share: float) -> float:
            shrunk = (1 - share) * values + share
            return float(np.sum(np.log(shrunk) + squares / shrunk))

        return float(min(_SHRINKAGES, key=loss))

    def _run(self, model: Record, states: State, rows: Array, last_only: bool = False) -> Moments:
        shocks = (rows[:, :, model["targets"]] - model["mean"]) / model["scale"]
        ones, decay = np.ones(states[0].shape[1]), model["decay"]
        weights = Weights(0 * ones, (1 - decay) * ones, decay * ones)
        variance, correlation = run_elementwise(
            weights, states[0], shocks, last_only, model["precision"], model["shrinkage"]
        )
        mean = np.zeros(variance.shape) + model["mean"]
        return Moments(mean, variance * model["scale"] ** 2, correlation)

    def _expected(self, model: Record, state: State, horizon: int) -> Moments:
        first = self._next(model, state, model["targets"].max() + 1)
        return first.take(np.zeros(horizon, dtype=int))

    def _typical_states(self) -> State:
        return fork(self._model["start"])  # there is no long run, and this is the average

    def _parameters(self, model: Record) -> tuple[list[Name], Array]:
        count = len(model["labels"]) * model["fit_intercept"]
        names: list[Name] = [(label, "mu") for label in model["labels"][:count]]
        return [*names, ("covariance", "decay")], np.append(model["mean"][:count], model["decay"])

    def _errors(self, model: Record, rows: Array, method: str) -> Errors:
        returns, error, on_bound = rows[:, model["targets"]], np.nan, False
        if model["given_decay"] is None:
            if method == "hessian" and returns.shape[1] > 2:
                raise ValueError('A composite likelihood has no errors by "hessian". Use "robust".')
            problem = _decay_problem((returns - model["mean"]) / model["scale"], model["average"])
            found = influence(problem, np.array([model["decay"]]))
            error, on_bound = found.std_errors(method)[0], found.on_bound[0]
        means = mean_errors(returns)[: returns.shape[1] * model["fit_intercept"]]
        return Errors(np.append(means, error), np.append(np.zeros(len(means), bool), on_bound))

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        row = {"half_life": half_life(model["decay"]), "shrinkage": model["shrinkage"]}
        return {"Dynamics": pd.DataFrame([row], ["covariance"])}


def _decay_problem(shocks: Array, average: Array) -> Problem:
    """The likelihoods of pairs, each as its two margins and a normal copula."""
    n_assets, pairs = len(average), composite_pairs(average)
    products = cross_products(shocks, np.linalg.inv(average), pairs)
    a, b, start = pairs.first[n_assets:], pairs.second[n_assets:], pairs.pack(average)
    seen, e = ~np.isnan(shocks), np.nan_to_num(shocks)
    both = seen[:, a] & seen[:, b]
    uses = seen * np.maximum(np.bincount(np.append(a, b), minlength=n_assets), 1)

    def scores(theta: Array) -> tuple[Array, Array]:
        decay = theta[0]
        h = start + scipy.signal.lfilter([0, 1 - decay], [1, -decay], products - start, axis=0)
        slope = scipy.signal.lfilter([0, 1], [1, -decay], h - products, axis=0)
        variance = np.maximum(h[:, :n_assets], FLOOR)
        growth, sd = slope[:, :n_assets] / variance, np.sqrt(variance)
        z, size = e / sd, sd[:, a] * sd[:, b] / (1 - LEAST_EIGENVALUE**0.5)
        x, y, rho = z[:, a], z[:, b], h[:, n_assets:] / size
        by_rho = slope[:, n_assets:] / size - 0.5 * rho * (growth[:, a] + growth[:, b])
        room = 1 - rho**2
        pull_x, pull_y = (x - rho * y) / room, (y - rho * x) / room
        copula = -0.5 * (np.log(room) + x * (pull_x - x) + y * (pull_y - y))
        moved = 0.5 * (x * (pull_x - x) * growth[:, a] + y * (pull_y - y) * growth[:, b])
        moved += (rho / room + pull_x * pull_y) * by_rho
        loglik = (both * copula).sum(axis=1) - 0.5 * (uses * (np.log(variance) + z**2)).sum(axis=1)
        score = (both * moved).sum(axis=1) + 0.5 * (uses * (z**2 - 1) * growth).sum(axis=1)
        return loglik / max(len(a), 1), score[:, None] / max(len(a), 1)

    return Problem(scores, make_space(*np.reshape(_FITTED_RANGE, (2, 1))))
