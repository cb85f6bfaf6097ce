"""Spreading whole fits over whichever joblib backend the user has chosen."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from joblib import cpu_count, effective_n_jobs, parallel_config
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController


class _Policy(NamedTuple):
    """When work moves from threads, which start at once but share the GIL, to processes."""

    trial_seconds: float
    n_trials: int
    seconds_left: float


# New processes take seconds to load the kernels, and one slow trial may be our own loading of them.
_COLD = _Policy(trial_seconds=0.25, n_trials=2, seconds_left=3.0)
_WARM = _Policy(trial_seconds=0.05, n_trials=1, seconds_left=0.3)
_IDLE_SECONDS = 300  # for which joblib keeps its processes
_last_use: dict[int, float] = {}  # of processes, by their number

_controller = functools.cache(ThreadpoolController)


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
            _last_use.clear()
            _last_use[n_workers] = time.perf_counter()

    with _one_blas_thread():
        if progress is None:
            return list(results())
        from tqdm.auto import tqdm

        return list(tqdm(results(), desc=progress, total=n_tasks))


def _one_blas_thread() -> Any:
    """Some builds of BLAS take a limit per process and some per thread, so both places set it.

    Serial runs obey it too, as the number of threads can change how sums are rounded.
    """
    return _controller().limit(limits=1, user_api="blas")


class _Trial:
    """Hands out calls until the threads are seen waiting for the GIL, with much left to do."""

    def __init__(self, calls: Iterator[Any], n_tasks: int, n_workers: int) -> None:
        self.calls, self.n_tasks, self.n_workers, self.n_started = calls, n_tasks, n_workers, 0

    def __iter__(self) -> Iterator[Any]:
        clock, cpu, counted, votes = time.perf_counter(), time.process_time(), 0, 0
        warm = clock - _last_use.get(self.n_workers, -math.inf) < _IDLE_SECONDS
        policy = _WARM if warm else _COLD
        for call in self.calls:
            self.n_started += 1
            yield call
            elapsed, n_new = time.perf_counter() - clock, self.n_started - counted
            if self.n_workers > 1 and elapsed > policy.trial_seconds and n_new > self.n_workers:
                busy = (time.process_time() - cpu) / elapsed
                left = elapsed * (self.n_tasks - self.n_started) / n_new
                # Less than a core means that others have the cores, or that a backend of the
                # user's does the work elsewhere.
                waiting = 0.7 < busy < 0.85 * min(self.n_workers, cpu_count())
                votes = votes + 1 if waiting and left > policy.seconds_left else 0
                if votes == policy.n_trials:
                    return
                clock, cpu, counted = time.perf_counter(), time.process_time(), self.n_started


def _pool(n_workers: int, prefer: str | None) -> Any:
    """A pool whose kind is a hint only, which `joblib.parallel_config` overrides."""
    with contextlib.suppress(ValueError):  # not every backend can yield results as they come
        return Parallel(n_workers, prefer=prefer, return_as="generator")
    return Parallel(n_workers, prefer=prefer)


def _call(function: Callable[..., Any], arguments: tuple[Any, ...], shared: bool) -> Any:
    inner = parallel_config(backend="sequential") if shared else contextlib.nullcontext()
    with _one_blas_thread(), inner:
        return function(*arguments)
