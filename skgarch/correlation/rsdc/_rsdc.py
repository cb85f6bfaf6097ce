"""Regime switching dynamic correlation."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.options import FLAG, integer
from skgarch._model.distributions import Law, Mixture
from skgarch._model.markov import run_filter, stationary
from skgarch._numeric.linalg import to_correlation
from skgarch._numeric.problem import Problem
from skgarch._numeric.types import Array, Record, State
from skgarch.base._blocks import Block
from skgarch.base._docs import documented
from skgarch.correlation._base import BaseCorrelation, Sample
from skgarch.correlation._ccc import pair_names
from skgarch.correlation._long_run import choose_target, retarget
from skgarch.correlation._matrices import check_size, to_entries
from skgarch.correlation._reverting import count_correlations
from skgarch.correlation.rsdc._likelihood import RSDCLikelihood, log_densities


@documented()
class RSDC(BaseCorrelation):
    r"""Regime switching dynamic correlation (Pelletier 2006).

    A hidden Markov chain moves among constant correlation matrices. With :math:`\pi_{t,k}` the
    probability of regime k given the rows before t, the forecast is

    .. math:: R_t = \sum_k \pi_{t,k} R_k

    and the predictive density is the mixture of normals with those weights. Regimes are numbered
    from 0, by rising mean correlation; "p[i,j]" in `params_` is the probability of a move from
    i to j. Missing values are refused.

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
    $attributes

    Examples
    --------
    >>> from skgarch import GARCH, RSDC
    >>> from skgarch.datasets import make_dcc
    >>> residuals = GARCH().fit_transform(make_dcc(n_assets=3, random_state=0))
    >>> RSDC().fit(residuals).regime_probabilities(residuals).shape
    (2000, 2)
    """

    _rules = {"n_regimes": integer(2, 10), "restricted": FLAG}
    _accepts_missing = False

    def __init__(self, *, n_regimes: int = 2, restricted: bool = False) -> None:
        self.n_regimes = n_regimes
        self.restricted = restricted

    @property
    def correlations_(self) -> Array:
        """The correlation matrix of each regime, of shape (n_regimes, N, N)."""
        return np.array(self._model["matrices"])

    @property
    def transition_matrix_(self) -> Array:
        """Probabilities of moving from the row's regime to the column's."""
        return np.array(self._model["chain"])

    def regime_probabilities(self, X: Any) -> Array:
        """Forecast each row's regime from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, n_regimes)
        """
        return self._track(self._read(X)).collect(mixing_weights)

    def _fit_correlation(self, sample: Sample) -> Record:
        n_regimes, n_pairs = int(self.n_regimes), count_correlations(len(sample.labels))
        regimes = range(n_regimes)
        if self.restricted:
            names = [f"lambda[{k}]" for k in regimes]
        else:
            check_size("RSDC", n_regimes * n_pairs, "Fit fewer assets, or set restricted=True.")
            names = [name for k in regimes for name in pair_names(f"rho_{k}", sample.labels)]
        names += [f"p[{i},{j}]" for i, j in itertools.permutations(regimes, 2)]
        model = {
            **choose_target(
                sample.z, sample.labels, "auto" if self.restricted else "sample", "full"
            ),
            "n_regimes": n_regimes,
            "restricted": bool(self.restricted),
            "names": names,
            # The lambdas also set the size of the target's correlations.
            "n_parameters": len(names) + (max(n_pairs - 1, 0) if self.restricted else 0),
        }
        return self._refit_correlation(model, sample)

    def _refit_correlation(self, model: Record, sample: Sample) -> Record:
        likelihood = _likelihood(model, sample.z)
        found = likelihood.maximize()
        if not model["restricted"]:  # the restricted form has shrunk its target already
            n_moves = model["n_regimes"] * (model["n_regimes"] - 1)
            found.theta[:-n_moves] *= 1 - model["target_shrinkage"]
        matrices, chain = likelihood.matrices(found.theta), likelihood.chain(found.theta)
        return {
            **model,
            "theta": found.theta,
            "matrices": matrices,
            "precisions": np.linalg.inv(matrices),
            "log_determinants": np.linalg.slogdet(matrices)[1],
            "chain": chain,
            "start": [stationary(chain)],
            "converged": found.converged,
            "n_iter": found.n_iter,
        }

    def _correlate(
        self, model: Record, states: State, z: Array, drivers: Array, last_only: bool
    ) -> tuple[Array, Array]:
        densities = log_densities(z, model["precisions"], model["log_determinants"])
        weights = run_filter(model["chain"], states[0], densities)[0]
        weights = weights[:, -1:] if last_only else weights
        return _average(model, weights), weights

    def _expected_correlation(self, model: Record, state: State, horizon: int) -> Array:
        uninformative = np.zeros((1, horizon - 1, model["n_regimes"]))
        return _average(
            model, run_filter(model["chain"], state[0][None].copy(), uninformative)[0][0]
        )

    def _equations(self, model: Record, sample: Sample) -> Problem:
        return _likelihood(model, sample.z).problem()

    def _law(self, model: Record) -> Law:
        return Mixture(model["matrices"])

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        entries = to_entries(model["matrices"])
        columns = {
            "mean_correlation": entries.sum(axis=1) / max(entries.shape[1], 1),
            "long_run_share": model["start"][0],
            "mean_duration": 1 / (1 - np.diag(model["chain"])),
        }
        return {"Correlation regimes": pd.DataFrame(columns).rename_axis("regime")}


def mixing_weights(block: Block) -> Array:
    """The predicted probabilities (m, K) of the regimes."""
    assert block.moments.mixing is not None
    return block.moments.mixing


def _likelihood(model: Record, z: Array) -> RSDCLikelihood:
    target = to_correlation(retarget(model, z)["target"]) if model["restricted"] else None
    return RSDCLikelihood(z, model["n_regimes"], target)


def _average(model: Record, weights: Array) -> Array:
    correlation = np.einsum("...k,kij->...ij", weights, model["matrices"])
    np.einsum("...ii->...i", correlation)[...] = 1.0
    return correlation
