"""What passes from the volatility step to the correlation step: residuals, and their error."""

from __future__ import annotations

import numpy as np

from skgarch._io.panel import Panel
from skgarch._numeric.problem import Influence, influence
from skgarch._numeric.types import Array, State
from skgarch.base._blocks import Block, Track
from skgarch.base._recursion import Errors, check_inferable
from skgarch.correlation._base import BaseCorrelation
from skgarch.volatility._base import BaseVolatility


def residual_rows(
    volatility: BaseVolatility, state: State, rows: Array, with_drivers: bool
) -> Array:
    """The correlation step's rows: standardized residuals, then perhaps the rows themselves."""
    z = Track(volatility, volatility._model, state, rows).collect(Block.residuals)
    return np.hstack([z, rows]) if with_drivers else z


def residual_panel(
    volatility: BaseVolatility, state: State, panel: Panel, with_drivers: bool
) -> Panel:
    """`residual_rows` with their dates and labels."""
    labels = [panel.table.labels[k] for k in volatility._model["targets"]]
    table = panel.table._replace(
        labels=labels + panel.table.labels * with_drivers, n_inputs=len(labels)
    )
    return panel._replace(
        values=residual_rows(volatility, state, panel.values, with_drivers), table=table
    )


def two_step_errors(
    volatility: BaseVolatility, correlation: BaseCorrelation, rows: Array, method: str
) -> Errors:
    """Standard errors of both steps."""
    margins = volatility._errors(volatility._model, rows, method)
    if not len(correlation._parameters(correlation._model)[1]):
        return margins
    correlation._check_method(correlation._model, method)
    found = second_step_influence(volatility, correlation, rows)
    return Errors(
        np.concatenate([margins.values, found.std_errors(method)]),
        np.concatenate([margins.on_bound, found.on_bound]),
    )


def second_step_influence(
    volatility: BaseVolatility, correlation: BaseCorrelation, rows: Array
) -> Influence:
    """The sampling error of the second step, allowing for the error of the first.

    See Newey and McFadden (1994, section 6).
    """
    first, second = volatility._model, correlation._model
    theta = correlation._parameters(second)[1]
    check_inferable(len(volatility._parameters(first)[1]) + len(theta))
    residuals = residual_rows(volatility, first["start"], rows, bool(second["offset"]))
    # A threshold may be the very value of a row, which the least step below would tip over.
    second = correlation._hold_regimes(second, correlation._sample(second, residuals))
    found = influence(correlation._problem(second, residuals), theta)

    def gradient(values: Array) -> Array:
        return correlation._problem(second, values).scores(theta)[1].sum(axis=0)

    # How far each row moves the second step's gradient by way of the first step's estimates.
    passed, base = np.zeros(found.effects.shape), gradient(residuals)
    for column, (effects, slopes) in enumerate(volatility._residual_errors(first, rows)):
        for effect, slope in zip(effects.T, slopes.T):
            if np.isfinite(effect).all() and effect.any() and slope.any():
                step, moved = 1e-6 / np.sqrt(np.mean(slope**2)), residuals.copy()
                moved[:, column] += step * slope
                passed += np.outer(effect, (gradient(moved) - base) / step)
    passed = passed @ found.inverse_curvature
    return found._replace(
        effects=found.effects + passed,
        inverse_curvature=found.inverse_curvature + passed.T @ passed,
    )
