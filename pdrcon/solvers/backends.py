"""The table of backends. A new built-in one needs a module with ``iterate``, and a row here."""

import functools
import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.linalg import eigvalsh

from pdrcon.base.arrays import Array
from pdrcon.interrupts import in_background
from pdrcon.model.duality import assess
from pdrcon.resources import check_memory
from pdrcon.solvers import driver, existence, starts
from pdrcon.solvers.task import AT_REST, Iterate, Settings, Solver, Task


@dataclass(frozen=True)
class Backend:
    """A backend's defaults and needs."""

    module: str | None
    """The module under `pdrcon.solvers` whose ``iterate`` is the solver. None for a conic one,
    and empty for "auto", which borrows another's."""
    tol: float
    max_iter: int
    arrays: Callable[[int], float]
    """Its peak memory on a connected problem of order p, in p x p arrays."""
    detects_divergence: bool = False
    accuracy: float = 1e-6
    """The error to expect at the default `tol`, relative to the largest entry."""


PATIENCE = 500
"""After this many iterations, or once stuck, Newton takes over from an ADMM with no max_iter.

An ADMM needs iterations in proportion to the solution's condition number, and Newton does not.
"""

_ADMM_FROM = 120

BACKENDS = {
    "auto": Backend("", 1e-8, 1000, lambda p: 12),
    "admm": Backend("admm", 1e-8, 10_000, lambda p: 36),
    "newton": Backend("newton.method", 1e-8, 200, lambda p: 12, detects_divergence=True),
    "nested-admm": Backend("nested", 1e-8, 50_000, lambda p: 60),
    # Clarabel factorises a dense block whose side is the PSD cone's dimension, p (2p + 1).
    "clarabel": Backend(None, 1e-4, 200, lambda p: 2.5 * (2 * p + 1) ** 2, accuracy=1e-3),
    "scs": Backend(None, 1e-6, 100_000, lambda p: 1200, accuracy=1e-4),
}


def built_in(name: str, patience: int | None = None) -> Solver:
    """Import a built-in solver, and guard it against problems that have no solution."""
    if name == "auto":
        return lambda task, start, tol: built_in(choose(task), PATIENCE)(task, start, tol)
    backend = BACKENDS[name]
    solver: Solver = module(backend.module).iterate

    def guarded(task: Task, start: Array, tol: float) -> Iterator[Iterate]:
        check_size(name, len(start))
        if backend.detects_divergence:
            yield from existence.watch(solver(task, start, tol), task)
            return
        check_existence(task)
        for k, current in enumerate(solver(task, start, tol)):
            yield current
            if k == patience:
                break
        if patience is not None and (k == patience or _is_stuck(task, current, tol)):
            yield from built_in("newton")(task, starts.feasible(task, current.theta), tol)

    return guarded


@functools.cache
def module(name: str | None) -> ModuleType:
    """Import a module under `pdrcon.solvers`. Ctrl-C must not leave numba or cvxpy half loaded."""
    return in_background(functools.partial(importlib.import_module, f"pdrcon.solvers.{name}"))


def _is_stuck(task: Task, last: Iterate, tol: float) -> bool:
    """Say whether an ADMM has come to rest on a matrix that is not the solution."""
    at_rest = last.residual < AT_REST
    return at_rest and not assess(task.S, task.penalty, last.theta, tol).certificate.optimal


def choose(task: Task) -> str:
    """Pick the backend for one part of a problem.

    ADMM is faster where the lasso leaves over half of the entries in play, and S with the lasso's
    diagonal has a condition number from 1,000 to 15,000. Elsewhere Newton is.
    """
    S, A, p = task.S, task.penalty.lasso, len(task.S)
    if p < _ADMM_FROM or np.count_nonzero((A > 0) & (np.abs(S) > A)) < p * p / 2:
        return "newton"
    root = np.sqrt(S.diagonal() + A.diagonal())
    low, high = eigvalsh((S + np.diag(A.diagonal())) / np.outer(root, root))[[0, -1]]
    return "admm" if 1000 * low < high < 15_000 * low else "newton"


def check_existence(task: Task) -> None:
    """Raise `UnboundedError` if there is no solution. Newton decides the cases that are unclear."""
    if not existence.evidently_exists(task):
        driver.run(built_in("newton"), task, None, Settings(1e-4, 200), screen=True)


def check_size(name: str, p: int) -> None:
    """Refuse a connected problem of order p that the backend cannot hold in memory."""
    remedy = 'Use backend="newton", which needs least, or raise lambda1 to split the problem.'
    if name == "newton":
        remedy = "Raise lambda1 to split the problem, or use fewer variables."
    check_memory(f"The {name} backend at p = {p:,}", 8.0 * p * p * BACKENDS[name].arrays(p), remedy)
