"""The local model that a Newton step minimises, and its product ``M D M`` by the cheapest route."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.jit import kernel
from pdrcon.solvers.newton import kernels
from pdrcon.solvers.task import Task

Product: TypeAlias = Callable[[Array], Array]

# Single precision loses the small curvatures once some variable is this well predicted by the rest.
_MOST_INFLATION = 100
# Whole matrices are multiplied from this order on, if the list has this share of their entries.
_LEAST_DENSE, DENSE_SHARE = 32, 1 / 14
_COST_OF_A_LOOKUP = 5


@dataclass(frozen=True)
class Quadratic:
    """``<g, D> + tr(W D W D)/2 + penalty(T + D)``, with each vector over the working set."""

    T: Array
    W: Array
    scratch: Array
    index: Array
    t: Array
    s: Array
    g: Array
    lasso: Array
    fusion: Array
    count: Array
    """How often each entry stands in the matrix: once on the diagonal, twice off it."""

    @cached_property
    def inflation(self) -> float:
        """The largest variance inflation factor, a cheap lower bound on the condition number."""
        return float((self.T.diagonal() * self.W.diagonal()).max())

    @property
    def is_smooth(self) -> bool:
        """Whether the working set meets constraints only, and no kink of the penalty."""
        return not self.lasso.any() and bool(((self.fusion == 0) | (self.fusion == np.inf)).all())

    def hessian(self, d: Array) -> Array:
        """Return ``W D W``, and leave ``D W`` in the scratch matrix."""
        return kernels.sandwich(self.W, self.index, d, self.scratch)

    def penalty(self, x: Array) -> float:
        """Return the penalty at a point that meets the constraints."""
        return kernels.penalty(self.index, x, self.lasso, self.fusion)

    def value(self, x: Array, curved: Array) -> float:
        """Return the model at x, given ``curved = hessian(x - t)``."""
        return float((self.count * (x - self.t)) @ (self.g + curved / 2)) + self.penalty(x)

    def matrix(self, x: Array) -> Array:
        """Return the symmetric matrix with the values x."""
        result = np.zeros(self.T.shape)
        kernels.scatter(self.index, x, result)
        return result

    def residuals(self) -> tuple[float, float]:
        """Return the KKT residual of T, and a bound on the violations' norm in the metric at T."""
        return kernels.residuals(
            self.T, self.W, self.index, self.t, self.g, self.lasso, self.fusion
        )


def expand(task: Task, T: Array, W: Array, scratch: Array, room: Array) -> Quadratic:
    """Build the model around T, on the entries that are non-zero or want to be."""
    A, B = task.penalty.lasso, task.penalty.fusion
    index = room[:, : kernels.scan(T, W, task.S, A, B, room)].copy()
    return Quadratic(T, W, scratch, index, *kernels.gather(index, T, W, task.S, A, B))


def hessian_and_inverse(model: Quadratic, index: Array) -> tuple[Product, Product]:
    """Return the Hessian on a face, and an approximate inverse. Tied entries get their mean."""
    by_W, by_T = routes(model.W, model.T, index, model.index, model.scratch)
    # Tied twins of unlike scale share a gradient as their curvatures do, or the inverse is far off.
    variances = model.W.diagonal().copy()
    curvature = variances.take(index[0]) * variances.take(index[1])
    share = 2 * curvature / (curvature + curvature.take(index[2]))
    return (
        lambda d: average_ties(by_W(d), index),
        lambda r: average_ties(share * by_T(share * r), index),
    )


