"""Where the sides lie among the variables. All that is not a tuned kernel asks here.

The variables come side by side, each side in the same order, and those that have no twin come last.
A *stem* is a variable together with its twins. An *orbit* is an entry of a matrix together with all
that it becomes when the sides are permuted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import combinations, permutations
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import InputError

SYMMETRIES = ("vertex", "inside", "across")


@dataclass(frozen=True)
class Sides:
    """So many sides of so many variables each, and the variables that are on no side."""

    count: int
    width: int
    unpaired: int = 0
    independent: bool = False
    """Whether each side has subjects of its own."""
    sizes: tuple[int, ...] = field(default=(), compare=False)
    """Their numbers, if so."""

    @property
    def p(self) -> int:
        """The number of variables."""
        return self.count * self.width + self.unpaired

    @property
    def n_stems(self) -> int:
        """The number of variables, with twins as one."""
        return self.width + self.unpaired

    @property
    def are_paired(self) -> bool:
        """Whether this is the paper's case: two sides of the same subjects, and nothing else."""
        return self.count == 2 and not (self.unpaired or self.independent)

    @cached_property
    def side(self) -> Array:
        """Each variable's side. That of an unpaired variable is `count`."""
        return read_only(np.minimum(np.arange(self.p) // max(self.width, 1), self.count))

    @cached_property
    def stem(self) -> Array:
        """Each variable's stem."""
        paired = np.tile(np.arange(self.width), self.count)
        return read_only(np.append(paired, np.arange(self.width, self.n_stems)))

    @property
    def blocks(self) -> list[slice]:
        """The variables of each side."""
        return [slice(k * self.width, (k + 1) * self.width) for k in range(self.count)]

    @property
    def weights(self) -> Array | None:
        """The weight of each variable's loss, if the sides have unequal numbers of subjects."""
        if len(set(self.sizes)) < 2:
            return None
        return np.repeat(np.divide(self.sizes, np.mean(self.sizes)), self.width)

    def split(self, x: Array) -> list[Array]:
        """Return each side's part of a vector, or of the columns of a table."""
        return [x[..., block] for block in self.blocks]

    def by_stem(self, x: Array, reduce: Callable[..., Any] = np.mean) -> Array:
        """Reduce the last axis to a value for each stem."""
        paired = self.count * self.width
        table = x[..., :paired].reshape(*x.shape[:-1], self.count, self.width)
        return np.concatenate((reduce(table, axis=-2), x[..., paired:]), axis=-1)

    def shared(self, x: Array, reduce: Callable[..., Any] = np.mean) -> Array:
        """Give each variable the value of its stem."""
        return np.asarray(self.by_stem(x, reduce)[..., self.stem])

    def variables(self, stems: Array | Sequence[int]) -> Array:
        """List the variables of some stems, side by side."""
        stems = np.asarray(stems, dtype=int)
        paired = stems[stems < self.width] + self.width * np.arange(self.count)[:, None]
        return np.append(paired, stems[stems >= self.width] + self.p - self.n_stems)

    def only(self, kept: Array) -> "Sides":
        """Return the layout of the marked variables, among which no twin is missing."""
        width = int(kept[: self.width].sum())
        return replace(self, width=width, unpaired=int(kept.sum()) - self.count * width)

    def permutation(self, sides: Array | Sequence[int]) -> Array:
        """Return where each variable goes as side k goes to ``sides[k]``, for one list or many."""
        moved = np.asarray(sides)[..., np.minimum(self.side, self.count - 1)]
        return np.where(self.side < self.count, moved * self.width + self.stem, np.arange(self.p))

    def exchange(self, first: int, second: int) -> Array:
        """Return the permutation that exchanges two sides."""
        order = np.arange(self.count)
        order[[first, second]] = second, first
        return self.permutation(order)

    def are_across(self, rows: Array, columns: Array) -> Array:
        """Mark the entries that join two sides."""
        first, second = self.side[rows], self.side[columns]
        return np.asarray((first != second) & (np.maximum(first, second) < self.count))

    def kinds(self, rows: Array, columns: Array) -> Array:
        """Return each entry's place in `SYMMETRIES`."""
        return np.asarray((rows != columns).astype(np.int8) + self.are_across(rows, columns))

    def orbits(self, rows: Array, columns: Array) -> Array:
        """Return a number for each entry that all of its orbit have."""
        first, second = self.stem[rows], self.stem[columns]
        ends = np.minimum(first, second) * self.n_stems + np.maximum(first, second)
        return np.asarray(2 * ends + self.are_across(rows, columns))

    def orbit_sizes(self, rows: Array, columns: Array) -> Array:
        """Count the entries, in one triangle, of each entry's orbit."""
        k, first, second = self.count, self.stem[rows], self.stem[columns]
        across = np.where(first == second, k * (k - 1) // 2, k * (k - 1))
        inside = np.where(np.minimum(first, second) < self.width, k, 1)
        return np.where(self.are_across(rows, columns), across, inside)

    def members(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """List each entry's orbit in a row, by the side of the end that has the earlier stem.

        A smaller orbit is repeated until it fills its row.
        """
        first, second = np.sort([self.stem[rows], self.stem[columns]], axis=0)
        kinds = self.are_across(rows, columns) * (1 + (first == second))
        every = range(self.count)
        ends = [[(k, k) for k in every], [*permutations(every, 2)], [*combinations(every, 2)]]
        most = max(len(ends[kind]) for kind in {0, *kinds.tolist()})
        sides = np.array([np.resize(own or ends[0], (most, 2)) for own in ends])[kinds]
        return self.variable(first[:, None], sides[..., 0]), self.variable(
            second[:, None], sides[..., 1]
        )

    def variable(self, stem: Array, side: Array) -> Array:
        """Return the variable of a stem on a side. An unpaired one is the same on all."""
        return np.asarray(stem + np.where(stem < self.width, side, self.count - 1) * self.width)

    def require_paired(self, purpose: str, remedy: str) -> None:
        """Refuse any other layout than the paper's, for a method that is made for that."""
        if not self.are_paired:
            raise InputError(
                f"{purpose} is for two sides of the same subjects, and not for {self}. {remedy}"
            )

    def __str__(self) -> str:
        options = {
            f"n_sides={self.count}": self.count != 2,
            "keep_unpaired=True": self.unpaired,
            "independent=True": self.independent,
        }
        return " and ".join(name for name, is_given in options.items() if is_given) or "two sides"


@lru_cache(maxsize=64)
def plain_sides(p: int) -> Sides:
    """Return the layout of p variables of which nothing else is said: two halves, if it can be."""
    return Sides(1, p) if p % 2 else Sides(2, p // 2)
