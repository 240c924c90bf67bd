"""The coloured graph of a pdRCON model."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table, read_only
from pdrcon.base.errors import InputError
from pdrcon.base.labels import (
    align,
    aligned_matrix,
    labelled_matrix,
    labels_of,
    unlabelled,
    variable_names,
)
from pdrcon.base.lazy import (
    USE_THE_LISTS,
    Listed,
    Symmetric,
    Unmade,
    check_whole,
    keys_of,
    on_demand,
)
from pdrcon.base.resources import check_memory
from pdrcon.base.sides import Sides, plain_sides
from pdrcon.base.text import Described
from pdrcon.data.names import Names, hands_of, left_block_first, names_of, twins_of
from pdrcon.model.entries import Entries
from pdrcon.model.linalg import geometric_means, joined_labels, nonzero
from pdrcon.model.loss import Loss
from pdrcon.model.symmetry import by_symmetry, twin

ABSENT, FREE, TIED = 0, 1, 2


@dataclass(frozen=True)
class Provenance:
    """The likelihood behind a graph, which `mle`, `ebic` and the tests take from it."""

    loss: Loss
    factors: int
    ties: str
    is_nonpositive: bool
    is_chosen: bool
    """Whether data chose the zeros and ties, so that a test must allow for that choice."""


@dataclass(frozen=True, eq=False)
class _OfCodes(Unmade):
    """The entries of two sides, which are listed when they are first needed."""

    codes: Array

    def make(self) -> Entries:
        return parameter_entries(self.codes != ABSENT, self.codes == TIED)


@on_demand("_entries")
@dataclass(frozen=True, eq=False, repr=False, init=False)
class PairedGraph(Described):
    """Which entries of a precision matrix are zero, and which are tied to each other.

    The constructor takes the ties of two sides, and `from_classes` any others. Two graphs are equal
    when their zeros and ties are, whatever their names. A result's graph, and each of its
    submodels, remembers the loss, the factors and the kind of ties that it was found under.

    Parameters
    ----------
    matrix : array_like or DataFrame, p x p
        0 for absent, 1 for free and 2 for tied to its twin, left block first. This is the
        ``pdColG`` coding of the R package pdglasso. The diagonal holds 1 or 2.
    names : sequence of str, optional
        The variables' names. By default a DataFrame's columns, or L1..Lq, R1..Rq. A graph with
        names is matched to data by them, in any order.

    Examples
    --------
    >>> graph = pdrcon.PairedGraph([[2, 2, 1, 0], [2, 1, 0, 0], [1, 0, 2, 2], [0, 0, 2, 1]])
    >>> graph.n_edges, graph.n_parameters
    (3, 5)
    """

    names: tuple[str, ...]
    _entries: Entries
    _sides: Sides | None
    """The layout of the variables. A graph of classes has none until it meets data."""
    _provenance: Provenance | None = None

    def __init__(self, matrix: ArrayLike, *, names: Iterable[object] | None = None) -> None:
        codes, own = labelled_matrix("A graph's matrix", matrix)
        if len(codes) % 2:
            raise InputError(
                "The codes 0, 1 and 2 are for an even number of variables, but there are "
                f"{len(codes)}. For any other graph, use PairedGraph.from_classes."
            )
        if names is not None:
            labels = variable_names(names, len(codes))
            if own is not None and sorted(own) == sorted(labels):
                codes = align("The graph", codes, own, labels)
        elif own is None:
            labels = unlabelled(len(codes))
        else:
            codes, labels = left_block_first(codes, variable_names(own, len(codes)), _is_graph)
        if fault := _fault(codes, labels):
            raise InputError(fault)
        vars(self).update(vars(trusted_graph(codes, labels)))

    @classmethod
    def from_classes(
        cls, labels: ArrayLike, *, names: Iterable[object] | None = None
    ) -> "PairedGraph":
        """Make any coloured graph, for any number of sides or for none.

        Parameters
        ----------
        labels : array_like or DataFrame, p x p
            Whole numbers, in the order of the data. 0 is absent, and entries with equal labels are
            tied. A class has only vertices, or only edges.
        names : sequence of str, optional
            The variables' names. By default a DataFrame's columns.

        Examples
        --------
        >>> graph = pdrcon.PairedGraph.from_classes([[1, 3, 0], [3, 2, 3], [0, 3, 1]])
        >>> graph.n_edges, graph.n_parameters
        (2, 3)
        """
        matrix, own = labelled_matrix("A graph's classes", labels)
        given = own if names is None else names
        named = unlabelled(len(matrix)) if given is None else variable_names(given, len(matrix))
        if own is not None and sorted(own) == sorted(named):
            matrix = align("The graph", matrix, own, named)
        _check_classes(matrix, named)
        return graph_of(_listed(matrix), named, None)

    @classmethod
    def from_precision(
        cls, precision: ArrayLike, tol: float = 1e-8, *, names: Iterable[object] | None = None
    ) -> "PairedGraph":
        """Read the zeros and ties of any precision matrix, such as another method's estimate.

        Parameters
        ----------
        precision : array_like or DataFrame, p x p
            Left block first, unless its labels show the twins. Its triangles are averaged.
        tol : float
            An entry is zero, or equal to its twin, if it is so to within `tol` on the scale of
            partial correlations.
        names : sequence of str, optional
            The variables' names, left block first.

        Examples
        --------
        >>> pdrcon.PairedGraph.from_precision([[2.0, 1e-12], [1e-12, 2.0]]).matrix.tolist()
        [[2, 0], [0, 2]]
        """
        matrix, own = labelled_matrix("precision", precision)
        checks.divisible(len(matrix))
        tol = checks.number("tol", tol, 0, 1)
        if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
            raise InputError("precision must be finite, with a positive diagonal.")
        labels = unlabelled(len(matrix)) if names is None else variable_names(names, len(matrix))
        if own is not None and names is None:
            matrix, labels = left_block_first(matrix, variable_names(own, len(matrix)))
        elif own is not None and sorted(own) == sorted(labels):
            matrix = align("precision", matrix, own, labels)
        matrix, unit = matrix / 2 + matrix.T / 2, geometric_means(matrix.diagonal())
        present = np.abs(matrix) > tol * unit
        equal = np.abs(matrix - twin(matrix)) <= tol * np.minimum(unit, twin(unit))
        np.fill_diagonal(present, True)
        tied = present & twin(present) & equal & (by_symmetry(len(matrix), 1, 1, 1) > 0)
        return trusted_graph(present.astype(np.int8) + tied, labels)

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, PairedGraph) and self.p == other.p):
            return False
        return all(map(np.array_equal, self._entries, entries_of(other)))

    def __hash__(self) -> int:
        return hash(tuple(part.astype(np.int64).tobytes() for part in self._entries))

    @cached_property
    def matrix(self) -> Array:
        """The p x p codes, which are 0 for absent, 1 for free, and 2 for tied to another entry."""
        check_memory(f"The matrix of {self.p:,} variables", float(self.p) ** 2, USE_THE_LISTS)
        entries = self._entries
        codes = np.where(entries.sizes > 1, TIED, FREE).astype(np.int8)
        return read_only(entries.matrix(codes[entries.labels], self.p))

    @property
    def classes(self) -> Array:
        """The p x p labels that `from_classes` takes, numbered from 1."""
        check_whole("The matrix", self.p, USE_THE_LISTS)
        entries = self._entries
        return read_only(entries.matrix(entries.labels + 1, self.p))

    @property
    def p(self) -> int:
        """The number of variables."""
        return len(self.names)

    @property
    def n_edges(self) -> int:
        """The number of edges. Each of a class counts."""
        return len(self._entries.rows) - self.p

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, which is that of the classes."""
        return len(self._entries.starts)

    def summary(self) -> dict[str, float]:
        """Count edges and symmetries, as in Table 1 of the paper.

        Returns
        -------
        dict
            ``n_edges`` and ``density``; for each of ``inside`` and ``across``, the ``_edges``,
            the ``_structural`` ones (twin present, not tied) and the ``_parametric`` ones (tied);
            then ``tied_vertices`` and ``n_parameters``. A twin pair counts as two.
        """
        rows, columns = edge_list(self)
        across = sides_of(self).are_across(rows, columns)
        symmetry = symmetry_of(self, rows, columns)
        counts = {"n_edges": len(rows), "density": 2 * len(rows) / max(self.p * (self.p - 1), 1)}
        for block, chosen in (("inside", ~across), ("across", across)):
            counts[f"{block}_edges"] = int(chosen.sum())
            for kind in ("structural", "parametric"):
                counts[f"{block}_{kind}"] = int((symmetry[chosen] == kind).sum())
        counts["tied_vertices"] = int(tied_vertices(self).sum())
        counts["n_parameters"] = self.n_parameters
        return counts

    def edges(self, **values: Symmetric) -> Table:
        """List the edges.

        Parameters
        ----------
        **values : ndarray or DataFrame, p x p
            Each adds a column with that matrix's entry for the edge.

        Returns
        -------
        DataFrame
            ``source``, ``target``, ``side`` (left, right or across) and ``symmetry``: parametric
            (tied), structural (twin present, not tied), asymmetric (twin absent) or self-twin
            (the edge joins a variable to its own twin). With another layout, ``side`` has the
            sides' own names, an edge that has no twin is unpaired, and ``colour`` is its class.
        """
        import pandas as pd

        rows, columns = edge_list(self)
        colours = {} if is_paired(self) else {"colour": labels_at(self, rows, columns) + 1}
        names = np.array(self.names, dtype=object)
        return pd.DataFrame(
            {
                "source": names[rows],
                "target": names[columns],
                "side": side_of(rows, columns, self.names, sides_of(self)),
                "symmetry": symmetry_of(self, rows, columns),
                **colours,
                **{
                    name: self._aligned(name, matrix)[rows, columns]
                    for name, matrix in values.items()
                },
            }
        )

    def to_frame(self) -> Table:
        """Return the 0/1/2 matrix with its labels, which the constructor takes back.

        A graph that those codes cannot hold gives its classes, numbered from 3, for `from_classes`.
        """
        import pandas as pd

        values = self.matrix if is_paired(self) else self.classes + TIED * (self.matrix != ABSENT)
        return pd.DataFrame(values.astype(int), self.names, self.names)

    def to_networkx(self, **values: Symmetric) -> Any:
        """Return a ``networkx.Graph``.

        Parameters
        ----------
        **values : ndarray, p x p
            As in `edges`, whose columns become the edges' attributes. A node has its ``side``,
            its ``twin`` and whether it is ``tied``.
        """
        import networkx as nx

        graph, sides, every = nx.Graph(), sides_of(self), np.arange(self.p)
        places = side_of(every, every, self.names, sides).tolist()
        for name, side, twins, tied in zip(
            self.names, places, twins_of(self.names, sides), tied_vertices(self), strict=True
        ):
            graph.add_node(name, side=side, twin=twins, tied=bool(tied))
        for edge in self.edges(**values).to_dict("records"):
            graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
        return graph

    def is_submodel_of(self, model: "PairedGraph") -> bool:
        """Say whether every matrix with this graph's zeros and ties has those of `model`."""
        checks.instance("model", model, PairedGraph)
        wider = entries_of(aligned_graph("The model", model, self.names))
        own = labels_at(self, wider.rows, wider.columns)
        keeps_zeros = (own >= 0).sum() == len(self._entries.rows)
        return bool(keeps_zeros and (own == own[wider.starts][wider.labels]).all())

    def drop_across(self) -> "PairedGraph":
        """Return the submodel with no edge between the blocks: the paper's sub1."""
        return kept_entries(self, ~self._in_block("across"))

    def drop_asymmetric(self, block: str = "inside") -> "PairedGraph":
        """Return the submodel without edges whose twin is absent: the paper's sub2.

        Parameters
        ----------
        block : {"inside", "across", "both"}
            Where to drop them.
        """
        rows, columns, _ = self._entries
        is_partial = _present_in_orbit(self) < sides_of(self).orbit_sizes(rows, columns)
        return kept_entries(self, ~(self._in_block(block) & is_partial))

    def tie_structural(self, block: str = "inside") -> "PairedGraph":
        """Return the submodel in which twin edges that are both present are tied: the paper's sub3.

        Parameters
        ----------
        block : {"inside", "across", "both"}
            Where to tie them.
        """
        rows, columns, _ = entries = self._entries
        chosen, first_orbit = self._in_block(block) & (rows != columns), len(entries.starts)
        orbits = np.unique(sides_of(self).orbits(rows, columns), return_inverse=True)[1]
        joined = joined_labels(
            entries.labels[chosen], first_orbit + orbits[chosen], first_orbit + len(rows)
        )
        return relabelled(self, rows, columns, joined[entries.labels])

    @cached_property
    def _is_paired(self) -> bool:
        entries, sides = self._entries, sides_of(self)
        orbits = sides.orbits(entries.rows, entries.columns)
        return sides.are_paired and bool((orbits == orbits[entries.starts][entries.labels]).all())

    @cached_property
    def _names_in(self) -> Names:
        return names_of(self.names, sides_of(self))

    def _aligned(self, name: str, matrix: ArrayLike | Listed) -> Symmetric:
        if isinstance(matrix, Listed):
            return matrix
        return aligned_matrix(name, matrix, self.names) if labels_of(matrix) else np.asarray(matrix)

    def _in_block(self, block: str) -> Array:
        across = sides_of(self).are_across(*self._entries[:2])
        blocks = {"inside": ~across, "across": across, "both": np.ones_like(across)}
        return blocks[checks.choice("block", block, blocks)]

    def _facts(self) -> dict[str, Any]:
        counts = self.summary()
        facts: dict[str, Any] = {
            "Total edges": counts["n_edges"],
            "Graph density": f"{counts['density']:.2%}",
        }
        for block in ("inside", "across"):
            facts[f"{block.title()} block: total edges"] = counts[f"{block}_edges"]
            for kind in ("structural", "parametric"):
                facts[f"{block.title()} block: {kind} symmetric edges"] = counts[f"{block}_{kind}"]
        facts["Tied vertices"] = f"{counts['tied_vertices']} of {self.p}"
        facts["Parameters"] = counts["n_parameters"]
        return facts


