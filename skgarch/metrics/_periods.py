"""Losses over a month, as in Ledoit, Santa-Clara and Wolf (2003) and Palandri (2004)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skgarch._engine.blocks import of_assets
from skgarch._engine.forecast import collect
from skgarch._engine.planning import OF_EACH_ROW, read_paths
from skgarch._io.matching import match_rows
from skgarch._io.options import FLAG, NONE, check, either, integer
from skgarch._io.table import read_table
from skgarch._io.types import Data
from skgarch._model.moments import Moments
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch.metrics._losses import checked_average
from skgarch.metrics._proxy import read_proxy
from skgarch.metrics._rows import as_matrices, mean_of_seen
from skgarch.metrics._run import Run, start_run, take_rows, time_order

PERIOD_LOSSES = ("covariance_mad", "covariance_mse", "correlation_mad", "correlation_mse")
PERIOD_RULES = {"horizon": integer(1, limits.MAX_HORIZON), "step": either(NONE, integer(1))}
# The error of a month's mean over these paths is far below that of its realized value.
_PATHS = OF_EACH_ROW._replace(n_random=1000)


def covariance_mad(
    estimator: BaseEstimator,
    X: Data,
    proxy: Data | None = None,
    *,
    horizon: int = 20,
    step: int | None = None,
    per_row: bool = False,
) -> float | pd.Series:
    """Compute the mean absolute error of covariances summed over periods of 20 rows.

    Each period is forecast from the rows before it. Models with no closed form simulate 1,000
    seeded paths, and drivers are resampled.

    Parameters
    ----------
    estimator : estimator, pipeline or search
        A fitted model.
    X : array-like, Series or DataFrame of shape (n, K)
        As in `predict`.
    proxy : array-like or DataFrame, default=None
        Realized covariances of each row, as in `qlike`. None means products of residuals.
    horizon : int, default=20
        Rows of a period. Empty rows do not count.
    step : int, default=None
        Rows from one period's start to the next. None means `horizon`, so that none overlap.
    per_row : bool, default=False
        Return each period's loss, labelled by its first row, and not their mean.

    Returns
    -------
    float, or Series with one value per period

    Notes
    -----
    Unlike Palandri (2004), this and its three siblings average over cells and periods and do not
    sum. The realized correlation is that of the period's summed products, as his bounded proxies
    are biased toward zero. They take a model and not a `Forecast`, because a sum of one-step
    forecasts has seen most of its period.
    """
    return _measure("covariance_mad", estimator, X, proxy, horizon, step, per_row)


def covariance_mse(
    estimator: BaseEstimator,
    X: Data,
    proxy: Data | None = None,
    *,
    horizon: int = 20,
    step: int | None = None,
    per_row: bool = False,
) -> float | pd.Series:
    """Compute the mean squared error of covariances summed over periods of 20 rows.

    Parameters
    ----------
    estimator, X, proxy, horizon, step, per_row
        As in `covariance_mad`.

    Returns
    -------
    float, or Series with one value per period
    """
    return _measure("covariance_mse", estimator, X, proxy, horizon, step, per_row)


def correlation_mad(
    estimator: BaseEstimator,
    X: Data,
    proxy: Data | None = None,
    *,
    horizon: int = 20,
    step: int | None = None,
    per_row: bool = False,
) -> float | pd.Series:
    """Compute the mean absolute error of correlations over periods of 20 rows.

    The mean of the period's forecast correlations is set against the correlation of its summed
    products, for each pair of different assets.

    Parameters
    ----------
    estimator, X, proxy, horizon, step, per_row
        As in `covariance_mad`.

    Returns
    -------
    float, or Series with one value per period
    """
    return _measure("correlation_mad", estimator, X, proxy, horizon, step, per_row)


def correlation_mse(
    estimator: BaseEstimator,
    X: Data,
    proxy: Data | None = None,
    *,
    horizon: int = 20,
    step: int | None = None,
    per_row: bool = False,
) -> float | pd.Series:
    """Compute the mean squared error of correlations over periods of 20 rows.

    Parameters
    ----------
    estimator, X, proxy, horizon, step, per_row
        As in `covariance_mad`.

    Returns
    -------
    float, or Series with one value per period
    """
    return _measure("correlation_mse", estimator, X, proxy, horizon, step, per_row)


def run_in_order(estimator: Any, X: Any, proxy: Any, drivers: Any = None) -> tuple[Run, Any]:
    """Start a run over X sorted by date, and sort the proxy and the drivers with it."""
    table = read_table(X)
    order, proxy = time_order(table), match_rows(proxy, table.index)
    if (np.diff(order) < 0).any():
        X, proxy = take_rows(X, order), take_rows(proxy, order)
        if drivers is not None and len(drivers) == len(order):  # else they go by date
            drivers = take_rows(drivers, order)
    return start_run(estimator, X, drivers), proxy


def period_losses(
    run: Run,
    proxy: Array | None,
    names: Sequence[str],
    scored: Array,
    horizon: int = 20,
    step: int | None = None,
    n_paths: int | str = "auto",
) -> Array:
    """Compute losses (n, len(names)) over periods of `horizon` scored rows.

    A period starts every `step` rows. Its loss stands in its first row, and other rows have NaN.
    """
    returns = collect(run.forecast(), lambda block: block.if_active(block.returns))
    if proxy is not None and run.listed is not None:
        proxy = proxy[of_assets(proxy, run.listed)]
    rows = scored[~np.isnan(returns[scored]).all(axis=1)]
    firsts = np.arange(0, len(rows) - horizon + 1, step or horizon)
    if not len(firsts):
        raise ValueError(f"{names[0]} needs at least horizon={horizon} rows; got {len(rows)}.")
    losses = np.full((len(returns), len(names)), np.nan)
    for first, moments in zip(
        firsts, run.ahead(rows[firsts], horizon, read_paths(n_paths, _PATHS))
    ):
        period = rows[first : first + horizon]
        residuals = returns[period] - moments.mean
        if proxy is None:
            realized = residuals[:, :, None] * residuals[:, None]
        else:
            realized = as_matrices(proxy[period])
        for k, name in enumerate(names):
            quantity = name.partition("_")[0]
            errors = _ERRORS[quantity](moments, realized)[None]
            losses[period[0], k] = mean_of_seen(abs(errors) if "mad" in name else errors**2)[0]
    return losses


def _covariance_errors(moments: Moments, realized: Array) -> Array:
    """Sum the realized less the forecast covariances (horizon, N, N) over a period."""
    errors = realized - moments.covariance()
    return np.where(np.isnan(errors).all(axis=0), np.nan, np.nansum(errors, axis=0))


def _correlation_errors(moments: Moments, realized: Array) -> Array:
    """Subtract each pair's mean forecast correlation from its realized one over a period."""
    if realized.shape[1] < 2:
        raise ValueError("A loss of correlations needs at least 2 assets.")
    # Each pair's variances are summed over the rows where both were seen.
    own = np.where(np.isnan(realized), 0.0, np.einsum("tii->ti", realized)[:, :, None]).sum(axis=0)
    scale = np.sqrt(own) * np.sqrt(own.T)
    errors = np.nansum(realized, axis=0) / np.where(scale > 0, scale, np.nan)
    errors -= moments.correlation_matrices().mean(axis=0)
    return errors[np.triu_indices(len(errors), 1)]


_ERRORS = {"covariance": _covariance_errors, "correlation": _correlation_errors}


def _measure(
    name: str, estimator: Any, X: Any, proxy: Any, horizon: int, step: int | None, per_row: bool
) -> Any:
    check("horizon", horizon, PERIOD_RULES["horizon"])
    check("step", step, PERIOD_RULES["step"])
    check("per_row", per_row, FLAG)
    run, proxy = run_in_order(estimator, X, proxy)
    realized, rows = read_proxy(proxy, run.index, run.columns), np.arange(len(run.index))
    losses = period_losses(run, realized, [name], rows, horizon, step)[:, 0]
    if per_row:
        return pd.Series(losses, run.index, name=name).dropna()
    return checked_average(name, losses)
