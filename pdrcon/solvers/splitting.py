"""The proximal map of a sum of terms whose own maps do not compose, by an inner ADMM."""

from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.interrupts import checkpoint
from pdrcon.model.penalty import Penalty
from pdrcon.model.terms.term import Term
from pdrcon.model.twins import twin
from pdrcon.solvers.anderson import Anderson

_MEMORY = 8
_LAST_DIGITS = 1e-15
# Inside a solver the error of the last answer need only shrink. A certificate needs all digits.
_ROUGH_GAIN, _ROUGH_STEPS = 1e-3, 50
_EXACT_STEPS, _STALLED_AFTER = 5000, 200
# A conic solver's zeros and ties are not exact. This is on the scale of partial correlations.
_NEGLIGIBLE = 1e-8


class Tangent(NamedTuple):
    """A point, and a subgradient there of the sum of some terms."""

    terms: tuple[Term, ...]
    point: Array
    slope: Array


class Splitting:
    """Gives each term a copy of z, and makes the copies agree. Each call starts from the last."""

    def __init__(self, penalty: Penalty, terms: tuple[Term, ...]) -> None:
        self.penalty, self.terms = penalty, terms
        self.tangents: list[Tangent] = []

    def prox(self, x: Array, curvature: Array, exact: bool = False) -> Array:
        """Minimise ``penalty(z) + terms(z) + sum(curvature * (z - x)**2) / 2`` over z."""
        rho = float(np.exp(np.log(curvature).mean()))
        h = curvature + rho * len(self.terms)
        starts = [point - slope / rho for _, point, slope in self.tangents]
        V = np.array(starts or [x] * len(self.terms))
        anderson = Anderson(V.size, _MEMORY)
        root = np.sqrt(curvature)
        target = _LAST_DIGITS * np.abs(x * root).max()
        best, best_at = np.inf, 0
        for k in range(_EXACT_STEPS if exact else _ROUGH_STEPS):
            checkpoint()
            z = self.penalty.prox((curvature * x + rho * V.sum(axis=0)) / h, h)
            reflected = 2 * z - V
            points = np.array(
                [_prox(*own, 1 / rho) for own in zip(self.terms, reflected, strict=True)]
            )
            residual = np.abs((points - z) * root).max()
            if k == 0 and not exact:
                target = max(target, _ROUGH_GAIN * residual)
            if residual < best:
                best, best_at, kept = residual, k, (z, points, rho * (reflected - points))
            if residual <= target or k > best_at + _STALLED_AFTER:
                break
            V = anderson.propose(V, points - z)
        z, points, slopes = kept
        self.tangents = [
            Tangent((term,), *own) for term, *own in zip(self.terms, points, slopes, strict=True)
        ]
        return with_pattern(z, list(points))


def _prox(term: Term, x: Array, step: float) -> Array:
    z = term.prox(x, step)
    return np.asarray((z + z.T) / 2)


def with_pattern(z: Array, copies: list[Array]) -> Array:
    """Give z the exact zeros and ties of its copies too."""
    tied = np.any([x == twin(x) for x in (z, *copies)], axis=0)
    zero = np.any([x == 0 for x in (z, *copies)], axis=0)
    zero |= twin(zero) & tied
    return np.where(zero, 0.0, np.where(tied, (z + twin(z)) / 2, z))


def snapped(z: Array, unit: Array) -> Array:
    """Make exact the zeros and ties that a conic solver misses by no more than its rounding."""
    tied = np.abs(z - twin(z)) < _NEGLIGIBLE * np.minimum(unit, twin(unit))
    z = np.where(tied, (z + twin(z)) / 2, z)
    zero = np.abs(z) < _NEGLIGIBLE * np.where(tied, np.minimum(unit, twin(unit)), unit)
    return np.where(zero, 0.0, z)
