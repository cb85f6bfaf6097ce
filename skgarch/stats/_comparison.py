"""Tests of whether one model's losses are really lower than another's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skgarch._io.options import NONE, check, choice, either, integer, make_rng, number
from skgarch._io.table import column_index
from skgarch._io.types import Data, Seed
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch.stats._result import TestResult
from skgarch.stats._series import (
    N_RESAMPLES,
    estimate_mean,
    read_pair,
    read_series,
)

# Losses this close are those of one model computed in two ways.
_TIE = 1e-9
MIN_ROWS = 10


@dataclass(frozen=True)
class ConfidenceSet(TestResult):
    """The models that cannot be told from the best.

    Attributes
    ----------
    statistic, pvalue : float
        The test that all of the models are equally good.
    df : None
        The test is by bootstrap, so it has no degrees of freedom.
    details : dict
        The "level", and each model's "pvalues".
    """

    @property
    def pvalues(self) -> pd.Series:
        """For each model, the highest `level` at which it would stay in the set."""
        return self.details["pvalues"]

    @property
    def included(self) -> list[Any]:
        """The models in the set."""
        return list(self.pvalues.index[self.pvalues >= self.details["level"]])

    @property
    def excluded(self) -> list[Any]:
        """The models that are significantly worse than another."""
        return list(self.pvalues.index[self.pvalues < self.details["level"]])


def t_type_test(
    losses: Data, rival_losses: Data, *, alternative: str = "better", lags: int | None = None
) -> TestResult:
    """Test whether a model's mean loss is below a rival's.

    This is the test of Diebold and Mariano (1995), as used by Audrino and Trojani (2006). A
    negative statistic favours the first model.

    Parameters
    ----------
    losses, rival_losses : array-like or Series of shape (n,)
        Losses per row, matched by date if both have dates. Rows that either lacks are left out.
    alternative : {"better", "worse", "two-sided"}, default="better"
        What a small p-value says of the first model.
    lags : int, default=None
        Lags of the Newey-West variance. None chooses them from the data.

    Returns
    -------
    TestResult
        `details` has "mean_difference", "lags" and "n_rows".

    Notes
    -----
    Two changes from section 3.4 of Audrino and Trojani (2006) keep the test's size. The long-run
    variance is Newey and West's, with at least 1.3 sqrt(n) lags. P-values come from a scaled t
    distribution, which allows for the noise of that estimate.

    Examples
    --------
    >>> import numpy as np
    >>> from skgarch.stats import t_type_test
    >>> losses = np.random.default_rng(0).chisquare(1, size=(2, 500))
    >>> t_type_test(losses[0], losses[1] + 0.5).pvalue < 0.01
    True
    """
    differences = _differences(losses, rival_losses)
    details = {"mean_difference": float(differences.mean())}
    return _test_mean(differences, -1, alternative, lags, details)


def sign_type_test(
    losses: Data, rival_losses: Data, *, alternative: str = "better", lags: int | None = None
) -> TestResult:
    """Test whether a model has the lower loss on more than half of the rows.

    This is the test of Audrino and Bühlmann (2004), except that a tie counts as half a win. A
    positive statistic favours the first model. Outliers cannot sway it, but a model can win most
    rows and still have the higher mean loss.

    Parameters
    ----------
    losses, rival_losses, alternative, lags
        As in `t_type_test`.

    Returns
    -------
    TestResult
        `details` has "share_won", "lags" and "n_rows".

    Notes
    -----
    The variance and the p-value are found as in `t_type_test`. As ties are shared, a tree that
    keeps one regime does not beat its equal.
    """
    lead = -0.5 * np.sign(_differences(losses, rival_losses))
    return _test_mean(lead, 1, alternative, lags, {"share_won": 0.5 + float(lead.mean())})


def model_confidence_set(
    losses: Data,
    level: float = 0.1,
    *,
    block_size: int | None = None,
    n_resamples: int = 1000,
    random_state: Seed = 0,
) -> ConfidenceSet:
    """Find a set of models that holds the best with probability `1 - level`.

    Models are dropped one by one with the range statistic of Hansen, Lunde and Nason (2011),
    under a studentized circular block bootstrap.

    Parameters
    ----------
    losses : array-like or DataFrame of shape (n, M)
        Losses per row, one column per model. Rows with a missing loss are left out.
    level : float, default=0.1
        Probability of dropping a best model.
    block_size : int, default=None
        Rows of a block. None means the square root of n.
    n_resamples : int, default=1000
        Draws of the bootstrap.
    random_state : int, generator or None, default=0
        Seed.

    Returns
    -------
    ConfidenceSet
    """
    check("level", level, number(0, 1, "()"))
    check("n_resamples", n_resamples, N_RESAMPLES)
    table = read_series(losses, "losses")
    values = _complete(table.values)
    n, width = values.shape
    check("block_size", block_size, either(NONE, integer(1, n // 2)))
    limits.check_size((n_resamples, width, width), "The bootstrap", "Lower n_resamples.")
    smallest = _TIE * np.abs(values).mean() + np.finfo(float).tiny
    means, size = values.mean(axis=0), block_size or round(n**0.5)
    error, noise = _bootstrap(values - means, size, n_resamples, make_rng(random_state), smallest)
    excess = means[:, None] - means
    excess = np.where(np.abs(excess) > smallest, excess / error, 0.0)

    pvalues, kept, highest = np.ones(width), list(range(width)), 0.0
    while len(kept) > 1:
        worst = excess[np.ix_(kept, kept)].max(axis=1)
        chance = noise[:, kept][:, :, kept].max(axis=(1, 2))
        highest = max(highest, float((1 + (chance >= worst.max()).sum()) / (1 + n_resamples)))
        pvalues[kept.pop(int(worst.argmax()))] = highest
    labels = column_index(table.schema(), range(width))
    details = {"pvalues": pd.Series(pvalues, labels, name="pvalue"), "level": level}
    return ConfidenceSet(float(excess.max()), float(pvalues.min()), None, details)


def _bootstrap(
    centred: Array, size: int, n_resamples: int, rng: np.random.Generator, smallest: float
) -> tuple[Array, Array]:
    """Bootstrap the differences in mean loss between M models, in circular blocks of `size` rows.

    `centred` (n, M) has the losses less their means. Returns the standard errors (M, M), which are
    at least `smallest`, and draws (n_resamples, M, M) of the t statistics. Each draw has its own
    standard errors. With the sample's, the confidence set drops models too often.
    """
    (n, width), n_blocks = centred.shape, len(centred) // size
    running = np.cumsum(np.vstack([centred, centred[:size]]), axis=0)
    blocks = (running[size:] - running[:n]) / size
    spread = np.array([(blocks - column[:, None]).var(axis=0) for column in blocks.T])
    draws = np.empty((n_resamples, width, width))
    for part in limits.blocks(n_resamples, n_blocks * width * width):
        drawn = blocks[rng.integers(n, size=(part.stop - part.start, n_blocks))]
        differences = drawn[..., None] - drawn[:, :, None]
        errors = np.sqrt(differences.var(axis=1, ddof=1) / n_blocks)
        draws[part] = differences.mean(axis=1) / np.maximum(errors, smallest)
    return np.maximum(np.sqrt(spread * size / (n - size)), smallest), draws


def _complete(values: Array) -> Array:
    """Keep the rows in which every model has a loss, and refuse too few of them."""
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < MIN_ROWS:
        raise ValueError(
            f"Only {len(values)} rows have a loss for every model, and the test needs {MIN_ROWS}. "
            "Pass the losses of each row, as from per_row=True."
        )
    return values


def _differences(losses: Any, rival_losses: Any) -> Array:
    """Subtract a rival's losses from a model's, and set differences of mere rounding to zero."""
    first, second = read_pair(losses, "losses", rival_losses, "rival_losses")
    if first.n_inputs != 1 or second.n_inputs != 1:
        raise ValueError(
            "losses and rival_losses must each be one column; they have "
            f"{first.n_inputs} and {second.n_inputs}."
        )
    own, other = _complete(np.hstack([first.values, second.values])).T
    return np.where(np.abs(own - other) > _TIE * np.median(np.abs(own)), own - other, 0.0)


def _test_mean(
    x: Array, better: int, alternative: str, lags: int | None, details: dict[str, Any]
) -> TestResult:
    """Test for a mean of zero; `better` is the sign that favours the first model."""
    check("alternative", alternative, choice("better", "worse", "two-sided"))
    mean = estimate_mean(x, lags)
    statistic = mean.statistic()
    tails = {
        "better": mean.below(-better * statistic),
        "worse": mean.below(better * statistic),
        "two-sided": 2 * mean.below(-abs(statistic)),
    }
    details = {**details, "lags": mean.lags, "n_rows": len(x)}
    return TestResult(statistic, tails[alternative], None, details)
