"""Proximal Newton: minimise a quadratic model on a working set, then search along the step."""

from collections.abc import Iterator
from enum import IntEnum
from functools import partial

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.jit import kernel
from pdrcon.model.certificate import ERROR_PER_TOL
from pdrcon.model.linked import LinkedPenalty
from pdrcon.solvers.certification import assess_task
from pdrcon.solvers.kernels import inverse
from pdrcon.solvers.newton import kernels
from pdrcon.solvers.newton.face import (
    MOST_DIRECT,
    SmoothSteps,
    conjugate_gradients,
    direct_size,
    face_of,
    factorise,
    needs_care,
)
from pdrcon.solvers.newton.products import Quadratic, expand
from pdrcon.solvers.newton.restricted import (
    ARMIJO,
    HAIR,
    MOST_HALVINGS,
    SAFE_DECREASE,
    DenseInverse,
    Progress,
    Restricted,
)
from pdrcon.solvers.task import Solution, Task

# A step can lower the objective and yet end so near a singular matrix that the next is hopeless.
_MOST_GROWTH = 10
_ROUGHEST, _OVERSHOOT = 0.1, 0.3
_NO_DECREASE = 1e-5

_MOST_ROUNDS = 100
_MOST_FACES = 12
_SLOW = 0.6
_ROUGHEST_FACE, _SHORTER_STEPS = 0.3, (0.5, 0.25, 0.1)
_LAST_DIGIT, _RUNAWAY = 1e-16, 1e8


