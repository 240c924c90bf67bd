"""A symmetry is a list of permutations of the variables, its *links*. The paper has one."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.lazy import distinct, keys_of
from pdrcon.base.resources import check_memory
from pdrcon.base.sides import Sides
from pdrcon.model.linalg import joined_labels

_BYTES_PER_PAIR = 60
LINKS = ("all", "chain")
Links: TypeAlias = str | tuple[tuple[int, ...], ...]


class Pairs(NamedTuple):
    """Entries that are drawn together, as flat indices into the upper triangle, each pair once."""

    first: Array
    second: Array
    weights: Array


@dataclass(frozen=True)
class Symmetry:
    """Some sides, and the links between them."""

    sides: Sides
    links: Links = "all"

    @cached_property
    def permutations(self) -> Array:
        """A row for each link, with the variable that each variable goes to."""
        if not isinstance(self.links, str):
            return np.array(self.links, dtype=int).reshape(-1, self.sides.p)
        every = range(self.sides.count)
        pairs = combinations(every, 2) if self.links == "all" else pairwise(every)
        exchanges = [self.sides.exchange(*pair) for pair in pairs]
        return np.array(exchanges, dtype=int).reshape(-1, self.sides.p)

    @cached_property
    def groups(self) -> Array:
        """Label the variables so that the links keep each label, as they keep a stem."""
        if isinstance(self.links, str):
            return self.sides.stem
        own = np.broadcast_to(np.arange(self.sides.p), self.permutations.shape)
        labels = joined_labels(own.ravel(), self.permutations.ravel(), self.sides.p)
        return np.unique(labels, return_inverse=True)[1]

    @cached_property
    def pairs(self) -> Pairs:
        """The terms of ``sum(|T - P T P'|) / 2`` over the links P, in one triangle."""
        p, (rows, columns) = self.sides.p, np.triu_indices(self.sides.p)
        # A link joins an entry to another only if it moves a side that the entry touches.
        joined = p * p * min(len(self.permutations), 2 * self.sides.count) / 4
        check_memory(
            f"The fusion of {self.sides.count} sides",
            _BYTES_PER_PAIR * joined,
            'Use links="chain" (--links chain), or fewer variables.',
        )
        if self.sides.independent:  # Nothing joins two sides, so there is nothing to draw together.
            inside = ~self.sides.are_across(rows, columns)
            rows, columns = rows[inside], columns[inside]
        return self.pairs_among(rows * p + columns)

    def pairs_among(self, keys: Array) -> Pairs:
        """Return those of the `pairs` that join the entries of a `closure`."""
        # A link moves few of the entries, so they are taken one link at a time.
        found = [(np.empty(0, dtype=int),) * 2]
        for link in self.permutations:
            own = np.flatnonzero((images := self._images(keys, link)) != keys)
            first, second = np.sort([own, np.searchsorted(keys, images[own])], axis=0)
            found.append(np.unique(first * len(keys) + second, return_counts=True))
        every, counts = map(np.concatenate, zip(*found, strict=True))
        del found
        joined, pair = np.unique(every, return_inverse=True)
        first, second = np.divmod(joined, max(len(keys), 1))
        return Pairs(keys[first], keys[second], np.bincount(pair, counts) / 2)

    def closure(self, keys: Array) -> Array:
        """Add to some entries of the upper triangle the rest of their orbits."""
        keys, size = distinct(keys), 0
        while size < len(keys):
            size = len(keys)
            for link in self._generators:
                keys = distinct(keys, self._images(keys, link))
        return keys

    def _images(self, keys: Array, link: Array) -> Array:
        rows, columns = np.divmod(keys, self.sides.p)
        return keys_of(link[rows], link[columns], self.sides.p)

    @property
    def _generators(self) -> Array:
        """Links that have the same orbits. Neighbouring sides lead to all the others."""
        return Symmetry(self.sides, "chain" if self.links == "all" else self.links).permutations

    @cached_property
    def orbits(self) -> Array:
        """A p x p label that the links keep. An entry and its transpose may have two."""
        p = self.sides.p
        labels = np.arange(p * p)
        for link in self._generators:
            images = (link[:, None] * p + link).ravel()
            labels = joined_labels(labels, labels[images], p * p)[labels]
        return labels.reshape(p, p)

    @cached_property
    def keeps_sides(self) -> bool:
        """Whether every link takes each side to one side, and leaves the unpaired unpaired."""
        side = self.sides.side
        images, firsts = side[self.permutations], np.searchsorted(side, side)
        is_unpaired = side == self.sides.count
        return bool(
            (images == images[:, firsts]).all()
            and (images[:, is_unpaired] == self.sides.count).all()
        )


@lru_cache(maxsize=4)
def symmetry_for(sides: Sides, links: Links) -> Symmetry:
    """Return a symmetry, with whatever has been worked out for it already."""
    if not isinstance(links, str) and links and len(links[0]) != sides.p:
        raise InputError(
            f"The links are permutations of {len(links[0])} variables, but the data have "
            f"{sides.p}. List, for each of data.names, the position that it goes to."
        )
    symmetry = Symmetry(sides, links)
    if sides.independent and not symmetry.keeps_sides:
        raise InputError(
            "With independent groups a link must take each group to one group, and these links "
            "split a group. Move the groups whole."
        )
    return symmetry


def checked_links(value: Any) -> Links:
    """Return a named kind of links, or a user's permutations as tuples."""
    if isinstance(value, str):
        return checks.choice("links", value, LINKS)
    remedy = f"links must be {checks.listing(LINKS)}, or a list of permutations of 0 to p - 1"
    try:
        links = [np.asarray(link, dtype=float) for link in value]
    except (TypeError, ValueError):
        raise InputError(f"{remedy}, but it is {value!r}.") from None
    for number, link in enumerate(links, 1):
        if link.shape != links[0].shape or link.ndim != 1 or not link.size:
            raise InputError(f"{remedy}, but link {number} has the shape {link.shape}.")
        if len(absent := np.setdiff1d(np.arange(len(link)), link)):
            raise InputError(f"{remedy}, but link {number} is none: nothing goes to {absent[0]}.")
    return tuple(tuple(link.astype(int).tolist()) for link in links)


def group_means(x: Array, groups: Array) -> Array:
    """Replace each value by the mean of its group."""
    return np.asarray(np.bincount(groups, x)[groups] / np.bincount(groups)[groups])


def twin(x: Array) -> Array:
    """Exchange the two halves of a vector, or return ``J x J`` for a matrix."""
    q = len(x) // 2
    if x.ndim == 1:
        return np.concatenate((x[q:], x[:q]))
    return x.reshape(2, q, 2, q)[::-1, :, ::-1].copy().reshape(x.shape)


def twin_entries(mask: Array) -> Array:
    """Return the flat indices of the marked entries and of their twins.

    The second half of the result lists the twins of the first, so `twin` acts on the gathered
    values just as it does on the whole matrix.
    """
    p, q = len(mask), len(mask) // 2
    upper = np.flatnonzero(mask[:q] | twin(mask)[:q])
    return np.concatenate((upper, twin_index(upper, p)))


def twin_index(upper: Array, p: int) -> Array:
    """Return the flat indices of the twins of entries in the upper half of the rows."""
    q = p // 2
    return np.asarray(upper + q * p + np.where(upper // q & 1, -q, q))


def by_symmetry(p: int, vertex: float, inside: float, across: float) -> Array:
    """Fill a p x p matrix by kind of symmetry. Entries (i, i') are their own twins and get 0."""
    q = p // 2
    if not (vertex or inside or across):
        return np.zeros((p, p))  # This takes no memory until it is written to.
    matrix = np.full((p, p), inside, dtype=float)
    matrix[:q, q:] = matrix[q:, :q] = across
    np.fill_diagonal(matrix, vertex)
    np.fill_diagonal(matrix[:q, q:], 0)
    np.fill_diagonal(matrix[q:, :q], 0)
    return matrix
