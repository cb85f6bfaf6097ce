"""Estimating one asset's volatility in each season, relative to its level at the time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from skgarch._numeric.types import Array

_LEVEL_ROWS = 20  # at least, around each row
_LARGEST = 5.0  # times that level, so that one jump makes no pattern
_SMOOTHED_FROM = 12  # seasons
# Chosen on five-minute returns of 50 US stocks, whose likelihood was flat around these values.
_WIDTH = 0.15  # of the running median, as a share of the cycle
_PROMINENT = 3.0  # standard errors by which a season must stand out from that
_SMALLEST = 0.05  # a season in which prices never moved must still have a variance


class Pattern(NamedTuple):
    """Factors on the volatility, whose squares average one over the rows."""

    factors: Array  # (S,)
    pvalue: float  # of there being no pattern


def estimate_pattern(returns: Array, seasons: Array, n_seasons: int) -> Pattern:
    """Average the sizes of the returns by season, and smooth away what may be noise."""
    seen = ~np.isnan(returns)
    sizes, seasons = np.abs(returns[seen] - np.median(returns[seen])), seasons[seen]
    counts = np.bincount(seasons, minlength=n_seasons)
    present, factors = np.flatnonzero(counts), np.ones(n_seasons)
    window = len(present) * -(-_LEVEL_ROWS // len(present))  # whole cycles
    for _ in range(2):  # the level is clearer once a first pattern is taken out
        plain = sizes / factors[seasons]
        level = ndimage.uniform_filter1d(plain, window) + 1e-6 * plain.mean()
        relative = np.minimum(plain / level, _LARGEST) * factors[seasons]
        means = np.bincount(seasons, relative, n_seasons) / np.maximum(counts, 1)
        means = np.maximum(means, _SMALLEST * relative.mean())
        errors = np.std(relative / means[seasons]) / np.sqrt(counts[present]) + 1e-12
        logs = np.log(means[present])
        spread = logs - np.average(logs, weights=errors**-2)
        factors = np.exp(np.interp(np.arange(n_seasons), present, _smoothed(spread, errors)))
        factors /= np.sqrt(np.mean(factors[seasons] ** 2))
    pvalue = special.chdtrc(max(len(present) - 1, 1), ((spread / errors) ** 2).sum())
    return Pattern(factors, float(pvalue))


def _smoothed(logs: Array, errors: Array) -> Array:
    """A running median, which keeps the steep open and close; plus whatever stands out from it."""
    if len(logs) < _SMOOTHED_FROM:
        return _shrunk(logs, errors)
    trend = ndimage.median_filter(logs, 2 * round(_WIDTH * len(logs) / 2) + 1, mode="nearest")
    return trend + _shrunk(logs - trend, _PROMINENT * errors)


def _shrunk(values: Array, noise: Array) -> Array:
    """Zero within the noise, and nearly untouched far beyond it."""
    return values * (1 - noise**2 / np.maximum(values**2, noise**2))
