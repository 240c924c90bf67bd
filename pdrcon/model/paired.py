"""The normal form of the paper's two sides, with its proximal map in closed form.

With weight matrices A (`lasso`) and B (`fusion`), in which infinity means a constraint::

    minimise  -log det T + tr(S T) + sum(A |T|) + 1/2 sum(B |T - twin(T)|)
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.sides import plain_sides
from pdrcon.model.entries import Entries
from pdrcon.model.graph import PairedGraph, parameter_entries, trusted_graph
from pdrcon.model.linalg import nonzero
from pdrcon.model.symmetry import Pairs, symmetry_for, twin, twin_entries
from pdrcon.model.terms.pairwise import Minimiser, PairwiseTerm

NEGLIGIBLE = 1e-8
"""A conic solver's zeros and ties are exact to this, on the scale of partial correlations."""


def soft(x: Array, threshold: Array | float) -> Array:
    """Move `x` towards zero by `threshold`, and no further."""
    return x - np.minimum(np.maximum(x, -threshold), threshold)


def finite(weights: Array) -> Array:
    """Return the weights that are costs, with zeros for the constraints."""
    return np.where(weights < np.inf, weights, 0.0)


def rise_of_abs(start: Array, end: Array, move: Array) -> Array:
    """Return ``|end| - |start|``. Where the sign stays, it is taken from the exact `move`."""
    sign = np.sign(start)
    return np.where(sign == np.sign(end), sign * move, np.abs(end) - np.abs(start))


