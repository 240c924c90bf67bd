"""Local search: make the moves that the forecast favours, and keep them if the exact MLE agrees."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

from scipy.special import chdtri

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.parallel import with_progress
from pdrcon.data.paired import PairedData, complete_rows, has_missing, side_size
from pdrcon.data.symptoms import dependent_names
from pdrcon.fitting.mle import Estimate, graph_mle, parameter_cost
from pdrcon.model.graph import PairedGraph, edge_parameters
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.terms.pairwise import NonPositive
from pdrcon.search.moves import AnyRules, Change, Costs, Move
from pdrcon.solvers import existence
from pdrcon.solvers.existence import AboveCeilingError

TINY, SMALL = 8, 100
"""Up to so many variables an MLE is cheap, and the search is more thorough."""

_LEAST_GAIN = 1e-5
# Last come moves that the forecast rejects by up to this share of an edge's cost.
_DOUBT_IF_TINY, _DOUBT = 0.5, 0.2
# Exchanges cost more to forecast. They wait until a batch gains under this share of the price.
_EXCHANGES_BELOW = 0.02
# A batch is idle if it gains under this share of the price, or hoped for little and failed.
_IDLE_SHARE = 1e-3
# A descent ends after so many idle batches. An MLE costs about the cube of p.
_PATIENCE_BUDGET, _LEAST_PATIENCE = 10_000_000, 2
# An MLE on the way is good to this share of what it is to gain, beyond the cost of an edge.
_ERROR_PER_GAIN = 0.1
# The eBIC's cost is calibrated from about this many subjects. Bartlett's correction takes the rest.
_LARGE_SAMPLE, _BARTLETT = 50, 3.5


class Visit(NamedTuple):
    """A graph's MLE, and the criterion there."""

    mle: Estimate
    score: float


def costs_for(data: PairedData, gamma: float) -> Costs:
    """Return the eBIC's cost of a parameter, and for an edge more if the sample is small.

    Among many variables and few subjects, chance correlations pass the eBIC. An edge must then be
    as significant as it would have to be in a large sample, or as the best of that many chances.
    """
    n, cost = side_size(data, "A search"), parameter_cost(data, gamma)
    in_large_samples = cost + math.log(_LARGE_SAMPLE / n)
    best_by_chance = chdtri(1, 2 / max(data.p * (data.p - 1), 2))
    corrected = min(in_large_samples, best_by_chance) * n / max(n - _BARTLETT, 1 / n)
    return Costs(cost, max(cost, float(corrected)))


