"""Any volatility model, times a pattern that repeats."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skgarch._io.options import choice, either, integer
from skgarch.base._estimator import estimator, inner_model, option
from skgarch.base._forecaster import Training
from skgarch.volatility._base import VOLATILITY_MODEL, BaseVolatility
from skgarch.volatility.equations._garch import GARCH
from skgarch.volatility.seasonal._fit import SeasonalFit, without_pattern
from skgarch.volatility.seasonal._pattern import estimate_pattern
from skgarch.volatility.seasonal._seasons import find_seasons
from skgarch.volatility.wrapping._estimator import VolatilityWrapper

_SIGNIFICANCE = 0.001  # so that "auto" seldom finds a false pattern, even among many assets


@estimator
class SeasonalGARCH(VolatilityWrapper[SeasonalFit]):
    r"""A volatility model, times a pattern by time of day, weekday or a fixed period.

    Intraday returns are far more volatile at the open than at noon, and a plain model takes that
    for news every morning. This one takes the pattern out first.

    .. math:: r_t = s_{k(t)} \, x_t

    Row t is in season k(t), and x follows the inner model. Each target has its own factors s:
    the mean size of its returns in each season, relative to those around them, and smoothed. Their
    squares average 1. Standard errors take them as given.

    Dated rows take the season of their date. Undated rows, and the steps of a forecast, go on
    through the seasons in turn, so they do not know of holidays. The options that all volatility
    models have, such as `dist`, are passed to the inner model if they are set here.

    Parameters
    ----------
    volatility : volatility model, default=None
        The inner model. None means `GARCH()`.
    season : {"auto", "time", "weekday"} or int, default="auto"
        The time of day, in the training rows' time zone; the day of the week; or the number of
        rows in a cycle. "auto" takes the time for intraday rows and the weekday for daily ones,
        and gives a target a pattern only if its returns show one.

    Attributes
    ----------
    pattern_ : DataFrame of shape (n_seasons, N)
        The factors on the volatility.

    See Also
    --------
    TwoStepGARCH : Takes this as its first step, for intraday covariances.

    Notes
    -----
    "auto" gives a target a pattern if a test finds one at the 0.1% level. A time that the training
    rows lacked takes the nearest one. A cycle counts the rows that are not empty, and needs no
    dates. Forecasts are found as the inner model's are, but are simulated if that has an
    autoregressive mean. Inside `MultiscaleGARCH` this gives only part of each variance, which
    flattens the pattern. Realized measures keep their own pattern, so take it out of them first.

    References
    ----------
    Andersen, T. G. and Bollerslev, T. (1997). Intraday periodicity and volatility persistence in
    financial markets. Journal of Empirical Finance 4(2-3).

    Examples
    --------
    >>> from skgarch import SeasonalGARCH
    >>> from skgarch.datasets import make_garch
    >>> returns = make_garch(random_state=0)
    >>> returns[returns.index.day_of_week == 0] *= 2
    >>> SeasonalGARCH().fit(returns).pattern_["A"].idxmax()
    'Monday'
    """

    volatility: BaseVolatility | None = inner_model(
        default=None, rule=VOLATILITY_MODEL, kw_only=False
    )
    season: str | int = option(
        "auto", either(choice("auto", "time", "weekday"), integer(2, 100_000))
    )

    _inner_option, _default_inner = "volatility", GARCH

    @property
    def pattern_(self) -> pd.DataFrame:
        """The factors on the volatility, by season and target."""
        return self._model.pattern(self._fitted.target_labels())

    def _estimate(self, training: Training) -> SeasonalFit:
        rows, targets = training.rows, training.targets
        seasons = find_seasons(self.season, training.panel)
        own, factors = seasons.of(np.arange(len(rows))), np.ones((len(seasons.keys), len(targets)))
        for k, column in enumerate(targets):
            pattern = estimate_pattern(rows[:, column], own, len(factors))
            if self.season != "auto" or pattern.pvalue < _SIGNIFICANCE:
                factors[:, k] = pattern.factors
        panel = training.panel._replace(values=without_pattern(rows, targets, factors[own]))
        inner = self._estimate_inner(training._replace(panel=panel))
        return SeasonalFit(inner.margins, inner, seasons, factors)
