"""Array types, and helpers for frozen values that hold arrays."""

from dataclasses import fields
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""Floating-point unless a name or docstring says otherwise."""

Table: TypeAlias = Any
"""A pandas DataFrame. pandas is imported only where one is built."""

_T = TypeVar("_T", bound=Array)
_R = TypeVar("_R")

_BLOCK_CELLS, _ROWS_PER_COLUMN = 500_000, 10
# Most columns are seen to vary within these.
_FIRST_ROWS = 50


def read_only(array: _T) -> _T:
    """Lock an array that we own, so that a frozen value stays frozen."""
    array.flags.writeable = False
    return array


def equal_fields(first: Any, second: Any) -> bool:
    """Compare two dataclasses field by field, arrays by their contents."""
    if type(first) is not type(second):
        return False
    pairs = ((getattr(first, f.name), getattr(second, f.name)) for f in fields(first) if f.compare)
    return all(
        np.array_equal(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else a == b
        for a, b in pairs
    )


def row_blocks(X: Array) -> list[Array]:
    """Cut a tall table into blocks that are worked on faster than a copy of the whole is made."""
    rows = max(_BLOCK_CELLS // X.shape[1], _ROWS_PER_COLUMN * X.shape[1])
    return [X[start : start + rows] for start in range(0, len(X), rows)]


def constant(X: Array) -> Array:
    """Mark the columns that have no two different values."""

    def flat(rows: Array) -> Array:
        return np.asarray(~(np.fmax.reduce(rows) > np.fmin.reduce(rows)))

    return flat(X) if (suspects := flat(X[:_FIRST_ROWS])).any() else suspects
