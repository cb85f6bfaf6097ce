"""The warnings for forecasts and simulations whose volatility explodes or vanishes."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from skgarch._engine.blocks import LEAST_RATIO, MOST_RATIO
from skgarch._engine.placed import PlacedModel
from skgarch._io.messages import enumerate_columns, warn
from skgarch._model.fitted import FittedModel
from skgarch._numeric.types import Array

_SHORT_SAMPLE, _MOST_NAMED = 500, 5
# The training volatilities are kept by fitted model, so that they last through `partial_fit`.
_SAMPLES: WeakKeyDictionary[FittedModel, Array] = WeakKeyDictionary()


def warn_of_runaway(placed: PlacedModel[Any], variance: Array) -> None:
    """Name the columns whose volatility explodes or vanishes over some steps, and the cause."""
    rows, targets = placed.training_rows, placed.model.targets
    if (sample := _SAMPLES.get(placed.model)) is None:
        sample = _SAMPLES[placed.model] = _volatilities(rows, targets)
    volatility = np.sqrt(variance)
    ratio = volatility / np.fmax(sample, volatility[0])
    astray = (ratio < LEAST_RATIO) | (ratio > MOST_RATIO)
    astray[0] |= volatility[0] > sample / LEAST_RATIO
    if not astray.any():
        return
    columns, places = np.flatnonzero(astray.any(axis=0)), []
    dynamics = placed.model.tables().get("Dynamics", {})
    for k in columns[:_MOST_NAMED]:
        label = placed.schema.labels[targets[k]]
        step, n_rows = int(astray[:, k].argmax()), int((~np.isnan(rows[:, targets[k]])).sum())
        persistence = dict(dynamics.get("persistence", {})).get(label, np.nan)
        cause = _explain(volatility[:, k] / sample[k], ratio[step, k] < 1, persistence)
        cause += f", and it was fitted to only {n_rows} rows" * (n_rows < _SHORT_SAMPLE)
        places.append(
            f"column {label!r} has a volatility of {volatility[step, k]:.3g} at step {step + 1}, "
            f"against {sample[k]:.3g} in the training rows, because {cause}"
        )
    more = f"; and {len(columns) - _MOST_NAMED} more columns" * (len(columns) > _MOST_NAMED)
    warn(
        f"The forecast leaves the order of the data: {'; '.join(places)}{more}. Use a shorter "
        "horizon, more rows or a simpler model, such as GARCH(variance_targeting=True)."
    )


def warn_of_wild_paths(placed: PlacedModel[Any], paths: Array) -> None:
    """Name the columns whose simulated returns (n_paths, horizon, N) end far beyond their start."""
    typical = np.median(np.abs(paths[:, [0, -1]]), axis=0)
    wild = LEAST_RATIO * typical[1] > np.maximum(np.sqrt(placed.usual_variance), typical[0])
    if places := [f"column {label!r}" for label in placed.target_labels()[wild].tolist()]:
        warn(
            f"The simulation leaves the order of the data: {enumerate_columns(places)}, because "
            "the model is unstable. Use a shorter horizon, more rows or a simpler model."
        )


def _volatilities(rows: Array, targets: Array) -> Array:
    """Compute the targets' standard deviations (N,), without a copy of the rows."""
    variance = (np.einsum("ij,ij->j", rows, rows) / len(rows) - rows.mean(axis=0) ** 2)[targets]
    again = ~(variance > 0)  # gaps, or rounding
    columns = np.ma.masked_invalid(rows[:, targets[again]])
    variance[again] = columns.var(axis=0).filled(np.nan)
    # A column that was fitted with the others' help has too few returns to be a yardstick.
    variance[again] = np.where(columns.count(axis=0) < min(20, len(rows)), np.nan, variance[again])
    return np.sqrt(variance)


def _explain(path: Array, falls: bool, persistence: float) -> str:
    """Say why a volatility runs away, from its path as a multiple of the training volatility."""
    if path[0] > 1 / LEAST_RATIO:
        return "the latest returns are extreme, or the variance ran away over them"
    if falls and path[0] > MOST_RATIO:
        return "step 1 follows an extreme return, whose effect dies out"
    if falls and path[0] < LEAST_RATIO * MOST_RATIO:
        return "the latest returns barely move, as under a peg or a halt"
    if falls:
        return "the model's long-run variance is near zero"
    if persistence >= 0.999:
        return f"shocks do not die out, at a persistence of {persistence:.3f}"
    return "the model is unstable: large shocks feed on each other"
