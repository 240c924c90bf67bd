"""The certificate of any task. Terms outside its penalty are replaced by their tangents."""

import math
from dataclasses import replace

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.errors import InputError
from pdrcon.model import linalg
from pdrcon.model.certificate import rescaled_certificate
from pdrcon.model.duality import Assessment, assess
from pdrcon.model.terms.term import Term, violation
from pdrcon.solvers import backends
from pdrcon.solvers.splitting import Splitting, Tangent, with_pattern
from pdrcon.solvers.task import Task

# A longer step would magnify a slope that is mere rounding.
_LONGEST_STEP = 100


def assess_task(
    task: Task,
    theta: Array,
    tol: float,
    names: tuple[str, ...] = (),
    refine: bool = True,
    inverted: tuple[Array, float] | None = None,
) -> Assessment:
    """Certify a symmetric matrix."""
    if task.splitting is None or (inverted := linalg.inverse(theta)) is None:
        return assess(task.S, task.penalty, theta, tol, names, refine, inverted)
    W = inverted[0]
    length = np.outer(theta.diagonal(), theta.diagonal())
    tangents = _tangents(task.splitting, theta + (W - task.S) * length, 1 / length)
    slope = np.sum([tangent.slope for tangent in tangents], axis=0)
    found = assess(task.S + slope, task.penalty, theta, tol, names, refine)

    linear = float(np.vdot(slope, theta))
    objective, gap = found.certificate.objective - linear, found.certificate.gap
    residual = found.certificate.kkt_residual
    for terms, point, own_slope in tangents:
        value, touching = (sum(term.value(x) for term in terms) for x in (theta, point))
        objective += value
        gap += abs(value - touching - float(np.vdot(own_slope, theta - point)))
        apart = np.abs(point - theta) / np.sqrt(length)
        inflation = np.sqrt(length * np.outer(W.diagonal(), W.diagonal()))
        residual = max(residual, float((apart / inflation).max()))
        if apart.max() > tol and any(_misses(term, theta, point) for term in terms):
            objective = math.inf
    if not math.isfinite(objective + gap):
        gap = math.inf
    stepped = with_pattern(found.stepped_matrix(), [tangent.point for tangent in tangents])
    certificate = replace(found.certificate, objective=objective, gap=gap, kkt_residual=residual)
    return Assessment(certificate, W, found.loss - linear, np.arange(stepped.size), stepped.ravel())


def in_data_units(found: Assessment, units: Array) -> Assessment:
    """Undo a task's scaling. The gap and the residuals have no unit."""
    shift = float(np.log(units.diagonal()).sum())
    return Assessment(
        rescaled_certificate(found.certificate, units, shift),
        found.covariance * units,
        found.loss + shift,
        found.entries,
        found.stepped / units.take(found.entries),
    )


def _misses(term: Term, theta: Array, feasible: Array) -> bool:
    """Say whether a matrix misses a constraint by more than the rounding in a feasible one."""
    return not violation(term, theta) <= violation(term, feasible)


def _tangents(splitting: Splitting, x: Array, curvature: Array) -> list[Tangent]:
    if all(term.has_prox for term in splitting.terms):
        splitting.prox(x, curvature, exact=True)
        return splitting.tangents
    return [backends.module("conic_prox").tangent(splitting, x, curvature)]


def check_proximal_maps(task: Task) -> None:
    """Hold each map that the last certificate rests on to its cvxpy form, at the point used."""
    for (term,), point, slope in task.splitting.tangents if task.splitting else ():
        # Any step leads back to the point. This one makes the two parts of x alike in size.
        step = float(np.abs(point).max() / np.abs(slope).max()) if slope.any() else 1.0
        step = min(step, _LONGEST_STEP * float(np.abs(point).max()) ** 2) or 1.0
        if fault := backends.module("conic_prox").prox_fault(term, point + step * slope, step):
            raise InputError(
                f"The proximal map of {term!r} does not match its cvxpy form. {fault} Test it "
                "with pdrcon.testing.check_term, or leave out prox=."
            )
