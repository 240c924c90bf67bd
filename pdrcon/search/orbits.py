"""The moves of a search under any symmetry. The state of an orbit is a partition of its entries."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred
from pdrcon.base.labels import unlabelled
from pdrcon.base.sides import Sides
from pdrcon.data.paired import PairedData
from pdrcon.fitting.mle import Estimate
from pdrcon.model.entries import Entries
from pdrcon.model.graph import ABSENT, PairedGraph, entries_of, graph_of, relabelled
from pdrcon.model.linalg import joined_labels, nonzero
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec, spec_sides, spec_symmetry
from pdrcon.model.symmetry import Pairs
from pdrcon.search.moves import Costs, Move, Outlook, Rules, is_nonpositive
from pdrcon.solvers.starts import padded

_LARGEST_ORBIT = 200


class Repartition(NamedTuple):
    """New classes for the entries of one orbit, of which (i, j) is the first that changes."""

    kind: str
    """One of "add", "drop", "split" and "merge"."""
    i: int
    j: int
    entries: tuple[int, ...]
    labels: tuple[int, ...]
    """0 for an entry that is absent."""


@dataclass(frozen=True, eq=False)
class OrbitRules:
    """What a spec allows. Entries are flat indices into the upper triangle."""

    sides: Sides
    may_exist: Array
    may_tie: Pairs
    orbits: Array
    nodes: Array
    """Entries with the same label here must be tied."""
    is_nonpositive: bool

    small: ClassVar[int] = 40
    takes_missing: ClassVar[bool] = False

    @classmethod
    def of(cls, spec: PDRCONSpec, p: int) -> "OrbitRules":
        """Read the rules off a spec's links, classes, weights and graph."""
        penalty = lower(spec.replace(lambda1=1.0, lambda2=1.0, terms=()), p)
        pairs, links = penalty.pairs, spec_symmetry(spec, p).pairs
        is_forced = pairs.weights == np.inf
        rules = cls(
            sides=spec_sides(spec, p),
            may_exist=penalty.lasso < np.inf,
            may_tie=pairs,
            orbits=joined_labels(
                np.append(pairs.first, links.first), np.append(pairs.second, links.second), p * p
            ),
            nodes=joined_labels(pairs.first[is_forced], pairs.second[is_forced], p * p),
            is_nonpositive=is_nonpositive(spec, p),
        )
        if (largest := np.bincount(rules.orbits[rules.entries]).max(initial=0)) > _LARGEST_ORBIT:
            raise InputError(
                f"These links join up to {largest:,} entries, and learn searches the partitions of "
                f"at most {_LARGEST_ORBIT}. Give fewer sides or links, or use select."
            )
        return rules

    @cached_property
    def entries(self) -> Array:
        """Those that may exist, orbit by orbit, but for vertices that have no choice."""
        entries = np.flatnonzero(np.triu(self.may_exist))
        has_choice = np.bincount(self.orbits[entries], self.nodes[entries] == entries) > 1
        entries = entries[has_choice[self.orbits[entries]] | (entries % (self.sides.p + 1) > 0)]
        return np.asarray(entries[np.argsort(self.orbits[entries], kind="stable")])

    def graph_with(self, present: Array, names: tuple[str, ...]) -> PairedGraph:
        """Return the least graph that has these entries, and only the ties that are forced."""
        is_present = np.bincount(self.nodes, np.triu(present).ravel())[self.nodes] > 0
        rows, columns = nonzero(np.triu(is_present.reshape(present.shape) & self.may_exist))
        labels = self.nodes[rows * len(present) + columns]
        return graph_of(Entries.of(rows, columns, labels), names, self.sides)

    def empty_graph(self, names: tuple[str, ...]) -> PairedGraph:
        """Return the graph with no edges, and only the ties that are forced."""
        return self.graph_with(np.eye(len(names), dtype=bool), names)

    def full_graph(self, names: tuple[str, ...]) -> PairedGraph:
        """Return the graph with every edge that may exist, and only the ties that are forced."""
        return self.graph_with(self.may_exist, names)

    def broken_by(self, graph: PairedGraph) -> Array:
        """Mark the entries of a graph that are against the rules."""
        classes, (first, second, _) = graph.classes.ravel(), self.may_tie
        is_tied = classes[first] == classes[second]
        pieces = joined_labels(first[is_tied], second[is_tied], len(classes))
        leads = np.unique(classes, return_index=True)[1][classes - classes.min()]
        broken = (classes != classes[self.nodes]) | ((classes > 0) & (pieces != pieces[leads]))
        return np.asarray(
            np.triu(broken.reshape(self.may_exist.shape)) | (graph.classes > 0) & ~self.may_exist
        )

    def rough_graph(
        self, S: Array, n: int, names: tuple[str, ...], costs: Costs
    ) -> tuple[PairedGraph, Array]:
        """Let the regressions find the edges, and leave the ties to the search."""
        may_exist, own = padded(self.may_exist), slice(len(S))
        untied = Rules(may_exist, may_exist & False, may_exist & False, self.is_nonpositive)
        graph, T = untied.rough_graph(padded(S), n, unlabelled(len(may_exist)), costs)
        return self.graph_with(graph.matrix[own, own] != ABSENT, names), T[own, own]

    def forecast(self, mle: Estimate, data: PairedData, costs: Costs) -> Outlook:
        """See `AnyRules`."""
        with deferred():
            from pdrcon.search.partitions import OrbitForecast

        return OrbitForecast(mle, data, self, costs)

    def changed(self, graph: PairedGraph, changes: Iterable[Repartition]) -> PairedGraph:
        """Give some orbits their new classes."""
        entries = entries_of(graph)
        labels = dict(
            zip(
                (entries.rows * graph.p + entries.columns).tolist(),
                entries.labels.tolist(),
                strict=True,
            )
        )
        unused = len(entries.starts)
        for change in changes:
            labels |= {
                k: unused + own if own else -1
                for k, own in zip(change.entries, change.labels, strict=True)
            }
            unused += len(change.entries)
        flat, own = np.array(list(labels.items())).T
        rows, columns = np.divmod(flat[own >= 0], graph.p)
        return relabelled(graph, rows, columns, own[own >= 0])

    def batch(self, moves: Iterable[Move]) -> list[Move]:
        """Take the moves in order, but only one at a variable of those that add or drop an edge."""
        taken: set[int] = set()
        batch = []
        for move in moves:
            kind, i, j, *_ = move.changes[0]
            stems = set(self.sides.stem[[i, j]].tolist() if kind in ("add", "drop") else ())
            if not stems & taken:
                taken |= stems
                batch.append(move)
        return batch

    def surcharge(self, graph: PairedGraph) -> float:
        """Return what the classes pay for having been chosen among the subsets of their orbits."""
        with deferred():
            from pdrcon.search.partitions import surcharge
        rows, columns, starts = entries = entries_of(graph)
        of = self._sizes[self.orbits[rows[starts] * graph.p + columns[starts]]]
        is_part = (entries.sizes > 1) & (entries.sizes < of)
        return sum(map(surcharge, entries.sizes[is_part].tolist(), of[is_part].tolist()))

    @cached_property
    def _sizes(self) -> Array:
        return np.bincount(self.orbits[self.entries], minlength=len(self.orbits))
