"""Block coordinate ascent on the dual: maximise ``log det W``, with W - S in the dual ball.

Each update of a row of W also yields that row of T. The two triangles of T agree only in the limit,
so they are reconciled at the end, and the result is tested like any other answer.
"""

from collections.abc import Iterator

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.jit import kernel
from pdrcon.model import linalg
from pdrcon.model.certificate import ERROR_PER_TOL
from pdrcon.solvers.existence import shrunk_covariance
from pdrcon.solvers.kernels import inverse, minimise_pair
from pdrcon.solvers.newton.products import violations
from pdrcon.solvers.rows import single, twins
from pdrcon.solvers.task import Solution, Task

# A row is solved to this share of the last sweep's change.
_INNER_ACCURACY, _LAST_DIGITS = 0.008, 1e-15
_REVIEW_EVERY, _MOST_RELAXATION = 3, 1.7
# The answer is first tested once a sweep changes W by this multiple of the tolerance.
_TEST_AT, _MARGIN = 2.0, 0.3
# Sweeps are given up if this many do not halve the change.
_STALLED_AFTER = 12


def iterate(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    """Sweep until the answer passes, or until that looks hopeless. Overwrites `start`."""
    T = start
    inverted = inverse(T) if np.count_nonzero(T) > len(T) else None
    if inverted is not None and (verdict := _tested(task, T, inverted[0], tol))[1] <= 1:
        yield Solution(T, "rows", verdict[0], 1.0, inverted)
        return
    W = _first_dual(task, None if inverted is None else inverted[0])
    yield Solution(T, "rows", np.inf, 1.0)
    S, A, B, p = task.S, task.penalty.lasso, task.penalty.fusion, len(T)
    unit, fuses = 1 / np.sqrt(W.diagonal()), task.penalty.fuses
    room = np.empty(4 * p * p if fuses else p * p)  # Only the part that is used takes memory.
    change, test_at, best, waited = 1.0, _TEST_AT * tol, np.inf, 0

    relaxation, changes = 1.0, list[float]()

    while True:
        accuracy = max(_INNER_ACCURACY * min(change, 1.0), _LAST_DIGITS)
        relaxation = _relaxation(relaxation, changes)
        if fuses:
            change = twins.sweep(W, T, S, A, B, unit, room, accuracy, relaxation)
        else:
            change = single.sweep(W, T, S, A, unit, room, accuracy, relaxation)
        changes.append(change)
        best, waited = (change, 0) if change < best / 2 else (best, waited + 1)
        if np.isnan(change) or waited > _STALLED_AFTER:
            return
        if change > test_at:
            yield Solution(T, "rows", change, relaxation)
            continue

        _reconcile(T, B)
        if (inverted := inverse(T)) is None:
            return
        residual, excess = _tested(task, T, inverted[0], tol)
        yield Solution(T, "rows", residual, relaxation, inverted if excess <= 1 else None)
        if excess <= 1 or change < _LAST_DIGITS:
            return
        test_at = _MARGIN * change / excess


def _tested(task: Task, T: Array, W: Array, tol: float) -> tuple[float, float]:
    """Return the KKT residual, and the factor by which the answer misses the tolerance."""
    residual, norm = violations(task, T, W)
    return residual, max(residual, norm / ERROR_PER_TOL) / tol


def _relaxation(present: float, changes: list[float]) -> float:
    """Choose the over-relaxation by Young's formula, from the rate of the last sweeps."""
    if len(changes) < _REVIEW_EVERY or len(changes) % _REVIEW_EVERY:
        return present
    rate = changes[-1] / changes[-2]
    if not 0 < rate < 1:
        return 1 + (present - 1) / 2
    plain_rate = min((rate + present - 1) ** 2 / (rate * present**2), 1.0)
    best = 2 / (1 + np.sqrt(1 - plain_rate))
    return float(min(best, _MOST_RELAXATION))


def _first_dual(task: Task, warm: Array | None) -> Array:
    """Return a point of the dual ball: near the inverse of a warm start, or else near S."""
    S, penalty = task.S, task.penalty
    variances = penalty.diagonal_variances(S)
    if warm is not None:
        W = _nearest_dual(warm, S, penalty.lasso, penalty.fusion)
        if not penalty.fuses:
            np.fill_diagonal(W, variances)
        if linalg.log_det(W) > -np.inf:
            return W
    if penalty.lasso.diagonal().min() == 0:
        return shrunk_covariance(task)
    W = S.copy()
    np.fill_diagonal(W, S.diagonal() + penalty.lasso.diagonal())
    return W


@kernel
def _nearest_dual(W: Array, S: Array, A: Array, B: Array) -> Array:
    """Project W - S on the dual ball, in place. That leaves what the proximal map takes away."""
    p, q = len(W), len(W) // 2
    for i in range(q):
        for j in range(p):
            r, c = i + q, j + q if j < q else j - q
            a, b = W[i, j] - S[i, j], W[r, c] - S[r, c]
            x, y = minimise_pair(1.0, 1.0, 0.0, a, b, A[i, j], A[r, c], B[i, j])
            W[i, j], W[r, c] = W[i, j] - x, W[r, c] - y
    return W


@kernel
def _reconcile(T: Array, B: Array) -> None:
    """Average the two triangles, and keep each zero and tie that either has."""
    q = len(T) // 2
    for i in range(q):
        for shift in (0, q):
            for j in range(i, q):
                c, r, d = j + shift, i + q, j + q - shift
                if T[i, c] == T[c, i] == T[r, d] == T[d, r] == 0:
                    continue
                x = (T[i, c] + T[c, i]) / 2 if T[i, c] and T[c, i] else 0.0
                y = (T[r, d] + T[d, r]) / 2 if T[r, d] and T[d, r] else 0.0
                if B[i, c] > 0 and (T[i, c] == T[r, d] or T[c, i] == T[d, r]):
                    x = y = (x + y) / 2
                T[i, c] = T[c, i] = x
                T[r, d] = T[d, r] = y
