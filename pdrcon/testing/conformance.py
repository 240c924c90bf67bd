"""Running the properties on someone else's solver.

A term's proximal map is held to its cvxpy form in the same way.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import hypothesis
import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, Verbosity, strategies
from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import ConvergenceWarning, InputError, NoSolutionError, Notice
from pdrcon.base.labels import aligned_matrix, variable_names
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.problem import solve
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.terms.term import Term
from pdrcon.testing.bench.runner import TIMEOUTS, Function, Program, Runner, is_program
from pdrcon.testing.bench.worker import ANSWERED, DECLINED
from pdrcon.testing.properties import (
    PROPERTIES,
    Case,
    Coverage,
    Property,
    enlarged,
    features,
    graph_fault,
    is_optimal,
)
from pdrcon.testing.strategies import cases, symmetric_matrix

_DEFAULT_MAX_P, _LARGER_SIZES, _LARGER_SHARE = 32, 3, 0.1


def check_solver(
    solve_function: Function | Program,
    *,
    strategy: SearchStrategy[Case] | None = None,
    tol: float = 1e-4,
    max_examples: int = 100,
    seed: int = 0,
    max_p: int | None = None,
    judge_graph: bool = False,
    verbose: bool = True,
    timeout: float = 60.0,
) -> Coverage:
    """Test a solver on random problems, and shrink the first failure to a small example.

    The properties are: agreement with a certified solution, the paper's three theorems, and
    equivariance under swapping the blocks, reordering the pairs and rescaling. The solver gets
    only problems that have a certified solution.

    Parameters
    ----------
    solve_function : callable or list of str
        ``solve_function(spec, S)`` returns the precision matrix, or an object with ``.precision``.
        It may raise NotImplementedError for a spec that it does not support. A list is an
        outside program and its arguments, as in `benchmark`.
    strategy : SearchStrategy of Case, optional
        By default ``cases()``. For a plain graphical lasso, try
        ``cases(fusion=False, weights=False, graph=False)``.
    tol : float
        The error allowed in an entry, relative to the largest entry.
    max_examples : int
        The number of problems for each property.
    seed : int
        Seeds the problems.
    max_p : int, optional
        The number of variables of the largest problem. A further tenth of `max_examples` problems
        are enlarged up to that size. It is 32 by default, but with a `strategy` of your own no
        problem is enlarged unless you give it.
    judge_graph : bool
        Whether a zero or a tie of the solution must be exact in the answer. Either way, the result
        says how often that was so.
    verbose : bool
        Whether to print the result.
    timeout : float
        The seconds after which an outside program is stopped, which is a failure.

    Returns
    -------
    Coverage
        What the solver answered, and what it declined. A pass says nothing about the latter.

    Raises
    ------
    AssertionError
        With the property that failed, why, and Python that rebuilds the problem.

    Examples
    --------
    >>> covered = pdrcon.testing.check_solver(pdrcon.solve, max_examples=3, verbose=False)
    >>> int(covered.problems.p.max())
    32
    """
    tol = checks.fraction("tol", tol)
    if not callable(solve_function):
        if not is_program(solve_function):
            raise InputError(
                'The solver must be a function, or a list of strings such as ["Rscript", '
                '"solver.R"].'
            )
        solve_function = partial(
            _by_program, solve_function, checks.number("timeout", timeout, *TIMEOUTS)
        )
    if strategy is None:
        strategy, max_p = cases(), _DEFAULT_MAX_P if max_p is None else max_p
    runs = [(check, strategy, max_examples) for check in PROPERTIES]
    if max_p is not None:
        few = math.ceil(checks.count("max_examples", max_examples, 1) * _LARGER_SHARE)
        for p in _larger_sizes(checks.count("p", max_p, 2, "max_p")):
            larger = strategies.builds(partial(enlarged, p=p), strategy, strategies.integers(0, 99))
            runs.append((is_optimal, larger, math.ceil(few / _LARGER_SIZES)))
    rows: list[dict[str, Any]] = []
    with warnings.catch_warnings():
        for category in (Notice, ConvergenceWarning):
            warnings.simplefilter("ignore", category)
        for check, problems, count in runs:
            test = _as_test(check, solve_function, tol, judge_graph, rows)
            # A theorem may lie outside what the solver supports, but something must lie within.
            with suppress(hypothesis.errors.Unsatisfiable):
                hypothesis.seed(seed)(quiet_settings(count)(hypothesis.given(problems)(test)))()
            if not any(row["answered"] for row in rows):
                raise AssertionError("The solver supports none of the problems.")
    coverage = Coverage(pd.DataFrame(rows))
    if verbose:
        print(coverage)
    return coverage


def _by_program(program: Program, timeout: float, spec: PDRCONSpec, S: Array) -> Array | None:
    with Runner(timeout) as run:
        attempt = run.once(program, Case(spec, S))
    if attempt.status == DECLINED:
        raise NotImplementedError(attempt.message)
    if attempt.status != ANSWERED:
        raise AssertionError(f"The program's run ended as {attempt.status}. {attempt.message}")
    return attempt.precision


def _larger_sizes(max_p: int) -> list[int]:
    """Return even sizes that rise to `max_p` in equal steps."""
    pairs = np.linspace(0, max_p // 2, _LARGER_SIZES + 1)[1:]
    return sorted({2 * math.ceil(q) for q in pairs})


def quiet_settings(max_examples: int) -> hypothesis.settings:
    """Return settings under which Hypothesis prints nothing and stores nothing."""
    return hypothesis.settings(
        max_examples=checks.count("max_examples", max_examples, 1),
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        phases=(Phase.generate, Phase.shrink),
        verbosity=Verbosity.quiet,
    )


def _as_test(
    check: Property,
    solve_function: Callable[[PDRCONSpec, Array], Any],
    tol: float,
    judge_graph: bool,
    rows: list[dict[str, Any]],
) -> Callable[..., None]:
    """Make a test of one property, which adds to `rows` each problem that the solver is given."""

    def test(case: Case) -> None:
        asked = [case]

        def answer(problem: Case) -> Array:
            if (solution := _certified_solution(problem)) is None:
                hypothesis.reject()
            asked.append(problem)
            row = {"property": check.__name__, **features(problem), "answered": False}
            rows.append(row)
            try:
                matrix = _matrix(solve_function(problem.spec, problem.S.copy()), problem)
            except NotImplementedError:
                hypothesis.reject()
            fault = graph_fault(matrix, problem, solution, tol)
            row |= {"answered": True, "exact_graph": fault is None}
            if judge_graph and fault:
                raise AssertionError(fault)
            return matrix

        try:
            check(answer, case, tol)
        except hypothesis.errors.HypothesisException:
            raise
        except Exception as error:
            cause = error if isinstance(error, AssertionError) else f"The solver raised {error!r}."
            message = f"{check.__name__} failed. {cause}\n\nTo reproduce:\n{asked[-1]!r}"
            raise AssertionError(message) from None

    return test


def _certified_solution(case: Case) -> Fit | None:
    try:
        fit = solve(case.spec, case.S)
    except NoSolutionError:
        return None
    return fit if fit.converged else None


def _matrix(result: Any, case: Case) -> Array:
    given = getattr(result, "precision", result)
    matrix = np.asarray(given, dtype=float)
    if matrix.shape != case.S.shape or not np.isfinite(matrix).all():
        raise AssertionError(f"The answer should be a finite matrix of shape {case.S.shape}.")
    return aligned_matrix("The answer", given, variable_names(None, len(matrix)))


_SIZES = (2, 4, 6)
_VALUES = (0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 0.1, -0.1, 5.0, -5.0, 0.3, -0.7)
_STEPS = (1.0, 0.1, 10.0, 0.5, 0.01)
_SCALES = (1.0, 10.0, 0.1, 100.0, 0.01)


def check_term(
    term: Term, *, p: int | None = None, tol: float = 1e-5, max_examples: int = 100, seed: int = 0
) -> None:
    """Test a term's proximal map against its cvxpy form, and shrink a failure to a small case.

    Parameters
    ----------
    term : pdrcon.terms.Custom
        Or any other term that has a proximal map.
    p : int, optional
        The order of the matrices, for a term that is written for one. By default 2, 4 and 6.
    tol : float
        The error allowed in an entry, relative to the largest entry.
    max_examples : int
        The number of random matrices.
    seed : int
        Seeds them.

    Raises
    ------
    AssertionError
        With the entry at fault, and Python that rebuilds the case.

    Examples
    --------
    >>> pdrcon.testing.check_term(pdrcon.terms.Ridge(0.5), max_examples=3)
    """
    from pdrcon.solvers.conic.prox import prox_fault

    if not (isinstance(term, Term) and term.has_prox):
        raise InputError(f"check_term needs a term with a proximal map, not {term!r}. Give prox=.")
    tol = checks.fraction("tol", tol)
    sizes = _sizes_for(term, _SIZES if p is None else (checks.count("p", p, 2),))

    @st.composite
    def matrices(draw: st.DrawFn) -> Array:
        pattern = symmetric_matrix(draw, draw(st.sampled_from(sizes)), _VALUES)
        return np.asarray(pattern * draw(st.sampled_from(_SCALES)))

    @hypothesis.seed(seed)
    @quiet_settings(max_examples)
    @hypothesis.given(matrices(), st.sampled_from(_STEPS))
    def test(x: Array, step: float) -> None:
        if fault := prox_fault(term, x, step, tol):
            raise AssertionError(
                f"The proximal map of {term!r} does not match its cvxpy form. {fault}\n\n"
                f"To reproduce:\nterm.prox(numpy.array({x.tolist()}), {step})"
            )

    test()


def _sizes_for(term: Term, sizes: tuple[int, ...]) -> list[int]:
    """Return the sizes at which the term can be written, if there are any."""
    from pdrcon.solvers.conic.formulation import check_term_form

    usable = []
    for p in sizes:
        checks.divisible(p)
        try:
            check_term_form(term, p)
        except InputError as error:
            fault = error
        else:
            usable.append(p)
    if not usable:
        raise InputError(f"{fault} If the term is written for one size, give that as p=.")
    return usable
