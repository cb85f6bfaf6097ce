"""The contract of volatility models: one univariate model for each target."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.messages import warn
from skgarch._io.options import FLAG, N_JOBS, VERBOSE, choice, integer
from skgarch._model import lags
from skgarch._model.densities import DENSITIES
from skgarch._model.distributions import Independent, Law
from skgarch._numeric.parallel import thread_map
from skgarch._numeric.problem import Influence, Problem, influence
from skgarch._numeric.space import Space
from skgarch._numeric.types import Array, Moments, Record, State
from skgarch.base._forecast import Forecast
from skgarch.base._forecaster import BaseForecaster
from skgarch.base._news import NewsImpactCurve
from skgarch.base._recursion import Errors, Name
from skgarch.base._summary import half_life
from skgarch.volatility import _kernels
from skgarch.volatility._equation import CEILING, FLOOR, Equation, Form
from skgarch.volatility._likelihood import Likelihood
from skgarch.volatility._target import Target, make_series, prepare_target, without_stale_runs


class BaseVolatility(NewsImpactCurve, BaseForecaster):
    """Fits, runs and reports on the targets, one "unit" record each.

    A unit holds "label", "column", "names", "theta", "form", "space", "dist", "lags" (the plan
    of its drivers), "presample" (the variance before the first row; NaN in
    "fixed_start" lets it follow the mean), "state", "n_parameters", "converged" and "n_iter".
    Trees may add a "prior", a "least_variance" for forecasts, and "skips_stale" if long runs of
    zeros were left out of the estimation.
    """

    _rules = {
        "fit_intercept": FLAG,
        "ar_lags": integer(0, 250),
        "dist": choice(*DENSITIES),
        "variance_init": choice("sample", "backcast"),
        "warm_start": FLAG,
        "n_jobs": N_JOBS,
        "verbose": VERBOSE,
    }
    _equation: ClassVar[Equation]
    # A guess of one target's fitting time per row, to tell when threads pay.
    _seconds_per_row: ClassVar[float] = 1.5e-7

    def __init__(
        self,
        *,
        targets: Any = None,
        fit_intercept: bool = True,
        ar_lags: int = 0,
        mean_exog: Any = None,
        dist: str = "normal",
        variance_init: str = "sample",
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.targets = targets
        self.fit_intercept = fit_intercept
        self.ar_lags = ar_lags
        self.mean_exog = mean_exog
        self.dist = dist
        self.variance_init = variance_init
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.verbose = verbose

    @abstractmethod
    def _fit_unit(self, target: Target, previous: Record | None, n_jobs: int | None) -> Record:
        """Fit one target. `previous` is its last unit under `warm_start`."""

    def _persistence(self, unit: Record) -> tuple[float, float]:
        """The rate at which shocks to the variance die out, and its long-run level; or NaN."""
        return math.nan, math.nan

    def _expected_variance(self, unit: Record, state: State, horizon: int) -> Array | None:
        """Variances of the coming shocks in closed form, if there is one."""
        return None

    def _estimate(self, rows: Array, schema: Record, targets: Array) -> Record:
        warm = self.warm_start and self.__sklearn_is_fitted__()
        previous = {unit["label"]: unit for unit in self._model["units"]} if warm else {}
        # Threads go to the targets if there are several, and otherwise into the one.
        inner_jobs = self.n_jobs if len(targets) == 1 else 1

        def fit(column: int) -> Record:
            target = prepare_target(
                rows, schema["labels"], column, self.fit_intercept, self.ar_lags, self.mean_exog
            )
            return self._fit_unit(target, previous.get(target.label), inner_jobs)

        seconds = self._seconds_per_row * len(rows) * len(targets)
        progress = type(self).__name__ if self.verbose else None
        units = thread_map(fit, targets.tolist(), self.n_jobs, seconds, progress)
        failed = [unit["label"] for unit in units if not unit["converged"]]
        if failed:
            warn(
                f"{type(self).__name__} did not converge for the column(s) {failed}, from any "
                "start. Look for bad values, or try a simpler model.",
                ConvergenceWarning,
            )
        return assemble(units)

    def _refit(self, model: Record, rows: Array, schema: Record) -> Record:
        return assemble([self._refit_unit(unit, rows) for unit in model["units"]])

    def _refit_unit(self, unit: Record, rows: Array) -> Record:
        likelihood = self._likelihood(unit, rows)
        found = likelihood.maximize(unit["theta"], Space(*unit["space"]), 1e-7, 200)
        return self._with_theta(unit, found.theta, likelihood)

    def _with_theta(self, unit: Record, theta: Array, likelihood: Likelihood) -> Record:
        """The same unit at other parameters."""
        presample, state = likelihood.first_state(theta)
        return {**unit, "theta": theta, "presample": presample, "state": state}

    def _likelihood(self, unit: Record, rows: Array) -> Likelihood:
        if unit.get("skips_stale"):
            rows = without_stale_runs(rows, unit["column"])
        series = make_series(rows, unit["column"], lags.lagged(unit["lags"], rows))
        form, n_states = Form(*unit["form"]), len(unit["state"])
        start, prior = unit["fixed_start"], np.array(unit["prior"]) if "prior" in unit else None
        return Likelihood(self._equation, form, n_states, unit["dist"], series, start, prior)

    def _unit_problem(self, unit: Record, rows: Array) -> Problem:
        problem = self._likelihood(unit, rows).problem(Space(*unit["space"]))
        if unit["dist"] != "ged":
            return problem
        # This density bends without limit at zero, so one tiny residual would set the mean's error.
        in_mean = np.arange(len(unit["theta"])) < Form(*unit["form"]).n_mean
        return problem._replace(
            smoothing=in_mean * 2 * problem.space.typical / math.sqrt(len(rows))
        )

    def _unit_influence(self, unit: Record, rows: Array) -> Influence:
        return influence(self._unit_problem(unit, rows), unit["theta"])

    def _influences(self, model: Record, rows: Array) -> list[Influence]:
        return [self._unit_influence(unit, rows) for unit in model["units"]]

    def _errors(self, model: Record, rows: Array, method: str) -> Errors:
        found = self._influences(model, rows)
        values = np.concatenate([unit.std_errors(method) for unit in found])
        return Errors(values, np.concatenate([unit.on_bound for unit in found]))

    def _residual_errors(self, model: Record, rows: Array) -> Iterator[tuple[Array, Array]]:
        """For each target: each row's effect on its estimates, and theirs on each residual."""
        for unit, found in zip(model["units"], self._influences(model, rows)):
            yield found.effects, self._likelihood(unit, rows).residual_slopes(unit["theta"])[0]

    def _run(self, model: Record, states: State, rows: Array, last_only: bool = False) -> Moments:
        out = np.empty((len(model["units"]), 2, len(rows), rows.shape[1] + 1))
        for k, unit in enumerate(model["units"]):
            self._run_unit(unit, states[2 * k : 2 * k + 2], rows, out[k])
        mean, variance = out.transpose(1, 2, 3, 0)
        return Moments(mean, variance)

    def _run_unit(self, unit: Record, states: State, rows: Array, out: Array) -> None:
        """Fill `out` (2, paths, m + 1) with one target's mean and variance."""
        drivers = lags.run_lags(unit["lags"], states[0], rows)
        run_equation(self._equation, unit, rows[:, :, unit["column"]], drivers, states[1], out)

    def _row_size(self, model: Record) -> int:
        return 4 * len(model["units"]) + max(len(u["lags"]["table"]) for u in model["units"])

    def _predict(self, forecast: Forecast) -> Array:
        return forecast._collect(lambda block: block.moments.variance)

    def _law(self, model: Record) -> Law:
        return Independent(model["units"][0]["dist"], [split(u)[2] for u in model["units"]])

    def _parameters(self, model: Record) -> tuple[list[Name], Array]:
        names = [(unit["label"], name) for unit in model["units"] for name in unit["names"]]
        return names, np.concatenate([unit["theta"] for unit in model["units"]])

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        rows = [self._persistence(unit) for unit in model["units"]]
        labels = pd.Index([unit["label"] for unit in model["units"]], tupleize_cols=False)
        table = pd.DataFrame(rows, labels, ["persistence", "long_run_variance"])
        table.insert(1, "half_life", [half_life(rate) for rate in table["persistence"]])
        table["converged"] = [unit["converged"] for unit in model["units"]]
        return {"Dynamics": table}

    def _expected(self, model: Record, state: State, horizon: int) -> Moments | None:
        means, variances = [], []
        for k, unit in enumerate(model["units"]):
            if lags.columns_used(unit["lags"]) not in ([], [unit["column"]]):
                return None
            variance = self._expected_variance(unit, state[2 * k : 2 * k + 2], horizon)
            if variance is None:
                return None
            variances.append(variance)
            means.append(_expected_mean(unit, state[2 * k], horizon))
        return Moments(np.column_stack(means), np.column_stack(variances))

    def _impulse_response(self, model: Record, horizon: int) -> Array | None:
        if not any(len(_autoregression(unit)[1]) for unit in model["units"]):
            return None
        slopes = [_autoregression(unit)[1] for unit in model["units"]]
        return np.column_stack([_iterate(0.0, s, np.zeros(len(s)), horizon, 1.0) for s in slopes])


