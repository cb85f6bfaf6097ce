"""Regime switching dynamic correlation."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from skgarch._engine.blocks import Track
from skgarch._io.health import FEW_ROWS
from skgarch._io.messages import warn
from skgarch._io.options import FLAG, check, integer
from skgarch._io.types import Data
from skgarch._model.distributions import Distribution, Mixture
from skgarch._model.fitted import Outcome
from skgarch._model.markov import hindsight, move_names, run_filter, stationary
from skgarch._model.moments import Moments
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem, Solution
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.base._estimator import estimator, option
from skgarch.base._uniqueness import SHORT_SAMPLE
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._fit import CorrelationProcess, Sample, with_unit_variances
from skgarch.correlation._long_run import choose_long_run, second_moments, shrink
from skgarch.correlation._matrices import check_searchable, to_entries
from skgarch.correlation._pairs import count_correlations, pair_names
from skgarch.correlation.rsdc._likelihood import RSDCLikelihood, log_densities

_MAX_REFITS = 4  # Each market's holidays may take a regime in turn.


@frozen
class RSDCProcess(CorrelationProcess):
    """A chain over matrices. Its state is the regimes' probabilities before the next row."""

    bridges_gaps = False

    restricted: bool
    shrinkage: float
    theta: Array  # as in `RSDCLikelihood`
    matrices: Array  # (K, N, N)
    chain: Array  # (K, K)
    outcome: Outcome
    idle: tuple[int, ...] = ()  # training rows that the estimation left out

    @property
    def start(self) -> Array:
        return stationary(self.chain)

    def run(self, states: Array, sample: Sample, last_only: bool) -> Moments:
        weights = run_filter(self.chain, states, log_densities(sample.z, *self._factors))[0]
        weights = weights[:, -1:] if last_only else weights
        return with_unit_variances(self._average(weights), weights)

    def expected_paths(self, states: Array, horizon: int) -> Array:
        uninformative = np.zeros((len(states), horizon - 1, len(self.chain)))
        return self._average(run_filter(self.chain, states, uninformative)[0])

    def distribution(self) -> Distribution:
        return Mixture(self.matrices)

    def parameters(self, labels: list[Hashable]) -> tuple[list[str], Array]:
        regimes = range(len(self.chain))
        if self.restricted:
            names = [f"lambda[{k}]" for k in regimes]
        else:
            names = [name for k in regimes for name in pair_names(f"rho_{k}", labels)]
        return names + move_names(len(regimes)), self.theta

    def problem(self, sample: Sample) -> Problem:
        used = np.delete(np.arange(len(sample.z)), self.idle)
        likelihood = _likelihood(len(self.chain), self.restricted, self.shrinkage, sample.z[used])

        def scores(theta: Array) -> tuple[Array, Array]:
            loglik, gradients = np.zeros(len(sample.z)), np.zeros((len(sample.z), len(theta)))
            loglik[used], gradients[used] = likelihood.scores(theta)
            return loglik, gradients

        return Problem(scores, likelihood.space())

    def refit(self, sample: Sample) -> RSDCProcess:
        return _estimate(len(self.chain), self.restricted, self.shrinkage, sample.z)

    def tables(self) -> dict[str, pd.DataFrame]:
        entries = to_entries(self.matrices)
        columns = {
            "mean_correlation": entries.sum(axis=1) / max(entries.shape[1], 1),
            "long_run_share": self.start,
            "mean_duration": 1 / (1 - np.diag(self.chain)),
        }
        return {"Correlation regimes": pd.DataFrame(columns).rename_axis("regime")}

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return np.linalg.inv(self.matrices), np.linalg.slogdet(self.matrices)[1]

    def _average(self, weights: Array) -> Array:
        correlation = np.einsum("...k,kij->...ij", weights, self.matrices)
        np.einsum("...ii->...i", correlation)[...] = 1.0
        return correlation


