"""The moves between coloured graphs, and which of them a spec allows.

A *place* is an entry (i, j) together with its twin, and is in one of five states. It is named by
the entry whose row is on the left, and is not later than its column's pair.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from pdrcon.base import lazy
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred
from pdrcon.data.paired import PairedData
from pdrcon.fitting.mle import Estimate
from pdrcon.model.graph import ABSENT, FREE, TIED, PairedGraph, is_paired, trusted_graph
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.symmetry import twin
from pdrcon.model.terms.custom import refit_terms
from pdrcon.model.terms.pairwise import NonPositive

NONE, OWN, OTHER, BOTH, SHARED = range(5)
PARAMETERS = np.array([0, 1, 1, 2, 1])
"""The number of parameters in each state."""

_CELLS_AT_ONCE = 100_000


class Change(NamedTuple):
    """One parameter more or less, at the entry (i, j)."""

    kind: str
    """One of "add", "add pair", "untie", "drop", "drop pair" and "tie"."""
    i: int
    j: int


class Move(NamedTuple):
    """One change, or two that exchange a parameter for another."""

    gain: float
    """By how much it is expected to lower the criterion."""
    changes: tuple[Any, ...]
    """Each is a `Change`, or under another symmetry than the paper's a `Repartition`."""


class Costs(NamedTuple):
    """What a parameter adds to the criterion."""

    vertex: float
    edge: float


class Outlook(Protocol):
    """The moves from one graph."""

    def moves(self, least: float, exchanges: bool) -> list[Move]:
        """List the moves that would gain over `least`, best first, with or without exchanges."""


class AnyRules(Protocol):
    """What a search asks of the rules of a symmetry. Those of the paper's two sides are `Rules`."""

    small: ClassVar[int]
    """Up to so many variables, a descent from every start is worth its time."""
    takes_missing: ClassVar[bool]
    """Whether the forecast allows for missing values. If not, they are settled beforehand."""

    @property
    def may_exist(self) -> Array:
        """Marks the entries that need not be zero."""

    @property
    def is_nonpositive(self) -> bool:
        """Whether edges have one sign."""

    def empty_graph(self, names: tuple[str, ...]) -> PairedGraph:
        """Return the graph with no edges, and only the ties that are forced."""

    def full_graph(self, names: tuple[str, ...]) -> PairedGraph:
        """Return the graph with every edge that may exist, and only the ties that are forced."""

    def rough_graph(
        self, S: Array, n: int, names: tuple[str, ...], costs: Costs
    ) -> tuple[PairedGraph, Array]:
        """Return the graph of the regressions on a covariance, and a rough precision matrix."""

    def broken_by(self, graph: PairedGraph) -> Array:
        """Mark the entries of a graph that are against the rules."""

    def forecast(self, mle: Estimate, data: PairedData, costs: Costs) -> Outlook:
        """Return the moves from a graph's MLE."""

    def batch(self, moves: Iterable[Move]) -> list[Move]:
        """Take the moves, in order, that do not disturb one taken before."""

    def changed(self, graph: PairedGraph, changes: Iterable[Any]) -> PairedGraph:
        """Make these changes to a graph, in order."""

    def surcharge(self, graph: PairedGraph) -> float:
        """Return what the classes pay for having been chosen among the subsets of their orbits."""


