"""Returns in their volatility bands."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skgarch._engine.forecast import Forecast
from skgarch._io.figures import plain
from skgarch._io.options import NONE, check, choice, either, number
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch.base._estimator import fitted_state
from skgarch.correlation._base import BaseCorrelation
from skgarch.covariance.two_step._two_step import TwoStepGARCH
from skgarch.metrics._run import start_run
from skgarch.plotting import _axes, _models
from skgarch.tree._plot import regime_colors
from skgarch.tree._tree import Tree, rule_intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What the variables mean that `TreeDCC` computes itself.
_PLAIN_NAMES = {
    "fast_surprise": "a week of {} co-movement",
    "slow_surprise": "a month of {} co-movement",
    "cross_product": "a day of {} co-movement",
}


class VolatilityDisplay(_axes.Display):
    """One asset's returns, in the bands forecast for them, shaded by regime.

    Parameters
    ----------
    data : DataFrame
        Columns "return", "mean", "volatility" and, if there is a tree, "regime".
    asset : label
        The asset.
    n_std : float, default=2.0
        Half the width of the band, in standard deviations.
    tree : Tree, default=None
        The tree whose leaves the regimes are.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import TreeGARCH
    >>> from skgarch.datasets import make_tree_garch
    >>> from skgarch.plotting import VolatilityDisplay
    >>> returns = make_tree_garch(random_state=0)
    >>> model = TreeGARCH().fit(returns)
    >>> display = VolatilityDisplay.from_estimator(model, returns[-250:], asset="A")
    """

    def __init__(
        self, data: pd.DataFrame, *, asset: Hashable, n_std: float = 2.0, tree: Tree | None = None
    ) -> None:
        self.data = data
        self.asset = asset
        self.n_std = n_std
        self.tree = tree

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        asset: Hashable = None,
        n_std: float = 2.0,
        regimes: str | None = "auto",
        ax: Axes | None = None,
    ) -> Self:
        """Draw a model's one-step forecasts of X.

        Parameters
        ----------
        estimator : fitted model, pipeline or search
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`. Regimes can change daily, so they show best over a year or two.
        asset : label or int, default=None
            One of the targets. None means the first.
        n_std : float, default=2.0
            Half the width of the band, in standard deviations.
        regimes : {"auto", "volatility", "correlation"} or None, default="auto"
            The step whose tree shades the rows. "auto" takes the first that is a tree, if any.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        VolatilityDisplay
        """
        check("regimes", regimes, either(NONE, choice("auto", "volatility", "correlation")))
        forecast = start_run(estimator, X).forecast()
        data, name = _bands(forecast, asset)
        model = regimes and _models.find_tree_model(estimator, regimes)
        tree = None
        if model is not None:
            k = _models.find_asset(forecast.columns, asset)
            tree, data["regime"] = _regimes(model, estimator, X, k)
        return cls(data, asset=name, n_std=n_std, tree=tree).plot(ax)

    @classmethod
    def from_forecast(
        cls,
        forecast: Forecast,
        *,
        asset: Hashable = None,
        n_std: float = 2.0,
        ax: Axes | None = None,
    ) -> Self:
        """Draw forecasts that are already made, without regimes.

        Parameters
        ----------
        forecast : Forecast
            From `filter` or `rolling_forecast`.
        asset, n_std, ax
            As in `from_estimator`.

        Returns
        -------
        VolatilityDisplay
        """
        data, name = _bands(forecast, asset)
        return cls(data, asset=name, n_std=n_std).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        check("n_std", self.n_std, number(0, np.inf, "()"))
        n_regimes = 1 if self.tree is None else self.tree.n_leaves
        width, height = _axes.WIDE
        ax = self._open(ax, (width, height + 0.2 * n_regimes))  # each may take a line of the legend
        data = _axes.in_time_order(self.data)
        x = _axes.time_axis(ax, data.index)
        _axes.draw_returns(ax, x, data["return"])
        # There is nothing to say about an asset before it is listed.
        listed = data["return"].notna().cummax()
        half = (self.n_std * data["volatility"]).where(listed)
        for sign, label in ((1, f"forecast mean ± {self.n_std:g} volatilities"), (-1, None)):
            edge = (data["mean"] + sign * half).to_numpy()
            ax.plot(x, edge, color=_axes.BLUE, linewidth=1, label=label)
        if self.tree is not None and n_regimes > 1:
            _shade(ax, x, np.where(listed, data["regime"], -1), self.tree)
        ax.set(title=f"{plain(self.asset)}: returns and forecast volatility", ylabel=_axes.RETURN)
        _axes.legend_below(ax)
        return self


def _bands(forecast: Forecast, asset: Hashable) -> tuple[pd.DataFrame, Hashable]:
    """Return one asset's returns with their forecast mean and volatility, and its label."""
    returns = _models.seen_returns(forecast)
    k = _models.find_asset(forecast.columns, asset)
    parts = {"return": returns, "mean": forecast.mean, "volatility": forecast.volatility}
    columns = {name: part.iloc[:, k].to_numpy() for name, part in parts.items()}
    return pd.DataFrame(columns, forecast.index), forecast.columns[k]


def _regimes(model: Any, estimator: Any, X: Any, asset: int) -> tuple[Tree, Array]:
    """Return the tree that governs an asset, and each row's leaf."""
    X, whole = _models.input_of(model, estimator, X), _models.final_model(estimator)
    if not isinstance(model, BaseCorrelation):
        if whole is not model and not isinstance(whole, TwoStepGARCH):
            # A later step of a pipeline may keep fewer assets.
            asset = fitted_state(whole).model.targets[asset]
        return model.trees_[asset], model.apply(X)[:, asset]
    if whole is model:
        return model.tree_, model.apply(X)
    return model.tree_, model.apply(whole.volatility_.filter(X).std_residuals, drivers=X)


def _shade(ax: Any, x: Array, regime: Array, tree: Tree) -> None:
    """Shade each run of rows in the colour of its regime. A regime of -1 stays blank."""
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    cuts = np.concatenate([[0], np.flatnonzero(np.diff(regime)) + 1, [len(x)]])
    spans = np.column_stack([edges[cuts[:-1]], np.diff(edges[cuts])])
    limits = ax.get_ylim()
    for leaf, color in regime_colors(tree).items():
        ax.broken_barh(
            spans[regime[cuts[:-1]] == leaf],
            (0, 1),
            transform=ax.get_xaxis_transform(),
            facecolor=color,
            linewidth=0,
            zorder=0,
            label=plain(_in_words(tree, leaf)),
        )
    ax.set_ylim(limits)


def _in_words(tree: Tree, leaf: int) -> str:
    """Say when a regime holds, for a legend."""
    parts = []
    for name, (low, high) in rule_intervals(tree, leaf).items():
        level, extent = "middling", f"from {low:.3g} to {high:.3g}"
        if math.isinf(low):
            level, extent = "low", f"up to {high:.3g}"
        elif math.isinf(high):
            level, extent = "high", f"above {low:.3g}"
        own = _PLAIN_NAMES.get(name)
        parts.append(f"{own.format(level)} (score {extent})" if own else f"{name} {extent}")
    return f"after {' and '.join(parts)}"
