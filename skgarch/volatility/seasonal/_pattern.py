"""Estimating one asset's volatility in each season, relative to its level at the time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from skgarch._numeric.types import Array

_LEVEL_ROWS = 20  # The local level is the mean size of at least so many returns around a row.
_LARGEST = 5.0  # A return counts as at most so many times that level, so a jump makes no pattern.
_SMOOTHED_FROM = 12  # A pattern with at least so many seasons is smoothed across them.
# The next two were chosen on five-minute returns of 50 US stocks, whose likelihood was flat around
# these values.
_WIDTH = 0.15  # the width of the running median, as a share of the cycle
_PROMINENT = 3.0  # the standard errors by which a season must stand out from that median
_SMALLEST = 0.05  # a season in which prices never moved must still have a variance


class Pattern(NamedTuple):
    """Factors on the volatility, whose squares average one over the rows."""

    factors: Array  # (S,)
    pvalue: float  # from a chi-squared test that all seasons are alike


def estimate_pattern(returns: Array, seasons: Array, n_seasons: int) -> Pattern:
    """Average the sizes of the returns by season, and smooth away what may be noise.

    `returns` and `seasons` are (n,). A season without returns is interpolated from its neighbours.
    """
    seen = ~np.isnan(returns)
    sizes, seasons = np.abs(returns[seen] - np.median(returns[seen])), seasons[seen]
    counts = np.bincount(seasons, minlength=n_seasons)
    present, factors = np.flatnonzero(counts), np.ones(n_seasons)
    window = len(present) * math.ceil(_LEVEL_ROWS / len(present))  # a whole number of cycles
    for _ in range(2):  # The level is clearer once a first pattern is taken out.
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
    """Smooth log-factors by a running median, and keep whatever clearly stands out from it.

    A median, unlike a mean, keeps the steep ends of a trading day.
    """
    if len(logs) < _SMOOTHED_FROM:
        return _shrunk(logs, errors)
    trend = ndimage.median_filter(logs, 2 * round(_WIDTH * len(logs) / 2) + 1, mode="nearest")
    return trend + _shrunk(logs - trend, _PROMINENT * errors)


def _shrunk(values: Array, noise: Array) -> Array:
    """Multiply values by max(1 - noise^2 / value^2, 0), which zeroes those within the noise."""
    return values * (1 - noise**2 / np.maximum(values**2, noise**2))