@dataclass(frozen=True)
class Rules:
    """What a spec allows each entry to be: Boolean matrices, and whether edges have one sign."""

    may_exist: Array
    may_tie: Array
    must_tie: Array
    is_nonpositive: bool

    small: ClassVar[int] = 100
    takes_missing: ClassVar[bool] = True

    @classmethod
    def of(cls, spec: PDRCONSpec, p: int) -> "Rules":
        """Read the rules off a spec's classes, infinite weights and graph."""
        penalty = lower(spec.replace(lambda1=1.0, lambda2=1.0), p)
        may_exist = penalty.lasso < np.inf
        may_tie = (penalty.fusion > 0) & may_exist & twin(may_exist)
        return cls(may_exist, may_tie, penalty.fusion == np.inf, is_nonpositive(spec, p))

    def empty_graph(self, names: tuple[str, ...]) -> PairedGraph:
        """Return the graph with no edges, and only the ties that are forced."""
        vertices = np.where(self.must_tie.diagonal(), TIED, FREE)
        return trusted_graph(np.diag(vertices.astype(np.int8)), names)

    def full_graph(self, names: tuple[str, ...]) -> PairedGraph:
        """Return the graph with every edge that may exist, and only the ties that are forced."""
        codes = np.where(self.must_tie, TIED * self.may_tie, FREE * self.may_exist)
        return trusted_graph(codes.astype(np.int8), names)

    def broken_by(self, graph: PairedGraph) -> Array:
        """Mark the entries of a graph that are against the rules."""
        if not is_paired(graph):
            raise InputError(
                "The start ties entries that are no twins. Untie them, or give links=."
            )
        free, tied = graph.matrix == FREE, graph.matrix == TIED
        return np.asarray((free & (self.must_tie | ~self.may_exist)) | (tied & ~self.may_tie))

    def rough_graph(
        self, S: Array, n: int, names: tuple[str, ...], costs: Costs
    ) -> tuple[PairedGraph, Array]:
        """See `AnyRules`."""
        with deferred():
            from pdrcon.search.regressions import regression_start

        return regression_start(S, n, names, self, costs)

    def forecast(self, mle: Estimate, data: PairedData, costs: Costs) -> Outlook:
        """See `AnyRules`."""
        with deferred():
            from pdrcon.search.forecast import Forecast

        return Forecast(mle, data, self, costs)

    def changed(self, graph: PairedGraph, changes: Iterable[Change]) -> PairedGraph:
        """Make these changes to a graph, in order."""
        return changed(graph, changes)

    def batch(self, moves: Iterable[Move]) -> list[Move]:
        """Take each move, in order, that shares no pair of variables with one taken before."""
        return independent(moves, len(self.may_exist) // 2)

    def surcharge(self, graph: PairedGraph) -> float:
        """Return 0, as two twins have no subset but the single ones and the whole."""
        return 0.0


def is_nonpositive(spec: PDRCONSpec, p: int) -> bool:
    """Say whether a spec holds its edges to one sign. Refuse any other constraint."""
    constraints = refit_terms(spec.terms, p)
    if others := [term for term in constraints if type(term) is not NonPositive]:
        raise InputError(f"learn cannot keep to the constraints of {others[0]!r}. Use select.")
    return bool(constraints)


def changed(graph: PairedGraph, changes: Iterable[Change]) -> PairedGraph:
    """Make these changes to a graph, in order."""
    codes, q = graph.matrix.copy(), graph.p // 2
    for kind, i, j in changes:
        own, other = _new_codes(kind, codes[i, j], codes[i - q, j - q])
        codes[i - q, j - q] = codes[j - q, i - q] = other
        codes[i, j] = codes[j, i] = own
    return trusted_graph(codes, graph.names)


def _new_codes(kind: str, own: int, other: int) -> tuple[int, int]:
    """Return what a change makes of an entry and of its twin."""
    if kind == "drop":
        return ABSENT, other
    if kind == "drop pair":
        return ABSENT, ABSENT
    if kind == "tie" or (kind == "add pair" and own == other == ABSENT):
        return TIED, TIED
    if kind == "add pair" or own == TIED:
        return FREE, FREE
    return FREE, other


def independent(moves: Iterable[Move], q: int) -> list[Move]:
    """Take each move, in order, that shares no pair of variables with one taken before."""
    taken: set[int] = set()
    batch = []
    for move in moves:
        pairs = {end % q for change in move.changes for end in (change.i, change.j)}
        if not pairs & taken:
            taken |= pairs
            batch.append(move)
    return batch


def occupied(codes: Array) -> Array:
    """Return the rows and the columns of the places in which either entry is present."""
    q = len(codes) // 2
    present = codes != ABSENT
    i, j = np.divmod(np.flatnonzero(present[:q] | twin(present)[:q]), 2 * q)
    return np.array([i, j])[:, j % q >= i]


def distinct(places: Array, p: int) -> Array:
    """Name each place once, given entries whose rows are on the left."""
    (i, j), q = places, p // 2
    turned = j % q < i
    rows, columns = np.where(turned, j % q, i), np.where(turned, i + j - j % q, j)
    return np.array(np.divmod(lazy.distinct(rows * p + columns), p))


def shortlisted(
    pairs: Array, slopes: Array, unit: Array, codes: Array, rules: Rules, most: int
) -> Array:
    """Return, for each pair, the columns of the empty places that look best, or -1 in their place.

    They go by ``slopes_ij unit_i unit_j``, of one entry alone or of both together. A positive slope
    calls for a positive partial correlation.
    """
    p, q = len(codes), len(codes) // 2
    most, columns = min(most, p), []
    for rows in np.array_split(pairs, 1 + len(pairs) * p // _CELLS_AT_ONCE):

        def mirrored(matrix: Array, rows: Array = rows) -> Array:
            return np.asarray(np.roll(matrix[rows + q], q, axis=1))

        own = slopes[rows] * unit * unit[rows, None] * rules.may_exist[rows]
        other = mirrored(slopes) * twin(unit) * unit[rows + q, None] * mirrored(rules.may_exist)
        if rules.is_nonpositive:
            own, other = np.maximum(own, 0), np.maximum(other, 0)
        alone = np.maximum(np.abs(own), np.abs(other)) * ~rules.must_tie[rows]
        scores = np.maximum(alone, np.abs(own + other) * rules.may_tie[rows] / np.sqrt(2))
        scores *= (codes[rows] | mirrored(codes)) == ABSENT
        best = np.argpartition(scores, p - most, axis=1)[:, p - most :]
        columns.append(np.where(np.take_along_axis(scores, best, axis=1) > 0, best, -1))
    return np.concatenate(columns)


def with_shortlist(codes: Array, columns: Array) -> Array:
    """Return the occupied places, and those that `shortlist` has listed."""
    rows, ranks = np.nonzero(columns >= 0)
    return distinct(np.hstack((occupied(codes), [rows, columns[rows, ranks]])), len(codes))


def current(codes: Array, places: Array) -> Array:
    """Return the state of each place."""
    (i, j), q = places, len(codes) // 2
    own, other = codes[i, j], np.where(j == i + q, ABSENT, codes[i - q, j - q])
    return np.where(own == TIED, SHARED, own + 2 * other)


def allowed(rules: Rules, places: Array) -> Array:
    """Mark, in a row for each place, the states that the rules allow."""
    (i, j), q = places, len(rules.may_exist) // 2
    is_edge, may_differ = i != j, ~rules.must_tie[i, j]
    own = rules.may_exist[i, j] & may_differ
    other = rules.may_exist[i - q, j - q] & may_differ & (j != i + q)
    return np.column_stack(
        (is_edge, own & is_edge, other & is_edge, own & other, rules.may_tie[i, j])
    )


def reachable(rules: Rules, places: Array, states: Array) -> Array:
    """Mark those other states that one move reaches."""
    is_near = np.abs(PARAMETERS - PARAMETERS[states, None]) <= 1
    return np.asarray(
        allowed(rules, places) & is_near & (np.arange(len(PARAMETERS)) != states[:, None])
    )


def changes(i: int, j: int, q: int, old: int, new: int) -> tuple[Change, ...]:
    """Spell out the move of a place from one state to another."""
    other = (i + q, j + q) if j < q else (j - q, i + q)
    return tuple(
        [Change(kind, *(other if which == OTHER else (i, j))) for kind, which in _steps(old, new)]
    )


@cache
def _steps(old: int, new: int) -> list[tuple[str, int]]:
    """List the kinds of change between two states, and the entry of each."""
    if old == BOTH:
        return [("tie", OWN) if new == SHARED else ("drop", BOTH - new)]
    if new == BOTH:
        return [("untie", OWN) if old == SHARED else ("add", BOTH - old)]
    steps = [(verb, state) for verb, state in (("drop", old), ("add", new)) if state != NONE]
    return [(f"{verb} pair" if state == SHARED else verb, state) for verb, state in steps]