def sides_of(graph: PairedGraph) -> Sides:
    """Return the layout of a graph's variables: that of its data, once it has met them."""
    return graph._sides or plain_sides(graph.p)


def provenance_of(graph: PairedGraph) -> Provenance | None:
    """Return the model that a graph was found under, unless it was made by hand."""
    return graph._provenance


def with_provenance(graph: PairedGraph, provenance: Provenance | None) -> PairedGraph:
    """Return the same graph, as found under this model."""
    if provenance == graph._provenance:
        return graph
    marked = copy(graph)
    vars(marked)["_provenance"] = provenance
    return marked


def is_chosen(graph: PairedGraph) -> bool:
    """Say whether data chose a graph's zeros and ties."""
    return graph._provenance is not None and graph._provenance.is_chosen


def as_chosen(graph: PairedGraph) -> PairedGraph:
    """Mark a fit's graph as the end of a search."""
    return with_provenance(graph, graph._provenance and replace(graph._provenance, is_chosen=True))


def names_in(graph: PairedGraph) -> Names:
    """Return what a graph's variables and sides are called."""
    return graph._names_in


def entries_of(graph: PairedGraph) -> Entries:
    """Return a graph's list of entries."""
    return graph._entries


def is_paired(graph: PairedGraph) -> bool:
    """Say whether a graph is of the paper's kind, so that its `matrix` says all of it."""
    return graph._is_paired


