"""Spreading whole fits over whichever joblib backend the user has chosen.

If the user has chosen none, tasks start in threads, which cost nothing to start. `_Trial` measures
how busy the cores are, and moves the remaining tasks to processes once that would save more time
than it costs. Processes are *warm* if joblib still keeps them from earlier work, and else *cold*.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from joblib import cpu_count, effective_n_jobs, parallel_config
from joblib.parallel import ThreadingBackend, get_active_backend
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from skgarch._numeric.parallel import Meter, in_threads

# Several threads are used only if all the work, or each task, takes longer than this. On shorter
# work they are as likely to lose time as to gain it.
_LONG_WORK_SECONDS, _LONG_TASK_SECONDS = 1.0, 0.15
_IDLE_SECONDS = 300  # joblib keeps idle processes for this long.
# What it costs to move work to processes. New ones must import everything, and load the kernels.
_COLD_SECONDS, _WARM_SECONDS = 3.5, 0.15
_TRIAL_SECONDS = 0.1  # the shortest time over which the use of the cores is measured
# Both are keyed by the number of processes.
_last_use: dict[int, float] = {}  # when processes were last used
_forgone: dict[int, float] = {}  # the seconds that processes would have saved in earlier work

_controller, _n_cores = functools.cache(ThreadpoolController), functools.cache(cpu_count)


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

    @contextlib.contextmanager
    def setting() -> Iterator[None]:
        with config_context(**config), _one_core(shared):
            yield

    def results() -> Iterator[Any]:
        trial = _Trial(waiting, n_tasks, n_workers)
        if n_workers == 1:
            yield from itertools.starmap(function, waiting)
            return
        if isinstance(get_active_backend(prefer="threads")[0], ThreadingBackend):
            with setting():
                yield from in_threads(
                    lambda task: function(*task), trial, n_workers, trial.is_long, setting
                )
        if trial.n_started < n_tasks:
            yield from _pool(n_workers)(delayed(_call)(function, each, shared) for each in waiting)
            _forgone.clear()
            _last_use.clear()
            _last_use[n_workers] = time.monotonic()

    with _one_blas_thread():
        if progress is None:
            return list(results())
        from tqdm.auto import tqdm

        return list(tqdm(results(), desc=progress, total=n_tasks))


def _one_blas_thread() -> Any:
    """Return a context that limits BLAS to one thread.

    Some builds of BLAS take the limit per process and some per thread, so the caller and the
    workers both set it. Serial runs obey it too, as the number of threads can change how sums are
    rounded.
    """
    return _controller().limit(limits=1, user_api="blas")


class _Trial:
    """Hands out tasks to threads, until processes would repay their start, in this work or soon."""

    def __init__(self, tasks: Iterator[Any], n_tasks: int, n_workers: int) -> None:
        self.tasks, self.n_tasks, self.n_workers, self.n_started = tasks, n_tasks, n_workers, 0
        self.whole = Meter()

    def is_long(self) -> bool:
        """Tell whether the tasks so far promise enough work for several threads."""
        each = self.whole.elapsed / max(self.n_started, 1)
        return self.n_started > 0 and (
            each > _LONG_TASK_SECONDS or each * self.n_tasks > _LONG_WORK_SECONDS
        )

    def __iter__(self) -> Iterator[Any]:
        warm = time.monotonic() - _last_use.get(self.n_workers, -math.inf) < _IDLE_SECONDS
        cost = _WARM_SECONDS if warm else _COLD_SECONDS - _forgone.get(self.n_workers, 0.0)
        whole, recent, counted, votes = self.whole, Meter(), 0, 0
        for task in self.tasks:
            self.n_started += 1
            yield task
            n_new = self.n_started - counted
            if recent.elapsed > _TRIAL_SECONDS and n_new > self.n_workers:
                saved = self._saving(recent) * (self.n_tasks - self.n_started) / n_new
                votes = votes + 1 if saved > max(cost, _WARM_SECONDS) else 0
                # One slow trial may be our own loading of the kernels.
                if votes == (1 if warm else 2):
                    return
                recent, counted = Meter(), self.n_started
        if not warm and whole.elapsed > 1.0:
            _forgone[self.n_workers] = _COLD_SECONDS - cost + self._saving(whole)

    def _saving(self, meter: Meter) -> float:
        """Estimate how many of the measured seconds would have been saved by using all cores."""
        idle = 1 - meter.busy_cores / min(self.n_workers, _n_cores())
        # Less than a core means that other programs have the cores.
        return idle * meter.elapsed if meter.busy_cores > 0.7 and idle > 0.15 else 0.0


def _pool(n_workers: int) -> Any:
    """Make a pool of the backend that the user has chosen, or else of processes."""
    with contextlib.suppress(ValueError):  # not every backend can yield results as they come
        return Parallel(n_workers, return_as="generator")
    return Parallel(n_workers)


@contextlib.contextmanager
def _one_core(shared: bool) -> Iterator[None]:
    """Keep a task to one BLAS thread, and to no workers of its own if the cores are `shared`."""
    inner = parallel_config(backend="sequential") if shared else contextlib.nullcontext()
    with _one_blas_thread(), inner:
        yield


def _call(function: Callable[..., Any], arguments: tuple[Any, ...], shared: bool) -> Any:
    with _one_core(shared):
        return function(*arguments)
