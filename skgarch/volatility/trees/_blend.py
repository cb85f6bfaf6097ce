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

    # Each sum has the position of its own driver, those of the drivers it adds, and their weights.
    sums: tuple[tuple[int, list[int], list[float]], ...]

    def run(self, states: Array, rows: Array) -> Array:
        out = super().run(states, rows)
        for place, parts, weights in self.sums:
            out[:, place] = sum(weight * out[:, part] for part, weight in zip(parts, weights))
        return out


def plan_features(
    features: Sequence[Lag | Blend], target: Target, last: Sequence[Lag] = ()
) -> LagPlan:
    """Plan the drivers in this order: `features`, the lags that their blends add up, and `last`.

    A blend is a weighted sum of columns. Its driver is a constant until `BlendingPlan` fills it.
    """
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
