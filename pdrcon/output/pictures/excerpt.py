"""The part of a graph that a picture shows, and the words that say what is left out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.lazy import Listed
from pdrcon.base.sides import Sides
from pdrcon.data.names import Names
from pdrcon.fitting.fit import correlations_of, sparse_of
from pdrcon.model.graph import (
    PairedGraph,
    edge_list,
    names_in,
    sides_of,
    symmetry_of,
    unequal_places,
)
from pdrcon.output.pictures import style
from pdrcon.search.differences import LEVEL, rewiring
from pdrcon.search.halves import strengths_of
from pdrcon.search.result import calibration_of, q_values_to_trust
from pdrcon.tuning.select import Result, fit_of

# In a larger graph the edges between twins would hide all others, so they are rings.
_LINES_TO_TWINS_UP_TO = 24
# A figure two columns wide has room for so many lines, and pairs with labels of so many letters.
_LINES, _PAIRS, _LETTERS, _LEAST_PAIRS = 140, 90, 7, 12
_CUT_STEPS = 1000
_LEADING = 10


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some edges of a graph, side by side, and the pairs of variables to draw them on."""

    graph: PairedGraph
    correlation: Listed | None
    """The partial correlations, unless there is only a graph."""
    rows: Array
    columns: Array
    pairs: Array
    of_differences: bool = False
    remarks: tuple[str, ...] = ()
    q_values: Listed | None = None
    """A matrix, if the differences had a test that can be relied on."""

    @cached_property
    def names(self) -> Names:
        """What to call the variables and the sides."""
        return names_in(self.graph)

    @property
    def sides(self) -> Sides:
        """The layout of the variables."""
        return sides_of(self.graph)

    @property
    def variables(self) -> Array:
        """The variables that are drawn, side by side."""
        return self.sides.variables(self.pairs)

    @property
    def kinds(self) -> Array:
        """Each edge's kind of symmetry."""
        return symmetry_of(self.graph, self.rows, self.columns)

    @property
    def are_unequal(self) -> Array:
        """Marks the edges that may differ from a twin."""
        unequal = self.sides.orbits(*unequal_places(self.graph))
        return np.isin(self.sides.orbits(self.rows, self.columns), unequal)

    @property
    def are_dark(self) -> Array:
        """Marks those, and where there are no sides every edge that is not tied."""
        return self.kinds != "parametric" if self.sides.count == 1 else self.are_unequal

    @property
    def supported(self) -> Array:
        """Marks the edges whose difference from a twin a test supports."""
        if self.q_values is None:
            return np.zeros(len(self.rows), dtype=bool)
        return np.asarray(self.q_values[self.rows, self.columns] <= LEVEL)

    @property
    def unsupported(self) -> Array:
        """Marks the edges that are not tied, but whose test found no difference."""
        if self.q_values is None:
            return np.zeros(len(self.rows), dtype=bool)
        return np.asarray(self.q_values[self.rows, self.columns] > LEVEL)

    @property
    def join_twins(self) -> Array:
        """Marks the edges between a variable and a twin of its own."""
        return np.asarray(self.sides.stem[self.rows] == self.sides.stem[self.columns])

    @property
    def rings(self) -> Array:
        """Marks the edges that are drawn as a ring around each end."""
        is_crowded = self.graph.p > _LINES_TO_TWINS_UP_TO or self.sides.count > 2
        return np.asarray(self.join_twins & is_crowded)

    @property
    def values(self) -> Array | None:
        """Each edge's partial correlation."""
        return None if self.correlation is None else self.correlation[self.rows, self.columns]

    @property
    def strengths(self) -> Array:
        """What a cut goes by. Twins have the same, or a cut would fake a difference."""
        if self.correlation is None:
            return np.ones(len(self.rows))
        twins = self.correlation[self.sides.members(self.rows, self.columns)]
        return np.asarray(
            np.ptp(twins, axis=1) if self.of_differences else np.abs(twins).max(axis=1)
        )

    def noting(self, remark: str) -> "Excerpt":
        """Add to the words under the picture."""
        return replace(self, remarks=(*self.remarks, remark))

    def only(self, kept: Array, remark: str | None = None) -> "Excerpt":
        """Keep some of the edges."""
        remarks = (*self.remarks, *filter(None, [remark]))
        return replace(self, rows=self.rows[kept], columns=self.columns[kept], remarks=remarks)

    def ends(self, edges: Array) -> Array:
        """List the pairs that these edges touch."""
        return np.unique(self.sides.stem[np.append(self.rows[edges], self.columns[edges])])


def whole(subject: PairedGraph | Result) -> Excerpt:
    """Take every edge and every pair."""
    fit = fit_of(subject) if isinstance(subject, Result) else None
    graph = subject if fit is None else fit.graph
    checks.instance("graph", graph, PairedGraph)
    assert isinstance(graph, PairedGraph)
    rows, columns = edge_list(graph)
    correlation = None if fit is None else correlations_of(fit)
    remarks = () if len(rows) else ("The graph has no edges.",)
    q_values = None if fit is None else q_values_to_trust(subject)
    pairs = np.arange(sides_of(graph).n_stems)
    return Excerpt(graph, correlation, rows, columns, pairs, remarks=remarks, q_values=q_values)


