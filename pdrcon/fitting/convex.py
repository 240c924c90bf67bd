"""One convex problem, for a given covariance, by any backend. Under EM this is the M step."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.interrupts import deferred
from pdrcon.data.paired import PairedData, data_sides
from pdrcon.fitting.fit import Fit, InverseOf, Sample, closeness
from pdrcon.model.certificate import Certificate
from pdrcon.model.duality import unweighted_tol
from pdrcon.model.graph import trusted_graph
from pdrcon.model.linalg import Split
from pdrcon.model.penalty import general_terms
from pdrcon.model.spec import PDRCONSpec, on_sides
from pdrcon.solvers import driver, registry
from pdrcon.solvers.admm.control import RunawayError
from pdrcon.solvers.certification import certified_answer
from pdrcon.solvers.registry import BACKENDS, Need, settings_for
from pdrcon.solvers.starts import padded, stand_in, without_links
from pdrcon.solvers.task import Settings, Solution, Task, task_of

if TYPE_CHECKING:
    from pdrcon.solvers.conic.method import ConicProblem

Warm: TypeAlias = Fit | Array | None
"""Where a solve starts, in the order of the data. A fit also gives its low-rank part."""

_CONIC_FORMS: "WeakKeyDictionary[Binding, ConicProblem]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, repr=False)
class Binding:
    """The fields of a `Problem`, without the methods that users call."""

    spec: PDRCONSpec
    data: PairedData
    backend: str = "auto"
    screening: bool = True
    automatic: bool = False

    def __post_init__(self) -> None:
        # A subsample of independent groups has sizes of its own.
        vars(self)["spec"] = on_sides(self.spec, data_sides(self.data))


def precision_of(warm: Warm) -> Array | None:
    """Return the precision matrix of a start."""
    return warm.precision if isinstance(warm, Fit) else warm


def convex_fit(problem: Binding, spec: PDRCONSpec, settings: Settings, warm: Warm, S: Array) -> Fit:
    """Solve for the covariance S, in the units that the problem's own data give the spec."""
    if BACKENDS[problem.backend].conic:
        return conic_fit(problem, spec, settings, S)
    task = task_of(spec, S, problem.data.covariance, problem.backend in ("auto", "rows"))
    if isinstance(warm, Fit) and task.latent is not None:
        task = replace(task, warm_low_rank=task.in_own_units(warm.low_rank))
        warm = warm.sparse
    start = precision_of(warm)
    start = None if start is None else task.in_own_units(start)
    solved = task if Need.PAIRWISE_TERMS in BACKENDS[problem.backend].takes else stand_in(task)
    tol = settings.tol
    if (plain := without_links(solved)) is not solved:
        tol = unweighted_tol(tol, solved.weights)
        solved, start = plain, None if start is None else padded(start)
    settings_of_run = settings if tol == settings.tol else replace(settings, tol=tol)
    try:
        solution = driver.solve(problem.backend, solved, start, settings_of_run, problem.screening)
    except RunawayError:
        refuse_hopeless(problem, spec, S)
        raise NoSolutionError(
            f"With {list(general_terms(spec))} the iterates grow without limit, so the problem is "
            'unbounded or infeasible, or a proximal map is wrong. backend="scs" can tell which.'
        ) from None
    if solution.certificate is not None and solved is task:
        return _proved_fit(problem, spec, task, solution)
    if len(solved.S) > len(S):
        solution = solution._replace(theta=solution.theta[:-1, :-1].copy(), inverse=None)
    fit = certified_fit(problem, spec, task.whole, solution, settings.tol)
    if task.splitting and fit.status == "inaccurate" and fit.certificate.gap == np.inf:
        refuse_hopeless(problem, spec, S)
    return fit


def conic_form(problem: Binding, S: Array) -> "ConicProblem":
    """Return a problem in cvxpy. For the data's own covariance it serves all the lambdas."""
    with deferred():
        from pdrcon.solvers.conic.method import ConicProblem
    form = ConicProblem(problem.spec, S, problem.backend, problem.data.covariance)
    return _CONIC_FORMS.setdefault(problem, form) if S is problem.data.covariance else form


