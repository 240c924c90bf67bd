"""A whole fit in one compiled call: screen, sweep, invert and certify.

The sweeps maximise ``log det W``, with W - S in the dual ball. Each update of a row of W also
yields that row of T. The two triangles of T agree only in the limit, so they are reconciled before
a test. A and B are flat weights, as `row_of` takes them. Without fusion B is None, and numba then
compiles nothing of the twins.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.interrupts import checkpoint, pressed
from pdrcon.base.jit import inner_kernel, pasted_kernel, ticks, vector_kernel
from pdrcon.model.certificate import ERROR_PER_TOL, Certificate
from pdrcon.model.duality import CANCELLING
from pdrcon.model.graph import FREE, TIED
from pdrcon.solvers.kernels import copied, factorise, invert, is_finite, soft, twin_step
from pdrcon.solvers.rows import single, twins
from pdrcon.solvers.rows.single import row_of
from pdrcon.solvers.screening import OVER_ROUNDING
from pdrcon.solvers.task import Settings, Solution, Step, Task

# A row is solved to this share of the last sweep's change.
_INNER_ACCURACY, _LAST_DIGITS = 0.008, 1e-15
_REVIEW_EVERY, _MOST_RELAXATION = 3, 1.7
# The answer is first tested once a sweep changes W by this multiple of the tolerance.
_TEST_AT, _MARGIN = 2.0, 0.3
# Sweeps are given up if this many do not halve the change.
_STALLED_AFTER = 12
# Where edges have no lasso, as in an MLE, W starts from S and this share of its variances. Its rows
# are then solved exactly, which bears more relaxation, and Newton's method is a dearer way out.
_FIRST_RIDGE, _MOST_FREE_RELAXATION, _FREE_STALLED_AFTER = 1e-6, 1.9, 24
_CERTIFIED, _AT_THE_LIMIT, _GIVEN_UP = range(3)
# The places of the figures of a certificate. The last is the sum of the sizes of the trace's terms.
_LOSS, _PENALTY, _GAP, _RESIDUAL, _TRACE = range(5)
# The log has a row for each sweep: its part, number, residual, relaxation and time.
_LOG_COLUMNS, _FIRST_LOG = 5, 64
_EPS = float(np.finfo(float).eps)


class _Limits(NamedTuple):
    tol: float
    max_iter: int
    screens: bool
    stop: bytearray


def solve(task: Task, warm: Array | None, settings: Settings, screens: bool) -> Solution:
    """Solve a task in normal form. An answer without a certificate is left to Newton's method."""
    began, p = time.perf_counter(), len(task.S)
    A, B = _flat(task.penalty.lasso), _flat(task.penalty.fusion)
    S = task.S if task.S.flags.c_contiguous else read_only(task.S.copy())
    start = np.empty((0, 0)) if warm is None else np.array(warm, order="C")
    T, codes, figures = np.zeros((p, p)), np.zeros((p, p), np.int8), np.zeros(_TRACE + 1)
    # Half, so that two answers agree to the tolerance too.
    limits = _Limits(settings.tol / 2, settings.max_iter, screens, pressed())
    ending, log = _fit(S, A, B if B.any() else None, start, limits, T, codes, figures)
    checkpoint()

    loss, penalty, gap, residual, trace = figures.tolist()
    history = _history(log.tolist(), time.perf_counter() - began)
    answer = Solution(T, "rows", history=history, hit_limit=ending == _AT_THE_LIMIT)
    if ending != _CERTIFIED or trace >= CANCELLING * p:
        return answer
    certificate = Certificate(loss + penalty, gap, residual, settings.tol)
    return answer._replace(loss=loss, certificate=certificate, codes=codes)


def _flat(weights: Array) -> Array:
    if weights.strides[0] < 0:  # It is a view of one row of numbers.
        return np.concatenate((weights[:0:-1, 0], weights[0]))
    return np.require(weights, requirements=["C", "W"]).ravel()


def _history(log: list[list[float]], seconds: float) -> tuple[Step, ...]:
    """Share a call's time out by the kernel's own clock."""
    if not log:
        return (Step(0, 0, "closed form", 0.0, 0.0, seconds),)
    unit = seconds / max(log[-1][-1], 1.0)
    return tuple(Step(int(a), int(k), "rows", r, step, t * unit) for a, k, r, step, t in log)


