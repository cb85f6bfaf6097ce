"""A `FrozenEstimator` in rolling work: it is never fitted, but must run over every row."""

from __future__ import annotations

from typing import Any

from sklearn.frozen import FrozenEstimator

from skgarch._io import history
from skgarch._io.messages import warn
from skgarch._io.panel import Panel
from skgarch.base._estimator import Estimator, fitted_state
from skgarch.metrics._run import fitted_steps, moved_on
from skgarch.model_selection._windows import Fold


def is_frozen(estimator: Any) -> bool:
    """Tell whether an estimator is frozen as a whole. One that is frozen in part is refused."""
    if isinstance(estimator, FrozenEstimator):
        return True
    for name, part in estimator.get_params().items():
        if isinstance(part, FrozenEstimator) and _with_history([part.estimator]):
            raise ValueError(
                f"The step {name!r} is frozen, and would skip the rows between the windows. Freeze "
                "the whole fitted pipeline, or none of it."
            )
    return False


def caught_up(estimator: FrozenEstimator, fold: Fold) -> Any:
    """Advance a frozen model over a fold's training rows, which begin at the first row of X."""
    state, train = _with_history(fitted_steps(estimator))[0], fold.train
    n_seen = _count_seen(state, train)
    if n_seen < len(train.values):
        new = train.cut(int(train.sources[n_seen]), len(train.table.values))
        return moved_on(estimator.estimator, fold.given(new, estimator))
    if history.rows_before(state.history, fold.after, state.schema) is not None:
        warn("The frozen model has seen some of the rows that it is tested on.")
    elif train.stamps is None and n_seen > len(train.values):
        raise ValueError(
            f"The frozen model has seen {n_seen} rows of X, and the test rows begin after "
            f"{len(train.values)}. Start the windows later."
        )
    return estimator.estimator


def _with_history(steps: list[Any]) -> list[Any]:
    """Return the fitted states of the steps that remember which rows they have seen."""
    states = [fitted_state(step) for step in steps if isinstance(step, Estimator)]
    states = [getattr(state, "prices", state) for state in states]
    return [state for state in states if hasattr(state, "history")]


def _count_seen(state: Any, panel: Panel) -> int:
    """Count the rows at the start of a panel that a model has seen already."""
    before = history.rows_before(state.history, panel, state.schema)
    if before is None:
        return 0
    stamps = state.history[-1][1]
    if stamps is None or panel.stamps is None:
        return history.count_rows(state.history)
    return int(panel.stamps.searchsorted(stamps[-1], side="right"))
