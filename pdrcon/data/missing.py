"""The likelihood of what was observed, and the E step of EM.

Given a precision matrix T, the missing part m of a centred subject x is normal, with the covariance
``C = inv(T_mm)`` and the mean ``-C T_mo x_o``. Subjects with the same missing values share their C.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pdrcon.base.arrays import Array, constant
from pdrcon.base.interrupts import checkpoint
from pdrcon.data.covariates import COLLINEAR, regress

_SETTLED, _MOST_STEPS = 1e-13, 5000


class Moments(NamedTuple):
    """What an M step needs."""

    covariance: Array
    shift: Array
    """The coefficients of the means, less those of least squares on the observed values."""


class EStep(Protocol):
    """What EM needs of data that are not wholly observed."""

    @property
    def start(self) -> Moments:
        """The moments to begin with."""

    def expect(self, T: Array, shift: Array) -> tuple[Moments, float]:
        """Return the expected moments, and the loss at T and at this shift."""


def settle(e_step: EStep, T: Array, accuracy: float = _SETTLED) -> tuple[Moments, float]:
    """Take the E step at the shift that suits T best."""
    moments, scale = e_step.start, np.sqrt(e_step.start.covariance.diagonal())
    for _ in range(_MOST_STEPS):
        checkpoint()
        before, (moments, loss) = moments.shift, e_step.expect(T, moments.shift)
        if (np.abs(moments.shift - before) <= accuracy * scale).all():
            break
    return moments, loss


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


def _complete(R: Array, batches: list[_Batch], T: Array) -> tuple[Array, float]:
    """Fill the missing values of R, which hold zeros, with their conditional means.

    Return the mean of the conditional covariances, and the mean deviance of what was observed.
    """
    pulls, hidden, log_dets = R @ T, np.zeros(T.size), 0.0
    for subjects, absent in batches:
        entries = absent[:, :, None] * len(T) + absent[:, None, :]
        cells, block = (subjects[:, :, None], absent[:, None, :]), T.take(entries)
        C = np.linalg.inv(block)
        R[cells] = -pulls[cells] @ C
        np.add.at(hidden, entries.ravel(), subjects.shape[1] * C.ravel())
        log_dets += subjects.shape[1] * np.linalg.slogdet(block)[1].sum()
    loss = (np.vdot(pulls, R) + log_dets) / len(R) - np.linalg.slogdet(T)[1]
    return hidden.reshape(T.shape) / len(R), float(loss)


def observed_loss(centred: Array, T: Array) -> float:
    """Return the mean of ``x' inv(W_oo) x + log det W_oo`` over subjects, where W inverts T."""
    return _complete(np.nan_to_num(centred), _batches(np.isnan(centred)), T)[1]


@dataclass(frozen=True, eq=False)
class IncompleteSamples:
    """Samples with missing values, whose means are linear in the columns of Z."""

    X: Array
    Z: Array
    divisor: float
    """What the products of complete samples would be divided by."""

    @cached_property
    def start(self) -> Moments:
        """The moments that are expected if the variables are independent."""
        S = self._centred.T @ self._centred / len(self.X)
        counts = np.maximum(len(self.X) - self._absent.sum(axis=0), 1)
        np.fill_diagonal(S, S.diagonal() * len(self.X) / counts)
        return Moments(S, np.zeros(self._least_squares.shape))

    def expect(self, T: Array, shift: Array) -> tuple[Moments, float]:
        """Take the E step. Return the next moments, and the loss at T and at these means."""
        R = np.where(self._absent, 0.0, self._centred - self.Z @ shift)
        hidden, loss = _complete(R, self._patterns, T)
        step = self._pseudo_inverse @ R
        R -= self.Z @ step
        return Moments(R.T @ R / len(R) + (hidden + hidden.T) / 2, shift + step), loss

    def coefficients(self, T: Array) -> Array:
        """Return the coefficients of the means that suit T best."""
        return np.asarray(self._least_squares + settle(self, T)[0].shift / self._factor)

    def visible(self, T: Array, W: Array) -> Iterator[tuple[float, Array]]:
        """Yield each kind of subject's share, and the part of W that such a subject shows.

        The kinds are: complete, lacking the left side, lacking the right, and all others pooled.
        """
        left, right = np.hsplit(self._absent, 2)
        kinds = np.select(
            [left.all(axis=1), right.all(axis=1), self._absent.any(axis=1)], [1, 2, 3]
        )
        for kind in np.unique(kinds):
            absent = self._absent[kinds == kind]
            hidden, _ = _complete(np.zeros(absent.shape), _batches(absent), T)
            yield len(absent) / len(kinds), W - hidden

    @property
    def _factor(self) -> float:
        return float(np.sqrt(len(self.X) / self.divisor))

    @cached_property
    def _absent(self) -> Array:
        return np.isnan(self.X)

    @cached_property
    def _patterns(self) -> list[_Batch]:
        return _batches(self._absent)

    @cached_property
    def _least_squares(self) -> Array:
        return regress(self.X, self.Z)[0]

    @cached_property
    def _centred(self) -> Array:
        rest = np.nan_to_num(self.X - self.Z @ self._least_squares)
        return np.where(constant(self.X), 0.0, self._factor * rest)

    @cached_property
    def _pseudo_inverse(self) -> Array:
        return np.linalg.pinv(self.Z, rcond=COLLINEAR)


Gaps = IncompleteSamples  # The name in earlier pickles.
