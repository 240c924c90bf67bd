"""The inner loops of the Newton method.

A working set is a list of entries from one triangle. Its `index` has the rows (row, column, mate),
where an entry fused to its twin has the twin next to it as its mate, and any other is its own mate.
Entries are grouped by the pair of rows (i, i'), so that two columns serve a whole group.
"""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.jit import kernel, vector_kernel
from pdrcon.solvers.kernels import minimise_pair, soft, twin_step

_BLOCK = 56


@kernel
def scan(T: Array, W: Array, S: Array, A: Array, B: Array, index: Array) -> int:
    """Fill `index` with the entries that are non-zero or violate optimality. Return their count."""
    q, m = len(T) // 2, 0
    for i in range(q):
        for shift in (0, q):
            for j in range(i, q):
                k, c, d = i + q, j + shift, j + q - shift
                a, b = W[i, c] - S[i, c], W[k, d] - S[k, d]
                first, second = T[i, c] != 0 or abs(a) > A[i, c], T[k, d] != 0 or abs(b) > A[k, d]
                if not (first or second):
                    continue
                fused = B[i, c] > 0
                if fused:
                    first = second = (
                        T[i, c] != 0
                        or T[k, d] != 0
                        or abs(a + b) > A[i, c] + A[k, d]
                        or max(abs(a) - A[i, c], abs(b) - A[k, d]) > B[i, c]
                    )
                if first:
                    index[0, m], index[1, m], index[2, m] = i, c, m + fused
                    m += 1
                if second and c != k:
                    index[0, m], index[1, m], index[2, m] = k, d, m - fused
                    m += 1
    return m


@kernel
def residuals(
    T: Array, W: Array, index: Array, x: Array, g: Array, A: Array, B: Array
) -> tuple[float, float]:
    """Return the certificate's KKT residual, and a bound on the violations' norm in T's metric."""
    t = np.empty(len(T))
    w = np.empty(len(T))
    row_sums = np.empty(len(T))
    for i in range(len(T)):
        t[i], w[i] = 1 / np.sqrt(T[i, i]), 1 / np.sqrt(W[i, i])
        row_sums[i] = -1.0
    worst = squares = 0.0
    for k in range(len(x)):
        r, c, mate = index[0, k], index[1, k], index[2, k]
        h, other = (t[r] * t[c]) ** 2, (t[index[0, mate]] * t[index[1, mate]]) ** 2
        pull = h * x[k] - g[k]
        other_pull = other * x[mate] - g[mate]
        z = twin_step(pull, other_pull, h, other, A[k], A[mate], B[k])
        shared = x[k] == x[mate] and z == soft(pull + other_pull, A[k] + A[mate]) / (h + other)
        size = 1 / (w[r] * w[c]) + shared / (w[index[0, mate]] * w[index[1, mate]])
        worst = max(worst, abs(z - x[k]) * (h + shared * other) / size)
        squares += (2 - (r == c)) * h * (z - x[k]) ** 2
        row_sums[r] += abs(x[k]) * t[r] * t[c]
        row_sums[c] += abs(x[k]) * t[r] * t[c]
    largest = row_sums[0]
    for row_sum in row_sums:  # An array's max would take longer to compile.
        largest = max(largest, row_sum)
    return worst, largest * np.sqrt(squares)


@kernel
def gather(index: Array, T: Array, W: Array, S: Array, A: Array, B: Array) -> Array:
    """Return, in rows, T, S, the gradient, the two weights and the count of each listed entry."""
    values = np.empty((6, index.shape[1]))
    for k in range(index.shape[1]):
        r, c = index[0, k], index[1, k]
        values[0, k] = T[r, c]
        values[1, k] = S[r, c]
        values[2, k] = S[r, c] - W[r, c]
        values[3, k] = A[r, c]
        values[4, k] = B[r, c]
        values[5, k] = 2 - (r == c)
    return values


@kernel
def scatter(index: Array, x: Array, M: Array) -> None:
    """Write the values x into both triangles of M."""
    for k in range(len(x)):
        M[index[0, k], index[1, k]] = M[index[1, k], index[0, k]] = x[k]


@vector_kernel
def _dot(M: Array, i: int, N: Array, j: int) -> float:
    total = 0.0
    for k in range(M.shape[1]):
        total += M[i, k] * N[j, k]
    return total


@vector_kernel
def _add_entry(U: Array, W: Array, r: int, c: int, value: float) -> None:
    """Keep ``U = D W`` when D gains `value` at (r, c) and (c, r)."""
    for k in range(len(W)):
        U[r, k] += value * W[c, k]
    if r != c:
        for k in range(len(W)):
            U[c, k] += value * W[r, k]


