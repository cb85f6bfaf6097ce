"""Split variables that are weighted sums of columns: (4) of Audrino and Trojani (2006)."""

from __future__ import annotations

from collections.abc import Sequence

from skgarch._model.lags import CONSTANT, Lag, LagPlan, plan_lags
from skgarch._numeric.types import Array
from skgarch._saving import frozen
from skgarch.tree._variables import Blend
from skgarch.volatility._target import Target


@frozen
class BlendingPlan(LagPlan):
    """Drivers of which some are weighted sums of others."""

    sums: tuple[tuple[int, list[int], list[float]], ...]  # its driver, those it adds, their weights

    def run(self, states: Array, rows: Array) -> Array:
        out = super().run(states, rows)
        for place, parts, weights in self.sums:
            out[:, place] = sum(weight * out[:, part] for part, weight in zip(parts, weights))
        return out


def plan_features(
    features: Sequence[Lag | Blend], target: Target, last: Sequence[Lag] = ()
) -> LagPlan:
    """Plan some drivers, then the lags that their blends add up, then the `last` ones."""
    blends = {k: each for k, each in enumerate(features) if isinstance(each, Blend)}
    columns = sorted({column for blend in blends.values() for column in blend.columns})
    lags = [each if isinstance(each, Lag) else Lag(CONSTANT) for each in features]
    parts = [target.driver(column)._replace(fill=False) for column in columns]
    plan = plan_lags([*lags, *parts, *last], target.rows)
    sums = tuple(
        (place, [len(lags) + columns.index(column) for column in blend.columns], blend.weights)
        for place, blend in blends.items()
    )
    return BlendingPlan(plan.lags, plan.averages, sums) if sums else plan
