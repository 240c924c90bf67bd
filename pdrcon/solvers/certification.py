"""The certificate of any task, for solvers, fits and `certify` alike.

Terms outside the penalty are replaced by their tangents. In the latent model a dual point Y must
also keep ``Y + latent I`` semidefinite. docs/theory.md derives both.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred
from pdrcon.model import duality, linalg
from pdrcon.model.certificate import Certificate, rescaled_certificate, widened
from pdrcon.model.duality import Assessment, Local, ProximalStep, all_entries, assess, refusal
from pdrcon.model.graph import PairedGraph
from pdrcon.model.linalg import Eigenpairs, Split, least_weight, nearest_semidefinite, positive_part
from pdrcon.model.terms.term import Term
from pdrcon.solvers import starts
from pdrcon.solvers.anderson import Anderson
from pdrcon.solvers.splitting import Splitting, Tangent
from pdrcon.solvers.task import Solution, Task

# A proximal map that leaves a smaller KKT residual is inexact, and not wrong.
_WRONG_FROM = 1e-5

# Further from the solution than this, a better dual point is not worth looking for.
_CORRECT_BELOW = 1e-3

_MOST_CORRECTIONS, _STALLED_AFTER, _MEMORY = 60, 8, 20
_EPS, _LAST_DIGITS = float(np.finfo(float).eps), 1e-15


def certified_answer(
    task: Task, solution: Solution, tol: float, names: tuple[str, ...], exact: bool
) -> tuple[Solution, PairedGraph, Assessment]:
    """Certify a solution, and read its graph. The assessment is in the data's units.

    `exact` says whether its zeros and ties are, as a conic one's are not.
    """
    assessment = assess_task(task, solution, tol, names)
    if assessment.loss == np.inf:  # Stopped so early that the matrix is not yet a precision.
        theta = starts.positive_definite(task, np.nan_to_num(solution.theta))
        low_rank = None if task.latent is None else np.zeros(theta.shape)
        solution = solution._replace(theta=theta, inverse=None, low_rank=low_rank)
        assessment = assess_task(task, solution, tol, names)
    if exact:
        _refuse_wrong_maps(task, solution, assessment.certificate)
    pattern = solution.theta if exact else assessment.stepped_matrix()
    if not (task.is_plain and (solution.inverse is not None or not exact)):
        # No built-in backend may take this task, so a conic one's exact pattern must come from
        # here. And where no screening has settled it, rounding would decide an edge at a threshold.
        pattern = task.penalty.snapped(pattern, linalg.geometric_means(solution.theta.diagonal()))
        if not np.array_equal(pattern, solution.theta):
            solution, assessment = _polished(task, solution, pattern, assessment, names)
    graph = task.graph(solution.theta if exact else pattern, names)
    return solution, graph, in_data_units(task, assessment)


def _polished(
    task: Task, solution: Solution, pattern: Array, assessment: Assessment, names: tuple[str, ...]
) -> tuple[Solution, Assessment]:
    """Give a solution the zeros and ties of a pattern, if it is certified with them."""
    low_rank = assessment.split.low_rank if assessment.split else None
    theta = task.penalty.with_pattern(solution.theta, [pattern])
    polished = solution._replace(theta=theta, inverse=None, low_rank=low_rank)
    better = assess_task(task, polished, assessment.certificate.tol, names)
    if better.certificate.optimal or better.certificate.stationary:
        return polished, better
    return solution, assessment


def _refuse_wrong_maps(task: Task, solution: Solution, certificate: Certificate) -> None:
    """Refuse an answer that is optimal by the terms' proximal maps, and clearly not in truth."""
    tol = certificate.tol
    if task.splitting is None or certificate.kkt_residual <= max(tol, _WRONG_FROM):
        return
    claimed = assess_task(task, solution, tol, by_maps=True).certificate
    if claimed.kkt_residual <= min(tol, certificate.kkt_residual / 2):
        terms = " or of ".join(map(repr, task.splitting.terms))
        raise InputError(
            f"The proximal map of {terms} does not match its cvxpy form: by that form, the matrix "
            f"to which it leads has a KKT residual of {certificate.kkt_residual:.1e}. Test it with "
            "pdrcon.testing.check_term, or leave out prox=."
        )


def assess_task(
    task: Task,
    solution: Solution,
    tol: float,
    names: tuple[str, ...] = (),
    refine: bool = True,
    by_maps: bool = False,
) -> Assessment:
    """Certify a solution whose matrices are symmetric.

    The tangents come from the terms' cvxpy forms, so a wrong proximal map cannot earn a
    certificate. `by_maps` takes them from those maps, which is enough to tell a solver to stop.
    """
    assessment = _assessed(task, solution, tol, names, refine, by_maps)
    if task.weights is None:
        return assessment
    # The error bound needs every weight to be at least 1.
    gap = assessment.certificate.gap / float(task.weights.min())
    return assessment._replace(certificate=replace(assessment.certificate, gap=gap))