def iterate(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    """Run Newton from a positive definite, feasible `start`, to `tol` or to rounding error."""
    return (
        _under_any_symmetry(task, start, tol) if task.is_linked else _of_two_sides(task, start, tol)
    )


def _of_two_sides(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    p = len(start)
    scratch, room = np.empty((p, p)), np.empty((3, p * (p + 1) // 2), dtype=np.int32)
    inverted = inverse(start, scratch)
    assert inverted is not None
    T, (W, log_det) = start, inverted
    effort, length, progress = Effort.SWEEPS, 0.0, Progress(_NO_DECREASE)
    smooth_step = SmoothSteps()

    while True:
        model = expand(task, T, W, scratch, room)
        residual, norm = model.residuals()
        yield Solution(T, "newton", residual, length, (W, log_det))
        excess = max(residual, norm / ERROR_PER_TOL) / tol
        if excess <= 1 or progress.has_ended:
            return

        # Solve the model only as well as the quadratic convergence, or the tolerance, can use.
        accuracy = min(_ROUGHEST, max(residual, _OVERSHOOT / excess))
        if model.is_smooth:
            x = model.t + smooth_step(model, accuracy)
        else:
            x, effort = minimise(model, accuracy, effort)
        decrease = (
            model.penalty(model.t) - model.penalty(x) - (model.count * model.g) @ (x - model.t)
        )
        if (accepted := line_search(model, x, log_det, decrease)) is None:
            return
        T, W, log_det, length = accepted
        progress.note(residual, decrease)


def line_search(
    model: Quadratic, x: Array, log_det: float, decrease: float
) -> tuple[Array, Array, float, float] | None:
    """Halve the step until the matrix is positive definite and the objective falls enough."""
    cost = model.count * model.s
    before = cost @ model.t + model.penalty(model.t) - log_det
    largest = _MOST_GROWTH * model.W.diagonal()
    for length in 0.5 ** np.arange(MOST_HALVINGS):
        point = x if length == 1 else model.t + length * (x - model.t)
        T = model.matrix(point)
        inverted = inverse(T, model.scratch)
        if inverted is not None and (inverted[0].diagonal() < largest).all():
            after = cost @ point + model.penalty(point) - inverted[1]
            if abs(decrease) < SAFE_DECREASE or after <= before - ARMIJO * length * decrease:
                return T, *inverted, float(length)
    return None


def _under_any_symmetry(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    """Run from a positive definite, feasible `start`, to `tol` or to rounding error."""
    solution, progress = Solution(start, "newton", step=0.0, inverse=inverse(start)), Progress()
    while True:
        verdict = assess_task(task, solution, tol, refine=progress.stalls > 0).certificate
        yield solution._replace(residual=verdict.kkt_residual)
        if verdict.optimal or progress.has_ended:
            return
        problem, inverted = _restricted(task, solution)
        here = problem.point(solution.theta[problem.rows, problem.columns], inverted)
        assert here is not None
        there = problem.step(here, verdict.kkt_residual, tol)
        progress.note(verdict.kkt_residual, here.objective - there.objective)
        own = there.inverse
        assert isinstance(own, DenseInverse)
        solution = Solution(own.T, "newton", step=there.length, inverse=(own.W, own.plain_log_det))


def _restricted(task: Task, solution: Solution) -> tuple[Restricted, DenseInverse]:
    assert solution.inverse is not None
    assert isinstance(task.penalty, LinkedPenalty)
    T, (W, log_det), lasso = solution.theta, solution.inverse, task.penalty.lasso
    entries = task.penalty.closure((T != 0) | (task.weighted(np.abs(W - task.S)) > lasso))
    entries = entries[entries // len(T) <= entries % len(T)]
    rows, columns = np.divmod(entries, len(T))
    index = np.array([rows, columns, rows], dtype=np.int32)
    problem = Restricted(
        rows,
        columns,
        task.S.take(entries),
        np.ones(len(rows)) if task.weights is None else task.weights[rows],
        task.penalty.take(entries),
        partial(DenseInverse.of, index, len(T), task.weights),
    )
    return problem, DenseInverse(index, T, W, log_det, task.weights)


class Effort(IntEnum):
    """The heaviest tool that a problem has needed so far. It only goes up."""

    SWEEPS = 0
    GRADIENTS = 1
    CHOLESKY = 2


def minimise(model: Quadratic, accuracy: float, effort: Effort) -> tuple[Array, Effort]:
    """Return a point at which the model's residual has fallen by the factor `accuracy`."""
    x = model.t.copy()

    model.scratch.fill(0)
    first = previous = np.inf
    for _ in range(_MOST_ROUNDS):
        size = kernels.sweep(
            model.W, model.index, x, model.g, model.lasso, model.fusion, model.scratch
        )
        first = size if first == np.inf else first
        if first <= _LAST_DIGIT:  # No entry can move alone by as much as its last digit.
            return _descend(model, x, accuracy, effort)
        # Near singularity rounding can make the model indefinite, and then the sweeps run away.
        if not max(accuracy * first, _LAST_DIGIT) < size < _RUNAWAY * first:
            break
        if effort > Effort.SWEEPS or size > _SLOW * previous:
            x, effort = _descend(model, x, min(_ROUGHEST_FACE, accuracy * first / size), effort)
        previous = size
    return x, effort


def _face_step(
    model: Quadratic, x: Array, curved: Array, accuracy: float, effort: Effort
) -> tuple[Array, Effort]:
    """Return the step to the model's minimum on the face of x, as if the face had no ends."""
    face = face_of(model, x, curved)
    step, done = np.zeros(len(x)), False
    benign = effort < Effort.CHOLESKY and not needs_care(model, face)
    if benign or direct_size(model, face) > MOST_DIRECT:
        step[face.free], done = conjugate_gradients(model, face, accuracy)
    if not done:
        step[face.free] = factorise(model, face)
    return step, Effort.GRADIENTS if done else Effort.CHOLESKY


def _descend(model: Quadratic, x: Array, accuracy: float, effort: Effort) -> tuple[Array, Effort]:
    """Move to a lower point of the face, or of its boundary. Leave the scratch matrix current.

    Entries that would cross a kink stop on it. If that spoils the step, they stay there and the
    rest are solved for again. If that fails too, the first step is shortened.
    """
    point, curved = x, model.hessian(x - model.t)
    value, steps = model.value(x, curved), []
    for _ in range(_MOST_FACES):
        step, effort = _face_step(model, point, curved, accuracy, effort)
        steps.append(step)
        point, curved, blocked = _advance(model, point, step)
        if model.value(point, curved) < value or (not blocked and len(steps) == 1):
            return point, effort
        if not blocked:
            break
    for length in _SHORTER_STEPS:
        point, curved, blocked = _advance(model, x, length * steps[0])
        if not blocked or model.value(point, curved) < value:
            return point, effort
    return _kink_by_kink(model, x, steps[0], accuracy, effort)


def _kink_by_kink(
    model: Quadratic, x: Array, step: Array, accuracy: float, effort: Effort
) -> tuple[Array, Effort]:
    """Follow the step to its first kink, and solve again from there. This is slow, but sure."""
    mate = model.index[2]
    for _ in range(_MOST_FACES):
        room = np.concatenate((x * (model.lasso > 0), x - x[mate]))
        rate = np.concatenate((step, step - step[mate]))
        closing = room * rate < 0
        length = (-(1 + HAIR) * room[closing] / rate[closing]).min(initial=1.0)
        x, curved, _ = _advance(model, x, length * step)
        if length == 1:
            return x, effort
        step, effort = _face_step(model, x, curved, accuracy, effort)
    model.hessian(x - model.t)  # The face step overwrote the scratch matrix.
    return x, effort


def _advance(model: Quadratic, x: Array, step: Array) -> tuple[Array, Array, bool]:
    trial = x + step
    blocked = _clip(model.index[2], model.lasso, x, trial)
    return trial, model.hessian(trial - model.t), blocked


@kernel
def _clip(mates: Array, A: Array, x: Array, trial: Array) -> bool:
    """Tie the twins that changed order, and zero the entries that changed sign. Say if any did."""
    blocked = False
    for k in range(len(x)):
        mate = mates[k]
        if (x[k] - x[mate]) * (trial[k] - trial[mate]) < 0:
            trial[k] = trial[mate] = (trial[k] + trial[mate]) / 2
            blocked = True
    for k in range(len(x)):
        if trial[k] != 0 and (A[k] == np.inf or (A[k] > 0 and x[k] * trial[k] < 0)):
            if trial[mates[k]] == trial[k]:
                trial[mates[k]] = 0.0
            trial[k], blocked = 0.0, True
    return blocked
