"""The inverse of a sparse matrix on its own pattern, from a factor with a dense core.

Variables of low degree are eliminated one by one, and LAPACK inverts the core that is left.
Takahashi's recurrence then extends the inverse to the pattern of the factor. This imports numba.

One flat `store` holds the eliminated columns, each led by its diagonal, and then the core.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import checkpoint
from pdrcon.base.jit import kernel, vector_kernel
from pdrcon.base.lazy import Listed, keys_of
from pdrcon.data.covariance import Covariance
from pdrcon.model.entries import Entries
from pdrcon.solvers.newton.products import Product, sparse_sandwich

# A variable is eliminated up to the first degree, and up to the second while the core is so many
# times larger.
_ALWAYS_UP_TO, _MOST_DEGREE, _CORE_PER_DEGREE = 6, 80, 16
# The Hessian is a difference of two inverses, at matrices this far apart as partial correlations.
_NUDGE = 1e-7

_WIDTH = 32


class Columns(NamedTuple):
    """Where each eliminated column starts in the store, and each value's position in the order."""

    starts: Array
    rows: Array


@dataclass(frozen=True)
class Pattern:
    """Some entries of the upper triangle, an order of elimination, and each entry's slot."""

    keys: Array
    index: Array
    order: Array
    columns: Columns
    slots: Array

    @classmethod
    def of(cls, p: int, keys: Array) -> "Pattern":
        """Order the variables by minimum degree."""
        rows, columns = np.divmod(keys, p)
        eliminated = _eliminated(p, rows[rows != columns], columns[rows != columns])
        done, lengths = len(eliminated), [len(near) + 1 for near in eliminated.values()]
        first = np.fromiter(eliminated, int, done)
        order = np.append(first, np.setdiff1d(np.arange(p), first))
        position = np.argsort(order)
        members = np.fromiter((u for v, near in eliminated.items() for u in (v, *near)), int)
        filled = np.sort(np.repeat(np.arange(done), lengths) * p + position[members])
        own = keys_of(position[rows], position[columns], p)
        in_core = len(filled) + (own // p - done) * (p - done) + own % p - done
        slots = np.where(own // p < done, np.searchsorted(filled, own), in_core)
        index = np.array([rows, columns, rows], dtype=np.int32)
        return cls(keys, index, order, Columns(np.cumsum([0, *lengths]), filled % p), slots)

    @property
    def p(self) -> int:
        """The number of variables."""
        return len(self.order)

    @property
    def core(self) -> int:
        """The number of variables that are left to dense algebra."""
        return self.p - len(self.columns.starts) + 1

    def invert(self, t: Array) -> "SparseInverse | None":
        """Invert the matrix with these values. Return None unless it is positive definite."""
        size, k = len(self.columns.rows), self.core
        store = np.zeros(size + k * k)
        store[self.slots] = t
        log_det = _eliminate(self.columns, k, store)
        core = store[size:].reshape(k, k)
        if k and np.isfinite(log_det):
            if lapack.dpotrf(core.T, lower=True, clean=False, overwrite_a=True)[1]:
                return None
            log_det += 2 * float(np.log(core.diagonal()).sum())
            lapack.dpotri(core.T, lower=True, overwrite_c=True)
        if not np.isfinite(log_det):
            return None
        factor = store[:size].copy()
        _extend(self.columns, k, factor, store)
        return SparseInverse(self, t, store[self.slots], log_det, factor, core)


def _eliminated(p: int, rows: Array, columns: Array) -> dict[int, set[int]]:
    """Return the variables that are eliminated, in turn, each with its neighbours at that time."""
    neighbours, eliminated = [set[int]() for _ in range(p)], dict[int, set[int]]()
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        neighbours[i].add(j)
        neighbours[j].add(i)
    queue = sorted((len(near), v) for v, near in enumerate(neighbours))
    while queue:
        degree, v = heapq.heappop(queue)
        if v in eliminated or degree != len(neighbours[v]):
            continue
        if degree > max(_ALWAYS_UP_TO, min(_MOST_DEGREE, (p - len(eliminated)) / _CORE_PER_DEGREE)):
            break
        eliminated[v] = neighbours[v]
        for u in eliminated[v]:
            neighbours[u] |= eliminated[v]
            neighbours[u] -= {u, v}
            if len(neighbours[u]) <= _MOST_DEGREE:
                heapq.heappush(queue, (len(neighbours[u]), u))
    return eliminated


@dataclass(frozen=True)
class SparseInverse:
    """An `Inverse` that holds the sparse factor, and the upper triangle of the core's inverse."""

    pattern: Pattern
    t: Array
    w: Array
    log_det: float
    factor: Array
    """The pivots, and below them the multipliers."""
    core: Array

    def products(self, chosen: Array) -> tuple[Product, Product]:
        """See `Inverse`. A second inverse costs less than the derivative of the first would."""
        index, p = self.pattern.index, self.pattern.p
        root = np.sqrt(self.t[index[0] == index[1]])
        scale = root[index[0, chosen]] * root[index[1, chosen]]

        def by_W(d: Array) -> Array:
            nudge, moved = _NUDGE / (np.abs(d / scale).max() or 1.0), self.t.copy()
            moved[chosen] += nudge * d
            nearby = self.pattern.invert(moved)
            return np.zeros(len(d)) if nearby is None else (self.w - nearby.w)[chosen] / nudge

        return by_W, sparse_sandwich(p, self.t, index, index.take(chosen, axis=1))

    def hessian(self, face: Entries) -> None:
        """See `Inverse`. It would need entries of W that are off the pattern."""


@kernel
def _slot(columns: Columns, core: int, u: int, v: int, guess: int) -> int:
    """Return where the entry (u, v) is, for u <= v. In a column it is not before the guess."""
    done = len(columns.starts) - 1
    if u >= done:
        return len(columns.rows) + (u - done) * core + v - done
    slot = max(guess, columns.starts[u])
    while columns.rows[slot] != v:
        slot += 1
    return int(slot)


@kernel
def _eliminate(columns: Columns, core: int, store: Array) -> float:
    """Turn the columns into pivots and multipliers. Return the sum of the log pivots."""
    log_det = 0.0
    for v in range(len(columns.starts) - 1):
        first, end = columns.starts[v], columns.starts[v + 1]
        if not store[first] > 0:
            return -np.inf
        log_det += np.log(store[first])
        for a in range(first + 1, end):
            multiplier, slot = store[a] / store[first], 0
            for b in range(a, end):
                slot = _slot(columns, core, columns.rows[a], columns.rows[b], slot)
                store[slot] -= multiplier * store[b]
            store[a] = multiplier
    return log_det


@kernel
def _extend(columns: Columns, core: int, factor: Array, store: Array) -> None:
    """Given the inverse on the core, fill it in on the eliminated columns, the last first."""
    for v in range(len(columns.starts) - 2, -1, -1):
        first, end = columns.starts[v], columns.starts[v + 1]
        for a in range(first, end):
            store[a] = 0.0
        for a in range(first + 1, end):
            slot = 0
            for b in range(a, end):
                slot = _slot(columns, core, columns.rows[a], columns.rows[b], slot)
                store[a] -= factor[b] * store[slot]
                store[b] -= factor[a] * store[slot] * (b != a)
        store[first] = 1 / factor[first]
        for a in range(first + 1, end):
            store[first] -= factor[a] * store[a]


def inverse_at(
    inverse: SparseInverse, keys: Array, S: Covariance, cut: float, bound: float
) -> Listed:
    """Return W at some keys, and wherever else ``|W - S|`` is over a bound.

    The keys must include all the entries of S whose size is over the `cut`.

    A zero is optimal if ``|W - S|`` is within lambda1 there. Beyond the keys that can only fail
    where W exceeds the margin between the cut and the bound. W is made a few columns at a time.
    """
    order, columns, p = inverse.pattern.order, inverse.pattern.columns, len(S)
    firsts, lasts = np.sort(np.argsort(order)[np.array(np.divmod(keys, p))], axis=0)
    by_column = np.argsort(firsts, kind="stable")
    limits = np.searchsorted(firsts[by_column], np.arange(0, p + _WIDTH, _WIDTH))
    _mirror(inverse.core)
    block, room = np.empty((p, _WIDTH)), np.empty(p * _WIDTH, np.int64)
    values, further = np.empty(len(keys)), []
    for number, start in enumerate(range(0, p, _WIDTH)):
        checkpoint()
        block[start:] = 0.0
        _forward(columns, inverse.factor, inverse.core, start, block)
        _backward(columns, inverse.factor, start, block)
        own = by_column[limits[number] : limits[number + 1]]
        places = lasts[own] * _WIDTH + firsts[own] - start
        values[own] = block.take(places)
        block.put(places, 0.0)
        large = room[: _over(block, start, max(bound - cut, 0.0), room)]
        rows, others, w = order[large // _WIDTH], order[start + large % _WIDTH], block.take(large)
        is_beyond = ~(np.abs(w - S[rows, others]) <= bound)
        further.append((rows[is_beyond], others[is_beyond], w[is_beyond]))
    rows, others, w = map(np.concatenate, zip((*np.divmod(keys, p), values), *further, strict=True))
    return Listed.of(p, rows, others, w)


@kernel
def _mirror(core: Array) -> None:
    for top in range(0, len(core), _WIDTH):
        for j in range(top, len(core)):
            for i in range(top, min(top + _WIDTH, j)):
                core[j, i] = core[i, j]


@vector_kernel
def _forward(columns: Columns, factor: Array, core: Array, start: int, block: Array) -> None:
    """Begin the columns of W from `start` on: solve with the factor, and multiply by the core."""
    starts, rows, p, k = columns.starts, columns.rows, len(block), len(core)
    done, pushed, in_core = p - k, np.zeros(p), np.zeros((_WIDTH, k))
    for b in range(min(_WIDTH, p - start)):
        v = start + b
        pushed[v] = 1.0
        while v < done:  # A column reaches only its ancestors, and some of the core.
            first, end = starts[v], starts[v + 1]
            for a in range(first + 1, end):
                pushed[rows[a]] -= factor[a] * pushed[v]
            block[v, b] = pushed[v] / factor[first]
            pushed[v] = 0.0
            v = rows[first + 1] if first + 1 < end else p
        for c in range(k):
            weight, row, total = pushed[done + c], core[c], in_core[b]
            pushed[done + c] = 0.0
            for m in range(k if weight != 0 else 0):
                total[m] += weight * row[m]
    for c in range(k):
        for b in range(_WIDTH):
            block[done + c, b] = in_core[b, c]


@vector_kernel
def _backward(columns: Columns, factor: Array, start: int, block: Array) -> None:
    """Finish those columns, in the rows from `start` on."""
    for v in range(len(columns.starts) - 2, start - 1, -1):
        own = block[v]
        for a in range(columns.starts[v] + 1, columns.starts[v + 1]):
            weight, other = factor[a], block[columns.rows[a]]
            for b in range(len(own)):
                own[b] -= weight * other[b]


@vector_kernel
def _over(block: Array, start: int, margin: float, places: Array) -> int:
    """List the flat places below the diagonal at which W is over the margin. Count them."""
    count = 0
    for v in range(start, len(block)):
        row, is_any = block[v], False
        for b in range(_WIDTH):
            is_any |= not abs(row[b]) <= margin
        for b in range(min(_WIDTH, v - start) if is_any else 0):
            if not abs(row[b]) <= margin:
                places[count] = v * _WIDTH + b
                count += 1
    return count