def _assessed(
    task: Task, solution: Solution, tol: float, names: tuple[str, ...], refine: bool, by_maps: bool
) -> Assessment:
    T, L = solution.theta, solution.low_rank
    is_usual = task.is_gaussian_lasso and task.weights is None
    if task.splitting is None and is_usual:
        return assess(task.S, task.penalty, T, tol, names, refine, solution.inverse)
    if (near := loss_near(task, T, L, tol)) is None:
        return refusal(len(T), tol, names)
    if task.splitting is None:
        return assess_general(task, T, L, near, Linearised(), tol, names)

    tangents = _tangents(task.splitting, T, near, by_maps)
    unit = linalg.geometric_means((T if L is None else T - L).diagonal())
    slope = np.sum([tangent.slope for tangent in tangents], axis=0)
    values = [_value(tangent.terms, T) for tangent in tangents]
    if is_usual:
        assessment = assess(task.S + slope, task.penalty, T, tol, names, refine)
        objective = assessment.certificate.objective - float(np.vdot(slope, T))
    else:
        height = 0.0 if L is None else sum(values) - _least_value(task.splitting, near.scale)
        assessment = assess_general(task, T, L, near, Linearised(slope, height), tol, names)
        objective = assessment.certificate.objective

    gap, residual = assessment.certificate.gap, assessment.certificate.kkt_residual
    for (terms, point, own_slope, error), value in zip(tangents, values, strict=True):
        objective += value
        # The term lies above its tangent, but for the error in the point.
        gap += max(value - _value(terms, point) - float(np.vdot(own_slope, T - point)), 0.0) + error
        apart = np.abs(point - T)
        residual = max(residual, float((apart / near.scale**2 / near.size).max()))
        if (apart / unit).max() > tol and any(_misses(term, T, point) for term in terms):
            objective = math.inf
    if not math.isfinite(objective + gap):
        gap = math.inf
    stepped = task.penalty.with_pattern(
        assessment.stepped_matrix(), [tangent.point for tangent in tangents]
    )
    certificate = replace(
        assessment.certificate, objective=objective, gap=gap, kkt_residual=residual
    )
    loss = task.loss.value(T, task.S) if task.loss.holds_code else near.value
    return assessment._replace(
        certificate=certificate, loss=loss, entries=np.arange(T.size), stepped=stepped.ravel()
    )


def in_data_units(task: Task, assessment: Assessment) -> Assessment:
    """Undo a task's scaling. The gap and the residuals have no unit."""
    if (units := task.units) is None:
        return assessment
    shift = task.loss_shift
    return assessment._replace(
        certificate=rescaled_certificate(assessment.certificate, units, shift),
        covariance=assessment.covariance * units,
        loss=assessment.loss + shift,
        stepped=assessment.stepped / units.take(assessment.entries),
    )


def _value(terms: tuple[Term, ...], T: Array) -> float:
    return sum(term.value(T) for term in terms)


def _misses(term: Term, theta: Array, feasible: Array) -> bool:
    """Say whether a matrix misses a constraint by more than the rounding in a feasible one."""
    with deferred():
        from pdrcon.model.terms.evaluation import violation
    return not violation(term.form, theta) <= violation(term.form, feasible)


def _tangents(splitting: Splitting, T: Array, near: Local, by_maps: bool) -> list[Tangent]:
    length = near.scale**2
    x, curvature = T + near.descent * length, 1 / length
    if by_maps or all(term.trust_prox for term in splitting.terms):
        splitting.prox(x, curvature, exact=True)
        return splitting.tangents
    with deferred():
        from pdrcon.solvers.conic.prox import tangent
    return [tangent(splitting, x, curvature, near.worth, is_for_a_gap=near.sharpness != 0)]


def _least_value(splitting: Splitting, unit: Array) -> float:
    with deferred():
        from pdrcon.solvers.conic.prox import least_value
    if splitting.least_value is None:
        splitting.least_value = least_value(splitting.terms, unit)
    return splitting.least_value


class Linearised(NamedTuple):
    """The terms that are no part of a task's penalty, at T."""

    slope: Array | float = 0.0
    height: float = 0.0
    """How far they lie above their least value."""


def loss_near(task: Task, T: Array, L: Array | None, tol: float) -> Local | None:
    """Describe the task's loss at ``T - L``, unless that is not positive definite."""
    if task.loss.is_quadratic:
        return duality.dtrace(task.S, T, task.units)
    if task.loss.holds_code:
        return duality.custom(task.loss, task.S, T)
    if task.weights is not None:
        return duality.of_groups(task.S, T, tol, task.weights)
    return duality.gaussian(task.S, T if L is None else T - L, tol)