def is_placed(graph: PairedGraph) -> bool:
    """Say whether a graph's layout is known, and not just taken for that of its size."""
    return graph._sides is not None


def graph_of(entries: Entries | Unmade, names: tuple[str, ...], sides: Sides | None) -> PairedGraph:
    """Wrap a list that is valid by construction."""
    graph = PairedGraph.__new__(PairedGraph)
    vars(graph).update(names=names, _entries=entries, _sides=sides)
    return graph


def trusted_graph(codes: Array, names: tuple[str, ...]) -> PairedGraph:
    """Wrap the codes of two sides that are valid by construction."""
    codes = read_only(codes.astype(np.int8, copy=False))
    graph = graph_of(_OfCodes(codes), names, plain_sides(len(codes)))
    vars(graph).update(matrix=codes, _is_paired=True)  # These two are known already.
    return graph


def relabelled(graph: PairedGraph, rows: Array, columns: Array, labels: Array) -> PairedGraph:
    """Return a graph on the same variables, with these entries and classes."""
    changed = graph_of(Entries.of(rows, columns, labels), graph.names, graph._sides)
    return with_provenance(changed, graph._provenance)


def kept_entries(graph: PairedGraph, kept: Array) -> PairedGraph:
    """Return the submodel without some entries. What is tied to one of them goes too."""
    entries = entries_of(graph)
    kept = np.logical_and.reduceat(kept, entries.starts)[entries.labels]
    return relabelled(graph, entries.rows[kept], entries.columns[kept], entries.labels[kept])


