"""Spreading compiled work over threads, and showing how far long work has come."""

from __future__ import annotations

import collections
import itertools
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

from joblib import effective_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTHWHILE_SECONDS = 0.025  # less work does not pay for waking another core
_SILENT_SECONDS = 3.0
# Threads that keep fewer cores busy are passing the GIL back and forth, which is slower than one
# thread alone. All but one then rest, and try again.
_WORTHWHILE_CORES, _TRIAL_SECONDS, _REST_SECONDS = 1.3, 0.05, 0.75


class Meter:
    """How long some work has run, and on how many cores."""

    def __init__(self) -> None:
        self._clock, self._cpu = time.perf_counter(), time.process_time()

    @property
    def elapsed(self) -> float:
        """The seconds since the meter was made."""
        return time.perf_counter() - self._clock

    @property
    def busy_cores(self) -> float:
        """The mean number of cores that this process has used since the meter was made."""
        return (time.process_time() - self._cpu) / self.elapsed


def count_workers(n_jobs: int | None, n_items: int, seconds: float) -> int:
    """Count the workers that pay off, for work that takes one worker about `seconds`."""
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
    function: Callable[[Item], Result],
    items: Iterable[Item],
    n_workers: int,
    is_long: Callable[[], bool] = lambda: True,
    setting: Callable[[], AbstractContextManager[object]] = nullcontext,
) -> Iterator[Result]:
    """Apply a function to each item in order, with extra threads once `is_long()` is true.

    Each extra thread works within the context manager `setting()`. joblib's threads are not used,
    as they would be polled every 10 ms, and be handed each item by the caller's thread.
    """
    if n_workers == 1:
        yield from map(function, items)
        return
    source, lock, over = iter(items), threading.Lock(), threading.Event()
    outcomes: collections.deque[Future[Result]] = collections.deque()

    def do_next() -> None:
        outcome: Future[Result] = Future()
        taken: list[Item] = []
        try:
            with lock:
                taken += itertools.islice(source, 0 if over.is_set() else 1)
                if not taken:
                    return over.set()
                outcomes.append(outcome)
            outcome.set_result(function(taken[0]))
        except BaseException as error:  # the caller gets it, after the earlier results
            outcome.set_exception(error)
            outcomes.extend([] if taken else [outcome])
            over.set()

    def assist() -> None:
        while not is_long():
            if over.wait(_TRIAL_SECONDS):
                return
        with setting():
            meter = Meter()
            while not over.is_set():
                do_next()
                if meter.elapsed > _TRIAL_SECONDS:
                    over.wait(_REST_SECONDS * (meter.busy_cores < _WORTHWHILE_CORES))
                    meter = Meter()

    threads = [threading.Thread(target=assist) for _ in range(n_workers - 1)]
    for thread in threads:
        thread.start()
    try:
        while not over.is_set():
            do_next()
            while outcomes and outcomes[0].done():
                yield outcomes.popleft().result()
        with lock:  # no thread takes an item after this
            last = list(outcomes)
        yield from (outcome.result() for outcome in last)
    finally:
        over.set()
        for thread in threads:  # one that left its `setting` later would undo the caller's
            thread.join()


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
    """Tell whether this runs in a terminal or a notebook. SKGARCH_PROGRESS=1 or 0 overrules."""
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return False
    if asked := os.environ.get("SKGARCH_PROGRESS"):
        return asked != "0"
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
