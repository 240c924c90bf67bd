"""Independent jobs through joblib, and progress bars."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

from pdrcon.base import checks
from pdrcon.base.errors import InputError
from pdrcon.base.resources import one_blas_thread

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


_OPEN_BARS: list[Any] = []


def with_progress(items: Iterable[_Item], total: int | None, label: str | None) -> Iterable[_Item]:
    """Show a progress bar on stderr, unless `label` is None."""
    return items if label is None else _with_bar(items, total, label)


def _with_bar(items: Iterable[_Item], total: int | None, label: str) -> Iterator[_Item]:
    from tqdm.auto import tqdm

    with tqdm(items, total=total, desc=label, leave=False) as bar:
        _OPEN_BARS.append(bar)
        try:
            yield from bar
        finally:
            _OPEN_BARS.remove(bar)


@contextmanager
def shown_as(label: str) -> Iterator[None]:
    """Rename the progress bar, if there is one, while it waits for something else."""
    renamed = [(bar, bar.desc) for bar in _OPEN_BARS[-1:]]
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
    calls = (delayed(partial(_on_one_thread, job, item))() for item in items)
    try:
        workers = Parallel(n_jobs, return_as="generator")
    except ValueError:  # The "multiprocessing" backend gives its results only all at once.
        workers = Parallel(n_jobs)
    return iter(with_progress(workers(calls), len(items), label))


def _on_one_thread(job: Callable[[_Item], _Result], item: _Item) -> _Result:
    with one_blas_thread():
        return job(item)
