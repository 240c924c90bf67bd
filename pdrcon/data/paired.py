"""Paired data: a covariance matrix, left block first, with its labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table, read_only
from pdrcon.base.text import Described
from pdrcon.data import frames, reshape, samples
from pdrcon.data.labels import Numbered, labelled_matrix, labels_of, variable_names
from pdrcon.data.pairing import Pairing, Rule, are_serial, pair
from pdrcon.errors import InputError, warn
from pdrcon.resources import check_memory

_ROUNDING, _ASYMMETRY = 1e-10, 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class PairedData(Described):
    """Measurements of q variables and their q twins. Build it with a ``from_`` method or `read`.

    Attributes
    ----------
    covariance : ndarray, p x p
        Left block first: variable i is the twin of variable i + q.
    n : int or None
        The number of subjects.
    names : tuple of str
        The variables' names, in the same order.
    samples : ndarray, n x p, or None
        The measurements, in the same order, where they were given. Resampling needs them.
    ddof, ranks
        How the covariance was computed from them.
    pairing : str
        How the twins were matched, in words.
    """

    covariance: Array
    n: int | None
    names: tuple[str, ...]
    samples: Array | None = None
    ddof: int = 0
    ranks: str | None = None
    pairing: str = "first half with second half"
    _reordered: bool = False

    @classmethod
    def from_samples(
        cls,
        X: ArrayLike,
        ddof: int = 0,
        *,
        pairing: Rule = None,
        exclude: Iterable[str] = (),
        drop_incomplete: bool = False,
        drop_constant: bool = False,
        ranks: str | None = None,
    ) -> "PairedData":
        """Pair the columns of a table that has a subject a row, and centre them.

        Parameters
        ----------
        X : array_like or DataFrame, n x p
            A DataFrame's ID column is set aside, with a notice.
        ddof : int
            The covariance is divided by n - ddof. The paper defines it with 0, and computes with 1.
        pairing : {"halves", "interleaved"}, two markers or pairs of names, optional
            By default twins are matched by name, and the side that appears first is the left.
            Names that show no pattern mean halves. Markers, such as ``("T", "H")``, go left first.
        exclude : list of str
            Columns to leave out.
        drop_incomplete, drop_constant : bool
            Whether to drop, with a notice, the subjects with missing values, and the constant
            variables with their twins. Otherwise these are errors.
        ranks : {"spearman", "kendall"}, optional
            Use the normal correlation that this rank correlation implies, for data that are
            Gaussian only after monotone transformations. The variables' units are lost.

        Returns
        -------
        PairedData

        Examples
        --------
        >>> import pandas as pd
        >>> rows = [[1, 2, 4, 3], [3, 1, 1, 5], [2, 4, 2, 2]]
        >>> data = PairedData.from_samples(pd.DataFrame(rows, columns=["a_T", "b_H", "a_H", "b_T"]))
        >>> data.names, data.pairing
        (('a_T', 'b_T', 'a_H', 'b_H'), "by the suffixes 'T' and 'H'")
        """
        if ranks is not None:
            checks.choice("ranks", ranks, ("spearman", "kendall"))
        table = frames.subjects_in_index(frames.without(X, exclude)) if frames.is_frame(X) else None
        if table is None and list(exclude):
            raise InputError("exclude needs a DataFrame, since an array's columns have no names.")
        values = checks.real_array("The samples", X if table is None else table)
        if values.ndim != 2:
            raise InputError(f"The samples must be an n x p table, not of shape {values.shape}.")
        if frames.is_matrix(values if table is None else table):
            warn(
                "The table is square and symmetric, like a covariance matrix, but its rows are "
                "taken as subjects. For a covariance matrix, use PairedData.from_covariance."
            )
        found = _paired(labels_of(X if table is None else table), values.shape[1], pairing)

        def row(i: int) -> str:
            return f"row {i} (from 0)" if table is None else frames.row_name(table, i)

        values = samples.complete_rows(values[:, found.order], found.names, row, drop_incomplete)
        if (n := len(values)) < max(2, checks.count("ddof", ddof, 0) + 1):
            raise InputError(
                f"There must be at least 2 subjects, and more than ddof={ddof}, but there are {n}."
            )
        kept = samples.varying_columns(values, found.names, drop_constant)
        values = np.ascontiguousarray(values[:, kept])
        names = type(found.names)(compress(found.names, kept))
        check_memory(
            f"The covariance of {len(names):,} variables",
            16.0 * len(names) ** 2,
            "Use fewer variables.",
        )
        S = samples.covariance(values, ddof, ranks)
        _check_variances(S, names)
        reordered = found.order != tuple(range(len(names)))
        return cls(
            read_only(S), n, names, read_only(values), int(ddof), ranks, found.words, reordered
        )

    @classmethod
    def from_groups(
        cls,
        left: ArrayLike,
        right: ArrayLike,
        ddof: int = 0,
        *,
        sides: Sequence[str] = ("L", "R"),
        **options: Any,
    ) -> "PairedData":
        """Join two tables, one for each side.

        Parameters
        ----------
        left, right : array_like or DataFrame, n x q
            Two DataFrames are aligned on their row and column labels; arrays go by position.
        ddof : int
            As in `from_samples`.
        sides : pair of str
            The suffixes for variables that have the same name in both tables.
        **options
            `drop_incomplete`, `drop_constant` and `ranks`, as in `from_samples`.

        Returns
        -------
        PairedData
        """
        import pandas as pd

        if isinstance(sides, str) or len(set(sides)) != 2 or len(sides) != 2:
            raise InputError(f"sides must be two different names, but it is {sides!r}.")
        both = frames.is_frame(left) and frames.is_frame(right)
        tables = []
        for name, side in (("left", left), ("right", right)):
            if not frames.is_frame(side) and np.ndim(side := checks.real_array(name, side)) != 2:
                raise InputError(f"{name} must be an n x q table, not of shape {np.shape(side)}.")
            tables.append(side if both else pd.DataFrame(side).reset_index(drop=True))
        joined, words = reshape.side_by_side(tables[0], tables[1], sides)
        return replace(cls.from_samples(joined, ddof, pairing="halves", **options), pairing=words)

    @classmethod
    def from_long(
        cls,
        table: Table,
        subject: str,
        group: str,
        ddof: int = 0,
        *,
        sides: Sequence[str] | None = None,
        **options: Any,
    ) -> "PairedData":
        """Reshape a table that has a row for each subject and side.

        Parameters
        ----------
        table : DataFrame
            Its other columns are the variables, or else one column of names and one of values.
        subject, group : str
            The columns that say whose row it is, and of which side.
        ddof, **options
            As in `from_groups`.
        sides : pair of str, optional
            The two values of `group` to use, left first. By default, in order of appearance.

        Returns
        -------
        PairedData
        """
        if not frames.is_frame(table):
            raise InputError(f"A long table must be a DataFrame, not a {type(table).__name__}.")
        left, right, names = reshape.split_long(table, subject, group, sides)
        return cls.from_groups(left, right, ddof, sides=names, **options)

    @classmethod
    def from_covariance(
        cls,
        S: ArrayLike,
        n: int | None = None,
        *,
        names: Iterable[object] | None = None,
        pairing: Rule = None,
    ) -> "PairedData":
        """Wrap a covariance matrix.

        Parameters
        ----------
        S : array_like or DataFrame, p x p
            It need not be positive semidefinite.
        n : int, optional
            The number of subjects. Selection and tests need it.
        names : sequence of str, optional
            By default a DataFrame's columns.
        pairing : optional
            As in `from_samples`.

        Returns
        -------
        PairedData
        """
        hint = "Were samples meant? Use PairedData.from_samples for those."
        matrix, labels = labelled_matrix("A covariance", S, f" {hint}")
        given = labels if names is None else variable_names(names, len(matrix))
        found = _paired(None if isinstance(given, Numbered) else given, len(matrix), pairing)
        if reordered := found.order != tuple(range(len(matrix))):
            matrix = matrix[np.ix_(found.order, found.order)]
        _check_variances(matrix, found.names)
        matrix = read_only(
            checks.symmetrised("The covariance", matrix, found.names, _ASYMMETRY, hint)
        )
        n = None if n is None else checks.count("n", n, 1)
        return cls(matrix, n, found.names, pairing=found.words, _reordered=reordered)

    @property
    def p(self) -> int:
        """The number of variables, both sides together."""
        return len(self.names)

    @cached_property
    def _semidefinite(self) -> bool:
        if self.samples is not None and self.ranks is None:
            return True
        shifted = self.covariance.copy()
        np.fill_diagonal(shifted, shifted.diagonal() * (1 + _ROUNDING * self.p))
        return bool(lapack.dpotrf(shifted)[1] == 0)

    def _facts(self) -> dict[str, Any]:
        example = f"{self.names[0]} with {self.names[self.p // 2]}"
        return {
            "Subjects": "unknown" if self.n is None else self.n,
            "Variables": self.p,
            "Pairing": f"{self.pairing}: {example}",
        }


def _paired(names: Sequence[str] | None, p: int, rule: Rule) -> Pairing:
    found = pair(names, p, rule)
    if found.by_position and rule is None and names is not None and p > 2 and not are_serial(names):
        warn(
            f"The names show no pattern, so the first half is paired with the second: "
            f"{names[0]!r} with {names[p // 2]!r}, and so on. If that is wrong, "
            "give pairing= (--pairing)."
        )
    return found


def as_data(data: PairedData | ArrayLike) -> PairedData:
    """Accept a bare covariance matrix in place of `PairedData`."""
    return data if isinstance(data, PairedData) else PairedData.from_covariance(data)


def is_semidefinite(data: PairedData) -> bool:
    """Say whether the covariance is positive semidefinite, up to rounding."""
    return data._semidefinite


def was_reordered(data: PairedData) -> bool:
    """Say whether pairing changed the order of the columns."""
    return data._reordered


def sample_size(n: int | None, purpose: str) -> int:
    """Return n, or explain why it is needed."""
    if n is None:
        raise InputError(
            f"{purpose} needs the sample size n. Give it with "
            "PairedData.from_covariance(S, n=...), or start from the samples."
        )
    return n


def _check_variances(matrix: Array, names: tuple[str, ...]) -> None:
    if not np.isfinite(matrix).all():
        wrong = ~np.isfinite(matrix)
        i = int(wrong.sum(axis=1).argmax())
        j = i if wrong[i, i] else int(wrong[i].argmax())
        raise InputError(
            f"The covariance of {names[i]!r} and {names[j]!r} is {matrix[i, j]}. "
            "Remove missing and infinite values before computing it."
        )
    if (variances := matrix.diagonal()).min() <= 0:
        i = int(variances.argmin())
        raise InputError(
            f"The variance of {names[i]!r} is {variances[i]:g}, but must be positive. Remove a "
            "constant variable and its twin; if this matrix holds samples, use from_samples."
        )
