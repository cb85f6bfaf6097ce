"""Reporting on a fit. All of it is computed on demand, so `fit` does not pay."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skgarch._engine.blocks import Block, from_start
from skgarch._engine.placed import PlacedModel
from skgarch._io.options import N_JOBS, VERBOSE, check, choice, integer
from skgarch._io.types import Seed
from skgarch._model.fitted import FittedModel
from skgarch._numeric import limits
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.types import Array
from skgarch.base._summary import Summary

_METHODS = {
    "robust": "robust (Bollerslev-Wooldridge)",
    "hessian": "from the inverse Hessian",
    "bootstrap": "from a model-based bootstrap",
}


def estimates(model: FittedModel) -> pd.Series:
    """Return the parameters, indexed by (component, name)."""
    names, values = model.parameters()
    levels = [np.fromiter((name[k] for name in names), dtype=object) for k in (0, 1)]
    codes, uniques = zip(*map(pd.factorize, levels))
    index = pd.MultiIndex(
        [pd.Index(u, tupleize_cols=False) for u in uniques], codes, names=["component", "name"]
    )
    return pd.Series(values, index, float, "estimate", copy=True)


def criteria(placed: PlacedModel[Any]) -> dict[str, Any]:
    """Compute the log-likelihood of the training rows, and the information criteria."""
    scores = from_start(placed.model, placed.training_rows).collect(Block.loglik)
    returns = placed.training_rows[:, placed.model.targets]
    loglik, size = float(np.nansum(scores)), int(placed.model.outcome.n_parameters)
    n_rows = int((~np.isnan(returns)).any(axis=1).sum())
    return {
        "n_rows": n_rows,
        "n_parameters": size,
        "loglik": loglik,
        "aic": 2 * size - 2 * loglik,
        "bic": math.log(n_rows) * size - 2 * loglik,
    }


class Bootstrap(NamedTuple):
    """The bootstrap's options."""

    n_resamples: int = 200
    random_state: Seed = 0
    n_jobs: int | None = None
    verbose: int = 0

    def draws(self, placed: PlacedModel[Any]) -> Array:
        """Refit to simulated copies of the training rows, which keep their drivers and gaps."""
        model, rows, drawn = placed.model, placed.training_rows, placed.model.simulated
        shape = (self.n_resamples, *rows.shape)
        limits.check_size(shape, "Resamples", "Lower n_resamples.")
        # Residuals of a mixture do not carry their regime, so resampling them would blur it.
        shocks = "density" if placed.next_period().mixing else "bootstrap"
        options = len(rows), self.n_resamples, self.random_state, shocks, rows
        simulation = placed.simulation(from_start(model, rows), *options)

        def refit(simulated: Array) -> Array:
            sample = rows.copy()
            sample[:, drawn] = np.where(np.isnan(rows[:, drawn]), np.nan, simulated[:, drawn])
            return model.refit(sample).parameters().values

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would speak of data that the user never gave
            paths = list(simulation.paths(complete=True))
            progress = "bootstrap" if self.verbose else None
            return np.array(thread_map(refit, paths, self.n_jobs, progress=progress))


def standard_errors(placed: PlacedModel[Any], method: str, bootstrap: Bootstrap) -> pd.Series:
    """Compute the standard errors of the parameters, for `BaseForecaster.std_errors`."""
    check("method", method, choice(*_METHODS))
    check("n_resamples", bootstrap.n_resamples, integer(2, 100_000))
    check("n_jobs", bootstrap.n_jobs, N_JOBS)
    check("verbose", bootstrap.verbose, VERBOSE)
    index, resampled = estimates(placed.model).index, method == "bootstrap"
    values, on_bound = np.zeros(0), np.zeros(0, dtype=bool)
    if len(index):
        analytic = "robust" if resampled else method
        values, on_bound = placed.model.errors(placed.training_rows, analytic)
    if resampled and len(index):
        draws = bootstrap.draws(placed)
        # Refits hardly move a parameter that is not identified, which would pass for precision.
        moved = (np.ptp(draws, axis=0) > 0) & ~np.isnan(values)
        values = np.where(moved, draws.std(axis=0, ddof=1), np.nan)
    result = pd.Series(values, index, name="std_error")
    result.attrs["on_bound"] = list(index[on_bound])
    return result


def summarize_fit(placed: PlacedModel[Any], title: str, method: str) -> Summary:
    """Build the report of a fit, for `BaseForecaster.summary`."""
    check("method", method, choice(*_METHODS))
    table = estimates(placed.model).to_frame().assign(std_error=np.nan)
    notes, on_bound = [f"Standard errors are {_METHODS[method]}."], set()
    try:
        errors = standard_errors(placed, method, Bootstrap())
        table["std_error"], on_bound = errors.to_numpy(), set(errors.attrs["on_bound"])
    except (ValueError, np.linalg.LinAlgError) as error:
        notes = [f"No standard errors: {error}"]
    table["z"] = table["estimate"] / table["std_error"]
    table["pvalue"] = 2 * special.ndtr(-table["z"].abs())
    table["on_bound"] = [name in on_bound for name in table.index]
    if table["std_error"].isna().any():
        notes.append("A parameter that is fixed, on a bound or not identified has none.")
    outcome, tables = placed.model.outcome, placed.model.tables()
    statistics = {
        **criteria(placed),
        "converged": bool(outcome.converged),
        "n_iter": outcome.n_iter,
    }
    return Summary(title, pd.Series(statistics, dtype=object), table, tables, notes)
