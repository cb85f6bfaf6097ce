"""Losses of one-step forecasts. Lower is better."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skgarch._engine.forecast import Forecast, is_of_steps
from skgarch._io.options import FLAG, check
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch.metrics._proxy import read_proxy
from skgarch.metrics._rows import average, row_losses


def nl(forecast: Forecast, *, per_row: bool = False) -> float | pd.Series:
    r"""Compute the negative log-likelihood, under the model's own density.

    .. math:: -\log f_t(r_t)

    The papers report its sum over the rows.

    Parameters
    ----------
    forecast : Forecast
        From `filter` or `rolling_forecast`.
    per_row : bool, default=False
        Return each row's loss, NaN where nothing was observed, and not their mean.

    Returns
    -------
    float, or Series of shape (n,)
    """
    return _measure("nl", forecast, None, per_row)


def qlike(
    forecast: Forecast, proxy: Data | None = None, *, per_row: bool = False
) -> float | pd.Series:
    r"""Compute the quasi-likelihood loss of the forecast H against the proxy S.

    .. math:: \log\det H_t + \operatorname{tr}(H_t^{-1} S_t)

    It ranks models rightly on average even if the proxy is noisy (Patton 2011).

    Parameters
    ----------
    forecast : Forecast
        From `filter` or `rolling_forecast`.
    proxy : array-like or DataFrame, default=None
        Realized variances (n, N), or covariances: an array (n, N, N) or the result of
        `realized_covariance`. Dates and labels are matched. None means products of residuals.
    per_row : bool, default=False
        Return each row's loss, NaN where nothing was observed, and not their mean.

    Returns
    -------
    float, or Series of shape (n,)

    Examples
    --------
    >>> from skgarch import GARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.metrics import qlike
    >>> returns = make_garch(random_state=0)
    >>> forecast = GARCH().fit(returns[:1500]).filter(returns[1500:])
    >>> qlike(forecast, per_row=True).shape
    (500,)
    """
    return _measure("qlike", forecast, proxy, per_row)


def pl2(
    forecast: Forecast, proxy: Data | None = None, *, per_row: bool = False
) -> float | pd.Series:
    r"""Compute the squared error of the variances.

    .. math:: \frac{1}{N} \sum_i (S_{t,ii} - H_{t,ii})^2

    This is the prediction loss of Audrino and Trojani (2006), averaged over the assets.

    Parameters
    ----------
    forecast : Forecast
        From `filter` or `rolling_forecast`.
    proxy : array-like or DataFrame, default=None
        As in `qlike`.
    per_row : bool, default=False
        Return each row's loss, NaN where nothing was observed, and not their mean.

    Returns
    -------
    float, or Series of shape (n,)
    """
    return _measure("pl2", forecast, proxy, per_row)


def hmse(
    forecast: Forecast, proxy: Data | None = None, *, per_row: bool = False
) -> float | pd.Series:
    r"""Compute the heteroskedasticity-adjusted squared error of the variances.

    .. math:: \frac{1}{N} \sum_i (S_{t,ii} / H_{t,ii} - 1)^2

    With a noisy proxy it favours forecasts that are too high.

    Parameters
    ----------
    forecast : Forecast
        From `filter` or `rolling_forecast`.
    proxy : array-like or DataFrame, default=None
        As in `qlike`.
    per_row : bool, default=False
        Return each row's loss, NaN where nothing was observed, and not their mean.

    Returns
    -------
    float, or Series of shape (n,)
    """
    return _measure("hmse", forecast, proxy, per_row)


def mae(
    forecast: Forecast, proxy: Data | None = None, *, per_row: bool = False
) -> float | pd.Series:
    r"""Compute the mean absolute error of the covariance matrices.

    .. math:: \frac{1}{N^2} \sum_{i,j} |S_{t,ij} - H_{t,ij}|

    With a noisy proxy it favours forecasts that are too low.

    Parameters
    ----------
    forecast : Forecast
        From `filter` or `rolling_forecast`.
    proxy : array-like or DataFrame, default=None
        As in `qlike`.
    per_row : bool, default=False
        Return each row's loss, NaN where nothing was observed, and not their mean.

    Returns
    -------
    float, or Series of shape (n,)
    """
    return _measure("mae", forecast, proxy, per_row)


def rmse(
    forecast: Forecast, proxy: Data | None = None, *, per_row: bool = False
) -> float | pd.Series:
    r"""Compute the root mean squared error of the covariance matrices.

    .. math:: \Big(\frac{1}{n N^2} \sum_{t,i,j} (S_{t,ij} - H_{t,ij})^2\Big)^{1/2}

    Like `qlike`, it bears a noisy proxy; but a few wild days can decide it.

    Parameters
    ----------
    forecast : Forecast
        From `filter` or `rolling_forecast`.
    proxy : array-like or DataFrame, default=None
        As in `qlike`.
    per_row : bool, default=False
        Return each row's mean squared error, without the root.

    Returns
    -------
    float, or Series of shape (n,)
    """
    return _measure("rmse", forecast, proxy, per_row)


def min_variance_loss(
    forecast: Forecast, proxy: Data | None = None, *, per_row: bool = False
) -> float | pd.Series:
    r"""Compute the realized variance of the forecast's minimum-variance portfolio.

    .. math:: w_t' S_t w_t, \qquad w_t = H_t^{-1} 1 \,/\, 1' H_t^{-1} 1

    Each row's portfolio holds the assets observed in that row.

    Parameters
    ----------
    forecast : Forecast
        From `filter` or `rolling_forecast`.
    proxy : array-like or DataFrame, default=None
        As in `qlike`.
    per_row : bool, default=False
        Return each row's loss, NaN where nothing was observed, and not their mean.

    Returns
    -------
    float, or Series of shape (n,)
    """
    return _measure("min_variance_loss", forecast, proxy, per_row)


def check_observed(forecast: Any) -> None:
    """Refuse anything but a forecast of rows whose returns were seen."""
    if not isinstance(forecast, Forecast):
        raise TypeError(
            "forecast must be a Forecast, from filter(X), rolling_forecast or "
            f"Forecast.from_moments; got {type(forecast).__name__}."
        )
    if is_of_steps(forecast):
        raise ValueError(
            "This Forecast looks past the data, so it has no returns to be judged by. Use "
            "filter(X) or rolling_forecast."
        )


def checked_average(name: str, losses: Array) -> float:
    """Average a loss over the rows that have one, of which there must be some."""
    if np.isnan(losses).all():
        raise ValueError(f"No row has the returns or the proxy that {name} needs.")
    return average(name, losses)


def _measure(name: str, forecast: Forecast, proxy: Any, per_row: bool) -> Any:
    """Compute a named loss of a forecast: in each row, or averaged over the rows."""
    check_observed(forecast)
    check("per_row", per_row, FLAG)
    realized = read_proxy(proxy, forecast.index, forecast.columns)
    losses = row_losses(forecast, realized, [name])[:, 0]
    return (
        pd.Series(losses, forecast.index, name=name) if per_row else checked_average(name, losses)
    )
