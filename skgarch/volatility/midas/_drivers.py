"""The slow drivers: a column's values in the periods that have ended."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skgarch._model.lags import LagPlan
from skgarch._numeric.compile import kernel, no_allocation
from skgarch._numeric.types import Array
from skgarch._saving import frozen, savable
from skgarch.volatility.midas._periods import Calendar, opens_period

# A driver's state has the sum and the count of the current period's values. Those of the periods
# that have ended follow, newest first.
_TOTAL, _COUNT, _PAST = range(3)
# A period without a move has no logarithm, so it counts as this share of the usual variance.
_LEAST_SHARE = 0.01


@savable
class SlowDriver(NamedTuple):
    """A column that enters by its mean over each period."""

    column: int
    period: str | int
    n_lags: int
    publication_lag: int
    presample: float  # the value of the periods before the first row
    # If this is positive, the driver is the log of the column's mean square relative to it.
    usual_square: float = 0.0

    @property
    def start(self) -> Array:
        """The state before the first row."""
        return np.array([0.0, 0.0, *[self.presample] * (self.publication_lag + self.n_lags)])


@frozen
class PeriodPlan(LagPlan):
    """The mean's regressors, then the `n_lags` latest published values of each slow driver.

    `lags` ends with one entry for each slow driver, which only tells that its column is read. The
    state holds the number of rows so far, the regressors' state, and then each slow driver's.
    """

    slow: tuple[SlowDriver, ...]
    calendar: Calendar | None  # None if every period is a number of rows

    def __len__(self) -> int:
        return len(self._regressors) + sum(driver.n_lags for driver in self.slow)

    @cached_property
    def start(self) -> Array:
        return np.concatenate([[0.0], self._regressors.start, *(each.start for each in self.slow)])

    def run(self, states: Array, rows: Array) -> Array:
        (n_paths, m, _), regressors = rows.shape, self._regressors
        out = np.empty((n_paths, len(self), m + 1))
        row, offset = len(regressors), 1 + len(regressors.start)
        own = states[:, 1:offset].copy()
        out[:, :row] = regressors.run(own, rows)
        states[:, 1:offset] = own
        numbers = states[:, :1].astype(int) + np.arange(m + 1)
        for driver in self.slow:
            values = np.array(rows[:, :, driver.column], order="C")
            opens = opens_period(driver.period, self.calendar, numbers)
            sizes = driver.n_lags, driver.publication_lag
            _run(values, opens, driver.usual_square, *sizes, states, offset, out, row)
            row, offset = row + driver.n_lags, offset + _PAST + sum(sizes)
        states[:, 0] += m
        return out

    @cached_property
    def _regressors(self) -> LagPlan:
        return self.select(list(range(len(self.lags) - len(self.slow))))


@kernel
@no_allocation
def _run(
    values: Array,
    opens: Array,
    usual_square: float,
    n_lags: int,
    publication_lag: int,
    states: Array,
    offset: int,
    out: Array,
    first_row: int,
) -> None:
    """Set `out[p, first_row + k, t]` to the value of `1 + publication_lag + k` periods ago.

    p is the path, and t the row of `values` (paths, m). `opens` (paths, m + 1) marks the rows that
    begin a period. The driver's state begins at column `offset` of `states`.
    """
    m = values.shape[1]
    for p in range(len(values)):
        state = states[p, offset:]
        past = state[_PAST : _PAST + publication_lag + n_lags]
        for t in range(m + 1):
            shift, ended = 1 if opens[p, t] else 0, past[0]
            if shift and state[_COUNT]:
                ended = state[_TOTAL] / state[_COUNT]
                if usual_square:
                    ended = math.log(max(ended / usual_square, _LEAST_SHARE))
            for k in range(n_lags):
                age = publication_lag + k - shift
                out[p, first_row + k, t] = past[age] if age >= 0 else ended
            # The date of the row after the last may be a guess, so it must not change the state.
            if t == m:
                break
            if shift:
                for age in range(len(past) - 1, 0, -1):
                    past[age] = past[age - 1]
                past[0], state[_TOTAL], state[_COUNT] = ended, 0.0, 0.0
            value = values[p, t]
            if value == value:
                state[_TOTAL] += value * value if usual_square else value
                state[_COUNT] += 1.0
