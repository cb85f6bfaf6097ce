"""News impact: the next forecast as a function of today's shocks, found by running the model."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skgarch._engine.placed import PlacedModel
from skgarch._io.options import NONE, check, choice, either, instance, number
from skgarch._io.table import locate
from skgarch._model.fitted import FittedModel
from skgarch._model.moments import Moments
from skgarch._model.state import State, arrays_of, fork, map_state
from skgarch._numeric import limits
from skgarch._numeric.types import Array


def news_curve(placed: PlacedModel[Any], shocks: Any, given: Any) -> pd.DataFrame:
    """Trace each target's next variance against its own shock, for `BaseVolatility.news_impact`."""
    model, grid = placed.model, _read_shocks(shocks, 81)
    targets, rows = model.targets, _average_rows(placed, len(grid))
    check("given", given, either(NONE, instance(Mapping | pd.Series, "a dict or a Series")))
    calm = np.zeros((len(grid), len(targets)))
    for key, value in ({} if given is None else given).items():
        (column,) = locate([key], placed.schema.labels, "given")
        check(f"given[{key!r}]", value, number())
        rows[:, column], calm[:, targets == column] = value, np.nan
    # Targets that no equation reads as a driver can all be shocked at once.
    read = np.isin(targets, model.drivers)
    groups = [np.flatnonzero(~read), *np.flatnonzero(read)[:, None]]
    states, curves = model.typical_states(placed.training_rows), np.empty(calm.shape)
    for group in filter(len, groups):
        z = calm.copy()
        z[:, group] = grid[:, None]
        curves[:, group] = _respond(model, states, rows, z, lambda m: m.variance)[:, group]
    return pd.DataFrame(curves, pd.Index(grid, name="shock"), placed.target_labels())


def news_surface(
    placed: PlacedModel[Any], a: Hashable, b: Hashable, quantity: str, shocks: Any
) -> pd.DataFrame:
    """Trace a pair's next forecast against both of its shocks, for `BaseCovariance.news_impact`."""
    targets, labels = placed.model.targets.tolist(), placed.schema.labels
    check("quantity", quantity, choice("covariance", "correlation", "variance"))
    columns = locate([a], labels, "a") + locate([b], labels, "b")
    if columns[0] == columns[1] or not set(columns) <= set(targets):
        raise ValueError(f"a and b must be two different targets; got {a!r} and {b!r}.")
    (i, j), grid = map(targets.index, columns), _read_shocks(shocks, 41)
    limits.check_size((len(grid), len(grid), len(labels)), "A surface", "Give fewer shocks.")
    z = np.zeros((len(grid) ** 2, len(targets)))
    z[:, i], z[:, j] = grid.repeat(len(grid)), np.tile(grid, len(grid))

    def pick(moments: Moments) -> Array:
        if quantity == "variance":
            return moments.variance[:, i]
        scale = np.sqrt(moments.variance[:, i] * moments.variance[:, j])
        return moments.correlation.entries(i, j) * (scale if quantity == "covariance" else 1.0)

    states = placed.model.typical_states(placed.training_rows)
    values = _respond(placed.model, states, _average_rows(placed, len(z)), z, pick)
    index, header = (pd.Index(grid, name=labels[k]) for k in columns)
    return pd.DataFrame(values.reshape(len(grid), -1), index, header)


def _respond(
    model: FittedModel,
    states: list[State],
    rows: Array,
    shocks: Array,
    quantity: Callable[[Moments], Array],
) -> Array:
    """Average a quantity over some states, after each of some rows (m, K).

    Targets take their mean plus `shocks` (m, N) standard deviations, unless that is NaN.
    """
    stacked, targets = map_state(lambda *parts: np.array(parts), *states), model.targets
    before = model.run(stacked, np.empty((len(states), 0, rows.shape[1]))).take(np.s_[:, -1])
    moves = shocks * np.sqrt(before.variance.mean(axis=0))
    size = model.row_size + sum(part.size for part in arrays_of(states[0]))
    results = []
    for block in limits.blocks(len(rows), size):
        total: Any = 0.0
        for state, mean in zip(states, before.mean):
            news, returns = rows[block].copy(), mean + moves[block]
            news[:, targets] = np.where(np.isnan(returns), news[:, targets], returns)
            moved = fork(state, len(news))
            after = model.run(moved, news[:, None], last_only=True).take(np.s_[:, -1])
            after = model.announced(moved, rows[block]) if model.known_ahead else after
            total = total + quantity(after)
        results.append(total / len(states))
    return np.concatenate(results)


def _average_rows(placed: PlacedModel[Any], count: int) -> Array:
    return np.tile(pd.DataFrame(placed.training_rows).mean().to_numpy(), (count, 1))


def _read_shocks(shocks: Any, default_size: int) -> Array:
    if shocks is None:
        return np.linspace(-4.0, 4.0, default_size).round(10)
    try:
        grid = np.array(shocks, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        grid = np.array([math.nan])
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all():
        raise ValueError(f"shocks must be a sequence of finite numbers; got {shocks!r}.")
    return grid
