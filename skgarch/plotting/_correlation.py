"""Correlations: over time, and at one time."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skgarch._engine.blocks import Block
from skgarch._engine.forecast import Forecast, collect, source_of
from skgarch._io.dates import spell
from skgarch._io.figures import plain
from skgarch._io.table import column_name
from skgarch._io.types import ColumnPairs, Data
from skgarch._numeric.types import Array
from skgarch.correlation._base import BaseCorrelation
from skgarch.correlation._pairs import locate_pairs
from skgarch.metrics._run import start_run
from skgarch.plotting import _axes, _models
from skgarch.volatility._base import is_volatility_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PAIRS = 6  # More pairs than this are drawn as their mean and spread.
_MOST_NUMBERS = 10  # A heat map of more assets than this has no numbers in its cells.
_MOST_NAMES = 50  # the most assets that are named along an axis
_NO_CORRELATIONS = "A volatility model forecasts no correlations. Put it in a TwoStepGARCH."
_NO_DRIVERS = "drivers is for a correlation model. Others find theirs in X."


class CorrelationDisplay(_axes.Display):
    """Forecast correlations over time.

    Parameters
    ----------
    data : DataFrame
        A column for each pair; or, given `n_pairs`, the columns "mean", "10%" and "90%".
    n_pairs : int, default=None
        The number of pairs that `data` sums up.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import TwoStepGARCH
    >>> from skgarch.datasets import make_dcc
    >>> from skgarch.plotting import CorrelationDisplay
    >>> returns = make_dcc(n_assets=3, random_state=0)
    >>> display = CorrelationDisplay.from_estimator(TwoStepGARCH().fit(returns), returns)
    >>> list(display.data)
    ['A / B', 'A / C', 'B / C']
    """

    def __init__(self, data: pd.DataFrame, *, n_pairs: int | None = None) -> None:
        self.data = data
        self.n_pairs = n_pairs

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        pairs: ColumnPairs | None = None,
        drivers: Data | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw a model's one-step forecasts of X.

        Parameters
        ----------
        estimator : fitted correlation or covariance model, pipeline or search
        X : array-like or DataFrame of shape (n, K)
            As in `predict`.
        pairs : list of pairs of labels or positions, default=None
            None means every pair of up to four assets, and for more the mean and the spread.
        drivers : array-like or DataFrame of shape (n, D), default=None
            For a correlation model on its own, as in its `predict`.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        CorrelationDisplay
        """
        if drivers is None:
            return cls.from_forecast(start_run(estimator, X).forecast(), pairs=pairs, ax=ax)
        if not isinstance(estimator, BaseCorrelation):
            raise ValueError(_NO_DRIVERS)
        return cls.from_forecast(estimator.filter(X, drivers=drivers), pairs=pairs, ax=ax)

    @classmethod
    def from_forecast(
        cls, forecast: Forecast, *, pairs: ColumnPairs | None = None, ax: Axes | None = None
    ) -> Self:
        """Draw forecasts that are already made.

        Parameters
        ----------
        forecast : Forecast
            From `filter`, `forecast` or `rolling_forecast`.
        pairs, ax
            As in `from_estimator`.

        Returns
        -------
        CorrelationDisplay
        """
        if not isinstance(forecast, Forecast):
            raise TypeError(f"forecast must be a Forecast; got {type(forecast).__name__}.")
        if not source_of(forecast).traits.joint:
            raise ValueError(_NO_CORRELATIONS)
        rows, columns, names = choose_pairs(pairs, list(forecast.columns))
        many = pairs is None and len(names) > _MOST_PAIRS

        def paths(block: Block) -> Array:
            values = block.correlations(rows, columns)
            return _axes.summarize(values) if many else values

        header = ["mean", "10%", "90%"] if many else names
        data = pd.DataFrame(collect(forecast, paths), forecast.index, header)
        return cls(data, n_pairs=len(names) if many else None).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        data, ax = _axes.in_time_order(self.data), self._open(ax, _axes.WIDE)
        x = _axes.time_axis(ax, data.index)
        if self.n_pairs is None:
            _axes.draw_lines(ax, x, data)
        else:
            _axes.draw_spread(ax, x, data.to_numpy(), f"{self.n_pairs:,} pairs")
        ax.set(title="Forecast correlation", ylabel="correlation")
        _axes.legend_below(ax)
        return self