def assemble(units: list[Record]) -> Record:
    """Make the model record of some fitted units."""
    return {
        "units": units,
        "targets": np.array([unit["column"] for unit in units]),
        "drivers": sorted({k for unit in units for k in lags.columns_used(unit["lags"])}),
        "start": [part for unit in units for part in (unit["lags"]["start"], unit["state"])],
        "n_parameters": sum(unit["n_parameters"] for unit in units),
        "converged": all(unit["converged"] for unit in units),
        "n_iter": max(unit["n_iter"] for unit in units),
    }


def run_equation(
    equation: Equation, unit: Record, returns: Array, drivers: Array, states: Array, out: Array
) -> None:
    """Run the "form" and "theta" of a unit over returns (paths, m)."""
    form = Form(*unit["form"])
    form = form._replace(constants=np.array(form.constants))  # a memory-mapped model is read-only
    returns = np.array(returns, order="C")
    _kernels.run(equation.addresses(), form, np.array(unit["theta"]), returns, drivers, states, out)
    least = max(FLOOR * form.level, unit.get("least_variance", 0.0))
    np.clip(out[1], least, CEILING * form.level, out=out[1])


def run_unseen(equation: Equation, unit: Record, state: State, horizon: int) -> Array:
    """Variances with every shock missing: their expectations, if the equation is linear."""
    out, drivers = np.empty((2, 1, horizon)), np.zeros((1, len(unit["lags"]["table"]), horizon))
    unseen = np.full((1, horizon - 1), np.nan)
    run_equation(equation, unit, unseen, drivers, state[1][None].copy(), out)
    return out[1, 0]


