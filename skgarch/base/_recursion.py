"""What a model must supply to get the whole contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from skgarch._io.panel import Panel
from skgarch._io.table import locate
from skgarch._model.distributions import Elliptical, Law
from skgarch._numeric import limits
from skgarch._numeric.problem import Problem, influence
from skgarch._numeric.types import Array, Moments, Record, State, fork

Name = tuple[Hashable, str]

# Curvature by differences costs two passes per parameter.
MAX_INFERRED_PARAMETERS = 2000


class Errors(NamedTuple):
    """Standard errors, in the order of `params_`."""

    values: Array
    on_bound: Array


class Recursion(ABC):
    """A model's own part: estimating, and running its recursion.

    Only `_estimate` and `_find_targets` read the estimator's options. The other methods work
    from the `model` record that it returns, which holds arrays and builtins, among them:

    - "targets": positions of the modelled columns (an integer array of length N)
    - "drivers": positions of all other columns that the recursion reads
    - "start": the `State` before the first row
    - "n_parameters", "converged", "n_iter"
    """

    _accepts_missing: ClassVar[bool] = True

    @abstractmethod
    def _estimate(self, rows: Array, schema: Record, targets: Array) -> Record:
        """Estimate from rows (n, K) in time order, whose labels are `schema["labels"]`."""

    @abstractmethod
    def _run(self, model: Record, states: State, rows: Array, last_only: bool = False) -> Moments:
        """Take rows (paths, m, K) into `states`, in place; m may be 0.

        Returns moments (paths, m + 1, ...): the forecast of each row from the rows before it,
        then that of the next row. With `last_only`, the earlier ones may be left out.
        """

    @abstractmethod
    def _parameters(self, model: Record) -> tuple[list[Name], Array]:
        """The index and the values of `params_`."""

    def _find_targets(self, schema: Record) -> Array:
        targets = getattr(self, "targets", None)
        if targets is None:
            return np.arange(schema["n_inputs"])
        found = locate(targets, schema["labels"], "targets")
        if not found:
            raise ValueError("targets is empty. Name a column, or leave it None for all.")
        return np.array(found)

    def _check_rows(self, model: Record, panel: Panel) -> None:  # noqa: B027
        """Refuse new rows that this model cannot take."""

    def _law(self, model: Record) -> Law:
        return Elliptical()

    def _expected(self, model: Record, state: State, horizon: int) -> Moments | None:
        """Moments (horizon, ...) of the coming shocks in closed form; None means simulate."""
        return None

    def _impulse_response(self, model: Record, horizon: int) -> Array | None:
        """Effect (horizon, N) of a shock on its own later returns; None if it has none."""
        return None

    def _problem(self, model: Record, rows: Array) -> Problem:
        """The estimating equations, in the parameters of `params_`."""
        raise NotImplementedError

    def _check_method(self, model: Record, method: str) -> None:  # noqa: B027
        """Refuse a method of inference that does not hold for this fit."""

    def _errors(self, model: Record, rows: Array, method: str) -> Errors:
        """Standard errors by the method "robust" or "hessian"."""
        theta = self._parameters(model)[1]
        check_inferable(len(theta))
        self._check_method(model, method)
        found = influence(self._problem(model, rows), theta)
        return Errors(found.std_errors(method), found.on_bound)

    def _refit(self, model: Record, rows: Array, schema: Record) -> Record:
        """Estimate from other rows, keeping whatever fixes the index of `params_`."""
        return self._estimate(rows, schema, model["targets"])

    def _tables(self, model: Record) -> dict[str, pd.DataFrame]:
        """Further tables for `summary`, by title."""
        return {}

    def _row_size(self, model: Record) -> int:
        """About how many numbers `_run` holds for each row."""
        return len(model["targets"]) ** 2

    def _advance(self, model: Record, state: State, rows: Array) -> State:
        """The state after some more rows."""
        states = fork(state)
        for block in limits.blocks(len(rows), self._row_size(model)):
            self._run(model, states, rows[None, block], last_only=True)
        return [part[0] for part in states]

    def _next(self, model: Record, state: State, width: int) -> Moments:
        """Moments (1, ...) of the row after a state; rows have `width` columns."""
        return self._run(model, fork(state), np.empty((1, 0, width))).take(0)


def check_inferable(n_parameters: int) -> None:
    """Refuse inference on more parameters than a curvature matrix can bear."""
    if n_parameters > MAX_INFERRED_PARAMETERS:
        raise ValueError(
            f"Standard errors are limited to {MAX_INFERRED_PARAMETERS:,} parameters, and this "
            f"model has {n_parameters:,}. Fit fewer assets."
        )
