"""The certificate of any task, for solvers, fits and `certify` alike.

Terms outside the penalty are replaced by their tangents.
"""

import math
from dataclasses import replace

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred
from pdrcon.model import linalg
from pdrcon.model.certificate import Certificate, rescaled_certificate
from pdrcon.model.duality import Assessment, assess
from pdrcon.model.terms.term import Term, violation
from pdrcon.solvers.numerics.splitting import Splitting, Tangent, snapped, with_pattern
from pdrcon.solvers.presolve import starts
from pdrcon.solvers.task import Solution, Task

# A proximal map that leaves a smaller KKT residual is inexact, and not wrong.
_WRONG_FROM = 1e-5


def certified_answer(
    task: Task, solution: Solution, tol: float, names: tuple[str, ...], exact: bool
) -> tuple[Array, Array, Assessment]:
    """Return a solver's matrix, one with its zeros and ties, and its assessment in data units.

    `exact` says whether the solver's own zeros and ties are exact, as a conic solver's are not.
    """
    theta = solution.theta
    assessment = assess_task(task, theta, tol, names, inverted=solution.inverse)
    if assessment.loss == np.inf:  # Stopped so early that the matrix is not yet a precision.
        theta = starts.positive_definite(task, np.nan_to_num(theta))
        assessment = assess_task(task, theta, tol, names)
    pattern = theta if exact else assessment.stepped_matrix()
    if exact:
        _refuse_wrong_maps(task, theta, assessment.certificate)
    elif task.has_terms:
        # No built-in backend may take these terms, so the exact zeros and ties must come from here.
        root = np.sqrt(theta.diagonal())
        pattern = snapped(pattern, np.outer(root, root))
        polished = with_pattern(theta, [pattern])
        if (better := assess_task(task, polished, tol, names)).certificate.optimal:
            theta, assessment = polished, better
    return theta, pattern, in_data_units(task, assessment)


def assess_task(
    task: Task,
    theta: Array,
    tol: float,
    names: tuple[str, ...] = (),
    refine: bool = True,
    inverted: tuple[Array, float] | None = None,
    by_maps: bool = False,
) -> Assessment:
    """Certify a symmetric matrix.

    The tangents come from the terms' cvxpy forms, so a wrong proximal map cannot earn a
    certificate. `by_maps` takes them from those maps, which is enough to tell a solver to stop.
    """
    if task.splitting is None or (inverted := linalg.inverse(theta)) is None:
        return assess(task.S, task.penalty, theta, tol, names, refine, inverted)
    W = inverted[0]
    length = np.outer(theta.diagonal(), theta.diagonal())
    tangents = _tangents(task.splitting, theta + (W - task.S) * length, 1 / length, by_maps)
    slope = np.sum([tangent.slope for tangent in tangents], axis=0)
    assessment = assess(task.S + slope, task.penalty, theta, tol, names, refine)

    linear = float(np.vdot(slope, theta))
    objective, gap = assessment.certificate.objective - linear, assessment.certificate.gap
    residual = assessment.certificate.kkt_residual
    for terms, point, own_slope, error in tangents:
        value, touching = (sum(term.value(x) for term in terms) for x in (theta, point))
        objective += value
        # The term lies above its tangent, but for the error in the point.
        gap += max(value - touching - float(np.vdot(own_slope, theta - point)), 0.0) + error
        apart = np.abs(point - theta) / np.sqrt(length)
        inflation = np.sqrt(length * np.outer(W.diagonal(), W.diagonal()))
        residual = max(residual, float((apart / inflation).max()))
        if apart.max() > tol and any(_misses(term, theta, point) for term in terms):
            objective = math.inf
    if not math.isfinite(objective + gap):
        gap = math.inf
    stepped = with_pattern(assessment.stepped_matrix(), [tangent.point for tangent in tangents])
    certificate = replace(
        assessment.certificate, objective=objective, gap=gap, kkt_residual=residual
    )
    return Assessment(
        certificate, W, assessment.loss - linear, np.arange(stepped.size), stepped.ravel()
    )


def in_data_units(task: Task, assessment: Assessment) -> Assessment:
    """Undo a task's scaling. The gap and the residuals have no unit."""
    if (units := task.units) is None:
        return assessment
    shift = float(np.log(units.diagonal()).sum())
    return Assessment(
        rescaled_certificate(assessment.certificate, units, shift),
        assessment.covariance * units,
        assessment.loss + shift,
        assessment.entries,
        assessment.stepped / units.take(assessment.entries),
    )


def _misses(term: Term, theta: Array, feasible: Array) -> bool:
    """Say whether a matrix misses a constraint by more than the rounding in a feasible one."""
    return not violation(term, theta) <= violation(term, feasible)


def _tangents(splitting: Splitting, x: Array, curvature: Array, by_maps: bool) -> list[Tangent]:
    if by_maps or all(term.trust_prox for term in splitting.terms):
        splitting.prox(x, curvature, exact=True)
        return splitting.tangents
    with deferred():
        from pdrcon.solvers.conic.prox import tangent
    return [tangent(splitting, x, curvature)]


def _refuse_wrong_maps(task: Task, theta: Array, certificate: Certificate) -> None:
    """Refuse an answer that is optimal by the terms' proximal maps, and clearly not in truth."""
    tol = certificate.tol
    if task.splitting is None or certificate.kkt_residual <= max(tol, _WRONG_FROM):
        return
    claimed = assess_task(task, theta, tol, by_maps=True).certificate
    if claimed.kkt_residual <= min(tol, certificate.kkt_residual / 2):
        terms = " or of ".join(map(repr, task.splitting.terms))
        raise InputError(
            f"The proximal map of {terms} does not match its cvxpy form: by that form, the matrix "
            f"to which it leads has a KKT residual of {certificate.kkt_residual:.1e}. Test it with "
            "pdrcon.testing.check_term, or leave out prox=."
        )
