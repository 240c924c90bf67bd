"""Names of variables, and the one rule by which labelled matrices meet them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress, count, islice, product
from string import ascii_uppercase
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.sides import plain_sides


class Numbered(tuple[str, ...]):
    """The names that pdrcon makes up for data that have none, such as L1..Lq, R1..Rq."""


class Unlabelled(Numbered):
    """The same names on a bare matrix, which always goes by position."""


class Sided(tuple[str, ...]):
    """Names that know what their sides and their stems are called. They go wherever names go."""

    titles: tuple[str, ...]
    stems: tuple[str, ...]
    """One for each variable."""
    has_order: bool
    """Whether the sides' order means something, and is not just that of a table's rows."""

    @classmethod
    def of(
        cls,
        names: Iterable[str],
        titles: Iterable[str],
        stems: Iterable[str],
        has_order: bool = True,
    ) -> "Sided":
        """Give some names their sides and stems."""
        own = cls(names)
        own.titles, own.stems, own.has_order = tuple(titles), tuple(stems), has_order
        return own


def only_names(names: tuple[str, ...], kept: Array) -> tuple[str, ...]:
    """Return the marked names, among which no side is missing."""
    if isinstance(names, Sided):
        stems = compress(names.stems, kept)
        return Sided.of(compress(names, kept), names.titles, stems, names.has_order)
    return type(names)(compress(names, kept))


def variable_names(
    names: Iterable[object] | None, p: int, n_sides: int | None = None
) -> tuple[str, ...]:
    """Return p distinct names: the given ones as text, or else numbers after a side's letter."""
    if names is None:
        letters = side_letters(n_sides or plain_sides(p).count)
        return Numbered(f"{side}{i + 1}" for side in letters for i in range(p // len(letters)))
    text = names if isinstance(names, Numbered | Sided) else tuple(map(_encodable, names))
    if len(text) != p or len(set(text)) != p:
        twice = [name for name, times in Counter(text).items() if times > 1]
        fault = f"{checks.listing(twice)} is repeated" if twice else f"there are {len(text)}"
        raise InputError(f"Each of the {p} variables needs a name of its own, but {fault}.")
    return text


def side_letters(n_sides: int) -> tuple[str, ...]:
    """Name sides that have no names: L and R, or A, B, C and so on."""
    if n_sides <= 2:
        return ("V",) if n_sides == 1 else ("L", "R")
    letters = ("".join(x) for size in count(1) for x in product(ascii_uppercase, repeat=size))
    return tuple(islice(letters, n_sides))


def unlabelled(p: int) -> Unlabelled:
    """Return the names of a bare matrix of order p."""
    return Unlabelled(variable_names(None, p))


def labels_of(table: Any, axis: str = "columns") -> list[str] | None:
    """Return a DataFrame's column names, or None for an array or columns that are just numbered."""
    labels = _as_list(getattr(table, axis)) if hasattr(table, "columns") else []
    return None if labels == list(range(len(labels))) else list(map(_label, labels))


def _as_list(labels: Any) -> list[Any]:
    # pandas takes ten times as long to hand its labels out one by one.
    return list(labels.tolist() if hasattr(labels, "tolist") else labels)


def _label(name: object) -> str:
    if type(name) is str and name.isascii():
        return name
    return _encodable("_".join(map(str, name)) if isinstance(name, tuple) else name)


def _encodable(name: object) -> str:
    """Spell out the surrogates of a badly decoded name, which no table or file can hold."""
    return str(name).encode(errors="backslashreplace").decode()


def labelled_matrix(what: str, value: Any, hint: str = "") -> tuple[Array, list[str] | None]:
    """Copy a square matrix, its rows in the order of its columns. Return it with its labels."""
    matrix = checks.square_matrix(what, value, hint)
    columns, rows = labels_of(value), labels_of(value, "index")
    if columns is None:
        named = rows is not None and all(isinstance(label, str) for label in value.index)
        return matrix, rows if named else None
    if rows is None or rows == columns:
        return matrix, columns
    if sorted(rows) == sorted(set(columns)):
        return matrix[_positions(rows, columns)], columns
    if any(row != column and row in columns for row, column in zip(rows, columns, strict=True)):
        raise InputError(
            f"{what} has other labels on its rows than on its columns: "
            f"{checks.listing(sorted(set(rows) ^ set(columns)))}. Label both alike."
        )
    return matrix, columns


def align(what: str, matrix: Array, labels: Sequence[str] | None, names: Sequence[str]) -> Array:
    """Put a matrix with these `labels` in the order of `names`.

    Labels decide. Position does only where there are none, or where made-up names meet others.
    """
    bare = labels is None or isinstance(labels, Unlabelled) or isinstance(names, Unlabelled)
    if labels is not None and not bare:
        if tuple(labels) == tuple(names):
            return matrix
        if sorted(labels) == sorted(names):
            order = _positions(labels, names)
            return matrix[np.ix_(order, order)]
        if not (isinstance(labels, Numbered) or isinstance(names, Numbered)):
            raise _mismatch(what, labels, names)
    if len(matrix) != len(names):
        raise InputError(
            f"{what} is {len(matrix)} x {len(matrix)}, but the data have {len(names)} variables. "
            "Build both from the same variables."
        )
    return matrix


def aligned_matrix(what: str, value: Any, names: Sequence[str]) -> Array:
    """Copy a user's array or DataFrame, in the order of `names`."""
    return align(what, *labelled_matrix(what, value), names)


def finite_matrix(what: str, value: Any, names: Sequence[str]) -> Array:
    """Do as `aligned_matrix`, and refuse a matrix that holds anything but numbers."""
    matrix = aligned_matrix(what, value, names)
    if not np.isfinite(matrix).all():
        raise InputError(f"{what} holds a NaN or an infinity. Give a finite matrix.")
    return matrix


def _positions(labels: Sequence[str], wanted: Sequence[str]) -> list[int]:
    position = {label: k for k, label in enumerate(labels)}
    return [position[name] for name in wanted]


def _mismatch(what: str, labels: Sequence[str], names: Sequence[str]) -> InputError:
    extra, absent = list(Counter(labels) - Counter(names)), list(Counter(names) - Counter(labels))
    swap = f": it has {extra[0]!r} where {absent[0]!r} is expected" if extra and absent else ""
    lists = (("It lacks", absent), ("The data lack", extra))
    faults = " ".join(f"{who} {checks.listing(which)}." for who, which in lists if which)
    return InputError(
        f"{what} is for other variables{swap}. {faults} Correct the labels, or pass an unlabelled "
        "matrix to match by position."
    )
