"""Saying why a declaration with code of the user's has no solution."""

import cvxpy as cp
import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.cones import solve_by_scs
from pdrcon.base.errors import NoSolutionError
from pdrcon.model.penalty import general_terms
from pdrcon.model.spec import PDRCONSpec, loss_of
from pdrcon.solvers.conic.formulation import Formulation
from pdrcon.solvers.presolve.existence import not_definite

_EPS = 1e-9
# In units near 1, a smaller eigenvalue cannot be told from zero.
_CONIC_ZERO = 1e-7


def infeasible(spec: PDRCONSpec) -> NoSolutionError:
    """Return the error for constraints that cannot be met."""
    return NoSolutionError(
        "The problem is infeasible: no positive definite matrix meets the constraints of "
        f"{list(general_terms(spec)) or loss_of(spec)} and of the rest of the spec. Loosen them."
    )


def unbounded(spec: PDRCONSpec) -> NoSolutionError:
    """Return the error for an objective that has no least value."""
    return NoSolutionError(
        f"The problem is unbounded: with {[loss_of(spec), *spec.terms]} the objective falls "
        "without limit. Raise lambda1, or check the sign of each cost."
    )


def refuse_infeasible(spec: PDRCONSpec, form: Formulation) -> None:
    """Raise if the constraints allow only singular matrices, which no conic solver can prove."""
    X, least = form.variable, cp.Variable()
    is_definite = X >> least * np.eye(X.shape[0])
    problem = cp.Problem(cp.Maximize(least), [is_definite, least <= 1, *form.problem.constraints])
    error = solve_by_scs(problem, _EPS, [X, least])
    if error is None or least.value + error < _CONIC_ZERO:
        raise infeasible(spec)


def refuse_unless_definite(spec: PDRCONSpec, scaled: Array) -> None:
    """Raise if a solver's optimum, in units near 1, is clearly no precision matrix."""
    least, largest = np.linalg.eigvalsh(scaled)[[0, -1]]
    margin = _CONIC_ZERO * max(largest, 1)
    # A custom loss is kept within the semidefinite cone, so it can only end on its boundary.
    if largest < margin or least < (margin if loss_of(spec).holds_code else -margin):
        raise not_definite()
