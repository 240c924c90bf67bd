"""Independent jobs through joblib, and progress bars."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

from pdrcon.base import checks
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred
from pdrcon.base.resources import available_memory, one_blas_thread

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


_WATCH_SECONDS = 0.25
_OPEN_BARS: list[Any] = []
# Forking pays once the jobs that are left would take so long.
_WORTH_FORKING_SECONDS = 0.3
_MAY_FORK = ContextVar("may_fork", default=False)
_INHERITED: list[Callable[[int], Any]] = []


class _WorkerKilledError(ChildProcessError, BrokenProcessPool):
    """It is caught as joblib's own error is, and the command line prints it in one line."""


def with_progress(items: Iterable[_Item], total: int | None, label: str | None) -> Iterable[_Item]:
    """Show a progress bar, unless `label` is None or stderr is a file."""
    return items if label is None else _with_bar(items, total, label)


def _with_bar(items: Iterable[_Item], total: int | None, label: str) -> Iterator[_Item]:
    from tqdm.auto import tqdm

    with tqdm(items, total=total, desc=label, leave=False, disable=None) as bar:
        _OPEN_BARS.append(bar)
        try:
            yield from bar
        finally:
            _OPEN_BARS.remove(bar)


@contextmanager
def shown_as(label: str) -> Iterator[None]:
    """Rename the progress bar, if there is one, while it waits for something else."""
    renamed = [(bar, bar.desc) for bar in _OPEN_BARS[-1:] if not bar.disable]
    for bar, _ in renamed:
        bar.set_description_str(label)
    try:
        yield
    finally:
        for bar, own in renamed:
            bar.set_description_str(own, refresh=False)


def check_jobs(n_jobs: int | None) -> None:
    """Refuse a number of workers that joblib cannot use."""
    if n_jobs is None:
        return
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    checks.count("n_jobs", abs(n_jobs), 1)


def run_jobs(
    job: Callable[[_Item], _Result], items: Sequence[_Item], n_jobs: int | None, label: str | None
) -> Iterator[_Result]:
    """Yield ``job(item)`` for each item, in order.

    Every job gets one BLAS thread, so the workers do not oversubscribe the cores and the results
    do not depend on their number.
    """
    check_jobs(n_jobs)
    if n_jobs is None and _MAY_FORK.get():
        return _delivered(with_progress(_forked(job, items), len(items), label))
    from joblib import Parallel, delayed

    # Bound arguments travel with their task. Dask would otherwise scatter them, and lose them with
    # a worker that dies.
    calls = (delayed(partial(_on_one_thread, job, item, os.getpid()))() for item in items)
    try:
        workers = Parallel(n_jobs, return_as="generator")
    except ValueError:  # The "multiprocessing" backend gives its results only all at once.
        workers = Parallel(n_jobs)
    with _explaining_deaths(), _starting(n_jobs):
        results = workers(calls)
    return _delivered(with_progress(results, len(items), label))


@contextmanager
def using_the_cores() -> Iterator[None]:
    """Let jobs without `n_jobs` run in forks of this process, which need no time to start.

    That is safe only on Linux, and in a program whose threads are known, as the command's are.
    """
    token = _MAY_FORK.set(sys.platform == "linux")
    try:
        yield
    finally:
        _MAY_FORK.reset(token)


def _forked(job: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """Run jobs here until their pace is known, and the rest on all the cores if that pays."""
    import psutil

    caller, began, done = os.getpid(), time.perf_counter(), 0

    def run(number: int) -> _Result:
        return copy_context().run(
            _without_forks, partial(_on_one_thread, job, items[number], caller)
        )

    while done < len(items):
        pace, left = (time.perf_counter() - began) / max(done, 1), len(items) - done
        if left > 1 and pace * left > _WORTH_FORKING_SECONDS:
            break
        yield run(done)
        done += 1
    room = int(available_memory() / psutil.Process().memory_info().rss) if done < len(items) else 0
    workers = min(len(os.sched_getaffinity(0)), len(items) - done, room)
    if workers < 2:
        yield from map(run, range(done, len(items)))
        return
    _INHERITED.append(run)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"))
    try:
        with (
            _starting(workers),
            warnings.catch_warnings(action="ignore", category=DeprecationWarning),
        ):
            results = pool.map(_inherited, range(done, len(items)))
        yield from results
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)
        _INHERITED.pop()


def _inherited(number: int) -> Any:
    return _INHERITED[-1](number)


def _without_forks(call: Callable[[], _Result]) -> _Result:
    _MAY_FORK.set(False)
    return call()


@contextmanager
def _starting(n_jobs: int | None) -> Iterator[None]:
    """Hold a press of Ctrl-C back, also from the workers that are born in the block."""
    if n_jobs in (None, 1) or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as of_loky

    with deferred():
        trackers = () if _INHERITED else (resource_tracker, of_loky)
        for tracker in trackers:  # To start one would unblock the signal.
            tracker.ensure_running()
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def in_turn_or_parallel(
    job: Callable[[_Item], _Result], items: Sequence[_Item], n_jobs: int | None, label: str | None
) -> Iterable[_Result]:
    """Do as `run_jobs`, but without workers leave BLAS its threads. The job must not mind that."""
    if n_jobs is None:
        return with_progress(map(job, items), len(items), label)
    return run_jobs(job, items, n_jobs, label)


def _delivered(results: Iterable[_Result]) -> Iterator[_Result]:
    with _explaining_deaths():
        yield from results


@contextmanager
def _explaining_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool as error:
        if (
            type(error).__name__ == "BrokenProcessPool" and error.__cause__
        ):  # A result was unreadable.
            raise
        raise _WorkerKilledError(
            "A worker process was killed, as the system does when memory runs out. Give a "
            "smaller n_jobs (--n-jobs), or use fewer variables."
        ) from None


def _on_one_thread(job: Callable[[_Item], _Result], item: _Item, caller: int) -> _Result:
    if os.getppid() == caller != os.getpid():
        _end_with(caller)
    with one_blas_thread():
        return job(item)


@cache
def _end_with(parent: int) -> None:
    """End this worker when its parent has gone, however it went."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