def assess_general(
    task: Task,
    T: Array,
    L: Array | None,
    near: Local,
    terms: Linearised,
    tol: float,
    names: tuple[str, ...],
) -> Assessment:
    """Certify symmetric matrices, whether they meet the constraints or not."""
    assessment = _as_if_feasible(task, T, L, near, terms, tol, names)
    precision = T if L is None else T - L
    unit = linalg.geometric_means(precision.diagonal())
    nearest = task.penalty.project(T)
    nearest_L = None if L is None else nearest_semidefinite(L, unit)
    missed = np.abs(nearest - T) + (0.0 if L is None else np.abs(nearest_L - L))
    if not missed.any():
        return assessment

    certificate = replace(assessment.certificate, objective=math.inf, gap=math.inf)
    nearby = loss_near(task, nearest, nearest_L, tol)
    if nearby is not None and (missed <= tol * unit).all():
        # The proofs need a feasible point, so they are applied to the nearest one.
        proved = _as_if_feasible(task, nearest, nearest_L, nearby, terms, tol, names).certificate
        objective = max(assessment.certificate.objective, proved.objective)
        certificate = widened(certificate, proved, float((missed / unit).max()), objective)
    return assessment._replace(certificate=certificate)


def _as_if_feasible(
    task: Task,
    T: Array,
    L: Array | None,
    near: Local,
    terms: Linearised,
    tol: float,
    names: tuple[str, ...],
) -> Assessment:
    p = len(T)
    step = ProximalStep(all_entries(p), task.penalty, T, near.descent - terms.slope, near.scale)
    residuals = step.residuals(near.size)
    residual, penalty = float(residuals.max()), float(task.penalty.shares(T).sum())
    objective, split = near.value + penalty, None
    if L is None or task.latent is None:
        gap = step.slack() + near.gap(step.G)
    else:
        latent = LatentPart(L, task.latent, near)
        objective += task.latent * float(np.trace(L))
        residual = max(residual, latent.residual())
        gap = latent.gap(step, terms.slope, penalty + terms.height)
        if residual < _CORRECT_BELOW:
            corrected = latent.corrected(step, terms.slope)
            gap = min(gap, latent.gap(corrected, terms.slope, penalty + terms.height))
        split = Split(step.z, latent.stepped.matrix() * near.scale, len(latent.stepped.values))
    violations = step.violations(residuals, tol, p)
    certificate = Certificate(objective, gap, residual, tol, names, violations, near.sharpness)
    return Assessment(certificate, near.covariance, near.value, step.entries, step.z, split)


@dataclass(frozen=True)
class LatentPart:
    """A semidefinite L, the weight of its trace, and the loss at ``T - L``."""

    L: Array
    weight: float
    local: Local

    @cached_property
    def stepped(self) -> Eigenpairs:
        """L after one proximal step, divided by ``local.scale``. It has an exact rank."""
        gradient = self.local.descent + self.weight * np.eye(len(self.L))
        return positive_part(self.L / self.local.scale - gradient * self.local.scale)

    def residual(self) -> float:
        """Return the largest violation of the optimality conditions for L."""
        scale = self.local.scale
        violation = (self.stepped.matrix() - self.L / scale) / scale
        return float(np.abs(violation / self.local.size).max())

    def gap(self, step: ProximalStep, slope: Array | float, height: float) -> float:
        """Return the gap at the step's dual point, shrunk towards zero until it is feasible.

        `slope` is a subgradient of the terms that the step leaves out, and `height` is how far
        the whole penalty lies above its least value.
        """
        Y = step.Y + slope
        # An eigenvalue is only known to about this, and a smaller excess is no violation.
        rounding = 2 * _EPS * math.sqrt(len(Y)) * self.weight
        excess = max(least_weight(Y) - self.weight - rounding, 0.0)
        lost = excess / (self.weight + excess)
        if lost and height == math.inf:
            return math.inf
        penalty_slack = step.slack() + (lost * height if lost else 0.0)
        trace_slack = abs(np.vdot(self._multiplier((1 - lost) * Y), self.L))
        return penalty_slack + float(trace_slack) + self.local.gap(step.G + lost * Y)

    def corrected(self, step: ProximalStep, slope: Array | float) -> ProximalStep:
        """Shift the step until ``Y + latent I`` vanishes on the range of L.

        Zeros and ties leave their multipliers the freedom for that. The gap is then quadratic in
        the error of the answer, and not linear.
        """
        V, scale = self.stepped.vectors, self.local.scale
        if not V.size:
            return step
        basis = V * np.sqrt(scale.diagonal())[:, None]
        X = np.zeros((V.shape[1],) * 2)
        anderson = Anderson(X.size, _MEMORY)
        best, least, best_at = step, math.inf, 0
        target = _LAST_DIGITS * self.weight * float((basis**2).sum(axis=0).max())
        for k in range(_MOST_CORRECTIONS):
            shift = V @ X @ V.T / scale
            trial = replace(step, shift=(shift + shift.T) / 2)
            missed = basis.T @ self._multiplier(trial.Y + slope) @ basis
            if (size := float(np.abs(missed).max())) < least:
                best_at = k if size < least / 2 else best_at
                best, least = trial, size
            if least <= target or k > best_at + _STALLED_AFTER:
                break
            X = anderson.propose(X, missed)
        return best

    def _multiplier(self, Y: Array) -> Array:
        return np.asarray(Y + self.weight * np.eye(len(Y)))
