"""One solve: from a spec and data, through a backend, to a certified fit."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.data.paired import PairedData
from pdrcon.diagnosis import explaining_divergence
from pdrcon.fit import Fit
from pdrcon.interrupts import in_background, interruptible
from pdrcon.model.graph import read_graph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.twins import by_symmetry
from pdrcon.resources import blas_threads_for
from pdrcon.solvers import driver, handover, starts
from pdrcon.solvers.backends import BACKENDS
from pdrcon.solvers.evidence import assess_task, check_proximal_maps, in_data_units
from pdrcon.solvers.splitting import snapped, with_pattern
from pdrcon.solvers.stand_in import stand_in
from pdrcon.solvers.task import Outcome, Settings, Task, task_of

if TYPE_CHECKING:
    from pdrcon.solvers.conic import ConicProblem

# From this order on a single step can take a second, which Ctrl-C should not wait for.
_SLOW_STEPS_FROM = 500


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
    work = partial(_built_in if job.conic is None else _conic, job)
    slow_steps = job.conic is not None or p >= _SLOW_STEPS_FROM
    with interruptible(), blas_threads_for(p), explaining_divergence(job.spec, job.data):
        return in_background(work) if slow_steps else work()


def _built_in(job: Job) -> Fit:
    task = task_of(job.spec, job.data.covariance)
    solved = task if BACKENDS[job.backend].takes_terms else stand_in(task)
    solver = handover.built_in(job.backend, job.settings.patience)
    warm = None if job.warm is None else task.in_own_units(job.warm)
    return _certified(job, task, driver.run(solver, solved, warm, job.settings, job.screening))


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
    found = assess_task(task, theta, tol, names, inverted=outcome.inverse)
    if found.loss == np.inf:  # Stopped so early that the matrix is not yet a precision.
        theta = starts.positive_definite(task, np.nan_to_num(theta))
        found = assess_task(task, theta, tol, names)
    pattern = theta if job.conic is None else found.stepped_matrix()
    if job.conic is not None and task.has_terms:
        # No built-in backend may take these terms, so the exact zeros and ties must come from here.
        root = np.sqrt(theta.diagonal())
        pattern = snapped(pattern, np.outer(root, root))
        exact = with_pattern(theta, [pattern])
        if (better := assess_task(task, exact, tol, names)).certificate.optimal:
            theta, found = exact, better
    check_proximal_maps(task)
    # A general term can tie any twins.
    can_tie = by_symmetry(len(theta), 1, 1, 1) if task.splitting else task.penalty.fusion
    failure = "iteration_limit" if outcome.hit_limit else "inaccurate"
    if task.units is not None:
        theta, found = theta / task.units, in_data_units(found, task.units)
    return Fit(
        spec=job.spec,
        precision=read_only(theta),
        covariance=read_only(found.covariance),
        graph=read_graph(pattern, can_tie, names),
        certificate=found.certificate,
        status="optimal" if found.certificate.optimal else failure,
        backend=_backend_used(job.backend, outcome),
        history=outcome.history,
        n=job.data.n,
        loss=found.loss,
    )


def _backend_used(asked: str, outcome: Outcome) -> str:
    if asked != "auto":
        return asked
    method = outcome.history[-1].method
    return "newton" if method == driver.CLOSED_FORM else method
