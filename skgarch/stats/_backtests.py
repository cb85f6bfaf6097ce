"""Tests of whether risk forecasts came true."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skgarch._engine.blocks import Block
from skgarch._engine.forecast import (
    Forecast,
    collect,
    horizon_of,
    read_weights,
    warn_if_independent,
)
from skgarch._engine.horizon import trailing_sums
from skgarch._io.options import NONE, check, either, integer, make_rng, number
from skgarch._io.types import Data, Seed, Weights
from skgarch._numeric.types import Array
from skgarch.metrics._losses import check_observed
from skgarch.stats._breaches import (
    Tally,
    by_chance,
    count_breaches,
    excess_losses,
    like_risk,
    read_horizon,
    simulated_pvalue,
)
from skgarch.stats._result import TestResult, chi_squared
from skgarch.stats._series import (
    N_RESAMPLES,
    by_column,
    estimate_mean,
    lags_for_overlap,
    read_series,
)

_PROBABILITY = number(0, 1, "()")
# The Basel Committee's addition to the capital multiplier, for 0 to 10 breaches in 250 days.
_PLUS_FACTORS = (0.0, 0.0, 0.0, 0.0, 0.0, 0.4, 0.5, 0.65, 0.75, 0.85, 1.0)


def kupiec(
    returns: Data, value_at_risk: Data, level: float = 0.01, *, horizon: int | None = None
) -> TestResult:
    """Test whether the value at risk is breached as often as it should be (Kupiec 1995).

    Parameters
    ----------
    returns : array-like, Series or DataFrame of shape (m, N)
        What happened, row by row. With dates and labels it may have more rows and columns than
        are forecast.
    value_at_risk : array-like, Series or DataFrame of shape (n, N)
        Forecasts, with losses positive.
    level : float, default=0.01
        The level at which they were made.
    horizon : int, default=None
        Each forecast is of the sum of so many rows, ending at its own. The test sums the returns,
        and simulates its p-value to allow for the overlap. None takes the number from a result
        of `Forecast.value_at_risk`, and is 1 for anything else, such as one read from a file.

    Returns
    -------
    TestResult
        Floats for one column, and Series for several. `details` has "n_rows", "n_breaches",
        "rate" and "horizon".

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
    return _backtest(returns, value_at_risk, level, horizon, _kupiec)


def christoffersen(
    returns: Data, value_at_risk: Data, level: float = 0.01, *, horizon: int | None = None
) -> TestResult:
    """Test whether breaches come at the right rate and do not cluster (Christoffersen 1998).

    Parameters
    ----------
    returns, value_at_risk, level, horizon
        As in `kupiec`. A breach is set against that of the last period that shares no row.

    Returns
    -------
    TestResult
        The joint test. `details` has those of `kupiec`, and the test of clustering alone:
        "independence" and "independence_pvalue".
    """
    return _backtest(returns, value_at_risk, level, horizon, _christoffersen)


def traffic_light(
    returns: Data,
    value_at_risk: Data,
    level: float = 0.01,
    *,
    window: int | None = 250,
    horizon: int | None = None,
) -> TestResult:
    """Put the breaches of the last year in a zone of the Basel Committee (1996).

    The zone is yellow if a true model has no more breaches with probability 95%, and red from
    99.99%. For 250 days at 1%, that is from 5 and from 10 breaches. With a `horizon`, breaches
    come in clusters, so the zones begin later.

    Parameters
    ----------
    returns, value_at_risk, level, horizon
        As in `kupiec`.
    window : int or None, default=250
        Count the last so many rows that are observed. None means all.

    Returns
    -------
    TestResult
        The number of breaches, and the probability of at least so many. `details` has those of
        `kupiec`, the "zone", and the "plus_factor" that is added to the capital multiplier of 3.
        That is NaN except for 250 one-step forecasts at 1%.
    """
    check("window", window, either(NONE, integer(2)))
    return _backtest(returns, value_at_risk, level, horizon, _traffic_light, window)


