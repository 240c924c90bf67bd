"""A sweep with fusion, in which the rows of a variable and of its twin are updated together.

Let K be the pair's own 2 x 2 block of T, V its inverse, and X minus the rest of its two columns.
They minimise ``tr(V X' W X) - 2 <S, X> + tr(S K) - log det K`` plus their penalty, which is convex.
The new rows of W are then ``W X V``, and ``V + V X' W X V`` on the pair itself.

An active set of k places lists k rows of the first column, and then their twins in the second.
A symmetric 2 x 2 matrix is the triple of its first, its last and its off-diagonal entry.
"""

from typing import TypeAlias

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.jit import inner_kernel, kernel, pasted_kernel
from pdrcon.solvers.kernels import is_finite, minimise_pair, soft
from pdrcon.solvers.rows.single import (
    NEIGHBOURS,
    admit,
    combine,
    every_row,
    gather,
    mirror,
    relax_row,
    row_of,
)

Triple: TypeAlias = tuple[float, float, float]
Weights: TypeAlias = tuple[Array, Array, Array]
"""The lasso of both rows, and the fusion of the first."""

_MOST_ROUNDS, _MOST_PASSES, _MOST_HALVINGS = 30, 500, 30
# No single step may shrink the determinant of K by more, or scale K by more.
_LARGEST_FACTOR = 4.0


@pasted_kernel
def sweep(
    W: Array,
    T: Array,
    S: Array,
    A: Array,
    B: Array,
    unit: Array,
    room: Array,
    accuracy: float,
    relaxation: float,
) -> float:
    """Update each pair of rows of W and T. Return the largest change, or NaN on a breakdown."""
    p, q, largest = len(W), len(W) // 2, 0.0
    everyone, rows = every_row(p), np.empty(2 * p, np.uint32)
    places, X = np.empty(p, np.uint32), np.empty((2, p))
    targets, excess = np.empty((2, p)), np.empty(p)
    for j in range(q):
        i, first, k = j + q, j - j % NEIGHBOURS, 0
        K = T[j, j], T[i, i], T[j, i]
        T[j, j] = T[i, i] = T[j, i] = T[i, j] = 0.0
        for m in range(p):
            n = m + q if m < q else m - q
            if T[j, m] != 0 or T[i, n] != 0:
                places[k], X[0, k], X[1, k] = m, -T[j, m], -T[i, n]
                T[j, m] = T[i, n] = 0.0
                k += 1

        V = Q = K
        weights = row_of(A, j, p), row_of(A, i, p), row_of(B, j, p)
        for turn in range(_MOST_ROUNDS):
            for a in range(k):
                rows[a], rows[k + a] = places[a], (places[a] + q) % p
            mirror(W, rows[: 2 * k], first, j)
            mirror(W, rows[: 2 * k], first + q, i)
            block = gather(W, rows[: 2 * k], room)
            K, Q = _solve_pair(block, rows[: 2 * k], X, K, j, S, weights, unit, accuracy)
            V = _inverse(K)
            combine(W, rows[:k], X[0], targets[0])
            combine(W, rows[k : 2 * k], X[1], targets[1])
            for m in range(p):
                u, v = targets[0, m], targets[1, m]
                targets[0, m], targets[1, m] = V[0] * u + V[2] * v, V[2] * u + V[1] * v
            _violations(excess, targets, j, S, weights, unit)
            more = admit(places, k, excess, accuracy)
            if more == k or turn + 1 == _MOST_ROUNDS:
                break
            for a in range(k, more):
                X[0, a] = X[1, a] = 0.0
            k = more

        if not (V[0] > 0 and is_finite(Q[0] + Q[1])):
            return np.nan
        T[j, j], T[i, i], T[j, i], T[i, j] = K[0], K[1], K[2], K[2]
        for a in range(k):
            T[j, rows[a]], T[i, rows[k + a]] = 0.0 - X[0, a], 0.0 - X[1, a]
        targets[0, j], targets[1, i] = V[0] + Q[0], V[1] + Q[1]
        targets[0, i] = targets[1, j] = V[2] + Q[2]

        last = min(first + NEIGHBOURS, q)
        for side in range(2):
            own = j + side * q
            change = relax_row(W[own], targets[side], unit, relaxation)
            largest = max(largest, change * unit[own] ** 2)
        for own in (j, i):
            mirror(W, everyone[first:last], own, own + 1)
            mirror(W, everyone[first + q : last + q], own, own + 1)
        if j + 1 == last:
            mirror(W, everyone, first, last)
            mirror(W, everyone, first + q, last + q)
    return float(np.sqrt(largest))


