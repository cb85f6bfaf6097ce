"""Tails from historical scenarios, block by block.

*Tails* are the quantile at `level` and the mean below it, stacked along a last axis of length 2.
`held` has a portfolio's weights in each row. If it is None, each asset gets its own tails.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from skgarch._engine.blocks import Block, Past
from skgarch._engine.risk.scenarios import Period, Scenarios
from skgarch._io import history
from skgarch._io.messages import warn
from skgarch._numeric.types import Array

_FEW_PERIODS = 10


class Historical:
    """Keeps the scenarios that were used last. A rolling forecast has a set for each window."""

    def __init__(self) -> None:
        self._last: Scenarios | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Historical, ()  # The cached scenarios are not pickled.

    def scenarios(self, past: Past) -> Scenarios:
        """Return the scenarios of a model's past, and reuse the last ones if the past is theirs."""
        found = self._last
        if found is None or found.past is not past:
            found = self._last = Scenarios(past)
        return found

    def row_tails(self, block: Block, level: float, held: Array | None, cumulative: bool) -> Array:
        """Compute the tails of each row of a block that comes from `Source.first_steps`."""
        tails = np.full((*block.returns.shape[: 2 if held is None else 1], 2), np.nan)
        if block.lookback is None:  # a window in which no asset could be fitted
            return tails
        past, n_known, steps = block.lookback
        for count in np.unique(steps).tolist():
            rows, period = np.flatnonzero(steps == count), Period(count, cumulative)
            now = block.moments if len(rows) == len(steps) else block.moments.take(rows)
            own = None if held is None else held[rows]
            tails[rows] = self.scenarios(past).tails(now, n_known[rows], period, level, own)
        return tails

    def step_tails(self, block: Block, level: float, held: Array | None, cumulative: bool) -> Array:
        """Compute the tails of each step after one date, from a block with step 1's moments."""
        assert block.lookback is not None
        scenarios, n_known = self.scenarios(block.lookback.past), block.lookback.n_known[:1]
        tails = []
        for step in block.lookback.steps.tolist():
            period, book = Period(step, cumulative), None if held is None else held[step - 1 : step]
            if held is not None and cumulative and np.ptp(held[:step], axis=0).any():
                period, book = period._replace(schedule=held[:step]), np.ones_like(held[:1])
            tails.append(scenarios.tails(block.moments, n_known, period, level, book))
        return np.concatenate(tails)


class RowScenarios:
    """The scenarios of a single forecast: a block of one row from `Source.first_steps`."""

    def __init__(self, historical: Historical, block: Block, cumulative: bool) -> None:
        assert block.lookback is not None
        past, n_known, steps = block.lookback
        self.block, self.period = block, Period(int(steps[0]), cumulative)
        self.scenarios = historical.scenarios(past)
        self.today = self.scenarios.today(block.moments, n_known, self.period)
        (first,), (stop,) = self.scenarios.window(n_known, self.period)
        self.window = slice(first, stop)  # among the scenarios' `shapes`

    def labels(self) -> pd.Index:
        """Label each scenario by the past row with which it ended."""
        past = self.scenarios.past
        labels = history.row_labels(past.history, past.schema)
        return labels[self.period.steps - 1 :][self.window].rename("scenario")

    def table(self) -> pd.DataFrame:
        """Tabulate each asset's return in each scenario, for `Forecast.scenarios`."""
        if len(labels := self.labels()) < 2:
            raise ValueError(
                f"The {self.today.n_known[0]} rows before this forecast are too few for scenarios "
                f"of {self.period.steps} step(s)."
            )
        return pd.DataFrame(self.block.widen(self.scenarios.table(self.today, self.period)), labels)

    def covariance(self) -> Array:
        """Compute the covariance of the period's returns, among the block's own assets."""
        return self.scenarios.covariance(self.block.moments, self.today, self.period)


def warn_of_few_periods(n_known: int, steps: int) -> None:
    """Warn if the `n_known` past rows hold next to no separate periods of so many steps."""
    if n_known < _FEW_PERIODS * steps:
        warn(
            f"The {n_known} rows of history hold only {n_known // steps} separate period(s) of "
            f"{steps} step(s), so the tail is mostly that of a Student's t, and not of scenarios."
        )
