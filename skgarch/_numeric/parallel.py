"""Spreading compiled work over threads, and showing how far long work has come."""

from __future__ import annotations

import collections
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from joblib import effective_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTHWHILE_SECONDS = 0.01  # less work does not pay for waking another core
_SILENT_SECONDS = 3.0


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

    `seconds` is a rough guess of the serial time, and `progress` the title of a progress bar
    that the user has asked for.
    """
    n_workers = count_workers(n_jobs, len(items), seconds)
    results = in_threads(function, items, n_workers)
    if progress is None:
        return list(with_progress(results, "fitting", len(items)))
    from tqdm.auto import tqdm

    return list(tqdm(results, desc=progress, total=len(items)))


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], n_workers: int
) -> Iterator[Result]:
    """Like `map`, and nearly as lazy. joblib would poll its threads, and only every 10 ms."""
    if n_workers == 1:
        yield from map(function, items)
        return
    pool, room = ThreadPoolExecutor(n_workers), threading.Semaphore(2 * n_workers)
    pending: collections.deque[Future[Result]] = collections.deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            pending[-1].add_done_callback(lambda _: room.release())
            room.acquire()
            while pending and pending[0].done():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def with_progress(items: Iterable[Item], title: str, total: int | None = None) -> Iterator[Item]:
    """Go through some items. If that takes a while and somebody is watching, show a bar."""
    if total is None:
        items = list(items)
        total = len(items)
    rest, deadline = iter(items), time.monotonic() + _SILENT_SECONDS
    for done, item in enumerate(rest, 1):
        yield item
        if done < total and time.monotonic() >= deadline and is_watched():
            from tqdm.auto import tqdm

            yield from tqdm(rest, desc=title, total=total, initial=done, leave=False)


def is_watched() -> bool:
    """Whether this is a terminal or a notebook. SKGARCH_PROGRESS=1 or 0 overrules that."""
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return False
    if asked := os.environ.get("SKGARCH_PROGRESS"):
        return asked != "0"
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
