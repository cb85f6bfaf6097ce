"""Turning the options of GARCH-MIDAS and its training rows into slow drivers."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from skgarch._io.health import is_constant
from skgarch._io.messages import warn
from skgarch._io.options import Rule
from skgarch._numeric.types import Array
from skgarch.volatility.midas._drivers import SlowDriver
from skgarch.volatility.midas._periods import WEEKS, Calendar, find_period, opens_period

_ROWS_PER_MONTH = 22
_DEFAULT_LAGS = 12
_LAGS_OF_PERIOD = {"year": 4, "quarter": 4, **dict.fromkeys(WEEKS, 52)}


def one_or_each(rule: Rule) -> Rule:
    """Accept a value that obeys a rule, or a list of them."""

    def accepts(value: Any) -> bool:
        return all(map(rule.accepts, value if isinstance(value, list | tuple) else [value]))

    return Rule(accepts, f"{rule.text}, or a list with one for each column of variance_exog")


def for_each_driver(name: str, value: Any, n_drivers: int) -> list[Any]:
    """Give each driver its value of such an option."""
    values = list(value) if isinstance(value, list | tuple) else [value] * n_drivers
    if len(values) != n_drivers:
        raise ValueError(f"{name} has {len(values)} entries, and the model {n_drivers} driver(s).")
    return [each if each is None or isinstance(each, str) else int(each) for each in values]


def realized_variance(
    rows: Array, column: int, period: str | int, n_lags: int | None, publication_lag: int
) -> SlowDriver:
    """Return the driver that is a target's own realized variance."""
    period = _ROWS_PER_MONTH if period == "auto" else period
    usual = float(np.nanmean(rows[:, column] ** 2))
    return SlowDriver(column, period, _count_lags(n_lags, period), publication_lag, 0.0, usual)


def outside_driver(
    rows: Array,
    column: int,
    label: Hashable,
    calendar: Calendar | None,
    period: str | int,
    n_lags: int | None,
    publication_lag: int,
) -> SlowDriver:
    """Return the driver that is a column of `variance_exog`. Warn if it would be used too soon."""
    values, numbers = rows[:, column], np.arange(len(rows))
    if is_constant(np.nanmin(values), np.nanmax(values)):
        raise ValueError(f"variance_exog names the column {label!r}, which is constant.")
    own = None if calendar is None else find_period(values, calendar)
    if period == "auto":
        period = "month" if own in (None, "day") else own
    periods = opens_period(period, calendar, numbers).cumsum()
    if periods[-1] < publication_lag + 2:
        raise ValueError(
            f"With period={period!r}, X has {periods[-1] + 1} period(s), which is too few to learn "
            f"the effect of column {label!r} at publication_lag={publication_lag}. Give more rows."
        )
    if own is not None:
        own_periods = opens_period(own, calendar, numbers).cumsum()
        first_use = periods.searchsorted(periods + publication_lag, side="right")
        own_end = own_periods.searchsorted(own_periods, side="right")
        if (first_use < own_end)[~np.isnan(values)].any():
            warn(
                f"Column {label!r} has one value for each {own}, and period={period!r} uses it "
                f"before that has ended, which may look ahead. Set period={own!r}, or raise "
                "publication_lag."
            )
    mean = float(np.nanmean(values))
    return SlowDriver(column, period, _count_lags(n_lags, period), publication_lag, mean)


def _count_lags(n_lags: int | None, period: str | int) -> int:
    return _LAGS_OF_PERIOD.get(str(period), _DEFAULT_LAGS) if n_lags is None else n_lags