def with_vertices(graph: PairedGraph, groups: Array | None) -> PairedGraph:
    """Return the same edges, with the vertices of each group tied, or else all free."""
    rows, columns, _ = entries = entries_of(graph)
    own = rows if groups is None else groups[rows]
    return relabelled(graph, rows, columns, np.where(rows == columns, -1 - own, entries.labels))


def labels_at(graph: PairedGraph, rows: Array, columns: Array) -> Array:
    """Return the classes of some entries, or -1 for those that are absent."""
    entries = entries_of(graph)
    own = entries.rows * graph.p + entries.columns
    wanted = keys_of(rows, columns, graph.p)
    order = np.argsort(own)
    found = order[np.searchsorted(own, wanted, sorter=order)]  # The last vertex is always there.
    return np.where(own[found] == wanted, entries.labels[found], -1)


def edge_list(graph: PairedGraph) -> tuple[Array, Array]:
    """Return the rows and the columns of the edges, row by row."""
    rows, columns, _ = entries_of(graph)
    order = np.lexsort((columns, rows))
    order = order[rows[order] != columns[order]]
    return rows[order], columns[order]


def tied_vertices(graph: PairedGraph) -> Array:
    """Mark the vertices that are tied to another."""
    every = np.arange(graph.p)
    return np.asarray(entries_of(graph).sizes[labels_at(graph, every, every)] > 1)


