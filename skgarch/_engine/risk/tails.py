"""The quantile and the tail mean of a sample of outcomes, however few of them lie in the tail.

Three estimates are averaged. Each counts for more as the one before it runs out of data:

1. the sample's own worst outcomes;
2. a generalized Pareto tail, fitted to the worst tenth of them;
3. a Student's t of the forecast variance, which needs no sample.

The scoreboard of examples/benchmarks/risk.py chose the constants. Halving or doubling any of them
moves its mean gain by at most 0.2.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from skgarch._model.shocks import Student
from skgarch._numeric.types import Array

_TAIL_SHARE = 0.1  # The Pareto tail is fitted to this share of the outcomes.
_FITTED_OUTCOMES = 10  # With so many outcomes beyond the level, sample and fit count equally.
_USUAL_SHAPE, _SHAPE_OUTCOMES = 0.1, 40  # the prior of the Pareto shape, and its worth in outcomes
_SHAPE_RANGE = (-0.3, 0.5)
PRIOR_PERIODS = 20  # With so many separate periods, the t counts as much as the sample.
# A short history seldom holds a bad day, so the t counts for up to so many rows more. On 20 to 500
# rows of ten markets under PretrainedGARCH, 100 to 400 did equally well.
_SHORT_PRIOR_ROWS, _SHORT_HISTORY = 200, 500
_PRIOR_SHOCK = Student(5.0)


def count_needed(n_outcomes: int, level: float) -> int:
    """Count how many of the worst outcomes `sample_tails` reads."""
    return min(math.ceil(1.5 * max(level, _TAIL_SHARE) * (n_outcomes + 1)) + 1, n_outcomes)


def worst_of(outcomes: Array, count: int) -> Array:
    """Return the `count` lowest outcomes along the last axis, sorted. The input is reordered."""
    if count < outcomes.shape[-1]:
        outcomes.partition(count, axis=-1)
    return np.sort(outcomes[..., :count], axis=-1)


def sample_tails(worst: Array, counts: Array, periods: Array, level: float) -> Array:
    """Estimate the quantile and the mean below it, shape (m, B, 2), for B books in m rows.

    `worst` (m, B, k) has the lowest of each row's `counts` (m,) outcomes, in rising order; those
    that a row lacks are infinite. Overlapping outcomes are worth only so many separate `periods`.
    """
    weights = _rank_weights(counts, worst.shape[-1], level)
    statistics = np.where(np.isinf(worst), 0.0, worst) @ weights
    own, periods = statistics[..., :2], periods[:, None]
    if level >= _TAIL_SHARE:
        return own
    threshold, mean_beyond, spread = np.moveaxis(statistics[..., 2:], -1, 0)
    fitted = _pareto_tails(threshold, mean_beyond, spread, _TAIL_SHARE * periods, level)
    share = _FITTED_OUTCOMES / (_FITTED_OUTCOMES + level * periods)
    return own + share[..., None] * (fitted - own)


def prior_share(n_outcomes: Array, length: int) -> Array:
    """Return the weight of `prior_tails` beside so many overlapping sums of `length` rows."""
    shortness = np.maximum(1 - n_outcomes / _SHORT_HISTORY, 0)
    prior_rows = PRIOR_PERIODS * length + _SHORT_PRIOR_ROWS * shortness
    return prior_rows / (prior_rows + n_outcomes)


def prior_tails(level: float) -> Array:
    """Return the quantile of the Student's t and the mean below it, in standard deviations."""
    return np.array(_PRIOR_SHOCK.tails(level))


def _pareto_tails(
    threshold: Array, mean_beyond: Array, spread: Array, n_beyond: Array, level: float
) -> Array:
    """Fit a generalized Pareto tail below `threshold`, and return its quantile and tail mean.

    The fit is by L-moments (Hosking and Wallis 1987). With the mean excess m over the threshold and
    the second L-moment s (`spread`), the shape is `2 - m / s` and the scale is `m (1 - shape)`. The
    shape is first shrunk to a usual one, the more the fewer outcomes (`n_beyond`) the tail has.
    """
    excess = np.maximum(threshold - mean_beyond, 0.0)
    own_shape = np.clip(2 - excess / np.maximum(spread, 1e-300 + 1e-9 * excess), -1.0, 1.0)
    shape = (n_beyond * own_shape + _SHAPE_OUTCOMES * _USUAL_SHAPE) / (n_beyond + _SHAPE_OUTCOMES)
    shape = np.clip(shape, *_SHAPE_RANGE)
    scale = excess * (1 - shape)
    to_quantile = scale * special.boxcox(_TAIL_SHARE / level, shape)
    to_mean = (to_quantile + scale) / (1 - shape)
    return np.stack([threshold - to_quantile, threshold - to_mean], axis=-1)


def _rank_weights(counts: Array, n_ranks: int, level: float) -> Array:
    """Make the weights (m, n_ranks, 5) that turn sorted outcomes into five statistics.

    The statistics are the quantile and the tail mean at `level`, the same two at `_TAIL_SHARE`, and
    the second L-moment of that tail. A quantile averages the ranks around it, so no single one
    makes it jump. `counts` (m,) are the sizes of the samples.
    """
    counts, inverse = np.unique(np.maximum(counts, 1), return_inverse=True)
    ranks, n = np.arange(n_ranks + 1), counts[:, None]
    share = np.minimum(ranks / n, 1.0)  # the share of the outcomes up to each rank
    # Outcome k of n lies at the probability k / (n + 1) on average. These are the midpoints.
    edge = np.where(ranks < n, (ranks + 0.5) / (n + 1) * (ranks > 0), 1.0)

    def up_to_quantile(probability: float) -> Array:
        """Integrate a triangular window around the probability, up to each rank's edge."""
        half_width = 0.5 * min(probability, 1 - probability)
        x = np.clip((edge - probability) / half_width, -1.0, 1.0)
        return x - 0.5 * x * np.abs(x)

    # Each statistic is written as a cumulative weight up to each rank, and then differenced.
    at_level, in_tail = (np.minimum(share / each, 1.0) for each in (level, _TAIL_SHARE))
    totals = [up_to_quantile(level), at_level, up_to_quantile(_TAIL_SHARE), in_tail]
    return np.diff(np.stack([*totals, in_tail * (in_tail - 1)], axis=-1), axis=1)[inverse]
