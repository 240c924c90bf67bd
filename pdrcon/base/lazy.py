"""Matrices that are made only when they are read, and lists of entries that stand in for them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypeAlias, TypeVar

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.resources import check_memory

LARGE = 2000
"""From so many variables on, data and results keep no p x p array."""

_T = TypeVar("_T")
_ARRAYS_TO_MAKE_ONE = 2

USE_THE_LISTS = "Use edges() or to_sparse(), which need no p x p array."


class Unmade(ABC):
    """What stands in for the value of a field, until that is read."""

    @abstractmethod
    def make(self) -> Any:
        """Work out the value."""


class _OnDemand:
    def __init__(self, name: str) -> None:
        self._name, self._key = name, f"_made_{name}"

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            return self
        if not isinstance(value := held(owner, self._name), Unmade):
            return value
        if self._key not in vars(owner):
            vars(owner)[self._key] = value.make()
        return vars(owner)[self._key]

    def __set__(self, owner: Any, value: Any) -> None:
        vars(owner)[self._name] = value


def on_demand(*names: str) -> Callable[[type[_T]], type[_T]]:
    """Let these fields of a frozen dataclass be given as `Unmade`."""

    def decorate(kind: type[_T]) -> type[_T]:
        for name in names:
            setattr(kind, name, _OnDemand(name))
        return kind

    return decorate


def held(owner: Any, name: str) -> Any:
    """Return a field as it was given, which makes nothing."""
    is_on_demand = isinstance(getattr(type(owner), name, None), _OnDemand)
    return vars(owner)[name] if is_on_demand else getattr(owner, name)


def made(owner: Any, name: str) -> Any:
    """Return a field's value if it has been made already, and else the field as it was given."""
    return vars(owner).get(f"_made_{name}", held(owner, name))


def changed(owner: _T, **changes: Any) -> _T:
    """Do as `dataclasses.replace`, which would make every field."""
    own: Any = owner
    return type(owner)(**{x.name: held(owner, x.name) for x in fields(own)} | changes)


def is_large(p: int) -> bool:
    """Say whether so many variables are kept without p x p arrays."""
    return p >= LARGE


def check_whole(what: str, p: int, remedy: str) -> None:
    """Refuse to make a p x p array that would not fit."""
    check_memory(f"{what} of {p:,} variables", 8.0 * _ARRAYS_TO_MAKE_ONE * p * p, remedy)


def keys_of(rows: Any, columns: Any, p: int) -> Array:
    """Return the flat indices of some entries, or of their transposes, in the upper triangle."""
    return np.asarray(np.minimum(rows, columns).astype(np.int64) * p + np.maximum(rows, columns))


def distinct(*keys: Array) -> Array:
    """Return each key once, in rising order. Sorting is several times faster than `np.unique`."""
    ordered = np.sort(np.concatenate(keys, axis=None))
    return np.asarray(ordered[np.diff(ordered, prepend=-1) > 0])


@dataclass(frozen=True, eq=False)
class Listed(Unmade):
    """The values at some `keys_of`, in rising order. Every other entry has the value `rest`."""

    p: int
    keys: Array
    values: Array
    rest: float = 0.0

    @classmethod
    def of(cls, p: int, rows: Array, columns: Array, values: Array, rest: float = 0.0) -> "Listed":
        """List some entries of either triangle. One that is repeated must have one value."""
        keys, firsts = np.unique(keys_of(rows, columns, p), return_index=True)
        return cls(p, keys, np.ravel(values)[firsts], rest)

    @property
    def ends(self) -> tuple[Array, Array]:
        """The rows and the columns."""
        return np.divmod(self.keys, self.p)

    def __len__(self) -> int:
        return self.p

    def __getitem__(self, at: tuple[Any, Any]) -> Array:
        wanted = keys_of(*at, self.p)
        if not len(self.keys):
            return np.full(wanted.shape, self.rest)
        found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[found] == wanted, self.values[found], self.rest)

    def diagonal(self) -> Array:
        """Return the diagonal."""
        return self[np.arange(self.p), np.arange(self.p)]

    def make(self) -> Array:
        """Return the whole matrix."""
        check_whole("A matrix", self.p, USE_THE_LISTS)
        matrix, (rows, columns) = np.full((self.p, self.p), self.rest), self.ends
        matrix[rows, columns] = matrix[columns, rows] = self.values
        return read_only(matrix)


Symmetric: TypeAlias = Array | Listed
"""What has a diagonal, and entries to look up."""


def listed(matrix: Symmetric) -> Listed:
    """List the entries of a symmetric matrix that are not zero."""
    if isinstance(matrix, Listed):
        return matrix
    keys = np.flatnonzero(matrix)
    keys = keys[keys // len(matrix) <= keys % len(matrix)]
    return Listed(len(matrix), keys, matrix.take(keys))


def partial_correlations(precision: Symmetric) -> Listed:
    """Return the partial correlations of a precision matrix, with ones on the diagonal."""
    own, root = listed(precision), np.sqrt(precision.diagonal())
    rows, columns = own.ends
    values = 0.0 - own.values / (root[rows] * root[columns])
    return Listed(own.p, own.keys, np.where(rows == columns, 1.0, values))