@dataclass(frozen=True)
class Penalty:
    """The two weight arrays: p x p matrices, or vectors on which `twin` acts likewise.

    `fusion` equals its twin, and is never infinite where `lasso` is.
    """

    lasso: Array
    fusion: Array
    terms: tuple[PairwiseTerm, ...] = ()
    """In order of rank. They need whole matrices."""

    @cached_property
    def fuses(self) -> bool:
        """Whether any twins are drawn together."""
        return bool(self.fusion.flat[0] > 0 or self.fusion.max() > 0)

    @property
    def pairs(self) -> Pairs:
        """The entries of the upper triangle that are drawn together, with their weights."""
        first, second, _ = symmetry_for(plain_sides(len(self.lasso)), "all").pairs
        fused = self.fusion.take(first) > 0
        return Pairs(first[fused], second[fused], self.fusion.take(first[fused]))

    def take(self, entries: Array) -> "Penalty":
        """Restrict the penalty to the flat indices of `closure`, or to a matrix of all."""
        return Penalty(self.lasso.take(entries), self.fusion.take(entries), self.terms)

    def closure(self, mask: Array) -> Array:
        """Return the flat indices of the marked entries, and of all that may be drawn to them."""
        return twin_entries(mask)

    def shares(self, theta: Array) -> Array:
        """Return each entry's share of the penalty. Constraints add nothing."""
        shares: Array = finite(self.lasso) * np.abs(theta)
        if self.fuses:
            shares += self._fusion_shares(theta)
        return sum((term.shares(theta) for term in self.terms), shares)

    def rise(self, start: Array, end: Array) -> Array:
        """Return ``shares(end) - shares(start)``, with no digits lost where the two are close."""
        move = end - start
        rise: Array = finite(self.lasso) * rise_of_abs(start, end, move)
        if self.fuses:
            rise += self._fusion_rise(start, end, move)
        return sum((term.rise(start, end) for term in self.terms), rise)

    def slope(self, theta: Array) -> Array:
        """Return the gradient among the matrices that have the same zeros, ties and signs."""
        fusion = finite(self.fusion) * np.sign(theta - twin(theta)) if self.fuses else 0.0
        return np.asarray(finite(self.lasso) * np.sign(theta) + fusion)

    def total(self, factors: Array | float) -> float:
        """Add up the weights of all terms in a whole matrix, each times its entry's factor."""
        scaled = np.broadcast_to(factors, self.lasso.shape)
        first, _, weights = self.pairs
        counts = 1 + (first % (len(scaled) + 1) > 0)
        return float((self.lasso * scaled).sum() + (counts * weights) @ scaled.take(first))

    def per_term(self, function: Callable[[Array, Array], Array], theta: Array) -> "Penalty":
        """Replace each weight by a function of its entry or difference, and of the weight."""
        fusion = function(theta - twin(theta), self.fusion) if self.fuses else self.fusion
        return replace(self, lasso=function(theta, self.lasso), fusion=fusion)

    def prox(self, x: Array, curvature: Array | float = 1.0) -> Array:
        """Minimise ``penalty(z) + sum(curvature * (z - x)**2) / 2`` over z, exactly."""
        minimiser: Minimiser = self._fuse_and_threshold
        for term in self.terms:
            minimiser = term.around(minimiser)
        h = np.broadcast_to(curvature, x.shape)
        return minimiser(h * x, h)

    def _fusion_shares(self, theta: Array) -> Array:
        return np.asarray(finite(self.fusion) * np.abs(theta - twin(theta)) / 2)

    def _fusion_rise(self, start: Array, end: Array, move: Array) -> Array:
        differences = (x - twin(x) for x in (start, end, move))
        return np.asarray(finite(self.fusion) * rise_of_abs(*differences) / 2)

    def _fuse_and_threshold(self, pull: Array, h: Array) -> Array:
        """Minimise the lasso and the fusion plus ``sum(h z^2 / 2 - pull z)``.

        An entry that stays above its twin is pulled down by the full fusion weight, and one that
        stays below is pulled up. In between, the two meet.
        """
        if not self.fuses:
            return np.asarray(soft(pull, self.lasso) / h)
        above = soft(pull - self.fusion, self.lasso) / h
        below = soft(pull + self.fusion, self.lasso) / h
        tied = soft(pull + twin(pull), self.lasso + twin(self.lasso)) / (h + twin(h))
        z: Array = np.minimum(np.maximum(tied, above), below)
        return z

    def project(self, theta: Array) -> Array:
        """Return the nearest matrix that meets the constraints."""
        nearest = self._feasible(theta)
        for term in self.terms:
            nearest = term.project(nearest)
        return nearest

    def _feasible(self, theta: Array) -> Array:
        nearest = np.where(self.lasso == np.inf, 0.0, theta)
        if self.fuses and (tied := self.fusion == np.inf).any():
            nearest[tied] = (nearest[tied] + twin(nearest)[tied]) / 2
        return nearest

    def diagonal_variances(self, covariance: Array, weights: Array | None = None) -> Array:
        """Return ``1 / T_ii`` for the best diagonal T, given any weights of the loss."""
        weights = np.ones(len(covariance)) if weights is None else weights
        own = weights * covariance.diagonal() + self.lasso.diagonal()
        variances = self._vertex_variances(own, weights)
        for term in self.terms:
            variances = term.variances(variances)
        return variances

    def _vertex_variances(self, own: Array, weights: Array) -> Array:
        slack = self.fusion.diagonal()
        return np.asarray(np.clip((own + twin(own)) / 2, own - slack, own + slack))

    def is_tied(self, *matrices: Array) -> Array:
        """Mark the entries that equal, in all these matrices, one that they are drawn to."""
        return np.asarray(reduce(np.logical_and, (x == twin(x) for x in matrices), self.fusion > 0))

    def pooled(self, values: Array, *matrices: Array) -> Array:
        """Sum the values over the entries that are tied together in all these matrices."""
        return np.where(self.is_tied(*matrices), values + twin(values), values)

    def face(self, theta: Array, present: Array) -> Entries:
        """List the `present` entries of a matrix, in the classes that its ties make."""
        return parameter_entries(present, self.is_tied(theta))

    def graph(self, theta: Array, names: tuple[str, ...], ties_any: bool = False) -> PairedGraph:
        """Read the exact zeros off a matrix, and its ties: where it fuses, or else any."""
        present = theta != 0
        np.fill_diagonal(present, True)
        (rows, columns), other = nonzero(present), twin(np.arange(len(theta)))
        may_tie = columns != other[rows] if ties_any else self.fusion[rows, columns] > 0
        codes = present.astype(np.int8)
        codes[rows, columns] += may_tie & (
            theta[rows, columns] == theta[other[rows], other[columns]]
        )
        return trusted_graph(codes, names)

    def with_pattern(self, z: Array, copies: list[Array]) -> Array:
        """Give z the exact zeros and ties of its copies too."""
        tied = np.any([x == twin(x) for x in (z, *copies)], axis=0)
        zero = np.any([x == 0 for x in (z, *copies)], axis=0)
        zero |= twin(zero) & tied
        return np.where(zero, 0.0, np.where(tied, (z + twin(z)) / 2, z))

    def snapped(self, z: Array, unit: Array) -> Array:
        """Make exact the zeros and ties that a conic solver misses by no more than its rounding."""
        return snapped(z, unit)


def snapped(z: Array, unit: Array) -> Array:
    """Make exact whatever is nearly zero, or nearly equal to its twin."""
    tied = np.abs(z - twin(z)) < NEGLIGIBLE * np.minimum(unit, twin(unit))
    z = np.where(tied, (z + twin(z)) / 2, z)
    zero = np.abs(z) < NEGLIGIBLE * np.where(tied, np.minimum(unit, twin(unit)), unit)
    return np.where(zero, 0.0, z)


def is_smooth(penalty: Penalty) -> bool:
    """Say whether a penalty has constraints only, as that of an MLE has."""
    return not (finite(penalty.lasso).any() or finite(penalty.fusion).any())
