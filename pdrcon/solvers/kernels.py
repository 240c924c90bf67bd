"""What the compiled solvers share: the step on an entry and its twin, and a sparse inverse."""

import math

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.jit import inner_kernel, kernel, lapack_routine, vector_kernel

# The signs of x, of y and of x - y.
_CONES = ((1, 1, 1), (1, 1, -1), (-1, -1, 1), (-1, -1, -1), (1, -1, 1), (-1, 1, -1))

# Eliminating a variable of degree d costs about d (d + _ROW_COST p), with its row of the inverse.
# Leaving it in a dense core of order k costs _DENSE_COST k^2. A low degree always pays.
_ROW_COST, _DENSE_COST, _ALWAYS_UP_TO = 0.15, 0.1, 4

_CHOLESKY, _INVERSE = lapack_routine("dpotrf"), lapack_routine("dpotri")
# LAPACK's upper triangle is the lower one of an array in C's order. It reads only the first byte.
_UPPER = int.from_bytes(b"UUUU")


@kernel
def is_finite(x: float) -> bool:
    """Test by a comparison. numba's own test is ``x - x``, which reordered sums make zero."""
    return abs(x) < np.inf


@kernel
def soft(x: float, threshold: float) -> float:
    """Move a number towards zero by `threshold`, and no further."""
    return x - min(max(x, -threshold), threshold)


@kernel
def minimise_pair(
    hx: float, hy: float, hxy: float, a: float, b: float, u: float, v: float, w: float
) -> tuple[float, float]:
    """Minimise ``(hx x^2 + 2 hxy x y + hy y^2)/2 - a x - b y + u|x| + v|y| + w|x - y|``.

    The lines x = 0, y = 0 and x = y cut the plane into six cones, on each of which the objective is
    smooth. The minimiser is the best point on a line, or else a cone's stationary point.
    """
    tied = soft(a + b, u + v) / (hx + hy + 2 * hxy)
    if tied != 0 and abs(a - (hx + hxy) * tied - math.copysign(u, tied)) <= w:
        return tied, tied
    x, y = soft(a, u + w) / hx, soft(b, v + w) / hy
    if x != 0 and abs(b - hxy * x + math.copysign(w, x)) <= v:
        return x, 0.0
    if y != 0 and abs(a - hxy * y + math.copysign(w, y)) <= u:
        return 0.0, y
    if x == y == tied == 0:
        return 0.0, 0.0

    determinant = hx * hy - hxy * hxy
    if u + v + w < math.inf and determinant > 0:
        for sx, sy, order in _CONES:
            cx, cy = a - sx * u - order * w, b - sy * v + order * w
            top_x, top_y = hy * cx - hxy * cy, hx * cy - hxy * cx
            if sx * top_x > 0 and sy * top_y > 0 and order * (top_x - top_y) > 0:
                return top_x / determinant, top_y / determinant

    # Only rounding leads here, where the minimiser is on a line but for a hair.
    gain_x, gain_y, gain_tied = hx * x * x, hy * y * y, (hx + hy + 2 * hxy) * tied * tied
    if gain_tied >= max(gain_x, gain_y):
        return tied, tied
    return (x, 0.0) if gain_x >= gain_y else (0.0, y)


@kernel
def twin_step(pull: float, other: float, h: float, k: float, u: float, v: float, w: float) -> float:
    """Return the x of `minimise_pair`, where the two have no common curvature."""
    tied = soft(pull + other, u + v) / (h + k)
    return min(max(tied, soft(pull - w, u) / h), soft(pull + w, u) / h)


def inverse(T: Array, scratch: Array | None = None) -> tuple[Array, float] | None:
    """Return the inverse and the log determinant, or None unless positive definite."""
    W, scratch = np.empty(T.shape), np.empty(T.shape) if scratch is None else scratch
    np.copyto(scratch, T)
    log_det = invert(scratch, W)
    return (W, log_det) if math.isfinite(log_det) else None


