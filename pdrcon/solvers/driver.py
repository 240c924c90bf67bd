"""Runs a built-in solver: screening, starting points, limits and history, written once.

Newton's method guards the others. It decides whether a solution exists, and finishes slow fits.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import checkpoint
from pdrcon.model import linalg
from pdrcon.solvers import existence, registry, screening, starts
from pdrcon.solvers.certification import assess_task
from pdrcon.solvers.existence import UnboundedError
from pdrcon.solvers.registry import BACKENDS, PATIENCE, for_part
from pdrcon.solvers.starts import is_exact, stand_in
from pdrcon.solvers.task import AT_REST, RUNAWAY, Settings, Solution, Solver, Step, Task

_HEADER = f"{'part':>4} {'iter':>6}  {'method':<12} {'residual':>9} {'step':>9} {'seconds':>8}"
_ROW = "{:>4} {:>6}  {:<12} {:>9.2e} {:>9.2e} {:>8.3f}"

_EXISTENCE = Settings(tol=1e-4, max_iter=200)


def solve(name: str, task: Task, warm: Array | None, settings: Settings, screen: bool) -> Solution:
    """Solve a task by a built-in backend. The rows method comes first, wherever it suits."""
    if not (name == "rows" or (name == "auto" and task.is_plain and not registry.is_stiff(task))):
        return run(built_in(name, settings.patience), task.whole, warm, settings, screen)
    first: Solution = registry.module_of("rows").solve(task, warm, settings, screen)
    if settings.verbose:
        print(_HEADER, *(_ROW.format(*step) for step in first.history), sep="\n")
    if first.hit_limit:
        return first._replace(theta=starts.symmetric(first.theta))
    if first.certificate is not None:
        return first
    left = max(settings.max_iter - max(step.iteration for step in first.history), 1)
    task, waited = task.whole, first.history[-1].seconds
    rescued = starts.rescued(task, first.theta) if task.diagonal_variances.min() > 0 else None
    last = run(built_in("newton"), task, rescued, replace(settings, max_iter=left), screen)
    later = (step._replace(seconds=waited + step.seconds) for step in last.history)
    return last._replace(history=(*first.history, *later))


def run(
    solver: Solver, task: Task, warm: Array | None, settings: Settings, screen: bool
) -> Solution:
    """Solve a task part by part, and put the parts together."""
    p, history, hit_limit = len(task.S), list[Step](), False
    record = recorder(history, settings.verbose)
    screen = screen and task.is_plain  # Its rules are proved for the weights alone.
    task = screening.symmetrise(task) if screen else task
    variances = task.diagonal_variances
    if variances.min() <= 0:
        raise UnboundedError((variances <= 0).astype(float), strictly=False)

    answers = []
    parts = screening.split(task) if screen else [(np.arange(p), task)]
    for number, (index, part) in enumerate(parts):
        if warm is None:
            start = np.diag(1 / variances[index])
        else:
            start = starts.feasible(
                part, warm if len(index) == p else linalg.submatrix(warm, index)
            )
        # The parts' errors add up in squares. Half, so that two answers agree to the tolerance too.
        iterates = solver(part, start, settings.tol / 2 * np.sqrt(len(index) / p))
        del start
        try:
            for k, current in enumerate(iterates):
                checkpoint()
                if k > settings.max_iter:
                    hit_limit = True
                    break
                record(number, k, answer := current)
        except UnboundedError as error:
            error.weights = np.bincount(index, error.weights, p)
            raise
        if hit_limit and answer.inverse is None:
            answer = answer._replace(theta=starts.symmetric(answer.theta))
        answers.append((index, answer))

    theta, inverse = assembled(answers, variances)
    method = history[-1].method if history else "newton"
    if not history:
        record(0, 0, Solution(theta, "closed form", 0.0, 0.0))
    whole = Solution(theta, method, inverse=inverse, history=tuple(history), hit_limit=hit_limit)
    return whole if task.latent is None else whole._replace(low_rank=answer.low_rank)


def assembled(
    answers: list[tuple[Array, Solution]], variances: Array
) -> tuple[Array, tuple[Array, float] | None]:
    """Put the parts on the best diagonal matrix. Do so for their inverses too, if all have one."""
    if answers and len(answers[0][0]) == len(variances):
        return answers[0][1].theta, answers[0][1].inverse
    theta = linalg.block_diagonal(1 / variances, [(index, x.theta) for index, x in answers])
    inverses = [(index, *x.inverse) for index, x in answers if x.inverse is not None]
    if len(inverses) < len(answers):
        return theta, None
    log_det = sum(own + np.log(variances[index]).sum() for index, _, own in inverses)
    W = linalg.block_diagonal(variances, [(index, part) for index, part, _ in inverses])
    return theta, (W, float(log_det - np.log(variances).sum()))


def recorder(history: list[Step], verbose: bool) -> Callable[[int, int, Solution], None]:
    """Return a function that adds an iterate to the history, and prints it if `verbose`."""
    began = time.perf_counter()
    if verbose:
        print(_HEADER)

    def record(part: int, iteration: int, current: Solution) -> None:
        seconds = time.perf_counter() - began
        step = Step(part, iteration, current.method, current.residual, current.step, seconds)
        history.append(step)
        if verbose:
            print(_ROW.format(*step))

    return record


def built_in(name: str, patience: int | None = None) -> Solver:
    """Import a built-in solver, and guard it against problems that have no solution."""
    if name == "auto":
        return lambda task, start, tol: built_in(for_part(task), PATIENCE)(task, start, tol)
    solver = registry.module_of(name).iterate

    def guarded(task: Task, start: Array, tol: float) -> Iterator[Solution]:
        registry.check_size(name, len(start))
        if BACKENDS[name].detects_divergence:
            yield from existence.watch(solver(task, start, tol), task)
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
        run(built_in("newton"), stand_in(task), None, _EXISTENCE, screen=True)
