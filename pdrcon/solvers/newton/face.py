"""Newton's linear system on a face: a fixed pattern of zeros, ties and signs.

On a face the penalty is linear. An MLE has one face, its graph, so this is all that it needs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from pdrcon.base.arrays import Array
from pdrcon.base.jit import kernel
from pdrcon.model.linalg import log_det_hessian
from pdrcon.solvers.newton.kernels import hessian_between
from pdrcon.solvers.newton.products import (
    DENSE_SHARE,
    Product,
    Quadratic,
    average_ties,
    hessian_and_inverse,
)

# Forming the Hessian of this many entries takes under 1 GB.
MOST_DIRECT = 6000
_FEW, _BEYOND_CACHE = 300, 500
_MOST_STEPS = 1000
_RIDGES = 10.0 ** np.arange(-16, 1)
_ILL_CONDITIONED, _MOST_QR = 1e4, 4e6

# Conjugate gradients seldom need fewer steps than this, so a cheaper factorisation goes first.
_USUAL_STEPS = 12
_Products: TypeAlias = tuple[Product, Product]


@dataclass(frozen=True)
class Face:
    """The entries of the working set that may move, and which of them move together."""

    free: Array
    index: Array
    """Row, column and mate of the free entries. Only tied entries have a mate."""
    count: Array
    gradient: Array
    """The gradient of the model, penalty included, with tied entries averaged."""

    @cached_property
    def parameters(self) -> int:
        """The number of free entries, with a tied pair as one."""
        return int(np.count_nonzero(self.index[2] >= np.arange(len(self.free))))


def face_of(model: Quadratic, x: Array, curved: Array) -> Face:
    """Return the face on which x lies, given ``curved = model.hessian(x - model.t)``."""
    free, index, gradient = _face(model.index, x, model.g + curved, model.lasso, model.fusion)
    return Face(free, index, model.count[free], average_ties(gradient, index))


@kernel
def _face(index: Array, x: Array, g: Array, A: Array, B: Array) -> tuple[Array, Array, Array]:
    free = np.empty(len(x), np.int64)
    face = np.empty_like(index)
    gradient = np.empty(len(x))
    m = 0
    for k in range(len(x)):
        mate = index[2, k]
        tied = x[k] == x[mate]
        if x[k] != 0 or A[k] + (A[mate] if tied else 0.0) == 0:
            free[m], face[0, m], face[1, m] = k, index[0, k], index[1, k]
            face[2, m] = m + (mate - k) * tied
            fusion = 0.0 if tied else B[k] * np.sign(x[k] - x[mate])
            gradient[m] = g[k] + A[k] * np.sign(x[k]) + fusion
            m += 1
    return free[:m], face[:, :m].copy(), gradient[:m]


def conjugate_gradients(
    model: Quadratic, face: Face, accuracy: float, products: tuple[Product, Product] | None = None
) -> tuple[Array, bool]:
    """Solve ``P(W D W) = -gradient``, preconditioned by ``P(T R T)``, the unconstrained inverse.

    Return the step, and whether it reached the relative `accuracy` before a factorisation would
    have been cheaper. `products` replaces those two maps.
    """
    hessian, inverse = products or hessian_and_inverse(model, face.index)
    m, p, n = len(face.free), len(model.T), direct_size(model, face)
    budget = steps_for_one_factorisation(m, p, n)
    most = min(budget, _MOST_STEPS)
    step, is_done = solve_by_products(hessian, inverse, face.gradient, accuracy, most, face.count)
    return step, is_done or n > MOST_DIRECT


def solve_by_products(
    hessian: Product,
    rough_inverse: Product,
    gradient: Array,
    accuracy: float,
    most_steps: int,
    counts: Array | float = 1.0,
) -> tuple[Array, bool]:
    """Return Newton's step by conjugate gradients, and whether it reached the relative accuracy.

    Each value stands for so many `counts` in a scalar product.
    """
    step, r = np.zeros(len(gradient)), -gradient
    along = rough_inverse(r)
    size = float((counts * r) @ along)
    target = accuracy**2 * size
    for _ in range(most_steps):
        if size <= target or (curvature := (counts * along) @ (curved := hessian(along))) <= 0:
            break
        step += size / curvature * along
        r -= size / curvature * curved
        z = rough_inverse(r)
        previous, size = size, float((counts * r) @ z)
        along = z + size / previous * along
    return step, 0 <= size <= target


def steps_for_one_factorisation(entries: int, p: int, order: int) -> int:
    """Compare the two costs, by a model fitted to timings."""
    factorisation = order**3 / 60 + 3 * order**2 + 1e5
    step = (min(entries, DENSE_SHARE * p * p) * p + 2 * p * p) * (
        2 if p > _BEYOND_CACHE else 1
    ) + 2e4
    return int(factorisation / step)


def direct_size(model: Quadratic, face: Face) -> int:
    """Return the order of the system that `factorise` would form."""
    p, m = len(model.T), len(face.free)
    constraints = p * (p + 1) // 2 - m + 2 * (m - face.parameters)
    return min(face.parameters, constraints) if m > _FEW else face.parameters


def factorise(model: Quadratic, face: Face) -> Array:
    """Solve the same system by Cholesky, which ill-conditioning does not slow down."""
    if has_fewer_constraints(model, face):
        return _by_multipliers(model, face)
    return inverse_hessian(model, face)(-face.gradient)


def has_fewer_constraints(model: Quadratic, face: Face) -> bool:
    """Say whether it is better to solve for the multipliers than for the parameters."""
    return direct_size(model, face) < face.parameters and not needs_care(model, face)


def inverse_hessian(model: Quadratic, face: Face) -> Product:
    """Factorise the Hessian of the face's parameters, and return the map that solves with it."""
    leads = face.index[2] >= np.arange(len(face.free))
    starts, parameter = np.flatnonzero(leads), np.cumsum(leads) - 1
    if needs_care(model, face):
        root = _hessian_root(model, face, starts)
    else:
        directions = face.index[:, starts]
        directions[2] = directions[2] != starts
        root = cholesky(hessian_between(model.W, directions, directions, lower=True))
    return lambda r: _solve(root, np.add.reduceat(face.count * r, starts))[parameter]