def shortfall_test(
    returns: Data,
    value_at_risk: Data,
    expected_shortfall: Data,
    level: float = 0.025,
    *,
    horizon: int | None = None,
) -> TestResult:
    r"""Test whether the losses beyond the value at risk add up to more than was forecast.

    .. math:: \frac{1}{n} \sum_t \frac{(L_t - \mathrm{VaR}_t)^+}
        {\alpha \, (\mathrm{ES}_t - \mathrm{VaR}_t)}

    This has a mean of 1 by the definition of the expected shortfall at level :math:`\alpha`. It
    rises if breaches are too many or too deep. The p-value is one-sided and simulated.

    Parameters
    ----------
    returns, value_at_risk, horizon
        As in `kupiec`.
    expected_shortfall : array-like, Series or DataFrame of shape (n, N)
        Forecasts like `value_at_risk`.
    level : float, default=0.025
        The level at which both were made.

    Returns
    -------
    TestResult
        `details` has those of `kupiec`.
    """
    check("level", level, _PROBABILITY)
    steps = read_horizon(horizon, value_at_risk)
    excess = excess_losses(returns, value_at_risk, steps)
    risk, shortfall = like_risk(value_at_risk, expected_shortfall, "expected_shortfall")
    if (shortfall <= risk.values).any():
        raise ValueError("expected_shortfall must exceed value_at_risk, at the same level.")

    def test(depths: Array) -> TestResult:
        n, total = len(depths), float(np.maximum(depths, 0).sum())
        pvalue = simulated_pvalue(total, by_chance(n, steps, level).excess)
        details = _counts(count_breaches(depths > 0, steps), steps)
        return TestResult(total / (n * level), pvalue, None, details)

    return by_column(excess._replace(values=excess.values / (shortfall - risk.values)), test, 2)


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
        Draws of the bootstrap, which takes rows independently; or in blocks, beyond one step.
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
    warn_if_independent(forecast, given, "this test")

    def ratio(block: Block) -> Array:
        mean, variance, correlation = block.moments[:3]
        seen = ~np.isnan(block.if_active(block.returns))
        held = block.min_variance_weights(seen) if given is None else block.held(given)
        held = block.if_active(held, 0.0)
        residual = np.where(held == 0, 0.0, held * (block.returns - mean)).sum(axis=1)
        expected = correlation.variance_of(held * np.sqrt(variance))
        return residual**2 / np.where(expected > 0, expected, np.nan)

    by_row = pd.Series(collect(forecast, ratio), forecast.index)
    ratios = read_series(by_row, "forecast").values
    ratios = ratios[~np.isnan(ratios)]
    if len(ratios) < 10:
        raise ValueError(f"The portfolio has {len(ratios)} observed returns; the test needs 10.")
    n, steps, rng = len(ratios), horizon_of(forecast).steps, make_rng(random_state)
    mean = estimate_mean(ratios, lags_for_overlap(n, steps) if lags is None and steps > 1 else lags)
    # Overlapping periods are resampled in circular blocks, and single steps one by one.
    size = 1 if steps == 1 else mean.lags + 1
    means = trailing_sums(np.append(ratios, ratios[: size - 1]), size)[size - 1 :] / size
    draws = [means[rng.integers(n, size=n // size)].mean() for _ in range(n_resamples)]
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


def judge_breaches(hits: Array, horizon: int, level: float) -> tuple[TestResult, ...]:
    """Run `kupiec`, `christoffersen` and `traffic_light` on flags (n,) of breached periods."""
    whole, last = (count_breaches(each, horizon) for each in (hits, hits[-250:]))
    tests = (_kupiec, whole), (_christoffersen, whole), (_traffic_light, last)
    return tuple(test(tally, horizon, level) for test, tally in tests)


def _kupiec(tally: Tally, steps: int, level: float) -> TestResult:
    return _ratio_test(tally, lambda each: each.coverage(level), 1, steps, level)


def _christoffersen(tally: Tally, steps: int, level: float) -> TestResult:
    alone = _ratio_test(tally, lambda each: each.clustering, 1, steps, level)
    joint = _ratio_test(tally, lambda each: each.coverage(level) + each.clustering, 2, steps, level)
    joint.details.update(independence=alone.statistic, independence_pvalue=alone.pvalue)
    return joint


def _traffic_light(tally: Tally, steps: int, level: float) -> TestResult:
    n, count = tally.n_rows, int(tally.breaches)
    if steps == 1:
        fewer, at_most = stats.binom.cdf([count - 1, count], n, level)
    else:
        draws = by_chance(n, steps, level).tally.breaches
        fewer, at_most = np.mean(draws < count), np.mean(draws <= count)
    zone = "green" if at_most < 0.95 or not count else "yellow" if at_most < 0.9999 else "red"
    plus = _PLUS_FACTORS[min(count, 10)] if (n, steps, level) == (250, 1, 0.01) else np.nan
    details = _counts(tally, steps) | {"zone": zone, "plus_factor": plus}
    return TestResult(float(count), float(1 - fewer), None, details)


def _backtest(
    returns: Any,
    value_at_risk: Any,
    level: float,
    horizon: int | None,
    test: Callable[[Tally, int, float], TestResult],
    window: int | None = None,
) -> TestResult:
    """Count each column's breaches, in the last `window` rows if given, and apply a test."""
    check("level", level, _PROBABILITY)
    steps, last = read_horizon(horizon, value_at_risk), slice(-(window or 0), None)
    excess = excess_losses(returns, value_at_risk, steps)
    return by_column(excess, lambda x: test(count_breaches(x[last] > 0, steps), steps, level), 2)


def _ratio_test(
    tally: Tally, ratio: Callable[[Tally], Array], df: int, horizon: int, level: float
) -> TestResult:
    """Test a likelihood ratio, which `ratio` computes from the counts of breaches.

    The ratio is chi-squared only if the periods do not overlap. Otherwise its p-value is simulated.
    """
    statistic = float(ratio(tally))
    if horizon == 1:
        return chi_squared(statistic, df, _counts(tally, horizon))
    draws = ratio(by_chance(tally.n_rows, horizon, level).tally)
    return TestResult(statistic, simulated_pvalue(statistic, draws), None, _counts(tally, horizon))


def _counts(tally: Tally, horizon: int) -> dict[str, Any]:
    n, count = tally.n_rows, int(tally.breaches)
    return {"n_rows": n, "n_breaches": count, "rate": count / n, "horizon": horizon}
