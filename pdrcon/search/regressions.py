"""The regression of each variable on its neighbours. This imports numba.

A pass shortlists partners for each pair, and then moves while anything gains. That gives the full
search its start, on a covariance, and is the whole search of a wide table, on its samples.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.interrupts import checkpoint
from pdrcon.base.lazy import Listed
from pdrcon.base.sides import plain_sides
from pdrcon.model.entries import Entries
from pdrcon.model.graph import PairedGraph, graph_of
from pdrcon.model.symmetry import twin
from pdrcon.search import kernels, moves
from pdrcon.search.kernels import SHORTLIST, Board, Lists, Prices, Variables
from pdrcon.search.moves import BOTH, NONE, OTHER, OWN, SHARED, Costs, Rules
from pdrcon.solvers.sparse.tiles import TILE, unit_rows

PASSES = 8
"""A pass looks again at the pairs that have moved. Later ones would add little."""
# Two regressions that disagree can put a partial correlation beyond 1.
_STRONGEST = 0.999
# Whether an entry, and whether its twin, is present in each state.
_IS_PRESENT = np.array([np.isin(range(SHARED + 1), (x, BOTH, SHARED)) for x in (OWN, OTHER)])


class Places:
    """Some places and their states. Each variable is regressed on its neighbours among them."""

    def __init__(self, variables: Variables, places: Array, states: Array) -> None:
        p = len(variables.rows)
        self.variables, self.sides, self.states = variables, plain_sides(p), states
        self.ends = np.stack((places, (places + p // 2) % p), axis=1)
        """The rows and the columns, by twin and by place."""
        order = np.argsort(self.ends.ravel(), kind="stable")
        self.items = np.empty(self.ends.shape, dtype=int)
        self.items.put(order, np.arange(len(order)))
        self.lists = Lists(
            starts=np.searchsorted(self.ends.take(order), np.arange(p + 1)),
            others=self.ends[::-1].take(order),
            is_regressor=np.tile(self.is_present.ravel(), 2)[order],
            correlations=np.empty(len(order)),
            spreads=np.ones(len(order)),
            slopes=np.empty(len(order)),
            variances=np.empty(p),
            degrees=np.empty(p, dtype=int),
        )
        kernels.regress(variables, self.lists, np.ones(p // 2, dtype=bool))

    @classmethod
    def empty(cls, variables: Variables) -> "Places":
        """Return the empty graph."""
        return cls(variables, np.empty((2, 0), dtype=int), np.empty(0, dtype=int))

    @property
    def is_present(self) -> Array:
        """Marks the edges, by twin and by place. That between two twins is only its own."""
        return np.asarray(_IS_PRESENT[:, self.states])

    def renewed(self, variables: Variables, *more: Array) -> "Places":
        """Keep the occupied places, add some empty ones, and regress every variable again."""
        p, is_occupied = self.sides.p, self.states != NONE
        occupied = self.ends[:, 0, is_occupied]
        rows, columns = every = moves.distinct(np.hstack((occupied, *more)), p)
        states = np.full(len(rows), NONE)
        positions = np.searchsorted(rows * p + columns, occupied[0] * p + occupied[1])
        states[positions] = self.states[is_occupied]
        return Places(variables, every, states)

    def residuals(self, responses: Array) -> Array:
        """Return the rows of some residuals, at unit variance."""
        rows = self.variables.rows
        residuals = np.empty((len(responses), rows.shape[1]))
        kernels.fill_residuals(rows, self.lists, responses, residuals)
        return residuals


@dataclass
class Regressions:
    """A search by regressions, and where it stands."""

    rules: Rules
    """They may be those of two pairs, which then stand for any."""
    costs: Costs
    n: int
    has_gains: bool
    places: Places

    def make_a_pass(self) -> bool:
        """Shortlist anew for the pairs that moved last, and move. Say whether anything did."""
        pairs, q = np.flatnonzero(self._has_moved), self.places.sides.width
        self._shortlist(pairs)
        rows, ranks = np.nonzero(self._partners >= 0)
        listed = np.array([rows, self._partners[rows, ranks]])
        self.places = places = self.places.renewed(self.places.variables, _between_twins(q), listed)
        own, count = places.ends[:, 0], len(places.states)
        room = np.empty(count), np.empty(count, dtype=int), np.zeros(count, dtype=int)
        board = Board(own % q, places.items, places.states, self._allowed(own), *room)
        prices = Prices(self.n, self.costs.edge, self.has_gains, self.rules.is_nonpositive)
        is_touched, self._has_moved[:] = np.ones(q, dtype=bool), False
        while is_touched.any():
            checkpoint()
            kernels.move(places.lists, board, prices, is_touched)
            kernels.regress(places.variables, places.lists, is_touched)
            self._has_moved |= is_touched
        return bool(self._has_moved.any())

    def estimates(self, names: tuple[str, ...]) -> tuple[PairedGraph, Listed]:
        """Return the graph, and a precision matrix that has its zeros and ties."""
        places = self.places = self.places.renewed(self.places.variables)
        variances, is_shared = places.lists.variances, places.states == SHARED
        is_tied = self._tied_vertices(variances)
        roots = np.sqrt(np.where(is_tied, (variances + twin(variances)) / 2, variances))
        units = roots[places.ends].prod(axis=0)
        # Each regression's estimate counts by its precision, and so does each of two tied entries.
        r, left = places.lists.correlations[places.items], np.sqrt(variances)[places.ends]
        weights = places.lists.spreads[places.items] * (1 / left[::-1] if self.has_gains else left)
        totals, precisions = (r / np.sqrt(1 - r**2) * weights).sum(axis=0), (weights**2).sum(axis=0)
        most = _STRONGEST / (np.ones(units.shape) if self.has_gains else units)
        pooled = totals.sum(axis=0) / precisions.sum(axis=0)
        pooled = np.clip(pooled, -most.min(axis=0), most.min(axis=0))
        values = -np.where(is_shared, pooled, np.clip(totals / precisions, -most, most))
        values = values / units if self.has_gains else values

        every, present = np.arange(len(names)), places.is_present
        labels = 2 * np.arange(len(is_shared)) + np.outer([0, 1], ~is_shared)
        labels = np.append(-1 - np.where(is_tied, places.sides.stem, every), labels[present])
        rows, columns = (np.append(every, ends[present]) for ends in places.ends)
        graph = graph_of(Entries.of(rows, columns, labels), names, places.sides)
        return graph, Listed.of(len(names), rows, columns, np.append(roots**-2, values[present]))

    @cached_property
    def _has_moved(self) -> Array:
        return np.ones(self.places.sides.width, dtype=bool)

    @cached_property
    def _partners(self) -> Array:
        return np.empty((self.places.sides.width, SHORTLIST), dtype=int)

    def _shortlist(self, pairs: Array) -> None:
        """List for each pair the columns of the places with which its residuals correlate most."""
        variables, q = self.places.variables, self.places.sides.width
        unit = None if variables.is_whole else unit_rows(variables.rows)

        def correlations(responses: Array) -> Callable[[int, int], Array]:
            residuals = self.places.residuals(responses)
            if unit is None:
                residuals *= self.rules.may_exist[responses] / np.sqrt(variables.variances)
            own = residuals.astype(np.float32)
            return lambda a, b: own[:, a:b].copy() if unit is None else own @ unit[a:b].T

        for own in np.split(pairs, range(TILE, len(pairs), TILE)):
            checkpoint()
            left, right = correlations(own), correlations(own + q)
            best = np.zeros((len(own), SHORTLIST), np.float32)
            columns = np.full(best.shape, -1)
            for (side, other), start in product(((0, q), (q, 0)), range(0, q, TILE)):
                end = min(start + TILE, q)
                tiles = left(side + start, side + end), right(other + start, other + end)
                kernels.keep_best(*tiles, own - start, side + start, best, columns)
            self._partners[own] = columns

    def _allowed(self, places: Array) -> Array:
        sides = self.places.sides
        if len(self.rules.may_exist) != sides.p:
            first, second = sides.stem[places]
            places = np.array([0 * first, (first != second) + 2 * sides.are_across(*places)])
        return moves.allowed(self.rules, places)

    def _tied_vertices(self, variances: Array) -> Array:
        """Tie two vertices if the likelihood ratio of their residual variances is small."""
        if self.has_gains:
            return np.zeros(len(variances), dtype=bool)
        allowed = self._allowed(np.tile(self.places.sides.stem, (2, 1)))
        lost = self.n * np.log(
            (variances + twin(variances)) ** 2 / (4 * variances * twin(variances))
        )
        return np.asarray(~allowed[:, BOTH] | (allowed[:, SHARED] & (lost < self.costs.vertex)))


def _between_twins(q: int) -> Array:
    return np.arange(2 * q).reshape(2, q)


def regression_start(
    S: Array, n: int, names: tuple[str, ...], rules: Rules, costs: Costs
) -> tuple[PairedGraph, Array]:
    """Return the graph of the regressions on a covariance, and a rough precision matrix."""
    variables = Variables(read_only(np.ascontiguousarray(S).view()), S.diagonal().copy(), True)
    search = Regressions(rules, costs, n, False, Places.empty(variables))
    for _ in range(PASSES):
        if not search.make_a_pass():
            break
    graph, precision = search.estimates(names)
    return graph, precision.make()
