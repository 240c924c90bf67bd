"""Minimising the local model: coordinate descent finds the face, linear algebra finishes on it."""

from enum import IntEnum

import numpy as np

from pdrcon.model.arrays import Array
from pdrcon.solvers.newton import kernels
from pdrcon.solvers.newton.face import MOST_DIRECT, conjugate_gradients, face_of, factorise
from pdrcon.solvers.newton.quadratic import Quadratic

_MOST_ROUNDS = 100
_SLOW = 0.6


class Effort(IntEnum):
    """The heaviest tool that a problem has needed so far. It only goes up."""

    SWEEPS = 0
    GRADIENTS = 1
    CHOLESKY = 2


def minimise(model: Quadratic, accuracy: float, effort: Effort) -> tuple[Array, Effort]:
    """Return a point at which the model's residual has fallen by the factor `accuracy`."""
    x = model.t.copy()
    if _smooth(model):
        step, effort = _face_step(model, x, np.zeros(len(x)), accuracy, effort)
        return x + step, effort

    model.scratch.fill(0)
    first = previous = np.inf
    for _ in range(_MOST_ROUNDS):
        size = kernels.sweep(
            model.W, model.index, x, model.g, model.lasso, model.fusion, model.scratch
        )
        first = size if first == np.inf else first
        if size <= max(accuracy * first, 1e-16):
            break
        if effort > Effort.SWEEPS or size > _SLOW * previous:
            x, effort = _descend(model, x, min(0.3, accuracy * first / size), effort)
        previous = size
    return x, effort


def _smooth(model: Quadratic) -> bool:
    """Say whether the working set meets constraints only, and no kink of the penalty."""
    return not model.lasso.any() and bool(((model.fusion == 0) | (model.fusion == np.inf)).all())


def _face_step(
    model: Quadratic, x: Array, curved: Array, accuracy: float, effort: Effort
) -> tuple[Array, Effort]:
    """Return the step to the model's minimum on the face of x, as if the face had no ends."""
    face = face_of(model, x)
    gradient = face.project((model.g + curved)[face.free] + face.slope)
    step, done = np.zeros(len(x)), False
    if effort < Effort.CHOLESKY or len(gradient) > MOST_DIRECT:
        step[face.free], done = conjugate_gradients(model, face, gradient, accuracy)
    if not done:
        step[face.free] = factorise(model, face, gradient)
    return step, Effort.GRADIENTS if done else Effort.CHOLESKY


def _descend(model: Quadratic, x: Array, accuracy: float, effort: Effort) -> tuple[Array, Effort]:
    """Take a face step, stopping entries at the face's ends. Leave the scratch matrix current."""
    curved = model.hessian(x - model.t)
    step, effort = _face_step(model, x, curved, accuracy, effort)
    value = model.value(x, curved)
    for length in (1.0, 0.5, 0.25, 0.1, 0.03, 0.01):
        trial, blocked = _clip(model, x, x + length * step)
        new = model.hessian(trial - model.t)
        if not blocked or model.value(trial, new) < value:
            return trial, effort
    model.hessian(x - model.t)
    return x, effort


def _clip(model: Quadratic, x: Array, trial: Array) -> tuple[Array, bool]:
    """Tie the twins that have changed order, and zero the entries that have changed sign."""
    mate = model.index[2]
    swapped = (x - x[mate]) * (trial - trial[mate]) < 0
    trial = np.where(swapped, (trial + trial[mate]) / 2, trial)
    flipped = (x * trial < 0) & (model.lasso > 0)
    flipped |= (flipped | (model.lasso == np.inf))[mate] & (trial == trial[mate])
    return np.where(flipped, 0.0, trial), bool(swapped.any() or flipped.any())
