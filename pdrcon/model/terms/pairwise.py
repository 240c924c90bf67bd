"""Terms that act on each entry and its twin alone, and so join the penalty's proximal map."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model.terms.term import Term

Minimiser: TypeAlias = Callable[[Array, Array], Array]
"""``minimiser(pull, h)`` minimises some penalty plus ``sum(h z^2 / 2 - pull z)`` over z."""


class AsLasso(NamedTuple):
    """The penalty ``<shift, T> + sum(width |T|)``, which holds T back at least as a term does."""

    shift: Array | float
    width: Array | float


class PairwiseTerm(Term):
    """A term whose proximal map composes exactly with the others'. docs/theory.md has proofs."""

    rank: ClassVar[int]
    """A term goes around those of lower rank."""
    is_lasso: ClassVar[bool] = False
    """Whether `as_lasso` gives the very same solution."""

    def is_void(self) -> bool:
        """Whether the term costs nothing and forbids nothing."""
        return False

    def value(self, T: Array) -> float:
        """Return the penalty of a matrix, whether it meets the constraints or not."""
        return float(self.shares(np.asarray(T, dtype=float)).sum())

    def prox(self, x: Array, step: float) -> Array:
        """Minimise ``step * penalty(z) + |z - x|^2 / 2`` over the z that meet the constraints."""
        x = np.asarray(x, dtype=float)
        return self.around(np.divide)(x / step, np.full(x.shape, 1 / step))

    def shares(self, T: Array) -> Array:
        """Return each entry's share of the penalty."""
        return np.zeros(T.shape)

    def rise(self, start: Array, end: Array) -> Array:
        """Return by how much each share grows from one matrix to another."""
        return np.asarray(self.shares(end) - self.shares(start))

    def project(self, T: Array) -> Array:
        """Return the nearest matrix that meets the constraints."""
        return T

    def variances(self, variances: Array) -> Array:
        """Return what the term makes of the variances of the best diagonal matrix."""
        return variances

    def around(self, inner: Minimiser) -> Minimiser:
        """Add this term to the penalty that `inner` minimises."""
        raise NotImplementedError

    def as_lasso(self, reach: Array) -> AsLasso:
        """Return a lasso to stand in for the term, where no multiplier exceeds `reach`."""
        raise NotImplementedError


def off_diagonal(p: int) -> Array:
    """Return the p x p matrix with ones off the diagonal, and zeros on it."""
    return 1 - np.eye(p)
