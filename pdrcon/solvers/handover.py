"""Guarding a built-in solver: Newton decides whether a solution exists, and finishes slow fits."""

from collections.abc import Iterator

from pdrcon.base.arrays import Array
from pdrcon.solvers import driver, registry
from pdrcon.solvers.certification.assessment import assess_task
from pdrcon.solvers.choice import for_part
from pdrcon.solvers.presolve import existence, starts
from pdrcon.solvers.presolve.stand_in import is_exact, stand_in
from pdrcon.solvers.registry import BACKENDS, PATIENCE
from pdrcon.solvers.task import AT_REST, RUNAWAY, Settings, Solution, Solver, Task

_EXISTENCE = Settings(tol=1e-4, max_iter=200)


def built_in(name: str, patience: int | None = None) -> Solver:
    """Import a built-in solver, and guard it against problems that have no solution."""
    if name == "auto":
        return lambda task, start, tol: built_in(for_part(task), PATIENCE)(task, start, tol)
    solver = registry.solver(name)

    def guarded(task: Task, start: Array, tol: float) -> Iterator[Solution]:
        registry.check_size(name, len(start))
        if BACKENDS[name].detects_divergence:
            yield from existence.watch(solver(task, start, tol), task)
            return
        if BACKENDS[name].hands_over:
            for current in solver(task, start, tol):
                yield current
            if current.inverse is None:
                yield from built_in("newton")(task, starts.rescued(task, current.theta), tol)
            return
        check_existence(task)
        for k, current in enumerate(solver(task, start, tol)):
            yield current
            if k == patience and is_exact(task):
                break
        if patience is None or not is_exact(task):
            return
        has_run_away = not current.residual < RUNAWAY
        if has_run_away or k == patience or _is_stuck(task, current, tol):
            plain, last = stand_in(task), start if has_run_away else current.theta
            yield from built_in("newton")(plain, starts.feasible(plain, last), tol)

    return guarded


def _is_stuck(task: Task, last: Solution, tol: float) -> bool:
    """Say whether an ADMM has come to rest on a matrix that is not the solution."""
    at_rest = last.residual < AT_REST
    return at_rest and not assess_task(task, last, tol).certificate.optimal


def check_existence(task: Task) -> None:
    """Raise `UnboundedError` if there is no solution. Newton decides the cases that are unclear.

    With terms, a case may stay open. The solver then ends without a certificate, and says so.
    """
    if not task.loss.is_likelihood:
        if task.S.diagonal().min() <= 0:
            raise existence.UnboundedError((task.S.diagonal() <= 0).astype(float), strictly=False)
    elif task.splitting is None and not existence.evidently_exists(task):
        driver.run(built_in("newton"), stand_in(task), None, _EXISTENCE, screen=True)
