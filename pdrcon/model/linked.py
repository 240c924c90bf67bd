"""The normal form under any symmetry: a lasso, and fusion along a graph of entries."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import deferred
from pdrcon.base.sides import Sides
from pdrcon.model.entries import Entries
from pdrcon.model.graph import PairedGraph, graph_of
from pdrcon.model.linalg import joined_labels, nonzero
from pdrcon.model.paired import NEGLIGIBLE, Penalty, finite, rise_of_abs, soft
from pdrcon.model.symmetry import Pairs

if TYPE_CHECKING:
    from pdrcon.model.cuts import Network


@dataclass(frozen=True)
class LinkedPenalty(Penalty):
    """A penalty on a matrix or on a list of its entries. `fusion` has a weight for each pair."""

    first: Array = field(kw_only=True)
    second: Array = field(kw_only=True)
    sides: Sides = field(kw_only=True)
    upper: Array | None = field(default=None, kw_only=True)
    """In a list, the position of each entry, or of its transpose in the upper triangle."""

    @cached_property
    def fuses(self) -> bool:
        """Whether any entries are drawn together."""
        return len(self.fusion) > 0

    @property
    def pairs(self) -> Pairs:
        """The entries that are drawn together, with their weights."""
        return Pairs(self.first, self.second, self.fusion)

    def take(self, entries: Array) -> "LinkedPenalty":
        """Restrict the penalty to the flat indices of `closure`, to their upper half, or to all."""
        if entries.ndim == 2:
            return self
        positions = np.full(self.lasso.size, -1)
        positions[entries] = np.arange(len(entries))
        first, second = positions[self.first], positions[self.second]
        kept = first >= 0
        return replace(
            self,
            lasso=self.lasso.take(entries),
            fusion=self.fusion[kept],
            first=first[kept],
            second=second[kept],
            upper=positions[self._upper.take(entries)],
        )

    def with_zeros(self, is_zero: Array) -> "LinkedPenalty":
        """Take some entries off a list of the upper triangle. Fusion with a zero is a lasso."""
        first, second, size = self.first, self.second, len(is_zero)
        lasso = self.lasso + np.bincount(first[is_zero[second]], self.fusion[is_zero[second]], size)
        lasso += np.bincount(second[is_zero[first]], self.fusion[is_zero[first]], size)
        kept, positions = ~(is_zero[first] | is_zero[second]), np.cumsum(~is_zero) - 1
        return replace(
            self,
            lasso=lasso[~is_zero],
            fusion=self.fusion[kept],
            first=positions[first[kept]],
            second=positions[second[kept]],
            upper=positions[~is_zero],
        )

    def closure(self, mask: Array) -> Array:
        """Return the flat indices of the marked entries, and of all that are drawn to them."""
        marked = mask.flatten()
        while (is_open := marked[self.first] != marked[self.second]).any():
            marked[self.first[is_open]] = marked[self.second[is_open]] = True
        closed = marked.reshape(mask.shape)
        return np.flatnonzero(closed | closed.T)

    def _fusion_shares(self, theta: Array) -> Array:
        return self._to_entries(finite(self.fusion) * np.abs(self._apart(theta)))

    def _fusion_rise(self, start: Array, end: Array, move: Array) -> Array:
        return self._to_entries(
            finite(self.fusion) * rise_of_abs(*map(self._apart, (start, end, move)))
        )

    def slope(self, theta: Array) -> Array:
        """Return the gradient among the matrices that have the same zeros, ties and signs."""
        pulls = finite(self.fusion) * np.sign(self._apart(theta))
        fusion = self._to_entries(pulls) - self._to_entries(pulls, self.second)
        return np.asarray(finite(self.lasso) * np.sign(theta) + fusion)

    def per_term(self, function: Callable[[Array, Array], Array], theta: Array) -> "LinkedPenalty":
        """Replace each weight by a function of its entry or difference, and of the weight."""
        fusion = function(self._apart(theta), self.fusion)
        return replace(self, lasso=function(theta, self.lasso), fusion=fusion)

    def with_lasso(self, lasso: Array) -> "LinkedPenalty":
        """Change the lasso, and keep what has been worked out for the pairs."""
        changed = copy(self)
        vars(changed)["lasso"] = lasso
        return changed

    def among(self, pairs: Array) -> "LinkedPenalty":
        """Keep only the fusion of the marked pairs, and no lasso."""
        kept = {name: getattr(self, name)[pairs] for name in ("first", "second", "fusion")}
        return replace(self, lasso=np.zeros(self.lasso.shape), **kept)

    def _fuse_and_threshold(self, pull: Array, h: Array) -> Array:
        z = np.asarray(soft(pull, self.lasso) / h)
        if self.fuses:
            entries = self._network.entries
            fused = self._network.minimise(*(x.take(entries) for x in (pull, h, self.lasso)))
            z.put(entries, fused)
        return z.take(self._upper)

    def _feasible(self, theta: Array) -> Array:
        return np.where(self.lasso == np.inf, 0.0, self._means(theta, self._forced))

    def _vertex_variances(self, own: Array, weights: Array) -> Array:
        if not len(entries := self._vertex_network.entries):
            return np.asarray(own / weights)
        vertices, variances = entries // len(own), own / weights
        variances[vertices] = self._vertex_network.minimise(
            own[vertices], weights[vertices], 0.0 * entries
        )
        return np.asarray(variances)

    def is_tied(self, *matrices: Array) -> Array:
        """Mark the entries that equal, in all these matrices, one that they are drawn to."""
        return np.asarray(self.pooled(np.ones(self.lasso.shape), *matrices) > 1)

    def pooled(self, values: Array, *matrices: Array) -> Array:
        """Sum the values over the entries that are tied together in all these matrices."""
        labels = self.classes(*matrices)
        return np.asarray(np.bincount(labels.ravel(), (values * self._halves).ravel())[labels])

    def classes(self, *matrices: Array) -> Array:
        """Give one label to the entries that are tied together in all these matrices."""
        return self._labels(np.all([self._apart(x) == 0 for x in matrices], axis=0))

    def face(self, theta: Array, present: Array) -> Entries:
        """List the `present` entries of a matrix, in the classes that its ties make."""
        rows, columns = nonzero(np.triu(present))
        return Entries.of(rows, columns, self.classes(theta)[rows, columns])

    def graph(self, theta: Array, names: tuple[str, ...], ties_any: bool = False) -> PairedGraph:
        """Read the exact zeros and ties off a matrix."""
        present = (theta != 0) | np.eye(len(theta), dtype=bool)
        return graph_of(self.face(theta, present), names, self.sides)

    def with_pattern(self, z: Array, copies: list[Array]) -> Array:
        """Give z the exact zeros and ties of its copies too."""
        labels = self._labels(np.any([self._apart(x) == 0 for x in (z, *copies)], axis=0))
        zero = np.any([x == 0 for x in (z, *copies)], axis=0)
        return np.where(self._means(zero * 1.0, labels) > 0, 0.0, self._means(z, labels))

    def snapped(self, z: Array, unit: Array) -> Array:
        """Make exact the zeros and ties that a conic solver misses by no more than its rounding."""
        least = NEGLIGIBLE * np.minimum(unit.take(self.first), unit.take(self.second))
        labels = self._labels(np.abs(self._apart(z)) < least)
        z = self._means(z, labels)
        return np.where(self._means(1.0 * (np.abs(z) >= NEGLIGIBLE * unit), labels) > 0, z, 0.0)

    def clipped(self, start: Array, end: Array) -> Array:
        """Tie the entries that change their order on the way, and zero those that change sign."""
        labels = self._labels(np.sign(self._apart(start)) * self._apart(end) <= 0)
        end = self._means(end, labels)
        is_held = (self.lasso > 0) & (np.sign(start) * end < 0) | (self.lasso == np.inf)
        return np.where(self._means(1.0 * is_held, labels) > 0, 0.0, end)

    def first_kink(self, start: Array, step: Array) -> float:
        """Return how far one can go along a step before a zero or a tie is met."""
        room = np.append(start * (self.lasso > 0), self._apart(start))
        rate = np.append(step, self._apart(step))
        closing = np.sign(room) * rate < 0
        return float((-room[closing] / rate[closing]).min(initial=np.inf))

    def _apart(self, theta: Array) -> Array:
        return np.asarray(theta.take(self.first) - theta.take(self.second))

    def _to_entries(self, values: Array, ends: Array | None = None) -> Array:
        """Add a value for each pair to one of its ends, in both triangles."""
        upper = np.bincount(self.first if ends is None else ends, values, self.lasso.size)
        return np.asarray(upper.astype(float)[self._upper])

    def _labels(self, joined: Array) -> Array:
        """Label the entries so that the `joined` pairs, and the two triangles, agree."""
        labels = joined_labels(self.first[joined], self.second[joined], self.lasso.size)
        return np.asarray(labels[self._upper])

    def _means(self, z: Array, labels: Array) -> Array:
        """Average z over each label. Values that are equal already stay exactly as they are."""
        lead, flat = z.take(labels), labels.ravel()
        return np.asarray(
            lead + np.bincount(flat, (z - lead).ravel())[labels] / np.bincount(flat)[labels]
        )

    @cached_property
    def _forced(self) -> Array:
        return self._labels(self.fusion == np.inf)

    @cached_property
    def _upper(self) -> Array:
        """The flat index of each entry, or of its transpose if that is in the upper triangle."""
        if self.upper is not None:
            return self.upper
        flat = np.arange(self.lasso.size).reshape(self.lasso.shape)
        return np.asarray(np.minimum(flat, flat.T))

    @cached_property
    def _halves(self) -> Array:
        return np.asarray(1 / np.bincount(self._upper.ravel())[self._upper])

    @cached_property
    def _network(self) -> "Network":
        return _network_of(self.pairs)

    @cached_property
    def _vertex_network(self) -> "Network":
        on_diagonal = self.first % (len(self.lasso) + 1) == 0
        return _network_of(Pairs(*(part[on_diagonal] for part in self.pairs)))


def _network_of(pairs: Pairs) -> "Network":
    with deferred():
        from pdrcon.model.cuts import Network
    return Network.of(pairs)
