"""Counting breaches of a value at risk, and simulating the counts of a true model.

A *breach*, or hit, is a period whose loss exceeds its value at risk. Periods of several rows
overlap, so their breaches cluster even under a true model, and p-values must be simulated.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skgarch._engine.horizon import trailing_sums
from skgarch._io.options import check, integer
from skgarch._io.table import Table
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch.stats._series import read_pair, read_series

# Samples of the null distribution: at least so many, and more while they cost under a second.
_FEWEST_SAMPLES, _MOST_SAMPLES, _DRAWS = 2000, 40_000, 10**7


class Tally(NamedTuple):
    """What the backtests count in one series, or in each of some simulated ones."""

    n_rows: int
    breaches: Array
    clustering: Array  # the likelihood ratio of breaches that depend on the last period's

    def coverage(self, level: float) -> Array:
        """Compute the likelihood ratio statistic against a rate of breaches equal to `level`."""
        n, count = self.n_rows, self.breaches
        gain = _best_loglik(count, n) - count * np.log(level) - (n - count) * np.log1p(-level)
        return np.maximum(2 * gain, 0.0)


def count_breaches(hits: Array, horizon: int) -> Tally:
    """Count the breaches flagged along the last axis, and test them for clustering.

    The test asks whether a breach depends on that of the period `horizon` rows before. The two
    share no row, so under a true model they are independent.
    """
    before, after = hits[..., :-horizon], hits[..., horizon:]
    n, first, second = before.shape[-1], before.sum(axis=-1), after.sum(axis=-1)
    both = (before & after).sum(axis=-1)
    apart = _best_loglik(both, first) + _best_loglik(second - both, n - first)
    clustering = np.maximum(2 * (apart - _best_loglik(second, n)), 0.0)
    return Tally(hits.shape[-1], hits.sum(axis=-1), clustering)


class Chance(NamedTuple):
    """Simulated backtests of a true model."""

    tally: Tally
    excess: Array  # the summed losses beyond the value at risk, each of mean one


def chance_periods(n_samples: int, n_rows: int, horizon: int, width: int = 1) -> Iterator[Array]:
    """Draw overlapping sums (samples, n_rows) of unit variance, some samples at a time.

    The caller makes `width` numbers of each.
    """
    rng = np.random.default_rng(0)
    for block in limits.blocks(n_samples, width * (n_rows + horizon)):
        walks = rng.standard_normal((block.stop - block.start, n_rows + horizon)).cumsum(axis=1)
        yield (walks[:, horizon:] - walks[:, :-horizon]) / np.sqrt(horizon)


@functools.lru_cache(maxsize=32)
def by_chance(n_rows: int, horizon: int, level: float) -> Chance:
    """Backtest overlapping sums of independent normal returns, always with the same seed."""
    n_samples = min(max(_DRAWS // n_rows, _FEWEST_SAMPLES), _MOST_SAMPLES)
    parts = []
    for sums in chance_periods(n_samples, n_rows, horizon):
        hits = sums < special.ndtri(level)
        # An exponential tail lies between those of normal and of fat-tailed returns.
        sizes = np.log(level) - special.log_ndtr(sums[hits])
        excess = np.bincount(hits.nonzero()[0], sizes, len(hits))
        parts.append((*count_breaches(hits, horizon)[1:], excess))
    breaches, clustering, excess = map(np.concatenate, zip(*parts))
    return Chance(Tally(n_rows, breaches, clustering), excess)


def simulated_pvalue(statistic: float, draws: Array) -> float:
    """Compute the share of draws above the statistic. Ties count half, as counts are discrete."""
    tied = np.isclose(draws, statistic, rtol=1e-9, atol=0)
    return float((1 + (draws[~tied] > statistic).sum() + tied.sum() / 2) / (1 + len(draws)))


def read_horizon(horizon: int | None, risk: Any) -> int:
    """Return how many rows each forecast sums: `horizon`, or else the note in `risk.attrs`."""
    horizon = getattr(risk, "attrs", {}).get("horizon", 1) if horizon is None else horizon
    check("horizon", horizon, integer(1, limits.MAX_HORIZON))
    return horizon


def excess_losses(returns: Any, value_at_risk: Any, horizon: int) -> Table:
    """Compute each period's loss less its value at risk, in time order; NaN if one is unknown."""
    if horizon > 1:
        returns = _summed(read_series(returns, "returns"), horizon)
    risk, losses = like_risk(value_at_risk, returns, "returns")
    if (risk.values < 0).sum() > (risk.values > 0).sum():
        raise ValueError("value_at_risk is mostly negative. Give losses as positive numbers.")
    return risk._replace(values=-losses - risk.values)


def like_risk(value_at_risk: Any, other: Any, name: str) -> tuple[Table, Array]:
    """Read the value at risk, and give another argument its rows and columns."""
    risk, given = read_pair(value_at_risk, "value_at_risk", other, name)
    values = given.values
    if given.named and risk.named and values.shape[1] > 1:
        values = values[:, [_column(label, given.labels, name) for label in risk.labels]]
    if values.shape != risk.values.shape:
        raise ValueError(
            f"{name} has {given.n_inputs} columns, and value_at_risk {risk.n_inputs}. They must "
            "agree, unless both have labels."
        )
    return risk, values


def _summed(returns: Table, horizon: int) -> Any:
    """Sum the `horizon` rows that end at each row. As for the models, empty rows do not count."""
    filled = np.flatnonzero(~np.isnan(returns.values).all(axis=1))
    values, sums = returns.values[filled], np.full(returns.values.shape, np.nan)
    moves = np.nan_to_num(values)
    # Overlapping sums have an autocorrelation of 1 - 1 / horizon, and returns next to none.
    carried, total = (moves[1:] * moves[:-1]).sum(), (moves**2).sum()
    if len(moves) >= 100 and carried > 0.8 * (1 - 1 / horizon) * total:
        raise ValueError(
            f"returns look as if they were summed over {horizon} rows already. Give those of "
            "single rows, which the test sums itself."
        )
    sums[filled[horizon - 1 :]] = trailing_sums(values, horizon)[horizon - 1 :]
    return returns._replace(values=sums).to_data()


def _column(label: Hashable, labels: list[Hashable], name: str) -> int:
    if label not in labels:
        raise ValueError(
            f"{name} has no column {label!r}. For a portfolio, pass its own returns: X @ weights."
        )
    return labels.index(label)


def _best_loglik(count: Any, n: Any) -> Array:
    """Compute the log-likelihood of `count` ones among `n` zeros and ones, at their own rate."""
    rate = count / np.maximum(n, 1)
    return special.xlogy(count, rate) + special.xlogy(n - count, 1 - rate)
