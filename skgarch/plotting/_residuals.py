"""Diagnostics of standardized residuals."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator

from skgarch._io.figures import plain, pyplot
from skgarch._io.options import check, integer
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch.base._estimator import fitted_state
from skgarch.metrics._run import start_run
from skgarch.plotting import _axes, _models
from skgarch.stats import ljung_box

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ResidualDisplay:
    """Four views of one asset's standardized residuals.

    They are the series, its quantiles against those of the model's density, and the
    autocorrelations of it and of its squares, with 95% limits and Ljung-Box p-values. Missing
    rows are left out of the last three.

    Parameters
    ----------
    data : Series
        The residuals, named after the asset.
    quantiles : DataFrame
        Columns "model" and "observed".
    lags : int, default=20
        Autocorrelations shown and tested.

    Attributes
    ----------
    ax_ : ndarray of four matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skgarch import GARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.plotting import ResidualDisplay
    >>> returns = make_garch(nu=6, random_state=0)
    >>> display = ResidualDisplay.from_estimator(GARCH(dist="t").fit(returns), returns)
    """

    def __init__(self, data: pd.Series, *, quantiles: pd.DataFrame, lags: int = 20) -> None:
        self.data = data
        self.quantiles = quantiles
        self.lags = lags

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        asset: Hashable = None,
        lags: int = 20,
        ax: Sequence[Axes] | Array | None = None,
    ) -> Self:
        """Draw a model's residuals on X.

        Parameters
        ----------
        estimator : fitted model, pipeline or search
        X : array-like, Series or DataFrame of shape (n, K)
            As in `predict`.
        asset : label or int, default=None
            One of the targets. None means the first.
        lags : int, default=20
            Autocorrelations shown and tested.
        ax : array-like of four matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        ResidualDisplay
        """
        forecast, model = start_run(estimator, X).forecast(), _models.final_model(estimator)
        k, placed = _models.find_asset(forecast.columns, asset), fitted_state(model)
        distribution, moments = placed.model.distribution(), placed.next_period()
        assert forecast.std_residuals is not None
        residuals = forecast.std_residuals.iloc[:, k]
        ordered = np.sort(residuals.dropna())
        # The tails matter most, so they keep every point and the middle is thinned.
        ranks = np.unique((special.ndtr(np.linspace(-5, 5, 250)) * len(ordered)).astype(int))
        ranks = ranks[ranks < len(ordered)]
        expected = [
            np.broadcast_to(distribution.margin_tails(level, moments)[0], len(forecast.columns))
            for level in (ranks + 0.5) / len(ordered)
        ]
        quantiles = pd.DataFrame({"model": [q[k] for q in expected], "observed": ordered[ranks]})
        return cls(residuals, quantiles=quantiles, lags=lags).plot(ax)

    def plot(self, ax: Sequence[Axes] | Array | None = None) -> Self:
        """Draw on four axes, or on a new figure, and return the display."""
        check("lags", self.lags, integer(1))
        residuals, plt = _axes.in_time_order(self.data), pyplot()
        z = residuals.dropna().to_numpy()
        if len(z) < self.lags + 2:
            raise ValueError(f"lags={self.lags} needs {self.lags + 2} observed rows; got {len(z)}.")
        if ax is None:
            ax = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")[1]
        self.ax_ = np.asarray(ax, dtype=object).ravel()
        if len(self.ax_) != 4 or not all(isinstance(panel, plt.Axes) for panel in self.ax_):
            raise TypeError("ax must hold four matplotlib Axes.")
        series, quantiles, levels, squares = self.ax_
        self.figure_ = series.figure

        _axes.draw_returns(series, _axes.time_axis(series, residuals.index), residuals, None)
        series.set_title(f"{plain(residuals.name)}: standardized residuals")
        quantiles.axline((0, 0), slope=1, color="0.6", linewidth=1)
        quantiles.plot(self.quantiles["model"], self.quantiles["observed"], ".", color=_axes.BLUE)
        quantiles.set(title="Quantiles", xlabel="of the model's density", ylabel="of the residuals")
        _draw_autocorrelations(levels, z, self.lags, "Residuals")
        _draw_autocorrelations(squares, z**2, self.lags, "Squared residuals")
        return self


def _draw_autocorrelations(ax: Any, values: Array, lags: int, name: str) -> None:
    pvalue, limit = ljung_box(values, lags).pvalue, 1.96 / np.sqrt(len(values))
    x, steps = values - values.mean(), range(1, lags + 1)
    ax.axhspan(-limit, limit, color="0.9")
    ax.bar(steps, [x[lag:] @ x[:-lag] / (x @ x) for lag in steps], 0.5, color=_axes.BLUE)
    ax.use_sticky_edges = False
    ax.margins(y=0.2)
    ax.locator_params(axis="x", integer=True)
    ax.set(title=f"{name}: Ljung-Box p = {pvalue:.2g}", xlabel="lag", ylabel="autocorrelation")