@inner_kernel
def _solve_pair(
    block: Array,
    rows: Array,
    X: Array,
    K: Triple,
    j: int,
    S: Array,
    weights: Weights,
    unit: Array,
    tol: float,
) -> tuple[Triple, Triple]:
    """Descend on X in place, on K, and on their common scale. Return K and ``V X' W X V``."""
    k, i = len(rows) // 2, j + len(S) // 2
    own, other, fusion = weights
    s, lasso = (S[j, j], S[i, i], S[j, i]), (own[j], other[i], own[i])
    U = np.zeros((2, 2 * k))  # W X, on the active rows.
    for a in range(k):
        for b in range(2 * k):
            U[0, b] += X[0, a] * block[a, b]
            U[1, b] += X[1, a] * block[k + a, b]

    for _ in range(_MOST_PASSES):
        V, largest, linear = _inverse(K), 0.0, 0.0
        for a in range(k):
            m, n, x, y = rows[a], rows[k + a], X[0, a], X[1, a]
            hx, hy, hxy = V[0] * block[a, a], V[1] * block[k + a, k + a], V[2] * block[a, k + a]
            pull_x = S[j, m] - V[0] * U[0, a] - V[2] * U[1, a] + hx * x + hxy * y
            pull_y = S[i, n] - V[2] * U[0, k + a] - V[1] * U[1, k + a] + hy * y + hxy * x
            new_x, new_y = minimise_pair(hx, hy, hxy, pull_x, pull_y, own[m], other[n], fusion[m])
            X[0, a], X[1, a], dx, dy = new_x, new_y, new_x - x, new_y - y
            linear += (
                _cost(new_x, new_y, own[m], other[n], fusion[m]) - S[j, m] * new_x - S[i, n] * new_y
            )
            if dx != 0 or dy != 0:
                size = abs(dx) * hx * unit[m] * unit[j] + abs(dy) * hy * unit[n] * unit[i]
                largest = max(largest, size)
                for b in range(2 * k):
                    U[0, b] += dx * block[a, b]
                    U[1, b] += dy * block[k + a, b]

        xx = yy = xy = 0.0
        for a in range(k):
            xx, yy, xy = xx + X[0, a] * U[0, a], yy + X[1, a] * U[1, k + a], xy + X[0, a] * U[1, a]
        K, size = _step_block(K, (xx, yy, xy), s, lasso, fusion[j], (unit[j], unit[i]))

        # Along the ray through (X, K) the objective is a linear function less 2 log of the scale.
        slope = _trace(_inverse(K), (xx, yy, xy)) + 2 * linear + _trace(s, K)
        slope += _cost(K[0], K[1], lasso[0], lasso[1], fusion[j])
        slope += 2 * _cost(K[2], 0.0, lasso[2], 0.0, 0.0)
        factor = 2 / max(slope, 2 / _LARGEST_FACTOR)
        K = K[0] * factor, K[1] * factor, K[2] * factor
        for a in range(k):
            X[0, a], X[1, a] = X[0, a] * factor, X[1, a] * factor
        for b in range(2 * k):
            U[0, b], U[1, b] = U[0, b] * factor, U[1, b] * factor
        if not max(largest, size) > tol:
            break
    return K, _sandwich(_inverse(K), (xx * factor**2, yy * factor**2, xy * factor**2))


