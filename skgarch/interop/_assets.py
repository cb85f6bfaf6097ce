"""What skfolio's estimators need of a model: which assets it has, and which of them trade."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skgarch._engine.universe import IDLE_ROWS
from skgarch._io.table import read_table
from skgarch._numeric.types import Array
from skgarch._saving import savable
from skgarch.base._estimator import fitted_state
from skgarch.base._forecaster import find_targets
from skgarch.correlation._base import BaseCorrelation
from skgarch.metrics._run import last_step, time_order


@savable
class Listings(NamedTuple):
    """What is known of the assets' comings and goings."""

    counts: Any = 0  # (N,) the number of returns seen
    idle: Any = 0  # (N,) the rows since each asset's last return, of those in which any traded
    # All the rows, kept for a refit. The caller empties this once no asset is left out of the fit.
    waiting: tuple[Any, ...] = ()

    def after(self, X: Any) -> Listings:
        """Return the listings as they stand after the further rows X."""
        table = read_table(X)
        seen = ~np.isnan(table.values[time_order(table)])
        seen = seen[seen.any(axis=1)]
        since = (~seen[::-1]).cumprod(axis=0).sum(axis=0)
        idle = since + np.where(seen.any(axis=0), 0, self.idle)
        return Listings(self.counts + seen.sum(axis=0), idle, (*self.waiting, X))

    def inactive(self, listed: Array | None) -> Array:
        """Mark the assets (N,) that get no weight.

        `listed`, the last row of the user's mask, decides if there is one. Otherwise they are the
        assets that have had no return for `IDLE_ROWS`, about two weeks.
        """
        return self.idle >= IDLE_ROWS if listed is None else ~listed


def unfitted(estimator: Any, default: Callable[[], Any]) -> Any:
    """Clone the option `estimator`, or make its default. It must forecast returns."""
    estimator = default() if estimator is None else clone(estimator)
    if isinstance(last_step(estimator)[1], BaseCorrelation):
        raise ValueError(
            "estimator ends in a correlation model, whose forecast is not that of returns. "
            "Use TwoStepGARCH(volatility, correlation)."
        )
    return estimator


def find_assets(model: Any, width: int) -> Array:
    """List the columns that a fitted model forecasts.

    The estimator must ask for all columns, but its fit leaves out those with too few rows.
    """
    placed = fitted_state(model)
    if not np.array_equal(find_targets(model, placed.schema), np.arange(width)):
        raise ValueError(
            f"skfolio needs the covariance of all {width} columns, in their order. Leave the "
            "estimator's targets None."
        )
    return placed.model.targets


def widened(covariance: Array, targets: Array, inactive: Array) -> Array:
    """Place the targets' covariance among all assets, with NaN for the rest and the inactive."""
    wide = np.full((len(inactive), len(inactive)), np.nan)
    wide[np.ix_(targets, targets)] = covariance
    wide[inactive] = wide[:, inactive] = np.nan
    return wide


def keep_fit(owner: Any, estimator: Any, width: int) -> None:
    """Give one of skfolio's estimators its fitted model, and the count and names of the assets."""
    owner.estimator_, owner.n_features_in_ = estimator, width
    vars(owner).pop("feature_names_in_", None)
    if hasattr(estimator, "feature_names_in_"):
        owner.feature_names_in_ = estimator.feature_names_in_


def masked(X: Any, active_mask: Any) -> tuple[Any, Array | None]:
    """Return a copy of X that is NaN outside the mask, and the mask's latest row."""
    table = read_table(X)
    mask = np.ones(table.values.shape, bool) if active_mask is None else np.asarray(active_mask)
    if mask.shape != table.values.shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"active_mask must be True or False in the shape of X, {table.values.shape}; got "
            f"{mask.dtype} of shape {mask.shape}."
        )
    latest = None if active_mask is None else mask[time_order(table)[-1]].astype(bool)
    return table._replace(values=np.where(mask, table.values, np.nan)).to_data(), latest


def joined_rows(parts: tuple[Any, ...]) -> Any:
    """Stack batches of rows: as a frame if all of them are frames, and else as an array."""
    frames = all(isinstance(part, pd.DataFrame) for part in parts)
    return pd.concat(parts) if frames else np.vstack(parts)
