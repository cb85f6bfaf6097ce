"""STCC's correlations against its transition variable."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skgarch._io.figures import plain
from skgarch._io.types import ColumnPairs
from skgarch._numeric.types import Array
from skgarch.base._estimator import fitted_state
from skgarch.correlation.stcc._stcc import STCC
from skgarch.plotting import _axes, _models
from skgarch.plotting._correlation import choose_pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TransitionDisplay(_axes.Display):
    """The correlations of an STCC against its transition variable.

    Marks along the bottom show the training rows. The axis leaves out the most extreme 1%.

    Parameters
    ----------
    data : DataFrame
        A column for each pair, indexed by values of the variable. The index names the variable.
    observed : ndarray of shape (n,)
        The variable in the training rows.
    location : float
        The midpoint of the transition.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import STCC, TwoStepGARCH
    >>> from skgarch.datasets import make_tree_dcc
    >>> from skgarch.plotting import TransitionDisplay
    >>> returns = make_tree_dcc(n_assets=2, random_state=0)
    >>> model = TwoStepGARCH(correlation=STCC(transition="A")).fit(returns)
    >>> display = TransitionDisplay.from_estimator(model)
    """

    def __init__(self, data: pd.DataFrame, *, observed: Array, location: float) -> None:
        self.data = data
        self.observed = observed
        self.location = location

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, *, pairs: ColumnPairs | None = None, ax: Axes | None = None
    ) -> Self:
        """Draw a fitted transition.

        Parameters
        ----------
        estimator : fitted STCC, or a model, pipeline or search that holds one
        pairs : list of pairs of labels or positions, default=None
            None means all. More than ten are drawn as their mean and spread.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        TransitionDisplay
        """
        model = _models.find_steps(estimator).get("correlation")
        if not isinstance(model, STCC):
            raise ValueError("The estimator holds no STCC.")
        placed, location = fitted_state(model), model.transition_location_
        process, sample = placed.model.process, placed.model.sample(placed.training_rows)
        observed = process.transition.values(sample.drivers)
        ends = np.quantile(observed, [0.005, 0.995])
        grid = np.linspace(min(ends[0], location), max(ends[1], location), 401)
        rows, columns, names = choose_pairs(pairs, list(_models.asset_names(estimator)))
        low, high = model.correlation_low_[rows, columns], model.correlation_high_[rows, columns]
        values = low + process.states.high_share(process.theta, grid)[:, None] * (high - low)
        index = pd.Index(grid, name=process.transition.describe(sample.driver_labels))
        data = pd.DataFrame(values, index, names)
        return cls(data, observed=observed, location=location).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        x, ax = self.data.index.to_numpy(), self._open(ax, _axes.SQUARE)
        _axes.draw_many(ax, x, self.data, "pairs")
        ax.axvline(self.location, color="0.5", ls=":", label=f"midpoint {self.location:.3g}")
        bottom, rug = np.full(len(self.observed), 0.02), ax.get_xaxis_transform()
        ax.plot(self.observed, bottom, "|", color=_axes.INK, alpha=0.1, transform=rug)
        ax.margins(y=0.12)
        ax.set(xlim=(x[0], x[-1]), xlabel=plain(self.data.index.name), ylabel="correlation")
        ax.set_title("Transition between two states of correlation")
        _axes.legend_below(ax)
        return self
