"""Linear algebra on symmetric matrices: by blocks where they fall apart, and for low ranks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, eigvalsh, lapack

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.lazy import is_large

# Below this order, looking for structure costs more than it saves.
_SMALL = 128
_MANY_NEIGHBOURS = 10
# From this order on, and below this share of non-zero entries, a sparse product is the faster.
_SPARSE_FROM, _SPARSE = 300, 0.04

_EPS = float(np.finfo(float).eps)
# Above this share of the eigenvectors, it is faster to work out all of them.
_FEW = 0.15


def component_labels(adjacent: Array) -> Array:
    """Label each vertex of a graph with the least one in its component."""
    labels, rest = np.arange(len(adjacent)), np.arange(len(adjacent))
    if np.count_nonzero(adjacent) > _MANY_NEIGHBOURS * len(adjacent):
        # A dense graph has one large component, which whole rows find faster than single edges.
        reached = np.zeros(len(adjacent), dtype=bool)
        frontier = labels == adjacent.sum(axis=1, dtype=np.int32).argmax()
        while frontier.any():
            reached |= frontier
            frontier = adjacent[frontier].any(axis=0) & ~reached
        labels[reached], rest = reached.argmax(), rest[~reached]
        adjacent = adjacent[rest][:, rest]
    rows, columns = (rest[ends] for ends in nonzero(adjacent))
    return _joined(labels, rows, columns)


def joined_labels(first: Array, second: Array, size: int) -> Array:
    """Do the same for a graph of `size` vertices that is given by the two ends of its edges."""
    return _joined(np.arange(size), first, second)


def _joined(labels: Array, rows: Array, columns: Array) -> Array:
    while len(rows):
        np.minimum.at(labels, np.maximum(rows, columns), np.minimum(rows, columns))
        while not np.array_equal(roots := labels[labels], labels):
            labels = roots
        apart = labels[rows] != labels[columns]
        rows, columns = labels[rows[apart]], labels[columns[apart]]
    return labels


def components(labels: Array) -> list[Array]:
    """List the members of each component that has more than one."""
    return [np.flatnonzero(labels == k) for k in np.flatnonzero(np.bincount(labels) > 1)]


def nonzero(mask: Array) -> tuple[Array, Array]:
    """Return ``np.nonzero(mask)`` of a square Boolean matrix, several times faster."""
    return np.divmod(np.flatnonzero(mask), len(mask))


def submatrix(matrix: Array, index: Array) -> Array:
    """Copy the rows and columns `index`."""
    if is_large(len(index)) or not matrix.flags.c_contiguous:  # `take` would copy whole rows first.
        return np.asarray(matrix[np.ix_(index, index)])
    return np.asarray(matrix.take(index, axis=0).take(index, axis=1))


def block_diagonal(diagonal: Array, blocks: Iterable[tuple[Array, Array]]) -> Array:
    """Return a diagonal matrix with each (index, block) written over it."""
    matrix = np.diag(diagonal)
    for index, block in blocks:
        matrix.ravel()[index[:, None] * len(diagonal) + index] = block
    return matrix


def by_offset(p: int, usual: float, others: dict[int, float]) -> Array:
    """Return a matrix that is constant along each diagonal, as a view of one row of numbers.

    `others` gives the value at some distances from the main diagonal.
    """
    values = np.full(2 * p - 1, usual, dtype=float)
    for offset, value in others.items():
        values[p - 1 - offset] = values[p - 1 + offset] = value
    size = values.itemsize
    return read_only(np.ndarray((p, p), float, values, (p - 1) * size, (-size, size)))


def scatter(p: int, entries: Array, values: Array) -> Array:
    """Return the p x p matrix that has these values at the flat `entries`, and zeros elsewhere."""
    matrix = np.zeros((p, p))
    matrix.put(entries, values)
    return matrix


def entry_scale(matrix: Array, entries: Array) -> Array:
    """Return ``sqrt(M_ii M_jj)`` for the flat `entries`."""
    root = np.sqrt(matrix.diagonal())
    rows, columns = np.divmod(entries, len(matrix))
    scale: Array = root[rows] * root[columns]
    return scale


def geometric_means(diagonal: Array) -> Array:
    """Return ``sqrt(d_i d_j)``, which divides a matrix with this diagonal to a unit one."""
    root = np.sqrt(diagonal)
    return np.outer(root, root)


def symmetric_part(matrix: Array) -> Array:
    """Average the two triangles, with no overflow."""
    return np.asarray(matrix / 2 + matrix.T / 2)


def distance(matrix: Array, wanted: Array) -> float:
    """Return the largest difference, relative to the largest entry of `wanted`."""
    return float(np.abs(matrix - wanted).max() / np.abs(wanted).max())


def log_det(matrix: Array) -> float:
    """Return the log determinant, or minus infinity unless the matrix is positive definite."""
    factor, info = lapack.dpotrf(matrix.T, clean=False)
    return -np.inf if info else 2 * float(np.log(factor.diagonal()).sum())


def dense_inverse(matrix: Array) -> tuple[Array, float] | None:
    """Return the inverse and the log determinant, or None unless positive definite."""
    factor, info = lapack.dpotrf(matrix.T)
    value = -np.inf if info else 2 * float(np.log(factor.diagonal()).sum())
    if not np.isfinite(value):
        return None
    half = lapack.dpotri(factor, overwrite_c=True)[0]
    full = np.add(half, half.T, order="C")
    np.fill_diagonal(full, half.diagonal())
    return full, value


def inverse(matrix: Array) -> tuple[Array, float] | None:
    """Do as `dense_inverse`, one connected component at a time."""
    p = len(matrix)
    if p <= _SMALL or matrix.diagonal().min() <= 0:
        return dense_inverse(matrix)
    labels = component_labels(matrix != 0)
    if labels.max() == 0:
        return dense_inverse(matrix)
    alone = np.bincount(labels)[labels] == 1
    result = np.diag(1 / matrix.diagonal())
    total = float(np.log(matrix.diagonal()[alone]).sum())
    for index in components(labels):
        if (part := dense_inverse(submatrix(matrix, index))) is None:
            return None
        result[np.ix_(index, index)] = part[0]
        total += part[1]
    return result, total


def local_norm(p: int, entries: Array, theta: Array, direction: Array) -> float:
    """Return ``sqrt(tr(T G T G))`` for the matrices with these values at the flat `entries`.

    This is the size of a gradient G in the metric of ``log det`` at T. No change of variables
    alters it.
    """
    used = (theta != 0) | (direction != 0)
    if p >= _SPARSE_FROM and np.count_nonzero(used) < _SPARSE * p * p:
        from scipy.sparse import csr_array

        ends = np.divmod(entries[used], p)
        T, G = (csr_array((x[used], ends), (p, p)) for x in (theta, direction))
        return float(np.sqrt(abs(((product := T @ G) * product.T).sum())))
    product = scatter(p, entries, theta) @ scatter(p, entries, direction)
    return float(np.sqrt(abs(np.einsum("ij,ji", product, product))))


def partial_correlation(precision: Array) -> Array:
    """Return the partial correlations of a precision matrix, with ones on the diagonal."""
    scale = np.sqrt(precision.diagonal())
    result: Array = 0.0 - precision / np.outer(scale, scale)
    np.fill_diagonal(result, 1.0)
    return result


def log_det_hessian(
    covariance: Array, rows: Array, columns: Array, starts: Array, signs: Array | float = 1.0
) -> Array:
    """Return the Hessian ``tr(W E_a W E_b)`` of ``-log det`` in the parameters of a model.

    The entries (rows, columns) come from one triangle. Parameter a owns those from ``starts[a]``
    to the next start. Each entry counts with its sign.
    """
    weight = np.where(rows == columns, 0.5, 1.0) * np.sqrt(2) * signs
    by_row, by_column = covariance[:, rows] * weight, covariance[:, columns]
    hessian: Array = by_row[rows] * by_column[columns]
    hessian += by_row[columns] * by_column[rows]
    hessian *= weight[:, None]
    if len(starts) < len(rows):
        sizes = np.diff(starts, append=len(rows))
        for _ in ("rows", "columns"):
            summed = hessian[starts]
            for k in range(1, sizes.max()):
                summed[sizes > k] += hessian[starts[sizes > k] + k]
            hessian = summed.T
    return hessian


@dataclass(frozen=True)
class Split:
    """A precision matrix as ``sparse - low_rank``."""

    sparse: Array
    low_rank: Array
    rank: int


class Eigenpairs(NamedTuple):
    """Some eigenvalues of a symmetric matrix, and their vectors as columns."""

    values: Array
    vectors: Array

    def matrix(self) -> Array:
        """Return the semidefinite matrix that has these positive eigenvalues, and no others."""
        root = self.vectors * np.sqrt(self.values)
        return np.asarray(root @ root.T)


def positive_part(M: Array, likely_rank: int = 0) -> Eigenpairs:
    """Return the nearest positive semidefinite matrix."""
    if likely_rank < _FEW * len(M):
        return Eigenpairs(*eigh(M, subset_by_value=(0, np.inf), check_finite=False))
    values, vectors = np.linalg.eigh(M)
    return Eigenpairs(values[values > 0], vectors[:, values > 0])


def nearest_semidefinite(L: Array, unit: Array) -> Array:
    """Return L itself if it is semidefinite but for rounding, and else the nearest such matrix."""
    scaled = L / unit
    margin = len(L) * _EPS * max(np.abs(scaled).max(), _EPS)
    if log_det(scaled + margin * np.eye(len(L))) > -np.inf:
        return L
    return np.asarray(positive_part(scaled).matrix() * unit)


def least_weight(Y: Array) -> float:
    """Return the least weight on ``tr(L)`` at which the dual point Y is feasible."""
    return max(0.0, -float(eigvalsh(Y, subset_by_index=(0, 0), check_finite=False)[0]))
