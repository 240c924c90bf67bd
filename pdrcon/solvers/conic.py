"""The conic backends: Clarabel and SCS, run on the cvxpy formulation."""

import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
import scs
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict

from pdrcon.errors import InputError, NoSolutionError
from pdrcon.model.arrays import Array
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec
from pdrcon.solvers.formulation import Formulation, formulate
from pdrcon.solvers.task import Outcome, Settings, Step

_ANSWERED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)
_UNBOUNDED = (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE)


@dataclass(frozen=True, eq=False)
class ConicProblem:
    """A model in cvxpy twice over: as users read it, and in the units that suit the solver."""

    spec: PDRCONSpec
    S: Array
    backend: str

    @cached_property
    def plain(self) -> Formulation:
        """The problem as the paper writes it."""
        return formulate(self.spec, self.S)

    @cached_property
    def scaled(self) -> Formulation:
        """The same problem in units near 1."""
        variances = lower(self.spec, len(self.S)).diagonal_variances(self.S)
        return formulate(self.spec, self.S, np.sqrt(variances))

    def cones(self) -> dict[str, Any]:
        """Read the cone program's make-up from cvxpy."""
        data = self.plain.problem.get_problem_data(self.backend.upper())[0]
        dims = data["dims"]
        sizes = {"zero": dims.zero, "nonnegative": dims.nonneg, "exponential": dims.exp}
        return {"variables": len(data["c"]), **sizes, "semidefinite": list(dims.psd)}

    def solve(self, lambda1: float, lambda2: float, settings: Settings) -> Outcome:
        """Return the solver's own matrix, and show it and its status on the plain problem."""
        for form in (self.plain, self.scaled):
            form.lambda1.value, form.lambda2.value = lambda1, lambda2
        began = time.perf_counter()
        status = _solve(self.scaled.problem, self.backend, settings)
        if status == cp.SOLVER_ERROR and self.backend == "clarabel":
            # Its long steps can end too near the boundary of a cone to go on from there.
            status = _solve(self.scaled.problem, self.backend, settings, max_step_fraction=0.9)
        check_status(status, self.backend, settings)
        theta = np.array(self.scaled.theta.value)
        self.plain.problem.unpack(Solution(status, np.nan, {self.plain.theta.id: theta}, {}, {}))

        iterations = int(self.scaled.problem.solver_stats.num_iters)
        step = Step(0, iterations, self.backend, np.nan, np.nan, time.perf_counter() - began)
        hit_limit = status == cp.USER_LIMIT or iterations >= settings.max_iter
        return Outcome(theta.copy(), (step,), hit_limit)


def _solve(problem: Any, backend: str, settings: Settings, **extra: float) -> str:
    """Run cvxpy's three steps apart, since Ctrl-C does not get through its ``solve``."""
    options = _options(backend, settings) | extra
    data, chain, inverse = problem.get_problem_data(backend.upper(), solver_opts=options)
    if backend == "scs":
        raw = _run_scs(data, options | {"verbose": settings.verbose})
    else:
        raw = _in_background(
            partial(chain.solve_via_data, problem, data, False, settings.verbose, options)
        )
    try:
        with warnings.catch_warnings():
            # The certificate judges the answer, and says more than cvxpy's warning does.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            warnings.filterwarnings("ignore", category=RuntimeWarning)
            problem.unpack_results(raw, chain, inverse)
    except cp.SolverError:
        return str(cp.SOLVER_ERROR)
    return str(problem.status)


def _run_scs(data: dict[str, Any], options: dict[str, Any]) -> Any:
    """Set SCS up, then run it. It takes Ctrl-C in both phases, but heeds it only in the second."""
    matrices = {name: data[name] for name in ("A", "b", "c")}
    solver = _in_background(
        partial(scs.SCS, matrices, dims_to_solver_dict(data["dims"]), **options)
    )
    raw = solver.solve()
    if raw["info"]["status"] == "interrupted":
        raise KeyboardInterrupt
    return raw


def _in_background(call: Callable[[], Any]) -> Any:
    """Wait for a call that ignores Ctrl-C from outside it, so that Ctrl-C ends the wait."""
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        while wait([outcome], timeout=0.002).not_done:
            signal.signal(signal.SIGINT, handler)  # The call may have put in a handler of its own.
    return outcome.result()


def check_status(status: str, backend: str, settings: Settings) -> None:
    """Raise unless the cvxpy status comes with a matrix for the certificate to judge."""
    if status in _UNBOUNDED:
        raise NoSolutionError(
            f"{backend} finds the problem unbounded, so it has no solution to that solver's "
            'precision. Raise lambda1, or use backend="auto", which can tell.'
        )
    if status not in _ANSWERED:
        # Every model holds the identity matrix, so "infeasible" too is a numerical failure.
        raise InputError(
            f"{backend} gave up on this problem (cvxpy status {status!r}, with max_iter="
            f"{settings.max_iter}). Conic solvers fail on ill-conditioned data or too few "
            'iterations: raise max_iter or lambda1, or use backend="auto".'
        )


def _options(backend: str, settings: Settings) -> dict[str, Any]:
    # A conic solver's tolerances bound the objective, so entries get only their square root.
    if backend == "scs":
        eps = max(settings.tol * 1e-3, 1e-13)
        return {"eps_abs": eps, "eps_rel": eps, "max_iters": settings.max_iter}
    eps = max(settings.tol * 1e-7, 1e-14)
    return {"tol_gap_abs": eps, "tol_gap_rel": eps, "tol_feas": eps, "max_iter": settings.max_iter}