def needs_care(model: Quadratic, face: Face) -> bool:
    """Say whether forming the Hessian, which squares W's condition number, would lose too much."""
    return model.inflation > _ILL_CONDITIONED and len(face.free) * model.W.size < _MOST_QR


def _hessian_root(model: Quadratic, face: Face, starts: Array) -> Array:
    """Return the Hessian's Cholesky factor without forming it, by a QR of ``L' E_a L``."""
    lower = lapack.dtrtri(np.linalg.cholesky(model.T), lower=True)[0].T
    products = lower[face.index[0], :, None] * lower[face.index[1], None, :]
    columns = (products + products.transpose(0, 2, 1)).reshape(len(products), -1)
    return np.asarray(
        np.linalg.qr(np.add.reduceat(columns * face.count[:, None] / 2, starts).T, "r")
    )


def _by_multipliers(model: Quadratic, face: Face) -> Array:
    """Take the free step ``T (L - G) T``, with multipliers L that restore the zeros and ties."""
    T, (rows, columns, mate) = model.T, face.index
    R, zero = np.zeros(T.shape), np.ones(T.shape, dtype=bool)
    R[rows, columns] = R[columns, rows] = -face.gradient
    zero[rows, columns] = zero[columns, rows] = False
    order = np.sign(mate - np.arange(len(mate)))
    i, j = np.hstack((np.nonzero(np.triu(zero)), face.index[:2, order != 0]))
    if len(i):
        signs = np.concatenate((np.ones(len(i) - np.count_nonzero(order)), order[order != 0]))
        starts = np.flatnonzero(signs > 0)
        excess = (T @ R @ T)[i, j] * signs * (2 - (i == j))
        hessian = log_det_hessian(T, i, j, starts, signs)
        multipliers = _solve(cholesky(hessian), -np.add.reduceat(excess, starts))
        R[i, j] = R[j, i] = R[i, j] + signs * multipliers[np.cumsum(signs > 0) - 1]
    return average_ties((T @ R @ T)[rows, columns], face.index)


def cholesky(matrix: Array) -> Array:
    """Factorise a positive semidefinite matrix, with the least ridge that rounding calls for."""
    diagonal = matrix.diagonal().copy()
    for ridge in _RIDGES:
        np.fill_diagonal(matrix, diagonal * (1 + ridge))
        root, failed = lapack.dpotrf(matrix.T, clean=False)
        if not failed:
            break
    return np.asarray(root)


def _solve(root: Array, vector: Array) -> Array:
    return np.asarray(blas.dtrsv(root, blas.dtrsv(root, vector, trans=1)))


@dataclass
class SmoothSteps:
    """Remembers the last factorisation, and whether plain conjugate gradients have failed."""

    is_hard: bool = False
    _index: Array | None = None
    _inverse: Product | None = None

    def __call__(
        self, model: Quadratic, accuracy: float, products: _Products | None = None
    ) -> Array:
        """Return the Newton step to a relative `accuracy`, given any `products` at hand."""
        face, step = face_of(model, model.t, np.zeros(len(model.t))), np.zeros(len(model.t))
        step[face.free] = self._on(model, face, accuracy, products)
        return step

    def _on(
        self, model: Quadratic, face: Face, accuracy: float, products: _Products | None
    ) -> Array:
        if self._index is not None and not np.array_equal(face.index, self._index):
            self._inverse = None
        size = direct_size(model, face)
        cheap = steps_for_one_factorisation(len(face.free), len(model.T), size) < _USUAL_STEPS
        iterate = self._inverse is not None or not (self.is_hard or cheap)
        if size > MOST_DIRECT or (iterate and not needs_care(model, face)):
            hessian, inverse = products or hessian_and_inverse(model, face.index)
            step, done = conjugate_gradients(
                model, face, accuracy, (hessian, self._inverse or inverse)
            )
            if done:
                return step
            self.is_hard = True
        if has_fewer_constraints(model, face):
            return factorise(model, face)
        self._index, self._inverse = face.index, inverse_hessian(model, face)
        return self._inverse(-face.gradient)