@vector_kernel
def _fit(
    S: Array,
    A: Array,
    B: Array | None,
    warm: Array,
    limits: _Limits,
    T: Array,
    codes: Array,
    figures: Array,
) -> tuple[int, Array]:
    """Solve each component in turn, and add up their figures. Return the worst ending and a log."""
    p, began, ending, number = len(S), ticks(), _CERTIFIED, 0
    log, logged = np.empty((_FIRST_LOG, _LOG_COLUMNS)), 0
    is_seen, members = np.zeros(p, np.bool_), np.empty(p, np.int64)
    is_symmetric = limits.screens and _is_symmetric(S, A, B)
    for first in range(p if B is None else p // 2):
        if is_seen[first]:
            continue
        n, has_edges = _component(S, A, B, first, limits.screens, is_seen, members)
        own = members[:n]
        if not has_edges:
            ending = max(ending, _without_edges(S, A, B, own, is_symmetric, T, codes, figures))
            continue
        block = _block(warm, own) if len(warm) else np.zeros((n, n))
        lasso, fusion = _weights_on(A, own, p), _weights_on(B, own, p)
        # The parts' errors add up in squares.
        tol, found = limits.tol * np.sqrt(n / p), np.zeros(len(figures))
        end, steps = _sweeps(_block(S, own), lasso, fusion, is_symmetric, block, tol, limits, found)
        _put(block, own, fusion, T, codes)
        for k in range(len(figures)):
            figures[k] = max(figures[k], found[k]) if k == _RESIDUAL else figures[k] + found[k]
        for k in range(len(steps)):
            log = _with_room(log, logged)
            log[logged, 0], log[logged, 1], log[logged, 2] = number, k, steps[k, 2]
            log[logged, 3], log[logged, 4] = steps[k, 3], (steps[k, 4] - began) % 2.0**32
            logged += 1
        ending, number = max(ending, end), number + 1
    return ending, log[:logged]


@inner_kernel
def _with_room(log: Array, used: int) -> Array:
    if used < len(log):
        return log
    longer = np.empty((2 * used, _LOG_COLUMNS))
    for k in range(used):
        for column in range(_LOG_COLUMNS):
            longer[k, column] = log[k, column]
    return longer


@inner_kernel
def _at(weights: Array, i: int, j: int, p: int) -> float:
    return float(weights[(i * p if len(weights) == p * p else p - 1 - i) + j])


@inner_kernel
def _mate(i: int, p: int) -> int:
    return i + p // 2 if i < p // 2 else i - p // 2


@inner_kernel
def _is_symmetric(S: Array, A: Array, B: Array | None) -> bool:
    """Say whether the paper's symmetry theorem ties all twins."""
    if B is None:
        return False
    p = len(S)
    for j in range(p // 2):
        own, other, fusion = row_of(A, j, p), row_of(A, j + p // 2, p), row_of(B, j, p)
        for m in range(p):
            is_tied = abs(S[j, m] - S[j + p // 2, _mate(m, p)]) <= 2 * OVER_ROUNDING * fusion[m]
            if not (is_tied or own[m] == np.inf) or own[m] != other[_mate(m, p)]:
                return False
    return True


@inner_kernel
def _component(
    S: Array, A: Array, B: Array | None, first: int, screens: bool, is_seen: Array, members: Array
) -> tuple[int, bool]:
    """List a component breadth first, so that neighbours lie close, and then any twins.

    Zero is optimal between components exactly when the proximal map of S vanishes there. Return the
    number of members, and whether they have any edge.
    """
    p, size, done, has_edges = len(S), 1, 0, not screens
    members[0], is_seen[first] = first, True
    while done < size:
        j, done = members[done], done + 1
        own = row_of(A, j, p)
        for m in range(p):
            is_joined, node = abs(S[j, m]) > own[m], m
            if B is not None:
                i, n = j + p // 2, _mate(m, p)
                if is_joined or abs(S[i, n]) > _at(A, i, n, p):
                    u, v, w = own[m], _at(A, i, n, p), _at(B, j, m, p)
                    is_alone = max(abs(S[j, m]) - u, abs(S[i, n]) - v) > w
                    is_joined = is_alone or abs(S[j, m] + S[i, n]) > u + v
                node = min(m, n)
            if (is_joined or not screens) and m != j:
                has_edges = True
                if not is_seen[node]:
                    members[size], is_seen[node] = node, True
                    size += 1
    if B is None:
        return size, has_edges
    for k in range(size):
        members[size + k] = members[k] + p // 2
    return 2 * size, has_edges


@inner_kernel
def _without_edges(
    S: Array,
    A: Array,
    B: Array | None,
    own: Array,
    is_symmetric: bool,
    T: Array,
    codes: Array,
    figures: Array,
) -> int:
    """Give a variable, or a pair, its best diagonal. Fused variances have fused reciprocals."""
    p, fusion = len(S), 0.0
    if B is not None:
        fusion = _at(B, own[0], own[0], p)
    slack = np.inf if is_symmetric else fusion
    mean = 0.0  # It is worked out once, so that rounding cannot part two twins.
    for i in own:
        mean += (S[i, i] + _at(A, i, i, p)) / len(own)
    for i in own:
        alone = S[i, i] + _at(A, i, i, p)
        variance = min(max(mean, alone - slack), alone + slack)
        if not variance > 0:
            return _GIVEN_UP
        T[i, i] = 1 / variance
        figures[_LOSS] += S[i, i] / variance + np.log(variance)
        figures[_PENALTY] += 1 - S[i, i] / variance
        figures[_GAP] += _EPS**2
    for i in own:
        codes[i, i] = TIED if fusion > 0 and T[own[0], own[0]] == T[own[-1], own[-1]] else FREE
    return _CERTIFIED


@inner_kernel
def _block(matrix: Array, own: Array) -> Array:
    return single.gather(matrix, own, np.empty(len(own) ** 2))


@inner_kernel
def _weights_on(weights: Array | None, own: Array, p: int) -> Any:
    if weights is None:
        return None
    n = len(own)
    if len(weights) == p * p:
        return _block(weights.reshape(p, p), own).reshape(n * n)
    part = np.empty(2 * n - 1)
    for k in range(len(part)):
        part[k] = weights[p - 1 if k == n - 1 else 0]
    return part


@inner_kernel
def _put(block: Array, own: Array, B: Array | None, T: Array, codes: Array) -> None:
    """Write a part's answer, and its zeros and ties, into the whole."""
    n = len(own)
    for a in range(n):
        for b in range(n):
            if block[a, b] != 0:
                code = FREE
                if B is not None:
                    is_equal = block[a, b] == block[_mate(a, n), _mate(b, n)] and b != _mate(a, n)
                    code = TIED if is_equal and _at(B, a, b, n) > 0 else FREE
                T[own[a], own[b]], codes[own[a], own[b]] = block[a, b], code


@pasted_kernel
def _sweeps(
    S: Array,
    A: Array,
    B: Array | None,
    is_symmetric: bool,
    T: Array,
    tol: float,
    limits: _Limits,
    figures: Array,
) -> tuple[int, Array]:
    """Sweep a part until its answer passes, or that looks hopeless. T is a warm start, or zero."""
    p, log = len(S), np.empty((_FIRST_LOG, _LOG_COLUMNS))
    # Only the part of the room that is used takes memory.
    W, inverse, room = np.empty((p, p)), np.empty((p, p)), np.empty(4 * p * p)
    unit, ties = np.empty(p), _sweeping_weights(B, is_symmetric)
    change, last, test_at, best, waited = 1.0, 1.0, _TEST_AT * tol, np.inf, 0
    relaxation, accuracy, is_due, shrink = 1.0, 1.0, T[0, 0] > 0, _most_shrinkage(S, A)
    most_relaxation = _MOST_FREE_RELAXATION if shrink == 0 else _MOST_RELAXATION
    patience = _FREE_STALLED_AFTER if shrink == 0 else _STALLED_AFTER
    for k in range(limits.max_iter + 1):
        excess = np.inf
        if is_due:
            excess = _certify(S, A, B, T, inverse, room[: p * p].reshape(p, p), figures) / tol
        log = _with_room(log, k)
        log[k, 2] = figures[_RESIDUAL] if is_due else change if k else np.inf
        log[k, 3], log[k, 4] = relaxation, ticks()
        if excess <= 1 or k == limits.max_iter:
            return _CERTIFIED if excess <= 1 else _AT_THE_LIMIT, log[: k + 1]
        if k == 0:
            is_warm = is_finite(figures[_LOSS]) and is_due
            _start(S, A, ties, T, inverse, is_warm, shrink, W, room, unit)
        elif is_due:
            test_at = _MARGIN * max(change, accuracy) / excess
        is_at_rest = max(change, accuracy) <= _LAST_DIGITS
        is_spent = k > 0 and is_due and (is_at_rest or not is_finite(figures[_LOSS]))
        if is_spent or np.isnan(change) or waited > patience or limits.stop[0]:
            return _GIVEN_UP, log[: k + 1]

        if k >= _REVIEW_EVERY and k % _REVIEW_EVERY == 0:
            relaxation = min(_relaxation(relaxation, change / last), most_relaxation)
        accuracy, last = max(_INNER_ACCURACY * min(change, 1.0), _LAST_DIGITS), change
        change = _sweep(W, T, S, A, ties, unit, room, accuracy, relaxation)
        best, waited = (change, 0) if change < best / 2 else (best, waited + 1)
        is_due = change <= test_at
        if is_due:
            _reconcile(T, ties)
    return _GIVEN_UP, log


@inner_kernel
def _sweeping_weights(B: Array | None, is_symmetric: bool) -> Array | None:
    """Force the ties that the symmetry theorem promises, so that rounding cannot undo one."""
    if B is None:
        return None
    forced = np.empty(len(B)) if is_symmetric else B
    for k in range(len(B) if is_symmetric else 0):
        forced[k] = np.inf
    return forced


@inner_kernel
def _sweep(
    W: Array,
    T: Array,
    S: Array,
    A: Array,
    B: Array | None,
    unit: Array,
    room: Array,
    accuracy: float,
    relaxation: float,
) -> float:
    if B is None:
        return single.sweep(W, T, S, A, unit, room, accuracy, relaxation)
    return twins.sweep(W, T, S, A, B, unit, room, accuracy, relaxation)


@inner_kernel
def _relaxation(present: float, rate: float) -> float:
    """Choose the over-relaxation by Young's formula, from the rate of the last sweeps."""
    if not 0 < rate < 1:
        return 1 + (present - 1) / 2
    plain_rate = min((rate + present - 1) ** 2 / (rate * present**2), 1.0)
    return 2 / (1 + math.sqrt(1 - plain_rate))


@inner_kernel
def _most_shrinkage(S: Array, A: Array) -> float:
    """Return the share by which the lasso lets S shrink, or -1 if every vertex has a lasso.

    Without one, S may be singular, and only shrinking makes it a positive definite start.
    """
    p, shrink, is_bare = len(S), 1.0, False
    for i in range(p):
        is_bare = is_bare or _at(A, i, i, p) == 0
    for i in range(p if is_bare else 0):
        for j in range(p):
            if i != j and abs(S[i, j]) * shrink > _at(A, i, j, p):
                shrink = _at(A, i, j, p) / abs(S[i, j])
    return shrink if is_bare else -1.0


@inner_kernel
def _start(
    S: Array,
    A: Array,
    B: Array | None,
    T: Array,
    inverse: Array,
    is_warm: bool,
    shrink: float,
    W: Array,
    room: Array,
    unit: Array,
) -> None:
    """Put W into the dual ball: near the inverse of a warm start, or else near S."""
    p, is_near = len(S), is_warm
    if is_warm:
        # What the proximal map takes away is the projection on the ball.
        for i in range(p):
            for j in range(p):
                W[i, j] = inverse[i, j] - _excess(inverse, S, A, B, i, j)
            if B is None:
                W[i, i] = S[i, i] + _at(A, i, i, p)
        is_near = is_finite(factorise(copied(W, room[: p * p].reshape(p, p)), False))
    kept, raised = 1 - max(shrink, 0.0), 1 + _FIRST_RIDGE * (shrink == 0)
    for i in range(p):
        for j in range(0 if is_near else p):
            W[i, j] = S[i, j] * kept if i != j else S[i, i] * raised + _at(A, i, i, p)
        unit[i] = 1 / np.sqrt(W[i, i])
    for i in range(0 if is_warm else p):
        for j in range(p if T[i, i] else 0):
            T[i, j] = 0.0
        variance = W[i, i]
        if B is not None and _at(B, i, i, p) == np.inf:  # A sweep cannot start off a forced tie.
            variance = (variance + W[_mate(i, p), _mate(i, p)]) / 2
        T[i, i] = 1 / variance


@inner_kernel
def _excess(W: Array, S: Array, A: Array, B: Array | None, i: int, j: int) -> float:
    p = len(S)
    if B is None:
        return soft(W[i, j] - S[i, j], _at(A, i, j, p))
    r, c = _mate(i, p), _mate(j, p)
    u, v, w = _at(A, i, j, p), _at(A, r, c, p), _at(B, i, j, p)
    return twin_step(
        W[i, j] - S[i, j], W[r, c] - S[r, c], 1.0, 1.0, u, v, 0.0 if u == np.inf == w else w
    )


@inner_kernel
def _reconcile(T: Array, B: Array | None) -> None:
    """Average the two triangles, and keep each zero and tie that either has."""
    p = len(T)
    for i in range(p):
        for j in range(p):
            if T[i, j] == 0 or T[i, j] == T[j, i]:
                continue
            x = (T[i, j] + T[j, i]) / 2 if T[j, i] else 0.0
            if B is not None:
                r, c = _mate(i, p), _mate(j, p)
                y = (T[r, c] + T[c, r]) / 2 if T[r, c] and T[c, r] else 0.0
                if _at(B, i, j, p) > 0 and (T[i, j] == T[r, c] or T[j, i] == T[c, r]):
                    x = y = (x + y) / 2
                T[r, c] = T[c, r] = y
            T[i, j] = T[j, i] = x


@inner_kernel
def _certify(
    S: Array, A: Array, B: Array | None, T: Array, W: Array, scratch: Array, figures: Array
) -> float:
    """Work out the figures of `duality.assess`, by its cheap bound. Return the tol that they meet.

    Only an entry that is not zero, or whose gradient exceeds its lasso, adds anything.
    """
    p, log_det = len(S), invert(copied(T, scratch), W)
    figures[_LOSS] = figures[_RESIDUAL] = np.inf
    if not is_finite(log_det):
        return np.inf
    trace = sizes = penalty = slack = squares = residual = largest = inflation = 0.0
    for i in range(p):
        lasso, row_sum, t_row, w_row, s_row = row_of(A, i, p), 0.0, T[i], W[i], S[i]
        for j in range(p):
            if t_row[j] == 0 and abs(w_row[j] - s_row[j]) <= lasso[j] and not _has_twin(T, B, i, j):
                continue
            t, descent, length = T[i, j], W[i, j] - S[i, j], T[i, i] * T[j, j]
            z, apart, stepped_apart, fusion, violation = _step(S, A, B, T, W, i, j)
            G = (z - t) / length
            trace, sizes = trace + S[i, j] * t, sizes + abs(S[i, j] * t)
            penalty += _rise(lasso[j], 0.0, t) + _rise(fusion, 0.0, apart) / 2
            slack += _rise(lasso[j], z, t) + _rise(fusion, stepped_apart, apart) / 2
            slack -= (descent - G) * (t - z)
            squares, row_sum = squares + G * G * length, row_sum + abs(t) / np.sqrt(length)
            residual = max(residual, violation)
        largest, inflation = max(largest, row_sum), inflation + T[i, i] * W[i, i]
    r = largest * (np.sqrt(squares) + _EPS * inflation)
    gap = abs(slack) + r * r / (2 * (1 - r)) if r < 1 and is_finite(penalty) else np.inf
    figures[_LOSS], figures[_PENALTY], figures[_GAP] = trace - log_det, penalty, gap
    figures[_RESIDUAL], figures[_TRACE] = residual, sizes
    return max(residual, (gap + np.sqrt(gap * (gap + 2))) / ERROR_PER_TOL)


@inner_kernel
def _has_twin(T: Array, B: Array | None, i: int, j: int) -> bool:
    return B is not None and T[_mate(i, len(T)), _mate(j, len(T))] != 0


@inner_kernel
def _step(
    S: Array, A: Array, B: Array | None, T: Array, W: Array, i: int, j: int
) -> tuple[float, float, float, float, float]:
    """Take the proximal step at an entry.

    Return its end, the entry less its twin before and after, their fusion, and the KKT residual.
    """
    p, t, h = len(S), T[i, j], 1 / (T[i, i] * T[j, j])
    pull, u, size = h * t + (W[i, j] - S[i, j]), _at(A, i, j, p), np.sqrt(W[i, i] * W[j, j])
    if B is None:
        z = soft(pull, u) / h
        return z, 0.0, 0.0, 0.0, abs(z - t) * h / size
    r, c = _mate(i, p), _mate(j, p)
    k, v, w = 1 / (T[r, r] * T[c, c]), _at(A, r, c, p), _at(B, i, j, p)
    other = k * T[r, c] + (W[r, c] - S[r, c])
    z, y = twin_step(pull, other, h, k, u, v, w), twin_step(other, pull, k, h, v, u, w)
    if w > 0 and t == T[r, c] and z == y:
        h, size = h + k, size + np.sqrt(W[r, r] * W[c, c])
    return z, t - T[r, c], z - y, w, abs(z - t) * h / size


@inner_kernel
def _rise(weight: float, start: float, end: float) -> float:
    """Return ``weight (|end| - |start|)``, which is 0 where a constraint holds at both."""
    return weight * (abs(end) - abs(start)) if abs(end) != abs(start) else 0.0
