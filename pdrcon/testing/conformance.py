"""Running the properties on someone else's solver."""

import warnings
from collections.abc import Callable
from typing import Any

import hypothesis
import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity
from hypothesis.strategies import SearchStrategy

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.data.labels import aligned_matrix, variable_names
from pdrcon.errors import ConvergenceWarning, NoSolutionError, Notice
from pdrcon.model.spec import PDRCONSpec
from pdrcon.problem import solve
from pdrcon.testing.case import Case
from pdrcon.testing.properties import PROPERTIES, Property
from pdrcon.testing.strategies import cases


def check_solver(
    solve_function: Callable[[PDRCONSpec, Array], Any],
    *,
    strategy: SearchStrategy[Case] | None = None,
    tol: float = 1e-4,
    max_examples: int = 100,
    seed: int = 0,
) -> None:
    """Test a solver on random problems, and shrink the first failure to a small example.

    The properties are: agreement with a certified solution, the paper's three theorems, and
    equivariance under swapping the blocks, reordering the pairs and rescaling. The solver gets
    only problems that have a certified solution.

    Parameters
    ----------
    solve_function : callable
        ``solve_function(spec, S)`` returns the precision matrix, or an object with ``.precision``.
        It may raise NotImplementedError for a spec that it does not support.
    strategy : SearchStrategy of Case, optional
        By default ``cases()``. For a plain graphical lasso, try
        ``cases(fusion=False, weights=False, graph=False)``.
    tol : float
        The error allowed in an entry, relative to the largest entry.
    max_examples : int
        The number of problems for each property.
    seed : int
        Seeds the problems.

    Raises
    ------
    AssertionError
        With the property that failed, why, and Python that rebuilds the problem.

    Examples
    --------
    >>> import pdrcon
    >>> check_solver(lambda spec, S: pdrcon.solve(spec, S, "admm"), max_examples=3)
    """
    settings = quiet_settings(max_examples)
    tol = checks.fraction("tol", tol)
    strategy = cases() if strategy is None else strategy
    with warnings.catch_warnings():
        for category in (Notice, ConvergenceWarning):
            warnings.simplefilter("ignore", category)
        for check in PROPERTIES:
            test = hypothesis.given(strategy)(_as_test(check, solve_function, tol))
            try:
                hypothesis.seed(seed)(settings(test))()
            except hypothesis.errors.Unsatisfiable:
                # A theorem may lie outside what the solver supports, but something must lie within.
                if check is PROPERTIES[0]:
                    raise AssertionError("The solver supports none of the problems.") from None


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
    check: Property, solve_function: Callable[[PDRCONSpec, Array], Any], tol: float
) -> Callable[..., None]:
    def test(case: Case) -> None:
        asked = []

        def answer(problem: Case) -> Array:
            hypothesis.assume(_is_solvable(problem))
            asked.append(problem)
            try:
                return _matrix(solve_function(problem.spec, problem.S.copy()), problem)
            except NotImplementedError:
                hypothesis.reject()

        try:
            check(answer, case, tol)
        except hypothesis.errors.HypothesisException:
            raise
        except Exception as error:
            cause = error if isinstance(error, AssertionError) else f"The solver raised {error!r}."
            message = f"{check.__name__} failed. {cause}\n\nTo reproduce:\n{asked[-1]!r}"
            raise AssertionError(message) from None

    return test


def _is_solvable(case: Case) -> bool:
    try:
        return solve(case.spec, case.S).converged
    except NoSolutionError:
        return False


def _matrix(result: Any, case: Case) -> Array:
    given = getattr(result, "precision", result)
    found = np.asarray(given, dtype=float)
    if found.shape != case.S.shape or not np.isfinite(found).all():
        raise AssertionError(f"The answer should be a finite matrix of shape {case.S.shape}.")
    return aligned_matrix("The answer", given, variable_names(None, len(found)))
