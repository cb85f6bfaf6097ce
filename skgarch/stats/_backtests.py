"""Tests of whether risk forecasts came true."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skgarch._io.options import check, make_rng, number
from skgarch._io.table import Table
from skgarch._io.types import Data, Seed, Weights
from skgarch._numeric.types import Array
from skgarch.base._blocks import Block
from skgarch.base._forecast import Forecast, collect, read_weights
from skgarch.metrics._losses import check_observed
from skgarch.stats._result import TestResult, chi_squared
from skgarch.stats._series import (
    N_RESAMPLES,
    by_column,
    estimate_mean,
    read_pair,
    read_series,
)

_PROBABILITY = number(0, 1, "()")


def kupiec(returns: Data, value_at_risk: Data, level: float = 0.01) -> TestResult:
    """Test whether the value at risk is breached as often as it should be (Kupiec 1995).

    Parameters
    ----------
    returns : array-like, Series or DataFrame of shape (m, N)
        What happened. With dates and labels it may have more rows and columns than are forecast.
    value_at_risk : array-like, Series or DataFrame of shape (n, N)
        One-step forecasts, with losses positive.
    level : float, default=0.01
        The level at which they were made.

    Returns
    -------
    TestResult
        Floats for one column, and Series for several. `details` has "n_rows", "n_breaches" and
        "rate".

    Examples
    --------
    >>> from skgarch import GARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.stats import kupiec
    >>> returns = make_garch(random_state=0)
    >>> risk = GARCH().fit(returns[:1000]).filter(returns[1000:]).value_at_risk(0.05)
    >>> kupiec(returns, risk, 0.05).details["n_rows"]
    1000
    """
    check("level", level, _PROBABILITY)
    return by_column(_breaches(returns, value_at_risk), lambda hits: _coverage(hits, level), 2)


def christoffersen(returns: Data, value_at_risk: Data, level: float = 0.01) -> TestResult:
    """Test whether breaches come at the right rate and do not cluster (Christoffersen 1998).

    Parameters
    ----------
    returns, value_at_risk, level
        As in `kupiec`.

    Returns
    -------
    TestResult
        The joint test. `details` has those of `kupiec`, and the test of clustering alone:
        "independence" and "independence_pvalue".
    """
    check("level", level, _PROBABILITY)

    def test(hits: Array) -> TestResult:
        coverage, before, after = _coverage(hits, level), hits[:-1], hits[1:]
        gain = sum(_best_loglik(after[before == state]) for state in (0, 1)) - _best_loglik(after)
        alone = chi_squared(max(2 * gain, 0.0), 1)
        details = {"independence": alone.statistic, "independence_pvalue": alone.pvalue}
        return chi_squared(coverage.statistic + alone.statistic, 2, coverage.details | details)

    return by_column(_breaches(returns, value_at_risk), test, 2)


def portfolio_variance_test(
    forecast: Forecast,
    weights: Weights | None = None,
    *,
    lags: int | None = None,
    confidence: float = 0.95,
    n_resamples: int = 2000,
    random_state: Seed = 0,
) -> TestResult:
    """Test whether a portfolio's variance is what was forecast (Engle and Sheppard 2001).

    The squared residual of the portfolio over its forecast variance should average 1. More means
    that risk was underestimated.

    Parameters
    ----------
    forecast : Forecast
        From `filter` or `rolling_forecast`.
    weights : array-like, Series, dict or DataFrame, default=None
        As in `Forecast.portfolio_variance`; rows where an asset held is missing are left out.
        None means the minimum-variance portfolio of the assets observed.
    lags : int, default=None
        Lags of the Newey-West variance. None chooses them from the data.
    confidence : float, default=0.95
        Coverage of the intervals.
    n_resamples : int, default=2000
        Draws of the bootstrap, which takes rows independently.
    random_state : int, generator or None, default=0
        Seed.

    Returns
    -------
    TestResult
        The two-sided Newey-West t test. `details` has "variance_ratio", "newey_west_interval",
        "bootstrap_interval", "lags" and "n_rows".
    """
    check_observed(forecast)
    check("confidence", confidence, _PROBABILITY)
    check("n_resamples", n_resamples, N_RESAMPLES)
    given = None if weights is None else read_weights(forecast, weights)

    def ratio(block: Block) -> Array:
        mean, variance, correlation, _ = block.moments
        seen = ~np.isnan(block.returns)
        held = block.min_variance_weights(seen) if given is None else given[block.positions]
        residual = np.where(held == 0, 0.0, held * (block.returns - mean)).sum(axis=1)
        expected = correlation.variance_of(held * np.sqrt(variance))
        return residual**2 / np.where(expected > 0, expected, np.nan)

    ratios = read_series(pd.Series(collect(forecast, ratio), forecast.index), "forecast").values
    ratios = ratios[~np.isnan(ratios)]
    if len(ratios) < 10:
        raise ValueError(f"The portfolio has {len(ratios)} observed returns; the test needs 10.")
    mean, n, rng = estimate_mean(ratios, lags), len(ratios), make_rng(random_state)
    draws = [ratios[rng.integers(n, size=n)].mean() for _ in range(n_resamples)]
    ends = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2])
    details = {
        "variance_ratio": mean.value,
        "newey_west_interval": mean.interval(confidence),
        "bootstrap_interval": tuple(ends.tolist()),
        "lags": mean.lags,
        "n_rows": n,
    }
    statistic = mean.statistic(1.0)
    return TestResult(statistic, 2 * mean.below(-abs(statistic)), None, details)


def _breaches(returns: Any, value_at_risk: Any) -> Table:
    """1 where the loss was beyond the value at risk, 0 where not, and NaN where unknown."""
    risk, seen = read_pair(value_at_risk, "value_at_risk", returns, "returns")
    values = seen.values
    if seen.named and risk.named and values.shape[1] > 1:
        values = values[:, [_column(label, seen.labels) for label in risk.labels]]
    if values.shape != risk.values.shape:
        raise ValueError(
            f"returns has {seen.n_inputs} columns, and value_at_risk {risk.n_inputs}. They must "
            "agree, unless both have labels."
        )
    if (risk.values < 0).sum() > (risk.values > 0).sum():
        raise ValueError("value_at_risk is mostly negative. Give losses as positive numbers.")
    margin = values + risk.values
    return risk._replace(values=np.where(np.isnan(margin), np.nan, margin < 0))


def _column(label: Hashable, labels: list[Hashable]) -> int:
    if label not in labels:
        raise ValueError(
            f"returns has no column {label!r}. For a portfolio, pass its own returns: X @ weights."
        )
    return labels.index(label)


def _coverage(hits: Array, level: float) -> TestResult:
    n, count = len(hits), int(hits.sum())
    gain = _best_loglik(hits) - count * np.log(level) - (n - count) * np.log1p(-level)
    details = {"n_rows": n, "n_breaches": count, "rate": count / n}
    return chi_squared(max(2 * gain, 0.0), 1, details)


def _best_loglik(hits: Array) -> float:
    """Log-likelihood of zeros and ones at their own rate."""
    counts = np.array([hits.sum(), len(hits) - hits.sum()])
    return float(special.xlogy(counts, counts / max(len(hits), 1)).sum())
