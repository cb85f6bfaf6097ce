"""What the correlation estimators share: reading residuals and their drivers."""

from __future__ import annotations

import functools
import itertools
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skgarch._engine.forecast import Forecast
from skgarch._io.messages import warn
from skgarch._io.options import NONE, either, instance
from skgarch._io.table import Schema, Table, check_columns, read_table
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch.base._forecaster import BaseForecaster, Training, checked_for_rounding
from skgarch.correlation._drivers import join_drivers, read_drivers, take_apart, taking_drivers
from skgarch.correlation._fit import (
    CorrelationFit,
    CorrelationProcess,
    Process,
    Sample,
    make_sample,
)


class BaseCorrelation(BaseForecaster[CorrelationFit[Process]]):
    """An estimator of the correlations of standardized residuals."""

    fit = taking_drivers(BaseForecaster.fit)
    partial_fit = taking_drivers(BaseForecaster.partial_fit)
    predict = taking_drivers(BaseForecaster.predict)
    transform = taking_drivers(BaseForecaster.transform)
    filter = taking_drivers(BaseForecaster.filter)
    score_samples = taking_drivers(BaseForecaster.score_samples)
    score = taking_drivers(BaseForecaster.score)
    forecast = taking_drivers(BaseForecaster.forecast)
    simulate = taking_drivers(BaseForecaster.simulate)

    def fit_transform(self, X: Data, y: object = None, *, drivers: Data | None = None) -> Array:
        """Fit, then return the decorrelated residuals (n, N)."""
        return self.fit(X, drivers=drivers).transform(X, drivers=drivers)

    @abstractmethod
    def _estimate_process(self, sample: Sample) -> Process:
        """Estimate the model."""

    def _estimate_processes(self, samples: Iterable[Sample]) -> Iterator[Process]:
        """Estimate the model on windows that move by a few rows.

        A subclass may override this to start each search from the solution of the window before.
        """
        return map(self._estimate_process, samples)

    def _reads_drivers(self) -> bool:
        """Tell whether the options call for drivers."""
        return False

    @property
    def _process(self) -> Process:
        return self._model.process

    def _predict(self, forecast: Forecast) -> Array:
        return forecast.correlation

    def _read_training(self, X: Data) -> Table:
        X, drivers = take_apart(X)
        table = read_table(X)
        if drivers is None:
            return table
        self._check_options()
        return join_drivers(table, read_drivers(drivers, table)) if self._reads_drivers() else table

    def _read_like_training(self, X: Data) -> Table:
        X, drivers = take_apart(X)
        table = super()._read_like_training(X)
        labels = self._fitted.schema.labels[table.n_inputs :]
        if (drivers is None) == bool(labels) and self._model.drivers:
            fitted = "with" if labels else "without"
            raise ValueError(f"This model was fitted {fitted} drivers=, so call it {fitted} them.")
        if not labels:
            return table
        if drivers is None:
            given = table._replace(values=np.full((len(table.values), len(labels)), np.nan))
        else:
            given = read_drivers(drivers, table)
            expected = Schema(labels, labels != list(range(len(labels))), len(labels))
            check_columns(given, expected, f"{type(self).__name__}, for its drivers,")
        return join_drivers(table, given._replace(labels=labels))

    def _estimate(self, training: Training) -> CorrelationFit[Process]:
        rows, labels = training.rows, training.labels
        size = np.sqrt(np.nanmean(rows[:, training.targets] ** 2, axis=0))
        off = np.flatnonzero((size < 0.5) | (size > 2))
        if len(off):
            warn(
                f"Column {training.target_labels[off[0]]!r} has a root mean square of "
                f"{size[off[0]]:.3g}, so X does not hold standardized residuals; each column was "
                "divided by its own. To model returns, use TwoStepGARCH."
            )
        scale, n = size if len(off) else np.ones(len(size)), training.panel.table.n_inputs
        if len(training.targets) == n:
            return estimate_scaled(self, rows, labels, scale)
        # Some assets were left out. The drivers stay as they were.
        drivers = np.arange(n if len(labels) > n else 0, len(labels))
        kept = np.append(training.targets, drivers) if self._reads_drivers() else training.targets
        fit = estimate_scaled(self, rows[:, kept], [labels[k] for k in kept], scale)
        return replace(fit, columns=kept)


def reads_drivers(model: BaseCorrelation[Any]) -> bool:
    """Tell whether an estimator's options call for drivers."""
    return model._reads_drivers()


def estimate_scaled(
    model: BaseCorrelation[Process], rows: Array, labels: list[Hashable], scale: Array
) -> CorrelationFit[Process]:
    """Fit an estimator's process to rows (n, K): N residuals of known `scale`, then any drivers."""
    process = model._estimate_process(_checked_sample(rows, labels, scale))
    return _checked_fit(model, process, labels, scale)


def estimate_after(
    model: BaseCorrelation[Process], residuals: Array, training: Training
) -> tuple[CorrelationFit[Process], Array]:
    """Fit a correlation model to the residuals (n, N) of a volatility model.

    Returns the fit and the rows that it read: the residuals, then any drivers.
    """
    rows, labels, scale = _second_step_input(model, residuals, training)
    estimate = functools.partial(estimate_scaled, model, labels=labels, scale=scale)
    return checked_for_rounding(model, estimate(rows), rows, estimate), rows


def estimate_each_after(
    model: BaseCorrelation[Process], steps: Iterable[tuple[Array, Training]]
) -> Iterator[CorrelationFit[Process]]:
    """Yield a fit for the residuals of each window, where windows move by a few rows."""
    inputs, again = itertools.tee(_second_step_input(model, *step) for step in steps)
    processes = model._estimate_processes(itertools.starmap(_checked_sample, inputs))
    for process, (_, labels, scale) in zip(processes, again):
        yield _checked_fit(model, process, labels, scale)


def _second_step_input(
    model: BaseCorrelation[Any], residuals: Array, training: Training
) -> tuple[Array, list[Hashable], Array]:
    """Return the rows, labels and scale that `estimate_scaled` takes, with drivers if needed."""
    rows, labels = residuals, training.target_labels
    if reads_drivers(model):
        rows, labels = np.hstack([rows, training.rows]), labels + training.labels
    return rows, labels, np.ones(residuals.shape[1])


def _checked_sample(rows: Array, labels: list[Hashable], scale: Array) -> Sample:
    exact = np.flatnonzero(~(np.abs(rows[:, : len(scale)]) > 0).any(axis=0))
    if len(exact):
        raise ValueError(
            f"The residual of column {labels[exact[0]]!r} is constant, as its mean fits every row "
            "exactly. Give more rows, or fewer regressors."
        )
    return make_sample(rows, labels, scale)


def _checked_fit(
    model: BaseCorrelation[Any], process: CorrelationProcess, labels: list[Hashable], scale: Array
) -> CorrelationFit[Any]:
    if not process.outcome.converged:
        warn(f"{type(model).__name__} did not converge for 'correlation'.", ConvergenceWarning)
    return CorrelationFit(process, labels, scale)


# The values that the `correlation` option of a wrapping estimator accepts.
CORRELATION_MODEL = either(NONE, instance(BaseCorrelation, "a correlation model, such as DCC()"))
