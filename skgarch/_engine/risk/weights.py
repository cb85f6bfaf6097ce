"""Reading a portfolio's weights, and saying what becomes of those in assets that do not trade."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skgarch._engine.blocks import Block, gather
from skgarch._io.dates import kind_of, parse_dates, spell
from skgarch._io.messages import enumerate_columns, warn
from skgarch._io.table import locate
from skgarch._numeric.types import Array


def weights_by_row(weights: Any, index: pd.Index, columns: pd.Index) -> Array:
    """Read a portfolio's weights into an array (n, N). Lots with one label are summed."""
    shape = (len(index), len(columns))
    if isinstance(weights, pd.DataFrame) and not weights.index.equals(index):
        weights = _held_until_the_next(weights, index)
    try:
        if isinstance(weights, Mapping | pd.Series | pd.DataFrame):
            lots, labels = list(weights.items()), list(columns)
            places = {label: k for k, label in enumerate(labels)}
            held = np.zeros(shape)
            for key, weight in lots:
                is_label = key in places and not isinstance(key, bool | np.bool_)
                column = places[key] if is_label else locate([key], labels, "it")[0]
                held[:, column] += np.asarray(weight, dtype=float)
        else:
            given = np.asarray(weights, dtype=float)
            held = np.broadcast_to(given, shape)
            if given.shape[-1:] != shape[1:]:
                raise ValueError(f"got shape {given.shape}")
    except (TypeError, ValueError) as error:
        message = f"weights must be numbers of shape {shape[1:]} or {shape}: {error}"
        raise ValueError(message) from None
    if not np.isfinite(held).all():
        row, column = np.argwhere(~np.isfinite(held))[0]
        raise ValueError(
            f"weights are missing or not finite for {columns.tolist()[column]!r} at "
            f"{spell(index[row])}. An asset that is not held needs a zero."
        )
    return held


def _held_until_the_next(weights: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Give each row the weights of its own date, or else of the last date before it."""
    if (dates := parse_dates(weights.index)) is not None:
        weights = weights.set_axis(dates)
    if (own := kind_of(weights.index)) != (wanted := kind_of(index)):
        raise ValueError(
            f"weights have {own or 'no dates'} and the forecast has {wanted or 'no dates'}, so "
            "their rows cannot be matched."
        )
    if weights.index.has_duplicates:
        twice = weights.index[weights.index.duplicated()][0]
        raise ValueError(f"weights have two rows for {spell(twice)}. Keep one, or sum them.")
    if wanted is None and not (index.dtype.kind in "iu" and weights.index.dtype.kind in "iu"):
        return weights.reindex(index)  # other labels have no order in time
    weights = weights.sort_index()
    latest = weights.index.searchsorted(index, side="right") - 1
    if latest.min() < 0:
        raise ValueError(
            f"weights are missing at {spell(index.min())}, which is before their first row. Add "
            "the earlier positions, or forecast only the later rows."
        )
    return weights.iloc[latest].set_axis(index)


def gather_held(
    blocks: Iterable[Block],
    weights: Array,
    quantity: Callable[[Block, Array], Array],
    index: pd.Index,
    columns: pd.Index,
) -> Array:
    """Compute a quantity of each block and its weights, and warn of assets that do not trade."""
    left_out, idle = np.zeros((2, *weights.shape), bool)

    def of_block(block: Block) -> Array:
        held, own = block.held(weights), weights[block.positions] != 0
        left_out[block.positions] = own & (block.widen(np.nan_to_num(held), 0.0) == 0)
        if block.active is not None:
            idle[block.positions] = own & block.widen(~block.active, False)
        return quantity(block, held)

    def name(cells: Array) -> str:
        places = [
            f"{label!r} in {rows.sum()} row(s) from {spell(index[rows.argmax()])}"
            for label, rows in zip(columns, cells.T)
            if rows.any()
        ]
        return enumerate_columns(places)

    result = gather(blocks, len(index), of_block)
    if left_out.any():
        warn(
            "Some assets have no forecast, as when they had too few rows. The weights of those "
            f"inactive assets count as zero, so their risk is left out: {name(left_out)}."
        )
    if (idle := idle & ~left_out).any():
        warn(
            f"Some assets are held, but have no recent return: {name(idle)}. They keep the risk of "
            "a trading day, though a price can jump further when it resumes. If one is no longer "
            "held, set its weight to zero. See Forecast.active."
        )
    return result
