"""The search on halves of the subjects: how often each finding comes back, and how much recurs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table, read_only
from pdrcon.base.errors import ConvergenceWarning, NoSolutionError, warn
from pdrcon.base.lazy import (
    Listed,
    Symmetric,
    held,
    is_large,
    keys_of,
    listed,
    on_demand,
    partial_correlations,
)
from pdrcon.base.parallel import run_jobs
from pdrcon.base.sides import Sides, plain_sides
from pdrcon.base.text import Described
from pdrcon.data import resampling
from pdrcon.data.paired import PairedData, on_subjects
from pdrcon.model.graph import (
    PairedGraph,
    differing_entries,
    edge_list,
    entries_of,
    labels_at,
    side_of,
    sides_of,
)
from pdrcon.search.contrast import Searcher

USUAL_SPLITS = 10

_SHARE = 0.5
_LEAST_FOR_AN_ERROR = 2

_KINDS = ("edge", "tie", "asymmetry", "difference")
_STABLE = 0.8


@on_demand(*_KINDS)
@dataclass(frozen=True, eq=False, repr=False)
class Stability(Described):
    """Frequencies over subsamples, as p x p matrices with the left block first.

    Attributes
    ----------
    edge : ndarray
        The entry is not zero.
    tie : ndarray
        It is not zero, and is tied to its twin. The diagonal is for the vertices.
    asymmetry : ndarray
        It is not zero, and a twin is.
    difference : ndarray
        It differs from its twin in any way: one is zero, or the two are not tied.
    names : tuple of str
    subsamples : int
        The number of fits behind the frequencies.
    """

    edge: Array
    tie: Array
    asymmetry: Array
    difference: Array
    names: tuple[str, ...]
    subsamples: int
    _sides: Sides | None = field(default=None, kw_only=True)

    def table(self) -> Table:
        """List the edges that ever appear, most frequent first, and then the vertices."""
        import pandas as pd

        i, j = (edges := listed(held(self, "edge"))).ends
        order = np.lexsort((-edges.values, i == j))
        i, j, names = i[order], j[order], np.array(self.names, dtype=object)
        shares = {name: held(self, name)[i, j] for name in _KINDS}
        return pd.DataFrame(
            {
                "source": names[i],
                "target": names[j],
                "side": side_of(i, j, self.names, stability_sides(self)),
                **shares,
            }
        )

    def _facts(self) -> dict[str, Any]:
        counts = {}
        for words, name in zip(("Edges", "Tied edges", "Asymmetric edges"), _KINDS, strict=False):
            own = listed(held(self, name))
            is_stable = (own.values >= _STABLE) & np.not_equal(*own.ends)
            counts[f"{words} in {_STABLE:.0%} or more"] = int(is_stable.sum())
        return {"Subsamples": self.subsamples, **counts}


@dataclass(frozen=True, eq=False)
class Replication:
    """How far complementary halves agree, over so many splits, and the errors of the strengths."""

    splits: int
    edges: float
    differences: float
    strengths: float
    strength_errors: Array | None


class Halves(NamedTuple):
    """The subjects of each subsample, and those of both halves of each split."""

    subsamples: int
    splits: int
    drawn: list[Array]
    complements: list[Array]


class _Found(NamedTuple):
    graph: PairedGraph
    strengths: Array


def strengths_of(T: Symmetric) -> Array:
    """Sum the sizes of each variable's partial correlations."""
    rows, columns = (own := partial_correlations(T)).ends
    sizes = np.abs(own.values) * (rows != columns)
    return np.asarray(np.bincount(rows, sizes, own.p) + np.bincount(columns, sizes, own.p))


def drawn_halves(data: PairedData, subsamples: int | None, splits: int | None, seed: int) -> Halves:
    """Check the two counts, and draw the subjects. The splits start from the first subsamples."""
    subsamples = 0 if subsamples is None else checks.count("subsamples", subsamples, 0)
    if subsamples:
        checks.count("subsamples", subsamples, 2)
    if splits is None:
        splits = min(subsamples, USUAL_SPLITS)
    if not (count := max(subsamples, checks.count("subsamples", splits, 0, "splits"))):
        return Halves(0, 0, [], [])
    size = round(_SHARE * len(resampling.samples_of(data, "Subsampling")))
    drawn = resampling.draw(data, max(count, 2), size, seed)[:count]
    order = resampling.standard_order(data)
    return Halves(subsamples, splits, drawn, [order[~np.isin(order, x)] for x in drawn[:splits]])