@dataclass
class Search:
    """A problem, and the graphs that have been scored on it."""

    data: PairedData
    rules: AnyRules
    costs: Costs
    is_rough: bool
    """Whether an MLE need only be as good as the decision at hand."""
    _floors: dict[int, float] = field(default_factory=dict)
    """For each graph that was visited, a score that it does not get below."""

    @cached_property
    def _spec(self) -> PDRCONSpec:
        return PDRCONSpec(terms=[NonPositive()] if self.rules.is_nonpositive else [])

    @cached_property
    def _subjects(self) -> int:
        return existence.subjects(self.data)

    @cached_property
    def _doubt(self) -> float:
        """By how much the forecast may reject a move that is still tried in the end."""
        if self.data.p <= TINY:
            return _DOUBT_IF_TINY * self.costs.edge
        return _DOUBT * self.costs.edge if self.data.p <= SMALL else 0.0

    def visit(
        self,
        graph: PairedGraph,
        warm: Estimate | Array | None,
        to_beat: float = math.inf,
        error: float = 0.0,
    ) -> Visit | None:
        """Score a graph. Return None unless it is a candidate, and scores under `to_beat`."""
        error = max(error, 0.0) if self.is_rough else 0.0
        if self._floors.get(key := hash(graph), -math.inf) >= to_beat:
            return None
        self._floors[key] = math.inf
        if existence.crowded_core(graph, self._subjects).any():
            return None
        edges = edge_parameters(graph)
        price = self.costs.vertex * (graph.n_parameters - edges) + self.costs.edge * edges
        price += self.rules.surcharge(graph)
        try:
            mle = graph_mle(graph, self._spec, self.data, warm, error, to_beat - price)
        except NoSolutionError as failure:
            self._floors[key] = to_beat if isinstance(failure, AboveCeilingError) else math.inf
            return None
        if mle.status != "optimal" or existence.reproduced(mle.precision, self.data).any():
            return None
        score = mle.deviance + price
        self._floors[key] = score - error
        return Visit(mle, score) if score < to_beat else None

    def exactly(self, rough: Estimate) -> Visit | None:
        """Score a graph once more, without error."""
        del self._floors[hash(rough.graph)]
        return self.visit(rough.graph, rough)

    def descend(self, here: Visit) -> Iterator[tuple[list[Move], Visit]]:
        """Yield each batch of moves and where it leads, until almost nothing is left to gain."""
        misleading: set[tuple[Change, ...]] = set()
        patience = max(_LEAST_PATIENCE, _PATIENCE_BUDGET // self.data.p**3)
        gain = math.inf
        while patience > 0:
            price = here.score - here.mle.deviance
            for batch in self._batches(here, misleading, exchanges=gain < _EXCHANGES_BELOW * price):
                hoped = sum(move.gain for move in batch)
                graph = self.rules.changed(
                    here.mle.graph, (x for move in batch for x in move.changes)
                )
                error = _ERROR_PER_GAIN * (hoped - self.costs.edge)
                there = self.visit(graph, here.mle, here.score - _LEAST_GAIN, error)
                if there:
                    break
                patience -= hoped < max(self.costs.edge, _IDLE_SHARE * price)
                if patience == 0:
                    return
            else:
                return
            gain, here = here.score - there.score, there
            patience -= gain < _IDLE_SHARE * price
            yield batch, here

    def _batches(
        self, here: Visit, misleading: set[tuple[Change, ...]], exchanges: bool
    ) -> Iterator[list[Move]]:
        """Yield the batches to try, most promising first. Being asked again means a failure."""
        forecast = self.rules.forecast(here.mle, self.data, self.costs)
        misled_before = misleading.copy()
        if not exchanges:
            yield from self._halvings(forecast.moves(0.0, exchanges=False), misleading)
        moves = forecast.moves(-self._doubt, exchanges=True)
        yield from self._halvings([move for move in moves if move.gain > 0], misleading)
        yield from ([move] for move in moves if move.gain <= 0 or move.changes in misled_before)

    def _halvings(
        self, moves: list[Move], misleading: set[tuple[Change, ...]]
    ) -> Iterator[list[Move]]:
        """Yield a batch, then its better half, and so on. A move that fails alone is misleading."""
        while batch := self.rules.batch(x for x in moves if x.changes not in misleading):
            best = batch[0]
            while batch:
                yield batch
                batch = batch[: len(batch) // 2]
            misleading.add(best.changes)


_Start: TypeAlias = Callable[[Search], Visit | None]


class Stride(NamedTuple):
    """A batch of moves, and the graph that it led to. The step to a start has no moves."""

    batch: list[Move]
    score: float
    deviance: float
    n_parameters: int


class Descent(NamedTuple):
    """Where the search went from one start."""

    start: str
    steps: list[Stride]
    end: Estimate


def descents(
    data: PairedData,
    rules: AnyRules,
    gamma: float,
    given: PairedGraph | None,
    progress: bool = False,
) -> list[Descent]:
    """Descend from the given graph, or else from every start that a graph of this size gets."""
    starts: dict[str, _Start] = {
        "regressions": _by_regressions,
        "empty graph": lambda search: search.visit(rules.empty_graph(data.names), None),
    }
    # With too few complete subjects, the likelihood of the full graph has no maximum.
    if data.p <= TINY and (not has_missing(data) or len(complete_rows(data)) > data.p):
        starts["full graph"] = lambda search: search.visit(rules.full_graph(data.names), None)
    if given is not None:
        starts = {"given graph": lambda search: search.visit(given, None)}
    costs = costs_for(data, gamma)
    rough, exact = (Search(data, rules, costs, is_rough) for is_rough in (True, False))

    ended = []
    for name, start in starts.items():
        label = f"from the {name}" if progress else None
        # A rough MLE can hide that a graph is no candidate. Then the descent is made again.
        if made := _descent(rough, name, start, label) or _descent(exact, name, start, label):
            ended.append(made)
            if data.p > rules.small:
                break
    if not ended:
        raise NoSolutionError(_why_no_end(data, is_start_given=given is not None))
    return ended


def _why_no_end(data: PairedData, is_start_given: bool) -> str:
    if names := dependent_names(data):
        return (
            f"The search reaches no graph that has an MLE, since {checks.listing(names)} are "
            "linearly dependent, as with a copy or a total. Leave one of them out, with its twin, "
            "by exclude= (--exclude)."
        )
    if is_start_given:
        return "The start has no MLE, or one that nearly reproduces the data. Give a sparser start."
    return (
        "The search reaches no graph that has an MLE. Leave out any variable that few subjects "
        "have, or that others nearly reproduce, by exclude= (--exclude)."
    )


def best(ended: list[Descent]) -> Descent:
    """Return the lowest end. Of two starts that end on one graph, the first."""
    graph = min(ended, key=lambda descent: descent.steps[-1].score).end.graph
    return next(descent for descent in ended if descent.end.graph == graph)


def _descent(search: Search, name: str, start: _Start, label: str | None) -> Descent | None:
    """Descend, and score the end exactly. Return None unless start and end are candidates."""
    steps, end = [], None
    for batch, (end, score) in with_progress(_visits(search, start), None, label):
        steps.append(Stride(batch, score, end.deviance, end.graph.n_parameters))
    if end is None or (last := search.exactly(end)) is None:
        return None
    steps[-1] = steps[-1]._replace(score=last.score, deviance=last.mle.deviance)
    return Descent(name, steps, last.mle)


def _visits(search: Search, start: _Start) -> Iterator[tuple[list[Move], Visit]]:
    if here := start(search):
        yield [], here
        yield from search.descend(here)


def _by_regressions(search: Search) -> Visit | None:
    data, n = search.data, round(side_size(search.data, "A search"))
    graph, warm = search.rules.rough_graph(data.covariance, n, data.names, search.costs)
    return search.visit(graph, warm, error=search.costs.edge)