def conic_fit(problem: Binding, spec: PDRCONSpec, settings: Settings, S: Array) -> Fit:
    """Solve through cvxpy, by each solver in turn until one converges."""
    fits = []
    for name, own in registry.conic_attempts(problem.backend, problem.automatic, len(S), settings):
        attempt = problem if name == problem.backend else replace(problem, backend=name)
        fits.append(_conic(attempt, spec, own, S))
        if fits[-1].converged:
            return fits[-1]
    return min(fits, key=closeness)


def _conic(problem: Binding, spec: PDRCONSpec, settings: Settings, S: Array) -> Fit:
    task, form, fits = task_of(spec, S, problem.data.covariance), conic_form(problem, S), []
    driver.check_existence(task)
    if task.loss.is_quadratic and task.splitting is None:  # Here the ADMM decides that.
        driver.run(driver.built_in("admm"), task, None, settings_for("admm"), screen=False)
    for solution in form.attempts(spec.lambda1, spec.lambda2, settings):
        fits.append(
            certified_fit(problem, spec, task, solution_in_own_units(task, solution), settings.tol)
        )
        if fits[-1].status != "inaccurate":
            return fits[-1]
    if general_terms(spec) and all(fit.certificate.gap == np.inf for fit in fits):
        form.refuse_infeasible()
    return min(fits, key=closeness)


def refuse_hopeless(problem: Binding, spec: PDRCONSpec, S: Array) -> None:
    """Let SCS prove that a problem of modest size is infeasible or unbounded, if it is."""
    if len(S) <= registry.QUICK_UP_TO["scs"]:
        _conic(replace(problem, spec=spec, backend="scs"), spec, settings_for("scs"), S)


def solution_in_own_units(task: Task, solution: Solution) -> Solution:
    """Turn a solution in the units of the data into one in the units of the task."""
    low_rank = None if solution.low_rank is None else task.in_own_units(solution.low_rank)
    return solution._replace(theta=task.in_own_units(solution.theta), low_rank=low_rank)


def certified_fit(
    problem: Binding, spec: PDRCONSpec, task: Task, solution: Solution, tol: float
) -> Fit:
    """Certify a solver's answer, read its graph, and put it into the units of the data."""
    names, is_conic = problem.data.names, BACKENDS[problem.backend].conic
    solution, graph, assessment = certified_answer(task, solution, tol, names, not is_conic)
    counts = [count for term in spec.terms if (count := term.count(solution.theta)) is not None]
    precision, split = task.in_data_units(solution.theta), None
    if solution.low_rank is not None and assessment.split is not None:
        low_rank = task.in_data_units(solution.low_rank)
        split = Split(read_only(precision), read_only(low_rank), assessment.split.rank)
        precision = precision - low_rank
    return Fit(
        spec=spec,
        precision=read_only(precision),
        covariance=read_only(assessment.covariance),
        graph=graph,
        certificate=assessment.certificate,
        status=status_of(assessment.certificate, solution.hit_limit),
        backend=solution.method if problem.backend == "auto" else problem.backend,
        history=solution.history,
        n=problem.data.n,
        loss=task.loss_without_ridge(assessment.loss, solution.theta),
        _stated_count=min(counts, default=None),
        _split=split,
        _sample=Sample(problem.data.covariance),
    )


def _proved_fit(problem: Binding, spec: PDRCONSpec, task: Task, solution: Solution) -> Fit:
    """Put an answer that its solver has certified into the units of the data."""
    proved, names, shift = solution.certificate, problem.data.names, task.loss_shift
    assert proved is not None and solution.codes is not None
    T = read_only(task.in_data_units(solution.theta))
    covariance: Any = InverseOf(T)
    certificate = Certificate(
        proved.objective + shift, proved.gap, proved.kkt_residual, proved.tol, names
    )
    graph, status = trusted_graph(solution.codes, names), status_of(certificate, False)
    return Fit(
        spec,
        T,
        covariance,
        graph,
        certificate,
        status,
        "rows",
        solution.history,
        problem.data.n,
        solution.loss + shift,
        _sample=Sample(problem.data.covariance),
    )


def status_of(certificate: Certificate, hit_limit: bool) -> str:
    """Name what a certificate shows, or else why the solver fell short."""
    if certificate.optimal:
        return "optimal"
    if certificate.stationary:
        return "stationary"
    return "iteration_limit" if hit_limit else "inaccurate"
