"""The proximal map of a sum of terms whose own maps do not compose, by an inner ADMM."""

from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import checkpoint
from pdrcon.model.paired import Penalty
from pdrcon.model.terms.term import Term
from pdrcon.solvers.anderson import Anderson

_MEMORY = 8
_LAST_DIGITS, _ROUNDING = 1e-15, 1e-13
# The curvatures within one band differ by at most this factor.
_BAND = 30.0
# Inside a solver the error of the last answer need only shrink. A certificate needs all digits.
_ROUGH_GAIN, _ROUGH_STEPS = 1e-3, 50
_EXACT_STEPS, _STALLED_AFTER = 5000, 200


class Tangent(NamedTuple):
    """A point, and a subgradient there of the sum of some terms."""

    terms: tuple[Term, ...]
    point: Array
    slope: Array
    error: float = 0.0
    """By how much the tangent may lie above the terms, if its solver stopped short."""


class Splitting:
    """Gives each term a copy of z, and makes the copies agree. Each call starts from the last.

    A term's map takes one step length, while the curvatures can differ by many powers of ten. So
    the entries are put in bands of like curvature, and the map is called once for each band. That
    is right only for a term that does not couple the bands. Any other gets one step for all.
    """

    def __init__(self, penalty: Penalty, terms: tuple[Term, ...]) -> None:
        self.penalty, self.terms = penalty, terms
        self.tangents: list[Tangent] = []
        self.least_value: float | None = None  # Of the terms, once a certificate has asked.
        self._couples = np.zeros(len(terms), dtype=bool)

    def prox(self, x: Array, curvature: Array, exact: bool = False) -> Array:
        """Minimise ``penalty(z) + terms(z) + sum(curvature * (z - x)**2) / 2`` over z."""
        typical = float(np.exp(np.log(curvature).mean()))
        banded = typical * _BAND ** np.round(np.log(curvature / typical) / np.log(_BAND))
        while True:
            rho = np.where(self._couples[:, None, None], typical, banded)
            z, tangents = self._consensus(x, curvature, rho, exact)
            spoilt = [
                np.ptp(own) > 0 and not _touches(tangent, typical, curvature)
                for tangent, own in zip(tangents, rho, strict=True)
            ]
            if not any(spoilt):
                self.tangents = tangents
                return self.penalty.with_pattern(z, [tangent.point for tangent in tangents])
            self._couples |= spoilt

    def _consensus(
        self, x: Array, curvature: Array, rho: Array, exact: bool
    ) -> tuple[Array, list[Tangent]]:
        """Run the inner ADMM, in which each term has a matrix `rho` of inverse step lengths."""
        h, root = curvature + rho.sum(axis=0), np.sqrt(curvature)
        V = np.array([x] * len(self.terms))
        for k, last in enumerate(self.tangents):
            V[k] = last.point - last.slope / rho[k]
        bands = [[(1 / value, own == value) for value in np.unique(own)] for own in rho]
        anderson = Anderson(V.size, _MEMORY)
        target = _LAST_DIGITS * np.abs(x * root).max()
        best, best_at = np.inf, 0
        for k in range(_EXACT_STEPS if exact else _ROUGH_STEPS):
            checkpoint()
            z = self.penalty.prox((curvature * x + (rho * V).sum(axis=0)) / h, h)
            reflected = 2 * z - V
            points = np.array(list(map(_by_bands, self.terms, reflected, bands)))
            residual = np.abs((points - z) * root).max()
            if k == 0 and not exact:
                target = max(target, _ROUGH_GAIN * residual)
            if residual < best:
                best, best_at, kept = residual, k, (z, points, rho * (reflected - points))
            if residual <= target or k > best_at + _STALLED_AFTER:
                break
            V = anderson.propose(V * root, (points - z) * root) / root
        z, points, slopes = kept
        return z, [
            Tangent((term,), point, slope)
            for term, point, slope in zip(self.terms, points, slopes, strict=True)
        ]


def _by_bands(term: Term, x: Array, bands: list[tuple[float, Array]]) -> Array:
    """Take each band of entries from the term's map at that band's step."""
    z = np.empty(x.shape)
    for step, entries in bands:
        np.copyto(z, term.prox(x, step), where=entries)
    return np.asarray((z + z.T) / 2)


def _touches(tangent: Tangent, rho: float, curvature: Array) -> bool:
    """Say whether the slope is a subgradient by the term's own map, which then leads back."""
    x = tangent.point + tangent.slope / rho
    missed = np.abs(tangent.terms[0].prox(x, 1 / rho) - tangent.point)
    return bool((missed <= _ROUNDING * (np.abs(x) + 1 / np.sqrt(curvature))).all())
