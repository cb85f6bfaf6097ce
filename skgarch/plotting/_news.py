"""News impact curves and surfaces."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skgarch._io.figures import plain
from skgarch._io.types import ByLabel
from skgarch.correlation._base import BaseCorrelation
from skgarch.plotting import _axes, _models
from skgarch.volatility._base import is_volatility_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class NewsImpactDisplay(_axes.Display):
    """An asset's next variance against its shock. Draw several models on one `ax` to compare.

    Parameters
    ----------
    data : Series
        Variances, indexed by the shock. Its name labels the curve.
    asset : label
        The asset.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import GARCH, GJRGARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.plotting import NewsImpactDisplay
    >>> returns = make_garch(alpha=0.02, gamma=0.12, random_state=0)
    >>> first = NewsImpactDisplay.from_estimator(GARCH().fit(returns))
    >>> second = NewsImpactDisplay.from_estimator(GJRGARCH().fit(returns), ax=first.ax_)
    """

    def __init__(self, data: pd.Series, *, asset: Hashable) -> None:
        self.data = data
        self.asset = asset

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        asset: Hashable = None,
        shocks: ArrayLike | None = None,
        given: ByLabel | None = None,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the curve of a volatility model's `news_impact`.

        Parameters
        ----------
        estimator : fitted volatility model, or a model, pipeline or search that holds one
        asset : label or int, default=None
            One of the targets. None means the first.
        shocks, given
            As in `news_impact`.
        name : str, default=None
            The curve's label. None means the model's class.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        NewsImpactDisplay
        """
        model = _models.find_steps(estimator).get("volatility")
        if model is None:
            raise ValueError("The estimator has no volatility step. See NewsImpactSurfaceDisplay.")
        curves = model.news_impact(shocks, given=given)
        k = _models.find_asset(curves.columns, asset)
        curve = curves.iloc[:, k].rename(type(model).__name__ if name is None else name)
        return cls(curve, asset=curves.columns[k]).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        curve, ax = self.data.sort_index(), self._open(ax, _axes.SQUARE)
        ax.plot(curve.index.to_numpy(), curve.to_numpy(), label=plain(curve.name))
        ax.set(
            xlabel="shock, in standard deviations", ylabel="next variance, in the squared unit of X"
        )
        ax.set_title(f"{plain(self.asset)}: news impact")
        _axes.legend_below(ax)
        return self


class NewsImpactSurfaceDisplay(_axes.Display):
    """Contours of the next forecast over the shocks to two assets.

    Parameters
    ----------
    data : DataFrame of shape (m, m)
        As `news_impact` of a covariance model gives it.
    quantity : {"covariance", "correlation", "variance"}, default="covariance"
        What it holds.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import TwoStepGARCH
    >>> from skgarch.datasets import make_dcc
    >>> from skgarch.plotting import NewsImpactSurfaceDisplay
    >>> model = TwoStepGARCH().fit(make_dcc(random_state=0))
    >>> display = NewsImpactSurfaceDisplay.from_estimator(model, "A", "B", quantity="correlation")
    """

    def __init__(self, data: pd.DataFrame, *, quantity: str = "covariance") -> None:
        self.data = data
        self.quantity = quantity

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        a: Hashable,
        b: Hashable,
        *,
        quantity: str = "covariance",
        shocks: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the surface of a covariance model.

        Parameters
        ----------
        estimator : fitted covariance model, pipeline or search
        a, b : label or int
            The two assets.
        quantity : {"covariance", "correlation", "variance"}, default="covariance"
            "variance" is that of `a`.
        shocks : array-like of shape (m,), default=None
            In standard deviations. None means -4 to 4.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        NewsImpactSurfaceDisplay
        """
        model = _models.final_model(estimator)
        if is_volatility_model(model) or isinstance(model, BaseCorrelation):
            raise ValueError(
                f"A surface needs a covariance model, such as TwoStepGARCH; got {model!r}."
            )
        return cls(model.news_impact(a, b, quantity, shocks=shocks), quantity=quantity).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        if min(self.data.shape) < 2:
            raise ValueError("A surface needs at least two shocks.")
        data, ax = self.data.sort_index().sort_index(axis=1), self._open(ax, _axes.SQUARE)
        a, b = plain(data.index.name), plain(data.columns.name)
        # Contours of a flat surface would show its rounding errors.
        values = data.to_numpy().T
        size = abs(values).max()
        flat = values.max() - values.min() <= 1e-9 * size
        levels = [values.min() - 0.01 * (size or 1), values.max() + 0.01 * (size or 1)]
        filled = ax.contourf(data.index, data.columns, values, levels=levels if flat else 14)
        ax.figure.colorbar(filled, ax=ax, label=f"next {self.quantity}")
        x, y = (f"shock to {name}, in standard deviations" for name in (a, b))
        subject = a if self.quantity == "variance" else f"{a} and {b}"
        ax.set(xlabel=x, ylabel=y, title=f"News impact on the {self.quantity} of {subject}")
        return self
