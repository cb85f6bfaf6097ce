"""The volatility model that needs no fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skgarch._io.health import FEW_ROWS
from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.options import choice
from skgarch._model.densities import DENSITIES
from skgarch._numeric.types import Array
from skgarch.base._estimator import estimator, option
from skgarch.base._forecaster import Training
from skgarch.volatility._base import BaseVolatility
from skgarch.volatility._margin import Margin
from skgarch.volatility._target import Target
from skgarch.volatility.pooled._fit import PooledFit
from skgarch.volatility.pretrained._fit import shipped_weights, start_pretrained

_USUAL_SQUARES = (0.5, 2.0)  # the usual range of a series' mean squared shock, at a scale of one


@estimator
class PretrainedGARCH(BaseVolatility[PooledFit]):
    r"""A small neural network, trained once on many markets, for one series or a short one.

    .. math:: h_t = s \, b_t \exp\big(c + w'x_t + v' \tanh(W x_t + a)\big)

    Here b is a rough variance, from two moving averages of absolute residuals. The features x are
    those that `PooledGARCH` has of a single asset, and some more that tell how this series has
    reacted to news so far. None has a unit. The weights c, w, v, W and a ship with the package,
    and a saved model holds its own copy.

    `fit` searches for no dynamics. It sets the mean, the level at which the averages start, the
    scale s and the tails. The fewer rows there are, the nearer the mean is to zero, the scale to
    one, and the tails to those of the training markets. Twenty rows are enough. Each column is
    modelled alone. Variances beyond one step are simulated, and risk comes from historical
    scenarios. `warm_start` starts the search for the tails from the last fit.

    Parameters
    ----------
    dist : {"normal", "t", "skewt", "ged", "jsu"}, default="t"
        Density of the shocks. It does not change the variance of the next row.

    See Also
    --------
    PooledGARCH : Learns its correction from your own panel, and reads the market.
    SeasonalGARCH : Takes the time of day out of intraday returns first.

    Notes
    -----
    The network was trained on daily, weekly and monthly returns of stocks, indices, funds, futures,
    currencies and coins, from 1926 to 2026. A backtest on those markets and dates has seen its test
    rows. The manual's page on short series lists the data, and has figures from markets that were
    left out.

    References
    ----------
    Sirignano, J. and Cont, R. (2019). Universal features of price formation in financial markets:
    perspectives from deep learning. Quantitative Finance 19(9).

    Examples
    --------
    >>> from skgarch import PretrainedGARCH
    >>> from skgarch.datasets import make_garch
    >>> model = PretrainedGARCH().fit(make_garch(20, random_state=0))
    >>> model.forecast(1).value_at_risk(0.01).shape
    (1, 1)
    """

    dist: str = option("t", choice(*DENSITIES))

    def _few_rows(self) -> int:
        return 10

    def _estimate(self, training: Training) -> PooledFit:
        targets = self._map_targets(lambda target: target, training)
        backcast = self.variance_init == "backcast"
        model = start_pretrained(targets, self.dist, backcast, shipped_weights())
        residuals = model.margin_rows(training.rows)
        _warn_if_unlike(residuals[:, training.targets], training)
        last = training.previous.margins if self.warm_start and training.previous else ()
        starts = {(margin.label, margin.dist): margin.theta for margin in last}
        by_column = {margin.column: margin for margin in model.margins}

        def fit(target: Target) -> Margin:
            margin = by_column[target.column]
            start = starts.get((margin.label, margin.dist), margin.theta)
            return replace(margin, theta=start).refit(residuals)

        return model.with_margins(tuple(self._map_targets(fit, training)))


def _warn_if_unlike(shocks: Array, training: Training) -> None:
    """Name the series whose shocks (n, N) the network has forecast far too high or too low."""
    counts, (low, high) = (shocks == shocks).sum(axis=0), _USUAL_SQUARES
    squares = np.nansum(shocks**2, axis=0) / counts
    unlike = np.flatnonzero((counts >= FEW_ROWS) & ((squares < low) | (squares > high)))
    labels = training.target_labels
    if places := [f"column {labels[k]!r} has {squares[k]:.2g} times it" for k in unlike]:
        warn(
            "Some returns are unlike those that PretrainedGARCH learned from, and do not have the "
            f"variance that it forecasts: {enumerate_columns(places)}. For intraday rows, use "
            "SeasonalGARCH(PretrainedGARCH()); for a peg or a rate, try GARCH."
        )
