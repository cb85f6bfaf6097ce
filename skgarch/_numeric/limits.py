"""Limits that lie above real use, so that a slip fails at once and not out of memory."""

from __future__ import annotations

import math

MAX_RESULT_BYTES = 4 * 2**30
MAX_HORIZON = 1_000_000
MAX_PATHS = 10_000_000
MAX_SIMULATED_VALUES = 10**10
MAX_BACKTEST_VALUES = 10**11  # over all the rows of a `filter`
# Long inputs are worked through in blocks of about this many numbers.
BLOCK_SIZE = 2**21
# So many numbers, and a few arrays like them, stay in the processor's cache.
BATCH_SIZE = 2**16


def check_size(shape: tuple[int, ...], what: str, cure: str) -> None:
    """Refuse a float array that would be larger than `MAX_RESULT_BYTES`."""
    size = 8 * math.prod(int(length) for length in shape)
    if size > MAX_RESULT_BYTES:
        raise ValueError(
            f"{what} of shape {shape} would take {size / 2**30:,.1f} GiB, over the limit of "
            f"{MAX_RESULT_BYTES / 2**30:g} GiB. {cure}"
        )


def blocks(n_rows: int, row_size: int) -> list[slice]:
    """Cut rows into consecutive blocks that fit `BLOCK_SIZE`. There is always at least one."""
    return _cut(n_rows, BLOCK_SIZE // max(1, row_size))


def batches(n_items: int, item_size: int) -> list[slice]:
    """Cut rows or columns into consecutive batches that fit `BATCH_SIZE`, and at least one."""
    return _cut(n_items, BATCH_SIZE // max(1, item_size))


def _cut(count: int, step: int) -> list[slice]:
    step = max(1, step)
    return [slice(first, min(first + step, count)) for first in range(0, max(1, count), step)]