def split(unit: Record) -> list[Array]:
    """Cut a unit's parameters into those of the mean, the variance and the density."""
    form = Form(*unit["form"])
    return np.split(unit["theta"], [form.n_mean, form.n_mean + form.n_variance])


def _autoregression(unit: Record) -> tuple[float, Array]:
    """Intercept and slopes of a mean that reads only the target's own lags."""
    coefficients = split(unit)[0]
    constant = unit["lags"]["table"][: len(coefficients), 0] == lags.CONSTANT
    return float(coefficients[constant].sum()), coefficients[~constant]


def _expected_mean(unit: Record, lag_state: Array, horizon: int) -> Array:
    intercept, slopes = _autoregression(unit)
    no_rows = np.empty((1, 0, unit["column"] + 1))
    known = lags.run_lags(unit["lags"], lag_state[None].copy(), no_rows)[0, : unit["form"][0], 0]
    return _iterate(intercept, slopes, known[len(known) - len(slopes) :], horizon)


def _iterate(
    intercept: float, slopes: Array, recent: Array, horizon: int, shock: float = 0.0
) -> Array:
    """Continue an autoregression from its recent values, newest first."""
    path = np.full(horizon, intercept)
    path[0] += shock
    for step in range(horizon if len(slopes) else 0):
        path[step] += slopes @ recent
        recent = np.concatenate([path[step : step + 1], recent[:-1]])
    return path