def searched_halves(
    search: Searcher, data: PairedData, halves: Halves, n_jobs: int | None, progress: bool
) -> tuple[Stability | None, Replication | None]:
    """Search each half, and return what the subsamples and the splits show."""
    if not halves.drawn:
        return None, None
    job, label = partial(_on_half, search, data), "halves" if progress else None
    found = list(run_jobs(job, halves.drawn + halves.complements, n_jobs, label))
    stability, errors = None, None
    if halves.subsamples:
        graphs = (x and x.graph for x in found[: halves.subsamples])
        stability = frequencies(graphs, data.names, "Add subjects.")
        # Halves drawn without replacement scatter about as much as whole new samples would.
        if len(strengths := [x.strengths for x in found if x]) >= _LEAST_FOR_AN_ERROR:
            errors = read_only(np.std(strengths, axis=0, ddof=1))
    both = zip(found, found[len(halves.drawn) :], strict=False)
    return stability, _replication([(a, b) for a, b in both if a and b], errors)


def _on_half(search: Searcher, data: PairedData, rows: Array) -> _Found | None:
    try:
        ending = search(on_subjects(data, rows))
    except NoSolutionError:
        return None
    return _Found(ending.graph, strengths_of(ending.precision))


def _replication(splits: list[tuple[_Found, _Found]], errors: Array | None) -> Replication:
    graphs: list[tuple[PairedGraph, ...]] = [(a.graph, b.graph) for a, b in splits]
    varied = [(a.strengths, b.strengths) for a, b in splits]
    correlations = [np.corrcoef(a, b)[0, 1] for a, b in varied if _varies(a) and _varies(b)]
    return Replication(
        splits=len(splits),
        edges=_shared(graphs, lambda graph: keys_of(*edge_list(graph), graph.p)),
        differences=_shared(graphs, differing_entries),
        strengths=float(np.mean(correlations)) if correlations else np.nan,
        strength_errors=errors,
    )


def _varies(strengths: Array) -> bool:
    return not np.allclose(strengths, strengths[0])


def _shared(graphs: list[tuple[PairedGraph, ...]], marked: Callable[[PairedGraph], Array]) -> float:
    """Return the share of the edges marked in one half that are marked in the other too."""
    common = total = 0
    for halves in graphs:
        first, second = (keys[keys % (halves[0].p + 1) > 0] for keys in map(marked, halves))
        common += 2 * len(np.intersect1d(first, second))
        total += len(first) + len(second)
    return common / total if total else np.nan


def stability_sides(stability: Stability) -> Sides:
    """Return the layout of the variables whose frequencies these are."""
    return stability._sides or plain_sides(len(stability.names))


def frequencies(
    graphs: Iterable[PairedGraph | None], names: tuple[str, ...], remedy: str
) -> Stability:
    """Count over the subsamples' graphs. None stands for a subsample that has none."""
    sides, p = plain_sides(len(names)), len(names)
    marked, total = [], 0
    for graph in graphs:
        total += 1
        if graph is not None:
            sides = sides_of(graph)
            marked.append(_marked(graph))
    used = len(marked)
    if not used:
        raise NoSolutionError(f"No subsample has a certified solution. {remedy}")
    if used < total:
        warn(
            f"{total - used} of {total} subsamples have no certified solution, "
            f"and are left out. {remedy}",
            ConvergenceWarning,
        )
    shares: dict[str, Any] = {}
    for name, own in zip(_KINDS, zip(*marked, strict=True), strict=True):
        keys, counts = np.unique(np.concatenate(own), return_counts=True)
        share = Listed(p, keys, counts / used)
        shares[name] = share if is_large(p) else share.make()
    return Stability(**shares, names=names, subsamples=used, _sides=sides)


def _marked(graph: PairedGraph) -> tuple[Array, ...]:
    """Return the keys of the entries that count for each of the four frequencies."""
    rows, columns, _ = entries = entries_of(graph)
    present = keys_of(rows, columns, graph.p)
    is_alone = (labels_at(graph, *sides_of(graph).members(rows, columns)) < 0).any(axis=1)
    is_tied = entries.sizes[entries.labels] > 1
    return present, present[is_tied], present[is_alone], differing_entries(graph)