def routes(
    W: Array, T: Array, index: Array, support: Array, room: Array
) -> tuple[Product, Product]:
    """Return the maps to ``W D W`` and to ``T D T``. T is zero but on the entries of `support`."""
    p, m = len(T), index.shape[1]
    is_dense = p >= _LEAST_DENSE and m > DENSE_SHARE * p * p
    if is_dense and (T.diagonal() * W.diagonal()).max() < _MOST_INFLATION:
        return _dense(W, index), _dense(T, index)

    def by_rows(M: Array) -> Product:
        return lambda d: kernels.sandwich(M, index, d, room)

    degrees = np.bincount(index[:2].ravel())
    if _COST_OF_A_LOOKUP * (degrees @ degrees) > p * (m + p):
        return by_rows(W), by_rows(T)
    return by_rows(W), sparse_sandwich(p, T[support[0], support[1]], support, index)


@kernel
def average_ties(values: Array, index: Array) -> Array:
    """Give tied entries their mean, in place."""
    for k in range(len(values)):
        if index[2, k] > k:
            values[k] = values[k + 1] = (values[k] + values[k + 1]) / 2
    return values


def _dense(M: Array, index: Array) -> Product:
    """Multiply in single precision, which is enough for a search direction."""
    root = np.sqrt(M.diagonal())
    unit = (M * np.outer(1 / root, 1 / root)).astype(np.float32)
    D = np.zeros(M.shape, np.float32)
    scale = root.take(index[0]) * root.take(index[1])

    def product(d: Array) -> Array:
        size = _spread(d, scale, index, D)
        return _gather(unit @ D @ unit, scale, size, index)

    return product


@kernel
def _spread(d: Array, scale: Array, index: Array, D: Array) -> float:
    """Write ``d * scale`` into D, divided by a size that keeps it in range. Return that size."""
    size = 1e-300
    for k in range(len(d)):
        size = max(size, abs(d[k] * scale[k]))
    for k in range(len(d)):
        D[index[0, k], index[1, k]] = D[index[1, k], index[0, k]] = d[k] * scale[k] / size
    return size


@kernel
def _gather(P: Array, scale: Array, size: float, index: Array) -> Array:
    values = np.empty(len(scale))
    for k in range(len(scale)):
        values[k] = P[index[0, k], index[1, k]] * scale[k] * size
    return values


def sparse_sandwich(p: int, t: Array, support: Array, index: Array) -> Product:
    """Return the map to ``T D T``, given the values of T on its support. It skips the zeros."""
    present = np.flatnonzero(t)
    rows, values, face = _by_row(support.take(present, axis=1), p), t[present], _by_row(index, p)
    return lambda d: _sparse_sandwich(rows, values, face, d, p)


@kernel
def _by_row(index: Array, p: int) -> Array:
    """List both triangles by row. The rows of the result: column, entry, and where a row starts."""
    table = np.zeros((3, max(2 * index.shape[1], p + 1)), np.int32)
    for k in range(index.shape[1]):
        table[2, index[0, k]] += 1
        table[2, index[1, k]] += index[0, k] != index[1, k]
    for i in range(p):
        table[2, i + 1] += table[2, i]
    for k in range(index.shape[1]):
        for side in range(1 + (index[0, k] != index[1, k])):
            table[2, index[side, k]] -= 1
            place = table[2, index[side, k]]
            table[0, place], table[1, place] = index[1 - side, k], k
    return table


@kernel
def _sparse_sandwich(T: Array, t: Array, D: Array, d: Array, p: int) -> Array:
    result, row = np.empty(len(d)), np.zeros(p)
    for i in range(p):
        for a in range(T[2, i], T[2, i + 1]):
            k, value = T[0, a], t[T[1, a]]
            for b in range(D[2, k], D[2, k + 1]):
                row[D[0, b]] += value * d[D[1, b]]
        for b in range(D[2, i], D[2, i + 1]):
            j = D[0, b]
            if j >= i:
                total = 0.0
                for a in range(T[2, j], T[2, j + 1]):
                    total += row[T[0, a]] * t[T[1, a]]
                result[D[1, b]] = total
        for a in range(T[2, i], T[2, i + 1]):
            for b in range(D[2, T[0, a]], D[2, T[0, a] + 1]):
                row[D[0, b]] = 0.0
    return result