def has_ties(graph: PairedGraph) -> bool:
    """Say whether any entry is tied to another."""
    return len(entries_of(graph).rows) > graph.n_parameters


def edge_parameters(graph: PairedGraph) -> int:
    """Count the parameters off the diagonal."""
    rows, columns, starts = entries_of(graph)
    return int(np.count_nonzero(rows[starts] != columns[starts]))


def _present_in_orbit(graph: PairedGraph) -> Array:
    """Count, for each entry, the entries of its orbit that are present."""
    orbits = sides_of(graph).orbits(*entries_of(graph)[:2])
    _, own, counts = np.unique(orbits, return_inverse=True, return_counts=True)
    return np.asarray(counts[own])


def symmetry_of(graph: PairedGraph, rows: Array, columns: Array) -> Array:
    """Name the kind of symmetry of present entries."""
    sides, entries = sides_of(graph), entries_of(graph)
    labels = labels_at(graph, rows, columns)
    kinds = {
        "parametric": entries.sizes[labels] > 1,
        "self-twin": (sides.stem[rows] == sides.stem[columns]) & (rows != columns),
        "unpaired": sides.orbit_sizes(rows, columns) == 1,
        "structural": _present_in_orbit(graph)[entries.starts[labels]] > 1,
    }
    return np.select(list(kinds.values()), list(kinds), "asymmetric")


def side_of(rows: Array, columns: Array, names: tuple[str, ...], sides: Sides) -> Array:
    """Name the side of each entry, or else call it "across" or "unpaired"."""
    named = names_of(names, sides)
    titles = hands_of(named) if sides.are_paired else named.titles
    own = np.array([*titles, "unpaired"])[np.minimum(sides.side[rows], sides.side[columns])]
    return np.where(sides.are_across(rows, columns), "across", own)


def unequal_places(graph: PairedGraph) -> Array:
    """Return a row and a column for each orbit that has entries which may differ.

    They are those of the orbit's first entry, whether that is present or not.
    """
    sides, (rows, columns, _) = sides_of(graph), (entries := entries_of(graph))
    orbits = sides.orbits(rows, columns)
    parts = orbits * len(entries.starts) + entries.labels
    _, firsts, together = np.unique(parts, return_index=True, return_counts=True)
    unequal = firsts[together < sides.orbit_sizes(rows[firsts], columns[firsts])]
    ends, across = np.divmod(np.unique(orbits[unequal]), 2)
    first, second = np.divmod(ends, sides.n_stems)
    second += np.where(second < sides.width, across * sides.width, sides.p - sides.n_stems)
    return np.array([first, second])[:, np.lexsort((second, first))]


def differing_entries(graph: PairedGraph) -> Array:
    """Return the `keys_of` the entries that may differ from their twins, present or not."""
    return np.unique(keys_of(*sides_of(graph).members(*unequal_places(graph)), graph.p))