class CorrelationMatrixDisplay(_axes.Display):
    """A heat map of the next period's correlations.

    Parameters
    ----------
    data : DataFrame of shape (N, N)
        The correlations.
    after : label, default=None
        The date of the last row seen, for the title.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import TwoStepGARCH
    >>> from skgarch.datasets import make_dcc
    >>> from skgarch.plotting import CorrelationMatrixDisplay
    >>> model = TwoStepGARCH().fit(make_dcc(n_assets=3, random_state=0))
    >>> CorrelationMatrixDisplay.from_estimator(model).data.shape
    (3, 3)
    """

    def __init__(self, data: pd.DataFrame, *, after: Hashable | None = None) -> None:
        self.data = data
        self.after = after

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data | None = None,
        *,
        drivers: Data | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the forecast for the period after the rows seen, or after X.

        Parameters
        ----------
        estimator : fitted correlation or covariance model, pipeline or search
        X : array-like or DataFrame of shape (n, K), default=None
            As in `forecast`. `X[:"2008-10-10"]` gives the matrix as it was known on that day.
        drivers : array-like or DataFrame of shape (n, D), default=None
            For a correlation model on its own, as in its `forecast`.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        CorrelationMatrixDisplay
        """
        model, after = _models.final_model(estimator), None
        if is_volatility_model(model):
            raise ValueError(_NO_CORRELATIONS)
        if drivers is not None and not isinstance(estimator, BaseCorrelation):
            raise ValueError(_NO_DRIVERS)
        if X is not None:
            after, X = _models.last_date(X), _models.input_of(model, estimator, X)
        forecast = model.forecast(1, X, **({} if drivers is None else {"drivers": drivers}))
        names = _models.asset_names(estimator)
        return cls(pd.DataFrame(forecast.correlation[0], names, names), after=after).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        matrix, n = self.data.to_numpy(), len(self.data)
        side = float(np.clip(2 + 0.16 * n, 4.6, 9))
        ax = self._open(ax, (side + 1, side))
        image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
        ax.figure.colorbar(image, ax=ax, label="correlation", shrink=0.8)
        ticks = range(0, n, -(-n // _MOST_NAMES))
        names = [plain(self.data.index[k]) for k in ticks]
        ax.set_xticks(ticks, names, rotation=90, fontsize="small")
        ax.set_yticks(ticks, names, fontsize="small")
        for i, j in itertools.product(range(n if n <= _MOST_NUMBERS else 0), repeat=2):
            color = "white" if abs(matrix[i, j]) > 0.6 else "black"
            ax.text(j, i, f"{matrix[i, j]:.2f}", ha="center", va="center", c=color, size="small")
        when = "for the next period" if self.after is None else f"after {spell(self.after)}"
        ax.set_title(f"Forecast correlation {when}")
        return self


def choose_pairs(pairs: Any, labels: list[Any]) -> tuple[Array, Array, list[str]]:
    """Return the matrix rows, the columns and the names of some pairs. None means all pairs."""
    rows, columns = np.triu_indices(len(labels), 1)
    if pairs is not None:
        chosen = locate_pairs(pairs, labels, "pairs")
        rows, columns = rows[chosen], columns[chosen]
    if not len(rows):
        raise ValueError("There is no pair of assets to draw.")
    names = [column_name(label) for label in labels]
    return rows, columns, [f"{names[i]} / {names[j]}" for i, j in zip(rows, columns)]
