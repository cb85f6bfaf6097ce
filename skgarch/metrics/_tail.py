"""Losses of the value at risk and the expected shortfall. Lower is better."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skgarch._engine.forecast import Forecast, read_weights, seen_returns
from skgarch._engine.risk.method import METHOD
from skgarch._io.messages import warn
from skgarch._io.options import FLAG, Rule, check, integer, number
from skgarch._io.types import Weights
from skgarch._numeric import limits
from skgarch._numeric.types import Array
from skgarch.metrics._losses import check_observed, checked_average
from skgarch.metrics._rows import mean_of_seen

TAIL_LOSSES = {"quantile_loss": 0.01, "fz0": 0.025}  # with their default levels
# The options of their scorers. Weights are checked when the assets are known.
TAIL_RULES = {
    "level": number(0, 1, "()"),
    "weights": Rule(lambda value: True, "a portfolio"),
    "method": METHOD,
    "horizon": integer(1, limits.MAX_HORIZON),
}


def quantile_loss(
    forecast: Forecast,
    level: float = 0.01,
    weights: Weights | None = None,
    *,
    method: str = "auto",
    per_row: bool = False,
) -> float | pd.Series:
    r"""Compute the quantile loss of the value at risk, also known as the tick or pinball loss.

    .. math:: (L_t - \mathrm{VaR}_t)^+ + \alpha \, (\mathrm{VaR}_t - L_t)

    L is the loss that happened, and :math:`\alpha` the level. The true value at risk has the lowest
    mean loss. It is in the units of the returns, so volatile periods and assets count the most.

    Parameters
    ----------
    forecast : Forecast
        From `filter` or `rolling_forecast`.
    level : float, default=0.01
        Probability of the tail.
    weights : array-like, Series, dict or DataFrame, default=None
        A portfolio, as in `Forecast.value_at_risk`. A row that misses an active asset of it has no
        loss. None averages the assets' own losses.
    method : {"auto", "historical", "density"}, default="auto"
        As in `Forecast.value_at_risk`.
    per_row : bool, default=False
        Return each row's loss, NaN where nothing was observed, and not their mean.

    Returns
    -------
    float, or Series of shape (n,)

    References
    ----------
    Koenker, R. and Bassett, G. (1978). Regression quantiles. Econometrica 46(1).
    """
    return _measure("quantile_loss", forecast, per_row, level, weights, method)


def fz0(
    forecast: Forecast,
    level: float = 0.025,
    weights: Weights | None = None,
    *,
    method: str = "auto",
    per_row: bool = False,
) -> float | pd.Series:
    r"""Compute the FZ0 loss of the value at risk and the expected shortfall together.

    .. math:: \frac{(L_t - \mathrm{VaR}_t)^+ / \alpha + \mathrm{VaR}_t}{\mathrm{ES}_t}
        + \log \mathrm{ES}_t - 1

    The true pair has the lowest mean loss. Differences between models do not depend on the unit of
    the returns, so calm and volatile periods count alike.

    Parameters
    ----------
    forecast, weights, method, per_row
        As in `quantile_loss`.
    level : float, default=0.025
        Probability of the tail.

    Returns
    -------
    float, or Series of shape (n,)

    References
    ----------
    Patton, A. J., Ziegel, J. F. and Chen, R. (2019). Dynamic semiparametric models for expected
    shortfall (and value-at-risk). Journal of Econometrics 211(2).

    Examples
    --------
    >>> from skgarch import GARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.metrics import fz0
    >>> returns = make_garch(random_state=0)
    >>> forecast = GARCH().fit(returns[:1500]).filter(returns[1500:])
    >>> fz0(forecast, method="historical", per_row=True).shape
    (500,)
    """
    return _measure("fz0", forecast, per_row, level, weights, method)


def tail_losses(
    name: str,
    forecast: Forecast,
    level: float | None = None,
    weights: Any = None,
    method: str = "auto",
) -> Array:
    """Compute "quantile_loss" or "fz0" in each row, shape (n,)."""
    level, losses = TAIL_LOSSES[name] if level is None else level, -seen_returns(forecast, weights)
    if weights is None:
        losses = np.where(forecast.active, losses, np.nan)
    else:
        losses[~read_weights(forecast, weights).any(axis=1)] = np.nan  # nothing is at risk
    risk = forecast.value_at_risk(level, weights, method=method).to_numpy()
    beyond = np.maximum(losses - risk, 0.0)
    if name == "quantile_loss":
        return mean_of_seen(beyond + level * (risk - losses))
    shortfall = forecast.expected_shortfall(level, weights, method=method).to_numpy()
    if count := np.count_nonzero((shortfall <= 0) & ~np.isnan(losses)):
        warn(f"fz0 needs a positive shortfall, and leaves out {count} forecast(s) of a sure gain.")
    shortfall = np.where(shortfall > 0, shortfall, np.nan)
    return mean_of_seen((beyond / level + risk) / shortfall + np.log(shortfall) - 1)


def _measure(name: str, forecast: Forecast, per_row: bool, *options: Any) -> Any:
    check_observed(forecast)
    check("per_row", per_row, FLAG)
    losses = tail_losses(name, forecast, *options)
    if per_row:
        return pd.Series(losses, forecast.index, name=name)
    return checked_average(name, losses)
