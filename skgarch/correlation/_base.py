"""The contract of correlation models, whose methods also take `drivers=`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skgarch._io.dates import NO_DATE, kind_of, spell
from skgarch._io.messages import warn
from skgarch._io.panel import Panel, arrange
from skgarch._io.table import Table, check_columns, read_table
from skgarch._numeric.problem import Problem
from skgarch._numeric.types import Array, Moments, Record, State
from skgarch.base._blocks import Block
from skgarch.base._forecast import Forecast
from skgarch.base._forecaster import BaseForecaster, mean_score
from skgarch.base._recursion import Name

# A bad tick beyond this many standard deviations would leave a matrix numerically singular.
_LARGEST_RESIDUAL = 1e3


class Sample(NamedTuple):
    """What a correlation model is estimated from."""

    z: Array  # (n, N)
    drivers: Array  # (n, D), not lagged
    labels: list[Hashable]
    driver_labels: list[Hashable]


class BaseCorrelation(BaseForecaster):
    """A model of the correlations of standardized residuals.

    `_fit_correlation` returns "start", "n_parameters", "converged" and "n_iter" as `Recursion`
    describes them; "names" and "theta" for `params_`; and "drivers_used", if it reads any.
    """

    @abstractmethod
    def _fit_correlation(self, sample: Sample) -> Record:
        """Estimate the model."""

    @abstractmethod
    def _correlate(
        self, model: Record, states: State, z: Array, drivers: Array, last_only: bool
    ) -> Array | tuple[Array, Array]:
        """As `_run`, for the correlations (paths, m + 1, N, N), and a mixture's weights."""

    @abstractmethod
    def _equations(self, model: Record, sample: Sample) -> Problem:
        """The estimating equations of `params_`. Targeted moments are taken from this sample."""

    def _expected_correlation(self, model: Record, state: State, horizon: int) -> Array | None:
        """Coming correlations (horizon, N, N) in closed form; None means simulate."""
        return None

    def _refit_correlation(self, model: Record, sample: Sample) -> Record:
        """Estimate again for the bootstrap, keeping whatever fixes the index of `params_`."""
        return self._fit_correlation(sample)

    def _hold_regimes(self, model: Record, sample: Sample) -> Record:
        """The model with each row's regime fixed, so that `_equations` is smooth in the sample."""
        return model

    def _reads_drivers(self) -> bool:
        """Whether the options call for drivers."""
        return False

    def fit(self, X: Any, y: Any = None, *, drivers: Any = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, N)
            Standardized residuals.
        y : ignored
        drivers : array-like or DataFrame of shape (n, D), default=None
            Columns that regimes and transitions may depend on, not lagged. None means X.
            Models that have no drivers pass over them.

        Returns
        -------
        self
        """
        table = read_table(X)
        if drivers is not None:
            self._check_options()
            if self._reads_drivers():
                table = join_drivers(table, _read_drivers(drivers, table))
        return self._fit(arrange(table))

    def partial_fit(self, X: Any, y: Any = None, *, drivers: Any = None) -> Self:
        """Take in new rows and their drivers without estimating again, or fit if not fitted."""
        if not self.__sklearn_is_fitted__():
            return self.fit(X, drivers=drivers)
        return self._take_in(self._read(X, drivers))

    def fit_transform(self, X: Any, y: Any = None, *, drivers: Any = None) -> Array:
        """Fit, then return the decorrelated residuals (n, N)."""
        return self.fit(X, drivers=drivers).transform(X, drivers=drivers)

    def predict(self, X: Any, *, drivers: Any = None) -> Array:
        """Forecast each row's correlation matrix, (n, N, N), from the rows before it."""
        return self.filter(X, drivers=drivers).correlation

    def transform(self, X: Any, *, drivers: Any = None) -> Array:
        """Decorrelate each row by the Cholesky factor of its forecast, giving (n, N)."""
        return self._track(self._read(X, drivers)).collect(Block.decorrelated)

    def filter(self, X: Any, *, drivers: Any = None) -> Forecast:
        """Forecast each row from the rows before it, as a labelled `Forecast`."""
        return self._filter(self._read(X, drivers))

    def score_samples(self, X: Any, *, drivers: Any = None) -> Array:
        """Compute each row's predictive log-density, (n,), constants included."""
        return self._track(self._read(X, drivers)).collect(Block.loglik)

    def score(self, X: Any, y: Any = None, *, drivers: Any = None) -> float:
        """Average the predictive log-density over the rows observed. Higher is better."""
        return mean_score(self.score_samples(X, drivers=drivers))

    def forecast(
        self,
        horizon: int = 1,
        X: Any = None,
        *,
        drivers: Any = None,
        future: Any = None,
        shocks: Any = "density",
        n_paths: int = 10_000,
        random_state: Any = 0,
    ) -> Forecast:
        """Look past the rows seen, or past X and its drivers, as `GARCH.forecast` does."""
        panel = self._read_if_given(X, drivers)
        return self._forecast(self._plan(panel, horizon, n_paths, random_state, shocks, future))

    def simulate(
        self,
        horizon: int,
        n_paths: int = 1,
        random_state: Any = None,
        *,
        X: Any = None,
        drivers: Any = None,
        shocks: Any = "density",
        future: Any = None,
    ) -> Array:
        """Draw residuals (n_paths, horizon, N), as `GARCH.simulate` draws returns."""
        panel = self._read_if_given(X, drivers)
        return self._plan(panel, horizon, n_paths, random_state, shocks, future).paths()

    def _read_if_given(self, X: Any, drivers: Any) -> Panel | None:
        if X is None and drivers is not None:
            raise ValueError("drivers belong to the rows of X. Give coming values as future=.")
        return None if X is None else self._read(X, drivers)

    def _read(self, X: Any, drivers: Any = None) -> Panel:
        table = self._read_like_training(X)
        schema, model = self._fitted["schema"], self._model
        labels = schema["labels"][table.n_inputs :]
        if (drivers is None) == bool(labels) and model["drivers"]:
            fitted = "with" if labels else "without"
            raise ValueError(f"This model was fitted {fitted} drivers=, so call it {fitted} them.")
        if not labels:
            return arrange(table)
        if drivers is None:
            given = table._replace(values=np.full((len(table.values), len(labels)), np.nan))
        else:
            given = _read_drivers(drivers, table)
            named = labels != list(range(len(labels)))
            expected = {"labels": labels, "n_inputs": len(labels), "named": named}
            check_columns(given, expected, f"{type(self).__name__}, for its drivers,")
        return arrange(join_drivers(table, given._replace(labels=labels)))

    def _estimate(self, rows: Array, schema: Record, targets: Array) -> Record:
        size = np.sqrt(np.nanmean(rows[:, targets] ** 2, axis=0))
        off = np.flatnonzero((size < 0.5) | (size > 2))
        if len(off):
            warn(
                f"Column {schema['labels'][off[0]]!r} has a root mean square of "
                f"{size[off[0]]:.3g}, so X does not hold standardized residuals; each column was "
                "divided by its own. To model returns, use TwoStepGARCH."
            )
        return self._estimate_scaled(rows, schema, size if len(off) else np.ones(len(size)))

    def _estimate_scaled(self, rows: Array, schema: Record, scale: Array) -> Record:
        n = len(scale)
        exact = np.flatnonzero(~(np.abs(rows[:, :n]) > 0).any(axis=0))
        if len(exact):
            raise ValueError(
                f"The residual of column {schema['labels'][exact[0]]!r} is constant, as its mean "
                "fits every row exactly. Give more rows, or fewer regressors."
            )
        # Drivers follow the residuals in each row, or are the residuals.
        offset = n if rows.shape[1] > n else 0
        layout = {"scale": scale, "offset": offset, "labels": schema["labels"]}
        model = self._fit_correlation(self._sample(layout, rows))
        if not model["converged"]:
            warn(f"{type(self).__name__} did not converge for 'correlation'.", ConvergenceWarning)
        drivers = [offset + k for k in model.get("drivers_used", [])]
        return {**model, **layout, "targets": np.arange(n), "drivers": drivers}

    def _sample(self, model: Record, rows: Array) -> Sample:
        n, offset, labels = len(model["scale"]), model["offset"], model["labels"]
        z = np.clip(rows[..., :n] / model["scale"], -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        return Sample(np.ascontiguousarray(z), rows[..., offset:], labels[:n], labels[offset:])

    def _run(self, model: Record, states: State, rows: Array, last_only: bool = False) -> Moments:
        sample = self._sample(model, rows)
        result = self._correlate(model, states, sample.z, sample.drivers, last_only)
        correlation, mixing = result if isinstance(result, tuple) else (result, None)
        return _with_margins(model, correlation)._replace(mixing=mixing)

    def _expected(self, model: Record, state: State, horizon: int) -> Moments | None:
        correlation = self._expected_correlation(model, state, horizon)
        return None if correlation is None else _with_margins(model, correlation)

    def _parameters(self, model: Record) -> tuple[list[Name], Array]:
        return [("correlation", name) for name in model["names"]], model["theta"]

    def _problem(self, model: Record, rows: Array) -> Problem:
        return self._equations(model, self._sample(model, rows))

    def _refit(self, model: Record, rows: Array, schema: Record) -> Record:
        return {**model, **self._refit_correlation(model, self._sample(model, rows))}


def join_drivers(table: Table, drivers: Table) -> Table:
    """Append the columns of drivers that have the same rows."""
    if table.stamps is None and drivers.stamps is not None:
        table = table._replace(index=drivers.index, stamps=drivers.stamps)
    values = np.hstack([table.values, drivers.values])
    return table._replace(values=values, labels=table.labels + drivers.labels)


def _read_drivers(given: Any, table: Table) -> Table:
    """Match the rows of drivers to those of X: by date if both have dates, else by position."""
    try:
        drivers = read_table(given)
    except ValueError as error:
        raise ValueError(f"drivers must be a frame or an array, like X. {error}") from None
    kinds = kind_of(drivers.index), kind_of(table.index)
    if None not in kinds and kinds[0] != kinds[1]:
        raise ValueError(f"drivers has {kinds[0]}, and X has {kinds[1]}. Convert one of them.")
    if (
        table.stamps is None
        or drivers.stamps is None
        or np.array_equal(table.stamps, drivers.stamps)
    ):
        if len(drivers.values) != len(table.values):
            raise ValueError(f"drivers has {len(drivers.values)} rows, and X {len(table.values)}.")
        return drivers
    known = pd.DataFrame(drivers.values, drivers.stamps)[drivers.stamps != NO_DATE]
    if not known.index.is_unique:
        date = spell(drivers.index.dropna()[known.index.duplicated()][0])
        raise ValueError(f"drivers has the duplicate date {date}. Keep one row per date.")
    absent = ~np.isin(table.stamps, drivers.stamps) & ~np.isnan(table.values).all(axis=1)
    if absent.any():
        raise ValueError(
            f"drivers has no row for {spell(table.index[absent.argmax()])}, which X has. Add "
            "empty rows, as with drivers.reindex(X.index)."
        )
    return drivers._replace(values=known.reindex(table.stamps).to_numpy())


def _with_margins(model: Record, correlation: Array) -> Moments:
    shape = correlation.shape[:-1]
    return Moments(np.zeros(shape), np.zeros(shape) + model["scale"] ** 2, correlation)
