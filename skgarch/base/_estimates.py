"""Fitted attributes and inference. All of it is computed on demand, so `fit` does not pay."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skgarch._io import history
from skgarch._io.fitted import Estimator
from skgarch._io.options import N_JOBS, VERBOSE, check, choice, integer
from skgarch._model.distributions import Mixture
from skgarch._numeric import limits
from skgarch._numeric.linalg import to_covariance
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.types import Array, Moments, Record
from skgarch.base._blocks import Block, Track
from skgarch.base._recursion import Errors, Recursion
from skgarch.base._simulation import plan_scenario
from skgarch.base._summary import Summary

_METHODS = {
    "robust": "robust (Bollerslev-Wooldridge)",
    "hessian": "from the inverse Hessian",
    "bootstrap": "from a model-based bootstrap",
}


class Estimates(Estimator, Recursion):
    """The part of the contract that reports on a fit."""

    @property
    def _model(self) -> Record:
        return self._require_fitted()["model"]

    @property
    def _training_rows(self) -> Array:
        return history.training_rows(self._require_fitted()["history"])

    @property
    def params_(self) -> pd.Series:
        """Estimates in the caller's units, a Series indexed by (component, name)."""
        names, values = self._parameters(self._model)
        levels = [np.fromiter((name[k] for name in names), dtype=object) for k in (0, 1)]
        codes, uniques = zip(*map(pd.factorize, levels))
        index = pd.MultiIndex(
            [pd.Index(u, tupleize_cols=False) for u in uniques], codes, names=["component", "name"]
        )
        return pd.Series(values, index, float, "estimate", copy=True)

    @property
    def loglik_(self) -> float:
        """Log-likelihood of the rows given to `fit`, constants included."""
        track = Track(self, self._model, self._model["start"], self._training_rows)
        return float(np.nansum(track.collect(Block.loglik)))

    @property
    def n_parameters_(self) -> int:
        """Number of estimated parameters. Targeted moments count; thresholds do not."""
        return int(self._model["n_parameters"])

    @property
    def aic_(self) -> float:
        """Akaike's information criterion."""
        return self._criteria()["aic"]

    @property
    def bic_(self) -> float:
        """Schwarz's Bayesian information criterion."""
        return self._criteria()["bic"]

    @property
    def converged_(self) -> bool:
        """Whether every search reached a maximum."""
        return bool(self._model["converged"])

    @property
    def n_iter_(self) -> int:
        """Iterations of the longest search."""
        return int(self._model["n_iter"])

    @property
    def location_(self) -> Array:
        """The next period's mean, a new array of shape (N,)."""
        return self._next_period().mean.copy()

    @property
    def covariance_(self) -> Array:
        """The next period's covariance, a new array of shape (N, N)."""
        moments = self._next_period()
        return to_covariance(moments.variance, moments.correlation)

    def std_errors(
        self,
        method: str = "robust",
        *,
        n_resamples: int = 200,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> pd.Series:
        """Compute the standard errors of `params_`.

        A tree's partition is taken as given.

        Parameters
        ----------
        method : {"robust", "hessian", "bootstrap"}, default="robust"
            "robust" is the sandwich of Bollerslev and Wooldridge (1992). "hessian" trusts the
            density. "bootstrap" simulates the model from resampled residuals, and refits it.
        n_resamples : int, default=200
            Refits of the bootstrap.
        random_state : int, generator or None, default=0
            Seed of the bootstrap.
        n_jobs : int, default=None
            Threads of the bootstrap.
        verbose : int, default=0
            Show the bootstrap's progress bar.

        Returns
        -------
        Series
            Indexed like `params_`. A fixed parameter, or one on a bound, has NaN;
            `attrs["on_bound"]` lists the latter.
        """
        check("method", method, choice(*_METHODS))
        check("n_resamples", n_resamples, integer(2, 100_000))
        check("n_jobs", n_jobs, N_JOBS)
        check("verbose", verbose, VERBOSE)
        index, bootstrap = self.params_.index, method == "bootstrap"
        errors = Errors(np.zeros(0), np.zeros(0, dtype=bool))
        if len(index):
            errors = self._errors(
                self._model, self._training_rows, "robust" if bootstrap else method
            )
        values = errors.values
        if bootstrap and len(index):
            draws = self._bootstrap(n_resamples, random_state, n_jobs, verbose)
            moved = (np.ptp(draws, axis=0) > 0) & ~errors.on_bound
            values = np.where(moved, draws.std(axis=0, ddof=1), np.nan)
        result = pd.Series(values, index, name="std_error")
        result.attrs["on_bound"] = list(index[errors.on_bound])
        return result

    def summary(self, method: str = "robust") -> Summary:
        """Report the estimates, their errors, the information criteria and the dynamics.

        Parameters
        ----------
        method : {"robust", "hessian", "bootstrap"}, default="robust"
            As in `std_errors`.

        Returns
        -------
        Summary
            Print it, or show it in a notebook.
        """
        check("method", method, choice(*_METHODS))
        table = self.params_.to_frame().assign(std_error=np.nan)
        notes, on_bound = [f"Standard errors are {_METHODS[method]}."], set()
        try:
            errors = self.std_errors(method)
            table["std_error"], on_bound = errors.to_numpy(), set(errors.attrs["on_bound"])
        except (ValueError, np.linalg.LinAlgError) as error:
            notes = [f"No standard errors: {error}"]
        table["z"] = table["estimate"] / table["std_error"]
        table["pvalue"] = 2 * special.ndtr(-table["z"].abs())
        table["on_bound"] = [name in on_bound for name in table.index]
        if table["std_error"].isna().any():
            notes.append("A parameter that is fixed, on a bound or not identified has none.")
        statistics = {**self._criteria(), "converged": self.converged_, "n_iter": self.n_iter_}
        tables = self._tables(self._model)
        return Summary(repr(self), pd.Series(statistics, dtype=object), table, tables, notes)

    def _criteria(self) -> dict[str, Any]:
        loglik, size = self.loglik_, self.n_parameters_
        n_rows = int((~np.isnan(self._training_rows[:, self._model["targets"]])).any(axis=1).sum())
        return {
            "n_rows": n_rows,
            "n_parameters": size,
            "loglik": loglik,
            "aic": 2 * size - 2 * loglik,
            "bic": math.log(n_rows) * size - 2 * loglik,
        }

    def _next_period(self) -> Moments:
        fitted = self._require_fitted()
        return self._next(fitted["model"], fitted["state"], len(fitted["schema"]["labels"])).take(0)

    def _bootstrap(
        self, n_resamples: int, random_state: Any, n_jobs: int | None, verbose: int
    ) -> Array:
        """Refit to simulated copies of the training rows, which keep their drivers and gaps."""
        model, rows, schema = self._model, self._training_rows, self._fitted["schema"]
        targets = model["targets"]
        limits.check_size((n_resamples, len(rows), len(targets)), "Resamples", "Lower n_resamples.")
        track = Track(self, model, model["start"], rows)
        # Residuals of a mixture do not carry their regime, so resampling them would blur it.
        shocks = "density" if isinstance(self._law(model), Mixture) else "bootstrap"
        scenario = plan_scenario(
            track, rows, schema["labels"], len(rows), n_resamples, random_state, shocks, rows
        )

        def refit(returns: Array) -> Array:
            sample = rows.copy()
            sample[:, targets] = np.where(np.isnan(rows[:, targets]), np.nan, returns)
            return self._parameters(self._refit(model, sample, schema))[1]

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would speak of data that the user never gave
            progress = "bootstrap" if verbose else None
            return np.array(thread_map(refit, list(scenario.paths()), n_jobs, progress=progress))
