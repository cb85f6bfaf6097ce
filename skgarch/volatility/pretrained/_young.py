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

# An asset with so many returns is never young. On four benchmark panels, the pretrained variance
# was still a little better at 480 rows.
_GROWN_ROWS = 500


def with_young_assets(model: PooledFit, training: Training, dist: str) -> PooledFit:
    """Give the targets with few returns the pretrained model's variance, scale and tails.

    A target is young if it has under half as many returns as the longest, where that threshold is
    kept between `FEW_ROWS` and `_GROWN_ROWS`. The rows before its listing may hold values borrowed
    from its peers. Those set only the level at which its averages start; its own returns set its
    scale and its tails.
    """
    targets, is_own = training.targets, ~np.isnan(training.panel.given)
    counts = is_own[:, targets].sum(axis=0)
    columns = targets[counts < np.clip(counts.max() / 2, FEW_ROWS, _GROWN_ROWS)].tolist()
    # The pretrained model knows no seasons and no drivers, whose effects would be lost in silence.
    has_pattern = model.seasonal_factors(np.arange(1)) is not None or bool(model.known_ahead)
    if has_pattern or not columns:
        return model
    listings = [Target(training.rows, training.labels, column, Mean(())) for column in columns]
    young = start_pretrained(listings, dist, False, shipped_weights())
    residuals = young.margin_rows(np.where(is_own, training.rows, np.nan))
    own = {margin.column: margin.refit(residuals) for margin in young.margins}
    margins = tuple(own.get(margin.column, margin) for margin in model.margins)
    return replace(model, margins=margins, young=young)
