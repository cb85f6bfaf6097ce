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
    step = max(1, BLOCK_SIZE // max(1, row_size))
    return [slice(first, min(first + step, n_rows)) for first in range(0, max(1, n_rows), step)]