@kernel
def _step_block(
    K: Triple, M: Triple, s: Triple, lasso: Triple, fusion: float, unit: tuple[float, float]
) -> tuple[Triple, float]:
    """Take a proximal Newton step on K's diagonal, and then off it. Return K and their size."""
    V = _inverse(K)
    Q = _sandwich(V, M)
    hx, hy, hxy = V[0] * (V[0] + 2 * Q[0]), V[1] * (V[1] + 2 * Q[1]), V[2] * (V[2] + 2 * Q[2])
    a = V[0] + Q[0] - s[0] + hx * K[0] + hxy * K[1]
    b = V[1] + Q[1] - s[1] + hy * K[1] + hxy * K[0]
    x, y = minimise_pair(hx, hy, hxy, a - lasso[0], b - lasso[1], 0.0, 0.0, fusion)
    size = abs(x - K[0]) * hx * unit[0] ** 2 + abs(y - K[1]) * hy * unit[1] ** 2
    K = _towards(K, (x, y, K[2]))

    V = _inverse(K)
    Q = _sandwich(V, M)
    h = V[0] * (V[1] + Q[1]) + V[1] * Q[0] + V[2] * (V[2] + 2 * Q[2])
    z = soft(V[2] + Q[2] - s[2] + h * K[2], lasso[2]) / h
    return _towards(K, (K[0], K[1], z)), max(size, abs(z - K[2]) * h * unit[0] * unit[1])


@kernel
def _towards(K: Triple, wanted: Triple) -> Triple:
    """Halve a step until it keeps K well inside the positive definite matrices."""
    least = (K[0] * K[1] - K[2] ** 2) / _LARGEST_FACTOR
    for _ in range(_MOST_HALVINGS):
        if wanted[0] > 0 and wanted[0] * wanted[1] - wanted[2] ** 2 > least:
            return wanted
        wanted = (K[0] + wanted[0]) / 2, (K[1] + wanted[1]) / 2, (K[2] + wanted[2]) / 2
    return K


@kernel
def _inverse(K: Triple) -> Triple:
    scale = 1 / (K[0] * K[1] - K[2] ** 2)
    return K[1] * scale, K[0] * scale, -K[2] * scale


@kernel
def _sandwich(V: Triple, M: Triple) -> Triple:
    return (
        V[0] * (V[0] * M[0] + 2 * V[2] * M[2]) + V[2] ** 2 * M[1],
        V[1] * (V[1] * M[1] + 2 * V[2] * M[2]) + V[2] ** 2 * M[0],
        V[2] * (V[0] * M[0] + V[1] * M[1] + V[2] * M[2]) + V[0] * V[1] * M[2],
    )


@kernel
def _trace(M: Triple, N: Triple) -> float:
    return M[0] * N[0] + M[1] * N[1] + 2 * M[2] * N[2]


@kernel
def _cost(x: float, y: float, u: float, v: float, w: float) -> float:
    """Return the penalty of two twins. An infinite weight on a zero costs nothing."""
    return (
        (u * abs(x) if x else 0.0)
        + (v * abs(y) if y else 0.0)
        + (w * abs(x - y) if x != y else 0.0)
    )


@inner_kernel
def _violations(
    excess: Array, targets: Array, j: int, S: Array, weights: Weights, unit: Array
) -> None:
    """Fill in how far each place is outside its hexagon of the dual ball."""
    q = len(S) // 2
    i = j + q
    for own in (0, q):
        other = q - own
        s, t, x, y = S[j, own:], S[i, other:], targets[0, own:], targets[1, other:]
        u, v, w, outcome = weights[0][own:], weights[1][other:], weights[2][own:], excess[own:]
        first, second = unit[own:], unit[other:]
        for m in range(q):
            a, b = s[m] - x[m], t[m] - y[m]
            outside = max(max(abs(a) - u[m], abs(b) - v[m]) - w[m], abs(a + b) - u[m] - v[m])
            outcome[m] = outside * max(first[m] * unit[j], second[m] * unit[i])
    excess[j] = excess[i] = 0.0
