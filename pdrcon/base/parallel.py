"""Independent jobs through joblib, and progress bars."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

from pdrcon.base import checks
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred
from pdrcon.base.resources import one_blas_thread

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


_WATCH_SECONDS = 0.25
_OPEN_BARS: list[Any] = []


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
def _starting(n_jobs: int | None) -> Iterator[None]:
    """Hold a press of Ctrl-C back, also from the workers that are born in the block."""
    if n_jobs in (None, 1) or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as of_loky

    with deferred():
        for tracker in (resource_tracker, of_loky):  # To start one would unblock the signal.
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
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    try:
        yield
    except TerminatedWorkerError:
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
