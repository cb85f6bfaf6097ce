"""Training rows for columns that cannot be fitted by themselves, borrowed from the other columns.

A column that is empty or very young is fitted to a history like that of its peers, which ends in
its own returns. A constant one is fitted to a tiny noise. These rows serve the estimation alone:
the model then runs over the real ones.
"""

from __future__ import annotations

import numpy as np

from skgarch._engine.risk.borrowing import borrow
from skgarch._engine.universe import rows_needed
from skgarch._io import health
from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.panel import Panel
from skgarch._numeric.types import Array

# A new listing's variance starts at `_LISTING_RATIO` times its peers' median, which weighs as much
# as `_PEER_ROWS` of its own returns. Both were chosen on late listings of S&P 500 stocks and funds.
_LISTING_RATIO, _PEER_ROWS = 1.5, 1.0
_CONSTANT_RATIO = 1e-6  # of the peers' volatility
_MEAN_SIZE = 0.7  # the mean absolute value of daily returns whose variance is one
_LARGEST = 5.0  # standard deviations


def with_stand_ins(panel: Panel, targets: Array) -> tuple[Panel, Array]:
    """Fill in the targets that cannot be fitted alone, if any other targets can lend rows.

    Returns the filled panel, and the value (N,) of each constant column, with NaN for the others.
    """
    returns, constants = panel.values[:, targets], np.full(len(targets), np.nan)
    counts = (returns == returns).sum(axis=0)
    low, high = health.extremes(returns)
    is_flat = health.is_constant(low, high)
    is_constant, lends = is_flat & (counts >= health.LONG_RUN), ~is_flat
    lends &= counts >= max(rows_needed(len(returns)), health.LONG_RUN)
    if lends.all() or not lends.any():
        return panel, constants
    constants[is_constant] = low[is_constant]
    returns = np.where(is_constant, np.nan, returns)
    missing = np.isnan(returns)
    # The mean size is far less sensitive to a bad tick than the variance is.
    sizes = np.nansum(np.abs(returns), axis=0) / np.maximum(counts, 1) / _MEAN_SIZE
    peers = np.median(sizes[lends])
    own = np.where(is_flat & (counts > 1), 0, counts) * (sizes > 0)  # a few zeros say nothing
    blend = (own * sizes**2 + _PEER_ROWS * _LISTING_RATIO * peers**2) / (own + _PEER_ROWS)
    scale = np.where(lends, sizes, np.sqrt(blend))
    unit = np.clip(returns / scale, -_LARGEST, _LARGEST)
    filled = borrow(np.nan_to_num(unit), missing & ~lends, unit, returns > 0) * scale
    noise = np.random.default_rng(0).standard_normal((len(returns), is_constant.sum()))
    filled[:, is_constant] = constants[is_constant] + _CONSTANT_RATIO * peers * noise
    values = panel.values.copy()
    values[:, targets] = np.where(missing & ~lends, filled, returns)
    _warn(panel, targets, ~lends & ~is_constant, is_constant, counts)
    return panel._replace(values=values), constants


def without_constants(panel: Panel, targets: Array, ordinary: Array) -> Panel:
    """Hide the returns of constant columns, whose `ordinary` range is one value, from the model.

    They would count as calm days of the market.
    """
    if not (is_constant := ordinary[0] == ordinary[1]).any():
        return panel
    values, columns = panel.values.copy(), targets[is_constant]
    same = np.isclose(values[:, columns], ordinary[0, is_constant], rtol=1e-12, atol=0)
    values[:, columns] = np.where(same, np.nan, values[:, columns])
    return panel._replace(values=values)


def _warn(panel: Panel, targets: Array, young: Array, constant: Array, counts: Array) -> None:
    labels = [panel.table.labels[column] for column in targets]
    if places := [f"column {labels[k]!r} has only {counts[k]} rows" for k in np.flatnonzero(young)]:
        warn(
            f"Too few returns for a fit of their own: {enumerate_columns(places)}. Volatility and "
            "correlations start from those of the other columns, which are taken to be in the "
            "same unit."
        )
    if places := [f"column {labels[k]!r}" for k in np.flatnonzero(constant)]:
        warn(
            f"Constant returns: {enumerate_columns(places)}. They count as riskless, like cash. If "
            "the prices are stale, set them to NaN."
        )
