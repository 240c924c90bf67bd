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
from pdrcon.model.duality import assess
from pdrcon.model.graph import read_graph
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec
from pdrcon.resources import blas_threads_for
from pdrcon.solvers import driver, handover, starts
from pdrcon.solvers.task import Outcome, Settings, Task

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


def _task(job: Job) -> Task:
    return Task(job.data.covariance, lower(job.spec, job.data.p))


def _built_in(job: Job) -> Fit:
    task = _task(job)
    solver = handover.built_in(job.backend, job.settings.patience)
    return _certified(job, task, driver.run(solver, task, job.warm, job.settings, job.screening))


def _conic(job: Job) -> Fit:
    assert job.conic is not None
    task, fits = _task(job), []
    handover.check_existence(task)
    for outcome in job.conic.attempts(job.spec.lambda1, job.spec.lambda2, job.settings):
        fits.append(_certified(job, task, outcome))
        if fits[-1].status != "inaccurate":
            return fits[-1]
    return min(fits, key=lambda fit: (fit.certificate.gap, fit.certificate.kkt_residual))


def _certified(job: Job, task: Task, outcome: Outcome) -> Fit:
    theta, names, tol = outcome.theta, job.data.names, job.settings.tol
    found = assess(task.S, task.penalty, theta, tol, names)
    if found.loss == np.inf:  # Stopped so early that the matrix is not yet a precision.
        theta = starts.positive_definite(task, np.nan_to_num(theta))
        found = assess(task.S, task.penalty, theta, tol, names)
    pattern = theta if job.conic is None else found.stepped_matrix()
    failure = "iteration_limit" if outcome.hit_limit else "inaccurate"
    return Fit(
        spec=job.spec,
        precision=read_only(theta),
        covariance=read_only(found.covariance),
        graph=read_graph(pattern, task.penalty.fusion, names),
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
