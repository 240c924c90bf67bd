"""From the regressions at the end of a search to its graph and its estimates."""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.listed import Listed
from pdrcon.data.paired import PairedData, sample_size
from pdrcon.model.entries import Entries
from pdrcon.model.graph import PairedGraph, graph_of
from pdrcon.model.spec import has_gains
from pdrcon.model.twins import twin
from pdrcon.selection.graphs import evidence
from pdrcon.selection.graphs.descent import costs_for
from pdrcon.selection.graphs.states import SHARED
from pdrcon.selection.wide.search import Occupied, Regressions

# Two regressions that disagree can put a partial correlation beyond 1.
_STRONGEST = 0.999


def estimated(plan: Regressions, data: PairedData, end: Occupied) -> tuple[PairedGraph, Listed]:
    """Return the graph, and a precision matrix that has its zeros and ties."""
    places, variances = end.places, end.places.answers.variances
    is_tied, is_shared = _tied_vertices(plan, data, variances), places.states == SHARED
    roots = np.sqrt(np.where(is_tied, (variances + twin(variances)) / 2, variances))
    units = roots[places.rows] * roots[places.columns]

    # Each regression's estimate counts by its precision, and so does each of two tied entries.
    r, weights = places.figures(np.arange(len(is_shared)), has_gains(plan.spec))
    totals, precisions = (r / np.sqrt(1 - r**2) * weights).sum(axis=0), (weights**2).sum(axis=0)
    most = _STRONGEST / (np.ones(units.shape) if has_gains(plan.spec) else units)
    pooled = np.clip(
        totals.sum(axis=0) / precisions.sum(axis=0), -most.min(axis=0), most.min(axis=0)
    )
    values = -np.where(is_shared, pooled, np.clip(totals / precisions, -most, most))
    values = values / units if has_gains(plan.spec) else values

    every, present = np.arange(data.p), places.is_present
    labels = 2 * np.arange(len(is_shared)) + np.outer([0, 1], ~is_shared)
    rows, columns = (np.append(every, ends[present]) for ends in (places.rows, places.columns))
    labels = np.append(-1 - np.where(is_tied, places.sides.stem, every), labels[present])
    graph = graph_of(Entries.of(rows, columns, labels), data.names, places.sides)
    return graph, Listed.of(data.p, rows, columns, np.append(roots**-2, values[present]))


def _tied_vertices(plan: Regressions, data: PairedData, variances: Array) -> Array:
    if has_gains(plan.spec):
        return np.zeros(data.p, dtype=bool)
    lost = evidence.lost_by_tying_vertices(variances, sample_size(data.n, "A search"))
    is_close = lost < costs_for(data, plan.gamma).vertex
    return np.asarray(plan.rules.must_tie[0, 0] | (plan.rules.may_tie[0, 0] & is_close))
