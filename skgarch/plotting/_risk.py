"""Value at risk, and the returns that breached it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skgarch._engine.forecast import Forecast, seen_returns
from skgarch._io.figures import plain
from skgarch._io.types import Data, Weights
from skgarch.metrics._run import start_run
from skgarch.plotting import _axes, _models
from skgarch.stats._breaches import read_horizon

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ValueAtRiskDisplay(_axes.Display):
    """Returns against their value at risk, with the breaches marked.

    Parameters
    ----------
    data : DataFrame
        Columns "return" and "value_at_risk", whose losses are positive.
    level : float
        The probability of a breach.
    asset : label
        The asset or portfolio.
    horizon : int, default=1
        The periods that each return sums, for the title.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import GARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.plotting import ValueAtRiskDisplay
    >>> returns = make_garch(random_state=0)
    >>> model = GARCH().fit(returns[:1000])
    >>> display = ValueAtRiskDisplay.from_estimator(model, returns[1000:], level=0.05)
    """

    def __init__(
        self, data: pd.DataFrame, *, level: float, asset: Hashable, horizon: int = 1
    ) -> None:
        self.data = data
        self.level = level
        self.asset = asset
        self.horizon = horizon

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        level: float = 0.01,
        asset: Hashable = None,
        weights: Weights | None = None,
        method: str = "auto",
        ax: Axes | None = None,
    ) -> Self:
        """Draw a model's value at risk on X.

        Parameters
        ----------
        estimator : fitted model, pipeline or search
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.
        level : float, default=0.01
            Probability of the tail.
        asset : label or int, default=None
            One of the targets. None means the first, unless there are weights.
        weights : array-like, Series, dict or DataFrame, default=None
            A portfolio, as in `Forecast.value_at_risk`. A row that misses an asset held has no
            return.
        method : {"auto", "historical", "density"}, default="auto"
            As in `Forecast.value_at_risk`.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        ValueAtRiskDisplay
        """
        forecast = start_run(estimator, X).forecast()
        return cls.from_forecast(
            forecast, level=level, asset=asset, weights=weights, method=method, ax=ax
        )

    @classmethod
    def from_forecast(
        cls,
        forecast: Forecast,
        *,
        level: float = 0.01,
        asset: Hashable = None,
        weights: Weights | None = None,
        method: str = "auto",
        ax: Axes | None = None,
    ) -> Self:
        """Draw forecasts that are already made.

        Parameters
        ----------
        forecast : Forecast
            From `filter` or `rolling_forecast`.
        level, asset, weights, method, ax
            As in `from_estimator`.

        Returns
        -------
        ValueAtRiskDisplay
        """
        if asset is not None and weights is not None:
            raise ValueError("Give asset or weights, and not both.")
        _models.check_filtered(forecast)
        returns = seen_returns(forecast, weights)
        found = forecast.value_at_risk(level, weights, method=method)
        risk, horizon = found.to_numpy(), read_horizon(None, found)
        if weights is None:
            k = _models.find_asset(forecast.columns, asset)
            name, returns, risk = forecast.columns[k], returns[:, k], risk[:, k]
        else:
            name = "Portfolio"
        data = pd.DataFrame({"return": returns, "value_at_risk": risk}, forecast.index)
        return cls(data, level=level, asset=name, horizon=horizon).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        data, ax = _axes.in_time_order(self.data), self._open(ax, _axes.WIDE)
        x, returns = _axes.time_axis(ax, data.index), data["return"]
        limit = -data["value_at_risk"].where(returns.notna().cummax())
        breached = np.flatnonzero(returns < limit)
        _axes.draw_returns(ax, x, returns)
        ax.plot(x, limit.to_numpy(), color=_axes.BLUE, linewidth=1, label="minus the value at risk")
        label = f"breaches: {len(breached)}, against {self.level * returns.count():.1f} expected"
        ax.scatter(x[breached], returns.iloc[breached], 16, _axes.RED, zorder=3, label=label)
        title = f"{plain(self.asset)}: {100 * self.level:g}% value at risk"
        title += f" over {self.horizon} periods" * (self.horizon > 1)
        ax.set(title=title, ylabel=_axes.RETURN)
        _axes.legend_below(ax)
        return self