@kernel
def _load_columns(columns: Array, U: Array, i: int) -> None:
    for k in range(len(U)):
        columns[0, k], columns[1, k] = U[k, i], U[k, i + len(U) // 2]


@kernel
def multiply(W: Array, index: Array, d: Array, U: Array) -> None:
    """Set ``U = D W``, for the symmetric D with the values `d`."""
    U[:] = 0
    for k in range(len(d)):
        if d[k] != 0:
            _add_entry(U, W, index[0, k], index[1, k], d[k])


@kernel
def sandwich(W: Array, index: Array, d: Array, U: Array) -> Array:
    """Return the listed entries of ``W D W``, and leave ``D W`` in U."""
    multiply(W, index, d, U)
    q, loaded = len(W) // 2, -1
    result, columns = np.empty(len(d)), np.empty((2, len(W)), W.dtype)
    for k in range(len(d)):
        side = int(index[0, k] >= q)
        if index[0, k] - side * q != loaded:
            loaded = index[0, k] - side * q
            _load_columns(columns, U, loaded)
        result[k] = _dot(W, index[1, k], columns, side)
    return result


@kernel
def sweep(W: Array, index: Array, x: Array, g: Array, A: Array, B: Array, U: Array) -> float:
    """Minimise the quadratic model over each entry or twin pair in turn, updating x and U.

    Return the size of the violations that were met on the way, on the scale of correlations.
    """
    q, loaded, total = len(W) // 2, -1, 0.0
    columns, new = np.empty((2, len(W)), W.dtype), np.empty(2)
    curvature, pull = np.empty(2), np.empty(2)
    for k in range(len(x)):
        count = index[2, k] - k + 1  # 2 leads a pair, 1 stands alone, 0 went with its mate.
        for n in range(count):
            r, c = index[0, k + n], index[1, k + n]
            side = int(r >= q)
            if r - side * q != loaded:
                loaded = r - side * q
                _load_columns(columns, U, loaded)
            curvature[n] = W[r, r] * W[c, c] + (r != c) * W[r, c] ** 2
            pull[n] = curvature[n] * x[k + n] - g[k + n] - _dot(W, c, columns, side)
        if count == 1:
            new[0] = soft(pull[0], A[k]) / curvature[0]
        elif count == 2:
            r, c, s, d = index[0, k], index[1, k], index[0, k + 1], index[1, k + 1]
            cross = W[r, s] * W[c, d] + (r != c) * W[r, d] * W[c, s]
            a, b = pull[0] + cross * x[k + 1], pull[1] + cross * x[k]
            new[0], new[1] = minimise_pair(
                curvature[0], curvature[1], cross, a, b, A[k], A[k + 1], B[k]
            )
        for n in range(count):
            r, c, change = index[0, k + n], index[1, k + n], new[n] - x[k + n]
            if change != 0:
                x[k + n] = new[n]
                total += curvature[n] * change * change
                _add_entry(U, W, r, c, change)
                columns[0, r], columns[1, r] = U[r, loaded], U[r, loaded + q]
                columns[0, c], columns[1, c] = U[c, loaded], U[c, loaded + q]
    return float(np.sqrt(total))


@kernel
def penalty(index: Array, x: Array, A: Array, B: Array) -> float:
    """Return the penalty of the whole symmetric matrix, at a point that meets the constraints."""
    total = 0.0
    for k in range(len(x)):
        count = 2 - (index[0, k] == index[1, k])
        difference = abs(x[k] - x[index[2, k]])
        if x[k] != 0:
            total += count * A[k] * abs(x[k])
        if difference != 0:
            total += count * B[k] * difference / 2
    return total


def hessian_between(W: Array, first: Array, second: Array, lower: bool = False) -> Array:
    """Return ``tr(W E_a W E_b)``, with a row for each of `first`. If `lower`, only up to b = a.

    A direction is a column (i, j, paired): the entry (i, j), alone or together with its twin.
    """
    result = np.zeros((first.shape[1], second.shape[1]))
    first, second = (np.ascontiguousarray(x, np.int64) for x in (first, second))
    _fill(result, W, first, second, lower)
    return result


@vector_kernel
def _fill(H: Array, W: Array, first: Array, second: Array, lower: bool) -> None:
    p, q = len(W), len(W) // 2
    A, B, C, D = (
        np.empty((p, _BLOCK)),
        np.empty((p, _BLOCK)),
        np.empty((p, _BLOCK)),
        np.empty((p, _BLOCK)),
    )
    for start in range(0, second.shape[1], _BLOCK):
        # With a block of columns of W gathered, the inner loop runs over contiguous memory.
        size = min(_BLOCK, second.shape[1] - start)
        for b in range(size):
            r, c, paired = second[0, start + b], second[1, start + b], second[2, start + b]
            weight, s, d = 0.5 if r == c else 1.0, (r + q) % p, (c + q) % p
            for k in range(p):
                A[k, b], B[k, b] = weight * W[r, k], W[c, k]
                C[k, b], D[k, b] = weight * paired * W[s, k], W[d, k]
        for a in range(start if lower else 0, len(H)):
            i, j, row = first[0, a], first[1, a], H[a, start:]
            count = 1.0 if i == j else 2.0  # An entry off the diagonal stands twice in the matrix.
            for _ in range(1 + first[2, a]):
                for b in range(size):
                    own = A[i, b] * B[j, b] + A[j, b] * B[i, b]
                    row[b] += count * (own + C[i, b] * D[j, b] + C[j, b] * D[i, b])
                i, j = i + q if i < q else i - q, j + q if j < q else j - q