def differences(graph: PairedGraph) -> Array:
    """Mark the entries that may differ from their twins."""
    sides, every = sides_of(graph), np.arange(graph.p)
    return np.isin(sides.orbits(every[:, None], every), sides.orbits(*unequal_places(graph)))


def parameter_entries(present: Array, tied: Array) -> Entries:
    """List the entries of two sides, given which are present and which are tied to their twins."""
    p = len(present)
    rows, columns = nonzero(present)
    rows, columns = rows[rows <= columns], columns[rows <= columns]
    other = plain_sides(p).exchange(0, 1)
    i, j = np.sort([other[rows], other[columns]], axis=0)
    own = rows * p + columns
    parameter = np.where(tied[rows, columns], np.minimum(own, i * p + j), own)
    order = np.argsort(parameter, kind="stable")
    return Entries(
        rows[order], columns[order], np.flatnonzero(np.diff(parameter[order], prepend=-1))
    )


def aligned_graph(
    what: str, graph: PairedGraph, names: tuple[str, ...], sides: Sides | None = None
) -> PairedGraph:
    """Return a graph in the order of `names`, with those names and with the data's `sides`."""
    checks.instance(what.removeprefix("The "), graph, PairedGraph)
    return with_provenance(_aligned(what, graph, names, sides), graph._provenance)


def _aligned(
    what: str, graph: PairedGraph, names: tuple[str, ...], sides: Sides | None
) -> PairedGraph:
    if graph.names == names and sides in (None, graph._sides):
        is_same = graph.names is names and (sides is None or sides is graph._sides)
        return graph if is_same else graph_of(graph._entries, names, sides or graph._sides)
    is_of_codes = is_paired(graph) and is_placed(graph)
    if is_of_codes and (sides is None or sides.are_paired):
        codes = align(what, graph.matrix, graph.names, names)
        if codes is not graph.matrix and (fault := _fault(codes, names)):
            raise InputError(f"{what} pairs the variables otherwise than the data do. {fault}")
        return trusted_graph(codes, names)
    if is_of_codes and sides and (sides.count != 2 or sides.unpaired) and has_ties(graph):
        raise InputError(
            f"{what} ties twins by the code 2, which is for two sides and nothing else, but the "
            f"data have {sides}. Give its classes with PairedGraph.from_classes."
        )
    entries = _listed(align(what, graph.classes, graph.names, names))
    return graph_of(entries, names, sides or graph._sides)


def _listed(labels: Array) -> Entries:
    rows, columns = nonzero(np.triu(labels != 0))
    return Entries.of(rows, columns, labels[rows, columns])


def _check_classes(labels: Array, names: tuple[str, ...]) -> None:
    is_vertex = np.eye(len(labels), dtype=bool)
    is_whole = np.isfinite(labels) & (labels >= 0) & (labels == np.round(labels))
    for wrong, remedy in (
        (~is_whole, "Use whole numbers, and 0 for absent."),
        (labels != labels.T, "Its transpose differs: give both triangles the same labels."),
        (is_vertex & (labels == 0), "Give every vertex a class."),
        (
            ~is_vertex & np.isin(labels, labels.diagonal()),
            "A vertex has that label too: give the edges and the vertices different ones.",
        ),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise InputError(
                f"The graph has {labels[i, j]:g} at ({names[i]}, {names[j]}). {remedy}"
            )


def _is_graph(codes: Array, names: tuple[str, ...]) -> bool:
    return _fault(codes, names) is None


def _fault(codes: Array, names: tuple[str, ...]) -> str | None:
    """Say what keeps these codes from being a graph."""
    tied, own_twin = codes == TIED, by_symmetry(len(codes), 1, 1, 1) == 0
    faults = (
        (~np.isin(codes, (ABSENT, FREE, TIED)), "Use 0 for absent, 1 for free and 2 for tied."),
        (codes != codes.T, "Its transpose differs: give both triangles the same codes."),
        (np.diag(codes.diagonal() == ABSENT), "Put 1 (free) or 2 (tied) on the diagonal."),
        (tied & own_twin, "This entry is its own twin and cannot be tied: use 1."),
        (tied & ~twin(tied), "Its twin is not tied: mark both with 2, or neither."),
    )
    for wrong, remedy in faults:
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            return f"The graph has {codes[i, j]:g} at ({names[i]}, {names[j]}). {remedy}"
    return None
