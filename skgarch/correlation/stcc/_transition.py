"""The transition variable of STCC."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from skgarch._io.table import column_name
from skgarch._model.lags import LagPlan
from skgarch._model.state import fork
from skgarch._numeric.types import Array
from skgarch._saving import frozen


@frozen
class Transition:
    """A lagged driver, or time: t / n in row t of n training rows."""

    plan: LagPlan | None  # of the one driver
    n_rows: int

    @property
    def start(self) -> Array:
        """The state before the first row: the driver's past, or the rows so far."""
        return np.zeros(1) if self.plan is None else self.plan.start

    def run(self, states: Array, drivers: Array) -> Array:
        """Take drivers (paths, m, D) into the states, and return the variable (paths, m + 1)."""
        if self.plan is not None:
            return self.plan.run(states, drivers)[:, 0]
        time = states + np.arange(1, drivers.shape[1] + 2)
        states += drivers.shape[1]
        return time / self.n_rows

    def values(self, drivers: Array) -> Array:
        """Return the variable (n,) for drivers (n, D) that have no history."""
        return self.run(fork(self.start), drivers[None])[0, :-1]

    def describe(self, driver_labels: list[Hashable]) -> str:
        """Say what the variable is."""
        if self.plan is None:
            return "time, as a share of the training rows"
        column, lag, window, transform, decay, _ = self.plan.lags[0]
        form = {"identity": "{}", "abs": "|{}|", "square": "{}²"}[transform]
        name = form.format(column_name(driver_labels[column]))
        if window == 1:
            return f"{name}, the period before" if lag == 1 else f"{name}, {lag} periods before"
        mean = "mean" if decay == 1 else "weighted mean"
        return f"{mean} of {name}, {lag} to {lag + window - 1} periods before"
