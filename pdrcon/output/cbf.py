"""A cvxpy problem in the Conic Benchmark Format. Importing this module imports cvxpy.

cvxpy gives the cone program ``b - A x in K``. CBF has ``A x + b in K`` for the scalar cones, and
matrix inequalities ``sum_j x_j H_j + D >= 0``, of which it lists the lower triangle.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pdrcon.base.arrays import Array
from pdrcon.base.cones import with_finite_rows
from pdrcon.base.errors import InputError

# Version 3 is the first that has both the exponential and the power cones.
_VERSION = 3


def lines(problem: Any, first: Any, comments: Sequence[str]) -> Iterator[str]:
    """Yield the file. Its first variables are those of the cvxpy vector `first`."""
    data, _, inverse = problem.get_problem_data("SCS", solver_opts={"use_quad_obj": False})
    data = with_finite_rows(data)
    dims, size = data["dims"], len(data["c"])
    if getattr(dims, "pnd", ()):
        raise InputError("A .cbf file cannot hold the general power cone that this spec needs.")
    start = data[cp.settings.PARAM_PROB].var_id_to_col[first.id]
    order = np.roll(np.arange(size), -start)
    # The constant is one more column.
    affine = sparse.hstack((-sparse.csc_array(data["A"])[:, order], data["b"][:, None]), "csr")
    cones, scalar_rows, matrix_rows = _cones(dims)

    yield from (f"# {comment}" for comment in comments)
    yield from ("VER", str(_VERSION), "")
    if dims.p3d:
        yield from ("POWCONES", f"{len(dims.p3d)} {2 * len(dims.p3d)}")
        yield from (f"2\n{float(a)!r}\n{1 - float(a)!r}" for a in dims.p3d)
        yield ""
    yield from ("OBJSENSE", "MIN", "", "VAR", f"{size} 1", f"F {size}", "")
    yield from _block("PSDCON", [np.array(dims.psd)])
    yield from ("CON", f"{len(scalar_rows)} {len(cones)}", *cones, "")
    costs = data["c"][order]
    yield from _block("OBJACOORD", [np.flatnonzero(costs), costs[costs != 0]])
    if offset := float(np.squeeze(inverse[-1][cp.settings.OFFSET])):
        yield from ("OBJBCOORD", repr(offset), "")

    row, column, value = sparse.find(affine[scalar_rows])
    is_constant = column == size
    yield from _block("ACOORD", [x[~is_constant] for x in (row, column, value)])
    yield from _block("BCOORD", [x[is_constant] for x in (row, value)])

    row, column, value = sparse.find(affine[matrix_rows])
    matrix, i, j = _triangles(dims.psd)[:, row]
    value, is_constant = np.where(i == j, value, value / np.sqrt(2)), column == size
    yield from _block("HCOORD", [x[~is_constant] for x in (matrix, column, i, j, value)])
    yield from _block("DCOORD", [x[is_constant] for x in (matrix, i, j, value)])


def _cones(dims: Any) -> tuple[list[str], Array, Array]:
    """Return the scalar cones in CBF's words, their rows in its order, and the other rows."""
    linear = [("L=", dims.zero), ("L+", dims.nonneg), *(("Q", size) for size in dims.soc)]
    cones = [f"{name} {size}" for name, size in linear if size]
    cones += ["EXP 3"] * dims.exp + [f"@{k}:POW 3" for k in range(len(dims.p3d))]
    sizes = [sum(size for _, size in linear), _triangles(dims.psd).shape[1], 3 * dims.exp]
    rows = np.arange(sum(sizes) + 3 * len(dims.p3d))
    plain, matrices, exponential, power = np.split(rows, np.cumsum(sizes))
    # CBF's exponential cone has the bound first, and cvxpy's has it last.
    reversed_triples = exponential.reshape(-1, 3)[:, ::-1].ravel()
    return cones, np.concatenate((plain, reversed_triples, power)), matrices


def _triangles(orders: Sequence[int]) -> Array:
    """Return the matrix, the row and the column of each of SCS's semidefinite rows."""
    places = [np.empty((3, 0), dtype=int)]
    for number, order in enumerate(orders):
        columns, rows = np.triu_indices(order)
        places.append(np.array([np.full(len(rows), number), rows, columns]))
    return np.hstack(places)


def _block(keyword: str, columns: Sequence[Array]) -> Iterator[str]:
    """Yield a keyword, the number of its entries and those entries, unless there are none."""
    if len(columns[0]):
        yield from (keyword, str(len(columns[0])))
        for entry in zip(*(column.tolist() for column in columns), strict=True):
            yield " ".join(map(repr, entry))
        yield ""
