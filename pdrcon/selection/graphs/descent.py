"""Local search: make the moves that the forecast favours, and keep them if the exact MLE agrees."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import deferred
from pdrcon.data.paired import PairedData, sample_size
from pdrcon.fitting.likelihood import parameter_cost
from pdrcon.model.graph import TIED, PairedGraph
from pdrcon.selection import interpolation
from pdrcon.selection.graphs.moves import Change, Costs, Move, Rules, changed, independent
from pdrcon.selection.refit import OUTSCORED, Estimate, quick_mle

_LEAST_GAIN = 1e-5
# Last come moves that the forecast rejects: all in a small graph, else those within this share of
# an edge's cost.
_TRY_ALL_UP_TO, _DOUBT = 8, 0.2
# A descent ends once this many minor batches have failed. An MLE costs about the cube of p.
_FAILURE_BUDGET, _LEAST_FAILURES = 20_000_000, 6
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
    n, cost = sample_size(data.n, "A search"), parameter_cost(data, gamma)
    in_large_samples = cost + math.log(_LARGE_SAMPLE / n)
    best_by_chance = chdtri(1, 2 / (data.p * (data.p - 1)))
    corrected = min(in_large_samples, best_by_chance) * n / max(n - _BARTLETT, 1 / n)
    return Costs(cost, max(cost, float(corrected)))


@dataclass
class Search:
    """A problem, and the graphs that have been scored on it."""

    data: PairedData
    rules: Rules
    costs: Costs
    _floors: dict[int, float] = field(default_factory=dict)
    """For each graph that was visited, a score that it does not get below."""

    @cached_property
    def _subjects(self) -> int:
        return interpolation.subjects(self.data)

    def visit(
        self, graph: PairedGraph, warm: Array | None, to_beat: float = math.inf
    ) -> Visit | None:
        """Score a graph. Return None unless it is a candidate, and scores under `to_beat`."""
        if self._floors.get(key := hash(graph), -math.inf) >= to_beat:
            return None
        self._floors[key] = math.inf
        if interpolation.crowded_core(graph.matrix, self._subjects).any():
            return None
        vertices = graph.p - int(np.count_nonzero(graph.matrix.diagonal() == TIED)) // 2
        price = self.costs.vertex * vertices + self.costs.edge * (graph.n_parameters - vertices)
        mle = quick_mle(graph, self.data, warm, self.rules.constraints, to_beat - price)
        if isinstance(mle, str):
            self._floors[key] = to_beat if mle == OUTSCORED else math.inf
            return None
        if (
            mle.status != "optimal"
            or interpolation.reproduced(mle.precision, self.data.covariance).any()
        ):
            return None
        self._floors[key] = score = mle.deviance + price
        return Visit(mle, score) if score < to_beat else None

    def descend(self, here: Visit) -> Iterator[tuple[list[Move], Visit]]:
        """Yield each batch of moves and where it leads, until a local minimum is reached."""
        misleading: set[tuple[Change, ...]] = set()
        failures_left = max(_LEAST_FAILURES, _FAILURE_BUDGET // self.data.p**3)
        while True:
            for batch in self._batches(here, misleading):
                is_minor = sum(move.gain for move in batch) < self.costs.edge
                if is_minor and failures_left <= 0:
                    return
                graph = changed(here.mle.graph, (x for move in batch for x in move.changes))
                if there := self.visit(graph, here.mle.precision, here.score - _LEAST_GAIN):
                    break
                failures_left -= is_minor
            else:
                return
            yield batch, (here := there)

    def _batches(self, here: Visit, misleading: set[tuple[Change, ...]]) -> Iterator[list[Move]]:
        """Yield the batches to try, most promising first. Being asked again means a failure."""
        with deferred():
            from pdrcon.selection.graphs.forecast import Forecast
        forecast, q = Forecast(here.mle, self.data, self.rules, self.costs), self.data.p // 2
        least = -math.inf if self.data.p <= _TRY_ALL_UP_TO else -_DOUBT * self.costs.edge
        seen: list[Move] = []
        for listing in (forecast.single_moves, forecast.swaps):
            try:
                seen += (moves := listing(least))
            except np.linalg.LinAlgError:  # The MLE only just exists, and allows no forecast.
                return
            hopeful = [move for move in moves if move.gain > 0]
            while batch := independent((x for x in hopeful if x.changes not in misleading), q):
                best = batch[0]
                while batch:
                    yield batch
                    batch = batch[: len(batch) // 2]
                misleading.add(best.changes)
        yield from ([move] for move in sorted(seen, key=lambda x: (len(x.changes), -x.gain)))
