"""Young assets in a panel, which have too few rows for a base model of their own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skgarch._io.health import FEW_ROWS
from skgarch.base._forecaster import Training
from skgarch.volatility._mean import Mean
from skgarch.volatility._target import Target
from skgarch.volatility.pooled._fit import PooledFit
from skgarch.volatility.pretrained._fit import shipped_weights, start_pretrained

# On four of the scoreboard's panels, the pretrained variance still won at 480 rows, by a little.
_GROWN_ROWS = 500


def with_young_assets(model: PooledFit, training: Training, dist: str) -> PooledFit:
    """Give the targets with few returns the pretrained model's variance, scale and tails.

    The rows before a listing may hold stand-ins. Those set the level at which its averages start,
    so that it starts from its peers. Only its own returns set its scale and its tails.
    """
    panel, targets = training.panel, training.targets
    is_own = ~np.isnan(panel.table.values[panel.sources])
    counts = is_own[:, targets].sum(axis=0)
    columns = targets[counts < np.clip(counts.max() / 2, FEW_ROWS, _GROWN_ROWS)].tolist()
    if not columns:
        return model
    listings = [Target(training.rows, training.labels, column, Mean(())) for column in columns]
    young = start_pretrained(listings, dist, False, shipped_weights())
    residuals = young.margin_rows(np.where(is_own, training.rows, np.nan))
    own = {margin.column: margin.refit(residuals) for margin in young.margins}
    margins = tuple(own.get(margin.column, margin) for margin in model.margins)
    return replace(model, margins=margins, young=young)
