"""The best partition of each orbit, by the quadratic model of the likelihood. This imports numba.

A partition is a label for each entry, where 0 is the class of the zeros. With the information K of
the entries and their pull, a partition whose classes are the columns of A gains
``pull' A inv(A' K A) A' pull``. The moves split and merge classes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pdrcon.base.arrays import Array
from pdrcon.base.jit import kernel, vector_kernel
from pdrcon.base.resources import check_memory
from pdrcon.data.paired import PairedData, data_sides, side_size
from pdrcon.fitting.mle import Estimate
from pdrcon.model.entries import Entries
from pdrcon.model.graph import entries_of, labels_at
from pdrcon.model.linalg import geometric_means
from pdrcon.search.moves import Costs, Move
from pdrcon.search.orbits import OrbitRules, Repartition
from pdrcon.solvers.newton.face import cholesky
from pdrcon.solvers.newton.kernels import hessian_between

_ROUNDING, _LEAST_GAIN = 1e-11, 1e-9

# So many empty orbits are tried for each stem, and in a small graph so many in all.
_SHORTLIST, _LEAST_SHORTLIST = 2, 100


class Orbits(NamedTuple):
    """The entries of some orbits, one orbit after the other."""

    starts: Array
    """Where each orbit starts, and where the last ends."""
    rows: Array
    columns: Array
    parameters: Array
    """Each entry's class in the graph, or -1."""
    nodes: Array
    """Entries with the same number here must stay tied."""
    adjacent: Array
    """Whether an entry may be tied to each of its orbit, by position."""


class Model(NamedTuple):
    """The likelihood near an MLE. The last two have a row for each entry of the orbits."""

    T: Array
    W: Array
    G: Array
    variance: Array
    """The inverse of the Hessian of the graph's classes."""
    cross: Array
    """The Hessian between the entries and those classes."""
    slopes: Array
    """That times `variance`."""


class Prices(NamedTuple):
    """Half of n, the cost of a class of vertices and of edges, and whether signs bind."""

    half_n: float
    vertex: float
    edge: float
    is_nonpositive: bool


def best_partitions(orbits: Orbits, model: Model, prices: Prices) -> tuple[Array, Array, Array]:
    """Return the best labels, each orbit's gain from them, and its loss if it were one class."""
    count, most = len(orbits.starts) - 1, orbits.adjacent.shape[1]
    labels, figures = np.zeros(len(orbits.rows), np.int64), np.zeros((2, count))
    room = np.empty((2, 2 * most + 2, 2 * most + 2)), np.zeros((6, most + 2), np.int64)
    _search_each(orbits, model, prices, *room, labels, figures)
    return labels, figures[0], figures[1]


@kernel
def surcharge(size: int, of: int) -> float:
    """Return what a class pays for being one of more subsets than there are single entries."""
    ways = math.lgamma(of + 1) - math.lgamma(size + 1) - math.lgamma(of - size + 1)
    return 2 * max(ways - math.log(of), 0.0)


@kernel
def _search_each(
    orbits: Orbits,
    model: Model,
    prices: Prices,
    room: Array,
    lists: Array,
    labels: Array,
    figures: Array,
) -> None:
    K, now, trial = room[0], lists[0], lists[1]
    for orbit in range(len(orbits.starts) - 1):
        first, d = orbits.starts[orbit], orbits.starts[orbit + 1] - orbits.starts[orbit]
        classes = _label(orbits.parameters[first : first + d], now, lists[2])
        _profile(orbits, model, first, d, lists[2][:classes], K, room[1])
        trial[:d] = 1
        lost = _fit(K, now, d, room[1]) - _fit(K, trial, d, room[1])
        before = best = _score(orbits, prices, first, d, K, now, room[1], lists, False)
        chosen, is_better = labels[first : first + d], True
        for a in range(d):
            chosen[a] = now[a]
        while is_better:
            is_better = False
            for kind in range(4):
                for a in range(d):
                    for target in range(_unused(now, d) + 1):
                        if not _move(orbits.nodes[first:], K, now, d, kind, a, target, trial):
                            continue
                        score = _score(orbits, prices, first, d, K, trial, room[1], lists, True)
                        if score > best + _LEAST_GAIN:
                            best, is_better = score, True
                            _label(trial[:d] - 1, chosen, lists[2])
            for a in range(d):
                now[a] = chosen[a]
        figures[0, orbit], figures[1, orbit] = best - before, prices.half_n * max(lost, 0.0)


@kernel
def _label(given: Array, labels: Array, distinct: Array) -> int:
    """Count the classes, and label them from 1 as they appear, with 0 for -1."""
    count = 0
    for a in range(len(given)):
        k = 0
        while k < count and distinct[k] != given[a]:
            k += 1
        if given[a] >= 0 and k == count:
            distinct[k], count = given[a], count + 1
        labels[a] = k + 1 if given[a] >= 0 else 0
    return count


