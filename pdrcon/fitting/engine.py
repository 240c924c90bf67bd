"""One solve: from a spec and data, through a backend, to a certified fit."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.interrupts import in_background, interruptible
from pdrcon.base.resources import blas_threads_for
from pdrcon.data.missing import IncompleteSamples
from pdrcon.data.paired import PairedData, incomplete_samples
from pdrcon.fitting import em
from pdrcon.fitting.diagnosis import explaining_divergence
from pdrcon.fitting.fit import Fit
from pdrcon.model.graph import read_graph
from pdrcon.model.penalty import general_terms
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.twins import by_symmetry
from pdrcon.solvers import driver, handover
from pdrcon.solvers.certification import assess_task, in_data_units, refuse_wrong_maps
from pdrcon.solvers.numerics.splitting import snapped, with_pattern
from pdrcon.solvers.presolve import starts
from pdrcon.solvers.presolve.stand_in import stand_in
from pdrcon.solvers.registry import BACKENDS
from pdrcon.solvers.task import Iterate, Outcome, Settings, Step, Task, task_of

if TYPE_CHECKING:
    from pdrcon.solvers.conic.method import ConicProblem

# From this order on a single step can take a second, which Ctrl-C should not wait for.
_SLOW_STEPS_FROM = 500
# The share of the tolerance that an M step gets, and the change at which EM is at rest.
_M_STEP_ACCURACY, _EM_AT_REST = 0.1, 1e-4


@dataclass(frozen=True)
class Job:
    """All that one solve needs. The spec is in the order of the data."""

    spec: PDRCONSpec
    data: PairedData
    backend: str
    settings: Settings
    warm: Array | None
    screening: bool
    conic: "ConicProblem | None"


def run(job: Job) -> Fit:
    """Solve and certify, without a warning."""
    p = job.data.p
    work = (
        partial(_built_in, job, job.data.covariance) if job.conic is None else partial(_conic, job)
    )
    if (incomplete := incomplete_samples(job.data)) is not None:
        work = partial(_by_em, job, incomplete)
    uses_scs = job.conic is not None or bool(general_terms(job.spec))
    slow_steps = uses_scs or p >= _SLOW_STEPS_FROM
    with interruptible(), blas_threads_for(p), explaining_divergence(job.spec, job.data):
        return in_background(work) if slow_steps else work()


def _built_in(job: Job, S: Array) -> Fit:
    task = task_of(job.spec, S, job.data.covariance)
    solved = task if BACKENDS[job.backend].takes_terms else stand_in(task)
    solver = handover.built_in(job.backend, job.settings.patience)
    warm = None if job.warm is None else task.in_own_units(job.warm)
    return _certified(job, task, driver.run(solver, solved, warm, job.settings, job.screening))


def _by_em(job: Job, incomplete: IncompleteSamples) -> Fit:
    """Run EM until its answer solves the convex problem for the covariance that it expects."""
    settings, fits, history = job.settings, list[Fit](), list[Step]()
    inner = replace(settings, tol=_M_STEP_ACCURACY * settings.tol, verbose=False)
    most = settings.max_iter if settings.patience is None else em.MOST_STEPS
    record, ask_below = driver.recorder(history, settings.verbose), settings.tol

    def m_step(S: Array, warm: Array | None) -> tuple[Array, float]:
        fits[:] = [_built_in(replace(job, settings=inner, warm=warm), S)]
        return fits[0].precision, fits[0].objective - fits[0].loss

    for k, reached in enumerate(em.rounds(incomplete, m_step, job.warm), 1):
        record(0, k, Iterate(reached.precision, "em", reached.change, 1.0))
        if reached.change > ask_below and k < most:
            continue
        task = task_of(job.spec, reached.expected, job.data.covariance)
        outcome = Outcome(task.in_own_units(reached.precision), tuple(history), k == most)
        fit = _certified(job, task, outcome)
        if fit.converged or k == most or reached.change < _EM_AT_REST * settings.tol:
            break
        ask_below = reached.change / 2
    certificate = replace(fit.certificate, objective=reached.objective)
    return replace(fit, certificate=certificate, loss=reached.loss, backend=fits[0].backend)


def _conic(job: Job) -> Fit:
    assert job.conic is not None
    task, fits = task_of(job.spec, job.data.covariance), []
    handover.check_existence(task)
    for outcome in job.conic.attempts(job.spec.lambda1, job.spec.lambda2, job.settings):
        theta = task.in_own_units(outcome.theta)
        fits.append(_certified(job, task, Outcome(theta, outcome.history, outcome.hit_limit)))
        if fits[-1].status != "inaccurate":
            return fits[-1]
    return min(fits, key=lambda fit: (fit.certificate.gap, fit.certificate.kkt_residual))


def _certified(job: Job, task: Task, outcome: Outcome) -> Fit:
    theta, names, tol = outcome.theta, job.data.names, job.settings.tol
    assessment = assess_task(task, theta, tol, names, inverted=outcome.inverse)
    if assessment.loss == np.inf:  # Stopped so early that the matrix is not yet a precision.
        theta = starts.positive_definite(task, np.nan_to_num(theta))
        assessment = assess_task(task, theta, tol, names)
    pattern = theta if job.conic is None else assessment.stepped_matrix()
    if job.conic is not None and task.has_terms:
        # No built-in backend may take these terms, so the exact zeros and ties must come from here.
        root = np.sqrt(theta.diagonal())
        pattern = snapped(pattern, np.outer(root, root))
        exact = with_pattern(theta, [pattern])
        if (better := assess_task(task, exact, tol, names)).certificate.optimal:
            theta, assessment = exact, better
    if job.conic is None:
        refuse_wrong_maps(task, theta, assessment.certificate)
    # A general term can tie any twins.
    can_tie = by_symmetry(len(theta), 1, 1, 1) if task.splitting else task.penalty.fusion
    failure = "iteration_limit" if outcome.hit_limit else "inaccurate"
    graph = read_graph(pattern, can_tie, names)
    counts = [count for term in job.spec.terms if (count := term.count(theta)) is not None]
    if task.units is not None:
        theta, assessment = theta / task.units, in_data_units(assessment, task.units)
    return Fit(
        spec=job.spec,
        precision=read_only(theta),
        covariance=read_only(assessment.covariance),
        graph=graph,
        certificate=assessment.certificate,
        status="optimal" if assessment.certificate.optimal else failure,
        backend=_backend_used(job.backend, outcome),
        history=outcome.history,
        n=job.data.n,
        loss=assessment.loss,
        _stated_count=min(counts, default=None),
    )


def _backend_used(asked: str, outcome: Outcome) -> str:
    if asked != "auto":
        return asked
    method = outcome.history[-1].method
    return "newton" if method == driver.CLOSED_FORM else method
