"""Runs a built-in solver: screening, starting points, limits and history, written once."""

import time
from collections.abc import Callable

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.interrupts import checkpoint
from pdrcon.model import linalg
from pdrcon.solvers import screening, starts
from pdrcon.solvers.existence import UnboundedError
from pdrcon.solvers.task import Iterate, Outcome, Settings, Solver, Step, Task

CLOSED_FORM = "closed form"

_HEADER = f"{'part':>4} {'iter':>6}  {'method':<12} {'residual':>9} {'step':>9} {'seconds':>8}"
_ROW = "{:>4} {:>6}  {:<12} {:>9.2e} {:>9.2e} {:>8.3f}"


def run(
    solver: Solver, task: Task, warm: Array | None, settings: Settings, screen: bool
) -> Outcome:
    """Solve a task part by part, and put the parts together."""
    p, history, hit_limit = len(task.S), list[Step](), False
    record = _recorder(history, settings.verbose)
    screen = screen and not task.has_terms  # Its rules are proved for the weights alone.
    task = screening.symmetrise(task) if screen else task
    variances = task.penalty.diagonal_variances(task.S)
    if variances.min() <= 0:
        raise UnboundedError((variances <= 0).astype(float), strictly=False)

    theta = np.diag(1 / variances)
    parts = screening.split(task) if screen else [(np.arange(p), task)]
    for number, (index, part) in enumerate(parts):
        if warm is None:
            start = np.diag(1 / variances[index])
        else:
            start = starts.feasible(part, linalg.submatrix(warm, index))
        # The parts' errors add up in squares. Half, so that two answers agree to the tolerance too.
        iterates = solver(part, start, settings.tol / 2 * np.sqrt(len(index) / p))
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
        theta[np.ix_(index, index)] = answer.theta
    if not history:
        record(0, 0, Iterate(theta, CLOSED_FORM, 0.0, 0.0))
    return Outcome(theta, tuple(history), hit_limit)


def _recorder(history: list[Step], verbose: bool) -> Callable[[int, int, Iterate], None]:
    began = time.perf_counter()
    if verbose:
        print(_HEADER)

    def record(part: int, iteration: int, current: Iterate) -> None:
        history.append(Step(part, iteration, *current[1:], time.perf_counter() - began))
        if verbose:
            print(_ROW.format(*history[-1]))

    return record