@kernel
def _unused(labels: Array, d: int) -> int:
    largest = 0
    for a in range(d):
        largest = max(largest, labels[a])
    return largest + 1


@kernel
def _move(
    nodes: Array, K: Array, now: Array, d: int, kind: int, a: int, target: int, trial: Array
) -> bool:
    """Give the `target` label to entry a, to its class, or to those of it on one side of a."""
    if target == now[a]:
        return False
    for b in range(d):
        trial[b] = now[b]
    for b in range(d):
        lead = K[d, b] / K[b, b] - K[d, a] / K[a, a]
        is_moved = b == a or kind == 1 or (kind == 2 and lead > 0) or (kind == 3 and lead < 0)
        if now[b] == now[a] and is_moved:
            if kind == 1 and b < a:
                return False  # An earlier entry has stood for this class.
            for c in range(d):
                trial[c] = target if nodes[c] == nodes[b] else trial[c]
    return True


@vector_kernel
def _profile(
    orbits: Orbits, model: Model, first: int, d: int, own: Array, K: Array, M: Array
) -> None:
    """Fill K with the information once all other classes adapt, and its next row with the pull."""
    c, W = len(own), model.W
    M[: c + d, : c + d] = 0
    for k in range(c):
        for m in range(c):
            M[k, m] = model.variance[own[k], own[m]]
        for a in range(d):
            M[c + a, k] = M[k, c + a] = model.slopes[first + a, own[k]]
    _eliminate(M, c, c + d)
    for a in range(d):
        i, j = orbits.rows[first + a], orbits.columns[first + a]
        for b in range(a + 1):
            r, s = orbits.rows[first + b], orbits.columns[first + b]
            whole = (W[i, r] * W[j, s] + W[i, s] * W[j, r]) * (2 - (i == j)) * (2 - (r == s)) / 2
            explained = 0.0
            for k in range(model.cross.shape[1]):
                explained += model.cross[first + a, k] * model.slopes[first + b, k]
            K[a, b] = K[b, a] = whole - explained - M[c + a, c + b]
        K[a, a] = max(K[a, a], _ROUNDING * whole)
    for a in range(d):
        i, j = orbits.rows[first + a], orbits.columns[first + a]
        K[d, a] = -(2 - (i == j)) * model.G[i, j]
        for b in range(d):
            K[d, a] += K[a, b] * model.T[orbits.rows[first + b], orbits.columns[first + b]]


@kernel
def _eliminate(M: Array, pivots: int, size: int) -> None:
    """Take some steps of Gaussian elimination. A pivot that is not positive is passed over."""
    for k in range(pivots):
        for a in range(k + 1, size if M[k, k] > 0 else 0):
            for b in range(k + 1, size):
                M[a, b] -= M[a, k] * M[k, b] / M[k, k]


@kernel
def _fit(K: Array, labels: Array, d: int, M: Array) -> float:
    """Return a partition's gain. Leave its eliminated system in M."""
    c = _unused(labels, d) - 1
    M[: c + 1, : c + 1] = 0
    for a in range(d):
        if labels[a]:
            M[c, labels[a] - 1] += K[d, a]
            M[labels[a] - 1, c] += K[d, a]
            for b in range(d):
                if labels[b]:
                    M[labels[a] - 1, labels[b] - 1] += K[a, b]
    _eliminate(M, c, c + 1)
    return float(-M[c, c])


@kernel
def _score(
    orbits: Orbits,
    prices: Prices,
    first: int,
    d: int,
    K: Array,
    labels: Array,
    M: Array,
    lists: Array,
    checks: bool,
) -> float:
    """Return the gain less the price. If it `checks`, what is forbidden has minus infinity."""
    is_vertex, c = orbits.rows[first] == orbits.columns[first], _unused(labels, d) - 1
    sizes, reached, queue = lists[3], lists[4], lists[5]
    sizes[: c + 1], reached[:d] = 0, 0
    for a in range(d):
        if checks and not reached[a] and (sizes[labels[a]] > 0 if labels[a] else is_vertex):
            return -np.inf  # A class is in two pieces, or a vertex is gone.
        sizes[labels[a]] += 1
        queue[0], length = a, 1 - reached[a]
        reached[a] = 1
        while length and labels[a]:
            length -= 1
            b = queue[length]
            for e in range(d):
                if orbits.adjacent[first + b, e] and labels[e] == labels[a] and not reached[e]:
                    reached[e], queue[length], length = 1, e, length + 1
    score = prices.half_n * _fit(K, labels, d, M)
    for k in range(c - 1, -1, -1):
        if sizes[k + 1] and M[k, k] > 0:
            score -= (prices.vertex if is_vertex else prices.edge) + surcharge(sizes[k + 1], d)
            for m in range(k):  # Back substitution, for the signs.
                M[m, c] -= M[m, k] * M[k, c] / M[k, k]
            if checks and prices.is_nonpositive and not is_vertex and M[k, c] > 0:
                return -np.inf
    return float(score)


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
