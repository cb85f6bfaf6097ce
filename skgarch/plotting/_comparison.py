"""A picture of when one model gained on another."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Self

import pandas as pd

from skgarch._io.figures import plain
from skgarch._io.types import Loss
from skgarch.metrics._scorer import loss_name
from skgarch.model_selection import ModelComparison
from skgarch.model_selection._comparison import check_baseline, losses_by_model
from skgarch.plotting import _axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LossDifferenceDisplay(_axes.Display):
    """Each model's cumulative loss less a baseline's. A falling line is beating the baseline.

    A steady slope is a lasting difference, and a step is one day's luck. A line breaks where its
    model or the baseline has no loss.

    Parameters
    ----------
    data : DataFrame
        The cumulative differences, with a column for each model.
    baseline : label
        The model that they are measured from.
    metric : str
        The name of the loss.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skgarch import GARCH, GJRGARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.model_selection import RollingWindowSplit, compare_models
    >>> from skgarch.plotting import LossDifferenceDisplay
    >>> models = {"GARCH": GARCH(), "GJR": GJRGARCH()}
    >>> result = compare_models(models, make_garch(random_state=0), RollingWindowSplit(1000, 500))
    >>> list(LossDifferenceDisplay.from_comparison(result).data)
    ['GJR']
    """

    def __init__(self, data: pd.DataFrame, *, baseline: Hashable, metric: str) -> None:
        self.data = data
        self.baseline = baseline
        self.metric = metric

    @classmethod
    def from_comparison(
        cls,
        comparison: ModelComparison,
        *,
        baseline: Hashable = None,
        metric: Loss | None = None,
        asset: Hashable = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the result of `compare_models`.

        Parameters
        ----------
        comparison : ModelComparison
        baseline : label, default=None
            One of its models. None means the first.
        metric, asset
            As in `ModelComparison.pairwise`.
        ax : matplotlib Axes, default=None
            None makes a new figure.

        Returns
        -------
        LossDifferenceDisplay
        """
        if not isinstance(comparison, ModelComparison):
            raise TypeError(f"comparison must come from compare_models; got {comparison!r}.")
        losses = losses_by_model(comparison, metric, asset)
        models = list(losses.columns)
        baseline = models[0] if baseline is None else baseline
        check_baseline(baseline, models)
        if len(models) < 2:
            raise ValueError("The comparison has one model, so there is no difference to draw.")
        k = models.index(baseline)
        rivals = losses.iloc[:, [j for j in range(len(models)) if j != k]]
        data = (rivals - losses.iloc[:, [k]].to_numpy()).cumsum()
        name = comparison.losses.columns[0][0] if metric is None else loss_name(metric, "metric")
        return cls(data, baseline=baseline, metric=name).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return the display."""
        ax = self._open(ax, _axes.WIDE)
        ax.axhline(0, color="0.5", linewidth=1)
        _axes.draw_lines(ax, _axes.time_axis(ax, self.data.index), self.data)
        ax.set_title(f"Loss against {plain(self.baseline)}: lower is better")
        # A row's loss under rmse is its squared error; the root is only taken of their mean.
        loss = "squared error" if self.metric == "rmse" else plain(self.metric)
        ax.set_ylabel(f"cumulative difference in {loss}")
        _axes.legend_below(ax)
        return self