def leading(result: Result) -> Array:
    """Return the first variables of the stems whose edges differ most, or else are strongest."""
    sides, own = sides_of(result.graph), calibration_of(result)
    strengths = sides.by_stem(strengths_of(sparse_of(fit_of(result))), np.sum)
    statistics = own.statistics
    if np.isnan(statistics).any():  # Without a test, go by how far the twins are apart.
        statistics = np.ptp(correlations_of(fit_of(result))[sides.members(*own.places)], axis=1)
    stems = np.lexsort((-strengths, -rewiring(own.places, statistics, sides)))[:_LEADING]
    return sides.variable(stems, np.array(0))


def neighbourhoods(drawn: Excerpt, variables: Array) -> Excerpt:
    """Keep some variables, their most strongly linked neighbours, and the edges among them all."""
    stem = drawn.sides.stem
    ends = stem[np.array([drawn.rows, drawn.columns])][
        :, np.argsort(-drawn.strengths, kind="stable")
    ]
    near = ends[:, np.isin(ends, stem[variables]).any(axis=0)].T.ravel()
    pairs = np.sort(list(dict.fromkeys([*stem[variables], *near]))[:_PAIRS])
    is_inside = np.isin(stem[drawn.rows], pairs) & np.isin(stem[drawn.columns], pairs)
    return replace(drawn.only(is_inside), pairs=pairs)


def differing(drawn: Excerpt) -> Excerpt:
    """Keep the untied edges, or the supported ones alone if there are any."""
    drawn = replace(drawn.only(drawn.are_unequal), of_differences=True)
    doubtful = drawn.unsupported
    if not len(drawn.rows):
        return drawn.noting("No edge differs from its twin.")
    if drawn.q_values is None:
        return drawn.noting("These edges have no reliable test. Chance alone leaves many untied.")
    if doubtful.all():
        return drawn.noting("No difference between edges is supported. All may be chance.")
    if doubtful.any():
        return drawn.only(
            ~doubtful, f"Left out: {doubtful.sum():,} untied edges that may be chance."
        )
    return drawn


def narrowed(
    drawn: Excerpt,
    cut: float | None,
    around: Iterable[str] | None,
    isolated: bool | None,
    area: float,
) -> Excerpt:
    """Keep the edges at some variables and above a cut, which by default suits the `area`."""
    chosen, q, room = np.empty(0, dtype=int), drawn.sides.n_stems, room_for(drawn, area)
    stem = drawn.sides.stem
    if around is not None:
        wanted = [around] if isinstance(around, str) else around
        chosen = np.unique([stem[k] for x in wanted for k in drawn.names.find(x, "around")]).astype(
            int
        )
        near = np.isin(stem[drawn.rows], chosen) | np.isin(stem[drawn.columns], chosen)
        drawn = drawn.only(near, f"The edges at {checks.listing(drawn.names.of(chosen), 4)}.")
    if cut is not None and checks.number("cut", cut, 0, 2) and drawn.correlation is None:
        raise InputError(
            "A graph alone has no strengths to cut by. Give its fit: mle(graph, data)."
        )
    drawn = _above(drawn, fitting_cut(drawn, area) if cut is None else cut)
    if isolated is None:
        is_small = q <= min(room, style.SHOW_ALL_UP_TO // 2)
        isolated = is_small and around is None and not drawn.of_differences
    busy = drawn.ends(np.ones(len(drawn.rows), dtype=bool))
    if cut is None and len(busy) > room:
        busy = drawn.ends(~drawn.rings)
    pairs = np.union1d(busy, chosen)
    if isolated or not len(pairs):
        pairs = drawn.pairs[: None if isolated else room]
    remark = f"{q - len(pairs):,} of {q:,} pairs are not shown." if len(pairs) < q else None
    return replace(drawn.only(np.isin(stem[drawn.rows], pairs), remark), pairs=pairs)


def room_for(drawn: Excerpt, area: float) -> int:
    """Return how many pairs can be labelled. A figure two columns wide has an `area` of 1."""
    letters = max(sum(map(len, drawn.names.labels)) / drawn.graph.p, _LETTERS)
    return max(round(_PAIRS * area * _LETTERS / letters * 2 / drawn.sides.count), _LEAST_PAIRS)


def fitting_cut(drawn: Excerpt, area: float) -> float:
    """Return the least round cut that leaves few enough lines and pairs."""
    if drawn.correlation is None:
        return 0.0
    lines, stem = drawn.only(~drawn.rings), drawn.sides.stem
    strengths, touched, room = lines.strengths, set[int](), room_for(drawn, area)
    for count, k in enumerate(np.argsort(-strengths), 1):
        touched |= {stem[lines.rows[k]], stem[lines.columns[k]]}
        if len(touched) > room or count > _LINES * area:
            steps = min(
                math.floor(strengths[k] * _CUT_STEPS) + 1, int(strengths.max() * _CUT_STEPS)
            )
            return steps / _CUT_STEPS
    return 0.0


def _above(drawn: Excerpt, cut: float) -> Excerpt:
    if (kept := drawn.strengths >= cut).all():
        return drawn
    rule = f"reaches \u00b1{cut:g} on {'either' if drawn.sides.count == 2 else 'any'} side"
    if drawn.of_differences:
        rule = f"differs from their twin's by at least {cut:g}"
    return drawn.only(
        kept, f"{kept.sum():,} of {len(kept):,} edges: those whose partial correlation {rule}."
    )
