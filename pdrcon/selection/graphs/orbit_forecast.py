"""What a new partition of each orbit would gain, once all other parameters adapt."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from pdrcon.base.arrays import Array
from pdrcon.base.resources import check_memory
from pdrcon.data.paired import PairedData, data_sides, side_size
from pdrcon.fitting.mle import Estimate
from pdrcon.model.entries import Entries
from pdrcon.model.graph import entries_of, labels_at
from pdrcon.model.linalg import geometric_means
from pdrcon.selection.graphs.moves import Costs, Move
from pdrcon.selection.graphs.orbits import OrbitRules, Repartition
from pdrcon.selection.graphs.partitions import Model, Orbits, Prices, best_partitions
from pdrcon.solvers.newton.face import cholesky
from pdrcon.solvers.numerics.information import hessian_between

# So many empty orbits are tried for each stem, and in a small graph so many in all.
_SHORTLIST, _LEAST_SHORTLIST = 2, 100


@dataclass(frozen=True)
class OrbitForecast:
    """The moves from one graph."""

    mle: Estimate
    data: PairedData
    rules: OrbitRules
    costs: Costs

    def moves(self, least: float, exchanges: bool) -> list[Move]:
        """List the best move of each orbit that has one, best first. None is an exchange."""
        return self._moves

    @cached_property
    def _moves(self) -> list[Move]:
        if not len(entries := self._candidates()):
            return []
        orbits = self._laid_out(entries)
        labels, gains, _ = self._searched(orbits)
        moves = []
        for gain, (first, end) in zip(gains.tolist(), pairwise(orbits.starts), strict=True):
            if gain > 0:
                old, new = orbits.parameters[first:end] + 1, labels[first:end]
                changed = first + int(((old > 0) != (new > 0)).argmax())
                where = int(orbits.rows[changed]), int(orbits.columns[changed])
                own = tuple(entries[first:end].tolist()), tuple(new.tolist())
                moves.append(Move(gain, (Repartition(_kind(old, new), *where, *own),)))
        return sorted(moves, reverse=True)

    def _candidates(self) -> Array:
        """List the occupied orbits, and the empty ones with the steepest gradient."""
        T, W, entries = self.mle.precision, self.mle.covariance, self.rules.entries
        if not len(entries):
            return entries
        starts = np.flatnonzero(np.diff(self.rules.orbits[entries], prepend=-1))
        sizes = np.diff(starts, append=len(entries))
        unit = np.sqrt(T.diagonal() / W.diagonal() / self._weights)
        slopes = (self._gradient * geometric_means(unit)).take(entries)
        alone = np.maximum.reduceat(np.abs(slopes), starts)
        scores = np.maximum(alone, np.abs(np.add.reduceat(slopes, starts)) / np.sqrt(sizes))
        is_chosen = np.logical_or.reduceat(self.mle.graph.matrix.take(entries) > 0, starts)
        most = max(_SHORTLIST * self.rules.sides.n_stems, _LEAST_SHORTLIST)
        is_chosen[np.argsort(np.where(is_chosen, 0.0, -scores), kind="stable")[:most]] = True
        return np.asarray(entries[np.repeat(is_chosen, sizes)])

    def _laid_out(self, entries: Array) -> Orbits:
        starts = np.flatnonzero(np.diff(self.rules.orbits[entries], prepend=-1, append=-1))
        positions = np.full(len(self.rules.orbits), -1)
        positions[entries] = np.arange(len(entries))
        within = np.arange(len(entries)) - np.repeat(starts[:-1], np.diff(starts))
        ends = positions[np.array(self.rules.may_tie[:2])]
        first, second = ends[:, (ends >= 0).all(axis=0)]
        adjacent = np.zeros((len(entries), np.diff(starts).max()), dtype=bool)
        adjacent[first, within[second]] = adjacent[second, within[first]] = True
        rows, columns = np.divmod(entries, self.data.p)
        parameters = labels_at(self.mle.graph, rows, columns)
        return Orbits(starts, rows, columns, parameters, self.rules.nodes[entries], adjacent)

    def _searched(self, orbits: Orbits) -> tuple[Array, Array, Array]:
        own = entries_of(self.mle.graph)
        what = f"A search among {len(own.starts):,} parameters"
        check_memory(what, 32.0 * len(own.rows) * len(orbits.rows), "Use fewer variables.")
        W = self.mle.covariance * geometric_means(np.sqrt(self._weights))
        hessian = np.add.reduceat(_to_classes(W, own.rows, own.columns, own), own.starts)
        half = lapack.dpotri(np.triu(cholesky(hessian)))[0]
        variance = np.ascontiguousarray(half + np.triu(half, 1).T)
        cross = _to_classes(W, orbits.rows, orbits.columns, own)
        model = Model(
            self.mle.precision.copy(), W, self._gradient, variance, cross, cross @ variance
        )
        half_n = side_size(self.data, "A search") / 2
        return best_partitions(
            orbits, model, Prices(half_n, *self.costs, self.rules.is_nonpositive)
        )

    @cached_property
    def _weights(self) -> Array:
        weights = data_sides(self.data).weights
        return np.ones(self.data.p) if weights is None else weights

    @cached_property
    def _gradient(self) -> Array:
        return np.asarray((self.data.covariance - self.mle.covariance) * self._weights)


def _to_classes(W: Array, rows: Array, columns: Array, classes: Entries) -> Array:
    """Return the Hessian between some entries, a row each, and the classes of a graph."""
    first, second = (np.array([*ends, 0 * ends[0]]) for ends in ((rows, columns), classes[:2]))
    return np.add.reduceat(hessian_between(W, first, second), classes.starts, axis=1)


def _kind(old: Array, new: Array) -> str:
    if ((new > 0) & (old == 0)).any():
        return "add"
    if ((new == 0) & (old > 0)).any():
        return "drop"
    return "split" if new.max() > len(set(old[old > 0].tolist())) else "merge"
