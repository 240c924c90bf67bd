"""The conic backends: Clarabel and SCS, run on the cvxpy formulation."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution as ConicSolution

from pdrcon.base.arrays import Array
from pdrcon.base.cones import ANSWERED, ONE_AT_A_TIME, SCS_PLAIN, solve_by_scs, solve_in_steps
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.interrupts import checkpoint
from pdrcon.model.linalg import geometric_means
from pdrcon.model.penalty import general_terms
from pdrcon.model.spec import PDRCONSpec, loss_of
from pdrcon.model.terms.evaluation import has_own_variables
from pdrcon.solvers.conic.formulation import Formulation, formulate
from pdrcon.solvers.existence import not_definite
from pdrcon.solvers.task import Settings, Solution, Step, task_of

_UNDECIDED = cp.settings.INFEASIBLE_OR_UNBOUNDED

# A conic solver's tolerances bound the objective, so entries get only their square root.
_SCS_EPS_PER_TOL, _SCS_LEAST_EPS = (1e-3, 1e-5), 1e-13
_CLARABEL_EPS_PER_TOL, _CLARABEL_LEAST_EPS = 1e-7, 1e-14
# Clarabel's long steps can end too near the boundary of a cone to go on from there.
_CLARABEL_STEPS = (0.99, 0.9)

_EPS = 1e-9
# In units near 1, a smaller eigenvalue cannot be told from zero.
_CONIC_ZERO = 1e-7


@dataclass(frozen=True, eq=False)
class ConicProblem:
    """A model in cvxpy twice over: as users read it, and in the units that suit the solver."""

    spec: PDRCONSpec
    S: Array
    backend: str
    scaled_by: Array | None = None
    """The covariance that gives the pairs their units, if that is not S, as under EM."""

    @cached_property
    def plain(self) -> Formulation:
        """The problem as the paper writes it."""
        return formulate(self.spec, self.S, scaled_by=self.scaled_by)

    @cached_property
    def scaled(self) -> Formulation:
        """The same problem in units near 1."""
        task = task_of(self.spec, self.S, self.scaled_by)
        variances = task.diagonal_variances
        if not loss_of(self.spec).is_likelihood:  # Its lambdas are not in the units of S.
            variances = task.S.diagonal()
        if task.units is not None:
            variances = variances * task.units.diagonal()
        return formulate(self.spec, self.S, np.sqrt(variances), self.scaled_by)

    @property
    def may_have_no_solution(self) -> bool:
        """Whether the problem is one whose existence no built-in solver has settled."""
        return bool(general_terms(self.spec)) or loss_of(self.spec).holds_code

    @cached_property
    def _near_one(self) -> list[Any] | None:
        """The variables from which all others take their units, if the formulation gives none."""
        terms, p = general_terms(self.spec), len(self.S)
        if not loss_of(self.spec).is_likelihood or any(has_own_variables(x.form, p) for x in terms):
            return [self.scaled.variable]
        return None

    def refuse_infeasible(self) -> None:
        """Raise if no positive definite matrix meets the constraints."""
        refuse_infeasible(self.spec, self.scaled)

    def cones(self) -> dict[str, Any]:
        """Read the cone program's make-up from cvxpy."""
        data = self.plain.problem.get_problem_data(self.backend.upper())[0]
        dims = data["dims"]
        return {
            "variables": len(data["c"]),
            "zero": dims.zero,
            "nonnegative": dims.nonneg,
            "second_order": list(dims.soc),
            "exponential": dims.exp,
            "power": len(dims.p3d) + len(getattr(dims, "pnd", ())),
            "semidefinite": list(dims.psd),
        }

    def attempts(self, lambda1: float, lambda2: float, settings: Settings) -> Iterator[Solution]:
        """Yield the solver's own matrix, and then that of a more careful run."""
        began = time.perf_counter()
        for options in _options(self.backend, settings):
            with ONE_AT_A_TIME:
                checkpoint()
                for form in (self.plain, self.scaled):
                    form.lambda1.value, form.lambda2.value = lambda1, lambda2
                solution = solve_in_steps(
                    self.scaled.problem, self.backend, options, self._near_one, settings.verbose
                )[0]
                theta, low_rank = self._unpack(solution)
            may_be_indefinite = self.may_have_no_solution and not loss_of(self.spec).is_likelihood
            if may_be_indefinite and solution.status == cp.OPTIMAL:
                refuse_unless_definite(self.spec, theta * geometric_means(self.S.diagonal()))
            iterations = int(solution.attr.get("num_iters") or 0)
            step = Step(0, iterations, self.backend, np.nan, np.nan, time.perf_counter() - began)
            hit_limit = solution.status == cp.USER_LIMIT or iterations >= settings.max_iter
            answer = Solution(theta, self.backend, history=(step,), hit_limit=hit_limit)
            yield answer._replace(low_rank=low_rank)

    def _unpack(self, solution: ConicSolution) -> tuple[Array, Array | None]:
        """Return T and L, and show them, the status and the duals on the plain problem."""
        plain, scaled = self.plain, self.scaled
        if self.may_have_no_solution and solution.status == cp.INFEASIBLE:
            raise infeasible(self.spec)
        if self.may_have_no_solution and solution.status == cp.UNBOUNDED:
            raise unbounded(self.spec)
        if solution.status not in ANSWERED:
            # A solution is known to exist, so "infeasible" and "unbounded" too mean a breakdown.
            said = solution.status if solution.status in cp.settings.INF_OR_UNB else _UNDECIDED
            plain.problem.unpack(ConicSolution(said, np.nan, {}, {}, {}))
            zero = np.zeros(self.S.shape)
            return zero, None if plain.low_rank is None else zero.copy()
        with np.errstate(all="ignore"):  # Unpacking takes the log determinant of any matrix.
            scaled.problem.unpack(solution)
            theta = np.array(scaled.theta.value)
            duals = {
                shown.id: np.asarray(solution.dual_vars[solved.id]) * scaled.worth / unit
                for shown, solved, unit in zip(
                    plain.problem.constraints, scaled.problem.constraints, scaled.units, strict=True
                )
            }
            values, low_rank = {plain.theta.id: theta.copy()}, None
            if plain.low_rank is not None:
                low_rank = np.array(scaled.low_rank.value)
                values[plain.low_rank.id] = low_rank.copy()
            # The two problems list their variables in one order, and a term's own have no units.
            for shown, solved in zip(
                plain.problem.variables(), scaled.problem.variables(), strict=True
            ):
                values.setdefault(shown.id, solved.value)
            plain.problem.unpack(ConicSolution(solution.status, np.nan, values, duals, {}))
        return theta, low_rank


def _options(backend: str, settings: Settings) -> Iterator[dict[str, Any]]:
    if backend == "scs":
        for share in _SCS_EPS_PER_TOL:
            eps = max(settings.tol * share, _SCS_LEAST_EPS)
            yield {"eps_abs": eps, "eps_rel": eps, "max_iters": settings.max_iter, **SCS_PLAIN}
        return
    eps = max(settings.tol * _CLARABEL_EPS_PER_TOL, _CLARABEL_LEAST_EPS)
    limits = {
        "tol_gap_abs": eps,
        "tol_gap_rel": eps,
        "tol_feas": eps,
        "max_iter": settings.max_iter,
    }
    for step in _CLARABEL_STEPS:
        yield limits | {"max_step_fraction": step}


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
