"""Spreading compiled work over threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")

# Starting a pool and polling it takes joblib about 10 ms.
_WORTHWHILE_SECONDS = 0.025


def count_workers(n_jobs: int | None, n_items: int, seconds: float) -> int:
    """Count the workers that pay off for work that would take one about this long."""
    if n_items < 2 or seconds < _WORTHWHILE_SECONDS:
        return 1
    return min(effective_n_jobs(n_jobs), n_items)


def thread_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None,
    seconds: float = 1.0,
    progress: str | None = None,
) -> list[Result]:
    """Apply a function to each item, in order. Kernels release the GIL, so threads suffice.

    `seconds` is a rough guess of the serial time, and `progress` the title of a progress bar.
    """
    n_workers = count_workers(n_jobs, len(items), seconds)
    results: Iterable[Any] = map(function, items)
    if n_workers > 1:
        pool = Parallel(n_workers, require="sharedmem", return_as="generator", pre_dispatch="all")
        results = pool(delayed(function)(item) for item in items)
    if progress is not None:
        from tqdm.auto import tqdm

        results = tqdm(results, desc=progress, total=len(items))
    return list(results)
