"""Spreading whole fits over whichever joblib backend the user has chosen."""

from __future__ import annotations

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from joblib import cpu_count, effective_n_jobs, parallel_config
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

# Threads start at once, and processes take seconds to load the compiled code. So work starts on
# threads, and moves only if after a trial they are waiting for the GIL and much is left.
_TRIAL_SECONDS = 0.5
_PROCESS_START_SECONDS = 4.0


class _OneBlasThread:
    """Holds BLAS to one thread while any fit is running in this process.

    Serial runs obey it too, as the number of threads can change how sums are rounded.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _controller().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


_controller = functools.cache(ThreadpoolController)
_ONE_BLAS_THREAD = _OneBlasThread()


def run_tasks(
    function: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    n_tasks: int,
    n_jobs: int | None,
    progress: str | None,
) -> list[Any]:
    """Call a function with each tuple of arguments, and return the results in order."""
    n_workers = effective_n_jobs(n_jobs)
    shared = min(n_workers, n_tasks) > 1
    calls = (delayed(_call)(function, arguments, shared) for arguments in tasks)

    def results() -> Iterator[Any]:
        trial = _Trial(calls, n_tasks, n_workers)
        yield from _pool(n_workers, "threads")(trial)
        if trial.n_started < n_tasks:
            yield from _pool(n_workers, None)(calls)

    if progress is None:
        return list(results())
    from tqdm.auto import tqdm

    return list(tqdm(results(), desc=progress, total=n_tasks))


class _Trial:
    """Hands out calls until processes would finish the rest sooner than threads."""

    def __init__(self, calls: Iterator[Any], n_tasks: int, n_workers: int) -> None:
        self.calls, self.n_tasks, self.n_workers, self.n_started = calls, n_tasks, n_workers, 0

    def __iter__(self) -> Iterator[Any]:
        clock, cpu, counted, votes = time.perf_counter(), time.process_time(), 0, 0
        for call in self.calls:
            self.n_started += 1
            yield call
            elapsed, n_new = time.perf_counter() - clock, self.n_started - counted
            if self.n_workers > 1 and elapsed > _TRIAL_SECONDS and n_new > self.n_workers:
                busy = (time.process_time() - cpu) / elapsed
                left = elapsed * (self.n_tasks - self.n_started) / n_new
                saved = left * (1 - busy / min(self.n_workers, cpu_count()))
                # An idle process means that the cores are taken, or that a backend of the user's
                # does the work elsewhere. One slow trial may only be the loading of kernels.
                votes = votes + 1 if busy > 0.8 and saved > _PROCESS_START_SECONDS else 0
                if votes == 2:
                    return
                clock, cpu, counted = time.perf_counter(), time.process_time(), self.n_started


def _pool(n_workers: int, prefer: str | None) -> Any:
    """A pool whose kind is a hint only, which `joblib.parallel_config` overrides."""
    with contextlib.suppress(ValueError):  # not every backend can yield results as they come
        return Parallel(n_workers, prefer=prefer, return_as="generator")
    return Parallel(n_workers, prefer=prefer)


def _call(function: Callable[..., Any], arguments: tuple[Any, ...], shared: bool) -> Any:
    inner = parallel_config(backend="sequential") if shared else contextlib.nullcontext()
    with _ONE_BLAS_THREAD, inner:
        return function(*arguments)
