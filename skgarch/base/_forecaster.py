"""Fitting, predicting and forecasting, for every model."""

from __future__ import annotations

import copy
import functools
from typing import Any, Self

import numpy as np
import pandas as pd

from skgarch._io import health, history
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import column_index, read_table
from skgarch._numeric.types import Array, Record, State
from skgarch.base._blocks import Block, Track
from skgarch.base._estimates import Estimates
from skgarch.base._forecast import Forecast
from skgarch.base._simulation import Scenario, plan_scenario


class BaseForecaster(Estimates):
    """An estimator that forecasts each row of X from the rows before it."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._accepts_missing
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Returns in any unit, one row per period, and any drivers.
        y : ignored

        Returns
        -------
        self
        """
        return self._fit(arrange(read_table(X)))

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Take in new rows without estimating again; fit the model if it is not fitted.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Rows that follow those seen. Undated rows are always new; dated rows already seen
            are refused.
        y : ignored

        Returns
        -------
        self
        """
        return self._take_in(self._read(X)) if self.__sklearn_is_fitted__() else self.fit(X)

    def predict(self, X: Any) -> Array:
        """Forecast each row from the rows before it.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            Dated rows follow the training rows dated before them. Undated rows follow all the
            training rows, unless they begin with the same 10 rows and so replay them.

        Returns
        -------
        ndarray
            Variances (n, N) from a volatility model, and covariances (n, N, N) from a
            covariance model.
        """
        return self._predict(self._filter(self._read(X)))

    def transform(self, X: Any) -> Array:
        """Take the forecast mean, volatility and correlation out of each row.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n, N)
            Standardized residuals, decorrelated by a Cholesky factor if the model has
            correlations. NaN where the return is missing.
        """
        return self._track(self._read(X)).collect(Block.decorrelated)

    def filter(self, X: Any) -> Forecast:
        """Forecast each row from the rows before it, with labels.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        Forecast
        """
        return self._filter(self._read(X))

    def score_samples(self, X: Any) -> Array:
        """Compute each row's predictive log-density, constants included.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n,)
            Over the targets observed; NaN for a row that has none.
        """
        return self._track(self._read(X)).collect(Block.loglik)

    def score(self, X: Any, y: Any = None) -> float:
        """Average the predictive log-density over the rows observed. Higher is better.

        Parameters
        ----------
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.
        y : ignored

        Returns
        -------
        float
        """
        return mean_score(self.score_samples(X))

    def forecast(
        self,
        horizon: int = 1,
        X: Any = None,
        *,
        future: Any = None,
        shocks: Any = "density",
        n_paths: int = 10_000,
        random_state: Any = 0,
    ) -> Forecast:
        """Look past the end of the rows seen, or of X.

        Later steps are in closed form where the model has one, and otherwise averages over
        simulated paths.

        Parameters
        ----------
        horizon : int, default=1
            Number of steps.
        X : array-like, Series or DataFrame of shape (n, K), default=None
            Rows to run over first, as in `predict`.
        future : array-like, DataFrame, "resample" or "hold", default=None
            As in `simulate`.
        shocks : "density", "bootstrap" or array-like, default="density"
            As in `simulate`. Anything but "density" forces simulation.
        n_paths : int, default=10000
            Paths for whatever has no closed form, which includes risk beyond one step.
        random_state : int, generator or None, default=0
            Seed of those paths.

        Returns
        -------
        Forecast
            Indexed by the steps 1..horizon.
        """
        panel = None if X is None else self._read(X)
        return self._forecast(self._plan(panel, horizon, n_paths, random_state, shocks, future))

    def simulate(
        self,
        horizon: int,
        n_paths: int = 1,
        random_state: Any = None,
        *,
        X: Any = None,
        shocks: Any = "density",
        future: Any = None,
    ) -> Array:
        """Draw returns that follow the rows seen, or X.

        Parameters
        ----------
        horizon : int
            Number of steps.
        n_paths : int, default=1
            Number of paths.
        random_state : int, generator or None, default=None
            Seed.
        X : array-like, Series or DataFrame of shape (n, K), default=None
            Rows to run over first, as in `predict`.
        shocks : "density", "bootstrap" or array-like, default="density"
            Draw from the fitted density, or from whole rows of the training residuals; or use
            these decorrelated shocks of shape (n_paths, horizon, N), which then set `n_paths`.
        future : array-like, DataFrame, "resample" or "hold", default=None
            Values of the drivers that are not targets, needed beyond one step: their path from
            step 1 on, draws of training rows, or their last values.

        Returns
        -------
        ndarray of shape (n_paths, horizon, N)
        """
        panel = None if X is None else self._read(X)
        return self._plan(panel, horizon, n_paths, random_state, shocks, future).paths()

    def _output_columns(self) -> Array:
        return self._model["targets"]

    def _read(self, X: Any) -> Panel:
        return arrange(self._read_like_training(X))

    def _fit(self, panel: Panel) -> Self:
        self._check_options()
        schema = panel.table.schema()
        targets = self._find_targets(schema)
        ordinary = health.check_training_rows(panel, targets)
        self._check_training_rows(panel, targets)
        self._fitted = self._remember(
            panel, self._estimate(panel.values, schema, targets), ordinary
        )
        return self

    def _check_training_rows(self, panel: Panel, targets: Array) -> None:
        if not self._accepts_missing:
            health.refuse_missing(panel, targets, type(self).__name__)

    def _remember(self, panel: Panel, model: Record, ordinary: Array) -> Record:
        return {
            "model": model,
            "schema": panel.table.schema(),
            "ordinary": ordinary,
            "history": history.begin(panel),
            "state": self._advance(model, model["start"], panel.values),
        }

    def _take_in(self, panel: Panel) -> Self:
        self._check_new_rows(panel)
        self._fitted = self._extended(panel)
        return self

    def _extended(self, panel: Panel) -> Record:
        fitted = self._fitted
        return {
            **fitted,
            "history": history.extend(fitted["history"], panel, fitted["schema"]),
            "state": self._advance(fitted["model"], fitted["state"], panel.values),
        }

    def _check_new_rows(self, panel: Panel) -> None:
        model = self._model
        if not self._accepts_missing:
            health.refuse_missing(panel, model["targets"], type(self).__name__)
        self._check_rows(model, panel)
        health.check_new_rows(panel, model["targets"], self._fitted["ordinary"])

    def _track(self, panel: Panel) -> Track:
        self._check_new_rows(panel)
        fitted, model = self._fitted, self._model
        before = history.rows_before(fitted["history"], panel, fitted["schema"])
        state: State = fitted["state"]
        if before is not None:
            state = self._advance(model, model["start"], before)
        return Track(copy.copy(self), model, state, panel.values, panel.slots, panel.sources)

    def _filter(self, panel: Panel) -> Forecast:
        return Forecast(panel.table.index, self._target_labels(), self._track(panel).blocks)

    def _predict(self, forecast: Forecast) -> Array:
        return forecast.covariance

    def _target_labels(self) -> pd.Index:
        return column_index(self._require_fitted()["schema"], self._model["targets"])

    def _plan(self, panel: Panel | None, *options: Any) -> Scenario:
        fitted, model = self._require_fitted(), self._model
        state, past = fitted["state"], history.recent_rows(fitted["history"])
        if panel is not None:
            state = self._advance(model, self._track(panel).state, panel.values)
            before = history.rows_before(fitted["history"], panel, fitted["schema"])
            # future="hold" takes each driver's last value, which X itself may lack.
            unknown = np.full((1, past.shape[1]), np.nan)
            past = np.vstack([unknown, past if before is None else before, panel.values])
        track = Track(copy.copy(self), model, state, past)
        return plan_scenario(track, self._training_rows, fitted["schema"]["labels"], *options)

    def _forecast(self, scenario: Scenario) -> Forecast:
        moments, steps = scenario.moments(), np.arange(scenario.horizon)
        unseen = np.full(moments.mean.shape, np.nan)
        block = Block(steps, moments, self._law(self._model), unseen)
        index = pd.RangeIndex(1, scenario.horizon + 1, name="step")
        blocks: Any = functools.partial(list, [block])
        return Forecast(index, self._target_labels(), blocks, scenario.paths, scenario.from_density)


def mean_score(scores: Array) -> float:
    """Average log-densities over the rows that have one."""
    if np.isnan(scores).all():
        raise ValueError("X has no observed return to score.")
    return float(np.nanmean(scores))
