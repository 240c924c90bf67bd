"""The stage of missing values.

Given a precision matrix K, the missing part m of a centred subject x is normal, with the covariance
``C = inv(K_mm)`` and the mean ``-C K_mo x_o``. Subjects with the same missing values share their C.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.sides import plain_sides


class Completed(NamedTuple):
    """Centred subjects, each missing value replaced by its conditional mean."""

    rows: Array
    distances: Array
    """Each subject's squared Mahalanobis distance, in what was observed."""
    uncertainty: Array | float
    """The mean of the conditional covariances."""
    log_det: float
    """The mean of ``log det K_mm``, which turns ``-log det K`` into that of the observed part."""


class _Batch(NamedTuple):
    """Patterns that have as many missing values, and as many subjects. Each has a row here."""

    subjects: Array
    absent: Array


def _batches(absent: Array) -> list[_Batch]:
    patterns, own, counts = np.unique(absent, axis=0, return_inverse=True, return_counts=True)
    members = np.split(np.argsort(own.ravel(), kind="stable"), np.cumsum(counts)[:-1])
    by_shape: dict[tuple[int, int], list[tuple[Array, Array]]] = {}
    for subjects, places in zip(members, map(np.flatnonzero, patterns), strict=True):
        if len(places):
            by_shape.setdefault((len(subjects), len(places)), []).append((subjects, places))
    return [_Batch(*map(np.array, zip(*own, strict=True))) for own in by_shape.values()]


@dataclass(frozen=True, eq=False)
class Absences:
    """Which values of a table are missing. Perhaps none are."""

    mask: Array

    @cached_property
    def observed(self) -> Array | int:
        """How many values each subject has, as one number if none are missing."""
        p = self.mask.shape[1]
        return np.asarray(p - self.mask.sum(axis=1)) if self._patterns else p

    @cached_property
    def least_share(self) -> float:
        """The share of the subjects who have the variable that is missing most."""
        return max(1 - float(self.mask.mean(axis=0).max()), 1 / len(self.mask))

    def complete(self, centred: Array, K: Array) -> Completed:
        """Fill in the missing values of centred subjects, whose precision is K."""
        if not self._patterns:
            return Completed(centred, np.einsum("ij,ij->i", centred @ K, centred), 0.0, 0.0)
        rows = np.where(self.mask, 0.0, centred)
        pulls, uncertainty, log_det = rows @ K, np.zeros(K.size), 0.0
        for subjects, absent in self._patterns:
            entries = absent[:, :, None] * len(K) + absent[:, None, :]
            cells, block = (subjects[:, :, None], absent[:, None, :]), K.take(entries)
            C = np.linalg.inv(block)
            rows[cells] = -pulls[cells] @ C
            np.add.at(uncertainty, entries.ravel(), subjects.shape[1] * C.ravel())
            log_det += subjects.shape[1] * np.linalg.slogdet(block)[1].sum()
        mean = uncertainty.reshape(K.shape) / len(rows)
        distances = np.einsum("ij,ij->i", pulls, rows)
        return Completed(rows, distances, (mean + mean.T) / 2, log_det / len(rows))

    def visible(self, K: Array, W: Array) -> Iterator[tuple[float, Array]]:
        """Yield each kind of subject's share, and the part of ``W = inv(K)`` that it shows."""
        for own in self._kinds:
            hidden = own.complete(np.zeros(own.mask.shape), K).uncertainty
            yield len(own.mask) / len(self.mask), W - hidden

    @cached_property
    def _patterns(self) -> list[_Batch]:
        return _batches(self.mask) if self.mask.any() else []

    @cached_property
    def _kinds(self) -> list["Absences"]:
        """Part the subjects: complete, lacking the left side, lacking the right, and all others."""
        left, right = plain_sides(self.mask.shape[1]).split(self.mask)
        kinds = np.select([left.all(axis=1), right.all(axis=1), self.mask.any(axis=1)], [1, 2, 3])
        return [Absences(self.mask[kinds == kind]) for kind in np.unique(kinds)]
