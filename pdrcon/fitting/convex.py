"""One convex problem, for a given covariance, by any backend. Under EM this is the M step."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.fitting.binding import Binding
from pdrcon.fitting.conic import conic_fit, refuse_hopeless
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.outcome import certified_fit
from pdrcon.model.local import unweighted_tol
from pdrcon.model.penalty import general_terms
from pdrcon.model.spec import PDRCONSpec
from pdrcon.solvers import driver, handover
from pdrcon.solvers.admm.stopping import RunawayError
from pdrcon.solvers.presolve.stand_in import padded, stand_in, without_links
from pdrcon.solvers.registry import BACKENDS, Need
from pdrcon.solvers.task import Settings, task_of

Warm: TypeAlias = Fit | Array | None
"""Where a solve starts, in the order of the data. A fit also gives its low-rank part."""


def precision_of(warm: Warm) -> Array | None:
    """Return the precision matrix of a start."""
    return warm.precision if isinstance(warm, Fit) else warm


def convex_fit(problem: Binding, spec: PDRCONSpec, settings: Settings, warm: Warm, S: Array) -> Fit:
    """Solve for the covariance S, in the units that the problem's own data give the spec."""
    if BACKENDS[problem.backend].conic:
        return conic_fit(problem, spec, settings, S)
    task = task_of(spec, S, problem.data.covariance)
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
    solver = handover.built_in(problem.backend, settings.patience)
    try:
        solution = driver.run(solver, solved, start, replace(settings, tol=tol), problem.screening)
    except RunawayError:
        refuse_hopeless(problem, spec, S)
        raise NoSolutionError(
            f"With {list(general_terms(spec))} the iterates grow without limit, so the problem is "
            'unbounded or infeasible, or a proximal map is wrong. backend="scs" can tell which.'
        ) from None
    if len(solved.S) > len(S):
        solution = solution._replace(theta=solution.theta[:-1, :-1].copy(), inverse=None)
    fit = certified_fit(problem, spec, task, solution, settings.tol)
    if task.splitting and fit.status == "inaccurate" and fit.certificate.gap == np.inf:
        refuse_hopeless(problem, spec, S)
    return fit
