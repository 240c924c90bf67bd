"""A sweep without fusion, in which each row is a lasso regression on the rest of W.

Writing a column of a large matrix is slow. So a new row is mirrored into its column only together
with those of its neighbours, and a row that is read before then is brought up to date first.
"""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.jit import inner_kernel, pasted_kernel
from pdrcon.solvers.kernels import is_finite, soft, solve_definite

NEIGHBOURS = 16
# While the violations outnumber the active set, only those over this share of the worst come in.
_ADMITTED_SHARE, _FEW = 0.5, 8

_MOST_ROUNDS, _MOST_PASSES = 30, 500


@inner_kernel
def row_of(weights: Array, j: int, p: int) -> Array:
    """Return a row of flat weights. Those that are constant along each diagonal have 2p - 1."""
    start = j * p if len(weights) == p * p else p - 1 - j
    return weights[start : start + p]


@inner_kernel
def every_row(p: int) -> Array:
    """List the rows. `np.arange` would take longer to compile."""
    rows = np.empty(p, np.uint32)
    for i in range(p):
        rows[i] = i
    return rows


@inner_kernel
def mirror(W: Array, rows: Array, first: int, last: int) -> None:
    """Give these rows their entries of the rows from `first` to before `last`."""
    for i in rows:
        for j in range(first, last):
            W[i, j] = W[j, i]


@inner_kernel
def gather(W: Array, rows: Array, room: Array) -> Array:
    """Return the block of W on these rows and columns, laid out in the vector `room`."""
    k = len(rows)
    block = room[: k * k].reshape(k, k)
    for a in range(k):
        row = W[rows[a]]
        for b in range(k):
            block[a, b] = row[rows[b]]
    return block


@inner_kernel
def combine(W: Array, rows: Array, weights: Array, total: Array) -> None:
    """Set `total` to the weighted sum of these rows. Four at a time saves most of the writes."""
    total[:] = 0
    whole = len(rows) - len(rows) % 4
    for a in range(0, whole, 4):
        r, s, t, u = W[rows[a]], W[rows[a + 1]], W[rows[a + 2]], W[rows[a + 3]]
        b, c, d, e = weights[a], weights[a + 1], weights[a + 2], weights[a + 3]
        for m in range(len(total)):
            total[m] += b * r[m] + c * s[m] + d * t[m] + e * u[m]
    for a in range(whole, len(rows)):
        r, b = W[rows[a]], weights[a]
        for m in range(len(total)):
            total[m] += b * r[m]


@inner_kernel
def relax_row(row: Array, target: Array, unit: Array, relaxation: float) -> float:
    """Move a row to its target, or beyond. Return the squared length of the way there."""
    squares = 0.0
    for m in range(len(row)):
        step = target[m] - row[m]
        squares += (step * unit[m]) ** 2
        row[m] += relaxation * step
    return squares


@inner_kernel
def admit(active: Array, k: int, excess: Array, tol: float) -> int:
    """Append to the k active places those whose `excess` is over tol. Return their new number."""
    for a in range(k):
        excess[active[a]] = 0.0
    count = 0
    for m in range(len(excess)):
        count += excess[m] > tol
    if count > max(k, _FEW):
        for m in range(len(excess)):
            tol = max(tol, _ADMITTED_SHARE * excess[m])
    for m in range(len(excess) if count else 0):
        if excess[m] > tol:
            active[k], k = m, k + 1
    return k


@pasted_kernel
def sweep(
    W: Array,
    T: Array,
    S: Array,
    A: Array,
    unit: Array,
    room: Array,
    accuracy: float,
    relaxation: float,
) -> float:
    """Update each row of W and of T in turn. Return the largest change, or NaN on a breakdown."""
    p, largest = len(W), 0.0
    everyone, active = every_row(p), np.empty(p, np.uint32)
    beta, target, excess = np.empty(p), np.empty(p), np.empty(p)
    for j in range(p):
        first, k, scale = j - j % NEIGHBOURS, 0, -1 / T[j, j]
        T[j, j], weights = 0.0, row_of(A, j, p)
        for m in range(p):
            if T[j, m] != 0 or (weights[m] == 0 and m != j):
                active[k], beta[k], T[j, m] = m, T[j, m] * scale, 0.0
                k += weights[m] < np.inf

        tol = accuracy / unit[j]
        for turn in range(_MOST_ROUNDS):
            mirror(W, active[:k], first, j)
            _regress(gather(W, active[:k], room), active[:k], beta, S[j], weights, unit, tol)
            combine(W, active[:k], beta, target)
            for m in range(p):
                excess[m] = (abs(S[j, m] - target[m]) - weights[m]) * unit[m]
            excess[j], target[j] = 0.0, S[j, j] + weights[j]
            more = admit(active, k, excess, tol)
            if more == k or turn + 1 == _MOST_ROUNDS:
                break
            beta[k:more], k = 0.0, more

        variance = target[j]
        for a in range(k):
            variance -= beta[a] * target[active[a]]
        if not variance > 0:
            return np.nan
        T[j, j] = 1 / variance
        for a in range(k):
            T[j, active[a]] = 0.0 - beta[a] / variance

        last = min(first + NEIGHBOURS, p)
        largest = max(largest, relax_row(W[j], target, unit, relaxation) * unit[j] ** 2)
        mirror(W, everyone[first:last], j, j + 1)
        if j + 1 == last:
            mirror(W, everyone, first, last)
    return float(np.sqrt(largest))


@inner_kernel
def _regress(
    block: Array, active: Array, beta: Array, s: Array, weights: Array, unit: Array, tol: float
) -> None:
    """Minimise ``b' block b / 2 - s' b + sum(weights |b|)`` by coordinate descent, in place."""
    k = len(active)
    if _least_squares(block, active, beta, s, weights):
        return
    residual, inverse = np.empty(k), np.empty(k)
    for a in range(k):
        fitted = 0.0
        for b in range(k):
            fitted += block[a, b] * beta[b]
        residual[a], inverse[a] = s[active[a]] - fitted, 1 / block[a, a]
    for _ in range(_MOST_PASSES):
        largest = 0.0
        for a in range(k):
            new = soft(residual[a] + block[a, a] * beta[a], weights[active[a]]) * inverse[a]
            step = new - beta[a]
            if step != 0:
                beta[a] = new
                largest = max(largest, abs(step) * block[a, a] * unit[active[a]])
                for b in range(k):
                    residual[b] -= step * block[a, b]
        if not largest > tol:
            return


@inner_kernel
def _least_squares(block: Array, active: Array, beta: Array, s: Array, weights: Array) -> bool:
    """Solve exactly if no weight is positive, as in an MLE, and say whether that is so.

    There nothing keeps the block from being nearly singular, and coordinate descent would crawl.
    """
    for m in active:
        if weights[m] > 0:
            return False
    for a in range(len(active)):
        beta[a] = s[active[a]]
    if not is_finite(solve_definite(block, beta[: len(active)])):
        beta[0] = np.nan
    return True
