"""Finding bars whose open, high or low a feed has filled in from other prices.

Any one such bar is possible, and clean data have some. Only their frequency shows the fault. A bar
is judged by itself and the bars before it, so that no measure depends on later rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skgarch._numeric.types import Array

ROUNDING = 1e-6  # Prices this close count as equal: files hold them in single precision.
_WINDOW = 60


class Bars(NamedTuple):
    """The log prices (n,) of one asset."""

    open: Array
    high: Array
    low: Array
    close: Array


class Fault(NamedTuple):
    """A pattern in bars, and how often it must occur to be more than chance."""

    description: str
    matches: Callable[[Bars, Bars], Array]  # given the bars, and the bar before each
    in_a_row: int
    in_window: int  # so many matches among the last `_WINDOW` bars


def _same(first: Array, second: Array) -> Array:
    return np.abs(first - second) <= ROUNDING


def _lacks_high(bar: Bars, last: Bars) -> Array:
    return bar.high <= np.maximum(bar.open, bar.close) + ROUNDING


def _lacks_low(bar: Bars, last: Bars) -> Array:
    return bar.low >= np.minimum(bar.open, bar.close) - ROUNDING


def _lacks_range(bar: Bars, last: Bars) -> Array:
    return _lacks_high(bar, last) & _lacks_low(bar, last)


def _opens_at_close(bar: Bars, last: Bars) -> Array:
    return _same(bar.open, bar.close) & ~_same(bar.close, last.close)


def _is_stale(bar: Bars, last: Bars) -> Array:
    return _same(bar.open, last.open) | _same(bar.high, last.high) | _same(bar.low, last.low)


def _runs_backward(bar: Bars, last: Bars) -> Array:
    """Mark the bars whose close is nearer the last open than their open is to the last close.

    That is rare, unless the opens and the closes have been swapped.
    """
    return np.abs(bar.close - last.open) + ROUNDING < np.abs(bar.open - last.close)


# The counts are above what 100 US stocks and two indices reached by chance in 20 years of daily
# bars. An open at the last close is no fault: the range then holds the whole move, once.
FAULTS = (
    Fault("a high and a low that only repeat the open or the close", _lacks_range, 6, 24),
    Fault("an open that repeats the close", _opens_at_close, 6, 20),
    Fault("a high that is no higher than the open or the close", _lacks_high, 15, 48),
    Fault("a low that is no lower than the open or the close", _lacks_low, 15, 48),
    Fault("an open, a high or a low that repeats the last bar's", _is_stale, 10, 40),
    Fault("an open and a close that seem to be swapped", _runs_backward, 20, 45),
)
SOUND = -1


def find_faults(prices: Array) -> Array:
    """Return each bar's position in `FAULTS`, or `SOUND`, given one asset's log prices (4, n)."""
    found = np.full(prices.shape[1], SOUND)
    rows = np.flatnonzero(~np.isnan(prices).any(axis=0))
    now, before = prices[:, rows[1:]], prices[:, rows[:-1]]
    # A halt, in which every price stays at the last close, has a measure of zero. The models
    # bridge that, so it is left out like a missing bar.
    traded = ~_same(now, before[-1]).all(axis=0)
    rows, bar, last = rows[1:][traded], Bars(*now[:, traded]), Bars(*before[:, traded])
    for number, fault in enumerate(FAULTS):
        matches = fault.matches(bar, last)
        in_run = _count_recent(matches, fault.in_a_row) == fault.in_a_row
        frequent = matches & (_count_recent(matches, _WINDOW) >= fault.in_window)
        found[rows[(in_run | frequent) & (found[rows] == SOUND)]] = number
    return found


def _count_recent(matches: Array, window: int) -> Array:
    """Count the matches among each bar and the `window - 1` before it."""
    totals = matches.cumsum()
    return np.concatenate([totals[:window], totals[window:] - totals[:-window]])
