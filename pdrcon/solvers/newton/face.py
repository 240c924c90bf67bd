"""Newton's linear system on a face: a fixed pattern of zeros, ties and signs.

On a face the penalty is linear. An MLE has one face, its graph, so this is all that it needs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pdrcon.model.arrays import Array
from pdrcon.model.linalg import log_det_hessian
from pdrcon.solvers.newton import kernels
from pdrcon.solvers.newton.quadratic import Quadratic

# Forming the Hessian of this many entries takes under 1 GB.
MOST_DIRECT = 6000


@dataclass(frozen=True)
class Face:
    """The entries of the working set that may move, and which of them move together."""

    free: Array
    index: Array
    """Row, column and mate of the free entries. Only tied entries have a mate."""
    count: Array
    slope: Array
    """The gradient of the penalty."""

    def project(self, v: Array) -> Array:
        """Average the values of tied entries."""
        mean: Array = (v + v[self.index[2]]) / 2
        return mean


def face_of(model: Quadratic, x: Array) -> Face:
    """Return the face on which x lies."""
    mate, A, B = model.index[2], model.lasso, model.fusion
    tied = x == x[mate]
    free = np.flatnonzero((x != 0) | (np.where(tied, A + A[mate], A) == 0))
    index = np.ascontiguousarray(model.index[:, free])
    index[2] = np.arange(len(free)) + (index[2] - free) * tied[free]
    slope = A[free] * np.sign(x[free]) + (np.where(tied, 0.0, B) * np.sign(x - x[mate]))[free]
    return Face(free, index, model.count[free], slope)


def conjugate_gradients(
    model: Quadratic, face: Face, gradient: Array, accuracy: float
) -> tuple[Array, bool]:
    """Solve ``P(W D W) = -gradient``, preconditioned by ``P(T R T)``, the unconstrained inverse.

    Return the step, and whether it reached the relative `accuracy` before a factorisation would
    have been cheaper.
    """

    def product(M: Array, v: Array) -> Array:
        return face.project(kernels.sandwich(M, face.index, v, model.scratch))

    m, p = len(gradient), len(model.T)
    budget = int((m**3 / 60 + 10 * m * m + 1e5) / (m * p + 2 * p * p + 2e4))
    step, r = np.zeros(m), -gradient
    direction = product(model.T, r)
    size = (face.count * r) @ direction
    target = accuracy**2 * size
    for _ in range(min(budget, 1000)):
        if size <= target:
            break
        curved = product(model.W, direction)
        if (curvature := (face.count * direction) @ curved) <= 0:
            break
        step += size / curvature * direction
        r -= size / curvature * curved
        z = product(model.T, r)
        previous, size = size, (face.count * r) @ z
        direction = z + size / previous * direction
    return step, bool(0 <= size <= target) or m > MOST_DIRECT


def factorise(model: Quadratic, face: Face, gradient: Array) -> Array:
    """Solve the same system by Cholesky, which ill-conditioning does not slow down."""
    leads = face.index[2] >= np.arange(len(gradient))
    starts = np.flatnonzero(leads)
    hessian = log_det_hessian(model.W, face.index[0], face.index[1], starts)
    diagonal = hessian.diagonal().copy()
    for ridge in 10.0 ** np.arange(-16, 1):
        np.fill_diagonal(hessian, diagonal * (1 + ridge))
        _, step, info = lapack.dposv(hessian.T, -np.add.reduceat(face.count * gradient, starts))
        if info == 0:
            break
    spread: Array = step[np.cumsum(leads) - 1]
    return spread
