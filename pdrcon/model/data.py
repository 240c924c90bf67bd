"""Paired data: a covariance matrix, left block first, with its labels."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.errors import InputError
from pdrcon.model import checks, linalg
from pdrcon.model.arrays import Array, read_only
from pdrcon.model.text import Described
from pdrcon.resources import check_memory


@dataclass(frozen=True, eq=False, repr=False)
class PairedData(Described):
    """Measurements of q variables and their q twins. Build it with a ``from_`` method."""

    covariance: Array
    n: int | None
    names: tuple[str, ...]
    samples: Array | None = None
    ddof: int = 0

    @classmethod
    def from_samples(cls, X: ArrayLike, ddof: int = 0) -> "PairedData":
        """Centre an n x p table, left block first."""
        values = checks.real_array("The samples", X)
        if values.ndim != 2 or len(values) < 2:
            raise InputError(f"The samples must be n x p with n >= 2, not {values.shape}.")
        n, p = values.shape
        checks.even_order(p)
        names = checks.variable_names(checks.labels_of(X), p)
        for wrong, fault in (
            (~np.isfinite(values).all(axis=0), "has a missing or infinite value"),
            (np.ptp(values, axis=0) == 0, "is constant"),
        ):
            if wrong.any():
                raise InputError(f"{names[wrong.argmax()]!r} {fault}. Remove it and its twin.")
        check_memory(f"The covariance of {p:,} variables", 16.0 * p * p, "Use fewer variables.")
        centred = values - values.mean(axis=0)
        S = centred.T @ centred / (n - checks.integer("ddof", ddof, 0))
        return cls(read_only(S), n, names, read_only(values), ddof)

    @classmethod
    def from_groups(cls, left: ArrayLike, right: ArrayLike, ddof: int = 0) -> "PairedData":
        """Join two n x q tables."""
        if np.shape(left) != np.shape(right):
            raise InputError(f"The tables differ in shape: {np.shape(left)}, {np.shape(right)}.")
        return cls.from_samples(np.hstack((left, right)), ddof)

    @classmethod
    def from_covariance(
        cls, S: ArrayLike, n: int | None = None, *, names: Iterable[object] | None = None
    ) -> "PairedData":
        """Wrap a covariance matrix, left block first."""
        hint = "Were samples meant? Use PairedData.from_samples for those."
        matrix = checks.paired_matrix("A covariance", S, f" {hint}")
        labels = checks.variable_names(checks.labels_of(S) if names is None else names, len(matrix))
        _check_variances(matrix, labels)
        matrix = checks.symmetrised("The covariance", matrix, labels, 1e-8, hint)
        return cls(read_only(matrix), None if n is None else checks.integer("n", n, 1), labels)

    @property
    def p(self) -> int:
        """The number of variables, both sides together."""
        return len(self.names)

    @cached_property
    def _semidefinite(self) -> bool:
        if self.samples is not None:
            return True
        shifted = self.covariance.copy()
        np.fill_diagonal(shifted, shifted.diagonal() * (1 + 1e-10 * self.p))
        return linalg.log_det(shifted) > -np.inf

    def _facts(self) -> dict[str, Any]:
        return {"Subjects": "unknown" if self.n is None else self.n, "Variables": self.p}


def as_data(data: PairedData | ArrayLike) -> PairedData:
    """Accept a bare covariance matrix in place of `PairedData`."""
    return data if isinstance(data, PairedData) else PairedData.from_covariance(data)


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
