"""A model's residuals and forecasts in each past row, from which historical scenarios are made.

There are n past rows and N assets. An asset's *drift* is its mean forecast return.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skgarch._engine.blocks import Past, from_start
from skgarch._engine.risk.borrowing import borrow
from skgarch._engine.universe import find_active
from skgarch._io import history
from skgarch._numeric.types import Array

# A residual beyond the first size is taken for a bad tick, and cut. One beyond the second stays in
# its scenario, but counts no further in a variance, where it would shrink all other scenarios.
_LARGEST_RESIDUAL, LARGEST_IN_VARIANCE = 20.0, 5.0
# In the long-run variance, a row counts as at most so many times the asset's usual variance.
_LARGEST_VARIANCE = 50.0


class Residuals(NamedTuple):
    """Each array has a column for each asset. Any seasonal pattern and events are taken out."""

    standardized: Array  # (n, N) zero on a holiday; borrowed before a listing or in a suspension
    variance: Array  # (n, N) as forecast for that row
    excess_mean: Array  # (n, N) the row's forecast mean, less the drift
    borrowed: Array  # (n, N) whether the residual is a stand-in from `borrow`
    training: Array  # (n_training, N) the standardized residuals of the training rows
    long_run: Array  # (N,) the mean variance of the training rows
    drift: Array  # (N,) the mean forecast return of the training rows
    # (N,) the training rows' mean return, clipped to one standard error. It is taken off the drift,
    # so that risk does not count on a mean that may be chance.
    unproven_drift: Array


def read_residuals(past: Past) -> Residuals:
    """Run a model over its past rows, and collect its residuals with their gaps filled."""
    rows, n_training = history.all_rows(past.history), len(past.training)
    mean, variance, z = run = _run(past, rows)
    if is_prefix := np.array_equal(rows[:n_training], past.training, equal_nan=True):
        own_mean, own_variance, own_z = (part[:n_training] for part in run)
    else:
        trained = replace(past, model=past.trained or past.model)
        own_mean, own_variance, own_z = _run(trained, past.training)
    seen = ~np.isnan(own_z)
    seen[-1] |= ~seen.any(axis=0)  # a column without returns has only the model's forecast
    usual = np.exp(np.log(own_variance).mean(axis=0, where=seen))
    long_run = np.minimum(own_variance, _LARGEST_VARIANCE * usual).mean(axis=0, where=seen)
    drift, error = own_mean.mean(axis=0, where=seen), np.sqrt(long_run / seen.sum(axis=0))
    mean_return = drift + np.nansum(own_z * np.sqrt(own_variance), axis=0) / seen.sum(axis=0)
    unproven = np.clip(mean_return, -error, error)
    filled, borrowed = _fill(past, z, own_z)
    training = filled[:n_training] if is_prefix else _fill(past, own_z, own_z)[0]
    excess_mean = np.where(np.isnan(z), 0.0, mean - drift)
    return Residuals(filled, variance, excess_mean, borrowed, training, long_run, drift, unproven)


def _run(past: Past, rows: Array) -> tuple[Array, Array, Array]:
    """Return the forecast mean, the variance and the standardized residual, each (n, N).

    The variance is that of an ordinary row, without any seasonal pattern or event.
    """
    shape = (len(rows), len(past.model.targets))
    mean, variance = np.empty(shape), np.empty(shape)
    for block in from_start(past.model, rows).blocks():
        mean[block.positions], variance[block.positions] = block.moments[:2]
    mean, variance = mean[:, past.columns], variance[:, past.columns]
    z = (rows[:, past.model.targets[past.columns]] - mean) / np.sqrt(variance)
    if (pattern := past.pattern(np.arange(len(rows)))) is not None:
        variance /= pattern**2
    if (events := past.events(np.arange(len(rows)))) is not None:
        variance /= events.total
    return mean, variance, z.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL, out=z)


def _fill(past: Past, z: Array, training: Array) -> tuple[Array, Array]:
    """Fill the gaps of some residuals, and say which of them were borrowed.

    A short gap is a closed market: nothing moves, and the next return spans the gap.
    """
    missing = np.isnan(z)
    active = find_active(np.full((1, z.shape[1]), np.nan), z) if missing.any() else None
    if active is None:
        return z, missing
    absent, z = missing & ~active[:-1], np.where(missing, 0.0, z)
    if not absent.any():
        return z, absent
    signs = past.training[:, past.model.targets[past.columns]] > 0
    clipped = training.clip(-LARGEST_IN_VARIANCE, LARGEST_IN_VARIANCE)
    return borrow(z, absent, clipped, signs), absent
