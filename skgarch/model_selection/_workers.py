"""Spreading whole fits over whichever joblib backend the user has chosen."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from joblib import cpu_count, effective_n_jobs, parallel_config
from joblib.parallel import ThreadingBackend, get_active_backend
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from skgarch._numeric.parallel import in_threads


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
    waiting, config = iter(tasks), get_config()

    def in_thread(arguments: tuple[Any, ...]) -> Any:
        with config_context(**config):
            return _call(function, arguments, shared)

    def results() -> Iterator[Any]:
        trial = _Trial(waiting, n_tasks, n_workers)
        if n_workers == 1:
            yield from itertools.starmap(function, waiting)
            return
        if isinstance(get_active_backend(prefer="threads")[0], ThreadingBackend):
            yield from in_threads(in_thread, trial, n_workers)
        if trial.n_started < n_tasks:
            yield from _pool(n_workers)(delayed(_call)(function, each, shared) for each in waiting)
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
                # Less than a core means that others have the cores.
                waiting = 0.7 < busy < 0.85 * min(self.n_workers, cpu_count())
                votes = votes + 1 if waiting and left > policy.seconds_left else 0
                if votes == policy.n_trials:
                    return
                clock, cpu, counted = time.perf_counter(), time.process_time(), self.n_started


def _pool(n_workers: int) -> Any:
    """A pool of the backend that the user has chosen, or else of processes."""
    with contextlib.suppress(ValueError):  # not every backend can yield results as they come
        return Parallel(n_workers, return_as="generator")
    return Parallel(n_workers)


def _call(function: Callable[..., Any], arguments: tuple[Any, ...], shared: bool) -> Any:
    inner = parallel_config(backend="sequential") if shared else contextlib.nullcontext()
    with _one_blas_thread(), inner:
        return function(*arguments)
