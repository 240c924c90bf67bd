"""Several solvers on several problems, and the verdict on each attempt."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, collecting_remarks
from pdrcon.base.parallel import with_progress
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.problem import solve
from pdrcon.fitting.verification import certify
from pdrcon.model import linalg
from pdrcon.model.graph import ABSENT
from pdrcon.model.spec import PDRCONSpec
from pdrcon.output.report.bench import FILES, write_bench
from pdrcon.output.report.folder import check_folder
from pdrcon.solvers.registry import BACKENDS, able_backend, check_size
from pdrcon.solvers.task import task_of
from pdrcon.testing.bench.problem import BenchProblem, traits
from pdrcon.testing.bench.problem import problems as fixed_problems
from pdrcon.testing.bench.runner import TIMEOUTS, Function, Program, Runner, is_program
from pdrcon.testing.bench.worker import ANSWERED, Attempt

PATTERN_ERRORS = ("missed_zeros", "false_zeros", "missed_ties", "false_ties")
COLUMNS = (
    *("status", "seconds", "error", "scaled_error", "excess", "kkt_residual"),
    *(*PATTERN_ERRORS, "claimed", "message"),
)


def benchmark(
    solvers: Mapping[str, Function | Program | str],
    problems: Iterable[BenchProblem] | None = None,
    *,
    timeout: float = 60.0,
    tol: float = 1e-5,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Table:
    """Run solvers on problems with trusted optima, and judge each answer.

    Every solver runs in another process. A crash, a time-out or a useless answer is a row of the
    result, and the run goes on.

    Parameters
    ----------
    solvers : dict
        By name, any of three kinds. A function ``(spec, S)`` returns the precision matrix, or an
        object with ``.precision``, and raises NotImplementedError for a spec that it does not take.
        A string is one of pdrcon's backends. A list is a program and its arguments, run without a
        shell. In those, ``{problem}`` or ``{cbf}`` stands for the file that `export` writes, and
        ``{answer}`` for the file in which the program leaves its matrix. If there is no such mark,
        the first and the last are added at the end. A program declines by the exit code 77.
    problems : list of BenchProblem, optional
        By default all of `problems`.
    timeout : float
        The seconds after which a run is stopped.
    tol : float
        The ``error`` up to which a problem counts as solved.
    out : str or path, optional
        A folder for the page ``bench.html``, the table and the performance profiles.
    overwrite : bool
        Whether to replace the files of an earlier run there.
    progress : bool
        Whether to show a progress bar on stderr.

    Returns
    -------
    DataFrame
        A row for each ``problem`` and ``solver``. The ``status`` is "solved", "inaccurate",
        "declined", "crashed", "timed out", "unreadable", "wrong shape" or "not finite", with a
        ``message``. ``error`` is the largest error relative to the largest entry, and
        ``scaled_error`` the largest on the scale of partial correlations. ``excess`` is the
        objective less the optimum. ``missed_zeros``, ``false_zeros``, ``missed_ties`` and
        ``false_ties`` are exact counts. There are also ``p``, ``seconds``, ``kkt_residual``, the
        status that the solver ``claimed``, and the problem's ``traits``. It has the methods
        ``explain()``, ``summary()`` and ``ratios()``, and `plot.profiles` draws it.
    """
    from pdrcon.base.runs import BenchTable

    if not (isinstance(solvers, Mapping) and solvers):
        raise InputError('solvers must be a dict by name, such as {"mine": my_solver}.')
    runnable = {str(name): _runnable(name, solver) for name, solver in solvers.items()}
    chosen = _checked(fixed_problems() if problems is None else list(problems))
    timeout, tol = checks.number("timeout", timeout, *TIMEOUTS), checks.fraction("tol", tol)
    check_folder(folder := None if out is None else Path(out), overwrite, FILES)

    runs, rows = list(product(chosen, runnable)), []
    with Runner(timeout) as run:
        for problem, name in with_progress(runs, len(runs), "bench" if progress else None):
            key = {"problem": problem.name, "p": problem.p, "solver": name}
            rows.append(key | judged(run(runnable[name], problem), problem, tol))
    table = BenchTable(rows, columns=["problem", "p", "solver", *COLUMNS])
    table["traits"] = table.problem.map({x.name: "; ".join(traits(x)) for x in chosen})
    if folder is not None:
        write_bench(table, {x.name: x.difficulty for x in chosen}, tol, timeout, folder, overwrite)
    return table


def by_backend(backend: str, spec: PDRCONSpec, S: Array, **options: Any) -> Fit:
    """Solve by one of pdrcon's backends, and decline what it cannot take."""
    try:
        if BACKENDS[able_backend(backend, spec)].conic:
            check_size(backend, len(S))
    except InputError as error:
        raise NotImplementedError(str(error)) from None
    return solve(spec, S, backend, **options)


