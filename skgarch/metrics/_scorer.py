"""The losses as scikit-learn scorers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from skgarch._engine.forecast import Forecast
from skgarch._engine.horizon import ONE_STEP, Horizon
from skgarch._io.options import check, choice, integer
from skgarch._io.types import Data
from skgarch._numeric.types import Array
from skgarch._saving import versioned
from skgarch.metrics._losses import checked_average
from skgarch.metrics._periods import PERIOD_LOSSES, PERIOD_RULES, period_losses, run_in_order
from skgarch.metrics._proxy import read_proxy
from skgarch.metrics._rows import ROW_LOSSES, row_losses
from skgarch.metrics._run import Run
from skgarch.metrics._tail import TAIL_LOSSES, TAIL_RULES, tail_losses

LOSS = choice(*ROW_LOSSES, *TAIL_LOSSES, *PERIOD_LOSSES)


@versioned
class Scorer:
    """Minus a loss, called as `scorer(estimator, X, y=None)`. `make_scorer` makes these.

    Attributes
    ----------
    metric : str
        Name of the loss.
    gap : int
        Leading rows that are not scored.
    options : dict
        Options of the loss.
    """

    def __init__(self, _metric: str, _gap: int, _options: dict[str, Any]) -> None:
        self.metric = _metric
        self.gap = _gap
        self.options = _options

    def __call__(
        self,
        estimator: BaseEstimator,
        X: Data,
        y: Data | None = None,
        *,
        drivers: Data | None = None,
    ) -> float:
        """Score a fitted model, pipeline or search on X, against the proxy y if given."""
        run, proxy = run_in_order(estimator, X, y, drivers)
        scored = np.arange(len(run.index))
        if self.gap:
            filled = run.stages[0].track.sources
            scored = (scored if filled is None else filled)[self.gap :]
        ahead, options = ONE_STEP, dict(self.options)
        if self.metric in TAIL_LOSSES and (steps := options.pop("horizon", 1)) > 1:
            ahead = Horizon(steps, cumulative=True)
        losses = run_losses(run, proxy, [self.metric], scored, ahead, **options)
        return -checked_average(self.metric, losses[:, 0])

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask scikit-learn's metadata routing for the `drivers` of a correlation model."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="drivers", alias=True)
        return request

    def __repr__(self) -> str:
        options = {**({"gap": self.gap} if self.gap else {}), **self.options}
        return f"make_scorer({self.metric!r}{''.join(f', {k}={v}' for k, v in options.items())})"


def make_scorer(metric: str | Callable[..., Any], *, gap: int = 0, **options: Any) -> Scorer:
    """Make a loss into a scorer for `GridSearchCV`, `cross_validate` and the like.

    The score is minus the loss, so higher is better. The scorer takes models, pipelines and
    searches. Its `y`, if there is one, is the proxy.

    Parameters
    ----------
    metric : str or function
        A loss of `skgarch.metrics`, or its name, such as "qlike".
    gap : int, default=0
        Take this many first rows of X as history, and do not score them. scikit-learn never
        shows a scorer the rows of a splitter's own gap, so add them to the test window and
        name their number here.
    **options
        `horizon` and `step`, for the losses that have them. "quantile_loss" and "fz0" take
        `level`, `weights` and `method`, and a `horizon` over which the returns are summed.

    Returns
    -------
    Scorer

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from skgarch import GARCH
    >>> from skgarch.datasets import make_garch
    >>> from skgarch.metrics import make_scorer
    >>> from skgarch.model_selection import RollingWindowSplit
    >>> returns, cv = make_garch(random_state=0), RollingWindowSplit(1000, 500)
    >>> cross_val_score(GARCH(), returns, cv=cv, scoring=make_scorer("qlike")).shape
    (2,)
    """
    name = loss_name(metric, "metric")
    check("gap", gap, integer(0))
    rules = PERIOD_RULES if name in PERIOD_LOSSES else TAIL_RULES if name in TAIL_LOSSES else {}
    for option, value in options.items():
        if option not in rules:
            raise TypeError(f"A scorer of {name} has no option {option!r}.")
        check(option, value, rules[option])
    return Scorer(name, gap, options)


def loss_name(loss: Any, option: str) -> str:
    """Return the name of a loss given by name or as its function."""
    if callable(loss) and getattr(loss, "__module__", "").startswith("skgarch.metrics"):
        loss = getattr(loss, "__name__", loss)
    check(option, loss, LOSS)
    return loss


def run_losses(
    run: Run,
    proxy: Any,
    names: Sequence[str],
    scored: Array,
    ahead: Horizon = ONE_STEP,
    **options: Any,
) -> Array:
    """Compute losses (len(scored), len(names)) of some rows of a run that is in time order."""
    realized = read_proxy(proxy, run.index, run.columns)
    monthly = [name for name in names if name in PERIOD_LOSSES]
    others = [name for name in names if name not in monthly]
    tail = {name: options.pop(name) for name in ("level", "weights", "method") if name in options}
    found: dict[str, Array] = {}
    if others:
        found.update(zip(others, forecast_losses(run.forecast(ahead), realized, others, **tail).T))
    if monthly:
        found.update(zip(monthly, period_losses(run, realized, monthly, scored, **options).T))
    return np.column_stack([found[name][scored] for name in names])


def forecast_losses(
    forecast: Forecast,
    proxy: Array | None,
    names: Sequence[str],
    level: float | None = None,
    weights: Any = None,
    method: str = "auto",
) -> Array:
    """Compute losses (n, len(names)) that need only a forecast, and not its model."""
    daily = [name for name in names if name in ROW_LOSSES]
    found = dict(zip(daily, row_losses(forecast, proxy, daily).T)) if daily else {}
    for name in names:
        if name in TAIL_LOSSES:
            found[name] = tail_losses(name, forecast, level, weights, method)
    return np.column_stack([found[name] for name in names])