@estimator
class RSDC(BaseCorrelation[RSDCProcess]):
    r"""Regime switching dynamic correlation (Pelletier 2006).

    A hidden Markov chain moves among constant correlation matrices. With :math:`\pi_{t,k}` the
    probability of regime k given the rows before t, the forecast is

    .. math:: R_t = \sum_k \pi_{t,k} R_k

    and the predictive density is the mixture of normals with those weights. Regimes are numbered
    from 0, by rising mean correlation; "p[i,j]" in `params_` is the probability of a move from
    i to j. Missing values are refused. Rows of zeros that would take a regime of their own, such as
    holidays, are left out of the estimation, with a warning.

    Parameters
    ----------
    n_regimes : int, default=2
        Number of regimes, from 2 to 10.
    restricted : bool, default=False
        Let :math:`R_k = \lambda_k \bar R + (1 - \lambda_k) I`, where :math:`\bar R` is the
        correlation of the residuals. This suits any number of assets.

    Attributes
    ----------
    correlations_ : ndarray of shape (n_regimes, N, N)
        The correlation matrix of each regime.
    transition_matrix_ : ndarray of shape (n_regimes, n_regimes)
        Probabilities of moving from the row's regime to the column's.

    See Also
    --------
    STCC : Regimes that follow an observed variable smoothly.
    TreeDCC : Regimes that follow thresholds on observed variables.
    MSGARCH : Hidden regimes of the variance.

    Notes
    -----
    The likelihood has many local maxima. EM runs from three starts, and the search goes on from
    there to an exact maximum; it also starts from the restricted form and from one regime fewer.
    A regime of few rows has an unbounded likelihood at singular matrices, so each also sees one
    hundredth of a row of uncorrelated residuals, which `loglik_` leaves out. Forecasts are exact.

    References
    ----------
    Pelletier, D. (2006). Regime switching for dynamic correlations. Journal of Econometrics
    131(1-2).

    Examples
    --------
    >>> from skgarch import GARCH, RSDC
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> RSDC().fit(residuals).regime_probabilities(residuals).shape
    (2000, 2)
    """

    n_regimes: int = option(2, integer(2, 10))
    restricted: bool = option(False, FLAG)

    _accepts_missing = False

    @property
    def correlations_(self) -> Array:
        """The correlation matrix of each regime, of shape (n_regimes, N, N)."""
        return np.array(self._process.matrices)

    @property
    def transition_matrix_(self) -> Array:
        """Probabilities of moving from the row's regime to the column's."""
        return np.array(self._process.chain)

    def regime_probabilities(self, X: Data, *, look_ahead: bool = False) -> Array:
        """Forecast each row's regime from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            As in `predict`.
        look_ahead : bool, default=False
            Give the smoothed probabilities, which use every row of X, later ones too. They date
            past regimes well, but are no forecasts: never use them in a backtest.

        Returns
        -------
        ndarray of shape (n, n_regimes)
        """
        return regime_probabilities(self._track(X), look_ahead)

    def _is_fragile(self, model: Any, n_rows: int) -> bool:
        return n_rows < SHORT_SAMPLE

    def _estimate_process(self, sample: Sample) -> RSDCProcess:
        n_regimes, restricted = int(self.n_regimes), bool(self.restricted)
        if not restricted:
            size = n_regimes * count_correlations(len(sample.labels))
            check_searchable("RSDC", size, "Fit fewer assets, or set restricted=True.")
        long_run = choose_long_run(sample.z, sample.labels, "auto" if restricted else "sample")
        process = _estimate(n_regimes, restricted, long_run.shrinkage, sample.z)
        if process.idle:
            warn(
                f"RSDC left {len(process.idle)} rows out of its estimation, in which several "
                "columns are near zero, as on holidays filled with the last price. They would "
                "have made a regime singular. Drop such rows."
            )
        return process


def regime_probabilities(track: Track, look_ahead: bool) -> Array:
    """Return the regimes' probabilities (n, K) in the rows that a fitted RSDC is run over."""
    check("look_ahead", look_ahead, FLAG)
    if not look_ahead:
        return track.collect(lambda block: block.moments.mixing.joint_weights)
    model: Any = track.model
    process = model.process
    first = model.next_moments(track.state, track.rows.shape[1]).mixing.joint_weights[0]
    densities = Track(model, track.state, track.rows).collect(
        lambda block: process.distribution().component_log_densities(
            block.residuals(), block.moments
        )
    )
    return track.per_row(hindsight(process.chain, densities, first))


def _likelihood(n_regimes: int, restricted: bool, shrinkage: float, z: Array) -> RSDCLikelihood:
    long_run = to_correlation(shrink(second_moments(z), shrinkage)) if restricted else None
    return RSDCLikelihood(z, n_regimes, long_run)


def _search(
    n_regimes: int, restricted: bool, shrinkage: float, z: Array
) -> tuple[RSDCLikelihood, Solution]:
    """Fit a model after those that it nests: the restricted form, and one regime fewer."""

    @cache
    def fit(n_regimes: int, restricted: bool) -> tuple[RSDCLikelihood, Solution]:
        likelihood, nested = _likelihood(n_regimes, restricted, shrinkage, z), []
        if n_regimes > 2:
            smaller, found = fit(n_regimes - 1, restricted)
            nested.append(smaller.with_regime_split(found.theta))
        if not restricted:
            smaller, found = fit(n_regimes, True)
            nested.append(smaller.unrestricted(found.theta))
        return likelihood, likelihood.maximize(nested)

    return fit(n_regimes, restricted)


def _estimate(n_regimes: int, restricted: bool, shrinkage: float, z: Array) -> RSDCProcess:
    """Fit the model, and again without any idle rows that took a regime of their own."""
    used = np.arange(len(z))
    for n_left in range(_MAX_REFITS, -1, -1):
        likelihood, found = _search(n_regimes, restricted, shrinkage, z[used])
        idle = likelihood.idle_rows(found.theta)
        if not n_left or not idle.any() or (~idle).sum() < FEW_ROWS:
            break
        used = used[~idle]
    theta, size = found.theta, len(found.theta)
    if restricted:  # The lambdas also set the size of the long-run correlations.
        size += max(count_correlations(z.shape[1]) - 1, 0)
    else:  # The restricted form has shrunk its long-run matrix already.
        theta[: -n_regimes * (n_regimes - 1)] *= 1 - shrinkage
    matrices, chain = likelihood.matrices(theta), likelihood.chain(theta)
    left_out = tuple(np.delete(np.arange(len(z)), used).tolist())
    return RSDCProcess(
        restricted, shrinkage, theta, matrices, chain, Outcome.of(size, found), left_out
    )
