"""Validation of the arguments that many functions share. docs/performance.md lists the limits."""

from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError

COUNTS = {
    "grid_size": 10_000,
    "patience": 10_000,
    "folds": 100_000,
    "subsamples": 100_000,
    "replicates": 1_000_000,
    "swaps": 10_000_000,
    "max_iter": 2**31 - 1,  # The conic solvers count in 32 bits.
    "n_jobs": 1024,
    "max_examples": 10_000_000,
    "p": 5000,
    "n_sides": 1000,
    "n": 10**12,
    "ddof": 10**12,
    "skip_rows": 10**9,
    "most": 10**9,
}
GRID_CANDIDATES = 1_000_000
NUMBER = 1e100
"""Products of two such numbers do not overflow."""
STORED_HEADER_BYTES = 100_000_000
STORED_BYTES = 64_000_000_000


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def number(name: str, value: Any, low: float = 0.0, high: float = NUMBER) -> float:
    """Return a finite number from the closed range [low, high]."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    # As a Python number, or the limits would be cast to a narrow type of NumPy's.
    if not (real and low <= (value.item() if isinstance(value, np.generic) else value) <= high):
        span = f"of at least {low:g} and at most {high:g}"
        raise InputError(f"{name} must be a finite number {span}, but it is {value!r}.")
    return float(value)


def is_auto(name: str, value: Any) -> bool:
    """Say whether an argument that is otherwise a number is the word "auto"."""
    if isinstance(value, str) and value != "auto":
        raise InputError(f'{name} must be a number or "auto", but it is {value!r}.')
    return isinstance(value, str)


def fraction(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1."""
    if not (isinstance(value, Real) and not value <= 0 and value < 1):
        raise InputError(f"{name} must be a number above 0 and below 1, but it is {value!r}.")
    return float(value)


def integer(name: str, value: Any, low: int) -> int:
    """Return a whole number of at least `low`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < low:
        raise InputError(f"{name} must be a whole number of at least {low}, but it is {value!r}.")
    return int(value)


def count(name: str, value: Any, low: int, what: str | None = None) -> int:
    """Return a whole number from `low` up to the limit that goes with its name."""
    if (whole := integer(what or name, value, low)) > (most := COUNTS[name]):
        raise InputError(
            f"{what or name} is {whole:,}, but the limit is {most:,}. Give a smaller value."
        )
    return whole


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of the named options."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {listing(options)}, but it is {value!r}.")
    return value


def instance(name: str, value: object, kind: type) -> None:
    """Refuse an argument of the wrong type, which usually means that two were swapped."""
    if not isinstance(value, kind):
        raise InputError(
            f"{name} must be a {kind.__name__}, but it is a {type(value).__name__}. "
            f"Build one with pdrcon.{kind.__name__}, and check the order of the arguments."
        )


def real_array(name: str, value: Any) -> Array:
    """Copy the input into a new C-ordered array of floats, masked entries as NaN."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        return np.array(value, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers ({error}).") from error


def square_matrix(name: str, value: Any, hint: str = "") -> Array:
    """Copy the input into a square matrix."""
    matrix = real_array(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be a p x p matrix, but its shape is {matrix.shape}.{hint}")
    return matrix


def divisible(p: int, n_sides: int = 2) -> None:
    """Refuse a number of variables that cannot be split into so many sides."""
    if p and not p % n_sides:
        return
    if n_sides != 2:
        raise InputError(
            f"{p} variables do not make {n_sides} sides of one size. Give every side the same "
            "variables, or name them so that keep_unpaired (--keep-unpaired) can tell which lack."
        )
    raise InputError(
        f"Paired data need an even, positive number of variables, but there are {p}. "
        "Remove the variable that has no twin (an ID column, perhaps), or add its twin. For "
        "another number of sides, or for none, give n_sides= (--n-sides)."
    )


def symmetrised(name: str, matrix: Array, names: Sequence[str], tol: float, hint: str) -> Array:
    """Average a matrix with its transpose, if they differ by at most `tol` of the local scale."""
    difference = matrix - matrix.T
    if not difference.any():
        return matrix
    scale = np.sqrt(np.abs(matrix.diagonal()))
    excess = np.abs(difference) - tol * np.outer(scale, scale)
    if excess.max() > 0:
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        raise InputError(
            f"{name} is not symmetric: it has {matrix[i, j]:.10g} at ({names[i]}, {names[j]}) "
            f"but {matrix[j, i]:.10g} at ({names[j]}, {names[i]}). {hint}"
        )
    mean: Array = (matrix + matrix.T) / 2
    return mean
