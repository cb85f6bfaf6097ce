"""A fan of the returns to come."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skgarch._io.dates import spell
from skgarch._io.figures import plain, pyplot
from skgarch._io.types import Data, Future, Seed
from skgarch.correlation._base import BaseCorrelation
from skgarch.metrics._run import fitted_steps, start_run
from skgarch.plotting import _axes, _models
from skgarch.volatility._base import BaseVolatility

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTILES = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)


class ForecastDisplay(_axes.Display):
    """A fan of one asset's summed returns over the coming periods, from simulated paths.

    Parameters
    ----------
    data : DataFrame
        Indexed by the steps 1..h. Columns are probabilities, rising and symmetric about 0.5.
    asset : label
        The asset.
    history : Series, default=None
        The returns that lead up to the forecast.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import GARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.plotting import ForecastDisplay
    >>> returns = make_garch(random_state=0)
    >>> ForecastDisplay.from_estimator(GARCH().fit(returns), returns, horizon=10).data.shape
    (10, 7)
    """

    def __init__(
        self, data: pd.DataFrame, *, asset: Hashable, history: pd.Series | None = None
    ) -> None:
        self.data = data
        self.asset = asset
        self.history = history

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data | None = None,
        *,
        horizon: int = 20,
        asset: Hashable = None,
        n_paths: int = 5000,
        shocks: str | ArrayLike = "density",
        future: Future | None = None,
        random_state: Seed = 0,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the fan that follows the rows seen, or X.

        Parameters
        ----------
        estimator : fitted volatility or covariance model, pipeline or search
        X : array-like, Series or DataFrame of shape (n, K), default=None
            As in `forecast`. Its last `2 * horizon` rows are drawn before the fan.
        horizon : int, default=20
            Number of steps.
        asset : label or int, default=None
            One of the targets. None means the first.
        n_paths, shocks, future, random_state
            As in `simulate`.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        ForecastDisplay
        """
        model, names, history = _models.final_model(estimator), _models.asset_names(estimator), None
        if isinstance(model, BaseCorrelation):
            raise ValueError("A correlation model simulates no returns. Put it in a TwoStepGARCH.")
        if any(isinstance(step, BaseVolatility) for step in fitted_steps(estimator)[:-1]):
            raise ValueError(
                "The pipeline's last model simulates standardized residuals, and not returns. "
                "Use TwoStepGARCH."
            )
        k = _models.find_asset(names, asset)
        rows = None if X is None else _models.input_of(model, estimator, X)
        paths = model.simulate(horizon, n_paths, random_state, X=rows, shocks=shocks, future=future)
        fan = np.quantile(paths[:, :, k].cumsum(axis=1), _QUANTILES, axis=0).T
        if X is not None:
            returns = _models.seen_returns(start_run(estimator, X).forecast())
            history = _axes.in_time_order(returns.iloc[:, k]).iloc[-2 * horizon :]
        steps = pd.RangeIndex(1, horizon + 1, name="step")
        return cls(pd.DataFrame(fan, steps, _QUANTILES), asset=names[k], history=history).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        ax, origin = self._open(ax, _axes.WIDE), "the last row"
        if self.history is not None:
            summed = np.append(0, self.history.fillna(0).cumsum())
            ax.plot(np.arange(1 - len(summed), 1), summed - summed[-1], c=_axes.INK, label="seen")
            if isinstance(self.history.index, pd.DatetimeIndex | pd.PeriodIndex):
                origin = spell(self.history.index[-1])
        fan = np.vstack([np.zeros(self.data.shape[1]), self.data])
        x, middle = np.arange(len(fan)), fan.shape[1] // 2
        ax.plot(x, fan[:, middle], color=_axes.BLUE, label="median")
        for k, tail in enumerate(self.data.columns[:middle]):
            color = pyplot().get_cmap("Blues")(0.15 + 0.45 * k / middle)
            label = f"{100 * (1 - 2 * tail):g}% interval"
            ax.fill_between(x, fan[:, k], fan[:, -1 - k], color=color, linewidth=0, label=label)
        ax.margins(x=0)
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel=f"periods after {origin}", ylabel=f"summed {_axes.RETURN}")
        ax.set_title(f"{plain(self.asset)}: the next {len(self.data)} periods")
        _axes.legend_below(ax)
        return self