def _runnable(name: str, solver: Any) -> Function | Program:
    if isinstance(solver, str) and solver in BACKENDS:
        return partial(by_backend, solver)
    if is_program(solver):
        return list(solver)
    if not callable(solver):
        raise InputError(
            f"The solver {name!r} must be a function, one of {checks.listing(BACKENDS)}, or a list "
            f'of strings such as ["Rscript", "solver.R"]. No shell splits {solver!r} for it.'
        )
    try:
        cloudpickle.dumps(solver)
    except Exception as error:  # It is the user's object, and can fail in any way.
        raise InputError(
            f"The solver {name!r} cannot be sent to another process ({error}). Define it in a "
            "module, and open its files or locks inside it."
        ) from None
    function: Function = solver
    return function


def _checked(problems: list[Any]) -> list[BenchProblem]:
    if not (problems and all(isinstance(problem, BenchProblem) for problem in problems)):
        raise InputError("problems must be a non-empty list, as from pdrcon.testing.problems().")
    name, count = Counter(problem.name for problem in problems).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} problems are called {name!r}. Give each a name of its own.")
    return problems


def judged(attempt: Attempt, problem: BenchProblem, tol: float) -> dict[str, Any]:
    """Return a row of the benchmark's table."""
    row = {name: getattr(attempt, name) for name in ("status", "seconds", "claimed", "message")}
    if attempt.status != ANSWERED or (T := attempt.precision) is None:
        return row
    if T.shape != problem.S.shape:
        message = f"Its answer has the shape {T.shape}, and not {problem.S.shape}."
        return row | {"status": "wrong shape", "message": message}
    if not np.isfinite(T).all():
        return row | {"status": "not finite", "message": "Its answer holds a NaN or an infinity."}

    with np.errstate(all="ignore"):
        unit = linalg.geometric_means(problem.precision.diagonal())
        row["error"] = linalg.distance(T, problem.precision)
        row["scaled_error"] = float((np.abs(T - problem.precision) / unit).max())
    row["status"] = "solved" if row["error"] <= tol else "inaccurate"
    if problem.spec.latent is None:
        with collecting_remarks(silent=True):
            verdict = certify(problem.spec, problem.S, T, tol=tol)
        row |= {
            "excess": verdict.objective - problem.objective,
            "kkt_residual": verdict.kkt_residual,
        }
        row["message"] = verdict.cause or ""
    sparse = T if problem.spec.latent is None else attempt.sparse
    return (
        row if sparse is None or sparse.shape != T.shape else row | _pattern_errors(sparse, problem)
    )


def _pattern_errors(T: Array, problem: BenchProblem) -> dict[str, int]:
    """Count exactly, with no tolerance. An entry counts once, and so does a pair of twins."""
    zero, classes, too_close = (
        problem.graph.matrix == ABSENT,
        problem.graph.classes,
        problem.too_close,
    )
    is_zero, (first, second, _) = T == 0, task_of(problem.spec, problem.S).may_tie
    zeros = [int(np.triu((x | x.T) & ~too_close).sum()) for x in (zero & ~is_zero, ~zero & is_zero)]
    tied = (classes.take(first) == classes.take(second)) & ~zero.take(first)
    is_judged = ~(too_close.take(first) | too_close.take(second))
    may_be_false = ~tied & ~(zero.take(first) & zero.take(second))
    missed = false = np.zeros(len(first), dtype=bool)
    for own in (T, T.T):
        is_equal = own.take(first) == own.take(second)
        missed = missed | (tied & ~is_equal)
        false = false | (may_be_false & is_equal & (own.take(first) != 0))
    ties = [int((wrong & is_judged).sum()) for wrong in (missed, false)]
    return dict(zip(PATTERN_ERRORS, zeros + ties, strict=True))