@kernel
def factorise(A: Array, and_invert: bool) -> float:
    """Overwrite a lower triangle by Cholesky's factor, or by the inverse. Return the log det.

    That is minus infinity unless the matrix is positive definite.
    """
    numbers = np.empty(3, np.int32)
    numbers[0], numbers[1], numbers[2] = _UPPER, max(len(A), 1), 0
    form, order, failed = numbers[0:].ctypes, numbers[1:].ctypes, numbers[2:].ctypes
    if len(A):
        _CHOLESKY(form, order, A.ctypes, order, failed)
    log_det = -np.inf if numbers[2] else 0.0
    for i in range(0 if numbers[2] else len(A)):
        log_det += 2 * np.log(A[i, i])
    if len(A) and and_invert and is_finite(log_det):
        _INVERSE(form, order, A.ctypes, order, failed)
    return log_det if is_finite(log_det) and not numbers[2] else -np.inf


@kernel
def invert(A: Array, W: Array) -> float:
    """Fill W with the inverse of A, which is overwritten. Return the log det, as `factorise`."""
    order, done, log_det = _eliminate(A)
    size = len(A) - done if is_finite(log_det) else 0
    core = np.empty((size, size))
    for a in range(size):
        for b in range(a + 1):
            core[a, b] = A[order[done + a], order[done + b]]
    log_det += factorise(core, True)
    if is_finite(log_det):
        _substitute(A, order, done, core, W)
    return log_det


@kernel
def _eliminate(A: Array) -> tuple[Array, int, float]:
    """Run Gaussian elimination in place, lowest degrees first, while that beats dense algebra.

    Return the variables with the eliminated ones first, how many those are, and the sum of their
    log pivots. Each one's row is left as it stood at its turn.
    """
    p, done, log_det, limit = len(A), 0, 0.0, 1
    order, near, degree = np.empty(p, np.int64), np.empty(p, np.int64), np.empty(p, np.int64)
    for i in range(p):
        count = 0
        for j in range(p):
            count += A[i, j] != 0
        order[i], degree[i] = i, count - 1
    while limit <= _ALWAYS_UP_TO or (
        limit * (limit + _ROW_COST * p) < _DENSE_COST * (p - done) ** 2
    ):
        for position in range(done, p):
            v, count = order[position], 0
            if degree[v] > limit:
                continue
            if not A[v, v] > 0:
                return order, done, -np.inf
            order[position], order[done] = order[done], v
            done, log_det = done + 1, log_det + np.log(A[v, v])
            for j in range(p):
                if A[v, j] != 0 and j != v:
                    near[count], count = j, count + 1
            for a in range(count):
                i = near[a]
                A[i, v], factor = 0.0, A[v, i] / A[v, v]
                degree[i] -= 1
                for b in range(a + 1):
                    j = near[b]
                    fill = A[i, j] == 0
                    A[i, j] = A[j, i] = A[i, j] - factor * A[v, j]
                    degree[i], degree[j] = degree[i] + fill, degree[j] + fill
        limit += 1 + limit // 4
    return order, done, log_det


@vector_kernel
def _substitute(A: Array, order: Array, done: int, core: Array, W: Array) -> None:
    """Extend the inverse from the core to the eliminated variables, last first (Takahashi)."""
    p = len(A)
    for i in range(p if done else 0):
        for j in range(p):
            W[i, j] = 0.0
    for a in range(len(core)):
        for b in range(a + 1):
            W[order[done + a], order[done + b]] = W[order[done + b], order[done + a]] = core[a, b]
    for position in range(done - 1, -1, -1):
        v, own = order[position], 1.0
        row = W[v]
        for j in range(p):
            if A[v, j] != 0 and j != v:
                factor, other = A[v, j] / A[v, v], W[j]
                for k in range(p):
                    row[k] -= factor * other[k]
        for k in range(p):
            own -= A[v, k] * row[k]
        row[v] = own / A[v, v]
        for k in order[position + 1 :]:
            W[k, v] = row[k]


@inner_kernel
def copied(matrix: Array, copy: Array) -> Array:
    """Copy a square matrix. Assigning a slice would take longer to compile."""
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            copy[i, j] = matrix[i, j]
    return copy


@kernel
def solve_definite(H: Array, x: Array) -> float:
    """Overwrite x by ``inv(H) x``. Return ``x' inv(H) x``, which is infinite if H is singular."""
    if not is_finite(factorise(H, False)):
        return np.inf
    squares = 0.0
    for a in range(len(x)):
        rest = x[a]
        for b in range(a):
            rest -= H[a, b] * x[b]
        x[a] = rest / H[a, a]
        squares += x[a] ** 2
    for a in range(len(x) - 1, -1, -1):
        x[a] = own = x[a] / H[a, a]
        for b in range(a):
            x[b] -= H[a, b] * own
    return squares
